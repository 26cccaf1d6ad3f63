"""Small controls and steps that several views share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import param

from brightcore._utils.text import parse_number

from ..filters import Filter
from ..formatting import count, for_page, number
from ..state.catalogue import CatalogueState
from ..state.result import State
from ..ui import controls as ui
from ..ui.calculation import Calculation

Row = list[ui.Item | None]  # of controls


def icon_button(name: str, icon: str, action: Any, title: str, **options: Any) -> ui.Item:
    """Return a button that has an icon and a tooltip, but no label."""
    return ui.button(name, "", action, icon=icon, title=title, **options)


def number_field(
    name: str, value: float | None, action: Callable[[Any], Any], what: str, **options: Any
) -> ui.Item:
    """Return a field that calls `action` with a number, or None. A refusal names it `what`."""
    text = "" if value is None else f"{value:g}"
    return ui.field(name, text, lambda typed: action(parse_number(typed, what)), **options)


def tool_button(state: State, tool: str, label: str, title: str) -> ui.Item:
    """Return a button that picks one of the player's drawing tools."""
    is_on = state.tool == tool
    pick = partial(setattr, state, "tool", tool)
    look = "" if is_on else "solid"
    return ui.button(f"draw-{tool}", label, pick, icon=tool, look=look, on=is_on, title=title)


def filter_button(
    state: CatalogueState, test: Filter, name: str, label: str, **options: Any
) -> ui.Item:
    """Return a button that switches a filter on or off."""
    is_on = test in state.filters
    switch = state.remove_filter if is_on else state.add_filter
    return ui.button(name, label, partial(switch, test), on=is_on, **options)


def status(calculation: Calculation, name: str, job: str) -> Row:
    """Return a text `name` that says why a calculation has no value, and its `job`'s controls."""
    look = "remark wrap" if calculation.problem else "muted"
    return [
        ui.text(calculation.problem or "Measuring…", look, name=name),
        *calculation.controls(job),
    ]


def notices_menu(name: str, notices: Sequence[str]) -> ui.Item | None:
    """Return a menu that lists some notices, or None if there are none."""
    texts = [ui.text(for_page(notice), "wrap") for notice in notices]
    return ui.menu(name, "Notices", texts, icon="info", look="warn") if texts else None


def turn_page(view: Any, rows: np.ndarray, size: int, page: int, follow_focus: bool) -> np.ndarray:
    """Set a view's `page` without drawing it again, and return the rows from that page onward.

    With `follow_focus`, the page that holds the focused event is taken, if there is one.
    """
    if follow_focus and (found := np.flatnonzero(rows == view.state.focus_row)).size:
        page = int(found[0]) // size
    with param.discard_events(view):
        view.page = max(min(page, (len(rows) - 1) // size), 0)
    return rows[view.page * size :]


def page_buttons(view: Any, size: int, total: int, noun: str = "event") -> Row:
    """Return a text that says which rows are shown, and buttons that change the view's `page`."""
    page = view.page
    first_row = page * size
    last_page = max(total - 1, 0) // size
    where = f"{first_row + 1:,} to {min(first_row + size, total):,} of {count(total, noun)}"
    buttons = [
        icon_button(icon, icon, partial(setattr, view, "page", target), title, disabled=page == end)
        for icon, target, title, end in (
            ("back", 0, "First page", 0),
            ("left", page - 1, "Previous page", 0),
            ("right", page + 1, "Next page", last_page),
            ("forward", last_page, "Last page", last_page),
        )
    ]
    return [ui.text(where if total else f"No {noun}s", "muted", name="where"), *buttons]


def focus_controls(state: CatalogueState, heading: ui.Item) -> Row:
    """Return the previous and next buttons, a heading, and the focused event's rank."""
    row = state.focus_row
    if row is None:
        rank = ""
    elif state.selected[row]:
        rows = state.selected_rows()
        rank = f"{np.argmax(rows == row) + 1:,} of {len(rows):,}"
    else:
        rank = "not selected"
    is_empty = not state.selected.any()
    return [
        icon_button(
            "left", "left", partial(state.walk, -1), "Previous event (P)", disabled=is_empty
        ),
        icon_button("right", "right", partial(state.walk, 1), "Next event (N)", disabled=is_empty),
        heading,
        ui.text(rank, "muted fixed", name="place"),
        ui.gap(),
    ]


def step_speed(view: Any, steps: int) -> None:
    """Move a view's `speed` along its list of choices, and stop at either end."""
    speeds = list(view.param.speed.get_range().values())
    view.speed = speeds[min(max(speeds.index(view.speed) + steps, 0), len(speeds) - 1)]


def unplotted_note(n_events: int, after_text: bool) -> ui.Item | None:
    """Return a note that counts the selected events that a plot cannot show, if there are any."""
    separator = "\xa0· " if after_text else ""
    tooltip = f"{n_events:,} selected events have no value, or none that fits a log axis"
    return ui.text(f"{separator}{n_events:,} n/a", "muted", title=tooltip) if n_events else None


def tick_label(value: float) -> str:
    """Write a tick's value in full, unless it is very small or very large."""
    return f"{value:,.10g}" if 1e-3 <= abs(value) < 1e7 else number(value)
