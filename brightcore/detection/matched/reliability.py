"""How far to trust a peak, from the dips that the same search finds in the data's mirror image.

Events only add light, so every dip is the background's doing, and shows that a peak like it may be
too (Serra, Jurek & Floer 2012, PASA 29, 296).
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from ..._utils.parallel import thread_map
from ..._utils.progress import Progress
from .bank import NEAR, Candidates, FilterBank, Peaks
from .basins import Basins, divide
from .filters import OUTLINE, SCALES
from .scene import EPOCH_FRAMES
from .steady import crests, steady_features

RINGING = np.array([14, 8, 8])  # frames and pixels
SHADOW = 0.08  # of an event's light
MIN_TAIL = 100  # voxels from which to judge how lopsided the background is
# The logarithm of the odds that a peak is real is linear in its traits. What is expected of the
# slopes, give or take, steadies them where dips are few.
EXPECTED = np.array([0.0, 5.0, 0.0, 0.0, 0.0, 0.0])
LEEWAY = np.array([5.0, 1.5, 1.5, 3.0, 1.5, 1.5])


def judge(
    bank: FilterBank, candidates: Candidates, threshold: float, progress: Progress
) -> tuple[Basins, np.ndarray, np.ndarray]:
    """The peaks' basins, the reliability of each, and whether it is a ghost."""
    both = candidates.peaks, candidates.dips
    peaks, dips = thread_map(lambda each: divide(bank, each, threshold), both)
    dips = divide(bank, _evened(dips, peaks), threshold)
    ghost = _echoes(peaks, peaks, threshold, 1.5)
    # The wave filter dips deeply before a sudden rise, even one that no Gaussian has found.
    rung = dips.significance > 2 * threshold
    dips = replace(dips, significance=np.where(rung, dips.plain_significance, dips.significance))
    caused = (dips.significance < threshold) | _echoes(dips, peaks, threshold, 0.7)
    caused |= _shadows(bank, peaks, dips)
    traits = [_traits(bank, each, threshold) for each in (peaks, dips)]
    trust = np.zeros(len(ghost))
    trust[~ghost] = _chances(traits[0][~ghost], traits[1][~caused])
    ghost |= steady_features(bank, peaks, progress) | crests(bank, peaks, threshold, progress)
    return peaks, trust, ghost


def _echoes(basins: Basins, events: Basins, threshold: float, ratio: float) -> np.ndarray:
    """Which owe their place to the wave filter's ringing round an event `ratio` times as strong."""
    doubtful = basins.plain_significance < threshold
    echo, event = (each.where[each.tops] / RINGING for each in (basins, events))
    nearest = np.full((len(echo), 4), len(event))
    nearest[doubtful] = KDTree(event).query(echo[doubtful], 4, distance_upper_bound=1)[1]
    strongest = np.append(events.significance, 0)[nearest].max(axis=1, initial=0)
    return strongest > np.maximum(ratio * basins.significance, 2 * threshold)


def _traits(bank: FilterBank, basins: Basins, threshold: float) -> np.ndarray:
    span, (_, ny, nx) = bank.time_mean.span, bank.frames.shape
    peaks, top, (first, last) = basins.peaks, basins.members[basins.tops], basins.extents
    return np.column_stack(
        [
            np.ones(len(top)),
            np.log(basins.significance / threshold),
            np.log(last[:, 0] - first[:, 0] + 1),
            np.clip(peaks.hole[top] / np.maximum(peaks.height[top], 1e-3), 0, 1),
            np.log(peaks.noise[top]),
            ((first <= (span.start, 0, 0)) | (last + 1 >= (span.stop, ny, nx))).any(axis=1),
        ]
    )


def _shadows(bank: FilterBank, peaks: Basins, dips: Basins) -> np.ndarray:
    """Which dips are an event's doing: a little of its light is in the scene at other times."""
    tops = [each.where[each.tops] for each in (peaks, dips)]
    scale = np.array([NEAR / EPOCH_FRAMES, 1, 1])
    lit, dark = (
        (top - np.insert(bank.quiet.scene.shifts[top[:, 0]], 0, 0, 1)) * scale for top in tops
    )
    nearest = KDTree(lit).query(dark, 4, distance_upper_bound=1.5 * NEAR)[1]
    light = np.append(peaks.light[peaks.tops], 0)[nearest].max(axis=1, initial=0)
    return dips.light[dips.tops] < SHADOW * light


def _evened(dips: Basins, peaks: Basins) -> Peaks:
    """The dips, each with the significance of a peak that is just as rare.

    A wave's crests are sharper than its troughs, or blunter, and a blurred scene falls short on its
    own features. The voxels that belong to no event show by how much, on smooth ground and on
    rough, and a log-normal law carries that on to where they end.
    """
    out = dips.peaks.significance.copy()
    for k, rough in product(range(SCALES), (False, True)):
        tails = []
        for each in (dips, peaks):
            z = each.peaks.significance[(each.owner < 0) & (each.peaks.rough == rough), k]
            tails.append(z[z > OUTLINE])
        if (count := min(map(len, tails))) >= MIN_TAIL:
            low, high = (np.partition(tail, -count)[-count] for tail in tails)
            here = dips.peaks.rough == rough
            out[here, k] /= np.maximum(1 - (1 / low - 1 / high) * np.maximum(out[here, k], 0), 0.3)
    return replace(dips.peaks, significance=out)


def _chances(peaks: np.ndarray, dips: np.ndarray) -> np.ndarray:
    """Of each peak. Both are rows of traits: 1, then the significance over the threshold, and more.

    Where the odds are r, there are 1 + r peaks to a dip. Half a dip at the threshold is added, so
    that finding none does not make a peak certain.
    """
    if not len(peaks):
        return np.empty(0)
    usual = np.median(np.concatenate([peaks, dips]), axis=0) * (np.arange(len(EXPECTED)) > 1)
    traits = np.concatenate([peaks, dips, np.eye(1, len(usual)) + usual]) - usual
    is_peak = np.arange(len(traits)) < len(peaks)
    weight = np.append(np.ones(len(traits) - 1), 0.5)

    def cost(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        odds = (traits * slopes).sum(axis=1)
        surprise = np.logaddexp(np.log(2), odds) - is_peak * np.logaddexp(0, odds)
        pull = special.expit(odds - np.log(2)) - is_peak * special.expit(odds)
        stray = (slopes - EXPECTED) / LEEWAY
        total = (weight * surprise).sum() + (stray**2).sum() / 2
        return total, ((weight * pull)[:, None] * traits).sum(axis=0) + stray / LEEWAY

    slopes = optimize.minimize(cost, EXPECTED, jac=True, method="BFGS").x
    return special.expit((traits[is_peak] * slopes).sum(axis=1))
