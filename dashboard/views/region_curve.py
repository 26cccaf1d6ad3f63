"""The light curve of the region that the filters choose, in one observation or two."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bokeh import models

from brightcore._utils.csv import csv_bytes
from brightcore._utils.progress import Progress
from brightcore.analysis.regions import Density, Region, event_density, light_curve
from brightcore.analysis.regions.light_curves import same_times
from brightcore.analysis.second_channel import SecondChannel
from brightcore.errors import BrightcoreError, InputError
from brightcore.results.result import Result
from brightcore.statistics import edges_of

from ..colors import ACCENT, DISTINCT, MARK
from ..formatting import count, number
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.calculation import Calculation
from ..ui.view import View
from .common import Row, status, tool_button
from .plotting import add_right_axis, dots, fit_axis, move_right, upright
from .timeline import add_time_gestures, choose_period, playhead, time_axis

# A frame is marked if it has under this fraction of the valid pixels of the region's best frame.
MIN_VALID_FRACTION = 0.9
MAX_DOTS = 150  # frames; more would hide the line


class Curve(NamedTuple):
    """A region's light curve in one observation."""

    name: str
    table: pd.DataFrame  # from `light_curve`
    times: np.ndarray  # along the first observation's axis
    remark: str = ""

    @property
    def missing(self) -> float:
        """Return the fraction of the region's pixels that a typical frame lacks."""
        pixels, valid = self.table[["pixels", "valid_pixels"]].median()
        return 1 - valid / pixels if pixels else 0

    @property
    def sparse(self) -> np.ndarray:
        """Return for each frame whether it has too few valid pixels to compare with the others."""
        valid = self.table["valid_pixels"].to_numpy()
        return (valid < MIN_VALID_FRACTION * valid.max()) | (valid == 0)


