"""Handle names, and the text that people type."""

import difflib
import re
from collections.abc import Collection, Iterable
from typing import Any

from ..errors import SettingsError
from .limits import shown


def as_text(name: str) -> str:
    """Return a file name in a form that can be stored and shown, even if it is not Unicode."""
    return name.encode(errors="backslashreplace").decode().replace("\0", "")


def brief_list(items: Collection[Any], most: int = 4) -> str:
    """Write the first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, list(items)[:most])) + more


def refuse_unknown(names: Iterable[str], known: Collection[str], what: str = "setting") -> None:
    """Raise for the first name that is not known, and suggest the nearest that is."""
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(str(name).lower(), known, n=1)
            remedy = f"Did you mean {near[0]}?" if near else f"Choose from: {', '.join(known)}."
            raise SettingsError(f"There is no {what} called {shown(name)}. {remedy}")


def parse_numbers(
    text: str, name: str = "The value", remedy: str = "Give numbers with commas between them."
) -> tuple[float, ...]:
    """Return the numbers in text such as "1, 2.5". Anything else raises a SettingsError."""
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise SettingsError(f"{name} is {shown(text)}. {remedy}") from None


def parse_number(text: str, name: str) -> float | None:
    """Return the one number in some text, or None if it is blank."""
    remedy = "Give one number, with a point for any decimals."
    values = parse_numbers(text, name, remedy) if text.strip() else (None,)
    if values[1:]:
        raise SettingsError(remedy)
    return values[0]


def natural_key(name: object) -> str:
    """Return a key that sorts names as people count: frame_2 before frame_10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(name))
