"""Dividing the voxels that stand out among peaks, so that touching events are split."""

import numpy as np

from ..._utils.jit import jit, stoppable_jit, stopped
from ..._utils.parallel import shares, thread_map
from .._kernels.labelling import find_root

WAVERING = 0.6  # of a summit's height above its neighbours, by which the pixel grid can lower it
# A dip is this share of the lower summit's height. Noise cuts less deeply into a loop's long ridge.
MIN_DIP = 0.2
# Heights are taken above their surroundings, which raises both ends of a plateau. So the light
# itself must dip too, by this share and by more than the noise.
MIN_LIGHT_DIP = 0.1
SHOULDER = 0.4  # A summit with less than this share of the other's light is on no plateau with it.


def divide(
    where: np.ndarray,
    links: np.ndarray,
    height: np.ndarray,
    light: np.ndarray,
    significance: np.ndarray,
    missing: np.ndarray,
    shape: tuple[int, int, int],
    threshold: float,
    least_prominence: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each voxel's event, or -1, and each event's significance."""
    uphill = np.empty(len(height), np.int32)
    seed = np.zeros(len(height), np.float32)
    given = where, links, height, significance, shape, threshold, uphill, seed
    thread_map(
        lambda share: _look_around(*share, *given),
        shares(0, len(height), len(height) // 4_000_000 + 1),
    )
    summits = np.flatnonzero(uphill == np.arange(len(uphill), dtype=np.int32))
    basin = np.full(len(uphill), -1, np.int32)
    seeds = np.flatnonzero(seed > 0)
    _descend(uphill, summits, basin)
    strength = np.zeros(len(summits), np.float32)
    np.maximum.at(strength, basin[seeds], seed[seeds])
    del uphill, seed
    pairs, saddles, sides = _passes(links, height, basin, len(summits))
    saddles[missing[sides[:, :2]].any(axis=1)] = (
        np.inf
    )  # A gap or the slit is no evidence of a dip.
    order = np.argsort(-saddles, kind="stable")
    tops = height[summits]
    around = links[summits, :4]
    # A narrow event's height wavers as it crosses the pixels, and the more the sharper it is.
    sharpness = tops - np.where(around >= 0, height[around], 0).mean(axis=1)
    least = np.maximum(WAVERING * sharpness, least_prominence[summits])
    least = np.maximum(least, np.float32(MIN_DIP) * tops)
    root = np.arange(len(tops))
    by_noise = least_prominence[summits] / np.maximum(tops, np.float32(1e-6))
    lowest = (1 - np.maximum(by_noise, MIN_LIGHT_DIP)) * light[summits]
    at_pass = light[sides[order, 2:]].min(axis=1)
    _merge(pairs[order], saddles[order], at_pass, tops, strength, least, lowest, root)
    events = np.flatnonzero((root == np.arange(len(root))) & (strength > 0))
    number = np.full(len(root), -1, np.int32)
    number[events] = np.arange(len(events))
    return number[root][basin], strength[events].astype(float)


@jit
def _look_around(
    first: int,
    stop: int,
    where: np.ndarray,
    links: np.ndarray,
    height: np.ndarray,
    significance: np.ndarray,
    shape: tuple[int, int, int],
    threshold: float,
    uphill: np.ndarray,
    seed: np.ndarray,
) -> None:
    """Write each voxel's highest neighbour, and its significance if that peaks there."""
    for i in range(np.uint64(first), np.uint64(stop)):
        best = np.uint32(i)
        top = height[i]
        for face in range(6):
            j = np.uint32(links[i, face]) if links[i, face] >= 0 else np.uint32(i)
            best = j if height[j] > top else best
            top = max(height[j], top)
        uphill[i] = best
        left = links[i, 0]
        right = links[i, 1]
        for k in range(significance.shape[1]):
            z = significance[i, k]
            beside = max(significance[left, k] * (left >= 0), significance[right, k] * (right >= 0))
            if z < max(beside, threshold):
                continue
            for face in range(6):
                other = links[i, face]
                axis = 2 - face // 2
                if other >= 0 and significance[other, k] > z:
                    break
                # An unlisted voxel is lower at the two finer scales, and unknown at the third.
                if other < 0 and k == 2 and where[i, axis] != (shape[axis] - 1) * (face % 2):
                    break
            else:
                seed[i] = max(seed[i], z)


@stoppable_jit
def _descend(uphill: np.ndarray, summits: np.ndarray, basin: np.ndarray, flag: np.ndarray) -> None:
    """Write each voxel's basin, which is the number of the summit that it climbs to."""
    for k in range(len(summits)):
        basin[summits[k]] = k
    for i in range(len(uphill)):
        if stopped(flag):
            break
        j = np.uint32(uphill[i])
        while basin[j] < 0:
            j = np.uint32(uphill[j])
        basin[i] = basin[uphill[i]] = basin[j]


def _passes(
    links: np.ndarray, height: np.ndarray, basin: np.ndarray, basins: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of basins that touch, the height of each one's highest pass, and its voxels.

    Those are the two that touch, and the two whose height counts.
    """
    most = 4 * basins + 1
    while True:
        found = np.empty((most, 2), np.int32), np.empty(most, np.float32), np.empty((most, 4), int)
        chains = np.full(basins, -1, np.int32), np.empty(most, np.int32)
        if (count := _find_passes(links, height, basin, *chains, *found)) < most:
            return found[0][:count], found[1][:count], found[2][:count]
        most *= 4


@stoppable_jit
def _find_passes(
    links: np.ndarray,
    height: np.ndarray,
    basin: np.ndarray,
    head: np.ndarray,
    following: np.ndarray,
    pairs: np.ndarray,
    saddles: np.ndarray,
    sides: np.ndarray,
    flag: np.ndarray,
) -> int:
    """Write the passes and return their number, which stops once they fill `pairs`.

    A basin's passes are a linked list, from `head` by `following`.
    """
    count = 0
    for i in range(len(basin)):
        if stopped(flag):
            break
        for face in range(0, 6, 2):
            j = links[i, face]
            if j < 0 or basin[j] == basin[i]:
                continue
            a = max(basin[i], basin[j])
            b = min(basin[i], basin[j])
            k = head[a]
            while k >= 0 and pairs[k, 1] != b:
                k = following[k]
            if k < 0:
                if count == len(pairs):
                    return count
                k = count
                count = count + 1
                pairs[k, 0] = a
                pairs[k, 1] = b
                following[k] = head[a]
                head[a] = k
                saddles[k] = -np.inf
            here = i
            there = np.int64(j)
            if face == 4:  # a narrow, fast event is a string of beads: step from one to the next
                here = _uphill(links, height, here)
                there = _uphill(links, height, there)
                if basin[here] != basin[i] or basin[there] != basin[j]:
                    here = i
                    there = np.int64(j)
            if min(height[here], height[there]) > saddles[k]:
                saddles[k] = min(height[here], height[there])
                sides[k] = i, np.int64(j), here, there
    return count


@jit
def _uphill(links: np.ndarray, height: np.ndarray, i: int) -> int:
    """Return the highest of a voxel and its neighbours in the frame."""
    best = i
    for face in range(4):
        j = links[i, face]
        best = j if j >= 0 and height[j] > height[best] else best
    return best


@jit
def _merge(
    pairs: np.ndarray,
    saddles: np.ndarray,
    at_pass: np.ndarray,
    tops: np.ndarray,
    strength: np.ndarray,
    least: np.ndarray,
    lowest: np.ndarray,
    root: np.ndarray,
) -> None:
    """Join basins, from the highest pass down, unless both are events with a real dip between."""
    for k in range(len(pairs)):
        a = find_root(root, np.int64(pairs[k, 0]))
        b = find_root(root, np.int64(pairs[k, 1]))
        if a == b:
            continue
        if tops[a] < tops[b]:
            a, b = b, a
        is_plateau = at_pass[k] >= lowest[b] > SHOULDER * lowest[a]
        apart = tops[b] - saddles[k] > least[b] and not is_plateau
        if not (apart and strength[a] > 0 and strength[b] > 0):
            root[b] = a
            strength[a] = max(strength[a], strength[b])
    for a in range(len(root)):
        root[a] = find_root(root, a)