class RegionCurve(View[State]):
    """The mean brightness of `state.region()` in each frame, and its density of events.

    Click to go to a moment, and drag to choose a period. The state's second observation has the
    right-hand axis.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `visible`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> curve = bc.dashboard.RegionCurve(state)
    >>> state.add_filter(bc.dashboard.filters.Range("x_px", 9.5, 19.5))
    >>> int(curve.table["pixels"].max())
    480
    """

    watches = ("result", "selected", "frame", "second", "tool", "completeness")

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        plot = self.plot = plots.new_plot("region-curve", (4, 12, 34, 46))
        add_right_axis(plot)
        shade = models.VStrip(fill_color=f"{ACCENT}22", line_color=None)
        self._period = plots.layer(plot, "period", shade, "x0 x1")
        self._first = _Trace(plot, "first", "y", ACCENT, self.refresh)
        self._second = _Trace(plot, "second", "right", DISTINCT[1], self.refresh)
        move_right(plot, 3)
        plot.left[0].major_label_text_color = ACCENT
        plot.right[0].major_label_text_color = DISTINCT[1]
        self._playhead = playhead(plot)
        self._density: Calculation[Density] = Calculation(self.refresh)
        self._region = Region()
        self._problem = ""

        add_time_gestures(plot, self.state)
        self.controls = ui.Controls("inspector toolbar", on_error=self.state.tell)
        self.start(ui.stack(self.controls, plots.pane(plot), min_height=290))

    @property
    def table(self) -> pd.DataFrame | None:
        """Return the shown curves as `light_curve` gives them, with `observation` and `unit`."""
        grid = self.state.grid
        tables = []
        for own, curve in ((None, self._first.value), (self.state.second, self._second.value)):
            if curve:
                t = same_times(grid, own.result.grid) if own else np.arange(grid.shape[0])
                in_period = self._region.during(grid, t) if self._region.has_period else True
                unit = curve.table.attrs["unit"]
                tables.append(
                    curve.table.assign(in_period=in_period, observation=curve.name, unit=unit)
                )
        return pd.concat(tables, ignore_index=True) if tables else None

    def select(self, start: float, end: float) -> None:
        """Choose a period, as `Timeline.select` does."""
        choose_period(self.state, start, end)

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        state = self.state
        plot = self.plot
        times, kind, unit = time_axis(state.grid)
        if "result" in changed:
            fit_axis(plot, "x", edges_of(times), kind, 8, unit, pad=0)
        if changed & {"result", "selected"}:
            self._update_region(edges_of(times))
        self._start_calculations()
        plot.right[0].visible = self._second.value is not None
        self._first.draw()
        self._second.draw()
        plots.put(self._playhead, **upright(plot, times[state.frame]))
        self.controls.show(self._heading(), *self._legend())

    def _update_region(self, edges: np.ndarray) -> None:
        """Take the region from the state's filters, and shade its period."""
        try:
            self._region = self.state.region()
            self._problem = ""
            parts = self._region.intervals(self.state.grid) if self._region.has_period else []
        except BrightcoreError as error:
            self._problem = str(error)
            parts = []
        x0, x1 = np.interp(np.reshape(parts, (-1, 2)).T, np.arange(len(edges)) - 0.5, edges)
        plots.put(self._period, x0=x0, x1=x1)
        self._ids = self.state.density_ids()

    def _start_calculations(self) -> None:
        """Calculate the curves and the density on threads, unless their inputs are unchanged."""
        state = self.state
        region = self._region
        ids = self._ids
        result = state.result
        second = state.second
        place = region.place
        if self._problem:
            for each in (self._first, self._second, self._density):
                each.clear()
            return
        self._first.ask((result, place), partial(_first_curve, result, place))
        if second:
            self._second.ask((result, place, second), partial(second_curve, result, place, second))
        else:
            self._second.clear()
        if state.has_density:
            known = state.completeness
            measure = partial(event_density, result, region, ids=ids, completeness=known)
            self._density.ask(
                (result, region, known, ids.to_numpy().tobytes()),
                lambda progress: measure(progress=progress),
            )

    def _heading(self) -> Row:
        first = self._first.value
        has_place = self._region.has_place
        what = "" if has_place else "whole frame"
        if first and has_place:
            what = f"{first.table['pixels'].median():,.0f} px"
            what += f", {first.missing:.0%} missing" if first.missing >= 0.01 else ""
        waiting = not first or (
            self.state.second and not (self._second.value or self._second.problem)
        )
        return [
            ui.text("Light curve", "heading fixed"),
            ui.text(what, "muted", name="region", title=f"The mean of the valid pixels: {what}"),
            ui.gap(),
            self._density_text(),
            ui.button("download-curve", "CSV", self._save, icon="download", disabled=bool(waiting)),
            *self.more_controls(),
        ]

    def _density_text(self) -> ui.Item | None:
        shown = partial(ui.text, look="fixed", name="region-density")
        found = self._density.value
        if found is None:
            why = self._density.problem
            return shown("no density", title=why) if why else None
        if np.isnan(found.value):
            return shown("no density", title=f"It is {found}")
        words = f"Density {number(found.value)} ± {number(found.error, 2)} {found.unit}"
        if np.isfinite(found.limit):
            words += f", corrected, above {number(found.limit)}"
        elif found.remark:
            words += ", of detections: not to be compared"
        return shown(words + self.state.density_remark(), look="", title=str(found))

    def _legend(self) -> list[Row]:
        """Return the rows of the legend."""
        state = self.state
        if self._problem:
            return [[ui.text(self._problem, "remark wrap", name="first-curve")]]
        curves = (each.value for each in (self._first, self._second))
        sparse = sum(int(curve.sparse.sum()) for curve in curves if curve)
        why = (
            f"{count(sparse, 'point')} with under {MIN_VALID_FRACTION:.0%} "
            "of the best frame's valid pixels"
        )
        marks = ui.text("✕ pixels missing", "remark fixed", name="sparse", title=why)
        how = "Then drag a box on the image. The lasso above the image draws any shape."
        legend = [
            *self._first.legend(state.frame),
            ui.gap(),
            marks if sparse else None,
            None if self._region.has_place else tool_button(state, "box", "Draw a region", how),
        ]
        if state.second is None:
            return [legend]
        key = self._second.legend(state.second.frame(state.grid, state.frame))
        return [legend, key] if self._second.problem else [[*legend, ui.gap(), *key]]

    def _save(self) -> None:
        if (table := self.table) is not None:
            self.controls.download("light_curve.csv", csv_bytes(table))


