"""Where the observer was, and frames that are not one series."""

import os
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from observations import SECOND, START, counts, write_frame, write_frames

import brightcore as bc
from brightcore._utils.progress import no_progress
from brightcore.analysis.surveys.finding import find_observations
from brightcore.readers.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = counts((6, 8, 10))
MIDDLE = str(START + 13 * SECOND)
UNKNOWN = {"TELESCOP": "Probe", "INSTRUME": None}


def place(cube):
    return cube.observer_lon, cube.observer_lat, cube.observer_distance / 1e9


@pytest.mark.parametrize("frame", ["HG", "CR", "HEE", "HAE", "HCI", "HEQ"])
def test_the_observer_by_any_frame_of_reference(tmp_path, frame):
    import astropy.units as u
    from astropy.coordinates import SkyCoord
    from sunpy.coordinates import frames

    true = SkyCoord(
        -70 * u.deg, 4 * u.deg, 5e10 * u.m, frame="heliographic_stonyhurst", obstime=MIDDLE
    )
    if frame in ("HG", "CR"):
        carrington = true.transform_to(frames.HeliographicCarrington(observer="self"))
        lon = 290 if frame == "HG" else carrington.lon.deg
        cards = {f"{frame}LN_OBS": lon, f"{frame}LT_OBS": 4, "DSUN_OBS": 5e10}
    else:
        name = {"HEE": "heliocentricearthecliptic", "HAE": "heliocentricmeanecliptic"}
        name |= {"HCI": "heliocentricinertial", "HEQ": "heliographic_stonyhurst"}
        xyz = true.transform_to(name[frame]).cartesian.xyz.to_value("m")
        cards = {f"{frame}{axis}_OBS": value for axis, value in zip("XYZ", xyz, strict=True)}
    cube = bc.open_cube(write_frames(tmp_path / "frames", DATA[:3], **UNKNOWN, **cards))
    assert place(cube) == pytest.approx((-70, 4, 50), abs=1e-6)
    cube.to_netcdf(tmp_path / "cube.nc")
    assert place(bc.open_cube(tmp_path / "cube.nc")) == place(cube)


@pytest.mark.parametrize(
    ("cards", "share"),
    [
        ({"TELESCOP": "HINODE", "INSTRUME": "SOT/WB"}, 1),
        ({"TELESCOP": "SOHO", "INSTRUME": "EIT"}, 0.99),
        (UNKNOWN | {"OBSRVTRY": "BBSO"}, 1),
        (UNKNOWN | {"OBSGEO-X": 5327395.0, "OBSGEO-Y": -1719170.0, "OBSGEO-Z": 3051490.0}, 1),
    ],
)
def test_an_instrument_at_the_earth_needs_no_distance(tmp_path, cards, share):
    cube = bc.open_cube(write_frames(tmp_path, DATA[:3], **cards))
    # Early in March the Sun's south pole is tipped furthest towards us, from 0.9917 AU.
    assert place(cube) == pytest.approx((0, -7.24, 148.36 * share), abs=0.02)


def test_an_unknown_observer_is_not_invented_and_can_be_given(tmp_path):
    folder = write_frames(tmp_path, DATA[:3], **UNKNOWN)
    assert not [name for name in bc.open_cube(folder).attrs if name.startswith("observer")]
    assert place(bc.open_cube(folder, observer="earth")) == pytest.approx(
        (0, -7.24, 148.36), abs=0.02
    )
    assert place(bc.open_cube(folder, observer=(200, 5), observer_distance=5e10)) == (-160, 5, 50)
    with pytest.raises(bc.SettingsError, match="depends on the date"):
        bc.prepare(DATA, observer="earth")


def test_a_cube_without_times_has_its_observer(tmp_path):
    cards = {"HGLN_OBS": 70.0, "HGLT_OBS": 2.0, "DSUN_OBS": 5e10, "CTYPE3": "FRAME"}
    fits.writeto(tmp_path / "labels.fits", DATA, fits.Header(cards))
    assert place(bc.open_cube(tmp_path / "labels.fits")) == (70, 2, 50)


def test_sunpy_loads_where_it_may_not_write(tmp_path):
    (tmp_path / "file").touch()
    code = "from brightcore._utils.quiet import *; print(import_sunpy('coordinates').__name__)"
    blocked = os.environ | {"SUNPY_CONFIGDIR": str(tmp_path / "file" / "sunpy")}
    assert b"sunpy.coordinates" in subprocess.check_output(
        [sys.executable, "-c", code], env=blocked
    )


