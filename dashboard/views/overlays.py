"""The lines and marks over a frame: contours, centroids, trails and the space-time path."""

from typing import Any

import numpy as np
from bokeh import models

from brightcore.figures.event_colors import CASING, LINE, TRAIL_FRAMES
from brightcore.results.contours import Outlines, outlines

from ..colors import FOCUS, GREY
from ..state.result import State
from ..ui import plots
from ..ui.imaging import Crop


class Paths:
    """A layer of lines. Those of one colour share a row, since many short rows are slow to send."""

    def __init__(self, plot: models.Plot) -> None:
        glyph = models.MultiLine(line_color="color", line_width="width", line_cap="square")
        self.source = plots.layer(plot, "contours", glyph, "xs ys color width casing kind ids")
        # A wider line beneath keeps each colour visible on any image.
        casing = models.MultiLine(line_color=CASING, line_width="casing", line_cap="square")
        under = models.GlyphRenderer(data_source=self.source, glyph=casing)
        plot.renderers.insert(len(plot.renderers) - 1, under)
        self._rows: list[tuple[Any, ...]] = []

    def add(self, kind: str, path: Any, color: str, width: float, ids: Any = ()) -> None:
        """Add a row. `path` is (xs, ys), with NaN between its separate lines."""
        if len(path[0]):
            casing = 0 if kind == "rest" else 2.8  # Without one, unselected outlines recede.
            self._rows.append((*path, color, width, casing, kind, np.unique(ids).tolist()))

    def add_outlines(self, kind: str, found: Outlines, keep: Any, color: str, width: float) -> None:
        self.add(kind, found.path(keep), color, width, found.label[keep])

    def take(self) -> dict[str, list[Any]]:
        """Return the rows added so far as data for the source, and forget them."""
        rows = self._rows
        self._rows = []
        return {name: [row[i] for row in rows] for i, name in enumerate(self.source.data)}

    def send(self) -> None:
        """Replace what is drawn with the rows added so far."""
        plots.put(self.source, **self.take())


def add_contours(paths: Paths, state: State, t: int, crop: Crop) -> None:
    """Outline the events in a part of the frame at cube index `t`."""
    found = outlines(state.result.label_frame(t)[crop.rows, crop.columns])
    found = found._replace(y=found.y + crop.rows.start, x=found.x + crop.columns.start)
    if state.contours:
        rows = state.events.index.get_indexer(found.label)
        is_selected = state.selected[rows]
        colors = state.coloring.index[rows]
        paths.add_outlines("rest", found, ~is_selected, f"{GREY}80", 1)
        for color in np.unique(colors[is_selected]):
            keep = is_selected & (colors == color)
            paths.add_outlines("selected", found, keep, state.coloring.palette[color], 1.3)
    paths.add_outlines("focus", found, found.label == state.focus, FOCUS, 2)


def add_line(paths: Paths, state: State) -> None:
    """Add the space-time diagram's path, and the edges of the band that it averages over."""
    x, y = np.asarray(state.line, float)
    paths.add("line", state.grid.to_index(0, y, x)[:0:-1], LINE, 1.5)
    if state.line_width and state.line_width > 2:
        points = x + 1j * y  # as complex numbers, which a factor of 1j turns by 90°
        across = 0.5j * state.line_width * np.exp(1j * np.angle(np.gradient(points)))
        around = np.r_[points + across, (points - across)[::-1], points[0] + across[0]]
        paths.add("width", state.grid.to_index(0, around.imag, around.real)[:0:-1], LINE, 0.6)


def add_trails(paths: Paths, state: State, frame: int) -> dict[str, Any]:
    """Add a trail behind each selected event in a frame, and return their centroids."""
    row, t, y, x = (state.tracks()[name].to_numpy() for name in ("row", "t", "y", "x"))
    now = np.flatnonzero(t == frame)
    now = now[state.selected[row[now]]]
    # An event's track is in consecutive rows, so its earlier centroids come just before.
    earlier = np.maximum(now[:, None] - np.arange(TRAIL_FRAMES + 2), 0)
    same_event = row[earlier] == row[now, None]
    same_event[:, -1] = False  # this becomes the NaN between one trail and the next
    colors = state.coloring.index[row[now]]
    for color in np.unique(colors):
        path = [np.where(same_event, v[earlier], np.nan)[colors == color].ravel() for v in (x, y)]
        paths.add("trail", np.array(path, np.float32), state.coloring.palette[color], 1)
    return {"x": x[now], "y": y[now], "color": [state.coloring.palette[c] for c in colors]}
