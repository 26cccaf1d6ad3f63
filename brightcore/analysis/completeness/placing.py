"""Random positions for planted events, clear of each other and of the filter's side lobes."""

import numpy as np
import pandas as pd

from ..._utils.jit import jit
from ..._utils.progress import checkpoint

CELL = 5  # voxels on a side of a cell, in the coarse map of the space that is taken
# The volume of the events with their margins, over the cube's. Any fuller, and many find no place.
FILLED = 1.2
TRIES = 200  # random positions for each event, before it is left out


def extents(events: pd.DataFrame, faintest: float) -> np.ndarray:
    """Return each event's visible frames before and after its peak, vy, vx and margin in cells."""
    contrast = np.log(np.maximum(events["amplitude"] / faintest, 1)) + 2
    sigmas = np.sqrt(2 * contrast)
    before = sigmas * events["sigma_t"]
    after = np.maximum(before, contrast * events.get("decay", 0))
    side_lobes = np.minimum(2.5 * contrast, 12)  # a faint event's side lobes are lost in the noise
    margin = np.ceil((sigmas * events["sigma_x"] + side_lobes) / CELL)
    return np.column_stack([before, after, events["vy"], events["vx"], margin])


def room_for(shape: tuple[int, ...], extent: np.ndarray) -> float:
    """Estimate how many events like these fit in a cube at once."""
    cells = np.ceil(np.array(shape) / CELL)
    across = 2 * extent[:, 4:] + 1
    along = (extent[:, :1] + extent[:, 1:2]) / CELL * np.abs(np.insert(extent[:, 2:4], 0, 1, 1))
    taken = np.minimum(across + along / 2, cells).prod(axis=1)
    return max(FILLED * cells.prod() / taken.mean(), 1.0)


def place(data: np.ndarray, extent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a (t, y, x) on valid data for each event, or NaN for one that found no place."""
    places = np.full((len(extent), 3), np.nan)
    taken = np.zeros(np.ceil(np.array(data.shape) / CELL).astype(int), bool)
    # The large ones first, while there is room for them.
    for i in np.lexsort((-extent[:, 0], -extent[:, 4])):
        checkpoint()
        _place(data, taken, extent[i], rng.random((TRIES, 3)) * data.shape - 0.5, places[i])
    return places


@jit
def _place(
    data: np.ndarray, taken: np.ndarray, extent: np.ndarray, tries: np.ndarray, chosen: np.ndarray
) -> None:
    """Write the first of `tries` whose track is free to `chosen`, and mark its cells as taken."""
    before, after, vy, vx, margin = extent
    nt, ny, nx = taken.shape
    for k in range(len(tries)):
        t0, y0, x0 = tries[k]
        if not np.isfinite(data[int(t0 + 0.5), int(y0 + 0.5), int(x0 + 0.5)]):
            continue
        free = True
        # Look along the bare track; then take it, with its margin. The cells wrap round, or else
        # late comers would be pushed to the edges, where events are harder to find.
        for reach in (0, int(margin)):
            age = -min(before, len(data))
            while free and age <= min(after, len(data)):
                t = (t0 + age) // CELL
                y = (y0 + vy * age) // CELL
                x = (x0 + vx * age) // CELL
                for a in range(int(t) - reach, int(t) + reach + 1):
                    for b in range(int(y) - reach, int(y) + reach + 1):
                        for c in range(int(x) - reach, int(x) + reach + 1):
                            if reach:
                                taken[a % nt, b % ny, c % nx] = True
                            elif taken[a % nt, b % ny, c % nx]:
                                free = False
                age += 2
        if free:
            chosen[0] = t0
            chosen[1] = y0
            chosen[2] = x0
            return
