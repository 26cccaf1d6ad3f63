"""CSV that no spreadsheet will run."""

import csv
from typing import Any

import numpy as np
import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def as_cell(text: Any) -> Any:
    """Text that a spreadsheet shows and does not run. `from_cell` undoes it."""
    risky = isinstance(text, str) and text.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and as_cell(text[1:]) == text else text


def iso_times(column: pd.Series) -> np.ndarray:
    """Times as ISO text to the millisecond, and empty where there is none."""
    return np.where(column.isna(), "", np.datetime_as_string(column.to_numpy("M8[ns]"), "ms"))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """A table as CSV, with ISO times, and text that no spreadsheet will run.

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
