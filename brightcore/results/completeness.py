"""Hold the outcome of injection and recovery: recovered fractions, biases and limits."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.limits import MAX_BINS, check
from ..errors import InputError, SettingsError
from ..statistics import PLAUSIBLE, NotEnough

FORMAT = 1  # the version of the stored JSON
COMPLETE = 0.8  # a catalogue counts as complete above this share of the best recovered fraction
REJECTED = 0.01  # a p-value below which the fit starts higher
JACKKNIFE_GROUPS = 12  # The rounds are split into this many groups, and each is left out in turn.
# This share of a correction is added to its error, since unseen forms are never copied.
MODEL_ERROR = 0.25
MEASURED = [
    "max_brightness",
    "total_brightness",
    "area_px",
    "volume_vox",
    "duration_frames",
    "speed_px_frame",
]


@dataclass(frozen=True)
class CorrectedFit:
    """Holds a power law of the true peak brightness, allowing for what is missed and mismeasured.

    Attributes
    ----------
    alpha, alpha_error : float
        The error covers the catalogue's size, the finite number of planted events, and the forms.
    low, high : float
        The 95 % interval of alpha.
    xmin : float
        The minimum `max_brightness` used.
    n_tail, n_corrected : int, float
        The events measured above xmin, and the estimated true number above it.
    raw_alpha : float
        The slope of the same events with no correction.
    p_value : float
        Approximate, from the Kolmogorov-Smirnov distance. Below 0.01, it is no power law.

    Examples
    --------
    >>> from brightcore.analysis.completeness import CorrectedFit
    >>> print(CorrectedFit(1.8, 0.05, 1.7, 1.9, 40.0, 500, 610.0, 1.6, 0.4))
    Corrected slope of maximum brightness 1.80 (95 %: 1.70 to 1.90; uncorrected 1.60), from ...
    """

    alpha: float
    alpha_error: float
    low: float
    high: float
    xmin: float
    n_tail: int
    n_corrected: float
    raw_alpha: float
    p_value: float

    def __repr__(self) -> str:
        verdict = "plausible" if self.p_value >= PLAUSIBLE else "doubtful"
        if self.p_value < REJECTED:
            verdict = "a poor fit, so do not use the slope"
        return (
            f"Corrected slope of maximum brightness {self.alpha:.2f} (95 %: {self.low:.2f} to "
            f"{self.high:.2f}; uncorrected {self.raw_alpha:.2f}), from {self.n_tail:,} events "
            f"above {self.xmin:.4g}. There, and so corrected, a power law is {verdict} "
            f"(p = {self.p_value:.2f})."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Completeness:
    """Holds the outcome of `measure_completeness`. `str` sums it up.

    Attributes
    ----------
    planted : pandas.DataFrame
        A row for each planted event: the parameters that `plant` takes; its `round`; what it
        truly was, as `true_<column>`; `recovered`; the number of `pieces` that it came back in,
        and the brightest one's measurements; and a `weight` that gives the events of each
        amplitude the sizes, durations and speeds of the fitted population.
    fit : CorrectedFit or NotEnough
        The corrected power law of maximum brightness.
    scales : dict
        For each column in physical units, its column in pixels and frames, and the factor.
    options : dict
        The keywords that it was measured with.
    notices : list of str
    run_id : str
        That of the result which it was measured on. It is empty before version 0.3.0.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> completeness = bc.measure_completeness(result, n_events=100)
    >>> completeness.planted["recovered"].dtype.name
    'bool'
    """

    planted: pd.DataFrame
    fit: CorrectedFit | NotEnough
    scales: dict[str, tuple[str, float]]
    options: dict[str, Any]
    notices: list[str]
    run_id: str = ""

    def require_run(self, run_id: str) -> None:
        """Refuse to serve another run, whose method or noise may differ."""
        if self.run_id not in ("", run_id):
            raise InputError("This completeness is of another result. Measure this one's own.")

    @property
    def columns(self) -> list[str]:
        """These are the columns of `events` that `curve` and `incomplete` know."""
        return [*MEASURED, *self.scales]

    @property
    def key(self) -> str:
        """This tells one measurement's planted events from another's."""
        return f"{self.planted['x0'].sum():.4f}"

    def curve(self, column: str = "max_brightness", *, bins: int = 16) -> pd.DataFrame:
        """Tabulate recovery and bias against a true quantity, in bins of about equal counts.

        The columns are the bin's `low`, `high` and median `true` value; the `n` planted; the
        `recovered` fraction and its `error`; and `bias`, the median of measured / true - 1.
        """
        if column not in self.columns:
            raise SettingsError(f"There is no curve for {column!r}. Choose from {self.columns}.")
        check("bins", bins, 1, MAX_BINS, whole=True)
        name, factor = self.scales.get(column, (column, 1.0))
        true = self.planted[f"true_{name}"]
        cuts = np.unique(np.quantile(true, np.arange(1, bins) / bins, method="lower"))
        rows = []
        for _, events in self.planted.groupby(np.searchsorted(cuts, true)):
            values = events[f"true_{name}"]
            weights = events["weight"]
            recovered = np.average(events["recovered"], weights=weights)
            n = weights.sum() ** 2 / (weights**2).sum()  # Kish's effective sample size
            shrunk = (n * recovered + 1) / (n + 2)  # so that none or all is not taken as certain
            ratios = (events[name] / values.where(values > 0)).dropna()
            rows.append(
                {
                    "low": factor * values.min(),
                    "high": factor * values.max(),
                    "true": factor * values.median(),
                    "n": len(events),
                    "recovered": recovered,
                    "error": np.sqrt(shrunk * (1 - shrunk) / n),
                    "bias": _weighted_median(ratios, weights[ratios.index]) - 1,
                }
            )
        return pd.DataFrame(rows)

    def incomplete(self, column: str) -> list[tuple[float, float]]:
        """Return the ranges of a measured column in which recovery is under 80 % of its best.

        They run from 0, or to infinity, or both. The list is empty for a column not in `columns`.
        """
        if column not in self.columns:
            return []
        curve = self.curve(column)
        level = COMPLETE * (curve["recovered"] - curve["error"]).max()
        if level <= 0:
            return [(0.0, np.inf)]
        # Histograms show measured values, so the limits move by the bias.
        measured = (curve["true"] * (1 + curve["bias"].bfill().fillna(0))).cummax().to_numpy()
        recovered = curve["recovered"].to_numpy()

        def crossing(inside: int, outside: int) -> float:
            pair = [outside, inside]
            return float(np.interp(level, recovered[pair], measured[pair]))

        first, last = np.flatnonzero(recovered >= level)[[0, -1]]
        ranges = []
        if first:
            ranges.append((0.0, crossing(first, first - 1)))
        if last + 1 < len(recovered):
            ranges.append((crossing(last, last + 1), np.inf))
        return ranges

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. `from_dict` reads them."""
        table = self.planted.reset_index()
        return {
            "format": FORMAT,
            "planted": table.astype(object).where(table.notna(), None).to_dict("list"),
            "fit": asdict(self.fit),
            "scales": {name: list(scale) for name, scale in self.scales.items()},
            "options": self.options,
            "notices": self.notices,
            "run_id": self.run_id,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Completeness":
        """Read what `to_dict` gave."""
        if stored.get("format") != FORMAT:
            raise InputError(
                f"The stored completeness has format {stored.get('format')}, and this version of "
                f"brightcore reads {FORMAT}. Upgrade it, or measure the completeness again."
            )
        planted = pd.DataFrame(stored["planted"]).set_index("planted_id")
        fit = stored["fit"]
        return cls(
            planted.astype(dict.fromkeys(MEASURED, float)),
            CorrectedFit(**fit) if "alpha" in fit else NotEnough(**fit),
            {name: (plain, factor) for name, (plain, factor) in stored["scales"].items()},
            stored["options"],
            stored["notices"],
            stored.get("run_id", ""),
        )

    def __repr__(self) -> str:
        curve = self.curve(bins=4)
        top = curve.iloc[-1]
        lines = [
            f"Of {len(self.planted):,} planted events, {top['recovered']:.0%} of the brightest "
            f"quarter (above {top['low']:.4g}) were recovered."
        ]
        for low, high in self.incomplete("max_brightness") if curve["recovered"].any() else []:
            side = f"above {low:.4g}" if low else f"below {high:.4g}"
            lines.append(f"The catalogue is incomplete {side} in maximum brightness.")
        return "\n".join([*lines, str(self.fit), *self.notices])


def _weighted_median(values: pd.Series, weights: pd.Series) -> float:
    """Return the weighted median, or NaN for too few values to trust it."""
    if len(values) < 5:
        return np.nan
    return float(np.quantile(values, 0.5, weights=weights.to_numpy(), method="inverted_cdf"))
