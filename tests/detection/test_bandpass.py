from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracle
import pandas as pd
import pytest
from cubes import blob, noisy, observed, two_events
from hypothesis import given
from hypothesis import strategies as st

import brightcore as bc
from brightcore.detection.bandpass import filter
from brightcore.layers import layer

SHAPE = (40, 48, 48)


@given(seed=st.integers(0, 999), t_low=st.sampled_from([2.0, 4.0, 7.0]), margin=st.integers(1, 7))
def test_labels_and_measurements_equal_the_oracles(seed, t_low, margin):
    cube = bc.simulate(seed=seed, shape=(24, 40, 44), n_events=20).cube.values
    cuts = {"t_low": t_low, "min_voxels": 10, "min_frames": 3, "margin": margin}
    result = bc.detect(cube, keep_ghosts=True, **cuts)
    z = np.array([layer(result, "significance", t) for t in range(len(cube))])
    assert np.abs(z - oracle.significance(cube)).max() < 0.15  # the median is sampled
    labels, boxes = oracle.grown(z, **cuts)
    assert len(boxes) > 3
    np.testing.assert_array_equal(result.labels, labels)
    expected = pd.DataFrame(oracle.measure(cube, z, labels, boxes, t_low))
    np.testing.assert_allclose(result.events[expected.columns], expected, rtol=1e-9)


def test_a_bright_events_echoes_are_dropped_counted_and_can_be_kept():
    cube = noisy(SHAPE) + blob(SHAPE, 20, 24, 24, 20_000)
    result, kept = (
        bc.detect(cube, method="bandpass"),
        bc.detect(cube, keep_ghosts=True, method="bandpass"),
    )
    assert result.events[["t_frame", "y_px", "x_px"]].values.round().tolist() == [[20, 24, 24]]
    assert result.summary["ghosts"] >= 8
    assert (kept.events["flags"] & bc.Flag.GHOST > 0).sum() == result.summary["ghosts"]
    assert len(kept.events) == result.summary["ghosts"] + 1
    assert kept.density() == result.density()


@pytest.mark.parametrize("amplitude", [1000, 3000, 30_000])
def test_a_static_bright_point_is_a_ghost_until_it_brightens(amplitude):
    static = 30 + blob(SHAPE, 0, 24, 24, amplitude, sigma_t=np.inf)
    rng = np.random.default_rng(0)
    quiet = bc.detect(rng.poisson(static), method="bandpass")
    assert quiet.events.empty
    assert quiet.summary["ghosts"] >= 1
    flaring = bc.detect(rng.poisson(static + blob(SHAPE, 20, 24, 24, amplitude)), method="bandpass")
    assert flaring.events[["peak_y_px", "peak_x_px"]].values.tolist() == [[24, 24]]


def test_an_event_that_leaves_a_glow_is_real():
    glow = blob(SHAPE, 0, 24, 24, 300, sigma_t=np.inf) * (np.arange(40) >= 20)[:, None, None]
    assert (
        len(bc.detect(noisy(SHAPE) + glow + blob(SHAPE, 20, 24, 24, 200), method="bandpass").events)
        == 1
    )


