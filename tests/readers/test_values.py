"""Units, exposures and missing data, by every road."""

import astropy.units as u
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.nddata import NDData
from astropy.utils.masked import Masked
from observations import blob, counts, write_frames

import brightcore as bc

DATA = counts((6, 8, 10))
SHAPE = (24, 32, 32)
SCENE = np.random.default_rng(0).poisson(100 + blob(SHAPE, 12, 15, 16, 400)).astype(np.float32)
XRT = {"TELESCOP": "HINODE", "INSTRUME": "XRT"}


def raw(source, **options):
    return bc.open_cube(source, prepare=False, **options)


def with_unit(unit, **cards):
    return raw(NDData(DATA, meta={"BUNIT": unit, "EXPTIME": 4.0} | cards))


@pytest.mark.parametrize(
    ("factor", "spellings"),
    [
        (1, "DN|Corrected DN|counts / pixel|ct / pix|ADU|[DN]|Data Numbers|DN_IRIS_SJI|ph pix-1"),
        (4, "DN/s|DN / s|DN/S|DN s-1|DN s^-1|DN s**-1|DN.s-1|DN s^{-1}|DN s⁻¹|DN s!U-1!N|cps"),
        (4, "DN/s/pixel|DN / (pix s)|DN/pix/sec|DN/SEC/CCDPIX|DN per second|count s-1 pix-1"),
        (4, "Photons/sec|e-/s|DN_IRIS_SJI / s|DN per pixel per second|DN px^-1 s^-1|DN/(s*pix)"),
        (4000, "DN/ms|1e3 DN/s|1000 DN / s"),
    ],
)
def test_counts_and_rates_as_they_are_spelled(factor, spellings):
    for unit in spellings.split("|"):
        cube = with_unit(unit)
        assert (unit, cube.units, cube[0, 0, 0]) == (unit, "DN", DATA[0, 0, 0] * factor)


@pytest.mark.parametrize("unit", ["W m-2 sr-1", "ph/cm2/s/sr", "DN s", "DN/arcsec2", "DN/m", "K"])
def test_other_units_are_left_alone(unit):
    cube = with_unit(unit)
    assert (cube.units, cube.counts, cube[0, 0, 0]) == (unit, False, DATA[0, 0, 0])


@pytest.mark.parametrize(
    "cards",
    [
        XRT | {"EXPTIME": 4.0, "HISTORY": "XRT_PREP (XRT_RENORMALIZE)"},
        XRT | {"EXPTIME": 1.0, "HISTORY": "(cont'd) Normalized from 4.00000000 sec --> 1.00 sec."},
        {"EXPTIME": 4.0, "PIXLUNIT": "DN", "HISTORY": "Exposure normalized"},
        {"TELESCOP": "TRACE", "INSTRUME": None, "EXPTIME": None, "SHT_MDUR": 4.0, "BUNIT": "DN/s"},
        {"EXPTIME": (4000.0, "[ms] exposure"), "BUNIT": "DN/s"},
        {"XPOSURE": 4 / 60, "TIMEUNIT": "min", "BUNIT": "DN/s"},
    ],
)
def test_rates_go_back_to_counts_by_the_true_exposure(tmp_path, cards):
    cube = raw(write_frames(tmp_path, DATA[:2] / 4, **cards))
    np.testing.assert_array_equal(cube, DATA[:2])
    assert (cube.exposure == 4).all()


def test_an_objects_own_unit_beats_its_header():
    rate = DATA / 4 * u.DN / u.s
    stale = {"BUNIT": "DN", "EXPTIME": 4}
    frames = [NDData(image, meta=stale) for image in rate]
    for source in (rate, list(rate), Masked(rate), NDData(rate, meta=stale), frames):
        np.testing.assert_array_equal(raw(source, exposure=4), DATA)
    with pytest.raises(bc.InputError, match="prepare"):
        bc.detect(list(rate))


