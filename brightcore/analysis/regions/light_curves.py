"""The light of a region in every frame, in its own observation or in another."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.progress import Progress, checkpoint, no_progress, stoppable
from ...errors import InputError, SettingsError
from ...grid import Grid
from ...results.result import Result
from ..pairing import Pairing, in_frame, pair_grids
from .region import ROWS, Patch, Region, as_region, checked_offset, span
from .series import frames_of, hull, read_boxes, time_axes

LATTICE = 17  # points along each side of a region, to find where it falls in another image


@stoppable("Reading")
def light_curve(
    source: Any,
    region: Region | None = None,
    *,
    other: Any = None,
    offset: ArrayLike = (0, 0),
    offset_in_other: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Measure the mean brightness of a region's valid pixels, in every frame of the series.

    Parameters
    ----------
    source : Result or cube
        The observation on which the region is drawn.
    region : Region, optional
        By default the whole image. Its period is marked, and cuts nothing off.
    other : Result or cube, optional
        Measure this observation instead, in its own frames, at the same place on the Sun. Both
        need a pointing and UT.
    offset : (float, float), optional
        Where `other` shows a feature minus where `source` does, as x and y in arcsec.
        `Matches.offset` gives it; its third number, the lag, is not applied.
    offset_in_other : bool
        For two observers who are apart: the offset is as `other` sees it, which is so if `other`
        was given first to `match`.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    pandas.DataFrame
        A row for each frame: its source number `t_frame`, `seconds` and `time` where known,
        `brightness` (NaN with no valid pixel), the region's `pixels` in the image, how many are
        `valid_pixels`, and `in_period`. ``attrs["unit"]`` is the unit of brightness: per second
        where the exposure is known.

    Notes
    -----
    Missing pixels are left out, never filled. Of `other`, the pixels whose centres fall in the
    region are used, and times are its own observer's. The place is found as in `sample`, and
    `in_period` allows for light's travel time. Before and after `source` was observed, the region
    rotates with the Sun from where its first or last frame has it.

    Examples
    --------
    >>> import brightcore as bc
    >>> cube = [[[1, 3, 9]], [[2, float("nan"), 9]]]
    >>> bc.light_curve(cube, bc.Region(x_px=(0, 2)))["brightness"].tolist()
    [2.0, 2.0]
    """
    region = as_region(region)
    measured = source if other is None else other
    frames = frames_of(measured)
    shift = checked_offset(offset)
    if other is None and shift.any():
        raise SettingsError("offset is the x and y in arcsec by which `other` is displaced.")
    grid = own = frames.grid
    t: np.ndarray = np.arange(grid.shape[0])
    patches = region.patches(grid)
    if other is not None:
        own = source.located_grid if isinstance(source, Result) else Grid.from_cube(source)
        t = same_times(own, grid)
        pairing = pair_grids(own, grid, tuple(shift[:2]), in_other=offset_in_other)
        patches = _patches_in_other(pairing, region, t.clip(0, own.shape[0] - 1))
    in_period = region.during(own, t) if region.has_period else True

    rows = []
    wanted = ((i, *patch) for i, patch in enumerate(patches))
    for _, image, rate, inside in read_boxes(measured, frames, wanted, progress or no_progress):
        values = image[inside]
        valid = values[np.isfinite(values) & np.isfinite(rate)]
        mean = valid.mean(dtype=float) * rate if valid.size else np.nan
        rows.append({"brightness": mean, "pixels": values.size, "valid_pixels": valid.size})
    table = pd.DataFrame(time_axes(grid)).join(pd.DataFrame(rows)).assign(in_period=in_period)
    if not table["pixels"].any():
        raise InputError(
            f"The region holds no pixel of the {'' if other is None else 'other '}observation. "
            f"Its source pixels are x {own.x.min()} to {own.x.max()} and y {own.y.min()} to "
            f"{own.y.max()} where the region is drawn."
        )
    table.attrs["unit"] = frames.unit
    return table


def same_times(own: Grid, other: Grid) -> np.ndarray:
    """Return the other's frames as fractional indices of the first cube; -1 and n lie beyond it."""
    pairing = pair_grids(own, other)
    if pairing.by_pixel or pairing.seconds is None or own.seconds is None:
        raise InputError(
            "To find the same place in two observations, both need a pointing and UT. "
            "Open them from files that state those (open_cube() in Python)."
        )
    wider = np.pad(own.seconds, 1, "reflect", reflect_type="odd")
    return np.interp(pairing.seconds, wider, np.arange(-1, own.shape[0] + 1))


def _patches_in_other(pairing: Pairing, region: Region, times: np.ndarray) -> Iterator[Patch]:
    """Yield, for each frame of the other, the pixels whose centres fall in the region.

    A coarse lattice over the region gives a box in the other. Only that box is transformed back.
    """
    own = pairing.own
    ever = map(hull, zip(*(patch.box for patch in region.patches(own)), strict=True))
    sides = (np.linspace(side.start - 2, side.stop + 1, LATTICE) for side in ever)
    lattice_y, lattice_x = np.meshgrid(*sides)
    for i, t in enumerate(times):
        # Where some of the region is out of the other's sight, NaN leaves every pixel to be tried.
        there = pairing.transform(t, lattice_y, lattice_x, i)
        rows, columns = (
            span(~((np.arange(n) < index.min() - 2) | (np.arange(n) > index.max() + 2)))
            for index, n in zip(there, pairing.other.shape[1:], strict=True)
        )
        inside = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        for start in range(0, len(inside), ROWS):
            checkpoint()
            x, y = np.meshgrid(np.r_[columns], np.r_[rows][start : start + ROWS])
            y, x = pairing.inverse.transform(i, y, x, t)
            seen = in_frame(own, y, x)
            inside[start : start + ROWS][seen] = region.covers(own, t, y[seen], x[seen])
        yield Patch((rows, columns), inside)
