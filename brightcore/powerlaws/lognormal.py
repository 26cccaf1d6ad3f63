"""The likelihood-ratio test of a power law against a log-normal, on the same tail."""

import numpy as np
from scipy import optimize, special

from .._utils.progress import checkpoint


def _log_lognormal(
    values: np.ndarray, xmin: float, mu: float, sigma: float, discrete: bool
) -> np.ndarray:
    """Return each value's log-likelihood, for a log-normal of x / xmin truncated at xmin."""

    def log_survival(x: np.ndarray | float) -> np.ndarray:
        return special.log_ndtr((mu - np.log(x / xmin)) / sigma)

    if discrete:
        lower = log_survival(values - 0.5)
        upper = log_survival(values + 0.5)
        return (
            lower + np.log(-np.expm1(np.minimum(upper - lower, -1e-300))) - log_survival(xmin - 0.5)
        )
    z = (np.log(values / xmin) - mu) / sigma
    return -0.5 * z**2 - np.log(values * sigma * np.sqrt(2 * np.pi)) - log_survival(xmin)


def compare(
    values: np.ndarray, counts: np.ndarray, xmin: float, power_law: np.ndarray, discrete: bool
) -> tuple[float, float]:
    """Fit a log-normal, and return Vuong's normalised log-likelihood ratio and its p-value.

    `power_law` holds each value's log-likelihood under the power law. A positive ratio favours the
    power law.
    """
    weights = counts / counts.sum()
    scale = weights @ np.log(values / xmin)

    # A power law is the limit of a wide log-normal at a fixed logarithmic slope, so with that
    # slope as a parameter the search has no long curved valley to follow.
    def likelihoods(parameters: np.ndarray) -> np.ndarray:
        checkpoint()
        slope = parameters[0] / scale
        sigma = np.exp(parameters[1]) * scale
        return _log_lognormal(values, xmin, -slope * sigma**2, sigma, discrete)

    best = optimize.minimize(
        lambda parameters: -(weights * likelihoods(parameters)).sum(),
        [0.5, 0.5],
        method="Nelder-Mead",
        bounds=[(-1e4, 10), (-5, 4)],
        options={"xatol": 1e-3, "fatol": 1e-8},
    )
    ratios = power_law - likelihoods(best.x)
    mean = weights @ ratios
    ratio = mean * np.sqrt(counts.sum() / (weights @ (ratios - mean) ** 2))
    return float(ratio), float(special.erfc(abs(ratio) / np.sqrt(2)))