@pytest.mark.parametrize("power", [-200, -42, -25, 19, 35, 200])
def test_very_large_and_small_values_give_the_same_events(power):
    data = SCENE.astype(float)
    data[3, 2:4, 2:4] = np.nan
    usual = bc.detect(bc.prepare(data, units="other")).events
    data = np.nan_to_num(data * 10.0**power, nan=-1)
    cube = bc.prepare(data, fill_value=-1)
    result = bc.detect(cube)
    assert int(cube.isnull().sum()) == 4 and len(result.events) == len(usual) == 1
    brightness = float(result.events.max_brightness.item()) * float(result.run["brightness_unit"])
    assert brightness / 10.0**power == pytest.approx(usual.max_brightness.item(), rel=1e-3)
    assert f"units of {cube.units}" in cube.notices[0]
    with pytest.raises(bc.InputError, match=r"to compute with.*prepare"):
        bc.detect(data)


@pytest.mark.parametrize("fill", [-1e30, 9.96921e36])
def test_an_absurd_value_is_missing_however_common(fill):
    data = np.where(np.arange(10) < 7, fill, DATA)
    cube = raw(data)
    np.testing.assert_array_equal(cube, np.where(np.arange(10) < 7, np.nan, DATA))
    assert f"{fill:g} was taken to stand for missing" in cube.notices[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("value", "cards"), [(-32768, {"BLANK": -32768}), (-999, XRT), (np.inf, {}), (-np.inf, {})]
)
def test_the_same_pixels_give_the_same_catalogue_by_every_road(tmp_path, value, cards):
    import sunpy.map

    lost = np.zeros(SHAPE, bool)
    lost[10, 4:8, 3:20] = True
    data = np.where(lost, value, SCENE).astype(np.float32)
    files = sorted(write_frames(tmp_path, data, EXPTIME=None).iterdir())
    for path in files:
        with fits.open(path, "update", output_verify="ignore") as hdus:
            hdus[0].header.update(cards, WAVEUNIT="angstrom", EC_FW1_="Open", EC_FW2_="Open")
    maps, hidden = sunpy.map.Map(files, sequence=True), np.ma.masked_array(data, lost)
    roads = [
        files,
        maps,
        [sunpy.map.Map(SCENE[t] + 1e4 * lost[t], m.meta, mask=lost[t]) for t, m in enumerate(maps)],
        hidden,
        list(hidden),
        xr.DataArray(data, attrs={"_FillValue": value}),
        NDData(data, mask=lost),
    ]
    columns = ["t_frame", "y_px", "x_px", "max_brightness", "total_brightness"]
    expected = bc.detect(bc.prepare(np.where(lost, np.nan, SCENE))).events[columns]
    assert len(expected) == 1
    for road in roads:
        cube = bc.open_cube(road)
        np.testing.assert_array_equal(cube.isnull(), lost)
        pd.testing.assert_frame_equal(bc.detect(cube).events[columns], expected)


def test_detect_itself_keeps_every_kind_of_mask():
    hidden = np.ma.masked_greater(DATA, 110)
    kinds = list(hidden), Masked(DATA, hidden.mask), list(Masked(DATA * u.DN, hidden.mask))
    for data in (*kinds, dask.array.from_array(hidden, asarray=False)):
        np.testing.assert_array_equal(bc.cube.as_cube(data), hidden.filled(np.nan))


def test_quality_as_text_and_the_bits_that_only_warn(tmp_path):
    quality = ["0x00000000", "0x00002000", 1 << 14, "0x00300000", 1 << 15, 0]
    cube = bc.open_cube(write_frames(tmp_path, DATA, each={"QUALITY": quality}), frames="1:")
    assert cube.frame[cube.isnull().all(["y", "x"])].values.tolist() == [1]
    for bit, frame in ((14, 2), (15, 4), (20, 3), (21, 3)):
        assert any(f"bit {bit} " in each and f"kept: {frame}." in each for each in cube.notices)
    assert "doubtful_quality" not in cube.coords
