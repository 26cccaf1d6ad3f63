"""The values of a header, whether it comes from a file or from an object."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits

# Only these keywords' comments are kept: they may name a unit or a time scale.
_COMMENTED = re.compile(r"XPOSURE|EXP|(DATE|TIME)-OBS")


class Cards:
    """The cards that have a value which can be parsed. HISTORY becomes one long line."""

    def __init__(self, cards: Any) -> None:
        self.values: dict[str, Any] = {}
        self.comments: dict[str, str] = {}
        history: list[str] = []
        for key, value, comment in _cards_in(cards):
            if key == "HISTORY":
                history += map(str, value) if np.ndim(value) else [str(value)]
            elif isinstance(value, str | int | float | np.number):
                self.values.setdefault(key, value)
                if comment:
                    self.comments[key] = str(comment)
        if history:
            self.values["HISTORY"] = " ".join(" ".join(history).replace("(cont'd)", "").split())

    def text(self, *keys: str) -> str:
        """Return the text of the first of these keywords that has a value."""
        return next(filter(None, (str(self.values.get(key, "")).strip() for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        """Return the value of the first of these keywords that is a finite number."""
        for key in keys:
            with suppress(KeyError, ValueError, OverflowError):
                if math.isfinite(value := float(self.values[key])):
                    return value
        return None

    def first_number(self, *keys: str) -> str:
        """Return the keyword that `number` would take, or ""."""
        return next((key for key in keys if self.number(key) is not None), "")


def _cards_in(cards: Any) -> list[tuple[str, Any, Any]]:
    found = []
    if isinstance(cards, fits.Header):
        for card in cards.cards:
            with suppress(fits.VerifyError, ValueError):
                key = card.keyword.upper()
                found.append((key, card.value, card.comment if _COMMENTED.match(key) else ""))
        return found
    values = {str(key).upper(): cards[key] for key in cards}
    comments = values.get("KEYCOMMENTS")  # as sunpy keeps them
    comments = comments if isinstance(comments, dict) else {}
    return [(key, value, comments.get(key)) for key, value in values.items()]
