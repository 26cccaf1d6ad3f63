"""The maximum-likelihood fit of a power law, with bootstrap errors and a goodness-of-fit test."""

import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.limits import MAX_BOOTSTRAP, check
from .._utils.parallel import thread_map
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.units import has_unit, in_unit
from ..errors import InputError, SettingsError
from ..results.result import Result
from ..selection import Ids, counted_events, describe_counted
from ..statistics import PLAUSIBLE, NotEnough, sample_words
from . import lognormal
from .cutoff import MIN_DISTINCT, MIN_TAIL, scaled_zeta, scan
from .steps import common_step


@dataclass(frozen=True)
class PowerLawFit:
    """A distribution p(x) proportional to x**-alpha from `xmin` up. It prints in words.

    Attributes
    ----------
    alpha, alpha_error, xmin, xmin_error : float
        The errors are standard deviations over the bootstrap, which chooses xmin afresh each
        time. Without a bootstrap, alpha_error is that for a known xmin, and so too small.
    n, n_tail : int
        The usable values, and those from xmin up.
    step : float
        The spacing of discrete values; 0 for continuous ones.
    ks_distance, p_value : float
        The p-value is the share of true power laws that fit worse. Below 0.1, reject the fit.
    lognormal_ratio, lognormal_p : float
        The normalised log-likelihood ratio: negative favours a log-normal, if its p is below 0.1.
    bootstrap : int
        The number of samples behind the errors, and behind the p-value.
    events : str
        Which of a catalogue's events were fitted.

    Examples
    --------
    >>> import brightcore as bc
    >>> fit = bc.fit_power_law([1000 / n for n in range(1, 1001)], xmin=1, bootstrap=0)
    >>> round(fit.alpha, 1), fit.n_tail
    (2.0, 1000)
    """

    alpha: float
    alpha_error: float
    xmin: float
    xmin_error: float
    n: int
    n_tail: int
    step: float
    ks_distance: float
    p_value: float
    lognormal_ratio: float
    lognormal_p: float
    bootstrap: int
    events: str = ""

    def expected_counts(self, edges: ArrayLike) -> np.ndarray:
        """Return the fit's counts in a histogram's bins, or NaN where a bin starts below xmin."""
        edges = np.asarray(edges, float)
        xmin = self.xmin
        if self.step:
            edges = np.ceil(edges / self.step - 1e-9)
            xmin = round(xmin / self.step)
        share = _survival(np.maximum(edges, xmin), xmin, self.alpha, bool(self.step))
        return np.where(edges[:-1] >= xmin, -self.n_tail * np.diff(share), np.nan)

    def __repr__(self) -> str:
        digits = 2 if self.alpha_error >= 0.02 else 3
        text = (
            f"Slope {self.alpha:.{digits}f} ± {self.alpha_error:.{digits}f} "
            f"from {self.xmin:.4g} up ({self.n_tail:,} of {self.n:,} values)."
        )
        if self.bootstrap:
            verdict = "plausible" if self.p_value >= PLAUSIBLE else "a poor fit"
            p = f"= {self.p_value:.2f}" if self.p_value else f"< {1 / self.bootstrap:.2g}"
            text += f" A power law is {verdict} (p {p})."
        rival = "better" if self.lognormal_ratio < 0 else "worse"
        if self.lognormal_p >= PLAUSIBLE:
            rival = "as well"
        return f"{text} A log-normal fits {rival}.{sample_words(self.events)}"


