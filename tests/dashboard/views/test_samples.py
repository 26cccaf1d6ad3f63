"""The Sample tab, without a browser."""

import io

import numpy as np
import pytest
from astropy.table import QTable
from brightcore.dashboard import Explorer
from brightcore.dashboard.filters import Active, Not, Range, Region, Values
from brightcore.dashboard.library import Library
from cubes import observed, two_events

import brightcore as bc


@pytest.fixture
def explorer(tmp_path):
    np.save(tmp_path / "west.npy", np.indices((40, 48))[1] > 24)
    library = Library(tmp_path)
    library.save(bc.detect(observed(2 * two_events(seed=1))), "other")
    explorer = Explorer(
        bc.detect(observed(two_events(), units="DN"), method="bandpass"), library=library
    )
    explorer.tabs.active = "Sample"
    return explorer


def choose(explorer, name):
    panel = explorer.tabs["Sample"]
    panel.controls.use("add-sample")
    panel._files.open(name)
    return panel


def test_samples_follow_tuning_but_not_another_file(explorer):
    state = explorer.state
    choose(explorer, "other.nc")
    panel = choose(explorer, "west.npy")
    before = state.events["other_mean_during"]
    state.add_filter(west := Values("mask_class", (1,)))
    state.show(tuned := bc.redetect(state.result, t_high=12, t_low=11), tuned=True)
    other = state.sources["other"].open(None)
    assert state.events["other_mean_during"].equals(
        bc.sample(tuned, other)["mean_during"].rename("other_mean_during")
    )
    assert (state.events["other_mean_during"] > before).all()
    assert state.filters[1:] == (west,) and (state.selection["x_px"] > 24).tolist() == [True]
    assert panel.plots[0].column == "mask_class" and not state.message
    state.show(bc.detect(observed(two_events(seed=2))))
    assert not [name for name in state.events if name.startswith(("other", "mask"))]
    assert not state.sources


def test_the_second_observation_and_a_second_of_one_name(explorer):
    state, panel = explorer.state, choose(explorer, "other.nc")
    state.compare_with(state.result)
    panel.controls.use("sample-second")
    assert list(state.sampled.samples) == ["other", "other_2"]
    assert state.sample_name == "other_2"
    assert panel.plots[0].column == "other_2_mean_during"
    table = QTable.read(io.BytesIO(state.export("ecsv")), format="ascii.ecsv")
    assert table["other_2_mean_during"].unit == "DN/s"
    assert table["other_2_mean_during"].value == pytest.approx(
        bc.sample(state.result, state.result)["mean_during"].values
    )


def test_a_mask_leaves_a_series_curve_in_the_inspector(explorer):
    choose(explorer, "other.nc"), choose(explorer, "west.npy")
    explorer.tabs.active = "Inspector"
    explorer.state.inspect(2)
    curve = explorer.state.sampled.samples["other"].curve(2)["mean"].values
    assert np.array(explorer.tabs["Inspector"].sampled.points.data["y"]) == pytest.approx(curve)


def test_a_failure_changes_nothing(explorer, tmp_path):
    np.save(tmp_path / "small.npy", np.ones((9, 9)))
    panel = choose(explorer, "small.npy")
    assert "9 x 9 pixels" in panel.sampling.problem
    assert explorer.state.events is explorer.state.result.events


def test_stored_samples_are_shown_without_their_observation(tmp_path):
    result = bc.detect(observed(two_events()))
    saved = bc.add_samples(result, result.cube, name="own").save(tmp_path / "run.nc")
    explorer = Explorer(bc.open_result(saved, cube=result.cube))
    explorer.state.inspect(2)
    shown = explorer.tabs["Inspector"].sampled.points.data["y"]
    assert np.array(shown) == pytest.approx(explorer.state.samples.curve(2)["mean"].values)
    assert max(shown) > 2 * min(shown)
    explorer.state.show(bc.redetect(result, t_high=12), tuned=True)
    assert "The columns of own" in explorer.state.message


BOX = Region("x_px", "y_px", (0, 9, 9, 0), (0, 0, 9, 9))


@pytest.mark.parametrize(
    ("test", "remark"),
    [
        (BOX, ""),
        (Not(Range("x_px", 0, 47)), ""),
        (Active(0, 1), ""),
        (Range("peak_x_px", 0, 1), " (area not narrowed by Peak x)"),
        (Not(Range("first_frame", 0)), " (time not narrowed by First frame)"),
        (Range("mask_share_1", 2), " (area not narrowed by Share of class 1, mask)"),
        (
            Region("t_frame", "y_px", BOX.xs, BOX.ys),
            " (area not narrowed by y; time not narrowed by Time)",
        ),
    ],
)
def test_a_filter_on_place_or_time_never_silently_cuts_a_count_alone(explorer, test, remark):
    state, panel = explorer.state, choose(explorer, "west.npy")
    classes = panel._classes(state.samples)[0]["items"]
    state.add_filter(test)
    assert len(state.selection) < len(state.events) and state.density_remark() == remark
    *now, words = panel._classes(state.samples)[0]["items"]
    assert [each["label"] for each in now] == [each["label"] for each in classes[:-1]]
    assert "left out" in words["label"]

    state.set_filters([Range("volume_vox", 1e9)])
    *now, words = panel._classes(state.samples)[0]["items"]
    assert all("0 events" in each["label"] for each in now)
    assert not state.density_remark() and "left out" not in words["label"]
