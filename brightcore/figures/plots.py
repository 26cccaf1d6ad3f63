"""The list of figures, and the functions that lay them out and write them."""

import io
import math
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import LinearSegmentedColormap

from .. import layers
from .._utils.files import PathLike, atomic, check_writable
from ..columns import best_column
from ..errors import InputError, SettingsError
from ..powerlaws.cutoff import MIN_TAIL
from ..results.record import frame_index
from ..results.result import Result
from ..results.source_files import files_of
from ..selection import Ids, counted_events
from ..statistics import active_counts
from . import charts, drawing, gallery, heating, region_plots
from .charts import MEAN_COLOR, Subject
from .drawing import Figure, plain
from .look import Window, moment

WIDTH = 11  # inches
THRESHOLD_COLOR = "#1f6fd0"


def _one_event(subject: Subject) -> pd.Series:
    """Return the event that was asked for, or else choose one from the selection.

    The choice prefers an event without flags, then one in a single fragment, then the brightest.
    """
    if subject.event is not None:
        return counted_events(subject.result.events, [subject.event]).iloc[0]
    if (events := subject.events).empty:
        raise InputError("This figure shows one event, and none is selected. Select some.")
    keys = events["total_brightness"], events["n_frag"] == 1, events["flags"] == 0
    return events.iloc[np.lexsort(keys)[-1]]


def _detections(panel: Any, subject: Subject) -> str:
    """Draw one frame in two panels, with the selected events' contours."""
    result = subject.result
    events = subject.events
    if subject.frame is None:  # the frame with the most of the events
        spans = result.grid.to_index(events[["first_frame", "last_frame"]], 0, 0)[0].round()
        active = active_counts(spans[:, 0], spans[:, 1], result.grid.shape[0])
        t = int(np.argmax((active + 1) * (result.valid_pixels > 0)))
    else:
        t = frame_index(result, subject.frame)
    for view in drawing.frame_pair(panel, subject.look, events, [t], subject.window):
        view.set_pointing(t)
        view.show(t)
    return f"{subject.caption}. {moment(result, t)}"


def _cuts(panel: Any, subject: Subject) -> str:
    """Draw the data, the filtered signal and the thresholds along x, y and t through a peak."""
    result = subject.result
    event = _one_event(subject)
    peak = {"t": event["peak_frame"], "y": event["peak_y_px"], "x": event["peak_x_px"]}
    t, y, x = (round(float(index)) for index in result.grid.to_index(*peak.values()))
    names = {"x": "x_px", "y": "y_px", "t": "t_frame"}
    # Two rows, since the filtered signal is often a small part of the data.
    axes = panel.subplots(2, 3, sharex="col", sharey="row")
    for (above, ax), (axis, cut) in zip(axes.T, layers.cuts(result, t, y, x).items(), strict=True):
        above.plot(cut["position"], cut["data"], "k", lw=0.8)
        draw = partial(ax.plot, cut["position"], lw=0.9)
        draw(cut["filtered"], color=MEAN_COLOR, label="filtered")
        draw(cut["high"], color=THRESHOLD_COLOR, label="high threshold")
        draw(cut["low"], ":", color=THRESHOLD_COLOR, label="low threshold")
        for each in (above, ax):
            each.axvline(peak[axis], color="0.5", ls="--", lw=0.8, zorder=0)
        ax.set(xlabel=subject.title(names[axis]))
    unit = result.run["brightness_unit"]
    for first, name in zip(axes[:, 0], ("Data", "Filtered"), strict=True):
        first.set(ylabel=plain(f"{name} ({unit})" if unit else name))
    panel.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return f"Cuts through the peak of event {event.name}"


def _event(panel: Any, subject: Subject) -> str:
    """Draw one event's path, and its brightness and area against time."""
    result = subject.result
    event = _one_event(subject)
    track = result.tracks[result.tracks["event_id"] == event.name]
    when = track["frame"].to_numpy(float)
    label = subject.title("t_frame")
    if result.grid.seconds is not None:
        seconds = result.grid.seconds[[frame_index(result, f) for f in track["frame"]]]
        when = seconds - seconds[0]
        label = "Time since its first frame (s)"
    path, *curves = axes = panel.subplots(1, 4)
    x = best_column("x_px", track)
    y = best_column("y_px", track)
    path.plot(track[x], track[y], color="0.6", lw=0.8, zorder=1)
    black_to_red = LinearSegmentedColormap.from_list("", ["k", "r"])
    path.scatter(track[x], track[y], c=when, cmap=black_to_red, s=16)
    path.set(xlabel=subject.title(x), ylabel=subject.title(y))
    path.set_aspect("equal", "datalim")
    path.ticklabel_format(useOffset=False)
    path.locator_params(nbins=3)
    names = ("total_brightness", best_column("area_px", track), "max_brightness")
    for ax, name in zip(curves, names, strict=True):
        ax.plot(when, track[name], "k.-", lw=0.9)
        ax.set(xlabel=label, ylabel=subject.title(name, "tracks"))
    for ax, letter in zip(axes, "abcd", strict=True):
        ax.set_title(f"({letter})", loc="left", fontsize=10)
    return f"The life of event {event.name}; its path runs from black to red"


