"""Samples in files: saved, exported, added by the command, and taken from an address."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import QTable
from solar_scenes import CENTRE, MEANS, earth, image, uniform

import brightcore as bc
from brightcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore")


def test_samples_are_saved_exported_and_replaced(result, tmp_path):
    seconds = np.arange(-100, 600, 45)
    added = bc.add_samples(
        result, uniform(seconds, seconds, instrume="HMI_FRONT2", telescop="SDO/HMI")
    )
    added = bc.add_samples(added, np.ones((72, 80), bool), name="net")
    assert "hmi_mean_during" not in result.events
    opened = bc.open_result(added.save(tmp_path / "run.nc"))
    pd.testing.assert_frame_equal(opened.events, added.events)
    assert opened.run_id == result.run_id
    assert opened.column("hmi_mean_after").title == "Mean after, hmi (G)"
    assert opened.samples["net"].coverage == added.samples["net"].coverage
    curve = opened.samples["hmi"].curve(3)
    assert curve["mean"].values == pytest.approx(curve["seconds"].values, abs=0.01)
    assert curve.groupby("phase")["mean"].mean().tolist() == pytest.approx(
        opened.events.loc[3, [f"hmi_{name}" for name in MEANS]].tolist()
    )
    assert opened.to_astropy()["hmi_min_during"].unit == u.G
    again = bc.add_samples(opened, uniform([7], [0])[0], name="hmi").events
    assert "hmi_mean_before" not in again
    assert (again["hmi_mean_during"] == 7).all()


def test_stored_samples_of_format_1(request):
    result = bc.open_result(request.config.rootpath / "tests" / "data" / "sampled-v1.nc")
    assert result.events["b_mean_during"].tolist() == [-40, -40]
    assert result.column("b_mean_during").title == "Mean during, b (G)"
    assert set(result.samples["b"].curve(2)["mean"]) == {-40}
    assert bc.class_density(result, "west")["events"].tolist() == [1, 1]


def test_the_other_may_be_an_address(result, archive):
    uniform([-2.5], [0])[0].save("b.fits")
    address = archive.put("/b.fits", Path("b.fits").read_bytes())
    assert (bc.sample(result, address)["mean_during"] == -2.5).all()


@pytest.mark.parametrize("mask", [False, True])
def test_a_cached_map_that_could_not_be_checked_says_so(result, archive, mask):
    uniform([3], [0])[0].save("b.fits")
    address = archive.put("/b.fits", Path("b.fits").read_bytes())
    assert not bc.sample(result, address, mask=mask).attrs["notices"]
    archive.offline = True
    (notice,) = bc.sample(result, address, mask=mask).attrs["notices"]
    assert "cached copy" in notice


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_the_command_adds_columns_that_export_then_writes(result, tmp_path, capsys):
    saved = result.save(tmp_path / "run.nc", embed_cube=True)
    uniform([-12.5], [0])[0].save(field := tmp_path / "b.fits")
    image(1 - np.eye(99, k=90), earth(0), CENTRE, 1.0, bunit="G").save(tmp_path / "net.fits")
    assert run("sample", saved, field, "--name", "b", "-o", field, "--overwrite") == 1
    assert run("sample", saved, field, "--name", "b", "-o", saved, "--overwrite") == 0
    assert run("sample", saved, tmp_path / "net.fits", "-o", tmp_path / "both.nc") == 0
    assert "from the 5 that peak inside" in capsys.readouterr().out
    assert run("export", tmp_path / "both.nc", "-o", tmp_path / "events.ecsv") == 0
    table = QTable.read(tmp_path / "events.ecsv")
    assert (table["b_mean_during"] == -12.5 * u.G).all()
    assert table["mask_class"].tolist() == [1] * 5
    assert '"offset": [0.0, 0.0, 0.0]' in table.meta["sampled_b"]
    assert run("export", tmp_path / "both.nc", "-o", tmp_path / "events.csv") == 0
    units = pd.read_csv(tmp_path / "events.csv")[["b_unit", "brightness_unit"]]
    assert units.values.tolist() == [["G", "DN"]] * 5


@pytest.mark.parametrize(
    "options", [{"fill_value": -9999}, {"pixel_scale": 0.8, "center": CENTRE}, {"units": "DN/s"}]
)
def test_an_array_takes_the_reading_options_that_its_file_does(result, tmp_path, options):
    field = np.indices((72, 80))[1] + 0.5
    field[:, :30] = -9999
    np.save(tmp_path / "map.npy", field)
    right = bc.sample(result, tmp_path / "map.npy", **options)
    assert (
        not right.equals(plain := bc.sample(result, field))
        or right.attrs["unit"] != plain.attrs["unit"]
    )
    for given in (field, xr.DataArray(field, dims=("y", "x"))):
        table = bc.sample(result, given, **options)
        pd.testing.assert_frame_equal(table, right)
        assert table.attrs["unit"] == right.attrs["unit"]
