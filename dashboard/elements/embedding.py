"""A user's plot as a panel of an app: it fills its card, in colours that suit either theme."""

from functools import partial
from typing import Any

import holoviews as hv
import panel as pn
from bokeh import models
from holoviews.plotting.util import initialize_dynamic

from brightcore.errors import InputError

from ..colors import GREY, INK
from ..state.result import State
from ..ui import controls as ui
from ..ui.plots import FONT, use_log_ticks
from .finishing import square_pixels
from .streams import failure

SIZES = ("width", "height", "frame_width", "frame_height", "aspect", "data_aspect")
_WIDGETS = f"""
:host, div {{ color: var(--bc-text, var(--jp-ui-font-color1, inherit)) !important; }}
.noUi-target {{ background: {GREY}66 !important; border: 0 !important; box-shadow: none; }}
"""


class Card:
    """A place for a plot, with its sliders below it. The user's own object is left as it is."""

    def __init__(self, state: State) -> None:
        self.layout = ui.stack()
        self._plot: Any = None
        # HoloViews would keep the axes' ranges, which another result need not lie within.
        state.param.watch(lambda _: self.show(self._plot), ["result"])

    def show(self, plot: Any) -> None:
        self._plot = plot
        try:
            fitted = plot.apply(_fitted)
            initialize_dynamic(fitted)
            pane = pn.pane.HoloViews(fitted, backend="bokeh", margin=0)
        except Exception as error:  # of the user's code, such as a column that this result lacks
            words = ui.Controls()
            words.show([ui.text(failure(error), "error wrap", name="plot-error")])
            self.layout[:] = [words]
            return
        for widget in pane.widget_box:
            widget.param.update(
                sizing_mode="stretch_width", width=None, margin=(0, 10), stylesheets=[_WIDGETS]
            )
        self.layout[:] = [pane, *pane.widget_box]


def _fitted(plot: Any) -> Any:
    if not isinstance(plot, hv.core.ViewableElement):  # a layout, from a DynamicMap
        return plot.apply(_fitted)
    if type(plot) is hv.Dataset:
        raise InputError("A Dataset is not drawn. Make a plot of it with .to, such as hv.Scatter.")
    options = [each.opts.get("plot", "bokeh").kwargs for each in plot.traverse()]
    aspects = (1 if o.get("aspect") == "equal" else o.get("data_aspect") for o in options)
    hooks = [_dress, *(partial(square_pixels, aspect=a) for a in filter(None, aspects))]
    plot = plot.map(_unsized, hv.core.ViewableElement)
    # The user's own hooks have the last word.
    return _with(plot, hooks=[*hooks, *options[0].get("hooks", [])], responsive=True)


def _unsized(plot: Any) -> Any:
    """A copy with no size of its own. A size of None would still count as one."""
    options = plot.opts.get(backend="bokeh", defaults=False).kwargs
    bare = plot.clone()
    bare.id = None
    return bare.opts(backend="bokeh", **{k: v for k, v in options.items() if k not in SIZES})


def _with(plot: Any, **options: Any) -> Any:
    """Set those of the options that its kind takes. A table takes few."""
    known = hv.Store.options("bokeh")[type(plot).__name__].groups["plot"].allowed_keywords
    return plot.opts(backend="bokeh", **{k: v for k, v in options.items() if k in known})


def _dress(drawn: Any, _: Any) -> None:
    figure = drawn.handles.get("plot")
    if not isinstance(figure, models.Plot):  # a table
        return
    for bar in figure.select(models.ColorBar):
        _ink(bar, "title", "major_label")
        bar.update(background_fill_alpha=0, bar_line_color=None, width=10)
    for legend in figure.select(models.Legend):
        _ink(legend, "title", "label")
        legend.update(background_fill_color=GREY, background_fill_alpha=0.15, border_line_alpha=0)
    if "dressed" in figure.tags:  # an update can bring a legend, but nothing that follows
        return
    figure.tags = [*figure.tags, "dressed"]
    figure.update(border_fill_color=None, outline_line_color=None)
    if not drawn.bgcolor:
        figure.update(background_fill_color=GREY, background_fill_alpha=0.07)
    figure.stylesheets = [*figure.stylesheets, "* { --outline-width: 0; }"]
    figure.toolbar.logo = None
    if figure.title:
        figure.title.update(text_color=INK, text_font=FONT, text_font_size="11px")
    for axis in figure.select(models.Axis):
        _ink(axis, "axis_label", "major_label")
        axis.update(axis_line_color=None, major_tick_line_color=INK, minor_tick_line_color=None)
        if (type(axis.ticker), type(axis.formatter)) == (models.LogTicker, models.LogTickFormatter):
            use_log_ticks(axis)
    for grid in figure.select(models.Grid):
        grid.update(grid_line_color=grid.grid_line_color and GREY, grid_line_alpha=0.25)
    # A drag selects, as on the explorer's other plots.
    if drawn.active_tools is None and (boxes := list(figure.select(models.BoxSelectTool))):
        drawn.active_tools, figure.toolbar.active_drag = boxes[:1], boxes[0]


def _ink(model: Any, *texts: str) -> None:
    look = {"color": INK, "font": FONT, "font_size": "11px", "font_style": "normal"}
    model.update(**{f"{text}_text_{k}": value for text in texts for k, value in look.items()})
