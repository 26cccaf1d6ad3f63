"""The light in each aperture, above what the same pixels show before and after."""

import numpy as np

from ..._utils.jit import jit, stoppable_jit, stopped
from ..._utils.simd import WIDTH, if_below, load, multiply_add, splat, store
from ...preparation.cosmic_rays import NEIGHBOURS, thinnest_side
from .._kernels.background import cut_out
from .apertures import END, SPREAD_T, START, VX, VY, XX, XY, YY, T, X, Y

TOTAL, VOXELS, LEVERAGE, BACKGROUND, PEAK, BESIDE_PEAK, NOISE_KEPT, BETWEEN, QUIET, SIDE = range(10)
PRIOR = 0.5  # frames' worth of trust in the scene, for pixels that are never clear
STIFFNESS = 30.0  # holds a background level where there are frames on one side only
SMOOTHING = 0.04
FAINTEST = 0.07  # of the smoothed peak: fainter voxels are far outside the outline


@stoppable_jit
def measure(
    data: np.ndarray,
    origin: np.ndarray,
    first: int,
    stop: int,
    scale: np.ndarray,
    apertures: np.ndarray,
    boxes: np.ndarray,
    contrast: np.ndarray,
    others: tuple[np.ndarray, np.ndarray, np.ndarray],
    own: tuple[np.ndarray, np.ndarray, np.ndarray],
    room: np.ndarray,
    sums: np.ndarray,
    excess: np.ndarray,
    flag: np.ndarray,
) -> None:
    """Fill in each event's `sums`, and the `excess` of its voxels (`where`, from `starts`).

    `data` are departures from the scene. `listed` holds all events' voxels in raster order, with
    their `owner` and `rows`.
    """
    listed, rows, owner = others
    where, light, starts = own
    ny = data.shape[1]
    for e in range(first, stop):
        if stopped(flag):
            return
        box = boxes[e]
        aperture = apertures[e]
        t0 = box[0, 0]
        y0 = box[0, 1]
        x0 = box[0, 2]
        height = box[1, 1] - y0
        width = box[1, 2] - x0
        values = cut_out(data, origin, scale, box, room)
        spare = len(values) - WIDTH
        for t in range(t0, box[1, 0]):  # other events' light is neither source nor background
            corner = ((t - t0) * height - y0) * width
            for k in range(np.uint64(rows[t * ny + y0]), np.uint64(rows[t * ny + y0 + height])):
                x = listed[k, 2] - x0
                other = (np.uint64(x) < np.uint64(width)) & (owner[k] != e) & (owner[k] >= 0)
                values[np.uint64(corner + listed[k, 1] * width + x if other else spare)] = np.nan
        level, slope = _fit_background(values, box, aperture, sums[e])
        sums[e, QUIET] = _quiet_change(values, box, aperture)
        span = slice(starts[e], starts[e + 1])
        _excesses(
            values,
            box,
            aperture,
            level,
            slope,
            where[span],
            light[span],
            contrast[e],
            sums[e],
            excess[span],
        )


@jit
def _quiet_change(values: np.ndarray, box: np.ndarray, aperture: np.ndarray) -> float:
    """Return by how much the box's mean changes from before the aperture to after it, or NaN."""
    size = (box[1, 1] - box[0, 1]) * (box[1, 2] - box[0, 2])
    before = values[: int(aperture[START] - box[0, 0]) * size]
    after = values[int(aperture[END] + 1 - box[0, 0]) * size : len(values) - WIDTH]
    return abs(np.nanmean(before) - np.nanmean(after))


