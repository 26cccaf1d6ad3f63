"""Write CSV in which a spreadsheet takes no text for a formula (CSV injection)."""

import csv
from typing import Any

import numpy as np
import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def as_cell(text: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(text, str) and text.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text


def from_cell(text: str) -> str:
    """Remove the apostrophe that `as_cell` added, if it did."""
    return text[1:] if text.startswith("'") and as_cell(text[1:]) == text else text


def iso_times(column: pd.Series) -> np.ndarray:
    """Return times as ISO text to the millisecond, with empty text for a missing one."""
    return np.where(column.isna(), "", np.datetime_as_string(column.to_numpy("M8[ns]"), "ms"))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Return a table as CSV, with ISO times, and with text that no spreadsheet will run.

    The index is left out: `frame.reset_index()` keeps it.
    """
    shown = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind == "M":
            shown[name] = iso_times(column)
        elif column.dtype.kind not in "fiubm":
            shown[name] = pd.Series(map(as_cell, column), frame.index, object)
    shown = shown.rename(columns=as_cell)
    text = shown.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # which some Pythons leave unquoted, so that it ends the row
        text = shown.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.encode(errors="backslashreplace")
