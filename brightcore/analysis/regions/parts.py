"""Detecting in only a part of an observation."""

from itertools import compress
from typing import Any

import numpy as np

from ..._utils.progress import Progress, stoppable
from ...detection import rerun
from ...detection.run import frames_needed
from ...errors import InputError
from ...grid import SHIFTS, Grid
from ...results.other_readings import part_options, reading_of, why_not_from_files
from ...results.result import Result
from ...settings import Settings
from .region import Region, as_region, span

MIN_SIDE = 8  # pixels; in fewer, no event has any background round it


@stoppable("Reading")
def detect_in(
    result: Result, region: Region, *, progress: Progress | None = None, **changes: Any
) -> Result:
    """Detect again in only the smallest box and run of frames that hold a region.

    The part is read and prepared by itself, as by `open_cube` with `frames` and `region`. So its
    catalogue is not the whole one's events in that place. For a polygon, a mask or an inverted
    region, `region.holds` and `event_density` narrow the new catalogue to the region itself.

    Parameters
    ----------
    result : Result
    region : Region
        What lies outside the result's cube is left out.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.
    **changes
        Settings and other reading options, as for `rerun`.

    Returns
    -------
    Result
        In source coordinates, with its density over the part's own valid area and time.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> part = bc.detect_in(result, bc.Region(x_px=(20, 60), frames=(5, 29)))
    >>> part.grid.shape, int(part.grid.x[0])
    ((25, 64, 40), 20)
    """
    tuned = {name: changes[name] for name in vars(result.settings) if name in changes}
    part = options_for(result, region, result.settings.replace(**tuned))
    return rerun(result, progress=progress, **changes | part)


def options_for(result: Result, region: Region, settings: Settings) -> dict[str, Any]:
    """Return the reading options `frames` and `region` that cut a cube down to a region."""
    _ = result.cube  # finding it tells whether files give it
    grid = result.grid
    during, rows, columns = _extent(as_region(region), grid)
    frames = grid.frame[during]
    y = grid.y[rows]
    x = grid.x[columns]
    if len(frames) < (needed := frames_needed(settings, grid)):
        raise InputError(
            f"The period holds {len(frames)} frame(s), and detection needs at least {needed}. "
            "Choose a longer one."
        )
    if min(len(y), len(x)) < MIN_SIDE:
        raise InputError(
            f"The region is {len(x)} by {len(y)} px of the image, and detection needs at least "
            f"{MIN_SIDE} each way. Choose a larger one."
        )
    shorter = len(frames) < (grid.frame >= 0).sum()
    smaller = (len(y), len(x)) != grid.shape[1:]
    is_shifted = SHIFTS[0] in grid.coords
    if is_shifted and not why_not_from_files(result) and result.source["options"].get("align"):
        # The part is aligned anew, to its own first frame, where the scene has moved on.
        dy, dx = (round(grid.coords[name][during][0]) for name in SHIFTS)
        y = y + dy
        x = x + dx
        smaller = smaller or bool(reading_of(result)["region"] and (dy or dx))
    period = (frames.min(), frames.max())
    box = (x.min(), x.max(), y.min(), y.max())
    return part_options(result, period if shorter else None, box if smaller else None)


def _extent(region: Region, grid: Grid) -> tuple[np.ndarray, slice, slice]:
    """Return which real frames lie between the period's ends, and the place's rows and columns."""
    t = np.arange(grid.shape[0])
    touched = np.zeros(len(t), bool)
    for start, stop in region.intervals(grid):
        touched |= (t + 0.5 > start) & (t - 0.5 < stop)
    during = np.isin(t, t[span(touched)]) & (grid.frame >= 0)
    rows = np.zeros(grid.shape[1], bool)
    columns = np.zeros(grid.shape[2], bool)
    last = None
    for box, inside in compress(region.patches(grid), touched):
        if inside is not last:  # a region in arcsec moves with the pointing
            rows[box[0]] |= inside.any(axis=1)
            columns[box[1]] |= inside.any(axis=0)
            last = inside
    return during, span(rows), span(columns)
