"""Each filter's noise, measured on a sample of the data.

Measuring takes in whatever real data add to photon noise: correlated pixels, a background that
varies, and features that the scene follows only roughly.
"""

import numpy as np
from scipy import ndimage

from ..._utils.jit import jit
from ..._utils.parallel import thread_map
from .._kernels.convolution import convolve
from ..blocks import frozen
from .filters import IN_FRAME, KERNELS, OVERLAP, SCALES, WIDTHS, edge_factors, white_variance
from .noise_sample import Sample, variance
from .quiet_sun import QuietSun
from .waves import WaveFilter

SUDDEN = len(WIDTHS)  # the level of the wave filter, which its surround follows
WIDTH_OF = (0, 1, 2, 1)  # which of WIDTHS each filter has in space


class Calibration:
    """`samples` are the levels, by (level, sample frame, sample pixel), with NaN where missing."""

    def __init__(
        self, quiet: QuietSun, samples: np.ndarray, count: np.ndarray, waves: WaveFilter | None
    ) -> None:
        self.quiet, shape, pixels = quiet, quiet.frames.shape, quiet.sample.pixels
        levels = np.array([self._level(image)[pixels] for image in quiet.sample_images])
        self._sample = sample = Sample(pixels, levels, shape[1:])
        # Noise roughens the scene a little everywhere, and that says nothing of the place.
        self._plain = np.zeros((SCALES, 1), np.float32)
        self._plain += 4 * np.median(self._relief(quiet.sample_images[0])[:, pixels], 1)[:, None]
        reliefs = np.array([self._relief(image)[:, sample.pixels] for image in quiet.sample_images])
        # Events only add light, so the dips show how the background itself varies. Samples that
        # are brighter than that allows are near an event, and would pass for noise.
        widest = samples[SCALES].copy()
        self._slow = sample.law(np.where(widest < 0, widest, np.nan), 3, OVERLAP[-1, -1])
        samples[:, widest > 2.5 * np.sqrt(variance(self._slow, sample.level))] = np.nan
        missing = 1 - count.astype(np.float32) / np.float32(count.max())
        in_time = [edge_factors(each[0], shape[0]) for each in KERNELS[:SCALES]]
        in_time += [waves.edge_factors] if waves else []

        def measure(k: int) -> tuple[tuple[int, int], np.ndarray, np.ndarray, np.ndarray]:
            even, width = samples / in_time[k][quiet.sample_frames, None], WIDTH_OF[k]
            pair, least = (
                self._best_pair(even, reliefs[:, width], k)
                if k < SCALES
                else ((SUDDEN, SUDDEN + 1), 1e-12)
            )
            values = even[pair[0]] - even[pair[1]]
            law = sample.law(values, 3, least, reliefs[:, width])
            law, pattern = sample.refine(values, law, 3, least, reliefs[:, width])
            rim = np.outer(*(edge_factors(KERNELS[width][1], n) for n in shape[1:]))
            if missing.any():  # a hole in a varying background looks like a peak beside it
                rim *= 1 + ndimage.gaussian_filter(missing, WIDTHS[width + 1][1], truncate=2.5)
            return pair, law, np.broadcast_to(pattern, rim.shape), (pattern * rim**2).reshape(-1)

        measured = zip(*thread_map(measure, range(len(in_time))), strict=True)
        # For each filter: the level of its template, and that of its surround.
        self.pairs, self._laws, patterns, factors = measured
        self._pattern, self._factors = patterns[0], np.array(factors, np.float32)
        self.time_weights = np.float32(1) / np.array(in_time, np.float32).T
        self.white = white_variance(*self.pairs[0])  # of the finest filter

    def _best_pair(
        self, samples: np.ndarray, relief: np.ndarray, k: int
    ) -> tuple[tuple[int, int], float]:
        """A scale with its surround, and the variance of their difference in white noise.

        A wide surround is best in white noise, and a tight one on a background that varies.
        """
        sample = self._sample
        usual = np.median(sample.level[:, ::7]), np.median(relief[:, ::7])

        def merit(j: int) -> float:
            law = sample.law(samples[k] - samples[j], 3, white_variance(k, j), relief)
            return (OVERLAP[k, k] - OVERLAP[k, j]) ** 2 / variance(law, *usual)

        surrounds = range(k + 1, min(k + 3, len(WIDTHS)))
        j = max(surrounds, key=merit) if len(surrounds) > 1 else surrounds[0]
        return (k, j), white_variance(k, j)

    def _level(self, image: np.ndarray) -> np.ndarray:
        """The scene's brightness without its points, which may vary less than the rest, or more."""
        smooth = convolve(frozen(image[None]), 0, 1, IN_FRAME[-1])[0]
        return self.quiet.brightness(np.minimum(image, smooth)).reshape(-1)

    def _relief(self, image: np.ndarray) -> np.ndarray:
        """By (scale, pixel): how rough the scene is at each scale, in units of the noise."""
        quiet, rough = self.quiet, np.empty((1, *image.shape), np.float32)
        law = np.array([quiet.read, quiet.photon, quiet.darkest], np.float32)
        _roughness(frozen(image), *law, rough[0])
        scales = np.array([convolve(rough, 0, 1, taps).reshape(-1) for taps in IN_FRAME[:SCALES]])
        scales -= self._plain
        return np.maximum(scales, 0, out=scales)

    def weights(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One over the noise, by (filter, pixel); and where the scene's relief adds much to it."""
        level, relief = self._level(image), self._relief(image)
        laws, weights = np.array(self._laws, np.float32), np.empty_like(self._factors)
        for law, k, factors, out in zip(laws, WIDTH_OF, self._factors, weights, strict=False):
            _inverse_noise(law, level, relief[k], factors, out)
        finest = variance(self._laws[0], level, relief[0])
        return weights, np.float32(3 * self._laws[0][0]) * relief[0] > finest

    def variances(self, level: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Over white noise: that of a few voxels, and what stays however many are averaged."""
        level = self.quiet.brightness(level)
        few = variance(self._laws[0], level) * self._pattern[y, x] / self.white
        return few, np.maximum(variance(self._slow, level) - few * OVERLAP[-1, -1], 0)


@jit
def _inverse_noise(
    law: np.ndarray, level: np.ndarray, relief: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """From `variance` times the factors, in one pass: it is needed for each frame."""
    steep, square, linear, constant = law[0], law[1], law[2], law[3]
    for i in range(len(out)):
        plain = (square * level[i] + linear) * level[i] + constant
        out[i] = np.float32(1) / np.sqrt((plain + steep * relief[i]) * factors[i])


@jit
def _roughness(
    image: np.ndarray, read: float, photon: float, darkest: float, out: np.ndarray
) -> None:
    """The squared slope, which a move changes, and the squared curvature, which a blur does."""
    ny, nx = image.shape
    for y in range(ny):
        row, above, below, line = image[y], image[max(y - 1, 0)], image[min(y + 1, ny - 1)], out[y]
        line[:] = 0
        for i in range(nx - 2):
            up, down, left, right = above[i + 1], below[i + 1], row[i], row[i + 2]
            bend = up + down + left + right - np.float32(4) * row[i + 1]
            square = (down - up) ** 2 + (right - left) ** 2 + bend**2
            line[i + 1] = square / (read + photon * max(row[i + 1] - darkest, np.float32(0)))
        line[0], line[-1] = line[min(1, nx - 1)], line[max(nx - 2, 0)]
