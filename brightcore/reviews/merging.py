"""The rules that decide, row by row, what a merged file adds to the history."""

import re
import sqlite3
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from ..errors import InputError
from . import missed, store
from .csv_io import CLEANERS, Row, checksum, possible_times
from .store import Entry

# This is in microseconds. A date may be this much too early, as spreadsheets drop seconds.
MINUTE = 60_000_000
OUTCOME_COLUMNS = ["where", "event_id", "reviewer", "in_file", "stored", "outcome"]
Outcome = tuple[str, int, str, str, str, str]


@dataclass(frozen=True, eq=False)
class Merged:
    """The report of a merge. `rows` has each row's `outcome`: added, unchanged, older or conflict.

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
    db: sqlite3.Connection,
    run_id: str,
    rows: list[Row],
    *,
    overwrite: bool = False,
    sheet: str = "",
) -> tuple[list[Entry], list[Outcome]]:
    """Return the entries that a file's rows add, and each row's outcome. Nothing is saved.

    `sheet` identifies a file that people may edit. Each entry's `origin` ends with it.
    """
    candidates: dict[tuple[int, str], list[tuple[Row, Entry, list[Entry]]]] = {}
    editors = set()  # the reviewers who have edited rows in this file
    for row in rows:
        new, history = _as_entry(row, store.entries_of(db, run_id, row.event_id))
        name = new.reviewer.casefold()
        candidates.setdefault((new.event_id, name), []).append((row, new, history))
        if _is_edited(row, new):
            editors.add(name)

    entries = []
    outcomes = []
    are_marks = run_id.startswith(store.MISSED)
    describe = missed.in_words if are_marks else "event {}".format
    for (_, name), group in candidates.items():  # several, where files were pasted together
        group.sort(key=lambda candidate: _rank(*candidate[:2]))
        *others, (row, new, history) = group
        stored = history[-1] if history else Entry(new.event_id, new.reviewer)
        for other_row, other, _ in others:
            if other.content != new.content and _rank(other_row, other) == _rank(row, new):
                raise InputError(
                    f"{other_row.where} and {row.where} differ on what {new.reviewer} says of "
                    f"{describe(new.event_id)}. Remove one."
                )
            outcome = "unchanged" if other.content == new.content else "older"
            outcomes.append((other_row.where, *other[:3], stored.verdict, outcome))
        outcome, when = _decide(row, new, history, stored)
        is_from_here = stored.origin.startswith(f"{row.stamp:x}-") and stored.origin.endswith(sheet)
        if sheet and is_from_here and outcome != "unchanged":
            # The row has changed since this file was last merged, perhaps back to what it was. But
            # if only other people's rows are edited, it may be their copy under the same name.
            outcome = "added" if name in editors or not editors else "conflict"
        if outcome == "conflict" and overwrite:
            outcome = "added"
            when = store.now()
        if outcome == "added":
            entries.append(new._replace(time=max(when, stored.time + 1), origin=new.origin + sheet))
        outcomes.append((row.where, *new[:3], stored.verdict, outcome))
    if are_marks:
        outcomes = [(f"{row[0]}, {describe(row[1])}", 0, *row[2:]) for row in outcomes]
    return entries, outcomes


def _is_edited(row: Row, new: Entry) -> bool:
    return row.checksum != checksum(new)


def _rank(row: Row, new: Entry) -> tuple[bool, int, bool]:
    """Order rows on the same event and reviewer, so that the last one counts.

    A row without a stamp was added by hand, and so is the latest. Of two rows with the same stamp,
    the edited one is later.
    """
    return not row.stamp, row.stamp, _is_edited(row, new)


def _as_entry(row: Row, history: list[Entry]) -> tuple[Entry, list[Entry]]:
    """Return a row as an entry, and its reviewer's history on that event.

    Where a spreadsheet has garbled a text, or the file lacks a column, the stored text is used.
    """
    exported = [e for e in history if e.time == row.stamp and checksum(e) == row.checksum]
    reviewer = next(
        (e.reviewer for e in exported if _is_garbled(e.reviewer, row.reviewer)), row.reviewer
    )
    history = [entry for entry in history if entry.reviewer.casefold() == reviewer.casefold()]
    known = [entry for entry in exported if entry.reviewer == reviewer] or history
    base = known[-1] if known else Entry(row.event_id, reviewer)
    said = dict(zip(CLEANERS, base.content, strict=True))
    said |= {name: text for name, text in row.said.items() if not _is_garbled(said[name], text)}
    new = Entry(row.event_id, reviewer, said["verdict"], said["tags"], said["note"], how="merged")
    return new._replace(origin=f"{row.stamp:x}-{checksum(new)}"), history


def _is_garbled(original: str, text: str) -> bool:
    """Return whether `text` is `original`, apart from what a spreadsheet does to it.

    A spreadsheet may change spaces, reformat a number or a boolean, read UTF-8 as Windows-1252, or
    save in a code page that lacks some characters.
    """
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
        text.split() == garbled.split()
        or _has_lost_characters(original, text)
        or _has_lost_characters(doubled, text)
    )


def _has_lost_characters(original: str, text: str) -> bool:
    """Return whether the texts differ only where a non-ASCII character became a placeholder."""
    pairs = zip(original, text, strict=False)
    same = all(a == b or (b in "?\ufffd" and not a.isascii()) for a, b in pairs)
    return same and len(original) == len(text)


def _decide(row: Row, new: Entry, history: list[Entry], stored: Entry) -> tuple[str, int]:
    """Return a row's outcome, and the time that its entry takes if it is added."""
    if new.content == stored.content and row.stamp <= stored.time:
        return "unchanged", 0
    if row.stamp and not _is_edited(row, new):
        return ("added" if row.stamp > stored.time else "older"), row.stamp
    if any(entry.origin.startswith(new.origin) for entry in history):  # this row was merged before
        return "older", 0
    if row.stamp:
        # An edit follows the entry that was exported, or an earlier edit of the same file.
        follows = stored.time <= row.stamp or stored.origin.startswith(f"{row.stamp:x}-")
        return ("added" if follows else "conflict"), row.stamp + 1

    # Without a stamp, only the date tells which is later, and it may have two meanings.
    times = possible_times(row.date)
    when = min(times[0], store.now()) if len(times) == 1 else store.now()
    if not history or (times and times[0] > stored.time):
        return "added", when
    if times and times[-1] + MINUTE <= stored.time:
        return "older", when
    return "conflict", when
