"""Additions to a histogram: a power-law fit, and shading where the detection is incomplete."""

from __future__ import annotations

from typing import Any

import numpy as np
import param

from brightcore._utils.progress import Progress
from brightcore.powerlaws import NotEnough, PowerLawFit, fit_column, fit_power_law
from brightcore.statistics import PLAUSIBLE

from ..state.result import State
from ..ui import controls as ui
from ..ui.worker import Worker
from .common import Row
from .histogram import Histogram, Overlay


class PowerLaw(param.Parameterized):
    """Adds a "fit" button to a histogram. Each new selection is fitted again, on a thread."""

    outcome: param.Parameter[PowerLawFit | NotEnough | str | None] = param.Parameter(
        None, doc="The fit, NotEnough, why there is none, or None meanwhile"
    )

    def __init__(self, histogram: Histogram) -> None:
        super().__init__()
        self.histogram = histogram
        self._worker = Worker(self._show_progress)
        self._fitted: Any = None  # the column, its step and the selected values
        self._earlier_axes: dict[str, bool] = {}
        histogram.param.update(
            overlays=[*histogram.overlays, self._overlay],
            extra_controls=[*histogram.extra_controls, self._controls],
        )
        histogram.param.watch(self._switched, "power_law")

    @property
    def sentence(self) -> str:
        """Return the outcome of the fit in words."""
        return "Fitting…" if self.outcome is None else str(self.outcome)

    def _switched(self, *_: Any) -> None:
        histogram = self.histogram
        if histogram.power_law:  # only on these axes is a power law a straight line
            self._earlier_axes = {"log": histogram.log, "log_counts": histogram.log_counts}
            histogram.param.update(log=True, log_counts=True)
        else:
            self._worker.cancel()
            self._fitted = None
            self.outcome = None
            histogram.param.update(self._earlier_axes)

    def _controls(self, histogram: Histogram) -> Row:
        return [ui.toggle(histogram, "power_law", "fit", look="small") | {"name": "power-law"}]

    def _overlay(self, histogram: Histogram) -> Overlay | None:
        if not histogram.power_law:
            return None
        self._refit_if_changed()
        fit = self.outcome
        if not isinstance(fit, PowerLawFit):
            if isinstance(fit, NotEnough):
                brief = "not enough"
            elif fit:
                brief = "no fit"
            elif (doing := self._worker.doing) and doing[1]:
                brief = f"fitting… {doing[1]:.0%}"
            else:
                brief = "fitting…"
            return Overlay(text=brief, detail=self.sentence)
        edges = histogram.edges
        middles = np.sqrt(edges[:-1] * edges[1:]) if histogram.log else (edges[:-1] + edges[1:]) / 2
        digits = 2 if fit.alpha < 10 else 1
        return Overlay(
            middles,
            fit.expected_counts(edges),
            text=f"slope {fit.alpha:.{digits}f} ± {max(fit.alpha_error, 0.01):.{digits}f}",
            remark=_warning(fit),
            detail=self.sentence,
        )

    def _refit_if_changed(self) -> None:
        """Drop the fit and start a new one, if the column or the selected values have changed."""
        state = self.histogram.state
        column = self.histogram.column
        values = state.numbers(column)[state.selected]
        if (wanted := (column, state.step_of(column), values.tobytes())) == self._fitted:
            return
        self._fitted = wanted
        self.outcome = None
        ids = state.selected_ids
        result = state.result if isinstance(state, State) else None
        is_amount = state.events[column].dtype.kind in "fiu" and column != "flags"

        def fit(progress: Progress) -> PowerLawFit | NotEnough | str:
            if not is_amount:
                return "A power law is fitted to amounts. Choose another column."
            if result is not None and column in result.events:
                return fit_column(result, column, ids=ids, progress=progress)
            return fit_power_law(values, progress=progress)

        self._worker.run(fit, self._receive, self._receive)

    def _show_progress(self) -> None:
        if self._worker.doing:
            self.histogram.refresh()

    def _receive(self, outcome: PowerLawFit | NotEnough | str) -> None:
        self.outcome = outcome
        self.histogram.refresh()


def _warning(fit: PowerLawFit) -> str:
    """Return a short warning if the data reject a power law, or favour a log-normal."""
    if fit.p_value < PLAUSIBLE:
        return "poor fit"
    return "log-normal is better" if fit.lognormal_p < PLAUSIBLE and fit.lognormal_ratio < 0 else ""


def shade_incomplete(histogram: Histogram, state: State) -> None:
    """Make a histogram shade the ranges of its column in which the detection is incomplete."""

    def overlay(_: Histogram) -> Overlay | None:
        ranges = state.incomplete(histogram.column)
        return Overlay(shades=ranges) if ranges else None

    histogram.overlays = [*histogram.overlays, overlay]
    state.param.watch(lambda _: histogram.refresh(), "completeness")
