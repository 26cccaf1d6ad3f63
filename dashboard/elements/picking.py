"""The way back: a box or a lasso on a plot made from `selection` filters the state.

The shape is tested here, against the events that are drawn. Bokeh's own selection is of row
positions, which name other events as soon as the plot has followed the filter.
"""

from typing import Any
from weakref import WeakValueDictionary

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh import events, models
from holoviews.plotting.bokeh.callbacks import Callback

from brightcore.statistics import inside_polygon, on_scale

from ..filters import Picked
from ..formatting import as_numbers
from ..ui.view import batched
from .dimensions import id_column
from .streams import Selected

MARKERS = hv.Points, hv.Scatter
NO_IDS = (
    "Nothing was selected, since this plot does not say which events it shows. Give its points "
    "the dimension event_id, or draw a plain histogram of a column."
)


class Layer(Callback):
    """HoloViews makes one for each layer of each plot that comes from a `Selected` stream."""

    def initialize(self, plot_id: str | None = None) -> None:
        figure = self.plot.handles["plot"]
        if isinstance(figure, models.Plot) and _drawn(self.plot):
            for stream in self.streams:
                key = figure.id, stream.state.name
                picker = _pickers[key] = _pickers.get(key) or Picker(figure, stream.state)
                picker.layers.append((self, stream))
            forget = "if (cb_obj.final && cb_obj.geometry.type != 'point') source.selected.clear()"
            action = models.CustomJS(code=forget, args={"source": self.plot.handles["source"]})
            figure.js_on_event(events.SelectionGeometry, action)


class Picker:
    """Gives a figure its tools, and makes one filter of what a shape encloses in all its layers."""

    def __init__(self, figure: models.Plot, state: Any) -> None:
        self.state = state
        self.layers: list[tuple[Layer, Selected]] = []
        for tool in (models.BoxSelectTool, models.LassoSelectTool):
            if not any(isinstance(each, tool) for each in figure.tools):
                figure.add_tools(tool(continuous=False))
        figure.on_event(events.SelectionGeometry, batched(self._drawn))

    def _drawn(self, event: events.SelectionGeometry) -> None:
        shape = event.geometry
        if event.final and shape["type"] == "rect":
            xs, ys = ([shape[f"{a}{n}"] for n in ns] for a, ns in (("x", "0110"), ("y", "0011")))
            self._pick(xs, ys)
        elif event.final and shape["type"] == "poly" and len(shape["x"]) >= 3:
            self._pick(shape["x"], shape["y"])

    def _pick(self, xs: Any, ys: Any) -> None:
        found, name = [], ""
        for layer, stream in self.layers:
            plot = layer.plot
            if plot is None or not plot.handles["glyph_renderer"].visible:
                continue
            for element in _drawn(plot):
                is_bars = isinstance(element, hv.Histogram)
                ids = (_in_bars if is_bars else _in_markers)(plot, element, stream, xs, ys)
                if ids is not None:
                    x, y = element.dimensions()[:2]
                    name = name or (x.label if is_bars else f"{y.label} against {x.label}")
                    found.append(ids)
        if found:
            self.state.add_filter(Picked(name, tuple(np.concatenate(found))))
        else:
            self.state.tell(NO_IDS)


def _drawn(plot: Any) -> list[Any]:
    """The elements of a layer on which events can be picked. A batched layer has several."""
    shown = plot.current_frame
    return [] if shown is None else shown.traverse(specs=[*MARKERS, hv.Histogram])


def _axes(plot: Any, xs: Any, ys: Any) -> list[tuple[np.ndarray, Any, Any]] | None:
    """For each of an element's first two dimensions: the shape's corners, the range and scale."""
    figure, renderer = plot.handles["plot"], plot.handles["glyph_renderer"]
    if {renderer.x_range_name, renderer.y_range_name} != {"default"}:
        return None  # the shape is given on the main axes only
    axes = [
        (np.asarray(xs, float), figure.x_range, figure.x_scale),
        (np.asarray(ys, float), figure.y_range, figure.y_scale),
    ]
    return axes[::-1] if plot.invert_axes else axes


def _places(values: Any, dimension: hv.Dimension, span: Any) -> np.ndarray:
    """Values in the numbers in which Bokeh gives a shape."""
    if isinstance(span, models.FactorRange):
        middles = {factor: place + 0.5 for place, factor in enumerate(span.factors)}
        return np.array([middles.get(dimension.pprint_value(v), np.nan) for v in values], float)
    column = pd.Series(values).infer_objects()
    return as_numbers(column) * (1000 if column.dtype.kind in "mM" else 1)


def _in_markers(plot: Any, element: Any, stream: Selected, xs: Any, ys: Any) -> np.ndarray | None:
    ids, axes = _event_ids(element, stream.state.events), _axes(plot, xs, ys)
    if ids is None or axes is None:
        return None
    points, shape = [], []
    for dimension, (corners, span, scale) in zip(element.dimensions(), axes, strict=False):
        log = isinstance(scale, models.LogScale)  # on which the shape's sides are straight
        places = _places(element.dimension_values(dimension), dimension, span)
        points.append(on_scale(places, log=log))
        shape.append(on_scale(corners, log=log))
    return ids[inside_polygon(points[0], points[1], *shape)]


def _event_ids(element: Any, catalogue: pd.DataFrame) -> np.ndarray | None:
    """Each point's id, if the points are events of this catalogue."""
    # A DataFrame keeps the columns that are not among the element's dimensions.
    table = element.data if isinstance(element.data, pd.DataFrame) else element.dframe()
    if (name := id_column(catalogue)) not in table:
        return None
    rows = catalogue.index.get_indexer(table[name])
    if (rows < 0).any():
        return None
    # Another run has the same ids for other events, but not at the same times.
    timed = "t_frame" in table and "t_frame" in catalogue
    if timed and not np.array_equal(table["t_frame"], catalogue["t_frame"].iloc[rows]):
        return None
    return catalogue.index.to_numpy()[rows]


def _in_bars(plot: Any, element: Any, stream: Selected, xs: Any, ys: Any) -> np.ndarray | None:
    """The events in the shape's range of a column, if the bars are their counts in that column."""
    shown, (dimension,), axes = stream.events(), element.kdims, _axes(plot, xs, ys)
    if dimension.name not in shown or axes is None:
        return None
    corners, span, _ = axes[0]
    values, edges = (_places(v, dimension, span) for v in (shown[dimension.name], element.edges))
    counts = np.nan_to_num(element.dimension_values(1))
    if not np.array_equal(np.histogram(values, edges)[0], counts):
        return None
    low, high = max(corners.min(), edges[0]), min(corners.max(), edges[-1])
    return shown.index.to_numpy()[(values >= low) & (values <= high)]


_pickers: WeakValueDictionary[tuple[str, str], Picker] = WeakValueDictionary()


def link_selections() -> None:
    # Not public, but HoloViews's way to add a kind of stream. It spares each plot a call of ours.
    hv.streams.Stream._callbacks["bokeh"][Selected] = Layer
