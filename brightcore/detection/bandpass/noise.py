"""The noise of the unfiltered data: a variance for each pixel, at the median exposure."""

import numpy as np
from scipy import ndimage

from ..._utils.parallel import thread_map
from ..._utils.progress import Progress, checkpoint
from ...errors import SettingsError
from ...settings import Settings
from ..time_mean import TimeMean


def choose_model(time_mean: TimeMean, settings: Settings) -> str:
    """Resolve the "auto" noise model, and refuse one that the data cannot bear."""
    counts = time_mean.frames.counts and float(time_mean.mean.mean(dtype=np.float64)) >= 0
    if settings.noise == "auto":
        photons = counts and time_mean.frames.meta.get("photon_noise", True)
        return "poisson" if photons else "measured"
    if settings.noise != "measured" and not counts:
        raise SettingsError(
            f"The {settings.noise} noise model needs counts, and these data are normalised or "
            "negative on average. Use the measured noise model."
        )
    return settings.noise


def variances(
    time_mean: TimeMean, model: str, settings: Settings, progress: Progress
) -> tuple[np.ndarray, float]:
    """Return the photon variance of each pixel, and the read variance of all.

    A frame that was multiplied by s to reach the median exposure has the variance
    photon * s + read * s**2.
    """
    if model == "measured":
        return _measured_variance(time_mean, progress), 0.0
    if model != "instrument":
        return np.maximum(time_mean.mean, np.float32(settings.noise_floor**2)), 0.0
    gain, read_noise = (time_mean.frames.meta.get(key) for key in ("gain", "read_noise"))
    if not gain or read_noise is None:
        raise SettingsError(
            "The instrument noise model needs the gain and the read noise, which this cube does "
            "not carry. Give gain and read_noise when opening it, or use the measured model."
        )
    one_photon = 1 / gain  # without read noise, a dark pixel would otherwise have no noise at all
    return np.maximum(time_mean.mean, 0 if read_noise else one_photon) / gain, float(
        read_noise
    ) ** 2


def _measured_variance(time_mean: TimeMean, progress: Progress) -> np.ndarray:
    """Measure the variance from second differences in time, which slow changes hardly reach."""
    frames = time_mean.frames
    total = np.zeros(time_mean.mean.shape)
    count = np.zeros(time_mean.mean.shape, np.int32)
    for window in frames.windows(1, "Measuring the noise", progress):
        for t in range(max(window.start, 1), min(window.stop, frames.shape[0] - 1)):
            checkpoint()
            a, b, c = window.data[t - 1 - window.origin : t + 2 - window.origin]
            sa, sb, sc = frames.scale[t - 1 : t + 2]
            with np.errstate(invalid="ignore"):
                curvature = np.abs(a * sa - b * (2 * sb) + c * sc) / np.sqrt(sa + 4 * sb + sc)
            valid = np.isfinite(curvature)
            np.add(total, curvature, out=total, where=valid)
            count += valid
    sigma = np.sqrt(np.pi / 2) * total / np.maximum(count, 1)
    if not (sigma > 0).any():
        raise SettingsError(
            "The noise cannot be measured: the data do not vary over any three frames in a row. "
            "Check the cube, or use the poisson noise model."
        )
    typical = np.median(sigma[sigma > 0])
    sigma[count == 0] = typical
    # The median over neighbours steadies short series, and ignores an event's own pixels.
    sigma = np.maximum(_median_filtered(sigma), typical / 10)
    return (sigma**2).astype(np.float32)


def _median_filtered(image: np.ndarray, rows: int = 128) -> np.ndarray:
    """Median-filter an image over 5 by 5 pixels, in bands that threads share."""

    def band(top: int) -> np.ndarray:
        start = max(top - 2, 0)
        return ndimage.median_filter(image[start : top + rows + 2], 5)[top - start :][:rows]

    return np.concatenate(thread_map(band, range(0, len(image), rows)))
