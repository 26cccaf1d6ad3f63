"""Times as headers and people write them."""

import os
import re
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.files import read_text
from .._utils.limits import MAX_FRAMES, MAX_SECONDS, check
from .._utils.units import as_duration
from ..errors import SettingsError

SECOND = np.timedelta64(1_000_000_000, "ns")
_DATE_AND_TIME = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)"
    r"(?:[T_ ]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))?)?"
    r"\s*(?:_?(?:Z|UTC?)|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def in_seconds(values: np.ndarray) -> np.ndarray:
    """Durations, or numbers that are seconds already, as floats."""
    return values / SECOND if values.dtype.kind == "m" else values.astype(float)


def parse_time(value: Any) -> np.datetime64:
    """A UTC time from year-first text, a datetime or an astropy Time. Raises ValueError."""
    if hasattr(value, "utc"):
        value = value.utc.isot
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC)
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    found = _DATE_AND_TIME.fullmatch(text)
    if found is None:
        raise ValueError(f"{text!r} is not a year-first date and time")
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    second = float((found[6] or "0").replace(",", "."))
    if not 1700 < year < 2200 or second >= 61:  # 60 is a leap second
        raise ValueError(f"{text!r} is out of range")
    zone = int(f"{found[7] or '+'}1") * (int(found[8] or 0) * 3600 + int(found[9] or 0) * 60)
    start = np.datetime64(datetime(year, month, day, hour, minute), "ns")
    return start + as_duration(second - zone)


def time_list(value: Any) -> tuple[str, ...] | tuple[float, ...]:
    """Each frame's time as ISO text or as seconds, from a sequence or a text file."""
    if isinstance(value, str | os.PathLike):
        return _from_file(Path(value).expanduser())
    check("The count of times", len(value), 0, MAX_FRAMES)
    values = np.asarray(value.utc.isot if hasattr(value, "utc") else value)
    if values.ndim != 1 or not values.size:
        raise ValueError
    if values.dtype.kind == "m":
        values = values / SECOND
    if values.dtype.kind not in "iuf":
        return tuple(str(parse_time(time)) for time in values)
    check("Each of the times, in seconds,", np.abs(values).max(), 0, MAX_SECONDS)
    return tuple(float(seconds) for seconds in values)


def _from_file(path: Path) -> Any:
    times: list[Any] = []
    content = read_text(path).rstrip()
    check(f"The count of lines in {path}", content.count("\n") + 1, 0, MAX_FRAMES)
    for number, line in enumerate(content.splitlines()):
        text = line.partition("#")[0].strip().strip("\"'")
        if not text:
            continue
        try:
            time = float(text) if re.fullmatch(r"[-+]?[\d.]++(e[-+]?\d+)?", text, re.I) else text
            times.append(time if isinstance(time, float) else str(parse_time(time)))
            if type(times[-1]) is not type(times[0]):
                raise ValueError
        except ValueError:
            raise SettingsError(
                f"Line {number + 1} of {path} reads {text[:40]!r}. Write one time a line, all as "
                "ISO UTC (2021-10-01T06:09:25.5) or all as seconds (12.5)."
            ) from None
    if not times:
        raise SettingsError(f"{path} holds no times. Write one a line.")
    return time_list(times) if isinstance(times[0], float) else tuple(times)
