"""Measure completeness from the explorer, and show the slopes and the recovery curves."""

from collections.abc import Callable
from functools import partial

import numpy as np
import param

from brightcore.analysis.completeness import CorrectedFit, measure_completeness
from brightcore.columns import TWINS, best_column
from brightcore.results.completeness import REJECTED, Completeness
from brightcore.statistics import PLAUSIBLE, on_scale

from ..colors import ACCENT, DISTINCT, INK
from ..formatting import count
from ..state.result import State
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..ui.worker import Worker
from ..views.common import Row
from ..views.histogram import Histogram
from ..views.plotting import error_band, fit_axis
from ..views.power_law_fit import PowerLaw, shade_incomplete

SLOPE_PLOT = "slope plot"  # the label of the tab's own histogram
BIAS_COLOR = DISTINCT[1]
_RECOVERY_COLUMNS = ("max_brightness", "area_px", "duration_frames")


class Measuring:
    """Run the completeness measurement, and add power-law fits and shading to the histograms.

    `redraw` is called when `controls` has changed, and `show` to open the tab of slopes.
    """

    def __init__(self, state: State, redraw: Callable[[], None], show: Callable[[], None]) -> None:
        self.state = state
        self._show = show
        self.worker = Worker(redraw)
        self.fits: list[PowerLaw] = []
        self.on_fit: Callable[[], None] = lambda: None
        state.param.watch(lambda *_: self.worker.cancel(), ["result", "completeness"])

    def add(self, histogram: Histogram) -> None:
        """Give a histogram its fit and its shading."""
        fit = PowerLaw(histogram)
        self.fits.append(fit)
        shade_incomplete(histogram, self.state)
        fit.param.watch(lambda _: self.on_fit(), "outcome")
        histogram.param.watch(lambda _: self.on_fit(), "visible")

    def measure(self) -> None:
        """Plant events in the displayed result's cube. Only this viewer sees the outcome."""
        result = self.state.result
        self.worker.run(
            lambda progress: measure_completeness(result, progress=progress),
            self._measured,
            self.state.tell,
            stage="Planting events",
        )

    def _measured(self, completeness: Completeness) -> None:
        self.state.completeness = completeness
        self._show()

    def controls(self, _: View) -> Row:
        if running := self.worker.controls("stop-planting"):
            return running
        if (completeness := self.state.completeness) is not None:
            fit = completeness.fit
            notices = completeness.notices
            words = _summarize_fit(fit) + (f" · {count(len(notices), 'notice')}" if notices else "")
            whole = " ".join([str(fit), *notices])
            return [ui.button("corrected", words, self._show, look="solid", title=whole)]
        return [
            ui.button(
                "completeness",
                "Measure completeness",
                self.measure,
                look="solid",
                title="Plant events in this cube, to see what is missed and correct the slope",
                disabled=bool(self.state.cube_problem),
            )
        ]


def _summarize_fit(fit: object) -> str:
    """Describe the corrected slope in a few words, for its button."""
    if not isinstance(fit, CorrectedFit):
        return "Corrected slope: not enough events"
    if fit.p_value < REJECTED:
        return "Corrected slope: not a power law"
    doubt = ", doubtful fit" if fit.p_value < PLAUSIBLE else ""
    return f"Corrected slope {fit.alpha:.2f} (95 %: {fit.low:.2f} to {fit.high:.2f}){doubt}"


def _what_to_quote(fit: object) -> str:
    """Say which slope belongs in a paper."""
    if isinstance(fit, CorrectedFit) and fit.p_value >= REJECTED:
        return "Quote the corrected slope, with its interval. The others ignore what was missed."
    return "Quote no slope. There is no sound corrected one, and the others ignore what was missed."


