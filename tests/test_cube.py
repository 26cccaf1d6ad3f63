"""Saving a cube with xarray, and the units that options and axes may carry."""

import inspect
import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import QTable
from astropy.time import Time, TimeDelta

import brightcore as bc
from brightcore.cube import Cube, as_cube
from brightcore.grid import Grid
from brightcore.readers.options import ReadOptions


@pytest.fixture(scope="module")
def made():
    return bc.simulate(shape=(30, 64, 64), n_events=12, cosmic_rays=1, drift=(0.05, 0)).cube


def same_events(a, b):
    first, second = bc.detect(a).events, bc.detect(b).events
    assert len(first)
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("more", [{}, {"align": True}, {"lazy": True}, {"units": "other"}])
def test_a_saved_cube_reads_back_with_the_same_catalogue(made, tmp_path, more):
    np.save(tmp_path / "a.npy", made)
    times = np.arange(30) * 9.4600001 + 40 * (np.arange(30) > 20)  # with a gap
    facts = {"start_time": "2021-10-01T06:09:25.123", "exposure": 1.7, "pixel_scale": 0.3}
    cube = bc.open_cube(tmp_path / "a.npy", times=times, region="3:,2:", gain=3.3, **facts, **more)
    cube.to_netcdf(tmp_path / "a.nc")
    assert cube.attrs["source"]["paths"] == [str(tmp_path / "a.npy")]

    by_xarray, ours = xr.load_dataarray(tmp_path / "a.nc"), bc.open_cube(tmp_path / "a.nc")
    assert as_cube(by_xarray).attrs == cube.attrs
    assert ours.attrs["preparation"] == cube.attrs["preparation"]
    assert ours.attrs["counts"] is cube.attrs["counts"]
    np.testing.assert_array_equal(ours.mask, cube.mask)
    same_events(cube, by_xarray)
    same_events(cube, ours)


def test_a_saved_simulation_reads_back(made, tmp_path):
    made.to_netcdf(tmp_path / "a.nc")
    same_events(made, xr.load_dataarray(tmp_path / "a.nc"))
    same_events(made, bc.open_cube(tmp_path / "a.nc", prepare=False))
    same_events(bc.prepare(made), bc.open_cube(tmp_path / "a.nc"))


def test_a_changed_cube_can_be_saved_and_is_found_again_in_its_file(made, tmp_path):
    Cube(made.where(made < 900)).to_netcdf(tmp_path / "plain.nc")
    changed = pickle.loads(pickle.dumps(made[2:] * 2)).assign_attrs(made.attrs)
    changed.to_netcdf(tmp_path / "a.nc")
    bc.detect(bc.open_cube(tmp_path / "a.nc", prepare=False)).save(tmp_path / "run.nc")
    np.testing.assert_array_equal(bc.open_result(tmp_path / "run.nc").cube, changed)


@pytest.mark.parametrize("unit", ["d", "days"])
def test_a_time_axis_in_days_is_kept_with_or_without_preparation(made, unit):
    cube = made.assign_coords(time=("time", np.arange(30) / 8640, {"units": unit}))
    assert bc.detect(cube).grid.cadence == Grid.from_cube(bc.prepare(cube)).cadence == 10


@pytest.mark.parametrize(
    ("name", "given", "plain"),
    [
        ("cadence", 2 * u.min, 120),
        ("cadence", TimeDelta(12 * u.s), pytest.approx(12)),
        ("exposure", 500 * u.ms, 0.5),
        ("pixel_scale", 1 * u.arcmin, 60),
        ("pixel_scale", 0.6 * u.arcsec / u.pix, 0.6),
        ("roll", np.pi * u.rad, 180),
        ("center", [1, -2] * u.arcmin, "60.0,-120.0"),
        ("center", (1 * u.arcmin, 5 * u.arcsec), "60.0,5.0"),
        ("observer_distance", 1 * u.AU, 149_597_870_700),
        ("times", [0, 1] * u.min, (0, 60)),
        ("times", [0 * u.s, 1 * u.min], (0, 60)),
        ("start_time", Time("2021-10-01T00:00:37", scale="tai"), "2021-10-01T00:00:00.000000000"),
        ("gain", 12 * u.ph / u.DN, 12),
        ("saturation", 16000 * u.DN, 16000),
        ("max_gigabytes", 500 * u.MB, 0.5),
    ],
)
def test_an_option_takes_a_quantity(name, given, plain):
    assert getattr(ReadOptions(**{name: given}), name) == plain


