"""The SQLite file of reviews. Rows are only added: triggers refuse any update or deletion.

It uses a rollback journal, since write-ahead logging does not work on network file systems.
"""

import math
import os
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._utils.files import sqlite_uri
from ..errors import BrightcoreError, InputError, OutputError

APPLICATION_ID = 0x62635276  # "bcRv" in ASCII, which marks an SQLite file as ours
FORMAT_VERSION = 2
MISSED = "missed"  # the verdict of a mark on a missed event, and the start of its run_id
UNDONE = "undone"
SEVERAL = "several"
PLACE = 100_000  # a mark's event_id is (frame * PLACE + y) * PLACE + x
LOCK_TIMEOUT_SECONDS = 30  # how long to wait for another writer, before reporting a locked file
REMEDY = "Keep the reviews elsewhere with --reviews FILE (path= in Python)."
# On POSIX, closing a newly created file would drop the lock that another thread has just taken.
_CREATING = threading.Lock()

# `footprints` holds the voxels of each reviewed event. In `history`, the entries that were saved
# together share an `action`, and `saved` is when they reached this file.
TABLES = {
    "runs": "run_id TEXT PRIMARY KEY, description TEXT NOT NULL",
    "footprints": """run_id TEXT NOT NULL, event_id INTEGER NOT NULL, runs BLOB NOT NULL,
        PRIMARY KEY (run_id, event_id)""",
    "history": """number INTEGER PRIMARY KEY, run_id TEXT NOT NULL, event_id INTEGER NOT NULL,
        reviewer TEXT NOT NULL, verdict TEXT NOT NULL, tags TEXT NOT NULL, note TEXT NOT NULL,
        time INTEGER NOT NULL, how TEXT NOT NULL, origin TEXT NOT NULL,
        action TEXT NOT NULL, saved INTEGER NOT NULL""",
    "selections": """number INTEGER PRIMARY KEY, run_id TEXT NOT NULL, name TEXT NOT NULL,
        reviewer TEXT NOT NULL, ids TEXT, saved INTEGER NOT NULL""",
}


class Entry(NamedTuple):
    """One reviewer's verdict, tags and note on one event, from `time` until their next entry."""

    event_id: int
    reviewer: str
    verdict: str = ""
    tags: str = ""
    note: str = ""
    time: int = 0  # microseconds since 1970, UTC
    how: str = "marked"  # or undone, merged, carried
    # This is the action undone, the row merged or the event carried from. It is "several" for an
    # entry that was marked together with others.
    origin: str = ""

    @property
    def content(self) -> tuple[str, str, str]:
        return self.verdict, self.tags, self.note


FIELDS = ", ".join(Entry._fields)


def now() -> int:
    """Return the time in microseconds since 1970, UTC."""
    return time.time_ns() // 1000


@dataclass(frozen=True)
class Store:
    """A file of reviews. Each use opens a connection, so threads and processes can share it."""

    path: Path

    def read(self, query: str, *values: Any) -> list[Any]:
        """Return the rows of a query. A file that nobody has written to yet has none."""
        if not os.path.lexists(self.path):
            return []
        with self._connection("rw") as db:  # "rw" can roll back after a crash; it creates nothing
            return db.execute(query, values).fetchall() if self._is_set_up(db) else []

    def revision(self) -> tuple[int, int]:
        """Return the numbers of the last entry and of the last named selection."""
        rows = self.read(
            "SELECT (SELECT ifnull(max(number), 0) FROM history), "
            "(SELECT ifnull(max(number), 0) FROM selections)"
        )
        return rows[0] if rows else (0, 0)

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Open a transaction. When it ends, all of it is on the disk or none of it is."""
        self.check_writable()
        # SQLite would make it 0644 at most, whatever the umask. The journal takes the file's mode.
        with _CREATING, suppress(OSError):  # it exists, or SQLite will say what is wrong
            Path(os.path.realpath(self.path)).touch(exist_ok=False)
        with self._connection("rwc") as db:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("PRAGMA cache_spill = OFF")  # a new file must never lack its first page
            db.execute("BEGIN IMMEDIATE")
            if not self._is_set_up(db):
                _set_up(db)
            yield db
            db.execute("COMMIT")

    def check_writable(self) -> None:
        folder = self.path.parent
        if not folder.is_dir():
            raise OutputError(f"The folder {folder} does not exist. Create it. Or: {REMEDY}")
        for what, place in (("folder", folder), ("file", self.path)):
            if place.exists() and not os.access(place, os.W_OK):
                raise OutputError(
                    f"The {what} {place} is read-only, so reviews cannot be saved. {REMEDY}"
                )

    @contextmanager
    def _connection(self, mode: str) -> Iterator[sqlite3.Connection]:
        address = sqlite_uri(self.path, f"mode={mode}")
        try:
            with _CREATING:
                db = sqlite3.connect(
                    address, timeout=LOCK_TIMEOUT_SECONDS, uri=True, isolation_level=None
                )
            with closing(db):
                db.create_function("casefold", 1, str.casefold)  # SQLite's own knows only ASCII
                yield db
        except sqlite3.DatabaseError as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.DatabaseError) -> BrightcoreError:
        """Turn an error of SQLite into one that names a remedy."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            return self._not_reviews_error()
        if code == sqlite3.SQLITE_CORRUPT:
            return InputError(f"{self.path} is damaged ({error}). Restore it from a copy.")
        if code == sqlite3.SQLITE_BUSY:
            return OutputError(f"Another program has {self.path} locked. Close it and try again.")
        return OutputError(f"Cannot use {self.path}: {error}. {REMEDY}")

    def _not_reviews_error(self) -> InputError:
        return InputError(f"{self.path} is not a file of brightcore reviews. {REMEDY}")

    def _is_set_up(self, db: sqlite3.Connection) -> bool:
        """Return whether the tables exist. Refuse another program's file, or a later format."""
        kind, version, tables = db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and kind != APPLICATION_ID:
            raise self._not_reviews_error()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path.name} has format version {version}, and this brightcore reads up to "
                f"{FORMAT_VERSION}. Upgrade brightcore."
            )
        return bool(tables)


