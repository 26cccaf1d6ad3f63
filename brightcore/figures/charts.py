"""The figures of a selection's statistics: histograms, relations, power laws and completeness."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from .._utils.formatting import as_numbers, categories, cell, clock, number, with_error
from .._utils.limits import check
from ..analysis.frequency import frequency_distribution
from ..analysis.recurrence import Recurrence, recurrence
from ..analysis.regions import CutOut, SpaceTime, cut_outs
from ..analysis.stacks import Stack, stack
from ..columns import best_column, leading_column
from ..errors import InputError
from ..powerlaws import PowerLawFit, fit_column
from ..results.completeness import Completeness
from ..results.result import Result
from ..selection import Ids, chosen_rows, is_counted
from ..statistics import finite_mean, fit_line, gradient_error, needs_log, on_scale
from . import drawing
from .drawing import plain
from .event_colors import ACCENT, DISTINCT, GREY
from .look import Look, Window

FIT_COLOR = "#009e73"
MEAN_COLOR = "#d62728"
LEGEND = {"fontsize": 9, "framealpha": 0.85, "edgecolor": "none"}


class Subject:
    """The result, the selection and the options that figures are drawn from.

    `figures.figure` describes the arguments. Each function that draws a figure takes a Matplotlib
    panel and a Subject, and returns the figure's title.
    """

    def __init__(
        self,
        result: Result,
        ids: Ids | None = None,
        frame: int | None = None,
        event: int | None = None,
        window: Window | None = None,
        *,
        power_laws: str | Iterable[str] = (),
        histogram_fits: Sequence[str] = (),
        zooms: Sequence[Window | None] = (),
        completeness: Completeness | None = None,
        gallery: Ids | None = None,
        curves: Mapping[str, pd.DataFrame] | None = None,
        diagram: SpaceTime | None = None,
        slope: Mapping[str, Any] | None = None,
        frequency: Any = None,
        stack: Stack | None = None,
        waits: Recurrence | None = None,
        **keywords: Any,
    ) -> None:
        self.result = result
        self.look = Look.from_keywords(result, **keywords)
        self.events = self.look.events[is_counted(result.events, ids)]
        self.frame = frame
        self.event = event
        self.window = window
        if isinstance(power_laws, str):
            power_laws = [power_laws]
        self.fitted = list(power_laws) or ["max_brightness"]
        self.fit = cache(partial(fit_column, result, ids=self.events.index))
        self.histogram_fits = histogram_fits
        self.zooms = dict(enumerate(zooms))
        self.completeness = completeness or result.completeness
        self.curves = curves or {}
        self.diagram = diagram
        self.slope = slope
        given = {"frequency": frequency, "stack": stack, "waits": waits}
        vars(self).update({name: each for name, each in given.items() if each is not None})
        self.gallery = None
        if gallery is not None:
            self.gallery = list(result.events.index[chosen_rows(result.events, gallery)])
            check(
                "The count of a gallery's events", len(self.gallery), 0, 96, remedy="Make several."
            )

    def title(self, name: str, table: str = "events") -> str:
        """Return a column's axis title, with its unit."""
        return plain(self.result.column(name, table).title)

    @property
    def caption(self) -> str:
        return drawing.caption(self.result, self.events)

    @cached_property
    def frequency(self) -> Any:
        column = leading_column("total_brightness", self.result.events)
        return frequency_distribution(
            self.result, column, ids=self.events.index, completeness=self.completeness
        )

    @cached_property
    def stack(self) -> Stack:
        return stack(self.result, ids=self.events.index)

    @cached_property
    def waits(self) -> Recurrence:
        return recurrence(self.result, ids=self.events.index)

    @cached_property
    def cut_outs(self) -> list[CutOut]:
        """Read the cut-outs of the gallery's events, by default the selection's brightest."""
        brightest = self.events["total_brightness"].nlargest(24).index
        return cut_outs(self.result, brightest if self.gallery is None else self.gallery)


