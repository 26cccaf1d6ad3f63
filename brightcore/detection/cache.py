"""The work on a cube that outlasts one run, kept for `redetect` and for the explorer's layers."""

import copy
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._utils.progress import Progress, no_progress
from ..columns import Flag
from ..errors import InputError, SettingsError
from ..preparation.drift import Drift, follow
from ..results.result import Result
from ..selection import MIN_RELIABILITY
from ..settings import Settings, filter_key
from .bandpass.events import find_events
from .bandpass.filter import BandPass
from .bandpass.reliability import by_overlap, is_calm
from .bandpass.rescaling import in_effect
from .blocks import Frames
from .event_voxels import EventVoxels
from .interior import Interior
from .matched import FilterBank, find_peaks, judge, threshold
from .time_mean import TimeMean

SPARE = 0.6  # while tuning, voxels down to this fraction of t_low are kept for the next request
MAX_KEPT = 5_000_000  # voxels; a result does not hold on to more
SPARSE = 5e-6  # events in a voxel, below which the matched method may find far more


@dataclass(frozen=True)
class Verdict:
    """What the matched search says of a cube, for the band-pass to be judged by."""

    index: np.ndarray  # the voxels of its peaks
    trust: np.ndarray  # the reliability of each one's peak
    count: int  # of the reliable peaks
    motion: str


class DetectionCache:
    """Everything here is derived from the cube, so a race only repeats work."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.verdict: Verdict | None = None
        self._time_mean: TimeMean | None = None
        self._drift: tuple[Drift | None] | None = None
        self._interior: Interior | None = None
        self._bank: FilterBank | None = None
        self._detector: BandPass | FilterBank | None = None
        self._key: tuple[Any, ...] = ()
        self._candidates: Any = None

    def branch(self) -> "DetectionCache":
        """A copy that shares what is done, and whose further work leaves this one alone."""
        return copy.copy(self)

    def time_mean(self, progress: Progress) -> TimeMean:
        if self._time_mean is None:
            self._time_mean = TimeMean(self.frames, progress)
        return self._time_mean

    def drift(self, progress: Progress) -> Drift | None:
        """Return the scene's own drift, or None if it has no lasting features."""
        if self._drift is None:
            self._drift = (follow(self.frames.images("Following the scene", progress)),)
        return self._drift[0]

    def interior(self, progress: Progress) -> Interior:
        if self._interior is None:
            has_gaps = self._time_mean is None or self._time_mean.has_gaps
            self._interior = Interior(self.frames, progress, has_gaps=has_gaps)
        return self._interior

    def bank(self, progress: Progress) -> FilterBank:
        if self._bank is None:
            self._bank = FilterBank(self.time_mean(progress), self.drift(progress), progress)
        return self._bank

    def detector(
        self, settings: Settings, progress: Progress = no_progress
    ) -> BandPass | FilterBank:
        settings = in_effect(settings, self.frames.grid)
        if self._detector is None or self._key != filter_key(settings):
            self._detector = (
                self.bank(progress)
                if settings.method == "matched"
                else BandPass(self.time_mean(progress), settings, progress)
            )
            self._key, self._candidates = filter_key(settings), None
        return self._detector

    def find(self, settings: Settings, progress: Progress, *, spare: bool) -> EventVoxels:
        settings = in_effect(settings, self.frames.grid)
        detector = self.detector(settings, progress)
        candidates = self._candidates
        if isinstance(detector, FilterBank):
            candidates = candidates or detector.candidates(progress)
            voxels = find_peaks(detector, candidates, settings, progress)
        else:
            if candidates is None or candidates.floor > settings.t_low:
                floor = settings.t_low * (SPARE if spare and not self.frames.lazy else 1)
                candidates = detector.candidates(floor, progress)
            voxels = find_events(detector, candidates, settings, progress)
        self._candidates = candidates if len(candidates.index) <= MAX_KEPT else None
        del candidates
        if isinstance(detector, FilterBank):
            return voxels
        trust = self._reliability(detector, voxels, settings, progress)
        trust[voxels.flags & Flag.GHOST.value > 0] = 0
        return replace(voxels, columns=voxels.columns | {"reliability": trust})

    def _reliability(
        self, bandpass: BandPass, voxels: EventVoxels, settings: Settings, progress: Progress
    ) -> np.ndarray:
        count, calm = len(voxels.flags), is_calm(bandpass, settings)
        sparse = count < SPARSE * bandpass.time_mean.valid_per_frame.sum()
        if self.verdict is None and (sparse or not calm):
            try:
                self.verdict = self._second_opinion(progress)
            except (InputError, SettingsError):  # which must not cost the user the paper's method
                return np.full(count, 1.0 if calm else np.nan)
        if calm or self.verdict is None:
            return np.ones(count)
        return by_overlap(voxels, self.verdict.index, self.verdict.trust)

    def _second_opinion(self, progress: Progress) -> Verdict:
        bank, least = self.bank(progress), threshold(Settings().false_alarms)
        basins, trust, ghost = judge(bank, bank.candidates(progress), least, progress)
        trust, owned = (trust * ~ghost).astype(np.float32), basins.owner >= 0
        voxels = basins.peaks.index[owned], trust[basins.owner[owned]]
        return Verdict(*voxels, int((trust >= MIN_RELIABILITY).sum()), bank.quiet.scene.motion())


_caches: WeakKeyDictionary[Result, DetectionCache] = WeakKeyDictionary()


def cache_of(result: Result, made: DetectionCache | None = None) -> DetectionCache:
    """A result's cache, which lasts as long as it does: the one `made` for it, or an empty one."""
    if result not in _caches:
        return _caches.setdefault(result, made or DetectionCache(Frames(result.cube)))
    return _caches[result]
