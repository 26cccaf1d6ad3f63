"""Deciding, row by row, what a CSV file adds to the history."""

import re
import sqlite3
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from ..errors import InputError
from . import missed, store
from .csv_io import Row, checksum, readings
from .store import Entry

MINUTE = 60 * 10**6  # spreadsheets drop the seconds
Outcome = tuple[str, int, str, str, str, str]


@dataclass(frozen=True, eq=False)
class Merged:
    """What a merge did. `rows` has each row's `outcome`: added, unchanged, older or conflict.

    A mark on a missed event has the `event_id` 0, and its place in `where`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(1, "real")
    1
    >>> bc.open_review(result, path="everyone.sqlite").merge("reviews.sqlite").added
    1
    """

    rows: pd.DataFrame

    @classmethod
    def from_outcomes(cls, outcomes: list[Outcome]) -> "Merged":
        columns = ["where", "event_id", "reviewer", "in_file", "stored", "outcome"]
        return cls(pd.DataFrame(outcomes, columns=columns))

    @property
    def added(self) -> int:
        return int((self.rows["outcome"] == "added").sum())

    @property
    def conflicts(self) -> pd.DataFrame:
        return self.rows[self.rows["outcome"] == "conflict"]

    def __repr__(self) -> str:
        counts = self.rows["outcome"].value_counts()
        return (
            f"{self.added:,} added, {counts.get('unchanged', 0):,} unchanged, "
            f"{counts.get('older', 0):,} older than what is stored, "
            f"{len(self.conflicts):,} in conflict"
        )


def merge(
    db: sqlite3.Connection, run_id: str, rows: list[Row], *, overwrite: bool
) -> tuple[list[Entry], list[Outcome]]:
    """The entries that a file's rows add, and each row's outcome."""
    candidates: dict[tuple[int, str], list[tuple[Row, Entry, list[Entry]]]] = {}
    for row in rows:
        new, history = _as_entry(row, store.entries_of(db, run_id, row.event_id))
        candidates.setdefault((new.event_id, new.reviewer), []).append((row, new, history))

    entries, outcomes, are_marks = [], [], run_id.startswith(store.MISSED)
    subject = missed.in_words if are_marks else "event {}".format
    for group in candidates.values():  # several, where files were pasted together
        group.sort(key=lambda candidate: _rank(*candidate[:2]))
        *others, (row, new, history) = group
        stored = history[-1] if history else Entry(new.event_id, new.reviewer)
        for other_row, other, _ in others:
            if other.content != new.content and _rank(other_row, other) == _rank(row, new):
                raise InputError(
                    f"{other_row.where} and {row.where} differ on what {new.reviewer} says of "
                    f"{subject(new.event_id)}. Remove one."
                )
            fate = "unchanged" if other.content == new.content else "older"
            outcomes.append((other_row.where, *other[:3], stored.verdict, fate))
        fate, when = _decide(row, new, history, stored)
        if fate == "conflict" and overwrite:
            fate, when = "added", store.now()
        if fate == "added":
            entries.append(new._replace(time=max(when, stored.time + 1)))
        outcomes.append((row.where, *new[:3], stored.verdict, fate))
    if are_marks:
        outcomes = [(f"{row[0]}, {subject(row[1])}", 0, *row[2:]) for row in outcomes]
    return entries, outcomes


def _is_edited(row: Row, new: Entry) -> bool:
    return row.checksum != checksum(new)


def _rank(row: Row, new: Entry) -> tuple[bool, int, bool]:
    return not row.stamp, row.stamp, _is_edited(row, new)


def _as_entry(row: Row, history: list[Entry]) -> tuple[Entry, list[Entry]]:
    """A row as an entry, with what a spreadsheet mangled put right, and its reviewer's history."""
    exported = [e for e in history if e.time == row.stamp and checksum(e) == row.checksum]
    reviewer = next(
        (e.reviewer for e in exported if _is_mangled(e.reviewer, row.reviewer)), row.reviewer
    )
    history = [entry for entry in history if entry.reviewer == reviewer]
    known = [entry for entry in exported if entry.reviewer == reviewer] or history
    base = known[-1] if known else Entry(row.event_id, reviewer)
    said = dict(zip(("verdict", "tags", "note"), base.content, strict=True))
    said |= {name: text for name, text in row.said.items() if not _is_mangled(said[name], text)}
    new = Entry(row.event_id, reviewer, said["verdict"], said["tags"], said["note"], how="merged")
    return new._replace(origin=f"{row.stamp:x}-{checksum(new)}"), history


def _is_mangled(original: str, text: str) -> bool:
    """Whether text is the original after a narrow code page, or after being taken for a number."""
    if original.split() == text.split() or original.upper() == text in ("TRUE", "FALSE"):
        return True
    with suppress(ValueError):
        return float(original) == float(text.replace(",", "."))
    if original.isascii():
        return False
    garbled = unicodedata.normalize("NFC", original.encode().decode("cp1252", "replace"))
    # What the code page lacks becomes "?", and Windows writes two for one beyond 16 bits.
    doubled = re.sub("[\U00010000-\U0010ffff]", "??", original)
    return (
        text.split() == garbled.split() or _has_losses(original, text) or _has_losses(doubled, text)
    )


def _has_losses(original: str, text: str) -> bool:
    pairs = zip(original, text, strict=False)
    same = all(a == b or (b in "?\ufffd" and not a.isascii()) for a, b in pairs)
    return same and len(original) == len(text)


def _decide(row: Row, new: Entry, history: list[Entry], stored: Entry) -> tuple[str, int]:
    """A row's outcome, and the time that it takes if it is added."""
    if new.content == stored.content and (not row.stamp or row.stamp <= stored.time):
        return "unchanged", 0
    if not row.stamp:
        return _decide_by_date(row, new, history, stored)
    if not _is_edited(row, new):
        return ("added" if row.stamp > stored.time else "older"), row.stamp
    if any(entry.origin == new.origin for entry in history):
        return "older", 0
    # An edit follows the entry that was exported, or an earlier edit of the same file.
    follows = stored.time <= row.stamp or stored.origin.startswith(f"{row.stamp:x}-")
    return ("added" if follows else "conflict"), row.stamp + 1


def _decide_by_date(row: Row, new: Entry, history: list[Entry], stored: Entry) -> tuple[str, int]:
    if any(entry.origin == new.origin for entry in history):
        return "older", 0
    times = readings(row.date)
    when = min(times[0], store.now()) if len(times) == 1 else store.now()
    if not history or (times and times[0] > stored.time):
        return "added", when
    return ("older" if times and times[-1] + MINUTE <= stored.time else "conflict"), when
