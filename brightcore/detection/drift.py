"""How the Sun moves across the image, which is taken out of every speed."""

import math

import numpy as np
import pandas as pd
from scipy import ndimage

from .._utils.images import shifted
from ..grid import POINTING, Grid
from ..preparation.drift import Drift
from ..preparation.registration import correlation, fine_structure
from ..surface import DAY, from_stonyhurst, rotated, rotation_rates, to_stonyhurst
from .blocks import Frames
from .event_voxels import EventVoxels

SUSPECTS = 10  # of the brightest events, which the tracker may have taken for the scene
CLEARANCE = 8  # px round their outlines, for their wings and the smoothing
PAIRS, LAG = 4, 10  # of frames that are compared, and the frames between the two of a pair
PATCH_PX = 12  # the area of one independent sample of a smoothed frame


def image_drift(
    measured: Drift | None, voxels: EventVoxels, frames: Frames
) -> tuple[np.ndarray, str]:
    """Return each frame's (y, x) shift from the first, in the cube's pixels, and its source.

    The scene decides wherever it has lasting features, since a header misses jitter and may be
    left over from before an alignment. A header whose pointing never changes is taken to be that
    of a series that follows the Sun.
    """
    if measured and not (measured.shifts.any() and _follows_events(measured, voxels, frames)):
        return measured.shifts, "scene"
    grid = frames.grid
    if grid.has_pointing and any(np.ptp(grid.coords[name]) for name in POINTING):
        return _by_header(grid), "pointing"
    return np.zeros((grid.shape[0], 2)), "scene"


def _follows_events(drift: Drift, voxels: EventVoxels, frames: Frames) -> bool:
    """Return whether only events moved. Without them, the aligned frames are then unrelated."""
    brightest = np.argsort(-np.bincount(voxels.owner, voxels.excess))[:SUSPECTS]
    times = pd.Series(voxels.index // math.prod(frames.shape[1:])).groupby(voxels.owner)
    suspect = np.array(times.max() - times.min() > 2 * LAG)  # It lasts as a scene does.
    suspect[brightest] = True
    t, *place = np.unravel_index(voxels.index[suspect[voxels.owner]], frames.shape)
    aligned = np.rint(np.transpose(place) - drift.shifts[t]).astype(int)
    lit = np.zeros(frames.shape[1:], bool)
    lit[*aligned.clip(0, np.subtract(lit.shape, 1)).T] = True
    lit = ndimage.maximum_filter(lit, 2 * CLEARANCE + 1)

    def detail(frame: int) -> np.ndarray:
        found = fine_structure(frames.read(frame, frame + 1)[0], 1.0)
        return np.where(
            lit, np.nan, np.nan if found is None else shifted(found, drift.shifts[frame])
        )

    usable = np.flatnonzero(drift.measured).tolist()
    lag = min(LAG, len(usable) // 2)
    starts = np.unique(np.linspace(0, len(usable) - 1 - lag, PAIRS).astype(int))
    alike = np.mean([correlation(detail(usable[i]), detail(usable[i + lag])) for i in starts])
    samples = len(starts) * min(np.count_nonzero(~lit) / PATCH_PX, 5000)
    return bool(alike * np.sqrt(samples) < 4)


def _by_header(grid: Grid) -> np.ndarray:
    """Follow the first frame's middle, as the Sun turns and the pointing moves."""
    nt, ny, nx = grid.shape
    x, y = grid.to_solar(0, (ny - 1) / 2, (nx - 1) / 2)
    if grid.has_observer and grid.time is not None:
        point, mu, _ = to_stonyhurst(grid, grid.time[0], x, y)
        if mu > 0:
            degrees = rotation_rates(point, grid.time[0]) * ((grid.time - grid.time[0]) / DAY)
            points = rotated(np.tile(point, (nt, 1)), degrees)
            x, y = from_stonyhurst(grid, grid.time, points)[:2]
    places = np.column_stack(grid.from_solar(np.arange(nt), x, y))
    return places - places[0]
