"""The search for a power law's lower cut-off, which is quick enough to bootstrap.

A sample is held as its distinct values in rising order and their counts.
"""

import math

import numpy as np

from .._utils.jit import jit, stoppable_jit, stopped

MIN_TAIL = 50  # values in a tail; below this, Clauset et al. find slopes unreliable
MIN_DISTINCT = 4  # different values in a tail; a power law fits almost any two or three


@jit
def scaled_zeta(alpha: float, q: float) -> float:
    """Return the Hurwitz zeta function times q**alpha, by the Euler-Maclaurin formula.

    It is written out here because compiled kernels cannot call SciPy.
    """
    total = 0.0
    x = q
    while x < alpha + 10:
        total += (x / q) ** -alpha
        x += 1
    third = alpha * (alpha + 1) * (alpha + 2) / x**3
    fifth = third * (alpha + 3) * (alpha + 4) / x**2
    rest = x / (alpha - 1) + 0.5 + alpha / (12 * x) - third / 720 + fifth / 30240
    return total + (x / q) ** -alpha * rest


@jit
def _fit_exponent(mean_log: float, xmin: float, discrete: bool) -> float:
    """Return the maximum-likelihood exponent, given the mean of log(x / xmin)."""
    high = 1 + 1 / mean_log
    if not discrete:
        return high
    # Bisect for the zero of the likelihood's derivative. The continuous estimate is an upper bound.
    low = 1.0
    high = min(high, 500.0)
    for _ in range(36):
        alpha = (low + high) / 2
        step = 1e-5 * (alpha - 1)
        change = math.log(scaled_zeta(alpha - step, xmin) / scaled_zeta(alpha + step, xmin))
        if change / (2 * step) > mean_log:
            low = alpha
        else:
            high = alpha
    return (low + high) / 2


@stoppable_jit
def scan(
    values: np.ndarray, counts: np.ndarray, discrete: bool, fixed_xmin: float, flag: np.ndarray
) -> tuple[float, float, float]:
    """Try each distinct value as the cut-off, and return the best (xmin, alpha, distance).

    The best fit has the smallest Kolmogorov-Smirnov distance. All three are NaN if no tail is long
    enough. If `fixed_xmin` is above 0, it is the only cut-off tried.
    """
    n = len(values)
    logs = np.log(values)
    tail_count = np.zeros(n + 1)  # the count of the values from index i up
    log_sum = np.zeros(n + 1)  # the sum of their logarithms
    first = 0
    last = -1
    for i in range(n - 1, -1, -1):
        tail_count[i] = tail_count[i + 1] + counts[i]
        log_sum[i] = log_sum[i + 1] + counts[i] * logs[i]
        if last < 0 and tail_count[i] >= MIN_TAIL and n - i >= MIN_DISTINCT:
            last = i
        if values[i] < fixed_xmin and first == 0:
            first = i + 1
    if fixed_xmin > 0:
        last = min(first, last)

    best = (np.nan, np.nan, np.inf)
    worst_at = 0
    # A cut-off is dropped as soon as its distance exceeds the best so far. Coarse passes come
    # first, so that a good fit is known early.
    for stride in (4096, 256, 16, 1):
        for start in range(first, last + 1, stride):
            if stopped(flag):
                break
            xmin = fixed_xmin if fixed_xmin > 0 else values[start]
            log_xmin = math.log(xmin)
            alpha = _fit_exponent(log_sum[start] / tail_count[start] - log_xmin, xmin, discrete)
            norm = scaled_zeta(alpha, xmin) if discrete else 1.0
            # Look first where the last fit was worst. Then walk up the tail in growing steps. Both
            # survival functions fall, so `bound` limits their difference within a skipped stretch.
            # If it exceeds the distance so far, the step is halved and tried again.
            i = max(worst_at, start)
            checked = start - 1
            step = 1
            distance = 0.0
            model_checked = 1.0
            is_first_look = True
            while checked < n - 1 and distance < best[2]:
                # These are P(X >= x) and P(X > x), which differ only for discrete values.
                model_at = model_beyond = math.exp((1 - alpha) * (logs[i] - log_xmin))
                if discrete:
                    mass = model_at * xmin / values[i] / norm
                    model_at = mass * scaled_zeta(alpha, values[i])
                    model_beyond = model_at - mass
                data_at = tail_count[i] / tail_count[start]
                data_beyond = tail_count[i + 1] / tail_count[start]
                gap = max(abs(model_at - data_at), abs(model_beyond - data_beyond))
                if gap > distance:
                    distance = gap
                    worst_at = i
                bound = max(
                    model_checked - data_at, tail_count[checked + 1] / tail_count[start] - model_at
                )
                if is_first_look:
                    is_first_look = False
                elif i == checked + 1 or bound <= distance:
                    step = 2 * (i - checked)
                    checked = i
                    model_checked = model_beyond
                else:
                    step = (i - checked) // 2
                i = min(checked + step, n - 1)
            if distance < best[2]:
                best = (xmin, alpha, distance)
    return best if best[2] < np.inf else (np.nan, np.nan, np.nan)
