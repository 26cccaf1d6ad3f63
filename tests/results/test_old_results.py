"""Results that the first release saved, of observations that are now read differently."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from old_runs import ARCHIVE, RUNS, SKY, UNSETTLED, date, digest, scene, write

import brightcore as bc
from brightcore.cli import main
from brightcore.preparation.cosmic_rays import CosmicRays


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


def doubts(result):
    return [notice for notice in result.notices if "does not settle the pixels" in notice]


@pytest.mark.parametrize("name", RUNS)
def test_it_gets_the_pixels_that_it_saw_or_says_that_it_does_not(old, name):
    result, seen = old(name)
    events = result.events.copy()
    assert result.cube.shape == result.labels.shape
    assert len(doubts(result)) == (name in UNSETTLED)
    if name not in UNSETTLED:
        np.testing.assert_allclose(digest(result.cube), seen["digest"], rtol=1e-5)
    pd.testing.assert_frame_equal(result.events, events)


@pytest.mark.filterwarnings("ignore")
def test_it_has_no_observer_but_is_placed_by_its_instrument(old):
    from sunpy.coordinates import get_earth

    result, _ = old("exposure")  # of TRACE
    assert not result.grid.has_observer
    earth = get_earth(str(result.grid.time[0])).lat.deg
    assert result.to_astropy()["coordinate"].observer.lat.deg == pytest.approx(earth, abs=1e-3)
    assert result.to_sunpy(3).observer_coordinate.lat.deg == pytest.approx(earth, abs=1e-3)


def test_other_despiking_spoils_no_run_that_found_no_cosmic_rays(old, monkeypatch):
    monkeypatch.setattr(CosmicRays, "mask", lambda self, data, *_: data.fill(np.nan))
    result, seen = old("rates")
    again = bc.redetect(result)
    assert again.run_id == result.run_id
    reopened = bc.open_result(again.save("again.nc"))
    assert reopened.checksums is not None
    np.testing.assert_allclose(digest(reopened.cube), seen["digest"], rtol=1e-6)


@pytest.mark.parametrize("name", ["speck", "order"])
def test_other_pixels_are_searched_only_as_a_new_run(old, name):
    result, _ = old(name)
    for detect_again in (bc.redetect, bc.measure_completeness):
        with pytest.raises(bc.InputError, match="does not settle the pixels"):
            detect_again(bc.open_result("run.nc"))
    new = bc.rerun(result)
    assert new.run_id == bc.detect(sorted(Path().glob("*.fits")), result.settings).run_id
    assert not doubts(new)
    assert "prepared anew" in new.notices[-1]
    assert bc.reproduce.command(result).startswith("# No command")
    saved_again = bc.open_result(result.save("run.nc", overwrite=True))
    assert saved_again.cube.shape == result.grid.shape
    assert len(doubts(saved_again)) == 1


def test_a_large_cube_is_read_on_demand(old, monkeypatch):
    monkeypatch.setattr("brightcore.preparation.loading.MAX_HELD", 0)
    result, seen = old("corner")
    assert result.cube.chunks
    np.testing.assert_allclose(digest(pickle.loads(pickle.dumps(result.cube))), seen["digest"])


def test_reviews_stay_with_it(old):
    result, _ = old("corner")
    bc.open_review(result, reviewer="Ada").mark([1], "real")
    result = bc.open_result("run.nc", cube=bc.open_cube("00.fits"))
    assert not result.cube.isnull().any()
    assert bc.open_review(result, reviewer="Ada").status().reviewed == 1


def test_another_file_is_refused(old):
    result, _ = old("same")
    write("03.fits", scene()[3], **SKY, DATE__OBS=date(36), BUNIT="DN", EXPTIME=2.5)
    with pytest.raises(bc.InputError, match="checksum differs"):
        _ = result.cube


@pytest.mark.parametrize("name", ["same", "speck"])
def test_info_says_if_the_pixels_differ(old, capsys, name):
    old(name)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["info", "run.nc"])
    assert ("does not settle" in capsys.readouterr().out) == (name in UNSETTLED)
