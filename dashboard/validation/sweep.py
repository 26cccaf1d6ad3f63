"""Score a grid of settings on the displayed cube, and show the scores as a table and a plot."""

import copy
import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bokeh import models

from brightcore._utils.csv import csv_bytes
from brightcore._utils.text import parse_numbers
from brightcore.columns import Column
from brightcore.errors import SettingsError
from brightcore.settings import Settings
from brightcore.simulation.validation import paper
from brightcore.simulation.validation.sweeping import TABLE_1_SETTINGS, sweep

from ..colors import INK
from ..filters import Ids
from ..formatting import count
from ..state.catalogue import CatalogueState
from ..ui import controls as ui
from ..ui import plots
from ..ui.view import View
from ..ui.worker import Worker
from ..views.scatter import Scatter
from ..views.table import Table
from .comparisons import RATES
from .state import ValidationState

# Combinations in one sweep from a page. Each costs a detection on the shared server.
MAX_CASES = 200
# The settings that the page offers to sweep for each method, with their first values.
GRIDS = {
    "bandpass": {"f_low": "0.09", "f_high": "0.4", "t_high": "5, 7, 9, 11", "t_low": "3, 5, 7"},
    "matched": {"false_alarms": "0.001, 0.02, 0.3, 3, 30"},
}
_COLUMNS = {f.name: Column(f.name, "", f.metadata["help"]) for f in fields(Settings)}
_COLUMNS |= {name: Column(label, "%", meaning) for name, (label, meaning) in RATES.items()}
_COLUMNS |= {
    "n_true": Column("True", "", "Events in the cube"),
    "n_detected": Column("Detected", "", "Events in the catalogue"),
    "fn": Column("FN", "%", "True voxels that were not detected"),
    "tn": Column("TN", "%", "Empty voxels left empty"),
    "accuracy": Column("Accuracy", "%", "All voxels rightly classed"),
    "precise_rate": Column("Precise", "%", "Detections within 10 voxels of a true event"),
}
_COLUMNS |= {
    f"paper_{name}": Column(f"Paper's {_COLUMNS[name].label}", "%", "Its Table 1, on its own cube")
    for name in paper.RATES
}


class _SweepTable(Table):
    """List the swept settings and their scores, beside the paper's if those are comparable."""

    noun = "row"

    def _columns(self) -> list[str]:
        events = self.state.events
        swept = [*(name for grid in GRIDS.values() for name in grid), "min_frames"]
        beside = [n for name in ("tp", "precision", "event_rate") for n in (name, f"paper_{name}")]
        main = [*swept, *(beside if "paper_tp" in events else RATES)]
        return [name for name in (events if self.all_columns else main) if name in events]

    def _describe(self, rows: np.ndarray) -> dict[str, Any]:
        shown = super()._describe(rows)
        shown["heads"][0] |= {"label": "Row", "meaning": "Its place in the sweep"}
        for head, cells in zip(shown["heads"][1:], shown["cells"], strict=True):
            if head["name"].startswith("paper_") and not self.all_columns:
                head["label"] = "Paper"  # it stands beside ours
            if head["unit"] == "%":
                values = self.state.numbers(head["name"])[rows]
                cells[:] = ["" if np.isnan(value) else f"{value:.1f}" for value in values]
        return shown


class _SweepScatter(Scatter):
    """Plot any two columns of the sweep, with each row's number beside its point."""

    _numbers: Any = None

    def __init__(self, rows: CatalogueState) -> None:
        super().__init__(rows, "tp", "precision", fit=False)
        self.plot.tools = [t for t in self.plot.tools if not isinstance(t, models.HoverTool)]
        numbers = models.Text(x="x", y="y", text="id", x_offset=3, y_offset=3, text_color=INK)
        numbers.update(text_font=plots.FONT, text_font_size="10px")
        self._numbers = plots.layer(self.plot, "numbers", numbers, "x y id")

    def _set_axes(self, **how: bool) -> None:
        super()._set_axes(**how)
        if self._numbers is not None:  # The first drawing, of no rows, comes before the layer.
            ids = [str(row) for row in self.state.events.index]
            plots.put(self._numbers, x=self._x.values, y=self._y.values, id=ids)


