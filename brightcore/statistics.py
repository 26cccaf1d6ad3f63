"""Compute the numbers behind the plots: robust lines, bins, counts over time and polygons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ._utils.limits import MAX_BINS
from ._utils.units import in_unit

__all__ = ["Line", "active_counts", "finite_mean", "fit_line", "gradient_error"]

BINS = 28  # in a histogram, at most
FRAGMENT_CLASSES = ("≤ 2", "3-4", "≥ 5")


class Line(NamedTuple):
    """Holds the line y = intercept + gradient * x, which was fitted to `n` points.

    Examples
    --------
    >>> import brightcore as bc
    >>> gradient, intercept, n = bc.statistics.fit_line([0, 1, 2], [5, 5, 5])
    >>> gradient, intercept, n
    (0.0, 5.0, 3)
    """

    gradient: float
    intercept: float
    n: int


def on_scale(values: ArrayLike, *, log: bool) -> np.ndarray:
    """Return values as floats, or their log10. Whatever is then not finite becomes NaN."""
    scaled = np.array(values, dtype=float)
    if log:
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log10(scaled, out=scaled)
    scaled[np.isinf(scaled)] = np.nan
    return scaled


def finite_mean(values: ArrayLike) -> float:
    """Return the arithmetic mean of the finite values, or NaN if there is none.

    Parameters
    ----------
    values : array_like
        Of any shape.

    Returns
    -------
    float
        For a Quantity, a number in its unit.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.statistics.finite_mean([1, 3, float("nan")])
    2.0
    """
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    return float(values.mean()) if values.size else np.nan


def fit_line(x: ArrayLike, y: ArrayLike, *, log_x: bool = False, log_y: bool = False) -> Line:
    """Fit a straight line by least absolute deviation, which outliers hardly move.

    Parameters
    ----------
    x, y : array_like
        The points. Pairs that are not finite, or not positive on a log scale, are left out.
    log_x, log_y : bool
        Fit to log10 of that variable.

    Returns
    -------
    Line
        Gradient and intercept are NaN with fewer than 3 points, or if x does not vary. For
        quantities they are numbers in the units of `x` and `y`.

    Examples
    --------
    >>> import brightcore as bc
    >>> line = bc.statistics.fit_line([1, 2, 3, 4, 5], [2, 4, 100, 8, 10])
    >>> round(line.gradient, 2)
    2.0
    """
    x = on_scale(x, log=log_x)
    y = on_scale(y, log=log_y)
    usable = ~np.isnan(x + y)
    x = x[usable]
    y = y[usable]
    if x.size < 3 or x.min() == x.max():
        return Line(np.nan, np.nan, x.size)

    # The best intercept is the median residual, which leaves a convex problem in the gradient.
    # The triangle inequality bounds it: a steeper line fits worse than a level one.
    bound = 2 * _absolute_deviation(y.copy()) / _absolute_deviation(x.copy())
    gradient = 0.0
    if bound > 0:
        gradient = minimize_scalar(
            lambda slope: _absolute_deviation(y - slope * x),
            bounds=(-bound, bound),
            method="bounded",
            options={"xatol": 1e-6 * min(bound, 1)},
        ).x
    return Line(float(gradient), float(np.median(y - gradient * x)), x.size)


def gradient_error(x: ArrayLike, y: ArrayLike, line: Line | None = None) -> float:
    """Return the standard error of the gradient that `fit_line` gives.

    It is the large-sample (sandwich) error of a median regression, with the density of the
    residuals taken from a Gaussian kernel. So the scatter need not be normal, nor even along x.

    Parameters
    ----------
    x, y : array_like
        The points, as they were fitted: for a log axis, give their log10.
    line : Line, optional
        Their fit, to save making it again.

    Returns
    -------
    float
        NaN with fewer than 10 points, or if there is no gradient.

    Examples
    --------
    >>> import brightcore as bc
    >>> x = range(100)
    >>> round(bc.statistics.gradient_error(x, [2 * n + n * 37 % 11 for n in x]), 2)
    0.02
    """
    x = on_scale(x, log=False)
    y = on_scale(y, log=False)
    line = line or fit_line(x, y)
    usable = ~np.isnan(x + y)
    if line.n < 10 or np.isnan(line.gradient):
        return np.nan
    x = x[usable]
    y = y[usable]
    residuals = y - line.intercept - line.gradient * x
    sigma = residuals.std()
    iqr_sigma = np.ptp(np.percentile(residuals, [25, 75])) / 1.349
    if sigma == 0:
        return 0.0
    if iqr_sigma > sigma / 100:  # where most values are tied, their quartiles say nothing
        sigma = min(sigma, iqr_sigma)
    bandwidth = 1.06 * sigma / x.size**0.2  # Silverman's rule of thumb
    density = np.exp(-0.5 * (residuals / bandwidth) ** 2) / (bandwidth * np.sqrt(2 * np.pi))
    x = x - np.average(x, weights=density)
    leverage = (density * x**2).sum()
    return float(np.sqrt((x**2).sum()) / (2 * leverage)) if leverage > 0 else np.nan


def _absolute_deviation(scratch: np.ndarray) -> float:
    """Return the sum of absolute deviations from the median. The array is reordered in place.

    That sum is the upper half of the values minus the lower half.
    """
    half = scratch.size // 2
    scratch.partition(half)
    return float(scratch[scratch.size - half :].sum() - scratch[:half].sum())


def bin_edges(
    values: ArrayLike, *, log: bool = False, bins: int = BINS, step: float | None = None
) -> np.ndarray:
    """Return the edges of at most `bins` histogram bins that cover all values on the scale.

    Values that come in steps get bins of a whole number of steps, so that no comb appears. Whole
    numbers have a step of 1; give the cadence as `step` for durations in seconds.
    """
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(on_scale(values, log=log))]
    if values.size == 0:
        return np.array([1.0, 10.0] if log else [0.0, 1.0])
    low = values.min()
    high = values.max()
    if high - low <= 1e-12 * abs(high):
        half = abs(high) / 3 if log else max(0.5, abs(high) * 1e-9)
        return np.array([low - half, high + half])
    edges = np.geomspace(low, high, bins + 1) if log else np.linspace(low, high, bins + 1)
    step = step or float((values == np.round(values)).all())
    if not step or high - low > 50 * bins * step:
        return edges

    first = np.floor(low / step + 0.5)
    stop = np.floor(high / step + 0.5) + 1
    if log:
        cuts = np.unique(np.append(np.floor(edges[:-1] / step + 0.5), stop))
    else:
        width = np.ceil((stop - first) / bins)
        cuts = np.arange(first, stop + width, width)
    edges = (cuts - 0.5) * step
    edges[0] = min(edges[0], low) if edges[0] > 0 or not log else low / 2
    edges[-1] = max(edges[-1], high)
    return edges


def column_bins(name: str, values: ArrayLike, *, log: bool, step: float | None) -> np.ndarray:
    """Return a column's `bin_edges`. The paper's key counts of 1, 2 and 3 fragments stay apart."""
    each_count = name == "n_frag" and not log
    return bin_edges(values, log=log, bins=MAX_BINS if each_count else BINS, step=step)


def needs_log(name: str, values: ArrayLike) -> bool:
    """Return whether a few events have so many fragments that a linear axis would hide the rest."""
    return name == "n_frag" and bool((np.asarray(values, float) > BINS).any())


def edges_of(centres: np.ndarray) -> np.ndarray:
    """Return edges halfway between the centres, and as far beyond the first and the last."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    wider = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (wider[:-1] + wider[1:]) / 2


