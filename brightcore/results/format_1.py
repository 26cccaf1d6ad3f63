"""Give a cube to a result of format 1, which versions 0.1.0 and 0.2.0 stored.

Such a result records its frames, crop, unit and pedestal, and from 0.2.0 its shifts. Of its masks
it has only each frame's count of valid pixels. So it is cleaned as it would be today, and that
counts as the run's cube only if all the counts agree, and a sample of the values does too.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from .._utils.progress import no_progress
from ..errors import InputError
from ..grid import SHIFTS, SLIT
from ..preparation import fill
from ..preparation.cleaning import Cleaner
from ..preparation.decisions import Decisions, locate
from ..preparation.pixel_statistics import BLOCK_VOXELS
from ..preparation.planning import plan
from ..preparation.replay import as_decided, other_data, window_of
from ..preparation.to_xarray import assemble
from ..readers.input_file import checksum
from ..readers.options import ReadOptions
from ..readers.series import LazyCube
from .record import Record

OUTDATED = "other_pixels"  # in `meta`, this holds the notice below while it is true
NOTICE = (
    "An earlier version made this result, and its record does not settle the pixels that it saw. "
    "The images show the observation as it is read today, which differs from those. The tables "
    "and labels are unchanged. To tune it or measure its completeness, make a new run with "
    "`rerun` or `brightcore detect`. The changelog says how to keep the old pixels."
)


def require_own_pixels(cube: xr.DataArray) -> None:
    """Refuse to detect again in a result's cube if it is not the one that the run saw."""
    if OUTDATED in cube.attrs:
        raise InputError(NOTICE)


def cube_from(
    result: Record, series: LazyCube, paths: list[Path], options: ReadOptions | None, *, lazy: bool
) -> xr.DataArray:
    """Prepare a series by the result's record, and note in the result if the pixels differ.

    `paths` are in the run's order. `options` are None if the run did not prepare its cube.
    """
    # The checksum of the files follows their order, and today's readers may sort them otherwise.
    is_settled = series.attrs["source"]["checksum"] == result.source["checksum"]
    if not is_settled and checksum(paths) != result.source["checksum"]:
        raise other_data("the checksum differs for the files as a whole")
    own = series.attrs.get("preparation", {})  # of the readers, or of a cube saved when prepared
    done = {k: v for k, v in result.meta.get("preparation", {}).items() if k not in own}
    if options and own.keys() <= {"units"} and options.fill_value is None:
        series = fill.without_sentinel(series)
    series = _as_recorded(result, series, own, done)
    cleaner = Cleaner(series)
    if options:
        shifts = _shifts(result, series, done)
        is_settled &= shifts is not None
        # The run's slit moved with any alignment, but it is masked before that.
        coords = {k: v for k, v in result.grid.coords.items() if k not in ("y", "x")}
        coords |= {k: series.coords[k] for k in SLIT if k in series.coords}
        attrs = result.meta | {"preparation": {"crop": {}, "gaps": {}, "exposure": {}} | own}
        options = replace(options, align=shifts is None)
        cleaner = plan(replace(series, coords=coords, attrs=attrs), options, no_progress)
        if shifts is not None:
            cleaner = replace(cleaner, shifts=shifts)
    # Cosmic rays only add to a mask. If the counts agree without them, the run found none.
    for spikes in dict.fromkeys([None, cleaner.spikes]):
        cube = assemble(replace(cleaner, spikes=spikes), lazy=lazy, progress=no_progress)
        cube = cube[:, *window_of(series, result.grid)]
        if is_same := agrees(result, cube):
            break
    meta = result.meta = result.meta.copy()
    # An earlier verdict no longer holds. Version 0.2.0 kept its own under the second name.
    stale = meta.pop(OUTDATED, ""), meta.pop("outdated_reading", "")
    meta["notices"] = [each for each in meta["notices"] if each not in stale]
    if not (is_settled and is_same):
        meta[OUTDATED] = NOTICE
        meta["notices"].append(NOTICE)
    return cube


def _as_recorded(result: Record, series: LazyCube, own: dict, done: dict) -> LazyCube:
    """Give a series the run's frames, crop, pedestal and unit. `done` holds the run's steps."""
    grid = result.grid
    if "fill" in done:
        series = fill.without_patches(series, no_progress)
    if crop := done.get("crop"):
        rows = slice(crop["bottom"], -crop["top"] or None)
        series = series.cut(rows, slice(crop["left"], -crop["right"] or None))
    decisions = Decisions.from_series(series.take(locate(series.coords["frame"], grid.frame)))
    decisions.frame = grid.frame
    decisions.pedestal = done.get("pedestal", {}).get("subtracted", 0)
    # The run may have overruled the unit that is read today, in either direction.
    if "units" in done:
        decisions.factors[:] = grid.exposure
    elif "units" in own.keys() - result.meta.get("preparation", {}):
        decisions.factors[:] = 1
    return as_decided(series, decisions).blanked(result.valid_pixels == 0)


def _shifts(result: Record, series: LazyCube, done: dict) -> np.ndarray | None:
    """Return the run's shifts in the cube's pixels, or None if they were lost."""
    coords = result.grid.coords
    if not done.get("align", {}).get("aligned"):
        return np.zeros((len(series), 2))
    if SHIFTS[0] in coords:
        moves = np.column_stack([coords[name] for name in SHIFTS])
    elif "crpix1" in coords.keys() & series.coords:  # 0.1.0 moved the pointing with the image
        moves = np.column_stack([series.coords[k] - coords[k] for k in ("crpix2", "crpix1")])
        moves -= moves[0]
    else:
        return None
    return moves / [axis[1] - axis[0] for axis in (series.y, series.x)]


def blocks_of(cube: xr.DataArray) -> Iterator[np.ndarray]:
    """Yield a cube's values, some frames at a time."""
    step = cube.chunks[0][0] if cube.chunks else BLOCK_VOXELS // cube[0].size + 1
    return (cube[t : t + step].values for t in range(0, len(cube), step))


def agrees(result: Record, cube: xr.DataArray) -> bool:
    """Return whether a cube has the run's sample of values, and its counts of valid pixels."""
    if result.probe:
        index, values = result.probe  # all in one frame
        t, y, x = np.unravel_index(index, cube.shape)
        # Not exactly, since alignment rounds differently between machines.
        if np.isclose(cube[t[0]].values[y, x], values, 1e-3, 0, equal_nan=True).mean() < 0.9:
            return False
    counts = (np.isfinite(image).sum() for block in blocks_of(cube) for image in block)
    return all(then in (0, now) for then, now in zip(result.valid_pixels, counts, strict=True))
