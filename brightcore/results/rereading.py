"""The cube that a stored run saw, where today's reading or preparation would give another.

Only the stored numbers are taken from the files. The run's own record gives the frames, rows,
columns, exposure and unit, so no decision is taken anew. What it leaves open, the order of the
frames and what counted as fill, is settled by trying each way against its sample of values.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._utils.progress import no_progress
from ..errors import BrightcoreError
from ..grid import SHIFTS
from ..loading import is_large
from ..preparation.cleaning import Cleaner
from ..preparation.exposure import lowered, with_factors
from ..preparation.fill import without_patches, without_sentinel
from ..preparation.planning import plan
from ..preparation.to_xarray import assemble
from ..readers.discover import describe
from ..readers.options import ReadOptions
from ..readers.overrides import apply_overrides
from ..readers.series import LazyCube
from . import lost_shifts
from .fingerprint import AGREEMENT
from .record import Record

_DECIDED = ("crop", "gaps", "exposure")  # steps whose outcome the run's grid holds
COUNTED = 4  # frames whose valid pixels are compared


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
    for series in _readings(result, paths, options):
        with suppress(BrightcoreError):
            cleaner = _cleaner(result, series, options) if prepared else Cleaner(series)
            tried.append((_fit(result, cleaner), cleaner))
    if not tried:
        return None
    (agreement, *_), cleaner = max(tried, key=lambda each: each[0])  # the first among equals
    if not agreement:
        return None
    remark, moved = "", {}
    if _was_aligned(result, cleaner.series):
        shifts = _known_shifts(result, cleaner)
        if shifts is None:
            shifts, remark = lost_shifts.fit(result, cleaner, today)
        cleaner = replace(cleaner, shifts=shifts)
        steps = _steps(cleaner.series)
        moved = {
            name: ("time", shift) for name, shift in zip(SHIFTS, (shifts * steps).T, strict=True)
        }
    lazy = is_large(4 * int(np.prod(cleaner.series.shape)))
    cube = assemble(cleaner if prepared else cleaner.series, lazy=lazy, progress=no_progress)
    rows, columns = _window(result, cleaner.series)
    return cube[:, rows, columns].assign_coords(moved), remark


def _readings(result: Record, paths: list[Path], options: ReadOptions) -> Iterator[LazyCube]:
    """Each series that the run may have seen, the likeliest first."""
    whole = replace(options, frames=None, region=None)
    try:
        stored = describe(paths, whole, no_progress)
    except BrightcoreError:  # frames that are no longer taken for one series
        whole = replace(whole, mixed=True)
        stored = describe(paths, whole, no_progress)
    ordered = stored
    with suppress(BrightcoreError):
        ordered = apply_overrides(stored, whole)
    record, own = (attrs.get("preparation", {}) for attrs in (result.meta, stored.attrs))
    done = {step: facts for step, facts in record.items() if step not in own}
    for order in _orders(stored, ordered, paths):
        series = _in_frames(result, stored, order)
        if series is None:
            continue
        for filled in _fills(series.cut(*options.region_slices), options, "fill" in done):
            if (cut := _in_margins(result, filled, done.get("crop"))) is None:
                continue
            if "units" in done and "exposure" in cut.coords:
                cut = with_factors(cut, 1)
            if "pedestal" in done:
                cut = lowered(cut, done["pedestal"]["subtracted"])
            yield cut if result.grid.exposure is not None else cut.without_coords("exposure")


def _orders(stored: LazyCube, ordered: LazyCube, paths: list[Path]) -> list[dict[int, int]]:
    """For each way of numbering the frames, each number's place in the stored series."""
    places = {index: place for place, index in enumerate(stored.stored.tolist())}
    today = [places[index] for index in ordered.stored.tolist()]
    rank = {path: k for k, path in enumerate(paths)}
    files = stored.attrs["files"]

    def as_recorded(some: Any) -> list[int]:
        return sorted(some, key=lambda k: (rank.get(files[stored.stored[k]], 0), stored.stored[k]))

    every = as_recorded(range(len(stored)))
    # The recorded files are in the order of the frames. One file says nothing of its own.
    lists = [as_recorded(today), every] if paths[1:] else [today, every, every[::-1]]
    orders = [dict(enumerate(each)) for each in lists]
    if "frame" in ordered.coords and not paths[1:]:  # a saved cube has numbers of its own
        orders.insert(0, dict(zip(ordered.coords["frame"].tolist(), today, strict=True)))
    return [order for k, order in enumerate(orders) if order not in orders[:k]]


