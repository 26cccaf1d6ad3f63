"""The steps between a format and the preparation. Each takes a cube and the options, once."""

from dataclasses import replace

import numpy as np

from .._utils.limits import MAX_SPAN, check
from .._utils.text import brief_list, parse_numbers
from .._utils.units import as_duration
from ..errors import InputError, SettingsError
from ..grid import POINTING, SCALE
from .brightness import convert_to_counts
from .instruments import identify
from .observer import set_observer
from .options import RANGES, ReadOptions, given_in
from .pointing import Y_REVERSED, rotation, scale_and_roll
from .series import LazyCube, interpolate_gaps

_FACTS = ("gain", "read_noise", "saturation", "observer_distance")
# The options that replace each item of the reading.
_REPLACED_BY = {
    "times": ("times", "cadence", "start_time"),
    "cadence": ("times", "cadence"),
    "scale": ("pixel_scale",),
    "roll": ("roll",),
    "unit": ("units",),
    "exposure": ("exposure",),
}
# The options that add to an item.
_AMENDED_BY = {
    "scale": ("center",),
    "fill": ("fill_value",),
    "shape": ("dataset", "channel", "plane", "planes", "axes", "frames", "region"),
}
_OWN_TIMES = "--times or --cadence (times= or cadence= in Python)."


