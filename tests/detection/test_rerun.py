"""`rerun`, `detect_in` and the advice of notices, against a plain `open_cube` and `detect`."""

import numpy as np
import pandas as pd
import pytest
from observations import drifting_cube, write_frames

import brightcore as bc


def same(result, expected):
    assert len(expected.events)
    pd.testing.assert_frame_equal(result.events, expected.events)
    assert result.run_id == expected.run_id


def by_its_code(result):
    names = {}
    exec(bc.reproduce.python_call(result), names)
    return names["result"]


@pytest.fixture(scope="module")
def made():
    return bc.simulate(seed=2, shape=(30, 64, 80), n_events=25).cube


@pytest.fixture
def path(made, tmp_path):
    np.save(tmp_path / "a.npy", made.values)
    return tmp_path / "a.npy"


def test_a_part_is_what_its_options_read_and_its_file_finds_it_again(path, tmp_path):
    whole = bc.detect(bc.open_cube(path, cadence=10, frames="2:"), t_high=8)
    lasso = bc.Region(x_px=[19.6, 70.4, 70.4, 19.6], y_px=[9.6, 9.6, 50.4, 40], frames=(6, 25))
    part = bc.detect_in(whole, lasso, despike=False)
    options = {"cadence": 10, "frames": "6:26", "region": "20:71,10:51", "despike": False}
    same(part, bc.detect(bc.open_cube(path, **options), t_high=8))
    same(by_its_code(part), part)
    assert "--frames 6:26 --region 20:71,10:51" in bc.reproduce.command(part)
    assert part.grid.coverage(part.interior_pixels) == pytest.approx(49 * 39 * 180)

    opened = bc.open_result(part.save(tmp_path / "part.nc"))
    np.testing.assert_array_equal(opened.cube, part.cube)
    same(bc.rerun(opened, frames="2:", region=None, despike=True), whole)


def test_a_part_of_a_file_that_holds_a_cut_cube_lies_at_its_source_coordinates(path, tmp_path):
    bc.open_cube(path, frames="4:", region="10:80,6:64").to_netcdf(tmp_path / "cut.nc")
    whole = bc.detect(bc.open_cube(tmp_path / "cut.nc"))
    grid = bc.detect_in(whole, bc.Region(x_px=(30, 60), y_px=(20, 50), frames=(8, 27))).grid
    ends = [axis[[0, -1]].tolist() for axis in (grid.frame, grid.y, grid.x)]
    assert ends == [[8, 27], [20, 49], [30, 59]]
    with pytest.raises(bc.SettingsError, match="done before the cube's file was saved"):
        bc.rerun(whole, despike=False)


def test_a_step_between_frames_stays_and_an_inverted_region_gives_its_box(path):
    whole = bc.detect(bc.open_cube(path, frames="1::2"))
    part = bc.detect_in(whole, ~bc.Region(x_px=(-5, 30)) & bc.Region(frames=(4, 24)))
    assert part.meta["source"]["options"] == {"frames": "5:24:2", "region": "30:80,0:64"}


@pytest.mark.parametrize(
    ("region", "why"),
    [
        (bc.Region(frames=(3, 5)), "holds 3 frame.*at least 5"),
        (bc.Region(frames=(300, 500)), "holds 0 frame"),
        (bc.Region(x_px=(10, 13)), "3 by 64 px"),
        (bc.Region(x_px=(100, 130)), "0 by 0 px"),
    ],
)
def test_too_small_a_part_is_refused(made, region, why):
    with pytest.raises(bc.InputError, match=why):
        bc.detect_in(bc.detect(made), region)


def test_files_that_have_changed_are_refused(path, made):
    result = bc.detect(bc.open_cube(path))
    np.save(path, made.values + 1)
    with pytest.raises(bc.InputError, match="no longer those"):
        bc.rerun(result, despike=False)


def test_a_cube_without_files_is_cut_as_it_is_and_saved_with_the_result(made, tmp_path):
    part = bc.detect_in(bc.detect(made), bc.Region(x_px=(20, 70), frames=(3, 27)))
    same(part, bc.detect(made[3:28, :, 20:70]))
    tuned = bc.redetect(bc.rerun(part, despike=True), t_high=8)
    same(by_its_code(tuned), tuned)
    opened = bc.open_result(tuned.save(tmp_path / "part.nc"))
    np.testing.assert_array_equal(opened.cube, tuned.cube)
    with pytest.raises(bc.SettingsError, match="despike cannot be changed"):
        bc.rerun(opened, despike=False)
    with pytest.raises(bc.InputError, match="only this part"):
        bc.rerun(opened, region=None)


def test_a_cube_that_was_changed_in_python_is_not_read_again(path):
    cube = bc.open_cube(path)
    cube = cube.copy(data=cube.values * 2)
    part = bc.rerun(bc.detect(cube), frames="5:")
    same(part, bc.detect(cube[5:]))
    assert bc.reproduce.command(part).startswith("# No command")
    assert bc.reproduce.command(part).endswith("--frames 5: --method matched")


def test_reviews_carry_over_to_a_part_of_an_array(made, tmp_path):
    whole = bc.detect(made.values)
    bc.open_review(whole, reviewer="Ada", path=tmp_path).mark(whole.events.index, "real")
    part = bc.detect_in(whole, bc.Region(x_px=(0, 50)))
    carried = bc.open_review(part, path=tmp_path).carry()
    assert len(carried.rows) - len(carried.left_behind) == len(part.events) > 0


def test_a_later_part_of_an_aligned_cube_shows_the_same_scene(tmp_path):
    np.save(tmp_path / "a.npy", drifting_cube())
    whole = bc.detect(bc.open_cube(tmp_path / "a.npy", align=True))
    part = bc.detect_in(whole, bc.Region(x_px=(20, 70), y_px=(20, 70), frames=(12, 23)))
    assert part.grid.x[0] == 26
    first = whole.cube[12, 20:70, 20:70].values, part.cube[0].values
    assert np.nanstd(np.subtract(*first)) < 0.2 * np.nanstd(first[0])


def test_advice_outlasts_saving_and_following_it_ends_the_notice(made, tmp_path):
    jumps = {"CRVAL1": 10.0 + 2 * (np.arange(30) % 2)}
    result = bc.detect(
        bc.open_cube(write_frames(tmp_path / "aia", made.values, each=jumps)), method="bandpass"
    )
    opened = bc.open_result(result.save(tmp_path / "run.nc"))
    assert opened.advice == result.advice
    assert {type(notice) for notice in result.notices} == {str}
    for options in ({"align": True}, {"rescale": True}):
        (advice,) = (a for a in opened.advice if options in [r.options for r in a.remedies])
        assert "--" not in advice.brief
        assert advice.notice not in bc.rerun(opened, **options).notices
