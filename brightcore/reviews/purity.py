"""The purity of a catalogue, estimated from the verdicts on a random sample of it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # SciPy imports the slow `scipy.stats` only on first use

from .._utils.limits import check
from ..results.result import Result
from ..selection import RELIABLE, Ids, event_weights, is_counted
from .fields import UNREVIEWED

TAIL = 0.025  # the probability on each side of a 95 % interval
# Events that were picked by hand may lie at the start of the random order by chance. A judged
# start is no sample if that is more likely than this.
MAX_CHANCE = 0.05


def random_order(result: Result, seed: int = 0, *, ids: Ids | None = None) -> pd.Index:
    """Return a result's event ids in a random order, so that any first few are a random sample.

    Parameters
    ----------
    result : Result
    seed : int
        The same seed gives everyone the same order.
    ids : event ids, rows of `result.events` or a mask, optional
        Only these events, in the order that they have among all.

    Returns
    -------
    pandas.Index

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> sample = result.events.loc[bc.random_order(result)[:3]]
    >>> len(sample)
    3
    """
    order = result.events.index[shuffled_rows(len(result.events), seed)]
    return order if ids is None else order[order.isin(event_weights(result.events, ids).index)]


def shuffled_rows(count: int, seed: int) -> np.ndarray:
    """Return a random permutation that is the same in every version of NumPy.

    NumPy guarantees the stream of a bit generator, but not the results of its shuffles.
    """
    bits = np.random.PCG64(check("seed", seed, 0, whole=True))
    return np.argsort(bits.random_raw(count), kind="stable")


@dataclass(frozen=True, repr=False)
class Purity:
    """The share of a catalogue's events that are real, as its reviewers see it.

    The sample is the start of `random_order`, up to the first event that nobody has judged. Other
    verdicts do not count, since their events may have been picked for their looks.

    Attributes
    ----------
    value : float
        The share of real ones among the sample's events that are judged real or artefact. It is
        NaN if there is no sample, and so are `low` and `high`.
    low, high : float
        An exact 95 % interval for all of `events`. The undecided count as artefacts for
        `low`, and as real for `high`.
    reliability : float
        The mean `reliability` of the sample's events that are judged real or artefact, or NaN.
    real, artefact, undecided : int
        The sample's events, by their present verdicts. The undecided are unsure or disputed.
    left_out : int
        The judged events that are not in the sample.
    in_order : bool
        Whether there is a sample. If many events were picked by hand, a short judged start may be
        chance, and is not used.
    events : str
        The events that it refers to.
    seed : int
        The seed of the random order.
    next_event : int or None
        The first event in that order that nobody has judged.

    Notes
    -----
    The interval is hypergeometric, as for a sample from a finite catalogue. It does not allow for
    reviewers' mistakes. Choose the sample's size before you look at the value.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(bc.random_order(result)[:3], "real")
    3
    >>> review.purity().value, review.purity().in_order
    (1.0, True)
    """

    value: float
    low: float
    high: float
    reliability: float
    real: int
    artefact: int
    undecided: int
    left_out: int
    in_order: bool
    events: str
    seed: int
    next_event: int | None

    @classmethod
    def from_verdicts(
        cls, result: Result, verdicts: pd.Series, seed: int = 0, ids: Ids | None = None
    ) -> "Purity":
        """Estimate the purity from the `verdict` column of `Review.columns`."""
        events = result.events[is_counted(result.events, ids)]
        total = len(events)
        verdicts = verdicts.loc[random_order(result, seed, ids=events.index)]
        judged = verdicts != UNREVIEWED
        size = int(judged.cummin().sum())
        if size < total and judged.iloc[size:].mean() ** size > MAX_CHANCE:
            size = 0
        sample = verdicts.iloc[:size]
        decided = sample.index[sample.isin(["real", "artefact"])]
        real = int((sample == "real").sum())
        artefact = len(decided) - real
        value = low = high = reliability = np.nan
        if len(decided):
            value = real / len(decided)
            low = _lower_bound(real, size, total) / total
            high = 1 - _lower_bound(artefact, size, total) / total
            if "reliability" in events:
                reliability = float(events.loc[decided, "reliability"].mean())
        counts = real, artefact, size - len(decided), int(judged.sum()) - size
        scope = f"the {total:,} events"
        if ids is None and total < len(result.events):
            scope += f" with {RELIABLE}"
        next_event = next(iter(verdicts.index[~judged]), None)
        return cls(value, low, high, reliability, *counts, size > 0, scope, seed, next_event)

    @property
    def size(self) -> int:
        """Return the number of events in the sample."""
        return self.real + self.artefact + self.undecided

    def __repr__(self) -> str:
        order = f"the random order with seed {self.seed}"
        onward = f" It goes on at event {self.next_event}." if self.next_event else ""
        if np.isnan(self.value):
            return f"Not known yet. Judge events in {order}, skipping none.{onward}"
        text = (
            f"{self.value:.2f} (95% interval {self.low:.2f} to {self.high:.2f}) for {self.events}. "
            f"The sample is the first {self.size:,} of {order}: {self.real:,} real, "
            f"{self.artefact:,} artefact, {self.undecided:,} unsure or disputed."
        )
        if np.isfinite(self.reliability):
            text += f" Their mean reliability is {self.reliability:.2f}."
        if self.left_out:
            text += f" Judged outside it, and not counted: {self.left_out:,}.{onward}"
        return text


def purities(result: Result, verdicts: pd.Series, seed: int) -> list[Purity]:
    """Return the purity of the reliable events, and that of all if their sample is larger."""
    reliable = Purity.from_verdicts(result, verdicts, seed)
    whole = Purity.from_verdicts(result, verdicts, seed, result.events.index)
    return [reliable, whole] if whole.size > reliable.size else [reliable]


def _lower_bound(seen: int, drawn: int, total: int) -> int:
    """Return the lower confidence limit on how many of `total` events are of one kind.

    A sample of `drawn` events held `seen` of that kind. The limit inverts the hypergeometric test.
    """
    possible = range(seen, total - (drawn - seen) + 1)
    return seen + bisect_left(
        possible,
        True,
        key=lambda count: scipy.stats.hypergeom.sf(seen - 1, total, count, drawn) > TAIL,
    )
