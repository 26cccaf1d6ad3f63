"""The bank's voxels, divided among the peaks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._utils.progress import checkpoint
from .._kernels import labelling
from ..motion import first_greatest
from . import watershed
from .apertures import OUTLINE_LEVEL
from .bank import FilterBank, Peaks
from .filters import SCALES, WHITE

MIN_PROMINENCE = 3.0  # noise levels by which the fainter of two events rises above the pass


@dataclass(frozen=True)
class Basins:
    peaks: Peaks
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
        """The event of each of the `members`."""
        return np.repeat(np.arange(len(self.significance)), np.diff(self.starts))

    @cached_property
    def tops(self) -> np.ndarray:
        """Each event's brightest, among the `members`."""
        return first_greatest(self.light, self.whose, self.starts[:-1])

    @cached_property
    def plain_significance(self) -> np.ndarray:
        """In the Gaussian filters, which outline an event."""
        each = self.peaks.significance[self.members, :SCALES].max(axis=1, initial=0)
        return np.maximum.reduceat(each, self.starts[:-1])

    @cached_property
    def extents(self) -> np.ndarray:
        """(first or last, event, axis) of the voxels above the outline's level."""
        top = self.light[self.tops]
        core = self.light >= np.minimum(OUTLINE_LEVEL * top, top)[self.whose]
        starts = np.flatnonzero(np.diff(self.whose[core], prepend=-1))
        return np.array(
            [end.reduceat(self.where[core], starts) for end in (np.minimum, np.maximum)]
        )


def divide(bank: FilterBank, peaks: Peaks, threshold: float) -> Basins:
    shape, quiet = bank.frames.shape, bank.quiet
    listed, links = labelling.link(peaks.index, *shape[1:])
    least = threshold, np.float32(MIN_PROMINENCE * WHITE[0]) * peaks.noise
    owner, significance = watershed.divide(
        listed, links, peaks.relief, peaks.significance, ~np.isfinite(peaks.value), shape, *least
    )
    del links
    checkpoint()
    members, starts = labelling.group_by(owner, len(significance))
    where, height = np.take(listed, members, axis=0), peaks.height[members]
    checkpoint()
    # Undo the transform's root, so that an outline is at 30 % of the light itself.
    bend = bank.bend * quiet.photon / (2 * quiet.noise(peaks.quiet[members[starts[:-1]]]))
    light = height * (1 + np.maximum(height, 0) * np.repeat(bend.astype("f4"), np.diff(starts)))
    return Basins(peaks, listed, owner, members, where, light, starts, significance)
