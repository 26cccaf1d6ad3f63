import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from two_channels import CENTRE, OFFSET, catalogue, detected_pair, scattered

import brightcore as bc
from brightcore.analysis.channels import match
from brightcore.analysis.channels.points import Reach, one_to_one
from brightcore.grid import Grid


def test_simulated_channels_give_their_offset_lag_and_ratio():
    fine, coarse = detected_pair()
    matches = match(fine, coarse)
    row = matches.summary.iloc[0]
    assert (row.offset, row.events_a, row.events_b, row.matches) == ("fitted", 16, 13, 13)
    assert matches.offset("1400", "304")[:2] == pytest.approx(OFFSET[:2], abs=0.05)
    assert matches.pairs["lag_s"].to_numpy() == pytest.approx(OFFSET[2], abs=5)
    assert row.median_lag_s == pytest.approx(OFFSET[2], abs=1.5)
    assert matches.pairs["separation_arcsec"].max() < 0.2
    assert row.median_max_ratio == pytest.approx(2, rel=0.1)
    assert "Trust max_ratio" in matches.notices[0]
    assert row.chance < 1
    assert matches.seen_in(fine)["304"].value_counts().to_dict() == {
        "yes": 13,
        "no": 3,
        "not covered": 0,
    }


def test_events_planted_in_the_real_pair(real_data):
    rng, shift, results, truths = np.random.default_rng(0), (0.9, -0.6, 8.0), [], []
    for channel, moved, gain in (("1400", (0, 0, 0), 1), ("1330", shift, 0.5)):
        cube = bc.open_cube(
            next(real_data.glob(f"iris/*20211001*{channel}*")), region="60:240,60:240"
        )
        grid = Grid.from_cube(cube)
        if not results:
            y, x = np.mgrid[25:160:26, 25:160:26].reshape(2, -1) + rng.uniform(-5, 5, (2, 36))
            t = rng.uniform(6, 12, 36)
            sun, when = np.array(grid.to_solar(t, y, x)), grid.time_at(t)
        seconds = (when - grid.time[0]) / np.timedelta64(1, "s") + moved[2]
        t = np.interp(seconds, grid.seconds, np.arange(len(cube)))
        place = grid.to_source(t, *grid.from_solar(t, sun[0] + moved[0], sun[1] + moved[1]))
        events = dict(zip(("t0", "y0", "x0"), place, strict=True))
        events |= {"amplitude": 400.0 * gain, "sigma_t": 2.0, "sigma_y": 1.5, "sigma_x": 1.5}
        planted = bc.plant(cube, events)
        results.append(bc.detect(planted.cube))
        truths.append(bc.score(results[-1], planted).detections["true_id"])
    matches = match(results)
    pairs, row = matches.pairs, matches.summary.iloc[0]
    assert len(pairs) >= 34
    assert truths[0][pairs["event_a"]].tolist() == truths[1][pairs["event_b"]].tolist()
    assert (abs(matches.offset("1400", "1330") - shift) < [0.05, 0.05, 1.5]).all()
    assert row.median_max_ratio == pytest.approx(0.5, rel=0.1)
    assert row.chance < 2


def related(seed, shift, n=400, shared=120):
    rng = np.random.default_rng(seed)
    a, b = scattered(rng, n), scattered(rng, n)
    b[:shared] = a[:shared] + shift + rng.normal(0, [0.2, 0.2, 5], (shared, 3))
    return a, b


@pytest.mark.parametrize("shift", [(0, 0, 0), (-7.3, 4.4, -65), (0.26, 9.4, 110)])
def test_the_offset_is_found_among_unrelated_events(shift):
    a, b = related(1, shift)
    matches = match(catalogue(a, "a"), catalogue(b, "b"))
    errors = matches.summary.filter(like="_err").to_numpy()[0]
    assert (abs(matches.offset("a", "b") - shift) < 4 * errors).all()
    assert (errors < [0.04, 0.04, 1]).all()
    assert (matches.pairs["event_a"] == matches.pairs["event_b"]).sum() >= 117
    assert matches.notices == []


def test_the_order_of_the_results_changes_only_signs():
    a, b = (catalogue(*each) for each in zip(related(2, (2, 1, 40)), "ab", strict=True))
    there, back = match(a, b), match(b, a)
    pd.testing.assert_frame_equal(there.counterparts(a, b), back.counterparts(a, b), atol=1e-6)
    assert there.offset(a, b) == pytest.approx(-back.offset(b, a))


@given(st.integers(0, 10**6), st.integers(0, 40), st.integers(0, 40))
def test_pairs_are_those_of_a_plain_closest_first_loop(seed, n, m):
    rng = np.random.default_rng(seed)
    a, b = scattered(rng, n, 4, 100), scattered(rng, m, 4, 100)
    candidates = sorted(
        (np.sum(((q - p) / [1, 1, 30]) ** 2), i, j)
        for i, p in enumerate(a)
        for j, q in enumerate(b)
        if np.hypot(*(q - p)[:2]) <= 1 and abs(q[2] - p[2]) <= 30
    )
    expected = {}
    for _, i, j in candidates:
        if i not in expected and j not in expected.values():
            expected[i] = j
    assert list(zip(*one_to_one(a, b, Reach(1, 30)), strict=True)) == sorted(expected.items())


