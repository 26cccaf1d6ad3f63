"""Each event's outline at 30 % of its peak, its centre in each frame, and their errors."""

from typing import NamedTuple

import numpy as np

from ..._utils.jit import jit
from .._kernels import labelling
from .apertures import OUTLINE_LEVEL

STRIDE = 2.0  # px between the rims of an event in two frames that follow each other
GRAIN = 0.06  # px: how far the pixel grid alone moves the centre of a point source


@jit
def trace(
    first: int,
    stop: int,
    where: np.ndarray,
    starts: np.ndarray,
    excess: np.ndarray,
    light: np.ndarray,
    level: np.ndarray,
    inside: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Mark the voxels `inside` the outline, and give each its frame's `centres`.

    A frame counts if its own peak, fitted with the smoothed light as a template, passes the level:
    single noisy pixels would draw an event out. Its centre weighs what exceeds 30 % of that peak,
    which does not jump as pixels cross the level. `centres` rows hold y, x, and their variances
    for unit noise, and the number of pixels used.
    """
    for e in range(first, stop):
        frames = where[starts[e] : starts[e + 1], 0]
        edges = starts[e] + np.searchsorted(frames, np.arange(frames[0], frames[-1] + 2))
        peaks = np.zeros(len(edges) - 1)
        for i in range(len(peaks)):
            peaks[i] = _fitted_peak(excess, light, edges[i], edges[i + 1])
        for side in (-1, 1):
            last, i = -1, int(peaks.argmax())  # a voxel of the last frame that counted
            while 0 <= i < len(peaks):
                a = edges[i]
                b = edges[i + 1]
                if peaks[i] >= OUTLINE_LEVEL * peaks.max():
                    _centre(where, excess, a, b, level[e], inside, centres)
                if inside[a:b].any():
                    now = int(a + inside[a:b].argmax())
                    if last < 0 or _follows(where, centres, last, now):
                        last = now
                    else:
                        inside[a:b] = False
                i += side


@jit
def _follows(where: np.ndarray, centres: np.ndarray, a: int, b: int) -> bool:
    """Return whether two voxels' frames can show one event. A far-off one is another's light."""
    apart = np.hypot(centres[a, 0] - centres[b, 0], centres[a, 1] - centres[b, 1])
    radii = np.sqrt(centres[a, 4] / np.pi) + np.sqrt(centres[b, 4] / np.pi)
    return apart - radii <= STRIDE * abs(where[a, 0] - where[b, 0]) ** 0.5


@jit
def _fitted_peak(excess: np.ndarray, light: np.ndarray, a: int, b: int) -> float:
    """Return a frame's peak, by a least-squares fit of the smoothed light to the excess."""
    product = 0.0
    square = 1e-30
    top = 0.0
    for k in range(a, b):
        if light[k] > 0 and np.isfinite(excess[k]):
            product = product + excess[k] * light[k]
            square = square + light[k] ** 2
            top = max(top, light[k])
    return top * product / square


@jit
def _centre(
    where: np.ndarray,
    excess: np.ndarray,
    a: int,
    b: int,
    level: float,
    inside: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Mark one frame's voxels that exceed the level, and give them that frame's centre."""
    top = 0.0
    for k in range(a, b):
        if excess[k] > top:
            top = excess[k]
    if top <= level:
        return
    total = count = wy = wx = sy = sx = syy = sxx = 0.0
    for k in range(a, b):
        weight = excess[k] - OUTLINE_LEVEL * top
        if weight > 0:
            y = float(where[k, 1] - where[a, 1])
            x = float(where[k, 2] - where[a, 2])
            total = total + weight
            count = count + 1
            wy = wy + weight * y
            wx = wx + weight * x
            sy = sy + y
            sx = sx + x
            syy = syy + y * y
            sxx = sxx + x * x
    y = wy / total
    x = wx / total
    for k in range(a, b):
        if excess[k] > level:
            inside[k] = True
            centres[k, 0] = where[a, 1] + y
            centres[k, 1] = where[a, 2] + x
            centres[k, 2] = (syy - 2 * y * sy + count * (y * y + 1 / 12)) / total**2
            centres[k, 3] = (sxx - 2 * x * sx + count * (x * x + 1 / 12)) / total**2
            centres[k, 4] = count


def without_specks(
    index: np.ndarray,
    owner: np.ndarray,
    excess: np.ndarray,
    least: np.ndarray,
    shape: tuple[int, int, int],
) -> np.ndarray:
    """Return which voxels lie in a frame's main fragment, or in one that noise cannot have made."""
    where, links = labelling.link(index, *shape[1:])
    members, starts = labelling.components(links, owner, labelling.IN_FRAME)
    whose = owner[members[starts[:-1]]]
    t = where[members[starts[:-1]], 0]
    order = np.lexsort((-np.add.reduceat(excess[members], starts[:-1]), t, whose))
    keep = np.maximum.reduceat(excess[members], starts[:-1]) > least[whose]
    keep[order] |= np.diff(whose[order].astype(np.int64) * shape[0] + t[order], prepend=-1) > 0
    solid = np.empty(len(index), bool)
    solid[members] = np.repeat(keep, np.diff(starts))
    return solid


ERRORS = ("t_frame_err", "y_px_err", "x_px_err", "vy_px_frame_err", "vx_px_frame_err")


class Outlines(NamedTuple):
    """The voxels inside all outlines, in raster order."""

    where: np.ndarray
    owner: np.ndarray
    excess: np.ndarray
    centres: np.ndarray  # as `trace` gives them


def errors(outlines: Outlines, *noises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of ERRORS for each event, and the variance of each voxel's frame's centre."""
    order, starts = labelling.group_by(outlines.owner, len(noises[0]))
    variances = np.empty(len(order))
    grouped = (each[order] for each in (outlines.where, outlines.excess, outlines.centres))
    rows, variances[order] = _propagate(*grouped, starts, *noises)
    return rows, variances


@jit
def _propagate(
    where: np.ndarray,
    excess: np.ndarray,
    centres: np.ndarray,
    starts: np.ndarray,
    level: np.ndarray,
    noise: np.ndarray,
    level_error: np.ndarray,
    tilt: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Propagate the voxels' noise to each event's position and velocity, as `errors` returns.

    `tilt` is the uncertainty of the background's slope, for each voxel of distance.
    """
    out = np.full((len(level), 5), np.nan)
    scatter = np.zeros(len(where))
    for e in range(len(level)):
        a = starts[e]
        b = starts[e + 1]
        sigma = noise[e]
        total = 0.0
        mean = np.zeros(3)
        for k in range(a, b):
            total += excess[k]
            for axis in range(3):
                mean[axis] += excess[k] * where[k, axis]
        for axis in range(3):
            mean[axis] /= total
        variance = np.zeros(5)
        lopsided = np.zeros(3)
        moment = 0.0
        frame = 0.0
        lever = np.zeros(3)
        start = a  # the first voxel of the frame at hand
        rim = max(sigma, level[e] / 4)
        wobble = np.hypot(sigma, level_error[e])
        for k in range(a, b):
            # Noise decides whether a voxel near the level counts at all, and an error in the
            # level moves the centre of a lopsided event.
            near = np.exp(-(excess[k] - level[e]) / rim) * level[e] / rim
            each = sigma**2 + near * wobble * (0.564 * level[e] + 2 * sigma)
            for axis in range(3):
                offset = where[k, axis] - mean[axis]
                variance[axis] += each * (offset**2 + 1 / 12)
                lopsided[axis] += near * offset
                lever[axis] += (1 + near) * offset**2
            age = where[k, 0] - mean[0]
            frame = frame + excess[k]
            moment += excess[k] * age**2
            if k + 1 == b or where[k + 1, 0] != where[k, 0]:
                # A slope of the background moves the centre by the frame's area over its light.
                tilted = (tilt[e] * centres[k, 4] ** 2 / (2 * np.pi * frame)) ** 2
                for axis in range(2):
                    astray = sigma**2 * centres[k, 2 + axis] + GRAIN**2 / centres[k, 4] + tilted
                    scatter[start : k + 1] += astray
                    variance[3 + axis] += (frame * age) ** 2 * astray
                frame = 0.0
                start = k + 1
        for axis in range(3):
            variance[axis] += (lopsided[axis] * level_error[e]) ** 2 + (lever[axis] * tilt[e]) ** 2
            out[e, axis] = np.sqrt(variance[axis]) / total
        if where[b - 1, 0] > where[a, 0]:
            out[e, 3] = np.sqrt(variance[3]) / moment
            out[e, 4] = np.sqrt(variance[4]) / moment
    return out, scatter
