"""Turn a box or a lasso on a plot that was made from `selection` into a filter of the state.

The shape is tested here, against the events that are drawn. Bokeh's own selection is of row
positions, which name other events as soon as the plot has followed the filter.
"""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh import models
from holoviews.plotting.bokeh.callbacks import Callback
from holoviews.plotting.plot import GenericOverlayPlot, Plot

from brightcore.statistics import inside_polygon, on_scale

from ..filters import Picked
from ..formatting import as_numbers
from ..state.catalogue import CatalogueState
from ..ui.plots import on_shape
from .dimensions import id_column
from .streams import Selected

# A shape's corners, the range and the scale, along each of an element's two axes.
Axes = list[tuple[np.ndarray, Any, Any]]
MARKERS = hv.Points, hv.Scatter
NO_IDS = (
    "Nothing was selected, since this plot does not say which events it shows. Give its points "
    "the dimension event_id. For a histogram, filter in the explorer, and add a derived column "
    "with state.set_columns."
)


class Link(Callback):
    """Add selection tools to a figure whose data come from a `Selected` stream.

    HoloViews makes one of these for some of the figure's layers.
    """

    def initialize(self, plot_id: str | None = None) -> None:
        figure = self.plot.handles["plot"]
        if not isinstance(figure, models.Plot) or "picks" in figure.tags:
            return
        whole = _overlay_of(self.plot, self.streams[0])
        if not whole.hmap.last.traverse(specs=[*MARKERS, hv.Histogram]):
            return
        figure.tags = [*figure.tags, "picks"]
        for kind in (models.BoxSelectTool, models.LassoSelectTool):
            if not any(isinstance(tool, kind) for tool in figure.tools):
                figure.add_tools(kind())
            figure.select(kind).update(renderers=[], continuous=False)  # so they select no rows
        on_shape(figure, partial(_pick, whole, self.streams[0].state))


def _overlay_of(layer: Any, stream: Selected) -> Any:
    """Return the plot that holds all the layers of a figure.

    A layer has no reference to it, but it can be found among the stream's subscribers.
    """
    listeners = (getattr(each, "__self__", None) for each in stream.subscribers)
    plots = (p for top in listeners if isinstance(top, Plot) for p in top.traverse())
    overlays = (p for p in plots if isinstance(p, GenericOverlayPlot) and not p.tabs)
    return next((p for p in overlays if layer in p.traverse()), layer)


def _pick(whole: Any, state: CatalogueState, xs: np.ndarray, ys: np.ndarray) -> None:
    """Make one filter of what a shape encloses in all of a figure's layers."""
    found = []
    name = ""
    for plot in filter(_can_be_picked, whole.traverse()):
        figure = plot.handles["plot"]
        axes = [(xs, figure.x_range, figure.x_scale), (ys, figure.y_range, figure.y_scale)]
        if plot.invert_axes:
            axes.reverse()
        ours = (s for s in plot.streams if isinstance(s, Selected) and s.state == state)
        stream = next(ours, None)
        for element in plot.current_frame.traverse(specs=[*MARKERS, hv.Histogram]):
            x, y = element.dimensions()[:2]
            if isinstance(element, hv.Histogram):
                ids = stream and _bars_in_shape(element, stream.events(), axes)
                words = x.label
            else:
                ids = _event_ids(element, state.events, follows=stream is not None)
                if ids is not None:
                    ids = ids[_markers_in_shape(element, axes)]
                words = f"{y.label} against {x.label}"
            if ids is not None:
                found.append(ids)
                name = name or words
    if found:
        state.add_filter(Picked(name, tuple(np.concatenate(found))))
        if state.message == NO_IDS:
            state.tell("")
    else:
        state.tell(NO_IDS)


def _can_be_picked(plot: Any) -> bool:
    """Return whether a layer is visible and on the main axes, on which shapes are given."""
    drawn = plot.handles.get("glyph_renderer")
    return bool(drawn and drawn.visible and drawn.x_range_name == drawn.y_range_name == "default")


def _to_axis_units(values: Any, dimension: hv.Dimension, span: Any) -> np.ndarray:
    """Convert values to Bokeh's coordinates: milliseconds for times, positions for categories."""
    if isinstance(span, models.FactorRange):
        middles = {factor: place + 0.5 for place, factor in enumerate(span.factors)}
        return np.array([middles.get(dimension.pprint_value(v), np.nan) for v in values], float)
    column = pd.Series(values).infer_objects()
    return as_numbers(column) * (1000 if column.dtype.kind in "mM" else 1)


def _markers_in_shape(element: Any, axes: Axes) -> np.ndarray:
    """Return a Boolean for each point, which is True if it lies inside a shape."""
    points = []
    shape = []
    for dimension, (corners, span, scale) in zip(element.dimensions(), axes, strict=False):
        log = isinstance(scale, models.LogScale)  # on which the shape's sides are straight
        places = _to_axis_units(element.dimension_values(dimension), dimension, span)
        points.append(on_scale(places, log=log))
        shape.append(on_scale(corners, log=log))
    return inside_polygon(points[0], points[1], *shape)


def _event_ids(element: Any, catalogue: pd.DataFrame, *, follows: bool) -> np.ndarray | None:
    """Return each point's event id, or None if the points are not events of this catalogue.

    `follows` says whether the element is redrawn whenever the state changes.
    """
    # A DataFrame keeps the columns that are not among the element's dimensions.
    table = element.data if isinstance(element.data, pd.DataFrame) else element.dframe()
    if (name := id_column(catalogue)) not in table:
        return None
    rows = catalogue.index.get_indexer(table[name])
    if (rows < 0).any():
        return None
    # Another run has the same ids for other events, but not at the same times.
    if "t_frame" in table and "t_frame" in catalogue:
        current = np.array_equal(table["t_frame"], catalogue["t_frame"].iloc[rows])
    else:
        current = follows
    return catalogue.index.to_numpy()[rows] if current else None


def _bars_in_shape(element: Any, shown: pd.DataFrame, axes: Axes) -> np.ndarray | None:
    """Return the ids of the events in the range of a histogram that a shape covers.

    Return None unless the bars are the plain counts of the `shown` events in one column.
    """
    (dimension,) = element.kdims
    if dimension.name not in shown:
        return None
    corners, span, _ = axes[0]
    values, edges = (
        _to_axis_units(v, dimension, span) for v in (shown[dimension.name], element.edges)
    )
    counts = np.nan_to_num(element.dimension_values(1))
    if not np.array_equal(np.histogram(values, edges)[0], counts):
        return None
    low = max(corners.min(), edges[0])
    high = min(corners.max(), edges[-1])
    return shown.index.to_numpy()[(values >= low) & (values <= high)]


def link_selections() -> None:
    """Make HoloViews attach a `Link` to every plot that comes from a `Selected` stream."""
    # Not public, but HoloViews's way to add a kind of stream. It spares each plot a call of ours.
    hv.streams.Stream._callbacks["bokeh"][Selected] = Link
