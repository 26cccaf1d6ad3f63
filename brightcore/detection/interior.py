"""A cube's interior, measured once and kept in compact form."""

import zlib
from itertools import repeat

import numpy as np

from .._utils.progress import Progress
from ..results.interior import interior_masks
from .blocks import Frames


class Interior:
    """The voxels in which an event can be seen to peak. `pixels` counts those of each frame."""

    def __init__(self, frames: Frames, progress: Progress, *, has_gaps: bool = True) -> None:
        nt, *self._shape = frames.shape
        valid = map(np.isfinite, frames.images("Measuring the coverage", progress))
        whole = repeat(np.ones(self._shape, bool), nt)
        self.pixels = np.zeros(nt, np.int64)
        self._bits: list[bytes] = []
        for t, mask in enumerate(interior_masks(valid if has_gaps else whole, frames.grid)):
            self.pixels[t] = np.count_nonzero(mask)
            self._bits.append(zlib.compress(np.packbits(mask, axis=1).tobytes(), 1))

    def mask(self, t: int) -> np.ndarray:
        """Return one frame's interior."""
        bits = np.frombuffer(zlib.decompress(self._bits[t]), np.uint8).reshape(self._shape[0], -1)
        return np.unpackbits(bits, axis=1, count=self._shape[1]).view(bool)

    def holds(self, t: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return whether each of some voxels lies in it."""
        inside = np.zeros(len(t), bool)
        for frame in np.unique(t):
            here = t == frame
            inside[here] = self.mask(frame)[y[here], x[here]]
        return inside
