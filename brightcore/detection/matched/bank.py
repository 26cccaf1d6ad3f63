"""The search for voxels that stand out in any of the filters, above the scene and below it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress, checkpoint
from ...preparation.drift import Drift
from .._kernels.convolution import convolve
from ..blocks import Parts, Window
from ..time_mean import TimeMean
from . import waves
from .calibration import Calibration
from .filters import HALO, IN_FRAME, OUTLINE, SCALES, TAPS, WHITE
from .quiet_sun import ROOT, QuietSun

GROUP_VOXELS = 1_000_000
MIN_MIDDLE, MIN_SHARE = np.float32(2 * WHITE[1]), np.float32(0.7)
RISES, FALLS = np.float32(1), np.float32(-1)
NEAR = 4  # px within which light that moved leaves a hole

Levels = tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Peaks:
    """The voxels that stand out at any scale, in raster order."""

    index: np.ndarray
    significance: np.ndarray  # (voxel, filter)
    height: np.ndarray  # the finest level, in units of one voxel's noise
    relief: np.ndarray  # the same above its surroundings, which deepens the dip between two peaks
    hole: np.ndarray  # the depth of the finest level's lowest point nearby
    noise: np.ndarray  # of the finest filter, over what white noise would give
    rough: np.ndarray  # whether the scene's own features add much to it
    value: np.ndarray
    quiet: np.ndarray  # the scene's brightness


@dataclass(frozen=True)
class Candidates:
    peaks: Peaks
    dips: Peaks  # the same in the mirror image of the data, where there are no events

    @property
    def index(self) -> np.ndarray:
        return self.peaks.index


class FilterBank:
    def __init__(self, time_mean: TimeMean, drift: Drift | None, progress: Progress) -> None:
        self.time_mean, self.frames = time_mean, time_mean.frames
        self.quiet = QuietSun(time_mean, drift, progress)
        self.waves = waves.design(self.quiet)
        self.bend = self.waves.bend if self.waves else ROOT
        self._calibration: Calibration | None = None

    def calibration(self, whole: np.ndarray | None = None) -> Calibration:
        """`whole` is the whitened cube, if it is in memory."""
        if self._calibration is not None:
            return self._calibration
        quiet, frames, pixels = self.quiet, self.frames, self.quiet.sample.pixels

        def sample(t: int) -> np.ndarray:
            near = frames.window(t, t + 1, HALO if whole is None else 0)
            white = quiet.whitened(near, quiet.images(near), self.bend) if whole is None else whole
            at = t - near.origin if whole is None else t
            picked = np.array([level[0, pixels] for level in self._levels(white, at, at + 1)])
            seen = near.data[t - near.origin].reshape(-1)[pixels] * frames.scale[t]
            return np.where(np.isfinite(seen), picked, np.nan)

        picks = quiet.sample_frames
        samples = list(map(sample, picks)) if whole is None else thread_map(sample, picks)
        self._calibration = Calibration(
            quiet, np.stack(samples, 1), self.time_mean.count, self.waves
        )
        return self._calibration

    def _levels(self, white: np.ndarray, start: int, stop: int) -> list[np.ndarray]:
        """Each by (frame, pixel): the Gaussians, then any wave filter and its surround."""
        levels = [convolve(white, start, stop, taps) for taps in TAPS]
        if self.waves:
            levels.append(convolve(white, start, stop, (self.waves.taps, *TAPS[1][1:])))
            levels.append(convolve(levels[-1], 0, stop - start, IN_FRAME[2]))
        return [level.reshape(stop - start, -1) for level in levels]

    def _filtered(
        self, window: Window, images: np.ndarray, white: np.ndarray, start: int, stop: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, Levels, Levels, np.ndarray]]:
        """For each frame: its number, its scene and where that is rough, and each filter's
        template, surround and weight."""
        calibration, origin = self.calibration(), window.origin
        group = max(GROUP_VOXELS // white[0].size, 4)
        for first in range(start, stop, group):
            span = first - origin, min(first + group, stop) - origin
            blocks, leaks = self._levels(white, *span), self._leaks(window, *span)
            for i, levels in enumerate(zip(*blocks, strict=True)):
                checkpoint()
                t = first + i
                image = images[min(t - origin, len(images) - 1)]
                if t == start or len(images) > 1:
                    in_space, rough = calibration.weights(image)
                weights = in_space * calibration.time_weights[t, :, None]
                if self.bend != ROOT:  # crests and troughs then differ in their photon noise
                    quiet = self.quiet
                    ratio = 1 + levels[1] * (quiet.photon / quiet.noise(image).reshape(-1))
                    weights[SCALES] *= np.maximum(ratio, 0.25) ** (self.bend - ROOT)
                if leaks is not None:
                    weights[SCALES] /= leaks[i]
                pairs = zip(*((levels[k], levels[j]) for k, j in calibration.pairs), strict=True)
                templates, surrounds = pairs
                yield t, image.reshape(-1), rough, templates, surrounds, weights

    def _leaks(self, window: Window, start: int, stop: int) -> np.ndarray | None:
        """A factor on the wave filter's noise: a gap in a wave is sudden too."""
        if not (self.waves and self.time_mean.has_gaps):
            return None
        first, end = max(start - waves.REACH, 0), min(stop + waves.REACH, len(window.data))
        scale = self.frames.scale[window.origin :][first:end, None, None]
        missing = (~np.isfinite(window.data[first:end] * scale)).astype(np.float32)
        taps = np.abs(self.waves.taps) * np.float32(self.waves.leak), *TAPS[1][1:]
        return np.hypot(1, convolve(missing, start - first, stop - first, taps)).reshape(
            stop - start, -1
        )

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The signal and the noise, in DN, of whichever filter is most significant."""
        window, quiet = self.frames.window(start, stop, HALO), self.quiet
        images = quiet.images(window)
        white = quiet.whitened(window, images, self.bend)
        signal, sigma = np.empty((2, stop - start, white[0].size), np.float32)
        for t, image, _, levels, surrounds, weights in self._filtered(
            window, images, white, start, stop
        ):
            z = _significance(levels, surrounds, weights, RISES, slice(None))
            z[SCALES:, z[:SCALES].max(axis=0) <= OUTLINE] = -np.inf  # as in the search
            sigma[t - start] = quiet.noise(image) / np.choose(z.argmax(axis=0), weights)
            signal[t - start] = z.max(axis=0) * sigma[t - start]
        return signal.reshape(-1, *white.shape[1:]), sigma.reshape(-1, *white.shape[1:])

    def candidates(self, progress: Progress) -> Candidates:
        if self.frames.lazy:
            self.calibration()  # now, while no window is held
        columns = self.frames.gather(self._scan_window, HALO, progress)
        return Candidates(
            Peaks(*columns[: len(columns) // 2]), Peaks(*columns[len(columns) // 2 :])
        )

    def _scan_window(self, window: Window) -> Parts:
        images = self.quiet.images(window)
        white = self.quiet.whitened(window, images, self.bend)
        self.calibration(white if len(white) == self.frames.shape[0] else None)
        scanned = thread_map(
            lambda share: list(self._scan(window, images, white, *share)),
            shares(window.start, window.stop),
        )
        return [part for parts in scanned for part in parts]

    def _scan(
        self, window: Window, images: np.ndarray, white: np.ndarray, start: int, stop: int
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """For each frame, the fields of its peaks and then those of its dips."""
        calibration, marks = self.calibration(), np.empty(white[0].size, bool)
        for t, image, rough, levels, surrounds, weights in self._filtered(
            window, images, white, start, stop
        ):
            part: tuple[np.ndarray, ...] = ()
            white_weight = calibration.time_weights[t, 0] / np.float32(calibration.white**0.5)
            for sign in (RISES, FALLS):
                _mark(levels[:SCALES], surrounds[:SCALES], weights, sign, marks)
                pixels = np.flatnonzero(marks)
                height = sign * levels[0][pixels]
                part += (
                    pixels + t * len(marks),
                    _significance(levels, surrounds, weights, sign, pixels).T,
                    height,
                    height - sign * levels[2][pixels],
                    _holes(levels[0].reshape(white.shape[1:]), sign, pixels),
                    white_weight / weights[0, pixels],
                    rough[pixels],
                    window.data[t - window.origin].reshape(-1)[pixels] * self.frames.scale[t],
                    image[pixels],
                )
            yield part


def _significance(
    levels: Levels,
    surrounds: Levels,
    weights: np.ndarray,
    sign: np.float32,
    pixels: np.ndarray | slice,
) -> np.ndarray:
    """By (filter, pixel). A dark surround is no evidence of light, so it is not subtracted."""
    pairs = zip(levels, surrounds, strict=True)
    signal = [sign * a[pixels] - np.maximum(sign * b[pixels], 0) for a, b in pairs]
    return np.array(signal) * weights[:, pixels]


@jit
def _mark(
    levels: Levels, surrounds: Levels, weights: np.ndarray, sign: float, marks: np.ndarray
) -> None:
    """The coarsest scale counts only where there is light: round any peak it spreads far.

    The wave filter marks nothing, since it rings.
    """
    zero, outline = np.float32(0), np.float32(OUTLINE)
    fine, middle, coarse = levels[0], levels[1], levels[2]
    a, b, c = surrounds[0], surrounds[1], surrounds[2]
    u, v, w = weights[0], weights[1], weights[2]
    for i in range(len(marks)):
        lit = sign * middle[i] > max(MIN_MIDDLE, MIN_SHARE * sign * coarse[i])
        marks[i] = (
            ((sign * fine[i] - max(sign * a[i], zero)) * u[i] > outline)
            | ((sign * middle[i] - max(sign * b[i], zero)) * v[i] > outline)
            | (((sign * coarse[i] - max(sign * c[i], zero)) * w[i] > outline) & lit)
        )


@jit
def _holes(level: np.ndarray, sign: float, pixels: np.ndarray) -> np.ndarray:
    """Only for the pixels that are highest in their row's neighbourhood: a summit is one."""
    ny, nx = level.shape
    depths = np.zeros(len(pixels), np.float32)
    for n in range(len(pixels)):
        y, x = divmod(pixels[n], nx)
        if sign * level[y, x] < max(
            sign * level[y, max(x - 1, 0)], sign * level[y, min(x + 1, nx - 1)]
        ):
            continue
        for j in range(max(y - NEAR, 0), min(y + NEAR + 1, ny)):
            for i in range(max(x - NEAR, 0), min(x + NEAR + 1, nx)):
                depths[n] = max(depths[n], -sign * level[j, i])
    return depths
