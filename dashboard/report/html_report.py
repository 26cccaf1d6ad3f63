"""A result as one HTML file, whose plots stay linked with no server and no network."""

import dataclasses
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from bokeh import events as gestures
from bokeh import models
from bokeh.embed import components
from bokeh.util.paths import static_path

from brightcore import reproduce
from brightcore._utils.files import PathLike, atomic, check_writable
from brightcore._utils.version import __version__
from brightcore.columns import HISTOGRAMS, SCATTERS, leading_column
from brightcore.errors import InputError
from brightcore.layers import layer
from brightcore.results.find_cube import files_of
from brightcore.results.result import Result
from brightcore.results.select import chosen_events
from brightcore.reviews import Review, existing_review
from brightcore.statistics import bin_edges, bin_index, on_scale

from ..colors import ACCENT, COLOR_MAPS, GREY, INK, color_events
from ..formatting import number
from ..ui import imaging, plots

MAX_NOTES = 500
HERE = Path(__file__).parent


def write_report(
    result: Result,
    path: PathLike,
    *,
    ids: Any = None,
    reviews: PathLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write one HTML file: summary, settings, linked plots, the event map and review status.

    Parameters
    ----------
    result : Result
    path : path
    ids : event ids or rows of `result.events`, optional
        The events to plot. By default, all.
    reviews : path, optional
        The SQLite file of reviews, if it is not beside the result.
    overwrite : bool
        Replace a file that is there.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> bc.dashboard.write_report(result, "report.html")
    """
    check_writable(path, overwrite=overwrite, keep=files_of(result))
    page = report_html(result, ids=ids, review=existing_review(result, reviews))
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(page)


def report_html(result: Result, *, ids: Any = None, review: Review | None = None) -> bytes:
    events = chosen_events(result, ids)
    events = events.join(review.columns()["verdict"]) if review else events
    linked = _Linked(result, events, "verdict" if review else "n_frag")
    script, divs = components(linked.plots) if len(events) else ("", {})
    bundles = ["bokeh", "bokeh-gl"] if linked.backend == "webgl" else ["bokeh"]
    opinions = review.opinions().itertuples() if review else ()
    notes = [said for said in opinions if said.note and said.event_id in events.index]
    settings = result.settings
    template = jinja2.Environment(autoescape=True).from_string(
        (HERE / "report.html").read_text(encoding="utf-8")
    )
    page = template.render(
        result=result,
        shown=len(events),
        version=result.run.get("version", __version__),
        settings=[
            (f.metadata["label"], f.name, getattr(settings, f.name), f.name in settings.changed())
            for f in dataclasses.fields(settings)
            if settings.method in f.metadata["methods"]
        ],
        command=reproduce.python_call(result),
        status=review.status() if review else None,
        notes=notes[:MAX_NOTES],
        more_notes=max(len(notes) - MAX_NOTES, 0),
        legend=linked.legend,
        headings=[result.column(name).title for name in linked.listed],
        number=number,
        divs=divs,
        # Bokeh's own inlining would add links to Panel's files, since Panel is imported.
        bundles=[(static_path() / "js" / f"{name}.min.js").read_text("utf-8") for name in bundles],
        script=script,
    )
    return page.encode(errors="replace")


class _Linked:
    """Plots that share one source. Dragging on any of them filters it: see report.js."""

    def __init__(self, result: Result, events: pd.DataFrame, color_by: str) -> None:
        self.result, self.events = result, events
        self.backend = "webgl" if len(events) > 10_000 else "canvas"
        coloring = color_events(events, color_by)
        self.legend = (
            result.column(color_by).label,
            list(zip(coloring.labels, coloring.palette, strict=False)),
        )
        palette = list(coloring.palette)
        mapper = models.LinearColorMapper(palette=palette, low=-0.5, high=len(palette) - 0.5)
        self._color = {"field": "color", "transform": mapper}
        self.source = models.ColumnDataSource(name="events")
        self.source.data = {"event_id": events.index.to_numpy(np.int32), "color": coloring.index}
        self.plots: dict[str, models.Plot] = {}
        self._bars: list[models.ColumnDataSource] = []
        counted = [leading_column(name, events) for name in HISTOGRAMS]
        self.listed = ["event_id", "t_frame", "x_px", "y_px", *counted]
        self.source.data.update({name: events[name].to_numpy(float) for name in self.listed[1:]})

        self._event_map()
        for name in (*counted, "t_frame"):
            self._histogram(name)
        for x, y in SCATTERS:
            self._scatter(leading_column(x, events), leading_column(y, events))
        shared = {"source": self.source, "bars": self._bars, "listed": self.listed}
        shared["plots"] = list(self.plots.values())
        code = (HERE / "report.js").read_text(encoding="utf-8")
        link = models.CustomJS(args=shared, code=code, module=False)
        for plot in self.plots.values():
            plot.js_on_event(gestures.SelectionGeometry, link)
        self.plots["map"].js_on_change("inner_width", link)  # once drawn, wire up the page

    def _placed(self, name: str) -> str:
        """The source's field for a column as it lies along an axis."""
        log = self.result.column(name).log
        self.source.data[f"at_{name}"] = on_scale(self.events[name], log=log).astype(np.float32)
        return f"at_{name}"

    def _plot(self, key: str, x: str, y: str | None) -> models.Plot:
        plot = self.plots[key] = plots.new_plot(key, (8, 10, 42, 48))
        plot.tags = [self._placed(name) for name in (x, y) if name]
        for axis, side, name in (("x", plot.below[0], x), ("y", plot.left[0], y)):
            column = self.result.column(name or "Events")
            whole = name is None or self.events[name].dtype.kind in "iu"
            plots.set_ticks(plot, axis, "log" if column.log else "count" if whole else "linear")
            side.update(
                axis_label=models.PlainText(column.title),  # a unit from a header is not TeX
                axis_label_text_font="system-ui, sans-serif",
                axis_label_text_font_size="11px",
                axis_label_text_font_style="normal",
                axis_label_text_color=INK,
            )
        box = models.BoxSelectTool(renderers=[], dimensions="both" if y else "width")
        box.overlay.update(fill_color=ACCENT, fill_alpha=0.15, line_color=ACCENT)
        plot.add_tools(box)
        plot.toolbar.active_drag = box
        plots.outline(plot)
        return plot

    def _points(self, plot: models.Plot) -> None:
        x, y = plot.tags
        look = {"x": x, "y": y, "size": 3 if len(self.events) > 1000 else 5, "line_color": None}
        points = models.GlyphRenderer(
            data_source=self.source,
            glyph=models.Scatter(**look, fill_color=self._color, fill_alpha=0.8),
            nonselection_glyph=models.Scatter(**look, fill_color=GREY, fill_alpha=0.15),
        )
        plot.renderers.append(points)
        plot.output_backend = self.backend
        plot.add_tools(models.HoverTool(renderers=[points], tooltips="Event @event_id{0}", limit=1))

    def _scatter(self, x: str, y: str) -> None:
        plot = self._plot(f"scatter:{y}:{x}", x, y)
        for span, field in zip((plot.x_range, plot.y_range), plot.tags, strict=True):
            plots.set_range(span, self.source.data[field])
        self._points(plot)

    def _event_map(self) -> None:
        plot, grid = self._plot("map", "x_px", "y_px"), self.result.grid
        _, ny, nx = grid.shape
        side = max(nx, ny) / 2  # the page gives the map a square
        _, y, x = grid.to_source(
            0, ny / 2 - 0.5 + np.array([-side, side]), nx / 2 - 0.5 + np.array([-side, side])
        )
        plots.set_range(plot.x_range, x, pad=0)
        plots.set_range(plot.y_range, y, pad=0)
        if (image := _backdrop(self.result)) is not None:
            step = -(-max(nx, ny) // 600)
            image = imaging.reduce(image, step)
            limits = imaging.auto_limits(image, symmetric=False) or (0, 1)
            _, y, x = grid.to_source(0, *([-0.5, n * step - 0.5] for n in image.shape))
            grays = models.LinearColorMapper(["#00000000", *COLOR_MAPS["gray"]], low=0, high=255)
            place = {"x": x[0], "y": y[0], "dw": x[1] - x[0], "dh": y[1] - y[0]}
            picture = plots.layer(
                plot, "image", models.Image(image="image", color_mapper=grays, **place)
            )
            picture.data = {"image": [imaging.to_bytes(image, limits, "sqrt")]}
            plot.renderers.reverse()  # under the filter's outline
        self._points(plot)

    def _histogram(self, name: str) -> None:
        plot, log = self._plot(f"histogram:{name}", name, None), self.result.column(name).log
        edges = bin_edges(self.events[name], log=log)
        bins = self.source.data[f"bin_{name}"] = bin_index(self.events[name], edges).astype("i2")
        counts = np.bincount(bins, minlength=edges.size)[:-1].astype(np.int32)
        edges = on_scale(edges, log=log)
        inset = np.diff(edges) * 0.07
        data = {"left": edges[:-1] + inset, "right": edges[1:] - inset}
        bars = models.ColumnDataSource(
            data | {"all": counts, "chosen": counts}, name=f"bars:{name}", tags=[f"bin_{name}"]
        )
        for top, color, alpha in (("all", GREY, 0.35), ("chosen", ACCENT, 1)):
            look = {"fill_color": color, "fill_alpha": alpha, "line_color": None}
            plot.add_glyph(bars, models.Quad(left="left", right="right", bottom=0, top=top, **look))
        plots.set_range(plot.x_range, edges, pad=0.03)
        plot.y_range.update(start=0, end=max(int(counts.max()), 2) * 1.06)
        self._bars.append(bars)


def _backdrop(result: Result) -> np.ndarray | None:
    """The frame with the most data, or None if the observation is lost."""
    try:
        return layer(result, "data", int(np.argmax(result.valid_pixels)))
    except InputError:
        return None
