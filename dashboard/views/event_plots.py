"""The inspector's plots: a cut-out, a path, light curves and cuts."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh import events, models

from brightcore.columns import best_column
from brightcore.readers.instruments import instrument_table
from brightcore.results.samples import Samples
from brightcore.statistics import edges_of

from ..colors import ACCENT, DISTINCT, FIT, INK, MARK, RAMP, image_palette
from ..state.result import State
from ..ui import plots
from ..ui.imaging import Crop, Window, fit_window, reduce, to_bytes
from ..ui.view import batched
from .overlays import Paths, add_contours
from .plotting import add_right_axis, byte_colors, fit_axis, move_right, stripe, upright
from .timeline import frame_at, time_axis

Voxel = tuple[int, int, int]  # cube indices (t, y, x)
SAMPLED_COLOR = DISTINCT[1]  # the colour of another observation's light curve
CUT_REACH = 24  # voxels shown on each side of the inspected one, at least


def _small_plot(name: str, right: int = 8) -> models.Plot:
    plot = plots.new_plot(f"inspector:{name}", (18, right, 18, 34))
    plot.title = models.Title(
        text=" ",
        text_color=INK,
        text_font=plots.FONT,
        text_font_size="11px",
        standoff=3,
    )
    return plot


def _show_window(plot: models.Plot, window: Window) -> None:
    """Set a plot's ranges to hold a window, with square pixels."""
    x0, x1, y0, y1 = fit_window(window, plots.size_of(plot, (160, 110)))
    plot.x_range.update(start=x0, end=x1)
    plot.y_range.update(start=y0, end=y1)


def _label_pixels(plot: models.Plot, state: State) -> None:
    """Label the axes in source pixels. The plot's own coordinates are cube indices."""
    _, y, x = state.grid.to_source(0, [0, 1], [0, 1])
    for axis, (first, second) in (("x", x), ("y", y)):
        plots.set_ticks(plot, axis, "linear", 3, offset=float(first), step=float(second - first))


