import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from observations import blob, counts, texture
from scipy import ndimage

import brightcore as bc
from brightcore.cube import Mask

SHAPE = (15, 48, 48)


def hits(data, **options):
    return bc.prepare(data, **options).mask.values == Mask.COSMIC_RAY


@pytest.mark.parametrize("level", [0.05, 1, 100, 30000])
def test_noise_loses_next_to_nothing(level):
    assert hits(counts((30, 96, 96), level)).mean() < 5e-5


@pytest.mark.parametrize("t", [0, 7, 14])
def test_points_blobs_and_tracks_are_masked_and_little_else(t):
    rays = np.zeros(SHAPE)
    rays[t, 0, 0] = rays[t, 5, 40] = 400
    rays[t, 10:14, 10:14] = 2000
    rays[t, np.arange(20, 40), np.arange(20) // 2 + 5] = np.linspace(900, 150, 20)
    rays[t] += blob((1, 48, 48), 0, 30.3, 30.6, 5000, sigma=0.7)[0]
    found = hits(counts(SHAPE) + rays)
    assert found[rays > 60].all()
    assert not found[~ndimage.binary_dilation(rays > 60, np.ones((1, 5, 5)))].any()


def test_the_ringing_of_a_warped_ray_goes_with_it():
    ray = np.zeros(SHAPE[1:])
    ray[20, 20] = 5000
    data = np.random.default_rng(0).normal(1, 1, SHAPE)
    data[7] += ndimage.shift(ray, (0.4, 0.3), order=3)
    assert data.min() < -300
    assert np.abs(bc.prepare(data)).max() < 12


@given(
    amplitude=st.sampled_from([30, 100, 300, 3000, 10**6]),
    sigma=st.sampled_from([0.5, 0.7, 1.5, 3]),
    sigma_t=st.sampled_from([1, 1.5, 4]),
    offsets=st.tuples(*[st.floats(-0.5, 0.5)] * 3),
    velocity=st.tuples(*[st.floats(-2, 2)] * 2),
)
def test_real_events_are_kept(amplitude, sigma, sigma_t, offsets, velocity):
    t0, y0, x0 = np.add((7, 24, 24), offsets)
    light = blob(SHAPE, t0, y0, x0, amplitude, sigma, sigma_t, *velocity)
    assert not hits(counts(SHAPE, 30 + light)).any()


def test_a_field_of_the_narrowest_fastest_events_loses_next_to_nothing():
    rng = np.random.default_rng(3)
    light = np.zeros((15, 240, 240))
    for y in range(0, 240, 24):
        for x in range(0, 240, 24):
            angle, centre = rng.uniform(0, 7), rng.uniform(-0.5, 0.5, 3) + np.array([7, 12, 12])
            velocity = 2 * np.sin(angle), 2 * np.cos(angle)
            peak = 10 ** rng.uniform(1.5, 4)
            light[:, y : y + 24, x : x + 24] = blob((15, 24, 24), *centre, peak, 0.5, 1, *velocity)
    assert light[hits(counts(light.shape, 30 + light))].sum() < 0.001 * light.sum()


def test_a_ray_on_an_event_takes_only_its_own_pixels():
    data = counts(SHAPE, 50 + blob(SHAPE, 7, 24, 24, 300, sigma=2.5))
    data[7, 24, 25] += 6000
    found = hits(data)
    assert found[7, 24, 25] and found.sum() <= 9


def test_a_storm_of_rays_does_not_pass_for_events():
    rng = np.random.default_rng(0)
    rays = (rng.random((15, 96, 96)) < 0.003) * rng.uniform(500, 5000, (15, 96, 96))
    assert hits(counts(rays.shape) + rays)[rays > 0].mean() > 0.97


def test_a_ray_beside_missing_data():
    data = counts(SHAPE)
    data[[4, 6]] = np.nan
    data[np.arange(15) % 4 != 3, :, 40:] = np.nan  # the edge of a raster
    data[5, 9, 9] = data[7, 20, 44] = 3000
    assert np.argwhere(hits(data)).tolist() == [[5, 9, 9], [7, 20, 44]]


def test_exposure_jitter_and_wide_flashes_are_not_rays():
    scene = 200 * np.exp(texture(SHAPE[1:], 1))
    exposure = np.where(np.arange(15) == 7, 8.0, 1.0)
    cube = bc.open_cube(counts(SHAPE, scene * exposure[:, None, None]), prepare=False)
    assert not hits(cube.assign_coords(exposure=("time", exposure))).any()

    points = np.full(SHAPE, 50.0)
    points[:, 6::12, 6::12] = 2000
    points[7] = np.roll(points[7], 2, axis=1)
    assert not hits(counts(SHAPE, points)).any()
    assert not hits(counts(SHAPE, 50 + blob(SHAPE, 7, 24, 24, 900, 2.5, 0.1))).any()


def test_the_switch_and_the_threshold():
    data = counts(SHAPE)
    data[7, 9, 9] += 400
    assert hits(data).any()
    assert not hits(data, despike=False).any() and not hits(data, spike_threshold=60).any()
