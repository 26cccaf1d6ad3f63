import gzip
import shutil

import numpy as np
import pytest
from astropy.io import fits
from observations import SECOND, START, counts, write_frame, write_frames, write_iris

import brightcore as bc
from brightcore.cube import Mask

DATA = counts((6, 8, 10))


@pytest.fixture
def folder(tmp_path):
    return write_frames(tmp_path / "día [2]", DATA)


def test_a_folder_a_pattern_and_a_list_give_frames_in_order_of_time(folder):
    files = sorted(folder.iterdir())
    for source in (folder, f"{folder}/*.fits", files, [str(path) for path in files + files[:1]]):
        cube = bc.open_cube(source)
        np.testing.assert_array_equal(cube, DATA)
        assert ((cube.time.values - START) / SECOND).tolist() == [1, 13, 25, 37, 49, 61]


def test_compressed_frames(tmp_path):
    data = DATA.copy()
    data[2, 3, 4] = -32768
    folder = write_frames(tmp_path, data, rice=True, BLANK=-32768)
    (folder / "0.fits").write_bytes(gzip.compress((folder / "0.fits").read_bytes()))
    cube = bc.open_cube(folder, region="1:,2:")
    np.testing.assert_array_equal(cube, np.where(data < 0, np.nan, data)[:, 2:, 1:])


def test_frames_in_the_extensions_of_one_file(tmp_path):
    images = [
        fits.ImageHDU(image, fits.Header({"DATE-OBS": f"2020-01-01T00:00:0{t}"}))
        for t, image in enumerate(DATA)
    ]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(bc.open_cube(tmp_path / "a.fits"), DATA)


def test_stray_files_are_passed_over_and_do_not_change_the_checksum(folder):
    before = bc.open_cube(folder)
    (folder / "notes.fits").write_text("not a FITS file")
    (folder / "._0.fits").write_bytes(b"\0\5\26\7")
    (folder / "empty").touch()
    (folder / "more").mkdir()
    fits.writeto(folder / "flat.fits", DATA[0])
    write_frame(folder / "spikes.fits", np.ones((3, 50)), 0)
    bc.detect(counts((12, 16, 16))).save(folder / "run.nc")
    cube = bc.open_cube(folder)
    assert cube.equals(before) and cube.source == before.source
    assert "flat.fits" in cube.notices[0] and "4 other file(s)" in cube.notices[1]


def test_channels_are_listed_and_never_mixed(folder):
    write_frames(folder, DATA + 50, WAVELNTH=1700)
    with pytest.raises(bc.SettingsError, match=r"--channel.*1700 \(6 files\).*171 \(6 files\)"):
        bc.open_cube(folder)
    with pytest.raises(bc.SettingsError, match="no channel '17'"):
        bc.open_cube(folder, channel=17)
    np.testing.assert_array_equal(bc.open_cube(folder, channel=171), DATA)
    np.testing.assert_array_equal(bc.open_cube(folder, channel="1700"), DATA + 50)


def test_a_folder_of_cubes(tmp_path):
    write_iris(tmp_path / "a.fits", DATA)
    write_iris(tmp_path / "b.fits", DATA + 1, header={"TWAVE1": 2796.0})
    with pytest.raises(bc.SettingsError, match=r"--channel.*1400.*2796"):
        bc.open_cube(tmp_path)
    assert bc.open_cube(tmp_path, channel=2796).gain == 18
    write_iris(tmp_path / "c.fits", DATA)
    with pytest.raises(bc.SettingsError, match=r"several cubes: a\.fits, c\.fits"):
        bc.open_cube(tmp_path, channel=1400)


def test_a_copy_of_a_frame_is_left_out_and_reported(folder):
    shutil.copy(folder / "37.fits", folder / "copy.fits")
    cube = bc.open_cube(folder)
    np.testing.assert_array_equal(cube, DATA)
    assert "duplicate" in cube.notices[0] and "copy.fits" in cube.notices[0]
    assert cube.frame.values.tolist() == list(range(6))


def test_different_frames_at_one_time_are_refused(folder):
    write_frame(folder / "other.fits", DATA[0], 12)
    with pytest.raises(bc.InputError, match=r"37\.fits and other\.fits.*same time"):
        bc.open_cube(folder)


@pytest.mark.parametrize(
    ("image", "keywords", "trait"),
    [(DATA[0, :5], {}, "size"), (DATA[0], {"BUNIT": "DN/s"}, "unit")],
)
def test_an_odd_frame_is_named(folder, image, keywords, trait):
    write_frame(folder / "odd.fits", image, 99, **keywords)
    with pytest.raises(bc.InputError, match=rf"differ in {trait}.*odd\.fits"):
        bc.open_cube(folder)


def test_a_truncated_frame_is_named(folder):
    (folder / "37.fits").write_bytes((folder / "37.fits").read_bytes()[:2900])
    with pytest.raises(bc.InputError, match=r"37\.fits is truncated"):
        bc.open_cube(folder)


def test_frames_without_times_go_by_name_as_people_count(tmp_path):
    for image, number in zip(DATA, (1, 2, 9, 10, 11, 100), strict=True):
        fits.writeto(tmp_path / f"im{number}.fits", image)
    cube = bc.open_cube(tmp_path)
    np.testing.assert_array_equal(cube, DATA)
    assert "time" not in cube.coords and "no times" in cube.notices[0]


def test_bad_quality_blanks_a_frame_and_harmless_bits_do_not(tmp_path):
    folder = write_frames(tmp_path, DATA, each={"QUALITY": [0, 1 << 13, 1 << 30, 256, -(2**31), 0]})
    cube = bc.open_cube(folder)
    assert np.flatnonzero(cube.mask[:, 0, 0] == Mask.DROPPED_FRAME).tolist() == [1, 4]
    assert cube.preparation["quality"] == {"frames": [1, 4]}
    assert bc.prepare(cube).identical(cube)
    assert bc.open_cube(folder, check_quality=False).notnull().all()


def test_eui_level_2_goes_back_to_counts(tmp_path):
    eui = {"TELESCOP": "SOLO/EUI/HRI_EUV", "INSTRUME": "EUI", "WAVELNTH": 174, "EXPTIME": None}
    cube = bc.open_cube(write_frames(tmp_path, DATA / 4, XPOSURE=4, BUNIT="DN/s", **eui))
    np.testing.assert_array_equal(cube, DATA)
    assert (cube.units, cube.counts, cube.gain) == ("DN", True, pytest.approx(1 / 5.2764))


def test_dkist_has_an_axis_of_one_and_exposures_in_milliseconds(tmp_path):
    dkist = {"TELESCOP": "Daniel K. Inouye Solar Telescope", "INSTRUME": "VBI", "EXPTIME": None}
    cube = bc.open_cube(write_frames(tmp_path, DATA[:, None], XPOSURE=40, **dkist))
    np.testing.assert_array_equal(cube, DATA)
    assert cube.exposure[0] == 0.04 and cube.time[0] == START + SECOND // 50


def test_atomic_time_becomes_utc(tmp_path):
    cube = bc.open_cube(write_frames(tmp_path, DATA, TIMESYS="TAI"))
    assert cube.time[0] == START + (1 - 37) * SECOND


@pytest.mark.parametrize(("kind", "has_scale"), [("HPLN-AZP", True), ("CRLN-CEA", False)])
def test_other_projections_give_no_position(tmp_path, kind, has_scale):
    cube = bc.open_cube(write_frames(tmp_path, DATA, CTYPE1=kind))
    assert "crval1" not in cube.coords and ("cd11" in cube.coords) == has_scale