@jit
def _fit_background(
    values: np.ndarray, box: np.ndarray, aperture: np.ndarray, sums: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a line in time to each pixel outside the aperture, and sum what exceeds it inside."""
    height = box[1, 1] - box[0, 1]
    width = box[1, 2] - box[0, 2]
    size = height * width
    stride = size + WIDTH
    work = np.zeros(10 * stride, np.float32)  # rows: y, x; then the eight sums below
    for y in range(height):
        for x in range(width):
            work[y * width + x] = y + box[0, 1] - aperture[Y]
            work[stride + y * width + x] = x + box[0, 2] - aperture[X]
    zero = splat(0)
    one = splat(1)
    infinite = splat(np.inf)
    yy = splat(aperture[YY])
    xy = splat(aperture[XY])
    xx = splat(aperture[XX])
    vy = splat(aperture[VY])
    vx = splat(aperture[VX])
    for i in range(0, size, WIDTH):
        ys = load(work, i)
        xs = load(work, stride + i)
        n = st = stt = sv = stv = m = mt = mv = zero
        for t in range(box[0, 0], box[1, 0]):
            age = splat(t - aperture[T])
            value = load(values, (t - box[0, 0]) * size + i)
            valid = if_below(value * value, infinite, one, zero)
            value = if_below(zero, valid, value, zero)
            dy = ys - vy * age
            dx = xs - vx * age
            rim = one if aperture[START] <= t <= aperture[END] else splat(-1)
            inside = if_below(dy * multiply_add(yy, dy, xy * dx) + xx * dx * dx, rim, valid, zero)
            outside = valid - inside
            timed = outside * age
            n = n + outside
            st = st + timed
            stt = multiply_add(timed, age, stt)
            sv = multiply_add(outside, value, sv)
            stv = multiply_add(timed, value, stv)
            m = m + inside
            mt = multiply_add(inside, age, mt)
            mv = multiply_add(inside, value, mv)
        store(work, 2 * stride + i, n)
        store(work, 3 * stride + i, st)
        store(work, 4 * stride + i, stt)
        store(work, 5 * stride + i, sv)
        store(work, 6 * stride + i, stv)
        store(work, 7 * stride + i, m)
        store(work, 8 * stride + i, mt)
        store(work, 9 * stride + i, mv)
    w = work.reshape(10, stride)
    level = np.empty(size)
    slope = np.empty(size)
    for i in range(size):
        count = w[2, i] + PRIOR
        inner = w[7, i]
        mean_t = w[3, i] / count
        mean = w[5, i] / count
        moment = w[4, i] - w[3, i] * mean_t + STIFFNESS
        slope[i] = (w[6, i] - w[3, i] * mean) / moment
        offset = mean - slope[i] * mean_t
        level[i] = offset
        sums[TOTAL] += w[9, i] - offset * inner - slope[i] * w[8, i]
        sums[VOXELS] += inner
        sums[LEVERAGE] += inner**2 / count + (w[8, i] - inner * mean_t) ** 2 / moment
    return level, slope


@jit
def _excesses(
    values: np.ndarray,
    box: np.ndarray,
    aperture: np.ndarray,
    level: np.ndarray,
    slope: np.ndarray,
    where: np.ndarray,
    light: np.ndarray,
    contrast: float,
    sums: np.ndarray,
    excess: np.ndarray,
) -> None:
    """Write each voxel's excess, mixed with its neighbours' as far as that lowers the error.

    Noise raises the brightest of many voxels and frays an outline; mixing lowers a peak by its
    share over the squared width. So wide, faint events are mixed most, and bright ones hardly.
    """
    nt = box[1, 0] - box[0, 0]
    height = box[1, 1] - box[0, 1]
    width = box[1, 2] - box[0, 2]
    size = height * width
    mix_t = min(SMOOTHING * (aperture[SPREAD_T] - 0.8) / contrast, 1 / 7)
    mix_y = min(SMOOTHING * (aperture[SPREAD_T + 1] - 0.8) / contrast, 1 / 7)
    mix_x = min(SMOOTHING * (aperture[SPREAD_T + 2] - 0.8) / contrast, 1 / 7)
    sums[NOISE_KEPT] = np.sqrt(
        (1 - 2 * (mix_t + mix_y + mix_x)) ** 2 + 2 * (mix_t**2 + mix_y**2 + mix_x**2)
    )
    raw = np.full(len(where), -np.inf)
    top = 0
    drops = np.zeros((3, 2))
    for k in range(len(where)):
        if light[k] < FAINTEST * contrast:
            continue
        t = where[k, 0] - box[0, 0]
        y = where[k, 1] - box[0, 1]
        x = where[k, 2] - box[0, 2]
        if not (0 <= t < nt and 0 <= y < height and 0 <= x < width):
            continue
        i = y * width + x
        age = where[k, 0] - aperture[T]
        here = values[t * size + i] - level[i] - slope[i] * age
        if not np.isfinite(here):
            continue
        mixed = here
        brightest = here >= raw[top]
        for side in (-1, 1):
            u = min(max(t + side, 0), nt - 1)
            j = min(max(y + side, 0), height - 1) * width + x
            m = y * width + min(max(x + side, 0), width - 1)
            dt = values[u * size + i] - level[i] - slope[i] * (age + u - t) - here
            dy = values[t * size + j] - level[j] - slope[j] * age - here
            dx = values[t * size + m] - level[m] - slope[m] * age - here
            mixed += mix_t * dt if np.isfinite(dt) else 0.0
            mixed += mix_y * dy if np.isfinite(dy) else 0.0
            mixed += mix_x * dx if np.isfinite(dx) else 0.0
            if brightest:
                drops[0, (side + 1) // 2] = dt
                drops[1, (side + 1) // 2] = dy
                drops[2, (side + 1) // 2] = dx
        raw[k] = here
        excess[k] = mixed
        if brightest:
            top = k
            sums[BACKGROUND] = level[i] + slope[i] * age
    sums[PEAK] = raw[top]
    t = min(max(where[top, 0] - box[0, 0], 0), nt - 1)
    ring = np.empty(len(NEIGHBOURS))
    for k in range(len(NEIGHBOURS)):
        y = min(max(where[top, 1] - box[0, 1] + NEIGHBOURS[k, 0], 0), height - 1)
        i = y * width + min(max(where[top, 2] - box[0, 2] + NEIGHBOURS[k, 1], 0), width - 1)
        ring[k] = values[t * size + i] - level[i]
    sums[SIDE] = thinnest_side(ring)
    for axis in range(3):  # the true peak lies between the voxels: a parabola says how much higher
        before = drops[axis, 0]
        after = drops[axis, 1]
        if before < 0 and after < 0:
            sums[BETWEEN] -= (before - after) ** 2 / (8 * (before + after))
    for k in range(len(where)):
        if abs(where[k, 0] - where[top, 0]) != 1:
            continue
        if (where[k, 1] - where[top, 1]) ** 2 + (where[k, 2] - where[top, 2]) ** 2 <= 8:
            sums[BESIDE_PEAK] = max(sums[BESIDE_PEAK], raw[k])
