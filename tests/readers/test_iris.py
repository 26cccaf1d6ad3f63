import gzip

import numpy as np
import pytest
from astropy.io import fits
from observations import SECOND, START, counts, write_iris

import brightcore as bc
from brightcore.cube import Mask
from brightcore.grid import Grid


def test_values_are_scaled_and_fill_is_missing(tmp_path):
    data = counts()
    data[0, 0, :5] = [-200, -199, -167.25, 0.25, 16182]
    cube = bc.open_cube(write_iris(tmp_path / "a.fits", data), prepare=False)
    data[0, 0, :2] = np.nan
    np.testing.assert_array_equal(cube, data)
    assert (cube.dims, cube.dtype) == (("time", "y", "x"), np.float32)
    assert (cube.gain, cube.read_noise, cube.channel, cube.units) == (12, 1.2, "1400", "DN")


def test_times_count_from_startobs_to_mid_exposure(tmp_path):
    path = write_iris(tmp_path / "a.fits", counts((3, 8, 8)), TIME=[5, 19, 57], EXPTIMES=[8, 4, 2])
    cube = bc.open_cube(path, prepare=False)
    assert ((cube.time.values - START) / SECOND).tolist() == [9, 21, 58]
    assert cube.exposure.values.tolist() == [8, 4, 2]


def test_each_frame_has_its_own_pointing_and_roll(tmp_path):
    quarter_turn = {"PC1_1IX": 0, "PC1_2IX": -1, "PC2_1IX": 1, "PC2_2IX": 0}
    path = write_iris(tmp_path / "a.fits", counts((3, 9, 9)), XCENIX=[1, 2, 3], **quarter_turn)
    x, y = Grid.from_cube(bc.open_cube(path, prepare=False)).to_solar(2, 4, 8)
    assert (x, y) == pytest.approx((3, -200 + 4 * 0.16635), abs=1e-3)


def test_a_dropped_frame_keeps_its_place_and_borrows_a_pointing(tmp_path):
    taken = np.arange(8) != 3
    columns = {"EXPTIMES": 2 * taken, "XCENIX": np.arange(1, 9) * taken, "YCENIX": 7 * taken}
    path = write_iris(tmp_path / "a.fits", counts(), PC1_1IX=taken, PC2_2IX=taken, **columns)
    cube = bc.open_cube(path)
    assert (cube.mask[3] == Mask.DROPPED_FRAME).all() and cube[3].isnull().all()
    assert np.isnan(cube.exposure[3]) and cube[taken].notnull().all()
    assert (cube.crval1[3], cube.crval2[3], cube.cd11[3]) == (4, 7, 0.16635)
    assert cube.preparation["dropped_frames"] == {"frames": [3]}


def test_infinite_values_are_saturated(tmp_path):
    path = write_iris(tmp_path / "a.fits", counts())
    with fits.open(path) as hdus:
        hdus[0].data[2:6, 5, 5] = np.inf
        hdus.writeto(tmp_path / "floats.fits")
    cube = bc.open_cube(tmp_path / "floats.fits")
    assert (cube[3, 5, 5], cube.mask[3, 5, 5]) == (16000, Mask.SATURATED)


def test_gzip_is_known_by_content_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plain = write_iris(tmp_path / "a.fits", counts())
    packed = tmp_path / "Été [1].DAT"
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    assert bc.open_cube(packed).equals(bc.open_cube(plain))
    assert set(tmp_path.iterdir()) == {plain, packed}


def test_a_table_of_the_wrong_length_is_never_paired_with_the_frames(tmp_path):
    path = write_iris(tmp_path / "a.fits", counts(), rows=80)
    with pytest.raises(bc.InputError, match=r"8 frames.*80 rows.*--cadence"):
        bc.open_cube(path)
    cube = bc.open_cube(path, cadence=3)
    assert Grid.from_cube(cube).cadence == 3 and "slit is not masked" in cube.notices[0]


def test_a_raster_is_refused(tmp_path):
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="IRIS", INSTRUME="SPEC")
    fits.HDUList([primary, fits.ImageHDU(counts())]).writeto(tmp_path / "a.fits")
    with pytest.raises(bc.InputError, match=r"spectra.*slit-jaw"):
        bc.open_cube(tmp_path / "a.fits")
    assert not bc.readers.looks_like_observation(tmp_path / "a.fits")


def test_co_aligned_aia_cubes_use_the_table_and_have_no_slit(tmp_path):
    header = {"TELESCOP": "SDO", "INSTRUME": "AIA_3", "TWAVE1": 171.0}
    cube = bc.open_cube(write_iris(tmp_path / "a.fits", counts(), header=header, SLTPX1IX=5))
    assert cube.notnull().all() and Grid.from_cube(cube).cadence == 10
    assert cube.gain == pytest.approx(1 / 1.122)
