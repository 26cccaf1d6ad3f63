"""The `Review` class, through which a reviewer reads and changes the reviews of one run."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils.files import PathLike, atomic, is_sqlite, to_json
from ..errors import InputError, OutputError
from ..readers.downloads import address_of
from ..results.result import Result, open_result
from ..results.source_files import REVIEWS_SUFFIX, files_of
from ..selection import Ids, counted_events
from . import carry_over, csv_io, merging, missed, store
from .agreement import Status, event_columns
from .fields import as_name, as_note, as_tags, as_verdict, split_tags
from .purity import Purity
from .store import FIELDS, MISSED, Entry, Store

Tags = str | Iterable[str]


def reviews_file(result_path: PathLike | None, path: PathLike | None = None) -> Path:
    """Return the path of a result's reviews, which is run.reviews.sqlite beside run.nc.

    `path` may name another file, or another folder. The reviews of a downloaded result go in the
    current folder.
    """
    beside = Path(result_path or "unsaved").with_suffix(REVIEWS_SUFFIX)
    if result_path and address_of(Path(result_path)):  # the cache may be cleared at any time
        beside = Path(beside.name)
    place = Path(path or beside).expanduser().absolute()
    return place / beside.name if path and place.is_dir() else place


def open_review(
    result: Result | PathLike,
    *,
    reviewer: str | None = None,
    path: PathLike | None = None,
    blind: bool = False,
    read_only: bool = False,
) -> "Review":
    """Open the reviews of a result. No file is made until something is saved.

    Parameters
    ----------
    result : Result or path
    reviewer : str, optional
        The name under which to mark events.
    path : path, optional
        The SQLite file, or a folder for it. By default it lies beside the result.
    blind : bool
        Hide what others say of an event until `reviewer` has given it a verdict.
    read_only : bool
        Refuse every change.

    Returns
    -------
    Review

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(1, "real", tags="jet")
    1
    """
    result = result if isinstance(result, Result) else open_result(result)
    if path is None and result.path is None:
        raise InputError(
            "Reviews are kept beside the result, and this one is not saved. "
            "Save it with result.save('run.nc'), or give path=."
        )
    place = reviews_file(result.path, path)
    if read_only and path is not None and not Path(path).expanduser().exists():
        raise InputError(f"{place} does not exist. Check the path of the reviews.")
    return Review(result, place, reviewer=reviewer, blind=blind, read_only=read_only)


def existing_review(result: Result, path: PathLike | None = None) -> "Review | None":
    """Open a result's reviews read-only, or return None if there are none."""
    if path is None and result.path is None:
        return None
    review = open_review(result, path=path, read_only=True)
    return review if len(review.opinions()) else None


