"""An aperture for each event: an ellipse that follows it, for as long as it shines.

It is the event's own outline scaled up, as Kron (1980) does for galaxies, so no profile is assumed.
"""

import numpy as np

from ..._utils.jit import jit
from .filters import WIDTHS

OUTLINE_LEVEL = 0.3  # of the peak: the paper's definition of an event's voxels
QUIET_FRAMES = 5  # before and after the aperture, for the background
WAVE_FRAMES = 20  # the same, where they must average a wave out
FURTHEST = 30.0  # pixels or frames by which an aperture may exceed the outline
# The scene holds light of an event that lasts for this share of the series. So a third of the time
# between its outline and each end is kept out of its aperture, to show the background.
MOST_OF_SERIES = 0.6
BLUR_T, BLUR = (-2 * np.log(OUTLINE_LEVEL) * width**2 for width in WIDTHS[0])

# An aperture holds (t, y, x) if START <= t <= END and YY * dy² + XY * dy * dx + XX * dx² < 1,
# for the offsets from (Y, X) + (VY, VX) * (t - T).
T, Y, X, VY, VX, YY, XY, XX, START, END, SPREAD_T, SPREAD_Y, SPREAD_X = range(13)


@jit
def fit(
    where: np.ndarray,
    light: np.ndarray,
    starts: np.ndarray,
    reach: np.ndarray,
    shape: tuple[int, int, int],
    clear: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return apertures that are `reach` times the outlines of `light`, and boxes that hold them.

    The boxes hold `clear` more frames on each side, for the background.
    """
    n = len(reach)
    apertures = np.zeros((n, 13))
    boxes = np.empty((n, 2, 3), np.int64)
    for e in range(n):
        top = starts[e]
        for k in range(starts[e], starts[e + 1]):
            top = k if light[k] > light[top] else top
        level = min(OUTLINE_LEVEL * light[top], light[top])
        count = st = sy = sx = stt = sty = stx = syy = sxy = sxx = first = last = 0.0
        for k in range(starts[e], starts[e + 1]):
            if light[k] >= level:
                t = float(where[k, 0] - where[top, 0])
                y = float(where[k, 1] - where[top, 1])
                x = float(where[k, 2] - where[top, 2])
                count = count + 1
                st = st + t
                sy = sy + y
                sx = sx + x
                stt = stt + t * t
                sty = sty + t * y
                stx = stx + t * x
                syy = syy + y * y
                sxy = sxy + x * y
                sxx = sxx + x * x
                first = min(first, t)
                last = max(last, t)
        t = st / count
        y = sy / count
        x = sx / count
        tt = stt / count - t * t
        ty = sty / count - t * y
        tx = stx / count - t * x
        # Smoothing in time flattens the track: part of the spread in t carries no motion.
        own_tt = max(tt - BLUR_T / 5, tt / 2)
        vy, vx = (ty / own_tt, tx / own_tt) if tt > 0.1 else (0.0, 0.0)
        # A filled ellipsoid's squared radius is five times its variance.
        yy = max(5 * (syy / count - y * y - vy * ty) - BLUR, 0.8)
        xx = max(5 * (sxx / count - x * x - vx * tx) - BLUR, 0.8)
        limit = 0.9 * np.sqrt(yy * xx)
        xy = min(max(5 * (sxy / count - x * y - vy * tx), -limit), limit)
        before = np.sqrt(max((0.5 - first) ** 2 - BLUR_T, 0.8))
        after = np.sqrt(max((0.5 + last) ** 2 - BLUR_T, 0.8))
        factor = min(reach[e, 1], 1 + FURTHEST / np.sqrt(max(yy, xx)))
        det = (yy * xx - xy * xy) * factor**2
        a = apertures[e]
        a[T] = where[top, 0]
        a[VY] = vy
        a[VX] = vx
        a[Y] = where[top, 1] + y - vy * t
        a[X] = where[top, 2] + x - vx * t
        a[YY] = xx / det
        a[XY] = -2 * xy / det
        a[XX] = yy / det
        a[START] = max(np.ceil(a[T] - min(reach[e, 0] * before, before + FURTHEST)), 0)
        a[END] = min(np.floor(a[T] + min(reach[e, 0] * after, after + FURTHEST)), shape[0] - 1)
        if a[END] - a[START] > MOST_OF_SERIES * shape[0]:
            a[START] = max(a[START], np.ceil((a[T] + first) / 3))
            a[END] = min(a[END], np.floor(shape[0] - 1 - (shape[0] - 1 - a[T] - last) / 3))
        a[SPREAD_T] = before * after
        a[SPREAD_Y] = yy
        a[SPREAD_X] = xx
        boxes[e, 0, 0] = max(a[START] - clear, 0)
        boxes[e, 1, 0] = min(a[END] + clear + 1, shape[0])
        for axis in (1, 2):
            early = a[axis] + a[VY + axis - 1] * (a[START] - a[T])
            late = a[axis] + a[VY + axis - 1] * (a[END] - a[T])
            radius = factor * np.sqrt(yy if axis == 1 else xx)
            low = np.ceil(min(early, late) - radius)
            high = np.floor(max(early, late) + radius)
            boxes[e, 0, axis] = max(min(low, where[top, axis]), 0)
            boxes[e, 1, axis] = min(max(high, where[top, axis]) + 1, shape[axis])
    return apertures, boxes
