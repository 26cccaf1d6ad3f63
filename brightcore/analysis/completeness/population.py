"""Inferring the true population of events from the catalogue, by the method of simulated moments.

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
from ...results.completeness import JACKKNIFE_GROUPS, MODEL_ERROR, REJECTED, CorrectedFit
from .injection_model import FORM, InjectionModel, soft_clip

STRATA = 25  # the most bins of planted amplitude, which hold equal numbers of events
MIN_IN_STRATUM = 40  # events
SEEN_ENOUGH = 0.85  # The fit starts where the recovered fraction reaches this share of its best.
Z_95 = 1.96  # standard deviations that hold 95 % of a Gaussian


def correct(
    catalogue: pd.DataFrame, planted: pd.DataFrame, caused: pd.DataFrame, injection: InjectionModel
) -> tuple[CorrectedFit | NotEnough, np.ndarray]:
    """Return the corrected power law, and weights that give planted events the fitted forms."""
    catalogue = _unsaturated(catalogue)
    caused = _unsaturated(caused)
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
    # While the power law is rejected, try a shorter and brighter tail.
    fitted: tuple[CorrectedFit, np.ndarray] | None = first
    while fitted and fitted[0].p_value < REJECTED:
        n = int(0.7 * n)
        fitted = fit_from(n)
    return fitted or first


def _unsaturated(detections: pd.DataFrame) -> pd.DataFrame:
    return detections[detections["flags"] & Flag.SATURATED.value == 0]


class Model:
    """The planted events, with weights that turn them into a trial population.

    The parameters are ln(alpha - 1), and then the coefficients of `_form_terms`.
    """

    def __init__(
        self, planted: pd.DataFrame, caused: pd.DataFrame, injection: InjectionModel
    ) -> None:
        self.injection = injection
        self.caused = caused
        self.parent = planted.index.get_indexer(caused["planted_id"])
        self.brightness = np.log(planted["amplitude"].to_numpy())
        self.group = planted["round"].to_numpy() % JACKKNIFE_GROUPS
        strata = min(STRATA, len(planted) // MIN_IN_STRATUM)
        self.floors = np.quantile(self.brightness, np.arange(strata) / strata)
        self.stratum = np.searchsorted(self.floors[1:], self.brightness)
        # The top stratum stands for all brighter events, so above this they are only counted.
        self.ceiling = self.floors[-1] - 0.25
        self.terms = self._form_terms(self.brightness, planted[FORM].to_numpy())

    def _form_terms(self, brightness: np.ndarray, forms: np.ndarray) -> np.ndarray:
        """Return the terms that shift the forms, tilt them with brightness, and widen them."""
        brightness = np.minimum(brightness, self.ceiling)
        deviation = self.injection.deviation(brightness, forms)
        lean = soft_clip(brightness - self.injection.typical)[:, None]
        return np.hstack([deviation, deviation * lean, deviation**2 / 2])

    def _statistics(self, detections: pd.DataFrame) -> np.ndarray:
        """Return, for each detection, the quantities whose means the fit must reproduce."""
        brightness = np.log(detections["max_brightness"].to_numpy())
        terms = self._form_terms(brightness, detections[FORM].to_numpy())
        below = brightness < self.ceiling
        return np.column_stack([np.minimum(brightness, self.ceiling), terms * below[:, None]])

    def _normalise_strata(self, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Scale weights so that those of each stratum add up to its total."""
        sums = np.bincount(self.stratum, weights, len(totals))
        return weights * (totals / np.maximum(sums, 1e-300))[self.stratum]

    def _weights(self, parameters: np.ndarray, used: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each planted event's share of the population above the faintest."""
        checkpoint()
        slope = np.exp(parameters[0])
        log = self.terms @ parameters[1:] - self.injection.log_share(self.brightness)
        log -= slope * (self.brightness - self.floors[self.stratum])
        above = np.exp(-slope * (self.floors - self.floors[0]))
        return self._normalise_strata(np.exp(log - log.max()) * used, -np.diff(above, append=0))

    def seen_from(self, weights: np.ndarray) -> float:
        """Return the amplitude above which the recovered fraction is near its best."""
        recovered = np.bincount(self.parent, minlength=len(weights)) > 0
        curve = np.bincount(self.stratum, weights * recovered) / np.bincount(self.stratum, weights)
        curve = optimize.isotonic_regression(curve).x
        centres = np.bincount(self.stratum, self.brightness) / np.bincount(self.stratum)
        return float(np.exp(np.interp(SEEN_ENOUGH * curve[-3:].mean(), curve, centres)))

    def fit(self, catalogue: pd.DataFrame, xmin: float) -> tuple[CorrectedFit, np.ndarray] | None:
        """Fit the catalogue above `xmin`, or return None if too few events lie above it."""
        seen = self._statistics(catalogue[catalogue["max_brightness"] >= xmin])
        above = (self.caused["max_brightness"] >= xmin).to_numpy()
        expected = self._statistics(self.caused[above])
        parent = self.parent[above]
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
        jackknife = [
            response @ moments(best.x, self.group != group) for group in range(JACKKNIFE_GROUPS)
        ]
        variance = posterior[0, 0] + (JACKKNIFE_GROUPS - 1) * np.var(jackknife)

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
            p_value=_ks_p_value(seen[:, 0], expected[:, 0], weights[parent]),
        )
        forms = self._normalise_strata(np.exp(self.terms @ best.x[1:]), np.bincount(self.stratum))
        return fit, forms


def _ks_p_value(seen: np.ndarray, expected: np.ndarray, weights: np.ndarray) -> float:
    """Compare a sample with a weighted one by the Kolmogorov-Smirnov test."""
    seen = np.sort(seen)
    order = np.argsort(expected)
    share = np.append(0, np.cumsum(weights[order])) / weights.sum()
    predicted = share[np.searchsorted(expected[order], seen, side="right")]
    distance = np.abs(np.searchsorted(seen, seen, side="right") / len(seen) - predicted).max()
    n = 1 / (1 / len(seen) + (weights**2).sum() / weights.sum() ** 2)
    # A fitted slope makes the distance smaller by about this factor, as in Lilliefors's test.
    return float(special.kolmogorov(1.24 * distance * np.sqrt(n)))
