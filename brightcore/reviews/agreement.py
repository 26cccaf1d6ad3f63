"""Summaries of the reviewers' verdicts, for each event and for the whole catalogue."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..columns import Column
from . import history
from .fields import DISPUTED, UNREVIEWED, VERDICTS, split_tags

STATES = (*VERDICTS, DISPUTED, UNREVIEWED)
COLUMNS = {
    "verdict": Column("Verdict", "", "The reviewers' verdict; disputed if theirs differ."),
    "my_verdict": Column("My verdict", "", "The verdict of the reviewer who is looking."),
    "n_verdicts": Column("Verdicts", "", "Reviewers who gave a verdict."),
    **{f"n_{v}": Column(f"Votes for {v}", "", f"Reviewers who said {v}.") for v in VERDICTS},
    "tags": Column("Tags", "", "Every reviewer's tags, with commas between."),
    "notes": Column("Notes", "", "Each note after its reviewer's name, with | between."),
}


def _count_votes(opinions: pd.DataFrame, ids: pd.Index) -> np.ndarray:
    """Count the votes, with a row for each event and a column for each of VERDICTS."""
    rows = ids.get_indexer(opinions["event_id"])
    voted = [rows[(opinions["verdict"] == verdict).to_numpy()] for verdict in VERDICTS]
    return np.column_stack([np.bincount(each, minlength=len(ids)) for each in voted])


def _state_codes(counts: np.ndarray) -> np.ndarray:
    """Return each event's index into STATES. It is disputed unless all its votes agree."""
    n_different = (counts > 0).sum(axis=1)
    codes = [STATES.index(UNREVIEWED), STATES.index(DISPUTED)]
    return np.select([n_different == 0, n_different > 1], codes, counts.argmax(axis=1))


def event_columns(opinions: pd.DataFrame, ids: pd.Index, reviewer: str | None) -> pd.DataFrame:
    """Return the table that COLUMNS describes, with a row for each of `ids`."""
    counts = _count_votes(opinions, ids)
    table = {"verdict": pd.Categorical.from_codes(_state_codes(counts), STATES)}
    if reviewer is not None:
        own = _state_codes(_count_votes(opinions[opinions["reviewer"] == reviewer], ids))
        table["my_verdict"] = pd.Categorical.from_codes(own, STATES).remove_categories(DISPUTED)
    table["n_verdicts"] = counts.sum(axis=1)
    table |= {f"n_{verdict}": counts[:, i] for i, verdict in enumerate(VERDICTS)}

    tagged = opinions[opinions["tags"] != ""]
    tags = _join_by_event(tagged["event_id"], tagged["tags"], ",", ids)
    # Many events have the same tags, so each distinct text is sorted only once.
    table["tags"] = tags.map({text: ", ".join(sorted(split_tags(text))) for text in set(tags)})
    noted = opinions[opinions["note"] != ""].sort_values("reviewer")
    signed = noted["reviewer"] + ": " + noted["note"]
    table["notes"] = _join_by_event(noted["event_id"], signed, " | ", ids)
    return pd.DataFrame(table, index=ids).astype({"tags": object})


def _join_by_event(owners: pd.Series, texts: pd.Series, separator: str, ids: pd.Index) -> pd.Series:
    """Join the texts that belong to each of `ids`. An event without any gets ""."""
    joined = (texts + separator).groupby(owners).sum().str.removesuffix(separator)
    return joined.astype(object).reindex(ids, fill_value="")


def krippendorff_alpha(counts: np.ndarray) -> float:
    """Return Krippendorff's alpha for nominal data, from (item, category) counts.

    It measures agreement beyond chance among any number of raters.

    It is NaN where only one category was used, as chance alone would then agree.
    """
    counts = counts[counts.sum(axis=1) > 1].astype(float)
    raters = counts.sum(axis=1)
    totals = counts.sum(axis=0)
    observed = ((raters**2 - (counts**2).sum(axis=1)) / (raters - 1)).sum()
    expected = totals.sum() ** 2 - (totals**2).sum()
    return float(1 - (totals.sum() - 1) * observed / expected) if expected else np.nan


def cohen_kappa(first: np.ndarray, second: np.ndarray) -> float:
    """Return Cohen's kappa: the agreement beyond chance of two raters of the same items."""
    chance = sum((first == kind).mean() * (second == kind).mean() for kind in np.unique(first))
    return float(((first == second).mean() - chance) / (1 - chance)) if chance < 1 else np.nan


