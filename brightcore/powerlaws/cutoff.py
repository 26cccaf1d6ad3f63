"""The search for the lower cut-off, over every distinct value, quick enough to bootstrap.

A sample is held as its distinct values in rising order and their counts.
"""

import math

import numpy as np

from .._utils.jit import jit, stoppable_jit, stopped

MIN_TAIL = 50  # below this, Clauset et al. find slopes unreliable
MIN_DISTINCT = 4  # any slope fits two values, and nearly any three


@jit
def scaled_zeta(alpha: float, q: float) -> float:
    """The Hurwitz zeta function times q**alpha, by Euler-Maclaurin. Kernels cannot call SciPy."""
    total, x = 0.0, q
    while x < alpha + 10:
        total += (x / q) ** -alpha
        x += 1
    third = alpha * (alpha + 1) * (alpha + 2) / x**3
    fifth = third * (alpha + 3) * (alpha + 4) / x**2
    rest = x / (alpha - 1) + 0.5 + alpha / (12 * x) - third / 720 + fifth / 30240
    return total + (x / q) ** -alpha * rest


@jit
def _slope(mean_log: float, xmin: float, discrete: bool) -> float:
    """The maximum-likelihood exponent, given the mean of log(x / xmin)."""
    high = 1 + 1 / mean_log
    if not discrete:
        return high
    low, high = 1.0, min(high, 500.0)  # the continuous estimate is an upper bound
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
    values: np.ndarray, counts: np.ndarray, discrete: bool, fixed: float, flag: np.ndarray
) -> tuple[float, float, float]:
    """The (xmin, alpha, KS distance) of the closest fit, or NaNs if no tail is long enough.

    With `fixed` above 0, that is the only cut-off tried.
    """
    n = len(values)
    logs = np.log(values)
    above, log_sum = np.zeros(n + 1), np.zeros(n + 1)
    first, last = 0, -1
    for i in range(n - 1, -1, -1):
        above[i] = above[i + 1] + counts[i]
        log_sum[i] = log_sum[i + 1] + counts[i] * logs[i]
        if last < 0 and above[i] >= MIN_TAIL and n - i >= MIN_DISTINCT:
            last = i
        if values[i] < fixed and first == 0:
            first = i + 1
    if fixed > 0:
        last = min(first, last)

    best = (np.nan, np.nan, np.inf)
    worst_at = 0
    # Coarse passes first: a good early fit lets most later ones be dropped at a glance.
    for stride in (4096, 256, 16, 1):
        for start in range(first, last + 1, stride):
            if stopped(flag):
                break
            xmin = fixed if fixed > 0 else values[start]
            origin = math.log(xmin)
            alpha = _slope(log_sum[start] / above[start] - origin, xmin, discrete)
            norm = scaled_zeta(alpha, xmin) if discrete else 1.0
            # Look first where the last fit was worst. Then walk up the tail, leaping over
            # stretches in which the two falling curves cannot part by more than they have.
            i, done, leap = max(worst_at, start), start - 1, 1
            distance, model_done, glance = 0.0, 1.0, True
            while done < n - 1 and distance < best[2]:
                at = beyond = math.exp((1 - alpha) * (logs[i] - origin))  # P(X >= x), P(X > x)
                if discrete:
                    mass = at * xmin / values[i] / norm
                    at = mass * scaled_zeta(alpha, values[i])
                    beyond = at - mass
                seen, seen_beyond = above[i] / above[start], above[i + 1] / above[start]
                gap = max(abs(at - seen), abs(beyond - seen_beyond))
                if gap > distance:
                    distance, worst_at = gap, i
                bound = max(model_done - seen, above[done + 1] / above[start] - at)
                if glance:
                    glance = False
                elif i == done + 1 or bound <= distance:
                    done, model_done, leap = i, beyond, 2 * (i - done)
                else:
                    leap = (i - done) // 2
                i = min(done + leap, n - 1)
            if distance < best[2]:
                best = (xmin, alpha, distance)
    return best if best[2] < np.inf else (np.nan, np.nan, np.nan)
