"""Blurring, moving and combining single images. NaN is missing."""

from functools import lru_cache

import numpy as np

from .jit import jit
from .medians import median
from .simd import WIDTH, inline, load, splat, store_four

_NODES = np.arange(-3, 5)  # of the interpolation, about the pixel before the place wanted


def gaussian_blur(image: np.ndarray, width: float) -> np.ndarray:
    """Smooth an image with a Gaussian, ignoring NaN. A missing pixel gets its neighbours' mean."""
    return smoothed(image, _gaussian(width))


@lru_cache(64)
def _gaussian(width: float) -> np.ndarray:
    reach = max(round(2.7 * width), 1)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)


def smoothed(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Convolve an image with the same taps along both axes, scaled to a sum of 1, ignoring NaN."""
    reach = len(taps) // 2
    taps = (taps / taps.sum()).astype(np.float32)
    image = np.ascontiguousarray(image, np.float32)
    if (valid := np.isfinite(image)).all():
        return _filtered(image, taps, taps, -reach, -reach)
    parts = np.where(valid, image, np.float32(0)), valid.astype(np.float32)
    total, share = (_filtered(part, taps, taps, -reach, -reach) for part in parts)
    return total / np.maximum(share, np.float32(1e-6))


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Shift an image, so that what lay at position + shift lies at position. NaN comes in.

    A polynomial through eight pixels keeps a point's height to a few parts in a thousand, and its
    place exactly. It smooths the noise, so it is for models of the scene and not for data.
    """
    whole = np.floor(shift).astype(int)
    along_y, along_x = (_lagrange(fraction) for fraction in shift - whole)
    first = whole + _NODES[0]
    moved = _filtered(np.ascontiguousarray(image, np.float32), along_y, along_x, *first)
    for side, by in zip((moved, moved.T), np.rint(shift).astype(int), strict=True):
        side[: max(-by, 0)] = side[max(len(side) - by, 0) :] = np.nan
    return moved


@jit
def _lagrange(fraction: float) -> np.ndarray:
    """Return the weights of Lagrange interpolation through the eight `_NODES`."""
    weights = np.ones(len(_NODES))
    for i, node in enumerate(_NODES):
        for other in _NODES[node != _NODES]:
            weights[i] *= (fraction - other) / (node - other)
    return weights.astype(np.float32)


@jit
def _filtered(
    image: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, top: int, left: int
) -> np.ndarray:
    """Correlate an image with a separable kernel, repeating the edge values.

    The first taps weigh the pixel that is `top` and `left` from each.
    """
    ny, nx = image.shape
    left = min(max(left, -nx - len(along_x)), nx)
    before = max(-left, 0)
    after = max(left + len(along_x), 0)
    out = np.empty(ny * nx, np.float32)
    line = np.empty(before + nx + after, np.float32)
    rows = np.empty(len(along_y), np.int64)
    columns = np.arange(len(along_x)) + before + left
    for y in range(ny):
        for k in range(len(rows)):
            rows[k] = nx * min(max(y + top + k, 0), ny - 1)
        _weighted_sum(image.reshape(-1), rows, along_y, line, before, nx)
        for x in range(before):
            line[x] = line[before]
        for x in range(before + nx, len(line)):
            line[x] = line[before + nx - 1]
        _weighted_sum(line, columns, along_x, out, y * nx, nx)
    return out.reshape(ny, nx)


@inline
def _weighted_sum(
    source: np.ndarray, starts: np.ndarray, weights: np.ndarray, out: np.ndarray, at: int, n: int
) -> None:
    """Add up the n values from each start, weighted. A weight of zero passes on no NaN."""
    if n < 4 * WIDTH:
        out[at : at + n] = 0
        for k in range(len(weights)):
            for x in range(n if weights[k] != 0 else 0):
                out[at + x] += weights[k] * source[starts[k] + x]
        return
    for piece in range(0, n, 4 * WIDTH):
        x = min(piece, n - 4 * WIDTH)  # the last piece overlaps the one before
        a = b = c = d = splat(0)
        for k in range(np.uint64(len(weights))):
            if weights[k] != 0:
                weight = splat(weights[k])
                i = starts[k] + x
                a = a + weight * load(source, i)
                b = b + weight * load(source, i + WIDTH)
                c = c + weight * load(source, i + 2 * WIDTH)
                d = d + weight * load(source, i + 3 * WIDTH)
        store_four(out, at + x, a, b, c, d)


@jit
def median_image(images: np.ndarray) -> np.ndarray:
    """Return each pixel's median over a few images, ignoring NaN.

    An insertion sort that swaps whole rows is quicker than sorting each pixel.
    """
    n, ny, nx = images.shape
    out = np.empty((ny, nx), np.float32)
    rows = np.empty((n, nx), np.float32)
    count = np.empty(nx, np.int32)
    for y in range(ny):
        count[:] = 0
        for k in range(n):
            source = images[k, y]
            row = rows[k]
            for x in range(nx):
                count[x] += source[x] == source[x]
                row[x] = source[x] if source[x] == source[x] else np.float32(np.inf)
            for j in range(k, 0, -1):
                low = rows[j - 1]
                high = rows[j]
                for x in range(nx):
                    a = low[x]
                    b = high[x]
                    low[x] = a if a < b else b
                    high[x] = b if a < b else a
        for x in range(nx):
            middle = rows[max(count[x] - 1, 0) // 2, x] / 2 + rows[count[x] // 2, x] / 2
            out[y, x] = middle if count[x] else np.nan
    return out


def mad_std(values: np.ndarray, most: int = 4000) -> float:
    """Estimate sigma about zero, as 1.4826 times the median absolute value of a sample."""
    flat = values.reshape(-1)
    middle = median(np.abs(flat[:: len(flat) // most | 1]))
    return 1.4826 * middle if middle == middle else 0.0
