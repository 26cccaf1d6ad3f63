"""The density of events in a region, over its own area and time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.limits import check
from ..._utils.progress import Progress, no_progress, stoppable
from ..._utils.units import in_unit
from ...columns import real_shares
from ...detection.detector import detector_of
from ...errors import InputError
from ...results.completeness import Completeness
from ...results.density import Density
from ...results.interior import peak_indices
from ...results.result import Result
from ...selection import Ids, is_counted
from ..correction import HALF, MIN_RECOVERED, PEAK, correct
from .region import Region, as_region

PLANTED_PEAK = ["t0", "y0", "x0"]
DETECTIONS = (
    "It counts detections, and cannot be compared with another place or period, which may hide "
    "more or fewer events. Measure completeness first."
)


class Part(NamedTuple):
    """A part of a cube: which events lie in it, its area times its time, and its planted events."""

    within: np.ndarray
    coverage: float
    planted: pd.DataFrame | None


@stoppable("Reading")
def event_density(
    result: Result,
    region: Region | None = None,
    *,
    ids: Ids | None = None,
    limit: Any = None,
    completeness: Completeness | None = None,
    progress: Progress | None = None,
) -> Density:
    """Measure the rate of events in a region and period, over its own area and time.

    An event counts where its centroid lies and when it peaks, and as much as its reliability. The
    cube is read once, for the first region, and only if some of its frames are partly missing.

    If the completeness is known, a region's density is that of the true events above `limit`,
    corrected by the events that were planted in that region. Otherwise it counts detections.

    Parameters
    ----------
    result : Result
    region : Region, optional
        By default everything, which gives the value of `result.density`.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to count. By default, those with a reliability of 0.5 or more.
    limit : float or Quantity, optional
        A true maximum brightness. By default it is the same for all regions of a result: that at
        which the whole cube's recovery reaches 80 % of its best. Give one to compare observations,
        or to correct the whole cube's density.
    completeness : Completeness, optional
        By default, the result's own.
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

    A pixel belongs to a region by its centre, and a frame to a period by its middle. So the
    detections and the coverage of regions that tile the cube add up to those of the whole.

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
    within = peaks_in(result, region)
    if region == Region() and limit is None:
        return Density.from_coverage(result, ids, covered, within)
    known = completeness or result.completeness
    planted = planted_in(result, known, region) if known else None
    return compare(result, [Part(within, covered, planted)], ids, known, limit)[0]


def compare(
    result: Result, parts: list[Part], ids: Ids | None, known: Completeness | None, limit: Any
) -> list[Density]:
    """Return each part's density, corrected by its own planted events above a common limit."""
    plain = [Density.from_coverage(result, ids, part.coverage, part.within) for part in parts]
    events = counted_in(result, Region())
    whole = correct(known.planted, events) if known else None
    if whole is None or parts[0].planted is None:
        if limit is not None:
            raise InputError("A limit needs planted events. Measure completeness first.")
        remark = (
            DETECTIONS.replace(" first", ", and sample the mask again") if whole else DETECTIONS
        )
        return [each._replace(remark=remark) for each in plain]
    rows = result.events.index.get_indexer(events.index)
    corrections = [correct(part.planted, events[part.within[rows]]) for part in parts]
    if limit is None:
        # Two places have the same limit only if it depends on neither, or on both.
        own = [each.limit(HALF) for each in corrections if each and parts[1:]]
        limit = max([whole.complete_from, *filter(np.isfinite, own)])
    else:
        limit = check("limit", in_unit("limit", limit, result.column(PEAK).unit), 0, 1e30)
    chosen = is_counted(result.events, ids)[rows]
    densities = []
    for part, density, correction in zip(parts, plain, corrections, strict=True):
        density = density._replace(value=np.nan, error=np.nan, real=np.nan, limit=limit)
        if correction is None or np.isinf(limit):
            remark = "Too few planted events were recovered in it. Enlarge it, or plant more."
        elif limit < (least := correction.limit(MIN_RECOVERED)):
            remark = (
                f"It misses too many events to correct for. Compare above a limit of {least:.3g}."
            )
        else:
            remark = ""
            sample = correction.sample
            sample = sample.only(chosen[part.within[rows]] & (sample.values[0] >= limit))
            real, variance = sample.estimate(lambda _, weights: weights.sum())
            error = np.sqrt(variance + max((sample.weights[0] ** 2).sum(), 1))
            each = 1 / (part.coverage or np.nan)
            count = int(np.count_nonzero(sample.weights[0]))
            density = density._replace(
                value=float(real * each), error=float(error * each), events=count, real=float(real)
            )
        densities.append(density._replace(remark=remark))
    return densities


def counted_in(result: Result, region: Region) -> pd.DataFrame:
    """Return the events that peak inside the data and a region, with each one's real `share`."""
    events = result.events.assign(share=real_shares(result.events))
    return events[result.peaks_inside & peaks_in(result, region)]


def planted_in(result: Result, completeness: Completeness, region: Region) -> pd.DataFrame:
    """Return the events that were planted in a region."""
    completeness.require_run(result.run_id)
    grid = result.grid
    t, y, x = grid.to_index(*completeness.planted[PLANTED_PEAK].to_numpy(float).T)
    return completeness.planted[region.during(grid, np.rint(t)) & region.covers(grid, t, y, x)]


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
