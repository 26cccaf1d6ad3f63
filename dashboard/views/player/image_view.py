"""One image of the player: a layer of the current frame, with its overlays and colour bar."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import param
from bokeh import events, models

from brightcore.analysis.second_channel import Read, SecondChannel
from brightcore.figures.event_colors import CASING, LIMB, LINE, SECOND_COLOR
from brightcore.figures.look import layer_style, within_image
from brightcore.layers import layer, limb
from brightcore.results.contours import outlines
from brightcore.results.other_readings import reading_of
from brightcore.results.result import Result
from brightcore.selection import event_weights

from ...colors import FOCUS
from ...filters import Region, Reliable
from ...state.result import State
from ...ui import controls as ui
from ...ui import plots
from ...ui.imaging import Crop, Window, clip_segment, crop_for, fit_window, image_axes, reduce
from ...ui.view import View, batched
from ..common import icon_button
from ..overlays import Paths, add_contours, add_line, add_trails
from ..plotting import byte_colors, dots
from ..point_layer import PointLayer
from .display import LAYERS, Display, checked_look

_CLICK_REACH_PX = 4  # screen pixels by which a click may miss a small event
_OVER = "second "  # begins the keys of `looks` that are for the observation that is laid over


# An image's source, the second observation if it shows that one, and its colours.
Sheet = tuple[models.ColumnDataSource, SecondChannel | None, Display]


class ImageView(View[State]):
    """Shows one layer of the current frame. It plots in cube indices, with axes in arcsec.

    An image that is given another as `like` shares that one's zoom. `on_change(images=...)` is
    called when frames that the browser has stored are out of date. `on_draw()` is called after an
    observation has been drawn on top.
    """

    layer: param.Selector[str] = param.Selector(objects=LAYERS, doc="Layer")
    second_channel: param.Parameter[SecondChannel | None] = param.Parameter(
        None, doc="A result to show in place of the state's result"
    )
    laid_over: param.Parameter[SecondChannel | None] = param.Parameter(
        None, doc="A result to show on top of the state's result, in `over`"
    )
    looks = param.Dict({}, doc="The stretch, colour map and limits chosen for each layer")
    limb = param.Boolean(doc="Draw the limb of the photosphere")

    plot: models.Plot
    kept = ("layer", "limb", "looks")
    watches = (
        *("result", "events", "frame", "selected", "color_by", "focus", "probe", "window"),
        *("contours", "trails", "event_map", "extra_outlines", "line", "line_width", "filters"),
        "tool",
    )

    def __init__(self, state: State, *, like: ImageView | None = None, **params: Any) -> None:
        super().__init__(state, **params)
        ranges = {"x_range": like.plot.x_range, "y_range": like.plot.y_range} if like else {}
        plot = self.plot = plots.new_plot("beside" if like else "player", (2, 4, 18, 36), **ranges)
        self._is_main = like is None
        self.kept_as = "beside" if like else "image"
        self._mapper = byte_colors()
        self.image = plots.image(plot, "image", self._mapper)
        plots.image(plot, "second", byte_colors())
        self.over = plot.renderers[-1]
        self._paths = Paths(plot)
        start = models.Scatter(size=9, fill_color=LINE, line_color=CASING)
        self._line_start = plots.layer(plot, "line-start", start)
        self._centroids = dots(plot, "centroids", "color", 4, "x y color")
        self._region = plots.outline(plot)
        ring = models.Scatter(
            marker="marker", size=26, fill_color=None, line_color=FOCUS, line_width=1.5
        )
        self._mark = plots.layer(plot, "mark", ring, "x y marker")
        self._map: PointLayer | None = None
        self._displays: dict[str, Display] = {}
        self._has_limb = False
        self._pointer: tuple[int, int] | None = None
        self._streaming = False
        self._put: Callable[..., None] = plots.put  # for what differs from frame to frame
        self.on_change: Callable[..., None] = lambda images: None
        self.on_draw: Callable[[], None] = lambda: None

        self._set_tool = plots.drag_tools(plot, self.select)
        plots.drag_line(plot, self.draw_line)
        self._zoom_out = partial(setattr, state, "window", None)
        plots.on_click(plot, self._tapped, self._zoom_out, at_once=lambda: state.playing)
        plot.on_event(events.RangesUpdate, batched(self._zoomed))
        plot.on_event(events.MouseMove, batched(self._hovered))
        plot.on_event(events.MouseLeave, batched(self._hovered))
        plots.on_resize(plot, partial(self.refresh, "window"))
        # This comes last, or an old second observation would be drawn again and set the limits.
        state.param.watch(self._forget_old_looks, ["result", "second"], precedence=1)
        self.param.watch(self._forget_old_looks, "second_channel")
        self.readout = ui.Controls("readout")
        self.controls = ui.Controls("colorbar", on_error=state.tell)
        self.start(ui.stack(self.readout, plots.pane(plot), self.controls))

    @property
    def display(self) -> Display:
        """Return the current layer's stretch, limits and colour map. Each layer keeps its own."""
        return self._display_for(self.layer, (self.second_channel or self.state).result)

    @property
    def second_display(self) -> Display | None:
        """Return the same for the observation that is laid over the image, if there is one."""
        over = self.laid_over
        return self._display_for(_OVER + self.layer, over.result) if over else None

    def _display_for(self, key: str, result: Result) -> Display:
        """Return the display whose choices are under this key of `looks`."""
        if key not in self._displays:
            look = layer_style(result, self.layer) | self.looks.get(key, {})
            unit = result.column("max_brightness").unit
            display = self._displays[key] = Display(self.layer, unit, **look)
            display.param.watch(partial(self._restyle, key), list(Display.CHOICES))
        return self._displays[key]

    def _restyle(self, key: str, *_: Any) -> None:
        self.refresh("display")  # first, since drawing fills in limits that are unset
        self.looks = self.looks | {key: self._displays[key].choices}

    def _note_limits(self, *, unscaled: bool) -> None:
        """Keep the limits that were taken from a frame, since a new page would take another."""
        state = self.state
        looks = {key: display.choices for key, display in self._displays.items()}
        if not (unscaled and self.layer == "data" and (state.frame or state.window)):
            looks.pop("data", None)  # A new page takes the same, or they are noted already.
        with param.discard_events(self):
            self.looks = self.looks | looks

    def defaults(self) -> dict[str, Any]:
        return {"looks": {}}

    def accept(self, name: str, value: Any) -> Any:
        return {k: checked_look(v) for k, v in dict(value).items()} if name == "looks" else value

    def _forget_old_looks(self, *changes: Any) -> None:
        """Forget the choices that do not suit a new result, or a new second observation."""
        gone: list[str] = []
        for change in changes:
            old = change.old
            new = change.new
            if change.name != "result":
                if not (old and new and old.file is not None and old.file == new.file):  # not tuned
                    prefix = _OVER if change.name == "second" else ""
                    gone += [prefix + name for name in LAYERS.values()]
            elif not self.state.tuned or _brightness_scale(old) != _brightness_scale(new):
                gone += LAYERS.values()
            elif old.settings.method != new.settings.method:
                gone += ["filtered", "significance"]  # each method has its own scale
        self._displays = {k: v for k, v in self._displays.items() if k not in gone}
        self.looks = {k: v for k, v in self.looks.items() if k not in gone}
        self.refresh("display")

    def reads(self) -> set[str | None]:
        return {self.state.color_by}

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if "looks" in changed:
            for name, display in self._displays.items():
                with param.discard_events(display):
                    display.param.update(self.looks.get(name, {}))
        if reframed := changed & {"window", "result", "second_channel"}:
            self._fit_window()
        unscaled = self.display.limits is None and self.layer != "mask"
        repainted = bool(
            reframed or unscaled or changed & {"layer", "display", "looks", "laid_over"}
        )
        if repainted or changed - {"frame", "exact", "tool"}:
            self.on_change(images=repainted)
        if self._streaming:  # the browser fills these sources by itself
            self._put = lambda source, **data: None
        else:
            self._put = plots.resend if "exact" in changed else plots.put
        if repainted or ("frame" in changed and not self._streaming):
            self._draw_images(restyled=repainted)
            self._note_limits(unscaled=unscaled)
        if repainted or "frame" in changed:
            self._label_axes()
            self._has_limb = bool(limb(state.result, state.frame)[0].size)
        if changed - {"layer", "display", "looks", "tool"}:
            self._draw_overlays()
        if changed & {"window", "events", "selected", "color_by", "event_map"}:
            self._draw_map(moved=bool(changed - {"selected", "color_by"}))
        self._set_tool(state.tool)
        self._show_readout()

    def _fit_window(self) -> None:
        """Fit the state's window to the plot's size, and choose the part of the frame to send."""
        state = self.state
        size = plots.size_of(self.plot, (540, 540))
        wanted = state.window or within_image(state.result, None)
        x0, x1, y0, y1 = self._window = fit_window(wanted, size)
        self._crop = crop_for(state.grid.shape[1:], self._window, size)
        self._screen_pixel = (x1 - x0) / size[0]  # in pixels of the cube
        if self._is_main:
            self.plot.x_range.update(start=x0, end=x1)
            self.plot.y_range.update(start=y0, end=y1)

    def _sheets(self) -> list[Sheet]:
        """Return the plot's own image, and any that is laid over it."""
        sheets = [(self.image, self.second_channel, self.display)]
        if over := self.second_display:
            sheets.append((self.over.data_source, self.laid_over, over))
        return sheets

    def _draw_images(self, *, restyled: bool) -> None:
        state = self.state
        crop = self._crop
        for source, second, display in self._sheets():
            image = _visible_part(
                second, state.result, self.layer, crop, state.frames.get, state.frame
            )
            self._put(source, image=[display.to_bytes(image)], **crop.placement(image))
            if second:
                self._second_values = image
            else:
                self._full_frame = state.frames.get(state.result, self.layer, state.frame)
        if restyled:
            self._mapper.palette = self.display.palette
            self.controls.show(self.display.controls())
        if self.laid_over:
            self.on_draw()
        else:
            plots.put(self.over.data_source)

    def _label_axes(self) -> None:
        self._axes_text, scales = image_axes(self.state.grid, self.state.frame, self._window)
        for axis, (offset, step) in zip("xy", scales, strict=True):
            offset = round(float(offset), 2)
            step = float(f"{step:.5g}")
            plots.set_ticks(self.plot, axis, "linear", 7, offset=offset, step=step)

    def stream(self, streaming: bool) -> None:
        """Let the browser draw the frames, or take that back and draw the exact frame again."""
        ended = self._streaming and not streaming
        self._streaming = streaming
        if ended:
            self.refresh("frame", "exact")

    def painters(self, t: int) -> list[tuple[str, Callable[[], Any]]]:
        """Return each image's source id, and a function that paints frame `t` for `pack_images`.

        The functions hold a copy of the present layer, zoom and colours, so any thread may call
        them.
        """
        result = self.state.result
        crop = self._crop

        def paint(second: SecondChannel | None, display: Display) -> Any:
            image = _visible_part(second, result, display.layer, crop, layer, t)
            return display.to_bytes(image), crop.placement(image)

        return [
            (source.id, partial(paint, second, Display(self.layer, **display.choices)))
            for source, second, display in self._sheets()
        ]

    def overlays(self, t: int) -> dict[models.ColumnDataSource, dict[str, Any]]:
        """Return frame `t` of each layer of lines or marks that changes with the frame."""
        state = self.state
        paths = self._paths
        centroids: dict[str, Any] = {"x": [], "y": [], "color": []}
        if self.second_channel:
            contours = self.second_channel.contours(state.grid, t)
            catalogue = self.second_channel.result.events
            counted = event_weights(catalogue) if Reliable() in state.filters else catalogue
            shown: Any = np.isin(contours.label, counted.index) if state.contours else []
            paths.add_outlines("companion", contours, shown, SECOND_COLOR, 1)
        else:
            add_contours(paths, state, t, self._crop)
            centroids = add_trails(paths, state, t) if state.trails else centroids
            for extra in state.extra_outlines:
                found = outlines(extra.labels(t))
                paths.add_outlines(extra.label, found, slice(None), extra.color, 1.3)
        if self.limb:
            paths.add("limb", limb(state.result, t)[::-1], LIMB, 1)
        if state.line is not None:
            add_line(paths, state)
        return {paths.source: paths.take(), self._centroids: centroids, self._mark: self._marks(t)}

    def _draw_overlays(self) -> None:
        state = self.state
        if not self._streaming:
            for source, data in self.overlays(state.frame).items():
                self._put(source, **data)
        if state.line is None:
            plots.put(self._line_start)
        else:
            _, y, x = state.grid.to_index(0, state.line[1], state.line[0])
            plots.put(self._line_start, x=x[:1], y=y[:1])
        if outline := state.outline():
            _, y, x = state.grid.to_index(0, outline[1], outline[0])
            plots.put(self._region, x=x, y=y)
        else:
            plots.put(self._region)

    def _marks(self, t: int) -> dict[str, list[Any]]:
        """Return a cross for the probed pixel, or a ring for the focused event."""
        state = self.state
        if state.probe:
            return {"x": [state.probe[2]], "y": [state.probe[1]], "marker": ["cross"]}
        if (row := state.focus_row) is None:
            return {"x": [], "y": [], "marker": []}
        track = state.track(row)
        now = track[track.t == t]
        return {"x": list(now.x), "y": list(now.y), "marker": ["circle"] * len(now)}

    def _draw_map(self, *, moved: bool) -> None:
        """Draw or hide the map of all events. `moved` says that they must be placed again."""
        state = self.state
        if state.event_map and self._is_main:
            self._map = self._map or PointLayer(self.plot, "map-")
            if moved:
                _, y, x = state.grid.to_index(0, state.numbers("y_px"), state.numbers("x_px"))
                self._map.place(x, y)
            self._map.show(state)
        elif self._map:
            self._map.hide()

    def show_waiting(self) -> None:
        back = partial(setattr, self, "layer", "data")
        stop = icon_button("stop-layer", "close", back, "Stop", look="small")
        doing = "Reading…" if self.layer == "data" else "Working out the layer…"
        late = ui.group([ui.progress(doing, None), None if self.layer == "data" else stop], "late")
        self.readout.show([ui.choice(self, "layer", look="strong fixed"), ui.gap(), late])

    def _show_readout(self) -> None:
        if self._stale:
            return self.show_waiting()
        state = self.state
        words = f"Axes: {self._axes_text}"
        if self.second_channel:
            words = self.second_channel.name
        if self._pointer and self._contains(*self._pointer) and not self._streaming:
            words = self._describe(*self._pointer)
        look = "" if self._pointer else "muted"
        if state.cube_problem:
            words = state.cube_problem
            look = "error"
        swatch = ui.text("its events", "swatch", color=SECOND_COLOR)
        why = "Show the whole frame (F)"
        zoom_out = icon_button(
            "fit", "fit", self._zoom_out, why, look="small", disabled=not state.window
        )
        self.readout.show(
            [
                ui.choice(self, "layer", look="strong fixed"),
                ui.toggle(self, "limb", "Limb", look="small") if self._has_limb else None,
                swatch if self.second_channel and state.contours else None,
                ui.gap(),
                ui.text(words, look, name="readout", title=words),
                zoom_out if self._is_main else None,
            ]
        )

    def _describe(self, y: int, x: int) -> str:
        """Return the readout for a pixel: its value, its event and its coordinates."""
        state = self.state
        grid = state.grid
        _, y_px, x_px = grid.to_source(0, y, x)
        if self.second_channel:
            value = self._crop.value_at(self._second_values, y, x)
        else:
            value = self._full_frame[y, x]
        parts = [self.display.describe(value)]
        if (over := self.second_display) and self.layer != "mask":
            parts.append(f"second: {over.describe(self._crop.value_at(self._second_values, y, x))}")
        if not self.second_channel and (event := state.result.label_frame(state.frame)[y, x]):
            parts.append(f"event {event}")
        parts.append(f"x {x_px:.0f}, y {y_px:.0f} px")
        if grid.has_pointing:
            parts.append("{:.1f}″, {:.1f}″".format(*grid.to_solar(state.frame, y, x)))
        return " · ".join(parts)

    # Gestures

    def select(self, xs: np.ndarray, ys: np.ndarray) -> None:
        """Keep the events whose centroids, at any time, lie in a polygon of cube indices."""
        _, y, x = self.state.grid.to_source(0, ys, xs)
        self.state.add_filter(Region("x_px", "y_px", tuple(x.round(2)), tuple(y.round(2))))

    def draw_line(self, xs: np.ndarray, ys: np.ndarray) -> None:
        """Set the space-time path to a segment in cube indices, clipped to the image."""
        if (ends := clip_segment(xs, ys, within_image(self.state.result, None))) is not None:
            _, y, x = self.state.grid.to_source(0, ends[1], ends[0])
            self.state.line = x.round(2).tolist(), y.round(2).tolist()

    def _contains(self, y: int, x: int) -> bool:
        return 0 <= y < self.state.grid.shape[1] and 0 <= x < self.state.grid.shape[2]

    def _hovered(self, event: events.PointEvent) -> None:
        inside = isinstance(event, events.MouseMove) and np.isfinite(event.x + event.y)
        self._pointer = (round(event.y), round(event.x)) if inside else None
        self._show_readout()

    def _zoomed(self, event: events.RangesUpdate) -> None:
        window: Window = (event.x0, event.x1, event.y0, event.y1)
        if not np.allclose(window, self._window, rtol=0, atol=self._screen_pixel / 10):
            self.state.window = window

    def _tapped(self, event: events.Tap) -> None:
        """Inspect the event at or near a click, or else the clicked pixel."""
        state = self.state
        y = round(event.y)
        x = round(event.x)
        if self._stale or not self._contains(y, x):
            return
        labels = state.result.label_frame(state.frame)
        if state.event_map and self._map and not labels[y, x]:
            row = self._map.nearest(event.x, event.y, state.selected, _CLICK_REACH_PX)
            if row is not None:
                return state.inspect(state.events.index[row])
        rows, columns = np.nonzero(labels)
        distance = np.hypot(rows - event.y, columns - event.x)
        if distance.size and distance.min() <= _CLICK_REACH_PX * self._screen_pixel:
            y, x = int(rows[distance.argmin()]), int(columns[distance.argmin()])
        state.inspect_voxel(state.frame, y, x)


def _brightness_scale(result: Result) -> tuple[Any, ...]:
    """Return what two results must have in common for the same colour limits to suit both."""
    return result.run.get("brightness_unit"), reading_of(result)["units"]


def _visible_part(
    second: SecondChannel | None, result: Result, name: str, crop: Crop, read: Read, t: int
) -> np.ndarray:
    """Return the visible part of a layer, at about the screen's resolution.

    With a `second` observation, it is that one's layer, placed on the result's grid.
    """
    if second:
        return second.image(result.grid, t, name, crop, read)
    return reduce(read(result, name, t)[crop.rows, crop.columns], crop.step, codes=name == "mask")
