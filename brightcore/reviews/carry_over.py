"""Carrying reviews from one detection run to another, by the voxels that their events share.

The store keeps the voxels of each reviewed event, so the earlier result need not exist any more.
"""

import codecs
import json
import sqlite3
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.csv import csv_bytes
from .._utils.files import to_json
from ..errors import BrightcoreError, InputError, SettingsError
from ..results.labels import Labels
from ..results.result import Result
from ..results.source_files import REVIEWS_SUFFIX
from . import history
from .fields import MAX_NOTE, as_tags
from .store import Entry, Store, Stores

# The default intersection over union. A lower one carries more reviews, but to less similar events.
OVERLAP = 0.3
AXES = ("frame", "y", "x")
PARTS = ("dataset", "plane", "planes", "axes")  # reading options that pick one cube from a file
CARRIED = "carried"


def observation(result: Result) -> Any:
    """Return what identifies the observation that a result was made from.

    Where it is equal for two runs, a source frame and pixel mean the same place in both.
    """
    source = result.meta.get("source") or {}
    options = source.get("options") or {}
    shape = result.run.get("derived", {}).get("shape", result.grid.shape)  # before `rerun` cut it
    without_file = result.meta.get("simulation") or [result.meta.get("name"), shape]
    identity = {
        "data": source.get("checksum") or without_file,
        "part": {name: options[name] for name in PARTS if name in options},
        "alignment": (result.meta.get("preparation") or {}).get("align"),
    }
    return json.loads(to_json(identity))


def store_footprints(db: sqlite3.Connection, result: Result, ids: set[int]) -> None:
    """Store the run's description and the voxels of these events, unless they are stored."""
    run_id = result.run_id
    runs = result.runs
    if not db.execute("SELECT 1 FROM runs WHERE run_id = ?", (run_id,)).fetchone():
        description = {
            "name": result.meta.get("name", ""),
            "settings": result.settings.stated(),
            "observation": observation(result),
            **{axis: result.grid.coords[axis] for axis in AXES},
        }
        db.execute("INSERT INTO runs VALUES (?, ?)", (run_id, to_json(description)))
    query = "SELECT 1 FROM footprints WHERE run_id = ? AND event_id = ?"
    if new := [i for i in ids if not db.execute(query, (run_id, i)).fetchone()]:
        chosen = np.isin(runs.event_id, new)
        pairs = np.column_stack([runs.start[chosen], runs.length[chosen]]).astype("<i8")
        for event_id, rows in pd.DataFrame(pairs).groupby(runs.event_id[chosen]).indices.items():
            blob = zlib.compress(pairs[rows].tobytes(), 1)
            db.execute("INSERT INTO footprints VALUES (?, ?, ?)", (run_id, int(event_id), blob))


def with_neighbours(own: Store, result: Result) -> Stores:
    """Return a file of reviews, and those in its folder that have runs on the same observation.

    Saving a result copies reviews, so a run's latest ones may be in any of them.
    """
    found = Stores([own])
    for path in sorted(own.path.parent.glob(f"*{REVIEWS_SUFFIX}")):
        if path != own.path and not path.is_symlink():  # a link may lead out of a served folder
            with suppress(BrightcoreError):  # another result's damaged file must not stop this one
                runs = Store(path).read("SELECT description FROM runs")
                if observation(result) in (json.loads(run)["observation"] for (run,) in runs):
                    found.append(Store(path))
    return found


def other_runs(source: Store | Stores, result: Result) -> pd.DataFrame:
    """List the other reviewed runs on the same observation, the latest first.

    Their `events` leave out the reviews that were carried over from this run.
    """
    rows = source.read(
        "WITH standing AS (SELECT max(number) FROM history GROUP BY run_id, event_id, reviewer) "
        "SELECT run_id, description, count(DISTINCT CASE WHEN verdict || tags || note != '' "
        "AND number IN standing AND origin NOT LIKE ?1 || ':%' THEN event_id END), max(saved) "
        "FROM runs JOIN history USING (run_id) WHERE run_id != ?1 GROUP BY run_id",
        result.run_id,
    )
    runs = []
    for run_id, description, n_events, saved in rows:
        run = json.loads(description)
        if run["observation"] == observation(result):
            # A run that was stored before version 0.3.0 names no method, and used the band-pass.
            settings = {"method": "bandpass"} | run["settings"]
            words = ", ".join(f"{name}={value}" for name, value in settings.items())
            runs.append((run_id, words, n_events, saved))
    table = pd.DataFrame(runs, columns=["run_id", "settings", "events", "last_saved"])
    table = table.sort_values("last_saved", ascending=False).drop_duplicates("run_id")
    return table.astype({"last_saved": "datetime64[us]"}).set_index("run_id")


