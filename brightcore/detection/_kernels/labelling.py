"""Connected-component labelling and region growing, on a sorted list of voxels.

About one voxel in a hundred is above a threshold. A list of them is quicker to label than a
cube, and fits in memory when the cube does not.
"""

import numpy as np

from ..._utils.jit import jit, stoppable_jit, stopped
from ..._utils.parallel import shares, thread_map

FACES, IN_FRAME = 6, 4  # how many of a voxel's links join it to others
WORTH_THREADS = 150_000  # voxels. Fewer are linked sooner than threads start.


def link(index: np.ndarray, ny: int, nx: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each voxel's (t, y, x), and the rows of its x, y and t neighbours, or -1 for none."""
    where = np.empty((len(index), 3), np.int32)
    links = np.full((len(index), 6), -1, np.int32)

    def run(share: tuple[int, int]) -> None:
        behind = np.searchsorted(index, index[share[0]] - np.array([nx, ny * nx]))
        _link(index, ny, nx, *share, *behind.tolist(), where, links)

    if len(index):
        thread_map(run, shares(0, len(index)) if len(index) > WORTH_THREADS else [(0, len(index))])
    return where, links


@jit
def _link(
    index: np.ndarray,
    ny: int,
    nx: int,
    first: int,
    stop: int,
    above: int,
    before: int,
    where: np.ndarray,
    links: np.ndarray,
) -> None:
    """Link rows `first` to `stop`. `above` and `before` trail them by one image row and frame."""
    t = y = row = 0
    for i in range(first, stop):
        if index[i] >= row + nx:
            t, y = divmod(index[i] // nx, ny)
            row = (t * ny + y) * nx
        x = index[i] - row
        where[i, 0] = t
        where[i, 1] = y
        where[i, 2] = x
        if x > 0 and i > 0 and index[i - 1] == index[i] - 1:
            links[i, 0] = i - 1
            links[i - 1, 1] = i
        while index[above] < index[i] - nx:
            above += 1
        if y > 0 and index[above] == index[i] - nx:
            links[i, 2] = above
            links[above, 3] = i
        while index[before] < index[i] - ny * nx:
            before += 1
        if index[before] == index[i] - ny * nx:
            links[i, 4] = before
            links[before, 5] = i


def components(links: np.ndarray, kind: np.ndarray, faces: int) -> tuple[np.ndarray, np.ndarray]:
    """Join linked voxels of the same kind, leaving out kind -1.

    Returns the voxels grouped by component, in order of each component's first voxel, and
    where each group starts.
    """
    members = np.empty(len(kind), np.int32)
    starts = np.empty(len(kind) + 1, np.int64)
    count = _flood(links, kind, faces, kind < 0, members, starts)
    return members[: starts[count]], starts[: count + 1].copy()


@stoppable_jit
def _flood(
    links: np.ndarray,
    kind: np.ndarray,
    faces: int,
    seen: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    flag: np.ndarray,
) -> int:
    """Label components by breadth-first search, and return their count."""
    head = tail = count = 0
    for seed in range(len(kind)):
        if seen[seed]:
            continue
        starts[count] = tail
        members[tail] = seed
        seen[seed] = True
        count = count + 1
        tail = tail + 1
        while head < tail:
            if stopped(flag):
                return 0
            for face in range(faces):
                other = links[members[head], face]
                if other >= 0 and not seen[other] and kind[other] == kind[seed]:
                    members[tail] = other
                    seen[other] = True
                    tail += 1
            head += 1
    starts[count] = tail
    return count


def extents(
    where: np.ndarray, valid: np.ndarray, members: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounding box and the number of each group's valid voxels."""
    boxes = np.zeros((len(starts) - 1, 2, 3), np.int64)
    volumes = np.zeros(len(boxes), np.int64)
    _extend(where, valid, members, starts, boxes, volumes)
    return boxes, volumes


@jit
def _extend(
    where: np.ndarray,
    valid: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    boxes: np.ndarray,
    volumes: np.ndarray,
) -> None:
    for group in range(len(boxes)):
        for k in range(starts[group], starts[group + 1]):
            if not valid[members[k]]:
                continue
            for axis in range(3):
                at = where[members[k], axis]
                if volumes[group] == 0 or at < boxes[group, 0, axis]:
                    boxes[group, 0, axis] = at
                boxes[group, 1, axis] = max(boxes[group, 1, axis], at + 1)
            volumes[group] += 1


def grow(
    where: np.ndarray, links: np.ndarray, members: np.ndarray, starts: np.ndarray, boxes: np.ndarray
) -> np.ndarray:
    """Flood each core's box from the core, and return each voxel's core, or -1.

    The cores are as `group_by` gives them. A voxel that several reach goes to the nearest, and to
    the earlier of two that are equally near.
    """
    owner = np.full(len(where), -1, np.int32)
    work = np.full((3, len(where)), -1, np.int32)
    _grow(where, links, members, starts, boxes, owner, work, np.empty(len(members), np.int64))
    return owner


@stoppable_jit
def _grow(
    where: np.ndarray,
    links: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    boxes: np.ndarray,
    owner: np.ndarray,
    work: np.ndarray,
    keys: np.ndarray,
    flag: np.ndarray,
) -> None:
    # The distance is squared, to the owner, and worked out only in a dispute.
    reached = work[0]
    distance = work[1]
    queue = work[2]
    for core in range(len(boxes)):
        for k in range(starts[core], starts[core + 1]):
            i = members[k]
            owner[i] = core
            distance[i] = 0
            keys[k] = (np.int64(where[i, 0]) << 40) + (np.int64(where[i, 1]) << 20) + where[i, 2]
    for core in range(len(boxes)):
        head = tail = 0
        for k in range(starts[core], starts[core + 1]):
            queue[tail] = members[k]
            reached[members[k]] = core
            tail += 1
        while head < tail:
            if stopped(flag):
                return
            for face in range(6):
                i = links[queue[head], face]
                if i < 0 or reached[i] == core:
                    continue
                axis = 2 - face // 2
                if not boxes[core, 0, axis] <= where[i, axis] < boxes[core, 1, axis]:
                    continue
                queue[tail] = i
                reached[i] = core
                tail += 1
                if owner[i] < 0:
                    owner[i] = core
                elif distance[i] != 0:
                    for rival in (np.int64(owner[i]), core):
                        if rival == core or distance[i] < 0:
                            limit = np.int64(distance[i]) if distance[i] >= 0 else 2**30
                            near = _distance(
                                where, i, keys, starts[rival], starts[rival + 1], limit, flag
                            )
                            if near < limit:
                                owner[i] = rival
                                distance[i] = near
            head += 1


@jit
def _distance(
    where: np.ndarray, i: int, keys: np.ndarray, first: int, stop: int, best: int, flag: np.ndarray
) -> int:
    """Return the squared distance to a core, or `best` if that is less.

    The core's rows are searched in widening rings.
    """
    ring = 0
    while ring * ring < best and not stopped(flag):
        for dt in range(-ring, ring + 1):
            for dy in range(-ring, ring + 1, 1 if abs(dt) == ring else 2 * ring):
                key = ((where[i, 0] + dt) << 40) + ((where[i, 1] + dy) << 20) + where[i, 2]
                low = first
                high = stop
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
                for k in range(max(low - 1, first), min(low + 1, stop)):
                    if keys[k] >> 20 == key >> 20:
                        best = min(best, dt * dt + dy * dy + (keys[k] - key) ** 2)
        ring += 1
    return best


def group_by(owner: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the voxels of owners 0 to count - 1 in groups, and where each group starts."""
    members = np.empty(np.count_nonzero(owner >= 0), np.int32)
    starts = np.zeros(count + 1, np.int64)
    _group(owner, members, starts)
    return members, starts


@jit
def _group(owner: np.ndarray, members: np.ndarray, starts: np.ndarray) -> None:
    """Group the voxels by a counting sort, which keeps each group in raster order."""
    for each in owner:
        if each >= 0:
            starts[each + 1] += 1
    for group in range(len(starts) - 1):
        starts[group + 1] += starts[group]
    filled = starts.copy()
    for i in range(len(owner)):
        if owner[i] >= 0:
            members[filled[owner[i]]] = i
            filled[owner[i]] += 1


@jit
def find_root(root: np.ndarray, a: int) -> int:
    """Return the member that stands for a set in a union-find forest, halving the path to it."""
    while root[a] != a:
        root[a] = root[root[a]]
        a = root[a]
    return a


def row_starts(index: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    """Return where in the list each row (t, y) of the cube begins, at t * ny + y."""
    return np.searchsorted(index, np.arange(shape[0] * shape[1] + 1) * shape[2])


def padded(boxes: np.ndarray, margin: int, shape: tuple[int, int, int]) -> np.ndarray:
    """Widen boxes by a margin on every side, as far as the cube reaches."""
    return np.clip(boxes + np.array([[-margin], [margin]]), 0, shape)


def renumber(owner: np.ndarray, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the owners to `keep` by their first voxel.

    Returns those owners in the new order, their voxels, and each such voxel's new owner.
    """
    voxels = np.flatnonzero(np.append(keep, False)[owner])  # the last entry serves owner -1
    old = owner[voxels]
    first = np.full(len(keep), len(owner))
    np.minimum.at(first, old, voxels)
    kept = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(owner))]
    number = np.empty(len(keep), np.int32)
    number[kept] = np.arange(len(kept))
    return kept, voxels, number[old]
