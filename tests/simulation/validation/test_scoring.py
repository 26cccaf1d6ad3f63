from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import brightcore as bc
from brightcore.simulation import Simulation
from brightcore.simulation.validation import match_events
from brightcore.simulation.validation.scoring import COMPARED, POSITION, deviations


def table(positions, **columns):
    events = pd.DataFrame(np.reshape(positions, (-1, 3)), columns=POSITION, dtype=float)
    events.index += 1
    return events.assign(**dict.fromkeys(COMPARED, 1.0) | columns)


def scored(found, true, detected_voxels=(), true_voxels=()):
    """A score on a cube of 101 voxels, of which the last is missing."""
    cube, labels, truth = np.zeros((3, 1, 1, 101))
    cube[..., -1], labels[..., list(detected_voxels)], truth[..., list(true_voxels)] = np.nan, 1, 1
    result = SimpleNamespace(events=found, labels=labels, grid=cube)
    return bc.score(result, Simulation(xr.DataArray(cube), true, truth))


def test_voxel_rates_are_read_as_in_table_1():
    score = scored(table([]), table([]), range(10, 22), range(20))  # TP 10, FP 2, FN 10, TN 78
    assert (score.tp, score.fp, score.fn, score.tn, score.accuracy) == (50, 10, 50, 97.5, 88)
    assert score.precision == pytest.approx(100 * 10 / 12)


def test_the_papers_rate_counts_an_event_twice_and_recall_does_not():
    true = table(
        [(0, 0, 0), (0, 0, 100), (0, 0, 200), (0, 0, 300)], max_brightness=[10, 20, 30, 40]
    )
    found = table([(0, 0, 2), (0, 1, 0), (6, 8, 100), (0, 0, 150), (3, 0, 200)])
    score = scored(found, true)
    assert (score.event_rate, score.precise_rate, score.recall, score.purity) == (100, 80, 50, 40)
    assert score.detections["true_id"].tolist() == [0, 1, 0, 0, 3]
    assert score.detections["distance"].tolist() == [2, 1, 10, 50, 3]
    assert score.truth["event_id"].tolist() == [2, 0, 5, 0]
    assert score.pairs()["true_max_brightness"].to_dict() == {2: 10, 5: 30}
    assert score.pairs(nearest_within=10)["true_max_brightness"].tolist() == [10, 10, 20, 30]


@pytest.mark.parametrize(("n_found", "n_true"), [(0, 0), (0, 1), (1, 0)])
def test_nothing_to_count_gives_nan(n_found, n_true):
    score = scored(table([(0, 0, 0)] * n_found), table([(0, 0, 0)] * n_true))
    expected = [0 if n_true else np.nan, 0 if n_found else np.nan]
    np.testing.assert_array_equal([score.recall, score.purity], expected)
    assert score.measurements().drop(columns="n").isna().all(axis=None)


points = st.lists(st.tuples(*[st.integers(0, 6)] * 3), min_size=1, max_size=12)


@given(points, points)
def test_pairs_are_as_many_and_as_close_as_a_dense_assignment_gives(found, true):
    distances = cdist(found, true)
    best = distances[linear_sum_assignment(np.where(distances <= 3, distances, 1e6))]
    partner = match_events(table(found), table(true)).to_numpy()
    ours = distances[partner > 0, partner[partner > 0] - 1]
    assert len(set(partner) - {0}) == len(ours) == (best <= 3).sum()
    assert ours.sum() == pytest.approx(best[best <= 3].sum())


def test_deviations_by_hand():
    true = pd.Series([10, 20, 30, 40, 50, 60, 0.0])
    figures = deviations(pd.Series([8, 16, 24, 32, 100, np.nan, 5]), true)
    expected = {"n": 5, "mard": 36, "medrd": -20, "medrad": 0, "gradient": 0.8}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    assert deviations(true**2, true)["log_gradient"] == pytest.approx(2, abs=1e-4)


def test_a_result_of_another_cube_is_refused():
    made = bc.simulate(shape=(20, 30, 30))
    with pytest.raises(bc.InputError, match=r"simulation\.cube"):
        bc.score(bc.detect(made.cube[:, :20]), made)
