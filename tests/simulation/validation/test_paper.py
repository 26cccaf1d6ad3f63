import numpy as np
import pytest

import brightcore as bc
from brightcore.detection.bandpass.filter import BandPass
from brightcore.simulation.validation.paper import TABLE_1

SHAPE = (40, 80, 80)


@pytest.fixture(scope="module")
def small():
    return bc.simulate(seed=1, shape=SHAPE)


def test_the_first_cube_scores_near_the_paper():
    made = bc.simulate(seed=11)
    score = bc.score(bc.detect(made.cube, method="bandpass"), made)
    assert score.n_true == 1285
    assert (score.tp, score.precision) == pytest.approx((48.5, 84.5), abs=5)
    assert 62 < score.event_rate < 81 and score.purity > 97
    bias = score.measurements()["medrd"]
    assert abs(bias["max_brightness"]) < 6 and -68 < bias["total_brightness"] < -45


def test_table_1_is_copied_consistently():
    tp, fp, fn, _, precision = np.transpose(TABLE_1)[:5]
    np.testing.assert_allclose(tp + fn, 100)
    np.testing.assert_allclose(100 * tp / (tp + fp), precision, atol=0.03)


def test_a_sweep_equals_separate_runs_and_filters_once_a_band(small, monkeypatch):
    filterings, candidates = [], BandPass.candidates
    monkeypatch.setattr(BandPass, "candidates", lambda *a: filterings.append(1) or candidates(*a))
    table = bc.sweep(small)
    assert len(filterings) == 3
    assert table["t_high"].tolist() == [5, 10, 9, 7, 5, 6, 5]
    for row in table.to_dict("records"):
        settings = {name: row.pop(name) for name in ("f_low", "f_high", "t_high", "t_low")}
        assert bc.score(bc.detect(small.cube, **settings), small).to_dict() == row


def test_a_grid_skips_impossible_combinations_and_shares_settings(small):
    table = bc.sweep(small, {"t_high": [5, 9], "t_low": np.array([5, 7])}, min_voxels=10**6)
    assert table[["t_high", "t_low"]].to_numpy().tolist() == [[5, 5], [9, 5], [9, 7]]
    assert (table["n_detected"] == 0).all()


def test_methods_can_be_swept(small):
    recall = bc.sweep(small, {"method": ["bandpass", "matched"]}).set_index("method")["recall"]
    assert recall["matched"] > recall["bandpass"] > 40


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"t_hihg": [9]}, "Did you mean t_high"),
        ({"t_high": []}, "Nothing to sweep"),
        ({"t_high": [3]}, "above t_high"),
        ({"t_high": [9, "x"]}, "Give a number"),
        ({"false_alarms": [1], "method": "bandpass"}, "does not use false_alarms"),
    ],
)
def test_bad_grids_are_explained(small, grid, message):
    with pytest.raises(bc.SettingsError, match=message):
        bc.sweep(small, grid)


def test_validate_averages_over_seeds_beside_the_paper():
    table = bc.validate(seeds=[1, 2], shape=SHAPE, t_high=12)
    cubes = [bc.simulate(seed=seed, shape=SHAPE) for seed in (1, 2)]
    # The user's threshold applies to the sections, and Table 1 keeps its own.
    for row, t_high in [(("Table 1", "0.09, 0.40, 9, 7"), 9), (("3.1", "voxels"), 12)]:
        tp = [bc.score(bc.detect(made.cube, t_high=t_high), made).tp for made in cubes]
        assert list(table.loc[(*row, "tp")]) == pytest.approx(
            [48.51, np.mean(tp), np.std(tp, ddof=1)]
        )
    assert len(table.xs("Table 1")) == 7 * 8
    assert table["mean"].notna().all()


def test_validate_leaves_table_1_to_the_band_pass():
    table = bc.validate(seeds=[1], shape=SHAPE, method="matched")
    assert table.index.unique("section").tolist() == ["3.1", "3.2"]
    assert table.loc[("3.1", "events", "recall"), "mean"] > 80
