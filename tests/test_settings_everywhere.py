"""Each function that detects shows the settings, and takes them whole."""

import inspect

import astropy.units as u
import h5py
import pandas as pd
import pytest
from cubes import observed, two_events

import brightcore as bc

SETTINGS = bc.Settings(t_high=12, min_frames=3)


@pytest.mark.parametrize("name", ["detect", "sweep", "validate", "run_survey"])
def test_the_settings_are_shown(name):
    function = getattr(bc, name)
    assert inspect.signature(function).parameters["t_high"].default == 9
    assert "An event needs a core" in function.__doc__


def test_redetect_shows_no_default_that_it_does_not_use():
    assert "t_high: float = <as in the result>" in str(inspect.signature(bc.redetect))
    assert "default 9" not in bc.redetect.__doc__


def test_keywords_override_the_settings_which_override_the_result():
    result = bc.detect(two_events(), SETTINGS, t_high=11)
    assert result.settings == SETTINGS.replace(t_high=11)
    assert bc.redetect(result, bc.Settings(), margin=5).settings.changed() == {"margin": 5}


def test_a_sweep_takes_the_settings_whole():
    made, grid = bc.simulate(shape=(30, 64, 64), n_events=10), {"t_high": [15]}
    whole = bc.sweep(made, grid, settings=bc.Settings(min_voxels=10**4), t_low=10)
    assert whole["n_detected"].item() == 0 < bc.sweep(made, grid, t_low=10)["n_detected"].item()


def test_match_takes_quantities():
    results = [bc.detect(observed(two_events(seed=seed))) for seed in (0, 1)]
    plain = bc.match(*results, radius=30, window=60, max_lag=180, offset=(1, 0, 6))
    limits = {"radius": 0.5 * u.arcmin, "window": 1 * u.min, "max_lag": 3 * u.min}
    given = bc.match(*results, **limits, offset=(1000 * u.mas, 0, 0.1 * u.min))
    pd.testing.assert_frame_equal(given.summary, plain.summary)
    assert bc.match(*results, offset=[1, 0] * u.arcmin / 60).offset("A", "B")[0] == pytest.approx(1)
    with pytest.raises(bc.SettingsError, match="radius cannot be in s"):
        bc.match(*results, radius=1 * u.s)


OTHER = {
    "rescale": True,
    "method": "matched",
    "noise": "measured",
    "keep_ghosts": True,
    "skip_reliability": True,
    "kernel_length": 11,
    "limits_in": "samples",
}


@pytest.mark.parametrize("name", list(vars(bc.Settings())))
@pytest.mark.parametrize("method", ["bandpass", "matched"])
def test_detecting_again_with_any_setting_changed_equals_a_fresh_run(method, name):
    cube = bc.simulate(shape=(30, 64, 64), n_events=15).cube
    value = OTHER.get(name) or getattr(bc.Settings(), name) * {"t_low": 0.5, "noise_floor": 20}.get(
        name, 2
    )
    again = bc.redetect(bc.detect(cube, method=method), **{name: value})
    pd.testing.assert_frame_equal(again.events, bc.detect(cube, again.settings).events)


def test_a_result_with_a_later_setting_asks_for_an_upgrade(tmp_path):
    path = bc.detect(two_events()).save(tmp_path / "run.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["settings"] = '{"max_frames": 3}'
    with pytest.raises(bc.InputError, match=r"setting max_frames, .* Upgrade"):
        bc.open_result(path)
