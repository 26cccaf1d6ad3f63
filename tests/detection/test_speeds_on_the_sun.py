"""Speeds leave out the drift of the whole image, and kilometres are those on the surface."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from cubes import blob, noisy, observed
from scipy import ndimage
from sunpy.coordinates import frames, propagate_with_solar_surface

import brightcore as bc

SHAPE = (40, 64, 96)
DRIFT = np.outer(np.arange(40), [-0.15, 0.4])
METHODS = pytest.mark.parametrize("method", ["matched", "bandpass"])


def drifting(contrast, shifts=DRIFT):
    """A still event, and one that moves along y at 1 px a frame, on a Sun that drifts."""
    patches = ndimage.gaussian_filter(
        np.random.default_rng(3).normal(size=SHAPE[1:]), 2, mode="wrap"
    )
    light = 200 * np.exp(contrast * patches / patches.std())
    light = light + blob(SHAPE, 14, 20, 20, 900) + blob(SHAPE, 26, 44, 56, 900, vy=1)
    moved = [ndimage.shift(*each, mode="grid-wrap") for each in zip(light, shifts, strict=True)]
    return np.random.default_rng(0).poisson(moved).astype(np.float32)


def velocities(result):
    events = result.events.nlargest(2, "total_brightness").sort_values("t_frame")
    return events[["vy_px_frame", "vx_px_frame"]].to_numpy()


def expected(method):
    """The band-pass's outline slides along a moving event, and overstates its speed."""
    return pytest.approx(np.array([[0, 0], [1, 0]]), abs=0.05 if method == "matched" else 0.22)


@METHODS
def test_a_drift_that_only_the_scene_shows(method, tmp_path):
    result = bc.detect(observed(drifting(0.15)), method=method)
    assert velocities(result) == expected(method)
    opened = bc.open_result(result.save(tmp_path / "run.nc"))
    np.testing.assert_allclose(opened.drift, DRIFT, atol=0.15)
    assert "up to 17 px, by the scene" in str(opened)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("step", "jitter"), [(0.1, 0), (0.25, 0), (0, 0.4)])
def test_the_band_pass_finds_an_event_at_rest_as_slow_as_in_a_still_image(step, jitter, lazy):
    shifts = np.outer(np.arange(40), [0, step]) + np.random.default_rng(1).normal(
        0, jitter, (40, 2)
    )
    cube = observed(drifting(0.15, shifts))
    events = bc.detect(cube.chunk(time=7) if lazy else cube, method="bandpass").events
    still = events.nlargest(2, "total_brightness").sort_values("t_frame").iloc[0]
    assert still["fitted_speed_px_frame"] < 0.04
    assert still["speed_px_frame"] < 0.12


@METHODS
def test_a_drift_that_only_the_header_states(method):
    cube = observed(drifting(0)).assign_coords(
        crpix2=("time", DRIFT[:, 0]), crpix1=("time", DRIFT[:, 1])
    )
    result = bc.detect(cube, method=method)
    assert velocities(result) == expected(method)
    assert "by the pointing" in str(result)


def test_a_header_left_over_from_before_an_alignment_is_overruled():
    cube = observed(drifting(0.15, 0 * DRIFT)).assign_coords(crpix1=("time", DRIFT[:, 1]))
    assert velocities(bc.detect(cube)) == expected("matched")


def test_jitter_is_not_in_the_path():
    jitter = np.random.default_rng(1).normal(0, 0.5, DRIFT.shape)
    events = bc.detect(observed(drifting(0.15, jitter))).events.nlargest(2, "total_brightness")
    assert events.sort_values("t_frame")["speed_px_frame"].tolist() == pytest.approx(
        [0, 1], abs=0.15
    )


def test_a_pointing_that_tracks_the_rotation_is_no_drift():
    cube = observed(
        drifting(0, 0 * DRIFT), seconds=np.arange(40) * 120.0, observer_lon=0, observer_lat=0
    )
    times = cube["time"].values
    earth = SkyCoord(
        0 * u.deg, 0 * u.deg, 1.5e11 * u.m, frame=frames.HeliographicStonyhurst, obstime=times
    )
    start = frames.Helioprojective(
        100 * u.arcsec, -200 * u.arcsec, observer=earth[0], obstime=times[0]
    )
    with propagate_with_solar_surface():
        tracked = start.transform_to(frames.Helioprojective(observer=earth, obstime=times))
    assert np.ptp(tracked.Tx.arcsec) > 10
    cube = cube.assign_coords(
        crval1=("time", tracked.Tx.arcsec), crval2=("time", tracked.Ty.arcsec)
    )
    assert np.abs(bc.detect(cube).drift).max() < 0.3


@METHODS
def test_long_events_on_a_blank_sky_are_not_taken_for_the_scene(method):
    shape = (21, 48, 48)
    light = sum(blob(shape, 10, y, 24, 5000, sigma_t=5, vx=0.3) for y in (10, 24, 38))
    result = bc.detect(noisy(shape) + light, method=method)
    assert not result.drift.any()
    assert result.events.nlargest(3, "total_brightness")["vx_px_frame"].between(0.25, 0.45).all()


def test_a_slope_in_a_diagram_leaves_out_the_drift_along_it():
    result = bc.detect(drifting(0.15)[:, ::-1])
    for x_px, distance_px in (((10, 90), (12, 20)), ((90, 10), (68, 60))):
        diagram = bc.space_time(result, x_px=x_px, y_px=(30, 30))
        speed, unit = diagram.speed(t_frame=(5, 25), distance_px=distance_px)
        assert (speed, unit) == (pytest.approx(0, abs=0.01), "px/frame")


def test_planted_events_can_ride_on_the_drift():
    result = bc.detect(drifting(0.15))
    event = {
        "t0": 30,
        "y0": 15,
        "x0": 70,
        "amplitude": 3000,
        "sigma_t": 2,
        "sigma_y": 1.5,
        "sigma_x": 1.5,
    }
    again = bc.detect(bc.plant(result.cube, [event], drift=result.drift).cube).events
    found = again.loc[again["max_brightness"].idxmax()]
    assert found[["y_px", "x_px", "fitted_speed_px_frame"]].tolist() == pytest.approx(
        [15, 70, 0], abs=0.1
    )


@pytest.mark.parametrize("au", [1, 0.29])
def test_a_speed_is_the_distance_between_sunpys_places(au):
    place = {"observer": "0,0", "observer_distance": (au * u.AU).to_value("m"), "center": "0,0"}
    cube = bc.open_cube(
        drifting(0, 0 * DRIFT), cadence=3, start_time="2022-10-12", pixel_scale=0.5, **place
    )
    result = bc.detect(cube)
    event = result.events.loc[result.events["fitted_speed_px_frame"].idxmax()]
    ends = result.to_sunpy(26).pixel_to_world([56, 56] * u.pix, [44, 45] * u.pix).make_3d()
    km = ends[0].separation_3d(ends[1]).to_value("km")
    assert event["fitted_speed_km_s"] == pytest.approx(
        event["fitted_speed_px_frame"] * km / 3, rel=1e-3
    )


def test_without_an_observer_it_says_which_columns_are_missing():
    data = drifting(0, 0 * DRIFT)
    assert bc.detect(data).notices == []
    (notice,) = bc.detect(bc.prepare(data, pixel_scale=0.5, cadence=10)).notices
    assert "no columns in km or Mm²" in notice and "--observer-distance" in notice
    (notice,) = bc.detect(observed(data)).notices
    assert "no heliographic positions" in notice and "--observer earth" in notice
