"""Find the time of each frame, from a cube's time axis or from each frame's header."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._utils.units import as_duration, seconds_in
from .arrays import Layout
from .headers import TIME_KEYS, Dated, Header
from .pointing import Unreadable, axis_cards, is_tabulated, tabulated_at, transform, world_at
from .times import (
    DAY,
    MJD_ZERO_AS_JD,
    SCALES,
    SECOND,
    mjd_stamp,
    parse_stamp,
    rounding_fault,
    to_utc,
)

_AXIS = "the time axis"
_GIVE = "Give times or cadence to get durations and speeds."


class Timing(NamedTuple):
    """The frames' times, if they are known, and the keywords that gave them."""

    times: np.ndarray | None = None  # UTC, or since the start
    origin: str = ""
    notices: tuple[str, ...] = ()  # Empty ones are ignored.
    cadence_origin: str = ""  # where it is not measured from the times


def _kind(header: Header, axis: int) -> str:
    """Return an axis's type without its algorithm, such as UTC for UTC--TAB."""
    return re.split(r"[-( ]", header.text(f"CTYPE{axis}").upper())[0]


def time_axes(header: Header, count: int) -> list[int]:
    """Return the FITS axes, up to `count`, that the header names as time."""
    named = f"(?!Z)(TIME.*|M?JD|{'|'.join(SCALES)})"
    return [n for n in range(count, 0, -1) if re.fullmatch(named, _kind(header, n))]


def of_cube(header: Header, layout: Layout) -> Timing:
    """Return a cube's times by its time axis, or else in even steps if the header states them."""
    axis = layout.fits_axes[0]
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
    shortest = header.number("CADMIN") or cadence
    longest = header.number("CADMAX") or cadence
    if longest > 1.05 * shortest:
        uneven = f"The steps are uneven ({shortest:g} to {longest:g} s), and the header lacks them."
        return Timing(notices=(f"{uneven} {_GIVE}",))
    timing = from_offsets(np.arange(layout.shape[0]) * cadence, None, header, f"steps of {key}")
    if key == "CADAVG":
        even = "The header has no times, only their average step (CADAVG). They were taken as even."
        timing = timing._replace(notices=(*timing.notices, even))
    return timing._replace(cadence_origin=key)


def _along(header: Header, axis: int, layout: Layout) -> np.ndarray | None:
    """Return the seconds along a time axis at each frame's centre, or None if it has no step."""
    stated = header.text(f"CUNIT{axis}", "TIMEUNIT")
    unit = seconds_in(stated or ("d" if _kind(header, axis).endswith("JD") else "s"))
    if unit is None:
        raise Unreadable(f"{stated!r} is no unit of time")
    count, height, width = layout.shape
    pixels = layout.positions(np.arange(count), (height - 1) / 2, (width - 1) / 2)[::-1]
    if is_tabulated(header, axis):
        values = tabulated_at(header, axis, pixels)[axis - 1]
        if fault := rounding_fault(values):
            raise Unreadable(fault)
        return values * unit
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
    """Return the instant from which a time axis counts. astropy writes MJDREF = 0 for none."""
    kind = _kind(header, axis)
    scale = kind if kind in SCALES else header.time_scale
    named = "" if scale == "UTC" else f" in {scale}"
    with suppress(ValueError):
        for key, zero in (("MJDREF", 0.0), ("JDREF", MJD_ZERO_AS_JD)):
            if days := header.number(f"{key}I"):
                return mjd_stamp(days - zero, header.number(f"{key}F") or 0, scale), key + named
            if days := header.number(key):
                return mjd_stamp(days - zero, 0, scale), key + named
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
    """Return the times for an axis's values, counted from a reference or the header's start."""
    notice = ""
    if reference is None and (reference := header.middle_by_start()):
        stamp, key = reference
        first = float(seconds.min())
        of_day = (stamp.clock - stamp.clock.astype("M8[D]")) / SECOND
        if abs(first) > DAY or (first > 60 and abs(first - of_day) < 60):
            seconds = seconds - first  # the axis counts from midnight, or from some epoch
        elif first and seconds[0]:
            notice = (
                f"The time axis has no DATEREF, and was counted from {key}. That puts the first "
                f"frame {first:+g} s from it; if this is wrong, give start_time."
            )
    if reference is None:
        return Timing(as_duration(seconds), f"{origin}, without a date")
    stamp, key = reference
    if abs(stamp.later) > DAY:  # Julian dates in seconds are too large for whole nanoseconds.
        seconds = np.round(seconds + stamp.later, 4)
        stamp = stamp._replace(later=0)
    times, leap = to_utc([stamp], seconds)
    return Timing(times, f"{origin}, from {key}", (notice, leap))


def of_frames(headers: Sequence[Header], layouts: Sequence[Layout]) -> Timing:
    """Return the times by each frame's own header, or none if any header lacks one.

    A keyword that stands still is passed over: frames that were derotated, or cut from a cube,
    share the reference's time in some keywords and keep their own in others.
    """
    on_axis = list(map(_on_axis, headers, layouts))
    stuck = {key for key in TIME_KEYS if _stands_still([h.time_text(key) for h in headers])}
    moving = [None] * len(headers) if _stands_still(on_axis) else on_axis
    for without, places in (stuck, moving), ((), on_axis):
        found: list = [h.middle(without, place) for h, place in zip(headers, places, strict=True)]
        if all(found):
            stamps, origins = zip(*found, strict=True)
            times, leap = to_utc(stamps)
            origin = "; ".join(dict.fromkeys(origins))
            if passed := [key for key in TIME_KEYS if key in without]:
                origin += f" ({', '.join(passed)} did not change)"
            return Timing(times, origin, (leap,))
    return Timing()


def _stands_still(values: Sequence[object]) -> bool:
    """Return whether at most half of the values that are given differ."""
    given = list(filter(None, values))
    return len(given) > 1 and 2 * len(set(given)) <= len(given)


def _on_axis(header: Header, layout: Layout) -> Dated | None:
    """Return a single frame's place on a time axis that has a reference."""
    for axis in time_axes(header, len(layout.fixed) + 2)[:1]:
        with suppress(Unreadable):
            seconds = _along(header, axis, layout)
            if seconds is not None and (reference := _reference(header, axis, seconds)):
                return reference[0].after(float(seconds[0])), f"{_AXIS}, from {reference[1]}"
    return None
