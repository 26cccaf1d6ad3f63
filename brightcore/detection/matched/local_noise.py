"""A filter's noise, measured round each place on the filtered data themselves.

So it takes in whatever adds to photon noise there: correlated pixels, waves, seeing, and features
that the scene follows only roughly. What lies further away does not matter.

The variance is a + b * brightness + c * roughness, where a, b and c vary smoothly over the image.
The roughness says how much a small move or blur of the scene would change the value.
"""

import numpy as np

from ..._utils.images import gaussian_blur
from ..._utils.jit import jit
from ..._utils.simd import WIDTH, if_below, load, splat, store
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
    _, ny, nx = squares.shape
    size = ny * nx
    a, b, c = maps[0].ravel(), maps[1].ravel(), maps[2].ravel()
    inverse = np.zeros((len(brightness), size + WIDTH), np.float32)
    for key in range(len(inverse)):
        bright = brightness[key].ravel()
        rough = roughness[key].ravel()
        weight = inverse[key]
        for i in range(size):
            weight[i] = np.float32(1) / (a[i] + b[i] * bright[i] + c[i] * rough[i])
    used = _away_from_events(squares, inverse, keys)
    sums = np.zeros((3, 2, size), np.float32)
    totals = np.empty((2, size + WIDTH), np.float32)
    zero = splat(0)
    limit = splat(CLIP**2)
    infinite = splat(np.inf)
    ends = np.searchsorted(keys, np.arange(len(inverse) + 1))
    for key in range(len(inverse)):
        for i in range(0, size, WIDTH):
            weights = load(inverse[key], i)
            found = count = zero
            for t in range(ends[key], ends[key + 1]):
                value = load(used, t * size + i) * weights
                clipped = if_below(value, limit, value, limit)
                found = found + if_below(value, infinite, clipped, zero)
                count = count + if_below(value, infinite, weights, zero)
            store(totals[0], i, found * weights * splat(1 / CLIPPED_MEAN))
            store(totals[1], i, count)
        for side in range(2):
            total = totals[side]
            plain = sums[0, side]
            for i in range(size):
                plain[i] += total[i]
            for term, images in ((1, brightness), (2, roughness)):
                out = sums[term, side]
                image = images[key].ravel()
                for i in range(size):
                    out[i] += total[i] * image[i]
    return sums.reshape(3, 2, ny, nx)


@jit
def _away_from_events(squares: np.ndarray, inverse: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the squares in a row, with spare values, and NaN within two steps of a strong one."""
    nt, ny, nx = squares.shape
    flat = np.empty(squares.size + WIDTH, np.float32)
    flat[squares.size :] = np.nan
    used = flat[: squares.size].reshape(squares.shape)
    source = squares.ravel()
    for i in range(len(source)):
        flat[i] = source[i]
    limit = np.float32(STRONG**2)
    strong, before = np.zeros((2, ny * nx), np.uint8)
    for t in range(nt):
        strong, before = before, strong
        frame = squares[t].ravel()
        weight = inverse[keys[t]]
        for i in range(len(frame)):
            strong[i] = frame[i] * weight[i] > limit
        for at in np.flatnonzero(strong):
            i = int(at)
            y, x = divmod(i, nx)
            # A strong sample before this one, along any axis, has covered all but the last step.
            for u in range(t + 2 if before[i] else max(t - 2, 0), min(t + 3, nt)):
                for j in range(y + 2 if y and strong[i - nx] else max(y - 2, 0), min(y + 3, ny)):
                    for k in range(x + 2 if x and strong[i - 1] else max(x - 2, 0), min(x + 3, nx)):
                        used[u, j, k] = np.nan
    return flat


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
    _, ny, nx = samples.shape
    cells = np.zeros((2 * len(frames), len(rows) + 1, len(columns) + 1), np.float32)
    squares, counts, limits = np.zeros((3, nx + WIDTH), np.float32)
    # These hold one frame, and spare values for the last vector.
    line, height = np.ones((2, ny * nx + WIDTH), np.float32)
    cell = np.repeat(np.arange(len(columns) - 1), np.diff(columns)).astype(np.uint64)
    zero = splat(0)
    one = splat(1)
    for n, t in enumerate(frames):
        values, lit, sigmas = samples[t].ravel(), heights[t].ravel(), sigma[keys[t]].ravel()
        for i in range(ny * nx):
            line[i] = values[i] / sigmas[i]
            height[i] = lit[i] - sigmas[i] - sigmas[i]
        for j in range(len(rows) - 1):
            for x in range(nx):
                limits[x] = np.float32(FRAME_CLIP) * factors[t, j, cell[x]]
            for x in range(0, nx, WIDTH):
                limit = load(limits, x)
                total = count = zero
                for y in range(rows[j], rows[j + 1]):
                    z = if_below(load(height, y * nx + x), zero, load(line, y * nx + x), zero)
                    total = total + if_below(z, zero, if_below(z * z, limit, z * z, limit), zero)
                    count = count + if_below(z, zero, one, zero)
                store(squares, x, total)
                store(counts, x, count)
            of_squares = cells[n, j + 1, 1:]
            of_counts = cells[len(frames) + n, j + 1, 1:]
            for x in range(nx):
                of_squares[cell[x]] += squares[x]
                of_counts[cell[x]] += counts[x]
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
