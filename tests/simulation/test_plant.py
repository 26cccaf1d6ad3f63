import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import brightcore as bc

EVENT = {"t0": 20, "y0": 30, "x0": 32, "amplitude": 100, "sigma_t": 3, "sigma_y": 2, "sigma_x": 2.5}
GAUSSIAN_LIGHT = 100 * (2 * np.pi) ** 1.5 * 3 * 2 * 2.5


def planted(cube=None, **changes):
    cube = np.zeros((50, 60, 64)) if cube is None else cube
    made = bc.plant(cube, [EVENT | changes], photon_noise=False)
    return made, made.truth.loc[1]


def test_a_gaussian_has_its_textbook_properties():
    made, true = planted(vy=0.3, vx=-0.4)
    radius = np.sqrt(-2 * np.log(0.3))
    assert true["total_brightness"] == pytest.approx(GAUSSIAN_LIGHT, rel=0.005)
    assert true["total_brightness"] == pytest.approx(float(made.cube.sum()), rel=1e-5)
    assert true["volume_vox"] == pytest.approx(4 / 3 * np.pi * radius**3 * 15, rel=0.03)
    assert true["core_brightness"] / GAUSSIAN_LIGHT == pytest.approx(0.508, abs=0.015)
    assert (true["max_brightness"], true["duration_frames"], true["speed_px_frame"]) == (
        100,
        9,
        0.5,
    )
    assert list(true[["t_frame", "y_px", "x_px"]]) == pytest.approx([20, 30, 32])
    assert ndimage.center_of_mass(made.cube[25].values) == pytest.approx((31.5, 30), abs=0.01)


def test_the_truth_of_a_cut_event_is_of_what_lies_in_the_cube():
    made, true = planted(t0=-0.5, x0=0)
    assert true["total_brightness"] == pytest.approx(float(made.cube.sum()), rel=1e-5)
    centroid = ndimage.center_of_mass(made.cube.values * (made.labels == 1))
    assert list(true[["t_frame", "y_px", "x_px"]]) == pytest.approx(centroid)
    assert true["t_frame"] > 1 and true["max_brightness"] == pytest.approx(100 * np.exp(-1 / 72))


def test_a_slow_decay_is_exponential_and_moves_the_centroid_later():
    made, true = planted(sigma_t=1, decay=5)
    np.testing.assert_allclose(made.cube[[19, 20, 25], 30, 32], 100 * np.exp([-0.5, 0, -1]), 1e-6)
    assert 20.5 < true["t_frame"] < 22


def test_wings_are_a_moffat_profile():
    made, true = planted(wings=0.4)
    assert made.cube[20, 40, 32] == pytest.approx(100 * (1 + 25 / 5) ** -2.5)
    assert true["total_brightness"] == pytest.approx(GAUSSIAN_LIGHT / 0.6, rel=0.05)


def test_an_angle_turns_the_long_axis_from_x_towards_y():
    made, _ = planted(sigma_y=1, sigma_x=4, angle=45)
    assert made.cube[20, 34, 36] == pytest.approx(100 / np.e) and made.cube[20, 26, 36] == 0


def test_a_split_event_is_one_region_and_then_two():
    made, _ = planted(split=4)
    assert [ndimage.label(made.labels[t])[1] for t in (17, 20, 23)] == [1, 1, 2]


def observation():
    exposure = np.tile([2.0, 0.5], 25)
    frame = np.r_[100:110, -1, 110:149]
    data = np.full((50, 60, 64), 10 * exposure[:, None, None], np.float32)
    data[10] = data[:, :, 33] = exposure[10] = np.nan
    coords = {"y": np.arange(200, 260), "x": np.arange(300, 364)}
    coords |= {"exposure": ("time", exposure), "frame": ("time", frame)}
    return xr.DataArray(data, coords, ("time", "y", "x"), attrs={"source": {"paths": ["a.fits"]}})


def test_planting_respects_exposure_gaps_and_source_pixels():
    cube = observation()
    made, true = planted(cube, t0=119, y0=230, x0=332)
    xr.testing.assert_identical(cube, observation())
    np.testing.assert_allclose(made.cube[20:22, 30, 32], [220, 5 + 50 * np.exp(-1 / 18)], 1e-6)
    np.testing.assert_array_equal(made.cube.isnull(), cube.isnull())
    rate = (made.cube - cube) / cube["exposure"]
    assert true["total_brightness"] == pytest.approx(float(rate.sum()), rel=1e-4)
    assert list(true[["t_frame", "y_px", "t0"]]) == pytest.approx([119, 230, 119])
    assert made.cube.attrs["synthetic"] and "source" not in made.cube.attrs


def test_planted_and_detected_brightness_share_a_unit():
    made, true = planted(observation(), t0=119, y0=230, x0=320, amplitude=500, sigma_x=1.5)
    found = bc.score(bc.detect(made.cube), made).pairs().iloc[0]
    assert found["max_brightness"] == pytest.approx(true["max_brightness"], rel=0.02)


def test_light_is_clipped_at_saturation():
    made, _ = planted(xr.DataArray(np.zeros((50, 60, 64)), attrs={"saturation": 60}))
    assert made.cube.max() == 60


@pytest.mark.parametrize(
    ("attrs", "variance"), [({}, 1), ({"gain": 4}, 0.25), ({"counts": False}, 0)]
)
def test_photon_noise_follows_the_gain(attrs, variance):
    cube = xr.DataArray(np.zeros((50, 60, 64)), attrs=attrs)
    smooth, noisy = planted(cube)[0].cube.values, bc.plant(cube, [EVENT]).cube.values
    lit = smooth > 1
    assert ((noisy - smooth)[lit] ** 2 / smooth[lit]).mean() == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"t0": 1}], "lack y0, x0, amplitude"),
        ([EVENT, EVENT | {"sigma_t": 0}], "sigma_t must be positive, and is not in event 2"),
        ([EVENT | {"x0": "left"}], "x0 must be a finite number"),
        ([EVENT | {"wings": 2.5}], "wings must be below 1"),
    ],
)
def test_bad_events_are_named(events, message):
    with pytest.raises(bc.InputError, match=message):
        bc.plant(np.zeros((5, 5, 5)), events)
