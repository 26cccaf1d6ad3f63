"""The search for voxels that stand out in any of the filters, above the scene and below it.

The cube is searched in pieces, each with a margin that holds all that its own voxels depend on.
"""

from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._utils.budget import set_aside
from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress
from .._kernels.convolution import convolve
from ..blocks import frozen, require_room
from ..disk_cache import scratch_array
from . import local_noise
from .filters import (
    HALO,
    IN_FRAME,
    KERNELS,
    OUTLINE,
    SCALES,
    TAPS,
    WHITE,
    WHITE_VARIANCE,
    WIDTHS,
    edge_factors,
)
from .pixel_noise import ROOT, lattice, whiten
from .residual import Residual
from .waves import WaveFilter

PIECE_FRAMES = 100  # about as many as the noise is measured over
PIECE_PX = 384  # along each side at most, which keeps a piece under 500 MB
MARGIN_PX = 32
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
# The coarsest filter spreads far round any peak. It marks a voxel only if the middle level is two
# sigma high there, and has this share of the coarse level's height.
MIN_MIDDLE = np.float32(2 * WHITE[1])
MIN_SHARE = np.float32(0.7)

Box = tuple[slice, slice, slice]


class Voxels(NamedTuple):
    """The voxels that stand out in any filter, in raster order."""

    flat: np.ndarray  # the index into the flattened cube
    significance: np.ndarray  # by voxel and filter
    height: np.ndarray  # of the finest level, in units of one pixel's noise
    relief: np.ndarray  # the same above its surroundings, which deepens the dip between two peaks
    noise: np.ndarray  # of the finest and the coarsest filter, over what white noise would give


class Candidates(NamedTuple):
    peaks: Voxels
    dips: Voxels  # the same in the negative of the residual, where there are no events


