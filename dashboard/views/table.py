"""The selected events as a table, sorted and paged on the server."""

import json
from typing import Any

import numpy as np
import param

from brightcore.columns import EVENTS, flag_names, leading_column

from ..filters import Ids
from ..formatting import cell
from ..state.catalogue import CatalogueState, Order
from ..ui import controls as ui
from ..ui.session import acting
from ..ui.table_body import TableBody
from ..ui.view import View
from .common import page_buttons, turn_page

PAGE_SIZE = 25  # rows
# Columns of a review that are hidden until all columns are asked for.
VOTES = ("my_verdict", "n_verdicts", "n_real", "n_artefact", "n_unsure", "notes")
# What the table shows after the time, until all columns are asked for.
MAIN_COLUMNS = (
    *("x_px", "y_px", "duration_frames", "area_px", "max_brightness", "total_brightness"),
    *("speed_px_frame", "n_frag", "reliability", "flags"),
)


class Table(View[CatalogueState]):
    """The events that pass the other views' filters. Tick rows to filter; click one to focus it.

    Parameters
    ----------
    state : CatalogueState or State
        Views that share a state are linked.
    **params
        First values of its parameters, such as `sort_by` and `all_columns`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"area_px": [4.0, 9.0, 25.0], "n_frag": [1, 1, 3]}, [1, 2, 3])
    >>> state = bc.dashboard.CatalogueState(events)
    >>> bc.dashboard.Table(state, sort_by="area_px", descending=True).shown["ids"]
    [3, 2, 1]
    """

    sort_by = param.String(None, doc="The column to sort by, or None for the ids")
    descending = param.Boolean()
    page = param.Integer(0)
    all_columns = param.Boolean(doc="Show every column")

    noun = "event"  # what a row is
    kept = ("page", "all_columns")
    kept_as = "table"
    watches = ("events", "selected", "focus", "order")

    def __init__(self, state: CatalogueState, **params: Any) -> None:
        super().__init__(state, **params)
        self.body = TableBody(sizing_mode="stretch_both", margin=0)
        self.body.on_msg(lambda event: self.use(*event.data))
        self.controls = ui.Controls("pages")
        self._other_filters: Any = None
        self._share_order()
        self.param.watch(self._share_order, ["sort_by", "descending"])
        self.start(ui.stack(self.body, self.controls, min_height=380))

    def _share_order(self, *changes: Any) -> None:
        """Make the table's sorting the order of the state, which the other views follow."""
        if changes or self.sort_by or self.descending:
            self.state.order = Order(self.sort_by, self.descending)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        with param.discard_events(self):
            self.sort_by, self.descending, _ = state.order
        # Its own ticks do not filter it, or no second row could be ticked.
        others = [test for test in state.filters if not isinstance(test, Ids)]
        page = self.page if others == self._other_filters and "order" not in changed else 0
        self._other_filters = others
        order = state.rows_in_order()
        listed = order[state.passing(others)[order]]
        rows = turn_page(self, listed, PAGE_SIZE, page, "focus" in changed)[:PAGE_SIZE]
        self.shown = self._describe(rows)
        self.body.spec = json.dumps(self.shown)
        self.controls.show(
            [
                ui.toggle(self, "all_columns", "All columns"),
                *self.more_controls(),
                ui.gap(),
                *page_buttons(self, PAGE_SIZE, len(listed), self.noun),
            ]
        )

    def _columns(self) -> list[str]:
        """Return the columns to show. Those that were added to the catalogue come first."""
        events = self.state.events
        if self.all_columns:
            return list(events)
        main = ["time" if "time" in events else "t_frame"]
        main += [leading_column(name, events) for name in MAIN_COLUMNS]
        added = (name for name in events if name not in EVENTS and name not in VOTES)
        return [*added, *(name for name in main if name in events)]

    def _describe(self, rows: np.ndarray) -> dict[str, Any]:
        """Return the headings and the cells of these rows, as `ui/static/table.js` takes them."""
        state = self.state
        shown = state.events.iloc[rows]
        order = "descending" if self.descending else "ascending"
        heads = [{"name": "", "label": "Event", "unit": "", "meaning": "Click an id to inspect it"}]
        cells = []
        for name in self._columns():
            column = state.column(name)
            unit = column.shown_unit
            heads.append(
                {"name": name, "label": column.label, "unit": unit, "meaning": column.meaning}
            )
            values = shown[name].tolist()
            cells.append(
                [
                    flag_names(v) if name == "flags" and isinstance(v, int) else cell(v)
                    for v in values
                ]
            )
        for head in heads:
            is_sorted = head["name"] == (self.sort_by or "") and state.order.seed is None
            head["sort"] = order if is_sorted else "none"
        return {
            "heads": heads,
            "ids": shown.index.tolist(),
            "cells": cells,
            "ticked": shown.index.isin(self._ticked()).tolist(),
            "focus": state.focus and int(state.focus),
        }

    def _ticked(self) -> tuple[int, ...]:
        chosen = self.state.find_filter(Ids(()))
        return chosen.ids if chosen else ()

    def use(self, gesture: str, value: Any) -> None:
        """Act on a gesture: sort (a column), focus or inspect (an id), tick or untick (ids)."""
        state = self.state
        with acting():
            if gesture == "sort":
                ascending = Order(value or None)
                state.order = ascending._replace(descending=state.order == ascending)
            elif gesture == "focus":
                state.focus = value
            elif gesture == "inspect":
                state.inspect(value)
            else:
                ticked = set(self._ticked())
                ticked = ticked | set(value) if gesture == "tick" else ticked - set(value)
                change = state.add_filter if ticked else state.remove_filter
                change(Ids(tuple(ticked)))
