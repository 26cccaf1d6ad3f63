"""The matched method as a `Detector`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.advice import Remedy
from ..._utils.boxes import Box, places_in, shape_of
from ..._utils.progress import Progress
from ..._utils.text import brief_list
from ...errors import InputError, SettingsError
from ...grid import Grid
from ...selection import counted_events
from ...settings import Settings
from ..blocks import require_room
from ..cache import CubeCache
from ..detector import Detector, box_round
from ..event_voxels import EventVoxels, in_raster_order
from ..notices import false_events
from . import seams, viewing
from .filters import OUTLINE, threshold
from .merging import outline_sizes
from .searching import MIN_FRAMES, outcomes

CUT_REACH = (50, 64, 64)  # frames and pixels that the cuts show on each side, in a large cube
RESCALED = 0.1  # From this change of a frame's gain, the user is told.
UNSURE = 0.2  # From this median error of the total brightness, the user is told.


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
        self._gains = np.ones(len(cache.cube))
        self._has_waves = False
        fewer = Remedy("Raise the threshold", {"false_alarms": settings.false_alarms / 100})
        self.against_crowding = "Lower false_alarms.", [fewer]

    @staticmethod
    def frames_needed(settings: Settings, grid: Grid) -> int:
        return MIN_FRAMES

    def find(self, settings: Settings, progress: Progress) -> EventVoxels:
        lifetimes, sizes = _limits(settings, self.cache.frames.grid)
        voxels = self._search(settings, progress)
        if lifetimes[0] or sizes[0] or min(lifetimes[1], sizes[1]) < np.inf:
            outlines = outline_sizes(voxels, self.cache.frames.shape)
            diameter = 2 * np.sqrt(outlines.area / np.pi)
            wanted = (lifetimes[0] <= outlines.frames) & (outlines.frames <= lifetimes[1])
            voxels = voxels.only(wanted & (sizes[0] <= diameter) & (diameter <= sizes[1]))
        errors = "max_brightness_err", "total_brightness_err"
        rates = {name: voxels.columns[name] * self.cache.frames.rate for name in errors}
        return replace(voxels, columns=voxels.columns | rates)

    def _search(self, settings: Settings, progress: Progress) -> EventVoxels:
        """Search the cube's parts, and join their events."""
        shape = self.cache.frames.shape
        inner = []
        at_seams = []
        gains = []
        lost, searched = np.zeros((2, shape[0]))
        ghosts = 0.0
        for found in outcomes(self.cache, settings, progress):
            own, shared = seams.split(found.voxels, found.place, shape)
            inner.append(own)
            at_seams.append(shared)
            require_room(sum(len(each.index) for each in inner))
            frames = found.place.box[0]
            gains.append(pd.Series(found.gains, range(frames.start, frames.stop)))
            searched[frames] += 1
            lost[found.lost] += 1
            core, box = (np.prod(shape_of(each)) for each in found.place)
            ghosts += found.voxels.ghosts * core / box
            self._has_waves |= found.has_waves
        if not inner:
            raise InputError("Too few frames hold valid data that vary. Check the file.")
        self._gains = pd.concat(gains).groupby(level=0).median().reindex(range(shape[0])).to_numpy()
        if len(inner) > 1 or len(at_seams[0].in_core):
            inner.append(seams.joined(at_seams))
        del at_seams
        lost_frames = np.flatnonzero(lost > searched / 2).tolist()
        return replace(in_raster_order(inner), ghosts=round(ghosts), lost_frames=lost_frames)

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        signal, noise = viewing.whole_frames(self.cache, start, stop)
        return signal, noise

    def view_round(self, voxel: tuple[int, int, int]) -> tuple[Box, np.ndarray]:
        if len(places_in(self.cube.shape)) == 1:
            return super().view_round(voxel)
        box = box_round(voxel, CUT_REACH, self.cube.shape)
        return box, viewing.in_box(self.cache, box)

    def thresholds(self) -> tuple[float, float]:
        return OUTLINE, threshold(self.settings.false_alarms)

    def explain_bright(self, voxel: tuple[int, int, int], level: str) -> str:
        return (
            f"Not in an event, though {level}: it lies in the outskirts of one, or its peak was "
            "taken for a cosmic ray, a steady feature that moved, or a change in the background."
        )

    def notices(self, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
        numbers = self.cache.frames.grid.frame
        if lost := numbers[run["lost_frames"]].tolist():
            yield f"Frame(s) {brief_list(lost)} are dark or torn, and were left out."
        rescaled = numbers[np.abs(self._gains - 1) > RESCALED]
        if len(rescaled):
            yield (
                f"Frame(s) {brief_list(list(rescaled))} are brighter or darker than their exposure "
                "says, and were scaled to the scene."
            )
        if false := false_events(events):
            yield false
        events = counted_events(events)
        error = (events["total_brightness_err"] / events["total_brightness"]).median()
        if self._has_waves and error > UNSURE:
            yield (
                f"The background varies by so much that an event's total brightness is typically "
                f"off by {error:.0%} or more. Its median holds, but sums and means come out high."
            )
