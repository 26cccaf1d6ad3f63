"""Find the pairs of points that lie close together, for scoring and for matching channels."""

import numpy as np
from scipy.spatial import KDTree

from .limits import MAX_PAIRS, check


def close_pairs(a: KDTree, b: KDTree, radius: float, remedy: str, p: float = 2) -> np.ndarray:
    """Return the pairs within a radius, as records of rows `i` and `j` and the distance `v`.

    `p` is the Minkowski norm. A wide radius pairs all with all, so the pairs are counted first, and
    too many are refused with the `remedy`.
    """
    if a.n * b.n > MAX_PAIRS:
        step = a.n // 200 + 1  # a sample is enough, and costs next to nothing
        count = step * int(b.query_ball_point(a.data[::step], radius, p, return_length=True).sum())
        check("The count of pairs of events within reach", count, 0, MAX_PAIRS, remedy=remedy)
    return a.sparse_distance_matrix(b, radius, p, "ndarray")