def _old_voxels(source: Stores, run_id: str, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return each reviewed voxel's flat index in the new cube (-1 outside), and its old event."""
    if run_id == result.run_id:
        raise InputError(
            "Both results are the same run, so there is nothing to pair. To copy its reviews, "
            "use `brightcore review export` and `merge`."
        )
    if not (described := source.read("SELECT description FROM runs WHERE run_id = ?", run_id)):
        raise InputError(f"No reviews of run {run_id} were found. Name the file that has them.")
    run = json.loads(described[0][0])
    if run["observation"] != observation(result):
        raise InputError(
            f"Run {run_id} ({run['name']}) was made on other data, or on data aligned otherwise, "
            "so its pixels are not this result's. Carry only between runs on the same observation."
        )
    blobs = dict(source.read("SELECT event_id, runs FROM footprints WHERE run_id = ?", run_id))
    parts = [np.frombuffer(zlib.decompress(blob), "<i8").reshape(-1, 2) for blob in blobs.values()]
    ids = np.repeat(list(blobs), [len(part) for part in parts])
    start, length = np.concatenate(parts).T
    order = np.argsort(start)
    shape = (len(run["frame"]), len(run["y"]), len(run["x"]))
    index, old_id = Labels(start[order], length[order], ids[order], shape).voxels()

    # The two runs may be cropped differently, so indices are translated through source coordinates.
    places = []
    for axis, old in zip(AXES, np.unravel_index(index, shape), strict=True):
        lookup = {n: i for i, n in enumerate(result.grid.coords[axis].tolist()) if n >= 0}
        places.append(np.array([lookup.get(n, -1) for n in run[axis]])[old])
    inside = (np.array(places) >= 0).all(axis=0)
    return np.where(inside, np.ravel_multi_index(places, result.grid.shape, "clip"), -1), old_id


def pair_events(
    source: Stores, run_id: str, old: pd.DataFrame, result: Result, min_overlap: float
) -> pd.DataFrame:
    """Pair each reviewed event of the old run with the new event that overlaps it most.

    `old` has that run's latest entries. The table is indexed by the old id. It has the `new` id
    (0 for none), the `overlap` as intersection over union, and the `outcome`.
    """
    if not 0 < min_overlap <= 1:
        raise SettingsError(f"min_overlap is {min_overlap}. Give a share above 0, up to 1.")
    index, old_id = _old_voxels(source, run_id, result)
    runs = result.runs
    # For each old voxel, find the last run of new voxels that starts at or before it, from 1.
    run = np.searchsorted(runs.start, index, side="right")
    covered = index < np.append(-1, runs.start + runs.length)[run]
    voxels = pd.DataFrame({"old": old_id, "new": np.append(0, runs.event_id)[run] * covered})

    pairs = voxels[covered].value_counts().rename("shared").reset_index()
    sizes = (
        np.bincount(old_id)[pairs["old"]] + np.bincount(runs.event_id, runs.length)[pairs["new"]]
    )
    pairs["overlap"] = pairs["shared"] / (sizes - pairs["shared"])
    good = pairs["overlap"] >= min_overlap
    # Of the old events that became one, a judged one goes before one with only a tag or a note,
    # and that before one whose reviews were all taken back.
    claims = 1 + (old["tags"] + old["note"] != "") + 2 * (old["verdict"] != "")
    claim = pairs["old"].map(claims.clip(upper=3).groupby(old["event_id"]).max()) * good
    has_rival = claim.groupby(pairs["new"]).rank(method="max", ascending=False) > 1
    pairs["outcome"] = np.select(
        [~good, good.groupby(pairs["old"]).transform("sum") > 1, has_rival],
        ["too little overlap", "split into several", "merged with another"],
        CARRIED,
    )
    best = pairs.sort_values(["overlap", "new"]).drop_duplicates("old", keep="last")
    best = best.set_index("old").reindex(np.unique(old_id))
    best = best.fillna({"new": 0, "overlap": 0.0, "outcome": "no longer detected"})
    return best.astype({"new": int})[["new", "overlap", "outcome"]]


@dataclass(frozen=True, eq=False)
class Carried:
    """The report of carrying reviews over from another run.

    `rows` has a row for each reviewer and event of the old run, with the new event that overlaps
    it most (0 for none) and the `outcome`: carried, or the reason for leaving it behind.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube, method="bandpass")
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(1, "real")
    1
    >>> wider = bc.redetect(result, t_low=6)
    >>> bc.open_review(wider, path="reviews.sqlite").carry()
    1 carried over, 0 left behind
    """

    rows: pd.DataFrame

    @property
    def left_behind(self) -> pd.DataFrame:
        return self.rows[self.rows["outcome"] != CARRIED]

    def to_csv(self) -> bytes:
        """Return the rows as CSV, with a byte-order mark so that spreadsheets read UTF-8."""
        return codecs.BOM_UTF8 + csv_bytes(self.rows.round(3))

    def __repr__(self) -> str:
        left = self.left_behind["outcome"].value_counts()
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in left.items())
        text = f"{len(self.rows) - left.sum():,} carried over, {left.sum():,} left behind"
        return f"{text} ({reasons})" if reasons else text


