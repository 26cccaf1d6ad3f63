import gzip
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from observations import write_iris
from small_surveys import scene

import brightcore as bc
from brightcore.analysis.surveys import open_survey, run_survey
from brightcore.cli import main

pytestmark = pytest.mark.usefixtures("in_process")
NAMES = ["bare.npy", "day1/sji.fits", "day2/sji.fits"]
SAMPLE = Path(__file__).parents[2] / "data" / "survey-v1"


def redone(survey):
    return [name for name in survey.observations.index if name not in survey.record["unchanged"]]


def test_the_catalogue_is_what_detect_gives_for_each(observations):
    (observations / "bad.fits").write_text("<html>Not found</html>")
    made = run_survey(observations, observations / "out", t_high=10)
    survey = open_survey(observations / "out")
    pd.testing.assert_frame_equal(survey.events, made.events)
    assert str(survey) == str(made)
    assert survey.observations["events"].to_dict() == dict(zip(NAMES, (3, 1, 2), strict=True))
    assert list(survey.failures) == ["bad.fits"]
    assert "web page" in survey.failures["bad.fits"]
    for name in NAMES[:2]:
        alone = bc.detect(bc.open_cube(observations / name), t_high=10)
        own = survey.events[survey.events["observation"] == name].set_index("event_id")
        pd.testing.assert_frame_equal(own[alone.events.columns], alone.events, check_dtype=False)
        assert (
            own.drop(columns=[*alone.events, "observation", "brightness_unit"])
            .isna()
            .all(axis=None)
        )
        row = survey.observations.loc[name]
        assert (row.density, row.density_unit) == (
            pytest.approx(alone.density()[0]),
            alone.density()[1],
        )

    assert survey.events["brightness_unit"].tolist() == ["DN"] * 3 + ["DN/s"] * 3
    assert survey.column("max_brightness").unit == "mixed units"
    assert survey.column("area_px").unit == "pix, unlike scales"
    assert survey.column("area_arcsec2").unit == "arcsec2"
    for subject in ("Brightness units", "Density units", "Pixel scales", "Cadences"):
        assert any(notice.startswith(subject) for notice in survey.notices)
    # Its own output, inside the input, is not taken for observations.
    assert run_survey(observations, observations / "out", t_high=10).record["passed_over"] == {}


def test_only_what_changed_is_redone(observations, tmp_path):
    out = tmp_path / "out"
    first = run_survey(observations, out)

    changed = observations / "bare.npy"
    was = changed.stat()
    np.save(changed, scene(4).astype(np.float32))
    os.utime(changed, ns=(was.st_atime_ns, was.st_mtime_ns))  # the same size and date
    damaged = out / first.observations["file"]["day1/sji.fits"]
    damaged.write_bytes(damaged.read_bytes()[:5000])
    second = run_survey(observations, out, false_alarms=0.02)
    assert redone(second) == NAMES[:2]
    assert second.observations["events"].tolist() == [4, 1, 2]
    with pytest.raises(bc.InputError, match="has changed since"):
        first.result("bare.npy")

    shutil.rmtree(observations / "day2")
    changed.write_bytes(b"")
    moved = observations.rename(tmp_path / "moved")
    third = run_survey(moved, out)
    assert redone(third) == []
    assert third.events["observation"].tolist() == ["day1/sji.fits"]
    assert "not in the catalogue: bare-" in str(third)
    assert third.result("day1/sji.fits").cube.shape == (24, 40, 40)

    for setting in ({"min_voxels": 30}, {"min_voxels": 30, "despike": False}):
        assert redone(run_survey(moved, out, **setting)) == ["day1/sji.fits"]


def test_an_interrupted_survey_says_so_and_resumes(observations, tmp_path):
    def interrupt(stage, done, total):
        if stage.startswith("Surveying") and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_survey(observations, tmp_path / "out", progress=interrupt)
    with pytest.raises(bc.InputError, match="interrupted"):
        open_survey(tmp_path / "out")
    assert redone(run_survey(observations, tmp_path / "out")) == NAMES[2:]


def test_copies_are_pointed_out(tmp_path):
    write_iris(tmp_path / "a.fits", scene(1))
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    assert run_survey(tmp_path, tmp_path / "out").notices == [
        "Copies of one observation are each counted: a.fits.gz = a.fits."
    ]


def test_refusals_leave_nothing_behind(observations, tmp_path):
    out = tmp_path / "out"
    for folder, options, message in (
        (observations, {"t_hgih": 3}, "Did you mean t_high"),
        (observations, {"workers": 0}, "whole number"),
        (observations, {"memory": "lots"}, "amount of memory"),
        (observations / "day1", {"channel": "171"}, "no observation of channel 171"),
        (observations / "bare.npy", {}, "is a file"),
    ):
        with pytest.raises(bc.BrightcoreError, match=message):
            run_survey(folder, out, **options)
    assert not out.exists()
    (tmp_path / "catalogue.nc").write_text("mine")
    with pytest.raises(bc.OutputError, match="not a survey's"):
        run_survey(observations, tmp_path)


def test_the_exit_status_tells_whether_any_failed(tmp_path, capsys):
    def status():
        with pytest.raises(SystemExit) as stop:
            main(["survey", str(tmp_path), "-o", str(tmp_path / "out")])
        return stop.value.code

    (tmp_path / "bad.fits").touch()
    assert status() == 1
    assert "Failed   bad.fits: bad.fits is empty" in capsys.readouterr().out
    assert open_survey(tmp_path / "out").events.empty
    np.save(tmp_path / "quiet.npy", scene(0))
    assert status() == 3
    (tmp_path / "bad.fits").unlink()
    assert status() == 0


def test_version_1_opens_and_a_later_one_is_refused(tmp_path):
    sample = open_survey(SAMPLE)
    assert sample.events.groupby("observation", observed=True).size().tolist() == [3, 1, 2]
    assert sample.observations["start"]["day1/sji.fits"] == pd.Timestamp("2020-03-04 05:06:13")
    assert sample.settings == bc.Settings(method="bandpass")
    copy = shutil.copytree(SAMPLE, tmp_path / "copy")
    index = json.loads((copy / "survey.json").read_text())
    (copy / "survey.json").write_text(json.dumps(index | {"format_version": 2}))
    with pytest.raises(bc.InputError, match="Upgrade"):
        open_survey(copy)


def test_a_survey_keeps_its_method_unless_another_is_chosen(observations, tmp_path):
    assert run_survey(observations, tmp_path / "new").settings.method == "matched"
    run_survey(observations, tmp_path / "old", method="bandpass")
    again = run_survey(observations, tmp_path / "old")
    assert (again.settings.method, redone(again)) == ("bandpass", [])
    assert redone(run_survey(observations, tmp_path / "old", method="matched")) == NAMES
