"""Medians that leave out missing values, several times quicker than NumPy's."""

import numpy as np

from .jit import jit, stopped

MIN_KEY = np.int32(-(2**31))
NOT_COUNTED = np.int32(2**31 - 1)


def median(values: np.ndarray) -> float:
    """Return the median of the finite values, to the precision of float32, or NaN for none."""
    return _median(values.astype(np.float32, order="C").reshape(-1))


@jit
def _median(values: np.ndarray) -> float:
    return median_of_finite(values, np.zeros(1, np.uint8))


@jit
def median_of_finite(values: np.ndarray, flag: np.ndarray) -> float:
    """Return the exact median, by bisection on the bits. This overwrites `values`.

    Counting vectorises and never branches, so it is several times quicker than a selection.
    """
    keys = values.view(np.int32)
    low = NOT_COUNTED
    high = MIN_KEY
    n = np.int32(0)
    for i in range(len(keys)):
        good = (keys[i] & 0x7F800000) != 0x7F800000
        key = np.int32(_ordered(keys[i]))
        keys[i] = key if good else NOT_COUNTED
        low = min(low, key if good else NOT_COUNTED)
        high = max(high, key if good else MIN_KEY)
        n = np.int32(n + good)
    if n == 0:
        return np.nan
    rank, count, beyond = (n + 1) // 2, n, high  # `count` keys are at most `high`
    while low < high and count != rank and not stopped(flag):
        middle = np.int32((low + high) >> 1)
        below = np.int32(0)
        under = MIN_KEY
        over = NOT_COUNTED
        for i in range(len(keys)):
            key = keys[i]
            below = np.int32(below + (key <= middle))
            under = max(under, key if key <= middle else MIN_KEY)
            over = min(over, NOT_COUNTED if key <= middle else key)
        if below < rank:
            low = over
        else:
            high = under
            count = below
            beyond = over
    keys[0] = _ordered(high)
    median = np.float64(values[0])
    if n % 2 == 0 and count == rank:
        keys[0] = _ordered(beyond)
        median = (median + values[0]) / 2
    return median


@jit
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer of the same order, or back."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)
