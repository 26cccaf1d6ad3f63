"""Bare Bokeh figures, and the axes and gestures that the plots share.

Every plot is linear inside. A log axis plots log10 of its values and labels its ticks to match,
so a change of column or scale is a change of data, and no figure is ever built twice.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn
from bokeh import events, models
from bokeh.core.property.descriptors import UnsetValueError

from brightcore.statistics import on_scale

from ..colors import ACCENT, FOCUS, GREY, INK
from ..formatting import categories, cell
from .controls import Controls, Stack, stack
from .session import Session
from .view import batched

FONT = "Helvetica, Arial, sans-serif"  # with Helvetica alone, Firefox falls back to a serif
LASSO_CORNERS = 80  # at most; more follow the hand better, and make links longer
DOUBLE_CLICK_SECONDS = 0.35  # BokehJS allows 0.3 s between the two clicks
MIN_BINARY_SIZE = 300  # values; fewer cost less as text than as two more websocket frames

# JavaScript that runs in the browser. This keeps only the hovered point nearest to the pointer.
_IS_NEAREST = """
const {glyph_view: points, indices, index, sx, sy} = cb_data.vars
const apart = (i) => Math.hypot(points.sx[i] - sx, points.sy[i] - sy), own = apart(index)
return !indices.some((i) => apart(i) < own || (apart(i) == own && i < index))
"""

# The places of the ticks, for each kind of axis.
_TICKS = """
const {start, end} = cb_data, {kind, count, labels, offset = 0, step = 1} = scale
const multiples = (a, b, size) => {
  const ticks = []
  for (let i = Math.ceil(a / size); i <= b / size && ticks.length < 50; i++) ticks.push(i * size)
  return ticks
}
const round = (a, b, least = 0) => {
  const rough = Math.max((b - a) / count, least), unit = 10 ** Math.floor(Math.log10(rough))
  return multiples(a, b, unit * [1, 2, 5, 10].find((m) => m * unit * 1.2 >= rough))
}
if (kind == "none" || !(end > start)) return []
if (kind == "category") return round(Math.max(start, 0), Math.min(end, labels.length - 1), 1)
if (kind == "time") {
  const rough = (end - start) / count
  const sizes = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200]
  return multiples(start, end, sizes.find((s) => s >= rough) ?? 86400 * Math.ceil(rough / 86400))
}
if (kind == "log") {
  if (end - start < 0.6) return round(10 ** start, 10 ** end).map(Math.log10)
  if (end - start > 2.2) return multiples(start, end, Math.ceil((end - start) / (count + 1)))
  const within = end - start > 1.4 ? [1, 3] : end - start > 0.9 ? [1, 2, 5] : [1, 2, 3, 5]
  return multiples(start - 1, end, 1).flatMap((t) => within.map((m) => t + Math.log10(m)))
    .filter((t) => t >= start && t <= end)
}
const ends = [offset + step * start, offset + step * end].sort((a, b) => a - b)
return round(...ends, kind == "count" ? 1 : 0).map((v) => (v - offset) / step)
"""

# The text of one tick.
_LABEL = """
const {kind, labels, offset = 0, step = 1} = ticker.args.scale ?? ticker.args.get("scale")
if (kind == "category") return labels[Math.round(tick)] ?? ""
if (kind == "time") {
  const gap = ticks.length > 1 ? ticks[1] - ticks[0] : 1
  const [from, to] = gap >= 86400 ? [0, 10] : [11, gap >= 60 ? 16 : 19]
  return new Date(tick * 1000).toISOString().slice(from, to)
}
const exact = kind == "log" ? 10 ** tick : offset + step * tick
const value = Math.abs(exact) < 1e-9 * Math.abs(offset) ? 0 : Number(exact.toPrecision(8))
const size = Math.abs(value)
if (size >= 1e9 || (size > 0 && size < 1e-3)) return value.toExponential().replace("+", "")
if (size >= 1e6 && value % 1e5 == 0) return `${value / 1e6}M`
return !offset && size >= 1e3 && value % 500 == 0 ? `${value / 1e3}k` : `${value}`
"""

# The change of drag tool. One that is put down in mid-drag never ends its gesture, so this waits.
_PICK = """
if (cb_obj.event_name == "panstart") return void (plot.dragging = true)
if (cb_obj.event_name == "panend") plot.dragging = false
const [name] = plot.tags
const pick = () => { plot.toolbar.active_drag = tools.get?.(name) ?? tools[name] ?? null }
if (!plot.dragging) cb_obj.event_name ? setTimeout(pick) : pick()
"""

# The line that follows a drag which no tool takes.
_RUBBER_BAND = """
const {event_name, x, y} = cb_obj
if (event_name == "panend" || toolbar.active_drag != null) band.visible = false
else if (event_name == "panstart") band.setv({xs: [x, x], ys: [y, y], visible: true})
else band.setv({xs: [band.xs[0], x], ys: [band.ys[0], y]})
"""


def new_plot(name: str, borders: tuple[int, int, int, int], **options: Any) -> models.Plot:
    """Make an empty plot with two axes, and top, right, bottom and left borders in pixels."""
    sides = ("min_border_top", "min_border_right", "min_border_bottom", "min_border_left")
    plot = models.Plot(
        name=name,
        **{"x_range": models.Range1d(0, 1), "y_range": models.Range1d(0, 1)} | options,
        **dict(zip(sides, borders, strict=True)),
        sizing_mode="stretch_both",
        toolbar_location=None,
        title=None,
        stylesheets=["* { --outline-width: 0; }"],
        background_fill_color=GREY,
        background_fill_alpha=0.07,
        border_fill_color=None,
        outline_line_color=None,
    )
    for side in ("below", "left"):
        plot.add_layout(new_axis(), side)
    return plot


def new_axis(**options: Any) -> models.LinearAxis:
    """Make an axis that has no ticks until `set_ticks` says what kind it is."""
    return models.LinearAxis(
        **_ticks(_TICKS, _LABEL, kind="none"),
        level="overlay",  # a canvas of its own, which new data leave as it is
        axis_line_color=None,
        major_tick_line_color=INK,
        major_tick_line_alpha=0.6,
        major_tick_in=0,
        major_tick_out=3,
        major_label_standoff=2,
        major_label_text_color=INK,
        major_label_text_font=FONT,
        major_label_text_font_size="10px",
        **options,
    )


def use_log_ticks(axis: models.LogAxis) -> None:
    """Give a true log axis the ticks of ours. Bokeh's own leave most of a short one bare."""
    ends = "{start: Math.log10(cb_data.start), end: Math.log10(cb_data.end)}"
    ticks = f"return ((cb_data) => {{{_TICKS}}})({ends}).map((tick) => 10 ** tick)"
    label = f"return ((tick) => {{{_LABEL}}})(Math.log10(tick))"
    axis.update(**_ticks(ticks, label, kind="log", count=6))


