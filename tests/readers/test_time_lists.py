"""Files of times, as people paste them."""

import numpy as np
import pytest
import sunpy.time
import xarray as xr
from observations import SECOND, START, counts

import brightcore as bc
from brightcore.readers.options import ReadOptions
from brightcore.readers.times import parse_time

DATA = counts((4, 6, 6))
STEPS = [0, 12.5, 25, 37.5]


def read(folder, heading, row):
    """Each row has its number n, and one time as seconds s, its second of the minute, or MJD."""
    rows = [
        row.format(n=n, s=s, second=f"{7 + s:06.3f}", mjd=58912 + (18367 + s) / 86400)
        for n, s in enumerate(STEPS)
    ]
    text = "\n".join([heading, *rows])
    (folder / "t.txt").write_text(text.replace(".", ",") if "Zeit" in heading else text, "utf-8")
    return bc.open_cube(DATA, prepare=False, times=folder / "t.txt")


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time", "2020-03-04T05:06:{second}"),
        ("Run 3 of 2020-03-04\n\nframe,date_obs,exptime", '{n},"2020-03-04 05:06:{second}",2.0'),
        (",T_OBS,QUALITY", "{n},2020-03-04T05:06:{second}Z,0"),
        ('"n","date","exptime"', '"{n}","2020-03-04 05:06:{second}","2.0"'),
        ("date,wavelength", "2020-03-04 05:06:{second},171"),
        ("", "2020  3  4  5  6 {second}"),
        ("date,time", "2020-03-04,05:06:{second}"),
        ("Nr;Zeit", "{n};2020-03-04 05:06:{second}"),
        ("", " 4-Mar-2020 05:06:{second}"),
        ("", "04-MAR-20 05:06:{second}"),
        ("T_REC\tWAVELNTH", "2020.03.04_05:06:{second}_UTC\t171"),
        ("", "aia.2020-03-04T050600Z.{n}.fits  2020/03/04 05:06:{second}  2.0"),
        ("", "March 4, 2020 5:06:{second} AM"),
        ("", "2020-03-04T06:06:{second}+01:00"),
        ("", "2020-03-04 06:06:{second} +0100"),
        ("", "{n},2020-03-04 05:06:{second}"),
        ("", "20200304_0506{second}"),
        (",0", "{n},2020-03-04 05:06:{second}"),
        ("0", "2020-03-04 05:06:{second}"),
        ("start end mid", "2020-01-01T00:00 2021-01-01T00:00 2020-03-04T05:06:{second}"),
        ("# frame MJD", "{n} {mjd:.10f}"),
        ("", "{mjd:.18e}"),
        ("", "{n},{mjd:.10f},2.0"),
    ],
)
def test_dates(tmp_path, heading, row):
    cube = read(tmp_path, heading, row)
    np.testing.assert_allclose((cube.time.values - START) / SECOND, STEPS, atol=1e-4)
    assert ("taken as MJD" in str(cube.notices)) == ("mjd" in row and not heading)


@pytest.mark.parametrize(
    ("heading", "row", "unit"),
    [
        ("seconds", "{s}", 1),
        ("frame  time [min]  exposure", "{n}  {s}  2.0", 60),
        ("frame,seconds", '{n},"1,0{second}"', 1),
        ("t_ms", "{s}", 1e-3),
        ("Zeit", "{s}", 1),
        ("", "{n}\t{s}", 1),
        ("", "05:06:{second}", 1),
        ("# H-alpha frame times", "{s}", 1),
        ("# seconds since start, Ca II H", "{s}", 1),
        ("# times, Na D1", "{s}", 1),
        ("# frame times H", "{s}", 1),
        ("time_a", "{s}", 1),
        ("# Ca H", "{n} {s}", 1),
        ("# day 2, exposures of 20 ms", "{s}", 1),
        ("# seconds of the day MJD 58912", "183{second}", 1),
        ("Run 3\n# time [min]\n# made by Ada", "{s}", 60),
        ("# times in minutes", "{s}", 60),
        ("time since noon [hrs]", "{s}", 3600),
        (",0", "{n},{s}", 1),
        ("hours since noon", "{s}", 3600),
        ("x_arcsec,exposure [ms],time", "{mjd},20,{s}", 1),
    ],
)
def test_times_without_a_date(tmp_path, heading, row, unit):
    times = read(tmp_path, heading, row).time.values
    np.testing.assert_allclose((times - times[0]) / SECOND, np.multiply(STEPS, unit))


def test_jsocs_atomic_time_becomes_utc(tmp_path):
    assert read(tmp_path, "", "2020.03.04_05:06:{second}_TAI").time[0] == START - 37 * SECOND


def test_a_day_and_month_are_never_guessed(tmp_path):
    assert read(tmp_path, "", "14/03/2020 05:06:{second}").time[0] == START + 864_000 * SECOND
    with pytest.raises(bc.SettingsError, match=r"Line 2 .* '04/03/2020.*year first"):
        read(tmp_path, "", "04/03/2020 05:06:{second}")


