"""Keeping a viewer's place on the Sun when the cube is cut or prepared anew."""

from dataclasses import replace
from typing import Any

import numpy as np

from brightcore.grid import SHIFTS, Grid

from ..filters import Filter, Not, Range, Region
from ..ui.imaging import Window


def drift_between(old: Grid, new: Grid) -> np.ndarray:
    """The source pixels (y, x) by which the scene moves if it is aligned to another first frame."""
    if not all(SHIFTS[0] in grid.coords for grid in (old, new)):
        return np.zeros(2)
    frame = max(old.frame[0], new.frame[0])
    i, j = (round(float(grid.to_index(frame, 0, 0)[0])) for grid in (old, new))
    return np.array([old.coords[name][i] - new.coords[name][j] for name in SHIFTS], float)


def moved(test: Filter, dy: float, dx: float) -> Filter:
    """A filter that keeps to the same part of the scene."""

    def along(column: str, values: Any) -> Any:
        shift = dx if column.endswith("x_px") else dy if column.endswith("y_px") else 0
        return tuple(round(value + shift, 2) for value in values) if shift else values

    match test:
        case Not():
            return Not(moved(test.test, dy, dx))
        case Range():
            return Range(test.column, *along(test.column, (test.low, test.high)))
        case Region():
            xs = test.xs if test.log_x else along(test.x, test.xs)
            return replace(test, xs=xs, ys=test.ys if test.log_y else along(test.y, test.ys))
    return test


def loses_pairing(old: Grid, new: Grid, second: Grid) -> bool:
    """Whether a second observation was paired by counting from a corner or a start that moves."""
    by_pixel = not (new.has_pointing and second.has_pointing)
    by_frame = new.time is None or second.time is None
    other_corner = (old.y[0], old.x[0]) != (new.y[0], new.x[0])
    return (by_pixel and other_corner) or (by_frame and old.frame[0] != new.frame[0])


def same_place(
    old: Grid, new: Grid, frame: int, window: Window | None, probe: tuple[int, int, int] | None
) -> dict[str, Any]:
    """`frame`, `window` and `probe` as the new cube's indices, as far as it has them."""
    if all(np.array_equal(old.coords[axis], new.coords[axis]) for axis in ("frame", "y", "x")):
        return {}
    dy, dx = drift_between(old, new)

    def carried(t: Any, y: Any, x: Any) -> tuple[np.ndarray, ...]:
        t, y, x = old.to_source(t, y, x)
        return new.to_index(t, y + dy, x + dx)

    _, height, width = new.shape
    if window:
        _, (y0, y1), (x0, x1) = carried(0, window[2:], window[:2])
        sees_some = x0 < width and x1 > 0 and y0 < height and y1 > 0
        sees_all = x0 <= 0 and x1 >= width - 1 and y0 <= 0 and y1 >= height - 1
        window = (
            (float(x0), float(x1), float(y0), float(y1)) if sees_some and not sees_all else None
        )
    if probe:
        t, y, x = (round(float(index)) for index in carried(*probe))
        held = new.frame[t] == old.frame[probe[0]] and 0 <= y < height and 0 <= x < width
        probe = (t, y, x) if held else None
    return {"frame": round(float(carried(frame, 0, 0)[0])), "window": window, "probe": probe}
