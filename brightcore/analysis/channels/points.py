"""Events as points (x, y, t) in arcsec and seconds, and the pairs that lie close together."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..._utils.pairs import close_pairs
from ..._utils.progress import checkpoint
from ...columns import Flag
from ...grid import Grid, Triple
from ...readers.times import SECOND
from ...results.result import Result
from ..pairing import in_frame
from ..viewpoints import Reprojection


class Reach(NamedTuple):
    """The tolerance of a match: a radius in arcsec, and a window in seconds either way."""

    radius: float
    window: float

    @property
    def sides(self) -> np.ndarray:
        """Return the tolerance along x, y and t."""
        return np.array([self.radius, self.radius, self.window])

    def holds(self, differences: np.ndarray) -> np.ndarray:
        """Return whether each row of (dx, dy, dt) is within the tolerance."""
        dx, dy, dt = differences.T
        return (np.hypot(dx, dy) <= self.radius) & (np.abs(dt) <= self.window)


@dataclass(frozen=True, eq=False)
class Channel:
    """A result's events, without ghosts, with times counted from an epoch that all share.

    Points are as its own observer sees them, unless a `view` leads to another's.
    """

    name: str
    result: Result
    ids: pd.Index  # of all its events, even those that a view hides
    events: pd.DataFrame
    points: np.ndarray
    seconds: np.ndarray  # of each frame, on its own clock
    view: Reprojection | None = None
    # For the first of two observers: the reprojection to the other, who sees only part of the Sun.
    limit: Reprojection | None = None

    @classmethod
    def from_result(cls, name: str, result: Result, epoch: np.datetime64) -> "Channel":
        events = result.events[result.events["flags"] & Flag.GHOST.value == 0]
        t = (events["time"].to_numpy("M8[ns]") - epoch) / SECOND
        points = np.column_stack([events["x_arcsec"], events["y_arcsec"], t]).astype(float)
        seconds = (result.grid.coords["time"] - epoch) / SECOND
        return cls(name, result, events.index, events, points, seconds)

    @property
    def grid(self) -> Grid:
        return self.result.grid

    @property
    def pixel_area(self) -> float:
        """Return a pixel's area in square arcsec, at the distance of the view."""
        return (self.grid.pixel_area or 0) * (self.view.zoom**2 if self.view else 1)

    @property
    def clock(self) -> np.ndarray:
        """Return the times of its frames, on the clock of the view."""
        return self.seconds + (self.view.delay if self.view else 0)

    def own(self, points: np.ndarray) -> np.ndarray:
        """Return points of the view as its own observer sees them."""
        return self.view.back.points(points) if self.view else points

    def indices(self, own: np.ndarray) -> Triple:
        """Return its own points as cube indices (t, y, x). Times beyond it go to its ends."""
        t = np.interp(own[:, 2], self.seconds, range(len(self.seconds)))
        return t, *self.grid.from_solar(t, own[:, 0], own[:, 1])

    def place(self, t: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Convert cube indices to points of the view, which are NaN where it cannot see them."""
        seconds = np.interp(t, range(len(self.seconds)), self.seconds)
        own = np.column_stack([*self.grid.to_solar(t, y, x), seconds])
        return self.view.points(own) if self.view else own

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Return whether each point is in the field of view, at a time that was observed."""
        own = self.own(points)
        visible = np.isfinite(self.limit.points(own) if self.limit else own).all(axis=1)
        t, y, x = self.indices(np.nan_to_num(own))
        seconds = own[:, 2]
        frame = np.round(t).astype(int)
        assert self.grid.frame_spans is not None
        begins, ends = (self.seconds[0] + edge[frame] for edge in self.grid.frame_spans)
        observed = (begins <= seconds) & (seconds <= ends) & (self.result.valid_pixels[frame] > 0)
        return visible & in_frame(self.grid, y, x) & observed


def in_one_view(a: Channel, b: Channel) -> tuple[Channel, Channel]:
    """Return both channels as the first's observer sees them, without events hidden from one."""
    view = Reprojection.between(b.grid, a.grid)
    if view is None:
        return a, b
    moved = view.points(b.points)
    first = np.isfinite(view.back.points(a.points)[:, 0])
    second = np.isfinite(moved[:, 0])
    return (
        replace(a, events=a.events[first], points=a.points[first], limit=view.back),
        replace(b, events=b.events[second], points=moved[second], view=view),
    )


def near(a: np.ndarray, b: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (i, j) of all pairs that differ by at most `sides` along each axis."""
    first, second = (KDTree(points / sides, balanced_tree=False) for points in (a, b))
    remedy = "Lower radius, window, max_offset or max_lag."
    pairs = close_pairs(first, second, 1.0, remedy, p=np.inf)
    return pairs["i"], pairs["j"]


def within(a: np.ndarray, b: np.ndarray, reach: Reach) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (i, j) of all pairs that are within the tolerance."""
    i, j = near(a, b, reach.sides)
    close = reach.holds(b[j] - a[i])
    return i[close], j[close]


def closest_first(
    i: np.ndarray, j: np.ndarray, differences: np.ndarray, reach: Reach
) -> np.ndarray:
    """Choose among candidate pairs greedily, so that no event is in two, and return their indices.

    The closest pair is taken first. An assignment that made the most pairs would break a
    close one to make two loose ones.
    """
    left = np.lexsort((j, i, np.square(differences / reach.sides).sum(axis=1)))
    kept = [left[:0]]
    while left.size:
        checkpoint()
        best_i, best_j = (np.unique(side[left], return_index=True)[1] for side in (i, j))
        kept.append(left[np.intersect1d(best_i, best_j, assume_unique=True)])
        left = left[~np.isin(i[left], i[kept[-1]]) & ~np.isin(j[left], j[kept[-1]])]
    return np.concatenate(kept)


def one_to_one(a: np.ndarray, b: np.ndarray, reach: Reach) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (i, j) of the matched pairs, in the order of `a`."""
    i, j = within(a, b, reach)
    kept = closest_first(i, j, b[j] - a[i], reach)
    kept = kept[np.argsort(i[kept])]
    return i[kept], j[kept]
