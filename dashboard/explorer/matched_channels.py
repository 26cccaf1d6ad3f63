"""Add matched channels to the explorer: "Seen in" filters, a second image and a tab of pairs."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import param

from brightcore.analysis.channels import Matches
from brightcore.analysis.channels.matches import MATCHED, NOT_SEEN, PAIRS
from brightcore.analysis.second_channel import SecondChannel
from brightcore.columns import Column
from brightcore.errors import BrightcoreError, InputError

from ..filters import QuickFilter, Range, Values
from ..formatting import number
from ..state.frame_store import cube_problem
from ..state.result import State
from ..ui import controls as ui
from ..ui.view import View
from ..views.common import Row, notices_menu
from ..views.histogram import Histogram
from .layout import Explorer

MENU = "Seen in"
_PAIR_COLUMNS = ("separation_arcsec", "lag_s", "max_ratio", "total_ratio")


class Matched(param.Parameterized):
    """Keep a state's match columns and filters in step with the displayed result."""

    own = param.String(doc="The channel on show; empty for a run that was not matched.")
    other = param.String(doc="The channel to compare with")
    beside = param.Boolean(True, doc="Play the other channel with this one, at the same UT")

    def __init__(self, state: State, matches: Matches) -> None:
        super().__init__()
        self.state = state
        self.matches = matches
        self.suffix = _suffixes(list(matches.run_ids))
        # The channel whose cube is shown. Unlike `own`, it stays set after tuning.
        self.cube_of: str | None = matches.name_of(state.result)
        self._played: SecondChannel | None = None
        self._follow_result()
        state.param.watch(lambda _: self._follow_result(), "result")
        state.param.watch(self._follow_second, "second")

    @property
    def others(self) -> list[str]:
        return [name for name in self.matches.run_ids if name != self.cube_of]

    def accept(self, name: str, value: Any) -> Any:
        if name == "other" and value not in self.others:
            raise ValueError(name)
        return value

    def _follow_result(self) -> None:
        state = self.state
        try:
            own = self.cube_of = self.matches.name_of(state.result)
        except InputError:
            own = ""
            if state.result is state.opened:
                self.cube_of = None
            elif self.own:
                state.message = (
                    "The matches belong to the run before tuning, so they are hidden. Save this "
                    "result and match it afresh, or go back to the first settings."
                )
        offered = [quick for quick in state.quick_filters if quick.menu != MENU]
        state.quick_filters = offered + (self._add_columns(own) if own else [])
        self.param.update(
            own=own, other=self.other if self.other in self.others else self.others[0]
        )
        self.param.trigger("beside")

    def _add_columns(self, own: str) -> list[QuickFilter]:
        """Add the columns about each other channel to the state, and return their filters."""
        seen = self.matches.seen_in(own)
        values = {}
        columns = {}
        filters = []
        for other in self.others:
            name = f"seen_in_{self.suffix[other]}"
            pairs = self.matches.counterparts(own, other)
            values[name] = seen[other]
            columns[name] = Column(f"Seen in {other}", "", "Not covered: it was not looking there.")
            for measure in _PAIR_COLUMNS:
                key = f"{measure}_{self.suffix[other]}"
                column = PAIRS[measure]
                meaning = f"{column.meaning} Here a is {own}, and b is {other}."
                values[key] = pairs[measure]
                columns[key] = replace(column, label=f"{column.label}, {other}", meaning=meaning)
            filters.append(QuickFilter(f"Seen in {other}", Values(name, (MATCHED,)), MENU))
            filters.append(QuickFilter(f"Not seen in {other}", Values(name, (NOT_SEEN,)), MENU))
        if (total := len(self.matches.run_ids)) > 2:
            values["n_channels"] = 1 + (seen == MATCHED).sum(axis=1)
            columns["n_channels"] = Column("Channels", "", "How many saw it, this one included.")
            filters.append(QuickFilter("Seen in any other", Range("n_channels", 2), MENU))
            filters.append(QuickFilter("Seen in all", Range("n_channels", total), MENU))
        self.state.set_columns(pd.DataFrame(values), columns)
        return filters

    def play(self) -> None:
        """Make the other channel the state's second observation."""
        ours = self.state.second is self._played
        self._played = self.second_channel()
        if ours or self._played:
            self.state.second = self._played

    def _follow_second(self, *_: Any) -> None:
        """Stop playing the other channel if the viewer has removed or replaced it."""
        if self.state.second is not self._played:
            self.beside = False

    def second_channel(self) -> SecondChannel | None:
        """Return the other channel, with its spatial offset corrected, or None.

        The time lag is not corrected, since that is what the viewer wants to see.
        """
        if not self.beside or self.cube_of is None:
            return None
        try:
            result = self.matches.result(self.other)
            problem = cube_problem(result)
        except BrightcoreError as error:
            problem = str(error)
        if problem:
            self.state.message = f"Channel {self.other} cannot be played. {problem}"
            return None
        dx, dy, _ = self.matches.offset(self.cube_of, self.other)
        order = list(self.matches.run_ids)
        first = order.index(self.other) < order.index(self.cube_of)
        return SecondChannel(result, (dx, dy), offset_is_own=first)

    def controls(self, _: View) -> Row:
        if self.cube_of is None:
            return []
        options = {None: "Alone"} | {name: f"With {name}" for name in self.others}

        def pick(name: str | None) -> None:
            self.param.update(beside=name is not None, other=name or self.other)

        chosen = self.other if self.beside else None
        return [ui.select("beside", chosen, options, pick, title=self.param.beside.doc)]


