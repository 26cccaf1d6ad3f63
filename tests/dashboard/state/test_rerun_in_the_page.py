"""Detecting again from the page: in a part, prepared otherwise, and on a notice's advice."""

import json
import shutil
from urllib.parse import parse_qsl

import numpy as np
import pytest
from brightcore.dashboard import Explorer, State, Tuning, ValidationState
from brightcore.dashboard.filters import Active, Range, Region, Reliable
from brightcore.dashboard.library import Library
from brightcore.dashboard.state.links import query_of, tuned_settings
from observations import blob, drifting_cube, write_frames

import brightcore as bc

BOX = Region("x_px", "y_px", (19.5, 69.5, 69.5, 19.5), (9.5, 9.5, 59.5, 59.5))


def items(controls):
    """Every named control, however deep."""

    def walk(found):
        for item in found:
            yield item
            yield from walk(item.get("items", []))

    return {item["name"]: item for row in controls.rows for item in walk(row) if "name" in item}


def quietly(*_):
    pass


@pytest.fixture(scope="module")
def made():
    return bc.simulate(seed=2, shape=(30, 64, 80), n_events=25)


@pytest.fixture
def library(made, tmp_path):
    jumps = {"CRVAL1": 10.0 + 2 * (np.arange(30) % 2)}
    write_frames(tmp_path / "aia", made.cube.values, each=jumps)
    return Library(tmp_path, detection={"method": "bandpass"})


@pytest.fixture
def explorer(library):
    return Explorer(library.open("aia"), library=library)


def test_a_part_keeps_the_viewers_place_and_link_and_leads_back_to_the_whole(explorer, library):
    state, bar = explorer.state, explorer.filter_bar.controls
    assert not {"detect-here", "detect-whole"} & items(bar).keys()
    state.set_filters([BOX, Active(5, 24)])
    state.param.update(frame=12, window=(30, 50, 20, 40), probe=(12, 30, 40))
    bar.use("detect-here")
    expected = bc.detect(
        bc.open_cube(library.folder / "aia", frames="5:25", region="20:70,10:60"), method="bandpass"
    )
    assert state.events.equals(expected.events)
    assert (state.frame, state.window, state.probe) == (7, (10, 30, 10, 30), (7, 20, 20))
    assert state.filters == (BOX, Active(5, 24))
    assert "x 20 to 69, y 10 to 59 px, frames 5 to 24" in state.message
    assert "detect-here" not in items(bar)
    assert library.open("aia").grid.shape == (30, 64, 80)

    link = tuned_settings(dict(parse_qsl(query_of(state))))
    assert library.tune(state.opened, link, state.opened, quietly).run_id == expected.run_id

    explorer.tabs["Tuning"].status.use("save")
    assert bc.open_result(library.folder / "tuned.nc").cube.shape == (20, 50, 50)
    bar.use("detect-whole")
    assert state.run_id == library.open("aia").run_id
    assert (state.frame, state.window) == (12, (30, 50, 20, 40))
    explorer.tabs["Tuning"].status.use("reset")  # to the file that was saved
    assert state.run_id == expected.run_id


@pytest.mark.parametrize(
    ("test", "why"), [(Active(5, 6), "holds 2 frame"), (BOX.inverted(), "all that is on show")]
)
def test_a_refusal_loses_nothing(explorer, test, why):
    state, result = explorer.state, explorer.state.result
    state.add_filter(test)
    explorer.filter_bar.controls.use("detect-here")
    assert why in state.message
    assert (state.result, state.filters) == (result, (Reliable(), test))
    assert items(explorer.tabs["Tuning"].status)["reset"]["disabled"]


def test_a_notices_button_and_a_switch_add_up_and_reset_undoes_both(explorer, library):
    state, header = explorer.state, explorer.header.controls
    explorer.tabs.active = "Tuning"
    tuning = explorer.tabs["Tuning"]
    assert "--align" not in header.spec
    assert items(tuning.form)["mask_slit"]["disabled"]
    header.use("remedy-Carry them to these steps")
    tuning.form.use("despike", 0)
    cube = bc.open_cube(library.folder / "aia", despike=False)
    assert state.events.equals(bc.detect(cube, rescale=True).events)
    assert "--no-despike --method bandpass --rescale" in items(tuning.form)["code-command"]["label"]
    header.use("remedy-Align the frames")
    assert "align" in state.result.meta["preparation"]
    assert "remedy-Align the frames" not in items(header)
    tuning.status.use("reset")
    assert state.events.equals(state.opened.events)
    assert "tune" not in query_of(state)


