"""Marks on missed events. All of them are made up."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from reviewed import drawn, labelled, said

import brightcore as bc
from brightcore.reviews import store

SAMPLES = Path(__file__).parents[1] / "data"
OLD = drawn("11.22.33")


def marks(review):
    return review.missed()[["frame", "y_px", "x_px", "reviewer", "note"]].values.tolist()


def sql(path, query):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(query).fetchall()


def test_marks_are_shared_and_withdrawn_by_their_own_reviewer(as_):
    a, b = as_("a"), as_("b")
    before = b.revision()
    assert [a.mark_missed(0, 0.2, 2.6, note="'; --"), a.mark_missed(0, 0, 3)] == [1, 0]
    assert b.revision() != before and b.unmark_missed(0, 0, 3) == 0
    b.mark_missed(0, 0, 5)
    assert marks(b) == [[0, 0, 3, "a", "'; --"], [0, 0, 5, "b", ""]]
    assert marks(as_("b", blind=True)) == marks(b)[1:]
    assert (said(a), len(a.other_runs())) == ({}, 0)
    assert a.unmark_missed(0, 0, 3) == 1
    assert sql(a.path, "SELECT frame, y_px, x_px, reviewer FROM missed") == [(0, 0, 5, "b")]
    assert marks(as_("b", result=drawn("1.2345", checksum="other"))) == []
    for place in ((0, 0, 12), (0, -1, 0), (np.nan, 0, 0), ("1", 0, 0)):
        with pytest.raises(bc.InputError):
            a.mark_missed(*place)


def test_undo_takes_back_marks_and_verdicts_in_their_order(as_):
    a = as_("a")
    a.mark(1, "real")
    a.mark_missed(0, 0, 3, note="faint")
    a.unmark_missed(0, 0, 3)
    assert (a.undo(), marks(a)) == ([0], [[0, 0, 3, "a", "faint"]])
    assert (a.undo(), marks(a), len(said(a))) == ([0], [], 1)
    assert (a.undo(), said(a), a.undo()) == ([1], {}, [])


def test_a_new_run_says_which_it_finds(as_):
    old = as_("a", result=labelled(np.zeros((6, 8, 20), int)))
    for place in ((1, 2, 1), (1, 2, 10), (1, 2, 11), (1, 4, 9), (1, 6, 17), (2, 3, 7), (3, 2, 7)):
        old.mark_missed(*place)
    labels = np.zeros((6, 8, 16), int)
    labels[1, 2, 2:5], labels[1, 6, 13] = 1, 2  # from x = 6 to 8, and a ghost
    new = as_("a", result=labelled(labels, x0=4))
    new.result.events["flags"] = [0, bc.Flag.GHOST]
    assert new.missed()["event_id"].tolist() == [0, 1, 0, 0, 0, 1, 0]
    assert new.missed()["state"].tolist()[:3] == ["not covered", "found", "not found"]
    assert new.missed(radius_px=3, frames=2)["event_id"].tolist() == [0, 1, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("way", ["merge", "carry", "adopt"])
@pytest.mark.parametrize("with_verdicts", [False, True])
def test_marks_and_their_withdrawal_go_to_another_file(as_, way, with_verdicts):
    old, new = as_("a", result=OLD), as_(None, "new.sqlite", drawn("111.2.33"))
    old.mark([1] * with_verdicts, "real")
    for change in (old.mark_missed, old.unmark_missed):
        change(0, 0, 2)
        getattr(new, way)(old.path)
        assert marks(new) == marks(old)
        assert sql(new.path, "PRAGMA user_version") == [(2,)]


def test_an_edited_sheet_merges_once_and_conflicts_are_left_out(as_, tmp_path):
    review, sheet = as_("=a"), tmp_path / "missed.csv"
    for x in (1, 2, 3):
        review.mark_missed(0, 0, x, note=f"={x}")
    text = review.missed_to_csv().decode()
    assert "0,0,1,'=a,missed,'=1," in text
    review.mark_missed(0, 0, 3, note="later")
    text = text.replace("missed,'=1", "withdrawn,").replace("'=2", "edited").replace("'=3", "late")
    sheet.write_text((text + "0,0,7.0,b,Missed,new,,,\n").replace(",", ";"), "utf-8")
    merged = review.merge(sheet)
    assert merged.rows["outcome"].tolist() == ["added", "added", "conflict", "added"]
    assert merged.conflicts["where"].item() == "missed.csv, line 4, the mark at frame 0, y 0, x 3"
    assert [mark[2:] for mark in marks(review)] == [
        [2, "=a", "edited"],
        [3, "=a", "later"],
        [7, "b", "new"],
    ]
    assert review.merge(sheet).added == 0


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("0,0,5", "0,0,1.000", "line 3: x_px is '1.000'"),
        ("0,0,5", "0,0,100000", "line 3: x_px must be"),
        ("withdrawn", "", "line 3: The status"),
        (",missed-", ",missed-0", "line 2: It is about other data"),
        ("observation", "run", "no header with the columns frame"),
    ],
)
def test_one_bad_row_stops_the_merge(as_, tmp_path, old, new, why):
    sheet, review = tmp_path / "bad.csv", as_(None, result=OLD)
    sheet.write_text((SAMPLES / "missed-v1.csv").read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(bc.InputError, match=why):
        review.merge(sheet)
    assert marks(review) == []


def test_version_1_is_read_as_it_is_and_migrates_whole_with_its_first_marks(as_, tmp_path):
    path = Path(shutil.copy(SAMPLES / "reviews-v1.sqlite", tmp_path))
    tables = {table: sql(path, f"SELECT * FROM {table}") for table in store.TABLES}
    path.chmod(0o444)
    reader = as_(None, path.name, OLD, read_only=True)
    before = said(reader)
    assert len(before) == 3 and marks(reader) == []
    path.chmod(0o644)
    with pytest.raises(ZeroDivisionError), store.Store(path).writing() as db:
        store.allow_marks(db)
        _ = 1 / 0
    assert path.read_bytes() == (SAMPLES / path.name).read_bytes()

    together = Barrier(4)

    def mark(x):  # each has its own connection, and so locks as a process does
        review = as_("c", path.name, OLD)
        together.wait(60)
        return review.mark_missed(0, 0, x)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(mark, range(4))) == [1] * 4
    assert sql(path, "PRAGMA user_version") == [(2,)]
    assert {t: sql(path, f"SELECT * FROM {t}")[: len(rows)] for t, rows in tables.items()} == tables
    assert (said(reader), len(marks(reader))) == (before, 4)


def test_files_of_format_2_still_open(as_, tmp_path):
    shutil.copy(SAMPLES / "reviews-v2.sqlite", tmp_path)
    stored, merged = as_(None, "reviews-v2.sqlite", OLD), as_(None, result=OLD)
    merged.merge(SAMPLES / "missed-v1.csv")
    expected = [[0, 0, 2, "reviewer-a", 'Café, "faint"'], [0, 0, 7, "reviewer-b", "=1+1"]]
    assert marks(stored) == marks(merged) == expected
    assert len(said(stored)) == 3
