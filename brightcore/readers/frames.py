"""One series from images that each have their own header: files, maps or IDL structures."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.progress import checkpoint
from .._utils.text import brief_list
from ..errors import InputError
from ..grid import POINTING, SCALE
from . import pointing, time_axis
from .arrays import ArrayPixels, InMemory, Layout, Scaling, require_numbers, single_image
from .brightness_units import counts_in
from .headers import Header
from .input_file import InputFile
from .memory_limits import require_shape
from .observer import middle_time, with_motion, with_observer
from .options import ReadOptions
from .series import LazyCube
from .unlike import channel_of, choose_channel, differences, full_name, matching

_SHORTEST_SIDE = 4  # AIA's lists of spikes are 3 rows high, and are not images
_SLACK = 2, 0.02  # pixels, or the share of a side, by which an archive's cut-outs may differ


@dataclass(frozen=True, eq=False)
class Frame:
    """One image. `pixels` has the layout that `Layout.of_image` gives."""

    name: str
    header: Header
    pixels: ArrayPixels
    file: InputFile | None = None
    known: pointing.Pointing | None = None  # where an object has its own WCS
    facts: dict[str, Any] = field(default_factory=dict)  # attributes that are not in the header

    @classmethod
    def in_memory(cls, name: str, header: Header, data: Any, options: ReadOptions) -> "Frame":
        require_numbers(data.dtype, name)
        layout = Layout.of_image(data.shape, options, name)
        scaling = Scaling(blanks=tuple(header.missing_values))
        return cls(name, header, ArrayPixels(InMemory(data), layout, scaling))

    @property
    def sides(self) -> tuple[int, int]:
        return self.pixels.shape[1:]

    @cached_property
    def where(self) -> pointing.Pointing:
        checkpoint()
        return self.known or pointing.from_header(self.header, self.pixels.layout)


@dataclass(frozen=True)
class Joined:
    """`Pixels` from several arrays that follow each other in time."""

    parts: tuple[tuple[Any, int], ...]  # each frame's pixels, and its number among them
    shape: tuple[int, int, int]

    @property
    def slow(self) -> bool:
        return self.parts[0][0].slow

    def scaled(self, factor: float) -> "Joined":
        return replace(self, parts=tuple((part.scaled(factor), t) for part, t in self.parts))

    def read(self, frames: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        kept = range(self.shape[1])[rows], range(self.shape[2])[columns]
        out = np.empty((len(frames), *map(len, kept)), np.float32)
        window = [slice(each.start, each.stop) for each in kept]
        for frame, into in zip(frames, out, strict=True):
            part, t = self.parts[frame]
            into[...] = part.read(np.array([t]), *window)[0]
        return out


def is_image(shape: tuple[int, ...]) -> bool:
    sides = [length for length in shape if length > 1]
    return len(sides) == 2 and min(sides) >= _SHORTEST_SIDE


def of_frames(series: LazyCube) -> bool:
    return isinstance(series.pixels, Joined)


def from_files(frames: list[Frame], options: ReadOptions, name: str) -> LazyCube:
    """As `from_frames`, in order of time. Among dated files, one without a date is no frame."""
    dated = [frame.header.middle() is not None for frame in frames]
    untimed = []
    if sum(dated) >= max(2, len(frames) / 2):
        untimed = [frame.name for frame, timed in zip(frames, dated, strict=True) if not timed]
        frames = [frame for frame, timed in zip(frames, dated, strict=True) if timed]
    series = from_frames(frames, options, name, sort=True)
    if untimed:
        return series.with_notice(
            f"Passed over, with no time in the header: {brief_list(untimed)}."
        )
    if "time" not in series.coords and options.times is None and options.cadence is None:
        return series.with_notice(
            "The headers give no times, so the frames are in the order of their names."
        )
    return series


def from_frames(
    frames: list[Frame], options: ReadOptions, name: str, *, sort: bool = False, alone: bool = False
) -> LazyCube:
    """The one series among these frames, or the one that the options choose.

    A single image is refused, unless it may be `alone`.
    """
    offered = frames
    frames, unlike = _one_series(offered, options, name)
    if len(frames) < 2 and not alone:
        raise single_image(frames[0].name)
    _require_alike(frames, options)
    timing = _timing(frames)
    coords = {} if timing.times is None else {"time": timing.times}
    if sort and timing.times is not None:
        order = np.argsort(timing.times, kind="stable")
        frames, coords["time"] = [frames[i] for i in order], timing.times[order]
    sides, cut = _common_sides(frames, options)
    require_shape((len(frames), *sides), name)
    pixels = Joined(tuple((frame.pixels, 0) for frame in frames), (len(frames), *sides))

    # Where `frames` keeps to one of several series, that one must give the facts.
    wanted = (frames[options.frame_slice] or frames) if unlike else frames
    middle = wanted[len(wanted) // 2]
    first = frames[0].header
    origins = first.origins() | middle.where.origins
    origins["shape"] = f"{len(frames)} images" + (", cut to their common size" if cut else "")
    origins |= {"times": timing.origin} if timing.origin else {}
    attrs = first.facts() | middle.facts | {"origins": origins}
    if frames[0].file is not None:
        attrs["files"] = [frame.file for frame in frames]
        # Read again alone, they would be alike, and not answer to the scale that set them apart.
        if not matching([full_name(first)], options.channel) and _fill_their_files(frames, offered):
            attrs["channel_option"] = channel_of(first)
    series = LazyCube(pixels, coords | _geometry(frames) | _exposures(frames), attrs)
    for notice in filter(
        None,
        (unlike if options.mixed else "", cut, first.notice, *timing.notices, middle.where.notice),
    ):
        series = series.with_notice(notice)
    series = with_observer(series, middle.header, middle_time(series))
    return with_motion(series, [wanted[0].header, middle.header, wanted[-1].header])


def _fill_their_files(chosen: Sequence[Frame], offered: Sequence[Frame]) -> bool:
    others = set(offered) - set(chosen)
    sources = [{frame.file.source for frame in each if frame.file} for each in (chosen, others)]
    return sources[0].isdisjoint(sources[1])


def _timing(frames: Sequence[Frame]) -> time_axis.Timing:
    return time_axis.of_frames([f.header for f in frames], [f.pixels.layout for f in frames])


def _geometry(frames: Sequence[Frame]) -> dict[str, np.ndarray]:
    """With NaN where a frame's header does not say."""
    coords = {
        name: np.concatenate([frame.where.coords.get(name, [np.nan]) for frame in frames])
        for name in (*SCALE, *POINTING, pointing.Y_REVERSED)
    }
    return {name: values for name, values in coords.items() if np.isfinite(values).any()}


