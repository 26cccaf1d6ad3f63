"""Moving images by fractions of a pixel without changing their noise.

Linear or cubic interpolation smooths the noise by up to a half, and by a different amount in each
frame. A Fourier shift keeps the power at every frequency.
"""

import numpy as np
from scipy import fft

from .._utils.jit import jit
from .._utils.parallel import thread_map
from ..cube import Mask

PADDING = 24  # pixels, over which one edge is led round to the other
NEGLIGIBLE = 0.005  # pixels


def shift_back(data: np.ndarray, mask: np.ndarray, shifts: np.ndarray) -> None:
    """Undo each frame's (y, x) shift, in place. The mask moves with the data."""

    def one(t: int) -> None:
        data[t], mask[t] = moved_back(data[t], mask[t], shifts[t])

    thread_map(one, range(len(data)))


def moved_back(
    image: np.ndarray, marks: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What lay at position + shift comes to lie at position."""
    if np.isnan(image).all():
        return image, marks
    image, marks = _along_rows(image, marks, shift[1])
    image, marks = _along_rows(image.T, marks.T, shift[0])
    return image.T, marks.T


def _along_rows(
    image: np.ndarray, marks: np.ndarray, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    width = image.shape[1]
    whole = round(shift)
    fraction = shift - whole
    moved, marks = _rolled(image, whole, np.nan), _rolled(marks, whole, Mask.NO_DATA)
    if abs(fraction) < NEGLIGIBLE:
        return moved, marks

    length = fft.next_fast_len(width + PADDING, real=True)
    rows = np.full((len(image), length), np.nan, np.float32)
    rows[:, :width] = moved
    _bridge_rows(rows)
    level = rows.mean(axis=1, keepdims=True)  # float32 would lose the noise of a high level
    spectrum = fft.rfft(rows - level)
    turn = np.exp(2j * np.pi * fft.rfftfreq(length) * fraction).astype(np.complex64)
    if length % 2 == 0:
        turn[-1] = 1  # the highest frequency has no phase to turn, and keeps its power
    shifted = fft.irfft(spectrum * turn, length)[:, :width] + level

    # A pixel is missing if either of the two that it lies between is missing.
    side = 1 if fraction > 0 else -1
    lost = np.isnan(_rolled(moved, side, np.nan))
    beside = _rolled(marks, side, Mask.NO_DATA)
    missing = np.isnan(moved)
    marks = np.where(~missing & (lost | (beside == Mask.SATURATED)), beside, marks)
    shifted[missing | lost] = np.nan
    return shifted, marks


def _rolled(image: np.ndarray, by: int, fill: float) -> np.ndarray:
    """Column i takes what column i + by had."""
    out = np.full(image.shape, fill, image.dtype)
    kept = max(image.shape[1] - abs(by), 0)
    out[:, max(-by, 0) :][:, :kept] = image[:, max(by, 0) :][:, :kept]
    return out


@jit
def _bridge_rows(rows: np.ndarray) -> None:
    """Fill the missing pixels of each row with straight lines, going round at its ends."""
    length = rows.shape[1]
    for row in rows:
        last = length - 1
        while last >= 0 and row[last] != row[last]:
            last -= 1
        if last < 0:
            row[:] = 0
            continue
        before = last - length
        for i in range(last + 1):
            if row[i] == row[i]:
                for k in range(before + 1, i):
                    row[k] = row[before] + (row[i] - row[before]) * (k - before) / (i - before)
                before = i