@pytest.mark.parametrize("method", ["bandpass", "matched"])
class TestBothMethods:
    def test_gaps_in_a_bright_scene_make_no_events(self, method):
        cube = noisy(SHAPE, 5000)
        cube[10], cube[20:27], cube[:, :, 20:24], cube[::3, :6] = np.nan, np.inf, np.nan, np.nan
        result = bc.detect(cube, method=method, keep_ghosts=True)
        assert result.events.empty
        assert result.summary["valid_fraction"] == np.isfinite(cube).mean()

    def test_a_dropped_frame_does_not_cut_an_event_in_two(self, method):
        cube = np.float32(noisy(SHAPE) + blob(SHAPE, 20, 24, 24, 400, sigma_t=2.5))
        whole = bc.detect(cube, method=method).events.iloc[0]
        cube[20] = np.nan
        result = bc.detect(cube, method=method)
        (event,) = result.events.itertuples()
        assert event.flags == bc.Flag.MISSING
        assert event.duration_frames == pytest.approx(whole.duration_frames, abs=2)
        assert not result.label_frame(20).any()
        assert 20 not in result.tracks["frame"].values

    def test_alternating_exposure_does_not_flicker_into_events(self, method):
        exposure = np.tile([2.0, 0.2], 20)
        rate = 500 + blob(SHAPE, 0, 12, 12, 800, np.inf, 3) + blob(SHAPE, 20, 32, 32, 1500)
        counts = np.random.default_rng(0).poisson(rate * exposure[:, None, None])
        result = bc.detect(observed(counts, exposure=exposure), method=method)
        (event,) = result.events.itertuples()
        assert event.background == pytest.approx(500, rel=0.1)
        assert event.max_brightness == pytest.approx(1500, rel=0.1)
        assert result.column("max_brightness").unit == "DN/s"

    def test_no_events_is_an_empty_table_with_the_usual_columns(self, method):
        some = bc.detect(observed(two_events()), method=method)
        for data in (noisy(SHAPE), np.zeros(SHAPE), np.ones((5, 1, 1))):
            none = bc.detect(observed(data), method=method)
            for table in ("events", "tracks", "fragments"):
                pd.testing.assert_frame_equal(getattr(none, table), getattr(some, table)[:0])
            assert none.density()[0] == pytest.approx(
                0 if data.shape == SHAPE else np.nan, nan_ok=True
            )

    def test_the_input_is_untouched_whatever_its_type_and_layout(self, method):
        cube = two_events().round()
        cube[3, 3, 3] = np.nan
        before, expected = cube.copy(), bc.detect(cube, method=method).events
        np.testing.assert_array_equal(cube, before)
        masked = np.ma.array(np.nan_to_num(cube).astype(">i2"), mask=np.isnan(cube))
        for form in (np.asfortranarray(cube), cube.astype(float), masked):
            pd.testing.assert_frame_equal(bc.detect(form, method=method).events, expected)

    def test_threads_change_nothing(self, method, monkeypatch):
        cubes = [bc.simulate(seed=seed, shape=(30, 64, 64), n_events=25).cube for seed in range(4)]
        monkeypatch.setenv("BRIGHTCORE_THREADS", "1")
        alone = [bc.detect(cube, method=method) for cube in cubes]
        monkeypatch.setenv("BRIGHTCORE_THREADS", "5")
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda cube: bc.detect(cube, method=method), cubes))
        for a, b in zip(alone, together, strict=True):
            pd.testing.assert_frame_equal(a.events, b.events, check_exact=True)

    @pytest.mark.parametrize(
        ("data", "message"),
        [
            (np.ones((8, 8)), "single image"),
            (np.ones((2, 8, 8)), "Too few frames"),
            (np.full((9, 8, 8), np.nan), "no valid data"),
            (np.ones((9, 0, 8)), "empty"),
            (np.ones((9, 8, 8), complex), "real numbers"),
            ("absent.fits", "does not exist"),
            ({}, "open_cube"),
        ],
    )
    def test_bad_data_are_refused(self, method, data, message):
        with pytest.raises(bc.InputError, match=message):
            bc.detect(data, method=method)


def test_redetect_equals_a_fresh_run_and_filters_only_when_it_must(monkeypatch):
    cube = bc.simulate(seed=1, shape=(30, 64, 64), n_events=25).cube
    result, runs, scan = bc.detect(cube, method="bandpass"), [], filter.BandPass.candidates
    monkeypatch.setattr(filter.BandPass, "candidates", lambda *a: runs.append(1) or scan(*a))
    steps = [({"t_high": 14, "t_low": 8}, 0), ({"t_low": 5}, 1), ({"t_low": 4}, 0)]
    for changes, filterings in [*steps, ({"f_low": 0.12}, 1), ({"method": "matched"}, 0)]:
        runs.clear()
        before, kept = result, result.events.copy()
        result = bc.redetect(before, **changes)
        assert len(runs) == filterings
        fresh = bc.detect(cube, **result.settings.changed())
        pd.testing.assert_frame_equal(result.events, fresh.events, check_exact=True)
        pd.testing.assert_frame_equal(before.events, kept)
    assert "does not use f_low, t_high, t_low" in result.notices[0]
