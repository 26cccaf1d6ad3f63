"""Dividing a cube into overlapping parts, and those into pieces.

The division depends on the cube's shape alone. So a catalogue is the same wherever the parts are
searched, and however many at once.
"""

import math
from collections.abc import Iterable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

PART_VOXELS = 32_000_000  # at most, with the margins
# A part spans the whole series up to this length, so that its longest events are seen whole.
PART_FRAMES = 1100
# Frames and pixels. A compact event at the rim of a part's core has its aperture inside the part.
MARGINS = (50, 16, 16)
PIECE_FRAMES = 100  # about as many as the noise is measured over
PIECE_PX = 384  # along each side at most, with the margins
PIECE_MARGIN_PX = 32
# The memory of a part's search, as measured: for each of its voxels, and each of one piece's.
PART_BYTES = 27
PIECE_BYTES = 36

Shape = tuple[int, ...]
Box = tuple[slice, ...]  # along t, y and x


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


def corner_of(box: Box) -> np.ndarray:
    """Return the indices of a box's first voxel."""
    return np.array([side.start for side in box])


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
    return _places_from(map(divided, shape, (frames, height, area // height), MARGINS))


def _places_from(axes: Iterable[list[tuple[slice, slice]]]) -> list[Place]:
    """Combine the three axes' `divided` lengths in every way."""
    return [Place(*zip(*sides, strict=True)) for sides in product(*axes)]  # type: ignore[arg-type]


def stretches_of(nt: int) -> list[tuple[slice, slice]]:
    """Divide a series into stretches of about PIECE_FRAMES, as `divided` does."""
    return divided(nt, -(-nt // max(round(nt / PIECE_FRAMES), 1)), 0)


def pieces_in(shape: Shape) -> list[Place]:
    """Return the pieces of a part, which are filtered one after another."""
    tiles = (divided(length, PIECE_PX, PIECE_MARGIN_PX) for length in shape[1:])
    return _places_from([stretches_of(shape[0]), *tiles])


def search_bytes(shape: Shape) -> int:
    """Return about how much memory the search of a cube's largest part takes."""
    part = max((shape_of(place.box) for place in places_in(shape)), key=math.prod)
    piece = max(math.prod(shape_of(place.box)) for place in pieces_in(part))
    return PART_BYTES * math.prod(part) + PIECE_BYTES * piece