class Sweep(View[ValidationState]):
    """Score a grid of settings. `apply(**settings)` is called to show one of its rows."""

    watches = ("result",)

    def __init__(self, state: ValidationState, apply: Callable[..., None]) -> None:
        super().__init__(state)
        self._apply = apply
        self._typed = copy.deepcopy(GRIDS)
        self.worker = Worker(self.refresh)
        self._simulation = state.simulation
        self._shared = vars(state.result.settings)
        self._left_out = ""
        self.rows = CatalogueState(_no_rows(), columns=_COLUMNS, color_by=None)
        self.table = _SweepTable(self.rows, extra_controls=[self._row_controls])
        self.scatter = _SweepScatter(self.rows)
        self.controls = ui.Controls(on_error=state.tell)
        body = ui.stack(ui.stack(self.table, grow=3), self.scatter, row=True, look="spaced")
        self.start(ui.stack(self.controls, body, min_height=380))

    def draw(self, changed: set[str]) -> None:
        state = self.state
        method = state.result.settings.method
        if state.simulation is not self._simulation:  # the rows were of another cube
            self._simulation = state.simulation
            self.rows.set_events(_no_rows())
            self._left_out = ""
            self.worker.cancel()
        if method not in GRIDS:
            words = f"The {method} method has no settings to sweep."
            return self.controls.show(
                [ui.text(words, "muted"), *self.worker.controls("stop-sweep")]
            )
        typed = self._typed[method]
        items = []
        for name, words in typed.items():
            title = f"{_COLUMNS[name].meaning} Give one number or several."
            size = max(len(GRIDS[method][name]), 8)
            edit = partial(typed.__setitem__, name)
            items += [ui.text(name, "muted fixed")]
            items += [ui.field(f"sweep-{name}", words, edit, title=title, size=size)]
        idle = [
            ui.button("sweep", "Sweep", self.run_typed, look="solid", title="Every combination")
        ]
        if method == "bandpass":
            shorter = partial(self.run_table_1, min_frames=4)
            why = "Table 1 with min_frames at 4, whose event rates are much nearer the paper's"
            idle += [
                ui.button("table-1", "The paper's Table 1", self.run_table_1, look="solid"),
                ui.button("table-1-shorter", "With 4 frames", shorter, look="solid", title=why),
            ]
        running = self.worker.controls("stop-sweep")
        remark = ui.text(self._left_out, "remark", name="left-out")
        self.controls.show([ui.group([*items, *(running or idle), remark], "flow")])

    def run_typed(self) -> None:
        """Sweep every combination of the values that the viewer has typed."""
        typed = self._typed[self.state.result.settings.method]
        grid = {name: _parse_values(name, words) for name, words in typed.items()}
        if (cases := math.prod(map(len, grid.values()))) > MAX_CASES:
            raise SettingsError(
                f"That is {cases:,} combinations, and a page runs {MAX_CASES} at most. "
                "Give fewer values, or use brightcore validate."
            )
        self._run(grid, None)

    def run_table_1(self, **more: Any) -> None:
        """Sweep the settings of the paper's Table 1, with `more` added to each row."""
        published = pd.DataFrame(paper.TABLE_1, columns=paper.RATES).add_prefix("paper_")
        comparable = self.state.simulation.options.get("kind") == "paper"
        self._run([row | more for row in TABLE_1_SETTINGS], published if comparable else None)

    def _run(self, grid: Any, published: pd.DataFrame | None) -> None:
        simulation = self.state.simulation
        shared = vars(self.state.result.settings)

        def show(table: pd.DataFrame) -> None:
            if simulation is self.state.simulation:
                self._shared = shared
                self._left_out = _left_out(grid, table) if isinstance(grid, dict) else ""
                self.refresh()
                self.rows.clear()
                self.rows.set_events(
                    pd.concat([table, published], axis=1).set_axis(table.index + 1)
                )

        self.worker.run(
            lambda progress: sweep(simulation, grid, progress=progress, **shared),
            show,
            self.state.tell,
            stage="Sweeping",
        )

    def _row_controls(self, _: Table) -> list[ui.Item | None]:
        rows = self.rows
        use = "Click a row to use its settings" if rows.focus is None else f"Use row {rows.focus}"
        narrowed = any(not isinstance(test, Ids) for test in rows.filters)
        return [
            ui.button(
                "save-sweep", "CSV", self._save, icon="download", disabled=not len(rows.events)
            ),
            ui.button("use-row", use, self._use_row, look="solid", disabled=rows.focus is None),
            ui.button("all-rows", "All rows", rows.clear, icon="close") if narrowed else None,
        ]

    def _save(self) -> None:
        rows = self.rows.events.reset_index(names="row")
        self.controls.download("sweep.csv", csv_bytes(rows))

    def _use_row(self) -> None:
        row = self.rows.events.loc[self.rows.focus]
        self._apply(**{name: row.get(name, value) for name, value in self._shared.items()})


def _left_out(grid: dict[str, list[float]], table: pd.DataFrame) -> str:
    """Say how many of a grid's combinations were not swept, and name the values that none had."""
    missing = math.prod(map(len, grid.values())) - len(table)
    words = f"Left out: {count(missing, 'combination')} with the low limit above the high one."
    for name, values in grid.items():
        for value in np.setdiff1d(values, table[name]):
            words += f" No row has {name} {value:g}."
    return words if missing else ""


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=list(RATES), dtype=float)


def _parse_values(name: str, typed: str) -> list[float]:
    """Parse numbers that are separated by commas or spaces, and drop repeats."""
    listed = ", ".join(typed.replace(",", " ").split())
    return list(dict.fromkeys(parse_numbers(listed, name, "Give numbers, as in 5, 7, 9.")))
