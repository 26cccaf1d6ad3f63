"""Convert astropy quantities to plain numbers, and read the units of time that files name."""

import sys
from typing import Any

import numpy as np

from ..errors import SettingsError
from .limits import MAX_SECONDS

AU = 149_597_870_700.0  # m, by the IAU's definition
COUNTS = ("DN", "adu", "ct")  # astropy's names for a detector's counts

_SECONDS_IN = {
    name: seconds
    for names, seconds in {
        "ns": 1e-9,
        "us microsecond microseconds": 1e-6,
        "ms msec millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
        "a yr": 365.25 * 86400.0,
    }.items()
    for name in names.split()
}


def seconds_in(unit: object) -> float | None:
    """Return the seconds in a named unit of time, or None if the name is not known."""
    return _SECONDS_IN.get(str(unit).strip().lower())


def as_duration(seconds: Any) -> Any:
    """Convert seconds to timedelta64[ns]. A value that is too large for it becomes NaT."""
    seconds = np.asarray(seconds, float)
    held = np.where(np.abs(seconds) <= MAX_SECONDS, seconds, np.nan)
    return np.round(held * 1e9).astype("timedelta64[ns]")


def in_unit(name: str, value: Any, unit: str | tuple[str, ...] | None) -> Any:
    """Return `value` with each Quantity or TimeDelta in it as a plain number or array in `unit`.

    Anything else is returned as it is. Of several units, the first that fits is taken. Without a
    unit, only a dimensionless quantity will do.
    """
    if "astropy.units" not in sys.modules:  # then it is no quantity, and the import is slow
        return value
    if isinstance(value, list | tuple) and any(map(has_unit, value)):
        return [_converted(name, each, unit) if has_unit(each) else each for each in value]
    return _converted(name, value, unit) if has_unit(value) else value


def has_unit(value: Any) -> bool:
    """Return whether a value is a Quantity, a TimeDelta or a table's column with a unit."""
    time = sys.modules.get("astropy.time")
    if time is not None and isinstance(value, time.TimeDelta):
        return True
    return getattr(value, "unit", None) is not None and hasattr(value, "to")  # or a table's column


def _converted(name: str, value: Any, unit: str | tuple[str, ...] | None) -> Any:
    """Return a quantity's numbers in the first unit that fits, or raise a SettingsError."""
    units = unit if isinstance(unit, tuple) else (unit or "",)
    for each in units:
        try:
            plain = value.to(each).value
        except (TypeError, ValueError):
            continue
        return plain if np.ndim(plain) else float(plain)
    given = str(getattr(value, "unit", "units of time")) or "no unit"
    wanted = f"Give it in {units[0]}, or a unit that converts to that." if units[0] else ""
    raise SettingsError(f"{name} cannot be in {given}. {wanted or 'Give it without a unit.'}")