class Kind(NamedTuple):
    """One kind of figure."""

    label: str
    paint: Callable[[Any, Subject], str]  # draws on a panel, and returns its title
    height: float  # inches, for each row of plots
    width: float = WIDTH


FIGURES = {
    "detections": Kind("A frame with contours", _detections, 5.6),
    "fragments": Kind("Fragmentation", charts.fragments, 3.4),
    "histograms": Kind("Speed, area and brightness", charts.histograms, 3.6),
    "relations": Kind("Scatter plots", charts.relations, 3.75),
    "power_law": Kind("Power laws", charts.power_law, 4.6),
    "completeness": Kind("Completeness", charts.completeness, 4.2),
    "frequency": Kind("Frequency distribution", heating.frequency, *[heating.COLUMN_INCHES] * 2),
    "stack": Kind("Stacked light curves", heating.stack, 4.6),
    "waits": Kind("Waits at sites", heating.waits, 4.6),
    "cuts": Kind("Cuts through an event", _cuts, 4.6),
    "event": Kind("An event's life", _event, 3.3),
    "gallery": Kind("A gallery of events", gallery.gallery, 2.3),
    "light_curve": Kind("A region's light curve", region_plots.light_curves, 4.2),
    "space_time": Kind("A space-time diagram", region_plots.space_time, 5.2),
}


def _default_names(subject: Subject) -> list[str]:
    """Return the figures that the result allows, without those that are drawn only on request."""
    left_out = ["gallery", "light_curve", "space_time"]
    if subject.event is None and subject.events.empty:
        left_out += ["cuts", "event"]
    if subject.events.empty:
        left_out += ["frequency", "stack", "waits"]
    if subject.completeness is None:
        left_out.append("completeness")
    if len(subject.events) < MIN_TAIL:
        left_out.append("power_law")
    try:
        _ = subject.result.cube
    except InputError:
        left_out += ["detections", "cuts", "stack"]
    return [name for name in FIGURES if name not in left_out]


def _prepare(names: str | Iterable[str] | None, subject: Subject) -> list[str]:
    """Return the checked names of the figures to draw, and do their fitting and reading.

    That slow work comes first, because other threads must wait while a figure is being drawn.
    """
    if names is None:
        names = _default_names(subject)
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(FIGURES):
        raise SettingsError(f"Cannot draw {names}. Choose from: {', '.join(FIGURES)}.")
    for name, columns in (("power_law", subject.fitted), ("histograms", subject.histogram_fits)):
        for column in columns if name in names else ():
            subject.fit(column)
    if "gallery" in names:
        _ = subject.cut_outs
    for name in {"frequency", "stack", "waits"}.intersection(names):
        getattr(subject, name)
    return names


def _page(names: list[str], subject: Subject) -> Figure:
    """Draw figures on one page, one below another."""
    rows = {
        "histograms": math.ceil(len(subject.look.histogram_axes(3)) / 3),
        "relations": math.ceil(len(subject.look.scatter_axes()) / 2),
        "power_law": math.ceil(len(subject.fitted) / 3),
    }
    if "gallery" in names:
        rows["gallery"] = max(math.ceil(len(subject.cut_outs) / gallery.COLUMNS), 1)
    heights = [FIGURES[name].height * rows.get(name, 1) for name in names]
    with drawing.RENDERING:
        width = max(FIGURES[name].width for name in names)
        page = Figure(figsize=(width, sum(heights)), layout="constrained")
        panels: Any = page.subfigures(len(names), height_ratios=heights) if names[1:] else [page]
        for panel, name in zip(panels, names, strict=True):
            if title := FIGURES[name].paint(panel, subject):
                panel.suptitle(title, fontsize=11)
    return page


