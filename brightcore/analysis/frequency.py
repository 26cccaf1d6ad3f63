"""The frequency distribution of a column, with its slope and its integral."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel, gammaincinv, kolmogorov

from .._utils.formatting import number
from .._utils.limits import MAX_BINS, check, shown
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.units import in_unit
from ..columns import Column
from ..errors import InputError, SettingsError
from ..powerlaws import fit_power_law
from ..powerlaws.cutoff import MIN_TAIL
from ..powerlaws.steps import common_step
from ..results.completeness import Completeness
from ..results.result import Result
from ..selection import Ids, describe_counted, event_weights
from ..statistics import PLAUSIBLE, NotEnough, bin_edges, bin_index
from ..surface import km_per_arcsec
from .correction import MIN_RECOVERED, PEAK, TOTAL, Correction, Sample, correct
from .regions.density import counted_in, coverage, planted_in
from .regions.region import Region, as_region

BINS = 16  # by default
Z_95 = 1.96  # standard deviations that hold 95 % of a Gaussian
CM2_IN_MM2 = 1e16
# The quiet Sun's losses in erg cm⁻² s⁻¹, from Withbroe & Noyes (1977), ARA&A 15, 363.
LOSSES = {"corona": 3e5, "chromosphere": 4e6}


class Estimate(NamedTuple):
    """A value with its 95 % interval, from `low` to `high`.

    Examples
    --------
    >>> from brightcore.analysis.frequency import Estimate
    >>> Estimate(12.0, 9.5, 14.5, "s")
    12 s (95 %: 9.5 to 14.5)
    """

    value: float
    low: float
    high: float
    unit: str = ""

    def __repr__(self) -> str:
        value = f"{number(self.value)} {self.unit}".strip()
        return f"{value} (95 %: {number(self.low)} to {number(self.high)})"


@dataclass(frozen=True, eq=False)
class FrequencyDistribution:
    """How often events of each size occur. It prints as a table with its figures in words.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each bin, from `low` to `high`. `count` is the events measured there, and
        `corrected_count` the estimated number whose true value lies there. `rate` and its standard
        error `rate_err` are for each unit of area, time and the column. In a bin that is not
        `corrected`, all three are NaN. `detected_rate` counts only the detections, each as its
        reliability. Without a completeness, so does `rate`. ``attrs`` has the units.
    column : Column
    limits : (float, float)
        The range of `slope` and `integral`.
    slope : Estimate or NotEnough
        The alpha of a power law x**-alpha, by maximum likelihood.
    p_value : float
        Of that fit, by the Kolmogorov-Smirnov distance. Below 0.1, a power law is doubtful.
    integral : Estimate or NotEnough
        The column's sum for each unit of area and time. For an energy, it is the heating rate.
    notices : list of str
        They say which events were counted, and how they were corrected.
    least : float
        The least lower limit that can be corrected.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.frequency_distribution(result).table.attrs["rate_unit"]
    'Mm⁻² s⁻¹ (DN s)⁻¹'
    """

    table: pd.DataFrame
    column: Column
    limits: tuple[float, float]
    slope: Estimate | NotEnough
    p_value: float
    integral: Estimate | NotEnough
    notices: list[str]
    least: float
    _rate: float  # of all events between the limits

    @property
    def is_logarithmic(self) -> bool:
        """This says whether the bins are best drawn along a logarithmic axis."""
        return self.column.log and bool(self.table["low"].iloc[0] > 0)

    @property
    def middles(self) -> np.ndarray:
        """These are the middles of the bins along that axis."""
        low, high = self.table[["low", "high"]].to_numpy().T
        return np.sqrt(low * high) if self.is_logarithmic else (low + high) / 2

    def fitted(self, x: np.ndarray) -> np.ndarray:
        """Return the rate that the fitted power law gives at some values of the column."""
        if not isinstance(self.slope, Estimate):
            return np.full(np.shape(x), np.nan)
        low, high = self.limits
        alpha = self.slope.value
        span = np.log(high / low)
        return self._rate * (x / low) ** -alpha / (low * span * exprel((1 - alpha) * span))

    def sentences(self) -> list[str]:
        """Return the slope and the integral in words."""
        slope = integral = None
        if self.slope:
            verdict = "plausible" if self.p_value >= PLAUSIBLE else "doubtful"
            slope = f"Slope {self.slope}. A power law is {verdict} (p = {self.p_value:.2g})."
        if isinstance(self.integral, Estimate):
            integral = f"Integral {self.integral}."
            if self.integral.unit.startswith("erg cm"):
                shares = (
                    f"{number(100 * self.integral.value / loss, 2)} % of the {layer}'s {loss:,.0f}"
                    for layer, loss in LOSSES.items()
                )
                integral = f"Heating rate {self.integral}. Of the quiet Sun's losses, that is "
                integral += f"{' and '.join(shares)}."
        low, high = map(number, self.limits)
        return [
            f"{self.column.label} from {low} to {high} {self.column.unit}".strip() + ":",
            slope or f"No slope. {self.slope}",
            integral or f"No integral. {self.integral}",
        ]

    def __repr__(self) -> str:
        heading = f"{self.column.title}, with rates in {self.table.attrs['rate_unit']}"
        table = self.table.to_string(index=False, float_format=number)
        return "\n".join([heading, table, *self.sentences(), *self.notices])


@stoppable("Counting")
def frequency_distribution(
    result: Result,
    column: str = "fluence",
    *,
    bins: Any = BINS,
    limits: tuple[Any, Any] = (None, None),
    ids: Ids | None = None,
    region: Region | None = None,
    completeness: Completeness | None = None,
    progress: Progress | None = None,
) -> FrequencyDistribution:
    """Count the events for each Mm², second and unit of a column, corrected for what was missed.

    Parameters
    ----------
    result : Result
    column : str
        A numeric column of the events. For "energy_erg", first use `add_energy`.
    bins : int, array or Quantity
        The most bins to make, or their rising edges.
    limits : (float or Quantity or None, float or Quantity or None)
        Of the slope and the integral. By default, from where half of the events are recovered up
        to the greatest event. Detections are fitted from where a power law suits them best.
    ids : event ids, rows of `result.events` or a mask, optional
        The events to count. By default, those with a reliability of 0.5 or more.
    region : Region, optional
        The place and period to count in. Unlike `ids`, it also narrows the area and the time.
    completeness : Completeness, optional
        By default, the result's own. Without one, nothing is corrected.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    FrequencyDistribution

    Notes
    -----
    Events count as in `event_density`. Brightness, fluence and energy are corrected for missed
    events, bias and scatter. Any other column is left as it was measured, and is counted among the
    events that are bright enough for the catalogue to be nearly complete.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> table = bc.frequency_distribution(result, "fluence", bins=[1e2, 1e4, 1e6]).table
    >>> table.columns[:6].tolist()
    ['low', 'high', 'count', 'corrected_count', 'rate', 'rate_err']
    """
    region = as_region(region)
    exposure, per = _area_and_time(result, region, progress or no_progress)
    if column not in result.events or result.events[column].dtype.kind not in "fiu":
        remedy = "Choose another, or detect again if an earlier version made the result."
        if column == "energy_erg":
            remedy = "Give a calibration first (add_energy in Python)."
        raise SettingsError(f"{shown(column)} is not a numeric column of the events. {remedy}")
    about = result.column(column)
    events = counted_in(result, region)
    shares = event_weights(result.events, ids).reindex(events.index, fill_value=0).to_numpy()
    chosen = (shares > 0) & np.isfinite(events[column].to_numpy(float))
    detected = Sample.as_detected(events[column].to_numpy(float), shares).only(chosen)
    completeness = completeness or result.completeness
    corrected, correction, faintest = None, None, 0.0
    notice = "These are detections. Measure completeness, to allow for missed events."
    if completeness:
        planted = planted_in(result, completeness, region)
        corrected, correction, faintest = _corrected(result, events, column, planted)
        notice = "These are detections. Too few planted events came back here to correct them."
    sample = detected
    if corrected and np.isfinite(faintest):
        sample = corrected.only(chosen)
        notice = "It is corrected for missed events, bias and scatter."

    step = result.grid.cadence if column == "duration_s" else None
    edges = _edges(bins, about, np.append(detected.values[0], sample.values[0]), step)
    index = bin_index(sample.values[0], edges)

    def in_bins(index: np.ndarray, weights: Any) -> np.ndarray:
        return np.bincount(index, weights, len(edges))[:-1]

    real, variance = sample.estimate(lambda _, weights: in_bins(index, weights))
    variance += np.maximum(in_bins(index, sample.weights[0] ** 2), 1)
    known = np.full(len(real), sample is not detected)
    if correction:
        known = correction.recovered_in(edges) >= MIN_RECOVERED
    each = 1 / (exposure * np.diff(edges))
    if_known = np.where(known | (sample is detected), each, np.nan)
    measured = bin_index(detected.values[0], edges)
    table = pd.DataFrame(
        {
            "low": edges[:-1],
            "high": edges[1:],
            "count": in_bins(measured, None),
            "corrected_count": np.where(known, real, np.nan),
            "rate": real * if_known,
            "rate_err": np.sqrt(variance) * if_known,
            "detected_rate": in_bins(measured, detected.weights[0]) * each,
            "corrected": known,
        }
    )
    unit = about.shown_unit
    inverse = f"{unit}⁻¹" if unit.isalpha() else f"({unit})⁻¹"
    table.attrs = {"unit": unit, "rate_unit": f"{per} {inverse}" if unit else per}
    if 0 < faintest < np.inf:
        words = table.attrs["brighter_than"] = (
            f"{number(faintest)} {result.column(PEAK).unit}".strip()
        )
        notice = f"It is corrected for missed events, and counts those brighter than {words}."

    least = min(correction.limit(MIN_RECOVERED), correction.limit()) if correction else -np.inf
    usual = correction.limit() if correction else -np.inf
    if sample is detected and about.log:  # Missed events make the counts turn over.
        usual = getattr(fit_power_law(sample.values[0], bootstrap=0), "xmin", usual)
    low, high = _limits(limits, about, sample, usual, least)
    within = sample.only((sample.values[0] >= low) & (sample.values[0] <= high))
    rate = within.weights[0].sum() / exposure
    if unit == "erg" and per == "Mm⁻² s⁻¹":
        exposure *= CM2_IN_MM2
        per = "cm⁻² s⁻¹"
    integral = _integral(within, high, exposure, f"{unit} {per}".strip())
    notices = [f"The sample is {describe_counted(result.events, events.index[chosen])}.", notice]
    slope, p_value = _slope(within, low, high)
    if slope and common_step(within.values[0]):
        slope, p_value = (
            NotEnough("their values come in whole steps (use powerlaws.fit_column in Python)"),
            np.nan,
        )
    table.attrs |= {"from": low, "to": high} | result.run.get("energy", {})
    for name, estimate in {"slope": slope, "integral": integral}.items():
        if isinstance(estimate, Estimate):
            table.attrs |= {f"{name}_{key}": value for key, value in estimate._asdict().items()}
    found = slope, p_value, integral, notices
    return FrequencyDistribution(table, about, (low, high), *found, least, rate)


def add_energy(result: Result, calibration: Any) -> Result:
    """Return a copy of a result with the column `energy_erg`, and its error if that is known.

    Parameters
    ----------
    result : Result
    calibration : Quantity or str
        The energy for each unit of `fluence`, such as ``2e19 * u.erg / u.DN`` or "2e19 erg/DN". It
        depends on the instrument, the channel and your model of the plasma, so none is built in.

    Returns
    -------
    Result

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> events = bc.add_energy(result, "2e11 J / (DN s)").events
    >>> f"{events.energy_erg[1] / events.fluence[1]:.0e}"
    '2e+18'
    """
    from astropy import units

    if not result.grid.cadence:
        raise InputError("Without times, the fluence is no energy. Read the data with a cadence.")
    if "fluence" not in result.events:
        raise InputError("An earlier version made this result, without fluences. Detect again.")
    unit = result.column("fluence").unit
    try:
        if isinstance(calibration, str):  # FITS files call a DN adu.
            calibration = calibration.replace("adu", "DN")
        factor = float((units.Quantity(calibration) * units.Unit(unit)).to_value("erg"))
    except (TypeError, ValueError):
        raise SettingsError(
            f"The calibration cannot be {shown(str(calibration))}. Give an energy for each unit of "
            f"fluence, with its unit, such as erg / ({unit})."
        ) from None
    check("The calibration", factor, 1e-100, 1e100)
    added = copy.copy(result)
    light = result.events.filter(["fluence", "fluence_err"])
    energy = factor * light.rename(columns=lambda name: name.replace("fluence", "energy_erg"))
    added.events = result.events.assign(**energy)
    added.run = result.run | {"energy": {"calibration": f"{factor:g} erg / ({unit})"}}
    return added


def _area_and_time(result: Result, region: Region, progress: Progress) -> tuple[float, str]:
    """Return a region's area times its time, in Mm² if possible, and the inverse of its unit."""
    if not isinstance(result, Result):
        raise InputError(f"Expected a Result, not a {type(result).__name__}. Use bc.detect(cube).")
    grid = result.grid
    covered = coverage(result, region, progress) or np.nan
    unit = result.density()[1]
    if grid.pixel_area and grid.observer_distance:
        km = float(km_per_arcsec(grid, *(np.array(grid.shape) - 1) / 2))
        return covered * (km / 1000) ** 2, unit.replace("arcsec", "Mm")
    return covered, unit