@pytest.mark.parametrize("name", ["cadence", "center", "times", "spike_threshold", "frames"])
def test_a_wrong_dimension_is_refused(name):
    with pytest.raises(bc.SettingsError, match=f"{name} cannot be in kg"):
        ReadOptions(**{name: [1, 2] * u.kg})


def test_no_unit_is_dropped_in_silence(made):
    event = {"t0": [9], "y0": [9], "x0": [9] * u.pix, "amplitude": [90] * u.DN}
    event |= {"sigma_t": [2], "sigma_y": [1], "sigma_x": [2], "angle": [np.pi / 2] * u.rad}
    assert bc.plant(made, QTable(event)).truth["angle"].item() == 90
    sizes = 1000 / np.arange(1, 1001) * u.km
    assert bc.fit_power_law(sizes, xmin=2000 * u.m, bootstrap=0).xmin == 2
    for call in (
        lambda: bc.plant(made, event | {"sigma_t": [2] * u.s}),
        lambda: bc.Settings(min_frames=5 * u.s),
        lambda: bc.simulate(background=np.ones((9, 9)) * u.W),
        lambda: bc.detect(made.values * u.DN / u.s),
        lambda: Grid.from_cube(made).to_source(3 * u.s, 0, 0),
    ):
        with pytest.raises(bc.BrightcoreError, match="unit"):
            call()


def test_options_are_shown_and_can_be_passed_whole(made):
    assert inspect.signature(bc.open_cube).parameters["spike_threshold"].default == 6
    assert "cadence : float or Quantity, optional\n    Seconds between" in bc.prepare.__doc__
    cube = bc.prepare(made, options=ReadOptions(frames="0:9", region="0:20,0:20"), frames="0:5")
    assert cube.shape == (5, 20, 20)
    with pytest.raises(bc.SettingsError, match="Give a ReadOptions"):
        bc.prepare(made, options={"align": True})


def test_a_saved_cubes_dates_open_in_netcdf4_and_come_back_exact(made, tmp_path):
    netcdf4 = pytest.importorskip("netCDF4")
    times = np.datetime64("2021-10-01T06:09:44.360140995") + np.arange(30) * 9_460_000_123
    Cube(made.assign_coords(time=times)).to_netcdf(tmp_path / "a.nc")
    with netcdf4.Dataset(tmp_path / "a.nc") as file:
        stored = file["time"]
        dates = netcdf4.num2date(stored[:], stored.units, stored.calendar)
    assert dates[1].isoformat() == "2021-10-01T06:09:53.820141"
    np.testing.assert_array_equal(bc.open_cube(tmp_path / "a.nc").time, times)
    np.testing.assert_array_equal(as_cube(xr.load_dataarray(tmp_path / "a.nc")[3:]).time, times[3:])


def test_cutting_a_cut_cube_says_how_it_counted(made):
    def counted(cube):
        return [notice for notice in cube.attrs["notices"] if "was counted from" in notice]

    once = bc.prepare(made, frames="2:", region="21:,5:")
    twice = bc.prepare(once, frames="2:10", region="10:40,0:40")
    assert counted(once) == []
    assert (int(twice.frame[0]), int(twice.x[0])) == (4, 31)
    frames, region = counted(twice)
    assert "from 2 to 29" in frames
    assert "x 21, y 5" in region
