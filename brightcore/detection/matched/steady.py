"""Telling light that rose or fell from a steady feature that came by.

The scene cannot hold a feature that enters the field, or that goes its own way. So a slow peak is
followed in the data themselves, back and forth in time, to see whether it ever fades. Among waves
it may fade too far: a crest lies between troughs.
"""

import numpy as np

from ..._utils.jit import jit, stoppable_jit, stopped
from ..._utils.progress import Progress
from .._kernels.background import cut_out, room_for
from .bank import FilterBank
from .basins import Basins
from .filters import SCALES

QUICK = 4  # frames. A peak that comes or goes within so few has been seen to do so
SHOULDER = 0.6  # of a peak's height: if it ends this high, it goes on as another
FOLLOWED = np.array([60, 20, 20])  # frames and pixels on each side
SMOOTHING = 3  # frames
MIN_FADING = 0.4  # of the peak's light
RING = 5  # px: where the feature's surroundings are read
TROUGHS = np.array([16, 1, 1])  # frames and pixels on each side
MAX_FADING = 1.35


def steady_features(bank: FilterBank, basins: Basins, progress: Progress) -> np.ndarray:
    """Which of the peaks neither rose nor fell."""
    frames, starts = bank.frames, basins.starts[:-1]
    first, last = basins.extents[:, :, 0]
    t, high = basins.where[:, 0], basins.light > SHOULDER * basins.light[basins.tops][basins.whose]
    seen = np.zeros(len(starts), bool)
    for end, rim in ((first, starts), (last, basins.starts[1:] - 1)):
        shoulder = np.logical_or.reduceat(high & (t == t[rim][basins.whose]), starts)
        inside = (end > bank.time_mean.span[0]) & (end < bank.time_mean.span[-1])
        seen |= (np.abs(end - t[basins.tops]) <= QUICK) & inside & ~shoulder
    suspects = np.flatnonzero(~seen & (last - first >= QUICK))
    tops = basins.where[basins.tops[suspects]].astype(np.int64)
    boxes = np.stack(
        [np.maximum(tops - FOLLOWED, 0), np.minimum(tops + FOLLOWED + 1, frames.shape)], 1
    )
    moves = np.rint(bank.quiet.scene.shifts).astype(np.int64)
    fading = np.zeros(len(suspects))
    frames.visit(
        boxes,
        lambda *part: _fading(
            *part, frames.scale, moves, boxes, tops, room_for(boxes[part[2] : part[3]]), fading
        ),
        "Following slow peaks",
        progress,
    )
    steady = np.zeros(len(starts), bool)
    steady[suspects] = fading < MIN_FADING * _light_of(bank, basins, suspects)
    return steady


def crests(bank: FilterBank, basins: Basins, threshold: float, progress: Progress) -> np.ndarray:
    """Which of the peaks rose no faster than a wave, and lie between troughs."""
    found, frames = np.zeros(len(basins.significance), bool), bank.frames
    if bank.waves is None:
        return found
    sudden = np.maximum.reduceat(
        basins.peaks.significance[basins.members, SCALES], basins.starts[:-1]
    )
    suspects = np.flatnonzero(sudden < threshold)
    tops = basins.where[basins.tops[suspects]].astype(np.int64)
    boxes = np.stack(
        [np.maximum(tops - TROUGHS, 0), np.minimum(tops + TROUGHS + 1, frames.shape)], 1
    )
    fading = np.zeros(len(suspects))

    def measure(data: np.ndarray, origin: np.ndarray, first: int, stop: int) -> None:
        for e in range(first, stop):
            low, high = boxes[e]
            curve = data[tuple(map(slice, low - origin, high - origin))].mean(axis=(1, 2))
            curve, t = curve * frames.scale[low[0] : high[0]], tops[e, 0] - low[0]
            sides = [
                side for side in (curve[:t], curve[t + 1 :]) if np.isfinite(side).sum() > QUICK
            ]
            fading[e] = curve[t] - np.mean([np.nanmin(side) for side in sides] or np.nan)

    frames.visit(boxes, measure, "Following slow peaks", progress)
    found[suspects] = fading > MAX_FADING * _light_of(bank, basins, suspects)
    return found


def _light_of(bank: FilterBank, basins: Basins, some: np.ndarray) -> np.ndarray:
    tops = basins.tops[some]
    return basins.light[tops] * bank.quiet.noise(basins.peaks.quiet[basins.members[tops]])


@stoppable_jit
def _fading(
    data: np.ndarray,
    origin: np.ndarray,
    first: int,
    stop: int,
    scale: np.ndarray,
    moves: np.ndarray,
    boxes: np.ndarray,
    tops: np.ndarray,
    room: np.ndarray,
    out: np.ndarray,
    flag: np.ndarray,
) -> None:
    """The most by which each feature's light is lower, before or after, than at its peak."""
    for e in range(first, stop):
        if stopped(flag):
            return
        nt, ny, nx = boxes[e, 1] - boxes[e, 0]
        cube = cut_out(data, origin, scale, boxes[e], room)[: nt * ny * nx].reshape(nt, ny, nx)
        t0, y0, x0 = tops[e] - boxes[e, 0]
        for side in (-1, 1):
            y, x, peak, recent = y0, x0, -np.inf, np.full(SMOOTHING, np.nan)
            for step in range(nt - t0 if side > 0 else t0 + 1):
                t = t0 + side * step
                if step:
                    move = moves[boxes[e, 0, 0] + t] - moves[boxes[e, 0, 0] + t - side]
                    y, x = y + move[0], x + move[1]
                y, x, light = _climb(cube[t], y, x, 1 - step % 2)
                if step and not (0 < y < ny - 1 and 0 < x < nx - 1):
                    break  # it may have left the view
                if np.isfinite(light):
                    recent[step % SMOOTHING] = light
                    peak = light if step == 0 or peak == -np.inf else peak
                    out[e] = max(out[e], peak - np.nanmean(recent))


@jit
def _climb(image: np.ndarray, y: int, x: int, reach: int) -> tuple[int, int, float]:
    """The brightest place within reach, and the light there."""
    best = y, x, np.nan
    for j in range(y - reach, y + reach + 1):
        for i in range(x - reach, x + reach + 1):
            if 0 <= j < image.shape[0] and 0 <= i < image.shape[1]:
                light = _light(image, j, i)
                if light == light and not light <= best[2]:
                    best = j, i, light
    return best


@jit
def _light(image: np.ndarray, y: int, x: int) -> float:
    """Lightly smoothed, as the finest filter is, and above its surroundings."""
    total = around = count = 0.0
    for j in range(-1, 2):
        for i in range(-1, 2):
            total += _pixel(image, y + j, x + i) * (2 - abs(j)) * (2 - abs(i))
            value = _pixel(image, y + RING * j, x + RING * i)
            if (i or j) and np.isfinite(value):
                around, count = around + value, count + 1
    return total / 16 - around / count


@jit
def _pixel(image: np.ndarray, y: int, x: int) -> float:
    return image[min(max(y, 0), image.shape[0] - 1), min(max(x, 0), image.shape[1] - 1)]
