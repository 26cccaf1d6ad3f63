"""Combining the observations' results into one catalogue, with a row that describes each."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...columns import EVENTS
from ...errors import InputError
from ...results.result import Result, open_result
from .finding import Observation
from .survey import OBSERVATIONS, Survey
from .work import Task


class Entry(NamedTuple):
    """What the catalogue takes from a result."""

    row: dict[str, Any]
    events: pd.DataFrame
    fingerprint: str  # equal for copies of one observation, however named or compressed


def read_entry(task: Task) -> Entry:
    """Read a task's result, and make sure that it was made with this survey's settings."""
    result = open_result(task.target)
    if result.run.get("survey", {}).get("recipe") != task.recipe:
        raise InputError("Another survey replaced its result. Run one at a time in a folder.")
    measured = result.events[["t_frame", "y_px", "x_px", "total_brightness"]].to_numpy()
    row = describe(result)
    fingerprint = hashlib.sha256(measured.tobytes() + str(row["start"]).encode()).hexdigest()
    return Entry(row, result.events, fingerprint)


def combine(
    output: Path, observations: list[Observation], entries: dict[str, Entry], record: dict[str, Any]
) -> Survey:
    """Make a survey of these entries alone, and mark observations that are copies of another."""
    rows = {}
    tables = {}
    first_with: dict[str, str] = {}
    for observation in observations:
        if (name := observation.name) in entries:
            row, tables[name], fingerprint = entries[name]
            twin = first_with.setdefault(fingerprint, name) if len(tables[name]) else name
            rows[name] = row | {"file": observation.file, "same_as": "" if twin == name else twin}
    return assemble(output, rows, tables, record)


def assemble(
    output: Path,
    rows: dict[str, dict[str, Any]],
    tables: dict[str, pd.DataFrame],
    record: dict[str, Any],
) -> Survey:
    """Make a survey from each observation's row and its table of events."""
    names = pd.Index(list(rows), name="observation", dtype=str)
    described = pd.DataFrame(list(rows.values()), names, list(OBSERVATIONS))
    described = described.astype({"start": "M8[ns]", "end": "M8[ns]"})
    stacked = [table.reset_index() for table in tables.values()]
    events = pd.concat(stacked or [pd.DataFrame({"event_id": [], "flags": []}, dtype=int)])
    known = [name for name in EVENTS if name in events]
    events = events[known + [name for name in events if name not in known]].reset_index(drop=True)
    events.attrs = {"run_id": "+".join(["survey", *described["run_id"]])}  # no result's own
    codes = np.repeat(np.arange(len(rows)), [len(table) for table in stacked])
    events.insert(0, "observation", pd.Categorical.from_codes(codes, list(rows)))
    # Without it, a brightness in this table would be a number of unknown kind.
    events["brightness_unit"] = pd.Categorical(described["brightness_unit"].astype(str)).take(codes)
    return Survey(output, described, events, record)


def describe(result: Result) -> dict[str, Any]:
    """Return a result's row in the table of observations."""
    grid = result.grid
    meta = result.meta
    density, unit = result.density()
    middle = [(size - 1) / 2 for size in grid.shape]
    x, y = grid.to_solar(*middle) if grid.has_pointing else (np.nan, np.nan)
    start, end = (pd.NaT, pd.NaT) if grid.time is None else grid.time[[0, -1]]
    exposures = [] if grid.exposure is None else grid.exposure[np.isfinite(grid.exposure)]
    return {
        "channel": " ".join(str(meta[key]) for key in ("instrument", "channel") if meta.get(key)),
        "start": start,
        "end": end,
        "frames": int((grid.frame >= 0).sum()),
        "cadence_s": grid.cadence or np.nan,
        "exposure_s": float(np.median(exposures)) if len(exposures) else np.nan,
        "scale_arcsec": (grid.pixel_area or np.nan) ** 0.5,
        "x_arcsec": float(x),
        "y_arcsec": float(y),
        "events": len(result.reliable_events),
        "coverage": result.coverage or np.nan,
        "density": density,
        "density_unit": unit,
        "brightness_unit": result.run["brightness_unit"],
        "noise_model": result.run["noise_model"],
        "synthetic": bool(meta.get("synthetic", False)),
        "notices": "\n".join(result.notices),
        "run_id": result.run_id,
    }
