"""The purity of a catalogue, estimated from the verdicts on a random sample of it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # SciPy imports the slow `scipy.stats` only on first use

from .._utils.limits import check
from ..columns import describe
from ..results.result import Result
from ..selection import RELIABLE, Ids, event_weights, is_counted
from .fields import UNREVIEWED

TAIL = 0.025  # the probability on each side of a 95 % interval
FALSE_ALARM = 0.01  # the probability that a truly random sample is rejected as not random
MIN_TESTED = 10  # judged events; with fewer, the tests can hardly detect a biased sample
MAX_COMPARED = 5000  # events on each side of a test, which keeps it quick
MAX_EXACT = 100  # events; a smaller sample gets the exact test, which is slower
COMPARED = (
    *("t_frame", "x_px", "y_px", "significance", "reliability"),
    *("total_brightness", "area_px", "duration_frames", "n_frag", "flags"),
)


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

    It refers to the reliable events, which the explorer opens with. Once any other event has been
    judged, it refers to the whole catalogue.

    Attributes
    ----------
    value : float
        The share of real ones among the events judged real or artefact. It is NaN if the judged
        events do not look like a random sample, and so are `low` and `high`.
    low, high : float
        An exact 95 % interval for all of `events`. The undecided count as artefacts for
        `low`, and as real for `high`.
    reliability : float
        The mean `reliability` of the events judged real or artefact, or NaN.
    real, artefact, undecided : int
        The judged events. The undecided are unsure or disputed.
    in_order : bool
        Whether they are the first of `random_order`, or all, and so known to be a fair sample.
    differences : tuple of str
        Otherwise, the columns in which they differ from the other events beyond chance.
    events : str
        The events that it refers to, if not all.

    Notes
    -----
    The interval is hypergeometric, as for a sample from a finite catalogue. It does not allow for
    reviewers' mistakes. Choose the sample's size before you look at the value.

    The page checks the judged events against the seed of its random order, or else 0, and
    ``brightcore review status`` takes ``--seed``. Events that are not the first of that order are
    compared with the rest in time, position, significance, reliability, brightness, area, duration,
    fragments and flags. These Kolmogorov-Smirnov tests reject about 1 % of random samples. They
    cannot see that events were picked for their looks, and see little in fewer than ten.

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
    in_order: bool
    differences: tuple[str, ...]
    events: str = ""

    @classmethod
    def from_verdicts(cls, result: Result, verdicts: pd.Series, seed: int = 0) -> "Purity":
        """Estimate the purity from the `verdict` column of `Review.columns`."""
        events = result.events
        scope = ""
        counted = is_counted(events)
        if not counted.all() and (verdicts[~counted] == UNREVIEWED).all():
            events = events[counted]
            verdicts = verdicts[counted]
            scope = f"the {len(events):,} events with {RELIABLE}"
        order = random_order(result, seed, ids=events.index)
        judged = (verdicts != UNREVIEWED).to_numpy()
        decided = verdicts.isin(["real", "artefact"]).to_numpy()
        n_judged = int(judged.sum())
        n_decided = int(decided.sum())
        real = int((verdicts == "real").sum())
        in_order = bool(judged[events.index.get_indexer(order[:n_judged])].all())
        differences = () if in_order else _biased_columns(events, judged)
        value = low = high = reliability = np.nan
        if n_decided and "reliability" in events:
            reliability = float(events["reliability"].to_numpy()[decided].mean())
        if n_decided and not differences:
            value = real / n_decided
            low = _lower_bound(real, n_judged, len(events)) / len(events)
            high = 1 - _lower_bound(n_decided - real, n_judged, len(events)) / len(events)
        counts = real, n_decided - real, n_judged - n_decided
        return cls(value, low, high, reliability, *counts, in_order, differences, scope)

    def __repr__(self) -> str:
        n_decided = self.real + self.artefact
        if not n_decided:
            return "No event is judged real or artefact yet."
        counts = f"{self.real:,} of {n_decided:,} are real"
        if np.isfinite(self.reliability):
            counts += f", and their mean reliability is {self.reliability:.2f}"
        if self.differences:
            names = ", ".join(describe(name).label.lower() for name in self.differences)
            return (
                "Not known: the judged events do not look like a random sample. They differ from "
                f"the rest in {names}. Among them, {counts}."
            )
        text = f"{self.value:.2f} (95% interval {self.low:.2f} to {self.high:.2f}): {counts}."
        if self.events:
            text += f" It is the purity of {self.events}."
        if self.undecided:
            text += f" The interval allows for {self.undecided:,} unsure or disputed."
        if not self.in_order:
            text += " It holds only if the judged events were drawn at random"
            few = n_decided + self.undecided < MIN_TESTED
            text += ", and they are too few to check." if few else "."
        return text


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


def _biased_columns(events: pd.DataFrame, judged: np.ndarray) -> tuple[str, ...]:
    """Return the columns in which the judged events differ from the others beyond chance.

    Each column gets a two-sample Kolmogorov-Smirnov test, with the Bonferroni correction.
    """
    names = []
    for name in (name for name in COMPARED if name in events):
        values = events[name].to_numpy(float)
        sides = [np.sort(values[rows & np.isfinite(values)]) for rows in (judged, ~judged)]
        few, many = sorted((side[:: len(side) // MAX_COMPARED + 1] for side in sides), key=len)
        # The asymptotic test rejects small samples too often. SciPy's exact test can fail on two
        # samples of equal size.
        method = "exact" if len(few) < min(len(many), MAX_EXACT) else "asymp"
        p_value = scipy.stats.ks_2samp(few, many, method=method).pvalue if len(few) > 1 else 1
        if p_value < FALSE_ALARM / len(COMPARED):
            names.append(name)
    return tuple(names)
