"""Correct the stored values of a series, lazily: each frame is corrected as it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..readers.series import LazyCube


@dataclass(frozen=True)
class _Corrected:
    """Serves as a series' `Pixels`. It corrects whole frames, so a later cut changes no value."""

    series: LazyCube
    correct: Callable[[np.ndarray], object]
    pedestal: float  # DN that `correct` subtracts, for the record of the decisions

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.series.pixels.shape

    @property
    def slow(self) -> bool:
        return self.series.pixels.slow

    def read(self, frames: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        block = replace(self.series, stored=frames).read(slice(None))
        for image in block:
            self.correct(image)
        # The slices count in the stored image, and the block holds only the series' part of it.
        top = self.series.rows.start
        left = self.series.columns.start
        block = block[:, rows.start - top : rows.stop - top]
        return np.ascontiguousarray(block[..., columns.start - left : columns.stop - left])


def as_stored(series: LazyCube) -> LazyCube:
    """Return the series with the values of its file, not multiplied by any exposure."""
    return replace(series, factors=None)


def corrected(
    series: LazyCube, correct: Callable[[np.ndarray], object], pedestal: float = 0.0
) -> LazyCube:
    """Return a series in which `correct` alters each image of stored values, in place.

    `correct` must be able to be pickled. The images that it gets have NaN for fill values.
    `pedestal` is the DN that it subtracts, if any.
    """
    pixels = _Corrected(as_stored(series), correct, pedestal)
    return replace(series, pixels=pixels, floor=-np.inf, fill=np.nan)


def lowered(series: LazyCube, pedestal: float) -> LazyCube:
    """Return the series with a constant subtracted from its stored values."""
    return corrected(series, partial(_subtract, pedestal), pedestal)


def _subtract(pedestal: float, image: np.ndarray) -> None:
    image -= np.float32(pedestal)


def with_exposure(series: LazyCube, apply: np.ufunc) -> LazyCube:
    """Return the series with each frame multiplied or divided by its exposure, as `apply` says."""
    factors = np.ones(series.pixels.shape[0]) if series.factors is None else series.factors.copy()
    real = series.stored >= 0
    stored = series.stored[real]
    factors[stored] = apply(factors[stored], series.coords["exposure"][real])
    return replace(series, factors=factors)
