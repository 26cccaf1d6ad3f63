"""The frames averaged in short blocks, with the drift of the whole scene taken out.

A place is a pixel of the first frame. Each block's mean has the size of a frame, and its first
pixel lies at the block's corner.
"""

from collections.abc import Iterator

import numpy as np

from ..._utils.images import gaussian_blur, shifted
from ..._utils.parallel import thread_map
from ..._utils.progress import Progress, checkpoint
from ..blocks import Frames
from ..time_mean import accumulate


class Blocks:
    def __init__(self, frames: Frames, shifts: np.ndarray, span: range, count: int) -> None:
        """Share the `span` of the frames that have data out among `count` blocks."""
        self.frames = frames
        self.shifts = shifts
        self.count = count
        self.edges = np.linspace(span.start, span.stop, count + 1).round().astype(int)
        self.times = (self.edges[:-1] + self.edges[1:] - 1) / 2
        self.edges[[0, -1]] = 0, frames.shape[0]
        self.corners = -np.rint(shifts[self.times.astype(int)]).astype(int)

    def means(self, progress: Progress) -> Iterator[np.ndarray]:
        """Yield each block's mean at the median exposure, with NaN where no frame has data."""
        frames = self.frames
        shape = self.frames.shape[1:]
        total = np.zeros(np.prod(shape))
        count = np.zeros(np.prod(shape), np.int32)
        block = 0
        drifting = self.shifts.any()
        for window in frames.windows(0, "Finding the quiet Sun", progress):
            start = window.start
            while start < window.stop:
                checkpoint()
                stop = min(self.edges[block + 1], window.stop)
                piece = window.data[start - window.start : stop - window.start]
                if drifting:
                    pairs = zip(piece, self.shifts[start:stop] + self.corners[block], strict=True)
                    piece = np.array(thread_map(lambda pair: _moved(*pair), pairs))
                flat = piece.reshape(len(piece), -1)
                accumulate(flat, frames.scale[start:stop], 0, len(total), total, count)
                if stop == self.edges[block + 1]:
                    with np.errstate(invalid="ignore"):
                        mean = (total / count).astype(np.float32).reshape(shape)
                    yield mean
                    total[:] = 0
                    count[:] = 0
                    block = block + 1
                start = stop

    def bounds(self, blocks: range, margin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the corner and the shape of an image that holds every frame of these blocks."""
        shifts = self.shifts[self.edges[blocks.start] : self.edges[blocks.stop]]
        low = np.floor(-shifts.max(axis=0)) - margin
        high = np.ceil(-shifts.min(axis=0)) + margin
        return low.astype(int), (high - low).astype(int) + self.frames.shape[1:]

    def stacked(self, means: list[np.ndarray], start: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the means from block `start` on, each in its place, and the corner of them all."""
        blocks = range(start, start + len(means))
        (corner, shape) = self.bounds(blocks)
        (ny, nx) = self.frames.shape[1:]
        images = np.full((len(means), *shape), np.nan, np.float32)
        for image, mean, (y, x) in zip(images, means, self.corners[blocks] - corner, strict=True):
            image[y : y + ny, x : x + nx] = mean
        return images, corner


def _moved(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Shift an image. Its gaps keep their size, though interpolation would spread them."""
    if (valid := np.isfinite(image)).all():
        return shifted(image, shift)
    filled = shifted(np.where(valid, image, gaussian_blur(image, 1.5)), shift)
    return np.where(np.isfinite(shifted(image, np.rint(shift))), filled, np.nan)
