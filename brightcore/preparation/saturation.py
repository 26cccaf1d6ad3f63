"""Saturation under a changing exposure.

A saturated value is a lower limit. Where a steady feature saturates in the long exposures, the
short ones show its true level, which would pass for a brightening. So such values count as missing.
"""

from dataclasses import dataclass

import numpy as np

from ..cube import Mask
from ..readers.series import LazyCube
from .pixel_statistics import spread_frames

HABITUAL = 0.4  # the share of the long exposures in which a pixel saturates


@dataclass(frozen=True, eq=False)
class Overexposed:
    rows: np.ndarray
    columns: np.ndarray
    level: float

    def __call__(self, data: np.ndarray, mask: np.ndarray, frames: slice) -> None:
        t, pixel = np.nonzero(data[:, self.rows, self.columns] >= self.level)
        voxels = t, self.rows[pixel], self.columns[pixel]
        data[voxels], mask[voxels] = np.nan, Mask.SATURATED


def find_overexposed(series: LazyCube) -> tuple[LazyCube, Overexposed]:
    level = series.attrs["saturation"]
    exposure = series.coords.get("exposure", np.ones(len(series)))
    habitual = np.zeros(series.shape[1:], bool)
    if np.nanmax(exposure) > 1.1 * np.nanmin(exposure):
        long = series.take(exposure > 0.9 * np.nanmax(exposure))
        habitual = (long.read(spread_frames(long, 16)) >= level).mean(axis=0) >= HABITUAL
    series = series.with_record("saturation", level=level, overexposed_pixels=int(habitual.sum()))
    rows, columns = np.nonzero(habitual)
    return series, Overexposed(rows, columns, level)