def _corrected(
    result: Result, events: pd.DataFrame, column: str, planted: pd.DataFrame
) -> tuple[Sample | None, Correction | None, float]:
    """Return the corrected events, the column's own correction, and their least true brightness.

    How many small or short events there are depends on how many are too faint to see. So a column
    that is no brightness has no correction of its own, and is counted among the bright events.
    """
    if column in (PEAK, TOTAL, "fluence", "energy_erg"):
        name = PEAK if column == PEAK else TOTAL
        factor = (result.events[column] / result.events[name]).median()
        correction = correct(
            planted, events.assign(**{name: events[column] / factor}), name, factor
        )
        return correction.sample if correction else None, correction, 0.0
    if (correction := correct(planted, events)) is None:
        return None, None, 0.0
    peaks, weights = correction.sample
    limit = correction.complete_from
    values = np.tile(events[column].to_numpy(float), (len(peaks), 1))
    return Sample(values, weights * (peaks[0] >= limit)), None, limit


def _edges(bins: Any, column: Column, values: np.ndarray, step: float | None) -> np.ndarray:
    """Check the user's edges of bins, or else choose some."""
    bins = in_unit("bins", bins, column.unit)
    if np.ndim(bins) == 0:
        count = check("bins", bins, 1, MAX_BINS, whole=True)
        return bin_edges(values, log=column.log, bins=count, step=step)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "fiu" or edges.ndim != 1 or len(edges) < 2:
        raise SettingsError("Give bins as a count, or as a list of two or more edges.")
    if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise SettingsError("The edges of the bins must be finite, and must rise.")
    return edges.astype(float)


