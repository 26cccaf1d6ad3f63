"""A series from images and their headers: one header for a cube, or one for each frame.

Frames that belong to different series are told apart, and one series is chosen.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.progress import checkpoint
from .._utils.text import brief_list
from ..errors import InputError, SettingsError
from ..grid import POINTING, SCALE
from . import pointing, time_axis
from .arrays import (
    ArrayPixels,
    InMemory,
    Layout,
    Scaling,
    require_numbers,
    require_shape,
    single_image,
)
from .brightness import counts_in
from .headers import Header
from .input_file import InputFile
from .options import ReadOptions
from .pointing import scale_and_roll
from .series import LazyCube

_SHORTEST_SIDE = 4  # AIA's lists of spikes are 3 rows high, and are not images
_SLACK = 2, 0.02  # pixels, or the share of a side, by which an archive's cut-outs may differ
_SPECTRAL = re.compile(r"WAVE|AWAV|FREQ|VELO|VRAD|ENER|STOKES")
# Frames belong to different series if a gap of this size parts them, with no frame inside it.
_SCALE_GAP = 0.01  # as a fraction
_ANGLE_GAP = 1.0  # degrees, of roll or of the observer's longitude
_ROTATION = 0.003  # arcsec a second by which a field that follows the Sun's rotation may move
_ORBIT = 5e-4  # degrees a second by which Parker Solar Probe, the quickest, goes round the Sun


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

    def read(
        self, frames: np.ndarray, rows: slice, columns: slice, dtype: Any = np.float32
    ) -> np.ndarray:
        out = np.empty((len(frames), rows.stop - rows.start, columns.stop - columns.start), dtype)
        for frame, into in zip(frames, out, strict=True):
            part, t = self.parts[frame]
            into[...] = part.read(np.array([t]), rows, columns, dtype)[0]
        return out


def is_image(shape: tuple[int, ...]) -> bool:
    """Tell whether an array of this shape is one image."""
    sides = [length for length in shape if length > 1]
    return len(sides) == 2 and min(sides) >= _SHORTEST_SIDE


def from_files(frames: list[Frame], options: ReadOptions, name: str) -> LazyCube:
    """Do as `from_frames`, in order of time. Among dated files, one without a date is no frame."""
    dated = [frame for frame in frames if frame.header.middle()]
    if max(2, len(frames) / 2) <= len(dated) < len(frames):
        untimed = [frame.name for frame in frames if not frame.header.middle()]
        return from_frames(dated, options, name, sort=True).with_notice(
            f"Passed over, with no time in the header: {brief_list(untimed)}."
        )
    series = from_frames(frames, options, name, sort=True)
    if "time" not in series.coords and options.times is None and options.cadence is None:
        return series.with_notice(
            "The headers give no times, so the frames are in the order of their names."
        )
    return series


def from_frames(
    frames: list[Frame], options: ReadOptions, name: str, *, sort: bool = False, alone: bool = False
) -> LazyCube:
    """Describe the one series among these frames, or the one that the options choose.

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
    attrs = first.facts() | middle.facts | {"origins": origins}
    if frames[0].file is not None:
        attrs["files"] = [frame.file for frame in frames]
        # Read again alone, they would be alike, and not answer to the scale that set them apart.
        if not matching([full_name(first)], options.channel) and _fill_their_files(frames, offered):
            attrs["channel_option"] = channel_of(first)
    series = LazyCube(pixels, coords | _geometry(frames) | _exposures(frames), attrs)
    series = series.with_origin("times", timing.origin)
    series = series.with_notice(unlike if options.mixed else "", cut, first.notice)
    series = series.with_notice(*timing.notices, middle.where.notice).seen_from(middle.header)
    start, end = ((frame.header, frame.header.mid_time()) for frame in (wanted[0], wanted[-1]))
    return replace(series, viewpoints=(start, *series.viewpoints, end))


def _fill_their_files(chosen: Sequence[Frame], offered: Sequence[Frame]) -> bool:
    """Tell whether the chosen frames share no file with the others."""
    sources = {frame.file.source for frame in chosen if frame.file}
    return not any(f.file and f.file.source in sources for f in set(offered) - set(chosen))


def _timing(frames: Sequence[Frame]) -> time_axis.Timing:
    return time_axis.of_frames([f.header for f in frames], [f.pixels.layout for f in frames])


def _geometry(frames: Sequence[Frame]) -> dict[str, np.ndarray]:
    """Return each frame's scale and pointing, with NaN where its header does not say."""
    coords = {
        name: np.concatenate([frame.where.coords.get(name, [np.nan]) for frame in frames])
        for name in (*SCALE, *POINTING, pointing.Y_REVERSED)
    }
    return {name: values for name, values in coords.items() if np.isfinite(values).any()}


