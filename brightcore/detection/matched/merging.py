"""Joining the events of a coarse level to those of the finer ones, so that each counts once."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...selection import MIN_RELIABILITY
from .._kernels import labelling
from ..event_voxels import BY_EVENT, BY_VOXEL, EventVoxels

MIN_OVERLAP = 0.25  # of the smaller outline, from which two events are rivals
# A coarse event takes a rival's place if it holds this many times the light. Little more is needed
# where the rival was too large for its own level, which then misses part of it.
MORE_LIGHT = 2.0
MORE_THAN_TOO_LARGE = 1.1


class Catalogue(NamedTuple):
    voxels: EventVoxels
    too_large: np.ndarray  # whether each event was too long, and too wide, for its level


class Sizes(NamedTuple):
    """The size of each event's outline."""

    low: np.ndarray  # the first (t, y, x) of its box
    high: np.ndarray  # the last
    frames: np.ndarray
    area: np.ndarray  # in px, as a mean over its frames
    peak: np.ndarray
    light: np.ndarray  # with that beyond the outline


def outline_sizes(voxels: EventVoxels, shape: tuple[int, int, int]) -> Sizes:
    members, starts = labelling.group_by(voxels.owner, len(voxels.flags))
    where = np.column_stack(np.unravel_index(voxels.index[members], shape))
    low = np.minimum.reduceat(where, starts[:-1])
    high = np.maximum.reduceat(where, starts[:-1])
    frames = high[:, 0] - low[:, 0] + 1
    excess = voxels.excess[members]
    light = np.add.reduceat(excess, starts[:-1]) * voxels.whole
    return Sizes(
        low, high, frames, np.diff(starts) / frames, np.maximum.reduceat(excess, starts[:-1]), light
    )


def merged(
    fine: Catalogue,
    coarse: Catalogue,
    claimed: np.ndarray,
    is_wide: bool,
    shape: tuple[int, int, int],
) -> Catalogue:
    """Add each `claimed` coarse event that beats all its rivals, and drop those rivals."""
    a, b = fine.voxels, coarse.voxels
    of_a, of_b = outline_sizes(a, shape), outline_sizes(b, shape)
    _, in_a, in_b = np.intersect1d(a.index, b.index, assume_unique=True, return_indices=True)
    pairs = a.owner[in_a].astype(np.int64) * len(claimed) + b.owner[in_b]
    pairs, shared = np.unique(pairs, return_counts=True)
    i, j = np.divmod(pairs, len(claimed))
    smaller = np.minimum((of_a.frames * of_a.area)[i], (of_b.frames * of_b.area)[j])
    i, j = (each[shared > MIN_OVERLAP * smaller] for each in (i, j))

    reliability = a.columns["reliability"][i]
    reliable = reliability >= MIN_RELIABILITY
    needed = np.where(fine.too_large[i, int(is_wide)], MORE_THAN_TOO_LARGE, MORE_LIGHT)
    wins = (of_b.light[j] > needed * of_a.light[i]) | ~reliable
    wins &= b.columns["reliability"][j] >= np.minimum(reliability, MIN_RELIABILITY)
    keep_b = claimed.copy()
    keep_b[j[~wins]] = False
    # A compact event that outshines the coarse one is a flash of its own on top of it.
    on_top = reliable & ~fine.too_large[i].any(axis=1) & (of_a.peak[i] > of_b.peak[j])
    keep_a = np.ones(len(a.flags), bool)
    keep_a[i[keep_b[j] & ~on_top]] = False

    # A voxel that both have stays with the fine event, and the coarse one keeps its light.
    from_b = np.ones(len(b.index), bool)
    from_b[in_b[keep_a[a.owner[in_a]]]] = False
    owner = np.append(a.owner, np.where(from_b, b.owner + len(keep_a), -1))
    order = np.argsort(np.append(a.index, b.index), kind="stable")
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(a, name), getattr(b, name)])[order] for name in BY_VOXEL
    }
    fields |= {name: np.append(getattr(a, name), getattr(b, name)) for name in BY_EVENT}
    columns = {name: np.append(a.columns[name], b.columns[name]) for name in a.columns}
    voxels = replace(a, **fields, owner=owner[order], columns=columns).only(
        np.append(keep_a, keep_b)
    )
    kept = labelling.renumber(owner[order], np.append(keep_a, keep_b))[0]
    whole = np.append(of_a.light, of_b.light)[kept] / np.bincount(voxels.owner, voxels.excess)
    return Catalogue(
        replace(voxels, whole=whole), np.concatenate([fine.too_large, coarse.too_large])[kept]
    )
