"""The `Review` class, through which a reviewer reads and changes the reviews of one run."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pandas as pd

from .._utils.files import PathLike, atomic, is_sqlite, to_json
from ..errors import InputError, OutputError
from ..readers.downloads import address_of
from ..results.result import Result, open_result
from ..results.source_files import REVIEWS_SUFFIX, files_of
from ..selection import Ids, counted_events
from . import carry_over, csv_io, history, merging, missed, store
from .agreement import Status, event_columns
from .fields import as_name, as_note, as_tags, split_tags
from .purity import Purity
from .store import MISSED, SEVERAL, Entry, Store, Stores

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
        The name under which to mark events. Its letter case does not matter.
    path : path, optional
        The SQLite file, or a folder for it. By default it lies beside the result.
    blind : bool
        Hide what others say of an event until `reviewer` has given it a verdict on its own. One
        verdict for several events shows nothing, since it could be taken back.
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
            "Save it first (result.save('run.nc'), or give path=, in Python)."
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
    return review if len(review.opinions()) or len(review.missed()) else None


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
        self._history = history.History(self._store, self._run, self.reviewer)
        self._marks = history.History(self._store, self._marks_key, self.reviewer)
        self.revision()  # a file that is not ours is refused at once

    # Marking

    def mark(
        self,
        ids: Ids,
        verdict: str | None = None,
        *,
        tags: Tags | None = None,
        note: str | None = None,
        confirm: bool = False,
    ) -> int:
        """Set your verdict, tags or note on events, and return how many changed.

        The verdict is "real", "artefact" or "unsure". None leaves a part as it is; "" clears it.
        With `confirm`, it is saved even where nothing changes, and so is a step for `undo`.
        """
        given = {"verdict": verdict, "tags": tags, "note": note}
        changes = {k: csv_io.CLEANERS[k](value) for k, value in given.items() if value is not None}
        chosen = self._event_ids(ids)
        return self._change(chosen, lambda entry: entry._replace(**changes), confirm=confirm)

    def tag(self, ids: Ids, tags: Tags) -> int:
        """Add to your tags on events, and return how many changed."""
        more = split_tags(tags)
        chosen = self._event_ids(ids)
        return self._change(chosen, lambda e: e._replace(tags=as_tags(split_tags(e.tags) | more)))

    def undo(self) -> list[int]:
        """Take back your last change, and return the ids of its events. A missed event's is 0."""
        reviewer = self._require_reviewer()
        with self._writing() as db:
            entries, run = store.undo_entries(db, self._run, self._marks_key, reviewer)
            self._append(db, entries, run)
        return [entry.event_id if run == self._run else 0 for entry in entries]

    def mark_missed(
        self, frame: float, y_px: float, x_px: float, *, note: str | None = None
    ) -> int:
        """Mark an event that the detector missed, and return 1 if that changed anything.

        The place is in source coordinates, and is rounded to a voxel. Marking it again changes
        the note. The mark belongs to the observation, so every run on it has it.

        Notes
        -----
        Runs that are aligned differently do not share marks. Two reviewers who mark the same event
        make two marks.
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

    def _change(
        self,
        chosen: list[int],
        edit: Callable[[Entry], Entry],
        run: str = "",
        confirm: bool = False,
    ) -> int:
        """Apply `edit` to your last entry on each event, save, and return how many changed."""
        reviewer = self._require_reviewer()
        run = run or self._run
        origin = SEVERAL if len(chosen) > 1 else ""
        entries = []
        with self._writing() as db:
            for event_id in chosen:
                old = store.latest(db, run, event_id, reviewer)
                if (new := edit(old)).content != old.content or confirm:
                    # A later entry has a later time, even if a clock has been set back.
                    when = max(store.now(), old.time + 1)
                    entries.append(new._replace(time=when, how="marked", origin=origin))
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

    def _writing(self) -> AbstractContextManager[sqlite3.Connection]:
        self.check_writable()
        return self._store.writing()

    def _append(self, db: sqlite3.Connection, entries: list[Entry], run: str) -> None:
        """Add entries to this run, or to the marks, with whatever else the file needs for them."""
        if not entries:
            return
        if run == self._marks_key:
            store.allow_marks(db)
        else:
            carry_over.store_footprints(db, self.result, {entry.event_id for entry in entries})
        store.append(db, run, entries)

    # Reading

    def revision(self) -> tuple[int, int]:
        """Return a value that changes whenever anyone saves. It is cheap enough to poll."""
        return self._store.revision()

    def _visible(self) -> pd.DataFrame:
        """Return the history. In a blind review, it lacks others' entries on the hidden events."""
        table = self._history.read()
        if not self.blind:
            return table
        return table[(table["reviewer"] == self.reviewer) | table["event_id"].isin(self.revealed())]

    def revealed(self) -> set[int]:
        """Return the events on which a blind review shows what others say.

        They have your verdict, which you have at some time given to that event alone.
        """
        table = self._history.read()
        own = history.standing(table[table["reviewer"] == self.reviewer])
        alone = own[(own["verdict"] != "") & (own["origin"] != SEVERAL)]
        latest = history.latest(own)
        return set(alone["event_id"]) & set(latest["event_id"][latest["verdict"] != ""])

    def opinions(self, event_id: int | None = None) -> pd.DataFrame:
        """Return each reviewer's current verdict, tags, note and UTC, for all events or one."""
        table = history.latest(self._visible())
        if event_id is not None:
            table = table[table["event_id"] == event_id]
        table = table[(table[["verdict", "tags", "note"]] != "").any(axis=1)]
        return _with_dates(table.loc[:, :"time"])

    def history(self) -> pd.DataFrame:
        """Return every entry ever made on this run, in the order in which they were saved.

        Those that were saved together share an `action`.
        """
        return _with_dates(self._visible().drop(columns="saved"))

    def columns(self) -> pd.DataFrame:
        """Return every event's verdict, votes, tags and notes, to join to `result.events`."""
        latest = history.latest(self._visible())
        return event_columns(latest, self.result.events.index, self.reviewer)

    def status(self) -> Status:
        """Return the present verdicts' counts, and the agreement between the first ones."""
        return Status.from_history(self._visible(), self.result.events.index)

    def purity(self, seed: int = 0, *, ids: Ids | None = None) -> Purity:
        """Estimate the share of real events, from the judged start of `random_order`.

        It is that of the reliable events, or of `ids`. `seed` is the order's.
        """
        return Purity.from_verdicts(self.result, self.columns()["verdict"], seed, ids)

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
        marks = _latest_entries(self._marks.read())
        return [mark for mark in marks if not self.blind or mark.reviewer == self.reviewer]

    # Named selections

    def save_selection(self, name: str, ids: Ids | None) -> None:
        """Keep some events under a name, for everyone. None withdraws the name."""
        listed = None if ids is None else to_json(self._event_ids(ids))
        row = (self._run, as_name(name, "selection's name"), self._require_reviewer(), listed)
        with self._writing() as db:
            db.execute("INSERT INTO selections VALUES (NULL, ?, ?, ?, ?, ?)", (*row, store.now()))

    def selections(self) -> dict[str, list[int]]:
        """Return the event ids of each named selection.

        A selection may be a list of verdicts. So a blind review has only your own, and those whose
        events are all `revealed`.
        """
        rows = self._store.read(
            "SELECT name, ids, casefold(reviewer) = casefold(?), max(number) FROM selections "
            "WHERE run_id = ? GROUP BY name",
            self.reviewer or "",
            self._run,
        )
        return {
            name: json.loads(ids)
            for name, ids, is_own, _ in rows
            if ids and (is_own or not self.blind or self.revealed().issuperset(json.loads(ids)))
        }

    # Between files and runs

    def to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> bytes:
        """Return CSV with a row for each reviewer and event, and write it to `path` if given."""
        entries = _latest_entries(self._visible())
        content = csv_io.write(csv_io.HEADER, f"run-{self._run}", entries, lambda e: e[:5])
        return self._write(content, path, overwrite)

    def missed_to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> bytes:
        """Export the marks on missed events as `to_csv` does, including withdrawn ones.

        Notes
        -----
        ``brightcore review export --missed`` writes the same file. A row's `status` is "missed" or
        "withdrawn", and positions are whole numbers. If you edit it, leave `observation` and
        `stamp` alone. To move a mark, withdraw it and add a row.
        """
        content = csv_io.write(
            missed.HEADER, self._marks_key, self._mark_entries(), missed.cells_of
        )
        return self._write(content, path, overwrite)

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
        SQLite file of reviews may be given too, and brings its first verdicts, named selections
        and marks on missed events with it. So may a file that `missed_to_csv` wrote.

        Notes
        -----
        Cells may be separated by commas, semicolons or tabs, in UTF-8, UTF-16 or Windows-1252.
        Other code pages need `encoding`. Dates may be reformatted, since the exact time is in
        `stamp`. Merging a file twice changes nothing. Each row has one of these outcomes:

        - added: it is new, later than what is stored, or an edit of that. A cell that is changed
          back counts as an edit, if the file is at the same path as when it was last merged.
        - unchanged: it says what is stored.
        - older: that reviewer has said something else since.
        - conflict: it was edited in the file and also changed in the store; or it has no stamp, and
          its date does not settle which is later; or it is changed back in a file in which only
          other reviewers' rows are edited.
        """
        ids = self.result.events.index
        outcomes = []
        query = "SELECT run_id, name, reviewer, ids, saved FROM selections WHERE run_id = ?"
        files = []
        selections = []
        for path in sorted(map(Path, paths), key=is_sqlite):  # CSV files come first
            path = path.expanduser()
            sheet = f"@{zlib.crc32(bytes(path.resolve())):x}"
            if is_sqlite(path):
                other = open_review(self.result, path=path)
                table = other._visible()
                latest = history.latest(table)
                # A first verdict that has changed since goes in ahead of its successor.
                first = history.first_verdicts(table)
                changed = first.index.difference(latest.index)
                for run, part in (
                    (self._run, history.entries(first.loc[changed])),
                    (self._run, history.entries(latest.sort_index())),
                    (self._marks_key, other._mark_entries()),
                ):
                    files.append((run, csv_io.as_rows(part, path.name), ""))
                selections += other._store.read(query, self._run)
            elif missed.is_marks(path, encoding):
                files.append((self._marks_key, missed.read(path, self._marks_key, encoding), sheet))
            else:
                files.append(
                    (self._run, csv_io.read_verdicts(path, self._run, ids, encoding), sheet)
                )
        with self._writing() as db:
            for run, rows, sheet in files:
                entries, outcome = merging.merge(db, run, rows, overwrite=overwrite, sheet=sheet)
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
        """List the other reviewed runs on the same observation, the latest first.

        They may be in this file, or in that of another result in the same folder.
        """
        nearby = carry_over.with_neighbours(self._store, self.result)
        return carry_over.other_runs(nearby, self.result)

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
        - merged with another: another judged event passes it with the same new one.
        - reviewed again since: that reviewer has given the new event another verdict.

        Tags and notes that the new event has already are kept, and the old ones are added.
        """
        named, old_run = self._find_run(source)
        stores = Stores([named, *carry_over.with_neighbours(self._store, self.result)])
        marks = csv_io.as_rows(_latest_entries(history.of_copies(stores, self._marks_key)))
        old = history.of_copies(stores, old_run)
        pairs = pd.DataFrame()
        if len(old) or not marks:
            latest = history.latest(old)
            pairs = carry_over.pair_events(stores, old_run, latest, self.result, min_overlap)
        with self._writing() as db:
            entries, report = carry_over.carry(old, self._history.read(), old_run, pairs)
            self._append(db, entries, self._run)
            new_marks, _ = merging.merge(db, self._marks_key, marks)
            self._append(db, new_marks, self._marks_key)
        return report

    def _find_run(self, source: "Review | PathLike | None") -> tuple[Store, str]:
        """Return the file and the run id that the `source` of `carry` means.

        The id is "" for a file that has marks on this observation, but no other run.
        """
        other = self._store
        runs = self.other_runs()
        if source in runs.index or other.read("SELECT 1 FROM runs WHERE run_id = ?", str(source)):
            return other, str(source)
        if source is not None:
            if isinstance(source, Review) or not is_sqlite(source):
                old = source if isinstance(source, Review) else open_review(source)
                return old._store, old._run
            other = Store(Path(source).expanduser().absolute())
            runs = carry_over.other_runs(other, self.result)
        if len(runs):
            return other, runs.index[0]
        if other != self._store and len(history.of_copies(other, self._marks_key)):
            return other, ""
        raise InputError(
            f"{other.path} has no reviews of another run on this observation. "
            "Name the earlier result, or its reviews file."
        )

    def __repr__(self) -> str:
        return repr(self.status())


def _latest_entries(table: pd.DataFrame) -> list[Entry]:
    return history.entries(history.latest(table))


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({"time": "datetime64[us]"}).reset_index(drop=True)
