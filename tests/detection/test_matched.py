import numpy as np
import pytest
from cubes import blob, noisy
from scipy import ndimage

import brightcore as bc

SHAPE, LARGE = (40, 48, 48), (90, 200, 200)
POSITION = ["t_frame", "y_px", "x_px"]


def matched(cube, **settings):
    return bc.detect(cube, method="matched", **settings)


def scored(*kind, **options):
    simulation = bc.simulate(*kind, seed=11, shape=LARGE, **options)
    return bc.score(matched(simulation.cube), simulation), simulation


@pytest.fixture(scope="module")
def paper():
    return scored()[0]


def bias(pairs, name, true=None):
    return np.nanmedian(pairs[name] / pairs[f"true_{true or name}"]) - 1


def test_the_papers_cube_is_found_and_measured_without_bias(paper):
    assert paper.recall > 94
    assert paper.purity > 98.5
    pairs = paper.pairs()
    for name in ("total_brightness", "max_brightness"):
        assert abs(bias(pairs, name)) < 0.05
    for name in ("area_px", "duration_frames", "speed_px_frame"):
        assert abs(bias(pairs, name)) < 0.10
    assert abs(bias(pairs, "fitted_speed_px_frame", "speed_px_frame")) < 0.05


@pytest.mark.parametrize("name", [*POSITION, "max_brightness", "total_brightness", "vx_px_frame"])
def test_errors_cover_the_truth(paper, name):
    pairs = paper.pairs()
    pulls = (pairs[name] - pairs["true_" + name.removesuffix("_px_frame")]) / pairs[f"{name}_err"]
    pulls = pulls.dropna().abs()
    assert 0.58 < (pulls < 1).mean() < 0.95
    assert (pulls < 2).mean() > 0.85


def test_events_that_are_not_gaussian_on_a_varying_background():
    score = scored(fast_rise=True, wings=True, evolving=0.1)[0]
    assert score.recall > 93
    assert score.purity > 98
    assert abs(bias(score.pairs(), "total_brightness")) < 0.17


def test_power_laws_give_far_more_events_than_the_band_pass():
    score, simulation = scored("powerlaw")
    assert (
        score.recall
        > 2.7 * bc.score(bc.detect(simulation.cube, method="bandpass"), simulation).recall
    )
    assert score.purity > 95


@pytest.mark.parametrize("kind", ["poisson", "faint", "correlated", "patchy", "varying"])
def test_false_alarms_mean_what_they_say(kind):
    rng = np.random.default_rng(3)
    cube = {
        "poisson": lambda: noisy(LARGE),
        "faint": lambda: noisy(LARGE, 2),
        "correlated": lambda: ndimage.gaussian_filter(rng.normal(size=LARGE), (0, 0.7, 0.7)) - 5,
        "patchy": lambda: rng.normal(size=LARGE) * (2 + np.sin(np.arange(200) / 40)),
        "varying": lambda: bc.simulate(shape=LARGE, n_events=0, evolving=0.1).cube,
    }[kind]()
    result = matched(cube, false_alarms=20, keep_ghosts=True)
    assert 0.1 < len(result.events) / (20 * np.prod(LARGE) / 1e6) < 1.4
    assert len(bc.redetect(result, false_alarms=0.02).events) <= 2 + (kind == "varying")


def test_touching_events_are_split_and_share_the_light():
    a, b = blob(SHAPE, 20, 24, 21, 300), blob(SHAPE, 20, 24, 27, 200)
    events = matched(noisy(SHAPE) + a + b).events.sort_values("x_px")
    assert events["x_px"].values == pytest.approx([21, 27], abs=0.4)
    assert events["total_brightness"].values == pytest.approx([a.sum(), b.sum()], rel=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_slow_event_with_its_own_photon_noise_stays_whole(seed):
    shape = (60, 64, 64)
    cube = np.random.default_rng(seed).poisson(100 + blob(shape, 30, 32, 32, 60, 6, 5))
    (event,) = matched(cube).events.itertuples()
    assert (event.t_frame, event.y_px, event.x_px) == pytest.approx((30, 32, 32), abs=1)


def test_a_narrow_fast_mover_is_one_event_with_the_right_velocity():
    light = blob(SHAPE, 20, 24, 24, 400, sigma_t=4, sigma=0.7, vy=-1.1, vx=1.6)
    result = matched(noisy(SHAPE) + light)
    (event,) = result.events.itertuples()
    assert (event.vy_px_frame, event.vx_px_frame) == pytest.approx((-1.1, 1.6), abs=0.03)
    assert event.direction_deg == pytest.approx(325.5, abs=1)
    assert result.tracks["total_brightness"].sum() == pytest.approx(event.total_brightness)


def test_a_particle_hit_is_dropped_and_a_resolved_flash_is_kept():
    cube = noisy(SHAPE) + blob(SHAPE, 25, 32, 32, 200, sigma_t=0.2, sigma=2)
    cube[10, 10, 10] += 3000
    cube[15, 36, 5:14] += 800
    result = matched(cube)
    assert result.events[["peak_frame", "duration_frames"]].values.tolist() == [[25, 1]]
    assert result.summary["ghosts"] == 2


def test_the_background_is_that_of_the_same_pixels_before_and_after():
    scene = 100 + blob(SHAPE, 0, 24, 25, 900, sigma_t=np.inf, sigma=2)
    light = blob(SHAPE, 20, 24, 24, 600)
    (event,) = matched(np.random.default_rng(0).poisson(scene + light)).events.itertuples()
    assert event.background == pytest.approx(scene[0, 24, 24], rel=0.1)
    assert event.total_brightness == pytest.approx(light.sum(), rel=0.06)
    assert event.x_px == pytest.approx(24, abs=0.15)
