"""Completeness in the explorer: one button, and a tab of slopes and recovery curves."""

from functools import partial
from typing import Any

import numpy as np
from bokeh import models

from brightcore.completeness import CorrectedFit, measure_completeness
from brightcore.results.completeness import REJECTED
from brightcore.results.result import Result
from brightcore.statistics import on_scale

from ..colors import ACCENT, DISTINCT, INK
from ..state.result import State
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..ui.worker import Worker
from ..views.histogram import Histogram
from ..views.power_law_fit import PowerLaw, shade_incomplete

TAB = "Slopes"
BIAS = DISTINCT[1]
_CURVES = (("max_brightness",), ("area_arcsec2", "area_px"), ("duration_s", "duration_frames"))


class Measuring:
    """Gives an explorer its completeness button, its histograms' fits and shading, and the tab."""

    def __init__(self, explorer: Any) -> None:
        self.state, self._header, self._tabs = explorer.state, explorer.header, explorer.tabs
        self.worker = Worker(self._report)
        self._doing: tuple[str, float] | None = None
        self.fits = [PowerLaw(histogram) for histogram in explorer.histograms]
        for histogram in explorer.histograms:
            shade_incomplete(histogram)
        self._tabs.add(TAB, partial(Slopes, self.state, self.fits))
        self._header.extra_controls = [*self._header.extra_controls, self._controls]
        self.state.param.watch(lambda *_: self.worker.cancel(), ["result", "completeness"])

    def measure(self) -> None:
        """Plant events in the result on show. The outcome is this viewer's alone."""
        result = self.state.result
        self._report(("Planting events", 0))
        self.worker.run(
            lambda progress: measure_completeness(result, progress=progress),
            partial(self._measured, result),
            partial(setattr, self.state, "message"),
        )

    def _measured(self, result: Result, completeness: Any) -> None:
        if self.state.result is result:
            self.state.completeness = completeness
            self._tabs.active = TAB

    def _report(self, doing: tuple[str, float] | None) -> None:
        self._doing = doing
        self._header.refresh()

    def _controls(self, _: Any) -> list[ui.Item | None]:
        state = self.state
        if self._doing:
            return ui.running("stop-planting", self._doing, self.worker.cancel)
        if state.completeness is not None:
            fit, show = state.completeness.fit, partial(setattr, self._tabs, "active", TAB)
            return [ui.button("corrected", _brief(fit), show, look="solid", title=str(fit))]
        return [
            ui.button(
                "completeness",
                "Measure completeness",
                self.measure,
                look="solid",
                title="Plant events in this cube, to see what is missed and correct the slope",
                disabled=bool(state.cube_problem),
            )
        ]


def _brief(fit: Any) -> str:
    if not isinstance(fit, CorrectedFit):
        return "Corrected slope: not enough events"
    if fit.p_value < REJECTED:
        return "Corrected slope: not a power law"
    return f"Corrected slope {fit.alpha:.2f} (95 %: {fit.low:.2f} to {fit.high:.2f})"


class Recovery(View):
    """The share of planted events recovered, and their bias, against a true quantity."""

    watches = ("completeness",)

    def __init__(self, state: State, names: tuple[str, ...]) -> None:
        super().__init__(state)
        self._names, self._column = names, ""
        plot = self.plot = plots.new_plot(f"recovery:{names[0]}", (22, 8, 39, 32))
        self._zero = plots.line(plot, "zero", INK, line_alpha=0.5)
        band = models.VArea(x="x", y1="low", y2="high", fill_color=ACCENT, fill_alpha=0.25)
        self._error = plots.layer(plot, "error", band, "x low high")
        self._bias = plots.line(plot, "bias", BIAS, line_width=1.8)
        self._recovered = plots.line(plot, "recovered", ACCENT, line_width=1.8)
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls))

    def draw(self, changed: set[str]) -> None:
        state, plot = self.state, self.plot
        self.layout.visible = state.completeness is not None
        if state.completeness is None:
            return
        known = state.completeness.columns
        column = next(name for name in (self._column, *self._names) if name in known)
        about, curve = state.column(column), state.completeness.curve(column)
        x = on_scale(curve["true"], log=about.log)
        found, error, bias = (100 * curve[n].to_numpy() for n in ("recovered", "error", "bias"))
        plots.put(self._recovered, x=x, y=found)
        low, high = np.clip([found - error, found + error], 0, 100)
        plots.put(self._error, x=x, low=low, high=high)
        plots.put(self._bias, x=x, y=bias)
        plots.set_range(plot.x_range, x)
        plots.set_range(plot.y_range, [0, 100, *np.minimum(bias, 200)])
        plots.put(self._zero, x=[plot.x_range.start, plot.x_range.end], y=[0, 0])
        plots.set_ticks(plot, "x", "log" if about.log else "linear", 3)
        plots.set_ticks(plot, "y", "linear")
        titles = {name: state.column(name).title for name in known}
        titles = {name: f"True {title[0].lower()}{title[1:]}" for name, title in titles.items()}
        self.controls.show(
            [
                ui.text("recovered (%)", "swatch", color=ACCENT),
                ui.text("bias (%)", "swatch", color=BIAS, title="Median of measured / true - 1"),
            ],
            [ui.gap(), ui.select("column", column, titles, self._choose), ui.gap()],
        )

    def _choose(self, column: str) -> None:
        self._column = column
        self.refresh()


class Slopes(View):
    """Every power-law fit in words, the corrected slope, and the recovery curves behind it."""

    watches = ("completeness",)

    def __init__(self, state: State, fits: list[PowerLaw]) -> None:
        super().__init__(state)
        self.histogram = Histogram(state, "max_brightness")
        self._fits = [PowerLaw(self.histogram, on=True), *fits]
        shade_incomplete(self.histogram)
        self.curves = [Recovery(state, names) for names in _CURVES]
        self.controls = ui.Controls("inspector")
        for fit in self._fits:
            fit.param.watch(lambda *_: self.refresh(), ["on", "outcome"])
        self.param.watch(lambda event: setattr(self.histogram, "visible", event.new), "visible")
        figures = ui.stack(self.histogram, *self.curves, row=True)
        self.start(ui.stack(self.controls, figures, min_height=380))

    def draw(self, changed: set[str]) -> None:
        state, completeness = self.state, self.state.completeness
        if completeness is None:
            words = "These slopes ignore what was missed. Measure completeness to correct for it."
            rows = [[ui.text(words, "muted", name="corrected-fit")]]
        else:
            shading = (
                f"{len(completeness.planted):,} events were planted. Histograms are shaded where "
                "recovery is under 80 % of its best. The correction is for the whole catalogue."
            )
            rows = [
                [ui.text(str(completeness.fit), "wrap", name="corrected-fit")],
                [ui.text(" ".join([shading, *completeness.notices]), "muted wrap")],
            ]
        for fit in self._fits:
            if fit.on:
                column = fit.histogram.column
                words = (
                    f"{state.column(column).title}, as selected and not corrected. {fit.sentence}"
                )
                rows.append([ui.text(words, name=f"fit-{column}", title=words)])
        self.controls.show(*rows)
