"""Compare the densities, distributions and slopes of a survey's observations."""

import io
from functools import partial
from typing import Any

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
from ..ui.view import View, batched
from ..ui.worker import Worker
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


def _nearest(plot: models.Plot, xs: np.ndarray, ys: np.ndarray, tap: events.Tap) -> int | None:
    """Return the index along axis 0 of the point nearest to a click, or None if none is near."""
    width, height = plots.size_of(plot, (400, 300))
    across, up = (span.end - span.start for span in (plot.x_range, plot.y_range))
    distance = np.hypot((xs - tap.x) * width / across, (ys - tap.y) * height / up)
    distance = np.nan_to_num(distance, nan=np.inf)
    if not distance.size or distance.min() > _CLICK_RADIUS_PX:
        return None
    return int(np.unravel_index(distance.argmin(), distance.shape)[0])


def _column_menu(state: SurveyState, title: str) -> ui.Item:
    options = {n: text for n, text in state.choices().items() if state.column(n).log}
    return ui.choice(state, "compared", options | {state.compared: title})


class _ObservationPlot(View[SurveyState]):
    """Plot a value and its error for each observation. A drag selects, and a click focuses."""

    def __init__(self, state: SurveyState, name: str) -> None:
        super().__init__(state)
        plot = self.plot = plots.new_plot(name, BORDERS)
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
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls, min_height=200))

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
        self.hidden = int(np.sum(~shown))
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
            plots.set_ticks(plot, "x", kind, 4)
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

    def _tapped(self, event: events.Tap) -> None:
        self.state.focus_observation(_nearest(self.plot, self._x, self._y, event))


class Densities(_ObservationPlot):
    """Plot each observation's selected events per valid area and time, with Poisson errors."""

    watches = ("selected", "against", "observation")

    def __init__(self, state: SurveyState) -> None:
        super().__init__(state, "density")

    def draw(self, changed: set[str]) -> None:
        state = self.state
        table = state.counted()[1]
        (alike, unit) = state.alike("density_unit")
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

    def __init__(self, state: SurveyState) -> None:
        self.fits: pd.DataFrame | None = None
        self.worker = Worker(self._show_controls)
        self._asked: Any = None  # the column and the filters of the last fit that was started
        super().__init__(state, "slopes")  # this draws, so it comes last

    def draw(self, changed: set[str]) -> None:
        state = self.state
        question = state.compared, state.event_filters
        is_new = question != self._asked
        self._asked = question
        if is_new:
            self.fits = None  # slopes of other events must not stay on show meanwhile
        values = errors = np.full(len(state.observations), np.nan)
        if self.fits is not None:
            values, errors = self.fits[["slope", "slope_error"]].to_numpy().T
        refit = self.fits is not None and changed != {"observation"}
        self.place(values, errors, log=False, refit=refit)
        self._show_controls()
        if is_new:
            job = partial(
                comparing.slopes,
                state.survey,
                state.compared,
                state.counted()[0],
                BOOTSTRAP_SAMPLES,
            )
            self.worker.run(job, self._fitted, state.tell)

    def _fitted(self, fits: pd.DataFrame) -> None:
        self.fits = fits
        self.refresh("fits")

    def _show_controls(self) -> None:
        state = self.state
        note = ""
        hidden = None
        if self.fits is not None:
            fitted = self.fits[state.chosen].dropna(subset="slope")
            poor = int((fitted["p_value"] < PLAUSIBLE).sum())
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
            [self.worker.progress_bar() or ui.text(note, "muted", name="slopes", title=how)],
            self._x_axis_menu(),
        )


class Distributions(View[SurveyState]):
    """Plot the cumulative distribution of each observation's selected events, as a density."""

    watches = ("selected", "compared", "observation")

    def __init__(self, state: SurveyState) -> None:
        super().__init__(state)
        plot = self.plot = plots.new_plot("distributions", BORDERS)
        lines = models.MultiLine(xs="xs", ys="ys", line_color="color", line_width=1.3)
        lines.line_alpha = 0.75 if len(state.observations) <= 60 else 0.35
        self._curves = plots.layer(plot, "curves", lines, "xs ys color")
        self._focus = plots.line(plot, "focus", MARK, line_width=2.5)
        plot.on_event(events.Tap, batched(self._tapped))
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self._worker = Worker()
        self.start(plots.framed(plot, self.controls, min_height=200))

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
        plot = self.plot
        if "compared" in changed:
            self._x, self._steps = comparing.levels(state.numbers(state.compared), CURVE_POINTS)
        if changed - {"observation"}:
            self._draw_curves()
        if state.observation is None:
            plots.put(self._focus)
        else:
            plots.put(self._focus, x=self._x, y=self._y[state.observation])
        if "compared" in changed:
            plots.set_range(plot.x_range, self._x, pad=0.02)
            plots.set_ticks(plot, "x", "log", 5)
            plots.set_ticks(plot, "y", "log", 5)

    def _draw_curves(self) -> None:
        state = self.state
        rows = self.state.counted()[0]
        (alike, unit) = state.alike("density_unit")
        title = state.column(state.compared).title
        if getattr(EVENTS.get(state.compared), "unit", "") in (BRIGHTNESS, FLUENCE):
            same, own = state.alike("brightness_unit")
            alike = alike & same
            title = describe(state.compared, own).title
        above = comparing.exceeding(state.survey, self._steps, CURVE_POINTS, rows)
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
        hidden = _hidden_note(int(np.isnan(self._y).all(axis=1).sum()), why)
        self.controls.show(
            [ui.text(f"Density above each value ({unit})", "strong"), _density_note(state), hidden],
            [ui.text("A curve for each observation", "muted"), ui.gap(), save],
            [ui.gap(), _column_menu(state, title), ui.gap()],
        )

    def _tapped(self, event: events.Tap) -> None:
        self.state.focus_observation(_nearest(self.plot, self._x, self._y, event))
