"""How far to trust the band-pass's events.

The band-pass cannot tell light that appeared from light that came by. The matched search can, so an
event is as reliable as the peaks of that search which hold its light.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._utils.images import gaussian_blur, mad_std, median_image
from ..._utils.parallel import thread_map
from ..._utils.progress import Progress
from ...results.interior import crowd_the_ends
from ...selection import MIN_RELIABILITY
from ...settings import Settings
from ..blocks import evenly_spread
from ..cache import CubeCache
from ..event_voxels import EventVoxels
from ..matched.events import find_events
from ..matched.method import search_of
from ..matched.pyramid import add_coarser
from .filter import BandPass

FRAMES = 7  # in the sample that shows whether the background varies
WIDTH = 1.5  # px, the sigma by which that sample is smoothed
DEEPEST = 6.0  # noise levels. No dip of a calm background is deeper, and no peak higher.
FEW = 1e-3  # If less of the sample than this lies in dips, a larger sample may explain them.
# An event goes from false to real as the share of its light in real peaks goes through this range.
SHARES = (0.25, 0.6)


@dataclass(frozen=True)
class MatchedPeaks:
    """What the matched search finds in a cube, for the band-pass to be judged by."""

    index: np.ndarray  # the peaks' voxels, in raster order
    reliability: np.ndarray  # of each voxel's peak
    count: int  # of the reliable peaks
    motion: str  # how the scene moves, in words
    too_short: bool  # whether the series is too short for its events


def is_calm(bandpass: BandPass, settings: Settings) -> bool:
    """Return whether the background shows only noise, far below the threshold.

    Every event is then real, and the matched search can be spared.
    """
    frames = bandpass.time_mean.frames
    valid = bandpass.time_mean.valid_per_frame > 0
    usable = np.flatnonzero(valid[:-1] & valid[1:])
    if len(usable) < FRAMES:
        return False
    sigma = bandpass.pixel_noise()
    if bandpass.steady_significance() > settings.t_high - DEEPEST / 2:  # a point may pass
        return False

    def smoothed(t: int) -> np.ndarray:
        image = frames.read(t, t + 1)[0] * frames.scale[t] - bandpass.time_mean.mean
        return np.where(np.isfinite(image), gaussian_blur(image / sigma, WIDTH), np.nan)[2:-2, 2:-2]

    def sampled(count: int, later: int = 0) -> np.ndarray:
        picks = evenly_spread(usable, count) + later
        return np.array(list(map(smoothed, picks)) if frames.lazy else thread_map(smoothed, picks))

    images = sampled(FRAMES)
    noise = mad_std(sampled(FRAMES, 1) - images) / 2**0.5
    white = 1 / (2 * np.pi**0.5 * WIDTH)
    if not 0 < DEEPEST * noise < settings.t_high * white:
        return False
    deep = _dips(images) > DEEPEST * noise
    # Crowded events can light a place in most of so few frames. These are among the larger sample.
    if 0 < deep.mean() < FEW and len(usable) >= 3 * FRAMES:
        deep = _dips(sampled(3 * FRAMES)) > DEEPEST * noise
    return not deep.any()


def _dips(images: np.ndarray) -> np.ndarray:
    """Return each voxel's depth below the level that a third of the images are under.

    That level is the background, since events may light the other images.
    """
    n = len(images)
    lowest = np.full_like(images[: 2 * (n // 2 - (n - 1) // 3)], -np.inf)
    return median_image(np.concatenate([images, lowest])) - images


def matched_peaks(cache: CubeCache, progress: Progress) -> MatchedPeaks:
    """Run the matched method with its default settings."""
    search = search_of(cache, progress)
    residual = search.residual
    found = find_events(search, search.candidates(progress), Settings(), progress)
    events = add_coarser(residual, found, Settings(), progress)
    # A peak holds all the light round it that stood out, and a long or wide event its outline.
    reliability = np.append(found.voxels.columns["reliability"], [0, 0])[found.owner]
    held = np.append(reliability, events.columns["reliability"][events.owner])
    index = np.append(found.flat, events.index)
    order = np.lexsort((-held, index))
    brightest = pd.Series(events.excess).groupby(events.owner).idxmax().to_numpy(int)
    peak_frames = np.unravel_index(events.index[brightest], residual.shape)[0]
    too_short = crowd_the_ends(peak_frames, residual.span)
    reach = np.hypot(*np.ptp(residual.shifts, axis=0))
    motion = [f"by up to {reach:.2g} px as a whole"] if reach else []
    # In too short a series, the events themselves pass for flows.
    if residual.flow_speed and not too_short:
        motion.append(f"in flows of {residual.flow_speed:.1g} px a frame")
    return MatchedPeaks(
        index=index[order],
        reliability=held[order].astype(np.float32),
        count=int((events.columns["reliability"] >= MIN_RELIABILITY).sum()),
        motion=", and ".join(motion),
        too_short=too_short,
    )


def by_overlap(voxels: EventVoxels, peaks: MatchedPeaks) -> np.ndarray:
    """Return each event's reliability, from that of the peaks which hold its light."""
    at = np.searchsorted(peaks.index, voxels.index)
    in_peak = np.append(peaks.index, -1)[at] == voxels.index
    held = np.where(in_peak, np.append(peaks.reliability, 0)[at], 0)
    light = np.maximum(voxels.excess, 0)
    total, within, trusted = (
        np.bincount(voxels.owner, light * each, len(voxels.flags))
        for each in (1, held > 0.02, held)
    )
    share = within / np.maximum(total, 1e-300)
    return np.interp(share, SHARES, (0, 1)) * trusted / np.maximum(within, 1e-300)
