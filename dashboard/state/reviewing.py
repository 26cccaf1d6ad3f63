"""Record one viewer's verdicts, and show all reviews as columns of the state's catalogue."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panel as pn
import param

from brightcore._utils.files import PathLike
from brightcore.errors import BrightcoreError
from brightcore.reviews import VERDICTS, Review
from brightcore.reviews.agreement import COLUMNS
from brightcore.reviews.fields import DISPUTED, UNREVIEWED, as_name, split_tags

from ..filters import Ids, QuickFilter, Tagged, Values
from ..formatting import count
from ..ui.session import Session, served
from ..ui.worker import Queue, poll
from .result import State
from .review_file import ReviewFile, Snapshot
from .workspace import Library

# Seconds between checks for other people's reviews. A shorter time costs more disk reads.
POLL_SECONDS = 0.3
# At most this many tags get a quick filter, so that the menu stays usable.
MAX_TAG_FILTERS = 40
BLIND_COOKIE = "brightcore-blind"
QUICK_FILTERS = (
    QuickFilter("Not yet reviewed", Values("verdict", (UNREVIEWED,)), "Review"),
    QuickFilter("Not yet reviewed by me", Values("my_verdict", (UNREVIEWED,)), "Review"),
    QuickFilter("Disputed", Values("verdict", (DISPUTED,)), "Review"),
    *(QuickFilter(v.capitalize(), Values("verdict", (v,)), "Review") for v in VERDICTS),
)


class Reviewing(param.Parameterized):
    """Follow the reviews of the displayed result, and save this viewer's changes.

    The file is read and written on a thread, in the order of the requests. `seen` is the last
    that was read.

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
    outcome = param.Tuple(("", ""), doc="The CSS class and text of the last action's outcome.")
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
        # A cookie comes with the request, so that not even the first drawing shows too much.
        blind = self.library.blind or (pn.state.cookies or {}).get(BLIND_COOKIE) == "on"
        super().__init__(active=bool(self.reviewer), blind=blind)
        self.state = state
        self._path = path or self.library.reviews
        self._session = Session()
        self._served = served()
        self._queue = Queue()
        self._offered: list[QuickFilter] = []
        self._judging: set[str] = set()  # the subjects whose verdicts are on their way to the disk
        # For each save that failed, by its description, this holds what removes its message.
        self._refusals: dict[str, Callable[[], None]] = {}
        self._pending_saves = 0
        self._reading = False
        self._ignored_note = ""
        self._file = self._choose_file(None)
        self.seen = Snapshot(self._file)
        self._open()
        state.param.watch(self._open, ["result", "file"])
        self.param.watch(self._open, ["active", "blind"])
        state.on_save.append(lambda saved: self._file.copy_beside(saved))
        poll(self._check_for_changes, POLL_SECONDS)

    @property
    def review(self) -> Review | None:
        """Return the review, or None until it has been read. Its methods wait for the disk."""
        return self.seen.review

    @property
    def problem(self) -> str:
        """Return why nothing can be saved, or "" if saving is possible."""
        return self.seen.problem

    @property
    def locked(self) -> bool:
        """Return whether saving is blocked, by a missing name or a problem with the file."""
        return bool(self.problem) or not self.reviewer

    # Reading

    def _choose_file(self, before: ReviewFile | None) -> ReviewFile:
        state = self.state
        blind = self.blind or self.library.blind
        return ReviewFile(
            state.result,
            state.opened,
            state.reviewed,
            self.library,
            self._path,
            self.reviewer,
            blind,
            self.active,
            before,
        )

    def _open(self, *_: Any) -> None:
        self._file = self._choose_file(self.seen.source)
        if self.seen.source.result is not self.state.result:
            self.seen = Snapshot(self._file)
            self.outcome = ("", "")
        self.sync()

    def sync(self) -> None:
        """Bring the state's columns and quick filters up to date with the file."""
        if self._served:
            self._queue.run(self._file.read, self._show, self._refuse)
        else:  # the next line of a notebook or a script may use the columns
            self._show(self._file.read())

    def when_read(self, action: Callable[[], Any]) -> None:
        """Call `action` once all the reads and saves requested so far have finished."""
        self._queue.run(lambda: None, lambda _: action(), self._refuse)

    def _check_for_changes(self) -> None:
        """Read the reviews again if any process has saved some. This runs on a thread."""
        if not self._reading and self._file.revision() != self.seen.revision:
            self._reading = True
            self._session.later(self._catch_up)

    def _catch_up(self) -> None:
        self._queue.run(self._file.read, self._show, self._refuse)
        self.when_read(partial(setattr, self, "_reading", False))

    def _show(self, seen: Snapshot) -> None:
        """Put a snapshot's columns and quick filters into the state."""
        if seen.source is not self._file:  # the result, reviewer or blind mode has changed
            return
        if seen.review and seen.lacks(self.seen):
            self.state.message = (
                f"{seen.review.path.name} has been moved, removed or replaced, and reviews that it "
                "held are gone from here. `brightcore review merge` brings them back from a copy."
            )
        self.seen = seen
        state = self.state
        offers: list[QuickFilter] = []
        if seen.review and (self.active or "verdict" in state.events or len(seen.opinions)):
            state.set_columns(seen.columns, COLUMNS)
            tags = sorted(split_tags(seen.columns["tags"].unique()))[:MAX_TAG_FILTERS]
            offers += QUICK_FILTERS
            offers += [QuickFilter(f"Tag: {tag}", Tagged(tag), "Review") for tag in tags]
        for name, ids in seen.selections.items():
            offers.append(QuickFilter(f"Saved: {name}", Ids(tuple(ids)), "Saved"))
        state.quick_filters = [q for q in state.quick_filters if q not in self._offered] + offers
        self._offered = offers
        self.changed = True

    def download(self, save: Callable[[bytes], None], *, missed: bool = False) -> None:
        """Call `save` with a CSV file of the reviews, or of the marks on missed events."""
        read = partial(self._file.use, Review.missed_to_csv if missed else Review.to_csv)
        self._queue.run(read, lambda used: save(used[0]), self.state.tell)

    # Changing

    def sign(self, name: str) -> None:
        """Review under another name."""
        if not self.login:
            try:
                self.reviewer = as_name(name)
                self.outcome = ("", "")
            except BrightcoreError as error:
                return self._refuse(str(error))
            self._open()

    def _refuse(self, why: str) -> None:
        self.outcome = "error", f"Not saved. {why}"

    def save(
        self,
        change: Callable[[Review], Any],
        words: str,
        then: Callable[[Any], Any] = lambda _: None,
        always: Callable[[], Any] = lambda: None,
    ) -> None:
        """Run `change(review)` on a thread, and call `then` with its value if it succeeds.

        `words` describes the change, and `always` is called on failure too. The page says "Saved"
        only when no change is still waiting for the disk.
        """

        def done(used: tuple[Any, Snapshot]) -> None:
            value, snapshot = used
            self._pending_saves -= 1
            always()
            self._show(snapshot)
            if withdraw := self._refusals.pop(words, None):
                withdraw()
            if not self._pending_saves:
                self.outcome = "saved", f"Saved: {words}{self._ignored_note}"
            then(value)

        def failed(why: str) -> None:
            self._pending_saves -= 1
            always()
            self._refuse(why)
            # The next verdict overwrites `outcome`, so leave a lasting message as well.
            self._refusals[words] = self.state.tell(f"Not saved: {words}. {why}")

        self._pending_saves += 1
        self._ignored_note = ""
        self.outcome = "", "Saving…"
        self._queue.run(partial(self._file.use, change), done, failed)

    def judge(self, verdict: str, seen: str | None = None) -> None:
        """Give the focused event a verdict, and move on. If none is in focus, focus the first.

        `seen` is the state's `subject` as the browser showed it. If the screen lags behind the
        state, the verdict is ignored, since it was meant for another event.
        """
        state = self.state
        event_id = state.focus
        subject = state.subject
        if seen not in (None, subject):
            return self.ignore(verdict, "before the next event was drawn")
        if subject in self._judging:
            return self.ignore(verdict, "while the last verdict was being saved")
        if not self.active or state.focus_row is None:
            self.active = True
            if state.focus_row is None:
                self.begin()
            state.inspecting = state.focus is not None
            return
        rows = state.rows_in_order()  # now, since the order may be by verdict
        later = rows[np.argmax(rows == state.focus_row) + 1 :]

        def move_on(_: Any) -> None:
            if state.subject == subject:
                self._move_on(later)

        self._judging.add(subject)
        words = f"event {event_id} is {verdict}"
        judged = partial(self._judging.discard, subject)
        self.save(
            lambda review: review.mark(event_id, verdict, confirm=True), words, move_on, judged
        )

    def ignore(self, verdict: str, when: str) -> None:
        """Say that a verdict was not taken."""
        words = f"“{verdict.capitalize()}” came {when}, and was ignored."
        self._ignored_note = f". {words}"
        self.outcome = "error", words

    def _unjudged_rows(self) -> np.ndarray:
        """Return the selected rows that this reviewer has not judged, in order."""
        rows = self.state.selected_rows()
        said = self.state.events.get("my_verdict")
        return rows if said is None else rows[(said == UNREVIEWED).to_numpy()[rows]]

    def begin(self) -> None:
        """Focus the first selected event that this reviewer has not judged, or else the first."""
        if rows := [*self._unjudged_rows()[:1], *self.state.selected_rows()[:1]]:
            self.state.move_on(rows[0])

    def _move_on(self, later: np.ndarray) -> None:
        """Focus the first selected row of `later`, or else the first that is not judged yet."""
        waiting = self._unjudged_rows()
        if onward := [*later[self.state.selected[later]][:1], *waiting[:1]]:
            self.state.move_on(onward[0])
        if not waiting.size and self.outcome[0] == "saved":
            ending = "The selection is done"
            if disputed := (self.state.selection["verdict"] == DISPUTED).sum():
                ending = (
                    f"You have judged all of the selection, with {count(disputed)} still disputed"
                )
            self.outcome = "saved", f"{self.outcome[1].rstrip('.')}. {ending}."

    def judge_together(
        self, ids: Any, verdict: str, then: Callable[[Any], Any] = lambda _: None
    ) -> None:
        """Give some events one verdict, as one step."""
        words = f"{count(len(ids))} marked {verdict}"
        self.save(lambda review: review.mark(ids, verdict, confirm=True), words, then)

    def tag_selection(self, tags: str) -> None:
        ids = self.state.selected_ids
        self.save(lambda r: r.tag(ids, tags), f"{count(len(ids))} tagged")

    def undo(self) -> None:
        """Take back this reviewer's last action, and return to its event."""
        result = self.state.result

        def undone(ids: list[int]) -> None:
            is_mark = ids == [0]
            if not self._pending_saves:
                what = "the mark on a missed event" if is_mark else count(len(ids))
                self.outcome = (
                    ("saved", f"Saved: undone for {what}") if ids else ("", "Nothing to undo.")
                )
            if len(ids) == 1 and not is_mark and self.state.result is result:
                self.state.focus = ids[0]

        if self.active:
            self.save(Review.undo, "the undoing", undone)
