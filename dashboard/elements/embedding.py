"""Fit a user's HoloViews plot into a card of the app, in colours that suit either theme."""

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
from ..ui.plots import FONT, style_text, use_log_ticks
from .finishing import square_pixels
from .streams import report_failure

SIZE_OPTIONS = ("width", "height", "frame_width", "frame_height", "aspect", "data_aspect")
_WIDGET_CSS = f"""
:host, div {{ color: var(--bc-text, var(--jp-ui-font-color1, inherit)) !important; }}
.noUi-target {{ background: {GREY}66 !important; border: 0 !important; box-shadow: none; }}
"""


class Card:
    """Show a plot with its sliders below it. The user's own object is not changed."""

    def __init__(self, state: State) -> None:
        self.layout = ui.stack()
        self._plot: Any = None
        # HoloViews would keep the axes' ranges, which another result need not lie within.
        state.param.watch(lambda _: self.show(self._plot), ["result"])

    def show(self, plot: Any) -> None:
        """Draw a plot, or show the error if the user's code fails."""
        self._plot = plot
        try:
            fitted = plot.apply(_fit_to_card)
            initialize_dynamic(fitted)
            pane = pn.pane.HoloViews(fitted, backend="bokeh", margin=0)
        except Exception as error:  # of the user's code, such as a column that this result lacks
            words = ui.Controls()
            words.show([ui.text(report_failure(error), "error wrap", name="plot-error")])
            self.layout[:] = [words]
            return
        for widget in pane.widget_box:
            widget.param.update(
                sizing_mode="stretch_width", width=None, margin=(0, 10), stylesheets=[_WIDGET_CSS]
            )
        self.layout[:] = [pane, *pane.widget_box]


def _fit_to_card(plot: Any) -> Any:
    """Return a copy of a plot that fills the card, has the app's style and keeps its aspect."""
    if not isinstance(plot, hv.core.ViewableElement):  # a layout, from a DynamicMap
        return plot.apply(_fit_to_card)
    if type(plot) is hv.Dataset:
        raise InputError("A Dataset is not drawn. Make a plot of it with .to, such as hv.Scatter.")
    options = [each.opts.get("plot", "bokeh").kwargs for each in plot.traverse()]
    aspects = (1 if o.get("aspect") == "equal" else o.get("data_aspect") for o in options)
    hooks = [_apply_theme, *(partial(square_pixels, aspect=a) for a in filter(None, aspects))]
    plot = plot.map(_without_size, hv.core.ViewableElement)
    # The user's own hooks have the last word.
    return _set_supported_options(
        plot, hooks=[*hooks, *options[0].get("hooks", [])], responsive=True
    )


def _without_size(plot: Any) -> Any:
    """Return a copy without size options. Setting them to None would still count as a size."""
    options = plot.opts.get(backend="bokeh", defaults=False).kwargs
    bare = plot.clone()
    bare.id = None
    return bare.opts(backend="bokeh", **{k: v for k, v in options.items() if k not in SIZE_OPTIONS})


def _set_supported_options(plot: Any, **options: Any) -> Any:
    """Set those of the options that this type of plot accepts. A table accepts few."""
    known = hv.Store.options("bokeh")[type(plot).__name__].groups["plot"].allowed_keywords
    return plot.opts(backend="bokeh", **{k: v for k, v in options.items() if k in known})


def _apply_theme(drawn: Any, _: Any) -> None:
    """Give a Bokeh figure the app's fonts and colours. This is a HoloViews hook."""
    figure = drawn.handles.get("plot")
    if not isinstance(figure, models.Plot):  # a table
        return
    for bar in figure.select(models.ColorBar):
        style_text(bar, "title", "major_label")
        bar.update(background_fill_alpha=0, bar_line_color=None, width=10)
    for legend in figure.select(models.Legend):
        style_text(legend, "title", "label")
        legend.update(background_fill_color=GREY, background_fill_alpha=0.15, border_line_alpha=0)
    if "dressed" in figure.tags:  # an update can add a legend, but the rest is styled once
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
        style_text(axis, "axis_label", "major_label")
        axis.update(axis_line_color=None, major_tick_line_color=INK, minor_tick_line_color=None)
        if (type(axis.ticker), type(axis.formatter)) == (models.LogTicker, models.LogTickFormatter):
            use_log_ticks(axis)
    for grid in figure.select(models.Grid):
        grid.update(grid_line_color=grid.grid_line_color and GREY, grid_line_alpha=0.25)
    # A drag selects, as on the explorer's other plots.
    if drawn.active_tools is None and (boxes := list(figure.select(models.BoxSelectTool))):
        drawn.active_tools = boxes[:1]
        figure.toolbar.active_drag = boxes[0]
