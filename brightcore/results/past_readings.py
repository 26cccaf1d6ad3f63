"""The ways in which an earlier version may have read a result's files.

Only the stored numbers are taken from the files. The run's own record gives the frames, rows,
columns, exposure and unit, so no decision is taken anew. It leaves open only the order of the
frames, and what counted as fill.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._utils.progress import no_progress
from ..errors import BrightcoreError
from ..grid import SLIT
from ..preparation.corrections import corrected, lowered, with_exposure
from ..preparation.fill import without_patches, without_sentinel
from ..preparation.loading import is_large
from ..preparation.to_xarray import in_memory
from ..readers.discover import describe
from ..readers.options import ReadOptions
from ..readers.overrides import apply_overrides
from ..readers.series import LazyCube
from .differences import differences
from .record import Record


def stays_on_disk(series: LazyCube) -> bool:
    return is_large(4 * int(np.prod(series.shape)))


def past_readings(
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
            if base.pixels.slow and not stays_on_disk(base):
                base = in_memory(base, no_progress)
            for filled in _fills(base, stored.attrs.get("missing_values", []), options):
                filled = without_patches(filled, no_progress) if "fill" in done else filled
                if "pedestal" in done:
                    filled = lowered(filled, done["pedestal"]["subtracted"])
                if (cut := _in_margins(result, filled, done.get("crop"))) is not None:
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
    kept = {k: v for k, v in series.coords.items() if k in ("exposure", *SLIT)}
    kept |= {f"header_{k}": v for k, v in series.coords.items() if k in ("crpix1", "crpix2")}
    # The run's slit has moved with any alignment, but it is masked before that.
    kept |= {k: v for k, v in result.grid.coords.items() if k not in ("y", "x", *SLIT)}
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
