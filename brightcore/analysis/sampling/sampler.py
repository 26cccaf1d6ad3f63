"""Measuring another observation under each event: which frames count, and their sums."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.progress import Progress
from ...results.result import Result
from ...results.samples import PHASES
from ...selection import CENTROID
from ..regions.density import interior_mask
from ..viewpoints import SAME_SKY_DEG
from .coalignment import Coalignment, clock, spans
from .footprints import (
    AREA,
    LEAST,
    MOST,
    N_SUMS,
    SMALL_TILE,
    TILE,
    TOTAL,
    UNSIGNED,
    VALID,
    Footprints,
    outlines,
    ranges,
)
from .other import Other

MIN_COVERED = 0.5  # of an event's outline and lifetime; with less, its row is NaN
MAP_SECONDS = 86_400.0  # A single map holds for a day either way, unless a window is given.
NEIGHBOUR_CADENCES = 1.5  # A frame this near to an event counts as the one before or after it.
ONE_DEGREE_SECONDS = 6000.0  # The Sun rotates by about a degree in this time.
BEFORE, DURING, AFTER = range(3)


@dataclass(frozen=True, eq=False)
class Sampler:
    """One result and one other observation, ready to be measured.

    Times are seconds from the result's first frame. The other's frames are numbered by their place
    in `frames`, which leaves out those with no data.
    """

    result: Result
    other: Other
    alignment: Coalignment
    window: Any  # None, or the seconds of "before" and "after", for all events or for each

    @cached_property
    def frames(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.other.factors))

    @cached_property
    def seconds(self) -> np.ndarray:
        known = self.alignment.seconds
        return np.full(1, np.nan) if known is None else known[self.frames]

    @cached_property
    def _edges(self) -> np.ndarray:
        """Return rows of the times from which, and to which, each frame holds."""
        if self.alignment.seconds is None:
            return np.array([[-1e18, 1e18]])
        if self.other.is_map:
            reach = MAP_SECONDS if self.window is None else self.window
            return self.seconds[:, None] + [-reach, reach]
        return np.column_stack(spans(self.alignment.seconds))[self.frames]

    @cached_property
    def _tile(self) -> int:
        turns = (
            self.other.is_map
            and np.abs(clock(self.result.grid) - self.seconds).max() > ONE_DEGREE_SECONDS
        )
        return SMALL_TILE if turns or self.alignment.pairing.apart >= SAME_SKY_DEG else TILE

    @cached_property
    def lifetimes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return when each event starts, and when it ends."""
        grid = self.result.grid
        frames = self.result.events[["first_frame", "last_frame"]].to_numpy().T
        first, last = np.rint(grid.to_index(frames, 0, 0)[0]).astype(int)
        begins, ends = spans(clock(grid))
        return begins[first], ends[last]

    def observed(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the share of each period in which the other was observing."""
        edges = self._edges.clip(start.min(initial=0), end.max(initial=0))
        so_far = np.cumsum(np.diff(edges, prepend=edges[:, :1]).ravel())
        first, last = (np.interp(each, edges.ravel(), so_far) for each in (start, end))
        return np.round((last - first) / (end - start), 9)

    def nearest(self, seconds: np.ndarray) -> np.ndarray:
        """Return the other's frame that is nearest to each time."""
        return np.searchsorted((self.seconds[1:] + self.seconds[:-1]) / 2, seconds)

    def _phases(self) -> np.ndarray:
        """Return the frames of each phase and event, as (phase, first or stop, event)."""
        start, end = self.lifetimes
        nearest = self.nearest((start + end) / 2)
        if self.other.is_map:
            return np.array([[0, 0], [0, 1], [0, 0]])[..., None] + nearest
        window = end - start if self.window is None else self.window
        reach = NEIGHBOUR_CADENCES * float(np.median(np.diff(self._edges)))
        times = start - window, start, end, end + window, start - reach, end + reach
        early, first, stop, late, near_first, near_stop = np.searchsorted(self.seconds, times)
        between = first == stop  # The event falls between two of the other's frames.
        return np.array(
            [
                [np.minimum(early, np.maximum(first - 1, near_first)), first],
                [np.where(between, nearest, first), np.where(between, nearest + 1, stop)],
                [stop, np.maximum(late, np.minimum(stop + 1, near_stop))],
            ]
        )

    def _sums(
        self,
        footprints: Footprints,
        owners: np.ndarray,
        frames: np.ndarray,
        progress: Progress,
        *,
        whole: bool = True,
    ) -> np.ndarray:
        """Return a row of sums for each pair of an owner and a frame. Each frame is read once."""
        other = self.other
        sums = np.zeros((len(owners), N_SUMS + len(other.classes)))
        wanted = pd.Series(owners).groupby(self.frames[frames]).indices
        for done, (t, rows) in enumerate(sorted(wanted.items())):
            progress("Sampling", done, len(wanted))
            image = other.frames.frame(t)
            sums[rows] = footprints.sums(
                owners[rows], self.alignment.pairing, t, image, other.classes, whole=whole
            )
            sums[rows, TOTAL : MOST + 1] *= other.factors[t]
        return sums

    def measure(self, progress: Progress) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
        """Return the columns of `sample`, and the light curve under each event."""
        events = self.result.events
        start, end = self.lifetimes
        count = len(events)
        in_time = self.observed(start, end)
        first, stop = self._phases().transpose(1, 0, 2)
        which, frames = ranges(np.ravel(first), np.ravel(np.where(in_time > 0, stop, first)))
        phase, owner = np.divmod(which, max(count, 1))
        footprints = outlines(self.result, self.alignment.pairing, self._tile)
        each = self._sums(footprints, owner, frames, progress)

        sums: np.ndarray = np.zeros((3 * count, each.shape[1]))
        np.add.at(sums, which, each)
        sums[:, [LEAST, MOST]] = np.inf, -np.inf
        np.minimum.at(sums[:, LEAST], which, each[:, LEAST])
        np.maximum.at(sums[:, MOST], which, each[:, MOST])
        sums = sums.reshape(3, count, each.shape[1])
        covered = in_time * _valid_share(sums[DURING])
        known = covered >= MIN_COVERED
        valid = np.where(_valid_share(sums) >= MIN_COVERED, sums[..., VALID], np.nan)

        phases = [DURING] if self.other.is_map else [BEFORE, DURING, AFTER]
        columns = {
            f"{name}_{PHASES[i]}": sums[i, :, total] / valid[i]
            for name, total in (("mean", TOTAL), ("unsigned", UNSIGNED))
            for i in phases
        }
        columns["min_during"] = sums[DURING, :, LEAST]
        columns["max_during"] = sums[DURING, :, MOST]
        if level := self.other.saturation:
            ceilings = np.float32(level) * self.other.factors[self.frames[frames]]
            clipped = owner[(each[:, VALID] > 0) & (each[:, MOST] >= ceilings)]
            columns["saturated"] = np.isin(np.arange(count), clipped)
        if len(self.other.classes):
            columns["class"] = self.class_at(events[CENTROID], progress)
            for i, value in enumerate(self.other.classes, N_SUMS):
                columns[share_name(value)] = sums[DURING, :, i] / valid[DURING]
        columns["covered"] = covered
        if self.alignment.seconds is not None:
            middle = (start + end) / 2
            columns["time_apart"] = self.seconds[self.nearest(middle)] - middle
        columns = {name: np.where(known, values, np.nan) for name, values in columns.items()}

        mean = each[:, TOTAL] / np.where(_valid_share(each) >= MIN_COVERED, each[:, VALID], np.nan)
        curves = pd.DataFrame(
            {
                "event_id": events.index.to_numpy()[owner],
                "seconds": self.seconds[frames],
                "mean": mean,
                "phase": phase.astype(np.int8),
            }
        )
        # A frame that stands in for "during" is also the one before the event, or after it.
        stands_in = curves.duplicated(["event_id", "seconds"], keep=False) & (phase == DURING)
        curves = curves[known[owner] & ~stands_in & (not self.other.is_map)]
        return columns, curves.sort_values(["event_id", "seconds"], ignore_index=True)

    def class_at(self, places: pd.DataFrame, progress: Progress) -> np.ndarray:
        """Return the class at each of some source positions, which are rows of t, y and x."""
        grid = self.result.grid
        t, y, x = grid.to_index(*places.to_numpy(float).T)
        owners = np.arange(len(places))
        frames = self.nearest(np.interp(t, np.arange(grid.shape[0]), clock(grid)))
        points = Footprints.from_pixels(owners, t, y, x, TILE)
        sums = self._sums(points, owners, frames, progress, whole=False)
        return np.where(sums[:, VALID] > 0, sums[:, MOST], np.nan)

    def class_coverage(self, progress: Progress) -> dict[int, float]:
        """Return, for each class of a mask, its area times its time in the result's interior."""
        result = self.result
        other = self.other
        grid = result.grid
        begins, ends = spans(clock(grid))
        dwell = (ends - begins) * self.observed(begins, ends) * (result.interior_sizes > 0)
        y, x = np.indices(grid.shape[1:]).reshape(2, -1)
        only = np.zeros(1, int)
        field = Footprints.from_pixels(np.zeros(len(y), int), only, y, x, self._tile)
        index = (field.y * grid.shape[2] + field.x).astype(int)
        frames = self.frames[self.nearest(clock(grid))]
        total = np.zeros(len(other.classes))
        for t in np.flatnonzero(dwell).tolist():
            progress("Measuring the classes' areas", t, len(dwell))
            there = self.alignment.pairing, frames[t], other.frames.frame(frames[t]), other.classes
            used = interior_mask(result, t, progress).ravel()[index]
            total += dwell[t] * field.at(t).sums(only, *there, whole=False, used=used)[0, N_SUMS:]
        total *= grid.pixel_area or 1.0
        return dict(zip(other.classes.astype(int).tolist(), total.tolist(), strict=True))


def _valid_share(sums: np.ndarray) -> np.ndarray:
    return sums[..., VALID] / np.maximum(sums[..., AREA], 1)


def share_name(value: float) -> str:
    """Return the name of the column for a class of a mask, such as share_minus1."""
    return f"share_{value:z.0f}".replace("-", "minus")
