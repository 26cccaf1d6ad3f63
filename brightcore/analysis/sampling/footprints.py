"""Sets of a result's pixels, and sums of another observation's values under them."""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.jit import jit
from ..._utils.progress import checkpoint
from ...grid import SHIFTS
from ...results.record import Record
from ..pairing import Pairing

# The columns of a row of sums. After them comes the area of each class.
AREA, VALID, TOTAL, UNSIGNED, LEAST, MOST = range(6)
N_SUMS = 6
# The side of a tile, in pixels, within which the transformation is taken as linear. The small one
# is for a distant observer or a long rotation, which curve it more.
TILE = 16
SMALL_TILE = 4
# Sample points in each pixel. More are used where the other observation has finer pixels.
MIN_POINTS = 21
MAX_POINTS = 4181


@dataclass(frozen=True, eq=False)
class Footprints:
    """Sets of pixels, split into tiles and sorted by owner. Positions are cube indices.

    An owner is the row of an event, or 0 for the whole field.
    """

    y: np.ndarray
    x: np.ndarray
    starts: np.ndarray  # of each tile's pixels, and then their count
    owner: np.ndarray  # of each tile
    centres: np.ndarray  # of each tile: rows of t, y and x

    @classmethod
    def from_pixels(
        cls, owner: np.ndarray, t: np.ndarray, y: np.ndarray, x: np.ndarray, tile: int
    ) -> "Footprints":
        """Group pixels into tiles. `t` is the time at which each owner's pixels lie there."""
        keys = np.stack([x // tile, y // tile, owner])
        order = np.lexsort(keys)
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-np.inf).any(axis=0))
        y = y[order].astype(float)
        x = x[order].astype(float)
        owner = owner[order][first]
        starts = np.append(first, len(y))
        middles = [np.add.reduceat(each, first) / np.diff(starts) for each in (y, x)]
        return cls(y, x, starts, owner, np.column_stack([t[owner], *middles]))

    def at(self, t: int) -> "Footprints":
        """Return the same pixels as they lie on the Sun in frame `t`."""
        centres = self.centres.copy()
        centres[:, 0] = t
        return replace(self, centres=centres)

    def sums(
        self,
        owners: np.ndarray,
        pairing: Pairing,
        frame: int,
        image: np.ndarray,
        classes: np.ndarray,
        *,
        whole: bool = True,
        used: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return a row of sums of the other's `image` for each owner, over its `used` pixels.

        Each of the other's pixels counts by its area under them, and none is interpolated. Without
        `whole`, only the centre of each pixel is looked up.
        """
        checkpoint()
        first, stop = np.searchsorted(self.owner, [owners, owners + 1])
        row, tiles = ranges(first, stop)
        t, y, x = self.centres[tiles].T
        # For each tile, transform its centre and two points beside it to get a linear map.
        steps = np.array([[0, 0.5, 0], [0, 0, 0.5]])[..., None]
        there = np.array(pairing.transform(t, y + steps[0], x + steps[1], frame))
        there[:, 1:] = 2 * (there[:, 1:] - there[:, :1])
        stretch = np.nan_to_num(np.abs(there[:, 1:])).max(initial=0)
        points = _subpixel_points(
            int(np.clip(8 * stretch**2, MIN_POINTS, MAX_POINTS)) if whole else 1
        )
        out = np.zeros((len(owners), N_SUMS + len(classes)))
        out[:, [LEAST, MOST]] = np.inf, -np.inf
        used = np.ones(0, bool) if used is None else used
        affines = np.ascontiguousarray(there.transpose(2, 0, 1))
        pixels = self.y, self.x, used, self.starts, self.centres
        _add_up(image, classes, *pixels, tiles, row, affines, points, out)
        out[:, [AREA, VALID, TOTAL, UNSIGNED, *range(N_SUMS, out.shape[1])]] /= len(points)
        return out


def ranges(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate the ranges from each `first` to its `stop`, as (which range, number)."""
    lengths = np.maximum(stop - first, 0)
    which = np.repeat(np.arange(len(first)), lengths)
    return which, np.arange(len(which)) + (first - np.cumsum(lengths) + lengths)[which]


def _subpixel_points(count: int) -> np.ndarray:
    """Return a golden-ratio lattice, which covers a pixel and each of its sides evenly."""
    golden = np.argsort(np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1))
    return (np.column_stack([np.arange(count), golden]) + 0.5) / count - 0.5


def outlines(result: Record, pairing: Pairing, tile: int) -> Footprints:
    """Return all the pixels that each event covers, moved with the Sun to the time of its peak."""
    grid = result.grid
    events = result.events
    peak = np.rint(grid.to_index(events["peak_frame"], 0, 0)[0]).astype(int)
    _, height, width = grid.shape
    found = []
    for t in range(grid.shape[0]):
        index, ids = result.runs.voxels(t, t + 1)
        owner = events.index.get_indexer(ids)
        y, x = np.divmod(index[owner >= 0] % (height * width), width)
        owner = owner[owner >= 0]
        if len(owner) and pairing.on_surface and SHIFTS[0] not in grid.coords:
            checkpoint()
            some, first, back = np.unique(owner, return_index=True, return_inverse=True)
            dy, dx = _drift(pairing, t, y[first], x[first], peak[some])
            y, x = y + dy[back], x + dx[back]
        # One integer holds (owner, y, x), with a frame's size to spare on each side for drift.
        found.append(np.unique(((owner * 3 + 1) * height + y) * 3 * width + width + x))
    rest, x = np.divmod(np.unique(np.concatenate(found)), 3 * width)
    owner, y = np.divmod(rest, 3 * height)
    return Footprints.from_pixels(owner, peak, y - height, x - width, tile)


def _drift(pairing: Pairing, t: int, y: np.ndarray, x: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Return the whole pixels by which rotation and pointing move places from frame `t` to `to`."""
    grid = pairing.own
    itself = replace(pairing, other=grid, offset=(0, 0), offset_in_other=(0, 0))
    moved = np.array(itself.transform(np.full(len(y), t), y, x, to)) - [y, x]
    limit = np.array(grid.shape[1:])[:, None]
    return np.clip(np.rint(np.nan_to_num(moved)), -limit, limit).astype(int)


@jit
def _add_up(
    image: np.ndarray,
    classes: np.ndarray,
    ys: np.ndarray,
    xs: np.ndarray,
    used: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    tiles: np.ndarray,
    rows: np.ndarray,
    affines: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the image's values under each tile's sample points to that tile's row of `out`."""
    height, width = image.shape
    for k in range(len(tiles)):
        tile = tiles[k]
        affine = affines[k]
        sums = out[rows[k]]
        for i in range(starts[tile], starts[tile + 1]):
            if len(used) and not used[i]:
                continue
            sums[AREA] += len(points)
            for p in range(len(points)):
                dy = ys[i] - centres[tile, 1] + points[p, 0]
                dx = xs[i] - centres[tile, 2] + points[p, 1]
                y = affine[0, 0] + affine[0, 1] * dy + affine[0, 2] * dx + 0.5
                x = affine[1, 0] + affine[1, 1] * dy + affine[1, 2] * dx + 0.5
                if not (0 <= y < height and 0 <= x < width):
                    continue
                value = np.float64(image[int(y), int(x)])
                if np.isfinite(value):
                    sums[VALID] += 1
                    sums[TOTAL] += value
                    sums[UNSIGNED] += abs(value)
                    sums[LEAST] = min(sums[LEAST], value)
                    sums[MOST] = max(sums[MOST], value)
                    for c in range(len(classes)):
                        sums[N_SUMS + c] += value == classes[c]
