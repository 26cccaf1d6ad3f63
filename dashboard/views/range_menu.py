"""A menu in which the viewer types the limits of a range filter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from brightcore.columns import leading_column
from brightcore.errors import SettingsError

from ..filters import Not, Range
from ..state.catalogue import CatalogueState
from ..ui import controls as ui

# For each end of a range: the word before its field, and its value when the field is empty.
_ENDS = {"low": ("from", -np.inf), "high": ("to", np.inf)}


class RangeMenu:
    """Shows and changes one column's range filter, whether it was typed or dragged.

    `redraw` is called when the menu has to be drawn again.
    """

    def __init__(self, state: CatalogueState, redraw: Callable[[], None]) -> None:
        self.state = state
        self._redraw = redraw
        self._chosen = leading_column("total_brightness", state.events)

    def item(self) -> ui.Item | None:
        """Return the menu, or None if the catalogue has no column of numbers or times."""
        state = self.state
        dtypes = state.events.dtypes.to_dict()
        titles = {n: title for n, title in state.choices().items() if dtypes[n].kind in "iufM"}
        if not titles:
            return None
        self._column = self._chosen if self._chosen in titles else next(iter(titles))
        self._is_time = dtypes[self._column].kind == "M"
        self._range = state.find_shape(Range(self._column)) or Range(self._column)
        row = [
            ui.select(
                "range-column", self._column, titles, self._choose, look="boxed", title="Column"
            )
        ]
        for end, (word, _) in _ENDS.items():
            field = ui.field(
                f"range-{end}",
                self._format(getattr(self._range, end)),
                partial(self._set_end, end),
                title=word.capitalize(),
                placeholder="any",
                size=22 if self._is_time else 9,
            )
            row += [ui.text(word, "muted fixed"), field]
        return ui.menu(
            "range", "By range", [ui.group(row, "range")], look="drop", title="Type a range"
        )

    def _choose(self, column: str) -> None:
        self._chosen = column
        self._redraw()

    def _format(self, value: float) -> str:
        """Write one end of a range. Times are given in seconds since 1970."""
        if not np.isfinite(value):
            return ""
        if self._is_time and abs(value) < 9e9:  # pandas holds times up to 9.2e9 s
            return f"{pd.Timestamp(value, unit='s').round('ms'):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        return f"{value:.10g}"

    def _parse(self, typed: str) -> float:
        """Read a typed number, or a typed time as seconds since 1970."""
        try:
            if not self._is_time:
                value = float(typed)
            elif "-" in typed or ":" not in typed:
                value = pd.to_datetime(typed, format="ISO8601").timestamp()
            else:  # a time of day, on the day of the first event
                value = pd.Timestamp(
                    f"{self.state.events[self._column].min():%F} {typed}"
                ).timestamp()
        except (ValueError, OverflowError):
            value = np.nan
        if not abs(value) < 1e100:
            example = "a time, such as 07:45:30" if self._is_time else "a number"
            raise SettingsError(f"{typed!r} cannot end this range. Type {example}, or nothing.")
        return value

    def _set_end(self, end: str, typed: str) -> None:
        """Change one end of a column's range. An inverted filter stays inverted.

        If it passes the other end, that one is opened, so that the two can be typed in any order.
        """
        value = self._parse(typed.strip()) if typed.strip() else _ENDS[end][1]
        unlimited = Range(self._column)
        new = replace(self._range, **{end: value})  # type: ignore[arg-type]
        if new.low > new.high:
            new = replace(unlimited, **{end: value})  # type: ignore[arg-type]
        if new == unlimited:
            self.state.remove_filter(new)
        else:
            self.state.add_filter(Not(new) if self.state.find_filter(Not(new)) else new)
