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
        self._column = leading_column("total_brightness", state.events)

    def item(self) -> ui.Item | None:
        """Return the menu, or None if the catalogue has no column of numbers or times."""
        state = self.state
        dtypes = state.events.dtypes
        titles = {n: title for n, title in state.choices().items() if dtypes[n].kind in "iufM"}
        if not titles:
            return None
        column = self._column if self._column in titles else next(iter(titles))
        current = self._range(column)
        row = [
            ui.select("range-column", column, titles, self._choose, look="boxed", title="Column")
        ]
        for end, (word, _) in _ENDS.items():
            field = ui.field(
                f"range-{end}",
                self._format(column, getattr(current, end)),
                partial(self._set_end, column, end),
                title=word.capitalize(),
                placeholder="any",
                size=22 if self._is_time(column) else 9,
            )
            row += [ui.text(word, "muted fixed"), field]
        return ui.menu(
            "range", "By range", [ui.group(row, "range")], look="drop", title="Type a range"
        )

    def _choose(self, column: str) -> None:
        self._column = column
        self._redraw()

    def _is_time(self, column: str) -> bool:
        return self.state.events[column].dtype.kind == "M"

    def _range(self, column: str) -> Range:
        """Return the column's range filter, even if it is inverted, or else an unlimited range."""
        return self.state.find_shape(Range(column)) or Range(column)

    def _format(self, column: str, value: float) -> str:
        """Write one end of a range. Times are given in seconds since 1970."""
        if not np.isfinite(value):
            return ""
        if self._is_time(column) and abs(value) < 9e9:  # pandas holds times up to 9.2e9 s
            return f"{pd.Timestamp(value, unit='s').round('ms'):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        return f"{value:.10g}"

    def _parse(self, column: str, typed: str) -> float:
        """Read a typed number, or a typed time as seconds since 1970."""
        try:
            if not self._is_time(column):
                value = float(typed)
            elif "-" in typed or ":" not in typed:
                value = pd.to_datetime(typed, format="ISO8601").timestamp()
            else:  # a time of day, on the day of the first event
                value = pd.Timestamp(f"{self.state.events[column].min():%F} {typed}").timestamp()
        except (ValueError, OverflowError):
            value = np.nan
        if not abs(value) < 1e100:
            example = "a time, such as 07:45:30" if self._is_time(column) else "a number"
            raise SettingsError(f"{typed!r} cannot end this range. Type {example}, or nothing.")
        return value

    def _set_end(self, column: str, end: str, typed: str) -> None:
        """Change one end of a column's range. An inverted filter stays inverted.

        If it passes the other end, that one is opened, so that the two can be typed in any order.
        """
        value = self._parse(column, typed.strip()) if typed.strip() else _ENDS[end][1]
        new = replace(self._range(column), **{end: value})  # type: ignore[arg-type]
        if new.low > new.high:
            new = replace(Range(column), **{end: value})  # type: ignore[arg-type]
        if new == Range(column):
            self.state.remove_filter(new)
        else:
            self.state.add_filter(Not(new) if self.state.find_filter(Not(new)) else new)
