"""The cube that a stored run saw, where today's reading or preparation would give another.

Each past reading is cleaned as the run's was, and tried against its sample of values, its counts of
valid pixels and its labels.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._utils.progress import no_progress
from ..errors import BrightcoreError
from ..grid import SHIFTS
from ..preparation.cleaning import Cleaner
from ..preparation.pixel_statistics import blocks
from ..preparation.planning import plan
from ..preparation.to_xarray import assemble
from ..readers.options import ReadOptions
from ..readers.series import LazyCube
from . import lost_shifts
from .past_readings import past_readings, stays_on_disk
from .record import Record

_DECIDED = ("crop", "gaps", "exposure")  # steps whose outcome the run's grid holds
LIT_FRAMES = 8  # in which the events must shine


class _Trial(NamedTuple):
    cleaner: Cleaner
    miscounted: int  # pixels, by which the frames' valid ones differ from the run's


def as_the_run_saw_it(
    result: Record, paths: list[Path], today: xr.DataArray | None
) -> tuple[xr.DataArray, str] | None:
    """The cube, and what to know of it; or None if no reading gives the run's values.

    `paths` are in the order that the result records.
    """
    given = dict(result.meta["source"].get("options", {}))
    prepared = given.pop("prepare", True)
    options = ReadOptions.from_keywords(given)
    tried = []
    for readings in past_readings(result, paths, options, today):
        fitting = _best_fitting(result, readings, options if prepared else None)
        tried += [fitting] if fitting else []
    if not tried:
        return None
    fewest = min(each.miscounted for each in tried)
    tied = [each for each in tried if each.miscounted == fewest]
    cleaner = (max(tied, key=partial(_light, result)) if tied[1:] else tied[0]).cleaner
    remark, moved = "", {}
    if _was_aligned(result, cleaner.series):
        cleaner = replace(cleaner, shifts=None)
        shifts = _known_shifts(result, cleaner)
        if shifts is None:
            shifts, remark = lost_shifts.fit(result, cleaner, today)
        cleaner = replace(cleaner, shifts=shifts)
        steps = _steps(cleaner.series)
        moved = {
            name: ("time", shift) for name, shift in zip(SHIFTS, (shifts * steps).T, strict=True)
        }
    lazy = stays_on_disk(cleaner.series)
    cube = assemble(cleaner if prepared else cleaner.series, lazy=lazy, progress=no_progress)
    rows, columns = _window(result, cleaner.series)
    return cube[:, rows, columns].assign_coords(moved), remark


def _window(result: Record, series: LazyCube) -> list[slice]:
    """Where the run's rows and columns lie in the series. They are evenly spaced."""
    axes = (series.y, result.grid.y), (series.x, result.grid.x)
    places = [np.flatnonzero(np.isin(have, want)) for have, want in axes]
    return [slice(at[0], at[-1] + 1, at[1] - at[0] if len(at) > 1 else 1) for at in places]


def _cleaner(result: Record, series: LazyCube, options: ReadOptions) -> Cleaner:
    own = series.attrs["preparation"]
    decided = series.with_attrs(preparation={step: {} for step in _DECIDED} | own)
    return plan(decided, replace(options, align=False), no_progress)


def _was_aligned(result: Record, series: LazyCube) -> bool:
    """By the run, and not in a cube that was saved aligned."""
    then, own = (attrs.get("preparation", {}) for attrs in (result.meta, series.attrs))
    return "align" not in own and bool(then.get("align", {}).get("aligned"))


def _steps(series: LazyCube) -> list[int]:
    return [axis[1] - axis[0] for axis in (series.y, series.x)]


def _known_shifts(result: Record, cleaner: Cleaner) -> np.ndarray | None:
    """As stored; or, for the first release, by how far the pointing was moved with the image."""
    coords, steps = cleaner.series.coords, _steps(cleaner.series)
    if SHIFTS[0] in coords:
        return np.column_stack([coords[name] for name in SHIFTS]) / steps
    if "crpix1" not in coords:
        return None
    real = (result.grid.frame >= 0)[:, None]
    moved, header = (
        np.column_stack([coords.get(f"{kind}crpix{k}", 0 * coords["crpix1"]) for k in "21"])
        for kind in ("", "header_")
    )
    largest = result.meta["preparation"]["align"]["largest_px"]
    # The reference pixel may be another today, or have been the same in every frame by an option.
    for moves in (header - moved, header - header[0] - moved + moved[0], moved[0] - moved):
        shifts = moves * real / steps
        plausible = np.hypot(*shifts.T).max() <= largest + 0.01 and shifts.any()
        if plausible and _agrees(result, replace(cleaner, shifts=shifts)):
            return shifts
    return None


def _frame(result: Record, cleaner: Cleaner, t: int) -> np.ndarray:
    rows, columns = _window(result, cleaner.series)
    return cleaner.block(t, t + 1)[0][0, rows, columns]


def _agrees(result: Record, cleaner: Cleaner) -> bool:
    probe = result.probe
    if probe is None:
        return True
    image = _frame(result, cleaner, probe.frame(result.grid.shape))
    return probe.is_in(image)


def _best_fitting(
    result: Record, readings: Iterator[LazyCube], options: ReadOptions | None
) -> _Trial | None:
    """Of those that give the run's sample, the one whose missing pixels are most like its own."""
    trials = []
    for series in readings:
        try:
            cleaner = Cleaner(series) if options is None else _cleaner(result, series, options)
        except BrightcoreError:  # nothing is left of it
            continue
        counted = list(blocks(series))
        counted = counted[:: len(counted) // 3 + 1]
        if _was_aligned(result, series):
            if (shifts := _known_shifts(result, cleaner)) is None:
                shifts, counted = lost_shifts.of_the_sample(result, cleaner), [slice(0, 1)]
            cleaner = replace(cleaner, shifts=shifts)
        if _agrees(result, cleaner):
            trials.append(
                _Trial(cleaner, sum(_miscounted(result, cleaner, each) for each in counted))
            )
            if not trials[-1].miscounted:
                break
    return min(trials, key=lambda trial: trial.miscounted, default=None)


def _miscounted(result: Record, cleaner: Cleaner, frames: slice) -> int:
    block = cleaner.block(frames.start, frames.stop)[0][:, *_window(result, cleaner.series)]
    return int(np.abs(np.isfinite(block).sum(axis=(1, 2)) - result.valid_pixels[frames]).sum())


def _light(result: Record, trial: _Trial) -> float:
    """How bright the run's events are in this reading. In the wrong frames they are not there."""
    lit = np.unique(result.runs.start // np.prod(result.grid.shape[1:]))
    light = 0.0
    for t in lit[:: len(lit) // LIT_FRAMES + 1]:
        image = _frame(result, trial.cleaner, t)
        inside = image[result.runs.frames(t, t + 1)[0] > 0]
        if np.isfinite(inside).any():
            light += float(np.nanmean(inside) - np.nanmedian(image))
    return light