def two_series(folder, first, second, *, interleaved=True):
    folder.mkdir(exist_ok=True)
    for t, image in enumerate(DATA):
        write_frame(folder / f"a{t}.fits", image, 12 * t, **first)
        write_frame(
            folder / f"b{t}.fits", image + 50, 12 * t + (0 if interleaved else 72), **second
        )
    return folder


@pytest.mark.parametrize(
    ("first", "second", "trait", "choice"),
    [
        ({"OBSRVTRY": "STEREO_A"}, {"OBSRVTRY": "STEREO_B"}, "observatory", "STEREO_B"),
        ({"HGLN_OBS": 51.8}, {"HGLN_OBS": -47.0}, "observer", "longitude -47"),
        ({"MINDEX1": 1, "MINDEX2": 1}, {"MINDEX1": 2, "MINDEX2": 1}, "mosaic tile", "tile 2,1"),
        ({}, {"CDELT1": 1.2, "CDELT2": 1.2}, "scale", "1.2 arcsec/px"),
        ({}, {"CROTA2": 180.0}, "roll", "roll 180"),
        ({}, {"CDELT1": -0.6}, "handedness", "mirrored"),
        ({}, {"CRVAL1": 200.0}, "pointing", "at 202,20"),
    ],
)
def test_unlike_frames_offer_a_choice_that_can_be_made_again(
    tmp_path, first, second, trait, choice
):
    folder = two_series(tmp_path, first, second)
    with pytest.raises(
        bc.SettingsError, match=rf"differ in {trait},.*{choice} \(6 files\).*--mixed"
    ):
        bc.open_cube(folder)
    cube = bc.open_cube(folder, channel=choice)
    np.testing.assert_array_equal(cube, DATA + 50)
    assert bc.open_cube(cube.source["paths"], **cube.source["options"]).equals(cube)


def test_a_change_midway_can_be_cut_off_overridden_or_accepted(tmp_path):
    folder = two_series(tmp_path, {}, {"CROTA2": 90.0}, interleaved=False)
    later = bc.open_cube(folder, frames="6:")
    assert later.frame.values.tolist() == list(range(6, 12)) and not later.notices
    assert len(bc.open_cube(folder, roll=0)) == 12
    mixed = bc.open_cube(folder, mixed=True)
    assert len(mixed) == 12 and "roll 0, roll 90" in mixed.notices[0]


def test_slow_changes_are_one_series(tmp_path):
    steps = np.arange(6)
    each = {"CROTA2": (179 + 0.4 * steps + 180) % 360 - 180, "HGLN_OBS": (359.5 + steps / 5) % 360}
    each |= {"CDELT1": 0.6 + steps / 1e3, "CRVAL1": 1.0 * steps}
    assert len(bc.open_cube(write_frames(tmp_path, DATA, each=each))) == 6


def test_a_survey_keeps_two_spacecraft_apart(tmp_path):
    folder = two_series(tmp_path / "day", {"OBSRVTRY": "STEREO_A"}, {"OBSRVTRY": "STEREO_B"})
    found = find_observations(folder, ReadOptions(), no_progress).observations
    assert [(each.name[-8:], len(each.paths)) for each in found] == [
        ("STEREO_A", 6),
        ("STEREO_B", 6),
    ]


def test_observers_are_told_apart_by_carrington_longitude(tmp_path):
    for t, image in enumerate(DATA):
        cards = {"DATE-OBS": str(START + 12 * t * SECOND), "CRLN_OBS": 100 if t % 2 else 10}
        fits.writeto(tmp_path / f"{t}.fits", image, fits.Header(cards))
    with pytest.raises(bc.SettingsError, match=r"differ in observer.*longitude 100 \(3 files"):
        bc.open_cube(tmp_path)
    cube = bc.open_cube(tmp_path, channel="longitude 100", prepare=False)
    np.testing.assert_array_equal(cube, DATA[1::2])


def test_polariser_angles_are_a_choice(tmp_path):
    folder = write_frames(tmp_path / "cor", counts((9, 12, 16)), each={"POLAR": [0, 120, 240] * 3})
    with pytest.raises(bc.SettingsError, match="differ in polariser"):
        bc.open_cube(folder)
    assert len(bc.open_cube(folder, channel="polar 120")) == 3
