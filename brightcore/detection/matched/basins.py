"""The voxels that stand out, divided among the peaks."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._kernels import labelling
from ..motion import first_greatest
from . import watershed
from .apertures import OUTLINE_LEVEL
from .filters import SCALES, WHITE
from .residual import Residual
from .search import Search, Voxels

MIN_PROMINENCE = 3.0  # noise levels by which the fainter of two events rises above the pass
FURTHEST_SIDES = 13.0  # voxels between an event's peaks on either side of the IRIS slit's mask


@dataclass(frozen=True)
class Basins:
    """The voxels that stand out, each given to the peak that it belongs to."""

    peaks: Voxels
    # In raster order:
    listed: np.ndarray  # (t, y, x)
    owner: np.ndarray  # -1 for none
    # Grouped by event, from `starts`:
    members: np.ndarray  # position in raster order
    where: np.ndarray
    light: np.ndarray  # smoothed, in units of the noise
    # For each event:
    starts: np.ndarray
    significance: np.ndarray

    @cached_property
    def whose(self) -> np.ndarray:
        """The peak that each of the `members` belongs to."""
        return np.repeat(np.arange(len(self.significance)), np.diff(self.starts))

    @cached_property
    def tops(self) -> np.ndarray:
        """The position of each peak's brightest voxel among the `members`."""
        return first_greatest(self.light, self.whose, self.starts[:-1])

    @cached_property
    def plain_significance(self) -> np.ndarray:
        """Each peak's significance in the Gaussian filters alone, without the wave filter."""
        each = reduce(np.maximum, self.peaks.significance.T[:SCALES]).clip(0)
        return np.maximum.reduceat(each[self.members], self.starts[:-1])

    @cached_property
    def extents(self) -> np.ndarray:
        """The box of each peak's outline, as (first or last, peak, axis)."""
        top = self.light[self.tops]
        core = self.light >= np.minimum(OUTLINE_LEVEL * top, top)[self.whose]
        starts = np.flatnonzero(np.diff(self.whose[core], prepend=-1))
        return np.array(
            [end.reduceat(self.where[core], starts) for end in (np.minimum, np.maximum)]
        )


def divide(search: Search, peaks: Voxels, threshold: float) -> Basins:
    """Share the voxels out among the peaks above a threshold, by a watershed."""
    residual = search.residual
    listed, links = labelling.link(peaks.flat, *residual.shape[1:])
    missing = np.isnan(residual.values.take(peaks.flat))
    prominence = np.float32(MIN_PROMINENCE * WHITE[0]) * peaks.noise[:, 0]
    # This undoes the whitening, so that a loop does not dip where it crosses bright ground.
    sigma = residual.law.sigma(residual.scene_under(*listed.T))
    light = peaks.height * (sigma + search.exponent * residual.law.photon / 2 * peaks.height)
    owner, significance = watershed.divide(
        listed,
        links,
        peaks.relief,
        light.astype(np.float32),
        peaks.significance,
        missing,
        residual.shape,
        threshold,
        prominence,
    )
    del links
    basins = _grouped(search, peaks, listed, owner, significance)
    if not residual.has_gaps or not len(pairs := _cut_by_masks(residual, basins)):
        return basins
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(significance),) * 2)
    count, joined = csgraph.connected_components(graph, directed=False)
    greatest = np.zeros(count)
    np.maximum.at(greatest, joined, significance)
    return _grouped(search, peaks, listed, np.append(joined, -1).astype(np.int32)[owner], greatest)


def _grouped(
    search: Search, peaks: Voxels, listed: np.ndarray, owner: np.ndarray, significance: np.ndarray
) -> Basins:
    members, starts = labelling.group_by(owner, len(significance))
    where = np.take(listed, members, axis=0)
    height = peaks.height[members]
    # Undo the transform's root, so that an outline is at 30 % of the light itself.
    law = search.residual.law
    sigma = law.sigma(search.residual.scene_under(*where[starts[:-1]].T))
    curvature = (search.exponent * law.photon / (2 * sigma)).astype(np.float32)
    light = height * (1 + np.maximum(height, 0) * np.repeat(curvature, np.diff(starts)))
    return Basins(peaks, listed, owner, members, where, light, starts, significance)


def _cut_by_masks(residual: Residual, basins: Basins) -> np.ndarray:
    """Return the pairs of basins that are the two sides of one event under a mask, such as a slit.

    At least half of the line between their peaks is masked. Blank frames do not count, since a
    site may brighten anew during a gap in time.
    """
    tops = basins.where[basins.tops]
    pairs = KDTree(tops).query_pairs(FURTHEST_SIDES, output_type="ndarray")
    line = np.rint(np.linspace(tops[pairs[:, 0]], tops[pairs[:, 1]], 17)[1::2]).astype(int)
    t, y, x = np.moveaxis(line, -1, 0)
    masked = np.isnan(residual.values[t, y, x]) & residual.seen[t]
    return pairs[masked.mean(axis=0) >= 0.5]
