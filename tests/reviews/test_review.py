import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reviewed import detected, drawn, many, said

import brightcore as bc
from brightcore.reviews import existing_review, open_review, store

SAMPLES = Path(__file__).parents[1] / "data"


def test_reviews_lie_beside_the_result_and_only_once_something_is_saved(tmp_path):
    result = detected(tmp_path / "run [é] #1?.nc")
    review = open_review(result, reviewer="reviewer-a")
    assert review.status().reviewed == 0
    assert existing_review(result) is None
    assert list(tmp_path.iterdir()) == [result.path]
    review.mark(result.events.head(2), "real")
    assert review.path == tmp_path / "run [é] #1?.reviews.sqlite"
    assert open_review(result.path).status().events["real"] == 2


def test_an_unsaved_result_needs_a_path():
    with pytest.raises(bc.InputError, match="not saved"):
        open_review(many(1))


def test_each_part_changes_alone_and_others_see_it(as_):
    a, b = as_("reviewer-a"), as_("reviewer-b")
    assert b.opinions().empty
    assert a.mark([1, 2], "Artifact", tags="slit; dust,slit") == 2
    assert a.mark([1, 2], "artefact") == 0
    a.mark(1, note=" near the slit\r\nagain ")
    a.tag(2, ["loop"])
    a.mark(2, "")
    assert said(b) == {
        (1, "reviewer-a"): ("artefact", "dust, slit", "near the slit\nagain"),
        (2, "reviewer-a"): ("", "dust, loop, slit", ""),
    }
    assert len(b.history()) == 5


def test_columns_sum_up_each_event(as_):
    a, b = as_("reviewer-a"), as_("reviewer-b")
    a.mark([1, 2], "real", tags="jet")
    b.mark(1, "real", tags="bright, jet", note="clear")
    b.mark([2, 3], "artefact")
    table = a.columns()
    assert table.verdict[:4].tolist() == ["real", "disputed", "artefact", "unreviewed"]
    assert table.my_verdict[:4].tolist() == ["real", "real", "unreviewed", "unreviewed"]
    assert table.loc[1].tolist()[2:] == [2, 2, 0, 0, "bright, jet", "reviewer-b: clear"]
    assert table.loc[2].tolist()[2:] == [2, 1, 1, 0, "jet", ""]


def test_blind_hides_an_event_everywhere_until_it_has_ones_own_verdict(as_):
    as_("reviewer-a").mark([1, 2], "artefact", tags="secret", note="secret")
    blind = as_("reviewer-b", blind=True)
    blind.mark(1, note="a note is no verdict")
    for shown in (blind.opinions(), blind.history(), blind.columns()):
        assert "secret" not in shown.to_csv()
    assert b"secret" not in blind.to_csv()
    assert blind.status().reviewed == 0
    blind.mark(1, "real")
    assert blind.columns().verdict[:2].tolist() == ["disputed", "unreviewed"]


def test_blind_shows_nothing_through_a_selection_or_a_verdict_for_many(as_):
    other, blind = as_("a"), as_("b", blind=True)
    other.mark([1, 2], "artefact")
    other.save_selection("artefacts", [1, 2])
    blind.save_selection("mine", [3])
    blind.mark(range(1, 13), "real")
    assert (set(blind.history().reviewer), list(blind.selections())) == ({"b"}, ["mine"])
    for event_id in (1, 2):
        blind.mark(event_id, "real", confirm=True)
    assert (blind.status().events["disputed"], len(blind.selections())) == (2, 2)


def test_a_name_in_another_letter_case_is_the_same_reviewer(as_, tmp_path):
    upper, lower = as_("Éva"), as_("éVA", blind=True)
    upper.mark([1, 2], "real", tags="jet")
    upper.mark_missed(0, 0, 1)
    lower.mark(1, "artefact")
    assert lower.columns().my_verdict[:2].tolist() == ["artefact", "real"]
    assert said(as_(None)) == {(1, "Éva"): ("artefact", "jet", ""), (2, "Éva"): ("real", "jet", "")}
    assert (upper.undo(), lower.unmark_missed(0, 0, 1)) == ([1], 1)
    (tmp_path / "r.csv").write_text(upper.to_csv().decode().replace("Éva", "ÉVA"), "utf-8")
    assert (upper.merge(tmp_path / "r.csv").added, upper.status().compared) == (0, 0)


