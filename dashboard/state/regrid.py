"""Keep a viewer's place on the Sun when the cube is cut or prepared again."""

from dataclasses import replace
from typing import Any

import numpy as np

from brightcore.grid import SHIFTS, Grid

from ..filters import Filter, Not, Range, Region
from ..ui.imaging import Window


def drift_between(old: Grid, new: Grid) -> np.ndarray:
    """Return how far the scene moves between two alignments, as (dy, dx) in source pixels.

    Frames are aligned to the first one, so the scene moves when the first frame changes.
    """
    if not all(SHIFTS[0] in grid.coords for grid in (old, new)):
        return np.zeros(2)
    frame = max(old.frame[0], new.frame[0])
    i, j = (round(float(grid.to_index(frame, 0, 0)[0])) for grid in (old, new))
    return np.array([old.coords[name][i] - new.coords[name][j] for name in SHIFTS], float)


def moved(test: Filter, dy: float, dx: float) -> Filter:
    """Return a filter that is shifted by (dy, dx) source pixels, to follow the scene."""

    def shifted(column: str, values: Any) -> Any:
        shift = {"x_px": dx, "y_px": dy}.get(column[-4:])  # so `peak_x_px` moves too
        return tuple(round(value + shift, 2) for value in values) if shift else values

    match test:
        case Not():
            return Not(moved(test.test, dy, dx))
        case Range():
            return Range(test.column, *shifted(test.column, (test.low, test.high)))
        case Region():
            xs = test.xs if test.log_x else shifted(test.x, test.xs)
            ys = test.ys if test.log_y else shifted(test.y, test.ys)
            return replace(test, xs=xs, ys=ys)
    return test


def loses_pairing(old: Grid, new: Grid, second: Grid) -> bool:
    """Return whether a second observation no longer lines up after the grid has changed.

    Without pointing, pixels are paired from the image's corner. Without UT, frames are paired from
    the first one. A cut can move either.
    """
    by_pixel = not (new.has_pointing and second.has_pointing)
    by_frame = new.time is None or second.time is None
    other_corner = (old.y[0], old.x[0]) != (new.y[0], new.x[0])
    return (by_pixel and other_corner) or (by_frame and old.frame[0] != new.frame[0])


def same_place(
    old: Grid, new: Grid, frame: int, window: Window | None, probe: tuple[int, int, int] | None
) -> dict[str, Any]:
    """Convert `frame`, `window` and `probe` from the old cube's indices to the new cube's.

    A window or probe that lies outside the new cube becomes None.
    """
    if all(np.array_equal(old.coords[axis], new.coords[axis]) for axis in ("frame", "y", "x")):
        return {}
    dy, dx = drift_between(old, new)

    def to_new_indices(t: Any, y: Any, x: Any) -> tuple[np.ndarray, ...]:
        t, y, x = old.to_source(t, y, x)
        return new.to_index(t, y + dy, x + dx)

    _, height, width = new.shape
    if window:
        _, (y0, y1), (x0, x1) = to_new_indices(0, window[2:], window[:2])
        sees_some = x0 < width and x1 > 0 and y0 < height and y1 > 0
        sees_all = x0 <= 0 and x1 >= width - 1 and y0 <= 0 and y1 >= height - 1
        window = None
        if sees_some and not sees_all:
            window = float(x0), float(x1), float(y0), float(y1)
    if probe:
        t, y, x = (round(float(index)) for index in to_new_indices(*probe))
        in_new_cube = new.frame[t] == old.frame[probe[0]] and 0 <= y < height and 0 <= x < width
        probe = (t, y, x) if in_new_cube else None
    return {"frame": round(float(to_new_indices(frame, 0, 0)[0])), "window": window, "probe": probe}