def figure(
    result: Result,
    names: str | Iterable[str] | None = None,
    *,
    ids: Ids | None = None,
    frame: int | None = None,
    event: int | None = None,
    window: Window | None = None,
    **look: Any,
) -> Figure:
    """Draw figures in the style of Humphries, Morgan & Kuridze (2021), one below another.

    Parameters
    ----------
    result : Result
    names : str or list of str, optional
        Keys of `FIGURES`. By default, all those that the result allows, but the last three.
    ids : event ids, rows of `result.events` or a mask, optional
        The selection. By default, the events with a reliability of 0.5 or more.
    frame : int, optional
        For "detections": a source frame number, not a cube index. By default, the frame with the
        most selected events.
    event : int, optional
        The event for "cuts" and "event". By default, the brightest whole one in the selection.
    window : (x0, x1, y0, y1), optional
        The part of the image for "detections", in cube indices, not source pixels.
        These are its edges, and a pixel's centre is at a whole number.
    **look
        Any of those below.

    Other Parameters
    ----------------
    layer : str
        The image for "detections": one of `layers.LAYERS`. By default, "data".
    color_map, stretch, limits : str, str, (low, high)
        By default, as the explorer opens the layer: the data in the instrument's own table. A
        colour map is one of the explorer's or of Matplotlib's. A stretch is "linear", "sqrt",
        "log" or "asinh".
    contours, trails, event_map, limb : bool
        Draw the outlines, the centroids with their trails, every event's place, and the limb. By
        default, only the outlines.
    line, outline : (x_px, y_px)
        A path and a closed shape to draw on the image, in source pixels.
    beside : dict
        A second image, in place of the bare one: its `layer`, `color_map`, `stretch`, `limits` and
        `limb`. With `second`, a Result, it shows that observation on this one's pixels.
    color_by : str or None
        The column that colours contours and points. By default, "n_frag".
    histograms : list
        For each histogram its column, or (column, log), or (column, log, log_counts).
    scatters : list
        For each plot of "relations", (x, y) or (x, y, log_x, log_y).
    histogram_fits : list of str
        The columns whose histograms get a fitted power law.
    zooms : list
        For each plot of "relations", None or (x0, x1, y0, y1), as log10 on a logarithmic axis.
    power_laws : str or list of str
        The columns that "power_law" fits. By default, "max_brightness".
    completeness : Completeness
        By default, the result's own.
    gallery : event ids or rows of `result.events`
        What "gallery" shows, in this order; 96 at most. By default, the selection's 24 brightest.
    curves : dict of str to pandas.DataFrame
        For "light_curve": one or two tables from `brightcore.light_curve`, by their labels.
    diagram : SpaceTime
        For "space_time": from `brightcore.space_time` of this result.
    slope : dict
        For "space_time": two points to join, as the keywords of `SpaceTime.speed`.
    frequency, stack, waits : FrequencyDistribution, Stack, Recurrence
        For the figures of those names. By default, they are measured on the selection.
    extra : pandas.DataFrame
        More columns to colour by or to plot, indexed by event id.

    Returns
    -------
    matplotlib.figure.Figure

    Notes
    -----
    Axes are in arcsec, seconds and km/s where the result has them. Colour limits are by default the
    percentiles 0.5 and 99.9. Colours and bins are those of the whole catalogue. Events that are not
    selected are not drawn.

    Without `names`, "power_law" needs 50 events and "completeness" a measurement. "detections",
    "cuts" and "stack" are left out if the observation cannot be found.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> len(bc.figures.figure(result, "histograms").axes)
    3
    """
    subject = Subject(result, ids, frame, event, window, **look)
    return _page(_prepare(names, subject), subject)


def figure_bytes(
    result: Result, fmt: str, names: str | Iterable[str] | None = None, **options: Any
) -> bytes:
    """Return figures as the bytes of a "pdf" or "png" file. The options are those of `figure`."""
    if fmt not in ("pdf", "png"):
        raise SettingsError(f"Figures cannot be written as {fmt!r}. End the name in .pdf or .png.")
    subject = Subject(result, **options)
    names = _prepare(names, subject)
    content = io.BytesIO()
    with drawing.RENDERING:
        if fmt == "png":
            _page(names, subject).savefig(
                content, format=fmt, dpi=150 if names[1:] else 2200 / FIGURES[names[0]].width
            )
        else:
            with PdfPages(content) as pages:
                for name in names:
                    pages.savefig(_page([name], subject), dpi=300)
    return content.getvalue()


def write_figures(
    result: Result,
    path: PathLike,
    names: str | Iterable[str] | None = None,
    *,
    overwrite: bool = False,
    ids: Ids | None = None,
    frame: int | None = None,
    event: int | None = None,
    window: Window | None = None,
    **look: Any,
) -> None:
    """Write figures as a PDF with a page for each, or as one PNG.

    Parameters
    ----------
    result : Result
    path : str or pathlib.Path
        Its suffix gives the format.
    names : str or list of str, optional
        Keys of `FIGURES`. By default, all those that the result allows, but the last three.
    overwrite : bool
        Replace the file if it exists.
    ids, frame, event, window, **look : optional
        As for `figure`: `frame` is a source frame number, and `window` is in cube indices.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.figures.write_figures(result, "figures.pdf", "fragments")
    """
    check_writable(path, overwrite=overwrite, keep=files_of(result))
    fmt = Path(path).suffix.lower()[1:]
    content = figure_bytes(
        result, fmt, names, ids=ids, frame=frame, event=event, window=window, **look
    )
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(content)