class Review:
    """The verdicts, tags and notes on a result's events. `open_review` makes one.

    A change is on the disk when its method returns, and every read includes what others have
    saved. `ids` is an event id, several, rows of `result.events`, or a boolean mask.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(1, "artefact", note="On the slit")
    1
    >>> review.columns().loc[1, "verdict"]
    'artefact'
    >>> review.undo()
    [1]
    """

    def __init__(
        self, result: Result, path: Path, *, reviewer: str | None, blind: bool, read_only: bool
    ) -> None:
        self.result = result
        self.path = path
        self.blind = blind
        self.read_only = read_only
        self.reviewer = None if reviewer is None else as_name(reviewer)
        self._store = Store(path)
        self._run = result.run_id
        self._marks_key = missed.key_of(result)
        self._cache = _table([])
        self._last_read = 0
        self._lock = threading.Lock()
        self.revision()  # a file that is not ours is refused at once

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    # Marking

    def mark(
        self,
        ids: Ids,
        verdict: str | None = None,
        *,
        tags: Tags | None = None,
        note: str | None = None,
    ) -> int:
        """Set your verdict, tags or note on events, and return how many changed.

        The verdict is "real", "artefact" or "unsure". None leaves a part as it is; "" clears it.
        """
        changes: dict[str, Any] = {}
        if verdict is not None:
            changes["verdict"] = as_verdict(verdict)
        if tags is not None:
            changes["tags"] = as_tags(tags)
        if note is not None:
            changes["note"] = as_note(note)
        return self._change(self._event_ids(ids), lambda entry: entry._replace(**changes))

    def tag(self, ids: Ids, tags: Tags) -> int:
        """Add to your tags on events, and return how many changed."""
        more = split_tags(tags)
        chosen = self._event_ids(ids)
        return self._change(chosen, lambda e: e._replace(tags=as_tags(split_tags(e.tags) | more)))

    def undo(self) -> list[int]:
        """Take back your last `mark` or `tag`, and return the ids of its events."""
        reviewer = self._require_reviewer()
        with self._writing() as db:
            entries = store.undo_entries(db, self._run, reviewer)
            self._append(db, entries)
        return [entry.event_id for entry in entries]

    def mark_missed(
        self, frame: float, y_px: float, x_px: float, *, note: str | None = None
    ) -> int:
        """Mark an event that the detector missed, and return 1 if that changed anything.

        The place is in source coordinates, and is rounded to a voxel. Marking it again changes
        the note. The mark belongs to the observation, so every run on it has it.

        Notes
        -----
        Runs that are aligned differently do not share marks. Two reviewers who mark the same event
        make two marks, and `undo` leaves marks alone.
        """
        place = missed.packed(frame, y_px, x_px)
        if not missed.is_covered(self.result, *missed.unpacked(place)):
            raise InputError(
                f"The cube does not hold {missed.in_words(place)}. Give source coordinates."
            )
        changes: dict[str, Any] = {} if note is None else {"note": as_note(note)}
        return self._change(
            [place], lambda e: e._replace(verdict=MISSED, **changes), self._marks_key
        )

    def unmark_missed(self, frame: float, y_px: float, x_px: float) -> int:
        """Withdraw your mark at a place, and return 1 if there was one."""
        place = missed.packed(frame, y_px, x_px)
        return self._change([place], lambda e: e._replace(verdict="", note=""), self._marks_key)

    def _change(self, chosen: list[int], edit: Callable[[Entry], Entry], run: str = "") -> int:
        """Apply `edit` to your last entry on each event, save, and return how many changed."""
        reviewer = self._require_reviewer()
        run = run or self._run
        entries = []
        with self._writing() as db:
            for event_id in chosen:
                old = store.latest(db, run, event_id, reviewer)
                if (new := edit(old)).content != old.content:
                    # A later entry has a later time, even if a clock has been set back.
                    when = max(store.now(), old.time + 1)
                    entries.append(new._replace(time=when, how="marked", origin=""))
            self._append(db, entries, run)
        return len(entries)

    def _require_reviewer(self) -> str:
        if self.reviewer is None:
            raise InputError("Reviews are signed. Give your name first (reviewer= in Python).")
        return self.reviewer

    def _event_ids(self, ids: Ids) -> list[int]:
        if ids is None:  # which elsewhere means every event
            raise InputError("No event is given. Give ids, or rows of result.events.")
        return counted_events(self.result.events, ids).index.tolist()

    def check_writable(self) -> None:
        """Raise OutputError, with the reason, if nothing can be saved."""
        if self.read_only:
            raise OutputError("These reviews are open read-only, so nothing can be saved.")
        self._store.check_writable()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        self.check_writable()
        with self._store.writing() as db:
            yield db

    def _append(self, db: sqlite3.Connection, entries: list[Entry], run: str = "") -> None:
        """Add entries to this run, or to the marks, with whatever else the file needs for them."""
        if not entries:
            return
        if run == self._marks_key:
            store.allow_marks(db)
        else:
            carry_over.store_footprints(db, self.result, {entry.event_id for entry in entries})
        store.append(db, run or self._run, entries)

    # Reading

    def revision(self) -> tuple[int, int]:
        """Return a value that changes whenever anyone saves. It is cheap enough to poll."""
        rows = self._store.read(
            "SELECT (SELECT ifnull(max(number), 0) FROM history), "
            "(SELECT ifnull(max(number), 0) FROM selections)"
        )
        return rows[0] if rows else (0, 0)

    def _latest(self) -> pd.DataFrame:
        """Return each reviewer's last entry on each event. Only new rows are read."""
        with self._lock:
            newest = self.revision()[0]
            if newest < self._last_read:  # the file was replaced by an older copy
                self._cache = _table([])
                self._last_read = 0
            if newest > self._last_read:
                # The + keeps SQLite from using the index on run_id, which would visit old rows too.
                rows = self._store.read(
                    f"SELECT {FIELDS} FROM history "
                    "WHERE number > ? AND number <= ? AND +run_id = ? ORDER BY number",
                    self._last_read,
                    newest,
                    self._run,
                )
                both = pd.concat([self._cache, _table(rows)], ignore_index=True)
                self._cache = both.drop_duplicates(["event_id", "reviewer"], keep="last")
                self._last_read = newest
            return self._cache

    def _visible(self, entries: pd.DataFrame) -> pd.DataFrame:
        """In a blind review, drop others' entries on the events that you have not judged."""
        if not self.blind:
            return entries
        latest = self._latest()
        judged = latest["event_id"][
            (latest["reviewer"] == self.reviewer) & (latest["verdict"] != "")
        ]
        return entries[(entries["reviewer"] == self.reviewer) | entries["event_id"].isin(judged)]

    def _visible_latest(self) -> pd.DataFrame:
        return self._visible(self._latest())

    def _entries(self) -> list[Entry]:
        return sorted(map(Entry._make, self._visible_latest().itertuples(index=False)))

    def opinions(self, event_id: int | None = None) -> pd.DataFrame:
        """Return each reviewer's current verdict, tags, note and UTC, for all events or one."""
        table = self._visible_latest()
        if event_id is not None:
            table = table[table["event_id"] == event_id]
        table = table[(table[["verdict", "tags", "note"]] != "").any(axis=1)]
        table = table.sort_values(["event_id", "reviewer"], ignore_index=True)
        return table.drop(columns=["how", "origin"]).astype({"time": "datetime64[us]"})

    def history(self) -> pd.DataFrame:
        """Return every entry ever made on this run, in the order in which they were saved."""
        query = f"SELECT {FIELDS} FROM history WHERE run_id = ? ORDER BY number"
        table = self._visible(_table(self._store.read(query, self._run)))
        return table.astype({"time": "datetime64[us]"}).reset_index(drop=True)

    def columns(self) -> pd.DataFrame:
        """Return every event's verdict, votes, tags and notes, to join to `result.events`."""
        return event_columns(self._visible_latest(), self.result.events.index, self.reviewer)

    def status(self) -> Status:
        """Return the review's progress, and the agreement between reviewers."""
        return Status.from_opinions(self._visible_latest(), self.result.events.index)

    def purity(self, seed: int = 0) -> Purity:
        """Estimate the share of real events, if the judged ones are a random sample.

        `seed` is that of the `random_order` in which they were judged, if they were.
        """
        return Purity.from_verdicts(self.result, self.columns()["verdict"], seed)

    def missed(
        self, *, radius_px: float = missed.RADIUS, frames: int = missed.FRAMES
    ) -> pd.DataFrame:
        """List the marks on missed events, and whether this result finds each.

        A blind review lists only your own.

        A mark's `state` is "found" if an event has a voxel within `radius_px` source pixels and
        `frames` of the cube's frames; `event_id` is then the nearest, and else 0. It is "not
        covered" outside the result's frames or region, and otherwise "not found".
        """
        return missed.table(self.result, self._mark_entries(), radius_px, frames)

    def _mark_entries(self) -> list[Entry]:
        marks = store.latest_entries(self._store, self._marks_key)
        return [mark for mark in marks if not self.blind or mark.reviewer == self.reviewer]

    # Named selections

    def save_selection(self, name: str, ids: Ids | None) -> None:
        """Keep some events under a name, for everyone. None withdraws the name."""
        listed = None if ids is None else to_json(self._event_ids(ids))
        row = (self._run, as_name(name, "selection's name"), self._require_reviewer(), listed)
        with self._writing() as db:
            db.execute("INSERT INTO selections VALUES (NULL, ?, ?, ?, ?, ?)", (*row, store.now()))

    def selections(self) -> dict[str, list[int]]:
        """Return the event ids of each named selection."""
        rows = self._store.read(
            "SELECT name, ids, max(number) FROM selections WHERE run_id = ? GROUP BY name",
            self._run,
        )
        return {name: json.loads(ids) for name, ids, _ in rows if ids is not None}

    # Between files and runs

    def to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> bytes:
        """Return CSV with a row for each reviewer and event, and write it to `path` if given."""
        return self._write(csv_io.write(self._run, self._entries()), path, overwrite)

    def missed_to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> bytes:
        """Export the marks on missed events as `to_csv` does, including withdrawn ones.

        Notes
        -----
        ``brightcore review export --missed`` writes the same file. A row's `status` is "missed" or
        "withdrawn", and positions are whole numbers. If you edit it, leave `observation` and
        `stamp` alone. To move a mark, withdraw it and add a row.
        """
        return self._write(missed.write(self._marks_key, self._mark_entries()), path, overwrite)

    def _write(self, content: bytes, path: PathLike | None, overwrite: bool) -> bytes:
        if path is not None:
            keep = [self.path, *files_of(self.result)]
            with atomic(path, overwrite=overwrite, keep=keep) as scratch:
                scratch.write_bytes(content)
        return content

    def merge(
        self, *paths: PathLike, overwrite: bool = False, encoding: str | None = None
    ) -> merging.Merged:
        """Take in files that `to_csv` wrote, edited or not: all their rows, or none on an error.

        Each reviewer's later entry on an event wins. Where it is unclear which is later, the row
        is reported as a conflict and left out, unless `overwrite` lets the file win. Another
        SQLite file of reviews may be given too, and brings its named selections and its marks on
        missed events with it. So may a file that `missed_to_csv` wrote.

        Notes
        -----
        Cells may be separated by commas, semicolons or tabs, in UTF-8, UTF-16 or Windows-1252.
        Other code pages need `encoding`. Dates may be reformatted, since the exact time is in
        `stamp`. Merging a file twice changes nothing. Each row has one of these outcomes:

        - added: it is new, later than what is stored, or an edit of that.
        - unchanged: it says what is stored.
        - older: that reviewer has said something else since.
        - conflict: it was edited in the file and also changed in the store; or it has no stamp, and
          its date does not settle which is later.
        """
        ids = set(self.result.events.index)
        outcomes = []
        query = "SELECT run_id, name, reviewer, ids, saved FROM selections WHERE run_id = ?"
        files = []
        selections = []
        for path in sorted(map(Path, paths), key=is_sqlite):  # CSV files come first
            path = path.expanduser()
            if is_sqlite(path):
                other = open_review(self.result, path=path)
                files.append((self._run, csv_io.as_rows(other._entries(), other.path.name)))
                files.append(
                    (self._marks_key, csv_io.as_rows(other._mark_entries(), other.path.name))
                )
                selections += other._store.read(query, self._run)
            elif missed.is_marks(path, encoding):
                files.append((self._marks_key, missed.read(path, self._marks_key, encoding)))
            else:
                files.append((self._run, csv_io.read(path, self._run, ids, encoding)))
        with self._writing() as db:
            for run, rows in files:
                entries, outcome = merging.merge(db, run, rows, overwrite=overwrite)
                self._append(db, entries, run)
                outcomes += outcome
            db.executemany(
                "INSERT INTO selections SELECT NULL, ?1, ?2, ?3, ?4, ?5 WHERE NOT EXISTS "
                "(SELECT 1 FROM selections WHERE run_id = ?1 AND name = ?2 AND saved >= ?5)",
                selections,
            )
        return merging.Merged(pd.DataFrame(outcomes, columns=merging.OUTCOME_COLUMNS))

    def adopt(self, path: PathLike) -> None:
        """Take in all that another SQLite file holds on this observation, for a result that moved.

        The history comes whole, so `undo` and `carry` work on. Where both files have entries of
        their own on this run, they are merged.
        """
        source = Store(Path(path).expanduser().absolute())
        runs = [self._run, self._marks_key, *carry_over.other_runs(source, self.result).index]
        has_rows = " UNION ".join(
            f"SELECT 1 FROM {table} WHERE run_id = ?1" for table in store.TABLES
        )
        runs = [run for run in runs if source.read(has_rows, run)]
        if runs and source.path != self.path:
            with self._writing() as db:
                for run in runs:
                    store.copy_run(source, db, run)
                if self._marks_key in runs:
                    store.allow_marks(db)
            self.merge(source.path)

    def other_runs(self) -> pd.DataFrame:
        """List this file's other reviewed runs on the same observation, the latest first."""
        return carry_over.other_runs(self._store, self.result)

    def carry(
        self, source: "Review | PathLike | None" = None, *, min_overlap: float = carry_over.OVERLAP
    ) -> carry_over.Carried:
        """Copy reviews from another run on the same observation, to the events that overlap.

        Its file's marks on missed events come too.

        Parameters
        ----------
        source : Review, run id or path, optional
            The other run's review, its id in `other_runs`, its result file or its SQLite file.
            By default it is the first of `other_runs`.
        min_overlap : float
            The minimum share of two events' voxels that they must have in common: their
            intersection over their union.

        Returns
        -------
        Carried

        Notes
        -----
        The old result is not needed, since the file keeps the voxels of each reviewed event. The
        runs may differ in their crop, frames and masks, but not in their alignment. Named
        selections are not carried. A review is left behind as one of these:

        - no longer detected: no new event touches it.
        - too little overlap: the best match is under `min_overlap`.
        - split into several: two or more new events pass it.
        - merged with another: another reviewed event passes it with the same new one.
        - reviewed again since: that reviewer has already said something else of the new event.
        """
        old_store, old_run = self._find_run(source)
        marks = csv_io.as_rows(
            store.latest_entries(old_store, self._marks_key), old_store.path.name
        )
        old = store.latest_entries(old_store, old_run)
        pairs = pd.DataFrame()
        if old or not marks:
            pairs = carry_over.pair_events(old_store, old_run, self.result, min_overlap)
        with self._writing() as db:
            entries, report = carry_over.carry(db, self._run, old_run, old, pairs)
            self._append(db, entries)
            new_marks, _ = merging.merge(db, self._marks_key, marks, overwrite=False)
            self._append(db, new_marks, self._marks_key)
        return report

    def _find_run(self, source: "Review | PathLike | None") -> tuple[Store, str]:
        """Return the file and the run id that the `source` of `carry` means.

        The id is "" for a file that has marks on this observation, but no other run.
        """
        if isinstance(source, Review):
            return source._store, source._run
        if self._store.read("SELECT 1 FROM runs WHERE run_id = ?", str(source)):
            return self._store, str(source)
        if source is not None and not is_sqlite(source):
            old = open_review(source)
            is_stored_here = self._store.read("SELECT 1 FROM runs WHERE run_id = ?", old._run)
            if is_stored_here and not old.path.exists():
                return self._store, old._run
            return old._store, old._run
        other = self._store if source is None else Store(Path(source).expanduser().absolute())
        if (runs := carry_over.other_runs(other, self.result)).empty:
            if other != self._store and store.latest_entries(other, self._marks_key):
                return other, ""
            raise InputError(
                f"{other.path} has no reviews of another run on this observation. "
                "Name the earlier result, or its reviews file."
            )
        return other, runs.index[0]

    def __repr__(self) -> str:
        return repr(self.status())


def _table(rows: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=Entry._fields, dtype=object)
    return table.astype({"event_id": np.int64, "time": np.int64})
