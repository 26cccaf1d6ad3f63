"""The selection's frequency distribution, its stack of light curves, and the waits at its sites."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import param
from bokeh import models

from brightcore.analysis.frequency import FrequencyDistribution, add_energy, frequency_distribution
from brightcore.analysis.recurrence import Recurrence, recurrence
from brightcore.analysis.stacks import Stack, stack
from brightcore.columns import leading_column
from brightcore.export import summary_bytes
from brightcore.results.result import Result
from brightcore.statistics import on_scale

from ..colors import ACCENT, DISTINCT, FIT, GREY
from ..formatting import number
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.calculation import Calculation
from ..ui.view import View
from .common import Row, number_field
from .plotting import add_right_axis, dots, error_band, fit_axis, move_right, stripe

Job = Callable[..., Any]  # takes `progress`


class _Summary(View[State]):
    """A plot of something that is calculated from the selection, on a thread."""

    heading: ClassVar[str]

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        self.plot = plots.new_plot(self.kept_as, (6, 10, 34, 52))
        self._add_layers(self.plot)
        self._calculation: Calculation[Any] = Calculation(partial(self.refresh, "found"))
        self._asked = 0
        self.controls = ui.Controls("inspector toolbar", on_error=self.state.tell)
        self.start(ui.stack(self.controls, plots.pane(self.plot), min_height=290))

    @property
    def found(self) -> Any:
        """Return what is on show, as the core's function gives it, or None meanwhile."""
        return self._calculation.value

    @staticmethod
    def job(state: State, **choices: Any) -> Job:
        """Return the calculation for a state as it is now. `choices` are the kept parameters."""
        raise NotImplementedError

    def _add_layers(self, plot: models.Plot) -> None:
        raise NotImplementedError

    def _show(self, found: Any) -> list[str]:
        """Draw what was found, and return it in words."""
        raise NotImplementedError

    def _options(self) -> Row:
        raise NotImplementedError

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        calculation = self._calculation
        self._asked += not changed.isdisjoint([*self.watches, *self.kept])
        job = self.job(self.state, **{name: getattr(self, name) for name in self.kept})
        calculation.ask((self._asked,), lambda progress: job(progress=progress))
        if self.found is None:
            for renderer in self.plot.renderers:
                plots.put(renderer.data_source)
            words = [calculation.problem or "Measuring…"]
        else:
            words = self._show(self.found)
        name = self.kept_as
        save = ui.button(f"download-{name}", "CSV", self._save, icon="download")
        actions = calculation.controls(name) if self.found is None else [save]
        self.controls.show(
            [
                ui.text(self.heading, "heading fixed"),
                *self._options(),
                ui.gap(),
                *actions,
                *self.more_controls(),
            ],
            [ui.text(" ".join(words), "remark wrap" if calculation.problem else "wrap", name=name)],
        )

    def _save(self) -> None:
        self.controls.download(f"{self.kept_as}.csv", summary_bytes(self.found.table))


