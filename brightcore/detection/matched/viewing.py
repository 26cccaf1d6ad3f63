"""What the search saw, worked out on demand for the player and the cuts.

A cube of one part is shown as it was searched. In a larger one, the scene and the noise are worked
out again from the frames round about, since whole parts would take as long as the detection.
"""

from collections.abc import Iterator

import numpy as np

from ..._utils.boxes import (
    PART_VOXELS,
    PIECE_FRAMES,
    Box,
    corner_of,
    divided,
    places_in,
    shape_of,
    stretches_of,
)
from ..._utils.parallel import thread_map
from ..._utils.progress import no_progress
from ..cache import CubeCache
from .search import Piece, Search
from .searching import MIN_FRAMES, parts_in, prepared, search_of

AROUND_PX = 32  # on each side of a box, for its scene and its noise
KEPT = 2  # stretches of whole frames


def whole_frames(cache: CubeCache, start: int, stop: int) -> np.ndarray:
    """Return `in_box` for whole frames. Those round them are worked out too, and kept."""
    nt, ny, nx = cache.frames.shape
    stretches = stretches_of(nt)
    if len(places_in((nt, ny, nx))) > 1:
        stretches = divided(nt, int(np.clip(PART_VOXELS // (ny * nx), 1, PIECE_FRAMES)), 0)
    kept: dict[int, np.ndarray] = cache.once("views", dict)
    found = []
    for frames, _ in stretches:
        if frames.start < stop and start < frames.stop:
            if (view := kept.get(frames.start)) is None:
                for old in list(kept)[: 1 - KEPT]:
                    kept.pop(old, None)
                view = kept[frames.start] = in_box(cache, (frames, slice(0, ny), slice(0, nx)))
            found.append(view[:, max(start - frames.start, 0) : stop - frames.start])
    return np.concatenate(found, axis=1)


def in_box(cache: CubeCache, box: Box) -> np.ndarray:
    """Return the signal and the noise in a box, in DN, of whichever filter is most significant."""
    out = np.full((2, *shape_of(box)), np.nan, np.float32)
    for search, corner, core in _searches(cache, box):
        for number, place in enumerate(search.places):
            low = np.max([corner_of(box), corner_of(core), corner_of(place.core) + corner], axis=0)
            high = np.min([_stops(box), _stops(core), _stops(place.core) + corner], axis=0)
            if (low < high).all():
                part = tuple(map(slice, low - corner_of(box), high - corner_of(box)))
                _draw(search.piece(number), low - corner, out[:, *part])
    return out


def _searches(cache: CubeCache, box: Box) -> Iterator[tuple[Search, np.ndarray, Box]]:
    """Yield the searches that cover a box, each with its first voxel and its core in the cube."""
    shape = cache.frames.shape
    if len(places_in(shape)) == 1:
        yield search_of(cache), np.zeros(3, int), box
        return
    around = np.array([PIECE_FRAMES // 2, AROUND_PX, AROUND_PX])
    low = np.maximum(corner_of(box) - around, 0)
    places = places_in(tuple(np.minimum(_stops(box) + around, shape) - low))
    moved = [
        [tuple(map(slice, corner_of(each) + low, _stops(each) + low)) for each in place]
        for place in places
    ]
    parts = parts_in(cache, [wide for _, wide in moved], no_progress)
    for (core, wide), part in zip(moved, parts, strict=True):
        if len(part.observed()) >= MIN_FRAMES:
            yield prepared(part), corner_of(wide), core


def _draw(piece: Piece, corner: np.ndarray, out: np.ndarray) -> None:
    y, x = np.indices(out.shape[2:]).reshape(2, -1) + corner[1:, None]

    def draw(i: int) -> None:
        out[:, i] = piece.view(np.full(len(y), corner[0] + i), y, x).reshape(out[:, i].shape)

    thread_map(draw, range(out.shape[1]))


def _stops(box: Box) -> np.ndarray:
    return np.array([side.stop for side in box])
