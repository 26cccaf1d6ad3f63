"""The side of reviewing that waits for the disk. Views see only what was last read."""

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
    """Where reviews go when there is no result file for them to lie beside."""
    return USER_FOLDERS.user_data_path / "reviews.sqlite"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The reviews of a result at one moment. With no `review`, they could not be read."""

    source: "ReviewFile"
    revision: Any = None
    problem: str = ""  # why nothing can be saved
    review: Review | None = None
    opinions: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    other_runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    selections: dict[str, list[int]] = field(default_factory=dict)
    missed: pd.DataFrame = field(default_factory=pd.DataFrame)

    def lacks(self, earlier: "Snapshot") -> bool:
        """Whether rows have gone from the file, which is only ever added to."""
        same = self.review and earlier.review and self.review.path == earlier.review.path
        return bool(same and self.revision < earlier.revision)


@dataclass(eq=False)
class ReviewFile:
    """One reviewer's way to the reviews of one result. Every method may wait for the disk.

    A tuned result shares the file of the one that it was `opened` as. `before` is the file that
    this one takes over from.
    """

    result: Result
    opened: Result
    library: Library
    path: PathLike | None
    reviewer: str | None
    blind: bool
    active: bool
    before: "ReviewFile | None" = None
    _review: Review | None = None

    def _place(self, *results: Result) -> Path:
        results = results or (self.result, self.library.origin_of(self.opened))
        files = (r.path for r in results if r.path and not self.library.is_upload(r.path))
        beside = next(files, None)
        return reviews_file(beside, self.path) if beside or self.path else unsaved_reviews()

    def _open(self) -> Review:
        """The review, moved along if the result has been saved since the last time."""
        place, old = self._place(), self._review or (self.before and self.before._review)
        if self._review is None or self._review.path != place:
            if place == unsaved_reviews() and self.active:
                with suppress(OSError):  # which `check_writable` then reports
                    place.parent.mkdir(parents=True, exist_ok=True)
            rules = {"blind": self.blind, "read_only": self.library.read_only}
            review = Review(self.result, place, reviewer=self.reviewer, **rules)
            if old and old.result is self.result:
                review.adopt(old.path)
            self._review, self.before = review, None
        return self._review

    def revision(self) -> Any:
        """Differs from the last whenever there is something new to show."""
        try:
            review = self._review
            return self._place(), review.revision() if review else self._open().revision()
        except BrightcoreError as error:
            return str(error)

    def read(self) -> Snapshot:
        try:
            review = self._open()
            revision = review.path, review.revision()
            tables = review.opinions(), review.columns(), review.other_runs()
            parts = *tables, review.selections(), review.missed()
        except BrightcoreError as error:  # the result can still be explored
            return Snapshot(self, str(error), str(error))
        if len(tables[0]):  # the purity needs it, and on the event loop it would take a second
            import_module("scipy.stats")
        try:
            review.check_writable()
        except BrightcoreError as error:
            return Snapshot(self, revision, str(error), review, *parts)
        return Snapshot(self, revision, "", review, *parts)

    def use(self, action: Callable[[Review], Any]) -> tuple[Any, Snapshot]:
        """What an action on the review returns, and the reviews after it."""
        return action(self._open()), self.read()

    def copy_beside(self, saved: Result) -> None:
        """Give a newly saved file the reviews so far."""
        open_review(saved, path=self._place(saved)).adopt(self._open().path)
