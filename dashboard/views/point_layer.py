"""Draw events as points: as markers when they are few, and as one image when they are many."""

from typing import Any

import numpy as np
from bokeh import models

from ..colors import GREY
from ..state.catalogue import CatalogueState
from ..ui import plots
from .plotting import byte_colors

MAX_MARKERS = 1000  # beyond this a browser draws a picture much faster
SHARPNESS = 1.5  # picture pixels for each screen pixel; more are sharper, but slower to send
_SHADES = 16  # levels of opacity for each colour; with 16 colours they fill one byte
# The (row, column) offsets of one dot in the picture: a square of 4 pixels without its corners.
_DISC = [(j, i) for j in range(4) for i in range(4) if not (j in (0, 3) and i in (0, 3))]


class PointLayer:
    """Draws the selected events in colour, over all the others in grey. Call `place` first."""

    def __init__(self, plot: models.Plot, name: str = "") -> None:
        self.plot = plot
        self._picture_colors = byte_colors()
        self._marker_colors = byte_colors()
        self.picture = plots.image(plot, f"{name}picture", self._picture_colors)
        color = {"field": "color", "transform": self._marker_colors}
        self._glyph = models.Scatter(fill_color=color, line_color=None)
        self.markers = plots.layer(plot, f"{name}selected", self._glyph, "x y color id")
        self.renderer = plot.renderers[-1]
        self._palette: tuple[str, ...] = ()

    def place(self, x: np.ndarray, y: np.ndarray) -> None:
        """Take every event's position. Call it again when the plot is zoomed or resized."""
        self.x, self.y = x, y
        x_range = self.plot.x_range
        y_range = self.plot.y_range
        dw, dh = x_range.end - x_range.start, y_range.end - y_range.start
        self._extent = {"x": [x_range.start], "y": [y_range.start], "dw": [dw], "dh": [dh]}
        self._size = plots.size_of(self.plot, (170, 170))
        width, height = (int(n * SHARPNESS) for n in self._size)
        column = (x - x_range.start) * (width / dw)
        row = (y - y_range.start) * (height / dh)
        self._in_view = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        self._cell = np.where(self._in_view, np.floor(row) * width + column, 0).astype(np.int32)
        self._shape = (height, width)
        self._all_shades: np.ndarray | None = None

    def show(self, state: CatalogueState) -> None:
        """Draw the state's selection at the positions that `place` was given."""
        coloring = state.coloring
        self._set_palette(coloring.palette)
        rows = np.flatnonzero(state.selected & self._in_view)
        few = rows.size <= MAX_MARKERS
        image = None
        if rows.size < self._in_view.sum():
            if self._all_shades is None:
                self._all_shades = self._density(self._cell[self._in_view])
            image = self._all_shades
        if few:
            self._glyph.update(size=3.5 if rows.size > 300 else 5.5, fill_alpha=0.75)
            ids = state.events.index.to_numpy()[rows].astype(float)
            plots.put(
                self.markers, x=self.x[rows], y=self.y[rows], color=coloring.index[rows], id=ids
            )
        else:
            plots.put(self.markers)
            shade = self._density(self._cell[rows])
            colored = self._topmost(self._cell[rows], coloring.index[rows] + 1) * _SHADES + shade
            image = np.where(shade > 0, colored, np.uint8(0) if image is None else image)
        if image is None:
            plots.put(self.picture)
        else:
            plots.put(self.picture, image=[image], **self._extent)

    def hide(self) -> None:
        plots.put(self.markers)
        plots.put(self.picture)

    def nearest(self, x: float, y: float, selected: np.ndarray, reach: float = 7) -> int | None:
        """Return the row of the nearest point within `reach` screen pixels, or None.

        A selected point is preferred to one that is not selected.
        """
        dx = (self.x - x) * (self._size[0] / self._extent["dw"][0])
        dy = (self.y - y) * (self._size[1] / self._extent["dh"][0])
        distance = np.hypot(dx, dy)
        near = np.flatnonzero(distance <= reach)
        return int(near[np.argmin(distance[near] - reach * selected[near])]) if near.size else None

    def _set_palette(self, palette: tuple[str, ...]) -> None:
        """Set the colours of the markers and of the picture.

        A byte of the picture is 16 * colour + shade, where colour 0 is the grey of all events.
        """
        if palette != self._palette:
            self._palette = palette
            self._marker_colors.update(palette=list(palette), high=len(palette) - 0.5)
            depth = np.append(0, np.linspace(0, 1, _SHADES - 1) + 1e-9)
            shades = [f"{GREY}{int((0.22 + 0.4 * d) * 255) if d else 0:02x}" for d in depth]
            shades += [f"{c}{int((0.5 + 0.5 * d) * 255):02x}" for c in palette for d in depth]
            self._picture_colors.update(palette=shades, high=len(shades) - 0.5)

    def _density(self, cells: np.ndarray) -> np.ndarray:
        """Return how many points cover each pixel, as a shade from 0 to 15 on a log scale."""
        counts = np.bincount(cells, minlength=self._shape[0] * self._shape[1])
        # The limit keeps the sum over a dot's 12 pixels within 16 bits.
        cover = self._dilate(np.minimum(counts, 4000).astype(np.uint16), np.add)
        most = max(int(cover.max()), 6)
        shades = 1 + (_SHADES - 2) * np.log(np.arange(1, most + 1)) / np.log(most)
        return np.append(0, shades).astype(np.uint8)[cover]

    def _topmost(self, cells: np.ndarray, colors: np.ndarray) -> np.ndarray:
        """Return the colour index of the dot that lies on top at each pixel."""
        centres = np.zeros(self._shape[0] * self._shape[1], np.uint8)
        centres[cells] = colors
        return self._dilate(centres, lambda below, dot: below * (dot == 0) + dot)

    def _dilate(self, centres: np.ndarray, combine: Any) -> np.ndarray:
        """Widen each pixel to a dot. `combine(below, dot)` gives the value where dots overlap."""
        height, width = self._shape
        padded = np.pad(centres.reshape(self._shape), 2)
        result = np.zeros(self._shape, centres.dtype)
        for j, i in _DISC:
            result = combine(result, padded[j : j + height, i : i + width])
        return result
