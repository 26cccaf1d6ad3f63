"""The step of discrete values, such as the cadence of which durations are multiples."""

import numpy as np

# A value may miss a multiple by this share of a step, since a real cadence varies. A continuous
# value then passes by chance one time in five.
TOLERANCE = 0.1
MIN_SHARE = 0.95  # the share of values that must pass; not all, since a few durations span a gap
MAX_FIRST = 20  # the smallest value is tried as 1 to this many steps
MAX_RATIO = 30  # to the smallest value; in larger values, a small error in the step adds up


def common_step(values: np.ndarray) -> float:
    """Return the greatest step of which these positive values are multiples, or else 0."""
    if (values == np.round(values)).all() and values.max(initial=0) < 2**53:
        return float(np.gcd.reduce(values.astype(np.int64))) or 1.0
    small = values[values / MAX_RATIO <= values.min()]
    for first in range(1, MAX_FIRST + 1):
        multiples = np.round(small / (small.min() / first))
        step = float(np.median(small / multiples))
        multiples = np.round(small / step)
        on_steps = np.abs(small / step - multiples) < TOLERANCE
        adjacent = np.count_nonzero(np.diff(np.unique(multiples)) == 1)
        if on_steps.mean() >= MIN_SHARE and adjacent >= 2:
            return step
    return 0.0
