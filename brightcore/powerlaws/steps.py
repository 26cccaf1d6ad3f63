"""Whether some values are multiples of a step, as durations are of a cadence."""

import numpy as np

TOLERANCE = 0.1  # of a step. A real cadence wavers, and continuous values pass one time in five.
MIN_SHARE = 0.95  # of the values that must pass, since a few durations span a gap
MAX_FIRST = 20  # steps that the smallest value may hold
REACH = 30  # times the smallest value; beyond that, a small error in the step adds up


def common_step(values: np.ndarray) -> float:
    """Return the greatest step of which these positive values are multiples, or else 0."""
    if (values == np.round(values)).all() and values.max(initial=0) < 2**53:
        return float(np.gcd.reduce(values.astype(np.int64))) or 1.0
    small = values[values / REACH <= values.min()]
    for first in range(1, MAX_FIRST + 1):
        multiples = np.round(small / (small.min() / first))
        step = float(np.median(small / multiples))
        multiples = np.round(small / step)
        on_steps = np.abs(small / step - multiples) < TOLERANCE
        adjacent = np.count_nonzero(np.diff(np.unique(multiples)) == 1)
        if on_steps.mean() >= MIN_SHARE and adjacent >= 2:
            return step
    return 0.0
