"""What is drawn over a frame: contours, centroids, their trails, and the diagram's line."""

from typing import Any

import numpy as np
from bokeh import models

from brightcore.figures.event_colors import CASING
from brightcore.results.contours import Outlines, outlines

from ..colors import FOCUS, GREY
from ..state.result import State
from ..ui import plots

TRAIL_FRAMES = 12
LINE = "#ffffff"


class Paths:
    """Lines gathered into one row for each colour, since many short rows are slow to send."""

    def __init__(self, plot: models.Plot) -> None:
        glyph = models.MultiLine(
            xs="xs", ys="ys", line_color="color", line_width="width", line_cap="square"
        )
        self.source = plots.layer(plot, "contours", glyph, "xs ys color width kind ids")
        casing = models.MultiLine(
            xs="xs", ys="ys", line_color=CASING, line_width=2.8, line_cap="square"
        )
        under = models.GlyphRenderer(data_source=self.source, glyph=casing)
        plot.renderers.insert(len(plot.renderers) - 1, under)
        self._rows: list[tuple[Any, ...]] = []

    def add(self, kind: str, path: Any, color: str, width: float, ids: Any = ()) -> None:
        if len(path[0]):
            self._rows.append((*path, color, width, kind, np.unique(ids).tolist()))

    def add_outlines(self, kind: str, found: Outlines, keep: Any, color: str, width: float) -> None:
        self.add(kind, found.path(keep), color, width, found.label[keep])

    def take(self) -> dict[str, list[Any]]:
        """The data for its source. It then starts afresh."""
        rows, self._rows = self._rows, []
        return {name: [row[i] for row in rows] for i, name in enumerate(self.source.data)}

    def send(self) -> None:
        plots.put(self.source, **self.take())


def add_contours(paths: Paths, state: State, labels: np.ndarray, corner: tuple[int, int]) -> None:
    """Outline the events in part of a label frame, whose first pixel is at `corner` (y, x)."""
    found = outlines(labels)
    found = found._replace(y=found.y + corner[0], x=found.x + corner[1])
    if state.contours:
        rows = state.events.index.get_indexer(found.label)
        chosen, colors = state.selected[rows], state.coloring.index[rows]
        paths.add_outlines("rest", found, ~chosen, f"{GREY}b0", 1)
        for color in np.unique(colors[chosen]):
            keep = chosen & (colors == color)
            paths.add_outlines("selected", found, keep, state.coloring.palette[color], 1.3)
    paths.add_outlines("focus", found, found.label == state.focus, FOCUS, 2)


def add_line(paths: Paths, state: State) -> None:
    """Draw the space-time diagram's path, and the sides of its width."""
    x, y = np.asarray(state.line, float)
    paths.add("line", state.grid.to_index(0, y, x)[:0:-1], LINE, 1.5)
    if state.line_width and state.line_width > 2:
        points = x + 1j * y
        across = 0.5j * state.line_width * np.exp(1j * np.angle(np.gradient(points)))
        around = np.r_[points + across, (points - across)[::-1], points[0] + across[0]]
        paths.add("width", state.grid.to_index(0, around.imag, around.real)[:0:-1], LINE, 0.6)


def add_trails(paths: Paths, state: State, frame: int) -> dict[str, Any]:
    """Trail the selected events that are in a frame, and return their centroids."""
    row, t, y, x = (state.tracks()[name].to_numpy() for name in ("row", "t", "y", "x"))
    now = np.flatnonzero(t == frame)
    now = now[state.selected[row[now]]]
    back = np.maximum(now[:, None] - np.arange(TRAIL_FRAMES + 2), 0)
    drawn = row[back] == row[now, None]
    drawn[:, -1] = False  # which parts one trail from the next
    colors = state.coloring.index[row[now]]
    for color in np.unique(colors):
        path = [np.where(drawn, v[back], np.nan)[colors == color].ravel() for v in (x, y)]
        paths.add("trail", np.array(path, np.float32), state.coloring.palette[color], 1)
    return {"x": x[now], "y": y[now], "color": [state.coloring.palette[c] for c in colors]}
