"""Separable convolution with symmetric kernels, repeating the edge values."""

import numpy as np

from ..runtime import kernel

PAIRS = 5  # pairs of taps applied in one sweep over a row
SPAN = 512  # voxels filtered in time at once, so that their neighbours stay in the cache

Taps = tuple[np.ndarray, np.ndarray, np.ndarray]


def half(taps: np.ndarray) -> np.ndarray:
    """The centre tap and those to its right, which is how kernels are passed below."""
    return np.array(taps[len(taps) // 2 :], np.float32)


def gaussian(sigma: float, radius: int) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


def convolve(data: np.ndarray, start: int, stop: int, taps: Taps) -> np.ndarray:
    """Frames `start` to `stop` of the cube convolved along t, y and x with `half` kernels."""
    out = np.empty((stop - start, *data.shape[1:]), np.float32)
    along_time(data, start, taps[0], out)
    within_frames(out, taps[1], taps[2])
    return out


@kernel
def _sweep(
    source: np.ndarray,
    base: int,
    stride: int,
    centre: int,
    last: int,
    taps: np.ndarray,
    out: np.ndarray,
    at: int,
    n: int,
) -> None:
    """Write n values: the taps applied to the rows at base + stride * (0 to last), at `centre`.

    Offsets into flat arrays, all unsigned, are what lets the compiler vectorise these loops.
    """
    o, c, radius = np.uint64(at), np.uint64(base + stride * centre), len(taps) - 1
    zero = np.float32(0)
    for k in range(1, max(radius, 1) + 1, PAIRS):
        k0, k1, k2 = min(k, radius), min(k + 1, radius), min(k + 2, radius)
        k3, k4 = min(k + 3, radius), min(k + 4, radius)
        h0, h1 = taps[k0] if k <= radius else zero, taps[k1] if k + 1 <= radius else zero
        h2, h3 = taps[k2] if k + 2 <= radius else zero, taps[k3] if k + 3 <= radius else zero
        h4 = taps[k4] if k + 4 <= radius else zero
        a0, b0 = _rows(base, stride, centre, last, k0)
        a1, b1 = _rows(base, stride, centre, last, k1)
        a2, b2 = _rows(base, stride, centre, last, k2)
        a3, b3 = _rows(base, stride, centre, last, k3)
        a4, b4 = _rows(base, stride, centre, last, k4)
        if k == 1:
            h = taps[0]
            for i in range(np.uint64(n)):
                out[o + i] = h * source[c + i]
        for i in range(np.uint64(n)):
            out[o + i] += (
                h0 * (source[a0 + i] + source[b0 + i])
                + h1 * (source[a1 + i] + source[b1 + i])
                + h2 * (source[a2 + i] + source[b2 + i])
                + h3 * (source[a3 + i] + source[b3 + i])
                + h4 * (source[a4 + i] + source[b4 + i])
            )


@kernel
def _rows(base: int, stride: int, centre: int, last: int, k: int) -> tuple[np.uint64, np.uint64]:
    before, after = max(centre - k, 0), min(centre + k, last)
    return np.uint64(base + stride * before), np.uint64(base + stride * after)


@kernel
def along_time(data: np.ndarray, start: int, taps: np.ndarray, out: np.ndarray) -> None:
    size = data.shape[1] * data.shape[2]
    source, target = data.reshape(-1), out.reshape(-1)
    for at in range(0, size, SPAN):
        n = min(SPAN, size - at)
        for t in range(len(out)):
            _sweep(source, at, size, start + t, len(data) - 1, taps, target, t * size + at, n)


@kernel
def within_frames(frames: np.ndarray, taps_y: np.ndarray, taps_x: np.ndarray) -> None:
    """Convolve each frame in place."""
    nt, ny, nx = frames.shape
    pad = len(taps_x) - 1
    width = nx + 2 * pad
    flat, padded = frames.reshape(-1), np.empty(ny * width, np.float32)
    for t in range(nt):
        for y in range(ny):
            row = y * width
            _sweep(flat, t * ny * nx, nx, y, ny - 1, taps_y, padded, row + pad, nx)
        for y in range(ny):
            row = y * width
            for k in range(pad):
                padded[row + k] = padded[row + pad]
                padded[row + pad + nx + k] = padded[row + pad + nx - 1]
        for y in range(ny):
            _sweep(padded, y * width, 1, pad, 2 * pad, taps_x, flat, (t * ny + y) * nx, nx)
