"""Differences of Gaussians at three scales in space and time, each against its measured noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special
from scipy.optimize import brentq

from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress, checkpoint
from ...settings import Settings
from .._kernels.convolution import convolve, gaussian, half
from ..blocks import Parts, Window
from ..time_mean import TimeMean
from .quiet_sun import QuietSun

# Gaussian widths in (frames, pixels). The first three are templates; the wider ones, surrounds.
WIDTHS = ((0.8, 0.7), (1.6, 1.4), (3.0, 2.6), (5.0, 4.4))
KERNELS = [[gaussian(width, round(2.6 * width)) for width in (t, s, s)] for t, s in WIDTHS]
TAPS = [(half(t), half(y), half(x)) for t, y, x in KERNELS]
SCALES = 3
OUTLINE = 3.0  # significance down to which a peak's voxels are followed
GROUP_VOXELS = 1_000_000


def _overlap(a: int, b: int) -> float:
    """The covariance of two levels in white noise of unit variance."""
    narrow, wide = (KERNELS[level] for level in sorted((a, b)))
    pairs = zip(narrow, wide, strict=True)
    return float(np.prod([np.pad(u, (len(v) - len(u)) // 2) @ v for u, v in pairs]))


OVERLAP = np.array([[_overlap(a, b) for b in range(len(WIDTHS))] for a in range(len(WIDTHS))])
WHITE = np.sqrt(OVERLAP.diagonal())
MIN_MIDDLE, MIN_SHARE = np.float32(2 * WHITE[1]), np.float32(0.7)


def _white(k: int, j: int) -> float:
    """The variance of the difference of two levels in white noise."""
    return OVERLAP[k, k] - 2 * OVERLAP[k, j] + OVERLAP[j, j]


def threshold(false_alarms: float) -> float:
    """The significance that this many peaks pass in a million voxels of Gaussian noise.

    For each scale, the expected Euler characteristic of a smooth field (Adler 1981), or the
    chance of a single voxel where that is less.
    """

    def expected(u: float) -> float:
        euler = (u * u - 1) * np.exp(-u * u / 2) / (2 * np.pi) ** 2
        roughness = (1 / (2**1.5 * t * s * s) for t, s in WIDTHS[:SCALES])
        return 1e6 * sum(min(each * euler, special.ndtr(-u)) for each in roughness)

    return float(brentq(lambda u: expected(u) - max(false_alarms, 1e-200), 2.5, 35))


@dataclass(frozen=True)
class Peaks:
    """The voxels that stand out at any scale, in raster order."""

    index: np.ndarray
    significance: np.ndarray  # (voxel, scale)
    height: np.ndarray  # the finest level, in units of one voxel's noise
    relief: np.ndarray  # the same above its surroundings, which deepens the dip between two peaks
    value: np.ndarray


class FilterBank:
    noise_model = "measured"
    halo = len(TAPS[-1][0]) - 1

    def __init__(self, time_mean: TimeMean, settings: Settings, progress: Progress) -> None:
        self.time_mean, self.frames = time_mean, time_mean.frames
        self.quiet = QuietSun(time_mean, progress)
        self._calibrated = False

    def thresholds(self, settings: Settings) -> tuple[float, float]:
        return OUTLINE, threshold(settings.false_alarms)

    def _calibrate(self, whole: np.ndarray | None) -> None:
        """Measure each filter's noise. `whole` is the whitened cube, if it is in memory.

        Measuring takes in whatever real data add to photon noise: correlated pixels, and a
        background that varies.
        """
        if self._calibrated:
            return
        quiet, shape = self.quiet, self.frames.shape
        samples, brightness = self._sampled_levels(whole), quiet.brightness(quiet.typical)
        # Events only add light, so the dips show how the background itself varies. Samples that
        # are brighter than that allows are near an event, and would pass for noise.
        slow = quiet.sample.law(np.where(samples[-1] < 0, samples[-1], np.nan), 3, OVERLAP[-1, -1])
        samples[:, samples[-1] > 2.5 * np.sqrt(np.polyval(slow, quiet.sample.level))] = np.nan
        count = self.time_mean.count
        missing = 1 - count.astype(np.float32) / np.float32(count.max())
        in_time = np.array([_edge_factors(each[0], shape[0]) for each in KERNELS[:SCALES]])

        def measure(k: int) -> tuple[int, np.ndarray, np.ndarray]:
            j, variance = self._best_filter(samples / in_time[k, quiet.sample_frames, None], k)
            checkpoint()
            sigma = np.sqrt(variance) * np.outer(
                *(_edge_factors(KERNELS[k][1], n) for n in shape[1:])
            )
            if missing.any():  # a hole in a varying background looks like a peak beside it
                sigma *= 1 + ndimage.gaussian_filter(missing, WIDTHS[k + 1][1], truncate=2.5)
            return j, 1 / sigma.reshape(-1), variance / _white(k, j)

        self.surrounds, weights, excess = zip(*thread_map(measure, range(SCALES)), strict=True)
        self._weights = np.array(weights, np.float32)
        self._time_weights = np.array(1 / in_time.T, np.float32, order="C")
        # For each pixel: the noise of a few voxels over that of white noise, in variance; and the
        # variance that stays however many are averaged.
        self.correlation = excess[0]
        self.slow_variance = np.maximum(
            np.polyval(slow, brightness) - excess[0] * OVERLAP[-1, -1], 0
        )
        self._calibrated = True

    def _sampled_levels(self, whole: np.ndarray | None) -> np.ndarray:
        """By (level, sample frame, sample pixel)."""
        quiet, frames = self.quiet, self.frames

        def sample(t: int) -> np.ndarray:
            near = frames.window(t, t + 1, self.halo if whole is None else 0)
            white, at = (quiet.whitened(near), t - near.origin) if whole is None else (whole, t)
            levels = [convolve(white, at, at + 1, taps).reshape(-1) for taps in TAPS]
            seen = near.data[t - near.origin].reshape(-1)[quiet.sample_pixels] * frames.scale[t]
            picked = np.array([level[quiet.sample_pixels] for level in levels])
            return np.where(np.isfinite(seen), picked, np.nan)

        picks = quiet.sample_frames
        return np.stack(list(map(sample, picks)) if whole is None else thread_map(sample, picks), 1)

    def _best_filter(self, samples: np.ndarray, k: int) -> tuple[int, np.ndarray]:
        """A scale's surround, and the variance of their difference at each pixel.

        A wide surround is best in white noise, and a tight one on a background that varies.
        """
        sample = self.quiet.sample
        surrounds = range(k + 1, min(k + 3, len(WIDTHS)))
        laws = {j: sample.law(samples[k] - samples[j], 3, _white(k, j)) for j in surrounds}
        usual = np.median(sample.level)
        j = max(
            laws, key=lambda j: (OVERLAP[k, k] - OVERLAP[k, j]) ** 2 / np.polyval(laws[j], usual)
        )
        law, pattern = sample.refine(samples[k] - samples[j], laws[j], _white(k, j))
        return j, np.polyval(law, self.quiet.brightness(self.quiet.typical)) * pattern

    def _inputs(self, levels: tuple[np.ndarray, ...], t: int) -> tuple[Any, ...]:
        surrounds = tuple(levels[j] for j in self.surrounds)
        return levels, surrounds, self._weights, self._time_weights[t]

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The signal and the noise, in DN, of whichever scale is most significant."""
        self._calibrate(None)
        window = self.frames.window(start, stop, self.halo)
        white, quiet = self.quiet.whitened(window), self.quiet
        levels = [convolve(white, start - window.origin, stop - window.origin, k) for k in TAPS]
        noise = quiet.noise(quiet.typical).reshape(-1)
        signal, sigma = np.empty_like(levels[0]), np.empty_like(levels[0])
        for i, t in enumerate(range(start, stop)):
            checkpoint()
            flat = tuple(each[i].reshape(-1) for each in levels)
            z = _significance(*self._inputs(flat, t), np.arange(len(noise))).T
            weight = np.choose(z.argmax(axis=0), self._weights * self._time_weights[t, :, None])
            sigma[i] = (noise / weight).reshape(sigma.shape[1:])
            signal[i] = z.max(axis=0).reshape(sigma.shape[1:]) * sigma[i]
        return signal, sigma

    def candidates(self, progress: Progress) -> Peaks:
        if self.frames.lazy:
            self._calibrate(None)  # now, while no window is held
        return Peaks(*self.frames.gather(self._scan_window, self.halo, progress))

    def _scan_window(self, window: Window) -> Parts:
        white = self.quiet.whitened(window)
        self._calibrate(white if len(white) == self.frames.shape[0] else None)
        scanned = thread_map(
            lambda share: self._scan(window, white, *share), shares(window.start, window.stop)
        )
        return [part for parts in scanned for part in parts]

    def _scan(self, window: Window, white: np.ndarray, start: int, stop: int) -> Parts:
        size, origin = self.time_mean.mean.size, window.origin
        group, marks = max(GROUP_VOXELS // size, 4), np.empty(size, bool)
        parts: Parts = []
        for first in range(start, stop, group):
            span = first - origin, min(first + group, stop) - origin
            blocks = [convolve(white, *span, taps).reshape(-1, size) for taps in TAPS]
            for t, levels in enumerate(zip(*blocks, strict=True), first):
                checkpoint()
                inputs = self._inputs(levels, t)
                _mark(*inputs, marks)
                pixels = np.flatnonzero(marks)
                value = window.data[t - origin].reshape(-1)[pixels] * self.frames.scale[t]
                significance = _significance(*inputs, pixels)
                height = levels[0][pixels]
                relief = height - levels[2][pixels]
                parts.append((pixels + t * size, significance, height, relief, value))
        return parts


def _edge_factors(taps: np.ndarray, n: int) -> np.ndarray:
    """How much repeating the edge values raises the filtered noise, along one axis."""
    m = min(n, 2 * len(taps))
    weights = ndimage.correlate1d(np.eye(m), taps, axis=0, mode="nearest")
    factors = np.sqrt((weights**2).sum(axis=1) / (taps**2).sum())
    return np.insert(factors, m // 2, np.ones(n - m))


@jit
def _mark(
    levels: tuple[np.ndarray, ...],
    surrounds: tuple[np.ndarray, ...],
    weights: np.ndarray,
    factors: np.ndarray,
    marks: np.ndarray,
) -> None:
    """The coarsest scale counts only where there is light: round any peak it spreads far."""
    zero, outline = np.float32(0), np.float32(OUTLINE)
    fine, middle, coarse = levels[0], levels[1], levels[2]
    a, b, c = surrounds[0], surrounds[1], surrounds[2]
    u, v, w = weights[0], weights[1], weights[2]
    p, q, r = factors[0], factors[1], factors[2]
    for i in range(len(marks)):
        lit = max(MIN_MIDDLE, MIN_SHARE * coarse[i])
        marks[i] = (
            ((fine[i] - max(a[i], zero)) * u[i] * p > outline)
            | ((middle[i] - max(b[i], zero)) * v[i] * q > outline)
            | (((coarse[i] - max(c[i], zero)) * w[i] * r > outline) & (middle[i] > lit))
        )


@jit
def _significance(
    levels: tuple[np.ndarray, ...],
    surrounds: tuple[np.ndarray, ...],
    weights: np.ndarray,
    factors: np.ndarray,
    pixels: np.ndarray,
) -> np.ndarray:
    """By (pixel, scale). A dark surround is no evidence of light, so it is not subtracted."""
    out = np.empty((len(pixels), SCALES), np.float32)
    for k in range(SCALES):
        level, surround, weight = levels[k], surrounds[k], weights[k]
        for n in range(len(pixels)):
            i = np.uint64(pixels[n])
            out[n, k] = (level[i] - max(surround[i], np.float32(0))) * weight[i] * factors[k]
    return out
