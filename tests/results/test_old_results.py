"""Results that the first release saved, of observations that are now read differently."""

import copy
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from old_runs import ARCHIVE, RUNS, digest, drifting, frames, scene, write

import brightcore as bc
from brightcore.cli import main
from brightcore.preparation import planning


@pytest.fixture
def old(tmp_path, monkeypatch):
    def unpack(name):
        with zipfile.ZipFile(ARCHIVE) as archive:
            archive.extractall(tmp_path, [f"{name}/run.nc", f"{name}/seen.npz"])
        monkeypatch.chdir(tmp_path / name)
        RUNS[name][0]()
        with np.load("seen.npz") as seen:
            return bc.open_result("run.nc"), dict(seen)

    return unpack


@pytest.fixture
def other_shifts(monkeypatch):
    """Makes alignment measure shifts that are up to 0.3 px off."""
    aligned = planning.aligned

    def spoilt(cleaner, progress):
        cleaner = aligned(cleaner, progress)
        error = np.linspace(0, 0.3, len(cleaner.series))
        series, record = cleaner.series, cleaner.series.attrs["preparation"]["align"]
        series = series.with_coords(**{k: series.coords[k] + error for k in ("shift_y", "shift_x")})
        series = series.with_record("align", **record | {"largest_px": record["largest_px"] + 0.1})
        return replace(cleaner, series=series, shifts=cleaner.shifts + error[:, None])

    return lambda: monkeypatch.setattr(planning, "aligned", spoilt)


def forgetful(result):
    """As if it had been saved and opened, which takes longer."""
    twin = copy.copy(result)
    twin._cube = None
    return twin


def advice(result):
    return [notice for notice in result.notices if "make a new run" in notice]


@pytest.mark.parametrize("name", [name for name in RUNS if name not in ("bare", "doubled")])
def test_it_opens_with_the_cube_that_it_saw_and_says_what_differs(old, other_shifts, name):
    other_shifts()
    result, seen = old(name)
    events, run_id, change = result.events.copy(), result.run_id, RUNS[name][2]
    np.testing.assert_allclose(digest(result.cube), seen["digest"], rtol=1e-5)
    pd.testing.assert_frame_equal(result.events, events)
    assert result.run_id == run_id
    assert [change in notice for notice in advice(result)] == [True] * bool(change)


@pytest.mark.filterwarnings("ignore")
def test_it_has_no_observer_but_is_placed_by_its_instrument(old):
    from sunpy.coordinates import get_earth

    result, _ = old("exposure")  # of TRACE
    assert not result.grid.has_observer
    earth = get_earth(str(result.grid.time[0])).lat.deg
    assert result.to_astropy()["coordinate"].observer.lat.deg == pytest.approx(earth, abs=1e-3)
    assert result.to_sunpy(3).observer_coordinate.lat.deg == pytest.approx(earth, abs=1e-3)


@pytest.mark.parametrize("name", ["rates", "noise", "same"])
def test_later_runs_keep_to_the_old_reading_and_say_so(old, name):
    result, seen = old(name)
    again = bc.redetect(result)
    assert again.run_id == result.run_id and again.run["noise_model"] == "poisson"
    assert advice(again) == advice(result)
    assert ("reads its observation differently" in bc.reproduce.command(again)) == (name != "same")
    again.path = result.path
    reopened = forgetful(again)
    np.testing.assert_allclose(digest(reopened.cube), seen["digest"], rtol=1e-6)
    assert len(reopened.notices) == len(again.notices)


def test_a_large_cube_is_read_on_demand_in_the_old_way(old, monkeypatch):
    monkeypatch.setattr("brightcore.preparation.loading.MAX_HELD", 0)
    result, seen = old("blank")
    assert result.cube.chunks
    np.testing.assert_allclose(digest(pickle.loads(pickle.dumps(result.cube))), seen["digest"])


def test_reviews_stay_with_it(old):
    result, _ = old("corner")
    bc.open_review(result, reviewer="Ada").mark([1], "real")
    result = bc.open_result("run.nc", cube=bc.open_cube("00.fits"))
    assert advice(result) and not result.cube.isnull().any()
    assert bc.open_review(result, reviewer="Ada").status().reviewed == 1


def test_it_is_found_in_a_folder_that_is_given(old, tmp_path):
    result, seen = old("order")
    moved = result.path.rename(tmp_path / "run.nc")
    given = bc.open_result(moved, cube=tmp_path / "order")
    np.testing.assert_allclose(digest(given.cube), seen["digest"], rtol=1e-6)


def test_shifts_that_were_not_stored_are_fitted(old, other_shifts):
    other_shifts()
    result, seen = old("bare")
    error = np.hypot(*(result.cube[name].values - seen[name] for name in ("shift_y", "shift_x")))
    assert error[result.tracks["frame"]].max() < 0.01 and error.max() < 0.1
    assert "were fitted to its numbers" in advice(result)[0]


def test_shifts_are_stored_from_now_on(tmp_path, other_shifts):
    np.save(tmp_path / "cube.npy", drifting())
    cube = bc.open_cube(tmp_path / "cube.npy", align=True)[:, 5:, :-3]
    path = bc.detect(cube, min_frames=3).save(tmp_path / "run.nc")
    other_shifts()
    np.testing.assert_allclose(bc.open_result(path).cube, cube, rtol=1e-5)


def test_a_reading_of_today_survives_a_later_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = scene()
    data[:, np.add(*np.indices(data.shape[1:])) < 10] = 0
    frames(data, EXPTIME=np.where(np.arange(14) % 2, 2.0, 0.5))
    cube = bc.open_cube(tmp_path)
    assert {"fill", "units"} <= set(cube.preparation)
    result = forgetful(bc.detect(cube, min_frames=3))
    monkeypatch.setattr(planning, "check_exposure", lambda series, trusted: series)
    np.testing.assert_array_equal(result.cube, cube)
    assert "unit)" in advice(result)[0]


@pytest.mark.parametrize(
    "alter", [lambda c: c[:, :, ::-1], lambda c: c[::-1], lambda c: c.copy(data=c.values[::-1])]
)
def test_a_cube_that_was_turned_round_in_python_is_refused(tmp_path, alter):
    np.save(tmp_path / "cube.npy", scene())
    result = forgetful(bc.detect(alter(bc.open_cube(tmp_path / "cube.npy"))))
    with pytest.raises(bc.InputError, match="changed after it was read"):
        _ = result.cube


def test_another_file_or_an_altered_cube_is_still_refused(old):
    result, _ = old("doubled")  # by just its exposure
    with pytest.raises(bc.InputError, match="changed after it was read"):
        _ = result.cube
    write("03.fits", scene()[3])
    with pytest.raises(bc.InputError, match="checksum differs"):
        _ = result.cube


def test_info_and_export_say_that_it_is_read_differently(old, capsys, tmp_path):
    def said(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(words))
        assert stop.value.code == 0
        return "".join(capsys.readouterr())

    old("same")
    assert "version" not in said("info", "run.nc")
    result, _ = old("rates")
    assert "make a new run" in said("info", "run.nc")
    assert "brightcore info run.nc" in said("export", "run.nc", "-o", "a.csv")
    bc.redetect(result).save("tuned.nc")
    assert "make a new run" in said("export", "tuned.nc", "-o", "b.csv")
    bc.detect(bc.open_cube(scene())).save("new.nc")
    assert "version" not in said("export", "new.nc", "-o", "c.csv")
