"""Draw the paper's comparison figures, and extend the table and inspector to missed events."""

from functools import partial
from typing import Any

import numpy as np

from brightcore._utils.formatting import with_error
from brightcore.simulation.validation.paper import CLOSE
from brightcore.simulation.validation.scoring import COMPARED, QUANTITIES, deviations, per_cent
from brightcore.statistics import bin_index

from ..colors import ACCENT, FIT, MARK
from ..formatting import cell
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..views.histogram import Histogram, Overlay
from ..views.inspector import Inspector
from ..views.scatter import Scatter
from ..views.table import Table
from .state import MISSED, ValidationState

# Each rate of a `Score` has a label and a meaning.
RATES = {
    "recall": ("Recall", "True events paired one-to-one with a detection, within 3 voxels"),
    "purity": ("Purity", "Detections paired one-to-one with a true event, within 3 voxels"),
    "event_rate": ("Event rate", "Detections within 10 voxels of a true event, over true events"),
    "tp": ("TP", "True voxels that were detected"),
    "fp": ("FP", "Detected voxels that are not true, over the true voxels"),
    "precision": ("Precision", "TP / (TP + FP)"),
}


def rate(value: float) -> str:
    """Format a percentage, or return "n/a" if it is undefined."""
    return f"{value:.1f} %" if np.isfinite(value) else "n/a"


class Scores(View[ValidationState]):
    """Show the rates of the whole detection, whatever is selected."""

    watches = ("events",)

    def __init__(self, state: ValidationState) -> None:
        super().__init__(state)
        self.controls = ui.Controls()
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        score = self.state.score
        counts = self.state.events["outcome"].value_counts(sort=False)
        words = ", ".join(f"{n:,} {outcome}" for outcome, n in counts.items())
        items = [ui.text(words, "heading", name="outcomes")]
        for name, (label, meaning) in RATES.items():
            value = ui.text(rate(getattr(score, name)), "heading fixed", name=name, title=meaning)
            items += [ui.gap(), ui.text(label, "muted fixed", title=meaning), value]
        self.controls.show(items)


class Comparison(Scatter):
    """Plot detected against true values, with the line of equality and a robust fit."""

    def __init__(self, state: ValidationState, quantity: str) -> None:
        detected, true = COMPARED[quantity]
        super().__init__(state, f"true_{true}", detected, diagonal=True)

    @property
    def quantity(self) -> str:
        """Return the name of what is compared. It follows the axes, which a link may set."""
        shown = self.y, self.x.removeprefix("true_")
        return next((name for name, pair in COMPARED.items() if pair == shown), "")

    def _compare(self, quantity: str) -> None:
        detected, true = COMPARED[quantity]
        log = self.state.column(detected).log
        self.param.update(x=f"true_{true}", y=detected, log_x=log, log_y=log)

    def _set_axes(self, **how: bool) -> None:
        super()._set_axes(**how)
        ends = [*self._limits[0], *self._limits[1]]  # one scale, so that equality is the diagonal
        self._limits = [(min(ends), max(ends)) if ends else ()] * 2

    def _show_controls(self) -> None:
        state = self.state
        pairs = state.events.loc[state.selected, [self.y, self.x]].astype(float)
        self.deviations = found = deviations(pairs[self.y], pairs[self.x])
        bias = f"{found['medrd']:+z.0f} ± {found['medrad']:.0f} %".replace("-", "\N{MINUS SIGN}")
        how = (
            f"Of {found['n']:,} selected pairs: MedRD {rate(found['medrd'])}, MedRAD "
            f"{rate(found['medrad'])}, MARD {rate(found['mard'])}"
        )
        gradient = with_error(self.line.gradient, self.error)
        gradient = f"\xa0· gradient {gradient}" if np.isfinite(self.line.gradient) else ""
        titles = {name: state.column(pair[0]).title for name, pair in COMPARED.items()}
        titles["core_brightness"] = "Total against core"
        switch = partial(self.param.update, log_x=not self.log_x, log_y=not self.log_x)
        self.controls.show(
            [ui.select("quantity", self.quantity, titles, self._compare)],
            [
                ui.text(
                    bias if found["n"] else "no pairs", name=f"bias-{self.quantity}", title=how
                ),
                ui.text(gradient, "muted", title="Least absolute deviation, on the axes as shown"),
            ],
            [
                ui.gap(),
                ui.text(state.column(self.x).title, "strong"),
                ui.gap(),
                ui.button("log", "log x, y", switch, on=self.log_x, look="small", title="Log axes"),
            ],
        )


