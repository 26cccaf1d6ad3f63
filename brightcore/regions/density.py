"""The density of events in a region, over its own valid area and time."""

import zlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._utils.progress import Progress, no_progress, stoppable
from ..columns import Flag, real_shares
from ..detection.blocks import Frames
from ..errors import InputError
from ..results.result import Result
from ..results.select import Ids, chosen_events
from .region import Region, as_region
from .series import frames_of, images

# Which pixels of each frame are valid, as compressed bits, so that only one region reads the cube.
_valid: WeakKeyDictionary[Frames, list[bytes]] = WeakKeyDictionary()


class Density(NamedTuple):
    """Events for each unit of valid area and time.

    Attributes
    ----------
    value, error : float
        `real` over `coverage`, and the root of `real` (at least 1) over it. Both are NaN where
        nothing was observed.
    unit : str
        Pixels and frames stand in for arcsec and seconds where those are unknown.
    events : int
        Those with their centroid in the region and period, ghosts aside.
    real : float
        The same, each counted as its reliability.
    coverage : float
        The valid area times the time, in 1 / `unit`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.event_density(result).unit
    'arcsec⁻² s⁻¹'
    """

    value: float
    error: float
    unit: str
    events: int
    real: float
    coverage: float

    @classmethod
    def from_coverage(cls, result: Result, rows: np.ndarray, coverage: float) -> "Density":
        """Of some rows of `result.events`, given as True and False."""
        events = result.events.filter(["flags", "reliability"])[rows]
        real = float(real_shares(events).sum())
        count = int((events["flags"].to_numpy() & Flag.GHOST.value == 0).sum())
        each = 1 / coverage if coverage else np.nan
        unit = result.density(0)[1]
        return cls(real * each, max(real, 1) ** 0.5 * each, unit, count, real, coverage)


@stoppable("Reading")
def event_density(
    result: Result,
    region: Region | None = None,
    *,
    ids: Ids | None = None,
    progress: Progress | None = None,
) -> Density:
    """The density of events in a region and period, over its own valid area and time.

    An event counts where and when its centroid lies, and as much as its reliability. The cube is
    read once, for the first region, and only if some of its frames are partly missing.

    Parameters
    ----------
    result : Result
    region : Region, optional
        By default everything, which gives the value of `result.density`.
    ids : int, list of int or pandas.DataFrame, optional
        Count only these events, or these rows of `result.events`.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Density

    Notes
    -----
    The coverage is the region's valid pixels in each frame, times that frame's share of the period.
    A step of over three cadences counts as one cadence. So the counts and the coverage of regions
    that tile the cube add up to those of the whole. A pixel belongs to a region by its centre,
    which makes the area of a very small region rough.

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
    rows = region.holds(result) & result.events.index.isin(chosen_events(result, ids).index)
    return Density.from_coverage(result, rows, coverage(result, region, progress or no_progress))


def coverage(result: Result, region: Region, progress: Progress = no_progress) -> float:
    """The valid area times the time. A period alone needs no cube, and takes no time."""
    grid, t = result.grid, np.arange(result.grid.shape[0])
    start, stop = np.reshape(region.intervals(grid), (-1, 2, 1)).transpose(1, 0, 2)
    # The halves of a frame's share of the time differ where the cadence is uneven.
    before, after = (
        (stop.clip(a, a + 0.5) - start.clip(a, a + 0.5)).sum(axis=0) for a in (t - 0.5, t)
    )
    dwell = before + after
    if grid.frame_spans is not None and grid.seconds is not None:
        begins, ends = grid.frame_spans
        dwell = 2 * (before * (grid.seconds - begins) + after * (ends - grid.seconds))
    valid = _valid_pixels(result, region, dwell > 0, progress)
    return float((valid * dwell).sum()) * (grid.pixel_area or 1.0)


def _valid_pixels(
    result: Result, region: Region, wanted: np.ndarray, progress: Progress
) -> np.ndarray:
    if not region.has_place:
        return result.valid_pixels
    nt, ny, nx = result.grid.shape
    counts = np.zeros(nt, np.int64)
    for t, (box, inside) in enumerate(region.patches(result.grid)):
        if wanted[t] and result.valid_pixels[t]:
            if result.valid_pixels[t] < ny * nx:
                inside = inside & valid_mask(result, t, progress, box[0])[:, box[1]]
            counts[t] = np.count_nonzero(inside)
    return counts


def valid_mask(result: Result, t: int, progress: Progress, rows: slice = slice(None)) -> np.ndarray:
    """Which pixels of a frame are valid. Only one that is partly missing needs the cube."""
    _, ny, nx = result.grid.shape
    if result.valid_pixels[t] == ny * nx:
        return np.ones((ny, nx), bool)[rows]
    bits = zlib.decompress(_valid_bits(frames_of(result), progress)[t])
    packed = np.frombuffer(bits, np.uint8).reshape(ny, -1)[rows]
    return np.unpackbits(packed, axis=1, count=nx).view(bool)


def _valid_bits(frames: Frames, progress: Progress) -> list[bytes]:
    if frames not in _valid:
        masks = (np.isfinite(image) & np.isfinite(rate) for image, rate in images(frames, progress))
        _valid[frames] = [zlib.compress(np.packbits(mask, axis=1).tobytes(), 1) for mask in masks]
    return _valid[frames]
