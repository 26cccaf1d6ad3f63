"""The explorer: every view of one result, laid out round one state."""

from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from brightcore.files import PathLike
from brightcore.result import Result

from . import controls as ui
from .address import query_of
from .completeness import Measuring
from .filter_bar import FilterBar
from .handing_on import HandingOn
from .header import Header
from .histogram import Histogram
from .inspector import Inspector
from .library import FileWatch, Library
from .opener import Opener
from .page import Browser, Shortcut, served
from .player import Player
from .review_views import ReviewBar, ReviewPanel
from .reviewing import BLIND_COOKIE, Reviewing
from .scatter import Scatter
from .session import Session
from .state import State, as_state
from .table import Table
from .tabs import Tabs
from .timeline import Timeline
from .tuning import Tuning

# Physical units where the result has them.
SPEED, AREA = ("speed_km_s", "speed_px_frame"), ("area_arcsec2", "area_px")
DURATION, TOTAL = ("duration_s", "duration_frames"), ("total_brightness",)
HISTOGRAMS = (SPEED, AREA, TOTAL, DURATION, ("n_frag",))
SCATTERS = ((DURATION, AREA), (DURATION, TOTAL), (AREA, TOTAL), ("volume_vox", "max_brightness"))


class Explorer(pn.viewable.Viewer):
    """The player, statistics, table, inspector and tuning of a result, all linked.

    Parameters
    ----------
    result
        A result, or a `State` to share with other views.
    library
        The folder from which the viewer may open files, and in which tuned results are saved.
    reviewer
        The name under which to review. It can also be typed in.
    reviews
        The SQLite file of reviews or its folder, if not beside the result.

    Examples
    --------
    >>> explorer = Explorer(brightcore.detect(cube))
    >>> explorer.selection = explorer.state.events.query("n_frag > 2")
    >>> explorer.selection.total_brightness.sum()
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
        self.browser = Browser()
        self.player, self.timeline = Player(state), Timeline(state)
        self.histograms = [Histogram(state, names) for names in HISTOGRAMS]
        self.scatters = [Scatter(state, x, y) for x, y in SCATTERS]
        self.filter_bar = FilterBar(state)
        self.review_bar = ReviewBar(self.reviewing)
        self.handing_on = HandingOn(self.filter_bar, self.reviewing)
        self.browser.bind(*shortcuts(state, self.player), *self.review_bar.shortcuts(self.browser))
        self.header = Header(state, browser=self.browser, extra_controls=[self.review_bar.switch])
        self.reviewing.param.watch(lambda _: self.header.refresh(), "active")

        self.tabs = Tabs(look="card", grow=43)
        self.tabs.add("Table", partial(Table, state))
        self.tabs.add("Inspector", partial(Inspector, state))
        self.tabs.add("Review", partial(ReviewPanel, self.reviewing))
        self.tabs.add("Tuning", partial(Tuning, state, library=library))
        self.measuring = Measuring(self)
        if library is not None:
            self.tabs.add(
                "Open", partial(Opener, library, lambda r, name: state.show(r, file=name))
            )
        self.layout = self._lay_out()

        state.param.watch(lambda _: setattr(self.tabs, "active", "Inspector"), "inspecting")
        state.param.watch(
            self._describe, ["result", "file", "filters", "focus", "frame", "playing"]
        )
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
        size: dict[str, Any] = (
            {} if served() else {"sizing_mode": "stretch_width", "height": 800, "min_width": 1000}
        )
        body = ui.stack(left, right, row=True, look="spaced")
        return ui.stack(self.header, self.filter_bar, self.review_bar, body, self.browser, **size)

    def _describe(self, *_: Any) -> None:
        if not self.state.playing:
            name = self.state.result.meta.get("name", "Array")
            self.browser.param.update(query=query_of(self.state), title=f"{name} · brightcore")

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

    def __panel__(self) -> pn.viewable.Viewable:
        return self.layout


def keep_view(browser: Browser, player: Player, *views: Any) -> None:
    """Have a reload bring back the zoom, the overlays and the views' choices."""
    state = player.state

    def is_same_run(kept: dict[str, Any]) -> bool:
        same = kept.get("run", {}).get("run_id") == state.run_id
        if not same and not state.message:
            state.message = "This is not the run that the page showed before it was reloaded."
        return same

    browser.on_restore = is_same_run
    browser.keep("run", state, "run_id")
    browser.keep("state", state, "window", "contours", "trails", "event_map", "color_by")
    for number, view in enumerate((player, player.screen, *views)):
        browser.keep(f"view {number}", view)


def shortcuts(state: State, player: Player) -> list[Shortcut]:
    """The keys of any app that has a player."""

    def walk(step: int) -> None:
        first = state.focus is None
        state.walk(step)
        state.inspecting = first and state.focus is not None

    def flip(owner: Any, name: str) -> Any:
        return lambda: setattr(owner, name, not getattr(owner, name))

    def pair(keys: tuple[str, str], words: str, action: Any, size: int = 1) -> list[Shortcut]:
        steps = zip(keys, (-size, size), strict=True)
        return [Shortcut(key, words, partial(action, step)) for key, step in steps]

    return [
        Shortcut(" ", "Play or pause", player.toggle_play),
        *pair(("ArrowLeft", "ArrowRight"), "Step a frame", state.step),
        *pair(("Shift+ArrowLeft", "Shift+ArrowRight"), "Step ten frames", state.step, 10),
        Shortcut("Home", "First or last frame", partial(state.seek, 0)),
        Shortcut("End", "First or last frame", lambda: state.seek(state.n_frames)),
        *pair(("[", "]"), "Slower or faster", player.change_speed),
        Shortcut("l", "Loop", flip(player, "loop")),
        Shortcut("c", "Contours", flip(state, "contours")),
        Shortcut("t", "Centroids and trails", flip(state, "trails")),
        Shortcut("m", "Map of all events", flip(state, "event_map")),
        Shortcut("s", "Side by side", flip(player, "side_by_side")),
        Shortcut("f", "Show the whole frame", partial(setattr, state, "window", None)),
        *pair(("p", "n"), "Previous or next selected event", walk),
        Shortcut("z", "Undo a filter", state.undo),
        Shortcut("x", "Clear the filters", state.clear),
    ]