@stoppable("Fitting")
def fit_power_law(
    values: ArrayLike,
    *,
    discrete: bool | None = None,
    xmin: float | None = None,
    bootstrap: int = 500,
    seed: int = 0,
    progress: Progress | None = None,
) -> PowerLawFit | NotEnough:
    """Fit a power law to the tail of a sample, by maximum likelihood.

    The fit describes the values as given: for the slope of the events that a detector partly
    missed, see `measure_completeness`.

    Parameters
    ----------
    values : array_like
        Those that are not finite and positive are left out. The fit of a Quantity is in its unit.
    discrete : bool, optional
        Whether the values are multiples of a step, as counts and durations are. By default, the
        values decide. The step is the greatest that divides them all, so the unit does not matter.
    xmin : float or Quantity, optional
        The lower cut-off, included. By default, that with the least Kolmogorov-Smirnov distance.
    bootstrap : int
        Samples for the errors, and as many for the p-value, which is then good to about
        0.5 / sqrt(bootstrap). 20 gives a quick look and 2,500 a figure to publish; 0 skips both.
    seed : int
        For the bootstrap.
    progress : callable, optional
        Called as progress(stage, done, total).

    Returns
    -------
    PowerLawFit or NotEnough
        NotEnough, which is false, if no tail has 50 values of which 4 differ.

    References
    ----------
    Clauset, Shalizi & Newman (2009), "Power-law distributions in empirical data", SIAM Review 51,
    661.

    Examples
    --------
    >>> import brightcore as bc
    >>> sizes = [1000 / n for n in range(1, 1001)]
    >>> round(bc.fit_power_law(sizes, bootstrap=0).alpha, 1)
    2.0
    """
    unit = str(getattr(values, "unit", "")) if has_unit(values) else None
    sample = _positive_values(in_unit("values", values, unit))
    xmin = in_unit("xmin", xmin, unit)
    step = 0.0 if discrete is not None and not discrete else common_step(sample)
    if discrete and not step:
        raise InputError(
            "A discrete fit needs multiples of a step. Round the values, or use discrete=False."
        )
    discrete = bool(step)
    if xmin is not None:
        check("xmin", xmin, sys.float_info.min, sys.float_info.max)
    check("seed", seed, 0, whole=True)
    if 0 < check("bootstrap", bootstrap, 0, MAX_BOOTSTRAP, whole=True) < 10:
        raise SettingsError(f"bootstrap must be 0, or 10 or more, not {bootstrap}.")

    fixed_xmin = float(xmin or 0)
    if discrete:  # the fit is made in steps
        sample = np.round(sample / step)
        fixed_xmin = np.ceil(fixed_xmin / step - 0.02)  # allow for the error in the measured step
    levels, counts = np.unique(sample, return_counts=True)
    cutoff, alpha, distance = scan(levels, counts, discrete, fixed_xmin)
    if np.isnan(cutoff):
        n = np.count_nonzero(sample >= fixed_xmin)
        if n < MIN_TAIL:
            return NotEnough(f"a power law needs {MIN_TAIL} values, and there are {n}")
        return NotEnough(f"a power law needs {MIN_DISTINCT} different values")

    tail = levels >= cutoff
    n_tail = int(counts[tail].sum())
    norm = scaled_zeta(alpha, cutoff) if discrete else cutoff / (alpha - 1)
    likelihoods = -alpha * np.log(levels[tail] / cutoff) - np.log(norm)
    ratio, ratio_p = lognormal.compare(levels[tail], counts[tail], cutoff, likelihoods, discrete)
    fit = PowerLawFit(
        alpha=alpha,
        alpha_error=_single_value_error(alpha, cutoff, discrete) / n_tail**0.5,
        xmin=cutoff,
        xmin_error=np.nan,
        n=len(sample),
        n_tail=n_tail,
        step=float(discrete),
        ks_distance=distance,
        p_value=np.nan,
        lognormal_ratio=ratio,
        lognormal_p=ratio_p,
        bootstrap=int(bootstrap),
    )
    if bootstrap:
        fit = _bootstrap(fit, levels, counts, fixed_xmin, seed, progress or no_progress)
    return _scaled(fit, step or 1.0)


def _scaled(fit: PowerLawFit, factor: float) -> PowerLawFit:
    """Return the same fit in a unit that is `factor` times smaller."""
    sizes = {name: getattr(fit, name) * factor for name in ("xmin", "xmin_error", "step")}
    return replace(fit, **sizes)


def fit_column(
    result: Result,
    column: str,
    *,
    ids: Ids | None = None,
    bootstrap: int = 500,
    seed: int = 0,
    progress: Progress | None = None,
) -> PowerLawFit | NotEnough:
    """Fit a power law to a column of a result's reliable events, or of those that you name.

    The method is that of `fit_power_law`.

    A duration in seconds is still a count of frames, so it is fitted as one.

    Parameters
    ----------
    result : Result
        The catalogue.
    column : str
        A numeric column of ``result.events``.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to fit, each once. By default, those with a reliability of 0.5 or more.
    bootstrap, seed, progress
        As for `fit_power_law`.

    Returns
    -------
    PowerLawFit or NotEnough
        In the column's unit.

    References
    ----------
    Clauset, Shalizi & Newman (2009), "Power-law distributions in empirical data", SIAM Review 51,
    661.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 48, 48), n_events=5).cube)
    >>> bool(bc.powerlaws.fit_column(result, "volume_vox"))  # too few events
    False
    """
    events = counted_events(result.events, ids)
    values = values_to_fit(events, column)
    fit = fit_power_law(values, bootstrap=bootstrap, seed=seed, progress=progress)
    if isinstance(fit, PowerLawFit) and column == "duration_s":
        fit = _scaled(fit, result.grid.cadence or 1.0)
    return replace(fit, events=describe_counted(result.events, events.index))


