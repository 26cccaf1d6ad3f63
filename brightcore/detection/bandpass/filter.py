"""The paper's filter: a separable band-pass, compared with the noise that passes it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress, checkpoint
from ...settings import PER_AXIS, Settings
from .._kernels.convolution import along_time, convolve, gaussian, half
from ..blocks import Parts, Window, evenly_spread, frozen
from ..time_mean import REACH, TimeMean
from . import noise

KAISER_BETA = 0.1102 * (50 - 8.7)  # for 50 dB, as IDL's DIGITAL_FILTER works it out
RUNNING_MEAN = half(gaussian(7, 21))
GROUP_VOXELS = 1_000_000  # filtered at once by a thread: what its cache holds
SAMPLE_FRAMES, SAMPLE_VOXELS = 6, 60_000  # for the filtered cube's median


def band_taps(f_low: float, f_high: float, length: int) -> np.ndarray:
    """Return the Kaiser-windowed kernel, not normalised. Frequencies are fractions of Nyquist."""
    n = np.arange(length) - length // 2
    ideal = f_high * np.sinc(f_high * n) - f_low * np.sinc(f_low * n)
    return ideal * np.kaiser(length, KAISER_BETA)


@dataclass(frozen=True)
class Candidates:
    """The voxels above `floor` times the noise, in raster order: all that later stages need."""

    floor: float
    index: np.ndarray
    significance: np.ndarray
    filtered: np.ndarray
    value: np.ndarray  # unfiltered, at the median exposure; not finite where missing

    def above(self, floor: float) -> "Candidates":
        """Return the candidates above a higher threshold."""
        if floor == self.floor:
            return self
        keep = np.flatnonzero(self.significance > np.float32(floor))
        arrays = (self.index, self.significance, self.filtered, self.value)
        return Candidates(floor, *(array[keep] for array in arrays))


class BandPass:
    """The filter and the noise model for one cube. It filters a few frames at a time."""

    def __init__(self, time_mean: TimeMean, settings: Settings, progress: Progress) -> None:
        self.time_mean = time_mean
        self.settings = settings
        kernels = [band_taps(*band) for band in zip(*map(settings.per_axis, PER_AXIS), strict=True)]
        self.taps = (half(kernels[0]), half(kernels[1]), half(kernels[2]))
        self.noise_model = noise.choose_model(time_mean, settings)
        self._photon, self._read = noise.variances(time_mean, self.noise_model, settings, progress)
        self.halo = REACH + max(
            len(self.taps[0]) - 1, len(RUNNING_MEAN) - 1 if self.noise_model == "running" else 0
        )
        # White noise passes with the sum of the squared taps; in time, weighted by each exposure.
        power = [float((taps**2).sum()) for taps in kernels]
        self.noise_gain = float(np.sqrt(np.prod(power)))
        scale = np.nan_to_num(time_mean.frames.scale.astype(float), nan=1.0)
        self._photon_gain, self._read_gain = (
            ndimage.correlate1d(scale**n, kernels[0] ** 2 * power[1] * power[2], mode="nearest")
            for n in (1, 2)
        )
        self._offset: np.float32 | None = None

    def pixel_noise(self) -> np.ndarray:
        """Return each pixel's noise by the model, at the median exposure."""
        return np.sqrt(self._photon + np.float32(self._read))

    def steady_significance(self) -> float:
        """Return the most that the time mean alone gives, since the taps do not sum to zero."""
        in_time = np.array([2 * self.taps[0].sum() - self.taps[0][0]], np.float32)
        passed = convolve(frozen(self.time_mean.mean[None]), 0, 1, (in_time, *self.taps[1:]))[0]
        return float(((passed - self._median()) / self.pixel_noise()).max() / self.noise_gain)

    def _median(self, window: Window | None = None, filled: np.ndarray | None = None) -> np.float32:
        """Estimate the filtered cube's median from a fixed sample of frames and pixels."""
        if self._offset is not None:
            return self._offset
        nt, ny, nx = self.time_mean.frames.shape
        usable = np.flatnonzero(self.time_mean.valid_per_frame)
        picks = np.unique(evenly_spread(usable, SAMPLE_FRAMES))
        pixels = np.flatnonzero(self.time_mean.count)[:: ny * nx * len(picks) // SAMPLE_VOXELS | 1]
        whole = window is not None and len(window.data) == nt

        def sample(t: int) -> np.ndarray:
            data = filled
            origin = 0
            if not whole or data is None:
                near = self.time_mean.frames.window(t, t + 1, len(self.taps[0]) - 1 + REACH)
                data = self.time_mean.filled(near)
                origin = near.origin
            return convolve(data, t - origin, t - origin + 1, self.taps).reshape(-1)[pixels]

        samples = thread_map(sample, picks) if whole else [sample(t) for t in picks]
        self._offset = np.float32(np.median(np.concatenate(samples)))
        return self._offset

    def _sigma(self, filled: np.ndarray, origin: int, t: int) -> np.ndarray:
        """Return the filtered noise in one frame."""
        photon = self._photon
        if self.noise_model == "running":
            running = np.empty((1, *photon.shape), np.float32)
            along_time(filled, t - origin, RUNNING_MEAN, running)
            photon = np.maximum(running[0], np.float32(self.settings.noise_floor**2))
        read = np.float32(self._read * self._read_gain[t])
        return np.sqrt(photon * np.float32(self._photon_gain[t]) + read, dtype=np.float32)

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the filtered signal and its noise in some frames, as detection saw them."""
        window = self.time_mean.frames.window(start, stop, self.halo)
        filled = self.time_mean.filled(window)
        origin = window.origin
        filtered = convolve(filled, start - origin, stop - origin, self.taps) - self._median()
        return filtered, np.array([self._sigma(filled, origin, t) for t in range(start, stop)])

    def candidates(self, floor: float, progress: Progress) -> Candidates:
        """Filter the cube, and list the voxels above `floor` times the noise."""
        frames = self.time_mean.frames
        if frames.lazy:
            self._median()  # now, while no window is held
        scan = partial(self._scan_window, floor=floor)
        return Candidates(floor, *frames.gather(scan, self.halo, progress))

    def _scan_window(self, window: Window, floor: float) -> Parts:
        filled = self.time_mean.filled(window)
        offset = self._median(window, filled)
        scanned = thread_map(
            lambda share: self._scan(window, filled, *share, offset, np.float32(floor)),
            shares(window.start, window.stop),
        )
        return [part for parts in scanned for part in parts]

    def _scan(
        self,
        window: Window,
        filled: np.ndarray,
        start: int,
        stop: int,
        offset: np.float32,
        floor: np.float32,
    ) -> Parts:
        """Return, for each frame, the fields of its `Candidates`."""
        size = self.time_mean.mean.size
        origin = window.origin
        group = max(GROUP_VOXELS // size, 4)
        gains = None
        parts: Parts = []
        for first in range(start, stop, group):
            block = convolve(filled, first - origin, min(first + group, stop) - origin, self.taps)
            for t, frame in enumerate(block.reshape(len(block), size), first):
                checkpoint()
                now = self._photon_gain[t], self._read_gain[t]
                if now != gains or self.noise_model == "running":
                    gains = now
                    sigma = self._sigma(filled, origin, t).reshape(-1)
                    # A quick, generous cut; the exact one follows on what is left.
                    rough = sigma * (floor * np.float32(0.99)) + (offset - abs(offset) / 1000)
                pixels = np.flatnonzero(frame > rough)
                filtered = frame[pixels] - offset
                significance = filtered / sigma[pixels]
                keep = significance > floor
                pixels = pixels[keep]
                value = window.data[t - origin].reshape(-1)[pixels] * self.time_mean.frames.scale[t]
                parts.append((pixels + t * size, significance[keep], filtered[keep], value))
        return parts