def _ticks(places: str, label: str, **scale: Any) -> dict[str, Any]:
    """Return the ticker and the formatter of an axis, given the JavaScript of each."""
    ticker = models.CustomJSTicker(major_code=places, args={"scale": scale})
    formatter = models.CustomJSTickFormatter(code=label, args={"ticker": ticker})
    return {"ticker": ticker, "formatter": formatter}


def set_ticks(plot: models.Plot, axis: str, kind: str, count: int = 4, **more: Any) -> None:
    """Label an axis as linear (with `offset` and `step`), count, log, time or category."""
    side = getattr(plot, {"x": "below", "y": "left"}.get(axis, axis))
    side[0].ticker.args = {"scale": {"kind": kind, "count": count, **more}}


def set_label(axis: models.LinearAxis, words: str, color: str = INK) -> None:
    """Give an axis a title. A plain string from a header could be taken for TeX."""
    if getattr(axis.axis_label, "text", None) != words:
        axis.update(axis_label=models.PlainText(words), axis_label_standoff=3)
        style_text(axis, "axis_label", color=color)


def style_text(model: Any, *texts: str, color: str = INK) -> None:
    """Give the app's font to these texts of a model, such as "title" or "axis_label"."""
    look = {"color": color, "font": FONT, "font_size": "11px", "font_style": "normal"}
    model.update(**{f"{text}_text_{k}": value for text in texts for k, value in look.items()})


def hover_tool(renderer: models.GlyphRenderer, tooltips: Any) -> models.HoverTool:
    """Make a tooltip for the nearest point, which a click would take. Bokeh's names the first."""
    nearest = {"$index": models.CustomJS(code=_IS_NEAREST)}
    return models.HoverTool(renderers=[renderer], tooltips=tooltips, filters=nearest)


def set_range(span: models.Range1d, values: Any, *, pad: float = 0.05) -> None:
    """Fit a range to the finite values."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    margin = (high - low) * pad if high > low else 0.5
    span.update(start=low - margin, end=high + margin)


def layer(
    plot: models.Plot, name: str, glyph: models.Glyph, columns: str = "x y"
) -> models.ColumnDataSource:
    """Add a glyph, and return its empty source, which is named for the plot and the layer."""
    empty: dict[str, Any] = {column: [] for column in columns.split()}
    # A page's time to load goes with its number of models, so layers share those with no state.
    first = plot.renderers[0] if plot.renderers else None
    policy = first.data_source.selection_policy if first else models.UnionRenderers()
    view = models.CDSView(filter=first.view.filter if first else models.AllIndices())
    source = models.ColumnDataSource(empty, name=f"{plot.name}.{name}", selection_policy=policy)
    plot.renderers.append(models.GlyphRenderer(data_source=source, glyph=glyph, view=view))
    return source


def put(source: models.ColumnDataSource, **data: Any) -> None:
    """Replace a source's data; with none given, empty it. Flat data that match are not resent."""
    data = {key: _packed(v) for key, v in data.items()} or {key: [] for key in source.data}
    if not all(_same(column, source.data.get(key)) for key, column in data.items()):
        source.data = data


