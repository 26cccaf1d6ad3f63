"""A second result, placed on the first one's frames and pixels so that they can share a zoom."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.interpolate import make_interp_spline

from ..grid import Grid, Pair
from ..results.contours import Outlines, outlines
from ..results.result import Result
from .pairing import Pairing, in_frame, pair_grids
from .regions import Region
from .viewpoints import Reprojection

Crop = tuple[slice, slice, int]  # rows, columns, and the side of a block that is shown as one pixel
Read = Callable[[Result, str, int], np.ndarray]  # gives a frame of a layer
# For one observer the transformation is almost linear. So it is computed at every so many samples
# of the image, and interpolated between them, which is fast enough to play.
KNOT_SPACING = 16


@dataclass(frozen=True)
class SecondChannel:
    """A result to play beside the one on show.

    It is placed as `sample` places it: by solar position and UT where both have them, with solar
    rotation and light travel time taken out. `offset` (x, y in arcsec) and `lag` (s) are its
    position and time minus the first's, for the same feature. The offset is in the first's view,
    unless `offset_is_own`. Each `grid` argument is the first result's.
    """

    result: Result
    offset: tuple[float, float] = (0.0, 0.0)
    lag: float = 0.0
    offset_is_own: bool = False
    file: str | None = None  # the name by which a page opened it; empty for a dropped file

    @property
    def name(self) -> str:
        return str(self.result.meta.get("name", "Second result"))

    def _pairing(self, grid: Grid) -> Pairing:
        return pair_grids(grid, self.result.grid, tuple(self.offset), in_other=self.offset_is_own)

    def seconds(self, grid: Grid) -> np.ndarray | None:
        """Return its frames' seconds from the grid's first, or None if either has no times."""
        seconds = self._pairing(grid).seconds
        if seconds is None and grid.seconds is not None:  # Without UT, both start together.
            seconds = self.result.grid.seconds
        return None if seconds is None else seconds - self.lag

    def frames(self, grid: Grid) -> np.ndarray:
        """Return its frame nearest in time to each of the grid's, or -1 if it has none then."""
        own = self.result.grid
        t = np.arange(grid.shape[0])
        seconds = self.seconds(grid)
        if seconds is None or grid.seconds is None:
            return np.where(t < own.shape[0], t, -1)
        between = np.interp(grid.seconds, seconds, np.arange(len(seconds)))
        nearest = np.ceil(between - 0.5).astype(int)
        return np.where(np.abs(seconds[nearest] - grid.seconds) <= (own.cadence or 0), nearest, -1)

    def frame(self, grid: Grid, t: int) -> int | None:
        """Return its frame nearest in time to the grid's frame `t`, or None if it has none."""
        own_t = int(self.frames(grid)[t])
        return None if own_t < 0 else own_t

    def _sees(self, grid: Grid, t: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return whether each point of the grid's frame `t` lies in its field of view."""
        there = self._pairing(grid).transform(t, y, x, self.frame(grid, t) or 0)
        return in_frame(self.result.grid, *there)

    def share_seen(self, grid: Grid, region: Region) -> float:
        """Return the share of a region that it sees, in the middle of their common time."""
        if not (shared := np.flatnonzero(self.frames(grid) >= 0)).size:
            return 0.0
        t = int(shared[len(shared) // 2])
        (rows, columns), inside = next(islice(region.patches(grid), t, None))
        step = 1 + max(inside.shape) // 500
        y, x = (step * index for index in np.nonzero(inside[::step, ::step]))
        return float(self._sees(grid, t, y + rows.start, x + columns.start).sum() / max(len(y), 1))

    def caveats(self, grid: Grid) -> list[str]:
        """Return the reasons why it may not show the same place and time as the grid."""
        own = self.result.grid
        found = []
        shared = np.flatnonzero(self.frames(grid) >= 0)
        if own.time is None or grid.time is None:
            by = "frame number" if self.seconds(grid) is None else "time from each one's start"
            found.append(f"No UT: paired only by {by}.")
        elif not shared.size:
            start, end = (str(each)[:19].replace("T", " ") for each in own.time[[0, -1]])
            found.append(f"No overlap in time: it runs from {start} to {end} UT.")
        pairing = self._pairing(grid)
        if pairing.by_pixel:
            return [*found, "No pointing: paired only by pixel number."]
        # Either field may be so small as to fall between the points that are tried in the other.
        for t in shared[[0, len(shared) // 2, -1]] if shared.size else [0]:
            back = pairing.inverse.transform(self.frame(grid, t) or 0, *_lattice(own), t)
            if in_frame(grid, *back).any() or self._sees(grid, t, *_lattice(grid)).any():
                return found
        return [*found, "No overlap on the Sun."]

    def image(self, grid: Grid, t: int, name: str, crop: Crop, read: Read) -> np.ndarray:
        """Return one of its layers as it falls on a crop of the grid's frame `t`."""
        step = crop[2]
        y, x = (np.arange(side.start, side.stop, step) + (step - 1) / 2 for side in crop[:2])
        if (own_t := self.frame(grid, t)) is None:
            return np.full((len(y), len(x)), np.nan)
        spacing = step * (1 if Reprojection.between(grid, self.result.grid) else KNOT_SPACING)
        knots = [np.arange(axis[0], axis[-1] + spacing + 1, spacing) for axis in (y, x)]
        knot_y, knot_x = np.meshgrid(*knots, indexing="ij")
        places = np.array(self._pairing(grid).transform(t, knot_y, knot_x, own_t))
        places = make_interp_spline(knots[1], places, k=1, axis=2, check_finite=False)(x)
        places = make_interp_spline(knots[0], places, k=1, axis=1, check_finite=False)(y)
        padded = np.pad(read(self.result, name, own_t), 1, constant_values=np.nan)
        indices = np.rint(np.nan_to_num(places, nan=-1)).astype(int) + 1
        return padded.take(np.ravel_multi_index(tuple(indices), padded.shape, "clip"))

    def contours(self, grid: Grid, t: int) -> Outlines:
        """Return its events' outlines as they fall on the grid's frame `t`."""
        if (own_t := self.frame(grid, t)) is None:
            return outlines(np.zeros((1, 1), int))
        found = outlines(self.result.label_frame(own_t))
        y, x = self._pairing(grid).inverse.transform(own_t, found.y, found.x, t)
        return found._replace(y=y, x=x)


def _lattice(grid: Grid) -> Pair:
    """Return the y and x of points that are spread evenly over a frame."""
    y, x = np.meshgrid(*(np.linspace(0, n - 1, 33) for n in grid.shape[1:]))
    return y, x
