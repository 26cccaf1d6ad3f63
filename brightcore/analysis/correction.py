"""Correcting a catalogue for missed events, and for the errors of those that were found.

The planted events of a `Completeness` are first weighted until their detections resemble the
catalogue, by iterative Bayesian unfolding (D'Agostini 1995). Those that were recovered then give a
rising map from measured to true values, which keeps their ranks and so undoes both bias and
scatter. Last, each event counts as the inverse of the share that is recovered at its true value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from .._utils.progress import checkpoint
from ..results.completeness import COMPLETE, JACKKNIFE_GROUPS, MODEL_ERROR
from ..selection import MIN_RELIABILITY

PEAK = "max_brightness"
TOTAL = "total_brightness"
MIN_FOUND = 40  # planted events that were recovered; fewer give no correction
HALF = 0.5  # the share that must be recovered, for a count to be corrected
MIN_RECOVERED = 0.4  # A share that is measured as this may still be a half, so it is accepted.
LEAST = 0.1  # No event counts for more than the inverse of this share.
CELLS = 256  # of the grid in the logarithm of a column
SMOOTHING = 0.12  # the Gaussian's sigma on that grid, as a share of the planted values' own
ITERATIONS = 5  # of the unfolding. More would follow the catalogue's noise.
EDGE = 0.03  # The planted values end abruptly, so this share of them at each end sets no bias.
FALLEN = 0.75  # of the greatest corrected count, in a step of the logarithm
SLOPE = 2.0  # of the power law in amplitude from which the unfolding starts

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the events' values and weights


class Sample(NamedTuple):
    """Events with their true values, and the number of true events that each stands for.

    Both are by version and event. Version 0 is the estimate, and version 1 is not weighted for
    what was missed. Each of the others leaves out one group of the planted events.
    """

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def as_detected(cls, values: np.ndarray, shares: np.ndarray) -> "Sample":
        return cls(np.tile(values, (3, 1)), np.tile(shares, (3, 1)))

    def only(self, chosen: np.ndarray) -> "Sample":
        return Sample(self.values[:, chosen], self.weights[:, chosen])

    def estimate(self, statistic: Statistic) -> tuple[np.ndarray, np.ndarray]:
        """Return a statistic, and the variance that the correction adds to it."""
        best, uncorrected, *jackknife = map(statistic, self.values, self.weights)
        variance = (len(jackknife) - 1) * np.var(jackknife, axis=0)
        return best, variance + (MODEL_ERROR * (best - uncorrected)) ** 2


@dataclass(frozen=True)
class Correction:
    """The corrected events, and the share recovered along a rising grid of true values."""

    sample: Sample
    grid: np.ndarray
    recovered: np.ndarray  # 0 where nothing was planted
    population: np.ndarray  # in proportion to the true events in each cell

    @property
    def complete_from(self) -> float:
        """Return the true value from which recovery is near its best, and at least a half."""
        return self.limit(max(COMPLETE * np.quantile(self.recovered, 0.9), HALF))

    def limit(self, share: float = HALF) -> float:
        """Return the lowest true value from which this share is recovered, or infinity."""
        # By chance, recovery may pass the share in several stretches. The most populous is meant.
        stretches = ndimage.label(enough := self.recovered >= share)[0]
        if not enough.any():
            return np.inf
        main = np.bincount(stretches[enough], self.population[enough]).argmax()
        return float(self.grid[stretches == main][0])

    def recovered_in(self, edges: np.ndarray) -> np.ndarray:
        """Return the share of the true events that is recovered in each bin."""
        low, high = np.maximum([edges[:-1], edges[1:]], self.grid[0] / 2)
        inside = np.geomspace(low, high, 9)
        weights = np.interp(inside, self.grid, self.population) + 1e-9
        return np.average(np.interp(inside, self.grid, self.recovered, 0), 0, weights)


class _Axis:
    """One quantity of the planted and the detected events, as places on a grid."""

    def __init__(self, true: np.ndarray, measured: np.ndarray, detected: np.ndarray) -> None:
        both = np.append(true, measured)
        self.grid = np.linspace(np.nanmin(both), np.nanmax(both) + 1e-6, CELLS)
        self.true, self.measured, self.detected = (
            np.nan_to_num(each, nan=self.grid[0]) for each in (true, measured, detected)
        )
        self._sigma = SMOOTHING * np.nanstd(true) / np.diff(self.grid[:2])[0]

    def density(self, places: np.ndarray, weights: np.ndarray, wider: float = 1) -> np.ndarray:
        """Return the weight within about one sigma of each cell."""
        cells = np.searchsorted(self.grid, places).clip(max=CELLS - 1)
        sigma = max(self._sigma * wider, 1)
        return 2.5 * sigma * ndimage.gaussian_filter1d(np.bincount(cells, weights, CELLS), sigma)

    def mean(
        self, places: np.ndarray, values: np.ndarray, weights: np.ndarray, wider: float = 1
    ) -> np.ndarray:
        """Return the local mean of some values in each cell. It is constant beyond their ends."""
        total = self.density(places, weights, wider)
        known = (total > 0) & (self.grid >= places.min()) & (self.grid <= places.max())
        known[total.argmax()] = True
        means = self.density(places, values * weights, wider)[known] / total[known]
        return np.interp(self.grid, self.grid[known], means)

    def at(self, places: np.ndarray, curve: np.ndarray) -> np.ndarray:
        return np.interp(places, self.grid, curve)


def correct(
    planted: pd.DataFrame, events: pd.DataFrame, name: str = PEAK, factor: float = 1.0
) -> Correction | None:
    """Correct events' PEAK or TOTAL, by the events that were planted in the same place and time.

    `events` has both, and each event's `share` of a real one. The values come back multiplied by
    `factor`. With too few planted events there is no correction.
    """
    found = planted["recovered"].to_numpy(bool)
    if found.sum() < MIN_FOUND:
        return None
    # The planted events show what the reliable ones miss, so no others may be added to them.
    shares = events["share"].to_numpy() * (events["share"].to_numpy() >= MIN_RELIABILITY)
    logs = {each: _logarithms(planted, events[each], each) for each in (PEAK, TOTAL)}
    # Bright events may be large too. How closely that holds decides what is missed at each size.
    seen = np.isfinite(logs[PEAK][2] + logs[TOTAL][2]) & (shares > 0)
    trend = np.polyfit(logs[PEAK][2][seen], logs[TOTAL][2][seen], 1)[0] if seen.sum() > 9 else 1
    sizes = (total - trend * peak for peak, total in zip(logs[PEAK], logs[TOTAL], strict=True))
    axes = [_Axis(*logs[PEAK]), _Axis(*sizes), _Axis(*logs[name])]
    peak, axis = axes[0], axes[-1]
    forms = planted["weight"].to_numpy()
    prior = forms / peak.at(peak.true, peak.density(peak.true, forms, 2))
    prior *= np.exp((1 - SLOPE) * (np.maximum(peak.true, peak.true[found].min()) - peak.grid[0]))
    groups = planted["round"].to_numpy() % JACKKNIFE_GROUPS
    versions = []
    for left_out in (-1, *np.unique(groups)):
        checkpoint()
        weights = _unfold(axes, prior * (groups != left_out) + 1e-12 * prior, found, shares)
        values = axis.detected + axis.at(axis.detected, _offsets(axis, weights, found))
        recovered = axis.mean(axis.true, found, weights)
        versions.append((values, recovered, weights))
    values, recovered, weights = versions[0]
    stands_for = [shares / np.maximum(axis.at(v, curve), LEAST) for v, curve, _ in versions]
    sample = Sample(
        factor * np.exp([values, *(version[0] for version in versions)]),
        np.array([stands_for[0], shares, *stands_for[1:]]),
    )
    # The faintest planted events copy those that were found, and so are too easy to find. That
    # shows as a corrected count which falls where recovery does.
    counts = axis.density(values, stands_for[0])
    falls = (axis.grid < axis.grid[counts.argmax()]) & (counts < FALLEN * counts.max())
    doubtful = falls & (recovered < COMPLETE * np.quantile(recovered, 0.9))
    recovered = recovered * ~doubtful * (axis.grid >= axis.true.min())
    return Correction(
        sample, factor * np.exp(axis.grid), recovered, axis.density(axis.true, weights)
    )


def _logarithms(planted: pd.DataFrame, detected: pd.Series, name: str) -> list[np.ndarray]:
    """Return the logarithms of a column's true, measured and detected values, as for `_Axis`."""
    columns = planted[f"true_{name}"], planted.loc[planted["recovered"], name], detected
    return [np.log(each.where(each > 0).to_numpy(float)) for each in columns]


def _unfold(
    axes: list[_Axis], weights: np.ndarray, found: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Weight the planted events until those that were found are distributed as the catalogue."""
    weights = weights * max(shares.sum(), 1) / weights[found].sum()
    for axis in axes * ITERATIONS:
        # One event is added to both, so that an empty stretch of the catalogue keeps some weight.
        seen = axis.density(axis.detected, shares, 2) + 1
        ratios = axis.at(axis.measured, seen / (axis.density(axis.measured, weights[found], 2) + 1))
        weights = weights * axis.at(axis.true, axis.mean(axis.true[found], ratios, weights[found]))
    return weights


def _offsets(axis: _Axis, weights: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return, along the grid, what turns a measured value into the true one of the same rank."""
    weights = weights[found]
    ranked = []
    for places in (axis.measured, axis.true[found]):
        order = np.argsort(places)
        ranked.append((np.cumsum(weights[order]) - weights[order] / 2, places[order]))
    inner = slice(cut := int(EDGE * len(weights)), -cut)
    ranks, measured = (each[inner] for each in ranked[0])
    offsets = np.interp(ranks, *ranked[1]) - measured
    return axis.mean(measured, offsets, np.ones(len(offsets)), 2)
