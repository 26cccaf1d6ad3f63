"""`info`: what was understood, and from where."""

import dataclasses

import pytest
from observations import counts, write_frames

import brightcore as bc
from brightcore.cli import main
from brightcore.readers.options import ReadOptions
from brightcore.readers.reading import ITEMS, Reading

DATA = counts((6, 8, 10))
CARDS = {"BUNIT": "DN/s", "CROTA2": 30.0, "HGLN_OBS": 5.0, "HGLT_OBS": -7.0, "DSUN_OBS": 1.5e11}


def test_each_item_has_its_value_and_its_keyword(tmp_path):
    reading = bc.info(write_frames(tmp_path, DATA, rice=True, BLANK=-32768, **CARDS))
    expected = {
        "shape": ("6 frames of 10 x 8 px", "6 images"),
        "times": ("2020-03-04 05:06:08.000 to 2020-03-04 05:07:08.000", "DATE-OBS plus half"),
        "cadence": ("12 s", "the median step"),
        "scale": ("0.6 arcsec/px, centered at x 11.1, y 21.0", "CDELT1, CDELT2"),
        "roll": ("30 deg", "CROTA2"),
        "observer": ("1.0027 AU, Stonyhurst lon 5.00, lat -7.00", "HGLN_OBS, HGLT_OBS"),
        "unit": ("DN", "BUNIT: DN/s, multiplied by the exposure"),
        "exposure": ("2 s", "EXPTIME"),
        "fill": ("NaN, -32768", "BLANK"),
    }
    assert [item.name for item in reading.items] == list(expected)
    for name, (value, origin) in expected.items():
        assert reading[name].value.startswith(value) and reading[name].origin.startswith(origin)


def test_each_item_follows_its_option(tmp_path):
    known = {field.name for field in dataclasses.fields(ReadOptions)}
    assert {option for options in ITEMS.values() for option in options} <= known
    given = {"frames": "1:", "cadence": 5, "pixel_scale": 2, "roll": 10, "observer": "20,3"}
    given |= {"units": "DN", "exposure": 3, "fill_value": -1}
    reading = bc.info(write_frames(tmp_path, DATA, **CARDS), **given)
    assert all("the user's" in item.origin for item in reading.items)
    values = [reading[name].value for name in ("cadence", "roll", "exposure", "fill")]
    assert values == ["5 s", "10 deg", "3 s", "NaN, -1"]


def test_what_is_unknown_or_guessed_says_so():
    reading = bc.info(DATA)
    assert (reading["times"].value, reading["times"].origin) == ("not known", "not stated")
    assert reading["unit"].value == "DN" and "guess" in reading["unit"].origin


def test_a_header_stays_text_in_a_notebook(tmp_path):
    page = bc.info(write_frames(tmp_path, DATA, BUNIT="<b>K</b>"))._repr_html_()
    assert "<b>" not in page and "&lt;b&gt;K" in page


def test_the_command_shows_an_observation_and_its_result_alike(tmp_path, capsys):
    folder = write_frames(tmp_path / "frames", DATA, **CARDS)
    result = bc.detect(bc.open_cube(folder))
    printed = []
    for path in (folder, result.save(tmp_path / "run.nc")):
        with pytest.raises(SystemExit, match="0"):
            main(["info", str(path)])
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and "from: CROTA2" in printed[0] and "--roll" in printed[0]

    del result.meta["origins"]  # as in a result of an earlier version
    assert Reading.from_grid(result.grid, result.meta)["roll"][1:3] == ("30 deg", "not recorded")