class Recovery(View[State]):
    """Plot the recovered fraction of planted events, and their bias, against a true quantity."""

    quantity = param.String(doc="The true quantity")

    kept = ("quantity",)
    watches = ("completeness",)

    def __init__(self, state: State, name: str) -> None:
        super().__init__(state)
        self._default = name
        plot = self.plot = plots.new_plot(f"recovery:{TWINS.get(name, name)}", (22, 8, 39, 32))
        self._zero = plots.line(plot, "zero", INK, line_alpha=0.5)
        self._error = error_band(plot, "error", ACCENT)
        self._bias = plots.line(plot, "bias", BIAS_COLOR, line_width=1.8)
        self._recovered = plots.line(plot, "recovered", ACCENT, line_width=1.8)
        self.controls = ui.Controls("frame", sizing_mode="stretch_both")
        self.start(plots.framed(plot, self.controls))

    def draw(self, changed: set[str]) -> None:
        state = self.state
        plot = self.plot
        self.layout.visible = state.completeness is not None
        if state.completeness is None:
            return
        known = state.completeness.columns
        column = self.quantity if self.quantity in known else best_column(self._default, known)
        log = state.column(column).log
        curve = state.completeness.curve(column)
        x = on_scale(curve["true"], log=log)
        found, error, bias = (100 * curve[n].to_numpy() for n in ("recovered", "error", "bias"))
        plots.put(self._recovered, x=x, y=found)
        low, high = np.clip([found - error, found + error], 0, 100)
        plots.put(self._error, x=x, low=low, high=high)
        plots.put(self._bias, x=x, y=bias)
        span = fit_axis(plot, "x", x, "log" if log else "linear", 3)
        # A bias above 200 % is cut off, or it would flatten the recovery curve.
        fit_axis(plot, "y", [0, 100, *np.minimum(bias, 200)], "linear")
        plots.put(self._zero, x=[span.start, span.end], y=[0, 0])
        titles = {name: state.column(name).title for name in known}
        titles = {name: f"True {title[0].lower()}{title[1:]}" for name, title in titles.items()}
        self.controls.show(
            [
                ui.text("recovered (%)", "swatch", color=ACCENT),
                ui.text(
                    "bias (%)", "swatch", color=BIAS_COLOR, title="Median of measured / true - 1"
                ),
            ],
            [
                ui.gap(),
                ui.select("column", column, titles, partial(setattr, self, "quantity")),
                ui.gap(),
            ],
        )


class Slopes(View[State]):
    """Show each power-law fit in words, the corrected slope, and the recovery curves."""

    watches = ("completeness",)

    def __init__(self, state: State, measuring: Measuring) -> None:
        super().__init__(state)
        self.histogram = Histogram(state, "max_brightness")
        measuring.add(self.histogram)
        self.histogram.power_law = True
        self._fits = measuring.fits
        self.curves = [Recovery(state, name) for name in _RECOVERY_COLUMNS]
        self.controls = ui.Controls("inspector")
        self.details = ui.Controls("inspector")
        self.param.watch(lambda event: setattr(self.histogram, "visible", event.new), "visible")
        figures = ui.stack(self.histogram, *self.curves, look="tiles")
        self.start(ui.stack(self.controls, figures, self.details, look="scrolls", min_height=380))
        measuring.on_fit = self.refresh
        state.memory.keep(SLOPE_PLOT, self.histogram)
        for number, curve in enumerate(self.curves, 1):
            state.memory.keep(f"recovery {number}", curve)

    def draw(self, changed: set[str]) -> None:
        completeness = self.state.completeness
        if completeness is None:
            words = "Quote none of these yet: they ignore what was missed. Measure completeness."
            rows = [[ui.text(words, "strong", name="corrected-fit")]]
        else:
            shading = (
                f"{len(completeness.planted):,} events were planted. Histograms are shaded where "
                "recovery is under 80 % of its best. The correction is for the whole catalogue."
            )
            rows = [
                [ui.text(_what_to_quote(completeness.fit), "strong", name="quote")],
                [ui.text(str(completeness.fit), "wrap", name="corrected-fit")],
                [ui.text(" ".join([shading, *completeness.notices]), "muted wrap")],
            ]
        for fit in self._fits:
            if fit.histogram.power_law and fit.histogram.visible:
                column = fit.histogram.column
                title = self.state.column(column).title
                words = f"{title}, as selected and not corrected. {fit.sentence}"
                rows.append([ui.text(words, "wrap", name=f"fit-{column}")])
        self.controls.show(*rows[:2])
        self.details.show(*rows[2:])  # below the plots, so that their axes stay in sight
