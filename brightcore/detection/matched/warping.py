"""Drawing an image where a flow has carried it.

A flow is a displacement as (y or x, node, node), at nodes STEP pixels apart from the first pixel:
what lies at a place now, lay at the place minus the flow there.
"""

import numpy as np
from scipy import ndimage

from ..._utils.budget import set_aside
from ..._utils.jit import jit

STEP = 4  # px


class Picture:
    """An image that can be read between its pixels. Its gaps take the nearest value."""

    def __init__(self, image: np.ndarray, *, lasting: bool = False) -> None:
        self.missing = np.isnan(image)
        if self.missing.any():
            nearest = ndimage.distance_transform_edt(self.missing, None, False, True)
            image = np.nan_to_num(image[tuple(nearest)])
        self.image = set_aside(image) if lasting else image
        self._spline: np.ndarray | None = None

    def at(self, places: np.ndarray, *, gaps: bool = False) -> np.ndarray:
        """The values at (y or x, row, column). With `gaps`, NaN where nothing was seen."""
        if self._spline is None:
            self._spline = ndimage.spline_filter(np.pad(self.image, 2, "edge"), 3, np.float32)
        values = _interpolate(self._spline, places)
        if gaps:
            _open_gaps(self.missing, places, values)
        return values


def no_flow(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros((2, *(-(-n // STEP) + 1 for n in shape)), np.float32)


@jit
def origins(flow: np.ndarray, top: float, left: float, height: int, width: int) -> np.ndarray:
    """Where each pixel of a window came from, as (y or x, row, column)."""
    rows, columns = flow.shape[1:]
    places, across = (
        np.empty((2, height, width), np.float32),
        np.empty((2, rows, width), np.float32),
    )
    for x in range(width):
        u = min(max((x + left) / STEP, 0.0), columns - 1.001)
        i, share = int(u), np.float32(u - int(u))
        for j in range(rows):
            across[0, j, x] = flow[0, j, i] + share * (flow[0, j, i + 1] - flow[0, j, i])
            across[1, j, x] = flow[1, j, i] + share * (flow[1, j, i + 1] - flow[1, j, i])
    for y in range(height):
        v = min(max((y + top) / STEP, 0.0), rows - 1.001)
        share = np.float32(v - int(v))
        for axis in range(2):
            above, below, line = across[axis, int(v)], across[axis, int(v) + 1], places[axis, y]
            start, step = np.float32(left if axis else y + top), np.float32(axis)
            for x in range(width):
                line[x] = start + step * np.float32(x) - above[x] - share * (below[x] - above[x])
    return places


@jit
def flow_at(flow: np.ndarray, places: np.ndarray) -> np.ndarray:
    rows, columns = flow.shape[1:]
    out, flat, nodes = np.empty_like(places), places.reshape(2, -1), flow.reshape(2, -1)
    values, scale, zero = out.reshape(2, -1), np.float32(1 / STEP), np.float32(0)
    one, stride = np.uint64(1), np.uint64(columns)
    for n in range(flat.shape[1]):
        v = min(max(flat[0, n] * scale, zero), np.float32(rows - 1.001))
        u = min(max(flat[1, n] * scale, zero), np.float32(columns - 1.001))
        j, i = np.int32(v), np.int32(u)
        down, right, k = v - np.float32(j), u - np.float32(i), np.uint64(j * columns + i)
        for axis in range(2):
            a, b = nodes[axis, k], nodes[axis, k + stride]
            a += right * (nodes[axis, k + one] - a)
            b += right * (nodes[axis, k + stride + one] - b)
            values[axis, n] = a + down * (b - a)
    return out


@jit
def _interpolate(spline: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A cubic spline whose coefficients have a margin of two."""
    ny, nx = spline.shape
    height, width = places.shape[1:]
    flat, out = spline.reshape(-1), np.empty((height, width), np.float32)
    weights, at = np.empty((8, width), np.float32), np.zeros(width, np.int32)
    one, sixth, stride = np.float32(1), np.float32(1 / 6), np.uint64(nx)
    for y in range(height):
        at[:] = 0
        for axis in range(2):
            a, b = weights[4 * axis], weights[4 * axis + 1]
            c, d = weights[4 * axis + 2], weights[4 * axis + 3]
            line, last = places[axis, y], np.float32(nx - 4 if axis else ny - 4)
            for x in range(width):
                place = line[x] + one
                place = place if place > one else one
                place = place if place < last else last
                whole = np.int32(place)
                f = place - np.float32(whole)
                g = one - f
                a[x], d[x] = sixth * g * g * g, sixth * f * f * f
                b[x] = np.float32(2 / 3) - f * f * (one - np.float32(0.5) * f)
                c[x] = np.float32(2 / 3) - g * g * (one - np.float32(0.5) * g)
                at[x] = at[x] * nx + whole
        for x in range(width):
            total, i = np.float32(0), np.uint64(at[x])
            for k in range(4):
                part = weights[4, x] * flat[i] + weights[5, x] * flat[i + np.uint64(1)]
                part += weights[6, x] * flat[i + np.uint64(2)]
                total += weights[k, x] * (part + weights[7, x] * flat[i + np.uint64(3)])
                i += stride
            out[y, x] = total
    return out


@jit
def _open_gaps(missing: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    ny, nx = missing.shape
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            j, i = places[0, y, x] + 0.5, places[1, y, x] + 0.5
            if not (0 <= j < ny and 0 <= i < nx) or missing[int(j), int(i)]:
                values[y, x] = np.nan