def apply_steps(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Take a cube as its format describes it to the one that the options ask for, in DN."""
    for step in (
        record_options,
        sort_frames,
        drop_copies,
        set_times,
        set_geometry,
        set_observer,
        set_facts,
        select,
        convert_to_counts,
        note_quality,
    ):
        series = step(series, options)
    return series


def record_options(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Record which items of the reading come from the user."""
    origins = dict(series.attrs.get("origins", {}))
    for item, names in _REPLACED_BY.items():
        if given := given_in(options, *names):
            origins[item] = f"the user's {' and '.join(given)}"
    for item, names in _AMENDED_BY.items():
        if given := given_in(options, *names):
            parts = origins.get(item), f"the user's {', '.join(given)}"
            origins[item] = "; ".join(filter(None, parts))
    if options.pixel_scale:
        origins.setdefault("roll", "a guess: none is stated")
    return series.with_attrs(origins=origins)


def sort_frames(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Put the frames in the order of their own times."""
    times = series.coords.get("time")
    if times is None:
        return series
    if lost := np.flatnonzero(np.isnat(times)).tolist():
        if given_in(options, "times", "cadence"):
            return series
        raise InputError(
            f"There is no time for frame {brief_list(lost)}. Mend the times, or replace them "
            f"with {_OWN_TIMES}"
        )
    if (times[1:] < times[:-1]).any():
        series = series.without_coords("frame").take(np.argsort(times, kind="stable"))
        return series.with_notice(
            "The frames were not stored in order of time. They were sorted, and then numbered."
        )
    return series


def drop_copies(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Leave out exact copies of frames, and refuse different frames that have one time."""
    times = series.coords.get("time")
    files = series.attrs.get("files")
    replaced = given_in(options, "times", "cadence")
    if times is None or (replaced and not files):
        return series
    if len(times) > 2 and times[0] == times[-1] and not replaced:
        raise InputError(
            f"All {len(times)} frames have the same time, {times[0]}, as frames do that were "
            "derotated or reprojected to one date. Keep their own (preserve_date_obs=True in "
            f"sunpy 7.1 or later), or give {_OWN_TIMES}"
        )
    copies = {}
    for later in np.flatnonzero(times[1:] == times[:-1]) + 1:
        pair = slice(later - 1, later + 1)
        first, second = (files[i].name if files else f"frame {i}" for i in series.stored[pair])
        one, other = series.read(pair)
        if np.array_equal(one, other, equal_nan=True):
            copies[later] = second
        elif not replaced:
            raise InputError(
                f"{first} and {second} are different images with the same time, {times[later]}. "
                f"Remove the duplicate, or replace the times with {_OWN_TIMES}"
            )
    if not copies:
        return series
    if not files:  # The frames of an array keep their places as their numbers.
        series = _numbered(series)
    return series.take(np.delete(np.arange(len(series)), list(copies))).with_notice(
        f"Left out {len(copies)} duplicate(s) of other frames: {brief_list(copies.values())}."
    )


def _numbered(series: LazyCube) -> LazyCube:
    return series.with_coords(frame=series.coords.get("frame", np.arange(len(series))))


def set_times(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Number the frames, and apply the user's times, cadence and start."""
    series = _numbered(series)
    times = series.coords.get("time")
    start = series.coords["time"][0] if len(series.dates) else None
    if options.times is not None:
        if len(options.times) != len(series):
            raise SettingsError(
                f"times has {len(options.times)} values, and the data have {len(series)} frames. "
                "Give one for each frame, before any are cut with frames."
            )
        series = series.with_notice(getattr(options.times, "notice", ""))
        if isinstance(options.times[0], str):
            times = np.array(options.times, "M8[ns]")
            start = times[0]
        else:
            times = as_duration(options.times)
        if (wrong := np.flatnonzero(times[1:] <= times[:-1])).size:
            raise SettingsError(
                f"The time given for frame {wrong[0] + 1} is not after the one before. "
                "Give rising times."
            )
    elif options.cadence:
        _check_span((len(series) - 1) * options.cadence)
        times = as_duration(np.arange(len(series)) * options.cadence)
    if times is None:
        if options.start_time:
            raise SettingsError("start_time alone cannot date the frames. Give cadence too.")
        return series
    _check_span(np.ptp(times.astype(f"{times.dtype.kind}8[ns]").astype(np.int64) / 1e9))
    if options.start_time:
        start = np.datetime64(options.start_time, "ns")
    if start is not None and not np.isnat(start):
        times = start + (times - times[0])
    return series.with_coords(time=times)


def _check_span(seconds: float) -> None:
    remedy = "Check the times, or replace them with --times or --cadence."
    check("The series' length in seconds", seconds, 0, MAX_SPAN, remedy=remedy, error=InputError)


def set_geometry(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Fill the gaps in the pointing, and apply the user's scale, roll and center.

    A new scale or roll keeps the pixels' shape, and a mirror image stays one.
    """
    coords = dict(series.coords)
    half_turns = coords.pop(Y_REVERSED, 0) == 1
    for name in coords.keys() & {*SCALE, *POINTING}:
        known = np.isfinite(coords[name])
        if not known.any():
            del coords[name]
        elif not known.all():
            coords[name] = interpolate_gaps(coords[name], known)
    ones = np.ones(len(series))
    if not coords.keys() >= set(SCALE):
        if options.pixel_scale:
            coords |= dict(zip(SCALE, np.outer([1, 0, 0, 1], ones), strict=True))
        elif given_in(options, "roll", "center"):
            raise SettingsError("roll and center need a scale. Give pixel_scale too.")
    if given_in(options, "pixel_scale", "roll"):
        scale, roll = scale_and_roll(coords)
        matrices = np.stack([coords[name] for name in SCALE], -1).reshape(-1, 2, 2)
        if options.pixel_scale:
            matrices = matrices / np.abs(scale)[:, None, None] * options.pixel_scale
        if options.roll is not None:
            matrices = rotation(options.roll - roll + 180 * half_turns) @ matrices
        coords |= dict(zip(SCALE, matrices.reshape(-1, 4).T.copy(), strict=True))
    if options.center:
        middle = [(axis[0] + axis[-1]) / 2 for axis in (series.x, series.y)]
        values = np.outer([*middle, *parse_numbers(options.center)], ones)
        coords |= dict(zip(POINTING, values, strict=True))
    return replace(series, coords=coords)


def set_facts(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Apply the user's exposure, fill value and detector, and hold headers to the same limits."""
    series = series.with_attrs(
        **{name: getattr(options, name) for name in given_in(options, *_FACTS)}
    )
    if options.fill_value is not None:
        series = replace(series, fill=options.fill_value).with_missing_value(options.fill_value)
    facts = {name: series.attrs[name] for name in _FACTS if name in series.attrs}
    exposure = series.coords.get("exposure", np.zeros(len(series)))
    if options.exposure:
        dropped = np.isnan(exposure)
        exposure = np.where(dropped & ~dropped.all(), np.nan, options.exposure)
    series = series.without_coords("exposure")
    if (exposure > 0).any():
        series = series.with_coords(exposure=np.where(exposure > 0, exposure, np.nan))
        facts["exposure"] = np.nanmax(exposure)
    if series.coords.keys() >= set(SCALE):
        facts["pixel_scale"] = np.abs([series.coords[name] for name in SCALE]).max()
    for name, value in facts.items():
        remedy = f"Replace it with --{name.replace('_', '-')} ({name}= in Python)."
        check(f"The data's {name}", value, *RANGES[name], remedy=remedy, error=InputError)
    return series


def select(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Cut out the frames and the region that are wanted."""
    frames, height, width = series.shape
    rows, columns = options.region_slices
    if not range(frames)[options.frame_slice]:
        raise SettingsError(
            f"frames {options.frames} selects nothing: there are {frames} frames. "
            f"Give a range within 0:{frames}."
        )
    if not range(height)[rows] or not range(width)[columns]:
        raise SettingsError(
            f"region {options.region} selects nothing: the images are {width} x {height} pixels. "
            f"Give a region within 0:{width},0:{height}."
        )
    # A cube that was cut before keeps its source's numbers, which these options do not use.
    numbers = _numbered(series).coords["frame"]
    if options.frames and (numbers != np.arange(frames)).any():
        series = series.with_notice(
            f"frames {options.frames} was counted from this cube's first frame, though the cube "
            f"and its tables number their frames from {numbers[0]} to {numbers[-1]}."
        )
    if options.region and (series.x[0] or series.y[0]):
        series = series.with_notice(
            f"region {options.region} was counted from this cube's corner, which the cube and its "
            f"tables number as x {series.x[0]}, y {series.y[0]}."
        )
    return series.take(options.frame_slice).cut(rows, columns)


def note_quality(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Name the frames whose QUALITY does not rule them out, but calls for a look."""
    if (bits := series.coords.get("doubtful_quality")) is None:
        return series
    for bit, meaning in identify(series.attrs["instrument"], "", "").doubtful_quality.items():
        if numbers := series.coords["frame"][bits >> bit & 1 == 1].tolist():
            series = series.with_notice(
                f"{len(numbers)} frame(s) have QUALITY bit {bit} ({meaning}), and were kept: "
                f"{brief_list(numbers)}. Check the events in them."
            )
    return series.without_coords("doubtful_quality")
