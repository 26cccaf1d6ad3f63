"""The space-time diagram along the state's line, with its events, and speeds from its slopes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import param
from bokeh import events, models

from brightcore._utils.progress import Progress
from brightcore.analysis import regions
from brightcore.analysis.regions.diagrams import DISTANCES, event_path, known_distances
from brightcore.errors import BrightcoreError, SettingsError
from brightcore.figures.event_colors import CASING, LINE
from brightcore.figures.look import layer_style
from brightcore.grid import Grid
from brightcore.results.result import Result
from brightcore.statistics import edges_of

from ..colors import FOCUS, INK
from ..formatting import number
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.calculation import Calculation
from ..ui.imaging import Window, clip_segment, on_even_steps
from ..ui.view import View, batched
from ..ui.worker import Worker
from .common import Row, icon_button, number_field, status, tool_button
from .overlays import Paths
from .player.display import Display
from .plotting import byte_colors, fit_axis, screen_distances, upright
from .timeline import frame_at, playhead, time_axis

# A larger diagram is averaged down to this many samples, which is about what a screen shows.
MAX_COLUMNS = 2000
MAX_ROWS = 1000
_HINT = "Draw a line on the image, or click an event and take its path"
_CLICK_REACH = 8  # screen pixels


class Picture(NamedTuple):
    """A diagram as it is plotted: across is `time_axis`, and up is `ruler`."""

    diagram: regions.SpaceTime
    ruler: str  # the name of the distance that is plotted
    image: np.ndarray
    window: Window


class SpaceTime(View[State]):
    """The light along `state.line` in each frame. Drag along a slope to read its speed.

    Draw the line on a `Player` of the same state, or take the focused event's path. Click an event
    to focus it, or elsewhere to go to that moment.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `tracks`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> view = bc.dashboard.SpaceTime(state)
    >>> state.line = [5, 35], [10, 10]  # x and y in source pixels
    >>> view.diagram.image.shape
    (24, 31)
    """

    tracks = param.Boolean(
        True, doc="Mark the centroids of the selected events that touch the line"
    )
    slope = param.NumericTuple(
        None, length=4, doc="The two times and two distances that were dragged"
    )

    kept = ("tracks", "slope")
    kept_as = "diagram"
    watches = (
        *("result", "events", "selected", "color_by", "focus", "frame"),
        *("line", "line_width", "tool", "data_look"),
    )

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        plot = self.plot = plots.new_plot("space-time", (4, 12, 34, 46))
        self._mapper = byte_colors()
        self._image = plots.image(plot, "image", self._mapper)
        self._paths = Paths(plot)
        dot = models.Scatter(size="size", fill_color="color", line_color=CASING)
        self._dots = plots.layer(plot, "events", dot, "x y size color event_id")
        self._now = playhead(plot, LINE, line_dash="dashed", line_alpha=0.8)
        self._hint = models.Label(x=0.5, y=0.5, text=_HINT, text_align="center", text_color=INK)
        self._hint.update(text_font=plots.FONT, text_font_size="13px")
        plot.add_layout(self._hint)
        self._display = Display("data")
        self._display.param.watch(lambda _: self.refresh("limits"), "limits")
        self._calculation: Calculation[Picture] = Calculation(self.refresh)
        self._saver = Worker()
        self._picture: Picture | None = None
        self._followed: tuple[Any, ...] = ()  # the line that was last an event's path, and whose

        plot.toolbar.active_drag = None
        plots.drag_line(plot, self.measure)
        plot.on_event(events.Tap, batched(self._tapped))
        self.controls = ui.Controls("toolbar", on_error=self.state.tell)
        self.colorbar = ui.Controls("colorbar", on_error=self.state.tell)
        self.start(ui.stack(self.controls, plots.pane(plot), self.colorbar, min_height=290))
        self.state.memory.keep("diagram limits", self._display, "limits")
        self.state.param.watch(self._forget_choices, ["result", "line", "line_width"])

    @property
    def diagram(self) -> regions.SpaceTime | None:
        """Return the diagram on show, as `brightcore.space_time` gives it."""
        return self._picture.diagram if self._picture else None

    def _forget_choices(self, *_: Any) -> None:
        """Forget the slope and the colour limits, which belong to the diagram before."""
        self.slope = None
        self._display.limits = None

    def reads(self) -> set[str | None]:
        return {self.state.color_by}

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if state.line is None:
            self._calculation.clear()
        else:
            asked = state.result, [list(each) for each in state.line], state.line_width
            self._calculation.ask(asked, partial(_picture, *asked))
        new = self._calculation.value is not self._picture
        self._picture = self._calculation.value
        if new or changed & {"result", "data_look", "limits"}:
            self._draw_image()
        if new or changed - {"frame", "tool", "limits"}:
            self._draw_marks()
        now = upright(self.plot, time_axis(state.grid)[0][state.frame])
        plots.put(self._now, **now if self._picture else {})
        self._hint.visible = state.line is None
        self.controls.show(self._toolbar_items())
        self.colorbar.show(self._colorbar_items())

    def _draw_image(self) -> None:
        state = self.state
        plot = self.plot
        picture = self._picture
        display = self._display
        if picture is None:
            for side in "xy":
                fit_axis(plot, side, [], "none", label="", pad=0)
            return plots.put(self._image)
        x0, x1, y0, y1 = picture.window
        _, kind, unit = time_axis(state.grid)
        ruler, step = DISTANCES[picture.ruler]
        fit_axis(plot, "x", [x0, x1], kind, 8, unit, pad=0)
        fit_axis(plot, "y", [y0, y1], "linear", 5, f"Distance ({ruler})", pad=0, step=step)
        display.unit = picture.diagram.image.attrs["units"]
        with param.discard_events(display):
            display.param.update(layer_style(state.result, "data") | state.data_look)
        self._mapper.palette = display.palette
        image = display.to_bytes(picture.image)
        plots.put(self._image, image=[image], x=[x0], y=[y0], dw=[x1 - x0], dh=[y1 - y0])

    def _draw_marks(self) -> None:
        if self._picture and self.tracks:
            self._add_tracks(self._picture)
        else:
            plots.put(self._dots)
        if self._picture and self.slope:
            self._paths.add("slope", np.reshape(self.slope, (2, 2)), LINE, 2)
        self._paths.send()

    def _add_tracks(self, picture: Picture) -> None:
        """Draw the centroids of the selected events, joined where their frames are consecutive."""
        state = self.state
        on = picture.diagram.tracks.sort_values(["event_id", "t_frame"])
        on = on[on["event_id"].isin(state.selected_ids) | (on["event_id"] == state.focus)]
        rows = state.events.index.get_indexer(on["event_id"])
        focused = on["event_id"].to_numpy() == state.focus
        t = state.frame_index(on["t_frame"])
        x, y = time_axis(state.grid)[0][t], on[picture.ruler].to_numpy()
        colors = np.where(
            focused, FOCUS, np.array(state.coloring.palette)[state.coloring.index[rows]]
        )
        for color in np.unique(colors):
            own = colors == color
            breaks = 1 + np.flatnonzero((np.diff(rows[own]) != 0) | (np.diff(t[own]) != 1))
            path = [np.insert(each[own].astype(float), breaks, np.nan) for each in (x, y)]
            self._paths.add("track", path, str(color), 1.2)
        more = {"size": np.where(focused, 7, 5), "event_id": on["event_id"].to_numpy(np.int32)}
        plots.put(self._dots, x=x, y=y, color=colors.tolist(), **more)

    def _toolbar_items(self) -> Row:
        state = self.state
        diagram = self.diagram
        width = diagram.image.attrs["width_px"] if diagram else state.line_width
        remove = partial(setattr, state, "line", None)
        return [
            ui.text("Space-time", "heading fixed"),
            tool_button(
                state,
                "line",
                "Draw a line",
                "Then drag on the image. Distance counts from the dot.",
            ),
            ui.button(
                "event-path",
                "Event's path",
                self.follow_event,
                on=self._followed[1:] == (state.subject,) and self._followed[0] is state.line,
                disabled=state.focus_row is None,
                title="Take the focused event's own path as the line",
            ),
            ui.text("\xa0Width", "muted fixed"),
            number_field(
                "line-width",
                width,
                self._set_width,
                "The width",
                size=3,
                title="Width",
                placeholder="1",
            ),
            ui.text("px", "muted fixed"),
            ui.gap(),
            ui.button(
                "download-diagram", "FITS", self._save, icon="download", disabled=not diagram
            ),
            icon_button(
                "remove-line", "close", remove, "Remove the line", disabled=state.line is None
            ),
            *self.more_controls(),
        ]

    def _colorbar_items(self) -> Row:
        if self.state.line is None:
            return []
        if self._picture is None:
            return status(self._calculation, "diagram-status", "diagram")
        why = "Along the line, in the plane of the sky. Negative is towards its start."
        speed = self._speed(self._picture.diagram) if self.slope else ""
        # The colour map and the stretch are the player's.
        bar = self._display.controls("diagram-")[2:]
        look = "heading fixed" if speed else "muted"
        return [
            ui.text(speed or "Drag a slope for its speed", look, name="slope-speed", title=why),
            ui.gap(),
            ui.toggle(self, "tracks", "Events"),
            *bar,
        ]

    # Gestures

    def follow_event(self) -> None:
        """Take the focused event's own path as the state's line."""
        if (focus := self.state.focus) is not None:
            line = [each.tolist() for each in event_path(self.state.result, focus)]
            self._followed = line, self.state.subject
            self.state.line = line

    def measure(self, xs: np.ndarray, ys: np.ndarray) -> None:
        """Show the speed of a slope, given as two times and two distances in the plot's units."""
        if (picture := self._picture) is None:
            return
        times = time_axis(self.state.grid)[0]
        inside = times[0], times[-1], 0, float(picture.diagram.image[picture.ruler][-1])
        ends = clip_segment(xs, ys, inside)
        self.slope = None if ends is None else tuple(np.ravel(ends).tolist())

    def _speed(self, diagram: regions.SpaceTime) -> str:
        """Return the speed of the slope in words."""
        try:
            speed, unit = diagram.speed(**slope_ends(diagram, self.state.grid, self.slope))
        except BrightcoreError:
            return "No speed: no time passes"
        return f"Speed {number(speed)} {unit}"

    def _set_width(self, width: float | None) -> None:
        self.state.line_width = self.state.accept("line_width", width)

    def _tapped(self, tap: events.Tap) -> None:
        """Focus the event under a click, or else go to the frame there."""
        if self._picture is None:
            return
        dots = self._dots.data
        apart = screen_distances(
            self.plot, np.subtract(dots["x"], tap.x), np.subtract(dots["y"], tap.y)
        )
        if apart.size and apart.min() <= _CLICK_REACH:
            self.state.inspect(dots["event_id"][apart.argmin()])
        else:
            self.state.seek(frame_at(self.state.grid, tap.x))

    def _save(self) -> None:
        if diagram := self.diagram:
            send = partial(self.controls.download, "space_time.fits")
            self._saver.run(lambda _: diagram.to_fits(), send, self.state.tell)


