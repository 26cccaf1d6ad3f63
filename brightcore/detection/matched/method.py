"""The matched method as a `Detector`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.advice import Remedy
from ..._utils.progress import Progress, no_progress
from ...grid import Grid
from ...selection import counted_events
from ...settings import Settings
from ..blocks import MAX_KEPT
from ..cache import CubeCache
from ..detector import Detector
from ..event_voxels import EventVoxels
from ..notices import false_events
from .bank import Candidates, FilterBank
from .events import find_peaks
from .filters import OUTLINE, threshold

UNSURE = 0.2  # From this median error of the total brightness, the user is told.


def bank_of(cache: CubeCache, progress: Progress = no_progress) -> FilterBank:
    """Return a cube's filter bank, which no setting changes."""
    return cache.once(
        "bank", lambda: FilterBank(cache.time_mean(progress), cache.drift(progress), progress)
    )


class MatchedMethod(Detector, name="matched"):
    noise_model = "measured"

    def __init__(
        self, cache: CubeCache, settings: Settings, earlier: Detector | None = None
    ) -> None:
        super().__init__(cache, settings)
        self._candidates: Candidates | None = None
        if isinstance(earlier, MatchedMethod):
            self._candidates = earlier._candidates
        fewer = Remedy("Raise the threshold", {"false_alarms": settings.false_alarms / 100})
        self.against_crowding = "Lower false_alarms.", [fewer]

    @staticmethod
    def frames_needed(settings: Settings, grid: Grid) -> int:
        return 5

    def find(self, settings: Settings, progress: Progress) -> EventVoxels:
        bank = bank_of(self.cache, progress)
        candidates = self._candidates or bank.candidates(progress)
        if len(candidates.index) <= MAX_KEPT:
            self._candidates = candidates
        return find_peaks(bank, candidates, settings, progress)

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return bank_of(self.cache).view(start, stop)

    def thresholds(self) -> tuple[float, float]:
        return OUTLINE, threshold(self.settings.false_alarms)

    def explain_bright(self, voxel: tuple[int, int, int], level: str) -> str:
        return (
            f"Not in an event, though {level}: it lies in the outskirts of one, or its peak was "
            "taken for a cosmic ray, a steady feature that moved, or a change in the background."
        )

    def notices(self, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
        if false := false_events(events):
            yield false
        events = counted_events(events)
        error = (events["total_brightness_err"] / events["total_brightness"]).median()
        if bank_of(self.cache).waves and error > UNSURE:
            yield (
                f"The background varies by so much that an event's total brightness is typically "
                f"off by {error:.0%} or more. Its median holds, but sums and means come out high."
            )
