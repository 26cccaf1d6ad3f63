"""The noise of single pixels as a function of brightness, and the transform that evens it out."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._utils.jit import jit
from ..._utils.medians import median
from ...errors import InputError
from ..blocks import evenly_spread
from .block_means import Part

SAMPLE_FRAMES = 8
SAMPLE_PIXELS = 12_000  # in each of those frames
BINS = 12  # of brightness
MIN_BINS = 4  # Fewer do not show a slope.
MIN_PER_BIN = 400  # voxels, which give a variance to 7 %
# Sparse photons have far longer tails than a Gaussian. So the variance is never taken to be less
# than this share of one photon's square, which keeps simulations of 0.03 to 1 photons clean.
PHOTON_FLOOR = 0.75
SPARSE = 0.05  # Photons are sparse where this share of the steps from frame to frame is exactly 0.
CLIPPED = 0.2  # From this share, a bin may hold values that were clipped.
ROOT = 0.5  # the exponent that evens out photon noise. 0 is linear, and 1 acts like a logarithm.


class NoiseLaw(NamedTuple):
    """A pixel's variance is `read` + `photon` * (brightness - `darkest`), and at least `floor`."""

    read: float
    photon: float
    darkest: float
    floor: float
    is_clipped: bool = False  # whether the darkest values may have been set to a constant

    def brightness(self, image: np.ndarray) -> np.ndarray:
        return np.maximum(image - np.float32(self.darkest), 0)

    def sigma(self, image: np.ndarray) -> np.ndarray:
        return np.sqrt(self.read + self.photon * self.brightness(image))


