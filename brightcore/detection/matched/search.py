"""The search for voxels that stand out in any of the filters, above the scene and below it.

The cube is searched in pieces, each with a margin that holds all that its own voxels depend on.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.boxes import Place, pieces_in
from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress
from .._kernels.convolution import convolve
from ..blocks import MAX_KEPT, frozen, require_room
from .filter_noise import SCALE_OF, measure_noise
from .filters import (
    HALO,
    IN_FRAME,
    KERNELS,
    OUTLINE,
    SCALES,
    TAPS,
    WHITE,
    WHITE_VARIANCE,
    edge_factors,
)
from .pixel_noise import ROOT, whiten
from .residual import Residual
from .scene import Scene
from .waves import WaveFilter

# The coarsest filter spreads far round any peak. It marks a voxel only if the middle level is two
# sigma high there, and has this share of the coarse level's height.
MIN_MIDDLE = np.float32(2 * WHITE[1])
MIN_SHARE = np.float32(0.7)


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

    def __init__(
        self, residual: Residual, waves: WaveFilter | None = None, scene: Scene | None = None
    ) -> None:
        self.residual = residual
        self.waves = waves
        self.scene = scene
        self.exponent = waves.exponent if waves else ROOT
        self.places = pieces_in(residual.shape)
        self._candidates: Candidates | None = None

    def piece(self, number: int) -> "Piece":
        return Piece(self.residual, self.waves, self.places[number])

    def candidates(self, progress: Progress) -> Candidates:
        """List the voxels that stand out. A short list is kept, to make tuning quick."""
        if self._candidates:
            return self._candidates
        parts: list[list[Voxels]] = []
        for number in range(len(self.places)):
            progress("Filtering", number, len(self.places))
            parts.append(thread_map(self.piece(number).voxels, (1, -1)))
            require_room(sum(len(part[0].flat) for part in parts))
        found = Candidates(*map(_joined, zip(*parts, strict=True)))
        if len(found.peaks.flat) <= MAX_KEPT:
            self._candidates = found
        return found


def _joined(parts: tuple[Voxels, ...]) -> Voxels:
    if len(parts) == 1:
        return parts[0]
    joined = Voxels(*map(np.concatenate, zip(*parts, strict=True)))
    if (np.diff(joined.flat) > 0).all():  # as when the pieces only follow each other in time
        return joined
    order = np.argsort(joined.flat, kind="stable")
    return Voxels(*(column.take(order, axis=0) for column in joined))


class Piece:
    """One box of the cube with its margin, filtered, and with each filter's noise."""

    def __init__(self, residual: Residual, waves: WaveFilter | None, place: Place) -> None:
        self.residual = residual
        self.frames = place.box[0]
        self.area = place.box[1:]
        self.core = tuple(
            slice(own.start - wide.start, own.stop - wide.start)
            for own, wide in zip(place.core[1:], self.area, strict=True)
        )
        self.exponent = waves.exponent if waves else ROOT
        self.levels = self._filtered(waves)
        # Each filter is the difference of a level and its surround, which is the next level.
        self.filters = [0, 1, 2, 4][: SCALES + bool(waves)]
        at_ends = [edge_factors(each[0], residual.shape[0]) for each in KERNELS[:SCALES]]
        at_ends += [waves.edge_factors] if waves else []
        self.at_ends = np.array(at_ends, np.float32)[:, self.frames]
        self.noise = measure_noise(residual, place.box, self.levels, self.filters, self.at_ends)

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
            scale = residual.scale[t]
            whiten(*images, scale, law, np.float32(self.exponent), white[t - times.start])

        thread_map(lambda share: list(map(transform, times[slice(*share)])), shares(0, len(times)))
        taps = [*TAPS, (waves.taps, *TAPS[1][1:])] if waves else TAPS
        span = self.frames.start - times.start, self.frames.stop - times.start
        levels = thread_map(lambda each: convolve(frozen(white), *span, each), taps[::-1])[::-1]
        if waves:
            levels.append(convolve(frozen(levels[-1]), 0, len(levels[-1]), IN_FRAME[2]))
        return tuple(levels)

    def _evaluate(
        self, sign: int, t: np.ndarray, y: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return, at some voxels, each filter's significance and weight, and the levels' values."""
        noise = self.noise
        _, ny, nx = self.levels[0].shape
        at = (t * ny + y) * nx + x
        in_key = (noise.keys[t] * ny + y) * nx + x
        values = [sign * level.take(at) for level in self.levels]
        sigma = noise.sigma.take(in_key)
        brightness = noise.brightness.take(in_key) + 3 * sigma  # Faint data have no clear zero.
        # The whitening has this exponent in effect, since part of the noise is constant.
        exponent = np.float32(self.exponent * self.residual.law.photon) * brightness / sigma**2
        significance, weights = np.empty((2, len(self.filters), len(at)), np.float32)
        for k, level in enumerate(self.filters):
            white = np.float32(WHITE_VARIANCE[SCALE_OF[k]])
            weights[k] = noise.weights[k].take(in_key)
            # This is the Sun's share of the noise.
            solar = np.maximum(1 - 2 * white * (weights[k] * noise.rims[k][y, x]) ** 2, 0)
            _, rows, columns = noise.factors[k].shape
            factor = noise.factors[k][
                t, (2 * y + 1) * rows // (2 * ny), (2 * x + 1) * columns // (2 * nx)
            ]
            weights[k] /= self.at_ends[k][t] * np.sqrt(1 + solar * (factor - 1))
            # The Sun's own variations multiply its brightness, so crests are higher than troughs
            # are deep. As far as they make up the noise, the significance is that of a logarithm.
            ratio = np.maximum(1 + values[SCALE_OF[k]] * sigma / brightness, 0.25)
            skew = ratio ** (solar * np.minimum(exponent - 1, 0) / 2)
            # A dark surround is no evidence of light, so it is not subtracted.
            significance[k] = (values[level] - np.maximum(values[level + 1], 0)) * weights[k] * skew
        return significance, weights, values

    def voxels(self, sign: int) -> Voxels:
        """List the voxels of the box that stand out upwards, for a sign of 1, or else downwards."""
        noise = self.noise
        marks = np.zeros(self.levels[0].shape, bool)
        rows, columns = self.core
        bounds = rows.start, rows.stop, columns.start, columns.stop
        _mark(self.levels[:4], noise.weights, noise.keys, np.float32(sign), *bounds, marks)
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
        return Voxels(*(each.take(kept, axis=0) for each in fields))

    def view(self, t: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the signal and the noise, in DN, of the most significant filter at some voxels."""
        t = t - self.frames.start
        y = y - self.area[0].start
        x = x - self.area[1].start
        significance, weights, _ = self._evaluate(1, t, y, x)
        unmarked = significance[:SCALES].max(axis=0) <= OUTLINE
        significance[SCALES:, unmarked] = -np.inf
        sigma = self.noise.sigma[self.noise.keys[t], y, x]
        sigma /= np.choose(significance.argmax(axis=0), weights)
        return np.array([significance.max(axis=0) * sigma, sigma])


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
