"""The work on a cube that outlasts one run, kept for `redetect` and for the explorer's layers."""

import copy
from typing import Any

from ..runtime import Progress, silent
from ..settings import Settings
from .bandpass import BandPass
from .found import Found
from .frames import Frames
from .matched import FilterBank, find_peaks
from .scene import Scene
from .thresholds import find_events

SPARE = 0.6  # while tuning, voxels down to this fraction of t_low are kept for the next request
MOST_KEPT = 5_000_000  # voxels; a result does not hold on to more


class Filtering:
    """Everything here is derived from the cube, so a race only repeats work."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._scene: Scene | None = None
        self._detector: BandPass | FilterBank | None = None
        self._candidates: Any = None

    def branch(self) -> "Filtering":
        """A copy that shares what is done, and whose further work leaves this one alone."""
        return copy.copy(self)

    def scene(self, progress: Progress) -> Scene:
        if self._scene is None:
            self._scene = Scene(self.frames, progress)
        return self._scene

    def detector(self, settings: Settings, progress: Progress = silent) -> BandPass | FilterBank:
        if self._detector is None or not self._detector.reuses(settings):
            kind = FilterBank if settings.method == "matched" else BandPass
            self._detector = kind(self.scene(progress), settings, progress)
            self._candidates = None
        return self._detector

    def find(self, settings: Settings, progress: Progress, *, spare: bool) -> Found:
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
        self._candidates = voxels if len(voxels.index) <= MOST_KEPT else None
        return found
