"""Each filter's noise in one piece of the cube, for a few key frames that stand for the rest."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.boxes import Box
from ..._utils.jit import jit
from ..._utils.parallel import thread_map
from .._kernels.convolution import convolve
from ..blocks import frozen
from . import local_noise
from .filters import IN_FRAME, KERNELS, SCALES, WHITE_VARIANCE, WIDTHS, edge_factors
from .pixel_noise import lattice
from .residual import Residual

SCALE_OF = (0, 1, 2, 1)  # each filter's width in space, among WIDTHS. The last is the wave filter.
# For each scale, these are the step between the samples of the noise, in frames and pixels, and
# the sigma of the neighbourhood in which it is measured. That holds a few hundred independent
# samples, and is small enough for a part of the field to agree with the whole.
SAMPLE_STEP = (2, 2, 3)
WINDOW_PX = (10, 12, 16)
FRAME_WINDOW_PX = (20, 28, 40)  # the same for the noise of a single frame
KEY_FRAMES = 8  # A moving scene's roughness is worked out anew after this many frames ...
KEY_SHIFT_PX = 0.7  # ... or once it has moved this far.
# At the image's border, a scene that moves is known only to 0.3 px. This is the variance that
# that adds to a filter, for each unit of roughness.
BORDER = 0.002


class Noise(NamedTuple):
    keys: np.ndarray  # each frame's key frame
    # These have an image for each key frame.
    brightness: np.ndarray
    sigma: np.ndarray  # of one pixel
    weights: np.ndarray  # for each filter, 1 over its sigma
    # These are for each filter.
    rims: tuple[np.ndarray, ...]  # the factor that edges and masks add to that sigma
    factors: tuple[np.ndarray, ...]  # on its variance in each frame, on a coarse grid


def measure_noise(
    residual: Residual,
    box: Box,
    levels: tuple[np.ndarray, ...],
    filters: list[int],
    at_ends: np.ndarray,
) -> Noise:
    """Measure the noise of the filters, each of which is one of the `levels` less the next."""
    law = residual.law
    area = box[1:]
    keys, key_frames = _key_frames(residual, box[0])
    nt, ny, nx = levels[0].shape
    brightness, sigma = np.empty((2, len(key_frames), ny, nx), np.float32)
    roughness = np.empty((SCALES, *sigma.shape), np.float32)

    def describe(key: int) -> None:
        scene = frozen(residual.scene_at(key_frames[key])[area])
        brightness[key] = law.brightness(scene)
        sigma[key] = law.sigma(scene)
        rough = frozen(local_noise.roughness(scene, sigma[key] ** 2))
        for scale in range(SCALES):
            roughness[scale, key] = convolve(rough, 0, 1, IN_FRAME[scale])[0]

    thread_map(describe, range(len(key_frames)))
    relative = brightness / sigma.mean(axis=(1, 2), keepdims=True)
    weights = np.empty((len(filters), *sigma.shape), np.float32)

    def measure(k: int) -> tuple[np.ndarray, ...]:
        """Write a filter's variance to `weights`. Return its steady part, `rims` and `factors`."""
        scale = SCALE_OF[k]
        step = SAMPLE_STEP[scale]
        rim = np.outer(*(edge_factors(KERNELS[scale][1], n) for n in (ny, nx))).astype(np.float32)
        rows = lattice(ny, step)
        columns = lattice(nx, step)

        def sampled(cube: np.ndarray) -> np.ndarray:
            return _sampled(frozen(cube), rows, columns)

        samples = sampled(levels[filters[k] + 1])
        heights = sampled(levels[filters[k]])
        np.subtract(heights, samples, out=samples)
        if residual.has_gaps:  # A hole in a varying background looks like a peak beside it.
            missing = 1 - residual.coverage[area] / residual.coverage.max()
            rim *= 1 + ndimage.gaussian_filter(missing, WIDTHS[scale + 1][1], truncate=2.5)
            corner = rows + area[0].start, columns + area[1].start
            samples[np.isnan(_sampled(residual.values[box[0]], *corner))] = np.nan
        samples *= 1 / sampled(rim[None])
        samples *= 1 / at_ends[k][:, None, None]
        times = lattice(nt, step)
        terms = sampled(relative), sampled(roughness[scale])
        maps = local_noise.fit_variance(
            samples[times], *terms, keys[times], WINDOW_PX[scale] / step
        )
        a, b, c = (_enlarged(each, rows, columns, (ny, nx)) for each in maps)
        if residual.shifts.any():
            c[np.r_[0:2, -2:0] % ny] += BORDER
            c[:, np.r_[0:2, -2:0] % nx] += BORDER
        steady = a + b * relative
        if law.is_clipped and (lit := brightness > 3 * sigma).any():
            steady = np.maximum(steady, np.quantile(steady[lit], 0.2))  # Clipping hides noise.
        least: Any = np.float32(1e-12)
        if law.floor and k < SCALES:
            least = least + np.float32(WHITE_VARIANCE[scale] * law.floor) / sigma**2
        np.maximum(steady + c * roughness[scale], least, out=weights[k])
        if filters[k] != scale:
            heights = sampled(levels[scale])
        window = FRAME_WINDOW_PX[scale] / step
        spread = np.sqrt(sampled(weights[k]))
        factors = local_noise.frame_factors(samples, heights, spread, keys, window)
        return steady[: 0 if k else None].copy(), rim, factors

    steady, rims, factors = zip(*thread_map(measure, range(len(filters))), strict=True)
    # A wide filter has few samples, and must not seem quieter than white noise would make it.
    white = 0.8 * np.minimum(steady[0] / np.float32(WHITE_VARIANCE[0]), 1)

    def invert(k: int) -> None:
        if k < SCALES:
            np.maximum(weights[k], np.float32(WHITE_VARIANCE[k]) * white, out=weights[k])
        np.divide(1 / rims[k], np.sqrt(weights[k], out=weights[k]), out=weights[k])

    thread_map(invert, range(len(filters)))
    return Noise(keys, brightness, sigma, weights, rims, factors)


