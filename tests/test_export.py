import copy
import io

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.wcs import WCS
from cubes import noisy, observed, two_events
from hypothesis import example, given, settings
from hypothesis import strategies as st

import brightcore as bc
from brightcore._utils.csv import as_cell, from_cell
from brightcore.cube import as_cube
from brightcore.export import table_bytes, write_labels, write_table


@pytest.fixture(scope="module")
def result():
    return bc.detect(as_cube(observed(two_events(), roll=20, name="é\n=x"))[:, 3:, 5:])


@pytest.mark.parametrize("table", ["events", "tracks", "fragments"])
@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_tables_come_back_with_their_values_and_units(result, tmp_path, table, suffix):
    write_table(result, path := tmp_path / f"t.{suffix}", table=table)
    read, expected = Table.read(path), getattr(result, table).reset_index()
    for name in set(expected) - {"index", "time"}:
        np.testing.assert_array_equal(
            np.ma.filled(read[name].astype(float), np.nan), expected[name]
        )
    if table == "events":
        assert abs(pd.to_datetime(read["time"].astype(str)) - expected["time"]).max().value <= 1e6
    if suffix == "csv":
        assert set(read["brightness_unit"]) == {"DN/s"}
    else:
        assert read["total_brightness"].unit == (u.adu if suffix == "fits" else u.DN) / u.s
        assert table == "fragments" or read["area_arcsec2"].unit == u.arcsec**2


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_an_empty_catalogue_keeps_its_columns(result, tmp_path, suffix):
    write_table(bc.detect(observed(noisy((9, 8, 8)))), path := tmp_path / f"t.{suffix}")
    read = Table.read(path)
    assert len(read) == 0
    assert set(result.events) < set(read.colnames)


def test_a_selection_with_notes_holds_no_formula(result, tmp_path):
    notes = pd.DataFrame({"note": ["fine", "=1+1"]}, index=[1, 2])
    write_table(result, tmp_path / "t.csv", ids=[2], extra=notes)
    assert pd.read_csv(tmp_path / "t.csv")[["event_id", "note"]].values.tolist() == [[2, "'=1+1"]]


@given(st.text(alphabet="='+-@ \ta1"))
def test_protected_text_comes_back(text):
    assert from_cell(as_cell(text)) == text
    assert not as_cell(text).lstrip(" ").startswith(("=", "+", "-", "@"))


AWKWARD = ["\n", "\n\n", "\r", "#", "# ", '"', "'", ",", " ", "\t", "\\", "&", "/", "=", "a" * 33]
LETTERS = st.characters(exclude_categories=["Cs"], exclude_characters="\0")
TEXT = st.lists(st.sampled_from([*AWKWARD, "\u2028", "\x85"]) | LETTERS, max_size=12).map("".join)


@pytest.mark.parametrize("fmt", ["csv", "ecsv", "fits"])
@settings(max_examples=30)
@given(notes=st.tuples(TEXT, TEXT), name=TEXT)
@example(notes=("Two kernels:\n#1 is a jet", "a\n\n b "), name="a\n\n#b ")
@example(notes=("-1", "a\rb"), name="it' / s" * 20 + "&")
def test_any_text_comes_back(result, fmt, notes, name):
    named = copy.copy(result)
    named.meta = result.meta | {"name": name}
    extra = pd.DataFrame({"note": notes, "tags": notes[::-1]}, index=[1, 2], dtype=object)
    file = io.BytesIO(table_bytes(named, fmt, extra=extra))
    if fmt == "csv":
        read = pd.read_csv(file, dtype=dict.fromkeys(extra, str), keep_default_na=False)
        restored = from_cell
    elif fmt == "ecsv":
        read, restored = Table.read(file, format="ascii.ecsv"), str
        assert read.meta["source"] == name
    else:
        read = Table.read(file, format="fits", character_as_bytes=False)

        def restored(text):
            return text.encode().decode("unicode_escape")

        assert restored(read.meta["SOURCE"]) == name
    assert list(read["event_id"]) == [1, 2]
    for column in extra:
        cells = ["" if cell is np.ma.masked else restored(cell) for cell in read[column]]
        assert cells == extra[column].tolist()


@pytest.mark.parametrize("name", ["labels.fits", "labels.fits.gz"])
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_labels_lie_on_the_sun_where_the_catalogue_says(result, tmp_path, name):
    write_labels(result, tmp_path / name)
    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        np.testing.assert_array_equal(hdus[0].data, result.labels)
        assert hdus["FRAMES"].data["seconds"][-1] == 290
        header, event = hdus[0].header, result.events.iloc[0]
    pixel = event.x_px - header["XOFFSET"], event.y_px - header["YOFFSET"]
    world = np.array(WCS(header).celestial.wcs_pix2world(*pixel, 0)) * 3600
    assert world == pytest.approx([event.x_arcsec, event.y_arcsec], abs=1e-4)


def test_astropy_can_compute_with_every_column_of_an_ecsv_file(result, tmp_path):
    write_table(result, tmp_path / "t.ecsv")
    table = QTable.read(tmp_path / "t.ecsv")
    units = [getattr(column, "unit", None) for column in table.itercols()]
    assert not any(isinstance(unit, u.UnrecognizedUnit) for unit in units)
    assert (table["first_frame"] <= 12).sum() == (result.events["first_frame"] <= 12).sum()
    assert table["first_frame"].info.description.endswith("[frame]")
