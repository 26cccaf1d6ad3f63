"""A cube's times, geometry and units, where the user's options override the headers."""

from dataclasses import replace

import numpy as np

from .._utils.limits import MAX_SPAN, check
from .._utils.text import brief_list, parse_numbers
from .._utils.units import as_duration
from ..errors import InputError, SettingsError
from ..grid import OBSERVER, POINTING, SCALE
from .brightness_units import counts_in
from .instruments import identify
from .magnitude import in_units_of, typical_power
from .observer import at_earth, middle_time, with_earth
from .options import RANGES, ReadOptions
from .pointing import Y_REVERSED, rotation, scale_and_roll
from .series import LazyCube, interpolate_gaps
from .times import SECOND

NOISE_IS_MEASURED = "They are used as they are, and their noise is measured from the data."
_FACTS = ("gain", "read_noise", "saturation", "observer_distance")
# The options that replace each item of the reading.
_OVERRIDDEN_BY = {
    "times": ("times", "cadence", "start_time"),
    "cadence": ("times", "cadence"),
    "scale": ("pixel_scale",),
    "roll": ("roll",),
    "unit": ("units",),
    "exposure": ("exposure",),
}


def apply_overrides(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Apply the options, order the frames, and cut out the frames and region that are wanted."""
    series = _with_times(series, options)
    series = _with_geometry(series, options)
    series = _with_observer(series, options)
    series = _with_facts(series, options)
    series = _with_origins(series, options)
    _check_facts(series)
    return _note_quality(_with_units(select(series, options), options))


def _with_origins(series: LazyCube, options: ReadOptions) -> LazyCube:
    earlier = series.attrs.get("origins", {})
    series = series.with_attrs(origins=earlier)
    for item, names in _OVERRIDDEN_BY.items():
        if given := [name for name in names if getattr(options, name) is not None]:
            series = series.with_origin(item, f"the user's {' and '.join(given)}")
    if options.pixel_scale is not None and "roll" not in series.attrs["origins"]:
        series = series.with_origin("roll", "a guess: none is stated")
    if options.center is not None:
        origin = series.attrs["origins"].get("scale", "the data")
        series = series.with_origin("scale", f"{origin}; the user's center")
    if options.fill_value is not None:
        said = filter(None, (earlier.get("fill"), "the user's fill_value"))
        values = [*series.attrs.get("missing_values", []), options.fill_value]
        series = series.with_attrs(missing_values=values).with_origin("fill", ", ".join(said))
    cuts = ("dataset", "channel", "plane", "planes", "axes", "frames", "region")
    if given := [name for name in cuts if getattr(options, name) is not None]:
        said = filter(None, (earlier.get("shape"), f"the user's {', '.join(given)}"))
        series = series.with_origin("shape", "; ".join(said))
    return series


def _with_observer(series: LazyCube, options: ReadOptions) -> LazyCube:
    time = middle_time(series)
    if options.observer or options.start_time or options.times or options.cadence:
        replaced = ("observer_motion", *(OBSERVER if options.observer == "earth" else ()))
        series = replace(series, attrs={k: v for k, v in series.attrs.items() if k not in replaced})
    if options.observer == "earth":
        if time is None:
            raise SettingsError("The Earth's place depends on the date. Give start_time or times.")
        series = at_earth(series, time, "")
    elif options.observer is not None:
        lon, lat = parse_numbers(options.observer)
        series = series.with_attrs(observer_lon=lon - 360 * round(lon / 360), observer_lat=lat)
    elif "observer_lon" not in series.attrs:  # the date may have come from the options
        series = with_earth(series, str(series.attrs.get("instrument", "")), time)
    if given := [name for name in ("observer", "observer_distance") if getattr(options, name)]:
        kept = "" if len(given) == 2 or options.observer == "earth" else "; otherwise "
        earlier = series.attrs.get("origins", {}).get("observer")
        rest = kept + earlier if kept and earlier else ""
        series = series.with_origin("observer", f"the user's {' and '.join(given)}{rest}")
    return series


def _note_quality(series: LazyCube) -> LazyCube:
    """These bits of QUALITY do not rule a frame out, but the user should look at it."""
    if (bits := series.coords.get("doubtful_quality")) is None:
        return series
    for bit, meaning in identify(series.attrs["instrument"], "", "").doubtful_quality.items():
        if numbers := series.coords["frame"][bits >> bit & 1 == 1].tolist():
            series = series.with_notice(
                f"{len(numbers)} frame(s) have QUALITY bit {bit} ({meaning}), and were kept: "
                f"{brief_list(numbers)}. Check the events in them."
            )
    return series.without_coords("doubtful_quality")


def _check_facts(series: LazyCube) -> None:
    """What the headers say has the limits of the options that can replace it."""
    facts = {k: v for k, v in series.attrs.items() if k in _FACTS}
    if "exposure" in series.coords:
        facts["exposure"] = np.nanmax(series.coords["exposure"])
    if all(name in series.coords for name in SCALE):
        facts["pixel_scale"] = max(np.abs(series.coords[name]).max() for name in SCALE)
    for name, value in facts.items():
        remedy = f"Replace it with --{name.replace('_', '-')} ({name}= in Python)."
        check(f"The data's {name}", value, *RANGES[name], remedy=remedy, error=InputError)


def _check_span(seconds: float) -> None:
    remedy = "Check the times, or replace them with --times or --cadence."
    check("The series' length in seconds", seconds, 0, MAX_SPAN, remedy=remedy, error=InputError)


def select(series: LazyCube, options: ReadOptions) -> LazyCube:
    frames, height, width = series.shape
    if not range(frames)[options.frame_slice]:
        raise SettingsError(
            f"frames {options.frames} selects nothing: there are {frames} frames. "
            f"Give a range within 0:{frames}."
        )
    rows, columns = options.region_slices
    if not range(height)[rows] or not range(width)[columns]:
        raise SettingsError(
            f"region {options.region} selects nothing: the images are {width} x {height} pixels. "
            f"Give a region within 0:{width},0:{height}."
        )
    return _note_numbering(series, options).take(options.frame_slice).cut(rows, columns)


def _note_numbering(series: LazyCube, options: ReadOptions) -> LazyCube:
    """A cube that was cut before keeps its source's numbers, which these options do not use."""
    numbers = series.coords.get("frame", np.arange(len(series)))
    if options.frames and not np.array_equal(numbers, np.arange(len(numbers))):
        series = series.with_notice(
            f"frames {options.frames} was counted from this cube's first frame, though the cube "
            f"and its tables number their frames from {numbers[0]} to {numbers[-1]}."
        )
    if options.region and (series.x[0] or series.y[0]):
        series = series.with_notice(
            f"region {options.region} was counted from this cube's corner, which the cube and its "
            f"tables number as x {series.x[0]}, y {series.y[0]}."
        )
    return series


def _with_times(series: LazyCube, options: ReadOptions) -> LazyCube:
    if options.times is None and options.cadence is None:
        series = _in_order(series)
    elif "time" in series.coords and not np.isnat(series.coords["time"]).any():
        series = _in_order(series, keep_repeats=True)
    if "frame" not in series.coords:
        series = series.with_coords(frame=np.arange(len(series)))

    times = series.coords.get("time")
    start = times[0] if times is not None and times.dtype.kind == "M" else None
    if options.times is not None:
        if len(options.times) != len(series):
            raise SettingsError(
                f"times has {len(options.times)} values, and the data have {len(series)} frames. "
                "Give one for each frame, before any are cut with frames."
            )
        if notice := getattr(options.times, "notice", ""):
            series = series.with_notice(notice)
        dated = isinstance(options.times[0], str)
        times = np.array(options.times, "M8[ns]") if dated else as_duration(options.times)
        _check_span(np.ptp(times.astype(np.int64) / 1e9))
        if (wrong := np.flatnonzero(np.diff(times) <= 0 * SECOND)).size:
            raise SettingsError(
                f"The time given for frame {wrong[0] + 1} is not after the one before. "
                "Give rising times."
            )
        start = times[0] if dated else start
    elif options.cadence is not None:
        _check_span((len(series) - 1) * options.cadence)
        times = as_duration(np.arange(len(series)) * options.cadence)
    elif times is not None:
        _check_span(
            np.ptp(times.astype("m8[ns]" if start is None else "M8[ns]").astype(np.int64) / 1e9)
        )
    if options.start_time is not None:
        if times is None:
            raise SettingsError("start_time alone cannot date the frames. Give cadence too.")
        start = np.datetime64(options.start_time, "ns")
    if times is None:
        return series
    return series.with_coords(
        time=times if start is None or np.isnat(start) else start + (times - times[0])
    )


def _in_order(series: LazyCube, *, keep_repeats: bool = False) -> LazyCube:
    """Sort by time. A repeated time is allowed only for an exact copy, which is left out."""
    if "time" not in series.coords:
        return series
    times = series.coords["time"]
    if (lost := np.flatnonzero(np.isnat(times))).size:
        raise InputError(
            f"There is no time for frame {brief_list(lost.tolist())}. Mend the times, or replace "
            "them with --times or --cadence (times= or cadence= in Python)."
        )
    if (np.diff(times) < 0 * SECOND).any():
        series = series.without_coords("frame").take(np.argsort(times, kind="stable"))
        series = series.with_notice(
            "The frames were not stored in order of time. They were sorted, and then numbered."
        )
        times = series.coords["time"]
    files = series.attrs.get("files")
    if len(times) > 2 and times[0] == times[-1] and not keep_repeats:
        raise InputError(
            f"All {len(times)} frames have the same time, {times[0]}, as frames do that were "
            "derotated or reprojected to one date. Keep their own (preserve_date=True in sunpy), "
            "or give --times or --cadence (times= or cadence= in Python)."
        )
    copies = []
    for later in np.flatnonzero(np.diff(times) == 0 * SECOND) + 1:
        pair = series.stored[later - 1 : later + 1]
        names = [files[i].name if files else f"frame {i}" for i in pair]
        one, other = series.read(slice(later - 1, later + 1))
        if np.array_equal(one, other, equal_nan=True):
            copies.append((later, names[1]))
        elif not keep_repeats:
            raise InputError(
                f"{names[0]} and {names[1]} are different images with the same time, "
                f"{times[later]}. Remove the duplicate, or replace the times with --times or "
                "--cadence (times= or cadence= in Python)."
            )
    if not copies or (keep_repeats and not files):
        return series
    places, names = map(list, zip(*copies, strict=True))
    if not files and "frame" not in series.coords:
        series = series.with_coords(frame=np.arange(len(series)))
    return series.take(np.delete(np.arange(len(series)), places)).with_notice(
        f"Left out {len(copies)} duplicate(s) of other frames: {brief_list(names)}."
    )


def _with_geometry(series: LazyCube, options: ReadOptions) -> LazyCube:
    count = len(series)
    half_turns = series.coords.get(Y_REVERSED, 0) == 1
    series = series.without_coords(Y_REVERSED)
    for name in SCALE + POINTING:
        if name in series.coords and not (known := np.isfinite(series.coords[name])).all():
            values = series.coords[name]
            series = (
                series.with_coords(**{name: interpolate_gaps(values, known)})
                if known.any()
                else series.without_coords(name)
            )
    has_scale = all(name in series.coords for name in SCALE)
    if not has_scale and options.pixel_scale is None:
        if options.roll is not None or options.center is not None:
            raise SettingsError("roll and center need a scale. Give pixel_scale too.")
        return series
    if options.pixel_scale is not None or options.roll is not None:
        matrices = np.tile(np.eye(2), (count, 1, 1))
        if has_scale:
            matrices = np.stack([series.coords[name] for name in SCALE], -1).reshape(-1, 2, 2)
        scale = np.sqrt(np.abs(np.linalg.det(matrices)))[:, None, None]
        turn = matrices / scale
        if options.roll is not None:
            stated = scale_and_roll(series.coords)[1] - 180 * half_turns if has_scale else 0
            turn = rotation(options.roll - stated) @ turn
        cells = np.broadcast_to(turn * (options.pixel_scale or scale), (count, 2, 2))
        series = series.with_coords(**dict(zip(SCALE, cells.reshape(-1, 4).T.copy(), strict=True)))
    if options.center is not None:
        middle = [(axis[0] + axis[-1]) / 2 for axis in (series.x, series.y)]
        values = np.array([*middle, *parse_numbers(options.center)])
        series = series.with_coords(
            **{name: np.full(count, value) for name, value in zip(POINTING, values, strict=True)}
        )
    return series


def _with_facts(series: LazyCube, options: ReadOptions) -> LazyCube:
    series = series.with_attrs(**{k: v for k in _FACTS if (v := getattr(options, k)) is not None})
    if options.fill_value is not None:
        series = replace(series, fill=options.fill_value)
    if options.exposure is not None:
        dropped = np.isnan(series.coords.get("exposure", np.zeros(len(series))))
        dropped &= not dropped.all()
        series = series.with_coords(exposure=np.where(dropped, np.nan, options.exposure))
    if "exposure" in series.coords:
        exposure = series.coords["exposure"]
        series = series.with_coords(exposure=np.where(exposure > 0, exposure, np.nan))
        if not (exposure > 0).any():
            series = series.without_coords("exposure")
    return series


def _with_units(series: LazyCube, options: ReadOptions) -> LazyCube:
    said = series.attrs.get("units")
    unit = str(options.units or said or "").strip()
    power, absurd = typical_power(series)
    if absurd:
        series = series.with_notice(f"The value {absurd:g} was taken to stand for missing data.")
        series = series.with_attrs(missing_values=[*series.attrs.get("missing_values", []), absurd])
        series = series.with_origin("fill", "a guess: it is far too large to be data")
    if power:
        return _rescaled(series, power, "" if unit == "other" else unit)
    if not unit:
        return series  # the preparation judges by the data
    if counts := counts_in(unit):
        if counts.rate and "exposure" not in series.coords:
            series = series.with_attrs(units="DN/s" if counts.factor == 1 else unit)
            return not_counts(series, "are in DN/s, and the exposure is unknown")
        if counts != (1, False):
            factors = np.full(series.pixels.shape[0], counts.factor)
            factors[series.stored] *= series.coords["exposure"] if counts.rate else 1
            series = replace(series, factors=factors)
        if counts.rate:
            origin = series.attrs["origins"].get("unit", unit)
            series = series.with_origin("unit", f"{origin}, multiplied by the exposure")
            series = series.with_record("units", read_as="DN/s", multiplied_by="exposure")
        known = True if options.units or counts.rate else series.attrs.get("counts")
        return series.with_attrs(units="DN", **({} if known is None else {"counts": known}))
    if not series.attrs.get("counts", True):
        return series
    if options.units == "other":
        return not_counts(series, "are not counts")
    return not_counts(series, f"are in {said}, not counts")


def _rescaled(series: LazyCube, power: int, unit: str) -> LazyCube:
    unit = f"1e{power} {unit}".strip()
    attrs = {k: v for k, v in series.attrs.items() if k not in ("gain", "saturation")}
    series = replace(in_units_of(series, power), attrs=attrs | {"units": unit})
    series = series.with_origin("unit", f"the values' size: they were divided by 1e{power}")
    size = "large" if power > 0 else "small"
    return not_counts(series, f"are too {size} to compute with, so they are in units of {unit}")


def not_counts(series: LazyCube, reason: str) -> LazyCube:
    """Such data are calibrated already, and must not be divided by the exposure again."""
    attrs = {k: v for k, v in series.attrs.items() if k != "units" or v != "DN"}
    dropped = np.isnan(series.coords.get("exposure", np.zeros(len(series))))
    series = replace(series, attrs=attrs | {"counts": False}).blanked(dropped)
    return series.without_coords("exposure").with_notice(f"The data {reason}. {NOISE_IS_MEASURED}")
