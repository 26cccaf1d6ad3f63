"""The time of each frame: from a cube's time axis, or from a header for each frame."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._utils.units import as_duration, seconds_in
from .arrays import Layout
from .headers import TIME_KEYS, Dated, Header
from .times import MJD_ZERO_AS_JD, SCALES, SECOND, Stamp, mjd_stamp, parse_stamp, to_utc
from .world import Unreadable, axis_cards, is_tabulated, tabulated_at, transform, world_at

DAY = 86_400  # seconds
_AXIS = "the time axis"
_GIVE = "Give times or cadence to get durations and speeds."


@dataclass(frozen=True)
class Timing:
    times: np.ndarray | None = None  # UTC, or since the start
    origin: str = ""
    notices: tuple[str, ...] = ()
    cadence_origin: str = ""  # where it is not measured from the times


def _kind(header: Header, axis: int) -> str:
    return re.split(r"[-( ]", header.text(f"CTYPE{axis}").upper())[0]


def time_axes(header: Header, count: int) -> list[int]:
    """The FITS axes, up to `count`, that the header names as time."""
    kinds = {n: _kind(header, n) for n in range(count, 0, -1)}
    named = {*SCALES, "MJD", "JD"} - {"Z"}
    return [n for n, kind in kinds.items() if kind.startswith("TIME") or kind in named]


def of_cube(header: Header, layout: Layout) -> Timing:
    """By the time axis. Without one, even steps if the header states them."""
    axis = len(layout.fixed) - layout.axes[0]
    if axis in time_axes(header, axis) or seconds_in(header.text(f"CUNIT{axis}")):
        try:
            seconds = _along(header, axis, layout)
        except Unreadable as error:
            return Timing(notices=(f"The time axis cannot be read ({error}). {_GIVE}",))
        if seconds is not None:
            origin = f"{_AXIS}, {'a table' if is_tabulated(header, axis) else f'axis {axis}'}"
            return from_offsets(seconds, _reference(header, axis, seconds), header, origin)
    key = header.first_number("CADENCE", "CADAVG")
    if not (cadence := header.number(key) or 0) > 0:
        return Timing()
    shortest, longest = header.number("CADMIN") or cadence, header.number("CADMAX") or cadence
    if longest > 1.05 * shortest:
        uneven = f"The steps are uneven ({shortest:g} to {longest:g} s), and the header lacks them."
        return Timing(notices=(f"{uneven} {_GIVE}",))
    timing = from_offsets(np.arange(layout.shape[0]) * cadence, None, header, f"steps of {key}")
    average = "The header has no times, only their average step (CADAVG). They were taken as even."
    notices = (*timing.notices, *([average] if key == "CADAVG" else []))
    return Timing(timing.times, timing.origin, notices, key)


def _along(header: Header, axis: int, layout: Layout) -> np.ndarray | None:
    """Seconds along a time axis, in the middle of each frame. None if it has no step."""
    stated = header.text(f"CUNIT{axis}", "TIMEUNIT")
    unit = seconds_in(stated or ("d" if _kind(header, axis).endswith("JD") else "s"))
    if unit is None:
        raise Unreadable(f"{stated!r} is no unit of time")
    count, height, width = layout.shape
    pixels = layout.positions(np.arange(count), (height - 1) / 2, (width - 1) / 2)[::-1]
    if is_tabulated(header, axis):
        return tabulated_at(header, axis, pixels)[axis - 1] * unit
    cards = {f"CRPIX{axis}": 1.0} | axis_cards(header, [axis])
    cards.pop(f"CROTA{axis}", None)
    steps = [
        cards[k] for k in (f"CDELT{axis}", f"PC{axis}_{axis}", f"CD{axis}_{axis}") if k in cards
    ]
    only_default = set(steps) == {1} and not stated and header.number("CADENCE", "CADAVG")
    if count > 1 and (not any(steps) or only_default):
        return None
    if cards.get(f"CDELT{axis}") == 0:
        del cards[f"CDELT{axis}"]
    return world_at(transform(cards, [axis], len(pixels)), pixels)[axis - 1] * unit


def _reference(header: Header, axis: int, seconds: np.ndarray) -> Dated | None:
    """The instant from which a time axis counts. astropy writes MJDREF = 0 for none."""
    kind = _kind(header, axis)
    scale = kind if kind in SCALES else header.time_scale
    named = "" if scale == "UTC" else f" in {scale}"
    with suppress(ValueError):
        for key, zero in (("MJDREF", 0.0), ("JDREF", MJD_ZERO_AS_JD)):
            days, fraction = header.number(f"{key}I"), header.number(f"{key}F") or 0.0
            if days is None:
                days, fraction = header.number(key), 0.0
            if days:
                return mjd_stamp(days - zero, fraction, scale), key + named
        if (text := header.text("DATEREF")) and not text.startswith("1858-11-17"):
            return parse_stamp(text, scale), f"DATEREF{named}"
        # The values may be dates themselves.
        day = float(np.floor(seconds[0] / DAY))
        for key, zero in (("MJD", 0.0), ("JD", MJD_ZERO_AS_JD)):
            if 33_282 < day - zero < 88_069:  # 1950 to 2100
                return mjd_stamp(day - zero, scale=scale).after(-day * DAY), f"{key} 0{named}"
    return None


def from_offsets(
    seconds: np.ndarray, reference: Dated | None, header: Header, origin: str
) -> Timing:
    """Times from an axis's values. Without a reference, they count from the header's start."""
    notices = []
    if reference is None and (start := header.start()) is not None:
        stamp, key = start
        first = float(seconds.min())
        of_day = (stamp.minute - stamp.minute.astype("M8[D]")) / SECOND + stamp.second
        if abs(first) > DAY or (first > 60 and abs(first - of_day) < 60):
            seconds = seconds - first  # the axis counts from midnight, or from some epoch
        elif first and seconds[0]:
            notices.append(
                f"The time axis has no DATEREF, and was counted from {key}. That puts the first "
                f"frame {first:+g} s from it; if this is wrong, give start_time."
            )
        half = " plus half the exposure" if header.half_exposure else ""
        reference = stamp.after(header.half_exposure), key + half
    if reference is None:
        return Timing(as_duration(seconds), f"{origin}, without a date")
    # Julian dates in seconds are too large for whole nanoseconds.
    offsets = seconds + reference[0].later
    offsets = np.round(offsets, 4) if abs(reference[0].later) > DAY else offsets
    times, leap = to_utc([reference[0]._replace(later=0.0)], offsets)
    return Timing(times, f"{origin}, from {reference[1]}", (*notices, *filter(None, [leap])))


def of_frames(headers: Sequence[Header], layouts: Sequence[Layout]) -> Timing:
    """By each frame's own header, and without times if any lacks one.

    A keyword that stands still is passed over: frames that were derotated, or cut from a cube,
    share the reference's time in some keywords and keep their own in others.
    """
    on_axis = [_on_axis(header, layout) for header, layout in zip(headers, layouts, strict=True)]
    stuck = {key for key in TIME_KEYS if _stands_still([h.time_text(key) for h in headers])}
    stuck |= {_AXIS} if _stands_still(on_axis) else set()
    for without in (stuck, set()):
        found = [
            header.stated_middle(without)
            or (None if _AXIS in without else axis)
            or header.middle(without)
            for header, axis in zip(headers, on_axis, strict=True)
        ]
        if len(dated := [each for each in found if each]) == len(headers):
            stamps, origins = zip(*dated, strict=True)
            times, leap = to_utc(stamps)
            origin = "; ".join(dict.fromkeys(origins))
            if passed := [key for key in TIME_KEYS if key in without]:
                origin += f" ({', '.join(passed)} did not change)"
            return Timing(times, origin, (leap,) if leap else ())
    return Timing()


def _stands_still(values: Sequence[object]) -> bool:
    given = [value for value in values if value]
    return len(given) > 1 and 2 * len(set(given)) <= len(given)


def _on_axis(header: Header, layout: Layout) -> tuple[Stamp, str] | None:
    """A single frame's place on a time axis that has a reference."""
    for axis in time_axes(header, len(layout.fixed) + 2)[:1]:
        with suppress(Unreadable):
            seconds = _along(header, axis, layout)
            if seconds is not None and (reference := _reference(header, axis, seconds)):
                return reference[0].after(float(seconds[0])), f"{_AXIS}, from {reference[1]}"
    return None
