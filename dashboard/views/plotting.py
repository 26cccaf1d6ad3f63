"""The axes and layers that several plots share."""

from typing import Any

import numpy as np
from bokeh import models

from ..colors import GREY, INK
from ..ui import plots


def add_right_axis(plot: models.Plot) -> None:
    """Add a second y axis. `move_right` puts layers on it."""
    plot.extra_y_ranges = {"right": models.Range1d(0, 1)}
    plot.add_layout(plots.new_axis(y_range_name="right"), "right")


def move_right(plot: models.Plot, count: int) -> None:
    """Measure the last `count` layers against the right axis."""
    for renderer in plot.renderers[-count:]:
        renderer.y_range_name = "right"


def fit_axis(
    plot: models.Plot,
    side: str,
    values: Any,
    kind: str,
    count: int = 4,
    label: str | None = None,
    *,
    pad: float = 0.05,
    color: str = INK,
    **ticks: Any,
) -> models.Range1d:
    """Fit the "x", "y" or "right" axis to some values, and return its range.

    It gets about `count` ticks of a kind that `plots.set_ticks` knows, or none without values.
    """
    span, axes = {
        "x": (plot.x_range, plot.below),
        "y": (plot.y_range, plot.left),
        "right": (plot.extra_y_ranges.get("right"), plot.right),
    }[side]
    plots.set_range(span, values, pad=pad)
    plots.set_ticks(plot, side, kind if len(values) else "none", count, **ticks)
    if label is not None:
        plots.set_label(axes[0], label, color)
    return span


def byte_colors() -> models.LinearColorMapper:
    """Make a colour mapper for an image whose bytes are indices into the mapper's palette."""
    return models.LinearColorMapper(palette=[GREY], low=-0.5, high=255.5)


def dots(
    plot: models.Plot, name: str, color: Any, size: float, columns: str = "x y"
) -> models.ColumnDataSource:
    """Add a layer of filled circles."""
    glyph = models.Scatter(size=size, fill_color=color, line_color=None)
    return plots.layer(plot, name, glyph, columns)


def error_band(plot: models.Plot, name: str, color: str) -> models.ColumnDataSource:
    """Add a layer that shades the area from `low` to `high` along `x`."""
    glyph = models.VArea(y1="low", y2="high", fill_color=color, fill_alpha=0.25)
    return plots.layer(plot, name, glyph, "x low high")


def upright(plot: models.Plot, x: float) -> dict[str, Any]:
    """Return the data of a vertical line over the plot's full height."""
    return {"x": [x, x], "y": [plot.y_range.start, plot.y_range.end]}


def stripe(plot: models.Plot, left: float, right: float) -> dict[str, Any]:
    """Return the corners of a rectangle whose top and bottom lie well outside the plot."""
    bottom = 2 * plot.y_range.start - plot.y_range.end
    top = 2 * plot.y_range.end - plot.y_range.start
    return {"x": [left, left, right, right], "y": [bottom, top, top, bottom]}


def screen_distances(
    plot: models.Plot, dx: np.ndarray, dy: np.ndarray, usual_size: tuple[int, int] = (170, 170)
) -> np.ndarray:
    """Convert offsets in a plot's coordinates to distances in screen pixels."""
    width, height = plots.size_of(plot, usual_size)
    across = dx * width / (plot.x_range.end - plot.x_range.start)
    up = dy * height / (plot.y_range.end - plot.y_range.start)
    return np.hypot(across, up)
