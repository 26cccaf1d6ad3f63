"""Review in the explorer, driven through its controls with no browser."""

import io
import os

import pandas as pd
import pytest
from brightcore.dashboard import Histogram, State, Tuning
from brightcore.dashboard.colors import VERDICT_COLORS
from brightcore.dashboard.state.links import query_of, restore
from brightcore.dashboard.state.reviewing import Reviewing
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.views.filter_bar import FilterBar
from brightcore.dashboard.views.review_bar import ReviewBar
from brightcore.dashboard.views.review_panel import ReviewPanel
from reviewed import detected, said

import brightcore as bc
from brightcore.reviews import open_review


class Seat:
    """One viewer's review controls."""

    def __init__(self, result, reviewer=None, **rules):
        self.state = State(result)
        self.reviewing = Reviewing(self.state, reviewer=reviewer, library=Library(".", **rules))
        self.bar, self.panel = ReviewBar(self.reviewing), ReviewPanel(self.reviewing)
        self.filters = FilterBar(self.state)
        self.keys = {shortcut.key: shortcut.action for shortcut in self.bar.shortcuts()}

    def press(self, *keys):
        for key in keys:
            self.keys[key]()

    def offered(self, label):
        self.reviewing.sync()
        self.state.clear()
        self.filters.controls.use(label)
        assert self.state.filters
        return self.state.selected_ids.tolist()

    @property
    def words(self):
        self.reviewing.sync()
        return self.bar.controls.spec + self.panel.controls.spec + self.filters.controls.spec


@pytest.fixture
def result(tmp_path):
    result = detected()
    result.path = tmp_path / "run.nc"
    return result


def test_keys_walk_through_the_selection_and_undo_goes_back(result):
    a = Seat(result, "reviewer-a")
    a.state.selection = [2, 5, 7]
    a.state.focus = 5
    a.press("r", "a")
    assert a.state.focus == 2  # the one that was skipped
    a.press("u")
    assert "The selection is done" in a.words
    assert a.state.selection.my_verdict.tolist() == ["unsure", "real", "artefact"]
    a.press("Backspace", "Backspace")
    assert (a.state.focus, list(said(open_review(result)))) == (7, [(5, "reviewer-a")])


def test_a_selection_with_a_dispute_is_not_done(result):
    open_review(result, reviewer="reviewer-b").mark(2, "artefact")
    a = Seat(result, "reviewer-a")
    a.state.selection = [2]
    a.press("r", "r")
    assert "1 event still disputed" in a.words and "is done" not in a.words
    a.press("a")
    assert "is done" in a.words and "0% of 1 at the first" in a.words


def test_take_back_undoes_the_last_thing_done_and_no_other(result):
    a = Seat(result, "reviewer-a")
    a.press("r", "r", "r")
    a.state.focus = 1
    a.press("r", "Backspace")  # the same verdict again
    a.reviewing.save(lambda review: review.mark_missed(5, 40, 40), "a mark")
    a.press("Backspace")
    assert "undone for the mark" in a.words and a.reviewing.seen.missed.empty
    assert (a.state.focus, len(said(open_review(result)))) == (1, 2)


def test_an_event_that_leaves_the_selection_does_not_make_the_walk_skip(result):
    a = Seat(result, "reviewer-a")
    a.offered("Not yet reviewed")
    a.press("r", "r", "r", "r")  # the first goes to the first event
    assert (a.state.focus, a.state.selected_ids[0]) == (4, 4)


def test_nothing_is_marked_unseen_or_unsigned(result):
    nobody = Seat(result)
    assert "verdict" not in nobody.state.events
    nobody.state.focus = 3
    nobody.press("r")  # opens the bar
    nobody.press("r")
    assert "Not saved. Reviews are signed" in nobody.words
    assert nobody.state.focus == 3
    assert not list(result.path.parent.iterdir())


def test_verdicts_and_tags_filter_colour_link_and_export(result):
    a, b = Seat(result, "reviewer-a"), Seat(result, "reviewer-b")
    a.state.selection, b.state.selection = [1, 2, 3], [3, 4]
    a.bar.controls.use("all-real")
    a.bar.controls.use("all-tags", "jet, =cmd")
    b.bar.controls.use("all-artefact")
    b.bar.controls.use("all-tags", "jetty")
    b.panel.controls.use("selection-name", "clear")
    assert a.offered("Saved: clear") == [3, 4]
    assert b.offered("Disputed") == [3]
    assert b.offered("Not yet reviewed")[0] == 5
    assert b.offered("Not yet reviewed by me")[:3] == [1, 2, 5]
    assert b.offered("Tag: jet") == [1, 2, 3]

    later = Seat(result)
    restore(later.state, {"filters": '[["tagged","jet"]]'})
    assert "tagged" in query_of(later.state)
    later.state.color_by = "verdict"
    coloring = later.state.coloring
    assert coloring.palette[coloring.index[2]] == VERDICT_COLORS["disputed"]
    table = pd.read_csv(io.BytesIO(later.state.export()))
    assert table.verdict.tolist() == ["real", "real", "disputed"]
    assert table.tags[0] == "'=cmd, jet"