@given(st.lists(st.tuples(st.sets(st.integers(1, 4)), st.sampled_from(["real", "unsure", "", 0]))))
def test_undo_walks_back_through_ones_own_actions(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("undo") / "r.sqlite"
    mine, other = (open_review(many(4), reviewer=name, path=path) for name in ("a", "b"))
    other.mark([1, 2], "artefact")
    stack = []
    for ids, verdict in steps[:6]:
        before = said(mine)
        if verdict == 0:
            mine.undo()
            assert said(mine) == (stack.pop() if stack else before)
        elif mine.mark(ids, verdict):
            stack.append(before)
    again = open_review(many(4), reviewer="a", path=path)  # undo outlasts a session
    while stack:
        assert again.undo()
        assert said(again) == stack.pop()
    assert again.undo() == []


def test_a_clock_set_back_does_not_reorder_anything(as_, monkeypatch):
    review = as_("reviewer-a")
    review.mark(1, "real")
    monkeypatch.setattr(store, "now", lambda: 5)
    review.mark(1, "unsure")
    assert review.history().time.is_monotonic_increasing


def test_verdicts_stay_with_their_run(as_):
    as_("reviewer-a", result=drawn("11..22")).mark(1, "real")
    as_("reviewer-a", result=drawn("11..22")).save_selection("jets", [1])
    other = as_("reviewer-a", result=drawn("....11"))
    assert other.columns().verdict.tolist() == ["unreviewed"]
    assert other.selections() == {}
    assert other.undo() == []


def test_named_selections_are_for_everyone(as_):
    a, b = as_("reviewer-a"), as_("reviewer-b")
    before = b.revision()
    a.save_selection("jets", [3, 1])
    a.save_selection("loops", [2])
    assert b.revision() != before
    b.save_selection("jets", [1])
    b.save_selection("loops", None)
    assert a.selections() == {"jets": [1]}


def test_text_stays_text(as_):
    words = "x'); DROP TABLE history; -- <b>日本</b>"
    review = as_(words)
    review.mark(1, "real", tags="'--", note=words)
    review.save_selection(words, [1])
    assert said(as_("b")) == {(1, words): ("real", "'--", words)}
    assert list(review.selections()) == [words]


@pytest.mark.parametrize(
    ("ids", "given", "message"),
    [
        ([1, 13], {"verdict": "real"}, "no event 13"),
        ([True, False], {"verdict": "real"}, "one for each"),
        (None, {"verdict": "real"}, "No event"),
        (1, {"verdict": "disputed"}, "not a verdict"),
        (1, {"note": "x" * 2001}, "limit is 2,000"),
        (1, {"note": "a\0b"}, "control character"),
        (1, {"note": "\ud800"}, "control character"),
        (1, {"tags": "x" * 41}, "limit is 40"),
        (1, {"tags": map(str, range(21))}, "20 tags"),
    ],
)
def test_bad_input_saves_nothing(as_, ids, given, message):
    review = as_("reviewer-a")
    with pytest.raises(bc.InputError, match=message):
        review.mark(ids, **given)
    assert review.history().empty


def test_a_refusal_part_way_through_a_selection_saves_none_of_it(as_):
    review = as_("reviewer-a")
    review.mark(5, tags=map(str, range(20)))
    with pytest.raises(bc.InputError, match="20 tags"):
        review.tag(range(1, 9), "one more")
    assert review.history().event_id.tolist() == [5]


def test_marks_need_a_name_and_leave_to_write(as_):
    as_("reviewer-a").mark(1, "real")
    with pytest.raises(bc.InputError, match="name"):
        as_(None).mark(1, "real")
    with pytest.raises(bc.InputError, match="empty"):
        as_("  ")
    with pytest.raises(bc.OutputError, match="read-only"):
        as_("reviewer-a", read_only=True).mark(2, "real")
    with pytest.raises(bc.InputError, match="does not exist"):
        as_(None, "mistyped.sqlite", read_only=True)


def test_a_read_only_folder_can_be_read_and_names_the_remedy(as_, tmp_path, monkeypatch):
    as_("reviewer-a").mark(1, "real")
    monkeypatch.setattr(
        os, "access", lambda path, mode: path != tmp_path
    )  # root may write anywhere
    with pytest.raises(bc.OutputError, match=r"folder .* is read-only.*--reviews"):
        as_("reviewer-a").mark(2, "real")
    assert as_("reviewer-b").status().reviewed == 1


@pytest.mark.parametrize("change", ["UPDATE history SET verdict = ''", "DELETE FROM history"])
def test_the_history_cannot_be_rewritten(as_, change):
    review = as_("reviewer-a")
    review.mark(1, "real")
    with closing(sqlite3.connect(review.path)) as db, pytest.raises(sqlite3.IntegrityError):
        db.execute(change)


def test_files_that_are_not_ours_are_refused_and_left_alone(as_, tmp_path):
    (tmp_path / "text").write_text("notes " * 100)
    for name, change in (("foreign", "CREATE TABLE t (x)"), ("later", "PRAGMA user_version = 3")):
        if name == "later":
            as_("a", name).mark(1, "real")
        with closing(sqlite3.connect(tmp_path / name)) as db:
            db.execute(change)
    (tmp_path / "cut").write_bytes((SAMPLES / "reviews-v1.sqlite").read_bytes()[:3000])
    reasons = {"text": "not a file", "foreign": "not a file", "later": "Upgrade", "cut": "damaged"}
    for name, reason in reasons.items():
        content = (tmp_path / name).read_bytes()
        with pytest.raises(bc.InputError, match=reason):
            as_("a", name).mark(1, "unsure")
        assert (tmp_path / name).read_bytes() == content


def test_a_locked_file_gives_a_message(as_, monkeypatch):
    review = as_("reviewer-a")
    monkeypatch.setattr(store, "LOCK_TIMEOUT_SECONDS", 0.01)
    with store.Store(review.path).writing(), pytest.raises(bc.OutputError, match="locked"):
        review.mark(1, "real")


def test_files_of_format_1_still_open(as_, tmp_path):
    """The samples' verdicts are made up."""
    shutil.copy(SAMPLES / "reviews-v1.sqlite", tmp_path)
    expected = {
        (1, "reviewer-a"): ("real", "jet, loop", 'Café, "bright"\nsecond line'),
        (1, "reviewer-b"): ("artefact", "", "=1+1"),
        (2, "reviewer-a"): ("unsure", "", ""),
    }
    old = as_("reviewer-a", "reviews-v1.sqlite", drawn("11.22.33"))
    assert said(old) == expected
    assert old.selections() == {"jets": [1, 3]}
    merged = as_(None, "merged.sqlite", drawn("11.22.33"))
    merged.merge(SAMPLES / "reviews-v1.csv")
    assert said(merged) == expected
    carried = as_(None, "reviews-v1.sqlite", drawn("...11.22")).carry().rows
    assert carried.new_event_id.tolist() == [0, 0, 1]
