"""Each of the figures, and the functions that lay them out and write them."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import layers
from .._utils.files import PathLike, atomic, check_writable
from ..columns import HISTOGRAMS, SCATTERS, best_column, leading_column
from ..errors import InputError, SettingsError
from ..results.find_cube import files_of
from ..results.result import Result
from ..results.select import Ids, chosen_events
from ..statistics import active_counts, bin_edges, finite_mean, fit_line, on_scale
from . import drawing
from .drawing import Figure, FrameView, Window, plain

WIDTH = 11  # inches
BARS, FIT, MEAN, THRESHOLD = "#7d93ad", "#009e73", "#d62728", "#1f6fd0"


class _Subject(NamedTuple):
    """What a figure is about."""

    result: Result
    events: pd.DataFrame
    frame: int | None
    event: int | None
    window: Window | None

    def title(self, name: str, table: str = "events") -> str:
        return plain(self.result.column(name, table).title)

    def one_event(self) -> pd.Series:
        """The event asked for, or else the brightest, seen whole and in one piece if any is."""
        if self.event is not None:
            return chosen_events(self.result, [self.event]).iloc[0]
        if self.events.empty:
            raise InputError("This figure shows one event, and none is selected. Select some.")
        keys = (
            self.events["total_brightness"],
            self.events["n_frag"] == 1,
            self.events["flags"] == 0,
        )
        return self.events.iloc[np.lexsort(keys)[-1]]


def _detections(panel: Any, subject: _Subject) -> str:
    result, events = subject.result, subject.events
    if subject.frame is None:  # the frame with the most of the events
        spans = result.grid.to_index(events[["first_frame", "last_frame"]], 0, 0)[0].round()
        active = active_counts(spans[:, 0], spans[:, 1], result.grid.shape[0])
        t = int(np.argmax((active + 1) * (result.valid_pixels > 0)))
    else:
        t = drawing.frame_index(result, subject.frame)
    limits = drawing.brightness_limits(result, [t])
    for ax, outlined in zip(panel.subplots(1, 2), (None, events), strict=True):
        view = FrameView(ax, result, outlined, limits, subject.window)
        view.aim(t)
        view.show(t)
    view.add_keys()
    return f"{drawing.caption(result, events)}. {drawing.moment(result, t)}"


def _histogram(ax: Any, subject: _Subject, name: str) -> None:
    values, log = subject.events[name].to_numpy(float), subject.result.column(name).log
    edges = bin_edges(values, log=log, bins=100 if name == "n_frag" else 28)
    counts = np.histogram(values[np.isfinite(values)], edges)[0]
    ax.stairs(counts, edges, fill=True, color=BARS)
    ax.set(xlabel=subject.title(name), ylabel="Events", ylim=(0, max(counts.max(), 1) * 1.2))
    ax.yaxis.get_major_locator().set_params(integer=True)
    if log:
        _log_axis(ax, "x", edges)
    if np.isfinite(mean := finite_mean(values)):
        label = f"mean {float(f'{mean:.3g}'):g} (n = {np.isfinite(values).sum():,})"
        ax.axvline(mean, color="k", ls=":", label=label)
        ax.legend(loc="upper right", fontsize=9, framealpha=0.9, edgecolor="none")


def _log_axis(ax: Any, axis: str, values: np.ndarray) -> None:
    """A log axis whose labels neither collide nor run out, over any range."""
    from matplotlib import ticker

    low, high = (values.min() / 1.15, values.max() * 1.15) if values.size else (1, 10)
    ax.set(**{f"{axis}lim": (low, high)})
    ax.set(**{f"{axis}scale": "log"})
    side, decades = getattr(ax, f"{axis}axis"), np.log10(high / low)
    side.set_minor_formatter(ticker.NullFormatter())
    if decades < 2.2:
        within = ticker.LogLocator(subs=(1, 3) if decades > 1.4 else (1, 2, 5))
        side.set_major_locator(within if decades > 0.8 else ticker.MaxNLocator(4))
        side.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def _histograms(panel: Any, subject: _Subject) -> str:
    for ax, name in zip(panel.subplots(1, 3), HISTOGRAMS[:3], strict=True):
        _histogram(ax, subject, leading_column(name, subject.events))
    return drawing.caption(subject.result, subject.events)


def _fragments(panel: Any, subject: _Subject) -> str:
    ax = panel.subplots()
    _histogram(ax, subject, "n_frag")
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return drawing.caption(subject.result, subject.events)


def _relations(panel: Any, subject: _Subject) -> str:
    for ax, letter, names in zip(panel.subplots(2, 2).flat, "abcd", SCATTERS, strict=True):
        x_name, y_name = (best_column(name, subject.events) for name in names)
        x, y = (subject.events[name].to_numpy(float) for name in (x_name, y_name))
        placed = np.isfinite(on_scale(x, log=True) + on_scale(y, log=True))
        x, y = x[placed], y[placed]
        _log_axis(ax, "x", x)
        _log_axis(ax, "y", y)
        size = 3 if x.size > 2000 else 6
        ax.plot(x, y, ".", color="k", ms=size, alpha=0.55, mew=0, rasterized=x.size > 5000)
        ax.set(xlabel=subject.title(x_name), ylabel=subject.title(y_name))
        ax.set_title(f"({letter})", loc="left", fontsize=10)
        if np.isfinite((line := fit_line(x, y, log_x=True, log_y=True)).gradient):
            ends = np.array([x.min(), x.max()])
            fitted = 10 ** np.clip(line.intercept + line.gradient * np.log10(ends), -300, 300)
            ax.plot(ends, fitted, color=FIT, label=f"gradient {line.gradient:.2f}")
        if x.size:
            ax.plot(x.mean(), y.mean(), "^", color=MEAN, label=f"mean (n = {x.size:,})")
            ax.legend(loc="upper left", fontsize=9, framealpha=0.8, edgecolor="none")
    return drawing.caption(subject.result, subject.events)


def _cuts(panel: Any, subject: _Subject) -> str:
    result, event = subject.result, subject.one_event()
    peak = {"t": event["peak_frame"], "y": event["peak_y_px"], "x": event["peak_x_px"]}
    t, y, x = (round(float(index)) for index in result.grid.to_index(*peak.values()))
    names = {"x": "x_px", "y": "y_px", "t": "t_frame"}
    # Two rows, since the filtered signal is often a small part of the data.
    axes = panel.subplots(2, 3, sharex="col", sharey="row")
    for (above, ax), (axis, cut) in zip(axes.T, layers.cuts(result, t, y, x).items(), strict=True):
        above.plot(cut["position"], cut["data"], "k", lw=0.8)
        ax.plot(cut["position"], cut["filtered"], color=MEAN, lw=0.9, label="filtered")
        ax.plot(cut["position"], cut["high"], color=THRESHOLD, lw=0.9, label="high threshold")
        ax.plot(cut["position"], cut["low"], ":", color=THRESHOLD, lw=0.9, label="low threshold")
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


def _event(panel: Any, subject: _Subject) -> str:
    from matplotlib.colors import LinearSegmentedColormap

    result, event = subject.result, subject.one_event()
    track = result.tracks[result.tracks["event_id"] == event.name]
    when, label = track["frame"].to_numpy(float), subject.title("t_frame")
    if result.grid.seconds is not None:
        seconds = result.grid.seconds[[drawing.frame_index(result, f) for f in track["frame"]]]
        when, label = seconds - seconds[0], "Time since its first frame (s)"
    path, *curves = axes = panel.subplots(1, 4)
    x, y = best_column("x_px", track), best_column("y_px", track)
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
    label: str
    paint: Callable[[Any, _Subject], str]  # draws on a panel, and returns its title
    height: float
    needs_cube: bool = False
    needs_event: bool = False


FIGURES = {
    "detections": Kind("A frame with contours", _detections, 5.6, needs_cube=True),
    "fragments": Kind("Fragmentation", _fragments, 3.4),
    "histograms": Kind("Speed, area and brightness", _histograms, 3.6),
    "relations": Kind("Scatter plots", _relations, 7.5),
    "cuts": Kind("Cuts through an event", _cuts, 4.6, needs_cube=True, needs_event=True),
    "event": Kind("An event's life", _event, 3.3, needs_event=True),
}


def _kinds(names: str | Iterable[str] | None, subject: _Subject) -> list[Kind]:
    if names is None:  # all that can be drawn
        has_event = subject.event is not None or len(subject.events)
        kinds = [kind for kind in FIGURES.values() if has_event or not kind.needs_event]
        try:
            _ = subject.result.cube
        except InputError:
            return [kind for kind in kinds if not kind.needs_cube]
        return kinds
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(FIGURES):
        raise SettingsError(f"Cannot draw {names}. Choose from: {', '.join(FIGURES)}.")
    return [FIGURES[name] for name in names]


def _page(kinds: list[Kind], subject: _Subject) -> Figure:
    heights = [kind.height for kind in kinds]
    with drawing.RENDERING:
        page = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
        panels: Any = page.subfigures(len(kinds), height_ratios=heights) if kinds[1:] else [page]
        for panel, kind in zip(panels, kinds, strict=True):
            panel.suptitle(kind.paint(panel, subject), fontsize=11)
    return page


def figure(
    result: Result,
    names: str | Iterable[str] | None = None,
    *,
    ids: Ids | None = None,
    frame: int | None = None,
    event: int | None = None,
    window: Window | None = None,
) -> Figure:
    """Draw figures in the style of Humphries, Morgan & Kuridze (2021), one below another.

    Parameters
    ----------
    result : Result
    names : str or list of str, optional
        Keys of `FIGURES`. By default, all those that the result allows.
    ids : event ids or rows of `result.events`, optional
        The selection. By default, every event.
    frame : int, optional
        For "detections": a source frame number, not a cube index. By default, the frame with the
        most selected events.
    event : int, optional
        The event for "cuts" and "event". By default, the brightest whole one in the selection.
    window : (x0, x1, y0, y1), optional
        The part of the image for "detections", in cube indices, not source pixels.
        These are its edges, and a pixel's centre is at a whole number.

    Returns
    -------
    matplotlib.figure.Figure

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
    subject = _Subject(result, chosen_events(result, ids), frame, event, window)
    return _page(_kinds(names, subject), subject)