def test_a_printed_list(tmp_path):
    (tmp_path / "t.txt").write_text(str(STEPS))
    assert (bc.prepare(DATA, times=tmp_path / "t.txt").time / SECOND).values.tolist() == STEPS


def test_a_column_is_never_guessed(tmp_path):
    with pytest.raises(bc.SettingsError, match="not clear which column is the time"):
        read(tmp_path, "", "{s} {mjd}")
    with pytest.raises(bc.SettingsError, match="spreadsheet's date"):
        read(tmp_path, "date", "43894.500{n}")


def test_a_list_of_numbers_stays_seconds_and_says_so():
    cube = bc.prepare(DATA, times=58912 + np.arange(4) / 7200)
    assert cube.time.dtype.kind == "m" and "Julian" in cube.notices[0]


@pytest.mark.parametrize(
    ("heading", "row", "cause"),
    [
        ("frame,time", "{n},", "Line 2 .* no number in the column of times"),
        ("frame", "{n}", "not clear which column"),
        ("# time series", "{n} {s}", "not clear which column"),
        ("# all in minutes, from the log", "{s}", "'minutes' in the heading"),
        ("# the unit is ms\nframe time", "{n} {s}", "'ms' in the heading"),
        ("# Day after the flare", "{s}", "'Day' in the heading"),
        *((name, "{s}", name) for name in ("timeMs", "tmin", "millis", "UT", "doy")),
        ("# time since flare max/min", "{s}", "'min' in the heading"),
        ("145348", "1454{n}0", "HHMMSS"),
        ("time [fortnights]", "{s}", "fortnights"),
        ("", "{n}0,5", "one number or two"),
        ("seconds", "1,0{n}0", "decimals or thousands"),
        ("# UTC, converted from TAI", "2020-03-04T05:06:{second}", "UTC or TAI"),
        ("", "14/03/20 05:06:{second}", "year first"),
        ("", "2020-03-04T05:06:{second} 2020-03-04T05:07:{second}", "not clear which column"),
        ("", "2020-03-04 05:06:{second} EST", "time zone"),
        ("", "06:{second}", "Line 2 .* is no time"),
        ("time", "", "holds no times"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, heading, row, cause):
    with pytest.raises(bc.SettingsError, match=cause):
        read(tmp_path, heading, row)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0\n12,5\n25\n37,5", STEPS),
        ('n,time\n0,0\n1,5\n2,"1,012.5"\n3,"1,050"', [0, 5, 1012.5, 1050]),
        ("00:00:01 start\n00:00:02\n00:00:03 thin cloud\n00:00:04", [1, 2, 3, 4]),
        ("23:59:50\n23:59:59,5\n00:00:10\n00:01", [86_390, 86_399.5, 86_410, 86_460]),
    ],
)
def test_decimal_commas_thousands_and_midnight(tmp_path, text, seconds):
    (tmp_path / "t.txt").write_text(text)
    assert list(ReadOptions(times=tmp_path / "t.txt").times) == seconds


@pytest.mark.parametrize(
    "text",
    [
        "2007/05/04T21:08:12.25",
        "20070504_210812",
        "2007-May-04 21:08",
        "04-May-2007 21:08:12.5",
        "2016.05.04_21:08:12_TAI",
        "2017.01.01_00:00:30.5_TAI",
    ],
)
def test_dates_agree_with_sunpy(text):
    assert parse_time(text) == sunpy.time.parse_time(text).utc.datetime64


def test_solarsofts_years_of_two_digits_start_in_1950():
    assert parse_time("30-May-73 14:54") == np.datetime64("1973-05-30T14:54")


@pytest.mark.parametrize("step", [12, 300])
def test_times_that_float32_has_rounded_are_not_used(tmp_path, step):
    unix = 1_590_850_440 + step * np.arange(40)
    data = counts((40, 6, 6))
    cube = xr.DataArray(data, {"time": unix.astype("M8[s]")}, ("time", "y", "x"), name="image")
    for dtype in ("f4", "f8"):
        encoding = {"time": {"units": "seconds since 1970-01-01", "dtype": dtype}}
        cube.to_netcdf(tmp_path / f"{dtype}.nc", encoding=encoding, engine="h5netcdf")
    np.testing.assert_array_equal(bc.open_cube(tmp_path / "f8.nc", prepare=False).time, cube.time)
    rounded = bc.open_cube(tmp_path / "f4.nc", prepare=False)
    np.testing.assert_array_equal(rounded, data)
    assert "float32" in str(rounded.notices) and rounded.time.dtype.kind not in "Mm"
    with pytest.raises(bc.SettingsError, match="float32"):
        bc.prepare(data, times=unix.astype("f4"))
    bc.prepare(data, times=(unix - unix[0] + 0.1).astype("f4"))
