"""The explorer: every view of one result, laid out round one state."""

from functools import partial
from typing import Any

import pandas as pd
from panel.viewable import Viewable, Viewer

from brightcore._utils.files import PathLike
from brightcore.columns import HISTOGRAMS, SCATTERS, leading_column
from brightcore.results.result import Result

from ..state.file_watch import FileWatch
from ..state.links import query_of
from ..state.rerun import Rerun
from ..state.result import State, as_state
from ..state.reviewing import BLIND_COOKIE, Reviewing
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.page import Browser, Shortcut, app_size
from ..ui.session import Session
from ..ui.tabs import Tabs
from ..views.file_browser import FileBrowser
from ..views.filter_bar import FilterBar
from ..views.header import Header
from ..views.histogram import Histogram
from ..views.inspector import Inspector
from ..views.part import part_controls
from ..views.player.shortcuts import keep_view, shortcuts
from ..views.player.transport import Player
from ..views.review_bar import ReviewBar
from ..views.review_panel import ReviewPanel
from ..views.scatter import Scatter
from ..views.table import Table
from ..views.timeline import Timeline
from ..views.tuning import Tuning
from .export_menu import ExportMenu
from .on_screen import OnScreen
from .slopes import Measuring, Slopes


class Explorer(Viewer):
    """The player, statistics, table, inspector and tuning of a result, all linked.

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
    ) -> None:
        super().__init__()
        state = self.state = as_state(result)
        self.reviewing = Reviewing(state, reviewer=reviewer, path=reviews, library=library)
        self.browser, self.rerun = Browser(), Rerun(state, library)
        self.player, self.timeline = Player(state), Timeline(state)
        best = partial(leading_column, available=state.events)
        self.histograms = [Histogram(state, best(name)) for name in HISTOGRAMS]
        self.scatters = [Scatter(state, best(x), best(y)) for x, y in SCATTERS]
        self.filter_bar = FilterBar(state, extra_controls=[partial(part_controls, self.rerun)])
        self.review_bar = ReviewBar(self.reviewing)
        self.on_screen = OnScreen(self.player.screen, self.histograms, self.scatters)
        self.browser.bind(*shortcuts(state, self.player), *self.review_bar.shortcuts(self.browser))
        self.header = Header(
            state, browser=self.browser, rerun=self.rerun, extra_controls=[self.review_bar.switch]
        )
        self.reviewing.param.watch(lambda _: self.header.refresh(), "active")

        self.tabs = Tabs(look="card", grow=43)
        self.tabs.add("Table", partial(Table, state))
        self.tabs.add("Inspector", partial(Inspector, state))
        self.tabs.add("Review", partial(ReviewPanel, self.reviewing))
        self.tabs.add("Tuning", partial(Tuning, state, rerun=self.rerun))
        self.measuring = Measuring(
            state,
            self.histograms,
            redraw=self.header.refresh,
            show=partial(setattr, self.tabs, "active", "Slopes"),
        )
        self.header.extra_controls = [*self.header.extra_controls, self.measuring.controls]
        self.export_menu = ExportMenu(
            self.filter_bar, self.reviewing, self.on_screen, self.measuring.fits
        )
        self.handing_on = self.export_menu  # its released name
        self.tabs.add("Slopes", partial(Slopes, state, self.measuring.fits))
        if library is not None:
            self.tabs.add(
                "Open", partial(FileBrowser, library, lambda r, name: state.show(r, file=name))
            )
        self.layout = self._lay_out()

        state.param.watch(lambda _: setattr(self.tabs, "active", "Inspector"), "inspecting")
        state.param.watch(
            self._describe, ["result", "file", "filters", "focus", "frame", "playing"]
        )
        self.on_screen.watch(self._describe)
        state.param.watch(self._warn, "result")
        state.param.watch(self._name_subject, ["result", "focus", "waiting"])
        self.reviewing.param.watch(self._remember_blind, "blind")
        self.file_watch = FileWatch(state, self.reviewing.library)
        keep_view(self.browser, self.player, self.tabs, *self.histograms, *self.scatters)
        self.browser.keep("table", self.tabs["Table"])
        self.browser.keep("review", self.reviewing, "active")
        self.browser.subject = state.subject
        self._describe()
        self._warn()

    @property
    def selection(self) -> pd.DataFrame:
        """The selected events. Set it to ids, rows of the catalogue, a boolean mask or None."""
        return self.state.selection

    @selection.setter
    def selection(self, chosen: Any) -> None:
        self.state.selection = chosen

    def add_shortcuts(self, *shortcuts: Shortcut) -> None:
        """Bind more keys, and list them in the help."""
        self.browser.bind(*shortcuts)
        self.header.refresh()

    def _lay_out(self) -> ui.Stack:
        left = ui.stack(self.player, self.timeline, look="card", grow=41)
        right = ui.stack(
            ui.stack(*self.histograms, row=True, look="card", grow=22),
            ui.stack(*self.scatters, row=True, look="card", grow=31),
            self.tabs,
            look="spaced",
            grow=59,
        )

        def make_room(*_: Any) -> None:
            two = self.player.side_by_side or self.player.companion is not None
            left.styles = {"--grow": "59" if two else "41"}

        self.player.param.watch(make_room, ["side_by_side", "companion"])
        size = app_size(height=800, min_width=1000)
        body = ui.stack(left, right, row=True, look="spaced")
        return ui.stack(self.header, self.filter_bar, self.review_bar, body, self.browser, **size)

    def _describe(self, *_: Any) -> None:
        if not self.state.playing:
            name = self.state.result.meta.get("name", "Array")
            query = query_of(self.state, view=self.on_screen.link())
            self.browser.param.update(query=query, title=f"{name} · brightcore")

    def _name_subject(self, *_: Any) -> None:
        """After all that draws the event has been sent, so that the browser has painted it too."""

        def name() -> None:
            if not self.state.waiting:
                self.browser.subject = self.state.subject

        Session().later(name)

    def _remember_blind(self, event: Any) -> None:
        self.browser.cookie = f"{BLIND_COOKIE}={'on' if event.new else 'off'}"

    def _warn(self, *_: Any) -> None:
        if self.state.cube_problem:
            self.state.message = self.state.cube_problem

    def __panel__(self) -> Viewable:
        return self.layout
