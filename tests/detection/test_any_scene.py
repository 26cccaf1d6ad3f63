"""The matched method on scenes that are drawn here, and not by our simulator."""

import numpy as np
import pytest
from cubes import blob, observed
from scipy import ndimage
from scipy.spatial import KDTree

import brightcore as bc
from brightcore._utils import boxes

POSITION = ["t_frame", "y_px", "x_px"]
SITES = [(y + 0.3, x + 0.6) for y in (20, 58) for x in (20, 58)]


def field(rng, shape, sigma):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), sigma, mode="wrap")
    return smooth / smooth.std()


def ground(side=80, level=100, seed=0):
    return level * np.exp(0.4 * field(np.random.default_rng(seed), (side, side), 3))


def light(frames, peaks, sigma_t, across, along=None, amplitude=200):
    """An event at each site and peak, each site's at another angle."""
    t, y, x = np.ogrid[:frames, :80, :80]
    image = 0
    for (y0, x0), angle in zip(SITES, (0.3, 0.8, 1.9, 2.6), strict=True):
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * angle)
        radius = np.hypot(turned.real / (along or across), turned.imag / across)
        image = image + np.exp(-0.5 * radius**2)
    return amplitude * image * sum(np.exp(-0.5 * ((t - each) / sigma_t) ** 2) for each in peaks)


def detect(mean, **settings):
    counts = np.random.default_rng(1).poisson(mean).astype(np.float32)
    return bc.detect(bc.prepare(counts, crop=False), **settings)


def test_long_events_on_a_bare_ground_pass_neither_for_flows_nor_for_drift():
    t, y, x = np.ogrid[:200, :96, :96]
    peaks = np.random.default_rng(0).uniform(35, 165, (4, 4))
    events = [
        300
        * np.exp(-((t - peak) ** 2) / 512 - ((y - 12 - 24 * j) ** 2 + (x - 12 - 24 * i) ** 2) / 8)
        for (j, i), peak in np.ndenumerate(peaks)
    ]
    result = detect(100 + sum(events))
    totals = result.reliable_events["total_brightness"] / events[5].sum()
    assert len(totals) == 16 and totals.between(0.8, 1.1).all()
    assert np.ptp(result.drift) < 0.2


@pytest.mark.parametrize(
    ("frames", "peak", "sigma_t", "across", "along"),
    [(160, 83, 16, 2, None), (240, 130, 34, 1.5, None), (40, 20, 3, 1.1, 8), (40, 20, 2, 6, None)],
    ids=["long", "a third of the series", "loops", "wide"],
)
def test_each_event_is_found_once_with_its_light(frames, peak, sigma_t, across, along):
    events = light(frames, [peak], sigma_t, across, along)
    found = detect(ground() + events).reliable_events
    assert len(found) == 4
    assert KDTree(SITES).query(found[POSITION[1:]])[0].max() < 1
    assert found["peak_frame"].tolist() == pytest.approx([peak] * 4, abs=sigma_t / 2)
    assert found["duration_frames"].tolist() == pytest.approx([3.1 * sigma_t] * 4, rel=0.25)
    assert found["total_brightness"].tolist() == pytest.approx([events.sum() / 4] * 4, rel=0.2)


def test_a_plateau_is_one_event_and_a_still_loop_does_not_move():
    assert len(detect(ground() + light(110, range(35, 65), 1, 2, amplitude=60)).events) == 4
    loops = detect(ground() + light(40, [20], 2, 1, 8, amplitude=1000)).events
    assert loops["moves"].tolist() == [0] * 4


def test_a_sky_that_was_clipped_at_zero_gains_no_events():
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(0, 20, (40, 160, 160)), (0, 0.8, 0.8))
    clipped = (ground(160, 60) * np.linspace(0, 4, 160) - 60 + noise).clip(0)
    assert len(bc.detect(clipped.astype(np.float32)).reliable_events) <= 2


def test_a_long_event_keeps_its_light_in_slow_flows():
    events = light(280, [140], 35, 2)
    still = ground()
    flow = 0.03 * np.array([field(np.random.default_rng(k), (80, 80), 12) for k in (1, 2)])
    places = (np.indices(still.shape) + t * flow for t in range(-140, 140))
    frames = np.array([ndimage.map_coordinates(still, each, mode="mirror") for each in places])
    brightest = detect(frames + events).reliable_events.nlargest(4, "significance")
    assert KDTree(SITES).query(brightest[POSITION[1:]])[0].max() < 2
    assert brightest["total_brightness"].median() == pytest.approx(events.sum() / 4, rel=0.25)


