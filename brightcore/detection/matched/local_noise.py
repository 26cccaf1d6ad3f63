"""A filter's noise, measured round each place on the filtered data themselves.

So it takes in whatever adds to photon noise there: correlated pixels, waves, seeing, and features
that the scene follows only roughly. What lies further away does not matter.

The variance is a + b * brightness + c * roughness, where a, b and c vary smoothly over the image.
The roughness says how much a small move or blur of the scene would change the value.
"""

import numpy as np

from ..._utils.images import gaussian_blur
from ..._utils.jit import jit
from .._kernels.convolution import convolve, gaussian, half
from ..blocks import frozen
from .pixel_noise import bin_edges

ROUNDS = 8  # of multiplicative updates (Lee & Seung 2001), which keep a, b and c positive
FIRST_SHARES = (0.6, 0.25, 0.15)  # of the variance that each of the three terms starts with
CLIP = 2.5  # sigma. A sample counts as at most this, so that faint events add little.
CLIPPED_MEAN = 0.978  # the mean square of a unit Gaussian that is clipped there
STRONG = 7.0  # sigma. Samples round one that exceeds this, either way, are an event's own.
FRAME_CLIP = 12.0  # the same limit on a squared sample, for the noise of a single frame
CELLS = 3  # of the grid of a frame's noise, in the sigma of its neighbourhood
FRAME_SLACK = 0.2  # A frame's variance may exceed the usual by this share by chance.
_ACROSS_CELLS = np.ones(1, np.float32), half(gaussian(CELLS, 8)), half(gaussian(CELLS, 8))


def fit_variance(
    samples: np.ndarray,
    brightness: np.ndarray,
    roughness: np.ndarray,
    keys: np.ndarray,
    window: float,
) -> np.ndarray:
    """Return the maps of a, b and c that fit samples (t, y, x), with NaN for those to ignore.

    `brightness` and `roughness` have an image for each key frame, and `keys` gives each sample
    frame's key frame. `window` is the sigma of the neighbourhood, in samples.
    """

    def local(image: np.ndarray) -> np.ndarray:
        return gaussian_blur(image, window) + np.float32(1e-12)

    # The start is from geometric means, which events hardly raise.
    squares = samples**2
    known = squares == squares
    logarithms = np.log(np.where(known, squares + np.float32(1e-12), np.float32(1)))
    variance = np.exp(local(logarithms.sum(axis=0)) / local(known.sum(0, np.float32))) / 0.281
    maps = np.array([share * variance for share in FIRST_SHARES])
    maps[1] /= np.exp(local(np.log(brightness + np.float32(1e-6)).mean(axis=0)))
    maps[2] /= np.exp(local(np.log1p(roughness).mean(axis=0)))
    for _ in range(ROUNDS):
        sums = _sums(squares, brightness, roughness, keys, maps)
        for each, (found, expected) in zip(maps, sums, strict=True):
            prior = np.float32(0.05) / each  # It holds a term still where no sample bears on it.
            each *= ((local(found) + prior) / (local(expected) + prior)) ** np.float32(1.3)
    return maps


@jit
def _sums(
    squares: np.ndarray,
    brightness: np.ndarray,
    roughness: np.ndarray,
    keys: np.ndarray,
    maps: np.ndarray,
) -> np.ndarray:
    """Return, for each term, the squares that were found and those that `maps` expects.

    Both are summed over time, and weighted by that term's part in the variance.
    """
    nt, ny, nx = squares.shape
    inverse = np.empty(brightness.shape, np.float32)
    for key in range(len(inverse)):
        for y in range(ny):
            for x in range(nx):
                varying = (
                    maps[1, y, x] * brightness[key, y, x] + maps[2, y, x] * roughness[key, y, x]
                )
                inverse[key, y, x] = np.float32(1) / (maps[0, y, x] + varying)
    used = _away_from_events(squares, inverse, keys)
    sums = np.zeros((3, 2, ny, nx), np.float32)
    found, count = np.zeros((2, ny * nx), np.float32)  # in the frames of one key
    zero = np.float32(0)
    for t in range(nt):
        weight = inverse[keys[t]].reshape(-1)
        square = squares[t].reshape(-1)
        wanted = used[t].reshape(-1)
        for i in range(len(found)):
            value = square[i] * weight[i]
            counts = wanted[i] & (value == value)
            found[i] += min(value, np.float32(CLIP**2)) if counts else zero
            count[i] += np.float32(1) if counts else zero
        if t + 1 < nt and keys[t + 1] == keys[t]:
            continue
        bright = brightness[keys[t]].reshape(-1)
        rough = roughness[keys[t]].reshape(-1)
        for side, (total, factor) in enumerate(((found, 1 / CLIPPED_MEAN), (count, 1.0))):
            a, b, c = sums[0, side].ravel(), sums[1, side].ravel(), sums[2, side].ravel()
            for i in range(len(total)):
                part = total[i] * weight[i] * np.float32(factor)
                a[i] += part
                b[i] += part * bright[i]
                c[i] += part * rough[i]
            total[:] = 0
    return sums