def resend(source: models.ColumnDataSource, **data: Any) -> None:
    """Replace a source's data and always send them, since the browser may have changed its copy."""
    before = source.data
    put(source, **data)
    if source.data is before:
        source.trigger("data", before, before)


def _packed(column: Any) -> Any:
    """Turn a short array into a list, which Bokeh sends as text."""
    if isinstance(column, np.ndarray) and column.size < MIN_BINARY_SIZE:
        return column.tolist()
    return column


def _same(new: Any, old: Any) -> bool:
    """Tell whether two columns are surely equal. NaN equals NaN, and nested data may not match."""
    if isinstance(new, np.ndarray) and isinstance(old, np.ndarray):
        return (new.dtype, new.shape) == (old.dtype, old.shape) and new.tobytes() == old.tobytes()
    if not (isinstance(new, list) and isinstance(old, list) and len(new) == len(old)):
        return False
    pairs = zip(new, old, strict=True)
    return all(a is b or (np.isscalar(a) and (a == b or (a != a and b != b))) for a, b in pairs)


def line(plot: models.Plot, name: str, color: str, **style: Any) -> models.ColumnDataSource:
    return layer(plot, name, models.Line(x="x", y="y", line_color=color, **style))


def image(plot: models.Plot, name: str, colors: models.ColorMapper) -> models.ColumnDataSource:
    glyph = models.Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=colors)
    return layer(plot, name, glyph, "image x y dw dh")


def outline(plot: models.Plot) -> models.ColumnDataSource:
    """Add a layer for the range or region that a filter covers."""
    look = {"fill_color": ACCENT, "fill_alpha": 0.1, "line_color": ACCENT, "line_alpha": 0.8}
    return layer(plot, "filter", models.Patch(x="x", y="y", **look))


def pane(plot: models.Plot) -> pn.pane.Bokeh:
    # Views push their own changes to a notebook. Panel's dispatch would lose all but one resize.
    return pn.pane.Bokeh(plot, margin=0, autodispatch=False)


def framed(plot: models.Plot, controls: Controls, **params: Any) -> Stack:
    """Return a plot with its controls laid over its margins."""
    return stack(pane(plot), controls, look="framed", **params)


def size_of(plot: models.Plot, default: tuple[int, int]) -> tuple[int, int]:
    """Return the plot area's width and height in pixels, or `default` until the browser tells."""
    try:
        width, height = plot.inner_width, plot.inner_height
    except UnsetValueError:
        return default
    return (width, height) if width > 0 and height > 0 else default


def on_resize(plot: models.Plot, action: Callable[[], None]) -> None:
    """Call `action` when the browser reports a new size. Width and height arrive one by one."""
    last = None

    def check() -> None:
        nonlocal last
        if last != (size := size_of(plot, (0, 0))):
            last = size
            action()

    for name in ("inner_width", "inner_height"):
        plot.on_change(name, lambda attr, old, new: Session().later(check))


def on_click(
    plot: models.Plot,
    single: Callable[[events.Tap], Any],
    double: Callable[[], Any],
    at_once: Callable[[], bool] = bool,
) -> None:
    """Call `single(event)` for a click, or else `double()` for a double click.

    Bokeh reports the first half of a double click as a click. So `single` waits for a moment,
    unless `at_once()` is true.
    """
    pending: list[events.Tap] = []

    def settle() -> None:
        if pending:
            single(pending.pop(0))

    def clicked(event: events.Tap) -> None:
        pending.append(event)
        if at_once():
            settle()
        else:
            threading.Timer(DOUBLE_CLICK_SECONDS, Session().later, [settle]).start()

    def double_clicked(_: events.DoubleTap) -> None:
        pending.clear()
        double()

    plot.on_event(events.Tap, batched(clicked))
    plot.on_event(events.DoubleTap, batched(double_clicked))


