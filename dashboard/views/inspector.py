"""The inspector, which shows one event in detail, or says why a pixel belongs to no event."""

from functools import partial
from typing import Any

import pandas as pd

from brightcore._utils.progress import Progress
from brightcore.columns import flag_names, leading_column
from brightcore.layers import cuts, explain
from brightcore.results.result import Result

from ..colors import ACCENT, FIT, INK
from ..formatting import cell
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..ui.worker import Worker
from .common import focus_controls, icon_button
from .event_plots import Curve, Cut, CutOut, Path, SampledCurve, Voxel

_CURVES = ("total_brightness", "area_px", "max_brightness")
_WAITING_TEXT = "Taking the cuts…"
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
        self.cutout = CutOut()
        self.path = Path()
        self.curves = [Curve(name, self.state) for name in _CURVES]
        self.cuts = [Cut(axis) for axis in "xyt"]
        parts: list[Any] = [self.cutout, *self.curves, self.path, *self.cuts]
        plots.on_resize(self.cutout.plot, partial(self.refresh, "size"))
        self._voxel: Voxel | None = None
        self._cut_tables: dict[str, Any] = {}
        self.worker = Worker()
        self.controls = ui.Controls("inspector")
        self.sampled: SampledCurve | None = None
        self._tiles = ui.stack(*(plots.pane(part.plot) for part in parts), look="tiles")
        self.start(ui.stack(self.controls, self._tiles, min_height=420))

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        state = self.state
        row = state.focus_row
        voxel = state.peak() or state.probe
        track = state.track(row if row is not None and self._is_detected() else -1)
        job = None
        if voxel:
            # A frame that is not read yet interrupts `draw`. Let that happen before any drawing.
            for t in (voxel[0], state.frame):
                state.frames.get(state.result, "data", t)
        if voxel != self._voxel or changed & {"result", "focus"}:
            self._voxel = voxel
            self._cut_tables = {}
            self._explanation = state.cube_problem
            self.worker.cancel()
            if voxel is not None and not state.cube_problem:
                self._explanation = _WAITING_TEXT
                job = partial(_take_cuts, state.result, voxel, self._is_detected())
            else:
                changed = changed | {"cuts"}  # empty them
            for curve in self.curves:
                curve.show(track)
            self.cutout.aim(state, voxel, track)
            changed = changed | {"size"}
        if changed & {"size", "sampled", "sample_name"}:
            self._show_sampled(track)
        if "cuts" in changed:
            for cut in self.cuts:
                cut.show(state, self._cut_tables.get(cut.axis), voxel, len(track))
        if "size" in changed:
            self.path.show(state, track)
        self.cutout.show(state, track)
        for part in (self.path, *self.curves):
            part.mark(track.t.to_numpy() == state.frame)
        if changed - {"frame"}:
            self._show_controls(row)
        if job:  # filtering around the voxel can take seconds in a large cube on disk
            self.worker.run(job, self._receive_cuts, lambda why: self._receive_cuts(({}, why)))

    def _show_sampled(self, track: pd.DataFrame) -> None:
        """Show the light curve that was sampled from another observation, if there is one.

        A single map gives no curve. If the chosen samples are from one, the latest samples that
        have curves are shown. The plot is built when it is first needed.
        """
        state = self.state
        choices = state.samples, *reversed(state.sampled.samples.values())
        samples = next((each for each in choices if each and len(each.curves)), None)
        if samples and self.sampled is None:
            self.sampled = SampledCurve()
            self._tiles.insert(4, plots.pane(self.sampled.plot))
        if self.sampled is not None:
            self._tiles[4].visible = samples is not None
            if samples:
                self.sampled.show(state, samples, track)

    def _is_detected(self) -> bool:
        """Return whether the focused event is a detection, and not a true event that was missed."""
        return self.state.focus in self.state.result.events.index

    def _stop_cuts(self) -> None:
        self.worker.cancel()
        self._receive_cuts(({}, "The cuts were stopped. The next event takes them again."))

    def _receive_cuts(self, found: tuple[dict[str, Any], str]) -> None:
        self._cut_tables, self._explanation = found
        self.refresh("cuts")

    def _show_controls(self, row: int | None) -> None:
        state = self.state
        title = "Nothing to inspect yet"
        facts = ""
        why = self._explanation
        if row is not None:
            title = f"Event {state.focus}"
            facts = " · ".join(self._facts(row))
        elif state.probe:
            t, y, x = state.grid.to_source(*state.probe)
            title = f"Pixel x {x:.0f}, y {y:.0f} in frame {t:.0f}"
        else:
            why = "Click an event or any pixel, or walk through the selection with the arrows."
        stop = icon_button("stop-cuts", "close", self._stop_cuts, "Stop", look="small")
        self.controls.show(
            [
                *focus_controls(state, ui.text(title, "heading fixed", name="title")),
                ui.text(facts, name="facts", title=facts),
                *self.more_controls(),
            ],
            [
                ui.text(
                    why, "muted" if self._is_detected() else "muted wrap", name="why", title=why
                ),
                ui.group([ui.progress("", None), stop], "late") if why == _WAITING_TEXT else None,
                ui.gap(),
                ui.text("data (right axis)", "swatch", color=INK),
                ui.text("filtered", "swatch", color=ACCENT),
                ui.text("thresholds", "swatch", color=FIT),
            ],
        )

    def _facts(self, row: int) -> list[str]:
        """Return the event's main measurements as short texts."""
        state = self.state
        facts = []
        for fact in _FACTS:
            name = leading_column(fact, state.events)
            unit = state.column(name).shown_unit
            if value := cell(state.events[name].iat[row]):
                facts.append(f"{value} {unit}" if unit else f"{name} {value}")
        if (
            "reliability" in state.events
            and (reliability := state.numbers("reliability")[row]) >= 0
        ):
            facts.append(f"reliability {reliability:.2f}")
        flags = flag_names(state.events["flags"].iat[row])
        return [*facts, f"flags: {flags}"] if flags else facts


def _take_cuts(
    result: Result, voxel: Voxel, is_peak: bool, progress: Progress
) -> tuple[dict[str, Any], str]:
    """Return the cuts through a voxel along x, y and t, and a sentence about that voxel."""
    t, y, x = result.grid.to_source(*voxel)
    peak = f"The cuts pass through its brightest voxel: x {x:.0f}, y {y:.0f} in frame {t:.0f}."
    return cuts(result, *voxel), peak if is_peak else explain(result, *voxel)
