"""Differences of Gaussians at three scales in space and time, each against its measured noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special
from scipy.optimize import brentq

from ...runtime import Progress, kernel, shares, spread
from ...settings import Settings
from ..convolution import convolve, gaussian, half
from ..frames import Parts, Window
from ..scene import Scene
from .quiet import Quiet, fit_law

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
    value: np.ndarray


class FilterBank:
    noise_model = "measured"
    halo = len(TAPS[-1][0]) - 1

    def __init__(self, scene: Scene, settings: Settings, progress: Progress) -> None:
        self.scene, self.frames = scene, scene.frames
        self.quiet = Quiet(scene, progress)
        self._calibrated = False
        if self.frames.lazy:
            self._calibrate(None)

    def reuses(self, settings: Settings) -> bool:
        return settings.method == "matched"

    def thresholds(self, settings: Settings) -> tuple[float, float]:
        return OUTLINE, threshold(settings.false_alarms)

    def _calibrate(self, whole: np.ndarray | None) -> None:
        """Measure each filter's noise against brightness, and choose its surround.

        Measuring takes in whatever real data add to photon noise: correlated pixels, and a
        background that varies. A wide surround is best in white noise, a tight one on such a
        background.
        """
        if self._calibrated:
            return
        quiet, frames = self.quiet, self.frames

        def sample(t: int) -> np.ndarray:
            near = frames.window(t, t + 1, self.halo if whole is None else 0)
            white, at = (quiet.whitened(near), t - near.origin) if whole is None else (whole, t)
            levels = [convolve(white, at, at + 1, taps).reshape(-1) for taps in TAPS]
            seen = near.data[t - near.origin].reshape(-1)[quiet.sample_pixels] * frames.scale[t]
            picked = np.array([level[quiet.sample_pixels] for level in levels])
            return np.where(np.isfinite(seen), picked, np.nan)

        picks = quiet.sample_frames
        samples = np.stack(list(map(sample, picks)) if whole is None else spread(sample, picks), 1)
        time_edges = [_edge_factors(kernels[0], frames.shape[0]) for kernels in KERNELS[:SCALES]]
        brightness = quiet.brightness(quiet.typical)
        # Events only add light, so the dips show how the background itself varies. Samples that
        # are brighter than that allows are near an event, and would pass for noise.
        dips = np.where(samples[-1] < 0, samples[-1], np.nan)
        slow = np.polyval(self._law(dips, OVERLAP[-1, -1]), brightness)
        samples[:, samples[-1] > 2.5 * np.sqrt(slow.reshape(-1)[quiet.sample_pixels])] = np.nan
        missing = 1 - self.scene.count.astype(np.float32) / np.float32(self.scene.count.max())
        self.surrounds, weights, typical = np.zeros(SCALES, np.int64), [], []
        for k in range(SCALES):
            options = []
            for j in range(k + 1, min(k + 3, len(WIDTHS))):
                white = OVERLAP[k, k] - 2 * OVERLAP[k, j] + OVERLAP[j, j]
                law = self._law((samples[k] - samples[j]) / time_edges[k][picks, None], white)
                middle = np.polyval(law, np.median(brightness.reshape(-1)[quiet.sample_pixels]))
                options.append(
                    ((OVERLAP[k, k] - OVERLAP[k, j]) ** 2 / middle, j, law, middle / white)
                )
            _, self.surrounds[k], law, ratio = max(options, key=lambda option: option[0])
            edges = np.outer(*(_edge_factors(KERNELS[k][1], n) for n in frames.shape[1:]))
            sigma = np.sqrt(np.polyval(law, brightness)) * edges
            if missing.any():  # a hole in a varying background looks like a peak beside it
                sigma *= 1 + ndimage.gaussian_filter(missing, WIDTHS[k + 1][1], truncate=2.5)
            weights.append((1 / sigma).reshape(-1))
            typical.append(ratio)
        self._weights = np.array(weights, np.float32)
        self._time_weights = np.array(1 / np.array(time_edges).T, np.float32, order="C")
        # For errors: how much more than white noise there is in a few voxels, and in very many.
        self.correlation = max(typical[0], 1.0)
        self.slow_variance = np.maximum(slow - self.correlation * OVERLAP[-1, -1], 0)
        self._calibrated = True

    def _law(self, samples: np.ndarray, white: float) -> np.ndarray:
        """Variance against brightness, for `np.polyval`; in a small sample, no less than white."""
        level, variance = self.quiet.by_brightness(samples)
        if not len(level):
            return np.array([white])
        return fit_law(level, np.maximum(variance, white), 3)[::-1]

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
            flat = tuple(each[i].reshape(-1) for each in levels)
            z = _significance(*self._inputs(flat, t), np.arange(len(noise))).T
            weight = np.choose(z.argmax(axis=0), self._weights * self._time_weights[t, :, None])
            sigma[i] = (noise / weight).reshape(sigma.shape[1:])
            signal[i] = z.max(axis=0).reshape(sigma.shape[1:]) * sigma[i]
        return signal, sigma

    def candidates(self, progress: Progress) -> Peaks:
        return Peaks(*self.frames.gather(self._scan_window, self.halo, progress))

    def _scan_window(self, window: Window) -> Parts:
        white = self.quiet.whitened(window)
        self._calibrate(white if len(white) == self.frames.shape[0] else None)
        found = spread(
            lambda share: self._scan(window, white, *share), shares(window.start, window.stop)
        )
        return [part for parts in found for part in parts]

    def _scan(self, window: Window, white: np.ndarray, start: int, stop: int) -> Parts:
        size, origin = self.scene.mean.size, window.origin
        group, parts, marks = max(GROUP_VOXELS // size, 4), [], np.empty(size, bool)
        for first in range(start, stop, group):
            span = first - origin, min(first + group, stop) - origin
            blocks = [convolve(white, *span, taps).reshape(-1, size) for taps in TAPS]
            for t, levels in enumerate(zip(*blocks, strict=True), first):
                inputs = self._inputs(levels, t)
                _mark(*inputs, marks)
                pixels = np.flatnonzero(marks)
                value = window.data[t - origin].reshape(-1)[pixels] * self.frames.scale[t]
                significance = _significance(*inputs, pixels)
                parts.append((pixels + t * size, significance, levels[0][pixels], value))
        return parts


def _edge_factors(taps: np.ndarray, n: int) -> np.ndarray:
    """How much repeating the edge values raises the filtered noise, along one axis."""
    m = min(n, 2 * len(taps))
    weights = ndimage.correlate1d(np.eye(m), taps, axis=0, mode="nearest")
    factors = np.sqrt((weights**2).sum(axis=1) / (taps**2).sum())
    return np.insert(factors, m // 2, np.ones(n - m))


LEAST_MIDDLE = np.float32(2 * WHITE[1])


@kernel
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
        marks[i] = (
            ((fine[i] - max(a[i], zero)) * u[i] * p > outline)
            | ((middle[i] - max(b[i], zero)) * v[i] * q > outline)
            | (((coarse[i] - max(c[i], zero)) * w[i] * r > outline) & (middle[i] > LEAST_MIDDLE))
        )


@kernel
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
