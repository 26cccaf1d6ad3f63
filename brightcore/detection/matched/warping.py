"""Drawing an image where a flow has carried it.

A flow is a displacement as (y or x, node, node), at nodes STEP pixels apart from the first pixel:
what lies at a place now, lay at the place minus the flow there.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from ..._utils.images import smoothed
from ..._utils.jit import jit
from ..._utils.simd import WIDTH, inline, load, splat, store

STEP = 4  # px
# These taps turn an image into the coefficients of its cubic B-spline, to a few parts in a million.
PREFILTER = (np.sqrt(3) - 2) ** np.abs(np.arange(-9, 10))


class Picture:
    """An image that can be read between its pixels. Its gaps take the nearest value."""

    def __init__(self, image: np.ndarray) -> None:
        self.missing = np.isnan(image)
        if self.missing.any():
            nearest = ndimage.distance_transform_edt(self.missing, None, False, True)
            image = np.nan_to_num(image[tuple(nearest)])
        self.image = image
        self._spline: np.ndarray | None = None

    def at(self, places: np.ndarray, *, gaps: bool = False) -> np.ndarray:
        """Return the values at (y or x, row, column). With `gaps`, it is NaN where nothing was
        seen.
        """
        if self._spline is None:
            spline = smoothed(np.pad(self.image, 2, "edge"), PREFILTER)
            self._spline = np.append(spline, np.zeros(WIDTH, np.float32))
        values = _interpolate(self._spline, *self.image.shape, places)
        if gaps:
            _open_gaps(self.missing, places, values)
        return values


def no_flow(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros((2, *(-(-n // STEP) + 1 for n in shape)), np.float32)


@jit
def origins(flow: np.ndarray, top: float, left: float, height: int, width: int) -> np.ndarray:
    """Return where each pixel of a window came from, as (y or x, row, column)."""
    rows, columns = flow.shape[1:]
    places = np.empty((2, height, width), np.float32)
    across = np.empty((2, rows, width), np.float32)
    for x in range(width):
        u = min(max((x + left) / STEP, 0.0), columns - 1.001)
        i = int(u)
        share = np.float32(u - int(u))
        for j in range(rows):
            across[0, j, x] = flow[0, j, i] + share * (flow[0, j, i + 1] - flow[0, j, i])
            across[1, j, x] = flow[1, j, i] + share * (flow[1, j, i + 1] - flow[1, j, i])
    for y in range(height):
        v = min(max((y + top) / STEP, 0.0), rows - 1.001)
        share = np.float32(v - int(v))
        for axis in range(2):
            above = across[axis, int(v)]
            below = across[axis, int(v) + 1]
            line = places[axis, y]
            start = np.float32(left if axis else y + top)
            step = np.float32(axis)
            for x in range(width):
                line[x] = start + step * np.float32(x) - above[x] - share * (below[x] - above[x])
    return places


@jit
def flow_at(flow: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate a flow linearly between its nodes."""
    rows, columns = flow.shape[1:]
    out = np.empty_like(places)
    flat = places.reshape(2, -1)
    nodes = flow.reshape(2, -1)
    values = out.reshape(2, -1)
    scale = np.float32(1 / STEP)
    zero = np.float32(0)
    one = np.uint64(1)
    stride = np.uint64(columns)
    for n in range(flat.shape[1]):
        v = min(max(flat[0, n] * scale, zero), np.float32(rows - 1.001))
        u = min(max(flat[1, n] * scale, zero), np.float32(columns - 1.001))
        j = np.int32(v)
        i = np.int32(u)
        down = v - np.float32(j)
        right = u - np.float32(i)
        k = np.uint64(j * columns + i)
        for axis in range(2):
            a = nodes[axis, k]
            b = nodes[axis, k + stride]
            a += right * (nodes[axis, k + one] - a)
            b += right * (nodes[axis, k + stride + one] - b)
            values[axis, n] = a + down * (b - a)
    return out


@jit
def _interpolate(spline: np.ndarray, ny: int, nx: int, places: np.ndarray) -> np.ndarray:
    """Evaluate a cubic spline whose coefficients have a margin of two, and WIDTH spare values.

    A flow is smooth, so long runs of pixels read neighbouring coefficients, and are made at once.
    """
    height, width = places.shape[1:]
    out = np.empty(height * width + WIDTH, np.float32)
    stride = nx + 4
    down = np.zeros(width + WIDTH, np.float32)
    right = np.zeros(width + WIDTH, np.float32)
    at = np.full(width + 1, -1, np.int32)
    one = np.float32(1)
    for y in range(height):
        rows = places[0, y]
        columns = places[1, y]
        for x in range(width):
            v = rows[x] + one
            u = columns[x] + one
            v = v if v > one else one
            u = u if u > one else one
            v = min(v, np.float32(ny))
            u = min(u, np.float32(nx))
            down[x] = v - np.floor(v)
            right[x] = u - np.floor(u)
            at[x] = np.int32(v) * np.int32(stride) + np.int32(u)
        x = 0
        while x < width:
            i = np.int64(at[np.uint64(x)])
            total = splat(0)
            a, b, c, d = _spline_weights(load(right, x))
            for weight in _spline_weights(load(down, x)):
                part = a * load(spline, i) + b * load(spline, i + 1) + c * load(spline, i + 2)
                total = total + weight * (part + d * load(spline, i + 3))
                i = i + stride
            store(out, y * width + x, total)  # the next run overwrites what runs over
            end = x + WIDTH
            x = x + 1
            while x < end and at[np.uint64(x)] == at[np.uint64(x - 1)] + 1:
                x += 1
    return out[: height * width].reshape(height, width)


@inline
def _spline_weights(f: Any) -> tuple[Any, Any, Any, Any]:
    one = splat(1)
    half = splat(0.5)
    sixth = splat(1 / 6)
    top = splat(2 / 3)
    g = one - f
    near = top - f * f * (one - half * f)
    far = top - g * g * (one - half * g)
    return sixth * g * g * g, near, far, sixth * f * f * f


@jit
def _open_gaps(missing: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    ny, nx = missing.shape
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            j = places[0, y, x] + 0.5
            i = places[1, y, x] + 0.5
            if not (0 <= j < ny and 0 <= i < nx) or missing[int(j), int(i)]:
                values[y, x] = np.nan
