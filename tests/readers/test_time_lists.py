"""Files of times, as people paste them."""

import numpy as np
import pytest
from observations import SECOND, START, counts

import brightcore as bc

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
        ("", "20200304_0506{second}"),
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
    ],
)
def test_times_without_a_date(tmp_path, heading, row, unit):
    times = read(tmp_path, heading, row).time.values
    np.testing.assert_allclose((times - times[0]) / SECOND, np.multiply(STEPS, unit))


def test_jsocs_atomic_time_becomes_utc(tmp_path):
    assert read(tmp_path, "", "2020.03.04_05:06:{second}_TAI").time[0] == START - 37 * SECOND


def test_a_day_and_month_are_never_guessed(tmp_path):
    assert read(tmp_path, "", "14/03/2020 05:06:{second}").time[0] == START + 864_000 * SECOND
    with pytest.raises(bc.SettingsError, match=r"Line 2 .* 04/03/2020.*year first"):
        read(tmp_path, "", "04/03/2020 05:06:{second}")


def test_a_printed_list(tmp_path):
    (tmp_path / "t.txt").write_text(str(STEPS))
    assert (bc.prepare(DATA, times=tmp_path / "t.txt").time / SECOND).values.tolist() == STEPS


def test_a_column_is_never_guessed(tmp_path):
    with pytest.raises(bc.SettingsError, match="not clear which number is the time"):
        read(tmp_path, "", "{s} {mjd}")
    with pytest.raises(bc.SettingsError, match="spreadsheet's date"):
        read(tmp_path, "date", "43894.500{n}")


def test_a_list_of_numbers_stays_seconds_and_says_so():
    cube = bc.prepare(DATA, times=58912 + np.arange(4) / 7200)
    assert cube.time.dtype.kind == "m" and "Julian" in cube.notices[0]