class CutOut:
    """Shows the data around the event, and follows its centroid."""

    def __init__(self) -> None:
        self.plot = _small_plot("cutout")
        self.plot.title.text = "Cut-out (px)"
        self._colors = byte_colors()
        self._image = plots.image(self.plot, "image", self._colors)
        self._paths = Paths(self.plot)

    def aim(self, state: State, voxel: Voxel | None, track: pd.DataFrame) -> None:
        """Take the size from the event's largest frame, and the brightness scale from its peak."""
        self._voxel = voxel
        if voxel is not None:
            self._colors.palette = image_palette(instrument_table(state.result.meta))
            area = state.result.tracks.area_px.to_numpy()[track.index].max(initial=0)
            self._reach = max(9, int(1.6 * area**0.5))
            crop = self._crop(state, *voxel[1:], self._reach)
            values = state.frames.get(state.result, "data", voxel[0])[crop.rows, crop.columns]
            values = values[np.isfinite(values)]
            self._limits = (values.min(), values.max()) if values.size else (0, 1)
            _label_pixels(self.plot, state)

    def _crop(self, state: State, y: float, x: float, reach: int) -> Crop:
        """Return the part of the frame within `reach` pixels of a position."""
        _, height, width = state.grid.shape
        rows, columns = (
            slice(max(int(centre) - reach, 0), min(int(centre) + reach + 2, length))
            for centre, length in ((y, height), (x, width))
        )
        return Crop(rows, columns, 1 + reach // 200)

    def show(self, state: State, track: pd.DataFrame) -> None:
        if self._voxel is None:
            plots.put(self._image)
        else:
            _, y, x = self._voxel
            if len(track):
                y, x = (np.interp(state.frame, track.t, v) for v in (track.y, track.x))
            reach = self._reach
            _show_window(self.plot, (x - reach, x + reach, y - reach, y + reach))
            crop = self._crop(state, y, x, 3 * reach)
            image = state.frames.get(state.result, "data", state.frame)[crop.rows, crop.columns]
            image = to_bytes(reduce(image, crop.step), self._limits, "linear")
            plots.put(self._image, image=[image], **crop.placement(image))
            add_contours(self._paths, state, state.frame, crop)
        self._paths.send()


class _TrackPlot:
    """A line with a point for each frame of an event. The current frame's point has a ring."""

    def __init__(self, name: str, line_color: str, fill: Any = None) -> None:
        self.plot = _small_plot(name)
        self.points = plots.layer(
            self.plot, "points", models.Line(line_color=line_color), "x y age"
        )
        markers = models.Scatter(size=4.5, fill_color=fill or line_color, line_color=None)
        self.plot.add_glyph(self.points, markers)
        ring = models.Scatter(size=10, fill_color=None, line_color=MARK, line_width=1.5)
        self._ring = plots.layer(self.plot, "now", ring)

    def put(self, x: np.ndarray, y: np.ndarray) -> None:
        self._x, self._y = x, y
        plots.put(self.points, x=x, y=y, age=np.linspace(0, 1, len(x)))

    def mark(self, now: np.ndarray) -> None:
        """Put the ring on the points where `now` is True."""
        plots.put(self._ring, x=self._x[now], y=self._y[now])


class Path(_TrackPlot):
    """Shows the centroid's path from first frame (blue) to last (yellow), and the fragments'."""

    def __init__(self) -> None:
        ages = models.LinearColorMapper(palette=list(RAMP), low=0, high=1)
        super().__init__("path", INK, {"field": "age", "transform": ages})
        self.plot.title.text = "Path (px), blue to yellow"
        self._fragments = plots.line(self.plot, "fragments", "#e69f00", line_alpha=0.8)

    def show(self, state: State, track: pd.DataFrame) -> None:
        self.put(track.x.to_numpy(), track.y.to_numpy())
        x, y = self._fragment_links(state)
        plots.put(self._fragments, x=x, y=y)
        if len(track):
            x, y = np.append(x, track.x), np.append(y, track.y)
            x0 = np.nanmin(x)
            x1 = np.nanmax(x)
            y0 = np.nanmin(y)
            y1 = np.nanmax(y)
            pad = 0.5 + 0.08 * max(x1 - x0, y1 - y0)
            _show_window(self.plot, (x0 - pad, x1 + pad, y0 - pad, y1 + pad))
            _label_pixels(self.plot, state)

    def _fragment_links(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y of a line from each fragment to its parent and child, with NaN between."""
        parts = state.result.fragments
        parts = parts[parts.event_id == state.focus]
        if parts.frame.is_unique:  # the event never splits, so these lines would repeat its path
            return np.empty(0), np.empty(0)
        _, y, x = state.grid.to_index(0, parts.y_px, parts.x_px)
        other = parts.index.get_indexer(np.append(parts.parent, parts.child))
        own = np.tile(np.arange(len(parts)), 2)[other >= 0]
        ends = np.column_stack([own, other[other >= 0], np.full(own.size, -1)]).ravel()
        return np.append(x, np.nan)[ends], np.append(y, np.nan)[ends]


class Curve(_TrackPlot):
    """Shows one of the event's measurements against time. A click goes to that frame."""

    def __init__(self, name: str, state: State) -> None:
        super().__init__(name, ACCENT)
        self._name = name
        self._state = state
        self.plot.on_event(events.Tap, batched(self._tapped))

    def show(self, track: pd.DataFrame) -> None:
        result = self._state.result
        name = best_column(self._name, result.tracks)
        times, kind, _ = time_axis(result.grid)
        values = result.tracks[name].to_numpy(float)[track.index]
        self.put(times[track.t], values)
        self.plot.title.text = result.column(name, "tracks").title
        fit_axis(self.plot, "x", self._x, kind, 3, pad=0.08)
        fit_axis(self.plot, "y", [*values, 0] if len(track) else [], "linear", 3, pad=0.1)

    def _tapped(self, event: events.Tap) -> None:
        if len(self._x):
            self._state.seek(frame_at(self._state.grid, event.x))


class SampledCurve(_TrackPlot):
    """Shows another observation's mean under the event's outline, with its lifetime shaded."""

    def __init__(self) -> None:
        super().__init__("sampled", SAMPLED_COLOR)
        self._lifetime = plots.outline(self.plot)

    def show(self, state: State, samples: Samples, track: pd.DataFrame) -> None:
        plot = self.plot
        curve = samples.curve((state.focus or 0) if len(track) else 0)
        times, kind, _ = time_axis(state.grid)
        x = times[0] + curve["seconds"].to_numpy()
        life = edges_of(times)[[track.t.min(), track.t.max() + 1]] if len(x) else ()
        unit = f" ({samples.unit})" if samples.unit else ""
        missed = len(track) and not len(x)
        plot.title.text = f"{samples.name}{': not covered' if missed else unit}"
        self.put(x, curve["mean"].to_numpy())
        fit_axis(plot, "x", [*x, *life], kind, 3, pad=0.08)
        fit_axis(plot, "y", self._y, "linear", 3, pad=0.1)
        plots.put(self._lifetime, **stripe(plot, *life) if len(x) else {})


class Cut:
    """Shows the data, the filtered signal and the thresholds along one axis of the cube.

    The data have their own scale, on the right.
    """

    def __init__(self, axis: str) -> None:
        self.axis = axis
        plot = self.plot = _small_plot(f"cut-{axis}", right=34)
        add_right_axis(plot)
        data = models.Line(x="position", y="data", line_color=INK)
        self.lines = plots.layer(plot, "lines", data, "position data filtered low high")
        move_right(plot, 1)
        for name, color, dash in (
            ("low", FIT, [3, 2]),
            ("high", FIT, []),
            ("filtered", ACCENT, []),
        ):
            line = models.Line(
                x="position", y=name, line_color=color, line_dash=dash, line_width=1.3
            )
            plot.add_glyph(self.lines, line)
        self._here = plots.line(plot, "here", MARK, line_dash=[2, 3])

    def show(
        self, state: State, table: pd.DataFrame | None, voxel: Voxel | None, frames: int
    ) -> None:
        """Draw a table from `layers.cuts`. A long event, of many `frames`, widens the t cut."""
        plot = self.plot
        plot.title.text = f"Cut along {self.axis} ({'frame' if self.axis == 't' else 'px'})"
        if table is None or voxel is None:
            for side in ("x", "y", "right"):
                plots.set_ticks(plot, side, "none", 3)
            plots.put(self._here)
            return plots.put(self.lines)
        index = "tyx".index(self.axis)
        here = float(state.grid.to_source(*voxel)[index])
        reach = max(CUT_REACH, 2 * frames) if self.axis == "t" else CUT_REACH
        table = table[abs(table.position - here) <= reach]
        plots.put(self.lines, **{name: table[name].to_numpy(float) for name in self.lines.data})
        fit_axis(plot, "x", table.position, "linear", 3, pad=0)
        fit_axis(plot, "y", table[["filtered", "low", "high"]], "linear", 3)
        fit_axis(plot, "right", table.data, "linear", 3)
        plots.put(self._here, **upright(plot, here))
