"""The work on a cube that outlasts one run, kept for `redetect` and for the explorer's layers."""

import copy
from typing import Any
from weakref import WeakKeyDictionary

from .._utils.progress import Progress, no_progress
from ..results.result import Result
from ..settings import Settings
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
        self._scene: TimeMean | None = None
        self._detector: BandPass | FilterBank | None = None
        self._candidates: Any = None

    def branch(self) -> "DetectionCache":
        """A copy that shares what is done, and whose further work leaves this one alone."""
        return copy.copy(self)

    def scene(self, progress: Progress) -> TimeMean:
        if self._scene is None:
            self._scene = TimeMean(self.frames, progress)
        return self._scene

    def detector(
        self, settings: Settings, progress: Progress = no_progress
    ) -> BandPass | FilterBank:
        if self._detector is None or not self._detector.reuses(settings):
            kind = FilterBank if settings.method == "matched" else BandPass
            self._detector = kind(self.scene(progress), settings, progress)
            self._candidates = None
        return self._detector

    def find(self, settings: Settings, progress: Progress, *, spare: bool) -> EventVoxels:
        detector = self.detector(settings, progress)
        voxels = self._candidates
        if isinstance(detector, FilterBank):
            voxels = voxels or detector.candidates(progress)
            found = find_peaks(detector, voxels, settings, progress)
        else:
            if voxels is None or voxels.floor > settings.t_low:
                floor = settings.t_low * (SPARE if spare and not self.frames.lazy else 1)
                voxels = detector.candidates(floor, progress)
            found = find_events(detector, voxels, settings, progress)
        self._candidates = voxels if len(voxels.index) <= MAX_KEPT else None
        return found


_caches: WeakKeyDictionary[Result, DetectionCache] = WeakKeyDictionary()


def cache_of(result: Result, made: DetectionCache | None = None) -> DetectionCache:
    """A result's cache, which lasts as long as it does: the one `made` for it, or an empty one."""
    if result not in _caches:
        return _caches.setdefault(result, made or DetectionCache(Frames(result.cube)))
    return _caches[result]