def _log_axis(ax: Any, axis: str, values: np.ndarray) -> None:
    """Make an axis logarithmic, with ticks that are neither too many nor too few."""
    low, high = (values.min() / 1.15, values.max() * 1.15) if values.size else (1, 10)
    ax.set(**{f"{axis}lim": (low, high), f"{axis}scale": "log"})
    scale_axis = getattr(ax, f"{axis}axis")
    decades = np.log10(high / low)
    scale_axis.set_minor_formatter(ticker.NullFormatter())
    if decades < 2.2:
        within = ticker.LogLocator(subs=(1, 3) if decades > 1.4 else (1, 2, 5))
        scale_axis.set_major_locator(within if decades > 0.8 else ticker.MaxNLocator(4))
        scale_axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _label_axis(ax: Any, axis: str, subject: Subject, name: str) -> None:
    """Set an axis's title, and its ticks if they are categories, times or whole numbers."""
    side = getattr(ax, f"{axis}axis")
    column = subject.look.events[name]
    side.set_label_text(subject.title(name))
    if (names := categories(column)) is not None:
        side.set_ticks(range(len(names))[:12], [plain(cell(each))[:12] for each in names[:12]])
    elif column.dtype.kind == "M":
        # Aim at about three ticks, at a round number of seconds.
        rough = np.ptp(side.get_view_interval()) / 3
        sizes = (1, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600)
        step = next((size for size in sizes if size >= rough), 86400 * np.ceil(rough / 86400))
        side.set_major_locator(ticker.MultipleLocator(step))
        side.set_major_formatter(lambda value, _: clock(value))
    elif column.dtype.kind in "iu" and side.get_scale() == "linear":
        side.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _bars(ax: Any, subject: Subject, name: str, log: bool, log_counts: bool) -> np.ndarray:
    """Draw the selection's histogram, shade where it is incomplete, and return the bin edges."""
    values = as_numbers(subject.events[name])
    edges = subject.look.bin_edges(name, log=log)
    counts = np.histogram(values, edges)[0]
    ax.stairs(counts, edges, fill=True, color=ACCENT)
    tallest = max(counts.max(), 1)
    ax.set(ylabel="Events", ylim=(0, tallest * 1.25))
    ax.yaxis.get_major_locator().set_params(integer=True)
    if log_counts:
        _log_axis(ax, "y", np.array([0.7, max(tallest**1.25 * 1.5, 10)]))
    if log:
        _log_axis(ax, "x", edges)
    _label_axis(ax, "x", subject, name)
    ranges = subject.completeness.incomplete(name) if subject.completeness else []
    for span, label in zip(ranges, ("incomplete", None), strict=False):
        ax.axvspan(*np.clip(span, edges[0], edges[-1]), color=GREY, alpha=0.25, lw=0, label=label)
    return edges


def _add_fit(ax: Any, subject: Subject, name: str, edges: np.ndarray, width: int) -> None:
    """Draw a column's fitted power law over its histogram, under a title `width` letters wide.

    That gives the goodness of fit too, so that a copied figure cannot show the slope alone.
    """
    if isinstance(fit := subject.fit(name), PowerLawFit):
        scale = ax.xaxis.get_transform()
        middles = scale.inverted().transform(
            np.convolve(scale.transform(edges), [0.5, 0.5], "valid")
        )
        ax.plot(middles, fit.expected_counts(edges), color=FIT_COLOR, lw=2, label="power law")
        ax.legend(loc="upper right", **LEGEND)
    words = str(replace(fit, events=""))  # the figure's title says which they are
    ax.set_title(_wrapped(words, width), loc="left", fontsize=9)


def _histogram(ax: Any, subject: Subject, name: str, log: bool, log_counts: bool) -> None:
    """Draw the selection's histogram, with a line at its mean."""
    edges = _bars(ax, subject, name, log, log_counts)
    if name in subject.histogram_fits:
        _add_fit(ax, subject, name, edges, 40)
    values = as_numbers(subject.events[name])
    if subject.look.is_amount(name) and np.isfinite(mean := finite_mean(values)):
        label = f"mean {number(mean)} (n = {np.isfinite(values).sum():,})"
        ax.axvline(mean, color=MEAN_COLOR, ls="--", lw=1.2, label=label)
        ax.legend(loc="upper right", **LEGEND)


def _subplots(panel: Any, count: int, columns: int) -> list[Any]:
    columns = min(count, columns)
    return [panel.add_subplot(math.ceil(count / columns), columns, n + 1) for n in range(count)]


def histograms(panel: Any, subject: Subject) -> str:
    chosen = subject.look.histogram_axes(3)
    for ax, axes in zip(_subplots(panel, len(chosen), 3), chosen, strict=True):
        _histogram(ax, subject, *axes)
    return subject.caption


def fragments(panel: Any, subject: Subject) -> str:
    """Draw the histogram of the number of fragments in an event."""
    log = needs_log("n_frag", subject.look.events["n_frag"])
    _histogram(panel.subplots(), subject, "n_frag", log, False)
    return subject.caption