class Frequency(_Summary):
    """The frequency distribution of the selected events, with its slope and its integral.

    Drag across it to set their limits. Filters on place and time narrow the area and the time too.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `column` and `calibration`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> bc.dashboard.Frequency(result, calibration="1e20 erg / (DN s)").found.column.title
    'Energy (erg)'
    """

    column = param.String(doc="The column to count. By default, the fluence")
    calibration = param.String(doc="The energy for each unit of fluence, such as 2e19 erg/DN")
    low = param.Number(None, doc="The lower limit of the slope and the integral")
    high = param.Number(None, doc="The upper limit of the slope and the integral")

    heading = "Frequency"
    kept = ("column", "calibration", "low", "high")
    kept_as = "frequency"
    watches = ("sampled", "selected", "completeness")

    @staticmethod
    def job(state: State, **choices: Any) -> Job:
        result = state.sampled
        column = choices.get("column") or leading_column("total_brightness", result.events)
        calibration = column == "fluence" and choices.get("calibration")
        options = {"ids": state.density_ids(), "completeness": state.completeness}
        options |= {"region": state.region(), "limits": (choices.get("low"), choices.get("high"))}
        return lambda progress: frequency_distribution(
            add_energy(result, calibration) if calibration else result,
            "energy_erg" if calibration else column,
            progress=progress,
            **options,
        )

    def _add_layers(self, plot: models.Plot) -> None:
        self._limits = plots.outline(plot)
        open_point = models.Scatter(size=6, fill_color=None, line_color=GREY)
        self._detected = plots.layer(plot, "detected", open_point)
        bars = models.Segment(x0="x", x1="x", y0="low", y1="high", line_color=ACCENT)
        self._errors = plots.layer(plot, "errors", bars, "x low high")
        self._corrected = dots(plot, "corrected", ACCENT, 7)
        self._fit = plots.line(plot, "fit", FIT, line_width=2)
        plots.drag_tools(plot, lambda xs, _: self.select(xs.min(), xs.max()), dimensions="width")

    def select(self, start: float, end: float) -> None:
        """Set the limits from two places along the axis, which are log10 if it is logarithmic."""
        if self.found:
            ends = np.power(10, [start, end]) if self.found.is_logarithmic else [start, end]
            low, high = (float(f"{max(end, 1.01 * self.found.least):.3g}") for end in ends)
            self.param.update(low=low, high=high if high > low else None)

    def _show(self, found: FrequencyDistribution) -> list[str]:
        plot = self.plot
        table = found.table
        along = partial(on_scale, log=found.is_logarithmic)
        x = along(found.middles)
        rate, error, detected = table[["rate", "rate_err", "detected_rate"]].to_numpy().T
        # An error bar that reaches zero has no end on a logarithmic axis.
        bars = np.maximum(rate - error, rate / 10), np.where(rate > 0, rate + error, 0)
        y, low, high, detected = on_scale([rate, *bars, detected], log=True)
        plots.put(self._detected, x=x, y=detected)
        plots.put(self._corrected, x=x, y=np.where(table["corrected"], y, np.nan))
        plots.put(self._errors, x=x, low=low, high=high)
        ends = np.array(found.limits)
        plots.put(self._fit, x=along(ends), y=on_scale(found.fitted(ends), log=True))
        edges = along([table["low"].iloc[0], table["high"].iloc[-1]])
        kind = "log" if found.is_logarithmic else "linear"
        fit_axis(plot, "x", edges, kind, 6, found.column.title)
        fit_axis(plot, "y", [low, high, detected], "log", 5, table.attrs["rate_unit"])
        plots.put(self._limits, **stripe(plot, *along(ends)))
        key = "Open points are the detections." if table["corrected"].any() else ""
        return [*found.sentences(), found.notices[-1], key, self.state.density_remark()]

    def _options(self) -> Row:
        state = self.state
        events = state.sampled.events.select_dtypes("number").drop(columns="flags")
        column = self.column or leading_column("total_brightness", events)
        titles = {name: state.column(name).title for name in events}
        items: Row = [
            ui.select("frequency-column", column, titles, partial(self._choose, "column"))
        ]
        for end, word in (("low", "from"), ("high", "to")):
            change = partial(setattr, self, end)
            field = number_field(
                f"frequency-{end}", getattr(self, end), change, "The limit", size=6
            )
            items += [ui.text(word, "muted fixed"), field | {"title": self.param[end].doc}]
        if column == "fluence":
            unit = f"erg / ({state.column(column).unit})"
            field = ui.field("calibration", self.calibration, self._calibrate, size=17)
            items += [ui.text("Calibration", "muted fixed"), field | {"placeholder": f"… {unit}"}]
        return items

    def _choose(self, name: str, value: str) -> None:
        """Set the column or the calibration, and forget the limits, which were in the old unit."""
        self.param.update({name: value, "low": None, "high": None})

    def _calibrate(self, typed: str) -> None:
        if typed.strip():
            add_energy(self.state.sampled, typed)  # which refuses one that is no calibration
        self._choose("calibration", typed.strip())


