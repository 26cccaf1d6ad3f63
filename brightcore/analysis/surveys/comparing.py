"""Densities, distributions and slopes, observation by observation."""

from typing import Protocol

import numpy as np
import pandas as pd

from ..._utils.progress import Progress
from ...powerlaws.fitting import PowerLawFit, fit_power_law, values_to_fit
from ...selection import event_weights
from ...statistics import on_scale

SLOPES = ["median", "slope", "slope_error", "xmin", "n_tail", "p_value"]


class Tables(Protocol):
    """The two tables of a `Survey`, whose module imports this one."""

    @property
    def events(self) -> pd.DataFrame: ...

    @property
    def observations(self) -> pd.DataFrame: ...


def owners(survey: Tables) -> np.ndarray:
    """Return, for each event, the row number of its observation."""
    return survey.events["observation"].cat.codes.to_numpy()


def rate_weights(survey: Tables, rows: np.ndarray) -> np.ndarray:
    """Return what each of these rows adds to a density: its reliability, if it peaks inside."""
    events = survey.events.filter(["flags", "reliability", "peak_inside"])
    weights = event_weights(events, rows)
    return (weights * events[rows].get("peak_inside", 1)).to_numpy(float)


def densities(survey: Tables, rows: np.ndarray) -> pd.DataFrame:
    """Return each observation's density, with Poisson's error for at least one event."""
    table = survey.observations
    real = np.bincount(owners(survey)[rows], rate_weights(survey, rows), len(table))
    columns = {
        "events": np.bincount(owners(survey)[rows], minlength=len(table)),
        "density": real / table["coverage"],
        "density_error": np.sqrt(np.maximum(real, 1)) / table["coverage"],
        "density_unit": table["density_unit"],
    }
    return pd.DataFrame(columns, index=table.index)


def levels(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return levels evenly spaced in log10 over the values, and how many each value reaches."""
    scaled = on_scale(values, log=True)
    known = scaled[~np.isnan(scaled)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    spaced = np.linspace(low, high, count)
    return spaced, np.where(np.isnan(scaled), 0, np.searchsorted(spaced, scaled, "right"))


def exceeding(survey: Tables, steps: np.ndarray, n_levels: int, rows: np.ndarray) -> np.ndarray:
    """Return the density of events at or above each level, as (observation, level).

    `steps` comes from `levels`. Unlike a histogram, this has no comb where values come in whole
    frames or pixels.
    """
    n = len(survey.observations)
    cells = owners(survey)[rows].astype(np.int64) * (n_levels + 1) + steps[rows]
    counts = np.bincount(cells, rate_weights(survey, rows), n * (n_levels + 1))
    above = np.cumsum(counts.reshape(n, n_levels + 1)[:, ::-1], axis=1)[:, -2::-1]
    return above / survey.observations["coverage"].to_numpy(float)[:, None]


def slopes(
    survey: Tables, column: str, rows: np.ndarray, bootstrap: int, progress: Progress
) -> pd.DataFrame:
    """Return each observation's median and power-law fit of a column.

    As in `fit_column`, a duration in seconds is fitted as whole frames.
    """
    events = survey.events
    table = survey.observations
    fitted = values_to_fit(events, column)
    values = events[column].to_numpy()
    kept = np.flatnonzero(rows & np.isfinite(values))
    bounds = np.searchsorted(owners(survey)[kept], np.arange(len(table) + 1))
    figures = np.full((len(table), len(SLOPES)), np.nan)
    for i, cadence in enumerate(table["cadence_s"]):
        progress("Fitting slopes", i, len(table))
        own = kept[bounds[i] : bounds[i + 1]]
        if own.size:
            figures[i, 0] = np.median(values[own])
        fit = fit_power_law(fitted[own], bootstrap=bootstrap)
        if isinstance(fit, PowerLawFit):
            xmin = fit.xmin * (cadence if column == "duration_s" else 1)
            figures[i, 1:] = fit.alpha, fit.alpha_error, xmin, fit.n_tail, fit.p_value
    return pd.DataFrame(figures, index=table.index, columns=SLOPES)