@jit
def _away_from_events(squares: np.ndarray, inverse: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return which samples lie more than two steps from any strong one."""
    nt, ny, nx = squares.shape
    used = np.ones(squares.shape, np.bool_)
    limit = np.float32(STRONG**2)
    for t in range(nt):
        for y in range(ny):
            row = squares[t, y]
            weight = inverse[keys[t], y]
            strong = np.int32(0)
            for x in range(nx):  # This loop is vectorised, and spares most rows the next.
                strong = np.int32(strong + (row[x] * weight[x] > limit))
            for x in range(nx if strong else 0):
                if row[x] * weight[x] > limit:
                    used[max(t - 2, 0) : t + 3, max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3] = 0
    return used


def frame_factors(
    samples: np.ndarray, heights: np.ndarray, sigma: np.ndarray, keys: np.ndarray, window: float
) -> np.ndarray:
    """Return by how much each frame's variance exceeds the usual, or else 1, on a coarse grid.

    This finds bad seeing and torn frames. Events only add light, so only dips are counted. The
    filter dips all round a bright event too, where `heights` are high, and that is no noise.
    """
    rows, columns = (bin_edges(n, round(window / CELLS)) for n in samples.shape[1:])
    factors = np.ones((len(samples), len(rows) - 1, len(columns) - 1), np.float32)
    frames = np.arange(len(factors))
    for _ in range(3):  # The limit rises with the noise, if that is far above the usual.
        cells = _dip_sums(samples, heights, sigma, keys, frames, rows, columns, factors)
        squares, counts = convolve(frozen(cells), 0, len(cells), _ACROSS_CELLS).reshape(
            2, len(frames), len(rows) + 1, -1
        )[..., 1:-1, 1:-1]
        factors[frames] = np.maximum(squares / (counts + np.float32(1e-6)) - FRAME_SLACK, 1)
        frames = frames[factors[frames].max(axis=(1, 2)) >= 2]
        if not len(frames):
            break
    return factors


@jit
def _dip_sums(
    samples: np.ndarray,
    heights: np.ndarray,
    sigma: np.ndarray,
    keys: np.ndarray,
    frames: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Return each cell's clipped squares of dips, and then their counts, in a border of zeros."""
    nx = samples.shape[2]
    cells = np.zeros((2 * len(frames), len(rows) + 1, len(columns) + 1), np.float32)
    squares, counts, limits = np.empty((3, nx), np.float32)
    cell = np.repeat(np.arange(len(columns) - 1), np.diff(columns)).astype(np.uint64)
    zero = np.float32(0)
    for n, t in enumerate(frames):
        for j in range(len(rows) - 1):
            for x in range(nx):
                limits[x] = np.float32(FRAME_CLIP) * factors[t, j, cell[x]]
            squares[:] = 0
            counts[:] = 0
            for y in range(rows[j], rows[j + 1]):
                line = samples[t, y]
                height = heights[t, y]
                spread = sigma[keys[t], y]
                for x in range(nx):
                    z = line[x] / spread[x]
                    is_dip = (z < zero) & (height[x] < spread[x] + spread[x])
                    squares[x] += min(z * z, limits[x]) if is_dip else zero
                    counts[x] += np.float32(1) if is_dip else zero
            for i in range(len(columns) - 1):
                total = count = zero
                for x in range(np.uint64(columns[i]), np.uint64(columns[i + 1])):
                    total += squares[x]
                    count += counts[x]
                cells[n, j + 1, i + 1] = total
                cells[len(frames) + n, j + 1, i + 1] = count
    return cells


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
