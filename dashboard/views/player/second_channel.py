"""A second result, placed on the first one's frames and pixels so that they can share a zoom."""

from dataclasses import dataclass

import numpy as np

from brightcore.grid import Grid
from brightcore.results.contours import Outlines, outlines
from brightcore.results.result import Result

from ...state.frame_store import FrameStore
from ...ui.imaging import Crop


@dataclass(frozen=True)
class SecondChannel:
    """A result to play beside the one on show.

    They are matched by solar position and UT where both have them, else by index. `offset` (x, y
    in arcsec) and `lag` (s) are what this one reads more than the first for the same thing.
    """

    result: Result
    offset: tuple[float, float] = (0.0, 0.0)
    lag: float = 0.0

    def frame(self, grid: Grid, t: int) -> int | None:
        """Its frame nearest in time to frame `t` of the grid; None if it was not observing."""
        own = self.result.grid
        if own.time is not None and grid.time is not None:
            apart = (own.time - grid.time[t]) / np.timedelta64(1, "s")
        elif own.seconds is not None and grid.seconds is not None:
            apart = own.seconds - grid.seconds[t]
        else:
            return t if t < own.shape[0] else None
        nearest = int(np.argmin(np.abs(apart - self.lag)))
        return nearest if abs(apart[nearest] - self.lag) <= (own.cadence or 0) else None

    def _affine(self, grid: Grid, t: int, own_t: int) -> np.ndarray:
        """The matrix that takes the grid's (y, x, 1) to its own."""
        own = self.result.grid
        if not (own.has_pointing and grid.has_pointing):
            return np.eye(3)
        corners = np.array([[0, grid.shape[1], 0], [0, 0, grid.shape[2]], [1, 1, 1]], float)
        x, y = grid.to_solar(t, corners[0], corners[1])
        there = own.from_solar(own_t, x + self.offset[0], y + self.offset[1])
        return np.array([*there, corners[2]]) @ np.linalg.inv(corners)

    def view(
        self, grid: Grid, t: int, name: str, crop: Crop, frames: FrameStore
    ) -> tuple[np.ndarray, Outlines]:
        """A layer and the contours, as they fall on a crop of the grid's frame `t`."""
        y, x = np.mgrid[
            crop.rows.start : crop.rows.stop : crop.step,
            crop.columns.start : crop.columns.stop : crop.step,
        ] + ((crop.step - 1) / 2)
        own_t = self.frame(grid, t)
        if own_t is None:
            return np.full(y.shape, np.nan), outlines(np.zeros((1, 1), int))
        there = self._affine(grid, t, own_t)
        row, column = (np.rint(a * y + b * x + c).astype(int) for a, b, c in there[:2])
        padded = np.pad(frames.get(self.result, name, own_t), 1, constant_values=np.nan)
        image = padded[
            np.clip(row + 1, 0, len(padded) - 1), np.clip(column + 1, 0, padded.shape[1] - 1)
        ]
        found = outlines(self.result.label_frame(own_t))
        y, x = (a * found.y + b * found.x + c for a, b, c in np.linalg.inv(there)[:2])
        return image, found._replace(y=y, x=x)
