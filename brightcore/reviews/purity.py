"""The share of a catalogue that is real, from the verdicts on a random sample of it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # which loads its slow `stats` only on first use

from .._utils.limits import check
from ..columns import describe
from ..results.result import Result
from ..selection import RELIABLE, Ids, event_weights, is_counted
from .fields import UNREVIEWED

TAIL = 0.025  # on each side of the interval
FALSE_ALARM = 0.01  # how often a random sample is taken for a chosen one
MIN_TESTED = 10  # judged events; fewer can hardly be told from a random sample
MAX_COMPARED = 5000  # events on each side of a test, which keeps it quick
MAX_EXACT = 100
COMPARED = (
    *("t_frame", "x_px", "y_px", "significance", "reliability"),
    *("total_brightness", "area_px", "duration_frames", "n_frag", "flags"),
)


def random_order(result: Result, seed: int = 0, *, ids: Ids | None = None) -> pd.Index:
    """A result's event ids in a random order. However many are judged in it, they are a sample.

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
    # NumPy keeps a bit generator's stream from one version to the next, but not its shuffles.
    bits = np.random.PCG64(check("seed", seed, 0, whole=True))
    return np.argsort(bits.random_raw(count), kind="stable")


@dataclass(frozen=True, repr=False)
class Purity:
    """How many of a catalogue's events are real, as its reviewers see it.

    It is of the reliable events, which the explorer opens with, until another has been judged. From
    then on it is of the whole catalogue.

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
        Which events it is of, if not all.

    Notes
    -----
    The interval is hypergeometric, as for a sample from a finite catalogue. It does not allow for
    reviewers' mistakes. Choose the sample's size before you look at the value.

    The page checks the judged events against the seed of its random order, or else 0, and
    ``brightcore review status`` takes ``--seed``. Events that are not the first of that order are
    compared with the rest in time, position, significance, reliability, brightness, area, duration,
    fragments and flags. These Kolmogorov-Smirnov tests doubt about 1 % of random samples. They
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
        """From the `verdict` column of `Review.columns`."""
        events, which = result.events, ""
        counted = is_counted(events)
        if not counted.all() and (verdicts[~counted] == UNREVIEWED).all():
            events, verdicts = events[counted], verdicts[counted]
            which = f"the {len(events):,} events with {RELIABLE}"
        order = random_order(result, seed, ids=events.index)
        judged = (verdicts != UNREVIEWED).to_numpy()
        decided = verdicts.isin(["real", "artefact"]).to_numpy()
        n, known, real = int(judged.sum()), int(decided.sum()), int((verdicts == "real").sum())
        in_order = bool(judged[events.index.get_indexer(order[:n])].all())
        differences = () if in_order else _differences(events, judged)
        value = low = high = reliability = np.nan
        if known and "reliability" in events:
            reliability = float(events["reliability"].to_numpy()[decided].mean())
        if known and not differences:
            value, low = real / known, _fewest(real, n, len(events)) / len(events)
            high = 1 - _fewest(known - real, n, len(events)) / len(events)
        counts = real, known - real, n - known
        return cls(value, low, high, reliability, *counts, in_order, differences, which)

    def __repr__(self) -> str:
        known = self.real + self.artefact
        if not known:
            return "No event is judged real or artefact yet."
        counts = f"{self.real:,} of {known:,} are real"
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
            few = known + self.undecided < MIN_TESTED
            text += ", and they are too few to check." if few else "."
        return text


def _fewest(seen: int, drawn: int, total: int) -> int:
    """The fewest of a kind among `total` with which a sample may well hold `seen` or more."""
    possible = range(seen, total - (drawn - seen) + 1)
    return seen + bisect_left(
        possible,
        True,
        key=lambda kind: scipy.stats.hypergeom.sf(seen - 1, total, kind, drawn) > TAIL,
    )


def _differences(events: pd.DataFrame, judged: np.ndarray) -> tuple[str, ...]:
    """By Kolmogorov-Smirnov tests, which share the chance of a false alarm."""
    names = []
    for name in (name for name in COMPARED if name in events):
        values = events[name].to_numpy(float)
        sides = [np.sort(values[rows & np.isfinite(values)]) for rows in (judged, ~judged)]
        few, many = sorted((side[:: len(side) // MAX_COMPARED + 1] for side in sides), key=len)
        # The asymptotic test doubts small samples too often. SciPy's exact one can fail on equals.
        method = "exact" if len(few) < min(len(many), MAX_EXACT) else "asymp"
        chance = scipy.stats.ks_2samp(few, many, method=method).pvalue if len(few) > 1 else 1
        if chance < FALSE_ALARM / len(COMPARED):
            names.append(name)
    return tuple(names)
