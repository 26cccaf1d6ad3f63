"""Space-time diagrams of planted movers."""

import astropy.units as u
import numpy as np
import pytest
from cubes import noisy, observed
from scipy import ndimage

import brightcore as bc
from brightcore.cube import as_cube

SECONDS = np.cumsum([0, *[6] * 19, *[12] * 20]).astype(float)
EXPOSURE = np.resize([2.0, 2.0, 3.0], 40)
KM = 0.5 * (1.5e8 - 6.8e5) * np.pi / 648_000  # in a pixel, on the near surface
SPEED = 0.1  # pixels in a second
LINE = {"x_px": (14, 54), "y_px": (12, 42)}


def mover(x, y, peak=150, life=50):
    ys, xs = np.ogrid[:56, :64]
    r2 = (xs - x[:, None, None]) ** 2 + (ys - y[:, None, None]) ** 2
    return 900 * np.exp(-0.5 * (r2 / 1.5**2 + ((SECONDS[:, None, None] - peak) / life) ** 2))


def detected(light):
    counts = (noisy(light.shape) + light) * EXPOSURE[:, None, None]
    cube = as_cube(observed(counts, seconds=SECONDS, exposure=EXPOSURE, roll=25))
    return bc.detect(cube[3:, 5:, 7:], t_high=20, t_low=12)


@pytest.fixture(scope="module")
def result():
    """One event moves along LINE, 10 px from its start at first. Another stands far from it."""
    along, still = 10 + SPEED * SECONDS, np.ones(40)
    light = mover(14 + 0.8 * along, 12 + 0.6 * along) + mover(50 * still, 14 * still, 200, 25)
    return detected(light)


@pytest.mark.parametrize("backwards", [False, True])
def test_the_ridge_of_a_mover_has_its_speed_in_real_time(result, backwards):
    line = {name: ends[::-1] if backwards else ends for name, ends in LINE.items()}
    diagram, sign = bc.space_time(result, **line, width_px=3), -1 if backwards else 1
    light = (diagram.image.sel(t_frame=[14, 27]) - 120).clip(0)  # the cadence changes between
    ridge = (light * light.distance_px).sum("distance_px") / light.sum("distance_px")
    assert ridge.values == pytest.approx(25 + sign * (SPEED * SECONDS[[14, 27]] - 15), abs=0.1)
    expected = pytest.approx(sign * SPEED * KM, rel=0.01), "km/s"
    assert diagram.speed(t_frame=(14, 27), distance_px=ridge) == expected
    assert diagram.speed(seconds=light.seconds, distance_km=ridge.values * KM * u.km) == expected

    tracks = diagram.tracks
    assert tracks["event_id"].nunique() == 1 < len(result.events)
    true = 25 + sign * (SPEED * SECONDS[tracks["t_frame"].astype(int)] - 15)
    np.testing.assert_allclose(tracks["distance_km"], true * KM, atol=0.6 * KM)
    assert tracks["offset_px"].max() < 1


def test_an_events_own_path_follows_a_bend_at_its_true_length():
    angle = -SPEED * SECONDS / 30 + 2
    result = detected(mover(32 + 30 * np.cos(angle), 5 + 30 * np.sin(angle)))
    event = result.events["volume_vox"].idxmax()
    diagram = bc.space_time(result, event=event)
    track = diagram.tracks.query("event_id == @event")
    assert len(track) == result.events["duration_frames"][event]
    assert np.polyfit(track["seconds"], track["distance_px"], 1)[0] == pytest.approx(SPEED, 0.03)
    radii = np.hypot(diagram.image.x_px - 32, diagram.image.y_px - 5)
    np.testing.assert_allclose(radii[5:-5], 30, atol=0.5)  # a straight one would miss by 2


def test_an_event_that_stands_still_has_a_path_too(result):
    event = result.events["x_px"].idxmax()
    assert set(bc.space_time(result, event=event).tracks["event_id"]) == {event}


def test_a_polyline_is_sampled_as_scipy_does_on_a_lazy_cube_too():
    data = noisy((4, 20, 24))
    cube = as_cube(observed(data, exposure=[1, 2, 4, 0]))[:, 2:, 3:].chunk(time=3)
    image = bc.space_time(cube, x_px=(4, 12, 12), y_px=(3, 9, 14.5)).image
    x, y = np.r_[4 + 0.8 * np.arange(10), [12] * 6], np.r_[3 + 0.6 * np.arange(10), 9:15]
    rates = data / np.array([1, 2, 4, np.nan])[:, None, None]
    expected = [ndimage.map_coordinates(rate, [y, x], order=1) for rate in rates]
    np.testing.assert_allclose(image, expected, rtol=1e-6)
    assert image.attrs["units"] == "DN/s"


def test_the_width_is_a_mean_of_what_is_valid():
    data = noisy((2, 9, 6))
    data[0, 3, 1] = data[0, 3:5, 2] = np.nan
    expected = np.c_[np.nanmean(data[:, 3:6], axis=1), np.full((2, 2), np.nan)]
    expected[0, 2] = np.nan
    image = bc.space_time(data, x_px=(0, 7), y_px=(4, 4), width_px=3).image
    np.testing.assert_allclose(image, expected, rtol=1e-6)


def test_distances_allow_for_strides_and_oblong_pixels():
    cube = as_cube(observed(np.ones((6, 20, 20)))).assign_coords(cd22=("time", np.full(6, 2.0)))
    del cube.attrs["observer_distance"]
    diagram = bc.space_time(cube[::2, ::2, ::2], x_px=(0, 8, 8), y_px=(0, 0, 4))
    assert diagram.image.distance_arcsec.values.tolist() == [0, 1, 2, 3, 4, 8, 12]
    assert diagram.speed(t_frame=(0, 4), distance_px=(0, 12)) == (0.3, "arcsec/s")


def test_what_cannot_be_meant_is_refused(result):
    for why, path in {
        "no length": {"x_px": (9, 9), "y_px": (9, 9)},
        "outside the image": {"x_px": (0, 3), "y_px": (9, 9)},
        "shorter": {"x_px": (0, 1e9), "y_px": (9, 9)},
        "width_px": LINE | {"width_px": 0},
        "no event 99": {"event": 99},
        "or else": LINE | {"event": 1},
    }.items():
        with pytest.raises(bc.BrightcoreError, match=why):
            bc.space_time(result, **path)
    diagram = bc.space_time(result, **LINE)
    for why, points in {
        "same time": {"t_frame": (9, 9), "distance_px": (1, 2)},
        "from 2.5 to 39.5": {"t_frame": (0, 9), "distance_px": (1, 2)},
        "Give two times": {"t_frame": (5, 9), "seconds": (1, 2)},
    }.items():
        with pytest.raises(bc.SettingsError, match=why):
            diagram.speed(**points)
