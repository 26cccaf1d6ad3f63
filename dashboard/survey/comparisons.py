"""Compare the densities, distributions and slopes of a survey's observations."""

import io
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
from bokeh import events, models

from brightcore._utils.progress import Progress
from brightcore.analysis.surveys import comparing
from brightcore.analysis.surveys.survey import OBSERVATIONS
from brightcore.columns import BRIGHTNESS, EVENTS, FLUENCE, describe
from brightcore.statistics import PLAUSIBLE, inside_polygon, on_scale

from ..colors import GREY, MARK
from ..formatting import as_numbers, number
from ..ui import controls as ui
from ..ui import plots
from ..ui.calculation import Calculation
from ..ui.view import View, batched
from ..ui.worker import Worker
from ..views.plotting import screen_distances
from .state import AGAINST, SurveyState

# The margins round each plot, in screen pixels.
BORDERS = (44, 10, 39, 44)
# Points on each cumulative distribution. More are smoother, but slower to send.
CURVE_POINTS = 60
# Resamplings for each slope's error. They are few, since every filter refits every observation.
BOOTSTRAP_SAMPLES = 20
# A click may miss a point by this many screen pixels.
_CLICK_RADIUS_PX = 9


def _colors(state: SurveyState) -> np.ndarray:
    """Return each observation's colour: that of its channel, or grey if it is filtered out."""
    palette = np.array(state.channels.palette, object)
    return np.where(state.chosen, palette[state.channels.index], f"{GREY}70")


def _density_note(state: SurveyState) -> ui.Item | None:
    words = state.density_remark().strip()
    return ui.text(words, "error", name="density-remark", title=words) if words else None


def _hidden_note(count: int, why: str) -> ui.Item | None:
    return ui.text(f"\xa0· {count:,} not shown", "muted fixed", title=why) if count else None


class _SurveyPlot(View[SurveyState]):
    """A plot on which a click focuses an observation. `_y` has a value or a row for each one."""

    plot_name: ClassVar[str]
    _x: np.ndarray
    _y: np.ndarray

    def __init__(self, state: SurveyState) -> None:
        super().__init__(state)
        self.plot = plots.new_plot(self.plot_name, BORDERS)
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self._build(self.plot)
        self.start(plots.framed(self.plot, self.controls, min_height=200))

    def _build(self, plot: models.Plot) -> None:
        """Add the layers and the gestures, before the first drawing."""

    def _tapped(self, tap: events.Tap) -> None:
        """Focus the observation with the point nearest to a click, or none if no point is near."""
        distance = screen_distances(self.plot, self._x - tap.x, self._y - tap.y, (400, 300))
        nearest = None
        if (distance <= _CLICK_RADIUS_PX).any():
            nearest = int(np.unravel_index(np.nanargmin(distance), distance.shape)[0])
        self.state.focus_observation(nearest)


