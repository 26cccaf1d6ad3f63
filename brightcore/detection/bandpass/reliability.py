"""How far to trust the band-pass's events.

The band-pass cannot tell light that appeared from light that came by. The matched search can, so an
event is as reliable as the peaks of that search which hold its light.
"""

import numpy as np

from ..._utils.images import blurred, median_image, robust_scatter
from ..._utils.parallel import thread_map
from ...settings import Settings
from ..event_voxels import EventVoxels
from .filter import BandPass

FRAMES, WIDTH = 7, 1.5  # of the sample that shows whether the background varies; px
DEEPEST = 6.0  # noise levels: no dip of a calm background is deeper, and no peak higher
FEW = 1e-3  # of the sample in dips, which a larger sample may explain
SHARES = (0.25, 0.6)  # of its light in real peaks, between which an event goes from false to real


def is_calm(bandpass: BandPass, settings: Settings) -> bool:
    """Whether the background shows nothing but noise, and that is far below the threshold.

    Every event is then real, and the matched search can be spared.
    """
    frames, valid = bandpass.time_mean.frames, bandpass.time_mean.valid_per_frame > 0
    usable = np.flatnonzero(valid[:-1] & valid[1:])
    if len(usable) < FRAMES:
        return False
    sigma = bandpass.pixel_noise()
    if bandpass.steady_significance() > settings.t_high - DEEPEST / 2:  # a point may pass
        return False

    def smoothed(t: int) -> np.ndarray:
        image = frames.read(t, t + 1)[0] * frames.scale[t] - bandpass.time_mean.mean
        return np.where(np.isfinite(image), blurred(image / sigma, WIDTH), np.nan)[2:-2, 2:-2]

    def sampled(count: int, later: int = 0) -> np.ndarray:
        picks = usable[(np.arange(count) * 2 + 1) * len(usable) // (2 * count)] + later
        return np.array(list(map(smoothed, picks)) if frames.lazy else thread_map(smoothed, picks))

    images = sampled(FRAMES)
    noise = robust_scatter(sampled(FRAMES, 1) - images) / 2**0.5
    white = 1 / (2 * np.pi**0.5 * WIDTH)
    if not 0 < DEEPEST * noise < settings.t_high * white:
        return False
    deep = _dips(images) > DEEPEST * noise
    # Crowded events can light a place in most of so few frames. These are among the larger sample.
    if 0 < deep.mean() < FEW and len(usable) >= 3 * FRAMES:
        deep = _dips(sampled(3 * FRAMES)) > DEEPEST * noise
    return not deep.any()


def _dips(images: np.ndarray) -> np.ndarray:
    """From the level that a third of the images are under, since events light the others."""
    n = len(images)
    lowest = np.full_like(images[: 2 * (n // 2 - (n - 1) // 3)], -np.inf)
    return median_image(np.concatenate([images, lowest])) - images


def by_overlap(voxels: EventVoxels, index: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Each event's reliability, given that of the peaks' voxels, which are in raster order."""
    n = len(voxels.flags)
    at = np.searchsorted(index, voxels.index)
    held = np.where(np.append(index, -1)[at] == voxels.index, np.append(trust, 0)[at], 0)
    light = np.maximum(voxels.excess, 0)
    total, within, trusted = (
        np.bincount(voxels.owner, light * each, n) for each in (1, held > 0.02, held)
    )
    share = within / np.maximum(total, 1e-300)
    return np.interp(share, SHARES, (0, 1)) * trusted / np.maximum(within, 1e-300)
