"""The selected events as a page of looping cut-outs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import param

from brightcore.results.result import Result
from brightcore.reviews.fields import UNREVIEWED

from ..colors import VERDICT_COLORS
from ..formatting import cell
from ..state.result import State
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from .clip_view import ClipView
from .common import Row, page_buttons, turn_page
from .order_menu import order_controls
from .review_bar import verdict_buttons

SIZES = {f"{n} a page": n for n in (12, 24, 48, 96)}


class Gallery(ClipView):
    """The selected events as looping cut-outs with their light curves, in the table's order.

    Each is on a colour scale of its own, with its background removed unless `background` is set.
    Click one to focus it, and double-click to inspect it.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    reviewing : Reviewing, optional
        An explorer's `reviewing`. Events can then be ticked, and given one verdict together.
    **params
        First values of its parameters, such as `page_size` and `speed`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> gallery = bc.dashboard.Gallery(state)
    >>> state.selection = [1, 3]
    >>> gallery.ids
    [1, 3]
    """

    background = param.Boolean(False)
    page = param.Integer(0)
    page_size: param.Selector[int] = param.Selector(default=24, objects=SIZES, doc="Events a page")
    ticked: param.List[list[int]] = param.List(doc="The ids that are ticked, all on this page")
    own_verdicts = param.Boolean(True, doc="Show verdict buttons, which a review bar has too")

    kept = ("page", "page_size", "speed", "background")
    kept_as = "gallery"

    def __init__(
        self, state: State | Result, *, reviewing: Reviewing | None = None, **params: Any
    ) -> None:
        super().__init__(state, **params)
        self.reviewing = reviewing
        self.on_open: Callable[[int], Any] = self.state.inspect
        self.ids: list[int] = []  # those on this page
        self._filters: Any = None
        if reviewing:
            reviewing.param.watch(self._changed, "changed")
        self.start(ui.stack(self.controls, self.body, min_height=520))

    def draw(self, changed: set[str]) -> None:
        state = self.state
        size = self.page_size
        rows = state.selected_rows()
        # A catalogue may list events that were not detected, and those have no cut-out.
        self._rows = rows[state.events.index[rows].isin(state.result.events.index)]
        is_new_list = changed & {"result", "order"} or self._filters not in (None, state.filters)
        self._filters = state.filters
        page = 0 if is_new_list and self.ids else self.page
        follow_focus = "focus" in changed or ("page_size" in changed and "page" not in changed)
        onward = state.events.index[turn_page(self, self._rows, size, page, follow_focus)]
        self.ids = onward[:size].tolist()
        # A verdict must not reach an event that is out of sight.
        still_ticked = [i for i in self.ticked if i in self.ids and "result" not in changed]
        if still_ticked != self.ticked:
            self.ticked = still_ticked
        self.present(
            [self._tile(each) for each in self.ids],
            onward[size : 2 * size],
            ticks=self.reviewing is not None,
            words="" if self.ids else "No events are selected.",
        )

    def _tile(self, event_id: int) -> dict[str, Any]:
        """Describe one event's tile: its value in the column of the order, and its verdict."""
        events = self.state.events
        name = self.state.order.column
        verdict = next(
            (events.at[event_id, n] for n in ("my_verdict", "verdict") if n in events), ""
        )
        value = ""
        about = f"Event {event_id}"
        if name and name in events:
            column = self.state.column(name)
            value = cell(events.at[event_id, name])
            about += f". {column.label}: {value} {column.shown_unit}"
        return {
            "id": event_id,
            "value": value,
            "about": about,
            "verdict": "" if verdict == UNREVIEWED else verdict,
            "color": VERDICT_COLORS.get(verdict, ""),
            "ticked": event_id in self.ticked,
        }

    def show_controls(self) -> None:
        self.controls.show(
            [
                *order_controls(self.state),
                *self._verdict_controls(),
                ui.gap(),
                *page_buttons(self, self.page_size, len(self._rows)),
                ui.choice(self, "page_size", look="fixed"),
                *self.playback_controls(),
            ]
        )

    def _verdict_controls(self) -> Row:
        if not self.reviewing or not self.ids:
            return []
        all_ticked = len(self.ticked) == len(self.ids)
        tick = partial(self.use, "untick" if all_ticked else "tick", self.ids, self.state.run_id)
        label = "Untick all" if all_ticked else "Tick all"
        button = ui.button("tick-page", label, tick, look="solid")
        return [button, *self.ticked_controls()] if self.own_verdicts else [button]

    def ticked_controls(self) -> Row:
        """Return the buttons that give the ticked events a verdict, if any are ticked."""
        if not (self.reviewing and self.ticked):
            return []
        heading = ui.text(f"{len(self.ticked)} ticked", "heading fixed subject", name="ticked")
        # The browser sends `about` back. So a late click never judges any other events.
        about = str(self.ticked)
        buttons = verdict_buttons(self.judge, None, disabled=self.reviewing.locked, about=about)
        return [heading, *buttons]

    def judge(self, verdict: str, seen: str | None = None) -> None:
        """Give the ticked events a verdict, as one step. They stay ticked if it is not saved.

        `seen` is the list of them as the browser showed it.
        """
        ids = list(self.ticked)
        run = self.state.run_id
        if self.reviewing and ids and seen in (None, str(ids)):
            self.reviewing.judge_together(ids, verdict, lambda _: self.use("untick", ids, run))

    def use(self, gesture: str, value: Any, run: str = "") -> None:
        """Act on a gesture: focus or open (an id), tick or untick (ids, and their run's id)."""
        if gesture in ("focus", "open"):
            if value in self.ids:
                self.state.focus = value
                if gesture == "open":
                    self.on_open(value)
        elif run == self.state.run_id:
            rest = [each for each in self.ticked if each not in value]
            self.ticked = rest + list(value) if gesture == "tick" else rest
