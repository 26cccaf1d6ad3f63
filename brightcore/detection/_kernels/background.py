"""Measuring an event's background and excess in the unfiltered data round it."""

import numpy as np

from ..._utils.jit import jit, stoppable_jit, stopped
from ..._utils.medians import median_of_finite
from ..._utils.simd import WIDTH, load, prefetch, splat, store


@stoppable_jit
def backgrounds(
    data: np.ndarray,
    origin: np.ndarray,
    first: int,
    stop: int,
    scale: np.ndarray,
    boxes: np.ndarray,
    bright: np.ndarray,
    bright_rows: np.ndarray,
    ny: int,
    room: np.ndarray,
    out: np.ndarray,
    flag: np.ndarray,
) -> None:
    """Write the median of each box's valid voxels to `out`, leaving out the `bright` ones.

    `bright` holds (t, y, x) in raster order; those of row (t, y) start at bright_rows[t * ny + y].
    """
    for e in range(first, stop):
        if stopped(flag):
            return
        values = cut_out(data, origin, scale, boxes[e], room)
        size = len(values) - WIDTH
        x0 = boxes[e, 0, 2]
        width = boxes[e, 1, 2] - boxes[e, 0, 2]
        y0 = boxes[e, 0, 1]
        y1 = boxes[e, 1, 1]
        for t in range(boxes[e, 0, 0], boxes[e, 1, 0]):
            corner = ((t - boxes[e, 0, 0]) * (y1 - y0) - y0) * width
            for k in range(
                np.uint64(bright_rows[t * ny + y0]), np.uint64(bright_rows[t * ny + y1])
            ):
                x = bright[k, 2] - x0
                inside = np.uint64(x) < np.uint64(width)
                values[np.uint64(corner + bright[k, 1] * width + x if inside else size)] = np.nan
        out[e] = median_of_finite(values[:size], flag)


def room_for(boxes: np.ndarray) -> np.ndarray:
    """Return a buffer into which any of these boxes can be cut out."""
    return np.empty((boxes[:, 1] - boxes[:, 0]).prod(axis=1).max(initial=0) + WIDTH, np.float32)


@jit
def cut_out(
    data: np.ndarray, origin: np.ndarray, scale: np.ndarray, box: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """Copy a box into a flat buffer at the median exposure, with WIDTH spare values after it."""
    width = box[1, 2] - box[0, 2]
    n = 0
    size = (box[1, 0] - box[0, 0]) * (box[1, 1] - box[0, 1]) * width
    values = room[: size + WIDTH]
    flat = data.reshape(-1)
    for t in range(box[0, 0], box[1, 0]):
        factor = splat(scale[t])
        for y in range(box[0, 1], box[1, 1]):
            row = (t - origin[0]) * data.shape[1] + y - origin[1]
            source = row * data.shape[2] + box[0, 2] - origin[2]
            for x in range(0, width + WIDTH, WIDTH):
                prefetch(flat, source + x + 2 * data.shape[1] * data.shape[2])
            if source + width + WIDTH <= len(flat):
                for x in range(0, width, WIDTH):  # the next row overwrites what runs over
                    store(values, n + x, load(flat, source + x) * factor)
            else:
                for x in range(width):
                    values[n + x] = flat[source + x] * scale[t]
            n += width
    return values


@stoppable_jit
def excesses(
    data: np.ndarray,
    origin: np.ndarray,
    first: int,
    stop: int,
    scale: np.ndarray,
    boxes: np.ndarray,
    where: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    filtered: np.ndarray,
    significance: np.ndarray,
    out: np.ndarray,
    flag: np.ndarray,
) -> None:
    """Compare each event's three strongest frames with the same pixels at other times.

    The other times are the box's frames before the event or those after it, whichever are
    darker, since a real event may leave a glow. Without either, they are all its frames.
    Writes the sums of the unfiltered excess, the filtered signal and the filtered variance,
    and the event's greatest significance.
    """
    series = np.empty(len(data), np.float32)
    for e in range(first, stop):
        own = members[starts[e] : starts[e + 1]]
        peak = where[own[0], 0]
        best = -np.inf
        running = 0.0
        for k in range(len(own)):
            running += filtered[own[k]]
            out[e, 3] = max(out[e, 3], significance[own[k]])
            if k + 1 == len(own) or where[own[k + 1], 0] != where[own[k], 0]:
                if running > best:
                    peak = where[own[k], 0]
                    best = running
                running = 0.0
        edges = (boxes[e, 0, 0], np.int64(where[own[0], 0]), where[own[-1], 0] + 1, boxes[e, 1, 0])
        out[e, 0] = -np.inf
        for side in range(3):
            t0, t1 = (edges[0], edges[3]) if side == 2 else (edges[2 * side], edges[2 * side + 1])
            if side == 2 and out[e, 0] > -np.inf:
                break
            excess = 0.0
            signal = 0.0
            variance = 0.0
            for k in own:
                t = where[k, 0]
                y = where[k, 1] - origin[1]
                x = where[k, 2] - origin[2]
                if abs(t - peak) > 1:
                    continue
                if stopped(flag):
                    return
                n = 0
                for u in range(t0, t1):
                    series[n] = data[u - origin[0], y, x] * scale[u]
                    n += np.isfinite(series[n])
                if n >= (1 if side == 2 else 3):
                    excess += data[t - origin[0], y, x] * scale[t] - _small_median(series, n, flag)
                    signal += filtered[k]
                    variance += (filtered[k] / significance[k]) ** 2
            if signal > 0 and (out[e, 0] == -np.inf or excess / signal > out[e, 0] / out[e, 1]):
                out[e, 0] = excess
                out[e, 1] = signal
                out[e, 2] = variance


@jit
def _small_median(values: np.ndarray, n: int, flag: np.ndarray) -> float:
    """Return the median of the first n values, which are reordered or overwritten."""
    if n > 40:
        return median_of_finite(values[:n], flag)
    for i in range(1, n):
        value = values[i]
        for j in range(i):  # an insertion without branches, which noise would mispredict
            values[j], value = min(values[j], value), max(values[j], value)
        values[i] = value
    return (np.float64(values[n // 2]) + values[(n - 1) // 2]) / 2


@jit
def beside_gaps(
    data: np.ndarray,
    origin: np.ndarray,
    first: int,
    stop: int,
    scale: np.ndarray,
    where: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Mark each of the events' voxels that shares a face with a missing one.

    If `values` are given, voxels without one are passed over: they may lie outside the data.
    """
    nt, ny, nx = data.shape
    for k in range(starts[first], starts[stop]):
        if len(values) and np.isnan(values[k]):
            continue
        i = members[k]
        t = where[i, 0] - origin[0]
        y = where[i, 1] - origin[1]
        x = where[i, 2] - origin[2]
        before = max(t - 1, 0)
        after = min(t + 1, nt - 1)
        out[k] = not np.isfinite(
            data[before, y, x] * scale[before + origin[0]]
            + data[after, y, x] * scale[after + origin[0]]
            + data[t, max(y - 1, 0), x]
            + data[t, min(y + 1, ny - 1), x]
            + data[t, y, max(x - 1, 0)]
            + data[t, y, min(x + 1, nx - 1)]
        )
