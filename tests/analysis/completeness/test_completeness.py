import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

import brightcore as bc
from brightcore.analysis.completeness import (
    Completeness,
    injection_recovery,
    measure_completeness,
    trials,
)
from brightcore.analysis.completeness.injection_model import FORM, InjectionModel
from brightcore.analysis.completeness.placing import extents, place
from brightcore.analysis.completeness.population import correct

SAMPLE = Path(__file__).parents[2] / "data" / "completeness_format_1.json"


def toy_detector(events, rng):
    """Misses faint and short events; reads short ones too faint, and all with scatter."""
    signal = events["amplitude"] * np.exp(
        0.5 * events["form_time"] + rng.normal(0, 0.3, len(events))
    )
    measured = events["amplitude"] * (1 - 0.15 / np.exp(events["form_time"]).clip(lower=0.3))
    found = events[FORM] + rng.normal(0, 0.05, (len(events), 4))
    found = found.assign(max_brightness=measured + rng.normal(0, 6, len(events)), flags=0)
    return found.assign(planted_id=events.index)[signal > 70]


def toy_fit(amplitude, seed):
    rng = np.random.default_rng(seed)
    true = pd.DataFrame(rng.normal(0, 0.3, (len(amplitude), 4)), columns=FORM)
    true["form_time"] += 0.5 * np.log(np.minimum(amplitude, 2000) / 100)  # the bright last longer
    catalogue = toy_detector(true.assign(amplitude=amplitude), rng)
    injection = InjectionModel.from_catalogue(catalogue, 6)
    planted = injection.draw(3000, rng).assign(round=np.arange(3000) % 12)
    return correct(catalogue, planted, toy_detector(planted, rng), injection)[0]


@pytest.mark.parametrize("slope", [1.7, 2.5])
def test_a_known_selection_and_bias_are_undone_within_the_stated_error(slope):
    rng = np.random.default_rng(0)
    n = round(1500 * 10 ** (slope - 1))  # 1,500 above 100
    fits = [toy_fit(10 * (1 + rng.pareto(slope - 1, n)), seed) for seed in range(12)]
    table = pd.DataFrame(map(vars, fits))
    assert abs(table["alpha"].mean() - slope) < (slope - table["raw_alpha"].mean()) / 2
    assert ((table["low"] < slope) & (slope < table["high"])).sum() >= 10
    assert table["alpha_error"].mean() < 2 * table["alpha"].std()
    true_counts = n * (table["xmin"] / 10) ** (1 - slope)
    assert (table["n_corrected"] / true_counts).mean() == pytest.approx(1, abs=0.06)


def test_the_fit_starts_above_a_turnover():
    rng = np.random.default_rng(0)
    amplitude = np.r_[rng.uniform(10, 400, 3000), 400 * (1 + rng.pareto(1, 3000))]
    fit = toy_fit(amplitude, 0)
    assert fit.xmin > 250 and fit.alpha == pytest.approx(2, abs=0.1)


def test_places_are_apart_valid_and_even():
    data = np.zeros((60, 100, 100), np.float32)
    data[:, :, :50] = np.nan
    events = pd.DataFrame({"amplitude": [100.0] * 12, "sigma_t": 1, "sigma_x": 1, "vy": 0, "vx": 0})
    rng = np.random.default_rng(0)
    rounds = [place(data, extents(events, 10), rng) for _ in range(100)]
    assert min(pdist(places).min() for places in rounds) > 15
    places = np.concatenate(rounds)
    assert places[:, 2].min() >= 49.5
    np.testing.assert_allclose(np.histogram(places[:, 0], 6, (-0.5, 59.5))[0], 200, atol=45)


@pytest.fixture(scope="module")
def made():
    return bc.simulate(seed=2, shape=(50, 170, 170), n_events=130, background=80)


@pytest.fixture(scope="module")
def measured(made):
    result, reports = bc.detect(made.cube, method="bandpass"), []
    before = made.cube.copy()
    result.completeness = measure_completeness(
        result, n_events=600, progress=lambda *report: reports.append(report)
    )
    xr.testing.assert_identical(made.cube, before)
    assert reports[-1][1] == reports[-1][2] and len(reports) > 12
    return result


def test_planting_shows_the_biases_that_the_truth_does(made, measured):
    true = bc.score(measured, made).measurements()["medrd"] / 100
    planted = measured.completeness.planted.query("recovered and 90 < amplitude < 270")
    peak = planted["max_brightness"] / planted["true_max_brightness"] - 1
    assert peak.median() == pytest.approx(true["max_brightness"], abs=0.1)
    assert (measured.completeness.curve("total_brightness")["bias"].dropna() < -0.1).all()


