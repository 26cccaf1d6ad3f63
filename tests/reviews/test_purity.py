"""The verdicts here are made up."""

from math import comb

import numpy as np
import pandas as pd
import pytest
from reviewed import many

import brightcore as bc
from brightcore.reviews.purity import Purity, purities


def catalogue(n):
    result, rng = many(n), np.random.default_rng(100)
    columns = {"t_frame": np.arange(n), "significance": rng.pareto(2, n)}
    result.events = result.events.assign(**columns, reliability=rng.uniform(0.5, 1, n))
    return result


def purity(result, seed=0, **ids):
    verdicts = pd.Series("unreviewed", result.events.index)
    for verdict, chosen in ids.items():
        verdicts[chosen] = verdict
    return Purity.from_verdicts(result, verdicts, seed)


def test_the_order_is_the_same_for_everyone_and_for_any_part():
    order = bc.random_order(many(6)).tolist()
    assert order == [4, 3, 2, 1, 5, 6] != bc.random_order(many(6), 1).tolist()
    assert bc.random_order(many(6), ids=[1, 3, 5]).tolist() == [3, 1, 5]


def test_the_interval_holds_every_catalogue_that_could_well_give_the_sample(as_):
    result = catalogue(60)
    review, order = as_("reviewer-a", result=result), bc.random_order(result, 5)
    review.mark(order[:15], "real")
    review.mark(order[15:20], "artefact")
    chances = [
        [comb(k, i) * comb(60 - k, 20 - i) / comb(60, 20) for i in range(21)] for k in range(61)
    ]
    likely = [k / 60 for k, p in enumerate(chances) if min(sum(p[15:]), sum(p[:16])) > 0.025]
    found = review.purity(5)
    assert (found.value, found.low, found.high) == pytest.approx((0.75, likely[0], likely[-1]))
    assert found.reliability == pytest.approx(result.events["reliability"][order[:20]].mean())
    assert "the first 20 of the random order with seed 5" in repr(found)


def test_with_every_event_judged_only_the_undecided_leave_a_doubt():
    found = purity(many(10), real=range(1, 7), artefact=[7, 8], unsure=[9], disputed=[10])
    assert (found.value, found.low, found.high) == pytest.approx((0.75, 0.6, 0.8))
    assert "2 unsure or disputed" in repr(found) and "reliability" not in repr(found)
    assert np.isnan([purity(many(10), unsure=[1]).value, purity(many(0)).value]).all()


def test_verdicts_outside_the_judged_start_change_nothing():
    result = catalogue(400)
    order = bc.random_order(result)
    faintest = result.events.loc[order[41:]].nsmallest(10, "significance").index
    before = purity(result, real=order[:36], artefact=order[36:40])
    after = purity(result, real=order[:36], artefact=[*order[36:40], *faintest])
    assert (after.value, after.low, after.high) == (0.9, before.low, before.high)
    assert (before.left_out, after.left_out) == (0, 10)


def test_events_that_were_chosen_give_no_purity_until_the_order_is_followed():
    result = catalogue(400)
    order = bc.random_order(result)
    brightest = result.events.drop(order[5]).nlargest(360, "significance").index.union(order[:5])
    for ids in (order[1:50], brightest):
        found = purity(result, real=ids)
        assert np.isnan([found.value, found.low, found.high]).all() and not found.in_order
        assert f"goes on at event {found.next_event}." in repr(found)
        assert purity(result, real=ids.union(order[:100])).value == 1


def test_the_whole_catalogue_has_a_purity_once_its_own_order_is_followed(as_):
    result = catalogue(100)
    order = bc.random_order(result)
    result.events.loc[order[2::5], "reliability"] = 0.1
    review = as_("a", result=result)
    review.mark(order.drop(order[2::5])[:16], "real")
    review.mark(order[52], "artefact")
    assert [each.value for each in purities(result, review.columns().verdict, 0)] == [1]
    review.mark(order[2:20:5], "artefact")
    assert [each.value for each in purities(result, review.columns().verdict, 0)] == [1, 0.8]
    assert review.purity(ids=result.events).value == 0.8
