"""Unrelated channels, through the whole of `match`, must give the count that it calls chance."""

import numpy as np
import pandas as pd
import pytest
from two_channels import catalogue, scattered

from brightcore.analysis.channels import match, offsets


def evenly(rng):
    return scattered(rng, 700), scattered(rng, 700)


def at_shared_sites(rng):
    sites = scattered(rng, 60, 56)[:, :2]
    channels = scattered(rng, 300), scattered(rng, 300)
    for points in channels:
        points[:, :2] = rng.choice(sites, 300) + rng.normal(0, 0.3, (300, 2))
    return channels


def in_a_shared_burst(rng):
    channels = scattered(rng, 300), scattered(rng, 300)
    for points in channels:
        points[:, 2] = rng.normal(600, 40, 300)
    return channels


def unrelated(draw, trials=12):
    rng = np.random.default_rng(0)
    runs = [match(*map(catalogue, draw(rng), "ab")) for _ in range(trials)]
    return pd.concat(run.summary for run in runs), runs


@pytest.mark.parametrize("draw", [evenly, at_shared_sites, in_a_shared_burst])
def test_the_count_by_chance_is_calibrated(draw):
    summary, runs = unrelated(draw)
    assert (summary.offset == "unknown").all()
    assert summary.matches.sum() > 200
    assert abs(summary.matches.sum() - summary.chance.sum()) < 3 * summary.chance.sum() ** 0.5
    assert 0.5 < ((summary.matches - summary.chance) / summary.chance_spread).std() < 1.6
    assert sum("confirm nothing" in run.notices[-1] for run in runs) >= 11


def test_taking_the_best_offset_regardless_would_inflate_the_matches(monkeypatch):
    monkeypatch.setattr(offsets, "FALSE_ALARM", np.inf)
    monkeypatch.setattr(offsets, "LEAD", 0)
    summary, _ = unrelated(evenly)
    assert summary.matches.sum() - summary.chance.sum() > 3 * summary.chance.sum() ** 0.5


def test_true_pairs_are_not_counted_as_chance_in_a_short_series():
    points = scattered(np.random.default_rng(0), 50, 150, 60)
    channels = [catalogue(points + i, name, side=160, seconds=70) for i, name in enumerate("ab")]
    row = match(channels).summary.iloc[0]
    assert row.matches == 50
    assert row.chance < 1.5  # 50 x 50 pairs, and a disc of 3.1 arcsec2 in 22,500
