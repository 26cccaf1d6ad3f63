"""A filter's noise, measured round each place on the filtered data themselves.

So it takes in whatever adds to photon noise there: correlated pixels, waves, seeing, and features
that the scene follows only roughly. What lies further away does not matter.

The variance is a + b * brightness + c * roughness, where a, b and c vary smoothly over the image.
The roughness says how much a small move or blur of the scene would change the value.
"""

import numpy as np
from scipy import ndimage

from ..._utils.images import gaussian_blur
from ..._utils.jit import jit
from .pixel_noise import bin_edges

ROUNDS = 8  # of multiplicative updates (Lee & Seung 2001), which keep a, b and c positive
FIRST_SHARES = (0.6, 0.25, 0.15)  # of the variance that each of the three terms starts with
CLIP = 2.5  # sigma. A sample counts as at most this, so that faint events add little.
CLIPPED_MEAN = 0.978  # the mean square of a unit Gaussian that is clipped there
STRONG = 7.0  # sigma. Samples round one that exceeds this, either way, are an event's own.
FRAME_CLIP = 12.0  # the same limit on a squared sample, for the noise of a single frame
CELLS = 3  # of the grid of a frame's noise, in the sigma of its neighbourhood
FRAME_SLACK = 0.2  # A frame's variance may exceed the usual by this share by chance.


def fit_variance(
    samples: np.ndarray, terms: np.ndarray, keys: np.ndarray, window: float
) -> np.ndarray:
    """Return the maps of a, b and c that fit samples (t, y, x), with NaN for those to ignore.

    `terms` holds 1, the brightness and the roughness, as (key frame, term, y, x), and `keys` gives
    each sample frame's key frame. `window` is the sigma of the neighbourhood, in samples.
    """

    def local(image: np.ndarray) -> np.ndarray:
        return gaussian_blur(image, window) + np.float32(1e-12)

    # The start is from geometric means, which events hardly raise.
    known = np.isfinite(samples)
    squares = np.where(known, samples**2 + np.float32(1e-12), np.float32(1))
    variance = np.exp(local(np.log(squares).sum(axis=0)) / local(known.sum(axis=0))) / 0.281
    typical = np.log(terms + np.array([0, 1e-6, 1], np.float32)[:, None, None]).mean(axis=0)
    maps = np.array(
        [
            share * variance / np.exp(local(each))
            for share, each in zip(FIRST_SHARES, typical, strict=True)
        ]
    )
    for _ in range(ROUNDS):
        for each, (found, expected) in zip(maps, _sums(samples, terms, keys, maps), strict=True):
            prior = np.float32(0.05) / each  # It holds a term still where no sample bears on it.
            each *= ((local(found) + prior) / (local(expected) + prior)) ** np.float32(1.3)
    return maps


@jit
def _sums(samples: np.ndarray, terms: np.ndarray, keys: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return, for each term, the squares that were found and those that `maps` expects.

    Both are summed over time, and weighted by that term's part in the variance.
    """
    nt, ny, nx = samples.shape
    inverse = np.empty((len(terms), ny, nx), np.float32)
    for key in range(len(terms)):
        inverse[key] = 1 / (maps[0] + maps[1] * terms[key, 1] + maps[2] * terms[key, 2])
    used = samples == samples
    for t in range(nt):
        for y in range(ny):
            for x in range(nx):
                if samples[t, y, x] ** 2 * inverse[keys[t], y, x] > STRONG**2:
                    used[max(t - 2, 0) : t + 3, max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3] = (
                        False
                    )
    sums = np.zeros((3, 2, ny, nx), np.float32)
    for t in range(nt):
        for y in range(ny):
            for x in range(nx):
                if used[t, y, x]:
                    weight = inverse[keys[t], y, x]
                    found = min(samples[t, y, x] ** 2 * weight, CLIP**2) / CLIPPED_MEAN
                    for term in range(3):
                        part = weight * terms[keys[t], term, y, x]
                        sums[term, 0, y, x] += part * found
                        sums[term, 1, y, x] += part
    return sums


def frame_factors(significance: np.ndarray, window: float) -> np.ndarray:
    """Return by how much each frame's variance exceeds the usual, or else 1, on a coarse grid.

    This finds bad seeing and torn frames. Events only add light, so only dips are counted.
    """
    rows, columns = (bin_edges(n, round(window / CELLS)) for n in significance.shape[1:])

    def local(values: np.ndarray) -> np.ndarray:
        by_row = np.add.reduceat(values, rows[:-1], 1, np.float32)
        cells = np.add.reduceat(by_row, columns[:-1], 2)
        return ndimage.gaussian_filter(cells, (0, CELLS, CELLS), mode="constant", truncate=2.7)

    squares = np.fmin(significance, 0) ** 2
    counts = local(significance < 0) + np.float32(1e-6)
    factors = np.ones_like(counts)
    frames = np.arange(len(factors))
    for _ in range(3):  # The limit rises with the noise, if that is far above the usual.
        limit = FRAME_CLIP * factors[frames].repeat(np.diff(rows), 1).repeat(np.diff(columns), 2)
        mean = local(np.minimum(squares[frames], limit)) / counts[frames]
        factors[frames] = np.maximum(mean - FRAME_SLACK, 1)
        frames = frames[factors[frames].max(axis=(1, 2)) >= 2]
    return factors


@jit
def roughness(image: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the squared slope and curvature of an image, over a pixel's variance.

    A move changes a value by the slope, and a blur by the curvature.
    """
    ny, nx = image.shape
    out = np.zeros((1, ny, nx), np.float32)
    for y in range(ny):
        above = image[max(y - 1, 0)]
        below = image[min(y + 1, ny - 1)]
        row = image[y]
        line = out[0, y]
        for x in range(1, nx - 1):
            curvature = above[x] + below[x] + (row[x - 1] + row[x + 1]) - np.float32(4) * row[x]
            slope = (below[x] - above[x]) ** 2 + (row[x + 1] - row[x - 1]) ** 2
            line[x] = (slope + curvature**2) / variance[y, x]
        line[0] = line[min(1, nx - 1)]
        line[-1] = line[max(nx - 2, 0)]
    return out