def test_filters_follow_an_aligned_scene_into_a_later_part(tmp_path):
    np.save(tmp_path / "a.npy", drifting_cube())
    explorer = Explorer(bc.detect(bc.open_cube(tmp_path / "a.npy", align=True)))
    explorer.state.set_filters([BOX, Active(12, 23), Range("peak_x_px", 30, 40).inverted()])
    explorer.state.line = (30, 50), (20, 40)
    explorer.filter_bar.controls.use("detect-here")
    box, _, peak = explorer.state.filters
    np.testing.assert_allclose(explorer.state.line, [(36, 56), (20, 40)], atol=0.1)
    assert box.xs == pytest.approx(np.add(BOX.xs, 6), abs=0.1)
    assert peak.test.low == pytest.approx(36, abs=0.1)
    assert "pixels of frame 12" in explorer.state.message
    assert "detect-here" not in items(explorer.filter_bar.controls)


def test_a_second_observation_stays_on_a_part_only_if_it_can_be_placed(explorer, made):
    explorer.job, state = "region", explorer.state
    state.compare_with(state.opened)
    state.add_filter(BOX)
    explorer.filter_bar.controls.use("detect-here")
    assert state.second.result is state.opened
    state.compare_with(bc.detect(made.cube.values))
    explorer.filter_bar.controls.use("detect-whole")
    assert state.second is None
    assert "second observation" in state.message


def test_advice_to_leave_out_an_event_filters(made):
    cube = made.cube + blob(made.cube.shape, 15, 30, 40, 1e5).astype("f4")
    explorer = Explorer(bc.detect(cube))
    top = explorer.state.events["total_brightness"].idxmax()
    explorer.header.controls.use(f"remedy-Leave out event {top}")
    assert explorer.selection.equals(explorer.state.result.reliable_events.drop(top))


def test_a_lost_cube_disables_all_and_notices_say_what_to_type(library):
    library.open("aia").save(library.folder / "run.nc")
    shutil.rmtree(library.folder / "aia")
    explorer = Explorer(library.open("run.nc"), library=library)
    explorer.state.add_filter(BOX)
    assert "detect-here" not in items(explorer.filter_bar.controls)
    assert "--align" in explorer.header.controls.spec
    assert "remedy-Align the frames" not in items(explorer.header.controls)
    assert items(explorer.tabs["Tuning"].form)["align"]["disabled"]


def test_neither_a_link_nor_stored_advice_passes_other_reading_options(explorer, library):
    opened = explorer.state.opened
    with pytest.raises(bc.SettingsError, match="no setting called 'times'"):
        library.tune(opened, {"times": "times.txt"}, opened, quietly)
    advice = json.dumps(opened.meta["advice"]).replace('{"align": true}', '{"times": "t.txt"}')
    opened.meta["advice"] = json.loads(advice)
    explorer.header.refresh()
    assert "remedy-Align the frames" not in items(explorer.header.controls)


def test_the_servers_limit_on_memory_holds(library):
    part = bc.detect(bc.open_cube(library.folder / "aia", region="0:20,0:20"))
    limited = Library(library.folder, reading={"max_gigabytes": 1e-4})
    explorer = Explorer(part, library=limited)
    explorer.filter_bar.controls.use("detect-whole")
    assert "max_gigabytes" in explorer.state.message
    assert explorer.state.result is part


def test_an_array_offers_only_what_can_be_added_and_can_take_it_back(made):
    tuning = Tuning(state := State(bc.detect(made.cube)))
    free = [k for k in ("align", "despike", "crop") if not items(tuning.form)[k]["disabled"]]
    assert free == ["align", "despike"]
    assert "did not come from a file" in tuning.form.spec
    tuning.change(despike=True)
    assert "despike" in state.result.meta["preparation"]
    tuning.change(despike=False)
    assert state.result.cube is state.opened.cube


def test_the_validation_app_keeps_its_cube(made):
    tuning = Tuning(ValidationState(bc.detect(made.cube), made))
    assert "align" not in items(tuning.form)
    with pytest.raises(bc.SettingsError):
        tuning.change(region="0:30,0:30")
