"""The density of events in a region, over its own area and time."""

import numpy as np

from ..._utils.progress import Progress, no_progress, stoppable
from ...detection.detector import detector_of
from ...errors import InputError
from ...results.density import Density
from ...results.interior import peak_indices
from ...results.result import Result
from ...selection import Ids
from .region import Region, as_region


@stoppable("Reading")
def event_density(
    result: Result,
    region: Region | None = None,
    *,
    ids: Ids | None = None,
    progress: Progress | None = None,
) -> Density:
    """Measure the rate of events in a region and period, over its own area and time.

    An event counts where its centroid lies and when it peaks, and as much as its reliability. The
    cube is read once, for the first region, and only if some of its frames are partly missing.

    Parameters
    ----------
    result : Result
    region : Region, optional
        By default everything, which gives the value of `result.density`.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to count. By default, those with a reliability of 0.5 or more.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Density

    Notes
    -----
    An event that is brightest at the border of the data may have peaked beyond it. So the first
    and last frames, the field's outermost pixels, and those beside gaps and masks are left out of
    the coverage, and the events that peak in them are left out of the count.

    A pixel belongs to a region by its centre, and a frame to a period by its middle. So the counts
    and the coverage of regions that tile the cube add up to those of the whole.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> part = bc.event_density(result, bc.Region(x_px=(0, 32), frames=(0, 14)))
    >>> round(part.coverage / bc.event_density(result).coverage, 2)
    0.25
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not a {type(result).__name__}. Use bc.detect(cube).")
    region = as_region(region)
    covered = coverage(result, region, progress or no_progress)
    return Density.from_coverage(result, ids, covered, peaks_in(result, region))


def peaks_in(result: Result, region: Region) -> np.ndarray:
    """Return, for each event, whether it lies in the region's place and peaks in its period."""
    peak_frames = peak_indices(result.events, result.grid)[0]
    return region.place.holds(result) & region.during(result.grid, peak_frames)


def coverage(result: Result, region: Region, progress: Progress = no_progress) -> float:
    """Return the interior's area times its time in a region. A period alone needs no cube."""
    grid = result.grid
    pixels = result.interior_sizes * region.during(grid, np.arange(grid.shape[0]))
    if region.has_place:
        for t, (box, inside) in enumerate(region.patches(grid)):
            if pixels[t]:
                pixels[t] = np.count_nonzero(inside & interior_mask(result, t, progress)[box])
    return grid.coverage(pixels)


def interior_mask(result: Result, t: int, progress: Progress) -> np.ndarray:
    """Return a frame's interior. Only one that masks reach into needs the cube."""
    _, ny, nx = result.grid.shape
    if round(result.interior_sizes[t]) == (ny - 2) * (nx - 2):
        return np.pad(np.ones((ny - 2, nx - 2), bool), 1)
    return detector_of(result).cache.interior(progress).mask(t)
