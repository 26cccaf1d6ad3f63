"""A power law against a log-normal, on the same tail."""

import numpy as np
from scipy import optimize, special

from .._utils.progress import checkpoint


def _log_lognormal(
    values: np.ndarray, xmin: float, mu: float, sigma: float, discrete: bool
) -> np.ndarray:
    """The log-likelihood of each value, for a log-normal of x / xmin cut off below xmin."""

    def log_above(x: np.ndarray | float) -> np.ndarray:
        return special.log_ndtr((mu - np.log(x / xmin)) / sigma)

    if discrete:
        lower, upper = log_above(values - 0.5), log_above(values + 0.5)
        return lower + np.log(-np.expm1(np.minimum(upper - lower, -1e-300))) - log_above(xmin - 0.5)
    z = (np.log(values / xmin) - mu) / sigma
    return -0.5 * z**2 - np.log(values * sigma * np.sqrt(2 * np.pi)) - log_above(xmin)


def compare(
    values: np.ndarray, counts: np.ndarray, xmin: float, power_law: np.ndarray, discrete: bool
) -> tuple[float, float]:
    """Vuong's normalised log-likelihood ratio, positive for the power law, and its p-value."""
    weights = counts / counts.sum()
    scale = weights @ np.log(values / xmin)

    # A power law is the limit of a wide log-normal at a fixed logarithmic slope, so with that
    # slope as a parameter the search has no long curved valley to follow.
    def likelihoods(parameters: np.ndarray) -> np.ndarray:
        checkpoint()
        slope, sigma = parameters[0] / scale, np.exp(parameters[1]) * scale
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
