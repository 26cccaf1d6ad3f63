import numpy as np
import pandas as pd
import pytest
from cubes import blob, noisy
from wandering import SHAPE, rates, spots, wandering

import brightcore as bc
from brightcore.simulation.validation import match_events

JITTER = np.random.default_rng(1).normal(0, 0.3, (SHAPE[0], 2))
ROTATION = np.outer(np.arange(SHAPE[0]), [0, 0.14])


def matched(cube, **settings):
    return bc.detect(cube, method="matched", **settings)


def total_bias(events, truth):
    partner = match_events(events, truth)
    ratios = (
        events["total_brightness"][partner > 0]
        / truth["total_brightness"][partner[partner > 0]].values
    )
    return ratios.median() - 1


@pytest.mark.parametrize("shifts", [JITTER, ROTATION], ids=["jitter", "rotation"])
def test_a_scene_that_moves_as_a_whole_adds_no_events(shifts):
    cube, truth = wandering(shifts)
    events = matched(cube).events
    assert min(rates(events, truth)) >= 0.95  # which also says that they are in the source's pixels
    assert abs(total_bias(events, truth)) < 0.1


@pytest.mark.parametrize(
    ("scene", "least", "bias"),
    [
        ({"flow": 0.08}, 0.95, 0.1),
        ({"waves": 0.3}, 0.85, 0.25),
        ({"shifts": JITTER / 2, "flow": 0.08, "waves": 0.2}, 0.85, 0.25),
    ],
    ids=["flows", "waves", "all"],
)
def test_reliable_events_are_real_and_reliability_is_purity(scene, least, bias):
    cube, truth = wandering(**scene)
    for method in ("matched", "bandpass"):
        events = bc.detect(cube, method=method).events
        assert events["reliability"].mean() == pytest.approx(rates(events, truth)[1], abs=0.1)
        reliable = events[events["reliability"] >= 0.5]
        recall, purity = rates(reliable, truth)
        assert purity >= least - 0.05 * (method == "bandpass")
        if method == "matched":
            assert recall >= least
            assert abs(total_bias(reliable, truth)) < bias


def test_long_events_outlast_the_flows():
    cube, truth = wandering(flow=0.08, decay=(14, 20), n=15)
    events = matched(cube).events.query("reliability >= 0.5")
    assert min(rates(events, truth)) >= 0.9
    assert events["duration_frames"].max() > 16


def test_a_point_that_goes_its_own_way_neither_rose_nor_fell():
    shape, t = (80, 64, 64), np.arange(80)[:, None]
    passing = spots(shape, 20 + 0 * t, -3 + 0.3 * t, 300 + 0 * t, [1.3])
    cube = noisy(shape) + passing + blob(shape, 40, 45, 30, 300, sigma_t=8, vx=0.3)
    result = matched(cube)
    assert result.events["y_px"].round().tolist() == [45]


def test_chunks_change_nothing_in_a_scene_that_moves():
    cube = bc.prepare(wandering(JITTER / 2, flow=0.08, waves=0.2)[0], crop=False)
    cube[40] = cube[60:62, 30:50, 10] = np.nan
    whole = matched(cube)
    pd.testing.assert_frame_equal(
        matched(cube.chunk(time=7)).events, whole.events, check_exact=True
    )
    near_gap = whole.events["t_frame"].between(32, 48)
    assert near_gap.sum() < 20  # a gap in a wave is as sudden as an event


def test_blank_frames_at_the_start_do_not_hide_the_flows():
    cube, truth = wandering(flow=0.08)
    events = matched(np.concatenate([np.full((80, *SHAPE[1:]), np.nan), cube])).events
    reliable = events.assign(t_frame=events["t_frame"] - 80).query("reliability >= 0.5")
    assert min(rates(reliable, truth)) >= 0.92


def test_a_far_off_flash_is_no_part_of_an_event():
    shape = (40, 48, 48)
    # A faint bridge joins them, so the flash is too slight a bump to be an event of its own.
    light = blob(shape, 20, 24, 20, 90, sigma_t=1.5, sigma=1.5) + blob(
        shape, 23, 24, 28, 40, 0.5, 1
    )
    light += blob(shape, 22, 24, 24, 18, sigma_t=1.5, sigma=3)
    for seed in range(4):
        tracks = matched(np.random.default_rng(seed).normal(100, 5, shape) + light).tracks
        assert tracks.groupby("event_id")["x_px"].diff().abs().max() < 6


