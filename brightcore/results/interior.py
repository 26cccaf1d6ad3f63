"""Find the interior of a cube: the voxels in which a brightening can be seen to peak.

An event that peaks before the series, beyond the field or under a mask still shines at the border
of the data, and is brightest there. So a density counts only the events that peak in the interior,
and divides by the interior's area and time.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.progress import checkpoint
from ..columns import Flag
from ..grid import LONG_GAP, Grid
from ..selection import counted_events

# In simulations, densities are over 10 % low once this share of the events peaks in an end frame.
MAX_SHARE_AT_ENDS = 0.4


def interior_masks(valid: Iterable[np.ndarray], grid: Grid) -> Iterator[np.ndarray]:
    """Yield each frame's interior, given each frame's valid pixels.

    A voxel is in the interior if it was observed, and so were its six neighbours. A gap of one
    frame or one pixel hides no event, so it counts as observed.
    """
    continuous = np.ones(grid.shape[0], bool)
    if grid.seconds is not None and grid.cadence:
        short = np.diff(grid.seconds) <= LONG_GAP * grid.cadence
        continuous[1:-1] = short[:-1] & short[1:]
    observed = (_bridged(*frames) for frames in _with_neighbours(valid))
    for t, (before, now, after) in enumerate(_with_neighbours(observed)):
        checkpoint()
        flanked = _between_rows(now) & _between_rows(now.T).T
        yield before & now & after & flanked if continuous[t] else np.zeros_like(now)


def interior_frames(valid_pixels: np.ndarray, grid: Grid) -> np.ndarray:
    """Return whether each frame has an interior, if masks are ignored."""
    patches = (np.full((3, 3), count > 0) for count in valid_pixels)
    return np.array([mask[1, 1] for mask in interior_masks(patches, grid)])


def is_too_short(events: pd.DataFrame, grid: Grid, valid_pixels: np.ndarray) -> bool:
    """Return whether a series is so short for its events that no density can be measured.

    An event that shines in most frames passes for the background, so mainly those at the ends are
    found. The others may also be found and called false, so all but the ghosts are looked at too.
    """
    observed = grid.frame[valid_pixels > 0]
    samples = counted_events(events), events[events["flags"] & Flag.GHOST.value == 0]
    return any(crowd_the_ends(each["peak_frame"], observed) for each in samples)


def crowd_the_ends(peak_frames: ArrayLike, observed: Sequence[int] | np.ndarray) -> bool:
    """Return whether too many peaks lie in the first or last observed frame, allowing for one."""
    at_ends = np.isin(peak_frames, [*observed[:1], *observed[-1:]])
    return bool(at_ends.sum() - 1 > MAX_SHARE_AT_ENDS * at_ends.size)


def peak_indices(events: pd.DataFrame, grid: Grid) -> np.ndarray:
    """Return the cube indices of each event's brightest voxel, as rows of t, y and x."""
    source = events[["peak_frame", "peak_y_px", "peak_x_px"]].to_numpy(float).T
    return np.rint(grid.to_index(*source)).astype(np.int64)


def _with_neighbours(images: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each image between the one before and the one after, which are blank at the ends."""
    rest = iter(images)
    now = next(rest)
    before = blank = np.zeros_like(now)
    for after in rest:
        yield before, now, after
        before, now = now, after
    yield before, now, blank


def _bridged(before: np.ndarray, now: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Fill each gap that has valid voxels on both sides, along any axis."""
    return now | (before & after) | _between_rows(now) | _between_rows(now.T).T


def _between_rows(image: np.ndarray) -> np.ndarray:
    """Return which pixels have a true pixel both above and below them."""
    between = np.zeros_like(image)
    between[1:-1] = image[:-2] & image[2:]
    return between