def test_a_flash_on_a_long_event_is_an_event_of_its_own():
    both = light(200, [100], 18, 2, amplitude=100) + light(200, [104], 1.5, 1.5, amplitude=500)
    found = detect(ground() + both).reliable_events
    flashes, long = found.query("duration_frames < 8"), found.query("duration_frames > 20")
    assert flashes["t_frame"].round().tolist() == [104] * 4
    assert KDTree(long[POSITION[1:]]).query(SITES)[0].max() < 1


@pytest.mark.parametrize(
    ("peaks", "sigma_t", "across"), [(range(15, 110, 10), 2, 1.5), (range(10, 110, 20), 0.2, 1)]
)
def test_repeating_flares_and_flashes_of_one_frame_are_counted(peaks, sigma_t, across):
    found = detect(ground() + light(120, peaks, sigma_t, across, amplitude=250)).reliable_events
    assert 0.9 * 4 * len(peaks) <= len(found) <= 4 * len(peaks) + 1


def seeing(frames, rng):
    for t, frame in enumerate(frames):
        blurred = ndimage.gaussian_filter(frame, abs(rng.normal(0.8, 0.4)))
        moves = 0.4 * np.array([field(rng, frame.shape, 10) for _ in "yx"])
        frames[t] = ndimage.map_coordinates(blurred, np.indices(frame.shape) + moves, mode="mirror")


def blur_some(frames, rng):
    frames[[4, 30, 31]] = ndimage.gaussian_filter(frames[[4, 30, 31]], (0, 2.5, 2.5))


def darken_some(frames, rng):
    frames[:3] = 2


def tear_some(frames, rng):
    frames[[8, 33], 40:] = np.roll(frames[[8, 33], 40:], 7, axis=2)


def change_the_exposure(frames, rng):
    frames[35:] *= 1.4


def jump_briefly(frames, rng):
    frames[36:41] = np.roll(frames[36:41], 14, axis=2)


def fade_beyond_a_limb(frames, rng):
    frames *= np.exp(-np.maximum(np.arange(80) - 62, 0) / 2)


@pytest.mark.parametrize(
    "spoil",
    [
        seeing,
        blur_some,
        darken_some,
        tear_some,
        change_the_exposure,
        jump_briefly,
        fade_beyond_a_limb,
    ],
)
def test_a_cameras_faults_add_no_events_and_change_no_light(spoil):
    events = light(60, [18], 2, 1.8, amplitude=300)
    frames = ground(level=300) + events
    spoil(frames, np.random.default_rng(2))
    result = detect(frames.clip(0))
    found = result.events.query("reliability > 0.9")
    assert found["t_frame"].round().tolist() == [18] * 4
    assert len(result.reliable_events) <= 4 + (spoil in (seeing, blur_some))
    assert found["total_brightness"].median() == pytest.approx(events.sum() / 4, rel=0.15)
    lost = {darken_some: [0, 1, 2], tear_some: [8, 33]}.get(spoil, [])
    assert result.run["lost_frames"] == lost
    assert result.interior_pixels[1:4].any() == (spoil is not darken_some)


def test_a_flicker_that_far_exceeds_the_noise_hides_no_faint_event():
    flicker = np.random.default_rng(0).normal(1, 0.05, (60, 1, 1))
    found = detect(flicker * (ground(level=20_000) + light(60, [18], 2, 1.8, amplitude=900)))
    assert found.reliable_events["t_frame"].tolist() == pytest.approx([18] * 4, abs=1)


@pytest.mark.parametrize("level", [0.03, 0.1, 0.3, 1])
def test_sparse_photons_are_no_events_but_a_burst_of_them_is(level):
    found = detect(ground(level=level) + light(60, [30], 2, 1.5, amplitude=8)).reliable_events
    assert found["t_frame"].tolist() == pytest.approx([30] * 4, abs=1.5)


@pytest.fixture(scope="module")
def living():
    """Faint events on a background that varies by more on the right than on the left."""
    rng, shape = np.random.default_rng(4), (50, 150, 150)
    peaks = (rng.random(shape) < 2e-4) * rng.uniform(1500, 6000, shape)
    varying = np.exp(np.linspace(0.02, 0.12, 150) * field(rng, shape, (3, 2.5, 2.5)))
    mean = ground(150) * varying + ndimage.gaussian_filter(peaks, (1.5, 1.3, 1.3))
    data = rng.poisson(mean).astype(np.float32)
    return data, bc.detect(data).events, np.argwhere(peaks)