def values_to_fit(events: pd.DataFrame, column: str) -> np.ndarray:
    """Return a numeric column's values. For the duration in seconds, they are in frames."""
    if column not in events or events[column].dtype.kind not in "fiu":
        raise SettingsError(f"{column!r} is not a numeric column of the events. Choose another.")
    return events["duration_frames" if column == "duration_s" else column].to_numpy()


def _positive_values(values: ArrayLike) -> np.ndarray:
    """Return the finite, positive values as floats. Refuse anything but one numeric column."""
    try:
        sample = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("A power law is fitted to numbers. Give one numeric column.") from error
    if sample.ndim != 1:
        raise InputError(f"The values have {sample.ndim} axes. Give one column of numbers.")
    return np.asarray(sample[np.isfinite(sample) & (sample > 0)])


def _single_value_error(alpha: float, xmin: float, discrete: bool) -> float:
    """Return the standard error of alpha for one value, from the Fisher information."""
    if not discrete:
        return alpha - 1
    step = 0.01 * (alpha - 1)
    below, at, above = (np.log(scaled_zeta(alpha + k * step, float(xmin))) for k in (-1, 0, 1))
    return step / float(below - 2 * at + above) ** 0.5


def _survival(x: np.ndarray, xmin: float, alpha: float, discrete: bool) -> np.ndarray:
    """Return the power law's survival function, P(X >= x)."""
    if not discrete:
        return (x / xmin) ** (1 - alpha)
    sums = np.array([scaled_zeta(alpha, float(each)) for each in x])
    return (x / xmin) ** -alpha * sums / scaled_zeta(alpha, float(xmin))


def _bootstrap(
    fit: PowerLawFit,
    levels: np.ndarray,
    counts: np.ndarray,
    fixed_xmin: float,
    seed: int,
    progress: Progress,
) -> PowerLawFit:
    """Return the fit with bootstrap errors, and with the p-value of Clauset et al.

    The errors come from resampling the data. The p-value comes from a semi-parametric bootstrap.
    `levels` and `counts` are the sample's distinct values and how often each occurs.
    """
    discrete = bool(fit.step)
    n_body = fit.n - fit.n_tail
    level_of = np.repeat(np.arange(len(levels)), counts)
    steps = fit.xmin + np.arange(1000.0)
    survival = _survival(steps, fit.xmin, fit.alpha, discrete)

    def resample(
        size: int, n_smallest: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw from the `n_smallest` values with replacement. Return levels and counts."""
        drawn = np.bincount(level_of[rng.integers(0, max(n_smallest, 1), size)])
        return levels[: len(drawn)][drawn > 0], drawn[drawn > 0]

    def draw_power_law(size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from the fitted power law, by inverse transform sampling."""
        u = 1 - rng.random(size)
        if not discrete:
            return fit.xmin * np.exp(np.minimum(np.log(u) / (1 - fit.alpha), 300))
        drawn = steps[np.searchsorted(-survival, -u, side="right") - 1]
        far = u < survival[-1]  # past the table, rounding a continuous law is as good as exact
        growth = np.exp(np.minimum(np.log(u[far] / survival[-1]) / (1 - fit.alpha), 300))
        drawn[far] = np.round((steps[-1] - 0.5) * growth)
        return drawn

    def trial(rng: np.random.Generator) -> tuple[float, float, float]:
        xmin, alpha, _ = scan(*resample(fit.n, fit.n, rng), discrete, fixed_xmin)
        # For the p-value: the data as they are below xmin, and a true power law above.
        n_tail = rng.binomial(fit.n, fit.n_tail / fit.n)
        body = resample(fit.n - n_tail, n_body, rng)
        tail = np.unique(draw_power_law(n_tail, rng), return_counts=True)
        joined = (np.concatenate(parts) for parts in zip(body, tail, strict=True))
        return xmin, alpha, scan(*joined, discrete, fixed_xmin)[2]

    streams = np.random.default_rng(seed)
    trials: list[tuple[float, float, float]] = []
    for start in range(0, fit.bootstrap, 50):
        trials += thread_map(trial, streams.spawn(min(50, fit.bootstrap - start)))
        progress("Bootstrapping", len(trials), fit.bootstrap)
    # A bootstrap sample whose tail is too short gives NaN, and is left out.
    xmins, alphas, distances = (column[~np.isnan(column)] for column in np.transpose(trials))
    if min(len(alphas), len(distances)) < 2:
        return replace(fit, bootstrap=0)
    return replace(
        fit,
        alpha_error=float(np.std(alphas, ddof=1)),
        xmin_error=float(np.std(xmins, ddof=1)),
        p_value=float(np.mean(distances >= fit.ks_distance)),
    )
