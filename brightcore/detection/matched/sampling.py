"""Noise from a fixed sample of voxels: how it depends on brightness, and on place."""

import numpy as np
from scipy.optimize import nnls

from ..._utils.progress import checkpoint
from ...errors import InputError
from ..time_mean import TimeMean

FRAMES, STRIDE, MIN_VOXELS = 8, 9, 100_000
BINS, MIN_PER_BIN = 12, 400
TILE = 16  # px: the width over which the noise's pattern is smoothed


def choose(time_mean: TimeMean) -> tuple[np.ndarray, np.ndarray]:
    """The sample's frames, each with a frame on either side, and its pixels."""
    usable = np.flatnonzero(time_mean.valid_per_frame[1:-1]) + 1
    if not len(usable):
        raise InputError("Too few frames hold valid data. Use a longer series.")
    frames = np.unique(usable[(np.arange(FRAMES) * 2 + 1) * len(usable) // (2 * FRAMES)])
    stride = min(time_mean.mean.size * len(frames) // MIN_VOXELS | 1, STRIDE)
    return frames, np.flatnonzero(time_mean.count)[::stride]


class Sample:
    """Its methods take values as (sample frame, sample pixel), with NaN for those to ignore."""

    def __init__(self, pixels: np.ndarray, brightness: np.ndarray) -> None:
        self.pixels, self.level = pixels, brightness.reshape(-1)[pixels]
        self._by_level = np.argsort(self.level, kind="stable")
        rows, columns = np.divmod(pixels, brightness.shape[1])
        self._blur = [
            np.exp(
                -0.5 * ((np.arange(n)[:, None] + 0.5) / TILE - np.arange(0.5, n / TILE + 0.5)) ** 2
            )
            for n in brightness.shape
        ]
        self._tiles = rows // TILE * self._blur[1].shape[1] + columns // TILE

    def law(self, values: np.ndarray, terms: int, minimum: float = 0.0) -> np.ndarray:
        """Variance as a polynomial in brightness, for `np.polyval`. Zeros if there is none."""
        level, variance = self._binned(values)
        variance = np.maximum(variance, minimum)
        level, variance = level[variance > 0], variance[variance > 0]
        if not len(level):
            return np.pad([minimum], (terms - 1, 0))
        used, unit = min(terms, max(len(level) // 2, 1)), level.max() or 1.0
        basis = (level[:, None] / unit) ** np.arange(used) * (variance.mean() / variance[:, None])
        fitted = nnls(basis, np.ones(len(level)))[0] * variance.mean() / unit ** np.arange(used)
        fitted[0] = max(fitted[0], variance.min() / 100)  # so that darkness is not free of noise
        return np.pad(fitted, (0, terms - used))[::-1]

    def _binned(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = len(self.level)
        bins = int(np.clip(np.isfinite(values).sum() // MIN_PER_BIN, 1, min(BINS, n)))
        # Most of an image is faint, so its brightest bin is divided further: events lie there.
        edges = np.linspace(0, n, bins + 1).astype(int)[1:-1].tolist()
        while edges and (n - edges[-1]) // 3 * len(values) >= MIN_PER_BIN:
            edges.append(n - (n - edges[-1]) // 3)
        levels, variances = [], []
        for pixels in np.split(self._by_level, edges):
            checkpoint()
            some = np.take(values, pixels, axis=1).ravel()
            if len(some := some[np.isfinite(some)]) >= 10:
                levels.append(self.level[pixels].mean())
                variances.append(_clipped_variance(some))
        return np.array(levels, float), np.array(variances, float)

    def refine(
        self, values: np.ndarray, law: np.ndarray, minimum: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """A better law, and an image by which to multiply it.

        Resampling leaves IRIS's noise three times higher in some places than in others, and the
        Sun varies more in some. A pattern counts as far as two halves of the sample agree on it.
        """
        ratios = np.square(values, dtype=float) / np.polyval(law, self.level)
        halves = [self._smoothed(part, 16.0, TILE) for part in np.array_split(ratios, 2)]
        a, b = (np.log(half).ravel() for half in halves)
        shared = np.mean((a - a.mean()) * (b - b.mean()))
        if len(a) < 9 or shared < 0.1**2:
            return law, 1.0
        trust = shared / (shared + np.var(a - b) / 4)
        rough = self._smoothed(ratios, 16.0, 1).reshape(-1)[self.pixels]
        pattern = self._smoothed(ratios, 12 * rough, 1) ** trust
        even = values / np.sqrt(pattern.reshape(-1)[self.pixels])
        return self.law(even, len(law), minimum), pattern

    def _smoothed(self, ratios: np.ndarray, ceiling: np.ndarray | float, step: int) -> np.ndarray:
        """The local mean of the ratios under a ceiling, at every `step` pixels; 1 far from any."""
        used = ratios < ceiling
        down, across = (blur[::step] for blur in self._blur)

        def blurred(each: np.ndarray) -> np.ndarray:
            checkpoint()
            tiles = np.bincount(self._tiles, each.sum(axis=0), down.shape[1] * across.shape[1])
            # Not `@`: BLAS would leave its threads spinning while ours work.
            rows = np.einsum("yi,ij->yj", down, tiles.reshape(down.shape[1], -1))
            return np.einsum("yj,xj->yx", rows, across)

        total, count = blurred(np.where(used, ratios, 0)), blurred(used)
        return (total + 20) / (count + 20)


def _clipped_variance(values: np.ndarray) -> float:
    """The variance within three deviations, corrected for the tails of a Gaussian."""
    squares = np.square(values, dtype=float)
    # The 80th percentile, as faint counts leave more than half of the differences at zero.
    variance = np.partition(squares, k := int(0.8 * len(squares)))[k] / 1.2816**2
    for _ in range(2):
        inside = squares <= 9 * variance
        variance = (squares * inside).sum() / np.count_nonzero(inside) / 0.9733
    return float(variance)
