"""Mask the pixels that saturate in the long exposures of a series whose exposure changes.

A saturated value is a lower limit. Where a steady feature saturates in the long exposures, the
short ones show its true level, which would pass for a brightening. So such values count as missing.
"""

from dataclasses import dataclass

import numpy as np

from ..cube import Mask
from ..readers.series import LazyCube
from .pixel_statistics import exposures, spread_frames

MIN_SATURATED_SHARE = 0.4  # the share of the long exposures in which a pixel must saturate


@dataclass(frozen=True, eq=False)
class Overexposed:
    """Masks these pixels in a block of frames, wherever they reach the level of saturation."""

    rows: np.ndarray
    columns: np.ndarray
    level: float

    def __call__(self, data: np.ndarray, mask: np.ndarray, frames: slice) -> None:
        t, pixel = np.nonzero(data[:, self.rows, self.columns] >= self.level)
        voxels = t, self.rows[pixel], self.columns[pixel]
        data[voxels] = np.nan
        mask[voxels] = Mask.SATURATED


def find_overexposed(series: LazyCube) -> tuple[LazyCube, Overexposed]:
    """Find the pixels that often saturate in the long exposures, and put them on record."""
    level = series.attrs["saturation"]
    exposure = exposures(series)
    overexposed = np.zeros(series.shape[1:], bool)
    if np.nanmax(exposure) > 1.1 * np.nanmin(exposure):
        long = series.take(exposure > 0.9 * np.nanmax(exposure))
        saturated = long.read(spread_frames(long, 16)) >= level
        overexposed = saturated.mean(axis=0) >= MIN_SATURATED_SHARE
    series = series.with_record(
        "saturation", level=level, overexposed_pixels=int(overexposed.sum())
    )
    rows, columns = np.nonzero(overexposed)
    return series, Overexposed(rows, columns, level)
