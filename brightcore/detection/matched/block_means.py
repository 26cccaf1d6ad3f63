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
        """The `count` blocks share out the `span` of the frames that have data."""
        self.frames, self.shifts, self.count = frames, shifts, count
        self.edges = np.linspace(span.start, span.stop, count + 1).round().astype(int)
        self.times = (self.edges[:-1] + self.edges[1:] - 1) / 2
        self.edges[[0, -1]] = 0, frames.shape[0]
        self.corners = -np.rint(shifts[self.times.astype(int)]).astype(int)

    def means(self, progress: Progress) -> Iterator[np.ndarray]:
        """At the median exposure, with NaN where no frame has data."""
        frames, shape = self.frames, self.frames.shape[1:]
        total, count = np.zeros(np.prod(shape)), np.zeros(np.prod(shape), np.int32)
        block, drifting = 0, self.shifts.any()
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
                    total[:], count[:], block = 0, 0, block + 1
                start = stop

    def bounds(self, blocks: range, margin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The corner and the shape of an image that holds every frame of these blocks."""
        shifts = self.shifts[self.edges[blocks.start] : self.edges[blocks.stop]]
        low, high = np.floor(-shifts.max(axis=0)) - margin, np.ceil(-shifts.min(axis=0)) + margin
        return low.astype(int), (high - low).astype(int) + self.frames.shape[1:]

    def stacked(self, means: list[np.ndarray], start: int) -> tuple[np.ndarray, np.ndarray]:
        """The means from block `start` on, each in its place, and the corner of them all."""
        blocks = range(start, start + len(means))
        (corner, shape), (ny, nx) = self.bounds(blocks), self.frames.shape[1:]
        images = np.full((len(means), *shape), np.nan, np.float32)
        for image, mean, (y, x) in zip(images, means, self.corners[blocks] - corner, strict=True):
            image[y : y + ny, x : x + nx] = mean
        return images, corner


def _moved(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Its gaps keep their size: they would otherwise spread as far as the interpolation reaches."""
    if (valid := np.isfinite(image)).all():
        return shifted(image, shift)
    filled = shifted(np.where(valid, image, gaussian_blur(image, 1.5)), shift)
    return np.where(np.isfinite(shifted(image, np.rint(shift))), filled, np.nan)
