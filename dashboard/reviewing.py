"""One viewer's part in a review. It keeps the verdicts in the state's catalogue, as columns."""

import asyncio
import os
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
import param

from brightcore.errors import BrightcoreError, InputError
from brightcore.files import PathLike
from brightcore.reviews import VERDICTS, Review
from brightcore.reviews.agreement import COLUMNS
from brightcore.reviews.review import reviews_file
from brightcore.reviews.wording import DISPUTED, UNREVIEWED, as_name, split_tags

from .filters import Ids, QuickFilter, Tagged, Values
from .library import Library
from .state import State
from .text import count
from .view import scheduler

POLL_SECONDS = 0.3
MOST_TAG_FILTERS = 40
QUICK_FILTERS = (
    QuickFilter("Not yet reviewed", Values("verdict", (UNREVIEWED,)), "Review"),
    QuickFilter("Not yet reviewed by me", Values("my_verdict", (UNREVIEWED,)), "Review"),
    QuickFilter("Disputed", Values("verdict", (DISPUTED,)), "Review"),
    *(QuickFilter(v.capitalize(), Values("verdict", (v,)), "Review") for v in VERDICTS),
)


def unsaved_reviews() -> Path:
    """Where reviews go when there is no result file for them to lie beside."""
    home = os.environ.get("XDG_DATA_HOME") or os.environ.get("LOCALAPPDATA") or "~/.local/share"
    return Path(home, "brightcore", "reviews.sqlite").expanduser()


