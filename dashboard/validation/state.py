"""Join found, missed and false events in one catalogue, which the explorer's views can show."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import param

from brightcore.columns import Column
from brightcore.grid import Grid
from brightcore.results.result import Result
from brightcore.simulation import Simulation
from brightcore.simulation.validation.scoring import POSITION, QUANTITIES, Score, score

from ..colors import DISTINCT, GREY
from ..filters import QuickFilter, Values
from ..state.catalogue import CatalogueState
from ..state.result import ExtraOutlines, State

OUTCOMES = ("found", "missed", "false")
MISSED = DISTINCT[1]  # the colour of missed events
TRUTH = "#f4f4f4"  # the colour of the true outlines of found events
NOUNS = dict(zip(QUANTITIES, ("peak", "total", "area", "duration", "speed"), strict=True))
NOUNS |= {"fitted_speed_px_frame": "fitted speed", "volume_vox": "volume"}
_TRUE_COLUMNS = (*QUANTITIES, "core_brightness", "volume_vox", "background")
_COLUMNS = {
    "outcome": Column("Outcome", "", "Paired one-to-one within 3 voxels, or else missed or false."),
    "true_id": Column("True event", "", "Its row in the simulation's truth."),
    "distance": Column("Distance", "voxel", "From a detection to the nearest true event.", True),
}
# A click may be this many cube pixels away from a missed event, along each axis.
_CLICK_RADIUS_PX = 2


class ValidationState(State):
    """Hold a detection and its truth. Detections keep their ids, and missed events follow.

    Parameters
    ----------
    result : Result
        A detection on `simulation.cube`.
    simulation : Simulation
        From `brightcore.simulate` or `brightcore.plant`.
    **params
        First values of its parameters, such as `truth_outlines`.

    Examples
    --------
    >>> import brightcore as bc
    >>> made = bc.simulate(shape=(24, 48, 48), n_events=9)
    >>> state = bc.dashboard.ValidationState(bc.detect(made.cube), made)
    >>> state.events["outcome"].cat.categories.tolist()
    ['found', 'missed', 'false']
    """

    truth_outlines = param.Boolean(doc="Outline what the found events truly were, in white")

    export_formats = ("csv",)
    has_density = False  # its table holds missed events too
    keeps_cube = True  # its truth is that of the cube as it is, so none is cut or prepared anew

    def __init__(self, result: Result, simulation: Simulation, **params: Any) -> None:
        self.simulation = simulation
        quick = [QuickFilter(name.title(), Values("outcome", (name,))) for name in OUTCOMES]
        super().__init__(
            result, columns=_COLUMNS, color_by="outcome", quick_filters=quick, **params
        )
        self._choose_outlines()

    def show_simulation(self, result: Result, simulation: Simulation) -> None:
        """Show a detection on another cube, or on this one with the frame and filters kept."""
        same = simulation is self.simulation
        self.simulation = simulation
        self.show(result, tuned=same)

    def set_events(self, events: pd.DataFrame, **changes: Any) -> None:
        self.score = score(changes.get("result", self.result), self.simulation)
        self._paths = _true_paths(self.simulation, self.score.truth["event_id"] == 0)
        table = _outcomes(self.score, self._paths, self.grid)
        true = table["true_id"].dropna()
        self._row_of_true = np.full(self.score.truth.index.to_numpy().max(initial=0) + 1, -1)
        self._row_of_true[true.to_numpy(int)] = table.index.get_indexer(true.index)
        self._missed = (table["outcome"] == "missed").to_numpy()
        super().set_events(table, **changes)

    def _describe(self, name: str) -> Column:
        plain = name.removeprefix("true_")
        if plain == "core_brightness":
            meaning = "The light in the voxels above 30 % of the amplitude."
            return replace(
                self.result.column("total_brightness"), label="True core", meaning=meaning
            )
        column = self.result.column(plain)
        if plain != name:
            noun = NOUNS.get(plain, column.label.lower())
            return replace(column, label=f"True {noun}", meaning="As drawn, before any noise.")
        if name in NOUNS:
            return replace(column, label=f"Detected {NOUNS[name]}")
        return column

    def _true_rows(self, t: int) -> np.ndarray:
        """Return for each pixel of frame index `t` the row of the true event there, or -1."""
        return self._row_of_true[self.simulation.labels[t]]

    @param.depends("truth_outlines", watch=True)
    def _choose_outlines(self) -> None:
        def labels(missed: bool, selected: bool, t: int) -> np.ndarray:
            wanted = (self._missed == missed) & (self.selected == selected) & self.contours
            return np.append(np.where(wanted, self.events.index, 0), 0)[self._true_rows(t)]

        truth = ExtraOutlines("truth", TRUTH, partial(labels, False, True))
        self.extra_outlines = [
            ExtraOutlines("", f"{GREY}b0", partial(labels, True, False)),
            ExtraOutlines("missed", MISSED, partial(labels, True, True)),
            *([truth] if self.truth_outlines else []),
        ]

    def inspect_voxel(self, t: int, y: int, x: int) -> None:
        top = max(y - _CLICK_RADIUS_PX, 0)
        left = max(x - _CLICK_RADIUS_PX, 0)
        rows = self._true_rows(t)[top : y + _CLICK_RADIUS_PX + 1, left : x + _CLICK_RADIUS_PX + 1]
        j, i = np.nonzero(np.append(self._missed, False)[rows])
        if self.result.label_frame(t)[y, x] or not j.size:
            return super().inspect_voxel(t, y, x)
        nearest = np.hypot(j + top - y, i + left - x).argmin()
        self.inspect(self.events.index[rows[j[nearest], i[nearest]]])

    def tracks(self) -> pd.DataFrame:
        def join() -> pd.DataFrame:
            missed = self._paths.assign(row=self._row_of_true[self._paths["true_id"]])
            return pd.concat([State.tracks(self), missed[["row", "t", "y", "x"]]])

        return self._cached("all tracks", join)

    def density(self) -> None:  # type: ignore[override]
        return None

    def opening_filters(self, events: pd.DataFrame) -> tuple[()]:
        """Return none, since the false events are what this page is about."""
        return ()

    def exporter(self, fmt: str, *, selected: bool = True) -> Callable[[], bytes]:
        return CatalogueState.exporter(self, fmt, selected=selected)


def _true_paths(simulation: Simulation, wanted: pd.Series) -> pd.DataFrame:
    """Return the mean position of the wanted true events in each frame, as cube indices."""
    labels = simulation.labels
    flat = np.flatnonzero(labels.ravel() != 0)
    flat = flat[np.isin(labels.ravel()[flat], wanted.index[wanted])]
    t, y, x = np.unravel_index(flat, labels.shape)
    voxels = pd.DataFrame({"true_id": labels.ravel()[flat], "t": t, "y": y, "x": x})
    return voxels.groupby(["true_id", "t"], as_index=False).mean()


def _outcomes(scored: Score, paths: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Return a table of the detections, followed by the missed events.

    A missed event has a position and true values, but no measurements.
    """
    found = scored.detections.drop(columns="nearest_id")
    truth = scored.truth
    missed = truth.loc[truth["event_id"] == 0, POSITION]
    centre = np.rint(grid.to_index(*missed.to_numpy().T))
    t, y, x = np.clip(centre, 0, np.array(grid.shape)[:, None] - 1)
    # An event that lies under a brighter one, or between the samples, has no voxels.
    frames = paths.groupby("true_id")["t"].agg(["min", "max"]).reindex(missed.index)
    first, last = (np.where(frames[end].isna(), t, frames[end]) for end in frames)
    places = {
        "first_frame": grid.to_source(first, 0, 0)[0],
        "last_frame": grid.to_source(last, 0, 0)[0],
        **dict(zip(("peak_frame", "peak_y_px", "peak_x_px"), grid.to_source(t, y, x), strict=True)),
    }
    missed = missed.assign(**{name: np.rint(v).astype(int) for name, v in places.items()}, flags=0)

    table = pd.concat([found, missed.reset_index()])
    start = found.index.to_numpy().max(initial=0) + 1
    table.index = pd.Index([*found.index, *range(start, start + len(missed))], int, name="event_id")
    # The codes are positions in OUTCOMES.
    codes = np.append(np.where(found["true_id"] > 0, 0, 2), np.ones(len(missed), int))
    table.insert(0, "outcome", pd.Categorical.from_codes(codes, OUTCOMES))
    true = truth.reindex(columns=_TRUE_COLUMNS).add_prefix("true_")
    table = table.join(true, on="true_id")
    table["true_id"] = table["true_id"].where(table["true_id"] > 0)
    table["distance"] = table["distance"].where(np.isfinite(table["distance"]))
    whole = [n for part in (found, true) for n in part if part[n].dtype.kind in "iu"]
    return table.astype({name: "Int64" for name in whole if name not in (*places, "flags")})
