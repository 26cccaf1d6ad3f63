"""Marks on events that the detector missed.

A mark is an entry in the history, like a verdict, so it is shared and merged by the same rules. In
place of a run it names the observation, and in place of an event's id its voxel, as one number.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils.csv import as_cell
from .._utils.files import PathLike
from .._utils.limits import MAX_FRAMES, MAX_SIDE, check
from ..columns import Flag
from ..errors import InputError
from ..results.result import Result
from . import csv_io
from .carry_over import observation
from .store import MISSED, PLACE, Entry

AXES = ("frame", "y_px", "x_px")
HEADER = (*AXES, "reviewer", "status", "note", "time", "observation", "stamp")
NEEDED = (*AXES, "reviewer", "status", "observation")
WITHDRAWN = "withdrawn"
FOUND, NOT_FOUND, NOT_COVERED = "found", "not found", "not covered"
RADIUS, FRAMES = 2.0, 1  # how near to a mark an event must come


def key_of(result: Result) -> str:
    """What marks are kept under: the same for every run on an observation."""
    text = json.dumps(observation(result), sort_keys=True)
    return f"{MISSED}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def packed(frame: Any, y_px: Any, x_px: Any) -> int:
    """The nearest voxel, as one number."""
    number = 0
    for name, value, most in zip(
        AXES, (frame, y_px, x_px), (MAX_FRAMES, PLACE, PLACE), strict=True
    ):
        number = number * PLACE + round(check(name, value, -0.5, most - 1, error=InputError))
    return number


def unpacked(number: int) -> tuple[int, int, int]:
    return number // PLACE**2, number // PLACE % PLACE, number % PLACE


def in_words(number: int) -> str:
    return "the mark at frame {}, y {}, x {}".format(*unpacked(number))


def is_covered(result: Result, frame: int, y: int, x: int) -> bool:
    """Whether a place lies within the cube, which may have been cropped."""
    grid = result.grid
    axes = zip((frame, y, x), (grid.frame[grid.frame >= 0], grid.y, grid.x), strict=True)
    return all(axis.min() <= value <= axis.max() for value, axis in axes)


def table(result: Result, entries: Iterable[Entry], radius_px: float, frames: int) -> pd.DataFrame:
    """The marks that stand, each with the event that this result has there."""
    radius_px = check("radius_px", radius_px, 0, MAX_SIDE)
    frames = check("frames", frames, 0, MAX_FRAMES, whole=True)
    flags, rows = result.events.get("flags"), []
    ghosts = [] if flags is None else flags.index[flags.to_numpy() & Flag.GHOST.value > 0]
    for entry in entries:
        if entry.verdict:
            place, event_id, state = unpacked(entry.event_id), 0, NOT_COVERED
            if is_covered(result, *place):
                event_id = _nearest_event(result, place, radius_px, frames, ghosts)
                state = FOUND if event_id else NOT_FOUND
            rows.append((*place, entry.reviewer, entry.note, entry.time, state, event_id))
    marks = pd.DataFrame(rows, columns=[*AXES, "reviewer", "note", "time", "state", "event_id"])
    return marks.astype(dict.fromkeys((*AXES, "event_id"), int) | {"time": "datetime64[us]"})


def _nearest_event(
    result: Result, place: tuple[int, int, int], radius: float, frames: int, ghosts: Any
) -> int:
    grid, runs = result.grid, result.runs
    at, _, column = np.rint(grid.to_index(*place)).astype(int)
    ends = np.array([at - frames, at + frames + 1]) * grid.shape[1] * grid.shape[2]
    near = slice(*np.searchsorted(runs.start, ends))
    t, y, x = np.unravel_index(runs.start[near], grid.shape)
    x = np.clip(column, x, x + runs.length[near] - 1)
    gap, ids = np.hypot(grid.y[y] - place[1], grid.x[x] - place[2]), runs.event_id[near]
    close = (gap <= radius) & ~np.isin(ids, ghosts)
    nearest = np.argsort(np.hypot(gap, t - at)[close], kind="stable")
    return int(ids[close][nearest[0]]) if close.any() else 0


def summary(marks: pd.DataFrame) -> str:
    """How many of the marks a result finds, for people."""
    states = marks["state"].tolist()
    outside = states.count(NOT_COVERED)
    text = f"this run finds {states.count(FOUND):,} of {len(states) - outside:,} marked as missed"
    return text + (f"; {outside:,} more outside its frames or region" if outside else "")


def write(key: str, entries: Iterable[Entry]) -> bytes:
    rows = (
        [
            *unpacked(e.event_id),
            *(as_cell(e.reviewer), e.verdict or WITHDRAWN, as_cell(e.note)),
            *(csv_io.date_of(e), key, csv_io.stamp_of(e)),
        ]
        for e in entries
    )
    return csv_io.as_bytes(HEADER, rows)


def is_marks(path: PathLike, encoding: str | None) -> bool:
    """Whether a CSV file is of marks. One of verdicts may have been given positions too."""
    has = partial(csv_io.has_columns, path, encoding)
    return has(AXES[1:]) and not has(("event_id", "verdict"))


def read(path: PathLike, key: str, encoding: str | None) -> list[csv_io.Row]:
    """The rows of a file, checked against the observation that they are to join."""
    rows, keys = [], set()
    for where, cells in csv_io.records(path, encoding, HEADER, NEEDED):
        try:
            keys.add(own := cells["observation"].lower())
            if own not in (key, ""):
                raise InputError(
                    "It is about other data, or data aligned otherwise, whose pixels are not "
                    "this result's. Merge it into a result of its own observation."
                )
            if (status := cells["status"].lower()) not in (MISSED, WITHDRAWN):
                raise InputError(f"The status is {status[:40]!r}. Give missed or withdrawn.")
            said: dict[str, str] = {
                k: cells[k] for k in ("reviewer", "note", "time", "stamp") if k in cells
            }
            row = csv_io.as_row(where, packed(*(_number(k, cells[k]) for k in AXES)), said)
            row.said["verdict"] = MISSED if status == MISSED else ""
            rows.append(row)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if rows and key not in keys:
        name = Path(path).name
        raise InputError(f"No row of {name} names its observation. Put {key} under observation.")
    return rows


def _number(name: str, text: str) -> int:
    # 1,234 could be a thousand pixels or one and a bit.
    if not (plain := re.fullmatch(r"\+?(\d{1,9})([.,]0{0,2})?", text)):
        raise InputError(f"{name} is {text[:40]!r}. Write a whole number, in plain digits.")
    return int(plain[1])