class Stacks(_Summary):
    """The mean light curve of the selected events, and that of the second observation under them.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `in_lifetimes`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> bc.dashboard.Stacks(result).found.table.attrs["time_unit"]
    's'
    """

    in_lifetimes = param.Boolean(doc="Measure time in each event's own duration")

    heading = "Stack"
    kept = ("in_lifetimes",)
    kept_as = "stack"
    watches = ("result", "selected", "second")

    @staticmethod
    def job(state: State, **choices: Any) -> Job:
        if second := state.second:
            # Its lag is left out, since that is what the stack measures.
            choices |= {"other": second.result, "offset": second.offset}
            choices["offset_in_other"] = second.offset_is_own
        return partial(stack, state.result, ids=state.selected_ids, **choices)

    def _add_layers(self, plot: models.Plot) -> None:
        add_right_axis(plot)
        plot.right[0].visible = False
        self._traces = {}
        for prefix, side, color in (("", "y", ACCENT), ("other_", "right", DISTINCT[1])):
            band = error_band(plot, f"{prefix}band", color)
            line = plots.line(plot, f"{prefix}mean", color, line_width=1.8)
            self._traces[prefix] = band, line, side, color
        move_right(plot, 2)

    def _show(self, found: Stack) -> list[str]:
        plot = self.plot
        table = found.table
        x = table["time"].to_numpy()
        plot.right[0].visible = "other_mean" in table
        for prefix, (band, line, side, color) in self._traces.items():
            if f"{prefix}mean" in table:
                y, low, high = (table[prefix + name].to_numpy() for name in ("mean", "low", "high"))
                known = np.isfinite(low)
                plots.put(band, x=x[known], low=low[known], high=high[known])
                plots.put(line, x=x, y=y)
                unit = table.attrs[f"{prefix}unit"]
                fit_axis(plot, side, [y, low, high], "linear", 4, unit, color=color)
        fit_axis(
            plot, "x", x, "linear", 5, f"Time from the peak ({table.attrs['time_unit']})", pad=0
        )
        return [str(found)]

    def _options(self) -> Row:
        return [ui.toggle(self, "in_lifetimes", "In lifetimes")]


class Waits(_Summary):
    """The waits between selected events at the same site, over the band that chance gives.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `radius_px`.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> bc.dashboard.Waits(result, radius_px=4).found.radius_px
    4.0
    """

    radius_px = param.Number(None, doc="The radius of a site, in pixels")

    heading = "Waits"
    kept = ("radius_px",)
    kept_as = "waits"
    watches = ("result", "selected")

    @staticmethod
    def job(state: State, **choices: Any) -> Job:
        return partial(recurrence, state.result, ids=state.selected_ids, **choices)

    def _add_layers(self, plot: models.Plot) -> None:
        band = models.Quad(fill_color=GREY, fill_alpha=0.35, line_color=None)
        self._chance = plots.layer(plot, "chance", band, "left right bottom top")
        self._seen = plots.line(plot, "observed", ACCENT, line_width=2)

    def _show(self, found: Recurrence) -> list[str]:
        plot = self.plot
        table = found.table
        edges = np.log10(table[["low", "high"]].to_numpy())
        count, low, high = table[["count", "expected_low", "expected_high"]].to_numpy().T
        plots.put(self._chance, left=edges[:, 0], right=edges[:, 1], bottom=low, top=high)
        plots.put(self._seen, x=edges.ravel(), y=np.repeat(count, 2))
        fit_axis(plot, "x", edges, "log", 5, f"Waiting time ({table.attrs['unit']})", pad=0)
        fit_axis(plot, "y", [0, 1, *count, *high], "count", 4, "Events; grey is chance")
        return [str(found)]

    def _options(self) -> Row:
        change = partial(setattr, self, "radius_px")
        usual = number(self.found.radius_px, 2) if self.found else ""
        field = number_field(
            "site-radius", self.radius_px, change, "The radius", size=3, placeholder=usual
        )
        return [ui.text("Radius (px)", "muted fixed"), field]
