"""Counts, units and numbers as short text."""

from brightcore._utils.formatting import as_numbers, categories, cell, clock, number, seconds
from brightcore.columns import Column

__all__ = ["as_numbers", "categories", "cell", "clock", "count", "number", "seconds", "shown_unit"]


def count(n: int, noun: str = "event") -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def shown_unit(column: Column) -> str:
    """A column's unit, as its title gives it."""
    return column.title.removeprefix(column.label).strip(" ()")
