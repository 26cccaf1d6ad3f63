"""Scores of a detection against the truth, by voxel, by event and by measured quantity."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from ..._utils.limits import MAX_NUMBER, MAX_RIVAL_PAIRS, MAX_RIVALS, check
from ..._utils.pairs import close_pairs
from ..._utils.progress import checkpoint
from ...errors import InputError
from ...results.result import Result
from ...statistics import fit_line
from .. import Simulation

POSITION = ["t_frame", "y_px", "x_px"]
QUANTITIES = ["max_brightness", "total_brightness", "area_px", "duration_frames", "speed_px_frame"]
# Each comparison's detected column and true column.
COMPARED = {name: (name, name) for name in QUANTITIES} | {
    "core_brightness": ("total_brightness", "core_brightness"),
    "fitted_speed_px_frame": ("fitted_speed_px_frame", "speed_px_frame"),
}
PAPER_RADIUS = 10.0  # voxels: the paper counts a detection this near to a true event as correct
BATCH_EVENTS = 5000  # events for one call of the solver: more are slower, and delay a stop


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """A comparison of a detection with the truth. Rates are in per cent, or NaN if undefined.

    Attributes
    ----------
    tp, fp, fn : float
        Voxels found, invented and missed, as shares of the true voxels.
    tn, precision, accuracy : float
        Empty voxels left empty; TP / (TP + FP); and all voxels rightly classed.
    precise_rate, event_rate : float
        The paper's rates: detections within 10 voxels of a true event, over all detections and
        over all true events. One true event can count several times.
    recall, purity : float
        One-to-one pairs, over all true events and over all detections.
    detections : pandas.DataFrame
        The result's events, with `true_id` (the partner; 0 for a false event), `nearest_id` and
        `distance` (to the nearest true event).
    truth : pandas.DataFrame
        The true events, with `event_id` (the partner; 0 for a missed event).

    Notes
    -----
    A true voxel is one where an event exceeds 30 % of its amplitude. Missing data do not count, and
    distances count a frame as a pixel. The one-to-one pairs are as many as can be, and of those the
    closest.

    ``brightcore validate`` also prints `detected_rate` and `close_rate`: all detections, and those
    within 3 voxels of a true event, over all true events. `close_share` is the latter over all
    detections. `one_fragment` and `two_fragments` are the shares of detections with an `n_frag` of
    1 and of 2.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> score = bc.score(bc.detect(simulation.cube), simulation)
    >>> missed = score.truth[score.truth["event_id"] == 0]
    >>> len(missed) + len(score.pairs())
    10
    """

    n_true: int
    n_detected: int
    tp: float
    fp: float
    fn: float
    tn: float
    precision: float
    accuracy: float
    precise_rate: float
    event_rate: float
    recall: float
    purity: float
    detections: pd.DataFrame
    truth: pd.DataFrame

    def to_dict(self) -> dict[str, float]:
        """Return the counts and rates by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type in (int, float)}

    def pairs(self, *, nearest_within: float | None = None) -> pd.DataFrame:
        """Return the paired detections, with their true events' columns as `true_<name>`.

        Pairs are one-to-one, unless `nearest_within` asks for the paper's: each detection with
        the nearest true event, if that is no further off than this.
        """
        events = self.detections
        if nearest_within is not None:
            near = events["distance"] <= nearest_within
            events = events.assign(true_id=events["nearest_id"].where(near, 0))
        truth = self.truth.drop(columns="event_id").add_prefix("true_")
        return events[events["true_id"] > 0].join(truth, on="true_id")

    def measurements(self, *, nearest_within: float | None = None) -> pd.DataFrame:
        """Compare detected with true values over `pairs`, in a row for each quantity.

        The columns are `n`; `mard`, `medrd` and `medrad` in per cent; and the least-absolute-
        deviation `gradient` and `log_gradient`. The row `core_brightness` sets the detected total
        against the true light above 30 %, and `fitted_speed_px_frame` against the true speed.
        """
        pairs = self.pairs(nearest_within=nearest_within)
        rows = {
            row: deviations(pairs[detected], pairs[f"true_{true}"])
            for row, (detected, true) in COMPARED.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def __repr__(self) -> str:
        return (
            f"<Score: {self.n_detected:,} detected, {self.n_true:,} true; "
            f"recall {self.recall:.1f} %, purity {self.purity:.1f} %; "
            f"voxels TP {self.tp:.1f} %, FP {self.fp:.1f} %>"
        )


def score(
    result: Result, simulation: Simulation, *, radius: float = 3.0, by_size: bool = False
) -> Score:
    """Compare a detection with the truth.

    Parameters
    ----------
    result : Result
        A detection on `simulation.cube`, by any method.
    simulation : Simulation
        From `simulate` or `plant`.
    radius : float
        The greatest distance within a one-to-one pair, counting a frame as a pixel.
    by_size : bool
        Along each of a true event's own axes, allow its standard deviation if that is more than
        `radius`. Use it for long or large events, whose centres are less well defined.

    Returns
    -------
    Score

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics 296, 140.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> bc.score(bc.detect(simulation.cube), simulation).n_true
    10
    """
    if result.grid.shape != simulation.labels.shape:
        raise InputError(
            f"The result is of a cube of {result.grid.shape} and the simulation has "
            f"{simulation.labels.shape}. Detect on simulation.cube itself."
        )
    truth = simulation.truth
    events = result.events
    partner = match_events(events, truth, radius=radius, by_size=by_size)
    paired = partner[partner > 0]
    event_id = pd.Series(paired.index, paired.to_numpy()).reindex(truth.index, fill_value=0)
    distance, nearest = KDTree(truth[POSITION]).query(events[POSITION].to_numpy(float))
    nearest_id = np.append(truth.index, 0)[nearest]  # one past the end where there is none
    n_near = np.count_nonzero(distance <= PAPER_RADIUS)

    detected = np.asarray(result.labels) > 0
    true = simulation.labels > 0
    n_valid = np.count_nonzero(np.isfinite(simulation.cube.values))
    n_true = np.count_nonzero(true)
    tp = np.count_nonzero(detected & true)
    fp = np.count_nonzero(detected) - tp
    tn = n_valid - n_true - fp
    return Score(
        n_true=len(truth),
        n_detected=len(events),
        tp=per_cent(tp, n_true),
        fp=per_cent(fp, n_true),
        fn=per_cent(n_true - tp, n_true),
        tn=per_cent(tn, tn + fp),
        precision=per_cent(tp, tp + fp),
        accuracy=per_cent(tp + tn, n_valid),
        precise_rate=per_cent(n_near, len(events)),
        event_rate=per_cent(n_near, len(truth)),
        recall=per_cent(len(paired), len(truth)),
        purity=per_cent(len(paired), len(events)),
        detections=events.assign(true_id=partner, nearest_id=nearest_id, distance=distance),
        truth=truth.assign(event_id=event_id),
    )


def match_events(
    events: pd.DataFrame, truth: pd.DataFrame, *, radius: float = 3.0, by_size: bool = False
) -> pd.Series:
    """Pair two tables one-to-one: as many pairs as can be, and of those the closest.

    Both need `t_frame`, `y_px` and `x_px`, so any detector's table will do. Returns, for each row
    of `events`, its partner's id in `truth` (whose ids start at 1), or 0. `by_size` is as in
    `score`, and needs the truth's `sigma_t`, `sigma_y`, `sigma_x` and `angle`.
    """
    radius = check("radius", radius, 1 / MAX_NUMBER, MAX_NUMBER)
    n = len(events)
    m = len(truth)
    partner = np.zeros(n, np.int64)
    if n and m:
        found = KDTree(events[POSITION])
        true = KDTree(truth[POSITION])
        if by_size:
            # These are the semi-axes of an ellipsoid round each true event.
            reach = np.maximum(truth[["sigma_t", "sigma_y", "sigma_x"]].to_numpy(), radius)
            near = close_pairs(found, true, reach.max(), "Lower radius.")
            dt, dy, dx = (found.data[near["i"]] - true.data[near["j"]]).T
            turned = (dx + 1j * dy) * np.exp(-1j * np.radians(truth["angle"].to_numpy()[near["j"]]))
            offsets = np.column_stack([dt, turned.imag, turned.real]) / reach[near["j"]]
            near["v"] = radius * np.linalg.norm(offsets, axis=1)
            near = near[near["v"] <= radius]
        else:
            near = close_pairs(found, true, radius, "Lower radius.")
        for batch in _independent_batches(near, n, m):
            checkpoint()
            event_rows, i = np.unique(batch["i"], return_inverse=True)
            true_rows, j = np.unique(batch["j"], return_inverse=True)
            # Extra columns let a row stay unpaired, at a cost above any sum of distances.
            # The distances get 1 added, since the solver does not accept a weight of 0.
            costs = sparse.hstack(
                [
                    sparse.coo_array((batch["v"] + 1, (i, j))),
                    sparse.eye_array(len(event_rows)) * (radius + 1) * (n + 1),
                ],
                format="csr",
            )
            rows, columns = min_weight_full_bipartite_matching(costs)
            paired = columns < len(true_rows)
            partner[event_rows[rows[paired]]] = truth.index[true_rows[columns[paired]]]
    return pd.Series(partner, events.index, name="true_id")


def _independent_batches(near: np.ndarray, n: int, m: int) -> list[np.ndarray]:
    """Split candidate pairs into batches that share no event.

    The solver takes quadratic time and cannot be stopped, so each call must be small. `n` and `m`
    are the numbers of detected and of true events.
    """
    if not len(near):
        return []
    graph = sparse.coo_array((np.ones(len(near), bool), (near["i"], n + near["j"])), (n + m, n + m))
    group = connected_components(graph, directed=False)[1]
    events = np.bincount(group)
    pairs = np.bincount(group[near["i"]])
    for what, count, limit in (("events", events, MAX_RIVALS), ("pairs", pairs, MAX_RIVAL_PAIRS)):
        check(f"The count of {what} in one tangle", count.max(), 0, limit, remedy="Lower radius.")
    batch = (np.cumsum(events) // BATCH_EVENTS)[group[near["i"]]]
    order = np.argsort(batch, kind="stable")
    return np.split(near[order], np.flatnonzero(np.diff(batch[order])) + 1)


def deviations(detected: pd.Series, true: pd.Series) -> dict[str, float]:
    """Return the paper's statistics of (detected - true) / true, and its fitted gradients.

    In per cent, `mard` is the mean absolute value, `medrd` the median, and `medrad` the median
    absolute deviation from that median.
    """
    usable = (true > 0) & np.isfinite(detected)
    y = detected[usable].to_numpy(float)
    x = true[usable].to_numpy(float)
    relative = 100 * (y - x) / x if len(x) else np.array([np.nan])
    return {
        "n": len(x),
        "mard": np.mean(np.abs(relative)),
        "medrd": np.median(relative),
        "medrad": np.median(np.abs(relative - np.median(relative))),
        "gradient": fit_line(x, y).gradient,
        "log_gradient": fit_line(x, y, log_x=True, log_y=True).gradient,
    }


def per_cent(part: float | np.integer, whole: float | np.integer) -> float:
    return float(100 * part / whole) if whole else np.nan
