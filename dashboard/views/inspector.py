"""One event in full, or the reason why a pixel is in none."""

from functools import partial
from typing import Any

import pandas as pd

from brightcore._utils.progress import Progress
from brightcore.columns import flag_names, leading_column
from brightcore.layers import cuts, explain
from brightcore.results.result import Result

from ..colors import ACCENT, FIT, INK
from ..formatting import cell, shown_unit
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..ui.worker import Worker
from .close_up import rank, walking
from .event_plots import Curve, Cut, CutOut, Path, SampledCurve, Voxel

_CURVES = ("total_brightness", "area_px", "max_brightness")
_TAKING = "Taking the cuts…"
_FACTS = ("duration_frames", "area_px", "speed_px_frame", "total_brightness", "n_frag")


class Inspector(View[State]):
    """The focused event's cut-out, path and light curves, and the cuts through its peak.

    For a pixel that is in no event it shows the cuts, and says what kept it out.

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
    >>> inspector = bc.dashboard.Inspector(state)
    >>> state.inspect(state.events.index[0])
    >>> state.inspect_voxel(5, 20, 30)  # cube indices (t, y, x); it shows source coordinates
    """

    watches = (
        "result",
        "events",
        "selected",
        "focus",
        "probe",
        "frame",
        "order",
        "sampled",
        "sample_name",
    )

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        self.cutout, self.path = CutOut(), Path()
        self.curves = [Curve(name, self.state) for name in _CURVES]
        self.cuts = [Cut(axis) for axis in "xyt"]
        rows: list[tuple[Any, ...]] = [(self.cutout, *self.curves), (self.path, *self.cuts)]
        panes = [[plots.pane(part.plot) for part in row] for row in rows]
        plots.on_resize(self.cutout.plot, partial(self.refresh, "size"))
        self._voxel: Voxel | None = None
        self._lines: dict[str, Any] = {}
        self.worker = Worker()
        self.controls = ui.Controls("inspector")
        self.sampled: SampledCurve | None = None
        self._rows = [ui.stack(*line, row=True) for line in panes]
        self.start(ui.stack(self.controls, *self._rows, min_height=420))

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        state, row = self.state, self.state.focus_row
        voxel = state.peak() or state.probe
        track, wanted = state.track(row if row is not None and self._detected() else -1), None
        for t in (voxel[0], state.frame) if voxel else ():  # wait now, with nothing half drawn
            state.frames.get(state.result, "data", t)
        if voxel != self._voxel or changed & {"result", "focus"}:
            self._voxel = voxel
            self._lines, self._why = {}, state.cube_problem
            self.worker.cancel()
            if voxel is not None and not state.cube_problem:
                self._why = _TAKING
                wanted = state.result, voxel, self._detected()
            else:
                changed = changed | {"cuts"}
            for curve in self.curves:
                curve.show(track)
            self.cutout.aim(state, voxel, track)
            changed = changed | {"size"}
        if changed & {"size", "sampled", "sample_name"}:
            self._show_sampled(track)
        if "cuts" in changed:
            for cut in self.cuts:
                cut.show(state, self._lines.get(cut.axis), voxel, len(track))
        if "size" in changed:
            self.path.show(state, track)
        self.cutout.show(state, track)
        for part in (self.path, *self.curves):
            part.mark(track.t.to_numpy() == state.frame)
        if changed - {"frame"}:
            self._show_controls(row)
        if wanted:  # filtering round the voxel can take seconds in a large cube on disk
            self.worker.run(partial(_look, *wanted), self._looked, lambda e: self._looked(({}, e)))

    def _show_sampled(self, track: pd.DataFrame) -> None:
        """The chosen series, or else the latest: a single map has no curve. It is built on need."""
        state, row = self.state, self._rows[0]
        choices = state.samples, *reversed(state.sampled.samples.values())
        samples = next((each for each in choices if each and len(each.curves)), None)
        if samples and self.sampled is None:
            self.sampled = SampledCurve()
            row.append(plots.pane(self.sampled.plot))
        if self.sampled is not None:
            row[-1].visible = samples is not None
            if samples:
                self.sampled.show(state, samples, track)

    def _detected(self) -> bool:
        """Whether what is inspected is an event of the result."""
        return self.state.focus in self.state.result.events.index

    def _waiting(self) -> list[ui.Item]:
        def stop() -> None:
            self.worker.cancel()
            self._looked(({}, "The cuts were stopped. The next event takes them again."))

        button = ui.button("stop-cuts", "", stop, icon="close", look="small", title="Stop")
        return [ui.progress("", None), button]

    def _looked(self, found: tuple[dict[str, Any], str]) -> None:
        self._lines, self._why = found
        self.refresh("cuts")

    def _show_controls(self, row: int | None) -> None:
        state = self.state
        title, facts = "Nothing to inspect yet", ""
        why = "Click an event or any pixel, or walk through the selection with the arrows."
        if row is not None:
            title, why = f"Event {state.focus}", self._why
            facts = " · ".join(self._facts(row))
        elif state.probe:
            t, y, x = state.grid.to_source(*state.probe)
            title, why = f"Pixel x {x:.0f}, y {y:.0f} in frame {t:.0f}", self._why
        self.controls.show(
            [
                *walking(state),
                ui.text(title, "heading fixed", name="title"),
                ui.text(rank(state), "muted fixed", name="place"),
                ui.gap(),
                ui.text(facts, name="facts", title=facts),
                *self.more_controls(),
            ],
            [
                ui.text(why, "muted" if self._detected() else "muted wrap", name="why", title=why),
                ui.group(self._waiting(), "late") if why == _TAKING else None,
                ui.gap(),
                ui.text("data (right axis)", "swatch", color=INK),
                ui.text("filtered", "swatch", color=ACCENT),
                ui.text("thresholds", "swatch", color=FIT),
            ],
        )

    def _facts(self, row: int) -> list[str]:
        state, facts = self.state, []
        for name in (leading_column(fact, state.events) for fact in _FACTS):
            column = state.column(name)
            unit = shown_unit(column)
            if value := cell(state.events[name].iat[row]):
                facts.append(f"{value} {unit}" if unit else f"{name} {value}")
        if "reliability" in state.events and (trust := state.events["reliability"].iat[row]) >= 0:
            facts.append(f"reliability {trust:.2f}")
        flags = flag_names(state.events["flags"].iat[row])
        return [*facts, f"flags: {flags}"] if flags else facts


def _look(
    result: Result, voxel: Voxel, is_peak: bool, progress: Progress
) -> tuple[dict[str, Any], str]:
    t, y, x = result.grid.to_source(*voxel)
    peak = f"The cuts pass through its brightest voxel: x {x:.0f}, y {y:.0f} in frame {t:.0f}."
    return cuts(result, *voxel), peak if is_peak else explain(result, *voxel)
