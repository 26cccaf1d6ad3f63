"""Handle unusable frames, gaps in time and jumps in the pointing, and tell the user of them."""

from dataclasses import replace

import numpy as np

from .._utils.advice import ALIGN, advising
from .._utils.text import brief_list
from .._utils.units import as_duration
from ..grid import POINTING, SCALE
from ..readers.series import LazyCube
from ..readers.times import SECOND

# Blank frames on each side of a long gap. The default filter reaches no further.
MAX_BLANKS = 10
_JUMPS = "The pointing moves by up to"


def blank_dropped(series: LazyCube) -> LazyCube:
    """Blank the frames that were not exposed."""
    dropped = np.isnan(series.coords.get("exposure", np.zeros(len(series))))
    series = series.blanked(dropped)
    numbers = series.coords["frame"][dropped & (series.coords["frame"] >= 0)].tolist()
    if not numbers or "dropped_frames" in series.attrs.get("preparation", {}):
        return series
    return series.with_record("dropped_frames", frames=numbers).with_notice(
        f"{len(numbers)} frame(s) were not exposed, and count as missing: {brief_list(numbers)}."
    )


def blank_bad_quality(series: LazyCube) -> LazyCube:
    """Blank the frames that their QUALITY keyword rules out."""
    if "bad_quality" not in series.coords:
        return series
    bad = series.coords["bad_quality"] != 0
    numbers = series.coords["frame"][bad].tolist()
    series = series.blanked(bad).without_coords("bad_quality")
    if not numbers:
        return series
    if "exposure" in series.coords:
        series = series.with_coords(exposure=np.where(bad, np.nan, series.coords["exposure"]))
    series = series.with_record("quality", frames=numbers)
    earlier = series.attrs["preparation"].get("dropped_frames", {"frames": []})
    return series.with_record("dropped_frames", **earlier).with_notice(
        f"{len(numbers)} frame(s) have bad QUALITY, and count as missing: {brief_list(numbers)}."
    )


def note_exposure(series: LazyCube) -> LazyCube:
    """Put the range of the exposure on record. It is detection that scales each frame by it."""
    if "exposure" not in series.coords:
        return series
    exposure = series.coords["exposure"][series.stored >= 0]
    low = float(exposure.min())
    high = float(exposure.max())
    series = series.with_record("exposure", shortest=low, longest=high)
    if high < 1.05 * low:
        return series
    return series.with_notice(
        f"The exposure varies from {low:.3g} to {high:.3g} s. Each frame is scaled by its own."
    )


def hold_gaps_open(series: LazyCube) -> LazyCube:
    """Insert blank frames, so that a gap keeps its length. An event can bridge a short one."""
    if "time" not in series.coords or len(series) < 3:
        return series
    times = series.coords["time"]
    steps = np.diff(times) / SECOND
    cadence = float(np.quantile(steps, 0.5, method="lower"))
    # Long steps that keep recurring are the observing programme. Blanks would cut every event.
    usual = np.quantile(steps, 0.75, method="lower")
    gaps = np.flatnonzero(steps > 1.5 * usual)
    regular = np.delete(steps, gaps)
    if regular.max() > 1.25 * regular.min():
        series = series.with_notice(
            f"The cadence is uneven ({regular.min():.3g} to {regular.max():.3g} s). The filter "
            "works in frames; durations and speeds use each frame's real time."
        )
    places = []
    offsets = []
    for gap in gaps:
        count = round(steps[gap] / cadence)
        ticks = {*range(1, min(count, MAX_BLANKS + 1)), *range(max(1, count - MAX_BLANKS), count)}
        places += [gap] * len(ticks)
        offsets += [steps[gap] * tick / count for tick in sorted(ticks)]
    series = series.with_record("gaps", cadence=cadence, gaps=len(gaps), blank_frames=len(places))
    if not places:
        return series
    before = np.array(places)
    blank = {"time": times[before] + as_duration(offsets), "frame": -1, "exposure": np.nan}
    coords = {}
    for name, values in series.coords.items():
        between = values[before]
        if values.dtype.kind == "f":
            between = between + (values[before + 1] - between) * np.divide(offsets, steps[before])
        if name == "frame":
            values = values.astype(np.int64)  # an unsigned type could not hold a blank's -1
        coords[name] = np.insert(values, before + 1, blank.get(name, between))
    series = replace(series, coords=coords, stored=np.insert(series.stored, before + 1, -1))
    return series.with_notice(
        f"There are {len(gaps)} gap(s) in time, of up to {steps.max():.4g} s. "
        f"{len(places)} blank frame(s) hold them open."
    )


def note_jumps(series: LazyCube) -> LazyCube:
    """Add a notice if the headers show the pointing jumping between frames."""
    if len(series) < 2 or not all(name in series.coords for name in SCALE + POINTING):
        return series
    a, b, c, d, x0, y0, lon, lat = (series.coords[name] for name in SCALE + POINTING)
    x = series.x.mean() - x0
    y = series.y.mean() - y0
    moves = np.hypot(np.diff(lon + a * x + b * y), np.diff(lat + c * x + d * y))
    jump = float((moves / np.sqrt(np.abs(a * d - b * c))[1:]).max())
    if not jump > 0.75:
        return series
    return series.with_notice(
        advising(
            f"{_JUMPS} {jump:.1f} px between frames, which can look like brightenings. "
            "If the scene jumps too, align the frames.",
            ALIGN,
            typed="Use --align (align=True in Python).",
        )
    )


def without_jumps_note(series: LazyCube) -> LazyCube:
    """Remove the notice that `note_jumps` gave in an earlier preparation."""
    notices = series.attrs.get("notices", [])
    return series.with_attrs(notices=[each for each in notices if not each.startswith(_JUMPS)])
