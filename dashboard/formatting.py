"""Format counts, units and numbers as short text."""

import re

from brightcore._utils.formatting import as_numbers, categories, cell, clock, count, number, seconds

__all__ = [
    "as_numbers",
    "categories",
    "cell",
    "clock",
    "count",
    "number",
    "seconds",
]


def for_page(message: object) -> str:
    """Return an error or a notice without its advice to programs, written as "(... in Python)"."""
    return re.sub(r" \((?:[^()]|\([^()]*\))* in Python\)", "", str(message))