class Stores(list[Store]):
    """Several files of reviews, read as one. A row that was copied between them counts once."""

    def read(self, query: str, *values: Any) -> list[Any]:
        return list(dict.fromkeys(row for each in self for row in each.read(query, *values)))


def _set_up(db: sqlite3.Connection) -> None:
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute("PRAGMA user_version = 1")  # until `allow_marks`
    for table, columns in TABLES.items():
        db.execute(f"CREATE TABLE {table} ({columns})")
        for change in ("update", "delete"):
            db.execute(
                f"CREATE TRIGGER no_{change}_{table} BEFORE {change} ON {table} "
                "BEGIN SELECT RAISE(ABORT, 'reviews are only added to'); END"
            )
    db.execute("CREATE INDEX by_event ON history (run_id, event_id, reviewer)")
    db.execute("CREATE INDEX by_action ON history (action)")


def allow_marks(db: sqlite3.Connection) -> None:
    """Bring the file to version 2, in the transaction that adds its first mark.

    No row changes. A file without marks stays at version 1, so that the first release can still
    share it. That release must not open a file with marks, since it would drop them in a merge.
    """
    if db.execute("PRAGMA user_version").fetchone()[0] < 2:
        db.execute(
            f"CREATE VIEW missed AS SELECT run_id AS observation, event_id / {PLACE**2} AS frame, "
            f"event_id / {PLACE} % {PLACE} AS y_px, event_id % {PLACE} AS x_px, reviewer, note, "
            "time FROM history WHERE verdict != '' AND number IN (SELECT max(number) FROM history "
            f"WHERE run_id LIKE '{MISSED}-%' GROUP BY run_id, event_id, reviewer)"
        )
        db.execute("PRAGMA user_version = 2")


def entries_of(db: sqlite3.Connection, run_id: str, event_id: int) -> list[Entry]:
    """Return everyone's entries on an event, oldest first."""
    query = f"SELECT {FIELDS} FROM history WHERE run_id = ? AND event_id = ? ORDER BY number"
    return [Entry(*row) for row in db.execute(query, (run_id, event_id))]


def latest(
    db: sqlite3.Connection, run_id: str, event_id: int, reviewer: str, before: float = math.inf
) -> Entry:
    """Return a reviewer's last entry on an event, or an empty one with a time of 0.

    Only the rows with a number under `before` count.
    """
    row = db.execute(
        f"SELECT {FIELDS} FROM history WHERE run_id = ? AND event_id = ? AND "
        "casefold(reviewer) = casefold(?) AND number < ? ORDER BY number DESC LIMIT 1",
        (run_id, event_id, reviewer, before),
    ).fetchone()
    return Entry(*row) if row else Entry(event_id, reviewer)


def append(db: sqlite3.Connection, run_id: str, entries: Iterable[Entry]) -> None:
    """Add entries as one action, which is the unit that can be undone."""
    action = uuid.uuid4().hex[:16]
    saved = now()
    db.executemany(
        f"INSERT INTO history (run_id, {FIELDS}, action, saved) VALUES ({', '.join('?' * 11)})",
        ((run_id, *entry, action, saved) for entry in entries),
    )


def copy_run(source: Store, db: sqlite3.Connection, run_id: str) -> None:
    """Copy a run's further history from `source`, if the history here is the start of it."""
    query = f"SELECT run_id, {FIELDS}, action, saved FROM history WHERE run_id = ? ORDER BY number"
    ours = db.execute(query, (run_id,)).fetchall()
    theirs = source.read(query, run_id)
    if ours == theirs[: len(ours)]:
        db.executemany(f"INSERT INTO history VALUES (NULL{', ?' * 11})", theirs[len(ours) :])
        for table, values in (("runs", "?, ?"), ("footprints", "?, ?, ?")):
            rows = source.read(f"SELECT * FROM {table} WHERE run_id = ?", run_id)
            db.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({values})", rows)


def undo_entries(
    db: sqlite3.Connection, run_id: str, marks_key: str, reviewer: str
) -> tuple[list[Entry], str]:
    """Return the entries that undo a reviewer's last action, and which of the two keys they have.

    An event that has changed since, or whose last entry came from a merge, is left alone. If that
    leaves nothing to undo, the action before is tried.
    """
    actions = db.execute(
        "SELECT action, run_id FROM history WHERE run_id IN (?1, ?2) AND how = 'marked' AND "
        "casefold(reviewer) = casefold(?3) AND "
        "action NOT IN (SELECT origin FROM history WHERE how = 'undone') "
        "GROUP BY action ORDER BY max(number) DESC",
        (run_id, marks_key, reviewer),
    ).fetchall()
    for action, key in actions:
        entries = []
        for number, event_id, *content in db.execute(
            "SELECT number, event_id, verdict, tags, note FROM history WHERE action = ?", (action,)
        ).fetchall():
            current = latest(db, key, event_id, reviewer)
            if current.content == tuple(content) and current.how != "merged":
                restored = latest(db, key, event_id, reviewer, before=number)
                when = max(now(), current.time + 1)
                entries.append(restored._replace(time=when, how=UNDONE, origin=action))
        if entries:
            return entries, key
    return [], run_id
