"""The validation app's state and views, against the score and the simulation's own labels."""

import io
from functools import cache
from urllib.parse import parse_qsl

import numpy as np
import pandas as pd
import pytest
from brightcore.dashboard.filters import Range, Values
from brightcore.dashboard.state.links import tuned_settings
from brightcore.dashboard.validation.cubes import EFFECTS, Recipe, make_cube
from brightcore.dashboard.validation.layout import Validation
from brightcore.dashboard.validation.state import ValidationState
from explorer_data import small_cube, small_result
from shown import layer, shown

import brightcore as bc
from brightcore.errors import BrightcoreError

RECIPE = Recipe(size="small", seed=2, effects=("splitting",))


@cache
def trial():
    """Loose settings, so that there are events of all three outcomes."""
    simulation = make_cube(RECIPE, None)
    return bc.detect(simulation.cube, t_high=4, t_low=3, min_voxels=10), simulation


@pytest.fixture
def app():
    return Validation(ValidationState(*trial()), recipe=RECIPE, observation=small_result())


def test_every_detection_and_every_true_event_is_listed_once():
    state, scored = ValidationState(*trial()), bc.score(*trial())
    found, missed, false = (rows for _, rows in state.events.groupby("outcome", observed=False))
    assert min(len(found), len(missed), len(false)) > 0
    assert found["true_id"].to_dict() == scored.pairs()["true_id"].to_dict()
    assert sorted([*found["true_id"], *missed["true_id"]]) == list(scored.truth.index)
    assert sorted([*found.index, *false.index]) == list(state.result.events.index)
    assert missed["max_brightness"].isna().all()
    assert false["true_max_brightness"].isna().all()
    true = scored.truth.loc[missed["true_id"]]
    assert list(missed["true_area_px"]) == list(true["area_px"])
    assert list(missed["x_px"]) == list(true["x_px"])

    state.add_filter(Values("outcome", ["missed"]))
    assert list(pd.read_csv(io.BytesIO(state.export()))["true_id"]) == list(true.index)


def test_a_missed_event_is_placed_in_source_numbers_and_explained():
    event = {"t0": 27, "y0": 130, "x0": 310, "amplitude": 2, "sigma_t": 2, "sigma_y": 2}
    simulation = bc.plant(small_cube(), [event | {"sigma_x": 2}])
    app = Validation(ValidationState(bc.detect(simulation.cube), simulation))
    state = app.state
    [missed] = state.events.query("outcome == 'missed'").itertuples()
    assert (missed.first_frame, missed.last_frame) == (24, 30)  # 30 % is at 1.55 widths

    state.inspect_voxel(20, 30, 114)  # just outside it
    assert (state.focus, state.frame, state.peak()) == (missed.Index, 20, (20, 30, 110))
    assert layer(app.player.screen, "mark")["x"] == [110]
    inspector = app.tabs["Inspector"]
    assert shown(inspector.controls, "why").startswith("Not detected: ")
    assert inspector.curves[0].points.data["y"] == []


def test_selecting_missed_events_shows_where_and_what_they_are(app):
    state, labels = app.state, trial()[1].labels
    app.filter_bar.controls.use("Missed")
    missed = state.selection
    assert state.event_map
    assert layer(app.player.screen, "map-selected")["id"] == list(missed.index)
    assert layer(app.scatters[0], "selected")["id"] == list(missed.index)
    for t in (5, 20, 33):
        state.frame = t
        drawn = pd.DataFrame(layer(app.player.screen, "contours")).query("kind == 'missed'")
        here = missed.index[missed["true_id"].isin(labels[t].ravel())]
        assert list(drawn["ids"].explode()) == list(here)
    view = app.distributions[0]
    expected = np.histogram(missed["true_max_brightness"], view.edges)[0]
    assert list(np.nan_to_num(layer(view, "missed")["top"])) == list(expected)
    assert np.nansum(layer(view, "curve")["y"]) == 0
    state.clear()
    assert not state.event_map


