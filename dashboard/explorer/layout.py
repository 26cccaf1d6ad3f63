"""Lay out every view of one result, all sharing one state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from panel.viewable import Viewable, Viewer

from brightcore._utils.files import PathLike
from brightcore.columns import HISTOGRAMS, SCATTERS, leading_column
from brightcore.errors import InputError, SettingsError
from brightcore.results.result import Result

from ..state.companions import keep_second_in_step, open_companions
from ..state.file_watch import FileWatch
from ..state.links import DROPPED, apply_link, linked_view, query_of, restore
from ..state.rerun import Rerun
from ..state.result import State, as_state
from ..state.reviewing import BLIND_COOKIE, Reviewing
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.page import Browser, Shortcut
from ..ui.session import Session, served
from ..ui.tabs import Tabs
from ..ui.workbench import Job, Workbench
from ..ui.worker import Worker
from ..views.file_browser import FileBrowser
from ..views.filter_bar import FilterBar
from ..views.header import Header
from ..views.heating import Frequency, Stacks, Waits
from ..views.histogram import Histogram
from ..views.inspector import Inspector
from ..views.missed_marks import marks_found, outline_marks
from ..views.part import part_controls
from ..views.player.shortcuts import shortcuts
from ..views.player.transport import Player
from ..views.plot_row import PlotRow
from ..views.review_bar import ReviewBar
from ..views.review_panel import ReviewPanel
from ..views.samples import SamplePanel
from ..views.scatter import Scatter
from ..views.table import Table
from ..views.timeline import Timeline
from ..views.tuning import Tuning
from .export_menu import ExportMenu
from .judge_job import Judging
from .on_screen import OnScreen
from .region_job import curve_card, diagram_card
from .slopes import Measuring, Slopes

JOBS = {
    "explore": Job("Explore", "Select and inspect", ("player", "histograms", "scatters", "tabs")),
    "judge": Job("Judge", "Look at events, and give verdicts", ("judging",)),
    "region": Job("Region", "Study a place or a path", ("player", "curve", "diagram")),
    "heating": Job(
        "Heating", "Frequencies, stacks and recurrence", ("player", "frequency", "stack", "waits")
    ),
}


class Explorer(Viewer):
    """Show the player, statistics, table, inspector and tuning of a result, all linked.

    Parameters
    ----------
    result : Result or State
        A result, or a state to share with other views.
    library : Library, optional
        The folder from which the viewer may open files, and in which tuned results are saved.
    reviewer : str, optional
        The name under which to review. It can also be typed in.
    reviews : path, optional
        The SQLite file of reviews or its folder, if not beside the result.
    job : {"explore", "judge", "region", "heating"}
        The layout in which it opens.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> explorer = bc.dashboard.Explorer(result)  # a notebook shows it
    >>> explorer.selection = result.events.nlargest(2, "total_brightness")
    >>> len(explorer.selection)
    2
    """

    def __init__(
        self,
        result: Result | State,
        *,
        library: Library | None = None,
        reviewer: str | None = None,
        reviews: PathLike | None = None,
        job: str = "explore",
    ) -> None:
        super().__init__()
        state = self.state = as_state(result)
        self.reviewing = Reviewing(state, reviewer=reviewer, path=reviews, library=library)
        self.browser = Browser()
        self.rerun = Rerun(state, library)
        self.player = Player(state)
        self.timeline = Timeline(state)
        self.filter_bar = FilterBar(state, extra_controls=[partial(part_controls, self.rerun)])
        self.review_bar = ReviewBar(self.reviewing)
        self.bench = Workbench(JOBS)
        self.judging = Judging(self.review_bar, lambda: self.job == "judge")
        keys = [*shortcuts(state, self.player), *self.review_bar.shortcuts(self.browser)]
        self.browser.bind(*self.bench.shortcuts(), *self.judging.take_keys(keys))
        self.header = Header(
            state,
            browser=self.browser,
            leading=self.bench.switch,
            rerun=self.rerun,
            extra_controls=[self.review_bar.switch],
        )
        self.reviewing.param.watch(lambda _: self.header.refresh(), "active")

        self.tabs = Tabs(look="card")
        self._user_tabs: dict[str, ui.Stack] = {}  # those of `add_view`, by label
        self._plot_cards: dict[str, Any] = {}  # those of `add_plot`, by label
        self.tabs.add("Table", partial(Table, state))
        self.tabs.add("Inspector", partial(Inspector, state))
        self.tabs.add("Review", partial(ReviewPanel, self.reviewing))
        self.tabs.add("Tuning", self._tuning)
        self.measuring = Measuring(state, self.header.refresh, self._show_slopes)
        self.histogram_row = PlotRow(state, "histogram", self._histogram, len(HISTOGRAMS), "card")
        self.scatter_row = PlotRow(state, "scatter", self._scatter, len(SCATTERS), "card")
        self.histograms = self.histogram_row.plots
        self.scatters = self.scatter_row.plots
        self.header.extra_controls = [*self.header.extra_controls, self.measuring.controls]
        self.on_screen = OnScreen(self.player, self.histograms, self.scatters, self.tabs)
        self.export_menu = ExportMenu(
            self.filter_bar, self.reviewing, self.on_screen, self.judging.page
        )
        self.tabs.add("Slopes", partial(Slopes, state, self.measuring))
        self.tabs.add("Sample", partial(SamplePanel, state, library))
        if library is not None:
            self.tabs.add("Open", partial(FileBrowser, library, self._open))
        self.layout = self._lay_out(job)
        outline_marks(self.reviewing)

        state.param.watch(self._show_inspector, "inspecting")
        linked = ["result", "file", "filters", "focus", "frame", "playing", "second", "sampled"]
        state.param.watch(self._update_address, linked)
        state.memory.param.watch(self._update_address, "text")
        keep_second_in_step(state)
        state.param.watch(self._warn_of_lost_cube, "result")
        state.param.watch(self._announce_subject, ["result", "focus", "waiting"])
        self.reviewing.param.watch(self._remember_blind, "blind")
        self.file_watch = FileWatch(state, self.reviewing.library)
        state.memory.keep("layout", self.bench, "job")
        state.memory.keep("tabs", self.tabs, "active")
        state.memory.keep("judging", self.judging.tabs, "active")
        state.memory.keep("review", self.reviewing, "active")
        self.browser.subject = state.subject
        self._update_address()
        self._warn_of_lost_cube()
        if state is not result:
            self.follow({})

    @property
    def selection(self) -> pd.DataFrame:
        """Return the selected events.

        Set it to ids, rows or a boolean mask, or to None for the reliable events.
        """
        return self.state.selection

    @selection.setter
    def selection(self, chosen: Any) -> None:
        self.state.selection = chosen

    @property
    def job(self) -> str:
        """Return the layout on show: "explore", "judge", "region" or "heating". It can be set."""
        return self.bench.job

    @job.setter
    def job(self, name: str) -> None:
        self.bench.choose(name)

    def add_shortcuts(self, *shortcuts: Shortcut) -> None:
        """Bind more keys, and list them in the help."""
        self.browser.bind(*shortcuts)
        self.header.refresh()

    def add_view(self, label: str, view: Any) -> None:
        """Show your own Panel widgets or panes in a new tab.

        Parameters
        ----------
        label : str
            The tab's label. A view or plot that was added under this label is replaced.
        view : object
            Anything that ``panel.panel`` accepts. To follow the explorer, bind it to parameters of
            ``explorer.state``, such as `selected`, `focus` or `frame`. A widget's callback must
            change the state within ``with panel.io.unlocked():``, since a server may call it
            without the lock of the page's document.

        Examples
        --------
        >>> import brightcore as bc
        >>> import panel as pn
        >>> made = bc.simulate(shape=(24, 48, 48), n_events=9)
        >>> explorer = bc.dashboard.Explorer(bc.detect(made.cube))
        >>> count = pn.bind(lambda rows: f"{rows.sum()} events", explorer.state.param.selected)
        >>> explorer.add_view("Count", pn.pane.Str(count))
        """
        if label not in self._user_tabs:
            if label in self.tabs:
                raise SettingsError(f"The explorer has a tab {label!r}. Choose another label.")
            tab = self._user_tabs[label] = ui.stack()
            # Panel's own colours cannot be read on the dark theme.
            tab.styles["--design-background-text-color"] = "var(--bc-text)"
            tab.styles["--design-background-color"] = "var(--bc-card)"
            self.tabs.add(label, lambda: tab)
        self._user_tabs[label][:] = [view]
        self.tabs.active = label

    def add_plot(self, label: str, plot: Any) -> None:
        """Show a HoloViews plot in a tab of its own, sized and coloured to suit.

        Parameters
        ----------
        label : str
            The tab's label. A plot that was added under this label is replaced.
        plot : HoloViews object
            A plot that is made from ``elements.selection(explorer.state)`` is linked both ways.

        Examples
        --------
        >>> import brightcore as bc
        >>> import holoviews as hv
        >>> from brightcore.dashboard import Explorer, elements
        >>> explorer = Explorer(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
        >>> selected = elements.selection(explorer.state)
        >>> places = selected.apply(lambda events: events.to(hv.Points, ["x_px", "y_px"]))
        >>> explorer.add_plot("Places", places)
        """
        # HoloViews is slow to import, and most pages do without it.
        from holoviews.core import Dimensioned

        from ..elements.embedding import Card

        if not isinstance(plot, Dimensioned):
            raise InputError(f"Expected a HoloViews plot, but got {type(plot).__name__}.")
        card = self._plot_cards.get(label) or Card(self.state)
        self.add_view(label, card.layout)
        self._plot_cards[label] = card
        card.show(plot)

    def follow(
        self, link: Mapping[str, str], worker: Worker | None = None, then: Callable[[], Any] = bool
    ) -> None:
        """Show what a link's fields describe, or the result's stored view if they describe none.

        `worker` opens any other observations, and `then` is called when all is in place.
        """
        state = self.state
        view = linked_view(link, state.result)

        def apply(give_companions: Callable[[], list[str]] = list) -> None:
            problems = give_companions()
            if state.sources:
                _ = self.tabs["Sample"]  # which samples again after tuning
            if problems:
                state.tell(" ".join(problems))
            if apply_link(state, view):  # The reviews' columns may be on their way.
                self.reviewing.when_read(partial(restore, state, view, problems))
            then()

        if view.keys() & {"second", "samples"}:
            job = partial(open_companions, state, view, self.reviewing.library)
            (worker or self.rerun.worker).run(job, apply, state.tell, stage="Opening")
        else:
            apply()

    def _open(self, result: Result, name: str | None) -> None:
        self.state.show(result, file=name or DROPPED)
        self.follow({})

    def _histogram(self, number: int) -> Histogram:
        best = partial(leading_column, HISTOGRAMS[number % len(HISTOGRAMS)])
        histogram = Histogram(self.state, (best,))
        self.measuring.add(histogram)
        return self.bench.enlargeable(histogram, look="corner")

    def _scatter(self, number: int) -> Scatter:
        x, y = (partial(leading_column, name) for name in SCATTERS[number % len(SCATTERS)])
        return self.bench.enlargeable(Scatter(self.state, (x,), (y,)), look="corner")

    def _tuning(self) -> Tuning:
        found = [lambda _: marks_found(self.reviewing)]
        tuning = Tuning(self.state, rerun=self.rerun, extra_controls=found)
        self.reviewing.param.watch(lambda _: tuning.refresh(), "changed")
        return tuning

    def _card(self, kind: type) -> ui.Stack:
        return ui.stack(self.bench.enlargeable(kind(self.state)), look="card")

    def _make_room(self, *_: Any) -> None:
        self.bench.roomy = self.player.side_by_side or self.state.second is not None

    def _lay_out(self, job: str) -> ui.Stack:
        state = self.state
        player = ui.stack(self.player, self.timeline, look="card")
        bench = self.bench
        bench.cards = {
            "player": lambda: player,
            "histograms": lambda: self.histogram_row,
            "scatters": lambda: self.scatter_row,
            "tabs": lambda: self.tabs,
            "judging": lambda: self.judging.tabs,
            "curve": lambda: curve_card(state, bench, self.reviewing.library),
            "diagram": lambda: diagram_card(state, bench),
        }
        for kind in (Frequency, Stacks, Waits):
            bench.cards[kind.kept_as] = partial(self._card, kind)
        self.player.param.watch(self._make_room, "side_by_side")
        state.param.watch(self._make_room, "second")
        bench.enlargeable(self.player, player)
        bench.enlargeable(self.tabs)
        bench.param.watch(self._changed_job, ["job", "enlarged"])
        self.job = job
        parts = (
            self.header,
            self.filter_bar,
            self.review_bar,
            bench,
            self.header.notice,
            self.browser,
        )
        if served():
            return ui.stack(*parts, look="reflows")
        return ui.stack(*parts, look="reflows", sizing_mode="stretch_width", min_width=560)

    def _changed_job(self, *_: Any) -> None:
        if not self.bench.shows("player"):
            self.state.playing = False
        if self.job == "judge":
            self.reviewing.active = True
        self.review_bar.refresh()
        self.header.refresh()

    def _show_slopes(self) -> None:
        if self.job != "heating":  # which shows the corrected distribution
            self.job = "explore"
        self.tabs.active = "Slopes"

    def _show_inspector(self, *_: Any) -> None:
        if self.job == "judge" and self.state.probe:  # a mark, which only the player shows
            self.job = "explore"
        if self.bench.shows("tabs"):
            self.tabs.active = "Inspector"

    def _update_address(self, *changes: Any) -> None:
        """Write the state into the browser's address and title, except during playback."""
        if not self.state.only_plays(changes):
            name = self.state.result.meta.get("name", "Array")
            query = query_of(self.state)
            self.browser.param.update(query=query, title=f"{name} · brightcore")

    def _announce_subject(self, *_: Any) -> None:
        """Tell the browser which event is shown, after everything that draws it has been sent.

        The browser returns this with each key, so that a verdict goes to the event that was seen.
        """

        def name() -> None:
            if not self.state.waiting:
                self.browser.subject = self.state.subject

        Session().later(name)

    def _remember_blind(self, event: Any) -> None:
        self.browser.cookie = f"{BLIND_COOKIE}={'on' if event.new else 'off'}"

    def _warn_of_lost_cube(self, *_: Any) -> None:
        if self.state.cube_problem:
            self.state.message = self.state.cube_problem

    def __panel__(self) -> Viewable:
        return self.layout