def _limits(
    given: Any, column: Column, sample: Sample, lowest: float, least: float
) -> tuple[float, float]:
    """Check the limits of the slope and the integral, and fill in those that are missing.

    The lower one is `lowest` by default, and may be no less than `least`.
    """
    if np.ndim(np.array(given, object)) != 1 or len(given) != 2:
        raise SettingsError(f"limits is {shown(given)}. Give the lower and the upper, or None.")
    low, high = (
        None if end is None else check("A limit", in_unit("limits", end, column.unit), -1e99, 1e99)
        for end in given
    )
    if low is not None and high is not None and low >= high:
        raise SettingsError("The limits must differ, with the lower first.")
    values = sample.values[0][sample.weights[0] > 0]
    if low is not None and low < least:
        raise SettingsError(
            f"Below {number(least)} {column.unit}, too many events are missed to correct for them. "
            "Raise the lower limit."
        )
    ends = (values.min(), values.max()) if values.size else (np.nan, np.nan)
    return max(ends[0], lowest) if low is None else low, ends[1] if high is None else high


def _integral(sample: Sample, high: float, exposure: float, unit: str) -> Estimate | NotEnough:
    """Sum the events' values over an area and time.

    The interval is the gamma interval of Fay & Feuer (1997) for a weighted sum of Poisson counts.
    Its upper end allows for one more event, at the upper limit.
    """
    parts = sample.values[0] * sample.weights[0]
    if not (parts.sum() > 0 and exposure > 0) or parts.min() < 0:
        return NotEnough("it needs some between the limits, with no negative values")
    total, variance = sample.estimate(np.dot)
    extra = np.array([0, high])
    means = total + extra
    variances = variance + (parts**2).sum() + extra**2
    ends = gammaincinv(means**2 / variances, [0.025, 0.975]) * variances / means
    low, high = (ends / exposure).tolist()
    return Estimate(float(total / exposure), low, high, unit)