def _suffixes(names: list[str]) -> dict[str, str]:
    """Return a suffix for each channel's columns that is valid in every table format."""
    plain = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:30] for name in names]
    usable = len(set(plain) - {""}) == len(names)
    return {name: plain[i] if usable else str(i + 1) for i, name in enumerate(names)}


class Pairs(View[State]):
    """Show the offset, the number of matches, and the selection's separations, lags and ratios."""

    watches = ("events", "selected", "focus")

    def __init__(self, matched: Matched) -> None:
        super().__init__(matched.state)
        self.matched = matched
        self.histograms = [Histogram(self.state, self._column(name)) for name in _PAIR_COLUMNS[:3]]
        self._plots = ui.stack(*self.histograms, look="tiles")
        self.controls = ui.Controls("inspector")
        matched.param.watch(lambda *_: self.refresh("other"), ["own", "other"])
        self.start(ui.stack(self.controls, self._plots, look="scrolls"))

    def _column(self, measure: str) -> str:
        return f"{measure}_{self.matched.suffix[self.matched.other]}"

    def draw(self, changed: set[str]) -> None:
        matched = self.matched
        self._plots.visible = bool(matched.own) and self._column("lag_s") in self.state.events
        if not self._plots.visible:
            return self.controls.show([ui.text("This run was not matched.", "muted")])
        if "other" in changed:
            for histogram, name in zip(self.histograms, _PAIR_COLUMNS, strict=False):
                histogram.param.update(column=self._column(name), log=PAIRS[name].log)
        rows = dict(matched.matches.rows_for(matched.own, matched.other))
        self.controls.show(
            [
                ui.text(f"{matched.own} with", "heading fixed"),
                ui.choice(
                    matched, "other", {name: name for name in matched.others}, look="strong fixed"
                ),
                ui.text(rows.get("Matches", "They do not overlap."), name="matches"),
                ui.gap(),
                notices_menu("match-notices", matched.matches.notices),
            ],
            [ui.text(f"Offset: {rows.get('Offset', 'none')}", "muted", name="offset")],
            [ui.text(self._describe_counterpart(), "muted", name="counterpart")],
        )

    def _describe_counterpart(self) -> str:
        matched = self.matched
        event = self.state.focus
        if event is None:
            return "Focus an event to see its counterpart."
        pairs = matched.matches.counterparts(matched.own, matched.other)
        if event not in pairs.index:
            looked = self.state.events[self._column("seen_in")].get(event) == NOT_SEEN
            return f"Event {event} was not {'seen in' if looked else 'covered by'} {matched.other}."
        pair = pairs.loc[event]
        return (
            f"Event {event} is event {pair.counterpart:.0f} of {matched.other}: "
            f"{pair.separation_arcsec:.2f} arcsec away, lag {pair.lag_s:+.1f} s, "
            f"peak ratio {number(pair.max_ratio)}."
        )


def add_channels(explorer: Explorer, matches: Matches) -> Matched:
    """Give an explorer "Seen in" filters, a second channel to play, and a Channels tab.

    Parameters
    ----------
    explorer : Explorer
        It must show one of the results that were matched.
    matches : Matches
        From `brightcore.match` or `brightcore.open_matches`.

    Examples
    --------
    >>> import brightcore as bc
    >>> data = bc.simulate(shape=(24, 48, 48), n_events=9).cube.values
    >>> place = {"center": (0, 0), "pixel_scale": 0.33}
    >>> cube = bc.open_cube(data, start_time="2020-01-01T12:00", cadence=12, **place)
    >>> a, b = bc.detect(cube), bc.detect(cube, t_high=12)
    >>> explorer = bc.dashboard.Explorer(a)
    >>> bc.dashboard.add_channels(explorer, bc.match(a, b, names=["a", "b"])).other
    'b'
    >>> "seen_in_b" in explorer.selection
    True
    """
    matched = Matched(explorer.state, matches)
    player = explorer.player

    def play(*_: Any) -> None:
        matched.play()
        player.refresh("extra_controls")

    player.extra_controls = [*player.extra_controls, matched.controls]
    matched.param.watch(play, ["other", "beside"])
    play()
    explorer.state.memory.keep("channels", matched, "other", "beside")
    explorer.tabs.add("Channels", partial(Pairs, matched))
    return matched
