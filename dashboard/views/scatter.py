"""A scatter plot of any two columns, with a robust fit to the selection."""

from functools import partial
from typing import Any

import numpy as np
import param
from bokeh import events, models

from brightcore._utils.formatting import with_error
from brightcore.statistics import finite_mean, fit_line, gradient_error, on_scale

from ..colors import FIT, INK, MARK
from ..filters import Region
from ..state.catalogue import CatalogueState, Wanted
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View, batched
from .common import unplotted_note
from .point_layer import PointLayer

Names = str | tuple[Wanted, ...]


class Scatter(View[CatalogueState]):
    """Two columns, the selection's least-absolute-deviation line (green) and its mean (red).

    Drag to filter, click a point to focus it, scroll to zoom and double-click to zoom out.

    Parameters
    ----------
    state : CatalogueState or State
        Views that share a state are linked.
    x, y : str or tuple of str
        The columns. Of several, the first that the catalogue has is used.
    **params
        First values of its parameters, such as `log_x`, `log_y` and `fit`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"area_px": [4.0, 9.0, 25.0], "n_frag": [1, 1, 3]}, [1, 2, 3])
    >>> state = bc.dashboard.CatalogueState(events)
    >>> scatter = bc.dashboard.Scatter(state, "area_px", "n_frag")
    >>> scatter.line.n  # the events that were fitted
    3
    """

    x = param.String(doc="The column along the bottom")
    y = param.String(doc="The column up the side")
    log_x = param.Boolean(doc="Logarithmic x axis")
    log_y = param.Boolean(doc="Logarithmic y axis")
    lasso = param.Boolean(doc="Select with a lasso instead of a box")
    fit = param.Boolean(True, doc="Show the robust line and the mean")
    diagonal = param.Boolean(doc="Show the line y = x")
    zoom = param.NumericTuple(None, length=4, doc="(x0, x1, y0, y1) in the plot's coordinates")

    kept = ("x", "y", "log_x", "log_y", "lasso", "fit", "zoom")
    watches = ("events", "selected", "color_by", "focus")

    def __init__(self, state: CatalogueState, x: Names = (), y: Names = (), **params: Any) -> None:
        self._wanted = {k: (v,) if isinstance(v, str) else v for k, v in {"x": x, "y": y}.items()}
        for axis, names in self._wanted.items():
            params[axis] = state.first_of(*names)
            params.setdefault(f"log_{axis}", state.column(params[axis]).log)
        super().__init__(state, **params)
        plot = self.plot = plots.new_plot(f"scatter:{self.y}:{self.x}", (40, 8, 39, 34))
        self.dots = PointLayer(plot)
        self._region = plots.outline(plot)
        self._line = plots.line(plot, "fit", FIT, line_width=1.8)
        marks = models.Scatter(
            marker="marker",
            size="size",
            fill_alpha="fill",
            fill_color=MARK,
            line_color=MARK,
            line_width=1.8,
        )
        self._marks = plots.layer(plot, "marks", marks, "x y marker size fill")
        self._set_tool = plots.drag_tools(plot, self.select)
        plot.add_tools(plots.hover_tool(self.dots.renderer, "Event @id{0}"))
        plots.on_click(plot, self._tapped, partial(setattr, self, "zoom", None))
        plot.on_event(events.RangesUpdate, batched(self._zoomed))
        plots.on_resize(plot, partial(self.refresh, "window"))
        self._limits: Any = None
        self._diagonal: models.ColumnDataSource | None = None
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls, min_height=360))

    def defaults(self) -> dict[str, Any]:
        return {axis: self.state.first_of(*names) for axis, names in self._wanted.items()}

    def reads(self) -> set[str | None]:
        return {self.x, self.y, self.state.color_by}

    def draw(self, changed: set[str]) -> None:
        state = self.state
        for axis, names in self._wanted.items():
            if getattr(self, axis) not in state.events:
                self._stale |= changed  # `_choose` draws again, and must see these changes too
                return self._choose(axis, state.first_of(*names))
        new_axes = changed & {"x", "y", "log_x", "log_y"}
        if new_axes or "events" in changed:
            self._set_axes(reset=bool(new_axes), keep_zoom="zoom" in changed)
            changed = changed | {"zoom", "selected"}
        if "zoom" in changed:
            self._set_ranges()
        if changed & {"zoom", "window"}:
            self.dots.place(self._x.values, self._y.values)
        if changed & {"zoom", "window", "selected", "color_by"}:
            self.dots.show(state)
        if changed & {"selected", "fit", "diagonal"}:
            self._draw_fit()
            self._draw_region()
        if changed - {"zoom", "window", "color_by"}:
            self._draw_marks()
            self._set_tool("lasso" if self.lasso else "box")
            self._show_controls()

    def select(self, xs: np.ndarray, ys: np.ndarray) -> None:
        """Filter on a polygon in the plot's coordinates."""
        corners = plots.rounded(xs, self.plot.x_range), plots.rounded(ys, self.plot.y_range)
        self.state.add_filter(Region(self.x, self.y, *corners, self._x.log, self._y.log))

    def _tapped(self, event: events.Tap) -> None:
        row = self.dots.nearest(event.x, event.y, self.state.selected)
        if row is not None:
            self.state.inspect(self.state.events.index[row])

    def _zoomed(self, event: events.RangesUpdate) -> None:
        self.zoom = event.x0, event.x1, event.y0, event.y1

    def accept(self, name: str, value: Any) -> Any:
        if name == "zoom" and value and not (value[0] < value[1] and value[2] < value[3]):
            raise ValueError(name)
        return value

    def _set_ranges(self) -> None:
        for i, span in enumerate((self.plot.x_range, self.plot.y_range)):
            if self.zoom:
                span.update(start=self.zoom[2 * i], end=self.zoom[2 * i + 1])
            else:
                plots.set_range(span, self._limits[i])

    def _choose(self, axis: str, column: str) -> None:
        self.param.update({axis: column, f"log_{axis}": self.state.column(column).log})

    def _set_axes(self, *, reset: bool, keep_zoom: bool) -> None:
        """Place the events on both axes. Zoom out if `reset`, or if their limits have changed."""
        state = self.state
        self._x = plots.Axis.from_column(state.events[self.x], state.numbers(self.x), self.log_x)
        self._y = plots.Axis.from_column(state.events[self.y], state.numbers(self.y), self.log_y)
        self._is_plotted = ~np.isnan(self._x.values + self._y.values)
        placed = [axis.values[self._is_plotted] for axis in (self._x, self._y)]
        limits = [(v.min(), v.max()) if v.size else () for v in placed]
        # A new column elsewhere must not undo the zoom.
        if not keep_zoom and (reset or limits != self._limits):
            with param.discard_events(self):
                self.zoom = None
        self._limits = limits
        self._x.label(self.plot, "x")
        self._y.label(self.plot, "y")

    def _draw_fit(self) -> None:
        """Fit the selected events, and draw the fitted line and the line y = x."""
        rows = np.flatnonzero(self.state.selected & self._is_plotted)
        self._n_unplotted = int(self.state.selected.sum()) - rows.size
        if not (self.fit and self._x.numeric and self._y.numeric):
            rows = rows[:0]
        x = self._x.values[rows]
        y = self._y.values[rows]
        self.line = fit_line(x, y)
        self.error = gradient_error(x, y, self.line)
        self.mean = tuple(finite_mean(self.state.numbers(name)[rows]) for name in (self.x, self.y))
        ends = np.array([x.min(), x.max()] if x.size else [])
        plots.put(self._line, x=ends, y=self.line.intercept + self.line.gradient * ends)
        if self.diagonal and self._diagonal is None:
            self._diagonal = plots.line(self.plot, "diagonal", INK, line_dash=[4, 3])
        if self._diagonal is not None:
            low, high = self._limits[0] or (0, 1)
            along = np.linspace(low, high, 50 if self.diagonal else 0)
            same = on_scale(10**along if self._x.log else along, log=self._y.log)
            plots.put(self._diagonal, x=along, y=same)

    def _draw_region(self) -> None:
        """Draw the filter's polygon, if it was made on these axes."""
        region = self.state.find_shape(Region(self.x, self.y, (), ()))
        if region and (region.log_x, region.log_y) == (self._x.log, self._y.log):
            plots.put(self._region, x=list(region.xs), y=list(region.ys))
        else:
            plots.put(self._region)

    def _draw_marks(self) -> None:
        """Mark the mean with a triangle, and the focused event with a ring."""
        row = self.state.focus_row
        x, y = (
            np.append(on_scale([mean], log=axis.log), np.nan if row is None else axis.values[row])
            for mean, axis in zip(self.mean, (self._x, self._y), strict=True)
        )
        plots.put(self._marks, x=x, y=y, marker=["triangle", "circle"], size=[8, 12], fill=[1, 0])

    def _show_controls(self) -> None:
        def column(axis: str) -> ui.Item:
            name = getattr(self, axis)
            title = self.state.column(name).meaning
            choose = partial(self._choose, axis)
            return ui.select(axis, name, self.state.choices(), choose, title=title)

        gradient = with_error(self.line.gradient, self.error)
        how = (
            f"Gradient {gradient} (standard error): least absolute deviation, on the axes as "
            f"shown, of {self.line.n:,} selected events"
        )
        fitted = np.isfinite(self.line.gradient)
        self.controls.show(
            [column("y"), ui.gap(), ui.toggle(self, "log_y", "log y", look="small")],
            [
                ui.text(f"gradient {gradient}" if fitted else "", name="note", title=how),
                unplotted_note(self._n_unplotted, fitted),
                ui.gap(),
                *self.more_controls(),
                ui.toggle(self, "lasso", icon="lasso", look="small"),
            ],
            [ui.gap(), column("x"), ui.gap(), ui.toggle(self, "log_x", "log x", look="small")],
        )