def on_shape(plot: models.Plot, action: Callable[[np.ndarray, np.ndarray], None]) -> None:
    """Call `action(xs, ys)` with the corners of each box or lasso that is finished."""

    def drawn(event: events.SelectionGeometry) -> None:
        shape = event.geometry
        if not event.final:
            return
        if shape["type"] == "rect":
            xs = [shape[corner] for corner in ("x0", "x1", "x1", "x0")]
            ys = [shape[corner] for corner in ("y0", "y0", "y1", "y1")]
            action(np.array(xs), np.array(ys))
        elif shape["type"] == "poly" and len(shape["x"]) >= 3:
            action(np.array(shape["x"]), np.array(shape["y"]))

    plot.on_event(events.SelectionGeometry, batched(drawn))


def drag_tools(
    plot: models.Plot,
    select: Callable[[np.ndarray, np.ndarray], None],
    *,
    dimensions: str = "both",
) -> Callable[[str], None]:
    """Call `select(xs, ys)` with each box or lasso drawn. Return a function that picks the tool.

    The tools test no points in the browser: the shape comes back, and the state applies it.
    """
    tools = {"box": models.BoxSelectTool(renderers=[], dimensions=dimensions)}
    if dimensions == "both":
        tools["lasso"] = models.LassoSelectTool(renderers=[], continuous=False)
        tools["pan"] = models.PanTool()
        zoom = plot.toolbar.active_scroll = models.WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
        plot.add_tools(zoom)
        picking = models.CustomJS(code=_PICK, args={"plot": plot, "tools": tools})
        plot.js_on_change("tags", picking)
        for kind in (events.PanStart, events.PanEnd):
            plot.js_on_event(kind, picking)
    for tool in tools.values():
        plot.add_tools(tool)
        if hasattr(tool, "overlay"):
            tool.overlay.update(fill_color=ACCENT, fill_alpha=0.15, line_color=ACCENT, line_width=1)

    def drawn(xs: np.ndarray, ys: np.ndarray) -> None:
        stride = -(-len(xs) // LASSO_CORNERS)
        select(xs[::stride], ys[::stride])

    def pick(name: str) -> None:
        plot.tags = [name]
        if plot.document is None:  # or else the browser does it
            plot.toolbar.active_drag = None if name == "line" else tools[name]

    on_shape(plot, drawn)
    pick("box")
    return pick


def drag_line(plot: models.Plot, drawn: Callable[[np.ndarray, np.ndarray], None]) -> None:
    """Call `drawn(xs, ys)` with the two ends of each drag that no tool takes."""
    band = models.PolyAnnotation(visible=False, syncable=False, level="overlay")
    band.update(line_color=FOCUS, line_alpha=1, line_width=2)
    plot.add_layout(band)
    follow = models.CustomJS(code=_RUBBER_BAND, args={"band": band, "toolbar": plot.toolbar})
    for kind in (events.PanStart, events.Pan, events.PanEnd):
        plot.js_on_event(kind, follow)
    start = [np.nan, np.nan]

    def moved(event: events.PointEvent) -> None:
        ends = np.array([start, [event.x, event.y]], float)
        start[:] = ends[1] if isinstance(event, events.PanStart) else (np.nan, np.nan)
        ended = isinstance(event, events.PanEnd) and np.isfinite(ends).all()
        if ended and plot.toolbar.active_drag is None:
            drawn(*ends.T)

    for kind in (events.PanStart, events.PanEnd):
        plot.on_event(kind, batched(moved))


def rounded(values: Any, span: models.Range1d) -> tuple[float, ...]:
    """Round a gesture's coordinates to a small part of a screen pixel, so that links stay short."""
    digits = 4 - int(np.floor(np.log10(abs(span.end - span.start) or 1)))
    return tuple(round(float(value), digits) for value in values)


class Axis(NamedTuple):
    """A column as it is placed along an axis."""

    values: np.ndarray  # NaN where an event has no place
    kind: str
    names: list[Any] | None

    @classmethod
    def from_column(cls, column: pd.Series, numbers: np.ndarray, log: bool) -> "Axis":
        """Choose the kind of axis for a column, whose values as floats are `numbers`."""
        names = categories(column)
        if names is not None:
            kind = "category"
        elif column.dtype.kind == "M":
            kind = "time"
        elif log:
            kind = "log"
        else:
            kind = "count" if column.dtype.kind in "iu" else "linear"
        return cls(on_scale(numbers, log=kind == "log"), kind, names)

    @property
    def log(self) -> bool:
        return self.kind == "log"

    @property
    def numeric(self) -> bool:
        return self.kind not in ("category", "time")

    def label(self, plot: models.Plot, axis: str) -> None:
        """Give the "x" or "y" axis of a plot the ticks that suit this column."""
        labels = [cell(name)[:12] for name in self.names or ()]
        set_ticks(plot, axis, self.kind, 2 if self.kind == "time" else 4, labels=labels)
