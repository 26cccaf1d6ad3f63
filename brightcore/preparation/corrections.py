"""Corrections to the stored values, which are made as frames are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..readers.series import LazyCube


@dataclass(frozen=True)
class _Corrected:
    """`Pixels` whose frames are corrected whole, so that no later cut changes the outcome."""

    series: LazyCube
    correct: Callable[[np.ndarray], object]
    factor: float = 1.0

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.series.pixels.shape

    @property
    def slow(self) -> bool:
        return self.series.pixels.slow

    def scaled(self, factor: float) -> "_Corrected":
        return replace(self, factor=self.factor * factor)

    def read(self, frames: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        block = replace(self.series, stored=frames).read(slice(None))
        for image in block:
            self.correct(image)
        block = block[:, rows.start - self.series.rows.start :][:, : rows.stop - rows.start]
        block = block[..., columns.start - self.series.columns.start :]
        return block[..., : columns.stop - columns.start] * np.float32(self.factor)


def as_stored(series: LazyCube) -> LazyCube:
    """The series with the numbers of its file: rates stay rates."""
    return replace(series, factors=None)


def corrected(series: LazyCube, correct: Callable[[np.ndarray], object]) -> LazyCube:
    """`correct` alters an image of stored values in place. It must be able to be pickled."""
    pixels = _Corrected(as_stored(series), correct)
    return replace(series, pixels=pixels, floor=-np.inf, fill=np.nan)


def lowered(series: LazyCube, pedestal: float) -> LazyCube:
    return corrected(series, partial(_subtract, pedestal))


def _subtract(pedestal: float, image: np.ndarray) -> None:
    image -= np.float32(pedestal)


def with_exposure(series: LazyCube, apply: np.ufunc) -> LazyCube:
    """Multiply or divide each frame by its exposure."""
    factors = np.ones(series.pixels.shape[0]) if series.factors is None else series.factors.copy()
    real = series.stored >= 0
    stored = series.stored[real]
    factors[stored] = apply(factors[stored], series.coords["exposure"][real])
    return replace(series, factors=factors)