def test_events_already_there_are_not_counted_as_recovered(measured):
    curve = measured.completeness.curve(bins=8)
    assert curve["recovered"].iloc[0] < 0.1 and curve["recovered"].iloc[-1] > 0.6
    assert curve["n"].sum() == len(measured.completeness.planted)
    injection = InjectionModel.from_catalogue(pd.DataFrame(), 1e-3)  # events far below the noise
    planted, caused = trials.Trial(
        [measured], [measured.cube], False, False, np.random.default_rng(0)
    ).run(0, injection, 80)
    assert len(planted) > 15 and caused.empty


def test_a_result_file_keeps_it(measured, tmp_path):
    json.dumps(measured.completeness.to_dict(), allow_nan=False)
    reopened = bc.open_result(measured.save(tmp_path / "run.nc")).completeness
    pd.testing.assert_frame_equal(reopened.planted, measured.completeness.planted)
    assert str(reopened) == str(measured.completeness)
    assert reopened.incomplete("duration_s") == measured.completeness.incomplete("duration_s")


def test_format_1_is_still_read():
    stored = json.loads(SAMPLE.read_text())
    completeness = Completeness.from_dict(stored)
    assert completeness.fit.alpha == stored["fit"]["alpha"]
    assert completeness.curve(bins=2)["n"].sum() == len(stored["planted"]["amplitude"])
    with pytest.raises(bc.InputError, match="format 2"):
        Completeness.from_dict(stored | {"format": 2})


def test_shading_is_in_measured_values_at_either_end(measured):
    area = np.linspace(1, 101, 3200)
    found = (area > 26) & (area < 76)
    planted = pd.DataFrame({"true_area_px": area, "area_px": np.where(found, 2 * area, np.nan)})
    completeness = replace(measured.completeness, planted=planted.assign(recovered=found, weight=1))
    (zero, low), (high, infinity) = completeness.incomplete("area_px")
    assert (zero, infinity) == (0, np.inf) and (low, high) == pytest.approx((52, 152), abs=12)
    assert completeness.incomplete("area_arcsec2")[0][1] == pytest.approx(low * 0.16635**2)
    assert completeness.incomplete("x_px") == []
    with pytest.raises(bc.SettingsError, match="no curve"):
        completeness.curve("x_px")


def test_the_results_own_method_and_settings_are_used():
    cube = bc.simulate(shape=(24, 90, 90), n_events=0, background=80).cube
    recovered = [
        measure_completeness(bc.detect(cube, **settings), n_events=100).planted["recovered"].mean()
        for settings in ({"t_high": 1e4}, {"method": "bandpass"}, {})
    ]
    assert 0 == recovered[0] < recovered[1] < recovered[2]


def test_a_huge_lazy_cube_is_planted_in_parts_in_its_own_units(monkeypatch):
    monkeypatch.setattr(trials, "MAX_VOXELS", 200_000)
    monkeypatch.setattr(trials, "TILE_VOXELS", 24 * 60 * 60)
    cube = bc.simulate(shape=(24, 120, 120), n_events=0, background=80).cube
    cube = cube.assign_coords(x=cube["x"] + 500, exposure=("time", np.full(24, 4.0))).chunk(time=8)
    completeness = measure_completeness(bc.detect(cube), n_events=100)
    assert "6 parts" in str(completeness) and "Not enough events" in str(completeness)
    planted = completeness.planted
    assert planted["x0"].between(499.5, 619.5).all() and np.ptp(planted["x0"]) > 70
    assert (planted["max_brightness"] / planted["true_max_brightness"]).median() == pytest.approx(
        1, abs=0.1
    )


def test_a_real_observation(real_data, monkeypatch):
    monkeypatch.setattr(injection_recovery, "MAX_ROUNDS", 12)
    result = bc.detect(bc.open_cube(real_data / "aia304", region="100:300,150:400"))
    curve = measure_completeness(result, n_events=400).curve(bins=6)
    assert curve["recovered"].iloc[0] < 0.5 < curve["recovered"].iloc[-1]
    assert abs(curve["bias"].iloc[-1]) < 0.1


@pytest.mark.parametrize("bad", [{"n_events": 5}, {"seed": 0.5}])
def test_bad_options_are_named(measured, bad):
    with pytest.raises(bc.SettingsError, match=next(iter(bad))):
        measure_completeness(measured, **bad)