class Reviewing(param.Parameterized):
    """Follows the reviews of whichever result the state shows, and makes this viewer's changes.

    Parameters
    ----------
    state
    reviewer
        The name to sign with. A login's name takes its place, and cannot be changed.
    path
        The SQLite file or its folder, if not beside the result.
    library
        The server's rules: where reviews go, and whether they are blind or read-only.
    """

    active = param.Boolean(doc="Review events (V)")
    blind = param.Boolean(doc="Hide what others say of an event until you give your own verdict")
    outcome = param.Tuple(("", ""), doc="What came of the last action: its look, and the words.")
    changed = param.Event(doc="Fires when the reviews, or this viewer's name, have changed.")

    def __init__(
        self,
        state: State,
        *,
        reviewer: str | None = None,
        path: PathLike | None = None,
        library: Library | None = None,
    ) -> None:
        self.library = library or Library(Path.cwd())
        self.login = pn.state.user
        self.reviewer = self.login or reviewer
        super().__init__(active=bool(self.reviewer), blind=self.library.blind)
        self.state, self._path = state, path or self.library.reviews
        self.review: Review | None = None
        self.problem = ""  # why nothing can be saved
        self.selections: dict[str, list[int]] = {}
        self._shown: Any = None
        self._offered: list[QuickFilter] = []
        self._open()
        state.param.watch(lambda _: self._open(), "result")
        self.param.watch(lambda _: self._open(), ["active", "blind"])
        _follow(self)

    def _place(self) -> Path:
        """A tuned result shares the file of the one that it came from, until it is saved."""
        state, library = self.state, self.library
        first = library.first_path if state.opened is library.first else None
        files = state.result.path, state.opened.path, first
        lasting = (file for file in files if file and "brightcore-upload-" not in str(file))
        anchor = next(lasting, None)
        return reviews_file(anchor, self._path) if anchor or self._path else unsaved_reviews()

    def _open(self) -> None:
        old, self.review, self.problem, self._shown = self.review, None, "", None
        result, self._at = self.state.result, self._place()
        try:
            if self._at == unsaved_reviews() and self.active:
                with suppress(OSError):  # which is then reported below
                    self._at.parent.mkdir(parents=True, exist_ok=True)
            self.review = Review(
                result,
                self._at,
                reviewer=self.reviewer,
                blind=self.blind or self.library.blind,
                read_only=self.library.read_only,
            )
            self.review.check_writable()
            if old and old.result is result and old.path != self._at and old.path.exists():
                self.review.merge(old.path)  # the result has just been saved
        except BrightcoreError as error:
            self.problem = str(error)
        if old is None or old.result is not result:
            self.outcome = "", ""
        self.sync()

    def revision(self) -> Any:
        """Differs from the last whenever there is something new to show."""
        with suppress(BrightcoreError):
            return self._place(), self.review and self.review.revision()
        return self._shown

    def catch_up(self) -> None:
        if self.revision() != self._shown:
            self.sync()

    def sync(self) -> None:
        """Bring the state's columns and quick filters up to date with the file."""
        if self._at != self._place():
            return self._open()
        try:
            self._show()
        except InputError as error:  # the file is damaged, but the result can still be explored
            self.review, self.problem = None, str(error)
            self._show()

    def _show(self) -> None:
        review, state, self._shown = self.review, self.state, self.revision()
        if review and (self.active or "verdict" in state.events or len(review.opinions())):
            columns = review.columns()
            state.set_columns(columns, COLUMNS)
            tags = sorted(split_tags(columns["tags"].unique()))[:MOST_TAG_FILTERS]
            offers = [
                *QUICK_FILTERS,
                *(QuickFilter(f"Tag: {t}", Tagged(t), "Review") for t in tags),
            ]
        else:
            offers = []
        self.selections = review.selections() if review else {}
        for name, ids in self.selections.items():
            offers.append(QuickFilter(f"Saved: {name}", Ids(tuple(ids)), "Saved"))
        state.quick_filters = [q for q in state.quick_filters if q not in self._offered] + offers
        self._offered, self.changed = offers, True

    def sign(self, name: str) -> None:
        """Review under another name."""
        if not self.login:
            self.reviewer = self.attempt(lambda: as_name(name)) or self.reviewer
            self._open()

    def attempt(self, action: Callable[[], Any]) -> Any:
        """Do something, and show the viewer why, if it fails."""
        try:
            self.outcome = "", ""
            return action()
        except BrightcoreError as error:
            self.outcome = "error", f"Not saved. {error}"

    def save(self, change: Callable[[Review], Any], words: str) -> bool:
        """Make a change. It is shown as saved only once it is on the disk."""

        def act() -> bool:
            if self.review is None:
                raise InputError(self.problem)
            change(self.review)
            self.sync()
            self.outcome = "saved", f"Saved: {words}"
            return True

        return bool(self.attempt(act))

    def judge(self, verdict: str) -> None:
        """Give the focused event a verdict, and move on. With none in focus, go to the first."""
        state, event_id = self.state, self.state.focus
        if not self.active or state.focus_row is None:
            self.active = True
            self._move_on(-1 if state.focus_row is None else state.focus_row - 1)
            state.inspecting = state.focus is not None
        elif self.save(lambda r: r.mark(event_id, verdict), f"event {event_id} is {verdict}"):
            self._move_on(state.focus_row)

    def _move_on(self, row: int) -> None:
        """To the next selected event; from the last, to the first that this reviewer skipped."""
        state = self.state
        rows = np.flatnonzero(state.selected)
        signed = "my_verdict" in state.events
        waiting = (
            rows[(state.events["my_verdict"] == UNREVIEWED).to_numpy()[rows]] if signed else rows
        )
        if onward := [*rows[rows > row][:1], *waiting[:1]]:
            state.focus = int(state.events.index[onward[0]])
        if not waiting.size and self.outcome[0] == "saved":
            self.outcome = "saved", f"{self.outcome[1]}. The selection is done."

    def judge_selection(self, verdict: str) -> None:
        ids = self.state.selected_ids
        self.save(lambda r: r.mark(ids, verdict), f"{count(len(ids))} marked {verdict}")

    def tag_selection(self, tags: str) -> None:
        ids = self.state.selected_ids
        self.save(lambda r: r.tag(ids, tags), f"{count(len(ids))} tagged")

    def undo(self) -> None:
        """Take back this reviewer's last action, and return to its event."""
        ids: list[int] = []
        if self.active and self.save(lambda review: ids.extend(review.undo()), ""):
            self.outcome = (
                ("saved", f"Saved: undone for {count(len(ids))}")
                if ids
                else ("", "Nothing to undo.")
            )
            if len(ids) == 1:
                self.state.focus = ids[0]


_tasks: set[asyncio.Task] = set()


def _follow(reviewing: Reviewing) -> None:
    """Show what anyone saves, in any process, for as long as the viewer is there."""
    alive, later, doc = weakref.ref(reviewing), scheduler(), pn.state.curdoc
    served = getattr(doc, "session_context", None) is not None

    def look() -> bool:
        if (found := alive()) is None or (served and doc.session_context is None):
            return False
        if found.revision() != found._shown:
            later(found.catch_up)
        return True

    async def poll() -> None:
        await asyncio.sleep(POLL_SECONDS)
        while await asyncio.to_thread(look):  # a locked file must not stall the server
            await asyncio.sleep(POLL_SECONDS)

    with suppress(RuntimeError):  # a script has no event loop, and calls `sync` itself
        loop = asyncio.get_running_loop()
        _tasks.add(task := loop.create_task(poll()))
        task.add_done_callback(_tasks.discard)
