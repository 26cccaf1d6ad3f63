import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from cubes import two_events

import brightcore as bc
from brightcore import reproduce
from brightcore.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fits.writeto("cube.fits", two_events())

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        return stop.value.code, *capsys.readouterr()

    return run


def test_detect_then_export(run):
    code, out, err = run("detect cube.fits -o run.nc --csv events.csv --cadence 10")
    assert code == 0
    assert "Events   2," in out
    assert "Filtering" in err
    assert run("export run.nc -o again.csv")[0] == 0
    assert Path("again.csv").read_bytes() == Path("events.csv").read_bytes()
    assert pd.read_csv("events.csv")["x_px"].round().tolist() == [15, 34]
    assert run("export run.nc --table labels -o labels.fits")[0] == 0
    assert fits.getdata("labels.fits")[18, 27, 34] == 2


def test_flags_override_the_file_and_the_copied_command_repeats_the_run(run):
    Path("s.toml").write_text("t_high = 12\nt_low = 8\nexposure = 2\n")
    flags = "--t-low 6 --f-low 0.05,0.09,0.09 --no-despike --frames 2:28 --pixel-scale 0.5"
    assert run(f"detect cube.fits -o first.nc --settings s.toml {flags} --center=-10,5")[0] == 0
    first = bc.open_result("first.nc")
    assert first.settings.changed() == {"f_low": (0.05, 0.09, 0.09), "t_high": 12, "t_low": 6}
    assert run(reproduce.command(first).removeprefix("brightcore "))[0] == 0
    pd.testing.assert_frame_equal(bc.open_result("run.nc").events, first.events)
    exec(reproduce.python_call(first), names := {})
    pd.testing.assert_frame_equal(names["result"].events, first.events)


def test_a_tight_memory_budget_gives_the_same_events(run, monkeypatch):
    from brightcore import detection

    seen, detect = [], detection.detect
    monkeypatch.setattr(detection, "detect", lambda c, **k: seen.append(c.chunks) or detect(c, **k))
    assert run("detect cube.fits -o a.nc")[0] == 0
    code, _, error = run("detect cube.fits -o b.nc --memory 400MB")
    assert code == 1 and "Inspecting" not in error
    needed = int(re.search(r"at\s+least\s+(\d+)MB", error)[1])
    monkeypatch.setattr("brightcore.preparation.loading.COPIES", 10**6)  # as if the cube were large
    assert run(f"detect cube.fits -o b.nc --memory {needed + 50}MB")[0] == 0
    assert [chunks is not None for chunks in seen] == [False, True]
    pd.testing.assert_frame_equal(bc.open_result("a.nc").events, bc.open_result("b.nc").events)


def test_nothing_is_overwritten_unless_asked_and_an_input_never(run):
    Path("run.nc").write_text("mine")
    assert "--overwrite" in run("detect cube.fits")[2]
    assert Path("run.nc").read_text() == "mine"
    assert run("detect cube.fits --overwrite")[0] == 0
    assert "is an input" in run("detect cube.fits -o cube.fits --overwrite")[2]
    assert fits.getdata("cube.fits").shape == (30, 40, 48)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.fits", "absent.fits"),
        ("empty.fits", "empty"),
        ("cut.fits", "cut.fits"),
        ("text.fits", "text.fits"),
        ("image.fits", "single image"),
        ("short.fits", "Too few frames"),
        ("blank.fits", "no valid data"),
        ("cube.fits --f-low 0.5", "below f_high"),
        ("cube.fits --t-low 10", "above t_high"),
        ("cube.fits --csv nowhere/events.csv", "does not exist"),
        ("cube.fits --settings absent.toml", "Cannot read"),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_nothing(run, tmp_path, arguments, cause):
    Path("empty.fits").touch()
    Path("cut.fits").write_bytes(Path("cube.fits").read_bytes()[:9000])
    Path("text.fits").write_text("time,flux\n" * 500)
    fits.writeto("image.fits", two_events()[0])
    fits.writeto("short.fits", two_events()[:3])
    fits.writeto("blank.fits", two_events() * np.nan)
    before = set(tmp_path.iterdir())
    code, _, err = run(f"detect {arguments}")
    assert code == 1
    assert err.splitlines()[-1].startswith("Error: ")
    assert cause in err.splitlines()[-1]
    assert set(tmp_path.iterdir()) == before


def test_a_result_is_not_saved_under_a_table_name(run, tmp_path):
    assert "End it in .nc" in str(run("detect cube.fits -o events.csv"))
    assert not (tmp_path / "events.csv").exists()
