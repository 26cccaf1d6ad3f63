"""Telling light that rose or fell from a steady feature that came by.

The scene cannot hold a feature that enters the field, or that goes its own way. So a slow peak is
followed in the data themselves, back and forth in time, to see whether it ever fades.
"""

import numpy as np

from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from .basins import Basins
from .residual import Residual

QUICK_FRAMES = 4  # A peak that comes or goes within so few has been seen to do so ...
SHOULDER = 0.6  # ... unless it ends at this share of its height, and so goes on as another.
FOLLOWED_FRAMES = 60  # on each side
FOLLOWED_PX = 20
SMOOTHING_FRAMES = 3
MIN_FADING = 0.4  # of the peak's light
RING_PX = 5  # The feature's surroundings are read at this distance.


def steady_features(residual: Residual, basins: Basins) -> np.ndarray:
    """Flag the peaks that neither rose nor fell."""
    starts = basins.starts[:-1]
    first, last = basins.extents[:, :, 0]
    t = basins.where[:, 0]
    high = basins.light > SHOULDER * basins.light[basins.tops][basins.whose]
    seen = np.zeros(len(starts), bool)
    for end, rim in ((first, starts), (last, basins.starts[1:] - 1)):
        shoulder = np.logical_or.reduceat(high & (t == t[rim][basins.whose]), starts)
        inside = (end > residual.span[0]) & (end < residual.span[-1])
        seen |= (np.abs(end - t[basins.tops]) <= QUICK_FRAMES) & inside & ~shoulder
    suspects = np.flatnonzero(~seen & (last - first >= QUICK_FRAMES))
    tops = basins.where[basins.tops[suspects]].astype(np.int64)
    given = residual.values, residual.scene, np.rint(residual.shifts).astype(np.int64)
    fading = thread_map(lambda share: _fading(*given, tops[slice(*share)]), shares(0, len(tops), 4))
    light = basins.light[basins.tops[suspects]] * residual.law.sigma(residual.scene_under(*tops.T))
    steady = np.zeros(len(starts), bool)
    steady[suspects] = np.concatenate(fading) < MIN_FADING * light
    return steady


@jit
def _fading(
    values: np.ndarray, scene: np.ndarray, moves: np.ndarray, tops: np.ndarray
) -> np.ndarray:
    """Return the most by which each feature's light is lower, before or after, than at its peak."""
    nt, ny, nx = values.shape
    out = np.zeros(len(tops))
    for e in range(len(tops)):
        t0, y0, x0 = tops[e]
        for side in (-1, 1):
            y = y0
            x = x0
            peak = np.nan
            recent = np.full(SMOOTHING_FRAMES, np.nan)
            for step in range(min(nt - t0 if side > 0 else t0 + 1, FOLLOWED_FRAMES + 1)):
                t = t0 + side * step
                if step:
                    y += moves[t, 0] - moves[t - side, 0]
                    x += moves[t, 1] - moves[t - side, 1]
                y, x, light = _climb(values[t], scene[min(t, len(scene) - 1)], y, x, 1 - step % 2)
                near = max(abs(y - y0), abs(x - x0)) < FOLLOWED_PX
                if step and not (near and 0 < y < ny - 1 and 0 < x < nx - 1):
                    break  # It may have left the view.
                if light == light:
                    recent[step % SMOOTHING_FRAMES] = light
                    peak = peak if peak == peak else light
                    out[e] = max(out[e], peak - np.nanmean(recent))
    return out


@jit
def _climb(
    values: np.ndarray, scene: np.ndarray, y: int, x: int, reach: int
) -> tuple[int, int, float]:
    """Return the brightest place within reach, and the light there."""
    best = y, x, np.nan
    for j in range(max(y - reach, 0), min(y + reach + 1, values.shape[0])):
        for i in range(max(x - reach, 0), min(x + reach + 1, values.shape[1])):
            light = _light(values, j, i) + _light(scene, j, i)
            if light == light and not light <= best[2]:
                best = j, i, light
    return best


@jit
def _light(image: np.ndarray, y: int, x: int) -> float:
    """Return a pixel's value above its surroundings, lightly smoothed as by the finest filter."""
    total = around = count = 0.0
    for j in range(-1, 2):
        for i in range(-1, 2):
            total += _pixel(image, y + j, x + i) * (2 - abs(j)) * (2 - abs(i))
            value = _pixel(image, y + RING_PX * j, x + RING_PX * i)
            if (i or j) and np.isfinite(value):
                around += value
                count += 1
    return total / 16 - around / count


@jit
def _pixel(image: np.ndarray, y: int, x: int) -> float:
    return image[min(max(y, 0), image.shape[0] - 1), min(max(x, 0), image.shape[1] - 1)]
