"""Shift images by fractions of a pixel without changing their noise.

Linear or cubic interpolation smooths the noise by up to a half, and by a different amount in each
frame. A Fourier shift keeps the power at every frequency.
"""

import numpy as np
from scipy import fft

from .._utils.jit import jit
from .._utils.parallel import thread_map
from ..cube import Mask

PADDING_PX = 24  # added to each row, to join its two ends smoothly: the FFT takes it as periodic
NEGLIGIBLE_PX = 0.005  # a smaller fraction of a pixel is not shifted


def shift_back(data: np.ndarray, mask: np.ndarray, shifts: np.ndarray) -> None:
    """Undo each frame's (y, x) shift, in place. The mask moves with the data."""

    def shift_frame(t: int) -> None:
        data[t], mask[t] = moved_back(data[t], mask[t], shifts[t])

    thread_map(shift_frame, range(len(data)))


def moved_back(
    image: np.ndarray, marks: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return an image and its mask, shifted so that position + `shift` comes to position."""
    if np.isnan(image).all():
        return image, marks
    image, marks = _shift_along_x(image, marks, shift[1])
    image, marks = _shift_along_x(image.T, marks.T, shift[0])
    return image.T, marks.T


def _shift_along_x(
    image: np.ndarray, marks: np.ndarray, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    """Shift an image and its mask along x: by whole pixels, then by a phase ramp for the rest."""
    width = image.shape[1]
    whole = round(shift)
    fraction = shift - whole
    moved = _shift_columns(image, whole, np.nan)
    marks = _shift_columns(marks, whole, Mask.NO_DATA)
    if abs(fraction) < NEGLIGIBLE_PX:
        return moved, marks

    length = fft.next_fast_len(width + PADDING_PX, real=True)
    rows = np.full((len(image), length), np.nan, np.float32)
    rows[:, :width] = moved
    _interpolate_rows(rows)
    level = rows.mean(axis=1, keepdims=True)  # float32 would lose the noise of a high level
    spectrum = fft.rfft(rows - level)
    phase_ramp = np.exp(2j * np.pi * fft.rfftfreq(length) * fraction).astype(np.complex64)
    if length % 2 == 0:
        phase_ramp[-1] = 1  # the highest frequency has no phase to turn, and keeps its power
    shifted = fft.irfft(spectrum * phase_ramp, length)[:, :width] + level

    # A pixel is missing if either of the two that it lies between is missing.
    side = 1 if fraction > 0 else -1
    lost = np.isnan(_shift_columns(moved, side, np.nan))
    beside = _shift_columns(marks, side, Mask.NO_DATA)
    missing = np.isnan(moved)
    marks = np.where(~missing & (lost | (beside == Mask.SATURATED)), beside, marks)
    shifted[missing | lost] = np.nan
    return shifted, marks


def _shift_columns(image: np.ndarray, by: int, fill: float) -> np.ndarray:
    """Return an image whose column i is the given one's column i + `by`, or `fill` if none."""
    out = np.full(image.shape, fill, image.dtype)
    kept = max(image.shape[1] - abs(by), 0)
    out[:, max(-by, 0) :][:, :kept] = image[:, max(by, 0) :][:, :kept]
    return out


@jit
def _interpolate_rows(rows: np.ndarray) -> None:
    """Fill each row's missing pixels by linear interpolation, taking the row as periodic."""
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
