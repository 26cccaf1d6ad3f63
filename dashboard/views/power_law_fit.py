"""Additions to a histogram: a power-law fit, and shading where the detection is incomplete."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import param

from brightcore._utils.progress import Progress
from brightcore.powerlaws import NotEnough, PowerLawFit, fit_column, fit_power_law
from brightcore.statistics import PLAUSIBLE

from ..state.result import State
from ..ui import controls as ui
from ..ui.worker import Worker
from .histogram import Histogram, Overlay


class PowerLaw(param.Parameterized):
    """Adds a "fit" button to a histogram. Each new selection is fitted again, on a thread."""

    outcome: param.Parameter[PowerLawFit | NotEnough | str | None] = param.Parameter(
        None, doc="The fit, NotEnough, why there is none, or None meanwhile"
    )

    def __init__(self, histogram: Histogram, *, on: bool = False) -> None:
        super().__init__()
        self.histogram = histogram
        self.state = histogram.state
        self._worker = Worker(self._show_progress)
        self._fitted_input: tuple[Any, Any] = (None, None)
        self._drawing = False
        histogram.param.update(
            overlays=[*histogram.overlays, self._overlay],
            extra_controls=[*histogram.extra_controls, self._controls],
        )
        self._earlier_axes: dict[str, bool] = {}
        histogram.param.watch(self._switched, "power_law")
        self.on = on or self.on

    @property
    def on(self) -> bool:
        return self.histogram.power_law

    @on.setter
    def on(self, on: bool) -> None:
        self.histogram.power_law = on

    @property
    def sentence(self) -> str:
        """Return the outcome of the fit in words."""
        return "Fitting…" if self.outcome is None else str(self.outcome)

    def _switched(self, *_: Any) -> None:
        histogram = self.histogram
        if self.on:  # only on these axes is a power law a straight line
            self._earlier_axes = {"log": histogram.log, "log_counts": histogram.log_counts}
            histogram.param.update(log=True, log_counts=True)
        else:
            self._worker.cancel()
            self._fitted_input = (None, None)
            self.outcome = None
            histogram.param.update(self._earlier_axes)

    def _controls(self, histogram: Histogram) -> list[ui.Item]:
        return [ui.toggle(histogram, "power_law", "fit", look="small") | {"name": "power-law"}]

    def _overlay(self, histogram: Histogram) -> Overlay | None:
        if not self.on:
            return None
        self._refit_if_changed()
        fit = self.outcome
        words = self.sentence
        if not isinstance(fit, PowerLawFit):
            if isinstance(fit, NotEnough):
                brief = "not enough"
            elif fit:
                brief = "no fit"
            elif self._fraction_done:
                brief = f"fitting… {self._fraction_done:.0%}"
            else:
                brief = "fitting…"
            return Overlay(text=brief, detail=words)
        edges = histogram.edges
        middles = np.sqrt(edges[:-1] * edges[1:]) if histogram.log else (edges[:-1] + edges[1:]) / 2
        digits = 2 if fit.alpha < 10 else 1
        return Overlay(
            middles,
            fit.expected_counts(edges),
            text=f"slope {fit.alpha:.{digits}f} ± {max(fit.alpha_error, 0.01):.{digits}f}",
            remark=_warning(fit),
            detail=words,
        )

    def _refit_if_changed(self) -> None:
        """Drop the fit and start a new one, if the column or the selected values have changed."""
        state = self.state
        column = self.histogram.column
        column_and_step = (column, state.step_of(column))
        values = state.numbers(column)[state.selected]
        if self._fitted_input[0] == column_and_step and np.array_equal(
            self._fitted_input[1], values, equal_nan=True
        ):
            return
        self._fitted_input = (column_and_step, values)
        self.outcome = None
        self._drawing = True  # in a script the answer comes before `run` returns
        self._worker.run(self._job(column), self._receive, self._receive)
        self._drawing = False

    def _job(self, column: str) -> Callable[[Progress], Any]:
        """Return the function that fits a column. It gives a fit, or why there is none."""
        state = self.state
        if state.events[column].dtype.kind not in "fiu" or column == "flags":
            return lambda _: "A power law is fitted to amounts. Choose another column."
        if isinstance(state, State) and column in state.result.events:
            fit = partial(fit_column, state.result, column, ids=state.selected_ids)
        else:
            fit = partial(fit_power_law, state.numbers(column)[state.selected])
        return lambda progress: fit(progress=progress)

    @property
    def _fraction_done(self) -> float:
        return self._worker.doing[1] if self._worker.doing else 0.0

    def _show_progress(self) -> None:
        if self._fraction_done and not self._drawing:
            self.histogram.refresh()

    def _receive(self, outcome: PowerLawFit | NotEnough | str) -> None:
        self.outcome = outcome
        if not self._drawing:
            self.histogram.refresh()


def _warning(fit: PowerLawFit) -> str:
    """Return a short warning if the data reject a power law, or favour a log-normal."""
    if fit.p_value < PLAUSIBLE:
        return "poor fit"
    return "log-normal is better" if fit.lognormal_p < PLAUSIBLE and fit.lognormal_ratio < 0 else ""


def shade_incomplete(histogram: Histogram, state: State) -> None:
    """Make a histogram shade the ranges of its column in which the detection is incomplete."""

    def side(index: int, _: Histogram) -> Overlay | None:
        ranges = state.incomplete(histogram.column)
        return Overlay(shade=ranges[index]) if index < len(ranges) else None

    histogram.overlays = [*histogram.overlays, partial(side, 0), partial(side, 1)]
    state.param.watch(lambda _: histogram.refresh(), "completeness")