def carry(
    old: pd.DataFrame, new: pd.DataFrame, old_run: str, pairs: pd.DataFrame
) -> tuple[list[Entry], Carried]:
    """Return the entries that the old run's history adds to the new run's, and the report.

    The first verdicts come too, and the order is kept, so that the agreement stays the same.
    """
    paired = {row[0]: row[1:] for row in pairs.itertuples()}
    first = {entry[:2]: entry for entry in history.entries(history.first_verdicts(old))}
    existing = defaultdict(list)
    for entry in history.entries(history.standing(new)):
        existing[entry.event_id, entry.reviewer.casefold()].append(entry)
    earlier = []
    entries = []
    rows = []
    for entry in history.entries(history.latest(old).sort_index()):
        new_id, overlap, outcome = paired[entry.event_id]
        own = existing[new_id, entry.reviewer.casefold()]
        place = {"event_id": new_id, "how": CARRIED, "origin": f"{old_run}:{entry.event_id}"}
        stored = own[-1] if own else Entry(new_id, entry.reviewer)
        combined = _combine(entry, stored, own)
        if outcome == CARRIED and combined is None:
            outcome = "reviewed again since"
        if outcome == CARRIED and combined:
            before = first.get(entry[:2], entry)
            has_past = before != entry and not any(each.verdict for each in own)
            if has_past:
                earlier.append(before._replace(**place))
            if has_past or combined.content != stored.content:
                entries.append(combined._replace(**place))
        if any(entry.content):
            rows.append((*entry[:5], new_id, overlap, outcome))
    columns = ["old_event_id", *Entry._fields[1:5], "new_event_id", "overlap", "outcome"]
    return earlier + entries, Carried(pd.DataFrame(sorted(rows), columns=columns))


def _combine(entry: Entry, stored: Entry, own: list[Entry]) -> Entry | None:
    """Return what a reviewer says of a new event once an old entry is added, or None if they clash.

    `own` has their entries on the new event, and `stored` is the last. A carried copy is replaced.
    A verdict that was given or withdrawn on the new event stays, and tags and notes are joined.
    """
    before = ["", *(each.verdict for each in own)]
    is_judged = any(e.how != CARRIED and e.verdict != v for e, v in zip(own, before, strict=False))
    is_known = any(e.how == CARRIED and e.time >= entry.time for e in own)
    if (is_judged or is_known) and entry.verdict not in ("", stored.verdict):
        return None
    if is_known:
        return stored
    if all(each.how == CARRIED for each in own):
        return entry
    note = stored.note if entry.note in stored.note else f"{stored.note}\n{entry.note}".strip()
    return entry._replace(
        verdict=stored.verdict if is_judged else entry.verdict,
        tags=as_tags([stored.tags, entry.tags]),
        note=note[:MAX_NOTE],
        time=max(entry.time, stored.time + 1),
    )
