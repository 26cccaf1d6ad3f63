"""The matched method as a `Detector`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.advice import Remedy
from ..._utils.progress import Progress, no_progress
from ..._utils.text import brief_list
from ...errors import SettingsError
from ...grid import Grid
from ...selection import counted_events
from ...settings import Settings
from ..blocks import MAX_KEPT
from ..cache import CubeCache
from ..detector import Detector
from ..event_voxels import EventVoxels
from ..notices import false_events
from . import waves
from .events import find_events
from .filters import OUTLINE, threshold
from .merging import outline_sizes
from .pyramid import add_coarser
from .residual import Residual, scene_cube
from .scene import Scene
from .search import Candidates, Search

RESCALED = 0.1  # From this change of a frame's gain, the user is told.
UNSURE = 0.2  # From this median error of the total brightness, the user is told.


def search_of(cache: CubeCache, progress: Progress = no_progress) -> Search:
    """Return the search of a cube at its full resolution."""

    def prepare() -> Search:
        frames = cache.frames
        drift = cache.drift(progress)
        shifts = drift.shifts if drift else np.zeros((frames.shape[0], 2))
        scene = Scene(frames, cache.time_mean(progress).span, shifts, progress)
        residual = Residual(
            frames,
            scene_cube(scene),
            shifts,
            scene.flow_speed,
            progress,
            unknown=scene.unknown,
            fit_frames=True,
        )
        return Search(residual, waves.design(residual))

    return cache.once("search", prepare)


def _limits(settings: Settings, grid: Grid) -> list[np.ndarray]:
    """Return the ranges of lifetime and of size that are wanted, in frames and in pixels."""
    steps = {
        "lifetime": ("cadence", grid.cadence),
        "size": ("pixel_scale", np.sqrt(grid.pixel_area or 0)),
    }
    ranges = []
    for name, (option, step) in steps.items():
        low = getattr(settings, f"min_{name}")
        high = getattr(settings, f"max_{name}")
        if settings.limits_in == "samples" or not (low or high):
            step = 1
        if not step:
            raise SettingsError(
                f"A {name} cannot be limited, since the cube has no {option}. Read it with one, "
                "or give the limits in frames and pixels with --limits-in samples "
                '(limits_in="samples" in Python).'
            )
        ranges.append(np.array([low, high or np.inf]) / step * [1 - 1e-6, 1 + 1e-6])
    return ranges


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
        lifetimes, sizes = _limits(settings, self.cache.frames.grid)
        search = search_of(self.cache, progress)
        candidates = self._candidates or search.candidates(progress)
        if len(candidates.peaks.flat) <= MAX_KEPT:
            self._candidates = candidates
        found = find_events(search, candidates, settings, progress)
        del candidates
        voxels = add_coarser(search.residual, found, settings, progress)
        outlines = outline_sizes(voxels, search.residual.shape)
        diameter = 2 * np.sqrt(outlines.area / np.pi)
        wanted = (lifetimes[0] <= outlines.frames) & (outlines.frames <= lifetimes[1])
        wanted &= (sizes[0] <= diameter) & (diameter <= sizes[1])
        lost = self.cache.time_mean(progress).valid_per_frame.astype(bool) & ~search.residual.seen
        return replace(voxels.only(wanted), lost_frames=np.flatnonzero(lost).tolist())

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return search_of(self.cache).view(start, stop)

    def thresholds(self) -> tuple[float, float]:
        return OUTLINE, threshold(self.settings.false_alarms)

    def explain_bright(self, voxel: tuple[int, int, int], level: str) -> str:
        return (
            f"Not in an event, though {level}: it lies in the outskirts of one, or its peak was "
            "taken for a cosmic ray, a steady feature that moved, or a change in the background."
        )

    def notices(self, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
        residual = search_of(self.cache).residual
        numbers = self.cache.frames.grid.frame
        if lost := numbers[run["lost_frames"]].tolist():
            yield f"Frame(s) {brief_list(lost)} are dark or torn, and were left out."
        rescaled = numbers[residual.seen & (np.abs(residual.gains - 1) > RESCALED)]
        if len(rescaled):
            yield (
                f"Frame(s) {brief_list(list(rescaled))} are brighter or darker than their exposure "
                "says, and were scaled to the scene."
            )
        if false := false_events(events):
            yield false
        events = counted_events(events)
        error = (events["total_brightness_err"] / events["total_brightness"]).median()
        if search_of(self.cache).waves and error > UNSURE:
            yield (
                f"The background varies by so much that an event's total brightness is typically "
                f"off by {error:.0%} or more. Its median holds, but sums and means come out high."
            )