def test_the_figures_give_the_scores_own_numbers(app):
    scored = bc.score(*trial())
    assert shown(app.scores.controls, "recall") == f"{scored.recall:.1f} %"
    for view in app.comparisons:
        assert view.deviations == pytest.approx(dict(scored.measurements().loc[view.quantity]))
    total = app.distributions[1]
    assert total.counts.sum() == scored.n_true
    detected = (scored.detections["total_brightness"] > 0).sum()
    assert np.nansum(layer(total, "curve")["y"]) == 2 * detected  # two corners a bin
    assert app.distributions[4].counts.sum() == scored.n_detected

    app.state.add_filter(Range("true_max_brightness", 150))
    bright = scored.pairs().query("true_max_brightness >= 150")
    bias = 100 * (bright["total_brightness"] / bright["true_total_brightness"] - 1).median()
    assert app.comparisons[1].deviations["medrd"] == pytest.approx(bias)


def test_a_link_rebuilds_the_chosen_cube_and_settings(app):
    app.cubes.controls.use("seed", "5")
    app.cubes.controls.use("wings")
    app.tabs["Settings"].change(t_high=8, t_low=7)
    simulation = bc.simulate(seed=5, shape=(40, 96, 96), wings=True, splitting=0.5)
    expected = bc.detect(simulation.cube, t_high=8, min_voxels=10)
    assert app.state.score.to_dict() == bc.score(expected, simulation).to_dict()
    link = dict(parse_qsl(app.browser.query))
    cube = make_cube(Recipe.from_query(link), None).cube
    assert bc.detect(cube, **tuned_settings(link)).run_id == expected.run_id


def test_the_other_method_a_real_background_and_a_cube_without_events(app):
    app.tabs["Table"], app.tabs["Inspector"]
    app.cubes.controls.use("detector", 1)
    assert app.state.result.settings.method == "matched"
    assert app.state.score.recall > 80
    app.cubes.choose(cube="empty", background="observed")
    assert shown(app.scores.controls, "outcomes") == "0 found, 0 missed, 0 false"
    assert shown(app.scores.controls, "recall") == "n/a"
    made, observed = app.state.simulation.cube.values, small_cube().values[:, :96, :96]
    assert np.corrcoef(made.mean(0).ravel(), observed.mean(0).ravel())[0, 1] > 0.98


@pytest.mark.parametrize("link", [{"cube": "x"}, {"seed": "-1"}, {"effects": "wings,x"}])
def test_a_damaged_link_is_refused(link):
    with pytest.raises(BrightcoreError, match=r"Choose|Give"):
        Recipe.from_query(link)


def test_a_sweep_is_scored_applied_and_dropped_with_its_cube(app):
    app.tabs.active = "Sweep"
    view, state = app.tabs["Sweep"], app.state
    view.controls.use("sweep-t_high", "7, nine")
    view.controls.use("sweep")
    assert "t_high is '7, nine'" in state.message

    view.controls.use("sweep-t_high", "6, 12")
    view.controls.use("sweep")
    rows = view.rows.events
    assert list(zip(rows.t_high, rows.t_low, strict=True)) == [(6, 3), (6, 5)] + [
        (12, low) for low in (3, 5, 7)
    ]
    assert "Left out: 1 combination " in view.controls.spec and not state.message
    assert layer(view.scatter, "selected")["x"] == list(rows["tp"])
    view.table.use("focus", 5)
    view.table.controls.use("use-row")
    assert state.result.settings.changed() == {"t_high": 12, "min_voxels": 10}
    assert state.score.tp == rows.loc[5, "tp"]

    view.controls.use("table-1")
    chosen = view.rows.events.query("t_high == 9")
    assert (list(chosen["paper_tp"]), list(chosen["paper_event_rate"])) == ([48.51], [80.84])
    view.controls.use("table-1-shorter")
    shorter = view.rows.events.query("t_high == 9")
    assert (list(shorter["min_frames"]), list(shorter["paper_event_rate"])) == ([4], [80.84])
    assert shorter["event_rate"].item() > chosen["event_rate"].item()
    app.cubes.choose(seed=3)
    assert view.rows.events.empty


@pytest.mark.parametrize("effect", EFFECTS)
def test_each_harder_choice_changes_the_cube(effect):
    plain = make_cube(Recipe(size="small"), None).cube
    assert not np.array_equal(
        make_cube(Recipe.from_query({"size": "small", "effects": effect}), None).cube, plain
    )