class _ObservationPlot(_SurveyPlot):
    """Plot a value and its error for each observation. A drag selects, and a click focuses."""

    def _build(self, plot: models.Plot) -> None:
        bars = models.Segment(x0="x", x1="x", y0="low", y1="high", line_color="color")
        self._bars = plots.layer(plot, "errors", bars, "x low high color")
        points = models.Scatter(x="x", y="y", size="size", fill_color="color", line_color=None)
        self._points = plots.layer(plot, "marks", points, "x y size color name value")
        tips = [("", "@name"), ("", "@value")]
        plot.add_tools(plots.hover_tool(plot.renderers[-1], tips))
        ring = models.Scatter(x="x", y="y", size=16, fill_color=None, line_color=MARK, line_width=2)
        self._ring = plots.layer(plot, "focus", ring)
        plots.drag_tools(plot, self.select)
        plots.on_click(plot, self._tapped, lambda: self.refresh("against"))

    def place(self, values: np.ndarray, errors: np.ndarray, *, log: bool, refit: bool) -> None:
        """Draw the values and their error bars. With `refit`, fit the axes to them too."""
        state = self.state
        plot = self.plot
        kind = "count"
        x = np.arange(1.0, len(values) + 1)
        if state.against != "order":
            kind = "time" if state.against == "start" else "linear"
            x = as_numbers(state.observations[state.against])
        y = on_scale(values, log=log)
        high = on_scale(values + errors, log=log)
        low = values - errors
        if log:  # an error bar that reaches zero has no end on a logarithmic axis
            low = np.maximum(low, values / 4)
        low = on_scale(low, log=log)
        self._x = x
        self._y = y
        shown = ~np.isnan(x + y)
        self.hidden = np.sum(~shown)
        color = list(_colors(state)[shown])
        plots.put(self._bars, x=x[shown], low=low[shown], high=high[shown], color=color)
        plots.put(
            self._points,
            x=x[shown],
            y=y[shown],
            size=np.full(shown.sum(), 8 if len(x) <= 100 else 5),
            color=color,
            name=state.observations.index[shown].tolist(),
            value=[
                f"{number(v)} ± {number(e, 2)}"
                for v, e in zip(values[shown], errors[shown], strict=True)
            ],
        )
        focused = []
        if state.observation is not None and shown[state.observation]:
            focused = [state.observation]
        plots.put(self._ring, x=x[focused], y=y[focused])
        if refit:
            plots.set_range(plot.x_range, x)
            plots.set_range(plot.y_range, np.append(low[shown], high[shown]), pad=0.08)
            plots.set_ticks(plot, "x", kind)
            plots.set_ticks(plot, "y", "log" if log else "linear", 5)

    def _x_axis_menu(self) -> list[ui.Item]:
        table = self.state.observations
        options = {n: OBSERVATIONS[n].title for n in AGAINST if table[n].notna().any()}
        return [
            ui.gap(),
            ui.choice(self.state, "against", {"order": "Observation"} | options),
            ui.gap(),
        ]

    def select(self, xs: np.ndarray, ys: np.ndarray) -> None:
        self.state.choose(np.flatnonzero(inside_polygon(self._x, self._y, xs, ys)))


class Densities(_ObservationPlot):
    """Plot each observation's selected events per valid area and time, with Poisson errors."""

    watches = ("selected", "against", "observation")
    plot_name = "density"

    def draw(self, changed: set[str]) -> None:
        state = self.state
        table = state.counted()[1]
        alike, unit = state.alike("density_unit")
        values = np.where(alike, table["density"], np.nan)
        self.place(
            values, table["density_error"].to_numpy(), log=True, refit=changed != {"observation"}
        )
        labels = zip(state.channels.labels, state.channels.palette, strict=False)
        why = "They have no selected events, another unit of density, or no place along this axis"
        self.controls.show(
            [
                ui.text(f"Event density ({unit})", "strong", name="density-title"),
                _density_note(state),
                _hidden_note(self.hidden, why),
            ],
            [ui.group([ui.text(name, "swatch", color=color) for name, color in labels], "chips")],
            self._x_axis_menu(),
        )


class Slopes(_ObservationPlot):
    """Plot the power-law slope of each observation's selected events, fitted on a thread."""

    watches = ("selected", "compared", "against", "observation")
    plot_name = "slopes"

    def _build(self, plot: models.Plot) -> None:
        super()._build(plot)
        self._fitting = Calculation[pd.DataFrame](self.refresh)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        rows = state.counted()[0]
        job = partial(comparing.slopes, state.survey, state.compared, rows, BOOTSTRAP_SAMPLES)
        self._fitting.ask((state.compared, state.event_filters), job)
        note = self._fitting.problem
        hidden = None
        if (fits := self._fitting.value) is None:
            unknown = np.full(len(state.observations), np.nan)
            self.place(unknown, unknown, log=False, refit=False)
        else:
            values, errors = fits[["slope", "slope_error"]].to_numpy().T
            self.place(values, errors, log=False, refit=changed != {"observation"})
            fitted = fits[state.chosen].dropna(subset="slope")
            poor = (fitted["p_value"] < PLAUSIBLE).sum()
            note = "Too few events for a slope: each needs 50"
            if len(fitted):
                note = (
                    f"median {fitted['slope'].median():.2f} · a poor fit in {poor} of {len(fitted)}"
                )
            hidden = _hidden_note(
                self.hidden, "They have too few events, or no place along this axis"
            )
        how = (
            "Maximum likelihood above each observation's own cut-off, with bootstrap errors. "
            "Not corrected for completeness. A poor fit has p < 0.1."
        )
        title = f"Power-law slope of {state.column(state.compared).label.lower()}"
        self.controls.show(
            [ui.text(title, "strong", title=how), hidden],
            self._fitting.controls("slopes") or [ui.text(note, "muted", name="slopes", title=how)],
            self._x_axis_menu(),
        )


