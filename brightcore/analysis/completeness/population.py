"""The true population that, seen as the planted events were seen, would give the catalogue.

The planted events are reweighted: to a power law in amplitude, and at each amplitude towards
larger or smaller, more or less varied forms. The weights are those for which their detections
have the catalogue's moments. Selection, bias, scatter, blending and break-up all enter through
the planted events, with no formula for any of them.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._utils.progress import checkpoint
from ...columns import Flag
from ...powerlaws import NotEnough
from ...powerlaws.cutoff import MIN_TAIL
from ...results.completeness import REJECTED, CorrectedFit
from .injection_model import FORM, InjectionModel, leaning

STRATA, MIN_IN_STRATUM = 25, 40  # of planted amplitude
GROUPS = 12  # of rounds, for the jackknife
SEEN_ENOUGH = 0.85  # of the best recovered fraction: the fit starts here
MODEL_ERROR = 0.25  # of the correction itself: events of a form that is never seen are not copied
Z_95 = 1.96


def correct(
    catalogue: pd.DataFrame, planted: pd.DataFrame, caused: pd.DataFrame, injection: InjectionModel
) -> tuple[CorrectedFit | NotEnough, np.ndarray]:
    """The fit, and weights that give the planted events of each amplitude the fitted forms."""
    catalogue, caused = _unsaturated(catalogue), _unsaturated(caused)
    plain = np.ones(len(planted))
    if len(catalogue) < MIN_TAIL:
        return NotEnough(f"a slope needs {MIN_TAIL}, and there are {len(catalogue)}"), plain
    if len(caused) < 4 * MIN_TAIL:
        return NotEnough(f"only {len(caused)} planted events were recovered"), plain
    model = Model(planted, caused, injection)
    brightness = np.sort(catalogue["max_brightness"].to_numpy())[::-1]

    def fit_from(n: int) -> tuple[CorrectedFit, np.ndarray] | None:
        return model.fit(catalogue, brightness[n - 1]) if n >= MIN_TAIL else None

    if (rough := fit_from(max(len(brightness) // 2, MIN_TAIL))) is None:
        return NotEnough("too few planted events came back as bright as the catalogue's"), plain
    n = int((brightness >= model.seen_from(rough[1])).sum())
    if (first := fit_from(n)) is None:
        reason = f"a slope needs {MIN_TAIL} where most events are seen, and there are {n}"
        return NotEnough(reason), rough[1]
    fitted: tuple[CorrectedFit, np.ndarray] | None = first
    while fitted and fitted[0].p_value < REJECTED:
        n = int(0.7 * n)
        fitted = fit_from(n)
    return fitted or first


def _unsaturated(detections: pd.DataFrame) -> pd.DataFrame:
    return detections[detections["flags"] & Flag.SATURATED.value == 0]


class Model:
    """Parameters are ln(alpha - 1), then the weights of `_form_terms`."""

    def __init__(
        self, planted: pd.DataFrame, caused: pd.DataFrame, injection: InjectionModel
    ) -> None:
        self.injection, self.caused = injection, caused
        self.parent = planted.index.get_indexer(caused["planted_id"])
        self.brightness = np.log(planted["amplitude"].to_numpy())
        self.group = planted["round"].to_numpy() % GROUPS
        strata = min(STRATA, len(planted) // MIN_IN_STRATUM)
        self.floors = np.quantile(self.brightness, np.arange(strata) / strata)
        self.stratum = np.searchsorted(self.floors[1:], self.brightness)
        # The top stratum stands for all brighter events, so above this they are only counted.
        self.ceiling = self.floors[-1] - 0.25
        self.terms = self._form_terms(self.brightness, planted[FORM].to_numpy())

    def _form_terms(self, brightness: np.ndarray, forms: np.ndarray) -> np.ndarray:
        brightness = np.minimum(brightness, self.ceiling)
        deviation = self.injection.deviation(brightness, forms)
        lean = leaning(brightness - self.injection.typical)[:, None]
        return np.hstack([deviation, deviation * lean, deviation**2 / 2])

    def _observed(self, detections: pd.DataFrame) -> np.ndarray:
        brightness = np.log(detections["max_brightness"].to_numpy())
        terms = self._form_terms(brightness, detections[FORM].to_numpy())
        below = brightness < self.ceiling
        return np.column_stack([np.minimum(brightness, self.ceiling), terms * below[:, None]])

    def _shared_out(self, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
        sums = np.bincount(self.stratum, weights, len(totals))
        return weights * (totals / np.maximum(sums, 1e-300))[self.stratum]

    def _weights(self, parameters: np.ndarray, used: np.ndarray | float = 1.0) -> np.ndarray:
        """Each planted event's share of the population above the faintest."""
        checkpoint()
        slope = np.exp(parameters[0])
        log = self.terms @ parameters[1:] - self.injection.log_share(self.brightness)
        log -= slope * (self.brightness - self.floors[self.stratum])
        above = np.exp(-slope * (self.floors - self.floors[0]))
        return self._shared_out(np.exp(log - log.max()) * used, -np.diff(above, append=0))

    def seen_from(self, weights: np.ndarray) -> float:
        """The amplitude from which most of the events that can ever be recovered are."""
        recovered = np.bincount(self.parent, minlength=len(weights)) > 0
        curve = np.bincount(self.stratum, weights * recovered) / np.bincount(self.stratum, weights)
        curve = optimize.isotonic_regression(curve).x
        centres = np.bincount(self.stratum, self.brightness) / np.bincount(self.stratum)
        return float(np.exp(np.interp(SEEN_ENOUGH * curve[-3:].mean(), curve, centres)))

    def fit(self, catalogue: pd.DataFrame, xmin: float) -> tuple[CorrectedFit, np.ndarray] | None:
        """None if too few planted events came back above xmin to stand for the catalogue."""
        seen = self._observed(catalogue[catalogue["max_brightness"] >= xmin])
        above = (self.caused["max_brightness"] >= xmin).to_numpy()
        expected, parent = self._observed(self.caused[above]), self.parent[above]
        below = np.count_nonzero(seen[:, 0] < self.ceiling)
        if min(2 * below, np.count_nonzero(expected[:, 0] < self.ceiling)) < MIN_TAIL:
            return None

        def moments(parameters: np.ndarray, used: np.ndarray | float = 1.0) -> np.ndarray:
            weights = self._weights(parameters, used)[parent]
            return weights @ expected / max(weights.sum(), 1e-300)

        target = seen.mean(axis=0)
        covariance = (np.cov(seen.T) + 1e-4 * np.eye(len(target))) / len(seen)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        # Weak priors keep the forms near the catalogue's where it cannot tell them apart.
        prior = np.r_[10, np.ones(len(target) - 1)]
        best = optimize.least_squares(
            lambda p: np.r_[whitening @ (moments(p) - target), p / prior],
            np.zeros(len(target)),
            bounds=(np.r_[-4, np.full(len(target) - 1, -8)], np.r_[3, np.full(len(target) - 1, 8)]),
            ftol=1e-4,
        )
        posterior = np.linalg.inv(best.jac.T @ best.jac)
        response = posterior[0] @ best.jac[: len(target)].T @ whitening
        jackknife = [response @ moments(best.x, self.group != group) for group in range(GROUPS)]
        variance = posterior[0, 0] + (GROUPS - 1) * np.var(jackknife)

        slope = float(np.exp(best.x[0]))
        raw = below / max((seen[:, 0] - np.log(xmin)).sum(), 1e-9)
        error = float(np.sqrt(variance + (MODEL_ERROR * np.log(slope / raw)) ** 2))  # in ln(slope)
        weights = self._weights(best.x)
        true_share = np.exp(-slope * (np.log(xmin) - self.floors[0]))
        fit = CorrectedFit(
            alpha=1 + slope,
            alpha_error=slope * error,
            low=float(1 + slope * np.exp(-Z_95 * error)),
            high=float(1 + slope * np.exp(Z_95 * error)),
            xmin=float(xmin),
            n_tail=len(seen),
            n_corrected=float(len(seen) * true_share / weights[parent].sum()),
            raw_alpha=float(1 + raw),
            p_value=_goodness(seen[:, 0], expected[:, 0], weights[parent]),
        )
        forms = self._shared_out(np.exp(self.terms @ best.x[1:]), np.bincount(self.stratum))
        return fit, forms


def _goodness(seen: np.ndarray, expected: np.ndarray, weights: np.ndarray) -> float:
    seen, order = np.sort(seen), np.argsort(expected)
    share = np.append(0, np.cumsum(weights[order])) / weights.sum()
    predicted = share[np.searchsorted(expected[order], seen, side="right")]
    distance = np.abs(np.searchsorted(seen, seen, side="right") / len(seen) - predicted).max()
    n = 1 / (1 / len(seen) + (weights**2).sum() / weights.sum() ** 2)
    # A fitted slope makes the distance smaller by about this factor, as in Lilliefors's test.
    return float(special.kolmogorov(1.24 * distance * np.sqrt(n)))
