"""A cube divided into its scene and the residual, in which events are sought and measured."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..._utils.images import gaussian_blur, mad_std
from ..._utils.medians import median
from ..._utils.parallel import thread_map
from ..blocks import frozen
from .block_means import Part
from .pixel_noise import fit_law, sample_pixels

FIT_PIXELS = 4000  # to which a frame's gain and blur are fitted
MIN_FIT_PIXELS = 300
BLURS_PX = (1.0, 2.5)  # the sigmas whose mixture stands for any change of sharpness
# A frame is fitted if its residual exceeds the pixels' noise by this factor, and the fit is used
# if it lowers the residual by as much. So the Sun's own changes leave a frame as it is.
WORTH_FITTING = 1.12
HOPELESS = 0.97  # A fit that leaves this share of the residual is not refined.
FLICKER = 0.2  # sigma. A frame's median is taken out from here on, if only noise lies round it.
DAMAGED = 2.0  # times the usual depth of a frame's 5th percentile, from which it counts as missing
MIN_GAIN = 0.3  # A frame that is darker than this share of the scene counts as missing.


class Residual:
    """The data minus the scene, in DN at the median exposure, with NaN where data are missing.

    Attributes
    ----------
    values, scene : numpy.ndarray
        Cubes. A scene that never changes has one frame.
    shifts : numpy.ndarray
        The scene's (y, x) shift in each frame.
    flow_speed : float
        The speed of the scene's flows in px a frame, or 0 if none were followed.
    gains : numpy.ndarray
        The factor by which each frame was brighter than its exposure says. It is 1 for most.
    seen : numpy.ndarray
        Whether each frame holds data.
    coverage : numpy.ndarray
        The number of frames in which each pixel holds data.
    """

    def __init__(
        self,
        part: Part,
        scene: np.ndarray,
        flow_speed: float,
        *,
        unknown: Callable[[int], np.ndarray] | None = None,
        fit_frames: bool = False,
    ) -> None:
        self.shape = part.data.shape
        self.scale = part.scale
        self.shifts = part.shifts
        self.scene = frozen(scene)
        self.flow_speed = flow_speed
        self.observed = part.observed()
        self.gains = np.ones(self.shape[0], np.float32)
        values = np.empty(self.shape, np.float32)
        self.values = frozen(values)

        def subtract(t: int) -> bool:
            np.multiply(part.data[t], part.scale[t], out=values[t])
            values[t] -= self.scene_at(t)
            if unknown:
                values[t][unknown(t)] = np.nan
            return not np.isnan(values[t]).all()

        self.seen = np.array(thread_map(subtract, range(len(values))))
        self.law = fit_law(part, values, scene, self.seen)
        if fit_frames:
            pixels = sample_pixels(self.shape[1:], FIT_PIXELS)
            seen = np.flatnonzero(self.seen).tolist()
            thread_map(lambda t: self._fit_frame(t, values[t], pixels), seen)
            self._drop_damaged(values, pixels)
        self.coverage = np.zeros(self.shape[1:], np.int32)
        for image in values:
            self.coverage += image == image
        self.has_gaps = bool((self.coverage < self.shape[0]).any())
        first, last = np.flatnonzero(self.seen)[[0, -1]]
        self.span = range(first, last + 1)  # without blank frames at the ends

    def scene_at(self, t: int) -> np.ndarray:
        return self.scene[min(t, len(self.scene) - 1)]

    def scene_under(self, t: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.scene[np.minimum(t, len(self.scene) - 1), y, x]

    def data_under(self, index: np.ndarray) -> np.ndarray:
        """Return the data at some flat indices, as they were before the scene was subtracted."""
        t, y, x = np.unravel_index(index, self.shape)
        return (self.values[t, y, x] + self.scene_under(t, y, x)) * self.gains[t]

    def _fit_frame(self, t: int, residual: np.ndarray, pixels: np.ndarray) -> None:
        """Take out a change of the whole frame's gain or sharpness, as bad seeing makes it."""
        scene = self.scene_at(t)
        pixels = pixels[np.isfinite(residual.take(pixels))]
        sigma = self.law.sigma(scene.take(pixels)) * np.sqrt(self.scale[t])
        observed = residual.take(pixels) / sigma
        if len(pixels) < MIN_FIT_PIXELS or self._refit(t, residual, pixels, sigma, observed):
            return
        # A slight flicker hardly changes an event, but its share of the scene would swamp the sum.
        is_sparse = median(sigma) ** 2 < 10 * self.law.floor  # The median then lies low.
        middle = median(observed)
        if not is_sparse and abs(middle) > FLICKER and mad_std(observed - middle) < WORTH_FITTING:
            level = scene.take(pixels)
            residual -= median(observed * sigma / np.where(level, level, np.nan)) * scene

    def _refit(
        self,
        t: int,
        residual: np.ndarray,
        pixels: np.ndarray,
        sigma: np.ndarray,
        observed: np.ndarray,
    ) -> bool:
        """Fit and correct a frame's gain and blur, and return whether that was worth while."""
        scene = self.scene_at(t)
        if (before := mad_std(observed)) < WORTH_FITTING:
            return False
        images = [scene, *(gaussian_blur(scene, width) - scene for width in BLURS_PX)]
        terms = np.array([image.take(pixels) / sigma for image in images], float)
        left = observed
        for _ in range(4):  # Reweighting with Cauchy's weights keeps events out of the fit.
            weighted = terms / (1 + (left / (2.5 * max(mad_std(left), 1))) ** 2)
            factors = np.linalg.lstsq(np.inner(weighted, terms), weighted.dot(observed))[0]
            left = observed - factors.dot(terms)
            if mad_std(left) > HOPELESS * before:
                break
        if WORTH_FITTING * mad_std(left) > before:
            return False
        self.gains[t] = 1 + factors[0]
        if self.gains[t] < MIN_GAIN:
            residual[:] = np.nan
            self.seen[t] = False
            return True
        for factor, image in zip(factors, images, strict=True):
            residual -= np.float32(factor) * image
        residual /= self.gains[t]
        return True

    def _drop_damaged(self, values: np.ndarray, pixels: np.ndarray) -> None:
        """Blank each frame that dips far deeper than its neighbours do, as a torn one does."""
        frames = np.flatnonzero(self.seen)
        depths = np.ones(len(frames))
        for i, t in enumerate(frames.tolist()):
            sigma = self.law.sigma(self.scene_at(t).take(pixels)) * max(self.scale[t], 1)
            ordered = np.sort(np.nan_to_num(values[t].take(pixels) / sigma))
            depths[i] = max(-ordered[len(ordered) // 20], 1)
        damaged = frames[depths > DAMAGED * ndimage.median_filter(depths, 9, mode="mirror")]
        values[damaged] = np.nan
        self.seen[damaged] = False