def _exposures(frames: Sequence[Frame]) -> dict[str, np.ndarray]:
    """Return each frame's exposure, and the bits of its QUALITY that matter."""
    instrument = frames[0].header.instrument
    quality = np.array([frame.header.quality for frame in frames], np.int64)
    coords = {
        "exposure": np.array([frame.header.exposure for frame in frames], float),
        "bad_quality": quality & instrument.bad_quality,
        "doubtful_quality": quality & sum(1 << bit for bit in instrument.doubtful_quality),
    }
    return {name: values for name, values in coords.items() if (values > 0).any()}


def _one_series(frames: list[Frame], options: ReadOptions, name: str) -> tuple[list[Frame], str]:
    """Return the chosen frames, and a notice if they are unlike but the options let that pass."""
    channels = [channel_of(frame.header) for frame in frames]
    labels = channels.copy()
    plain = matching(channels, options.channel)
    traits: dict[str, None] = {}
    for channel in plain if len(plain) == 1 else dict.fromkeys(channels):
        places = [i for i, each in enumerate(channels) if each == channel]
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
                    f"The frames differ in {brief_list(found)}, and were read as one series: "
                    f"{brief_list(dict.fromkeys(words))}. Each change can look like "
                    "brightenings."
                )
        traits |= dict.fromkeys(found)
        for place, more in zip(places, words, strict=False):
            labels[place] = f"{channel} {more.strip()}".strip()
    chosen = choose_channel(labels, options, name, traits)
    return [frame for frame, label in zip(frames, labels, strict=True) if label == chosen], ""


def _require_alike(frames: Sequence[Frame], options: ReadOptions) -> None:
    """Refuse frames that differ in unit or in level of processing."""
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
    """Return the rows and columns that all frames have, and a notice if some have more."""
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


def layout_of(header: Header, shape: tuple[int, ...], options: ReadOptions, name: str) -> Layout:
    """Order a cube's axes by the header's names for them."""
    count = len(shape)  # FITS numbers the axes from the last
    timed = [count - n for n in time_axis.time_axes(header, count)]
    sky = pointing.sky_axes(header, count)
    layout = Layout.from_shape(shape, options, name, timed[0] if timed else None, sky)
    kind = header.text(f"CTYPE{layout.fits_axes[0]}").upper()
    if _SPECTRAL.match(kind) and not (options.cadence or options.times):
        raise InputError(
            f"The images in {name} run along {kind}, not along time. Give a "
            "time series, or --cadence (cadence= in Python) if the header is wrong."
        )
    return layout


def described(
    pixels: ArrayPixels,
    header: Header,
    where: pointing.Pointing | None = None,
    when: time_axis.Timing | None = None,
) -> LazyCube:
    """Describe a cube by its header, unless its place or times are known otherwise."""
    where = where or pointing.from_header(header, pixels.layout)
    when = when or time_axis.of_cube(header, pixels.layout)
    coords = dict(where.coords)
    if (header.exposure or 0) > 0:
        coords["exposure"] = np.full(pixels.shape[0], header.exposure)
    if when.times is not None:
        coords["time"] = when.times
    origins = header.origins() | where.origins
    series = LazyCube(pixels, coords, header.facts() | {"origins": origins})
    series = series.with_origin("times", when.origin).with_origin("cadence", when.cadence_origin)
    return series.with_notice(header.notice, where.notice, *when.notices).seen_from(header)


def channel_of(header: Header) -> str:
    """Return what sets one series apart from another, such as "SDO AIA 171"."""
    return f"{header.instrument.name} {header.channel or ''}".strip() or "unnamed"


def matching(labels: Sequence[str], wanted: str | None) -> list[str]:
    """Return the labels that are `wanted`, or else hold it, or else hold each of its words."""
    distinct, wanted = list(dict.fromkeys(labels)), (wanted or "").lower()

    def holds(label: str, part: str) -> bool:
        return bool(re.search(rf"(^| ){re.escape(part)}($|[ .])", label.lower()))

    return (
        [label for label in distinct if label.lower() == wanted]
        or [label for label in distinct if holds(label, wanted)]
        or [label for label in distinct if all(holds(label, word) for word in wanted.split())]
    )