def test_an_offset_that_cannot_be_estimated_is_said_so_and_may_be_given():
    a = [[0, 0, 100], [10, 5, 500]]
    results = catalogue(a, "a"), catalogue(np.add(a, [3, 0, 50]), "b")
    unknown = match(results)
    assert unknown.summary.offset[0] == "unknown"
    assert unknown.summary.filter(like="offset_").isna().all(axis=None)
    assert unknown.pairs.empty
    assert "could not be estimated" in unknown.notices[0]
    told = match(results, offset=(2.7, 0.4, 45))
    expected = {"separation_arcsec": 0.5, "dx_arcsec": 0.3, "dy_arcsec": -0.4, "lag_s": 50}
    assert told.pairs[list(expected)].to_dict("records") == [pytest.approx(expected)] * 2


def test_an_offset_beyond_the_search_is_not_guessed():
    a, b = (catalogue(*each) for each in zip(related(3, (11.2, 0, 0)), "ab", strict=True))
    assert match(a, b).summary.offset[0] == "unknown"
    assert match(a, b, max_offset=20).offset(a, b)[0] == pytest.approx(11.2, abs=0.1)


def test_two_unrelated_bursts_give_no_offset():
    rng = np.random.default_rng(0)
    a, b = rng.normal(0, [0.3, 0.3, 8], (2, 30, 3)) + np.array([[[0, 0, 500]], [[5, 3, 540]]])
    assert match(catalogue(a, "a"), catalogue(b, "b")).summary.offset[0] == "unknown"


def test_three_channels_and_an_offset_chained_through_the_first():
    a = scattered(np.random.default_rng(4), 61, 40, 1000)
    b, c = a[:31] + np.array([1, 0, 10]), a[30:] + np.array([-2, 3, 70])
    matches = match([catalogue(*each) for each in zip((a, b, c), "abc", strict=True)])
    assert matches.summary.offset.tolist() == ["fitted", "fitted", "chained"]
    assert matches.offset("b", "c") == pytest.approx([-3, 3, 60])
    assert matches.counterparts("c", "b")["counterpart"].to_dict() == {1: 31}
    assert (matches.seen_in("a") == "yes").all(axis=1).pipe(lambda s: list(s[s].index)) == [31]


def test_not_looking_is_told_from_not_seeing():
    a = catalogue([[0, 0, 100], [5, 5, 100], [25, 0, 100], [0, 0, 900], [5, 5, 300]], "a")
    b = catalogue([[0, 0, 100]], "b", side=20, seconds=600)
    b.valid_pixels[30] = 0
    matches = match(a, b)
    assert matches.seen_in("a")["b"].tolist() == ["yes", "no", *["not covered"] * 3]
    assert matches.summary.events_a[0] == 2


def test_ghosts_and_empty_results_match_nothing():
    a, b = catalogue([[0, 0, 100]], "a"), catalogue([[0, 0, 101]], "b")
    b.events["flags"] = int(bc.Flag.GHOST)
    for other in (b, catalogue([], "b")):
        matches = match(a, other)
        assert matches.pairs.empty
        assert "no events in b" in matches.notices[0]


def test_totals_are_compared_as_integrals_over_area_and_time():
    a, b = catalogue([[0, 0, 9]], "a"), catalogue([[0, 0, 8]], "b", cadence=30, scale=0.5)
    assert match(a, b).pairs.total_ratio[0] == pytest.approx(3 * 2**2)  # their sums are equal


def test_unlike_units_and_names():
    a, b = catalogue([[0, 0, 9]], "x"), catalogue([[0, 0, 8]], "x", meta={"units": "DN"})
    matches = match(a, b)
    assert list(matches.run_ids) == ["A", "B"]
    assert matches.summary.ratio_unit[0] == "DN per DN/s"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"start": 5000}, "do not overlap in time"),
        ({"centre": (CENTRE[0] + 70, CENTRE[1])}, "do not overlap on the Sun"),
        ({"meta": {"observer_distance": 0.5e11}}, "different distances"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(other, message):
    first = catalogue([[0, 0, 100]], "a", meta={"observer_distance": 1.5e11})
    with pytest.raises(bc.InputError, match=message):
        match(first, catalogue([], "b", **other))


def test_no_position_or_time_is_invented():
    bare = bc.detect(bc.simulate(shape=(12, 24, 24)).cube)
    with pytest.raises(bc.InputError, match=r"no position on the Sun and no times in UT.*center"):
        match(catalogue([], "a"), bare)


@pytest.mark.parametrize(
    "options",
    [
        *({"radius": 0}, {"window": np.nan}, {"max_lag": None}),
        *({"offset": (1,)}, {"offset": [(1, 2), (3, 4)]}, {"offset": "1,2"}, {"names": ["a", "a"]}),
    ],
)
def test_bad_options(options):
    with pytest.raises(bc.SettingsError):
        match(catalogue([], "a"), catalogue([], "b"), **options)


def test_a_lag_from_events_cut_short_gets_a_notice():
    points = np.column_stack([np.arange(-20, 20, 5), np.zeros(8), np.arange(8) * 100 + 200])
    a, b = catalogue(points, "a"), catalogue(points + 0.1, "b")
    a.events["flags"] = [2, 4, 8, 1, 0, 0, 0, 0]
    assert match(a, b, offset=(0, 0)).notices == []
    b.events["flags"] = [2, 0, 0, 0, 0, 0, 0, 4]
    assert "3 of the 8 pairs of a and b are cut short" in match(a, b, offset=(0, 0)).notices[0]
