"""How far to trust a peak, from the dips that the same search finds in the residual's negative.

Events only add light, so every dip is the background's doing, and shows that a peak like it may be
too (Serra, Jurek & Floer 2012, PASA 29, 296).
"""

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from ..._utils.parallel import thread_map
from .basins import Basins, divide
from .residual import Residual
from .scene import EPOCH_FRAMES
from .search import Candidates, Search
from .steady import steady_features

RINGING = np.array([14, 8, 8])  # frames and pixels, as far as the wave filter's side lobes reach
SHADOW_PX = 3  # A dip this near to a strong peak lies at the same place on the Sun.
STRONG = 12.0  # The background does not reach this significance, once its noise is measured.
# The Sun's variations give rare peaks that no dip mirrors. In simulations of red noise, waves and
# seeing, there are about this many in a voxel.
UNSEEN_DIPS = 1.5e-6
# The logarithm of the odds that a peak is real is linear in its traits. These Gaussian priors on
# the slopes steady them where dips are few.
PRIOR_MEAN = np.array([0.0, 5.0, 0.0, 0.0, 0.0])
PRIOR_SIGMA = np.array([5.0, 1.5, 1.5, 1.5, 1.5])


def judge(
    search: Search, candidates: Candidates, threshold: float
) -> tuple[Basins, np.ndarray, np.ndarray]:
    """Return the peaks' basins, the reliability of each, and whether it is a ghost."""
    residual = search.residual
    peaks, dips = thread_map(lambda voxels: divide(search, voxels, threshold), candidates)
    ghost = _side_lobes(peaks, peaks, threshold, 1.5)
    # The wave filter dips deeply before a sudden rise, even one that no Gaussian has found.
    caused = (dips.significance > 2 * threshold) & (dips.plain_significance < threshold)
    caused |= _side_lobes(dips, peaks, threshold, 0.7) | _shadows(residual, peaks, dips)
    # Finding no dip must not make a peak certain, least of all on a background that varies.
    solar = np.maximum(1 - 2 / candidates.dips.noise[:, 1] ** 2, 0)
    unseen = 0.5 + UNSEEN_DIPS * residual.coverage.sum() * solar.sum() / max(len(solar), 1)
    reliability = np.zeros(len(ghost))
    reliability[~ghost] = fit_reliability(
        _traits(residual, peaks, threshold)[~ghost],
        _traits(residual, dips, threshold)[~caused],
        unseen,
    )
    return peaks, reliability, ghost | steady_features(residual, peaks)


def _side_lobes(basins: Basins, events: Basins, threshold: float, ratio: float) -> np.ndarray:
    """Flag what only the wave filter finds, near an event that is `ratio` times as strong."""
    doubtful = basins.plain_significance < threshold
    lobes, centres = (each.where[each.tops] / RINGING for each in (basins, events))
    nearest = np.full((len(lobes), 4), len(centres))
    nearest[doubtful] = KDTree(centres).query(lobes[doubtful], 4, distance_upper_bound=1)[1]
    strongest = np.append(events.significance, 0)[nearest].max(axis=1, initial=0)
    return strongest > np.maximum(ratio * basins.significance, 2 * threshold)


def _shadows(residual: Residual, peaks: Basins, dips: Basins) -> np.ndarray:
    """Flag the dips that a strong event causes, since some of its light is in the scene."""
    places = []
    for basins in (peaks, dips):
        tops = basins.where[basins.tops]
        on_sun = (tops[:, 1:] - residual.shifts[tops[:, 0]]) / SHADOW_PX
        places.append(np.column_stack([tops[:, 0] / EPOCH_FRAMES, on_sun]))
    nearest = KDTree(places[0]).query(places[1], 4, distance_upper_bound=1)[1]
    strongest = np.append(peaks.significance, 0)[nearest].max(axis=1, initial=0)
    return strongest > np.maximum(dips.significance / 1.5, STRONG)


def _traits(residual: Residual, basins: Basins, threshold: float) -> np.ndarray:
    """Return a row for each peak: 1, its significance, duration and noise, and edge contact."""
    first, last = basins.extents
    ends = residual.span.stop, *residual.shape[1:]
    return np.column_stack(
        [
            np.ones(len(first)),
            np.log(basins.significance / threshold),
            np.log(last[:, 0] - first[:, 0] + 1),
            np.log(basins.peaks.noise[basins.members[basins.tops], 0]),
            ((first <= (residual.span.start, 0, 0)) | (last + 1 >= ends)).any(axis=1),
        ]
    )


def fit_reliability(peaks: np.ndarray, dips: np.ndarray, unseen: float) -> np.ndarray:
    """Return each peak's probability of being real, by logistic regression against the dips.

    Both are rows of `_traits`. Where the odds are r, there are 1 + r peaks to a dip. So many
    `unseen` dips are added at the threshold.
    """
    if not len(peaks):
        return np.empty(0)
    usual = np.median(np.concatenate([peaks, dips]), axis=0) * (np.arange(len(PRIOR_MEAN)) > 1)
    traits = np.concatenate([peaks, dips, np.eye(1, len(usual)) + usual]) - usual
    is_peak = np.arange(len(traits)) < len(peaks)
    weight = np.append(np.ones(len(traits) - 1), unseen)

    def cost(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative logarithm of the posterior, and its gradient."""
        log_odds = (traits * slopes).sum(axis=1)
        misfit = np.logaddexp(np.log(2), log_odds) - is_peak * np.logaddexp(0, log_odds)
        gradient = special.expit(log_odds - np.log(2)) - is_peak * special.expit(log_odds)
        from_prior = (slopes - PRIOR_MEAN) / PRIOR_SIGMA
        total = (weight * misfit).sum() + (from_prior**2).sum() / 2
        return total, ((weight * gradient)[:, None] * traits).sum(axis=0) + from_prior / PRIOR_SIGMA

    slopes = optimize.minimize(cost, PRIOR_MEAN, jac=True, method="BFGS").x
    return special.expit((traits[is_peak] * slopes).sum(axis=1))
