"""Times as headers and people write them, and their conversion to UTC by astropy."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np

from .._utils.quiet import offline
from .._utils.units import as_duration

SECOND = np.timedelta64(1_000_000_000, "ns")
MJD_ZERO_AS_JD = 2_400_000.5
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATES = (
    rf"(?P<year>\d{{4}})[-./](?P<month>\d\d?|{_NAMED})[-./](?P<day>\d\d?)",
    rf"(?P<day>\d\d?)[- ](?P<month>{_NAMED})[- ](?P<year>\d{{4}}|\d\d)",  # SolarSoft's
    rf"(?P<month>{_NAMED}) (?P<day>\d\d?),? (?P<year>\d{{4}})",
)
CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?(?: ?(?P<half>[AP]M))?"
_ZONE = (
    r"\s{0,3}(?:_?(?P<scale>Z|UTC?|GMT|TAI|TT|GPS)(?![a-z]))?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?(?![\d.]))?"
)
_COMPACT = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[T_ ]"
_COMPACT += r"(?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d(?:\.\d*)?)"
DATE_FORMS = [
    re.compile(form + _ZONE, re.IGNORECASE)
    for form in (*(rf"{day}(?:[T_ ,;\t]{{1,9}}{CLOCK})?" for day in _DATES), _COMPACT)
]
# astropy's scale for each of FITS's, and the seconds by which that is ahead. UT1 is near UTC.
SCALES = {name: (name.lower(), 0.0) for name in ("UTC", "TAI", "TT", "TDB", "TCG", "TCB")}
SCALES |= dict.fromkeys(("Z", "UT", "UT1", "GMT"), SCALES["UTC"])
SCALES |= {"IAT": SCALES["TAI"], "TDT": SCALES["TT"], "ET": SCALES["TT"], "GPS": ("tai", 19.0)}


class Stamp(NamedTuple):
    """An instant, `later` seconds after a clock read `minute` and `second`."""

    minute: np.datetime64
    second: float  # 60 or more within a leap second
    scale: str = "utc"
    later: float = 0.0

    def after(self, seconds: float) -> "Stamp":
        return self._replace(later=self.later + seconds)

    @property
    def utc(self) -> np.datetime64:
        return to_utc([self])[0][0]


def in_seconds(values: np.ndarray) -> np.ndarray:
    """Durations, or numbers that are seconds already, as floats."""
    return values / SECOND if values.dtype.kind == "m" else values.astype(float)


def parse_stamp(value: Any, scale: str = "UTC") -> Stamp:
    """From text, a datetime or an astropy Time. Its own scale beats `scale`. Raises ValueError."""
    if hasattr(value, "utc"):
        value = iso_utc(value)
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC)
    if isinstance(value, bytes):
        value = value.decode()
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    found = next(filter(None, (form.fullmatch(text) for form in DATE_FORMS)), None)
    if found is None:
        raise ValueError(f"{text!r} is not a date and time")
    part = {name: text.upper() for name, text in found.groupdict("").items()}
    year, month = int(part["year"]), part["month"].lower()
    if len(part["year"]) == 2:
        year += 1900 if year > 50 else 2000
    hour, minute, second = clock_reading(found)
    if not 1700 < year < 2200 or second >= 61:
        raise ValueError(f"{text!r} is out of range")
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    start = np.datetime64(datetime(year, number, int(part["day"]), hour, minute), "m")
    if part["sign"]:
        start -= int(f"{part['sign']}1") * (60 * int(part["hours"]) + int(part["minutes"] or 0))
    return Stamp(start, second, *SCALES[part["scale"] or scale])


def clock_reading(found: re.Match[str]) -> tuple[int, int, float]:
    """The hour, minute and second in a match of CLOCK."""
    hour = int(found["hour"] or 0)
    if half := found.groupdict().get("half"):
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    return hour, int(found["minute"] or 0), float((found["second"] or "0").replace(",", "."))


def parse_time(value: Any) -> np.datetime64:
    """As `parse_stamp`, in UTC."""
    return parse_stamp(value).utc


def iso_utc(time: Any) -> Any:
    """An astropy Time as text, without the rounding to milliseconds that it does by default."""
    with offline():
        utc = time.utc.copy()
        utc.precision = 9
        return utc.isot


def mjd_stamp(days: float, fraction: float = 0.0, scale: str = "UTC") -> Stamp:
    """Raises ValueError. A float holds a date to about a microsecond, so it is rounded."""
    from astropy.time import Time

    if not abs(days + fraction) < 10**6:
        raise ValueError(f"MJD {days} is out of range")
    with offline():
        time = Time(days, fraction, format="mjd", scale=SCALES[scale][0], precision=5)
        return parse_stamp(time.isot, scale)


def to_utc(stamps: Sequence[Stamp], seconds: Any = 0.0) -> tuple[np.ndarray, str]:
    """The times, each `seconds` later, and a notice if a leap second lies among them."""
    minutes, second, scales, later = (np.array(column) for column in zip(*stamps, strict=True))
    read = minutes.astype("M8[ns]") + as_duration(second)
    shift = as_duration(later + seconds)
    times = read + shift
    known = ~np.isnat(times)
    # Leap seconds end June or December, so within one half of a year UTC is plain arithmetic.
    halves = np.concatenate([minutes, times[known]]).astype("M8[M]").astype(int) // 6
    if not known.any() or ((scales == "utc").all() and np.ptp(halves) == 0):
        return times, ""

    from astropy.time import Time

    with offline():
        for scale in set(scales.tolist()):
            rows = np.flatnonzero(scales == scale)
            texts = [f"{minutes[row]}:{second[row]:012.9f}" for row in rows]
            read[rows] = Time(texts, format="isot", scale=scale).tai.datetime64
        atomic = (read + shift)[known]
        texts = iso_utc(Time(atomic, scale="tai"))
    leaping = np.array([text[17:19] == "60" for text in texts])
    times[known] = np.array([text.replace(":60.", ":59.") for text in texts], "M8[ns]")
    behind = atomic - times[known] - leaping * SECOND
    if leaping.any():  # such a time has no place among dates that know no leap seconds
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
