"""The light of a region in every frame, in its own observation or in another."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.progress import Progress, checkpoint, no_progress, stoppable
from ...errors import InputError, SettingsError
from ...grid import Grid, Pair
from ...results.result import Result
from ..viewpoints import Reprojection
from .region import ROWS, Patch, Region, as_region, numbers, span
from .series import frames_of, images, time_axes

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
    """The mean brightness of a region's valid pixels, in every frame of the series.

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
    region are used, and times are its own observer's. Before and after `source` was observed, the
    region stays where its first or last frame has it.

    Examples
    --------
    >>> import brightcore as bc
    >>> cube = [[[1, 3, 9]], [[2, float("nan"), 9]]]
    >>> bc.light_curve(cube, bc.Region(x_px=(0, 2)))["brightness"].tolist()
    [2.0, 2.0]
    """
    region, frames = as_region(region), frames_of(source if other is None else other)
    shift = numbers("offset_arcsec", offset)
    if len(shift) not in (2, 3) or not np.isfinite(shift).all() or (other is None and shift.any()):
        raise SettingsError("offset is the x and y in arcsec by which `other` is displaced.")
    grid = own = frames.grid
    t: np.ndarray = np.arange(grid.shape[0])
    patches = region.patches(grid)
    if other is not None:
        own = source.grid if isinstance(source, Result) else Grid.from_cube(source)
        t = same_times(own, grid)
        shifts = (0 * shift, shift) if offset_in_other else (shift, 0 * shift)
        patches = _seen_by(grid, own, region, t.clip(0, own.shape[0] - 1), shifts)
    in_period = region.during(own, t) if region.has_period else True

    mean, counts = np.full(len(t), np.nan), np.zeros((2, len(t)), np.int64)
    both = zip(patches, images(frames, progress or no_progress), strict=True)
    for i, ((box, inside), (image, rate)) in enumerate(both):
        values = image[box][inside]
        valid = values[np.isfinite(values) & np.isfinite(rate)]
        counts[:, i] = values.size, valid.size
        if valid.size:
            mean[i] = valid.mean(dtype=float) * rate
    if not counts[0].any():
        raise InputError(
            f"The region holds no pixel of the {'' if other is None else 'other '}observation. "
            f"Its source pixels are x {own.x.min()} to {own.x.max()} and y {own.y.min()} to "
            f"{own.y.max()} where the region is drawn."
        )
    columns = {"brightness": mean, "pixels": counts[0], "valid_pixels": counts[1]}
    table = pd.DataFrame(time_axes(grid) | columns).assign(in_period=in_period)
    table.attrs["unit"] = frames.unit
    return table


def same_times(own: Grid, other: Grid) -> np.ndarray:
    """The other's frames, as fractional indices into the first cube; -1 and n lie beyond it."""
    if own.time is None or other.time is None or not (own.has_pointing and other.has_pointing):
        raise InputError(
            "To find the same place in two observations, both need a pointing and UT. "
            "Open them with open_cube(), which reads those."
        )
    seconds = [(grid.time - own.time[0]) / np.timedelta64(1, "s") for grid in (own, other)]
    wider = np.pad(seconds[0], 1, "reflect", reflect_type="odd")
    return np.interp(seconds[1], wider, np.arange(-1, own.shape[0] + 1))


def _seen_by(
    other: Grid, own: Grid, region: Region, times: np.ndarray, shifts: Pair
) -> Iterator[Patch]:
    """For each frame of the other, the pixels whose centres fall in the region at that time."""
    view = Reprojection.between(own, other)
    shift, after = shifts  # in the first's view, and in the other's

    def there(t: float, i: int, y: np.ndarray, x: np.ndarray) -> Pair:
        lon, lat = own.to_solar(t, y, x)
        lon, lat = lon + shift[0], lat + shift[1]
        lon, lat = view(lon, lat)[:2] if view else (lon, lat)
        return other.from_solar(i, lon + after[0], lat + after[1])

    def here(t: float, i: int, y: np.ndarray, x: np.ndarray) -> Pair:
        lon, lat = other.to_solar(i, y, x)
        lon, lat = lon - after[0], lat - after[1]
        lon, lat = view.back(lon, lat)[:2] if view else (lon, lat)
        return own.from_solar(t, lon - shift[0], lat - shift[1])

    ever = np.zeros(own.shape[1], bool), np.zeros(own.shape[2], bool)
    for box, _ in region.patches(own):
        ever[0][box[0]] = ever[1][box[1]] = True
    sides = (np.linspace(side.start - 2, side.stop + 1, LATTICE) for side in map(span, ever))
    lattice = np.meshgrid(*sides)
    for i, t in enumerate(times):
        # Where some of the region is out of the other's sight, NaN leaves every pixel to be tried.
        near = [
            np.flatnonzero(~(np.arange(n) < index.min() - 2) & ~(np.arange(n) > index.max() + 2))
            for index, n in zip(there(t, i, *lattice), other.shape[1:], strict=True)
        ]
        inside = np.zeros((len(near[0]), len(near[1])), bool)
        for start in range(0, len(inside), ROWS):
            checkpoint()
            y, x = here(t, i, *np.meshgrid(near[0][start : start + ROWS], near[1], indexing="ij"))
            seen = (y >= -0.5) & (y < own.shape[1] - 0.5) & (x >= -0.5) & (x < own.shape[2] - 0.5)
            inside[start : start + ROWS][seen] = region.covers(own, t, y[seen], x[seen])
        rows, columns = (slice(k[0], k[-1] + 1) if len(k) else slice(0, 0) for k in near)
        yield Patch((rows, columns), inside)
