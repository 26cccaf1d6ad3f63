"""Read and write the file of reviews. Views see only a `Snapshot` of what was last read."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from brightcore._utils.files import USER_FOLDERS, PathLike
from brightcore.errors import BrightcoreError
from brightcore.results.result import Result
from brightcore.reviews import Review, open_review
from brightcore.reviews.review import reviews_file

from .workspace import Library


def unsaved_reviews() -> Path:
    """Return the file that holds the reviews of results that have no file of their own."""
    return USER_FOLDERS.user_data_path / "reviews.sqlite"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Hold the reviews of a result at one moment. `review` is None if they were not read."""

    source: "ReviewFile"
    revision: Any = None
    problem: str = ""  # why nothing can be saved
    review: Review | None = None
    opinions: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    other_runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    selections: dict[str, list[int]] = field(default_factory=dict)
    missed: pd.DataFrame = field(default_factory=pd.DataFrame)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    revealed: set[int] | None = None  # the events on which a blind review shows others' reviews

    def lacks(self, earlier: "Snapshot") -> bool:
        """Return whether rows have been lost since an earlier snapshot of the same file."""
        same = self.review and earlier.review and self.review.path == earlier.review.path
        return bool(same and self.revision < earlier.revision)


@dataclass(eq=False)
class ReviewFile:
    """Give one reviewer access to the reviews of one result. Any method may wait for the disk.

    A tuned result shares the review file of the result that was `opened`, unless `shared` names
    another result file in the library. `before` is the `ReviewFile` that this one replaces.
    """

    result: Result
    opened: Result
    shared: str
    library: Library
    path: PathLike | None
    reviewer: str | None
    blind: bool
    active: bool
    before: "ReviewFile | None" = None
    _review: Review | None = None

    def _review_path(self, *files: Path | None) -> Path:
        """Return the path of the reviews, beside the first of these result files.

        Uploaded files do not count, since they are temporary.
        """
        opened = self.library.origin_of(self.opened)
        own = None if opened.run_id == self.result.run_id else self.result.path
        shared = self.library.folder / self.shared if self.shared else None
        files = files or (shared, own, opened.path, self.result.path)
        beside = next((path for path in files if path and not self.library.is_upload(path)), None)
        return reviews_file(beside, self.path) if beside or self.path else unsaved_reviews()

    def _open(self) -> Review:
        """Return the review. If its path has changed, copy the earlier reviews there first."""
        place = self._review_path()
        old = self._review or (self.before and self.before._review)
        if self._review is None or self._review.path != place:
            if place == unsaved_reviews() and self.active:
                with suppress(OSError):  # which `check_writable` then reports
                    place.parent.mkdir(parents=True, exist_ok=True)
            review = Review(
                self.result,
                place,
                reviewer=self.reviewer,
                blind=self.blind,
                read_only=self.library.read_only,
            )
            if old and old.result is self.result:
                review.adopt(old.path)
            self._review = review
            self.before = None
        return self._review

    def revision(self) -> Any:
        """Return a value that changes whenever there is something new to show."""
        try:
            return self._review_path(), (self._review or self._open()).revision()
        except BrightcoreError as error:
            return str(error)

    def read(self) -> Snapshot:
        try:
            review = self._open()
            revision = review.path, review.revision()
            opinions = review.opinions()
            tables = review.columns(), review.other_runs(), review.selections(), review.missed()
            history = review.history()
            revealed = review.revealed() if self.blind else None
        except BrightcoreError as error:  # the result can still be explored
            return Snapshot(self, str(error), str(error))
        if len(opinions):
            # The purity estimate needs this import, which would block the event loop for a second.
            import_module("scipy.stats")
        problem = ""
        try:
            review.check_writable()
        except BrightcoreError as error:
            problem = str(error)
        return Snapshot(self, revision, problem, review, opinions, *tables, history, revealed)

    def use(self, action: Callable[[Review], Any]) -> tuple[Any, Snapshot]:
        """Call `action(review)`, and return its value with a new snapshot."""
        return action(self._open()), self.read()

    def copy_beside(self, saved: Result) -> bool:
        """Copy the reviews so far to a newly saved result's. Return whether others gave any."""
        copied = open_review(saved, path=self._review_path(saved.path))
        copied.adopt(self._open().path)
        names = {str(name).casefold() for name in copied.history()["reviewer"]}
        return bool(names - {str(self.reviewer).casefold()})