def relations(panel: Any, subject: Subject) -> str:
    """Draw a scatter plot for each pair of columns."""
    chosen = subject.look.scatter_axes()
    coloring = subject.look.coloring(subject.events.index)
    colors = np.array(coloring.palette)[coloring.index]
    for place, (ax, axes) in enumerate(zip(_subplots(panel, len(chosen), 2), chosen, strict=True)):
        ax.set_title(f"({chr(ord('a') + place)})", loc="left", fontsize=10)
        _scatter(ax, subject, colors, *axes)
        if zoom := subject.zooms.get(place):
            # A logarithmic axis is given as log10, which is what its transform undoes.
            ax.set_xlim(ax.xaxis.get_transform().inverted().transform(zoom[:2]))
            ax.set_ylim(ax.yaxis.get_transform().inverted().transform(zoom[2:]))
    drawing.add_color_legend(panel, subject.look, coloring)
    return subject.caption


def _scatter(
    ax: Any,
    subject: Subject,
    colors: np.ndarray,
    x_name: str,
    y_name: str,
    log_x: bool,
    log_y: bool,
) -> None:
    """Draw one scatter plot, with its mean and a least-absolute-deviation line."""
    x, y = (as_numbers(subject.events[name]) for name in (x_name, y_name))
    plottable = np.isfinite(on_scale(x, log=log_x) + on_scale(y, log=log_y))
    x = x[plottable]
    y = y[plottable]
    size = 4 if x.size > 2000 else 14
    ax.scatter(x, y, size, colors[plottable], alpha=0.8, lw=0, rasterized=x.size > 5000)
    for axis, name, values, log in (("x", x_name, x, log_x), ("y", y_name, y, log_y)):
        if log:
            _log_axis(ax, axis, values)
        _label_axis(ax, axis, subject, name)
    if not (x.size and subject.look.is_amount(x_name) and subject.look.is_amount(y_name)):
        return
    u = on_scale(x, log=log_x)
    v = on_scale(y, log=log_y)
    if np.isfinite((line := fit_line(u, v)).gradient):
        fitted = line.intercept + line.gradient * np.array([u.min(), u.max()])
        fitted = 10 ** np.clip(fitted, -300, 300) if log_y else fitted
        label = f"gradient {with_error(line.gradient, gradient_error(u, v, line))}"
        ax.plot([x.min(), x.max()], fitted, color=FIT_COLOR, label=label)
    ax.plot(x.mean(), y.mean(), "^", color=MEAN_COLOR, label=f"mean (n = {x.size:,})")
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(**above, ncols=2, frameon=False, fontsize=9)


def _wrapped(words: str, width: int) -> str:
    return textwrap.fill(plain(words), width)


def power_law(panel: Any, subject: Subject) -> str:
    """Draw histograms with their fitted power laws, and give the corrected slope if it is known."""
    count = len(subject.fitted)
    for ax, name in zip(_subplots(panel, count, 3), subject.fitted, strict=True):
        _add_fit(ax, subject, name, _bars(ax, subject, name, True, True), 130 // min(count, 3))
    if subject.completeness:
        _add_corrected_slope(panel, subject.completeness)
    return f"{subject.caption}. The plotted fits are not corrected for completeness"


def _add_corrected_slope(panel: Any, measured: Completeness) -> None:
    words = " ".join(["For the whole catalogue:", str(measured.fit), *measured.notices])
    panel.supxlabel(_wrapped(words, 150), fontsize=9)


def completeness(panel: Any, subject: Subject) -> str:
    """Draw the share of planted events that was recovered, and the bias of their measurements."""
    if (measured := subject.completeness) is None:
        raise InputError("The completeness of this result is not known. Measure it first.")
    names = ("max_brightness", "area_px", "duration_frames")
    for ax, name in zip(panel.subplots(1, 3, sharey=True), names, strict=True):
        name = best_column(name, measured.columns)
        curve = measured.curve(name)
        title = subject.title(name)
        x = curve["true"].to_numpy()
        found, error, bias = (100 * curve[n].to_numpy() for n in ("recovered", "error", "bias"))
        band = np.clip([found - error, found + error], 0, 100)
        ax.axhline(0, color=GREY, lw=0.8)
        ax.fill_between(x, *band, color=ACCENT, alpha=0.25, lw=0)
        ax.plot(x, found, color=ACCENT, label="recovered")
        ax.plot(x, bias, color=DISTINCT[1], label="bias")
        if subject.result.column(name).log:
            _log_axis(ax, "x", x[x > 0])
        ax.set(xlabel=f"True {title[0].lower()}{title[1:]}")
    ax.set_ylim(top=min(max(ax.get_ylim()[1], 105), 200))
    panel.axes[0].set_ylabel("Per cent")
    panel.axes[0].legend(**LEGEND)
    _add_corrected_slope(panel, measured)
    whole = drawing.caption(subject.result, subject.result.reliable_events)
    return f"{whole}. Recovery of {len(measured.planted):,} planted events"