def _key_frames(residual: Residual, frames: slice) -> tuple[np.ndarray, list[int]]:
    """Return each frame's key, and for each key the frame whose scene stands for all."""
    shifts = residual.shifts
    longest = KEY_FRAMES if len(residual.scene) > 1 else np.inf
    starts = [frames.start]
    for t in range(frames.start, frames.stop):
        if t - starts[-1] >= longest or np.hypot(*shifts[t] - shifts[starts[-1]]) > KEY_SHIFT_PX:
            starts.append(t)
    lengths = np.diff(starts, append=frames.stop)
    return np.repeat(np.arange(len(starts)), lengths), (starts + lengths // 2).tolist()


@jit
def _sampled(cube: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return some rows and columns of each frame. NumPy's indexing is ten times slower."""
    out = np.empty((len(cube), len(rows), len(columns)), np.float32)
    for t in range(len(cube)):
        for j in range(len(rows)):
            line = cube[t, rows[j]]
            for i in range(len(columns)):
                out[t, j, i] = line[np.uint64(columns[i])]
    return out


@jit
def _enlarged(
    image: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Interpolate linearly between values that lie at these rows and columns."""
    wide = np.empty((len(rows), shape[1]), np.float32)
    for j in range(len(rows)):
        wide[j] = np.interp(np.arange(shape[1]), columns, image[j])
    out = np.empty(shape, np.float32)
    places = np.interp(np.arange(shape[0]), rows, np.arange(len(rows)))
    for y in range(shape[0]):
        j = int(places[y])
        out[y] = wide[j] + np.float32(places[y] - j) * (wide[min(j + 1, len(rows) - 1)] - wide[j])
    return out
