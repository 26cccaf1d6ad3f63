"""The frames averaged in short blocks, with the drift of the whole scene taken out.

A place is a pixel of the first frame. Each block's mean has the size of a frame, and its first
pixel lies at the block's corner.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.images import gaussian_blur, shifted
from ..._utils.parallel import thread_map
from ..time_mean import accumulate


class Part(NamedTuple):
    """A box of a cube, in memory. It is all that the matched method needs to know."""

    data: np.ndarray  # each frame at its own exposure, with NaN where missing
    scale: np.ndarray  # the factor that brings each frame to the median exposure
    shifts: np.ndarray  # px: the scene's (y, x) shift in each frame
    counts: bool = True  # whether the data are counts

    def observed(self) -> np.ndarray:
        """Return the frames that hold data."""
        has_data = [not np.isnan(frame).all() for frame in self.data]
        return np.flatnonzero(has_data & np.isfinite(self.scale))


class Blocks:
    def __init__(self, part: Part, span: range, count: int) -> None:
        """Share the `span` of the frames that have data out among `count` blocks."""
        self.part = part
        self.shape = part.data.shape[1:]
        self.count = count
        self.edges = np.linspace(span.start, span.stop, count + 1).round().astype(int)
        self.times = (self.edges[:-1] + self.edges[1:] - 1) / 2
        self.edges[[0, -1]] = 0, len(part.data)
        self.corners = -np.rint(part.shifts[self.times.astype(int)]).astype(int)
        self.means = thread_map(self._mean, range(count))

    def _mean(self, block: int) -> np.ndarray:
        """Return a block's mean at the median exposure, with NaN where no frame has data."""
        data, scale, shifts, _ = self.part
        total = np.zeros(data[0].size)
        count = np.zeros(data[0].size, np.int32)
        for t in range(*self.edges[block : block + 2]):
            image = _moved(data[t], shifts[t] + self.corners[block]) if shifts.any() else data[t]
            accumulate(image.reshape(1, -1), scale[t : t + 1], 0, len(total), total, count)
        with np.errstate(invalid="ignore"):
            return (total / count).astype(np.float32).reshape(self.shape)

    def bounds(self, blocks: range, margin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the corner and the shape of an image that holds every frame of these blocks."""
        shifts = self.part.shifts[self.edges[blocks.start] : self.edges[blocks.stop]]
        low = np.floor(-shifts.max(axis=0)) - margin
        high = np.ceil(-shifts.min(axis=0)) + margin
        return low.astype(int), (high - low).astype(int) + self.shape

    def stacked(self, blocks: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the means of some blocks, each in its place, and the corner of them all."""
        corner, shape = self.bounds(blocks)
        ny, nx = self.shape
        images = np.full((len(blocks), *shape), np.nan, np.float32)
        for image, block in zip(images, blocks, strict=True):
            y, x = self.corners[block] - corner
            image[y : y + ny, x : x + nx] = self.means[block]
        return images, corner


def _moved(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Shift an image. Its gaps keep their size, though interpolation would spread them."""
    if (valid := np.isfinite(image)).all():
        return shifted(image, shift)
    filled = shifted(np.where(valid, image, gaussian_blur(image, 1.5)), shift)
    return np.where(np.isfinite(shifted(image, np.rint(shift))), filled, np.nan)