class Search:
    """The search of one residual, which no setting changes."""

    def __init__(self, residual: Residual, waves: WaveFilter | None = None) -> None:
        self.residual = residual
        self.waves = waves
        self.exponent = waves.exponent if waves else ROOT
        nt, ny, nx = residual.shape
        self._stretches = _slices(nt, max(round(nt / PIECE_FRAMES), 1))
        rows, columns = (_slices(n, -(-n // PIECE_PX)) for n in (ny, nx))
        self._tiles = list(product(rows, columns))
        self._viewed = lru_cache(2)(
            lambda i, r=residual, s=self._stretches, t=self._tiles: _view(r, waves, s[i], t)
        )

    def candidates(self, progress: Progress) -> Candidates:
        boxes = [(frames, *tile) for frames in self._stretches for tile in self._tiles]
        parts: list[list[Voxels]] = []
        for done, box in enumerate(boxes):
            progress("Filtering", done, len(boxes))
            parts.append(thread_map(Piece(self.residual, self.waves, box).voxels, (1, -1)))
            require_room(sum(len(part[0].flat) for part in parts))
        progress("Filtering", len(boxes), len(boxes))
        return Candidates(*map(_joined, zip(*parts, strict=True)))

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal and the noise, in DN, of whichever filter is most significant."""
        parts = [
            self._viewed(i)[:, max(start - each.start, 0) : stop - each.start]
            for i, each in enumerate(self._stretches)
            if each.start < stop and start < each.stop
        ]
        signal, noise = np.concatenate(parts, axis=1)
        return signal, noise


def _slices(length: int, count: int) -> list[slice]:
    edges = np.linspace(0, length, count + 1).round().astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _joined(parts: tuple[Voxels, ...]) -> Voxels:
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([part.flat for part in parts]), kind="stable")
    return Voxels(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))


def _view(
    residual: Residual, waves: WaveFilter | None, frames: slice, tiles: list[tuple[slice, slice]]
) -> np.ndarray:
    """Return the signal and the noise of a whole stretch, since its noise is measured as one."""
    out = scratch_array((2, frames.stop - frames.start, *residual.shape[1:]))
    for tile in tiles:
        piece = Piece(residual, waves, (frames, *tile))
        for t, both in enumerate(thread_map(piece.view, range(len(out[0])))):
            out[:, t, *tile] = both
    return out


class Piece:
    """One box of the cube with its margin, filtered, and with each filter's noise."""

    def __init__(self, residual: Residual, waves: WaveFilter | None, box: Box) -> None:
        self.residual = residual
        self.frames = box[0]
        self.area = tuple(slice(max(s.start - MARGIN_PX, 0), s.stop + MARGIN_PX) for s in box[1:])
        self.core = tuple(
            slice(own.start - wide.start, own.stop - wide.start)
            for own, wide in zip(box[1:], self.area, strict=True)
        )
        self.exponent = waves.exponent if waves else ROOT
        self.levels = self._filtered(waves)
        # Each filter is the difference of a level and its surround, which is the next level.
        self.filters = [0, 1, 2, 4][: SCALES + bool(waves)]
        at_ends = [edge_factors(each[0], residual.shape[0]) for each in KERNELS[:SCALES]]
        at_ends += [waves.edge_factors] if waves else []
        self.at_ends = np.array(at_ends, np.float32)[:, self.frames]

        self.keys, key_frames = self._key_frames()
        scenes = np.array([residual.scene_at(t)[self.area] for t in key_frames])
        self.brightness = residual.law.brightness(scenes)
        self.sigma = residual.law.sigma(scenes)
        terms = np.stack(thread_map(self._terms, list(enumerate(key_frames))), axis=1)
        measured = thread_map(
            lambda k: self._noise(k, terms[SCALE_OF[k]]), range(len(self.filters))
        )
        variance, steady, rims, self.factors = zip(*measured, strict=True)
        # A wide filter has few samples, and must not seem quieter than white noise would make it.
        white = 0.8 * np.minimum(steady[0] / np.float32(WHITE_VARIANCE[0]), 1)
        for each, least in zip(variance, WHITE_VARIANCE, strict=False):
            np.maximum(each, np.float32(least) * white, out=each)
        self.variance = np.array(variance)
        self.weights = 1 / (np.sqrt(self.variance) * np.array(rims)[:, None])

    def _filtered(self, waves: WaveFilter | None) -> tuple[np.ndarray, ...]:
        """Return the four Gaussian levels, and then any wave filter's level and its surround."""
        residual = self.residual
        times = range(residual.shape[0])[max(self.frames.start - HALO, 0) : self.frames.stop + HALO]
        white = np.empty((len(times), *residual.coverage[self.area].shape), np.float32)
        law = np.array(residual.law, np.float32)

        def transform(t: int) -> None:
            images = (
                frozen(each[self.area]) for each in (residual.values[t], residual.scene_at(t))
            )
            scale = residual.frames.scale[t]
            whiten(*images, scale, law, np.float32(self.exponent), white[t - times.start])

        thread_map(lambda share: list(map(transform, times[slice(*share)])), shares(0, len(times)))
        taps = [*TAPS, (waves.taps, *TAPS[1][1:])] if waves else TAPS
        span = self.frames.start - times.start, self.frames.stop - times.start
        levels = thread_map(lambda each: convolve(frozen(white), *span, each), taps[::-1])[::-1]
        if waves:
            levels.append(convolve(frozen(levels[-1]), 0, len(levels[-1]), IN_FRAME[2]))
        return tuple(levels)

    def _key_frames(self) -> tuple[np.ndarray, list[int]]:
        """Return each frame's key, and for each key the frame whose scene stands for all."""
        shifts = self.residual.shifts
        longest = KEY_FRAMES if len(self.residual.scene) > 1 else np.inf
        starts = [self.frames.start]
        for t in range(self.frames.start, self.frames.stop):
            if (
                t - starts[-1] >= longest
                or np.hypot(*shifts[t] - shifts[starts[-1]]) > KEY_SHIFT_PX
            ):
                starts.append(t)
        lengths = np.diff(starts, append=self.frames.stop)
        return np.repeat(np.arange(len(starts)), lengths), (starts + lengths // 2).tolist()

    def _terms(self, key_frame: tuple[int, int]) -> np.ndarray:
        """Return 1, the brightness and the roughness in a key frame, by scale and term."""
        key, t = key_frame
        scene = frozen(self.residual.scene_at(t)[self.area])
        rough = frozen(local_noise.roughness(scene, self.sigma[key] ** 2))
        terms = np.ones((SCALES, 3, *scene.shape), np.float32)
        terms[:, 1] = self.brightness[key] / self.sigma[key].mean()
        terms[:, 2] = [convolve(rough, 0, 1, taps)[0] for taps in IN_FRAME[:SCALES]]
        return terms

    def _noise(self, k: int, terms: np.ndarray) -> tuple[np.ndarray, ...]:
        """Measure a filter's noise.

        Return its variance in each key frame, the part of it that is not due to roughness, the
        factor on its sigma near edges and masks, and each frame's factors on its variance.
        """
        scale = SCALE_OF[k]
        step = SAMPLE_STEP[scale]
        nt, ny, nx = self.levels[0].shape
        rim = np.outer(*(edge_factors(KERNELS[scale][1], n) for n in (ny, nx))).astype(np.float32)
        if self.residual.has_gaps:  # A hole in a varying background looks like a peak beside it.
            missing = 1 - self.residual.coverage[self.area] / self.residual.coverage.max()
            rim *= 1 + ndimage.gaussian_filter(missing, WIDTHS[scale + 1][1], truncate=2.5)

        rows, columns = lattice(ny, step), lattice(nx, step)
        grid = np.s_[..., rows[:, None], columns]
        level = self.filters[k]
        samples = self.levels[level][grid] - self.levels[level + 1][grid]
        samples /= self.at_ends[k][:, None, None] * rim[grid]
        if self.residual.has_gaps:
            samples[np.isnan(self.residual.values[self.frames, *self.area][grid])] = np.nan
        times = lattice(nt, step)
        sampled = np.ascontiguousarray(samples[times]), np.ascontiguousarray(terms[grid])
        maps = local_noise.fit_variance(*sampled, self.keys[times], WINDOW_PX[scale] / step)
        a, b, c = (_enlarged(each, rows, columns, (ny, nx)) for each in maps)
        if self.residual.shifts.any():
            c[np.r_[0:2, -2:0] % ny] += BORDER
            c[:, np.r_[0:2, -2:0] % nx] += BORDER
        steady = a + b * terms[:, 1]
        if self.residual.law.is_clipped and (lit := self.brightness > 3 * self.sigma).any():
            steady = np.maximum(steady, np.quantile(steady[lit], 0.2))  # Clipping hides noise.
        floor = np.float32(WHITE_VARIANCE[scale] * self.residual.law.floor) / self.sigma**2
        variance = np.maximum(steady + c * terms[:, 2], floor * (k < SCALES) + np.float32(1e-12))
        sigma = np.sqrt(variance[grid])[self.keys]
        # The filter dips all round a bright event, which is no noise.
        significance = np.where(self.levels[scale][grid] < 2 * sigma, samples / sigma, np.nan)
        factors = local_noise.frame_factors(significance, FRAME_WINDOW_PX[scale] / step)
        return variance, steady, rim, factors

    def _evaluate(
        self, sign: int, t: np.ndarray, y: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return, at some voxels, each filter's significance and weight, and the levels' values."""
        _, ny, nx = self.levels[0].shape
        at = (t * ny + y) * nx + x
        in_key = (self.keys[t] * ny + y) * nx + x
        values = [sign * level.take(at) for level in self.levels]
        sigma = self.sigma.take(in_key)
        brightness = self.brightness.take(in_key) + 3 * sigma  # Faint data have no clear zero.
        # The whitening has this exponent in effect, since part of the noise is constant.
        exponent = np.float32(self.exponent * self.residual.law.photon) * brightness / sigma**2
        significance, weights = np.empty((2, len(self.filters), len(at)), np.float32)
        for k, level in enumerate(self.filters):
            white = np.float32(WHITE_VARIANCE[SCALE_OF[k]])
            solar = np.maximum(
                1 - 2 * white / self.variance[k].take(in_key), 0
            )  # its share of the noise
            _, rows, columns = self.factors[k].shape
            factor = self.factors[k][
                t, (2 * y + 1) * rows // (2 * ny), (2 * x + 1) * columns // (2 * nx)
            ]
            weights[k] = self.weights[k].take(in_key) / self.at_ends[k][t]
            weights[k] /= np.sqrt(1 + solar * (factor - 1))
            # The Sun's own variations multiply its brightness, so crests are higher than troughs
            # are deep. As far as they make up the noise, the significance is that of a logarithm.
            ratio = np.maximum(1 + values[SCALE_OF[k]] * sigma / brightness, 0.25)
            skew = ratio ** (solar * np.minimum(exponent - 1, 0) / 2)
            # A dark surround is no evidence of light, so it is not subtracted.
            significance[k] = (values[level] - np.maximum(values[level + 1], 0)) * weights[k] * skew
        return significance, weights, values

    def voxels(self, sign: int) -> Voxels:
        """List the voxels of the box that stand out upwards, for a sign of 1, or else downwards."""
        marks = np.zeros(self.levels[0].shape, bool)
        rows, columns = self.core
        bounds = rows.start, rows.stop, columns.start, columns.stop
        _mark(self.levels[:4], self.weights, self.keys, np.float32(sign), *bounds, marks)
        t, y, x = np.unravel_index(np.flatnonzero(marks), marks.shape)
        significance, weights, values = self._evaluate(sign, t, y, x)
        kept = np.flatnonzero(significance[:SCALES].max(axis=0) > OUTLINE)
        place = t + self.frames.start, y + self.area[0].start, x + self.area[1].start
        white = np.array(WHITE_VARIANCE, np.float32)[::2, None] ** 0.5 * self.at_ends[:SCALES:2, t]
        fields = (
            np.ravel_multi_index(place, self.residual.shape),
            significance.T,
            values[0],
            values[0] - values[2],
            (1 / (weights[:SCALES:2] * white)).T,
        )
        return Voxels(*(set_aside(np.ascontiguousarray(each[kept])) for each in fields))

    def view(self, t: int) -> np.ndarray:
        """Return the signal and the noise of the box's frame `t`, as in `Search.view`."""
        y, x = np.mgrid[self.core].reshape(2, -1)
        significance, weights, _ = self._evaluate(1, np.full(len(y), t), y, x)
        unmarked = significance[:SCALES].max(axis=0) <= OUTLINE
        significance[SCALES:, unmarked] = -np.inf
        noise = self.sigma[self.keys[t], y, x] / np.choose(significance.argmax(axis=0), weights)
        return np.reshape(
            [significance.max(axis=0) * noise, noise], (2, *self.sigma[0][self.core].shape)
        )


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


@jit
def _mark(
    levels: tuple[np.ndarray, ...],
    weights: np.ndarray,
    keys: np.ndarray,
    sign: float,
    top: int,
    bottom: int,
    left: int,
    right: int,
    marks: np.ndarray,
) -> None:
    """Mark the voxels that may stand out in a Gaussian filter. The wave filter rings too much."""
    zero = np.float32(0)
    outline = np.float32(OUTLINE)
    for t in range(len(marks)):
        for y in range(top, bottom):
            fine, middle = levels[0][t, y, left:right], levels[1][t, y, left:right]
            coarse, widest = levels[2][t, y, left:right], levels[3][t, y, left:right]
            u, v = weights[0, keys[t], y, left:right], weights[1, keys[t], y, left:right]
            w, out = weights[2, keys[t], y, left:right], marks[t, y, left:right]
            for x in range(len(out)):
                lit = sign * middle[x] > max(MIN_MIDDLE, MIN_SHARE * sign * coarse[x])
                out[x] = (
                    ((sign * fine[x] - max(sign * middle[x], zero)) * u[x] > outline)
                    | ((sign * middle[x] - max(sign * coarse[x], zero)) * v[x] > outline)
                    | (((sign * coarse[x] - max(sign * widest[x], zero)) * w[x] > outline) & lit)
                )
