"""Read dates as headers and people write them (with pandas), and convert them to UTC (astropy)."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.quiet import offline, quietly
from .._utils.units import as_duration

SECOND = np.timedelta64(1_000_000_000, "ns")
DAY = 86_400  # s
MJD_ZERO_AS_JD = 2_400_000.5
# This is astropy's name for each of FITS's time scales. UT1 is within a second of UTC.
SCALES = {name: name.lower() for name in ("UTC", "TAI", "TT", "TDB", "TCG", "TCB")}
SCALES |= dict.fromkeys(("Z", "UT", "UT1", "GMT"), "utc")
SCALES |= {"IAT": "tai", "GPS": "tai", "TDT": "tt", "ET": "tt"}
_GPS_BEHIND_TAI = 19  # s, by definition

# pandas would guess at 04/03/2020, and complete a part of a date, so it is given only these forms.
DATE = r"""(?P<date>
      \d{4} [-./] (?:\d\d?|[a-z]{3,9}) [-./] \d\d?                    # 2020-05-30
    | \d{8} (?=[T_ ]\d\d:?\d\d)                                       # 20200530_145400
    | \d\d? [- ] (?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\.? [- ] (?:\d\d){1,2}
    | [a-z]{3,9}\.? [- ] \d\d? ,?[- ] \d{4}                           # May 30, 2020
)"""
CLOCK = r"""
    (?P<clock> (?: (?:\d\d?:\d\d:\d\d | \d{6}) (?:[.,]\d*)? | \d\d?:\d\d ) (?:[ _]?[AP]M)? )
    (?:[ _]{0,3} (?P<scale> Z|UTC?|GMT|TAI|TT|GPS))?
    (?:[ ] (?=[-+][01]\d:?[034][05] (?![\d.])))?
    (?P<offset> [-+]\d\d (?::?\d\d)? )?
"""
_DATE_AND_TIME = re.compile(rf"(?ix) {DATE} (?:[T_ ,;\t]{{1,9}} {CLOCK} | Z)?")


class Stamp(NamedTuple):
    """An instant, `later` seconds after a clock on an astropy time scale showed `clock`."""

    clock: np.datetime64
    scale: str = "utc"
    later: float = 0.0

    def after(self, seconds: float) -> "Stamp":
        """Return the instant that is some seconds later."""
        return self._replace(later=self.later + seconds)

    @property
    def utc(self) -> np.datetime64:
        """Return the instant in UTC."""
        return to_utc([self])[0][0]


def in_seconds(values: np.ndarray) -> np.ndarray:
    """Return durations, or numbers that are seconds already, as floats."""
    return values / SECOND if values.dtype.kind == "m" else values.astype(float)


def parse_stamp(value: Any, scale: str = "UTC") -> Stamp:
    """Read text, a datetime or an astropy Time, or raise ValueError. Its own scale comes first."""
    import pandas as pd  # The command's help loads this module, and should be quick.

    if hasattr(value, "utc"):
        value = iso_utc(value)
    if isinstance(value, bytes):
        value = value.decode()
    found = _DATE_AND_TIME.fullmatch(str(value).strip().upper())
    if found is None:
        raise ValueError(f"{value!r} is not a date and time")
    text = found.expand(r"\g<date> \g<clock>\g<offset>").replace("_", " ")
    text = re.sub(r"(?<=[A-Z][- ])(?=[5-9]\d )", "19", text)  # SolarSoft's years from 1950
    # pandas knows no leap seconds, so 23:59:60 is read as one second after 23:59:59.
    text, leap = re.subn(r"(?<=:\d\d:)60", "59", text)
    scale = found["scale"] or scale
    clock = pd.Timestamp(text).as_unit("ns").to_datetime64()
    return Stamp(clock, SCALES[scale], leap + _GPS_BEHIND_TAI * (scale == "GPS"))


def parse_time(value: Any) -> np.datetime64:
    """Read one time as `parse_stamp` does, and return it in UTC."""
    return parse_stamp(value).utc


def iso_utc(time: Any) -> Any:
    """Return an astropy Time as text, without its default rounding to milliseconds."""
    with offline():
        utc = time.utc.copy()
        utc.precision = 9
        return utc.isot


def mjd_stamp(days: float, fraction: float = 0.0, scale: str = "UTC") -> Stamp:
    """Read an MJD, or raise ValueError. It is rounded to 10 microseconds, as a float holds it."""
    from astropy.time import Time

    if not abs(days + fraction) < 10**6:
        raise ValueError(f"MJD {days} is out of range")
    with offline():
        return parse_stamp(Time(days, fraction, "mjd", SCALES[scale], precision=5).isot, scale)


def to_utc(stamps: Sequence[Stamp], seconds: Any = 0.0) -> tuple[np.ndarray, str]:
    """Return the times, each `seconds` later, and a notice if a leap second lies among them."""
    clocks, scales, later = map(np.array, zip(*stamps, strict=True))
    shift = as_duration(later + seconds)
    times = clocks + shift
    known = ~np.isnat(times)
    # Leap seconds end June or December, so within one half of a year UTC is plain arithmetic.
    halves = np.append(clocks, times[known]).astype("M8[M]").astype(int) // 6
    if not known.any() or (set(scales) == {"utc"} and np.ptp(halves) == 0):
        return times, ""

    from astropy.time import Time

    with offline():
        for scale in set(scales):
            rows = scales == scale
            clocks[rows] = Time(clocks[rows], scale=str(scale)).tai.datetime64
        atomic = (clocks + shift)[known]
        texts = iso_utc(Time(atomic, scale="tai"))
    leaping = np.char.count(texts, ":60.")
    times[known] = np.char.replace(texts, ":60.", ":59.")
    behind = atomic - times[known] - leaping * SECOND
    if leaping.any():  # Such a time has no place among dates that know no leap seconds.
        times[known] = atomic - behind[atomic.argmin()]
        return times, (
            "A frame was taken within a leap second. The times count on through it, so durations "
            "are right, and later times are 1 s ahead of UTC."
        )
    if np.ptp(behind) > SECOND / 2:
        return times, (
            "A leap second falls within the series. The times are UTC, so a duration across it is "
            "1 s too short."
        )
    return times, ""


def rounding_fault(values: np.ndarray) -> str:
    """Return a phrase for a message if float32 has rounded times by over 5 % of their mean step.

    The values are the stored numbers, in any unit. They may have been widened to float64 since.
    """
    narrow = values.astype(np.float32)
    steps = np.diff(values)
    coarse = 10 * np.spacing(abs(narrow).max()) * len(steps) > np.ptp(values) > 0
    if coarse and np.ptp(steps) and (narrow == values).all():
        return "the times are stored as float32, whose precision is too low for their steps"
    return ""


def stored_rounding_fault(times: Any) -> str:
    """Return `rounding_fault` for the numbers from which xarray decoded some times."""
    if times.encoding.get("dtype", times.dtype) != np.float32:
        return ""
    from xarray.conventions import encode_cf_variable  # It is slow to import.

    with quietly():
        return rounding_fault(encode_cf_variable(times).values)
