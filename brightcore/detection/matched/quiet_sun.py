"""The noise of the quiet Sun, and the transform that gives what departs from it unit noise."""

import numpy as np

from ..._utils.jit import jit
from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress
from ...preparation.drift import Drift
from ..blocks import Window, frozen
from ..time_mean import TimeMean
from . import noise_sample
from .scene import Scene

# The bend of the transform that evens out photon noise. 0 is linear, and 1 like a logarithm.
ROOT = 0.5


class QuietSun:
    """The scene, and the noise law: variance = read + photon * brightness."""

    def __init__(self, time_mean: TimeMean, drift: Drift | None, progress: Progress) -> None:
        self.frames = time_mean.frames
        self.scene = scene = Scene(self.frames, time_mean.span, drift, progress)
        self.darkest = min(*(float(key.picture.image.min()) for key in scene.keys), 0.0)
        self.sample_frames, pixels = noise_sample.choose(time_mean)
        self.sample_images = thread_map(scene.image, self.sample_frames)
        levels = [self.brightness(image.reshape(-1)[pixels]) for image in self.sample_images]
        self.sample = noise_sample.Sample(pixels, np.array(levels), self.frames.shape[1:])
        self.read, self.photon = self._noise_law()

    def _noise_law(self) -> tuple[float, float]:
        """Fitted to second differences in time, which events and slow changes hardly reach."""
        scale, pixels = self.frames.scale, self.sample.pixels

        def bend(t: int) -> np.ndarray:
            near = self.departures(self.frames.window(t, t + 1, 1)).reshape(3, -1)[:, pixels]
            before, now, after = near * scale[t - 1 : t + 2, None]
            with np.errstate(invalid="ignore"):
                return (before - 2 * now + after) / np.sqrt(scale[t - 1 : t + 2] @ [1, 4, 1])

        bends = np.array([bend(t) for t in self.sample_frames])
        law = self.sample.law(bends, 2)
        if not law.any():  # too few to measure, or made without noise
            return 1.0, float(self.frames.counts)
        photon, read = self.sample.refine(bends, law, 2)[0][-2:]
        return float(read) or float(law[-1]), float(photon)

    def brightness(self, image: np.ndarray) -> np.ndarray:
        return np.maximum(image - np.float32(self.darkest), 0)

    def noise(self, image: np.ndarray) -> np.ndarray:
        """The noise of one voxel at this brightness."""
        return np.sqrt(self.read + self.photon * self.brightness(image))

    def images(self, window: Window) -> np.ndarray:
        """The scene in each of a window's frames; or once, if it is the same in all."""
        if not self.scene.moving and len(self.scene.keys) == 1:
            return frozen(self.scene.image(0)[None])
        out = np.empty(window.data.shape, np.float32)

        def draw(i: int) -> None:
            out[i] = self.scene.image(window.origin + i)

        thread_map(draw, range(len(out)))
        return frozen(out)

    def departures(self, window: Window) -> np.ndarray:
        """The window's data without the scene, each frame at its own exposure."""
        out = np.empty(window.data.shape, np.float32)

        def subtract(i: int) -> None:
            image, scale = self.scene.image(window.origin + i), self.frames.scale[window.origin + i]
            np.subtract(window.data[i], image if scale == 1 else image / scale, out=out[i])

        thread_map(subtract, range(len(out)))
        return frozen(out)

    def whitened(self, window: Window, images: np.ndarray, bend: float) -> np.ndarray:
        """The window's departure from its `images`, in units of the noise; 0 where missing."""
        n = len(window.data)
        data, out = window.data.reshape(n, -1), np.empty(window.data.shape, np.float32)
        law = np.array([self.read, self.photon, self.darkest, bend], np.float32)
        given = data, self.frames.scale[window.origin :][:n], images.reshape(len(images), -1), law
        thread_map(lambda share: _whiten(*given, *share, out.reshape(n, -1)), shares(0, n))
        return frozen(out)


@jit
def _whiten(
    data: np.ndarray,
    scale: np.ndarray,
    images: np.ndarray,
    law: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """A generalised Anscombe transform, as a difference that also holds with no photon noise."""
    zero, darkest, bend = np.float32(0), law[2], law[3]
    for t in range(first, stop):
        row, frame, factor = data[t], out[t], scale[t]
        read, photon = law[0] * factor * max(factor, np.float32(1)), law[1] * factor
        image = images[min(t, len(images) - 1)]
        for i in range(len(row)):
            quiet, value = image[i], row[i] * factor
            usual = read + photon * max(quiet - darkest, zero)
            now = max(read + photon * (value - darkest), usual * np.float32(0.25))
            # A root has a lower mean than its argument, which this part of `photon` makes up for.
            excess, noise = value - quiet + photon * bend * np.float32(0.5), np.sqrt(usual)
            z = excess / (noise + bend * (np.sqrt(now) - noise))
            frame[i] = z if abs(value) < np.float32(np.inf) else zero