def _slope(sample: Sample, low: float, high: float) -> tuple[Estimate | NotEnough, float]:
    """Fit a power law that is cut off at both limits. Return its slope, and the fit's p-value."""
    count = np.count_nonzero(sample.weights[0])
    if count < MIN_TAIL:
        return NotEnough(f"it needs {MIN_TAIL} between the limits, and there are {count}"), np.nan
    if not 0 < low < high:
        return NotEnough("a power law needs a range of positive values"), np.nan
    # Along a logarithmic axis from 0 to 1, the density is exp(k u), with k = (1 - alpha) * span.
    span = np.log(high / low)
    rates = np.sinh(np.linspace(-6, 6, 2000))
    means = 1 / -np.expm1(-rates) - 1 / rates

    def slope(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        mean = np.average(np.log(values / low) / span, weights=weights)
        return 1 - np.interp(mean, means, rates) / span

    alpha, variance = sample.estimate(slope)
    order = np.argsort(sample.values[0])
    u = np.log(sample.values[0][order] / low) / span
    weights = sample.weights[0][order] / sample.weights[0].sum()
    k = (1 - alpha) * span
    information = np.interp(k, rates, np.gradient(means, rates))
    variance += ((weights * (u - weights @ u)) ** 2).sum() / (information * span) ** 2
    margin = Z_95 * float(np.sqrt(variance))
    distance = np.abs(np.cumsum(weights) - weights / 2 - u * exprel(k * u) / exprel(k)).max()
    # The correction's own error moves the cumulative distribution too, most near the lower limit.
    quartile = order[: len(order) // 4]
    uncertain = sample.estimate(lambda _, weights: weights[quartile].sum() / weights.sum())[1]
    # A fitted slope makes the distance smaller by about this factor, as in Lilliefors's test.
    p_value = kolmogorov(1.24 * distance / np.sqrt((weights**2).sum() + 4 * uncertain))
    return Estimate(float(alpha), float(alpha - margin), float(alpha + margin)), float(p_value)
