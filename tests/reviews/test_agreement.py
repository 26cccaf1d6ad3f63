import numpy as np
import pytest
from reviewed import drawn

from brightcore.reviews.agreement import cohen_kappa, krippendorff_alpha


def test_alpha_gives_krippendorffs_own_example():
    coders = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    counts = np.array([[unit.count(v) for v in "12345"] for unit in zip(*coders, strict=True)])
    assert krippendorff_alpha(counts) == pytest.approx(0.743, abs=5e-4)


def test_kappa_of_a_two_by_two_table():
    first, second = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [20, 5, 10, 15], axis=0).T
    assert cohen_kappa(first, second) == pytest.approx((0.7 - 0.5) / (1 - 0.5))


def test_agreement_beyond_chance_is_undefined_with_one_category(as_):
    for name in "ab":
        as_(name).mark([1, 2], "real")
    status = as_(None).status()
    assert status.agreement == 1
    assert np.isnan([status.alpha, status.pairs.kappa[0]]).all()
    assert "alpha" not in repr(status)


def test_status_compares_only_events_with_several_verdicts(as_):
    as_("a").mark([1, 2, 3, 9], "real")
    as_("a").mark(4, "artefact")
    as_("b").mark([1, 2], "real")
    as_("b").mark([3, 4], "artefact")
    as_("c").mark(10, "unsure")
    as_("d").mark(1, note="no verdict")
    status = as_(None).status()
    assert status.events == {"real": 3, "artefact": 1, "unsure": 1, "disputed": 1, "unreviewed": 6}
    assert (status.reviewed, status.compared, status.agreement) == (6, 4, 0.75)
    assert status.alpha == pytest.approx(1 - 7 * 2 / (2 * 5 * 3))
    assert status.pairs.to_numpy().tolist() == [["a", "b", 4, 0.75, 0.5]]
    assert status.reviewers.to_numpy().tolist() == [[4, 1, 0], [2, 2, 0], [0, 0, 1]]


def test_settling_a_dispute_keeps_the_first_agreement_wherever_the_reviews_go(as_):
    old, new = drawn("11.22.33.44"), drawn(".1.22.33.44")
    a, b = as_("a", result=old), as_("b", result=old)
    a.mark(1, "artefact")  # corrected before anybody else has judged it
    a.mark([1, 2, 3, 4], "real")
    b.mark([1, 2], "unsure")
    b.undo()
    b.mark([1, 2], "real")
    b.mark([3, 4], "artefact")
    first = a.status()
    a.mark(3, "artefact")
    b.mark(4, "")
    b.mark(4, "real")
    merged, carried = as_(None, "merged.sqlite", old), as_(None, result=new)
    for _ in range(2):
        merged.merge(a.path)
        carried.carry()
        for status in (a.status(), merged.status(), carried.status()):
            assert (status.compared, status.agreement, status.alpha) == (4, 0.5, first.alpha)
            assert status.pairs.equals(first.pairs)
            assert [status.events[v] for v in ("real", "artefact", "disputed")] == [3, 1, 0]


def test_a_verdict_that_is_taken_back_counts_once_another_may_have_been_seen(as_):
    result = drawn("11.22.33")
    a, b = as_("a", result=result), as_("b", result=result)
    b.mark(2, "artefact")
    b.undo()  # a slip, before anybody else has judged it
    b.mark(2, "real")
    a.mark([1, 2], "real")
    b.mark(1, "artefact")
    b.undo()
    b.mark(1, "real")
    status = a.status()
    assert (status.compared, status.agreement, status.events["disputed"]) == (2, 0.5, 0)
