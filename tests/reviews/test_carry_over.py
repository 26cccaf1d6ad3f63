import numpy as np
import pytest
from reviewed import detected, drawn, said

import brightcore as bc
from brightcore.reviews import open_review

OLD = drawn("111.22.3333333.44.55.6.....77")
NEW = drawn("....11.222.333.44444.55555.66")


def test_each_fate(as_):
    as_("a", result=OLD).mark(range(1, 8), "real", tags="jet", note="seen")
    as_("a", result=NEW).mark(6, "artefact")
    new = as_(None, result=NEW)
    carried = new.carry()
    assert carried.rows[["new_event_id", "outcome"]].to_numpy().tolist() == [
        [0, "no longer detected"],
        [1, "carried"],
        [3, "split into several"],
        [4, "merged with another"],
        [4, "merged with another"],
        [5, "too little overlap"],
        [6, "reviewed again since"],
    ]
    assert carried.rows.overlap.tolist() == pytest.approx([0, 1, 3 / 7, 0.4, 0.4, 0.2, 1])
    assert repr(carried).startswith("1 carried over, 6 left behind (2 merged")
    assert said(new) == {(1, "a"): ("real", "jet", "seen"), (6, "a"): ("artefact", "", "")}
    assert new.history().origin[1] == f"{OLD.run_id}:2"


def test_carrying_again_brings_only_what_changed(as_):
    old, new = as_("a", result=OLD), as_("a", "new.sqlite", NEW)
    old.mark([2, 7], "real")
    new.carry(old.path)
    new.carry(old)
    assert len(new.history()) == 2
    new.mark(6, "")
    old.mark([2, 7], "unsure")
    new.carry(old)
    assert said(new) == {(1, "a"): ("unsure", "", "")}


def test_slips_and_tags_keep_no_verdict_from_being_carried(as_):
    old, new = as_("a", result=OLD), as_("A", result=NEW)
    old.mark([2, 4, 7], "real", tags="jet", note="old")
    old.tag(5, "faint")  # which has merged with 4
    new.mark(1, "artefact")
    new.undo()
    new.mark(6, tags="loop", note="new")
    assert new.carry().left_behind.old_event_id.tolist() == [5]
    assert list(said(new).values()) == [
        *[("real", "jet", "old")] * 2,
        ("real", "jet, loop", "new\nold"),
    ]
    new.mark(6, tags="")
    before = new.revision()
    assert (len(new.carry().left_behind), new.revision()) == (1, before)


def test_the_latest_reviews_are_found_in_any_file_of_the_folder(as_, tmp_path):
    (tmp_path / "damaged.reviews.sqlite").write_text("something else" * 20)
    old, new = as_("a", "old.reviews.sqlite", OLD), as_(None, "new.reviews.sqlite", NEW)
    old.mark(2, "real")
    assert new.other_runs().events.tolist() == [1]
    new.adopt(old.path)  # as saving a tuned result does
    old.mark([2, 7], "artefact")
    assert new.other_runs().events.tolist() == [2]
    assert repr(new.carry(OLD.run_id)) == "2 carried over, 0 left behind"
    assert new.opinions().verdict.tolist() == ["artefact"] * 2


def test_a_crop_is_matched_by_source_pixels(as_):
    as_("a", result=drawn("11.22.33")).mark([1, 2], "real")
    cropped = as_(None, result=drawn("11.22", x0=3))
    assert cropped.carry().rows.new_event_id.tolist() == [0, 1]


def test_a_run_with_no_events_leaves_all_behind(as_):
    as_("a", result=OLD).mark(1, "real")
    assert as_(None, result=drawn("....")).carry().left_behind.old_event_id.tolist() == [1]


def test_what_cannot_be_carried_is_refused(as_):
    old = as_("a", result=OLD)
    old.mark(1, "real")
    other = as_("a", result=drawn("111", checksum="another observation"))
    assert other.other_runs().empty
    for attempt, message in (
        (other.carry, "no reviews of another run"),
        (lambda: other.carry(OLD.run_id), "other data"),
        (lambda: old.carry(old), "same run"),
        (lambda: as_("a", result=NEW).carry(min_overlap=0), "above 0"),
    ):
        with pytest.raises(bc.BrightcoreError, match=message):
            attempt()


def test_after_detecting_again_into_the_same_file(tmp_path):
    old = detected(tmp_path / "run.nc")
    before = open_review(old, reviewer="a")
    for event_id in old.events.index:
        before.mark(event_id, "real", note=str(event_id))
    new = detected(tmp_path / "run.nc", t_high=16, t_low=9)
    after = open_review(tmp_path / "run.nc")
    assert after.opinions().empty
    carried = after.carry()
    notes = after.opinions().set_index("event_id").note.astype(int)
    assert len(notes) > len(new.events) / 2
    assert len(notes) + len(carried.left_behind) == len(old.events)
    assert (notes != notes.index).any()
    for row in carried.rows.query("outcome == 'carried'").itertuples():
        a, b = old.labels.data == notes[row.new_event_id], new.labels.data == row.new_event_id
        assert row.overlap == pytest.approx(np.sum(a & b) / np.sum(a | b))
