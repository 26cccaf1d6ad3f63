"""The verdicts here are made up."""

from math import comb

import numpy as np
import pandas as pd
import pytest
from reviewed import many

import brightcore as bc
from brightcore.reviews.purity import Purity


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
    assert found.in_order and "at random" not in repr(found)
    assert "only if the judged events were drawn at random" in repr(review.purity())


def test_with_every_event_judged_only_the_undecided_leave_a_doubt():
    found = purity(many(10), real=range(1, 7), artefact=[7, 8], unsure=[9], disputed=[10])
    assert (found.value, found.low, found.high) == pytest.approx((0.75, 0.6, 0.8))
    assert "2 unsure or disputed" in repr(found) and "reliability" not in repr(found)
    assert np.isnan([purity(many(10), unsure=[1]).value, purity(many(0)).value]).all()


def test_events_that_were_chosen_give_no_purity():
    result = catalogue(400)
    brightest = result.events.nlargest(12, "significance").index
    for ids, column in ((brightest, "significance"), (range(1, 13), "t_frame")):
        found = purity(result, real=ids)
        assert found.differences == (column,)
        assert np.isnan([found.value, found.low, found.high]).all()
        assert "do not look like a random sample" in repr(found)
    others = [purity(result, real=bc.random_order(result, seed)[:40]) for seed in range(1, 11)]
    assert {each.value for each in others} == {1}