def _in_frames(result: Record, stored: LazyCube, order: dict[int, int]) -> LazyCube | None:
    """The run's frames, with its coordinates and attributes. None if some are not there."""
    numbers = result.grid.frame
    if not set(numbers[numbers >= 0].tolist()) <= order.keys():
        return None
    # A blank frame borrows the slit's place from the one before.
    before = np.maximum.accumulate(
        np.where(numbers >= 0, range(len(numbers)), np.argmax(numbers >= 0))
    )
    series = stored.take(np.array([order[number] for number in numbers[before].tolist()]))
    kept = {k: v for k, v in series.coords.items() if k in ("exposure", "slit_x", "slit_y")}
    kept |= {f"header_{k}": v for k, v in series.coords.items() if k in ("crpix1", "crpix2")}
    kept |= {k: v for k, v in result.grid.coords.items() if k not in ("y", "x")}
    attrs = result.meta | {"preparation": stored.attrs.get("preparation", {})}
    return replace(series, coords=kept, attrs=attrs, factors=None).blanked(result.valid_pixels == 0)


def _fills(series: LazyCube, options: ReadOptions, patched: bool) -> Iterator[LazyCube]:
    """With the fill that the headers declare today, and without; with a guess, and without."""
    undeclared = replace(series, floor=-np.inf, fill=np.nan)
    declared = series.floor > -np.inf or not np.isnan(series.fill)
    for each in (series, undeclared) if declared else (series,):
        if options.fill_value is not None:
            yield replace(each, fill=options.fill_value)
            continue
        guessed = without_sentinel(each)
        for one in (each,) if guessed is each else (each, guessed):
            found = without_patches(one, no_progress) if patched else one
            yield replace(found, attrs=series.attrs)


def _in_margins(result: Record, series: LazyCube, crop: dict[str, int] | None) -> LazyCube | None:
    """Cropped as it was when it was cleaned. The run may have searched less than that."""
    _, height, width = series.shape
    if crop:
        rows = slice(crop["bottom"], height - crop["top"])
        columns = slice(crop["left"], width - crop["right"])
        if not range(height)[rows] or not range(width)[columns]:
            return None
        series = series.cut(rows, columns)
    inside = np.isin(result.grid.y, series.y).all() and np.isin(result.grid.x, series.x).all()
    return series if inside else None


def _window(result: Record, series: LazyCube) -> list[Any]:
    """Where the run's rows and columns lie in the series."""
    window: list[Any] = []
    for have, want in ((series.y, result.grid.y), (series.x, result.grid.x)):
        order = np.argsort(have)
        places = order[np.searchsorted(have, want, sorter=order)]
        plain = (np.diff(places) == 1).all()
        window.append(slice(places[0], places[-1] + 1) if plain else places)
    return window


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
    if not {"crpix1", "header_crpix1"} <= coords.keys():
        return None
    moves = np.column_stack([coords[f"header_{k}"] - coords[k] for k in ("crpix2", "crpix1")])
    real = result.grid.frame >= 0
    moves[~real] = 0
    largest = result.meta["preparation"]["align"]["largest_px"]
    for shifts in (moves / steps, (moves - moves[0]) * real[:, None] / steps):
        plausible = np.hypot(*shifts.T).max() <= largest + 0.01 and shifts.any()
        if plausible and _agrees(result, replace(cleaner, shifts=shifts)):
            return shifts
    return None


def _frame(result: Record, cleaner: Cleaner, t: int) -> np.ndarray:
    rows, columns = _window(result, cleaner.series)
    return cleaner.block(t, t + 1)[0][0][rows][:, columns]


def _agrees(result: Record, cleaner: Cleaner) -> bool:
    probe = result.probe
    if probe is None:
        return True
    image = _frame(result, cleaner, probe.frame(result.grid.shape))
    return probe.agreement(image, lost_fill=True) >= AGREEMENT


def _fit(result: Record, cleaner: Cleaner) -> tuple[bool, float, float]:
    """Greater is better: the sample of values, the counts of valid pixels, the events' light."""
    if _was_aligned(result, cleaner.series):
        shifts = _known_shifts(result, cleaner)
        if shifts is None:
            shifts = lost_shifts.of_the_sample(result, cleaner)
        cleaner = replace(cleaner, shifts=shifts)
    if not _agrees(result, cleaner):
        return False, 0, 0
    real = np.flatnonzero(result.valid_pixels)
    ranked = real[np.argsort(result.valid_pixels[real], kind="stable")]
    counted = {*ranked[[0, -1]], *real[:: len(real) // COUNTED + 1]}
    wrong = sum(
        abs(np.isfinite(_frame(result, cleaner, t)).sum() - result.valid_pixels[t]) for t in counted
    )
    lit = np.unique(result.runs.start // np.prod(result.grid.shape[1:]))
    light = 0.0
    for t in lit[:: len(lit) // (2 * COUNTED) + 1]:
        image = _frame(result, cleaner, t)
        inside = image[result.runs.frames(t, t + 1)[0] > 0]
        if np.isfinite(inside).any():
            light += float(np.nanmean(inside) - np.nanmedian(image))
    return True, -wrong, light
