import copy
import shutil
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr
from two_channels import OFFSET, catalogue, detected_pair

import brightcore as bc
from brightcore.analysis.channels import match, open_matches
from brightcore.cli import main

SAMPLE = Path(__file__).parents[2] / "data" / "matches-v1.nc"


@pytest.fixture
def pair():
    return [copy.copy(result) for result in detected_pair()]  # saving sets their paths


@pytest.fixture
def saved(pair, tmp_path):
    (tmp_path / "old").mkdir()
    return [result.save(tmp_path / "old" / f"{i}.nc") for i, result in enumerate(pair)]


def test_matches_move_with_their_results_and_belong_to_those_runs(pair, saved, tmp_path):
    made = match(saved)
    made.save(tmp_path / "old" / "matches.nc")
    folder = (tmp_path / "old").rename(tmp_path / "new")
    opened = open_matches(folder / "matches.nc")
    pd.testing.assert_frame_equal(opened.pairs, made.pairs)
    pd.testing.assert_frame_equal(opened.seen_in(pair[0]), made.seen_in("1400"))
    assert str(opened) == str(made)
    assert opened.result("1400").run_id == pair[0].run_id
    with xr.open_dataset(opened.path, engine="h5netcdf") as plain:
        assert plain["pair_lag_s"].values.tolist() == made.pairs["lag_s"].tolist()

    again = bc.redetect(pair[1], t_high=12, t_low=12)
    again.save(folder / "1.nc", overwrite=True)
    with pytest.raises(bc.InputError, match="replaced by another run"):
        opened.result("304")
    with pytest.raises(bc.InputError, match="other runs"):
        opened.seen_in(again)


def test_no_matches_can_be_saved_too(tmp_path):
    opened = open_matches(match(catalogue([], "a"), catalogue([], "b")).save(tmp_path / "m.nc"))
    assert opened.pairs.empty
    assert opened.seen_in("a").empty
    assert opened.counterparts("b", "a").empty


def test_version_1_opens_and_a_later_one_is_refused(tmp_path):
    sample = open_matches(SAMPLE)
    assert len(sample.pairs) == 13
    assert sample.offset("1400", "304") == pytest.approx(OFFSET, rel=0.1)
    assert (sample.seen_in("1400")["304"] == "no").sum() == 3
    with h5py.File(shutil.copy(SAMPLE, tmp_path), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(bc.InputError, match="Upgrade"):
        open_matches(tmp_path / SAMPLE.name)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["match", *map(str, arguments)])
    return stop.value.code


def test_the_command(pair, saved, tmp_path, capsys):
    out, csv = tmp_path / "m.nc", tmp_path / "pairs.csv"
    assert run(*saved, "-o", out, "--csv", csv, "--name", "=1+1", "--name", "b") == 0
    assert "13 pairs within 1 arcsec and 30 s; chance alone gives" in capsys.readouterr().out
    table = pd.read_csv(csv)
    assert table["event_b"].tolist() == open_matches(out).pairs["event_b"].tolist()
    assert set(table["channel_a"]) == {"'=1+1"}
    assert set(table["run_b"]) == {pair[1].run_id}

    assert run(*saved, "--offset", "-5,0") == 0
    assert "x -5.000 arcsec" in capsys.readouterr().out
    assert run(*saved, "-o", saved[0], "--overwrite") == 1
    assert run(saved[0]) == 1
    assert "two or more" in capsys.readouterr().err