class _Trace(Calculation[Curve]):
    """One observation's curve, which is calculated on a thread and drawn on its own y axis."""

    def __init__(
        self, plot: models.Plot, name: str, side: str, color: str, redraw: Callable[[], Any]
    ) -> None:
        super().__init__(redraw)
        self._plot = plot
        self._name = f"{name}-curve"
        self._side = side
        self._color = color
        self._drawn: Curve | None = None
        self._line = plots.line(plot, name, color, line_width=1.6)
        self._dots = dots(plot, f"{name}-dots", color, 4)
        cross = models.Scatter(marker="x", size=8, line_color=MARK, line_width=1.5)
        self._sparse = plots.layer(plot, f"{name}-sparse", cross)

    def draw(self) -> None:
        plot = self._plot
        if (curve := self.value) is self._drawn:
            return
        self._drawn = curve
        if curve is None:
            plots.set_ticks(plot, self._side, "none", 5)
            for source in (self._line, self._dots, self._sparse):
                plots.put(source)
            return
        x = curve.times
        y = curve.table["brightness"].to_numpy()
        sparse = curve.sparse
        in_view = (x >= plot.x_range.start) & (x <= plot.x_range.end)
        label = f"Mean ({curve.table.attrs['unit']})".removesuffix(" ()")
        span = fit_axis(
            plot, self._side, y[in_view], "linear", 5, label, pad=0.08, color=self._color
        )
        plots.put(self._line, x=x, y=y)
        dotted = ~sparse & (in_view.sum() <= MAX_DOTS)
        plots.put(self._dots, x=x[dotted], y=y[dotted])
        # A frame with no value gets its cross near the bottom of the plot.
        foot = span.start + 0.03 * (span.end - span.start)
        plots.put(self._sparse, x=x[sparse], y=np.nan_to_num(y[sparse], nan=foot))

    def legend(self, t: int | None) -> Row:
        """Return the curve's name and its value in frame `t`, or else why there is no curve."""
        name = self._name
        if (curve := self.value) is None:
            return status(self, name, name)
        value = np.nan if t is None else curve.table["brightness"].iat[t]
        now = f"{number(value, 4)} {curve.table.attrs['unit']}" if np.isfinite(value) else "no data"
        short = re.sub(r" \d{4}-\d\d-\d\d \d\d:\d\d$", "", curve.name)  # the axis has the time
        why = f"{curve.name}, in the frame on show"
        return [
            ui.text(f"{short}: {now}", "swatch", name=name, color=self._color, title=why),
            ui.text(curve.remark, "remark", name=f"{name}-remark", title=curve.remark),
        ]


def _first_curve(result: Result, place: Region, progress: Progress) -> Curve:
    table = light_curve(result, place, progress=progress)
    return Curve(str(result.meta.get("name", "Array")), table, time_axis(result.grid)[0])


def second_curve(result: Result, place: Region, second: SecondChannel, progress: Progress) -> Curve:
    """Measure a region of `result` in the second observation, on the first one's time axis.

    It raises an InputError if the two cannot be aligned, or if the second does not see the region.
    """
    grid = result.grid
    if caveats := second.caveats(grid):
        raise InputError(f"No second curve. {' '.join(caveats)}")
    if not (share := second.share_seen(grid, place)):
        raise InputError(f"{second.name} does not see this region.")
    table = light_curve(
        result,
        place,
        other=second.result,
        offset=second.offset,
        offset_in_other=second.offset_is_own,
        progress=progress,
    )
    times = time_axis(grid)[0][0] + second.seconds(grid)
    remarks = [f"sees {share:.0%} of it"] if share < 0.98 else []
    if abs(moved := times[0] - time_axis(second.result.grid)[0][0]) >= 0.5:
        remarks.append(f"moved by {moved:+,.0f} s to the first's clock")
    if (curve := Curve(second.name, table, times)).missing > 1 - MIN_VALID_FRACTION:
        remarks.append(f"{curve.missing:.0%} missing")
    return curve._replace(remark=", ".join(remarks))
