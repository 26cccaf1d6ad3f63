"""The Sun without its events, and the transform that gives what is left unit noise."""

from itertools import pairwise

import numpy as np

from ..._utils.jit import stoppable_jit, stopped
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress, checkpoint
from ..blocks import Window, frozen
from ..time_mean import TimeMean, accumulate
from . import sampling

EPOCH_FRAMES = 100  # about how often the quiet image is made anew
BLOCKS = 9  # means of which each is the median: an event spoils few, and little noise is left


class QuietSun:
    """Quiet images at a few times, and the noise law: variance = read + photon * brightness."""

    def __init__(self, time_mean: TimeMean, progress: Progress) -> None:
        self.frames = frames = time_mean.frames
        nt = frames.shape[0]
        epochs = max(round(nt / EPOCH_FRAMES), 1)
        per_epoch = min(BLOCKS, nt - 1 + nt % 2)
        self._edges = np.linspace(0, nt, epochs * per_epoch + 1).round().astype(int)
        self.times = (self._edges[:-1:per_epoch] + self._edges[per_epoch::per_epoch] - 1) / 2
        self.sample_frames, self.sample_pixels = sampling.choose(time_mean)
        samples: dict[int, np.ndarray] = {}
        self.images = self._quiet_images(time_mean, per_epoch, samples, progress)
        self.typical = self.images.mean(axis=0)
        self.darkest = min(float(self.typical.min()), 0.0)
        self.sample = sampling.Sample(self.sample_pixels, self.brightness(self.typical))
        self.read, self.photon = self._noise_law(samples)

    def _quiet_images(
        self,
        time_mean: TimeMean,
        per_epoch: int,
        samples: dict[int, np.ndarray],
        progress: Progress,
    ) -> np.ndarray:
        frames, size = self.frames, time_mean.mean.size
        wanted = np.unique(self.sample_frames[:, None] + np.arange(-1, 2))
        total, count = np.zeros(size), np.zeros(size, np.int32)
        means, images = [], []
        for window in frames.windows(0, "Finding the quiet Sun", progress):
            data = window.data.reshape(len(window.data), size)
            for t in wanted[(wanted >= window.start) & (wanted < window.stop)]:
                samples[t] = data[t - window.start, self.sample_pixels] * frames.scale[t]
            inner = self._edges[(self._edges > window.start) & (self._edges < window.stop)]
            for start, stop in pairwise([window.start, *inner, window.stop]):
                checkpoint()
                piece = data[start - window.start : stop - window.start]
                accumulate(piece, frames.scale[start:stop], 0, size, total, count)
                if stop in self._edges:
                    mean = time_mean.mean.reshape(-1).copy()
                    means.append(np.divide(total, count, out=mean, where=count > 0))
                    total[:], count[:] = 0, 0
                if len(means) == per_epoch:
                    images.append(time_mean.extend(_median(means).reshape(time_mean.mean.shape)))
                    means = []
        return np.array(images)

    def _noise_law(self, samples: dict[int, np.ndarray]) -> tuple[float, float]:
        """Fitted to second differences in time, which events and slow changes hardly reach."""
        bends, scale = [], self.frames.scale
        with np.errstate(invalid="ignore"):
            for t in self.sample_frames:
                bend = samples[t - 1] - 2 * samples[t] + samples[t + 1]
                bends.append(bend / np.sqrt(scale[t - 1] + 4 * scale[t] + scale[t + 1]))
        law = self.sample.law(np.array(bends), 2)
        if not law.any():  # too few to measure, or made without noise
            return 1.0, float(self.frames.counts)
        photon, read = self.sample.refine(np.array(bends), law)[0]
        return float(read) or float(law[1]), float(photon)

    def brightness(self, image: np.ndarray) -> np.ndarray:
        return np.maximum(image - np.float32(self.darkest), 0)

    def noise(self, image: np.ndarray) -> np.ndarray:
        """The noise of one voxel at this brightness."""
        return np.sqrt(self.read + self.photon * self.brightness(image))

    def at(self, t: np.ndarray) -> np.ndarray:
        """Which of the images a time falls on, as a fraction."""
        return np.interp(t, self.times, np.arange(len(self.times)))

    def whitened(self, window: Window) -> np.ndarray:
        """The window's departure from the quiet Sun, in units of the noise; 0 where missing."""
        n = len(window.data)
        data, out = window.data.reshape(n, -1), np.empty(window.data.shape, np.float32)
        images, flat = self.images.reshape(len(self.images), -1), out.reshape(n, -1)
        times = np.arange(window.origin, window.origin + n)
        law = np.array([self.read, self.photon, self.darkest], np.float32)
        given = data, self.frames.scale[times], images, self.at(times), law
        thread_map(lambda share: _whiten(*given, *share, flat), shares(0, n))
        return frozen(out)


def _median(images: list[np.ndarray]) -> np.ndarray:
    """Each pixel's median of an odd number of images. Whole-image swaps beat a sort here."""
    for _ in range(len(images) // 2 + 1):
        for i in range(len(images) - 1):
            checkpoint()
            a, b = images[i : i + 2]
            images[i : i + 2] = np.minimum(a, b), np.maximum(a, b)
        greatest = images.pop()
    return greatest


@stoppable_jit
def _whiten(
    data: np.ndarray,
    scale: np.ndarray,
    images: np.ndarray,
    epoch: np.ndarray,
    law: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
    flag: np.ndarray,
) -> None:
    """A generalised Anscombe transform, as a difference that also holds with no photon noise."""
    zero, darkest = np.float32(0), law[2]
    for t in range(first, stop):
        if stopped(flag):
            return
        row, frame, factor = data[t], out[t], scale[t]
        read, photon = law[0] * factor * max(factor, np.float32(1)), law[1] * factor
        early, late = images[int(epoch[t])], images[min(int(epoch[t]) + 1, len(images) - 1)]
        share = np.float32(epoch[t] - int(epoch[t]))
        for i in range(len(row)):
            quiet, value = early[i] + share * (late[i] - early[i]), row[i] * factor
            usual = read + photon * max(quiet - darkest, zero)
            now = max(read + photon * (value - darkest), usual * np.float32(0.25))
            # A root has a lower mean than its argument: half of `photon` makes up for that.
            z = (value - quiet + photon * np.float32(0.25)) / (np.sqrt(usual) + np.sqrt(now))
            frame[i] = z + z if abs(value) < np.float32(np.inf) else zero
