"""Format counts, units and numbers as short text."""

import re

from brightcore._utils.formatting import as_numbers, categories, cell, clock, number, seconds
from brightcore.columns import Column

__all__ = ["as_numbers", "categories", "cell", "clock", "number", "seconds"]  # for the views


def for_page(message: object) -> str:
    """Return an error or a notice without its advice to programs, written as "(... in Python)"."""
    return re.sub(r" \((?:[^()]|\([^()]*\))* in Python\)", "", str(message))


def count(n: int, noun: str = "event") -> str:
    """Return a number with its noun, such as "1 event" or "1,200 events"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def shown_unit(column: Column) -> str:
    """Return a column's unit as it is written in an axis title."""
    return column.title.removeprefix(column.label).strip(" ()")
