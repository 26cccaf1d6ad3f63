"""A histogram of any column, with the selection over the whole population."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import param
from bokeh import events, models

from brightcore.statistics import bin_index, column_bins, finite_mean, needs_log, on_scale

from ..colors import ACCENT, FIT, GREY, MARK
from ..filters import Range, Values
from ..formatting import number
from ..state.catalogue import CatalogueState, Wanted
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View, batched
from .common import unplotted_note
from .plotting import stripe, upright


class Overlay(NamedTuple):
    """Something to draw over a histogram, in the column's own units and in events per bin."""

    x: Any = ()  # with `counts`, a curve
    counts: Any = ()
    shades: Any = ()  # the (low, high) limits of grey bands
    text: str = ""  # in place of the mean
    remark: str = ""  # a second line
    detail: str = ""  # the tooltip


def _axis_for(state: CatalogueState, *wanted: Wanted) -> dict[str, Any]:
    """Return the first of these columns that the catalogue has, and its usual scale."""
    column = state.first_of(*wanted)
    log = state.column(column).log or needs_log(column, state.events[column])
    return {"column": column, "log": log}


class Histogram(View[CatalogueState]):
    """A histogram with its mean marked. Drag across it, or click a bar, to filter.

    Parameters
    ----------
    state : CatalogueState or State
        Views that share a state are linked.
    column : str or tuple of str
        Of several, the first that the catalogue has is used.
    **params
        First values of its parameters, such as `log` and `log_counts`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"area_px": [4.0, 9.0, 25.0], "n_frag": [1, 1, 3]}, [1, 2, 3])
    >>> state = bc.dashboard.CatalogueState(events)
    >>> histogram = bc.dashboard.Histogram(state, "area_px", log=False)
    >>> histogram.select(4, 9)  # as a drag does; both ends are included
    >>> state.selected_ids.tolist()
    [1, 2]
    """

    column = param.String(doc="The column to count")
    log = param.Boolean(doc="Logarithmic bins")
    log_counts = param.Boolean(doc="Logarithmic counts")
    power_law = param.Boolean(doc="Fit a power law to the selected events")  # see `PowerLaw`
    overlays = param.List(doc="Functions of this view that return an `Overlay` or None.")

    kept = ("column", "log", "log_counts", "power_law")
    watches = ("events", "selected")

    def __init__(
        self, state: CatalogueState, column: str | tuple[Wanted, ...] = (), **params: Any
    ) -> None:
        self._wanted = (column,) if isinstance(column, str) else column
        super().__init__(state, **_axis_for(state, *self._wanted) | params)
        plot = self.plot = plots.new_plot(f"histogram:{self.column}", (22, 8, 39, 30))
        bar = partial(models.Quad, bottom=-1, line_color=None)
        self._all_bars, self._selected_bars = (
            plots.layer(plot, name, bar(fill_color=color), "left right top")
            for name, color in (("all", f"{GREY}59"), ("selected", ACCENT))
        )
        self._range = plots.outline(plot)
        self._mean = plots.line(plot, "mean", MARK, line_dash=[3, 2], line_width=1.5)
        self._overlay_layers: tuple[models.ColumnDataSource, ...] = ()
        plots.drag_tools(plot, lambda xs, _: self.select(xs.min(), xs.max()), dimensions="width")
        plot.on_event(events.Tap, batched(self._tapped))
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls, min_height=240))

    def defaults(self) -> dict[str, Any]:
        return _axis_for(self.state, *self._wanted)

    def reads(self) -> set[str | None]:
        return {self.column}

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if self.column not in state.events:
            return self._choose(*self._wanted)
        if changed & {"events", "column", "log", "log_counts"}:
            self._count_all()
        self.counts = self._count(self._bins[state.selected])
        plots.put(self._selected_bars, **self._bars(self.counts))

        values = state.numbers(self.column)[state.selected]
        mean = finite_mean(values) if self._axis.numeric else np.nan
        plots.put(self._mean, **upright(self.plot, self._to_axis([mean])[0]))
        chosen = state.find_shape(Range(self.column))
        plots.put(self._range, **self._band(chosen.low, chosen.high) if chosen else {})
        self._show_controls(mean, len(values) - int(self.counts.sum()), self._draw_overlays())

    def select(self, start: float, end: float) -> None:
        """Filter on a stretch of the axis, with both its ends. On a log axis they are log10."""
        if (names := self._axis.names) is not None:
            chosen = [name for i, name in enumerate(names) if start - 0.4 <= i <= end + 0.4]
            return self.state.add_filter(Values(self.column, tuple(chosen)))
        low, high = plots.rounded([start, end], self.plot.x_range)
        if self._axis.log:
            low, high = (float(f"{10**end:.5g}") for end in (low, high))
        self._add_range(low, high)

    def _add_range(self, low: float, high: float) -> None:
        """Filter on a range. For an integer column, narrow it to the whole numbers inside."""
        if self.state.events[self.column].dtype.kind in "iu" and np.ceil(low) <= high:
            low, high = np.ceil(low), np.floor(high)
        self.state.add_filter(Range(self.column, float(low), float(high)))

    def _tapped(self, event: events.Tap) -> None:
        edges = self.edges
        if not self.plot.y_range.start <= event.y <= self.plot.y_range.end:
            return
        bar = bin_index([event.x], self._to_axis(edges))[0]
        if self._axis.names is not None:
            self.select(round(event.x), round(event.x))
        elif bar < edges.size - 1:
            # A range includes both its ends, but only the last bin includes its upper edge.
            is_last = bar == edges.size - 2
            self._add_range(
                edges[bar], np.nextafter(edges[bar + 1], np.inf if is_last else -np.inf)
            )

    def _choose(self, *wanted: Wanted) -> None:
        self.param.update(_axis_for(self.state, *wanted))

    def _count_all(self) -> None:
        """Choose the bins, draw the bars of all events, and fit the axes to them."""
        values = self.state.numbers(self.column)
        beside = self._beside()
        axis = self._axis = plots.Axis.from_column(self.state.events[self.column], values, self.log)
        if axis.names:
            self.edges = np.arange(len(axis.names) + 1) - 0.5
        else:
            step = self.state.step_of(self.column)
            self.edges = column_bins(
                self.column, np.append(values, beside), log=axis.log, step=step
            )
        self._bins = bin_index(values, self.edges)
        counts = self._count(self._bins)
        plots.put(self._all_bars, **self._bars(counts))
        tallest = max(counts.max(), self._count(bin_index(beside, self.edges)).max(), 2)
        top = np.log10(tallest * 1.5) if self.log_counts else tallest * 1.06
        self.plot.y_range.update(start=-0.3 if self.log_counts else 0, end=top)
        plots.set_range(self.plot.x_range, self._to_axis(self.edges), pad=0.03)
        plots.set_ticks(self.plot, "y", "log" if self.log_counts else "count", 3)
        axis.label(self.plot, "x")

    def _beside(self) -> np.ndarray:
        """Return any other values that a subclass draws, for which the axes must leave room."""
        return np.empty(0)

    def _count(self, bins: np.ndarray) -> np.ndarray:
        """Count the events in each bin, given their bin indices. Those in no bin are dropped."""
        return np.bincount(bins, minlength=self.edges.size)[:-1]

    def _to_axis(self, values: Any) -> np.ndarray:
        """Convert values to the plot's x coordinate, which is log10 on a log axis."""
        return on_scale(values, log=self._axis.log)

    def _bars(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        edges = self._to_axis(self.edges)
        inset = np.diff(edges) * 0.07
        top = on_scale(np.where(counts > 0, counts, np.nan), log=self.log_counts)
        return {"left": edges[:-1] + inset, "right": edges[1:] - inset, "top": top}

    def _band(self, low: float, high: float) -> dict[str, Any]:
        """Return the corners of a rectangle that covers a range over the plot's full height."""
        if self.state.events[self.column].dtype.kind in "iu":
            low, high = np.ceil(low) - 0.5, np.floor(high) + 0.5
        return stripe(
            self.plot, *self._to_axis(np.clip([low, high], self.edges[0], self.edges[-1]))
        )

    def _draw_overlays(self) -> Overlay:
        """Draw the curves and bands of all overlays, and return the first that has a text."""
        overlays = [found for make in self.overlays if (found := make(self))]
        if overlays and not self._overlay_layers:
            band = models.Patch(fill_color=GREY, fill_alpha=0.25, line_color=None)
            curve = plots.line(self.plot, "curve", FIT, line_width=2)
            self._overlay_layers = curve, plots.layer(self.plot, "shade", band)
        if self._overlay_layers:
            curve, shade = self._overlay_layers
            x = [x for each in overlays for x in (*each.x, np.nan)]
            y = [y for each in overlays for y in (*each.counts, np.nan)]
            plots.put(curve, x=self._to_axis(x), y=on_scale(y, log=self.log_counts))
            # One outline serves all the bands, since it joins them below the axis.
            bands = [self._band(*limits) for each in overlays for limits in each.shades]
            plots.put(shade, **{k: np.ravel([band[k] for band in bands]) for k in "xy"})
        return next((o for o in overlays if o.text), Overlay())

    def _show_controls(self, mean: float, unplaced: int, overlay: Overlay) -> None:
        note = overlay.text or (f"mean {number(mean)}" if np.isfinite(mean) else "")
        meaning = self.state.column(self.column).meaning
        self.controls.show(
            [
                ui.text(note, name="note", title=overlay.detail or note),
                None if overlay.detail else unplotted_note(unplaced, bool(note)),
                ui.gap(),
                *self.more_controls(),
                ui.toggle(self, "log_counts", "log y", look="small"),
            ],
            [ui.gap(), ui.text(overlay.remark, "remark", name="remark", title=overlay.detail)],
            [
                ui.gap(),
                ui.select("column", self.column, self.state.choices(), self._choose, title=meaning),
                ui.gap(),
                ui.toggle(self, "log", "log x", look="small", disabled=not self._axis.numeric),
            ],
        )
