"""The cube that a stored run saw, where today's reading or preparation would give another.

Only the stored numbers are taken from the files. The run's own record gives the frames, rows,
columns, exposure and unit, so no decision is taken anew. What it leaves open, the order of the
frames and what counted as fill, is settled by trying each way against its sample of values.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._utils.progress import no_progress
from ..errors import BrightcoreError
from ..grid import SHIFTS
from ..loading import is_large
from ..preparation.cleaning import Cleaner
from ..preparation.corrections import corrected, lowered, with_exposure
from ..preparation.fill import without_patches, without_sentinel
from ..preparation.pixel_statistics import blocks
from ..preparation.planning import plan
from ..preparation.to_xarray import assemble, in_memory
from ..readers.discover import describe
from ..readers.options import ReadOptions
from ..readers.overrides import apply_overrides
from ..readers.series import LazyCube
from . import lost_shifts
from .differences import differences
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
    for readings in _readings(result, paths, options, today):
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
    lazy = _is_large(cleaner.series)
    cube = assemble(cleaner if prepared else cleaner.series, lazy=lazy, progress=no_progress)
    rows, columns = _window(result, cleaner.series)
    return cube[:, rows, columns].assign_coords(moved), remark


def _is_large(series: LazyCube) -> bool:
    return is_large(4 * int(np.prod(series.shape)))


def _readings(
    result: Record, paths: list[Path], options: ReadOptions, today: xr.DataArray | None
) -> Iterator[Iterator[LazyCube]]:
    """For each order of the frames, each series that the run may have seen. Likeliest first."""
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
    # Where the unit is the same today, the reader's own conversion may be part of it.
    converted = ordered.factors is not None and all(
        then == now
        for then, now in (
            (result.meta.get("units"), ordered.attrs.get("units")),
            (record.get("units"), ordered.attrs.get("preparation", {}).get("units")),
        )
    )

    def variants(series: LazyCube) -> Iterator[LazyCube]:
        series = series.cut(*options.region_slices)
        if "units" in done and "exposure" in series.coords:
            series = with_exposure(series, np.multiply)
        if result.grid.exposure is None:
            series = series.without_coords("exposure")
        as_today = replace(series, pixels=ordered.pixels, factors=ordered.factors)
        for base in (series, as_today) if converted else (series,):
            if base.pixels.slow and not _is_large(base):
                base = in_memory(base, no_progress)
            for filled in _fills(base, stored.attrs.get("missing_values", []), options):
                filled = without_patches(filled, no_progress) if "fill" in done else filled
                if (cut := _in_margins(result, filled, done.get("crop"))) is not None:
                    cut = (
                        lowered(cut, done["pedestal"]["subtracted"]) if "pedestal" in done else cut
                    )
                    yield replace(cut, attrs=series.attrs)

    retimed = "time" in result.grid.coords and (
        today is None or "times" in differences(result, today)
    )
    for order in _orders(stored, ordered, paths, retimed=retimed):
        if (series := _in_frames(result, stored, order)) is not None:
            yield variants(series)


def _orders(
    stored: LazyCube, ordered: LazyCube, paths: list[Path], *, retimed: bool
) -> list[dict[int, int]]:
    """For each way of numbering the frames, each number's place in the stored series."""
    places = {index: place for place, index in enumerate(stored.stored.tolist())}
    today = [places[index] for index in ordered.stored.tolist()]
    rank = {path: k for k, path in enumerate(paths)}
    files = stored.attrs["files"]

    def as_recorded(some: Any) -> list[int]:
        return sorted(
            some, key=lambda k: (rank.get(files[stored.stored[k]].source, 0), stored.stored[k])
        )

    every = as_recorded(range(len(stored)))
    # The recorded files are in the order of the frames. One file says nothing of its own.
    lists = [as_recorded(today), every] if paths[1:] else [today, every]
    lists += [every[::-1]] if retimed and not paths[1:] else []
    orders = [dict(enumerate(each)) for each in lists]
    if "frame" in ordered.coords and not paths[1:]:  # a saved cube has numbers of its own
        orders.insert(0, dict(zip(ordered.coords["frame"].tolist(), today, strict=True)))
    return [order for k, order in enumerate(orders) if order not in orders[:k]]


def _in_frames(result: Record, stored: LazyCube, order: dict[int, int]) -> LazyCube | None:
    """The run's frames, with its coordinates and attributes. None if some are not there."""
    numbers = result.grid.frame
    real = numbers[numbers >= 0]
    if not set(real.tolist()) <= order.keys() or (np.diff(real) <= 0).any():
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


def _fills(series: LazyCube, declared: list[float], options: ReadOptions) -> Iterator[LazyCube]:
    """With what is missing today; then with each such value as the data that it once was."""
    others = (corrected(series, partial(_put_back, value)) for value in declared)
    if options.fill_value is not None:
        series = replace(series, fill=options.fill_value)
    yield series
    yield without_sentinel(series)
    for each in others:
        yield replace(each, fill=series.fill)
    yield replace(series, saturates_to_inf=True)
    yield _Unbounded(**vars(series))


def _put_back(value: float, image: np.ndarray) -> None:
    image[np.isnan(image)] = value


class _Unbounded(LazyCube):
    """Keeps the values that are too large to compute with."""

    def read(self, frames: Any) -> np.ndarray:
        block = self.read_stored(frames)
        block[np.isinf(block)] = np.nan
        return block


def _in_margins(result: Record, series: LazyCube, crop: dict[str, int] | None) -> LazyCube | None:
    """Cropped as it was when it was cleaned. The run may have searched less than that."""
    _, height, width = series.shape
    if crop:
        rows = slice(crop["bottom"], height - crop["top"])
        columns = slice(crop["left"], width - crop["right"])
        if not range(height)[rows] or not range(width)[columns]:
            return None
        series = series.cut(rows, columns)
    for have, want in ((series.y, result.grid.y), (series.x, result.grid.x)):
        if not np.array_equal(have[np.isin(have, want)], want):
            return None
    return series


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
