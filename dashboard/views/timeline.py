"""A plot of how many events are active in each frame, and the time axis that other plots share."""

from typing import Any

import numpy as np
from bokeh import events, models

from brightcore.grid import Grid
from brightcore.results.result import Result
from brightcore.statistics import active_counts, edges_of

from ..colors import ACCENT, GREY, MARK
from ..filters import Active
from ..formatting import seconds
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View, batched
from .plotting import fit_axis, stripe, upright


class Timeline(View[State]):
    """Active events in each frame. Click to go to a moment; drag to keep the events of a period.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `visible`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> len(bc.dashboard.Timeline(result).counts)  # one for each frame of the cube
    24
    """

    watches = ("events", "selected", "frame")

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        plot = self.plot = plots.new_plot("timeline", (20, 4, 18, 36))
        self._all_area, self._selected_area = (
            plots.layer(plot, name, models.VArea(y1=0, y2="y", fill_color=color))
            for name, color in (("all", f"{GREY}59"), ("selected", f"{ACCENT}d0"))
        )
        self._range = plots.outline(plot)
        self._playhead = playhead(plot)
        add_time_gestures(plot, self.state)
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls, sizing_mode="stretch_width", height=104))

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if "events" in changed:
            self._count_all()
        if "selected" in changed:
            first, last = self._first[state.selected], self._last[state.selected]
            self.counts = active_counts(first, last, state.n_frames)
            plots.put(self._selected_area, **self._steps(self.counts))
            if period := state.find_shape(Active(0, 0)):
                ends = state.frame_index([period.first, period.last]) + np.arange(2)
                plots.put(self._range, **stripe(self.plot, *self._edges.take(ends, mode="clip")))
            else:
                plots.put(self._range)
        plots.put(self._playhead, **upright(self.plot, self._times[state.frame]))

    def select(self, start: float, end: float) -> None:
        """Keep the events that are under way in a stretch of the axis, with both its ends.

        The axis is in seconds (since 1970, where the date is known), or else in source frames.
        """
        choose_period(self.state, start, end)

    def _count_all(self) -> None:
        """Draw the counts of all events, and fit the axes to them."""
        state = self.state
        self._times, kind, unit = time_axis(state.grid)
        self._edges = edges_of(self._times)
        self._first = state.frame_index(state.numbers("first_frame"))
        self._last = state.frame_index(state.numbers("last_frame"))
        counts = active_counts(self._first, self._last, state.n_frames)
        plots.put(self._all_area, **self._steps(counts))
        fit_axis(self.plot, "x", self._edges, kind, 8, pad=0)
        fit_axis(self.plot, "y", [0, max(counts.max(), 1) * 1.08], "count", 2, pad=0)
        self.controls.show(
            [
                ui.text("Active events", "strong"),
                ui.text(f"\xa0against {unit}", "muted"),
                ui.gap(),
                *self.more_controls(),
            ]
        )

    def _steps(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Return the corners of a step curve with one step for each frame."""
        return {"x": np.repeat(self._edges, 2)[1:-1], "y": np.repeat(counts, 2).astype(float)}


def time_axis(grid: Grid) -> tuple[np.ndarray, str, str]:
    """Return each frame's coordinate on a time axis, the kind of the ticks, and the axis label.

    The coordinate is in seconds since 1970 if the date is known, or else in seconds, or else in
    source frames.
    """
    if grid.time is not None:
        return seconds(grid.time), "time", "UT"
    if grid.seconds is not None:
        return grid.seconds, "linear", "time (s)"
    return grid.to_source(np.arange(grid.shape[0]), 0, 0)[0], "count", "frame"


def frame_at(grid: Grid, time: float) -> int:
    """Return the index of the cube's frame that is nearest to a coordinate of `time_axis`."""
    return int(np.argmin(np.abs(time_axis(grid)[0] - time)))


def choose_period(state: State, start: float, end: float) -> None:
    """Select the events that are active between two coordinates of `time_axis`."""
    ends = state.grid.to_source([frame_at(state.grid, each) for each in (start, end)], 0, 0)[0]
    state.add_filter(Active(int(np.ceil(ends.min())), int(np.floor(ends.max()))))


def add_time_gestures(plot: models.Plot, state: State) -> None:
    """Make a click on a plot of `time_axis` go to that frame, and a drag choose a period."""
    plots.drag_tools(
        plot, lambda xs, _: choose_period(state, xs.min(), xs.max()), dimensions="width"
    )
    plot.on_event(events.Tap, batched(lambda tap: state.seek(frame_at(state.grid, tap.x))))


def playhead(plot: models.Plot, color: str = MARK, **style: Any) -> models.ColumnDataSource:
    """Add a line that marks the current frame, and return its source.

    The line gets Bokeh's overlay canvas to itself, so nothing else is painted again while playing.
    """
    now = plots.line(plot, "now", color, line_width=1.5, **style)
    plot.renderers[-1].level = "overlay"
    for axis in (*plot.below, *plot.left, *plot.right):
        axis.level = "guide"
    return now