def _exposures(frames: Sequence[Frame]) -> dict[str, np.ndarray]:
    """Each frame's exposure, and the bits of its QUALITY that matter."""
    instrument = frames[0].header.instrument
    quality = np.array([frame.header.quality for frame in frames], np.int64)
    coords = {
        "exposure": np.array([frame.header.exposure for frame in frames], float),
        "bad_quality": quality & instrument.bad_quality,
        "doubtful_quality": quality & sum(1 << bit for bit in instrument.doubtful_quality),
    }
    return {name: values for name, values in coords.items() if (values > 0).any()}


def _one_series(frames: list[Frame], options: ReadOptions, name: str) -> tuple[list[Frame], str]:
    """The chosen frames, and a notice if they are unlike but the options let that pass."""
    labels = [channel_of(frame.header) for frame in frames]
    plain = matching(labels, options.channel)
    traits: dict[str, None] = {}
    for channel in plain if len(plain) == 1 else dict.fromkeys(labels):
        places = [i for i, frame in enumerate(frames) if channel_of(frame.header) == channel]
        group = [frames[i] for i in places]
        times = _timing(group).times
        coords = _geometry(group) | ({} if times is None else {"time": times})
        sides = np.array([frame.sides for frame in group])
        found = differences([frame.header for frame in group], coords, sides, options)
        words = [" ".join(filter(None, parts)) for parts in zip(*found.values(), strict=True)]
        if not plain and not found:  # the option may name the only spacecraft or tile that is here
            words = [full_name(group[0].header).removeprefix(channel)] * len(group)
        if len(plain) == 1:
            order = np.arange(len(group)) if times is None else np.argsort(times, kind="stable")
            if not found:
                return group, ""
            if options.mixed or len({words[i] for i in order[options.frame_slice]}) == 1:
                return group, (
                    f"The frames differ in {brief_list(list(found))}, and were read as one series: "
                    f"{brief_list(list(dict.fromkeys(words)))}. Each change can look like "
                    "brightenings."
                )
        traits |= dict.fromkeys(found)
        for place, more in zip(places, words, strict=False):
            labels[place] = f"{channel} {more.strip()}".strip()
    chosen = choose_channel(labels, options, name, list(traits))
    return [frame for frame, label in zip(frames, labels, strict=True) if label == chosen], ""


def _require_alike(frames: Sequence[Frame], options: ReadOptions) -> None:
    units = [frame.header.unit or "none" for frame in frames]
    overruled = options.units and options.mixed
    if len({counts_in(unit) or unit for unit in units}) > 1 and not overruled:
        _refuse(frames, "unit", units)
    levels = [frame.header.text("LVL_NUM", "LEVEL") or "none" for frame in frames]
    if len(set(levels)) > 1:
        _refuse(frames, "level", levels)


def _refuse(frames: Sequence[Frame], trait: str, values: list[str], remedy: str = "") -> None:
    usual = Counter(values).most_common(1)[0][0]
    odd = [f"{f.name} ({v})" for f, v in zip(frames, values, strict=True) if v != usual]
    raise InputError(
        f"The frames differ in {trait}: most have {usual}, but not {brief_list(odd)}. "
        f"Give {remedy}a pattern or a list that leaves those out."
    )


def _common_sides(frames: Sequence[Frame], options: ReadOptions) -> tuple[tuple[int, int], str]:
    """The rows and columns that all frames have, and a notice if some have more."""
    sides = np.array([frame.sides for frame in frames])
    least, spread = sides.min(axis=0), np.ptp(sides, axis=0)
    height, width = least.tolist()
    if not spread.any():
        return (height, width), ""
    for cut, length, excess in zip(options.region_slices, least, spread, strict=True):
        held = (cut.start or 0) >= 0 and 0 < (cut.stop or 0) <= length
        if not held and excess > max(_SLACK[0], _SLACK[1] * length):
            sizes = [f"{columns} x {rows}" for rows, columns in sides]
            _refuse(frames, "size", sizes, f"a region within 0:{width},0:{height}, or ")
    return (height, width), (
        f"The frames differ in size by up to {spread.max()} px. Each was read from its first "
        f"pixel, as far as all reach: {width} x {height}."
    )
