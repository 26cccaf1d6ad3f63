"""Hold one viewer's selection in a catalogue. No cube is needed for that."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import param

from brightcore._utils.csv import csv_bytes
from brightcore._utils.limits import check
from brightcore.columns import Column, best_column, describe
from brightcore.errors import InputError
from brightcore.reviews.purity import shuffled_rows
from brightcore.selection import chosen_rows, with_columns

from ..colors import Coloring, color_events
from ..filters import QUICK_FILTERS, Filter, Ids, Not, QuickFilter, Reliable
from ..formatting import as_numbers
from ..ui.memory import Memory
from ..ui.view import ViewState

# The number of changes of the filters that can be undone. It bounds the history's memory.
UNDO_DEPTH = 100
Wanted = str | Callable[[pd.DataFrame], str]  # a column's name, or what picks it from the events
T = TypeVar("T")
F = TypeVar("F", bound=Filter)


class Order(NamedTuple):
    """Events are sorted by `column`, or by id if that is None.

    With a `seed`, they are shuffled as by `brightcore.random_order`.
    """

    column: str | None = None
    descending: bool = False
    seed: int | None = None


class CatalogueState(ViewState):
    """Hold the filters, the selection and the focused event, which all linked views share.

    It starts with a filter that keeps the events with a reliability of 0.5 or more.

    Parameters
    ----------
    events : pandas.DataFrame
        A table with a unique integer index of event ids. It is never altered.
    columns : dict of str to Column, optional
        Labels and units for columns that brightcore does not know.
    **params
        First values of its parameters, such as `color_by`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"area_px": [4.0, 9.0, 25.0], "n_frag": [1, 1, 3]}, [1, 2, 3])
    >>> state = bc.dashboard.CatalogueState(events)
    >>> state.add_filter(bc.dashboard.filters.Range("area_px", 9, 25))
    >>> state.selected_ids.tolist()
    [2, 3]
    """

    events: param.Parameter[pd.DataFrame] = param.Parameter(
        doc="The catalogue, with any columns added by `set_columns`."
    )
    filters: param.Parameter[tuple[Filter, ...]] = param.Parameter(
        (), doc="The active filters. Change them through the methods."
    )
    selected: param.Parameter[np.ndarray] = param.Parameter(
        doc="For each row of `events`, whether it passes every filter."
    )
    focus = param.Integer(None, doc="The id of the focused event.")
    order: param.Parameter[Order] = param.Parameter(
        Order(), doc="The `Order` of the table, the gallery, and next and previous."
    )
    inspecting = param.Event(doc="Fires when the viewer asks for a closer look at something.")
    color_by = param.String("n_frag", allow_None=True, doc="The column that colours events.")
    quick_filters: param.List[list[QuickFilter]] = param.List(
        list(QUICK_FILTERS), doc="The `QuickFilter`s on offer."
    )

    export_formats: tuple[str, ...] = ("csv",)
    kept: tuple[str, ...] = ("color_by", "order")

    def __init__(
        self, events: pd.DataFrame, *, columns: dict[str, Column] | None = None, **params: Any
    ) -> None:
        super().__init__(**params)
        self._columns = dict(columns or {})
        self._history: list[tuple[Filter, ...]] = []
        self._cache: dict[Any, Any] = {}
        # For each event that `move_on` went to, this holds the event that it came from.
        self._previous_event: dict[int, int] = {}
        self.set_events(events)
        self.memory = Memory(lambda name: name in self.events, self.tell)
        self.memory.keep("state", self)

    def accept(self, name: str, value: Any) -> Any:
        """Check a value from a link, and return it as the parameter holds it."""
        if name == "order":
            value = Order(*value)
            hash(value)  # It must serve as a key of the cache.
            check("seed", value.seed or 0, 0, whole=True)
        return value

    # The catalogue

    def set_events(self, events: pd.DataFrame, **changes: Any) -> None:
        """Show another catalogue. Filters that still apply stay; ids do not carry over."""
        if not events.index.is_unique or (len(events) and events.index.dtype.kind not in "iu"):
            raise InputError("The catalogue needs unique integer ids. Try events.reset_index().")
        self._history.clear()
        self._previous_event.clear()
        self.altered = None
        kept = [f for f in self.filters if not f.names_events and set(f.columns) <= set(events)]
        if self.events is None or not self.opening_filters(self.events):
            kept = [*self.opening_filters(events), *kept]
        self._update(tuple(kept), events, focus=None, **changes)

    def set_columns(self, values: pd.DataFrame, columns: dict[str, Column] | None = None) -> None:
        """Add or replace columns, aligned on event id, until the catalogue is replaced.

        They filter, colour, plot, sort and export like any other. Use a categorical dtype to fix
        the order of categories, and so their colours.
        """
        self._columns |= columns or {}
        old = self.events
        values = with_columns(old[[]], values)
        if altered := {n for n in values if n not in old or not values[n].equals(old[n])}:
            self.altered = altered if altered <= set(old) else None
            self._update(self.filters, old.assign(**values))

    def drop_columns(self, names: pd.Index) -> None:
        """Remove columns, and the filters on them. That cannot be undone."""
        if len(names):
            self._history.clear()
            self.altered = None
            filters = tuple(test for test in self.filters if not names.isin(test.columns).any())
            color_by = None if self.color_by in names else self.color_by
            self._update(filters, self.events.drop(columns=names), color_by=color_by)

    def column(self, name: str) -> Column:
        """Return a column's label, unit and meaning."""
        return self._columns.get(name) or self._describe(name)

    def _describe(self, name: str) -> Column:
        return describe(name)

    def step_of(self, name: str) -> float | None:
        """Return the spacing of a column's values, if they are quantised in steps other than 1."""
        return None

    def choices(self) -> dict[str, str]:
        """Return the title of every column by its name, for a menu."""
        return self._cached("choices", lambda: {n: self.column(n).title for n in self.events})

    def first_of(self, *wanted: Wanted) -> str:
        """Return the first of these column names that the catalogue has.

        If it has none, return one of them in other units, or else the catalogue's first column.
        """
        names = [name(self.events) if callable(name) else name for name in wanted]
        twins = (best_column(name, self.events) for name in names)
        return next(name for name in (*names, *twins, *self.events) if name in self.events)

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as floats, for plotting."""
        return self._cached(("numbers", name), lambda: as_numbers(self.events[name]))

    @property
    def coloring(self) -> Coloring:
        name = self.color_by
        log = name is not None and name in self.events and self.column(name).log
        return self._cached(("colors", name), lambda: color_events(self.events, name, log=log))

    def _cached(self, key: Any, compute: Callable[[], T]) -> T:
        """Compute a value once, and keep it until the catalogue changes."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    # The selection

    @property
    def selected_ids(self) -> pd.Index:
        return self.events.index[self.selected]

    @property
    def selection(self) -> pd.DataFrame:
        """Return the selected events.

        Set it to ids, rows or a boolean mask, or to None for the reliable events.
        """
        return self.events[self.selected]

    @selection.setter
    def selection(self, chosen: Any) -> None:
        if chosen is None:
            return self.set_filters(self.opening_filters(self.events))
        self.set_filters([Ids(tuple(self.events.index[chosen_rows(self.events, chosen)]))])

    def opening_filters(self, events: pd.DataFrame) -> tuple[Filter, ...]:
        """Return the filters that keep false events out of the statistics of a new page."""
        return (Reliable(),) if "reliability" in events else ()

    def set_filters(self, filters: Iterable[Filter]) -> None:
        """Replace all the filters, as one step that can be undone."""
        filters = tuple(filters)
        for name in (name for test in filters for name in test.columns):
            if name not in self.events:
                raise InputError(f"There is no column {name!r}. Choose from {list(self.events)}.")
        if filters != self.filters:
            self.passing(filters)  # a filter that cannot be applied must change nothing
            self._previous_event.clear()
            self._history = [*self._history[-UNDO_DEPTH:], self.filters]
            self._update(filters)

    def add_filter(self, new: Filter) -> None:
        """Intersect the selection with a filter, which replaces any with the same key."""
        self.set_filters([*(old for old in self.filters if old.key != new.key), new])

    def remove_filter(self, gone: Filter) -> None:
        self.set_filters(old for old in self.filters if old.key != gone.key)

    def clear(self) -> None:
        """Remove the filters. The reliability filter is removed only if it is the last one."""
        others = len(self.filters) > 1
        self.set_filters(test for test in self.filters if others and test == Reliable())

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        if self._history:
            self._update(self._history.pop())

    def find_filter(self, like: F) -> F | None:
        """Return the active filter with the same class and key as `like`, or None."""
        alike = (test for test in self.filters if isinstance(test, type(like)))
        return next((test for test in alike if test.key == like.key), None)

    def find_shape(self, like: F) -> F | None:
        """Return the filter that `find_filter` would, or the one inside it if it is inverted."""
        inverted = self.find_filter(Not(like))
        found = inverted.test if inverted else self.find_filter(like)
        return found if isinstance(found, type(like)) else None

    def passing(self, filters: Iterable[Filter], events: pd.DataFrame | None = None) -> np.ndarray:
        """Return a Boolean for each row, which is True if it passes all of these filters."""
        events = self.events if events is None else events
        passing = np.ones(len(events), dtype=bool)
        for test in filters:
            passing &= self._cached(test, partial(test.passes, events))
        return passing

    def _update(
        self, filters: tuple[Filter, ...], events: pd.DataFrame | None = None, **changes: Any
    ) -> None:
        """Change everything in one step, so that no view sees a half-changed state."""
        if events is None:
            self._cache = {
                key: value
                for key, value in self._cache.items()
                if key in filters or not isinstance(key, Filter)
            }
        else:
            self._cache = {}
            changes["events"] = events
        self.param.update(filters=filters, selected=self.passing(filters, events), **changes)

    # The order

    def rows_in_order(self) -> np.ndarray:
        """Return every row position in `events`, sorted by `order`. Missing values come last."""
        column, descending, seed = self.order

        def sort() -> np.ndarray:
            if seed is not None:
                return shuffled_rows(len(self.events), seed)
            keys = self.events.index.to_numpy(float)
            if column is not None and column in self.events:
                keys = self.numbers(column)
            return np.argsort(-keys if descending else keys, kind="stable")

        return self._cached(("order", self.order), sort)

    def selected_rows(self) -> np.ndarray:
        """Return the row positions of the selected events, sorted by `order`."""
        return self.onward(None)

    def onward(self, row: int | None) -> np.ndarray:
        """Return the selected rows in order, starting after `row` and wrapping round to it."""
        rows = self.rows_in_order()
        if row is not None:
            rows = np.roll(rows, -1 - int(np.argmax(rows == row)))
        return rows[self.selected[rows]]

    @param.depends("order", watch=True)
    def _forget_previous_events(self) -> None:
        self._previous_event.clear()

    # The focus

    @property
    def focus_row(self) -> int | None:
        """Return the focused event's row position in `events`, or None."""
        return self.events.index.get_loc(self.focus) if self.focus in self.events.index else None

    def inspect(self, event_id: int) -> None:
        """Focus an event and show its details, even if it is in focus already."""
        if self.focus == event_id:
            # Make the update a change. `param.trigger` would not do: while it runs, unchanged
            # values call their watchers too, and those that set a parameter would never end.
            with param.discard_events(self):
                self.focus = None
        self.param.update(focus=int(event_id), inspecting=True)

    def walk(self, step: int = 1) -> None:
        """Focus the next (1) or previous (-1) selected event by `order`, wrapping at the ends.

        After `move_on`, the previous is the event that was left, selected or not.
        """
        if step < 0 and self.focus in self._previous_event:
            self.focus = self._previous_event.pop(self.focus)
            return
        rows = self.onward(self.focus_row)
        if (rows := rows[rows != self.focus_row]).size:
            self.focus = int(self.events.index[rows[0 if step > 0 else -1]])

    def move_on(self, row: int) -> None:
        """Focus the event in a row, and remember the present one so that `walk(-1)` returns."""
        event_id = int(self.events.index[row])
        if self.focus is not None and self.focus != event_id:
            self._previous_event[event_id] = self.focus
        self.focus = event_id

    # Exporting the selection

    def density(self) -> tuple[float, str] | None:
        """Return the selection's event density and its unit, or None if it is not known."""
        return None

    def export(self, fmt: str = "csv") -> bytes:
        """Return the selected events as the bytes of a file."""
        return self.exporter(fmt)()

    def exporter(self, fmt: str, *, selected: bool = True) -> Callable[[], bytes]:
        """Return a function that gives the bytes of a file, and may be called on any thread.

        The file holds the events that are selected now, or all events if not `selected`.
        """
        return partial(csv_bytes, (self.selection if selected else self.events).reset_index())
