"""Dividing the voxels that stand out among peaks, so that touching events are split."""

import numpy as np

from ...runtime import kernel

WAVERING = 0.6


def divide(
    where: np.ndarray,
    links: np.ndarray,
    height: np.ndarray,
    significance: np.ndarray,
    shape: tuple[int, int, int],
    threshold: float,
    least_prominence: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's event, or -1, and each event's significance."""
    basin, summits, strength = _climb(where, links, height, significance, shape, threshold)
    pairs, saddles = _passes(links, height, basin, len(summits))
    order = np.argsort(-saddles, kind="stable")
    tops, around = height[summits], links[summits, :4]
    # A narrow event's height wavers as it crosses the pixels, and the more the sharper it is.
    sharpness = tops - np.where(around >= 0, height[around], 0).mean(axis=1)
    least = np.maximum(WAVERING * sharpness, least_prominence)
    root = _merge(pairs[order], saddles[order], tops, strength, least)
    events = np.flatnonzero((root == np.arange(len(root))) & (strength > 0))
    number = np.full(len(root), -1, np.int32)
    number[events] = np.arange(len(events))
    return number[root][basin], strength[events].astype(float)


@kernel
def _climb(
    where: np.ndarray,
    links: np.ndarray,
    height: np.ndarray,
    significance: np.ndarray,
    shape: tuple[int, int, int],
    threshold: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each voxel's basin; each basin's summit; and its best local maximum above the threshold."""
    n = len(height)
    uphill, basin = np.empty(n, np.int32), np.full(n, -1, np.int32)
    summits, count = np.empty(n, np.int32), 0
    for i in range(n):
        best, top = i, height[i]
        for face in range(6):
            j = links[i, face] if links[i, face] >= 0 else i
            higher = height[np.uint32(j)] > top
            best, top = j if higher else best, height[np.uint32(j)] if higher else top
        uphill[i] = best
        if best == i:
            basin[i], summits[count] = count, i
            count += 1
    strength = np.zeros(count, np.float32)
    for i in range(n):
        j = i
        while basin[j] < 0:
            j = uphill[j]
        found, j = basin[j], i
        while basin[j] < 0:
            basin[j], j = found, uphill[j]
        for k in range(3):
            z = significance[i, k]
            if z <= max(threshold, strength[found]):
                continue
            for face in range(6):
                j, axis = links[i, face], 2 - face // 2
                at_edge = where[i, axis] == (shape[axis] - 1) * (face % 2)
                # An unlisted voxel is lower at the two finer scales, and unknown at the third.
                if (j >= 0 and significance[j, k] > z) or (j < 0 and k == 2 and not at_edge):
                    break
            else:
                strength[found] = z
    return basin, summits[:count].copy(), strength


@kernel
def _passes(
    links: np.ndarray, height: np.ndarray, basin: np.ndarray, basins: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of basins that touch, and the highest pass between each."""
    # The pairs of a basin form a chain from head[basin], through `following`.
    head, count = np.full(basins, -1, np.int32), 0
    following, saddles = np.empty(3 * len(basin), np.int32), np.empty(3 * len(basin), np.float32)
    pairs = np.empty((3 * len(basin), 2), np.int32)
    for i in range(len(basin)):
        for face in range(0, 6, 2):
            j = links[i, face]
            if j < 0 or basin[j] == basin[i]:
                continue
            a, b = max(basin[i], basin[j]), min(basin[i], basin[j])
            k = head[a]
            while k >= 0 and pairs[k, 1] != b:
                k = following[k]
            if k < 0:
                k, count = count, count + 1
                pairs[k, 0], pairs[k, 1], following[k], head[a] = a, b, head[a], k
                saddles[k] = -np.inf
            here, there = i, np.int64(j)
            if face == 4:  # a narrow, fast event is a string of beads: step from one to the next
                here, there = _uphill(links, height, here), _uphill(links, height, there)
                if basin[here] != basin[i] or basin[there] != basin[j]:
                    here, there = i, np.int64(j)
            saddles[k] = max(saddles[k], min(height[here], height[there]))
    return pairs[:count].copy(), saddles[:count].copy()


@kernel
def _uphill(links: np.ndarray, height: np.ndarray, i: int) -> int:
    """The highest of a voxel and its neighbours in the frame."""
    best = i
    for face in range(4):
        j = links[i, face]
        best = j if j >= 0 and height[j] > height[best] else best
    return best


@kernel
def _merge(
    pairs: np.ndarray,
    saddles: np.ndarray,
    tops: np.ndarray,
    strength: np.ndarray,
    least: np.ndarray,
) -> np.ndarray:
    """Join basins, from the highest pass down, unless both are events with a real dip between."""
    root = np.arange(len(tops))
    for k in range(len(pairs)):
        a, b = _find(root, np.int64(pairs[k, 0])), _find(root, np.int64(pairs[k, 1]))
        if a == b:
            continue
        if tops[a] < tops[b]:
            a, b = b, a
        apart = tops[b] - saddles[k] > least[b]
        if not (apart and strength[a] > 0 and strength[b] > 0):
            root[b], strength[a] = a, max(strength[a], strength[b])
    for a in range(len(root)):
        root[a] = _find(root, a)
    return root


@kernel
def _find(root: np.ndarray, a: int) -> int:
    while root[a] != a:
        root[a] = root[root[a]]
        a = root[a]
    return a
