"""Format counts, units and numbers as short text."""

import re

from brightcore._utils.formatting import as_numbers, categories, cell, clock, number, seconds

__all__ = ["as_numbers", "categories", "cell", "clock", "number", "seconds"]  # for the views


def for_page(message: object) -> str:
    """Return an error or a notice without its advice to programs, written as "(... in Python)"."""
    return re.sub(r" \((?:[^()]|\([^()]*\))* in Python\)", "", str(message))


def count(n: int, noun: str = "event") -> str:
    """Return a number with its noun, such as "1 event" or "1,200 events"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
