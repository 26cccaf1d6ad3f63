"""Joining the events that the overlapping parts of a large cube have found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..._utils.boxes import Place, Shape
from ..event_voxels import EventVoxels, concatenated
from .merging import MIN_OVERLAP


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