@dataclass(frozen=True, eq=False)
class Status:
    """The progress of a review, and the agreement between its reviewers.

    `events` and `reviewers` hold the present verdicts, after any disputes were settled. All else
    compares the first, independent verdicts, so settling a dispute does not change it.

    Attributes
    ----------
    events : dict
        How many events are real, artefact, unsure, disputed and unreviewed.
    reviewers : pandas.DataFrame
        How many of each verdict each reviewer gave.
    pairs : pandas.DataFrame
        For each two reviewers: the `events` that both judged, the share on which they `agree`,
        and Cohen's `kappa`.
    compared : int
        Events with more than one verdict.
    agreement : float
        The share of those on which all verdicts are the same.
    alpha : float
        Krippendorff's alpha: 1 is full agreement, and 0 what chance would give.

    Notes
    -----
    A reviewer may correct a verdict until another has judged the same event. After that, the first
    one counts, even if it is taken back. A verdict for several events that is taken back does not.

    Alpha is for nominal data. Alpha and kappa are undefined while only one kind of verdict is in
    use.

    References
    ----------
    Cohen (1960), "A coefficient of agreement for nominal scales", Educational and Psychological
    Measurement 20, 37.

    Krippendorff (2004), "Content Analysis: An Introduction to Its Methodology", 2nd edition, Sage.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> review = bc.open_review(result, reviewer="Ada", path="reviews.sqlite")
    >>> review.mark(1, "real")
    1
    >>> review.status().events["real"]
    1
    """

    events: dict[str, int]
    reviewers: pd.DataFrame
    pairs: pd.DataFrame
    compared: int
    agreement: float
    alpha: float

    @classmethod
    def from_history(cls, table: pd.DataFrame, ids: pd.Index) -> "Status":
        """Sum up the table that `Review.history` returns, for a catalogue with these ids."""
        opinions = history.latest(table)
        first = history.first_verdicts(table)
        states = np.bincount(_state_codes(_count_votes(opinions, ids)), minlength=len(STATES))
        judged = opinions[opinions["verdict"] != ""]
        tallies = judged.groupby(["reviewer", "verdict"]).size().unstack(fill_value=0)
        counts = _count_votes(first, ids)
        counts = counts[counts.sum(axis=1) > 1]
        codes = first.assign(verdict=pd.factorize(first["verdict"])[0])
        by_reviewer = codes.pivot(index="event_id", columns="reviewer", values="verdict")
        pairs = []
        for (one, a), (other, b) in combinations(by_reviewer.items(), 2):
            if (both := a.notna() & b.notna()).any():
                a = a[both].to_numpy()
                b = b[both].to_numpy()
                pairs.append((one, other, len(a), (a == b).mean(), cohen_kappa(a, b)))
        return cls(
            dict(zip(STATES, states.tolist(), strict=True)),
            tallies.reindex(columns=list(VERDICTS), fill_value=0).rename_axis(columns=None),
            pd.DataFrame(pairs, columns=["reviewer", "other", "events", "agree", "kappa"]),
            len(counts),
            float(pd.Series(_state_codes(counts) != STATES.index(DISPUTED)).mean()),
            krippendorff_alpha(counts),
        )

    @property
    def total(self) -> int:
        return sum(self.events.values())

    @property
    def reviewed(self) -> int:
        return self.total - self.events[UNREVIEWED]

    def rows(self) -> list[tuple[str, str]]:
        """Return the status as pairs of a heading and a plain text."""
        rows = [("Reviewed", f"{self.reviewed:,} of {self.total:,} events")]
        if self.reviewed:
            states = (f"{self.events[state]:,} {state}" for state in STATES[:-1])
            rows.append(("Verdicts", ", ".join(states) + ", as they stand now"))
        if self.compared:
            text = f"{self.agreement:.0%} of {self.compared:,} at the first, independent verdicts"
            alpha = f", Krippendorff's alpha {self.alpha:.2f}" if np.isfinite(self.alpha) else ""
            rows.append(("Agreement", text + alpha))
        for name, tally in self.reviewers.iterrows():
            rows.append(
                ("Reviewer", f"{name}: " + ", ".join(f"{tally[v]:,} {v}" for v in VERDICTS))
            )
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{heading:<10} {text}" for heading, text in self.rows())
