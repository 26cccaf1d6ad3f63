"""Coordinates and times against sunpy and irispy, and their objects as input."""

from importlib.metadata import version

import numpy as np
import pytest
from astropy.io import fits
from observations import SECOND, counts, write_frames, write_iris
from packaging.version import Version

import brightcore as bc
from brightcore.grid import Grid

# These packages warn of matters of their own.
pytestmark = pytest.mark.filterwarnings("ignore")
Y, X = np.array([0.0, 7.5, 11.0]), np.array([15.0, 3.0, 0.0])


def assert_points_as(wcs, cube, t, pixels=0.01):
    grid = Grid.from_cube(cube)
    y, x = Y * (grid.shape[1] - 1) / 11, X * (grid.shape[2] - 1) / 15
    _, y_px, x_px = grid.to_source(t, y, x)
    place = wcs.pixel_to_world(x_px, y_px)
    expected = place.Tx.arcsec, place.Ty.arcsec
    np.testing.assert_allclose(grid.to_solar(t, y, x), expected, atol=pixels * grid.pixel_area**0.5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"CROTA2": 30.0, "CDELT2": 0.9},
        {"PC1_1": 0.6, "PC1_2": -0.8, "PC2_1": 0.8, "PC2_2": 0.6, "CDELT2": 0.7},
        {"CUNIT1": "deg", "CUNIT2": "deg", "CDELT1": 1e-4, "CDELT2": 1e-4, "CRVAL1": 359.9},
    ],
)
def test_built_frames_point_as_astropy_says(tmp_path, keywords):
    from astropy.wcs import WCS

    folder = write_frames(tmp_path, counts((2, 12, 16)), **keywords)
    grid = Grid.from_cube(bc.open_cube(folder))
    lon, lat = WCS(fits.getheader(folder / "0.fits")).pixel_to_world_values(X, Y)
    expected = ((lon + 180) % 360 - 180) * 3600, lat * 3600
    np.testing.assert_allclose(grid.to_solar(0, Y, X), expected, atol=1e-3)


def test_a_map_sequence_is_the_same_as_its_files(tmp_path):
    import sunpy.map

    folder = write_frames(tmp_path, counts(), each={"EXPTIME": [1, 2] * 4}, WAVEUNIT="angstrom")
    maps = sunpy.map.Map(sorted(folder.iterdir()), sequence=True)
    assert bc.prepare(maps).equals(bc.open_cube(folder))
    assert bc.prepare(maps.maps[::-1]).equals(bc.open_cube(folder))


@pytest.mark.parametrize("channel", ["aia171", "aia304"])
def test_real_aia_agrees_with_sunpy(real_data, channel):
    import sunpy.map

    files = sorted((real_data / channel).iterdir())[1:5]  # CRPIX1 moves within these
    cube = bc.open_cube(files, region="20:300,100:", prepare=False)
    for t, path in enumerate(files):
        image = sunpy.map.Map(path)
        assert_points_as(image.wcs, cube, t)
        np.testing.assert_array_equal(cube[t], image.data[100:, 20:300])
        middle = (image.date + image.exposure_time / 2).datetime64
        assert abs(cube.time.values[t] - middle) / SECOND < 0.002
    assert cube.observer_distance == pytest.approx(image.dsun.to_value("m"), rel=1e-6)


def test_real_iris_agrees_with_irispy(real_data):
    from irispy.io.sji import read_sji_lvl2

    (path,) = real_data.glob("iris/*2021*1400*")
    theirs, ours = read_sji_lvl2(path), bc.open_cube(path)
    wcs = theirs.fits_wcs if hasattr(theirs, "fits_wcs") else theirs.basic_wcs
    for t in (0, 7, 19):
        assert_points_as(wcs[t], ours, t)
    times = theirs.wcs.pixel_to_world(np.zeros(20), np.zeros(20), np.arange(20))[-1].datetime64
    # Our times are at mid-exposure. Before 0.8, irispy gave the start, which is 0.25 s earlier.
    gives_start = Version(version("irispy-lmsal")) < Version("0.8")
    lead = fits.getval(path, "EXPTIME") / 2 if gives_start else 0
    np.testing.assert_allclose((ours.time.values - times) / SECOND, lead, atol=2e-3)
    prepared = bc.prepare(theirs)
    np.testing.assert_array_equal(prepared.mask, ours.mask)
    assert_points_as(wcs[19], prepared, 19)
    assert np.allclose((prepared.time.values - ours.time.values) / SECOND, 0, atol=2e-3)


def test_an_irispy_cube_is_the_same_as_its_file(tmp_path):
    from irispy.io.sji import read_sji_lvl2

    columns = {"SLTPX1IX": 20, "XCENIX": np.arange(1.0, 5), "PC1_2IX": 0.01, "PC2_1IX": -0.01}
    header = {"PC1_2": 0.01, "PC2_1": -0.01}
    path = write_iris(tmp_path / "a.fits", counts((4, 12, 40)), header=header, **columns)
    theirs = read_sji_lvl2(path)
    assert bc.prepare(theirs).equals(bc.open_cube(path))
    assert (bc.prepare(theirs[1:3]).time.values == bc.open_cube(path).time.values[1:3]).all()


@pytest.mark.parametrize(
    ("name", "instrument", "middle", "exposure"),
    [
        ("solo*", "Solar Orbiter EUI FSI", "2020-10-21T14:55:13.206", 6.0),
        ("Hinode*", "Hinode SOT", "2015-10-13T23:13:44.66244", 0.12288),
        ("gong*", "GONG", "2024-02-16T00:00:02", None),
    ],
)
def test_real_headers_agree_with_sunpy(real_data, tmp_path, name, instrument, middle, exposure):
    import sunpy.map

    header = fits.Header.fromtextfile(next(real_data.glob(f"other/{name}")))
    for key in ("BZERO", "BSCALE", "BLANK", "CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    data = counts((2, 12, 16))
    fits.writeto(tmp_path / "1.fits", data[0], header, output_verify="ignore")
    for key in ("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATE-AVG"):
        if key in header:
            header[key] = "2030" + header[key][4:]
    fits.writeto(tmp_path / "0.fits", data[1], header, output_verify="ignore")

    cube = bc.open_cube(tmp_path)
    np.testing.assert_array_equal(cube, data)
    assert (cube.instrument, cube.time[0]) == (instrument, np.datetime64(middle))
    assert (cube.exposure[0] if "exposure" in cube.coords else None) == exposure
    assert_points_as(sunpy.map.Map(tmp_path / "1.fits").wcs, cube, 0)


def test_the_odd_real_files(real_data):
    early = bc.open_cube(next(real_data.glob("iris/*2013*")))
    assert str(early.time.values[0])[:22] == "2013-08-01T07:47:36.07"  # 20 + 15.58 + 0.49998 s
    assert early.cd12.values[0] == pytest.approx(
        0.16635 * 0.01126842
    )  # this table has no PC columns
    with pytest.raises(bc.InputError, match="540 rows"):
        bc.open_cube(next(real_data.glob("iris_shrunk/*2014*")))
    wide = bc.open_cube(next(real_data.glob("iris_shrunk/*2017*")))
    assert wide.min() > -199 and "shrunk" in wide.notices[0]
    bare = Grid.from_cube(bc.open_cube(real_data / "other" / "cube_sunspot.fits"))
    assert bare.shape == (30, 128, 128) and bare.cadence is None and not bare.has_scale
