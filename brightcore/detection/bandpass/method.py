"""The paper's method as a `Detector`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from ..._utils.advice import MEASURE_NOISE, Remedy
from ..._utils.progress import Progress, no_progress
from ...columns import Flag
from ...errors import InputError
from ...grid import Grid
from ...settings import Settings, filter_key
from ..blocks import MAX_KEPT
from ..cache import CubeCache
from ..detector import Detector
from ..event_voxels import EventVoxels
from . import notices
from .events import find_events
from .filter import BandPass, Candidates
from .motion import aligned_speeds
from .reliability import MatchedPeaks, is_calm, matched_peaks
from .rescaling import in_effect

# While tuning, voxels down to this fraction of t_low are kept, to spare the next run the filter.
SPARE = 0.6
SPARSE = 5e-6  # Below this many events in a voxel, the matched method may find far more.
NEAR_PX = 40  # This far round a voxel, `explain` looks for its core.


class BandPassMethod(Detector, name="bandpass"):
    """The band-pass method of Humphries, Morgan & Kuridze (2021)."""

    def __init__(
        self, cache: CubeCache, settings: Settings, earlier: Detector | None = None
    ) -> None:
        super().__init__(cache, settings)
        self._used = in_effect(settings, cache.frames.grid)
        self._filter: BandPass | None = None
        self._candidates: Candidates | None = None
        self._peaks: MatchedPeaks | None = None
        self._is_tuning = earlier is not None and not cache.frames.lazy
        if isinstance(earlier, BandPassMethod) and filter_key(earlier._used) == filter_key(
            self._used
        ):
            self._filter = earlier._filter
            self._candidates = earlier._candidates
        higher = {"t_high": 1.5 * settings.t_high, "t_low": 1.5 * settings.t_low}
        remedies = [Remedy("Raise the thresholds", higher), MEASURE_NOISE]
        self.against_crowding = "Raise the thresholds, or check the noise model.", remedies

    @staticmethod
    def frames_needed(settings: Settings, grid: Grid) -> int:
        return max(in_effect(settings, grid).min_frames, 3)

    def filter(self, progress: Progress = no_progress) -> BandPass:
        if self._filter is None:
            self._filter = BandPass(self.cache.time_mean(progress), self._used, progress)
        return self._filter

    def find(self, settings: Settings, progress: Progress) -> EventVoxels:
        bandpass = self.filter(progress)
        self.noise_model = bandpass.noise_model
        candidates = self._candidates
        if candidates is None or candidates.floor > settings.t_low:
            floor = settings.t_low * (SPARE if self._is_tuning else 1)
            candidates = bandpass.candidates(floor, progress)
        voxels = find_events(bandpass, candidates, self._used, progress)
        self._candidates = candidates if len(candidates.index) <= MAX_KEPT else None
        del candidates  # The matched search needs the memory.
        columns = dict(voxels.columns)
        if not settings.skip_reliability:
            columns["reliability"] = self._reliability(voxels, progress)
            columns["reliability"][voxels.flags & Flag.GHOST.value > 0] = 0
        shorter_than_filter = len(self.cube) < self._used.per_axis("kernel_length")[0]
        return replace(
            voxels,
            columns=columns,
            too_short=shorter_than_filter or bool(self._peaks and self._peaks.too_short),
        )

    def _reliability(self, voxels: EventVoxels, progress: Progress) -> np.ndarray:
        """Return each event's reliability. A calm cube with many events needs no matched search."""
        count = len(voxels.flags)
        drift = self.cache.drift(progress)
        calm = not (drift and drift.shifts.any()) and is_calm(self.filter(), self._used)
        if calm and count >= SPARSE * self.filter().time_mean.valid_per_frame.sum():
            return np.ones(count)
        try:
            self._peaks = matched_peaks(self.cache, voxels, progress)
        except InputError:  # A short series must not cost the user the paper's method.
            return np.full(count, 1.0 if calm else np.nan)
        return np.ones(count) if calm else self._peaks.reliability

    def speeds(
        self, voxels: EventVoxels, drift: np.ndarray, progress: Progress
    ) -> dict[str, np.ndarray]:
        if not (drift.any() and len(voxels.index)):
            return {}
        return aligned_speeds(voxels, self.cube, drift, self._used, progress)

    def view(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return self.filter().view(start, stop)

    def thresholds(self) -> tuple[float, float]:
        return self.settings.t_low, self.settings.t_high

    def explain_bright(self, voxel: tuple[int, int, int], level: str) -> str:
        used = self._used
        reach = np.array([min(used.min_frames + 5, 30), NEAR_PX, NEAR_PX])
        low = np.maximum(voxel - reach, 0)
        high = np.minimum(voxel + reach + 1, self.cube.shape)
        signal, noise = self.view(low[0], high[0])
        significance = (signal / noise)[:, low[1] : high[1], low[2] : high[2]]
        patches = ndimage.label(significance > used.t_low)[0]
        joined = patches == patches[*voxel - low]
        cores, count = ndimage.label((significance > used.t_high) & joined)
        if not count:
            return f"Not detected: {level}, but nothing joined to it passes {used.t_high:.3g}."
        sizes = np.bincount(cores.ravel())[1:]
        spans = np.array([box[0].stop - box[0].start for box in ndimage.find_objects(cores)])
        if not ((sizes >= used.min_voxels) & (spans >= used.min_frames)).any():
            return (
                f"Not detected: {level}, but its core has {sizes.max()} voxels over "
                f"{spans[sizes.argmax()]} frames, and needs {used.min_voxels} over "
                f"{used.min_frames}."
            )
        in_cores = np.ravel_multi_index((np.argwhere(cores) + low).T, self.cube.shape)
        if np.isin(in_cores, self.labels.voxels(low[0], high[0])[0]).any():
            return (
                f"Not in an event, though {level}: it lies beyond the margin of the nearest core."
            )
        return (
            f"Not detected: {level}, but the unfiltered data show no matching excess over other "
            "times. It is an echo of the filter or a static bright point."
        )

    def notices(self, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
        yield from notices.about_noise(self.cube, self.settings, run)
        yield from notices.about_band(self.settings, self.cache.frames.grid)
        if self.settings.skip_reliability:
            yield "Reliability was not measured, so every event counts, and many may be false."
        else:
            yield from notices.about_reliability(events, self._peaks)
