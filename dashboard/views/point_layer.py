"""Draw events as points: as markers when they are few, and as one image when they are many."""

from typing import Any

import numpy as np
from bokeh import models

from ..colors import GREY
from ..state.catalogue import CatalogueState
from ..ui import plots
from .plotting import byte_colors, screen_distances

MAX_MARKERS = 1000  # beyond this a browser draws a picture much faster
SHARPNESS = 1.5  # picture pixels for each screen pixel; more are sharper, but slower to send
_SHADES = 16  # levels of opacity for each colour; with 16 colours they fill one byte
# The (row, column) offsets of one dot in the picture: a square of 4 pixels without its corners.
_DISC = [(j, i) for j in (2, 1, 0, -1) for i in (2, 1, 0, -1) if j in (0, 1) or i in (0, 1)]
_MARGIN = 2  # pixels round the picture while it is painted, for the dots at its edges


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
        width, height = (int(n * SHARPNESS) for n in plots.size_of(self.plot, (170, 170)))
        column = (x - x_range.start) * (width / dw)
        row = (y - y_range.start) * (height / dh)
        self._in_view = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        self._background = np.zeros((height + 2 * _MARGIN, width + 2 * _MARGIN), np.uint8)
        cell = np.floor(row + _MARGIN) * self._background.shape[1] + column + _MARGIN
        self._cell = np.where(self._in_view, cell, 0).astype(int)

    def show(self, state: CatalogueState) -> None:
        """Draw the state's selection at the positions that `place` was given."""
        coloring = state.coloring
        self._set_palette(coloring.palette)
        rows = np.flatnonzero(state.selected & self._in_view)
        colors = coloring.index[rows]
        few = rows.size <= MAX_MARKERS
        has_grey = rows.size < self._in_view.sum()
        if has_grey and not self._background.any():
            _paint(self._background, self._cell[self._in_view], 0)
        image = self._background.copy() if has_grey else np.zeros_like(self._background)
        if few:
            self._glyph.update(size=3.5 if rows.size > 300 else 5.5, fill_alpha=0.75)
            ids = state.events.index.to_numpy()[rows].astype(float)
            plots.put(self.markers, x=self.x[rows], y=self.y[rows], color=colors, id=ids)
        else:
            plots.put(self.markers)
            _paint(image, self._cell[rows], colors + 1)
        if few and not has_grey:
            plots.put(self.picture)
        else:
            inside = slice(_MARGIN, -_MARGIN)
            plots.put(self.picture, image=[image[inside, inside]], **self._extent)

    def hide(self) -> None:
        plots.put(self.markers)
        plots.put(self.picture)

    def nearest(self, x: float, y: float, selected: np.ndarray, reach: float = 7) -> int | None:
        """Return the row of the nearest point within `reach` screen pixels, or None.

        A selected point is preferred to one that is not selected.
        """
        distance = screen_distances(self.plot, self.x - x, self.y - y)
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


def _paint(image: np.ndarray, cells: np.ndarray, colors: Any) -> None:
    """Paint a dot at each of these flat indices of an image.

    A pixel takes the colour of the dot on top, and a shade from 1 to 15 that grows with the
    logarithm of the number of dots that cover it.
    """
    pixels = image.ravel()
    pixels[cells] = colors * _SHADES
    counts = np.bincount(cells)
    centres = np.flatnonzero(counts != 0)
    dots = centres + (_DISC @ np.array([[image.shape[1]], [1]]))
    cover = np.zeros(pixels.size, np.float32)
    for part in dots:
        cover[part] += counts[centres]
    shades = 1 + (_SHADES - 2) * np.log(cover[dots]) / np.log(max(cover.max(), 6))
    pixels[dots] = pixels[centres] + shades
