"""Stored dates, as another library reads them and as they come back."""

import netCDF4
import numpy as np
import pandas as pd
from cubes import observed, two_events

import brightcore as bc
from brightcore._utils.netcdf_tables import load_tables, save_tables


def dates(path, name):
    with netCDF4.Dataset(path) as file:
        stored = file[name]
        read = netCDF4.num2date(stored[:], stored.units, stored.calendar)
    return np.array([each.isoformat() for each in np.ma.compressed(read)], "M8[us]")


def test_a_results_times(tmp_path):
    cube = observed(two_events(), seconds=np.arange(30) * 10.000000123)
    result = bc.detect(cube)
    path = result.save(tmp_path / "run.nc")
    opened = bc.open_result(path, cube=cube)
    for name, times, back in (
        ("time", result.grid.time, opened.grid.time),
        ("event_time", result.events["time"].to_numpy(), opened.events["time"]),
        ("track_time", result.tracks["time"].to_numpy(), opened.tracks["time"]),
    ):
        assert (times != times.astype("M8[us]")).any()
        np.testing.assert_array_equal(dates(path, name), times.astype("M8[us]"))
        np.testing.assert_array_equal(back, times)


def test_a_tables_times_may_be_missing_or_decades_apart(tmp_path):
    times = np.array(
        ["1969-07-20T20:17:40.000000001", "NaT", "2031-01-01T00:00:00.999999999"], "M8[ns]"
    )
    table = pd.DataFrame({"time": times, "none": times[[1, 1, 1]]})
    tables = {"event": table, "empty": table[:0]}
    save_tables(tmp_path / "t.nc", "test", 1, tables, {}, overwrite=False)
    opened, _ = load_tables(tmp_path / "t.nc", "test", 1, "")
    assert opened.keys() == tables.keys()
    for name in tables:
        pd.testing.assert_frame_equal(opened[name], tables[name], check_exact=True)
    np.testing.assert_array_equal(
        dates(tmp_path / "t.nc", "event_time"), times[::2].astype("M8[us]")
    )