def lattice(length: int, step: float) -> np.ndarray:
    """Return about every `step`-th index. They are the same from either end, as in a mirror."""
    count = max(round(length / step), 1)
    first_half = ((np.arange((count + 1) // 2) + 0.5) * length / count).astype(int)
    return np.unique([first_half, length - 1 - first_half])


def bin_edges(length: int, step: int) -> np.ndarray:
    """Return the edges of bins of about `step`, which are the same from either end."""
    count = max(round(length / step), 1)
    count -= count % 2 < length % 2  # An odd length has no edge in its middle.
    first_half = np.floor(np.arange(count // 2 + 1) * length / count + 0.5).astype(int)
    return np.unique([first_half, length - first_half])


def sample_pixels(shape: tuple[int, ...], count: int) -> np.ndarray:
    """Return the flat indices of about `count` pixels, evenly spread over an image."""
    step = max(np.sqrt(np.prod(shape) / count), 1)
    return np.ravel_multi_index(np.ix_(*(lattice(n, step) for n in shape)), shape).ravel()


def fit_law(part: Part, residual: np.ndarray, scene: np.ndarray, seen: np.ndarray) -> NoiseLaw:
    """Fit the law to second differences in time, which events and slow changes hardly reach.

    `seen` says which frames hold data.
    """
    usable = np.flatnonzero(seen[1:-1]) + 1
    if not len(usable):
        raise InputError("Too few frames hold valid data. Use a longer series.")
    pixels = sample_pixels(residual.shape[1:], SAMPLE_PIXELS)
    samples = []
    for t in np.unique(evenly_spread(usable, SAMPLE_FRAMES)):
        before, now, after = residual[t - 1 : t + 2].reshape(3, -1).take(pixels, 1)
        curvature = (before - 2 * now + after) / np.sqrt(part.scale[t - 1 : t + 2] @ [1, 4, 1])
        step = np.diff(part.data[t : t + 2].reshape(2, -1).take(pixels, 1), axis=0)[0]
        level = scene[min(t, len(scene) - 1)].take(pixels)
        # A flicker of the whole frame is no noise.
        if (lit := np.isfinite(curvature) & (level > 0)).sum() > MIN_PER_BIN:
            curvature -= level * median(curvature[lit] / level[lit])
        samples.append([level, curvature, np.abs(step)])
    table = np.concatenate(samples, axis=1, dtype=float)
    table = table[:, np.isfinite(table).all(axis=0)]
    level, curvature, step = table.take(np.argsort(table[0]), axis=1)
    darkest = min(level.min(initial=0), 0)

    # Where the image is darkest, the smallest steps from frame to frame are single photons.
    faintest_steps = step[step > 0][:MIN_PER_BIN]
    faintest = level <= level[:MIN_PER_BIN].max(initial=darkest)
    is_sparse = len(faintest_steps) > 30 and (step[faintest] == 0).mean() > SPARSE
    floor = PHOTON_FLOOR * np.quantile(faintest_steps, 0.1) ** 2 if is_sparse else 0.0
    bins = [each for each in _bins(len(level)) if len(each) >= 10]
    # Data that were clipped at a floor hide their noise there, so the brighter parts must tell it.
    unclipped = [each for each in bins if (step[each] == 0).mean() < CLIPPED]
    is_clipped = MIN_BINS <= len(unclipped) < len(bins)
    bins = unclipped if is_clipped else bins
    variance = np.array([max(_clipped_variance(curvature[each]), floor) for each in bins])
    if not variance.any():  # There are too few voxels to measure, or the data have no noise.
        return NoiseLaw(1.0, float(part.counts), darkest, floor)
    terms = np.array([[1, level[each].mean() - darkest] for each in bins])
    terms = terms[variance > 0] / variance[variance > 0, None]
    terms[:, 1] *= len(terms) >= MIN_BINS
    units = np.maximum(terms.max(axis=0), 1e-300)
    read, photon = nnls(terms / units, np.ones(len(terms)))[0] / units
    read = max(read, floor, variance[variance > 0].min() / 100)
    is_clipped &= bool(read > 4 * floor)  # Otherwise the zeros are those of few photons.
    return NoiseLaw(float(read), float(photon), float(darkest), float(floor), is_clipped)


def _bins(count: int) -> list[np.ndarray]:
    """Divide rows into bins. Most of an image is faint, so the last bin is divided further."""
    edges = np.linspace(0, count, np.clip(count // MIN_PER_BIN, 1, BINS) + 1).astype(int)
    inner = edges[1:-1].tolist()
    while inner and (count - inner[-1]) // 3 >= MIN_PER_BIN:
        inner.append(count - (count - inner[-1]) // 3)
    return np.split(np.arange(count), inner)


def _clipped_variance(values: np.ndarray) -> float:
    """Return the variance within three sigma, corrected for the tails of a Gaussian."""
    squares = values**2
    # This starts from the 80th percentile, since faint counts leave most differences at zero.
    variance = np.quantile(squares, 0.8) / 1.2816**2
    for _ in range(2):
        variance = squares[squares <= 9 * variance].mean() / 0.9733
    return float(variance)


@jit
def whiten(
    residual: np.ndarray,
    scene: np.ndarray,
    scale: float,
    law: np.ndarray,
    exponent: float,
    out: np.ndarray,
) -> None:
    """Write one frame's residual in units of its noise, or 0 where it is missing.

    This is a generalised Anscombe transform, written as a difference so that it also holds
    without photon noise. `scale` is the factor that brought the frame to the median exposure.
    """
    zero = np.float32(0)
    read = law[0] * scale * max(scale, np.float32(1))
    photon = law[1] * scale
    darkest = law[2]
    for y in range(len(out)):
        row = residual[y]
        under = scene[y]
        line = out[y]
        for x in range(len(line)):
            value = row[x]
            usual = read + photon * max(under[x] - darkest, zero)
            now = max(usual + photon * value, usual * np.float32(0.25))
            sigma = np.sqrt(usual)
            # A root has a lower mean than its argument. This part of a photon makes up for that.
            excess = value + photon * exponent * np.float32(0.5)
            z = excess / (sigma + exponent * (np.sqrt(now) - sigma))
            line[x] = z if value == value else zero
