"""Stacks, lags and recurrence, on events that are drawn here."""

import copy
from functools import cache

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from cubes import blob
from sunpy.coordinates import HeliographicStonyhurst, Helioprojective, propagate_with_solar_surface

import brightcore as bc
from brightcore.detection.sites import with_sites

SHAPE = (60, 80, 80)
CADENCE = 12.0


def cube(seed, lag=0.0, amplitude=150):
    """Sixteen events with a sigma of two frames, and so a half-maximum width of 4.71."""
    peaks = np.random.default_rng(0).uniform(15, 45, (4, 4))
    light = sum(
        blob(SHAPE, t + lag, 10 + 20 * j, 10 + 20 * i, amplitude, sigma_t=2)
        for (j, i), t in np.ndenumerate(peaks)
    )
    counts = np.random.default_rng(seed).poisson(100 + light).astype(np.float32)
    return bc.prepare(counts, crop=False, cadence=CADENCE)


@cache
def detected():
    return bc.detect(cube(1))


def test_a_stack_has_the_events_own_width():
    found = bc.stack(detected(), ids=detected().events.reliability > 0.9)
    time, mean, low, high = found.table[["time", "mean", "low", "high"]].to_numpy().T
    assert found.events == 16 and (low < mean).all() and (mean < high).all()
    assert mean / mean.max() == pytest.approx(np.exp(-0.5 * (time / CADENCE / 2.05) ** 2), abs=0.08)
    assert float(repr(found).split()[-2]) == pytest.approx(4.71 * CADENCE, 0.1)

    lifetimes = bc.stack(detected(), ids=[1, 2, 3], in_lifetimes=True, span=1).table
    assert lifetimes["time"].iloc[[0, -1]].tolist() == [-1, 1] and lifetimes["low"].isna().all()
    with pytest.raises(bc.InputError, match="no events"):
        bc.stack(detected(), ids=[])


def test_the_lags_interval_holds_the_truth():
    lags = [-1.7, -0.4, 0, 0.3, 1, 2.5]
    found = [bc.stack(detected(), other=cube(n + 2, lag, 60)).lag for n, lag in enumerate(lags)]
    assert sum(f.low < lag * CADENCE < f.high for f, lag in zip(found, lags, strict=True)) >= 5
    assert [f.value for f in found] == pytest.approx(np.multiply(lags, CADENCE), abs=2)
    assert "has no lag" in repr(bc.stack(detected(), other=cube(9, amplitude=0)))


def test_rise_and_decay_meet_at_the_peak_frame():
    events = detected().events
    assert (events.first_frame + events.rise_frames - 0.5 == events.peak_frame).all()
    assert (events.rise_s + events.decay_s).to_numpy() == pytest.approx(events.duration_s)


def catalogue(t, y, x):
    """A result with these events, less those that a detector would merge with an earlier one."""
    order = np.argsort(t)
    t, y, x = (np.asarray(each, float)[order] for each in (t, y, x))
    close = (np.hypot(y - y[:, None], x - x[:, None]) < 4) & (abs(t - t[:, None]) < 3)
    columns = {"t_frame": t, "peak_frame": t, "y_px": y, "x_px": x, "area_px": 9.0}
    result = copy.copy(detected())
    result.events = pd.DataFrame(columns).assign(duration_frames=3, flags=0)[
        ~np.tril(close, -1).any(1)
    ]
    return result


def test_a_poisson_population_comes_out_as_one_even_where_it_is_denser():
    p_values = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        places = rng.uniform(-0.5, 79.5, 300), rng.triangular(-0.5, 79.5, 79.5, 300)
        p_values.append(bc.recurrence(catalogue(rng.integers(0, 60, 300), *places)).p_value)
    assert np.sum(np.less(p_values, 0.05)) <= 2 and 0.25 < np.mean(p_values) < 0.75


def test_sites_that_flare_again_do_not():
    rng = np.random.default_rng(0)
    sites = rng.uniform(3, 77, (2, 12)).repeat(4, axis=1) + rng.normal(0, 0.4, (2, 48))
    times = rng.integers(0, 15, 12).repeat(4) + np.tile([0, 14, 28, 42], 12)
    others = rng.integers(0, 60, 60), *rng.uniform(0, 79, (2, 60))
    found = bc.recurrence(catalogue(*np.hstack([[times, *sites], others])))
    assert found.p_value < 0.01 and "not as in a Poisson" in repr(found)
    top = found.table.loc[(found.table["count"] - found.table["expected"]).idxmax()]
    assert top["low"] < 14 * CADENCE < top["high"]


def test_a_false_event_begins_no_site_and_ends_no_wait():
    result = catalogue([5, 10, 20, 30, 31], [40, 41, 40, 40, 60], [40] * 5)
    events = result.events.assign(reliability=[0.1, 1, 0.1, 1, 1])
    events = with_sites(events, result.grid, np.zeros((60, 2)))
    assert events.site_id.tolist() == [1, 2, 2, 2, 3]
    np.testing.assert_array_equal(events.waiting_time_s / CADENCE, [np.nan, np.nan, 10, 20, np.nan])


def test_sites_turn_with_the_sun_as_sunpy_has_it():
    """Over a day, sites at three latitudes part by far more than a site's radius."""
    place = {"center": (0, 0), "start_time": "2020-01-01", "observer": "earth"}
    blank = bc.prepare(np.ones((7, 900, 900)), crop=False, cadence=14_400, pixel_scale=2, **place)
    grid = bc.grid.Grid.from_cube(blank)
    views = [Helioprojective(observer="earth", obstime=str(time)) for time in grid.time]
    start = SkyCoord(
        [0, -20, 10] * u.deg,
        [0, 30, -55] * u.deg,
        frame=HeliographicStonyhurst(obstime=str(grid.time[0])),
    ).make_3d()
    with propagate_with_solar_surface():
        seen = [start.transform_to(view) for view in views]
    y, x = np.hstack([grid.from_solar(t, each.Tx, each.Ty) for t, each in enumerate(seen)])
    t = np.arange(7).repeat(3)
    events = pd.DataFrame({"t_frame": t, "peak_frame": t, "y_px": y, "x_px": x, "area_px": 9.0})
    drift = np.column_stack([y, x])[::3] - [y[0], x[0]]
    assert with_sites(events, grid, drift).site_id.tolist() == [1, 2, 3] * 7
