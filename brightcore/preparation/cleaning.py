"""Clean any block of frames, in the way that `planning.plan` decided once for the series."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.jit import jit
from ..cube import Mask
from ..readers.series import LazyCube
from .cosmic_rays import HALO_FRAMES, CosmicRays
from .decisions import Decisions
from .fourier_shift import shift_back

_VALID = int(Mask.VALID)
_NO_DATA = int(Mask.NO_DATA)
_SATURATED = int(Mask.SATURATED)
# A function of (data, mask, frames) that masks a defect, such as the slit, in a block in place.
Blemish = Callable[[np.ndarray, np.ndarray, slice], None]


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Holds all that is needed to clean a series. It can be pickled.

    A frame comes out the same whichever block it is read in, so a lazy cube equals a loaded one.
    """

    series: LazyCube
    saturation: float = np.inf  # DN
    blemishes: tuple[Blemish, ...] = ()
    spikes: CosmicRays | None = None
    shifts: np.ndarray | None = None  # px: (y, x) of the scene in each frame
    decisions: Decisions | None = None  # where each frame's mask is recorded

    def block(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the cleaned frames from `start` up to `stop`, and their mask."""
        halo = HALO_FRAMES if self.spikes else 0
        frames = slice(max(start - halo, 0), min(stop + halo, len(self.series)))
        wanted = slice(start - frames.start, stop - frames.start)
        data = self.series.read(frames)
        mask = self.series.read_marks(frames)
        for image, marks in zip(data[wanted], mask[wanted], strict=True):
            if not _mark_pixels(image.ravel(), marks.ravel(), np.float32(self.saturation)):
                marks[:] = Mask.DROPPED_FRAME
        for blemish in self.blemishes:
            blemish(data, mask, frames)
        if self.spikes:
            self.spikes.mask(data, mask, frames, wanted)
        data = data[wanted]
        mask = mask[wanted]
        if self.decisions:
            self.decisions.record(slice(start, stop), data, mask)
        if self.shifts is not None and self.shifts.any():
            shift_back(data, mask, self.shifts[start:stop])
        return data, mask


@jit
def _mark_pixels(image: np.ndarray, marks: np.ndarray, saturation: float) -> int:
    """Mark the missing and saturated pixels, and return how many pixels have a value.

    A missing pixel keeps the reason that an earlier preparation gave it.
    """
    valid = 0
    for i in range(len(image)):
        value = image[i]
        mark = marks[i]
        present = _SATURATED if (value >= saturation) | (mark == _SATURATED) else _VALID
        absent = _NO_DATA if mark == _VALID else mark
        marks[i] = present if value == value else absent
        valid += value == value
    return valid
