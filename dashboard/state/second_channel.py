"""A second result, placed on the first one's frames and pixels so that they can share a zoom."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from brightcore.analysis.regions import Region
from brightcore.analysis.viewpoints import Reprojection
from brightcore.grid import Grid, Pair
from brightcore.results.contours import Outlines, outlines
from brightcore.results.result import Result

from ..ui.imaging import Crop

Read = Callable[[Result, str, int], np.ndarray]  # a frame of a layer


@dataclass(frozen=True)
class SecondChannel:
    """A result to play beside the one on show.

    They are matched by solar position and UT where both have them, else by index. `offset` (x, y
    in arcsec) and `lag` (s) are what this one reads more than the first for the same thing.
    Seen from another place, it is reprojected on the solar surface and light travel time is taken
    out. The offset is then in the first's view, unless `offset_is_own`.
    """

    result: Result
    offset: tuple[float, float] = (0.0, 0.0)
    lag: float = 0.0
    offset_is_own: bool = False

    @property
    def name(self) -> str:
        return str(self.result.meta.get("name", "Second result"))

    def is_apart(self, grid: Grid) -> bool:
        """Whether it looks from another place."""
        return Reprojection.between(grid, self.result.grid) is not None

    def seconds(self, grid: Grid) -> np.ndarray | None:
        """When its frames fall, from the grid's first frame. None if either has no times."""
        own = self.result.grid
        if own.time is None or grid.time is None:
            return None if own.seconds is None or grid.seconds is None else own.seconds - self.lag
        there = Reprojection.between(grid, own)
        later = self.lag + (there.delay if there else 0)
        return (own.time - grid.time[0]) / np.timedelta64(1, "s") - later

    def frames(self, grid: Grid) -> np.ndarray:
        """Its frame nearest in time to each of the grid's; -1 where it was not observing."""
        own, t, seconds = self.result.grid, np.arange(grid.shape[0]), self.seconds(grid)
        if seconds is None or grid.seconds is None:
            return np.where(t < own.shape[0], t, -1)
        between = np.interp(grid.seconds, seconds, np.arange(len(seconds)))
        nearest = np.ceil(between - 0.5).astype(int)
        return np.where(np.abs(seconds[nearest] - grid.seconds) <= (own.cadence or 0), nearest, -1)

    def frame(self, grid: Grid, t: int) -> int | None:
        """Its frame nearest in time to frame `t` of the grid; None if it was not observing."""
        own_t = int(self.frames(grid)[t])
        return None if own_t < 0 else own_t

    def _sees(self, grid: Grid, t: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Whether each point of the grid's frame `t` lies in its field of view."""
        there = self._carried(grid, t, self.frame(grid, t) or 0, y, x, back=False)
        return _in_frame(self.result.grid, *there)

    def share_seen(self, grid: Grid, region: Region) -> float:
        """How much of a region lies in its field of view, in the middle of their common time."""
        if not (shared := np.flatnonzero(self.frames(grid) >= 0)).size:
            return 0.0
        t = int(shared[len(shared) // 2])
        (rows, columns), inside = next(islice(region.patches(grid), t, None))
        step = 1 + max(inside.shape) // 500
        y, x = (step * index for index in np.nonzero(inside[::step, ::step]))
        return float(self._sees(grid, t, y + rows.start, x + columns.start).sum() / max(len(y), 1))

    def caveats(self, grid: Grid) -> list[str]:
        """Why it may not show the same place at the same time as the grid does."""
        own, found = self.result.grid, []
        shared = np.flatnonzero(self.frames(grid) >= 0)
        if own.time is None or grid.time is None:
            by = "frame number" if self.seconds(grid) is None else "time from each one's start"
            found.append(f"No UT: paired only by {by}.")
        elif not shared.size:
            start, end = (str(each)[:19].replace("T", " ") for each in own.time[[0, -1]])
            found.append(f"No overlap in time: it runs from {start} to {end} UT.")
        if not (own.has_pointing and grid.has_pointing):
            return [*found, "No pointing: paired only by pixel number."]
        # Either field may be so small as to fall between the points that are tried in the other.
        for t in shared[[0, len(shared) // 2, -1]] if shared.size else [0]:
            back = self._carried(grid, t, self.frame(grid, t) or 0, *_lattice(own), back=True)
            if _in_frame(grid, *back).any() or self._sees(grid, t, *_lattice(grid)).any():
                return found
        return [*found, "No overlap on the Sun."]

    def _carried(self, grid: Grid, t: int, own_t: int, y: Any, x: Any, *, back: bool) -> Pair:
        """The grid's (y, x) as its own, or the way back. NaN where the other cannot see."""
        own = self.result.grid
        if not (own.has_pointing and grid.has_pointing):
            return y, x
        (start, t), (end, own_t) = [(grid, t), (own, own_t)][:: -1 if back else 1]
        dx, dy = np.negative(self.offset) if back else self.offset
        before = self.offset_is_own == back
        x, y = start.to_solar(t, y, x)
        if view := Reprojection.between(start, end):
            x, y, _ = view(x + dx * before, y + dy * before)
            dx, dy = (0, 0) if before else (dx, dy)
        return end.from_solar(own_t, x + dx, y + dy)

    def _affine(self, grid: Grid, t: int, own_t: int) -> np.ndarray:
        """From one point of view, this matrix takes the grid's (y, x, 1) to its own quickly."""
        corners = np.array([[0, grid.shape[1], 0], [0, 0, grid.shape[2]], [1, 1, 1]], float)
        there = self._carried(grid, t, own_t, corners[0], corners[1], back=False)
        return np.array([*there, corners[2]]) @ np.linalg.inv(corners)

    def image(self, grid: Grid, t: int, name: str, crop: Crop, read: Read) -> np.ndarray:
        """A layer, as it falls on a crop of the grid's frame `t`."""
        y, x = np.mgrid[
            crop.rows.start : crop.rows.stop : crop.step,
            crop.columns.start : crop.columns.stop : crop.step,
        ] + ((crop.step - 1) / 2)
        if (own_t := self.frame(grid, t)) is None:
            return np.full(y.shape, np.nan)
        if self.is_apart(grid):
            places = self._carried(grid, t, own_t, y, x, back=False)
        else:
            places = tuple(a * y + b * x + c for a, b, c in self._affine(grid, t, own_t)[:2])
        row, column = (np.rint(np.nan_to_num(each, nan=-1)).astype(int) for each in places)
        padded = np.pad(read(self.result, name, own_t), 1, constant_values=np.nan)
        return padded[
            np.clip(row + 1, 0, len(padded) - 1), np.clip(column + 1, 0, padded.shape[1] - 1)
        ]

    def contours(self, grid: Grid, t: int) -> Outlines:
        """Its events' outlines, as they fall on the grid's frame `t`."""
        if (own_t := self.frame(grid, t)) is None:
            return outlines(np.zeros((1, 1), int))
        found = outlines(self.result.label_frame(own_t))
        if self.is_apart(grid):
            y, x = self._carried(grid, t, own_t, found.y, found.x, back=True)
        else:
            back = np.linalg.inv(self._affine(grid, t, own_t))
            y, x = (a * found.y + b * found.x + c for a, b, c in back[:2])
        return found._replace(y=y, x=x)


def _lattice(grid: Grid) -> list[np.ndarray]:
    return list(np.meshgrid(*(np.linspace(0, n - 1, 33) for n in grid.shape[1:])))


def _in_frame(grid: Grid, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (y >= -0.5) & (y < grid.shape[1] - 0.5) & (x >= -0.5) & (x < grid.shape[2] - 0.5)