class Distributions(_SurveyPlot):
    """Plot the cumulative distribution of each observation's selected events, as a density."""

    watches = ("selected", "compared", "observation")
    plot_name = "distributions"

    def _build(self, plot: models.Plot) -> None:
        lines = models.MultiLine(xs="xs", ys="ys", line_color="color", line_width=1.3)
        lines.line_alpha = 0.75 if len(self.state.observations) <= 60 else 0.35
        self._curves = plots.layer(plot, "curves", lines, "xs ys color")
        self._focus = plots.line(plot, "focus", MARK, line_width=2.5)
        for axis in "xy":
            plots.set_ticks(plot, axis, "log", 5)
        plot.on_event(events.Tap, batched(self._tapped))
        self._worker = Worker()

    def _save_figure(self) -> None:
        """Have the browser save the selected observations' frequency distributions, overlaid."""
        state = self.state
        rows = state.counted()[0] & state.chosen[state.owners]
        measure = partial(state.survey.frequency_distributions, state.compared, selected=rows)

        def draw(progress: Progress) -> bytes:
            from brightcore.figures import frequency_figure

            frequency_figure(measure(progress=progress)).savefig(
                content := io.BytesIO(), format="pdf"
            )
            return content.getvalue()

        self._worker.run(draw, partial(self.controls.download, "frequency.pdf"), state.tell)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if "compared" in changed:
            self._x, self._steps = comparing.levels(state.numbers(state.compared), CURVE_POINTS)
            plots.set_range(self.plot.x_range, self._x, pad=0.02)
        if changed - {"observation"}:
            self._draw_curves()
        if state.observation is None:
            plots.put(self._focus)
        else:
            plots.put(self._focus, x=self._x, y=self._y[state.observation])

    def _draw_curves(self) -> None:
        state = self.state
        alike, unit = state.alike("density_unit")
        title = state.column(state.compared).title
        if getattr(EVENTS.get(state.compared), "unit", "") in (BRIGHTNESS, FLUENCE):
            same, own = state.alike("brightness_unit")
            alike = alike & same
            title = describe(state.compared, own).title
        above = comparing.exceeding(state.survey, self._steps, CURVE_POINTS, state.counted()[0])
        self._y = on_scale(np.where(alike[:, None], above, np.nan), log=True)
        # One row for each colour, the grey first: many short rows are slow to send.
        colors = _colors(state)
        x = np.append(self._x, np.nan)
        y = np.pad(self._y, ((0, 0), (0, 1)), constant_values=np.nan).astype(np.float32)
        palette = sorted(set(colors), key=len, reverse=True)
        plots.put(
            self._curves,
            xs=[np.tile(x, np.sum(colors == c)).astype(np.float32) for c in palette],
            ys=[y[colors == c].ravel() for c in palette],
            color=palette,
        )
        plots.set_range(self.plot.y_range, self._y)
        why = "They have no selected events with this column, or they have other units"
        how = "The frequency distributions, corrected wherever a result has its completeness"
        save = ui.button("frequency.pdf", "PDF", self._save_figure, icon="download", title=how)
        hidden = _hidden_note(np.isnan(self._y).all(axis=1).sum(), why)
        options = {n: text for n, text in state.choices().items() if state.column(n).log}
        self.controls.show(
            [ui.text(f"Density above each value ({unit})", "strong"), _density_note(state), hidden],
            [ui.text("A curve for each observation", "muted"), ui.gap(), save],
            [ui.gap(), ui.choice(state, "compared", options | {state.compared: title}), ui.gap()],
        )
