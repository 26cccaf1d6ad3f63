"""Differences of Gaussians at three scales in space and time, and what white noise does in them."""

from functools import cache

import numpy as np
from scipy import ndimage, special
from scipy.optimize import brentq

from .._kernels.convolution import gaussian, half

# Gaussian widths in (frames, pixels). The first three are templates; the wider ones, surrounds.
WIDTHS = ((0.8, 0.7), (1.6, 1.4), (3.0, 2.6), (5.0, 4.4))
KERNELS = [[gaussian(width, round(2.6 * width)) for width in (t, s, s)] for t, s in WIDTHS]
TAPS = [(half(t), half(y), half(x)) for t, y, x in KERNELS]
SCALES = 3
HALO = len(TAPS[-1][0]) - 1
OUTLINE = 3.0  # significance down to which a peak's voxels are followed
# The pyramid searches 1.5 voxels for each of the cube's, and the scatter of the measured noise adds
# a third to the false alarms.
ALL_LEVELS = 2.0
IN_FRAME = [(np.ones(1, np.float32), y, x) for _, y, x in TAPS]


def _overlap(a: int, b: int) -> float:
    """Return the covariance of two levels in white noise of unit variance."""
    narrow, wide = (KERNELS[level] for level in sorted((a, b)))
    pairs = zip(narrow, wide, strict=True)
    return float(np.prod([np.pad(u, (len(v) - len(u)) // 2) @ v for u, v in pairs]))


OVERLAP = np.array([[_overlap(a, b) for b in range(len(WIDTHS))] for a in range(len(WIDTHS))])
WHITE = np.sqrt(OVERLAP.diagonal())  # each level's sigma in white noise
WHITE_VARIANCE = WHITE[:-1] ** 2 - 2 * OVERLAP.diagonal(1) + WHITE[1:] ** 2  # and each filter's


@cache
def threshold(false_alarms: float) -> float:
    """Return the significance that this many peaks pass in a million voxels of Gaussian noise.

    For each scale, the expected Euler characteristic of a smooth field (Adler 1981), or the
    chance of a single voxel where that is less.
    """

    def expected(u: float) -> float:
        euler = (u * u - 1) * np.exp(-u * u / 2) / (2 * np.pi) ** 2
        roughness = (1 / (2**1.5 * t * s * s) for t, s in WIDTHS[:SCALES])
        return 1e6 * ALL_LEVELS * sum(min(each * euler, special.ndtr(-u)) for each in roughness)

    return float(brentq(lambda u: expected(u) - max(false_alarms, 1e-200), 2.5, 35))


def edge_factors(taps: np.ndarray, n: int) -> np.ndarray:
    """Return by how much repeating the edge values raises filtered white noise, along one axis."""
    m = min(n, 2 * len(taps))
    weights = ndimage.correlate1d(np.eye(m), taps, axis=0, mode="nearest")
    factors = np.sqrt((weights**2).sum(axis=1) / (taps**2).sum())
    return np.insert(factors, m // 2, np.ones(n - m))
