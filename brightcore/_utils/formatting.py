"""Turn columns into numbers, and numbers into short text."""

import math
from typing import Any

import numpy as np
import pandas as pd


def categories(column: pd.Series) -> list[Any] | None:
    """Return the values of a categorical, text or boolean column in order, or else None."""
    if column.dtype.kind in "iufmM":
        return None
    if column.dtype.kind == "b":
        return [False, True]
    return column.astype("category").cat.categories.tolist()


def as_numbers(column: pd.Series) -> np.ndarray:
    """Return any column as floats: times in seconds, categories by position, NaN if missing."""
    if column.dtype.kind in "mM":
        return seconds(column.to_numpy(f"{column.dtype.kind}8[ns]"))
    if column.dtype.kind in "iufb":
        return column.to_numpy(float, na_value=np.nan)
    codes = column.astype("category").cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes)


def seconds(times: np.ndarray) -> np.ndarray:
    """Return dates as seconds since 1970, and durations as seconds."""
    return (times - np.zeros((), times.dtype)) / np.timedelta64(1, "s")


def number(value: float, digits: int = 3) -> str:
    """Write a number to a few significant digits, in plain notation while that is short."""
    if not math.isfinite(value):
        return "n/a"
    if value != 0 and not 1e-3 <= abs(value) < 1e7:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def with_error(value: float, error: float) -> str:
    """Write a value and its error, to two decimals or to the error's first digit if finer."""
    if not np.isfinite(error):
        return number(value)
    digits = 2
    if error > 1e-5 * abs(value):
        digits = max(2, -math.floor(np.log10(error)))
    if digits > 4 or max(abs(value), error) >= 100:
        return f"{number(value)} ± {number(error, 2)}"
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def clock(since_1970: float) -> str:
    """Write a time in seconds since 1970 as HH:MM:SS."""
    known = abs(since_1970) < 9e9  # the range of pandas' times
    return f"{pd.Timestamp(since_1970, unit='s'):%H:%M:%S}" if known else "n/a"


def cell(value: Any) -> str:
    """Write a catalogue's value as a table shows it."""
    if isinstance(value, float | np.floating):  # first, since most are, and a page has hundreds
        return "" if math.isnan(value) else number(float(value), 4)
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return f"{value:%H:%M:%S}"
    if isinstance(value, pd.Timedelta):
        return f"{number(value.total_seconds(), 4)} s"
    return str(value)


def count(n: int, noun: str = "event") -> str:
    """Return a number with its noun, such as "1 event" or "1,200 events"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
