"""The code that repeats a run is right, or is all comments."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from cubes import two_events

import brightcore as bc
from brightcore import provenance, reproduce
from brightcore.cli import main

EVENT = {"t0": 9, "y0": 30, "x0": 9, "amplitude": 99, "sigma_t": 1, "sigma_y": 1, "sigma_x": 1}


def edited(cube):
    cube[20, 3, 3] = cube[20, 3, 3] + 0.001
    return cube


def swapped(cube):
    cube[4:6] = cube.data[5:3:-1].copy()
    return cube


CHANGES = {
    "cut": lambda cube: cube.isel(time=slice(0, 25)),
    "strided": lambda cube: cube[:, ::2],
    "flipped": lambda cube: cube[:, :, ::-1],
    "transposed": lambda cube: cube.copy(data=cube.data.transpose(0, 2, 1)),
    "scaled": lambda cube: cube.copy(data=cube.data * 2),
    "masked": lambda cube: cube.where(cube.x > 3),
    "edited": edited,
    "swapped": swapped,
    "planted": lambda cube: bc.plant(cube, [EVENT]).cube,
    "prepared": lambda cube: bc.prepare(cube, align=True),
    "slower": lambda cube: cube.assign_coords(time=cube.time * 2),
    "exposed": lambda cube: cube.assign_coords(exposure=2.0),
    "gain": lambda cube: cube.assign_attrs(gain=4.0),
}
MAKERS = {
    "read": lambda: bc.open_cube("cube.fits", cadence=5, region="0:40,0:40"),
    "lazy": lambda: bc.open_cube("cube.fits", cadence=5, region="0:40,0:40", lazy=True),
    "simulated": lambda: bc.simulate(seed=2, shape=(30, 40, 40), n_events=4).cube,
}


@pytest.fixture(autouse=True)
def _observation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("cube.fits", two_events())


def assert_refused(text, why="in Python"):
    assert all(line.startswith("#") for line in text.splitlines())
    assert why in text.splitlines()[0]


def assert_repeats(result, *, command=True):
    assert len(result.events)
    exec(reproduce.python_call(result), names := {})
    pd.testing.assert_frame_equal(names["result"].events, result.events, check_exact=True)
    if not command:
        return assert_refused(reproduce.command(result), "use the Python")
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*shlex.split(reproduce.command(result))[1:], "--overwrite"])
    pd.testing.assert_frame_equal(bc.open_result("run.nc").events, result.events, check_exact=True)


@pytest.mark.parametrize("embed", [False, True])
@pytest.mark.parametrize("maker", MAKERS)
def test_an_untouched_cube_is_repeated(maker, embed, monkeypatch):
    result = bc.detect(MAKERS[maker]().copy(), t_low=6)
    results = [result, bc.redetect(result, t_high=8)]
    results.append(bc.open_result(result.save("saved.nc", embed_cube=embed)))
    monkeypatch.setattr(provenance, "_made", {})  # as in another process
    if embed or maker != "simulated":
        results.append(bc.redetect(results[-1], t_high=8))
    for each in results:
        assert_repeats(each, command=maker != "simulated")


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("maker", MAKERS)
def test_a_changed_cube_gives_no_code(maker, change):
    result = bc.detect(CHANGES[change](MAKERS[maker]()))
    reopened = bc.open_result(result.save("saved.nc", embed_cube=True))
    for each in (result, reopened, bc.redetect(reopened, t_high=8)):
        assert_refused(reproduce.command(each))
        assert_refused(reproduce.python_call(each))


def test_an_edit_after_detection_concerns_only_later_runs():
    result = bc.detect(cube := MAKERS["read"]())
    edited(cube)
    reopened = bc.open_result(result.save("saved.nc", embed_cube=True))
    assert_repeats(reopened)
    for each in (result, reopened):
        assert_refused(reproduce.python_call(bc.redetect(each)), "values")


def test_a_lazy_cube_is_not_read_for_its_fingerprint(tmp_path):
    cube = MAKERS["lazy"]()
    (tmp_path / "cube.fits").unlink()
    assert provenance.alteration(cube) == ""


def test_a_result_that_never_recorded_changes_says_so(request):
    result = bc.detect(MAKERS["read"]())
    del result.run["altered"]
    reopened = bc.open_result(result.save("saved.nc"))
    assert_refused(reproduce.command(reopened), "did not record")
    assert_repeats(bc.redetect(reopened))  # its cube is read afresh
    old = bc.open_result(request.path.parent / "data" / "result-v1.nc")
    assert_refused(reproduce.python_call(old))


def test_times_are_given_by_their_file_while_it_holds_them():
    np.savetxt("times.txt", np.arange(30) * 7.0)
    result = bc.detect(bc.open_cube("cube.fits", times="times.txt"))
    assert_repeats(result)
    np.savetxt("times.txt", np.arange(30) * 8.0)
    assert_repeats(result, command=False)


def test_frames_keep_the_order_that_they_were_given_in(tmp_path):
    (folder := tmp_path / "frames").mkdir()
    paths = [folder / f"{t}.fits" for t in range(30)]
    for path, frame in zip(paths, two_events(), strict=True):
        fits.writeto(path, frame)
    assert_repeats(bc.detect(bc.open_cube(paths[::-1])))
    assert_repeats(result := bc.detect(bc.open_cube(folder, frames="3:27")))
    assert f"{folder} " in reproduce.command(result)


def test_a_files_name_cannot_break_out_of_a_comment():
    shutil.copy("cube.fits", name := "a\nb.fits")
    assert_refused(reproduce.command(bc.detect(bc.open_cube(name)[1:])))


def test_a_cube_that_was_edited_is_not_quietly_taken_from_its_file(tmp_path):
    fits.writeto(tmp_path / "own.fits", np.asarray(two_events()))
    bc.detect(edited(bc.open_cube(tmp_path / "own.fits"))).save(tmp_path / "edited.nc")
    result = bc.open_result(tmp_path / "edited.nc")
    with pytest.raises(bc.InputError, match="changed after it was read"):
        _ = result.cube