def choose_channel(
    channels: Sequence[str], options: ReadOptions, name: str, differences: Collection[str] = ()
) -> str:
    """Return the one channel that the options select, or refuse with a list of the choices."""
    found = matching(channels, options.channel)
    if len(found) == 1:
        return found[0]
    counts = Counter(channels)
    listed = [f"{label} ({counts[label]} files)" for label in sorted(counts)]
    choices = "; ".join(listed[:30]) + ("; ..." if listed[30:] else "")
    what, more = "several channels" if found else f"no channel {options.channel!r}", ""
    if found and differences:
        what = f"frames that differ in {brief_list(differences)}, and so are not one series"
        more = " To read them as one all the same, give --mixed (mixed=True in Python)."
    raise SettingsError(
        f"{name} holds {what}. Choose with --channel (channel= in Python) from: {choices}.{more}"
    )


def full_name(header: Header) -> str:
    """Return the channel, with all that the header says outright of its series."""
    return " ".join(filter(None, (channel_of(header), *_named_traits(header).values())))


def _named_traits(header: Header) -> dict[str, str]:
    tile = ",".join(header.text(f"MINDEX{axis}") for axis in (1, 2)).strip(",")
    angle = header.number("POLAR")  # SECCHI has -1 or 1001 where there is no polariser
    return {
        "observatory": header.text("OBSRVTRY"),
        "mosaic tile": tile and f"tile {tile}",
        "polariser": f"polar {angle:g}" if angle is not None and 0 <= angle < 360 else "",
    }


def differences(
    headers: Sequence[Header],
    coords: dict[str, np.ndarray],
    sides: np.ndarray,
    options: ReadOptions,
) -> dict[str, list[str]]:
    """Return each way in which a channel's frames fall into groups, and each frame's group.

    `sides` has each frame's height and width. What the options override cannot differ.
    """
    named = [_named_traits(header) for header in headers]
    traits = {name: [each[name] for each in named] for name in named[0]}
    traits = {name: labels for name, labels in traits.items() if len(set(labels) - {""}) > 1}
    times = coords.get("time", np.zeros(1, "m8[s]"))
    pause = np.diff(np.sort(times)).max(initial=0) / np.timedelta64(1, "s")
    if not traits and options.observer is None:
        key = "HGLN_OBS" if any(h.number("HGLN_OBS") is not None for h in headers) else "CRLN_OBS"
        lon = _unwrapped(np.array([header.number(key) for header in headers], float))
        traits["observer"] = _groups(lon, _ANGLE_GAP + _ORBIT * pause, "longitude {:.0f}".format)
    if all(name in coords for name in SCALE):
        scale, roll = scale_and_roll(coords)
        if options.pixel_scale is None:
            sizes = np.log(np.abs(scale))
            traits["scale"] = _groups(sizes, _SCALE_GAP, lambda v: f"{np.exp(v):.3g} arcsec/px")
        if options.roll is None:
            traits["roll"] = _groups(_unwrapped(roll), _ANGLE_GAP, lambda v: f"roll {round(v)}")
            traits["handedness"] = ["mirrored" if each < 0 else "direct" for each in scale]
        alike = all(len(set(labels)) == 1 for labels in traits.values())
        if alike and options.center is None and all(name in coords for name in POINTING):
            gap = np.nanmax(np.abs(scale)) * sides.max() / 2 + _ROTATION * pause
            x, y = (_groups(at, gap, lambda v: str(round(v))) for at in _centers(coords, sides))
            traits["pointing"] = [f"at {a},{b}" for a, b in zip(x, y, strict=True)]
    return {name: labels for name, labels in traits.items() if len(set(labels)) > 1}


def _centers(coords: dict[str, np.ndarray], sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the solar x and y of each frame's middle."""
    a, b, c, d, x0, y0, lon, lat = (coords[name] for name in SCALE + POINTING)
    x, y = (sides[:, 1] - 1) / 2 - x0, (sides[:, 0] - 1) / 2 - y0
    return lon + a * x + b * y, lat + c * x + d * y


def _unwrapped(degrees: np.ndarray) -> np.ndarray:
    known = np.isfinite(degrees)
    degrees[known] = np.unwrap(degrees[known], period=360)
    return degrees


def _groups(values: np.ndarray, gap: float, words: Callable[[float], str]) -> list[str]:
    """Name the groups that gaps part the values into. A NaN goes with the frame before it."""
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return [""] * len(values)
    ranked = np.sort(values[known])
    groups = np.split(ranked, np.flatnonzero(np.diff(ranked) > gap) + 1)
    labels = [words(float(np.median(group))) for group in groups]
    nearest = known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]
    return [labels[i] for i in np.searchsorted([group[-1] for group in groups], values[nearest])]
