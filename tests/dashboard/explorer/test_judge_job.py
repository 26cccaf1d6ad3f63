"""The jobs, the order of events, the gallery and marks, with no browser."""

import json

import pandas as pd
import pytest
from brightcore.dashboard import CatalogueState, Explorer, Table
from brightcore.dashboard.state.catalogue import Order
from brightcore.dashboard.views import clip_view
from reviewed import detected, said
from shown import layer, shown

import brightcore as bc


@pytest.fixture
def explorer(tmp_path):
    result = detected()
    result.path = tmp_path / "run.nc"
    return Explorer(result, reviewer="reviewer-a")


def press(explorer, keys):
    """The focus after each key."""
    return [explorer.browser.shortcuts[key].action() or explorer.state.focus for key in keys]


def test_next_and_previous_follow_the_tables_sort():
    state = CatalogueState(pd.DataFrame({"area": [2, None, 9, 4.0]}, [1, 2, 3, 4]))
    table = Table(state, sort_by="area", descending=True)
    assert [state.walk(step) or state.focus for step in (1, 1, 1, 1, 1, -1)] == [3, 4, 1, 2, 3, 2]
    state.order = Order("area")
    assert (table.shown["ids"], table.descending) == ([1, 4, 3, 2], False)


def test_a_random_order_is_the_cores_and_gives_a_purity(explorer):
    explorer.job, explorer.judging.tabs.active = "judge", "Progress"
    panel = explorer.judging.tabs["Progress"]
    panel.controls.use("sample")
    assert press(explorer, "r") == [None]  # no event is on show
    explorer.judging.tabs.active = "One by one"
    explorer.judging.tabs["One by one"].controls.use("order-seed", "7")
    order = list(bc.random_order(explorer.state.result, 7))
    assert [explorer.state.focus, *press(explorer, "rrar")] == order[:5]
    explorer.judging.tabs.active = "Progress"
    assert shown(panel.controls, "purity") == str(explorer.reviewing.review.purity(seed=7))
    assert "0.75 (95% interval" in shown(panel.controls, "purity")


@pytest.mark.parametrize("column", ["total_brightness", "my_verdict"])
def test_previous_returns_to_the_events_just_judged(explorer, column):
    state = explorer.state
    state.order = Order(column, descending=True)
    explorer.filter_bar.controls.use("Not yet reviewed by me")
    a, b, c, d = state.events.index[state.selected_rows()[:4]]
    assert press(explorer, "nrrrppap") == [a, b, c, d, c, b, d, b]
    assert said(explorer.reviewing.review)[b, "reviewer-a"][0] == "artefact"


def test_a_verdict_reaches_only_the_ticked_events_that_are_in_sight(explorer):
    explorer.job = "judge"
    gallery, run = explorer.judging.tabs["Gallery"], explorer.state.run_id
    gallery.page_size = 12
    gallery.use("tick", [1, 2], run)
    gallery.page = 1
    gallery.use("tick", [13, 15, 3], run)
    gallery.use("tick", [14], "another run")
    explorer.state.focus = 16
    assert shown(explorer.review_bar.controls, "ticked") == "2 ticked"
    explorer.review_bar.controls.use("real", "[13]")  # a click from before 15 was ticked
    explorer.review_bar.controls.use("artefact", "[13, 15]")
    explorer.review_bar.controls.use("artefact", "[13, 15]")  # a double click
    assert [event for event, _ in said(explorer.reviewing.review)] == [13, 15]
    assert [tile["verdict"] for tile in gallery.shown["shown"][:3]] == ["artefact", "", "artefact"]
    explorer.state.focus = 1
    gallery.page = 1
    explorer.review_bar.controls.use("real", explorer.state.subject)
    assert press(explorer, "r") == [13]
    assert "was ignored" in shown(explorer.review_bar.controls, "saved")
    assert len(said(explorer.reviewing.review)) == 2
    assert explorer.judging.page() == gallery.ids


def test_hidden_cards_are_not_built_or_drawn_until_shown(tmp_path):
    explorer = Explorer(detected(), reviews=tmp_path)
    histogram = explorer.histograms[0]
    assert len(explorer.bench.layout) == 4
    explorer.scatters[1].controls.use("enlarge")
    assert [plot.layout.visible for plot in explorer.scatters] == [False, True, False, False]
    before = layer(histogram, "selected")["top"]
    explorer.selection = [1]
    assert layer(histogram, "selected")["top"] is before
    press(explorer, ["Escape"])
    assert histogram.counts.sum() == 1
    assert all(plot.layout.visible for plot in explorer.scatters)
    with pytest.raises(bc.SettingsError, match="explore, judge, region"):
        explorer.job = "relax"


def test_a_mark_is_drawn_shared_and_counted_by_the_next_run(explorer):
    state, bar = explorer.state, explorer.review_bar.controls
    tuning = explorer.tabs["Tuning"]
    explorer.tabs.active = "Tuning"
    faint = state.events.loc[state.events.max_brightness.idxmin()]
    place = [int(faint[name]) for name in ("peak_frame", "peak_y_px", "peak_x_px")]
    tuning.change(t_high=60)
    state.seek(place[0])
    state.inspect_voxel(*place)
    bar.use("missed-note", "=faint", ",".join(map(str, place)))
    assert "missed" in layer(explorer.player.screen, "contours")["kind"]
    assert shown(bar, "missed") == "Withdraw your mark"
    explorer.tabs.active = "Tuning"
    assert shown(tuning.status, "marks-found") == "This run finds 0 of 1 marked as missed"
    tuning.status.use("reset")
    assert shown(tuning.status, "marks-found") == "This run finds 1 of 1 marked as missed"
    assert bc.open_review(state.opened).missed().note.tolist() == ["=faint"]


def test_the_link_follows_all_but_the_frame_while_it_plays(explorer):
    explorer.state.playing = True
    explorer.selection = [2]
    explorer.state.seek(5)
    assert "filters" in explorer.browser.query
    assert "frame" not in explorer.browser.query


def test_verdicts_that_were_taken_back_are_not_offered_to_the_next_run(explorer):
    press(explorer, ["n", "r", "r", "r", "Backspace"])
    explorer.tabs["Tuning"].change(t_high=12)
    assert explorer.reviewing.seen.other_runs["events"].tolist() == [2]


def test_cut_outs_that_failed_say_why_and_can_be_asked_for_again(explorer, monkeypatch):
    explorer.job = "judge"
    gallery, sent = explorer.judging.tabs["Gallery"], []
    monkeypatch.setattr(type(gallery.body), "tell", lambda _, clips, run: sent.extend(clips))
    with monkeypatch.context() as patch:
        patch.setattr(clip_view, "cut_outs", lambda *_, **__: bc.open_result("gone.nc"))
        gallery._gesture("need", [2, 1], explorer.state.run_id)
    assert "gone.nc" in gallery.shown["words"]
    gallery.controls.use("cut-again")
    assert [json.loads(clip["about"])["id"] for clip in sent] == [2, 1]
    assert gallery.shown["words"] == ""


def test_a_new_filter_moves_the_close_up_into_the_selection(explorer):
    explorer.job, explorer.judging.tabs.active = "judge", "One by one"
    last = explorer.state.selected_ids[-2:]
    explorer.state.selection = last
    assert explorer.state.focus == last[0]
