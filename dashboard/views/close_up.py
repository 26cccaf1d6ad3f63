"""The focused event as one large loop, with the facts that help to judge it."""

from typing import Any

import param

from brightcore.columns import flag_names, leading_column
from brightcore.results.result import Result

from ..formatting import cell
from ..state.result import State
from ..ui import controls as ui
from .clip_view import ClipView
from .common import focus_controls
from .order_menu import order_controls

EVENTS_AHEAD = 3  # following events that the browser fetches early, so that Next shows one at once
_HIDDEN_IF_BLIND = ("reliability", "significance")
_FACTS = (
    *("duration_frames", "area_px", "max_brightness"),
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

    kept = ("speed", "background")
    kept_as = "close-up"
    single = True

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(state, **params)
        self.start(ui.stack(self.controls, self.body, min_height=520))

    def draw(self, changed: set[str]) -> None:
        state = self.state
        onward = state.events.index[state.onward(state.focus_row)]
        ahead = [*onward[:EVENTS_AHEAD], *onward[-1:]]  # the last is the previous event
        ahead = [each for each in dict.fromkeys(ahead) if each in state.result.events.index]
        if state.focus in state.result.events.index:
            self.present([{"id": int(state.focus or 0)}], ahead, facts=self._facts())
        else:
            words = "Press N for the first event." if ahead else "No events are selected."
            self.present([], ahead, facts=[], words=words)

    def _facts(self) -> list[tuple[str, str]]:
        """Return a label and a value for each of the focused event's main measurements."""
        state = self.state
        facts = []
        for fact in _FACTS if self.blind else _HIDDEN_IF_BLIND + _FACTS:
            name = leading_column(fact, state.events)
            if name in state.events:
                value = state.events.at[state.focus, name]
                column = state.column(name)
                if words := flag_names(value) if name == "flags" else cell(value):
                    facts.append((column.label, f"{words} {column.shown_unit}".strip()))
        return facts

    def show_controls(self) -> None:
        state = self.state
        heading = ui.text(f"Event {state.focus}" if self.shown["shown"] else "", "heading fixed")
        self.controls.show(
            [*focus_controls(state, heading), *order_controls(state), *self.playback_controls()]
        )