def figure_bytes(
    result: Result,
    fmt: str,
    names: str | Iterable[str] | None = None,
    *,
    ids: Ids | None = None,
    frame: int | None = None,
    event: int | None = None,
    window: Window | None = None,
) -> bytes:
    """What `write_figures` writes."""
    from matplotlib.backends.backend_pdf import PdfPages

    if fmt not in ("pdf", "png"):
        raise SettingsError(f"Figures cannot be written as {fmt!r}. End the name in .pdf or .png.")
    subject = _Subject(result, chosen_events(result, ids), frame, event, window)
    kinds, content = _kinds(names, subject), io.BytesIO()
    with drawing.RENDERING:
        if fmt == "png":
            _page(kinds, subject).savefig(content, format=fmt, dpi=150 if kinds[1:] else 200)
        else:
            with PdfPages(content) as pages:
                for kind in kinds:
                    pages.savefig(_page([kind], subject), dpi=300)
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
) -> None:
    """Write figures as a PDF with a page for each, or as one PNG.

    Parameters
    ----------
    result : Result
    path : str or pathlib.Path
        Its suffix gives the format.
    names : str or list of str, optional
        Keys of `FIGURES`. By default, all those that the result allows.
    overwrite : bool
        Replace the file if it exists.
    ids, frame, event, window : optional
        As for `figure`: `frame` is a source frame number, and `window` is in cube indices.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.figures.write_figures(result, "figures.pdf", "fragments")
    """
    check_writable(path, overwrite=overwrite, keep=files_of(result))
    fmt = Path(path).suffix.lower()[1:]
    content = figure_bytes(result, fmt, names, ids=ids, frame=frame, event=event, window=window)
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(content)
