"""Separable convolution with symmetric kernels, repeating the edge values."""

from typing import Any

import numpy as np

from ..._utils.jit import jit
from ..._utils.progress import checkpoint
from ..._utils.simd import WIDTH, inline, load, multiply_add, prefetch, splat, store, store_four

SPAN = 512  # columns filtered at once, so that the rows round them stay in the cache
PIECE_VOXELS = 4_000_000  # between two chances to stop

Taps = tuple[np.ndarray, np.ndarray, np.ndarray]


def half(taps: np.ndarray) -> np.ndarray:
    """Return the centre tap and those to its right, which is how a symmetric kernel is passed."""
    return np.array(taps[len(taps) // 2 :], np.float32)


def gaussian(sigma: float, radius: int) -> np.ndarray:
    """Return the taps of a Gaussian, normalised to a sum of 1."""
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def convolve(data: np.ndarray, start: int, stop: int, taps: Taps) -> np.ndarray:
    """Convolve frames `start` to `stop` along t, y and x with `half` kernels."""
    out = np.empty((stop - start, *data.shape[1:]), np.float32)
    step = max(PIECE_VOXELS // data[0].size, 4)
    for first in range(0, len(out), step):
        piece = out[first : first + step]
        checkpoint()
        if len(taps[0]) == 1:
            np.multiply(data[start + first :][: len(piece)], taps[0][0], out=piece)
        else:
            along_time(data, start + first, taps[0], piece)
        checkpoint()
        _within_frames(piece, taps[1], taps[2])
    return out


@jit
def _across_rows(
    source: np.ndarray,
    base: int,
    stride: int,
    rows: int,
    first: int,
    count: int,
    taps: np.ndarray,
    out: np.ndarray,
    at: int,
    out_stride: int,
    n: int,
) -> None:
    """Convolve `count` rows of n values, from row `first` of the `rows` at base + stride * i.

    Four rows are made at once, so that each value that is loaded serves four times.
    """
    radius = len(taps) - 1
    weights = np.zeros(2 * radius + 7, np.float32)  # the whole kernel, between three zeros
    for k in range(-radius, radius + 1):
        weights[k + radius + 3] = taps[abs(k)]
    offsets = np.empty(count + 2 * radius + 3, np.int64)
    for k in range(len(offsets)):
        offsets[k] = base + stride * min(max(first - radius + k, 0), rows - 1)
    if n < WIDTH:
        for row in range(count):
            for i in range(n):
                total = np.float32(0)
                for k in range(2 * radius + 1):
                    total += weights[k + 3] * source[offsets[row + k] + i]
                out[at + row * out_stride + i] = total
        return
    for left in range(0, n, SPAN):
        for row in range(0, count, 4):
            for column in range(left, min(left + SPAN, n), WIDTH):
                i = min(column, n - WIDTH)  # the last piece overlaps the one before
                if stride > SPAN:  # more streams than the processor follows by itself
                    for k in range(
                        row + 2 * radius if row else 0, min(row + 2 * radius + 4, len(offsets))
                    ):
                        prefetch(source, offsets[k] + i + SPAN)
                a = b = c = d = wa = wb = wc = splat(0)
                for k in range(np.uint64(2 * radius + 4)):
                    vector = load(source, offsets[np.uint64(row) + k] + i)
                    wa, wb, wc, wd = splat(weights[k + np.uint64(3)]), wa, wb, wc
                    a = multiply_add(wa, vector, a)
                    b = multiply_add(wb, vector, b)
                    c = multiply_add(wc, vector, c)
                    d = multiply_add(wd, vector, d)
                to = at + row * out_stride + i
                store(out, to, a)
                if row + 1 < count:
                    store(out, to + out_stride, b)
                if row + 2 < count:
                    store(out, to + 2 * out_stride, c)
                if row + 3 < count:
                    store(out, to + 3 * out_stride, d)


@jit
def along_time(data: np.ndarray, start: int, taps: np.ndarray, out: np.ndarray) -> None:
    """Convolve along time, and write the frames from `start` on to `out`."""
    size = data.shape[1] * data.shape[2]
    source = data.reshape(-1)
    target = out.reshape(-1)
    _across_rows(source, 0, size, len(data), start, len(out), taps, target, 0, size, size)


@jit
def _within_frames(frames: np.ndarray, taps_y: np.ndarray, taps_x: np.ndarray) -> None:
    """Convolve each frame in place."""
    nt, ny, nx = frames.shape
    pad = len(taps_x) - 1
    step = 4 * WIDTH
    width = nx + 2 * pad
    flat = frames.reshape(-1)
    padded = np.zeros(ny * width + step, np.float32)
    spare = np.empty(step, np.float32)
    for t in range(nt):
        _across_rows(flat, t * ny * nx, nx, ny, 0, ny, taps_y, padded, pad, width, nx)
        for row in range(0, ny * width, width):
            for k in range(pad):
                padded[row + k] = padded[row + pad]
                padded[row + pad + nx + k] = padded[row + pad + nx - 1]
        for y in range(ny):
            for x in range(0, nx, step):
                i = y * width + pad + x
                to = (t * ny + y) * nx + x
                weight = splat(taps_x[0])
                a = weight * load(padded, i)
                b = weight * load(padded, i + WIDTH)
                c = weight * load(padded, i + 2 * WIDTH)
                d = weight * load(padded, i + 3 * WIDTH)
                for k in range(1, pad + 1):
                    weight = splat(taps_x[np.uint64(k)])
                    a = multiply_add(weight, _pair(padded, i, k), a)
                    b = multiply_add(weight, _pair(padded, i + WIDTH, k), b)
                    c = multiply_add(weight, _pair(padded, i + 2 * WIDTH, k), c)
                    d = multiply_add(weight, _pair(padded, i + 3 * WIDTH, k), d)
                if to + step <= (t + 1) * ny * nx:  # the next row overwrites what runs over
                    store_four(flat, to, a, b, c, d)
                else:
                    store_four(spare, 0, a, b, c, d)
                    for k in range(min(step, nx - x)):
                        flat[to + k] = spare[k]


@inline
def _pair(source: np.ndarray, at: int, k: int) -> Any:
    return load(source, at - k) + load(source, at + k)
