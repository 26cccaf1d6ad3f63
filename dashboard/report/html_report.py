"""Write a result as one HTML file, whose plots stay linked with no server and no network."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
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
from brightcore.columns import HISTOGRAMS, SCATTERS, flag_names, leading_column
from brightcore.errors import InputError
from brightcore.figures.event_colors import CASING, LIMB
from brightcore.figures.look import LAYER_NAMES, Look, Window, moment, within_image
from brightcore.layers import OVER_TIME, layer, limb
from brightcore.results.record import frame_index
from brightcore.results.result import Result
from brightcore.results.source_files import files_of
from brightcore.reviews import Review, existing_review, missed
from brightcore.reviews.purity import purities
from brightcore.selection import Ids, describe_counted, is_counted
from brightcore.statistics import bin_index, on_scale

from ..colors import ACCENT, GREY, image_palette
from ..formatting import as_numbers, number
from ..ui import imaging, plots

HERE = Path(__file__).parent


def write_report(
    result: Result,
    path: PathLike,
    *,
    ids: Ids | None = None,
    reviews: PathLike | None = None,
    overwrite: bool = False,
    **look: Any,
) -> None:
    """Write one HTML file: summary, settings, linked plots, the event map and the reviews.

    Parameters
    ----------
    result : Result
    path : path
    ids : event ids, rows of `result.events` or a mask, optional
        The events to plot. By default, those with a reliability of 0.5 or more.
    reviews : path, optional
        The SQLite file of reviews, if it is not beside the result.
    overwrite : bool
        Replace a file that is there.
    **look
        `frame` and `window` for the map, and `layer`, `color_map`, `stretch`, `limits`, `limb`,
        `color_by`, `histograms`, `scatters` and `extra`, as for `figures.figure`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> bc.dashboard.write_report(result, "report.html")
    """
    check_writable(path, overwrite=overwrite, keep=files_of(result))
    page = report_html(result, ids=ids, review=existing_review(result, reviews), **look)
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(page)


def report_html(
    result: Result,
    *,
    ids: Ids | None = None,
    review: Review | None = None,
    frame: int | None = None,
    window: Window | None = None,
    extra: pd.DataFrame | None = None,
    selection: Sequence[tuple[str, str]] = (),
    seed: int = 0,
    **keywords: Any,
) -> bytes:
    """Return the report as bytes. `selection` has more (heading, text) rows about the events.

    `seed` is that of the random order which gives the purity.
    """
    if review:
        verdicts = review.columns()[["verdict", "tags"]]
        extra = verdicts if extra is None else verdicts.assign(**extra)
        keywords.setdefault("color_by", "verdict")
    leading = partial(leading_column, available=result.events)
    keywords.setdefault("histograms", list(map(leading, HISTOGRAMS)))
    keywords.setdefault("scatters", [list(map(leading, pair)) for pair in SCATTERS])
    look = Look.from_keywords(result, extra=extra, **keywords)
    events = look.events[is_counted(result.events, ids)]
    t = int(np.argmax(result.valid_pixels)) if frame is None else frame_index(result, frame)
    linked = _LinkedPlots(look, events, t, within_image(result, window))
    script, divs = components(linked.plots) if len(events) else ("", {})
    bundles = ["bokeh", "bokeh-gl"] if linked.backend == "webgl" else ["bokeh"]
    settings = result.settings
    template = jinja2.Template((HERE / "report.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        result=result,
        selection=[
            ("Events", f"The plots hold {describe_counted(result.events, events.index)}."),
            *selection,
        ],
        version=result.run.get("version", __version__),
        fields=[f for f in dataclasses.fields(settings) if f.name not in settings.foreign()],
        command=reproduce.python_call(result),
        review=review,
        purities=purities(result, verdicts["verdict"], seed) if review else [],
        ids=events.index,
        marks_summary=missed.summary,
        legend=linked.legend,
        map_caption=linked.map_caption,
        headings=[result.column(name).title for name in linked.listed],
        number=number,
        divs=divs,
        # Bokeh's own inlining would add links to Panel's files, since Panel is imported.
        bundles=[(static_path() / "js" / f"{name}.min.js").read_text("utf-8") for name in bundles],
        script=script,
    )
    return page.encode(errors="replace")


class _LinkedPlots:
    """Build plots that share one data source. report.js filters it when any plot is dragged on."""

    def __init__(self, look: Look, events: pd.DataFrame, t: int, window: Window) -> None:
        self.look = look
        self.events = events
        result = self.result = look.result
        # WebGL draws many points faster, but its script makes the file larger.
        self.backend = "webgl" if len(events) > 10_000 else "canvas"
        coloring = look.coloring(events.index)
        self.legend = (result.column(look.color_by).title if look.color_by else "", coloring.keys)
        palette = list(coloring.palette)
        mapper = models.LinearColorMapper(palette=palette, low=-0.5, high=len(palette) - 0.5)
        self._color = {"field": "color", "transform": mapper}
        self.source = models.ColumnDataSource(name="events")
        self.source.data = {"event_id": events.index.to_numpy(np.int32), "color": coloring.index}
        self.plots: dict[str, models.Plot] = {}
        self._bars: list[models.ColumnDataSource] = []
        counted = [leading_column(name, events) for name in HISTOGRAMS]
        self.listed = ["event_id", "t_frame", "x_px", "y_px", *counted]
        self.listed += [n for n in ("reliability", "flags", "verdict", "tags") if n in events]
        for name in self.listed[1:]:
            column = events[name].map(flag_names) if name == "flags" else events[name]
            is_number = column.dtype.kind in "fiu"
            self.source.data[name] = column.to_numpy(float) if is_number else column.tolist()

        self._event_map(t, window)
        histograms = [*look.histogram_axes(), ("t_frame", False, False)]
        for name, log in {name: log for name, log, _ in histograms}.items():
            self._histogram(name, log)
        for (x, y), logs in {axes[:2]: axes[2:] for axes in look.scatter_axes()}.items():
            self._scatter(x, y, logs)
        shared = {"source": self.source, "bars": self._bars, "listed": self.listed}
        shared["plots"] = list(self.plots.values())
        code = (HERE / "report.js").read_text(encoding="utf-8")
        link = models.CustomJS(args=shared, code=code, module=False)
        for plot in self.plots.values():
            plot.js_on_event(gestures.SelectionGeometry, link)
        self.plots["map"].js_on_change("inner_width", link)  # once drawn, wire up the page

    def _plot(self, key: str, x: str, y: str | None, logs: tuple[bool, ...]) -> models.Plot:
        """Add an empty plot of two columns, or of one column's counts if `y` is None.

        Its tags name the fields of the data source that hold the positions along its axes.
        """
        plot = self.plots[key] = plots.new_plot(key, (8, 10, 42, 48))
        plots.set_ticks(plot, "y", "count")
        for axis, name, log in zip("xy", filter(None, (x, y)), logs, strict=False):
            column = self.events[name]
            field = f"at_{name}_log" if log else f"at_{name}"
            placed = plots.Axis.from_column(column, as_numbers(column), log)
            placed.label(plot, axis)
            self.source.data[field] = placed.values.astype("f8" if placed.kind == "time" else "f4")
            plot.tags = [*plot.tags, field]
        for side, name in ((plot.below[0], x), (plot.left[0], y or "Events")):
            plots.set_label(side, self.result.column(name).title)
        box = models.BoxSelectTool(renderers=[], dimensions="both" if y else "width")
        box.overlay.update(fill_color=ACCENT, fill_alpha=0.15, line_color=ACCENT)
        plot.add_tools(box)
        plot.toolbar.active_drag = box
        plots.outline(plot)
        return plot

    def _points(self, plot: models.Plot, line_color: str | None = None) -> None:
        x, y = plot.tags
        look = {"x": x, "y": y, "size": 3 if len(self.events) > 1000 else 5}
        points = models.GlyphRenderer(
            data_source=self.source,
            glyph=models.Scatter(
                **look,
                fill_color=self._color,
                fill_alpha=0.8,
                line_color=line_color,
                line_width=0.7,
            ),
            nonselection_glyph=models.Scatter(
                **look, fill_color=GREY, fill_alpha=0.15, line_color=None
            ),
        )
        plot.renderers.append(points)
        plot.output_backend = self.backend
        plot.add_tools(models.HoverTool(renderers=[points], tooltips="Event @event_id{0}", limit=1))

    def _scatter(self, x: str, y: str, logs: tuple[bool, ...]) -> None:
        plot = self._plot(f"scatter:{y}:{x}", x, y, logs)
        for span, field in zip((plot.x_range, plot.y_range), plot.tags, strict=True):
            plots.set_range(span, self.source.data[field])
        self._points(plot)

    def _event_map(self, t: int, window: Window) -> None:
        """Add the map of the events' centroids, over the image of frame index `t`."""
        plot = self._plot("map", "x_px", "y_px", (False, False))
        grid = self.result.grid
        x0, x1, y0, y1 = window = imaging.fit_window(window, (1, 1))  # the page gives it a square
        _, y, x = grid.to_source(0, [y0, y1], [x0, x1])
        plots.set_range(plot.x_range, x, pad=0)
        plots.set_range(plot.y_range, y, pad=0)
        # It plots in source pixels, and is labelled as the player is.
        axes, scales = imaging.image_axes(grid, t, window)
        _, y, x = grid.to_source(0, [0, 1], [0, 1])
        for axis, (offset, step), (first, second) in zip("xy", scales, (x, y), strict=True):
            step = float(step / (second - first))
            plots.set_ticks(plot, axis, "linear", 7, offset=float(offset - first * step), step=step)
            title = f"Solar {axis}" if axes.startswith("solar") else axis
            side = plot.below if axis == "x" else plot.left
            side[0].axis_label = f"{title} ({'arcsec' if grid.has_scale else 'px'})"
        self.map_caption = f"Axes of the map: {axes}."
        with suppress(InputError):  # the observation is lost
            self._backdrop(plot, t, window)
            when = "" if self.look.layer in OVER_TIME else f" {moment(self.result, t)}."
            self.map_caption += f" Image: {LAYER_NAMES[self.look.layer].lower()}.{when}"
        self._points(plot, line_color=CASING)

    def _backdrop(self, plot: models.Plot, t: int, window: Window) -> None:
        """Draw the image under the map, reduced to about 600 pixels along a side."""
        look = self.look
        grid = self.result.grid
        crop = imaging.crop_for(grid.shape[1:], window, (600, 600))
        is_mask = look.layer == "mask"
        image = layer(self.result, look.layer, t)[crop.rows, crop.columns]
        image = imaging.reduce(image, crop.step, codes=is_mask)
        limits, stretch = ((0, 254), "linear") if is_mask else (look.limits_over([t]), look.stretch)
        (x,), (y,), (dw,), (dh,) = crop.placement(image).values()
        _, ys, xs = grid.to_source(0, [y, y + dh], [x, x + dw])
        place = {"x": xs[:1], "y": ys[:1], "dw": np.diff(xs), "dh": np.diff(ys)}
        colors = models.LinearColorMapper(
            image_palette(look.color_map, look.layer), low=-0.5, high=255.5
        )
        levels = imaging.to_bytes(image, limits, stretch)
        plots.image(plot, "image", colors).data = {"image": [levels], **place}
        plot.renderers.reverse()  # under the filter's outline
        if look.limb:
            _, ys, xs = grid.to_source(0, *limb(self.result, t))
            plots.line(plot, "limb", LIMB).data = {"x": xs, "y": ys}

    def _histogram(self, name: str, log: bool) -> None:
        plot = self._plot(f"histogram:{name}", name, None, (log,))
        edges = self.look.bin_edges(name, log=log)
        bins = bin_index(as_numbers(self.events[name]), edges).astype("i2")
        self.source.data[f"bin_{name}"] = bins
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
