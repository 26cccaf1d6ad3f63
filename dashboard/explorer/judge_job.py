"""The Judge job shows the gallery, the close-up and the progress of the review."""

from collections.abc import Callable
from functools import partial
from typing import Any

from brightcore.reviews import VERDICTS
from brightcore.reviews.fields import UNREVIEWED

from ..ui import controls as ui
from ..ui.page import Shortcut
from ..ui.tabs import Tabs
from ..views.clip_view import ClipView
from ..views.close_up import CloseUp
from ..views.common import Row, step_speed
from ..views.gallery import Gallery
from ..views.review_bar import ReviewBar
from ..views.review_panel import ReviewPanel

CLOSE_UP = "One by one"
_STEP_KEYS = {"ArrowLeft": -1, "ArrowRight": 1, "Shift+ArrowLeft": -10, "Shift+ArrowRight": 10}
_VERDICT_KEYS = {verdict[0]: verdict for verdict in VERDICTS}


class Judging:
    """Hold the tabs of the Judge job, and pass keys to the one that is shown.

    `on_show` returns whether the Judge job is the active one.
    """

    def __init__(self, bar: ReviewBar, on_show: Callable[[], bool]) -> None:
        reviewing = self.reviewing = bar.reviewing
        self.state = bar.state
        self._bar = bar
        self._on_show = on_show
        bar.instead = self._bar_controls
        self._gallery: Gallery | None = None  # Each is built when it is first shown.
        self._close_up: CloseUp | None = None
        self.tabs = Tabs(look="card", lazy=True)
        self.tabs.add("Gallery", self._build_gallery)
        self.tabs.add(CLOSE_UP, self._build_close_up)
        self.tabs.add("Progress", partial(ReviewPanel, reviewing))
        self.tabs.extra_controls = [self._progress]
        self.tabs.param.watch(self._focus_first_event, "active", precedence=1)
        self.tabs.param.watch(lambda _: bar.refresh(), "active", precedence=1)
        self.state.param.watch(self._focus_first_event, ["order", "filters"], precedence=1)
        reviewing.param.watch(lambda _: self.tabs.param.trigger("extra_controls"), "changed")

    def _build_gallery(self) -> Gallery:
        gallery = self._gallery = Gallery(self.state, reviewing=self.reviewing, own_verdicts=False)
        gallery.body.param.watch(lambda _: self._bar.refresh(), "spec")
        gallery.on_open = lambda _: setattr(self.tabs, "active", CLOSE_UP)
        return gallery

    def _build_close_up(self) -> CloseUp:
        view = self._close_up = CloseUp(self.state, blind=self.reviewing.blind)
        self.reviewing.param.watch(lambda event: setattr(view, "blind", event.new), "blind")
        return view

    def _bar_controls(self) -> Row:
        """Return the controls that replace the review bar's own, to match what the keys do."""
        view = self.tabs[self.tabs.active] if self._on_show() else None
        if isinstance(view, Gallery) and view.ticked:
            return [*view.ticked_controls(), ui.gap()]
        off_page = isinstance(view, Gallery) and self.state.focus not in (None, *view.ids)
        if off_page or isinstance(view, ReviewPanel):
            return [ui.text("No event on show", "heading fixed subject", name="ticked"), ui.gap()]
        return []

    def page(self) -> list[int]:
        """Return the ids on the gallery's page, or on its first page if it is hidden."""
        if self._gallery and self._gallery.is_current:
            return self._gallery.ids
        return self.state.events.index[self.state.selected_rows()[:24]].tolist()

    def _focus_first_event(self, *changes: Any) -> None:
        """Give the open close-up an event to show, if it has none or a new filter leaves it out."""
        row = self.state.focus_row
        is_filtered = any(each.name == "filters" for each in changes)
        is_lacking = row is None or (is_filtered and not self.state.selected[row])
        shown = self._close_up and self._close_up.is_current
        if self.tabs.active == CLOSE_UP and shown and is_lacking:
            self.reviewing.begin()

    def _progress(self, _: Any) -> Row:
        events = self.state.events
        if "my_verdict" not in events:
            return []
        words = f"You have judged {(events['my_verdict'] != UNREVIEWED).sum():,} of {len(events):,}"
        return [ui.text(words, "muted", name="judged")]

    def take_keys(self, shortcuts: list[Shortcut]) -> list[Shortcut]:
        """Wrap the shortcuts, so that some act on the cut-outs while the Judge job is shown."""

        def act(shortcut: Shortcut) -> None:
            if not (self._on_show() and self._handle_key(shortcut.key)):
                shortcut.action()

        return [each._replace(action=partial(act, each)) for each in shortcuts]

    def _handle_key(self, key: str) -> bool:
        """Act on a key, and return False if its usual action should run instead."""
        view = self.tabs[self.tabs.active]
        verdict = _VERDICT_KEYS.get(key)
        if not isinstance(view, ClipView):
            if verdict:
                self.reviewing.ignore(verdict, "with no event on show")
            return key in (" ", *_VERDICT_KEYS)
        if key == " ":
            view.body.tell(toggle=True)
        elif key in _STEP_KEYS:
            view.body.tell(step=_STEP_KEYS[key])
        elif key in ("[", "]"):
            step_speed(view, 1 if key == "]" else -1)
        elif not (verdict and isinstance(view, Gallery)):
            return False
        elif view.ticked:
            view.judge(verdict)
        elif self.state.focus not in view.ids:
            self.reviewing.ignore(verdict, "before an event on this page was in focus")
            self.state.focus = next(iter(view.ids), None)
        else:
            return False
        return True
