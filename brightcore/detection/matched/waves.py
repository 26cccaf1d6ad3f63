"""A filter in time that passes a sudden brightening, and not the background's own slow changes.

Waves fill a narrow band, and a brightening a wide one. The taps are those that let least of the
data through for a given response to a short pulse (Capon 1969), so they need no period.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.images import mad_std
from ..._utils.parallel import thread_map
from .._kernels.convolution import convolve, gaussian
from ..blocks import frozen
from .filters import IN_FRAME
from .pixel_noise import ROOT, sample_pixels
from .residual import Residual

REACH = 7  # frames on each side
PULSE = 1.3  # frames: the width of the Gaussian that is to pass
MIN_FRAMES = 4 * REACH
MIN_GAIN = 2.0  # in signal to noise, over a filter that is made for white noise
EXPONENTS = (0.0, 0.25, ROOT, 0.75, 1.0)
SAMPLES = 3000  # in each of three stretches of time

_PULSE = np.exp(-0.5 * (np.arange(REACH + 1) / PULSE) ** 2) * np.r_[1, [2] * REACH]


@dataclass(frozen=True)
class WaveFilter:
    taps: np.ndarray  # the centre tap and those after it
    exponent: float  # of the transform under which the background is most nearly a sum of waves
    edge_factors: np.ndarray  # on the noise in each frame: at the ends, part of a wave gets through


def design(residual: Residual) -> WaveFilter | None:
    """Fit the filter, or return None if the Gaussians do nearly as well on this background."""
    nt = residual.shape[0]
    if len(residual.span) < MIN_FRAMES:
        return None
    value, scene = _light_curves(residual)
    if value.shape[1] < 30 * REACH:
        return None
    usual = residual.law.sigma(scene)
    now = np.maximum(residual.law.sigma(value), usual / 2)

    def curves(exponent: float) -> np.ndarray:
        return (value - scene) / (usual + exponent * (now - usual))

    plain = gaussian(PULSE, REACH)[REACH:] - gaussian(2 * PULSE, REACH)[REACH:]
    unfiltered = _folded(curves(ROOT))
    taps, noise = _quietest(unfiltered)
    if MIN_GAIN * noise >= mad_std(plain @ unfiltered) / (plain @ _PULSE):
        return None
    exponent = min(EXPONENTS, key=lambda each: _quietest(_folded(curves(each)), taps)[1])
    taps, noise = _quietest(_folded(best := curves(exponent)), taps)
    # At the ends of the series the last frame is repeated, which is no wave.
    cut = (np.maximum(np.arange(len(best)), REACH - t) for t in range(REACH))
    ends = [max(mad_std(taps @ _folded(best[rows])) / noise, 1) for rows in cut]
    factors = np.r_[ends, np.ones(nt - 2 * REACH), ends[::-1]]
    return WaveFilter(taps.astype(np.float32), exponent, factors)


def _light_curves(residual: Residual) -> np.ndarray:
    """Return the data and the scene, smoothed as the middle scale is, as (2, frame, site)."""
    pixels = sample_pixels(residual.shape[1:], SAMPLES)

    def smoothed(t: int) -> np.ndarray:
        pair = frozen(np.array([residual.values[t], residual.scene_at(t)]))
        left, scene = convolve(pair, 0, 2, IN_FRAME[1]).reshape(2, -1)[:, pixels]
        return np.array([left + scene, scene])

    first = residual.span[0] + REACH
    last = residual.span[-1] - REACH
    middles = np.linspace(first, last, 7)[1::2].astype(int)
    stretches = [
        np.stack(thread_map(smoothed, range(t - REACH, t + REACH + 1)), 1) for t in middles
    ]
    curves = np.concatenate(stretches, axis=2, dtype=float)
    return curves[:, :, np.isfinite(curves).all(axis=(0, 1))]


def _folded(curves: np.ndarray) -> np.ndarray:
    """Return what each tap of a symmetric filter weighs."""
    return np.vstack([curves[REACH], curves[REACH + 1 :] + curves[REACH - 1 :: -1]])


def _quietest(folded: np.ndarray, start: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Return the taps that pass least, and that scatter. Curves that stand out are left out."""
    passed = 2 * folded[0] - folded[2] if start is None else start @ folded
    for _ in range(4):
        calm = folded[:, np.abs(passed) <= 2.5 * mad_std(passed)]
        # Not `@`: BLAS would leave its threads spinning while ours work.
        covariance = np.einsum("in,jn->ij", calm, calm)
        covariance += np.eye(REACH + 1) * (1e-9 * covariance.trace() + 1e-30)
        taps = np.linalg.solve(covariance, _PULSE)
        taps /= taps @ _PULSE
        passed = np.einsum("i,in->n", taps, folded)
    return taps, max(mad_std(passed), 1e-12)
