"""How far to trust the band-pass's events.

The band-pass cannot tell light that appeared from light that came by. The matched search can, so an
event is as reliable as the peaks of that search which hold its light.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..._utils.boxes import places_in
from ..._utils.images import gaussian_blur, mad_std, median_image
from ..._utils.parallel import thread_map
from ..._utils.progress import Progress
from ...results.interior import crowd_the_ends
from ...selection import MIN_RELIABILITY
from ...settings import Settings
from ..blocks import evenly_spread
from ..cache import CubeCache
from ..event_voxels import EventVoxels
from ..matched.searching import Outcome, outcomes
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

    reliability: np.ndarray  # of each of the band-pass's events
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


def matched_peaks(cache: CubeCache, voxels: EventVoxels, progress: Progress) -> MatchedPeaks:
    """Judge the band-pass's events by the matched method, with its default settings."""
    shape = cache.frames.shape
    searched: Iterable[Outcome] = outcomes(cache, Settings(), progress)
    if len(places_in(shape)) == 1:
        searched = cache.once("outcomes", partial(list, searched))
    held = np.zeros(len(voxels.index) + 1, np.float32)  # the reliability of each voxel's peak
    index = np.append(voxels.index, -1)
    peak_frames = []
    count = 0
    flow_speed = 0.0
    for found in searched:
        at = np.searchsorted(voxels.index, found.held)
        is_own = (index[at] == found.held) & found.place.holds(found.held, shape)
        np.maximum.at(held, at[is_own], found.reliability[is_own])
        events = found.voxels
        peaks = events.index[pd.Series(events.excess).groupby(events.owner).idxmax().to_numpy(int)]
        in_core = found.place.holds(peaks, shape)
        peak_frames.extend(np.unravel_index(peaks[in_core], shape)[0])
        count += int((events.columns["reliability"][in_core] >= MIN_RELIABILITY).sum())
        flow_speed = max(flow_speed, found.flow_speed)
    too_short = crowd_the_ends(peak_frames, cache.time_mean(progress).span)
    reach = np.hypot(*np.ptp(cache.shifts(progress), axis=0))
    motion = [f"by up to {reach:.2g} px as a whole"] if reach else []
    # In too short a series, the events themselves pass for flows.
    if flow_speed and not too_short:
        motion.append(f"in flows of {flow_speed:.1g} px a frame")
    return MatchedPeaks(_by_overlap(voxels, held[:-1]), count, ", and ".join(motion), too_short)


def _by_overlap(voxels: EventVoxels, held: np.ndarray) -> np.ndarray:
    """Return each event's reliability, from that of the peaks which hold its voxels' light."""
    light = np.maximum(voxels.excess, 0)
    total, within, trusted = (
        np.bincount(voxels.owner, light * each, len(voxels.flags))
        for each in (1, held > 0.02, held)
    )
    share = within / np.maximum(total, 1e-300)
    return np.interp(share, SHARES, (0, 1)) * trusted / np.maximum(within, 1e-300)
