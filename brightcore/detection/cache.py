"""The work on a cube that outlasts one run, kept for `redetect` and for the explorer's layers."""

import copy
from typing import Any
from weakref import WeakKeyDictionary

from .._utils.progress import Progress, no_progress
from ..results.result import Result
from ..settings import Settings, filter_key
from .bandpass.events import find_events
from .bandpass.filter import BandPass
from .blocks import Frames
from .event_voxels import EventVoxels
from .matched import FilterBank, find_peaks
from .time_mean import TimeMean

SPARE = 0.6  # while tuning, voxels down to this fraction of t_low are kept for the next request
MAX_KEPT = 5_000_000  # voxels; a result does not hold on to more


class DetectionCache:
    """Everything here is derived from the cube, so a race only repeats work."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._time_mean: TimeMean | None = None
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

    def detector(
        self, settings: Settings, progress: Progress = no_progress
    ) -> BandPass | FilterBank:
        if self._detector is None or self._key != filter_key(settings):
            kind = FilterBank if settings.method == "matched" else BandPass
            self._detector = kind(self.time_mean(progress), settings, progress)
            self._key, self._candidates = filter_key(settings), None
        return self._detector

    def find(self, settings: Settings, progress: Progress, *, spare: bool) -> EventVoxels:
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
        return voxels


_caches: WeakKeyDictionary[Result, DetectionCache] = WeakKeyDictionary()


def cache_of(result: Result, made: DetectionCache | None = None) -> DetectionCache:
    """A result's cache, which lasts as long as it does: the one `made` for it, or an empty one."""
    if result not in _caches:
        return _caches.setdefault(result, made or DetectionCache(Frames(result.cube)))
    return _caches[result]
