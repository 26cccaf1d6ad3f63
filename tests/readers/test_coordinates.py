"""Positions and times, against what astropy makes of the same header."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.time import Time
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from observations import SECOND, START, counts, write_frames

import brightcore as bc
from brightcore.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
DATA = counts((6, 8, 10))
DATE = "2020-03-04T05:06:07"
SKY = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
AXIS = {"CTYPE3": "TIME", "CUNIT3": "s", "CDELT3": 12.0, "CRPIX3": 1.0}


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def written(folder, cards, data=DATA):
    fits.writeto(folder / "a.fits", data, fits.Header(cards), overwrite=True)
    return folder / "a.fits"


def seconds(cube):
    return (cube.time.values - START) / SECOND


def arcsec(degrees):
    return ((np.asarray(degrees) + 180) % 360 - 180) * 3600


@st.composite
def any_wcs(draw):
    """A valid WCS with its axes in any order, and the axes of longitude, latitude and time."""
    lon, lat, time = order = draw(st.permutations(range(3)))
    angle = u.Unit(draw(st.sampled_from(["arcsec", "arcmin", "deg"])))
    tick = u.Unit(draw(st.sampled_from(["s", "min", "d"])))
    scale = draw(st.sampled_from(["UTC", "TAI", "TT", "GPS"]))
    kind = draw(st.sampled_from(["TAN", "TAN", "SIN", "ARC"]))
    signed = st.floats(0.1, 3) | st.floats(-3, -0.1)
    steps = np.array([draw(signed), draw(signed), 10 * draw(signed)])
    place = np.array([draw(st.integers(-1200, 1200)) for _ in range(3)], float)
    units = np.array([u.arcsec.to(angle), u.arcsec.to(angle), u.s.to(tick)])
    turn, drift = np.radians(draw(st.integers(-180, 180))), draw(st.sampled_from([0, 0.3]))
    pc = np.array(
        [[np.cos(turn), -np.sin(turn), drift], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
    )

    wcs, back = WCS(naxis=3), np.argsort(order)
    named = draw(st.sampled_from([scale, "TIME"]))
    wcs.wcs.ctype = [[f"HPLN-{kind}", f"HPLT-{kind}", named][i] for i in back]
    wcs.wcs.cunit = [[angle, angle, tick][i] for i in back]
    wcs.wcs.crval, wcs.wcs.timesys = (place * units)[back], scale
    wcs.wcs.crpix = [draw(st.integers(-300, 300)) for _ in range(3)]
    if draw(st.booleans()):
        wcs.wcs.cd = ((steps * units)[:, None] * pc)[back][:, back]
    else:
        wcs.wcs.cdelt, wcs.wcs.pc = (steps * units)[back], pc[back][:, back]
    if draw(st.booleans()):
        wcs.wcs.mjdref = [58912, 0.25]
    else:
        wcs.wcs.dateref = "2020-03-04T06:00:00"
    wcs.wcs.lonpole = draw(st.sampled_from([180, 180, 150]))
    wcs.wcs.dateobs = "2020-03-01T00:00:00"  # stale, as after a cut
    return wcs, (lon, lat, time), (scale, tick)


@settings(max_examples=60, deadline=None)
@given(any_wcs(), st.booleans())
def test_any_wcs_that_astropy_writes_reads_back(tmp_path_factory, drawn, as_object):
    wcs, (lon, lat, time), (scale, tick) = drawn
    header = wcs.to_header()
    if not header.get("MJDREFI"):
        header["DATEREF"] = wcs.wcs.dateref  # astropy writes MJDREF = 0 in its place
    stored = np.moveaxis(DATA, 0, 2 - time)
    path = written(tmp_path_factory.getbasetemp(), header, stored)
    cube = raw(NDData(stored, wcs=wcs) if as_object else path)

    t, y, x = np.arange(6), np.array([0, 7, 7, 0, 3, 5]), np.array([0, 0, 9, 9, 4, 1])
    pixels = [x, y]
    pixels.insert(time, t)
    world = WCS(header).pixel_to_world_values(*pixels)
    clock, lead = ("tai", 19) if scale == "GPS" else (scale.lower(), 0)
    times = Time("2020-03-04T06:00:00", scale=clock) + world[time] * tick + lead * u.s
    order = np.argsort(times.mjd)
    np.testing.assert_array_equal(cube, DATA[order])
    assert np.abs(cube.time.values - times.utc.datetime64[order]).max() < SECOND / 1e4
    found = Grid.from_cube(cube).to_solar(t, y[order], x[order])
    np.testing.assert_allclose(found, arcsec([world[lon], world[lat]])[:, order], atol=1e-3)


@pytest.mark.parametrize(
    ("cards", "first", "step"),
    [
        (AXIS | {"DATE-OBS": DATE, "CRPIX3": -4.0}, 60, 12),  # cut, without a reference
        (AXIS | {"DATE-OBS": DATE, "CRVAL3": 18367.0}, 0, 12),  # seconds of the day
        (AXIS | {"DATE-OBS": DATE, "CDELT3": 1.0, "PC3_3": 7.0, "MJDREF": 0.0}, 0, 7),
        (AXIS | {"DATE-OBS": DATE, "CD1_1": 0.6, "CD2_2": 0.6}, 0, 12),
        ({"CTYPE3": "TIME", "TIMEUNIT": "min", "CDELT3": 0.5, "DATEREF": DATE}, 0, 30),
        (AXIS | {"CUNIT3": "ms", "DATEREF": "2020-03-04", "CRVAL3": 18367e3}, 0, 0.012),
        (AXIS | {"JDREF": 2458912.5, "CRVAL3": 18368.0}, 1, 12),
        (AXIS | {"CUNIT3": "d", "CRVAL3": 58912 + 18367 / 86400, "CDELT3": 1 / 1440}, 0, 60),
        ({"CTYPE3": "TIME", "CDELT3": 1.0, "CADENCE": 9.0, "DATE-OBS": DATE}, 0, 9),
        ({"CADAVG": 9.0, "CADMIN": 8.99, "CADMAX": 9.01, "DATE-BEG": DATE}, 0, 9),
    ],
)
def test_time_axes_as_they_are_written(tmp_path, cards, first, step):
    cube = raw(written(tmp_path, cards))
    np.testing.assert_allclose(seconds(cube), first + step * np.arange(6), atol=1e-4)
    assert bool(cube.notices) == (first == 60 or "CADAVG" in cards)


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ({"CADAVG": 20.0, "CADMIN": 12.0, "CADMAX": 300.0}, "uneven"),
        ({"CTYPE3": "UTC--TAB", "CADAVG": 20.0}, "table is missing"),
        ({"CTYPE3": "UTC--TAB", "PS3_0": "GONE", "PS3_1": "T"}, "cannot be read"),
        (AXIS | {"CUNIT3": "furlong"}, "no unit of time"),
    ],
)
def test_times_are_not_invented(tmp_path, cards, said):
    cube = raw(written(tmp_path, cards))
    assert "time" not in cube.coords and said in cube.notices[0]


@pytest.mark.parametrize("cards", [{"PV3_3": 10**12}, {"PS3_2": "SHORT"}, {"PS3_1": "GONE"}])
def test_a_table_that_does_not_fit_never_reaches_wcslib(tmp_path, cards):
    axis = {"CTYPE3": "UTC--TAB", "PS3_0": "T", "PS3_1": "TIMES"}
    row = np.array([(np.arange(6), [1, 2])], [("TIMES", "f8", 6), ("SHORT", "f8", 2)])
    cube = fits.PrimaryHDU(DATA, fits.Header(axis | cards))
    fits.HDUList([cube, fits.BinTableHDU(row, name="T")]).writeto(tmp_path / "a.fits")
    assert "time axis cannot be read" in raw(tmp_path / "a.fits").notices[0]


@pytest.mark.parametrize("tunings", [1, 3])
def test_tabulated_times_and_pointing_of_the_chosen_plane(tmp_path, tunings):
    scans = np.array([0, 10, 20, 90, 100, 110.0])
    corners = np.zeros((6, tunings, 2, 2, 4))
    corners[..., 0] = 100 + scans[:, None, None, None] / 100 + np.array([0, 4.5])
    corners[..., 1] = np.array([-50, -46.5])[:, None]
    corners[..., 2] = 854.2 + np.arange(tunings)[:, None, None]
    corners[..., 3] = 18367 + (scans[:, None] + np.arange(tunings))[..., None, None]
    cards = {"DATEREF": "2020-03-04T00:00:00", "CADAVG": 22.0, "PS1_2": "IX", "PS2_2": "IY"}
    for n, kind in enumerate(["HPLN-TAB", "HPLT-TAB", "WAVE-TAB", "UTC--TAB"], 1):
        cards |= {f"CTYPE{n}": kind, f"PS{n}_0": "WCS-TAB", f"PS{n}_1": "ALL", f"PV{n}_3": n}
        cards[f"CUNIT{n}"] = ["arcsec", "arcsec", "nm", "s"][n - 1]
    row = np.array(
        [(corners, [1, 10], [1, 8])],
        [("ALL", "f8", corners.shape), ("IX", "f4", 2), ("IY", "f4", 2)],
    )
    cube = fits.PrimaryHDU(np.repeat(DATA[:, None], tunings, 1), fits.Header(cards))
    fits.HDUList([cube, fits.BinTableHDU(row, name="WCS-TAB")]).writeto(tmp_path / "a.fits")
    cube = raw(tmp_path / "a.fits", plane=tunings - 1)
    np.testing.assert_allclose(seconds(cube), scans + tunings - 1)
    assert Grid.from_cube(cube).to_solar(3, 2, 4) == pytest.approx((102.9, -49), abs=1e-4)


@pytest.mark.parametrize(
    ("cards", "scale", "roll"),
    [
        (SKY | {"CD1_1": 9.0, "CD2_2": 9.0, "PC1_1": 0.6, "PC2_2": 0.6}, 0.6, 0),
        (SKY | {"CDELT1": 0.6, "CROTA2": 30.0, "PC3_3": 12.0}, 0.6, 30),
        (SKY | {"CDELT1": 600.0, "CUNIT1": "mas", "CUNIT2": "mas", "CROTA": 10.0}, 0.6, 10),
        ({"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CDELT1": 1 / 6000}, 0.6, 0),
        ({"CTYPE1": "Solar-X", "CUNIT1": "ARC-SECS", "CDELT1": "0.6", "CROTA1": -5}, 0.6, -5),
    ],
)
def test_broken_headers_are_mended(tmp_path, cards, scale, roll):
    cube = raw(written(tmp_path, cards))
    turn = np.radians(roll)
    assert (cube.cd11[0], cube.cd21[0]) == pytest.approx(
        scale * np.array([np.cos(turn), np.sin(turn)])
    )


def test_coordinates_that_cannot_be_used_are_named(tmp_path):
    wide = SKY | {
        "CTYPE1": "HPLN-ARC",
        "CTYPE2": "HPLT-ARC",
        "CDELT1": 3e4,
        "CRVAL1": 0,
        "CRVAL2": 0,
    }
    cube = raw(written(tmp_path, wide))
    assert "crval1" not in cube.coords and "too wide" in cube.notices[0]
    cube = raw(written(tmp_path, SKY | {"CD1_1": 1.0, "CD1_2": 1.0, "CD2_1": 1.0, "CD2_2": 1.0}))
    assert "cd11" not in cube.coords and "cannot be read" in cube.notices[0]


@pytest.mark.parametrize(
    ("cards", "each", "first"),
    [
        ({"DATE-AVG": DATE}, {}, 1),  # as sunpy's reprojection leaves them
        ({"T_OBS": f"{DATE}Z", "MJD-OBS": 58912.0}, {}, 1),
        ({"DATE-BEG": DATE, "DATE-END": "2020-03-04T06:00:00"}, {}, 1),  # of the whole series
        ({}, {"DATE-BEG": "2020-03-04T05:0{}:07", "DATE-END": "2020-03-04T05:0{}:47"}, 20),
        ({}, {"T_OBS": "2020.03.04_05:0{}:44_TAI"}, 0),
        ({"DATE-OBS": "04-MAR-20"}, {"TIME-OBS": "05:0{}:07"}, 1),
        ({"DATE-OBS": None}, {"MJD-OBS": 58912 + (18367 + 60 * np.arange(3)) / 86400}, 1),
        (AXIS | {"DATEREF": DATE, "DATE-OBS": DATE}, {"CRVAL3": [5, 65, 125]}, 5),
    ],
)
def test_each_frame_has_its_own_time(tmp_path, cards, each, first):
    each = {k: [v.format(n) for n in "678"] if isinstance(v, str) else v for k, v in each.items()}
    folder = write_frames(tmp_path, DATA[:3], each=each | {"seconds": [0, 60, 120]}, **cards)
    np.testing.assert_allclose(seconds(raw(folder)), first + np.array([0, 60, 120]), atol=1e-4)


def test_frames_that_all_have_one_time_say_why(tmp_path):
    with pytest.raises(bc.InputError, match=r"All 6 frames have the same time.*derotated"):
        raw(write_frames(tmp_path, DATA, each={"seconds": [0] * 6}))


def test_gong_says_only_in_a_comment_that_it_keeps_gps_time(tmp_path):
    each = {"TIME-OBS": [(f"05:0{minute}:25", "GPS time") for minute in "678"]}
    cards = {"TELESCOP": "NSO-GONG", "INSTRUME": None, "EXPTIME": None, "DATE-OBS": "2020/03/04"}
    assert seconds(raw(write_frames(tmp_path, DATA[:3], each=each, **cards))).tolist() == [
        0,
        60,
        120,
    ]


def test_leap_seconds(tmp_path):
    ticks = Time("2016-12-31T23:59:57.5") + np.arange(6) * u.s
    folder = write_frames(tmp_path / "frames", DATA, each={"DATE-AVG": ticks.isot})
    cards = AXIS | {"DATEREF": ticks[0].isot, "CDELT3": 1.0}
    for cube in (raw(folder), raw(written(tmp_path, cards)), raw(DATA, times=ticks)):
        assert (np.diff(cube.time) == SECOND).all() and "within a leap second" in cube.notices[0]
    cube = raw(written(tmp_path, cards | {"CDELT3": 12.0}))
    assert cube.time[1] == np.datetime64("2017-01-01T00:00:08.5") and "leap" in cube.notices[0]


@pytest.mark.filterwarnings("ignore")
def test_an_ndcube_goes_by_its_own_wcs_and_unit_after_slicing():
    from ndcube import NDCube

    cards = SKY | AXIS | {"CDELT1": 0.6, "CDELT2": 0.6, "CRVAL1": 100.0, "CRVAL2": 0.0}
    cards |= {"CUNIT3": "min", "CDELT3": 0.5, "DATEREF": DATE, "HGLN_OBS": 40.0, "HGLT_OBS": 3.0}
    meta = cards | {"DATE-OBS": DATE, "BUNIT": "DN", "EXPTIME": 4.0}
    whole = NDCube(DATA / 4, WCS(fits.Header(cards)), meta=meta, unit="DN/s", mask=DATA > 115)
    cube = raw(whole[2:, 1:, 3:])
    np.testing.assert_array_equal(cube, np.where(DATA > 115, np.nan, DATA)[2:, 1:, 3:])
    assert seconds(cube).tolist() == [60, 90, 120, 150] and cube.observer_lon == 40
    expected = arcsec(whole.wcs.pixel_to_world_values(8, 3, 0)[:2])
    np.testing.assert_allclose(Grid.from_cube(cube).to_solar(0, 2, 5), expected, atol=1e-4)
    assert raw([whole[t, 1:, 3:] for t in range(2, 6)]).equals(cube)

    whole.extra_coords.add("time", 0, Time(DATE) + np.arange(6) ** 2 * u.s)
    assert seconds(raw(whole[1:])).tolist() == [1, 4, 9, 16, 25]
