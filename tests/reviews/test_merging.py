import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reviewed import many, said

import brightcore as bc
from brightcore.reviews import open_review
from brightcore.reviews.csv_io import possible_times


@pytest.fixture
def review(as_):
    a = as_("reviewer-a")
    a.mark(1, "real", tags="jet, loop", note='Café; "bright",\nsecond line')
    a.mark(2, "unsure", note="=HYPERLINK(1)")
    as_("@reviewer-é").mark([1, 3], "artefact", tags="-slit")
    return a


@pytest.fixture
def resave(tmp_path):
    """Saves an export as a spreadsheet might, with `edit(rows)` applied."""

    def saved(review, edit=None, *, encoding="utf-8", delimiter=",", top="", name="sheet.csv"):
        rows = list(csv.DictReader(io.StringIO(review.to_csv().decode("utf-8-sig"))))
        if edit:
            edit(rows)
        text = io.StringIO()
        sheet = csv.DictWriter(text, list(rows[0]), delimiter=delimiter)
        sheet.writeheader()
        sheet.writerows(rows)
        (tmp_path / name).write_bytes((top + text.getvalue()).encode(encoding, "replace"))
        return tmp_path / name

    return saved


def cells(**values):
    return lambda rows: [row.update(values) for row in rows]


def test_no_cell_is_a_formula(review):
    every = [cell for row in csv.reader(io.StringIO(review.to_csv().decode())) for cell in row]
    assert {"'=HYPERLINK(1)", "'@reviewer-é", "'-slit"} < set(every)
    assert not any(cell.startswith(tuple("=+-@")) for cell in every)


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"delimiter": ";", "encoding": "cp1252", "edit": cells(time="01.02.2026 03:04")},
        {"delimiter": "\t", "encoding": "utf-16", "edit": cells(time="2/1/26 3:04 AM")},
        {"delimiter": ";", "top": "sep=;\r\nMy reviews;;\r\n\r\n", "edit": cells(time="46054,1")},
        {"edit": lambda rows: [rows.reverse(), rows[0].update(event_id="3.0", verdict="ARTEFACT")]},
        {"edit": lambda rows: [r.update({k: r[k].lstrip("'") for k in r}) for r in rows]},
        {"edit": lambda rows: rows.extend(rows[:])},
    ],
)
def test_a_trip_through_a_spreadsheet_loses_nothing(review, as_, resave, how):
    sheet, elsewhere = resave(review, **how), as_(None, "elsewhere.sqlite")
    assert review.merge(sheet).added == 0
    assert elsewhere.merge(sheet).added == 4
    assert elsewhere.merge(sheet).added == 0
    assert elsewhere.to_csv() == review.to_csv()
    assert len(elsewhere.history()) == 4


@given(st.text(min_size=1, max_size=12), st.text(max_size=12), st.text(max_size=40))
def test_any_text_comes_back_as_it_was(tmp_path_factory, name, tags, note):
    folder = tmp_path_factory.mktemp("text")
    here, there = (open_review(many(2), reviewer="a", path=folder / file) for file in "12")
    here.mark(2, "real")
    with suppress(bc.InputError):
        open_review(many(2), reviewer=name, path=here.path).mark(1, "real", tags=tags, note=note)
    here.to_csv(folder / "r.csv")
    there.merge(folder / "r.csv")
    assert there.to_csv() == here.to_csv()


def test_what_a_spreadsheet_mangles_is_not_taken_for_an_edit(as_, resave):
    review = as_("reviewer-Ł")
    review.mark(1, "real", note="明るい jet 🌞")
    review.mark(2, "real", note="0.50")

    def edit(rows):
        rows[0].update(verdict="unsure")
        rows[1].update(note="0,5")

    assert review.merge(resave(review, edit, encoding="cp1252")).added == 1
    assert said(review) == {
        (1, "reviewer-Ł"): ("unsure", "", "明るい jet 🌞"),
        (2, "reviewer-Ł"): ("real", "", "0.50"),
    }


def test_edits_count_once_and_deleted_rows_and_columns_remove_nothing(review, resave):
    def edit(rows):
        rows[:] = [{k: v for k, v in row.items() if k != "note"} for row in rows[2:]]
        rows[0]["verdict"] = "real"
        rows.append({"event_id": 7, "reviewer": "reviewer-c", "verdict": "unsure"})

    before, sheet = said(review), resave(review, edit)
    assert review.merge(sheet).added == 2
    after = before | {
        (2, "reviewer-a"): ("real", "", "=HYPERLINK(1)"),
        (7, "reviewer-c"): ("unsure", "", ""),
    }
    assert said(review) == after
    sheet.write_text(sheet.read_text("utf-8").replace(",real,", ",artefact,"), "utf-8")
    assert review.merge(sheet).added == 1  # the same sheet, edited again
    review.mark(2, "unsure")
    assert review.merge(sheet).added == 0


def test_a_cell_may_be_changed_back_but_not_by_another_copy_of_the_export(review, tmp_path):
    exported = review.to_csv().decode()

    def merged(text, name="sheet.csv"):
        (tmp_path / name).write_bytes(text.encode())
        outcome = review.merge(tmp_path / name).rows.outcome[2]
        return outcome, review.columns().verdict[2]

    for verdict in ("real", "unsure", "real", "artefact", "real"):
        assert merged(exported.replace("unsure", verdict)) == ("added", verdict)
    assert merged(exported, "copy.csv") == ("older", "real")
    assert merged(exported.replace("artefact", "real")) == ("conflict", "real")


