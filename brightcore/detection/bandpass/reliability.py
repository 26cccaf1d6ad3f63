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

    def smoothed(t: int) -> list[np.ndarray]:
        pair = frames.read(t, t + 2) * frames.scale[t : t + 2, None, None] - bandpass.time_mean.mean
        now, later = (
            np.where(np.isfinite(each), blurred(each / sigma, WIDTH), np.nan) for each in pair
        )
        return [now, later - now]

    def sampled(count: int) -> list[np.ndarray]:
        picks = usable[(np.arange(count) * 2 + 1) * len(usable) // (2 * count)]
        pairs = list(map(smoothed, picks)) if frames.lazy else thread_map(smoothed, picks)
        return [
            np.array([image[2:-2, 2:-2] for image in each]) for each in zip(*pairs, strict=True)
        ]

    images, steps = sampled(FRAMES)
    noise, white = robust_scatter(steps) / 2**0.5, 1 / (2 * np.pi**0.5 * WIDTH)
    if not 0 < DEEPEST * noise < settings.t_high * white:
        return False
    deep = _dips(images) > DEEPEST * noise
    # Crowded events can light a place in most of so few frames. These are among the larger sample.
    if 0 < deep.mean() < FEW and len(usable) >= 3 * FRAMES:
        deep = _dips(sampled(3 * FRAMES)[0]) > DEEPEST * noise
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