def slope_ends(diagram: regions.SpaceTime, grid: Grid, slope: Any) -> dict[str, Any]:
    """Convert a `SpaceTime.slope` to the keywords of a diagram's `speed`."""
    image = diagram.image
    clock = "seconds" if "seconds" in image.coords else "t_frame"
    when = np.interp(slope[:2], time_axis(grid)[0], image[clock])
    return {clock: when, known_distances(image)[-1]: slope[2:]}


def _picture(result: Result, line: Any, width: float | None, progress: Progress) -> Picture:
    """Measure the diagram along a line, and resample it to an image with even steps."""
    diagram = regions.space_time(
        result, x_px=line[0], y_px=line[1], width_px=width, progress=progress
    )
    if diagram.image.shape[1] < 2:
        raise SettingsError("The line is shorter than a pixel. Draw a longer one.")
    grid = result.grid
    ruler = known_distances(diagram.image)[-1]
    times = time_axis(grid)[0]
    across = edges_of(times)
    up = edges_of(diagram.image[ruler].values)
    # A long gap between frames stays empty, or a slope across it would be made up.
    begins = across[:-1]
    ends = across[1:]
    if grid.frame_spans:
        begins, ends = times[0] + np.array(grid.frame_spans)
    image = on_even_steps(diagram.image.values, begins, ends, MAX_COLUMNS)
    image = on_even_steps(image.T, up[:-1], up[1:], MAX_ROWS)
    return Picture(
        diagram, ruler, np.ascontiguousarray(image), (begins[0], ends[-1], up[0], up[-1])
    )