def test_an_old_export_does_not_undo_later_work_and_withdrawals_travel(review, as_, resave):
    old, elsewhere = resave(review, name="old.csv"), as_(None, "elsewhere.sqlite")
    review.mark(1, "artefact")
    review.mark(2, "", note="")
    assert review.merge(old).rows.outcome.value_counts()["older"] == 2
    new = resave(review, name="new.csv")
    for target, files in ((elsewhere, (old, new)), (as_(None, "third.sqlite"), (new, old))):
        target.merge(*files)
        assert said(target) == said(review)
    assert (2, "reviewer-a") not in said(elsewhere)


def test_an_edit_of_what_has_changed_since_is_a_conflict(review, resave):
    sheet = resave(review, lambda rows: rows[2].update(verdict="artefact"))
    review.mark(2, "real")
    merged = review.merge(sheet)
    assert merged.conflicts.iloc[:, 1:5].to_numpy().tolist() == [
        [2, "reviewer-a", "artefact", "real"]
    ]
    assert review.columns().verdict[2] == "real"
    assert [review.merge(sheet, overwrite=True).added for _ in "12"] == [1, 0]
    assert review.columns().verdict[2] == "artefact"


@pytest.mark.parametrize(
    ("date", "outcome"),
    [
        ("13/02/2099", "added"),
        ("2001-02-03 04:05", "older"),
        ("", "conflict"),
        ("soon", "conflict"),
    ],
)
def test_rows_with_no_stamp_go_by_their_date(review, resave, date, outcome):
    sheet = resave(review, lambda rows: rows[2].update(verdict="real", stamp="", time=date))
    assert review.merge(sheet).rows.outcome[2] == outcome
    assert review.merge(sheet).added == 0


def test_dates_in_any_spelling():
    noon = 1_771_156_800 * 10**6  # 2026-02-15 12:00 UTC
    for date in ("15.02.2026 12:00", "2/15/26 12:00 PM", "2026-02-15T13:00+01:00", "46068,5"):
        assert possible_times(date) == [noon]
    assert len(possible_times("01/02/2026")) == 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[3].update(verdict="maybe"), "line 6: 'maybe' is not a verdict"),
        (lambda rows: rows[3].update(event_id=13), "no event '13'"),
        (lambda rows: rows[3].update(event_id="1.000"), "two ways"),
        (lambda rows: rows[3].update(reviewer=""), "name is empty"),
        (lambda rows: rows[3].update(note="x" * 2001), "limit is 2,000"),
        (lambda rows: rows[3].update(run_id="run-0123"), "about run 0123.*carry"),
        (lambda rows: rows[3].update(stamp="v1-12"), "altered"),
        (lambda rows: rows[3].update(stamp="v2-1-00000000"), "Upgrade"),
        (cells(run_id=""), "names its run_id"),
        (lambda rows: [row.pop("run_id") for row in rows], "no header"),
        (cells(event_id=1, reviewer="a", stamp=""), "differ on what a says"),
    ],
)
def test_a_bad_row_stops_the_whole_merge(review, as_, resave, edit, message):
    elsewhere = as_(None, "elsewhere.sqlite")
    with pytest.raises(bc.InputError, match=message):
        elsewhere.merge(resave(review, name="good.csv"), resave(review, edit))
    assert elsewhere.history().empty


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace("'=HYPER", '"HYPER'), "not closed"),
        (lambda text: text.replace("'=HYPER", "a,b"), "more cells"),
        (lambda text: text[: text.rindex("slit")], "cut short"),
    ],
)
def test_broken_rows_are_not_guessed_at(review, tmp_path, damage, message):
    (tmp_path / "r.csv").write_bytes(damage(review.to_csv().decode()).encode())
    with pytest.raises(bc.InputError, match=message):
        review.merge(tmp_path / "r.csv")


def test_another_code_page_is_not_guessed_at(review, resave):
    sheet = resave(review, cells(note="яркое событие"), encoding="cp1251")
    with pytest.raises(bc.InputError, match=r"line 2.*--encoding"):
        review.merge(sheet)
    with pytest.raises(bc.InputError, match="cannot be read as utf-8"):
        review.merge(sheet, encoding="utf-8")
    review.merge(sheet, encoding="cp1251")
    assert set(review.opinions().note) == {"яркое событие"}


def test_another_sqlite_file_merges_too(review, as_):
    review.save_selection("jets", [1, 2])
    elsewhere = as_(None, "elsewhere.sqlite")
    elsewhere.merge(review.path)
    once = elsewhere.revision()
    elsewhere.merge(review.path)
    assert elsewhere.revision() == once
    assert (elsewhere.to_csv(), elsewhere.selections()) == (review.to_csv(), {"jets": [1, 2]})


def test_an_export_cannot_replace_the_reviews(review):
    with pytest.raises(bc.OutputError, match="would be lost"):
        review.to_csv(review.path, overwrite=True)
