"""A run's history as a table, and what follows from it: the latest and the first verdicts."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .store import FIELDS, SEVERAL, UNDONE, Entry, Store, Stores

# The + keeps SQLite from using the index on run_id, which would visit the old rows too.
QUERY = f"SELECT {FIELDS}, action, saved FROM history WHERE +run_id = ?"


class History:
    """Every entry on one run, in the order in which they were saved.

    Names that differ only in letter case are one reviewer. They are spelt as `reviewer` is, or
    else as they first were.
    """

    def __init__(self, source: Store, run_id: str, reviewer: str | None) -> None:
        self._source = source
        self._run_id = run_id
        self._reviewer = reviewer or ""
        # These are the last row number read, and the table. Threads replace both in one step.
        self._read = 0, _table([])

    def read(self) -> pd.DataFrame:
        """Return the table. Only new rows are read from the file."""
        last, table = self._read
        newest = self._source.revision()[0]
        if newest < last:  # the file was replaced by an older copy
            last = 0
            table = table[:0]
        if newest > last:
            query = f"{QUERY} AND number > ? AND number <= ? ORDER BY number"
            rows = self._source.read(query, self._run_id, last, newest)
            table = _spelt_alike(pd.concat([table, _table(rows)]), self._reviewer)
        self._read = newest, table
        return table


def of_copies(source: Store | Stores, run_id: str) -> pd.DataFrame:
    """Return the history of a run of which several files may each hold a part."""
    table = _table(source.read(f"{QUERY} ORDER BY number", run_id))
    return _spelt_alike(table.sort_values("saved", kind="stable"), "")


def _table(rows: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*Entry._fields, "action", "saved"], dtype=object)
    return table.astype({"event_id": np.int64, "time": np.int64})


def _spelt_alike(history: pd.DataFrame, preferred: str) -> pd.DataFrame:
    names = [preferred, *history["reviewer"].unique()]
    first = {name.casefold(): name for name in reversed(names)}
    spelt = history["reviewer"].map({name: first[name.casefold()] for name in names})
    return history.assign(reviewer=spelt.astype(object)).reset_index(drop=True)


def entries(history: pd.DataFrame) -> list[Entry]:
    return list(map(Entry._make, history[list(Entry._fields)].itertuples(index=False)))


def latest(history: pd.DataFrame) -> pd.DataFrame:
    """Return each reviewer's last entry on each event, sorted by event and reviewer."""
    key = ["event_id", "reviewer"]
    return history.drop_duplicates(key, keep="last").sort_values(key)


def standing(history: pd.DataFrame) -> pd.DataFrame:
    """Return the history as if what was taken back had never been done."""
    is_undoing = history["how"] == UNDONE
    undone = history[is_undoing].set_index(["event_id", "origin"]).index
    return history[~is_undoing & ~history.set_index(["event_id", "action"]).index.isin(undone)]


def first_verdicts(history: pd.DataFrame) -> pd.DataFrame:
    """Return each reviewer's independent verdict on each event.

    A verdict may be corrected while it is the event's only one. From the second reviewer's on,
    each one's first verdict counts, since a change may follow from seeing the other's.
    That holds if it is taken back too, unless it was one of several, which shows nothing.
    """
    is_alone = (history["how"] == "marked") & (history["origin"] != SEVERAL)
    undoes_one = history["origin"].isin(history["action"][is_alone])
    history = history[is_alone | undoes_one | history.index.isin(standing(history).index)]
    rows: dict[int, dict[str, int]] = defaultdict(dict)
    for row, event_id, name, verdict in history[["event_id", "reviewer", "verdict"]].itertuples():
        if rows[event_id].keys() == {name}:
            rows[event_id].clear()
        if verdict:
            rows[event_id].setdefault(name, row)
    return history.loc[[row for of_event in rows.values() for row in of_event.values()]]
