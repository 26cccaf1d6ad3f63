"""A histogram's power-law fit to the selection, and its shading where events are missed."""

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
    """Gives a histogram a "fit" button. The fit is made on a thread, anew for each selection."""

    on = param.Boolean(doc="Fit a power law to the selected events")
    outcome: param.Parameter[PowerLawFit | NotEnough | str | None] = param.Parameter(
        None, doc="The fit, NotEnough, why there is none, or None meanwhile"
    )

    def __init__(self, histogram: Histogram, *, on: bool = False) -> None:
        super().__init__()
        self.histogram, self.state = histogram, histogram.state
        self._worker = Worker(self._show_progress)
        self._asked: tuple[Any, Any] = (None, None)
        self._drawing = False
        histogram.param.update(
            overlays=[*histogram.overlays, self._overlay],
            extra_controls=[*histogram.extra_controls, self._controls],
        )
        self.on = on

    @property
    def sentence(self) -> str:
        return "Fitting…" if self.outcome is None else str(self.outcome)

    @param.depends("on", watch=True)
    def _switched(self) -> None:
        histogram = self.histogram
        self._worker.cancel()
        self._asked, self.outcome = (None, None), None
        if self.on:  # only on these axes is a power law a straight line
            self._axes = {"log": histogram.log, "log_counts": histogram.log_counts}
            histogram.param.update(log=True, log_counts=True)
        else:
            histogram.param.update(self._axes)
        histogram.refresh()

    def _controls(self, _: Histogram) -> list[ui.Item]:
        return [ui.toggle(self, "on", "fit", look="small") | {"name": "power-law"}]

    def _overlay(self, histogram: Histogram) -> Overlay | None:
        if not self.on:
            return None
        self._keep_up()
        fit, words = self.outcome, self.sentence
        if not isinstance(fit, PowerLawFit):
            brief = "not enough" if isinstance(fit, NotEnough) else "no fit" if fit else "fitting…"
            brief += f" {self._share:.0%}" if self._share and fit is None else ""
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

    def _keep_up(self) -> None:
        """Drop a fit of other events at once, and start the next."""
        state, column = self.state, self.histogram.column
        about, values = (column, state.step_of(column)), state.numbers(column)[state.selected]
        if self._asked[0] == about and np.array_equal(self._asked[1], values, equal_nan=True):
            return
        self._asked, self.outcome = (about, values), None
        self._drawing = True  # in a script the answer comes before `run` returns
        self._worker.run(self._job(column), self._take, self._take)
        self._drawing = False

    def _job(self, column: str) -> Callable[[Progress], Any]:
        state = self.state
        if state.events[column].dtype.kind not in "fiu" or column == "flags":
            return lambda _: "A power law is fitted to amounts. Choose another column."
        if isinstance(state, State) and column in state.result.events:
            fit = partial(fit_column, state.result, column, ids=state.selected_ids)
        else:
            values = state.numbers(column)[state.selected]
            fit = partial(fit_power_law, values)
        return lambda progress: fit(progress=progress)

    @property
    def _share(self) -> float:
        return self._worker.doing[1] if self._worker.doing else 0.0

    def _show_progress(self) -> None:
        if self._share and not self._drawing:
            self.histogram.refresh()

    def _take(self, outcome: PowerLawFit | NotEnough | str) -> None:
        self.outcome = outcome
        if not self._drawing:
            self.histogram.refresh()


def _warning(fit: PowerLawFit) -> str:
    if fit.p_value < PLAUSIBLE:
        return "poor fit"
    return "log-normal is better" if fit.lognormal_p < PLAUSIBLE and fit.lognormal_ratio < 0 else ""


def shade_incomplete(histogram: Histogram, state: State) -> None:
    """Have a histogram shade the ranges that its state's completeness calls incomplete."""

    def side(index: int, _: Histogram) -> Overlay | None:
        ranges = state.incomplete(histogram.column)
        return Overlay(shade=ranges[index]) if index < len(ranges) else None

    histogram.overlays = [*histogram.overlays, partial(side, 0), partial(side, 1)]
    state.param.watch(lambda _: histogram.refresh(), "completeness")
