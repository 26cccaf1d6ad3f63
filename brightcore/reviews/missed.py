"""Marks on events that the detector missed.

A mark is an entry in the history, like a verdict, so it is shared and merged by the same rules. Its
`run_id` names the observation, and its `event_id` is its voxel, packed into one number.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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
FOUND = "found"
NOT_FOUND = "not found"
NOT_COVERED = "not covered"
# By default, an event must come this near to a mark. It allows for an inexact click.
RADIUS = 2.0  # source pixels
FRAMES = 1


def key_of(result: Result) -> str:
    """Return the `run_id` under which marks are stored, which all runs on an observation share."""
    text = json.dumps(observation(result), sort_keys=True)
    return f"{MISSED}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def packed(frame: Any, y_px: Any, x_px: Any) -> int:
    """Round a place in source coordinates to a voxel, and pack that into one number."""
    number = 0
    for name, value, size in zip(
        AXES, (frame, y_px, x_px), (MAX_FRAMES, PLACE, PLACE), strict=True
    ):
        number = number * PLACE + round(check(name, value, -0.5, size - 1, error=InputError))
    return number


def unpacked(number: int) -> tuple[int, int, int]:
    """Return the (frame, y, x) that `packed` made a number of."""
    return number // PLACE**2, number // PLACE % PLACE, number % PLACE


def in_words(number: int) -> str:
    return "the mark at frame {}, y {}, x {}".format(*unpacked(number))


def is_covered(result: Result, frame: int, y: int, x: int) -> bool:
    """Return whether a place lies within the cube, which may have been cropped."""
    grid = result.grid
    axes = zip((frame, y, x), (grid.frame[grid.frame >= 0], grid.y, grid.x), strict=True)
    return all(axis.min() <= value <= axis.max() for value, axis in axes)


def table(result: Result, entries: Iterable[Entry], radius_px: float, frames: int) -> pd.DataFrame:
    """Return the marks that are not withdrawn, each with the event that this result has there."""
    radius_px = check("radius_px", radius_px, 0, MAX_SIDE)
    frames = check("frames", frames, 0, MAX_FRAMES, whole=True)
    flags = result.events.get("flags")
    rows = []
    ghosts = [] if flags is None else flags.index[flags.to_numpy() & Flag.GHOST.value > 0]
    for entry in entries:
        if entry.verdict:
            place = unpacked(entry.event_id)
            event_id = 0
            state = NOT_COVERED
            if is_covered(result, *place):
                event_id = _nearest_event(result, place, radius_px, frames, ghosts)
                state = FOUND if event_id else NOT_FOUND
            rows.append((*place, entry.reviewer, entry.note, entry.time, state, event_id))
    marks = pd.DataFrame(rows, columns=[*AXES, "reviewer", "note", "time", "state", "event_id"])
    return marks.astype(dict.fromkeys((*AXES, "event_id"), int) | {"time": "datetime64[us]"})


def _nearest_event(
    result: Result, place: tuple[int, int, int], radius: float, frames: int, ghosts: Any
) -> int:
    """Return the id of the nearest event within reach of a place, or 0. Ghosts are ignored."""
    grid = result.grid
    t_mark = round(float(grid.to_index(*place)[0]))
    index, ids = result.runs.voxels(t_mark - frames, t_mark + frames + 1)
    t, y, x = np.unravel_index(index, grid.shape)
    distance = np.hypot(grid.y[y] - place[1], grid.x[x] - place[2])
    close = (distance <= radius) & ~np.isin(ids, ghosts)
    if not close.any():
        return 0
    return int(ids[close][np.hypot(distance, t - t_mark)[close].argmin()])


def summary(marks: pd.DataFrame) -> str:
    """Say how many of the marks a result finds."""
    states = marks["state"].tolist()
    outside = states.count(NOT_COVERED)
    text = f"this run finds {states.count(FOUND):,} of {len(states) - outside:,} marked as missed"
    return text + (f"; {outside:,} more outside its frames or region" if outside else "")


def cells_of(mark: Entry) -> list[Any]:
    """Return the first cells of a mark's row in a CSV file."""
    return [*unpacked(mark.event_id), mark.reviewer, mark.verdict or WITHDRAWN, mark.note]


def is_marks(path: Path, encoding: str | None) -> bool:
    """Return whether a CSV file holds marks. A file of verdicts may have positions too."""
    lines = csv_io.read_lines(path, encoding)
    has_verdicts = csv_io.find_header(lines, ("event_id", "verdict"))
    return not has_verdicts and csv_io.find_header(lines, AXES[1:]) is not None


def read(path: Path, key: str, encoding: str | None) -> list[csv_io.Row]:
    """Read a file's rows, and check them against the observation that they are merged into."""

    def parse(where: str, cells: dict[str, str]) -> csv_io.Row:
        if cells["observation"].lower() not in (key, ""):
            raise InputError(
                "It is about other data, or data aligned otherwise, whose pixels are not "
                "this result's. Merge it into a result of its own observation."
            )
        if (status := cells["status"].lower()) not in (MISSED, WITHDRAWN):
            raise InputError(f"The status is {status[:40]!r}. Give missed or withdrawn.")
        place = packed(*(_parse_coordinate(axis, cells[axis]) for axis in AXES))
        row = csv_io.as_row(where, place, {k: v for k, v in cells.items() if k in HEADER})
        row.said["verdict"] = MISSED if status == MISSED else ""
        return row

    return csv_io.read(path, encoding, HEADER, NEEDED, key, parse)


def _parse_coordinate(name: str, text: str) -> int:
    # Thousands separators are refused, since 1,234 could also mean 1.234.
    if not (plain := re.fullmatch(r"\+?(\d{1,9})([.,]0{0,2})?", text)):
        raise InputError(f"{name} is {text[:40]!r}. Write a whole number, in plain digits.")
    return int(plain[1])
