"""Dividing a large cube into overlapping parts, and joining the events that they find.

The division depends on the cube's shape alone. So the catalogue is the same wherever the parts are
searched, and however many at once.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..blocks import Box
from ..event_voxels import EventVoxels, concatenated
from .merging import MIN_OVERLAP

PART_VOXELS = 32_000_000  # at most, with the margins
# A part spans the whole series up to this length, so that its longest events are seen whole.
PART_FRAMES = 1100
# Frames and pixels. A compact event at the rim of a part's core has its aperture inside the part.
MARGINS = (50, 16, 16)
Shape = tuple[int, int, int]


class Place(NamedTuple):
    """Where a part lies in the cube. The cores fill the cube, and each `box` adds margins."""

    core: Box
    box: Box

    def holds(self, index: np.ndarray, shape: Shape, inset: int = 0) -> np.ndarray:
        """Return which voxels of the cube lie in the core, and `inset` margins from any seam."""
        inside = np.ones(len(index), bool)
        for at, own, wide in zip(np.unravel_index(index, shape), *self, strict=True):
            inside &= at >= own.start + inset * (own.start - wide.start)
            inside &= at < own.stop - inset * (wide.stop - own.stop)
        return inside

    def in_cube(self, index: np.ndarray, shape: Shape) -> np.ndarray:
        """Convert flat indices into the box to flat indices into the cube."""
        where = np.unravel_index(index, shape_of(self.box))
        moved = [at + side.start for at, side in zip(where, self.box, strict=True)]
        return np.ravel_multi_index(moved, shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


def divided(length: int, most: int, margin: int) -> list[tuple[slice, slice]]:
    """Cut an axis into equal cores, and return each with its margins. Those span `most` or less."""
    count = 1 if length <= most else math.ceil(length / (most - 2 * margin))
    edges = np.linspace(0, length, count + 1).round().astype(int).tolist()
    return [
        (slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length)))
        for start, stop in pairwise(edges)
    ]


def places_in(shape: Shape) -> list[Place]:
    """Return the parts of a cube, which is only one if it is small."""
    nt, ny, nx = shape
    frames = nt if math.prod(shape) <= PART_VOXELS else min(nt, PART_FRAMES)
    area = PART_VOXELS // frames
    height = min(ny, max(math.isqrt(area), area // nx))
    return places_from(map(divided, shape, (frames, height, area // height), MARGINS))


def places_from(axes: Iterable[list[tuple[slice, slice]]]) -> list[Place]:
    """Combine the three axes' `divided` lengths in every way."""
    return [Place(*zip(*sides, strict=True)) for sides in product(*axes)]  # type: ignore[arg-type]


class Versions(NamedTuple):
    """A part's events near its seams, which its neighbours may have found too."""

    voxels: EventVoxels
    in_core: np.ndarray  # for each voxel
    near_seam: np.ndarray


def split(voxels: EventVoxels, place: Place, shape: Shape) -> tuple[EventVoxels, Versions]:
    """Divide a part's events into those that no other part sees, and the rest."""
    is_shared = np.bincount(voxels.owner, ~place.holds(voxels.index, shape, 1)) > 0
    shared = voxels.only(is_shared)
    in_core = place.holds(shared.index, shape)
    return voxels.only(~is_shared), Versions(shared, in_core, ~place.holds(shared.index, shape, 1))


def joined(versions: list[Versions]) -> EventVoxels:
    """Make one event of the versions that overlap, with the voxels that each has in its own core.

    It takes its columns from the version with most of that light. An event that only one part found
    is kept whole, if most of it lies in that part's core.
    """
    all_voxels, in_core, near_seam = zip(*versions, strict=True)
    voxels = concatenated(list(all_voxels))
    in_core = np.concatenate(in_core)
    group = _overlapping(voxels, np.concatenate(near_seam))
    light = voxels.excess * voxels.whole[voxels.owner]  # type: ignore[index]
    own_light = np.bincount(voxels.owner, light * in_core)
    all_light = np.bincount(voxels.owner, light)
    best = pd.Series(own_light).groupby(group).idxmax().to_numpy(int)[group]
    is_alone = np.bincount(group)[group] == 1
    is_wanted = np.bincount(group, own_light)[group] >= all_light[best] / 2
    taken = (in_core | is_alone[voxels.owner]) & is_wanted[voxels.owner]
    owner = np.where(taken, best[voxels.owner], -1)

    total = np.bincount(owner[taken], light[taken], len(group))
    outlined = np.bincount(owner[taken], voxels.excess[taken], len(group))
    flags = voxels.flags.copy()
    np.bitwise_or.at(flags, best, voxels.flags)
    columns = dict(voxels.columns)
    grown = np.sqrt(np.maximum(total / all_light, 1))
    columns["total_brightness_err"] = grown * columns["total_brightness_err"]
    whole = total / np.where(outlined > 0, outlined, 1)
    voxels = replace(voxels, owner=owner, flags=flags, columns=columns, whole=whole)
    return voxels.only(is_wanted)


def _overlapping(voxels: EventVoxels, near_seam: np.ndarray) -> np.ndarray:
    """Number the groups of versions that share much of what they have near a seam."""
    count = len(voxels.flags)
    index = voxels.index[near_seam]
    owner = voxels.owner[near_seam]
    holds = sparse.csr_array(
        (np.ones(len(index), np.float32), (owner, np.unique(index, return_inverse=True)[1])),
        (count, len(index)),
    )
    shared = (holds @ holds.T).tocoo()
    sizes = shared.diagonal()
    shared.data *= shared.data > MIN_OVERLAP * np.minimum(sizes[shared.row], sizes[shared.col])
    shared.eliminate_zeros()
    return csgraph.connected_components(shared, directed=False)[1]
