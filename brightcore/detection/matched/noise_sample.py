"""Noise from a fixed sample of voxels: how it depends on brightness, and on place."""

import numpy as np
from scipy.optimize import nnls

from ..._utils.progress import checkpoint
from ...errors import InputError
from ..blocks import evenly_spread
from ..time_mean import TimeMean

FRAMES, STRIDE, MIN_VOXELS = 8, 9, 100_000
BINS, MIN_PER_BIN = 12, 400
TILE = 16  # px: the width over which the noise's pattern is smoothed


def choose(time_mean: TimeMean) -> tuple[np.ndarray, np.ndarray]:
    """The sample's frames, each with a frame on either side, and its pixels."""
    usable = np.flatnonzero(time_mean.valid_per_frame[1:-1]) + 1
    if not len(usable):
        raise InputError("Too few frames hold valid data. Use a longer series.")
    frames = np.unique(evenly_spread(usable, FRAMES))
    stride = min(time_mean.mean.size * len(frames) // MIN_VOXELS | 1, STRIDE)
    return frames, np.flatnonzero(time_mean.count)[::stride]


class Sample:
    """Its methods take values as (sample frame, sample pixel), with NaN for those to ignore.

    A law is (relief, brightness², brightness, 1): the variance is the sum of these terms, each
    times its number. The relief is how far the scene's own features would change the value, if
    they changed.
    """

    def __init__(self, pixels: np.ndarray, level: np.ndarray, shape: tuple[int, ...]) -> None:
        self.pixels, self.level = pixels, level
        self._by_level = np.argsort(level, axis=None, kind="stable")
        rows, columns = np.divmod(pixels, shape[1])
        self._blur = [
            np.exp(
                -0.5 * ((np.arange(n)[:, None] + 0.5) / TILE - np.arange(0.5, n / TILE + 0.5)) ** 2
            )
            for n in shape
        ]
        self._tiles = rows // TILE * self._blur[1].shape[1] + columns // TILE

    def law(
        self, values: np.ndarray, terms: int, minimum: float = 0.0, relief: np.ndarray | None = None
    ) -> np.ndarray:
        """The law with this many terms in brightness. Zeros if there is none.

        Smooth ground sets it, and rough ground can only add to it.
        """
        flat, level = values.reshape(-1), self.level.reshape(-1)
        known = self._by_level[np.isfinite(flat[self._by_level])]
        steep = np.zeros(len(flat)) if relief is None else relief.reshape(-1)
        rough = np.zeros(len(known), bool)
        if relief is not None and len(known) > 4 * BINS * MIN_PER_BIN:
            rough = steep[known] > np.quantile(steep[known[::7]], 0.8)
        by_relief = known[rough][np.argsort(steep[known[rough]], kind="stable")]
        law = np.zeros(4)
        for groups in (_bins(known[~rough], BINS), _bins(by_relief, BINS // 3)):
            checkpoint()
            rows = [
                (
                    steep[each].mean(),
                    level[each].mean(),
                    max(_clipped_variance(flat[each]), minimum),
                )
                for each in groups
                if len(each) >= 10
            ]
            if rows := [row for row in rows if row[-1] > 0]:
                law += _increase(law, np.array(rows, float), terms)
        return law if law.any() else np.array([0, 0, 0, minimum])

    def refine(
        self,
        values: np.ndarray,
        law: np.ndarray,
        terms: int,
        minimum: float = 0.0,
        relief: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """A better law, and an image by which to multiply it.

        Resampling leaves IRIS's noise three times higher in some places than in others, and the
        Sun varies more in some. A pattern counts as far as two halves of the sample agree on it.
        """
        ratios = np.square(values, dtype=float) / variance(law, self.level, relief)
        halves = [self._smoothed(part, 16.0, TILE) for part in np.array_split(ratios, 2)]
        a, b = (np.log(half).ravel() for half in halves)
        shared = np.mean((a - a.mean()) * (b - b.mean()))
        if len(a) < 9 or shared < 0.1**2:
            return law, 1.0
        trust = shared / (shared + np.var(a - b) / 4)
        rough = self._smoothed(ratios, 16.0, 1).reshape(-1)[self.pixels]
        pattern = self._smoothed(ratios, 12 * rough, 1) ** trust
        even = values / np.sqrt(pattern.reshape(-1)[self.pixels])
        return self.law(even, terms, minimum, relief), pattern

    def _smoothed(self, ratios: np.ndarray, ceiling: np.ndarray | float, step: int) -> np.ndarray:
        """The local mean of the ratios under a ceiling, at every `step` pixels; 1 far from any."""
        used = ratios < ceiling
        down, across = (blur[::step] for blur in self._blur)

        def gaussian_blur(each: np.ndarray) -> np.ndarray:
            tiles = np.bincount(self._tiles, each.sum(axis=0), down.shape[1] * across.shape[1])
            # Not `@`: BLAS would leave its threads spinning while ours work.
            rows = np.einsum("yi,ij->yj", down, tiles.reshape(down.shape[1], -1))
            return np.einsum("yj,xj->yx", rows, across)

        total, count = gaussian_blur(np.where(used, ratios, 0)), gaussian_blur(used)
        return (total + 20) / (count + 20)


def variance(law: np.ndarray, level: np.ndarray, relief: np.ndarray | None = None) -> np.ndarray:
    steep, square, linear, constant = law.astype(np.result_type(level, np.float32))
    plain = (square * level + linear) * level + constant
    return plain if relief is None else plain + steep * relief


def _increase(law: np.ndarray, bins: np.ndarray, terms: int) -> np.ndarray:
    """What to add to a law to fit these bins: the terms in brightness, or else that in relief."""
    relief, level, measured = bins.T
    used = np.arange(4)[::-1] < min(terms, max(len(level) // 2, 1))
    basis = np.column_stack([relief, level[:, None] ** [2, 1, 0]]) / measured[:, None]
    basis *= [True, False, False, False] if law.any() else used
    units = np.maximum(basis.max(axis=0), 1e-300)
    more = nnls(basis / units, 1 - variance(law, level, relief) / measured)[0] / units
    if not law.any():
        more[-1] = max(more[-1], measured.min() / 100)  # so that darkness is not free of noise
    return more


def _bins(ordered: np.ndarray, most: int) -> list[np.ndarray]:
    """Most of an image is faint and smooth, so the last bin is divided further."""
    n = len(ordered)
    edges = np.linspace(0, n, np.clip(n // MIN_PER_BIN, 1, most) + 1).astype(int)[1:-1].tolist()
    while edges and (n - edges[-1]) // 3 >= MIN_PER_BIN:
        edges.append(n - (n - edges[-1]) // 3)
    return np.split(ordered, edges)


def _clipped_variance(values: np.ndarray) -> float:
    """The variance within three deviations, corrected for the tails of a Gaussian."""
    squares = np.square(values, dtype=float)
    # The 80th percentile, as faint counts leave more than half of the differences at zero.
    variance = np.partition(squares, k := int(0.8 * len(squares)))[k] / 1.2816**2
    for _ in range(2):
        inside = squares <= 9 * variance
        variance = (squares * inside).sum() / np.count_nonzero(inside) / 0.9733
    return float(variance)