class Distribution(Histogram):
    """Plot a true quantity as bars, its missed part in orange, and detected values as a line."""

    def __init__(self, state: ValidationState, column: str) -> None:
        self._missed: Any = None
        super().__init__(state, column, overlays=[self._detected])

    def _beside(self) -> np.ndarray:
        """Return the detected values that match the true ones on the axis, if there are any."""
        name = self.column.removeprefix("true_")
        has_twin = name != self.column and name in self.state.events
        return self.state.numbers(name) if has_twin else np.empty(0)

    def _detected(self, _: Histogram) -> Overlay | None:
        """Draw the bars of the missed events, and return the line of the detected values."""
        state = self.state
        if self._missed is None:
            bars = self.plot.renderers[1].glyph.clone(fill_color=MISSED)
            self._missed = plots.layer(self.plot, "missed", bars, "left right top")
            self.plot.renderers.insert(2, self.plot.renderers.pop())
        missed = state.selected & (state.events["outcome"] == "missed").to_numpy()
        plots.put(self._missed, **self._bars(self._count(self._bins[missed])))
        if not (detected := self._beside()).size:
            return None
        counts = self._count(bin_index(detected[state.selected], self.edges))
        steps = np.maximum(counts, 0.1 if self.log_counts else 0.0)  # none is below a log axis
        return Overlay(np.repeat(self.edges, 2)[1:-1], np.repeat(steps, 2))


def distances(state: ValidationState) -> Histogram:
    """Make the paper's histogram of the distance from each detection to the nearest true event."""

    def close(view: Histogram) -> Overlay | None:
        values = state.numbers("distance")[state.selected]
        share = per_cent((values <= CLOSE).sum(), np.isfinite(values).sum())
        shown = view.column == "distance" and np.isfinite(share)
        return Overlay(text=f"{rate(share)} within {CLOSE:g}") if shown else None

    return Histogram(state, "distance", overlays=[close])


def distribution_legend() -> ui.Controls:
    legend = ui.Controls("inspector")
    legend.show(
        [
            ui.text("Input against detected distributions", "strong"),
            ui.gap(),
            ui.text("true", "swatch", color=ACCENT),
            ui.text("of which missed", "swatch", color=MISSED),
            ui.text("as detected", "swatch", color=FIT),
            ui.text("mean", "swatch", color=MARK),
        ]
    )
    return legend


class OutcomeTable(Table):
    """List each event's outcome and place, and its true values beside the detected ones."""

    def _columns(self) -> list[str]:
        paired = [n for name in QUANTITIES[:4] for n in (f"true_{name}", name)]
        main = ["outcome", "t_frame", "x_px", "y_px", *paired]
        return super()._columns() if self.all_columns else main


class OutcomeInspector(Inspector):
    """Add the outcome and the true values to the inspector."""

    def _facts(self, row: int) -> list[str]:
        state = self.state
        event = state.events.iloc[row]
        if event["outcome"] == "false":
            away = f"{event['distance']:.1f} voxels from a true event"
            facts = ["false", away] if np.isfinite(event["distance"]) else ["false"]
            return facts + super()._facts(row)
        facts = [event["outcome"]]
        for name in QUANTITIES[:4]:
            column = state.column(f"true_{name}")
            value = cell(event[f"true_{name}"])
            facts.append(f"{column.label.lower()} {value} {column.shown_unit}")
        return facts