def bin_index(values: ArrayLike, edges: np.ndarray) -> np.ndarray:
    """Return each value's bin, as in `numpy.histogram`, or one past the last if it is in none."""
    values = np.asarray(values, dtype=float)
    index = np.searchsorted(edges[:-1], values, side="right") - 1
    index[~((values >= edges[0]) & (values <= edges[-1]))] = edges.size - 1
    return index


def active_counts(first: ArrayLike, last: ArrayLike, n_frames: int) -> np.ndarray:
    """Count the events that are under way in each frame.

    Parameters
    ----------
    first, last : array_like of int
        Each event's first and last frame, both included. They are cube indices, not source
        coordinates.
    n_frames : int
        The cube's length.

    Returns
    -------
    numpy.ndarray
        A count for each frame.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.statistics.active_counts([0, 1], [1, 2], 4).tolist()
    [1, 2, 1, 0]
    """
    first = in_unit("first", first, None)
    last = in_unit("last", last, None)
    begun = np.bincount(np.asarray(first, dtype=int), minlength=n_frames + 1)
    ended = np.bincount(np.asarray(last, dtype=int) + 1, minlength=n_frames + 1)
    return np.cumsum(begun - ended)[:n_frames]


def fragment_class(n_frag: ArrayLike) -> np.ndarray:
    """Return the paper's three classes of fragmentation, as indices into `FRAGMENT_CLASSES`."""
    return np.digitize(np.asarray(n_frag), [3, 5])


def inside_polygon(x: np.ndarray, y: np.ndarray, xs: ArrayLike, ys: ArrayLike) -> np.ndarray:
    """Flag the points inside the polygon (xs, ys), by the even-odd rule. NaN is outside."""
    xs = np.asarray(xs, dtype=float)
    ys = np.asarray(ys, dtype=float)
    near = np.flatnonzero((x >= xs.min()) & (x <= xs.max()) & (y >= ys.min()) & (y <= ys.max()))
    # Sorted by y, each side meets only a slice of the points.
    near = near[np.argsort(y[near])]
    near_x = x[near]
    near_y = y[near]
    odd = np.zeros(near.size, dtype=bool)
    for x0, y0, x1, y1 in zip(xs, ys, np.roll(xs, 1), np.roll(ys, 1), strict=True):
        if y0 != y1:
            crossed = slice(*np.searchsorted(near_y, sorted((y0, y1))))
            odd[crossed] ^= near_x[crossed] < x0 + (near_y[crossed] - y0) * ((x1 - x0) / (y1 - y0))
    inside = np.zeros(x.size, dtype=bool)
    inside[near] = odd
    return inside


PLAUSIBLE = 0.1  # the level of the p-value in both tests of a power law, as in Clauset et al.


@dataclass(frozen=True)
class NotEnough:
    """Stands in place of a fit that would mean nothing. It is false, and has no slope.

    Parameters
    ----------
    reason : str
        What the sample lacks.
    events : str
        Which of a catalogue's events it was.

    Examples
    --------
    >>> import brightcore as bc
    >>> fit = bc.fit_power_law([1.0, 2.5, 4.0])
    >>> print(bool(fit), fit)
    False Not enough events: a power law needs 50 values, and there are 3.
    """

    reason: str
    events: str = ""

    def __bool__(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"Not enough events: {self.reason}.{sample_words(self.events)}"


def sample_words(events: str) -> str:
    """Return the sentence that says which events a fit is of, if that is known."""
    return events and f" The sample is {events}."
