"""No writer replaces what a result was made from, or its reviews, even with overwrite."""

import copy
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from brightcore.dashboard import write_report
from cubes import observed, two_events

import brightcore as bc
from brightcore.cli import main
from brightcore.export import write_labels, write_table
from brightcore.figures import write_figures
from brightcore.movie import write_movie
from brightcore.results import find_cube

WRITERS = {
    "x.nc": lambda result, path, **how: copy.copy(result).save(path, **how),
    "x.csv": write_table,
    "x.fits": write_labels,
    "x.png": write_figures,
    "x.mp4": write_movie,
    "x.html": write_report,
    "reviews.csv": lambda result, path, **how: bc.open_review(result).to_csv(path, **how),
}
refused = partial(pytest.raises, bc.OutputError, match="would be lost")


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    (folder / "frames").mkdir()
    for t, frame in enumerate(two_events()):
        fits.writeto(folder / "frames" / f"{t}.fits", frame)
    np.savetxt(folder / "times.csv", np.arange(30) * 10.0)
    cube = bc.open_cube(folder / "frames", times=folder / "times.csv", frames="2:", pixel_scale=1)
    result = bc.detect(cube)
    result.save(folder / "run.nc")
    for path in (None, folder / "verdicts.csv"):
        bc.open_review(result, reviewer="a", path=path).mark(1, "real")
    return folder


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize("name", WRITERS)
def test_no_writer_replaces_an_input_under_any_name(night, tmp_path, name, link):
    result = bc.open_result(night / "run.nc")
    kept = ["frames/0.fits", "frames/17.fits", "times.csv", "run.reviews.sqlite", "verdicts.csv"]
    for file in kept + ([] if name == "x.nc" else ["run.nc"]):
        link(path := tmp_path / name, night / file)
        with refused():
            WRITERS[name](result, path, overwrite=True)
        assert path.samefile(night / file)
        path.unlink()


@pytest.mark.parametrize(
    "words",
    [
        "export run.nc --table labels -o frames/5.fits",
        "export run.nc -o times.csv",
        "review export run.nc -o frames/5.fits",
        "review carry run.nc --report times.csv",
        "detect frames --times times.csv -o new.nc --csv times.csv",
        "detect frames -o verdicts.csv.nc --csv verdicts.csv",
        "simulate -o new.fits --truth verdicts.csv",
        "match run.nc twin.nc --name a --name b --offset 0,0 --csv frames/5.fits",
        "match run.nc twin.nc --name a --name b --offset 0,0 -o frames/5.fits",
    ],
)
def test_commands_refuse_after_the_folder_has_moved(night, tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(shutil.copytree(night, tmp_path / "copy"))
    if words.startswith("match"):
        for name, seed in (("run.nc", 0), ("twin.nc", 1)):
            source = bc.open_cube("frames").attrs["source"]
            bc.detect(observed(two_events(seed=seed), source=source)).save(name, overwrite=True)
    with pytest.raises(SystemExit):
        main([*words.split(), "--overwrite"])
    assert "would be lost" in capsys.readouterr().err


def test_an_observation_is_kept_wherever_it_was_found_and_whatever_was_made_of_it(night, tmp_path):
    moved = shutil.copytree(night / "frames", tmp_path / "elsewhere")
    found = bc.open_result(night / "run.nc", cube=moved)
    cube, event = bc.open_cube(moved), {"t0": 9, "y0": 9, "x0": 9, "amplitude": 99}
    planted = bc.plant(cube, [event | {"sigma_t": 1, "sigma_y": 1, "sigma_x": 1}]).cube
    cut = bc.prepare(cube, frames="3:")
    for result in (found, bc.redetect(found), bc.detect(planted), bc.detect(cut)):
        with refused():
            result.save(moved / "9.fits", overwrite=True)


def test_a_result_with_its_observations_name_may_be_saved_over_itself(tmp_path):
    (tmp_path / "out").mkdir()
    observed(two_events()).to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    path = bc.detect(bc.open_cube(tmp_path / "cube.nc")).save(tmp_path / "out" / "cube.nc")
    assert bc.open_result(bc.open_result(path).save(path, overwrite=True)).cube.shape[0] == 30


def test_a_lazy_embedded_cube_may_be_saved_over_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(find_cube, "is_large", lambda size: True)
    path = bc.detect(two_events()).save(tmp_path / "run.nc", embed_cube=True)
    result = bc.open_result(path)
    for _ in range(2):
        result.save(path, overwrite=True)
    for each in (result, bc.open_result(path)):
        assert each.cube.chunks
        np.testing.assert_array_equal(each.cube, two_events())


def test_saving_a_shallow_copy_leaves_the_original_as_it_was(night, tmp_path):
    result = bc.open_result(night / "run.nc")
    before, run, meta = dict(vars(result)), copy.deepcopy(result.run), copy.deepcopy(result.meta)
    copy.copy(result).save(tmp_path / "mine.nc", embed_cube=True)
    assert all(value is before[name] for name, value in vars(result).items())
    assert (result.run, result.meta) == (run, meta)


def test_a_settings_file_is_an_input_too(tmp_path, capsys):
    (settings := tmp_path / "s.toml").write_text("t_high = 8")
    with pytest.raises(SystemExit, match="1"):
        main(["detect", "x.fits", "--settings", str(settings), "-o", str(settings), "--overwrite"])
    assert "is an input" in capsys.readouterr().err
    assert settings.read_text() == "t_high = 8"