def agreement(a, b):
    return min((KDTree(p).query(q)[0] < 2).mean() for p, q in ((a, b), (b, a)))


def test_a_part_a_mirror_image_and_smaller_pieces_agree_with_the_whole(living, monkeypatch):
    data, events, _ = living
    whole = events[POSITION].to_numpy()
    mirrored = bc.detect(data[:, :, ::-1]).events[POSITION].to_numpy() * [1, 1, -1] + [0, 0, 149]
    assert agreement(whole, mirrored) >= 0.97
    part = bc.detect(data[:, :, 55:]).events[POSITION].to_numpy() + np.array([0, 0, 55])
    assert agreement(whole[whole[:, 2] > 75], part[part[:, 2] > 75]) >= 0.85
    monkeypatch.setattr(boxes, "PIECE_PX", 60 + 64)
    assert agreement(whole, bc.detect(data).events[POSITION].to_numpy()) >= 0.95


def test_errors_hold_on_quiet_and_on_varying_ground_and_events_at_rest_do_not_move(living):
    _, events, truth = living
    distance, nearest = KDTree(truth).query(events[POSITION])
    real = (distance < 2) & (events["flags"] == 0)
    events, truth = events[real], truth[nearest[real]]
    pulls = np.abs(events["x_px"] - truth[:, 2]) / events["x_px_err"]
    for side in (events["x_px"] < 75, events["x_px"] > 75):
        assert (pulls[side] < 2).mean() > 0.85 > (pulls[side] < 0.7).mean()
        assert events["fitted_speed_px_frame"][side].median() == 0
    assert events["moves"].mean() < 0.1


def test_a_mover_keeps_its_speed_and_path():
    t, y, x = np.ogrid[:40, :48, :48]
    spot = np.exp(-0.5 * (((t - 20) / 3) ** 2 + ((y - 24) ** 2 + (x - 14 - t / 2) ** 2) / 3))
    (event,) = detect(100 + 150 * spot).events.itertuples()
    assert event.moves == 1
    assert event.fitted_speed_px_frame == pytest.approx(
        0.5, abs=3 * event.fitted_speed_px_frame_err
    )
    assert event.path_length_px == pytest.approx((event.duration_frames - 1) / 2, rel=0.15)


def test_limits_on_lifetime_and_size_keep_those_events():
    mean = 100 + light(120, [20], 1.5, 3) + light(120, [75], 8, 1.2)
    data = np.random.default_rng(0).poisson(mean).astype(np.float32)
    result = bc.detect(observed(data, scale=0.5, seconds=np.arange(120) * 10.0))
    assert len(result.events) == 8
    for limits, peak in [
        ({"min_lifetime": 100}, 75),
        ({"max_lifetime": 10, "limits_in": "samples"}, 20),
        ({"min_size": 2.5}, 20),
        ({"max_size": 5, "limits_in": "samples"}, 75),
    ]:
        kept = bc.redetect(result, **limits).events
        assert kept["t_frame"].tolist() == pytest.approx([peak] * 4, abs=2)
        assert kept.index.tolist() == [1, 2, 3, 4]
    with pytest.raises(bc.SettingsError, match="no cadence"):
        bc.detect(data, max_lifetime=100)


def test_the_band_pass_trusts_repeating_flares_and_not_a_jump_of_the_pointing():
    wide = ground(110)
    frames = np.array([wide[:80, 25:105] if 40 <= t < 45 else wide[:80, :80] for t in range(80)])
    result = detect(frames, method="bandpass")
    assert len(result.events) and result.reliable_events.empty
    flaring = detect(ground() + light(120, range(15, 110, 10), 2, 1.5, amplitude=400), t_high=9)
    assert len(flaring.reliable_events) == len(flaring.events) >= 36


def test_base_differences_are_not_taken_for_counts():
    counts = np.random.default_rng(0).poisson(ground() + light(40, [20], 2, 1.5, amplitude=400))
    cube = bc.prepare((counts[1:] - counts[0]).astype(np.float32))
    result = bc.detect(cube, method="bandpass")
    assert (result.summary["noise_model"], len(result.events)) == ("measured", 4)


def test_a_dark_frame_hides_no_more_light_than_a_dropped_one():
    shape = (40, 80, 80)
    light = sum(blob(shape, 20, y, x, 300) for y, x in SITES)
    data = np.random.default_rng(0).poisson(100 + light).astype(np.float32)
    data[20] *= 0.02
    events = bc.detect(data).events.nlargest(len(SITES), "total_brightness")
    assert events["total_brightness"].to_numpy() == pytest.approx(light.sum() / len(SITES), rel=0.1)
