"""Small jobs on names and on what people type."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any

from ..errors import SettingsError
from .limits import shown


def as_text(name: str) -> str:
    """A file name that is not valid Unicode, in a form that can be stored and shown."""
    return name.encode(errors="backslashreplace").decode().replace("\0", "")


def brief_list(items: list[Any], most: int = 4) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(str(name).lower(), known, n=1)
            remedy = f"Did you mean {near[0]}?" if near else f"Choose from: {', '.join(known)}."
            raise SettingsError(f"There is no setting called {shown(name)}. {remedy}")