class TestTheBandPassSays:
    def notice(self, result, words):
        return next((notice for notice in result.notices if words in notice), None)

    def test_that_the_scene_moves_and_counts_only_what_is_real(self):
        result = bc.detect(wandering(ROTATION)[0], method="bandpass")
        real = result.events["reliability"].sum()
        assert "by up to 14 px" in self.notice(result, "The scene moves")
        assert result.summary["expected_false"] == pytest.approx(len(result.events) - real)
        assert result.summary["expected_false"] > 5
        counted = result.events.query("reliability >= 0.5 and peak_inside")["reliability"].sum()
        assert result.density()[0] == pytest.approx(counted / np.prod(np.subtract(SHAPE, 2)))
        assert not self.notice(bc.detect(wandering()[0], method="bandpass"), "moves")

    def test_that_steady_points_on_a_still_scene_are_not_reliable(self):
        cube, truth = wandering()
        events = bc.detect(cube, noise="measured").events
        purity = rates(events, truth)[1]
        assert purity < 0.9
        assert events["reliability"].mean() == pytest.approx(purity, abs=0.07)

    @pytest.mark.parametrize("n_events", [None, 450])  # the second is crowded
    def test_nothing_of_a_calm_scene_and_spares_the_search(self, monkeypatch, n_events):
        monkeypatch.delattr("brightcore.detection.matched.search.Search.candidates")
        result = bc.detect(
            bc.simulate(shape=(120, 128, 128), n_events=n_events).cube, method="bandpass"
        )
        assert (result.summary["expected_false"], result.notices) == (0, [])

    def test_that_noise_is_not_reliable(self):
        cube = noisy((40, 64, 64)) + blob((40, 64, 64), 20, 30, 30, 500)
        events = bc.detect(cube, t_high=2.5, t_low=2, min_voxels=3, min_frames=2).events
        assert len(events) > 10
        assert events.query("reliability > 0.5")["x_px"].round().tolist() == [30]

    def test_that_matched_would_find_far_more(self):
        places = np.random.default_rng(0).uniform(8, (32, 88, 88), (20, 3))
        cube = noisy((40, 96, 96)) + sum(blob((40, 96, 96), *place, 45) for place in places)
        assert "finds 0 event(s)" in self.notice(
            bc.detect(cube, method="bandpass"), "matched method would find"
        )

    def test_that_one_event_never_fades_and_rules(self):
        shape = (30, 96, 96)
        places = [(15, y, x) for y in (10, 25, 40) for x in (10, 30, 50, 70)]
        cube = noisy(shape) + sum(blob(shape, *place, 400) for place in places)
        cube += blob(shape, 15, 75, 50, 4000, sigma_t=np.inf, vx=1.5)
        result = bc.detect(cube, method="bandpass")
        (steady,) = result.events.query(f"flags >= {bc.Flag.STEADY.value}").itertuples()
        assert steady.y_px == pytest.approx(75, abs=1)
        assert f"Event {steady.Index} holds" in self.notice(result, "never rises and falls")

    def test_that_the_sampling_is_not_the_papers_and_rescale_undoes_that(self):
        def sampled(cadence, scale):
            t, s = 9.46 / cadence, 0.16635 / scale
            shape = round(40 * t), round(48 * s), round(48 * s)
            light = blob(shape, 20 * t, 24 * s, 24 * s, 400, sigma_t=2 * t, sigma=2 * s)
            return bc.prepare(noisy(shape) + light, cadence=cadence, pixel_scale=scale)

        paper, fine = (
            bc.detect(sampled(9.46, 0.16635), method="bandpass"),
            bc.detect(sampled(2.4, 0.083), method="bandpass"),
        )
        assert not self.notice(paper, "rescale")
        assert "2.4 s and 0.083 arcsec" in self.notice(fine, "rescale")
        carried = bc.redetect(fine, rescale=True)
        (event,) = carried.events.itertuples()
        assert event.duration_s == pytest.approx(paper.events["duration_s"].item(), rel=0.35)
        assert event.area_arcsec2 == pytest.approx(paper.events["area_arcsec2"].item(), rel=0.6)
        assert "396 voxels in 20 frames" in self.notice(carried, "carried")


@pytest.mark.parametrize("method", ["bandpass", "matched"])
def test_a_site_that_repeats_has_its_period(method):
    shape = (130, 40, 64)
    grains = sum(blob(shape, t, 20, 16, 400) for t in np.arange(8, 130, 18.5))
    cube = bc.prepare(noisy(shape) + grains + blob(shape, 60, 20, 48, 400), cadence=10)
    events = bc.detect(cube, method=method).events
    repeating, single = events.query("x_px < 32"), events.query("x_px > 32")
    assert len(repeating) >= 5
    assert repeating["site_period_s"].values == pytest.approx(185, abs=6)
    assert repeating["site_periodicity"].min() > 0.7
    assert single["site_periodicity"].item() < 0.45


def test_a_corrected_slope_leaves_out_what_is_false():
    result = bc.detect(
        bc.simulate("powerlaw", shape=(30, 96, 96), n_events=2000).cube, method="bandpass"
    )
    assert len(result.events) > 20
    result.events = result.events.assign(reliability=0.5)
    fit = bc.measure_completeness(result, n_events=100).fit
    assert f"there are {(len(result.events) + 1) // 2}" in fit.reason


def test_values_that_float32_cannot_square_are_refused():
    for factor in (1e21, 1e-25):
        with pytest.raises(bc.InputError, match="prepare"):
            matched(bc.simulate(shape=(12, 32, 32)).cube * np.float32(factor))
