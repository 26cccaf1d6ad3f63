"""Cleaning any block of frames, in the way that `plan` decided once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.jit import jit
from ..cube import Mask
from ..readers.series import LazyCube
from .cosmic_rays import HALO, CosmicRays
from .fourier_shift import shift_back

_VALID, _NO_DATA, _SATURATED = int(Mask.VALID), int(Mask.NO_DATA), int(Mask.SATURATED)
Blemish = Callable[[np.ndarray, np.ndarray, slice], None]


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Gives the same frames however they are asked for. It can be pickled."""

    series: LazyCube
    saturation: float = np.inf
    blemishes: tuple[Blemish, ...] = ()
    spikes: CosmicRays | None = None
    shifts: np.ndarray | None = None  # (y, x) of the scene in each frame

    def block(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The cleaned frames, and their mask."""
        halo = HALO if self.spikes else 0
        frames = slice(max(start - halo, 0), min(stop + halo, len(self.series)))
        wanted = slice(start - frames.start, stop - frames.start)
        data, mask = self.series.read(frames), self.series.read_marks(frames)
        for image, marks in zip(data[wanted], mask[wanted], strict=True):
            if not _mark(image.ravel(), marks.ravel(), np.float32(self.saturation)):
                marks[:] = Mask.DROPPED_FRAME
        for blemish in self.blemishes:
            blemish(data, mask, frames)
        if self.spikes:
            self.spikes.mask(data, mask, frames, wanted)
        data, mask = data[wanted], mask[wanted]
        if self.shifts is not None:
            shift_back(data, mask, self.shifts[start:stop])
        return data, mask


@jit
def _mark(image: np.ndarray, marks: np.ndarray, saturation: float) -> int:
    """Mark missing and saturated pixels, keeping earlier marks. Counts the valid ones."""
    valid = 0
    for i in range(len(image)):
        value, mark = image[i], marks[i]
        present = _SATURATED if (value >= saturation) | (mark == _SATURATED) else _VALID
        absent = _NO_DATA if mark == _VALID else mark
        marks[i] = present if value == value else absent
        valid += value == value
    return valid
