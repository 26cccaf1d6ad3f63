"""A series of 2-D FITS frames, put in the order of their header times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.progress import checkpoint
from ..._utils.text import brief_list
from ...errors import InputError, SettingsError
from ..arrays import single_image
from ..hdus import Image
from ..headers import Header, frame_coords
from ..memory_limits import require_shape
from ..options import ReadOptions
from ..series import LazyCube

Frame = tuple[Image, Header]
_SHORTEST_SIDE = 4  # AIA's lists of spikes are 3 rows high, and are not images


@dataclass(frozen=True)
class _FramePixels:
    images: tuple[Image, ...]
    shape: tuple[int, int, int]

    @property
    def slow(self) -> bool:
        return self.images[0].offset is None

    def read(self, frames: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        height, width = len(range(self.shape[1])[rows]), len(range(self.shape[2])[columns])
        out = np.empty((len(frames), height, width), np.float32)
        for frame, into in zip(frames, out, strict=True):
            checkpoint()
            image = self.images[frame]
            cuts = iter((rows, columns))
            with image.opener() as array:
                stored = array[tuple(next(cuts) if length > 1 else 0 for length in image.shape)]
                image.scaling.decode(stored, into)
        return out


def _sides(image: Image) -> tuple[int, ...]:
    return tuple(length for length in image.shape if length > 1)


def frames_in(images: Sequence[Frame]) -> list[Frame]:
    """A file's frames: the first image for each time. The others are errors, masks and so on."""
    frames: dict[Any, Frame] = {}
    for image, header in images:
        checkpoint()
        if len(_sides(image)) == 2 and min(_sides(image)) >= _SHORTEST_SIDE:
            first = next(iter(frames.values()), (image, header))[0]
            if _sides(image) == _sides(first):
                frames.setdefault(header.mid_time(), (image, header))
    return list(frames.values())


def channel_of(header: Header) -> str:
    """What sets one series apart from another: "SDO AIA 171", for example."""
    return f"{header.instrument.name} {header.channel or ''}".strip() or "unnamed"


def choose_channel(channels: Sequence[str], options: ReadOptions, name: str) -> str:
    counts = Counter(channels)
    wanted = (options.channel or "").lower()
    found = [channel for channel in counts if channel.lower() == wanted] or [
        channel
        for channel in counts
        if not wanted or re.search(rf"(^| ){re.escape(wanted)}($|[ .])", channel.lower())
    ]
    if len(found) == 1:
        return found[0]
    choices = "; ".join(f"{channel} ({count} files)" for channel, count in sorted(counts.items()))
    what = "several channels" if found else f"no channel {options.channel!r}"
    raise SettingsError(
        f"{name} holds {what}. Choose with --channel (channel= in Python) from: {choices}."
    )


def from_frames(frames: list[Frame], options: ReadOptions, name: str) -> LazyCube:
    """One channel's frames. Those without times keep the order in which they are given."""
    notices = []
    timed = [frame for frame in frames if frame[1].mid_time() is not None]
    if len(timed) >= max(2, len(frames) / 2):
        if untimed := [image.file.name for image, head in frames if head.mid_time() is None]:
            notices.append(f"Passed over, with no time in the header: {brief_list(untimed)}.")
        frames = timed
    channel = choose_channel([channel_of(header) for _, header in frames], options, name)
    frames = [frame for frame in frames if channel_of(frame[1]) == channel]
    _require_alike(frames)

    coords: dict[str, np.ndarray] = {}
    if all(header.mid_time() is not None for _, header in frames):
        times = np.array([header.mid_time() for _, header in frames])
        order = np.argsort(times, kind="stable")
        frames, coords["time"] = [frames[i] for i in order], times[order]
    else:
        notices.append("The headers give no times, so the frames are in the order of their names.")
    if len(frames) < 2:
        raise single_image(frames[0][0].file.name)
    images, headers = zip(*frames, strict=True)
    height, width = _sides(images[0])
    require_shape((len(images), height, width), name)
    pixels = _FramePixels(images, (len(images), height, width))
    coords |= frame_coords(headers, (height, width))
    attrs = headers[0].facts() | {"notices": notices}
    attrs["files"] = [image.file.path for image in images]
    return LazyCube(pixels, coords, attrs)


def _require_alike(frames: list[Frame]) -> None:
    """Frames of different sizes, scales or units are not one series."""
    traits = {
        "size": [" x ".join(map(str, _sides(image)[::-1])) for image, _ in frames],
        "unit": [header.facts().get("units", "none") for _, header in frames],
        "level": [header.text("LVL_NUM", "LEVEL") or "none" for _, header in frames],
    }
    for trait, values in traits.items():
        usual = Counter(values).most_common(1)[0][0]
        odd = [f"{f[0].file.name} ({v})" for f, v in zip(frames, values, strict=True) if v != usual]
        if odd:
            raise InputError(
                f"The frames differ in {trait}: most have {usual}, but not {brief_list(odd)}. "
                "Give a pattern or a list that leaves those out."
            )