def test_a_verdict_redraws_only_the_plots_that_show_it(result, monkeypatch):
    a = Seat(result, "reviewer-a")
    of_verdicts, of_areas = Histogram(a.state, "verdict"), Histogram(a.state, "area_px")
    monkeypatch.setattr(of_areas, "draw", pytest.fail)
    a.press("r", "r")
    assert of_verdicts.counts.tolist() == [1, 0, 0, 0, len(result.events) - 1]


def test_a_note_reaches_its_own_event_and_run(result):
    a = Seat(result, "reviewer-a")
    a.state.focus = 2
    a.bar.controls.use("my-note", "late", f"{result.run_id}:1")
    a.bar.controls.use("my-note", "x" * 2001, f"{result.run_id}:2")
    assert "limit is 2,000" in a.words
    a.bar.controls.use("my-note", "stale", "another-run:2")
    assert said(open_review(result)) == {(1, "reviewer-a"): ("", "", "late")}


def test_a_blind_server_sends_nothing_of_others_until_ones_own_verdict(result):
    open_review(result, reviewer="secret").mark(1, "artefact", tags="secret", note="secret")
    b = Seat(result, "reviewer-b", blind=True)
    b.reviewing.blind = False
    b.state.focus = 1
    assert "secret" not in b.words + b.state.export().decode()
    b.press("r")
    b.state.focus = 1
    assert "secret: artefact [secret] secret" in b.words


def test_read_only_servers_and_folders_show_reviews_and_save_none(result, tmp_path, monkeypatch):
    open_review(result, reviewer="reviewer-a").mark(1, "real")
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path)
    for rules, why in (({"read_only": True}, "open read-only"), ({}, "--reviews")):
        b = Seat(result, "reviewer-b", **rules)
        b.press("a", "a")
        b.panel.controls.use("selection-name", "mine")
        assert why in b.words and "Saved:" not in b.words
        assert (b.state.focus, b.state.events.verdict[1]) == (1, "real")
    assert open_review(result).revision() == (1, 0)


def test_a_damaged_file_leaves_the_explorer_usable(result):
    result.path.with_suffix(".reviews.sqlite").write_text("something else" * 20)
    a = Seat(result, "reviewer-a")
    a.press("r", "r")
    assert "not a file of brightcore reviews" in a.words


def test_tuning_starts_afresh_carries_over_and_saving_takes_the_reviews_along(result, tmp_path):
    a = Seat(result, "reviewer-a")
    a.offered("Not yet reviewed")
    a.bar.controls.use("all-real")
    a.state.show(tuned := bc.redetect(result, t_high=16), tuned=True)
    assert set(a.state.events.verdict) == {"unreviewed"}
    a.panel.controls.use(f"carry:{result.run_id}")
    carried = (a.state.events.verdict == "real").sum()
    assert f"{carried} carried over, {len(result.events) - carried} left behind" in a.words
    assert 0 < carried < len(result.events)
    tuned.path = tmp_path / "tuned.nc"
    a.reviewing.sync()
    assert open_review(tuned).status().reviewed == carried


def test_reviews_of_an_unsaved_result_are_found_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    Seat(detected(), "reviewer-a").press("r", "r")
    assert Seat(detected()).state.events.verdict[1] == "real"
    assert (tmp_path / "brightcore" / "reviews.sqlite").exists()


def test_a_save_with_completeness_takes_the_reviews_along(tmp_path):
    result = detected(tmp_path / "run.nc")
    a = Seat(result, "reviewer-a", blind=True)
    open_review(result, reviewer="reviewer-b").mark(3, "unsure")
    a.press("r", "r")
    a.state.completeness = bc.measure_completeness(result, n_events=100)
    Tuning(a.state, library=Library(tmp_path)).status.use("save")
    assert bc.open_result(tmp_path / "tuned.nc").completeness is not None
    assert said(open_review(tmp_path / "tuned.nc")) == said(open_review(result))
    assert len(said(open_review(result))) == 2
    assert (result.path.name, result.completeness) == ("run.nc", None)


def test_after_a_save_undo_and_carrying_over_work_on(tmp_path):
    result = detected(tmp_path / "run.nc")
    a = Seat(result, "reviewer-a")
    a.bar.controls.use("all-real")
    a.state.show(bc.redetect(result, t_high=16), tuned=True)
    a.press("u", "u")
    tuning = Tuning(a.state, library=Library(tmp_path))
    for _ in range(2):
        tuning.status.use("save")
        assert "Saved as tuned.nc" in tuning.status.spec
    a.press("Backspace")
    saved = open_review(tmp_path / "tuned.nc")
    assert list(saved.history().verdict) == ["unsure", ""]
    assert list(saved.other_runs().index) == [result.run_id]
    assert "carried" in set(saved.carry().rows.outcome)


def test_a_reviews_file_that_goes_is_missed(result):
    a = Seat(result, "reviewer-a")
    a.press("r", "r", "r")
    a.reviewing.review.path.rename(result.path.with_name("moved.sqlite"))
    a.press("r")
    assert "run.reviews.sqlite has been moved" in a.state.message


def test_the_review_tab_gives_the_purity_of_a_random_sample(tmp_path):
    result = detected(tmp_path / "run.nc")
    seat, order = Seat(result), bc.random_order(result)
    assert "Not known yet" in seat.words
    review = open_review(result, reviewer="reviewer-a")
    review.mark(order[:3], "real")
    review.mark(order[3], "artefact")
    assert "0.75 (95% interval" in seat.words
