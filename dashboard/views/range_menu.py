"""A menu in which the ends of a range are typed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from brightcore.errors import SettingsError

from ..filters import Not, Range
from ..state.catalogue import CatalogueState
from ..ui import controls as ui

_ENDS = {"low": ("from", -np.inf), "high": ("to", np.inf)}


class RangeMenu:
    """Shows and changes one column's range, however it was made. `redraw` shows it again."""

    def __init__(self, state: CatalogueState, redraw: Callable[[], None]) -> None:
        self.state, self._redraw = state, redraw
        self._column = "total_brightness"

    def item(self) -> ui.Item | None:
        state = self.state
        kinds = state.events.dtypes
        titles = {n: title for n, title in state.choices().items() if kinds[n].kind in "iufM"}
        if not titles:
            return None
        column = self._column if self._column in titles else next(iter(titles))
        now = self._range(column)
        row = [
            ui.select("range-column", column, titles, self._choose, look="boxed", title="Column")
        ]
        for end, (word, _) in _ENDS.items():
            shown, change = self._text(column, getattr(now, end)), partial(self._type, column, end)
            more = {"placeholder": "any", "size": 22 if self._is_time(column) else 9}
            field = ui.field(f"range-{end}", shown, change, title=word.capitalize(), **more)
            row += [ui.text(word, "muted fixed"), field]
        return ui.menu(
            "range", "Range", [ui.group(row, "range")], look="drop", title="Type a range"
        )

    def _choose(self, column: str) -> None:
        self._column = column
        self._redraw()

    def _is_time(self, column: str) -> bool:
        return self.state.events[column].dtype.kind == "M"

    def _range(self, column: str) -> Range:
        inverted = self.state.find_filter(Not(Range(column)))
        found = inverted.test if inverted else self.state.find_filter(Range(column))
        return found if isinstance(found, Range) else Range(column)

    def _text(self, column: str, value: float) -> str:
        if not np.isfinite(value):
            return ""
        if self._is_time(column) and abs(value) < 9e9:  # the range of pandas' times
            return f"{pd.Timestamp(value, unit='s').round('ms'):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        return f"{value:.10g}"

    def _value(self, column: str, typed: str) -> float:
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

    def _type(self, column: str, end: str, typed: str) -> None:
        value = self._value(column, typed.strip()) if typed.strip() else _ENDS[end][1]
        new = replace(self._range(column), **{end: value})  # type: ignore[arg-type]
        if new.low > new.high:
            raise SettingsError("The range would end before it begins. Change its other end first.")
        if new == Range(column):
            self.state.remove_filter(new)
        else:
            self.state.add_filter(Not(new) if self.state.find_filter(Not(new)) else new)
