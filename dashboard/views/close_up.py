"""The focused event, large, with what is needed to judge it."""

from functools import partial
from typing import Any

import numpy as np
import param

from brightcore.columns import flag_names, leading_column
from brightcore.results.result import Result

from ..formatting import cell, shown_unit
from ..state.result import State
from ..ui import controls as ui
from .clip_view import ClipView
from .order_menu import order_controls

AHEAD = 3  # events that the browser holds ready
_FACTS = (
    *("reliability", "significance", "duration_frames", "area_px", "max_brightness"),
    *("speed_px_frame", "n_frag", "x_px", "y_px", "flags"),
)


class CloseUp(ClipView):
    """The focused event as a loop, beside its light curve and its place in the frame.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `speed`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> close_up = bc.dashboard.CloseUp(state)
    >>> state.walk(1)
    >>> state.focus
    1
    """

    blind = param.Boolean(
        doc="Hide the reliability and the significance, which could sway a verdict"
    )

    single = True

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(state, **params)
        self.start(ui.stack(self.controls, self.body, min_height=520))

    def draw(self, changed: set[str]) -> None:
        state = self.state
        onward = state.events.index[state.onward(state.focus_row)]
        ahead = [*onward[:AHEAD], *onward[-1:]]
        ahead = [each for each in dict.fromkeys(ahead) if each in state.result.events.index]
        if state.focus in state.result.events.index:
            self.present([{"id": int(state.focus or 0)}], ahead, facts=self._facts())
        else:
            words = "Press N for the first event." if ahead else "No events are selected."
            self.present([], ahead, facts=[], words=words)

    def _facts(self) -> list[tuple[str, str]]:
        state, facts = self.state, []
        for name in (
            leading_column(fact, state.events) for fact in _FACTS[2 if self.blind else 0 :]
        ):
            if name in state.events:
                value, column = state.events.at[state.focus, name], state.column(name)
                if words := flag_names(value) if name == "flags" else cell(value):
                    facts.append((column.label, f"{words} {shown_unit(column)}".strip()))
        return facts

    def show_controls(self) -> None:
        state = self.state
        self.controls.show(
            [
                *walking(state),
                ui.text(f"Event {state.focus}" if self.shown["shown"] else "", "heading fixed"),
                ui.text(rank(state), "muted fixed", name="place"),
                ui.gap(),
                *order_controls(state),
                *self.playback(),
            ]
        )


def walking(state: State) -> list[ui.Item]:
    """The buttons for the previous and the next selected event."""
    idle = not state.selected.any()
    return [
        ui.button(icon, "", partial(state.walk, step), icon=icon, title=title, disabled=idle)
        for icon, step, title in (
            ("left", -1, "Previous event (P)"),
            ("right", 1, "Next event (N)"),
        )
    ]


def rank(state: State) -> str:
    """The focused event's place in the selection."""
    if (row := state.focus_row) is None:
        return ""
    rows = state.selected_rows()
    return (
        f"{np.argmax(rows == row) + 1:,} of {len(rows):,}"
        if state.selected[row]
        else "not selected"
    )
