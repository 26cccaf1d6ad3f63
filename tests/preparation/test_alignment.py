import sys

import numpy as np
import pytest
from observations import blob, counts, texture
from scipy import ndimage
from wandering import gaussian_waves, wandering

import brightcore as bc
from brightcore.cube import Mask
from brightcore.grid import Grid
from brightcore.preparation.fourier_shift import moved_back

SHAPE = (16, 96, 96)
RNG = np.random.default_rng(0)
SHIFTS = np.arange(16)[:, None] * (0.13, -0.31) + RNG.normal(0, 0.4, (16, 2))
SHIFTS -= SHIFTS[0]


def drifting(shifts=SHIFTS):
    spectrum = np.fft.fft2(texture((160, 160)))
    moved = [np.fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real for shift in shifts]
    return 200 * np.exp(0.3 * np.array(moved)[:, 32:-32, 32:-32])


def brightenings(count):
    """All going the same way, to mislead as much as they can."""
    places = np.random.default_rng(1).uniform(0, SHAPE, (count, 3))
    return sum(blob(SHAPE, *place, 1500, 2, 2.5, vx=1) for place in places)


def found(cube):
    return np.stack([cube.shift_y, cube.shift_x], axis=1)


def test_a_known_drift_is_removed_despite_a_slit_brightenings_and_a_lost_frame():
    scene = drifting() + brightenings(15)
    scene[:, :, 40:44] *= 0.1
    data = counts(SHAPE, scene)
    data[5] = np.nan
    cube = bc.prepare(data, align=True)
    assert np.abs(np.delete(found(cube) - SHIFTS, 5, axis=0)).max() < 0.1
    assert cube.preparation["align"]["unmeasured_frames"] == 1
    assert bc.prepare(cube, align=True).identical(cube)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="pyflct has no wheel for it")
def test_pyflct_finds_the_same_drift_before_and_none_after():
    import pyflct

    def flct(cube, t):
        pair = (cube[k, 12:-12, 12:-12].astype(float) for k in (0, t))
        vx, vy, used = pyflct.flct(*pair, 1, 1, 15, skip=16, biascor=True, quiet=True)
        return np.median([vy[used > 0], vx[used > 0]], axis=1)

    data = counts(SHAPE, drifting())
    cube = bc.prepare(data, align=True)
    for t in (3, 9, 15):
        assert flct(data, t) == pytest.approx(found(cube)[t], abs=0.1, rel=0.25)  # it reads low
        assert np.abs(flct(cube.values, t)).max() < 0.1


def test_a_long_series_is_followed_from_key_to_key():
    shifts = np.arange(52)[:, None] * np.array([0.4, -0.1])
    cube = bc.prepare(counts((52, 96, 96), drifting(shifts)), align=True)
    assert np.abs(found(cube) - shifts).max() < 0.1


@pytest.mark.parametrize("events", [0, 3, 60])
def test_a_featureless_scene_is_left_alone(events):
    data = counts(SHAPE, 100 + brightenings(events))
    cube = bc.prepare(data, align=True, despike=False)
    np.testing.assert_array_equal(cube, data)
    assert "not aligned" in cube.notices[0]


@pytest.mark.parametrize("shift", [(0.5, 0.5), (-3.25, 0.1), (2, -7)])
def test_a_shift_keeps_the_noise_and_carries_the_mask(shift):
    image, marks = counts((200, 200)), np.zeros((200, 200), np.uint8)
    image[100, 100], marks[100, 100] = np.nan, Mask.DUST
    moved, marks = moved_back(image, marks, np.array(shift))
    assert np.nanstd(moved) == pytest.approx(np.nanstd(image), rel=0.01)
    assert ndimage.center_of_mass(marks == Mask.DUST) == pytest.approx(
        100 - np.array(shift), abs=0.5
    )
    assert (np.isnan(moved) == (marks != Mask.VALID)).all()


def test_an_event_keeps_its_place_on_the_sun():
    shifts = np.arange(16)[:, None] * np.array([0.3, -0.5])
    data = counts(SHAPE, drifting(shifts) + blob(SHAPE, 8, 40, 60, 3000, 1.5, 1.5, 0.3, -0.5))
    place = {"pixel_scale": 0.5, "roll": 20, "center": (300, -100), "cadence": 10}
    result = bc.detect(bc.prepare(data, align=True, **place))
    event = result.events.loc[result.events.max_brightness.idxmax()]
    truth = Grid.from_cube(bc.prepare(data, **place)).to_solar(8, 40, 60)
    assert (event.x_arcsec, event.y_arcsec) == pytest.approx(truth, abs=0.1)
    assert (event.y_px, event.x_px) == pytest.approx((40 - 2.4, 60 + 4), abs=0.2)


def test_the_real_jump_of_a_cutout_is_found(real_data):
    files = sorted((real_data / "aia171").iterdir())[:6]  # CRPIX1 drops by 1 at the fourth
    assert "pointing moves by up to 1.0 px" in bc.open_cube(files).notices[-1]
    shift = bc.open_cube(files, align=True).shift_x.values
    assert shift[3] - shift[2] == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_waves_on_a_still_scene_move_nothing(seed):
    shape = (72, 96, 96)
    waves = 1 + 0.3 * gaussian_waves(shape, np.random.default_rng(seed))
    data = counts(shape, 500 * np.exp(0.3 * texture(shape[1:], 6, seed)) * waves.clip(0))
    np.testing.assert_array_equal(bc.prepare(data, align=True, despike=False), data)


@pytest.mark.parametrize(("level", "waves"), [(1, 0), (0.01, 0), (1, 0.2)])
def test_the_stated_error_is_true(level, waves):
    shifts = np.random.default_rng(2).normal(0, 0.3, (60, 2)) + np.outer(range(60), [0.05, -0.1])
    scene = wandering(shifts, waves=waves, n=10, shape=(60, 128, 128))[0]
    cube = bc.prepare(counts(scene.shape, 12 * level * scene), align=True, despike=False)
    error = np.sqrt(np.mean((found(cube) - shifts + shifts[0]) ** 2))
    assert error < 0.25
    assert 0.2 < error / cube.preparation["align"]["error_px"] < 2
