"""Superposed-epoch light curves of many events, in their own observation and in another."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from .._utils.formatting import number
from .._utils.limits import MAX_SPAN, check
from .._utils.progress import Progress, checkpoint, no_progress, stoppable
from .._utils.units import in_unit
from ..detection.sites import peak_times
from ..errors import InputError
from ..results.result import Result
from ..selection import Ids, counted_events
from ..statistics import NotEnough
from .frequency import Estimate
from .regions.series import frames_of
from .sampling.other import Other
from .sampling.sampler import DURING, Sampler
from .sampling.tables import make_sampler

LIFETIMES = 2.0  # on each side of the peak, by default
MIN_FRAMES = 5  # on each side
MAX_ROWS = 100  # of the table on each side
ROWS_IN_LIFETIME = 10
FINER = 4  # The lag is measured on a grid that is this many times finer than the table's.
BOOTSTRAP = 400
MIN_EVENTS = 5  # for a band; fewer cannot show their own scatter
WIDER = 3  # A lag is sought this many times as far from the peak as the table reaches by default.
MIN_RESPONSE = 4.0  # standard errors by which the other's curve must rise, for it to have a lag


@dataclass(frozen=True, eq=False)
class Stack:
    """The mean light curve of some events, aligned on their peaks. It prints in words.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `time` from the peak. `mean` is the brightness above the background, `low`
        and `high` are its 95 % bootstrap band, and `events` counts those with data then. A second
        observation has the same four, which begin with `other_`. ``attrs`` has the units.
    events : int
    lag : Estimate or NotEnough or None
        By how much the second observation's curve is later, if there is one.
    other : str
        The second observation's name.
    notices : list of str
        Any doubts about its unit.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> table = bc.stack(result).table
    >>> float(table["time"][table["mean"].idxmax()])
    0.0
    """

    table: pd.DataFrame
    events: int
    lag: Estimate | NotEnough | None
    other: str
    notices: Sequence[str] = ()

    def __repr__(self) -> str:
        units = self.table.attrs
        time, mean = self.table[["time", "mean"]].dropna().to_numpy().T
        if not len(time):
            return "No event has data before or after it, which a stack needs for its background."
        peak = f"{number(mean.max())} {units['unit']}".strip()
        above = np.interp(np.linspace(time[0], time[-1], 4001), time, mean) > mean.max() / 2
        words = (
            f"The stack of {self.events:,} events rises by {peak}, and is above half of that for "
            f"{number(above.mean() * np.ptp(time))} {units['time_unit']}."
        )
        if self.lag is None:
            return words
        lag = f"lags by {self.lag}." if self.lag else f"has no lag. {self.lag}"
        return " ".join([words, self.other, lag, *self.notices])


@stoppable("Sampling")
def stack(
    result: Result,
    *,
    ids: Ids | None = None,
    other: Any = None,
    in_lifetimes: bool = False,
    span: float | None = None,
    offset: Sequence[float] = (0, 0),
    offset_in_other: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
    **reading: Any,
) -> Stack:
    """Average the light curves of events, aligned on `peak_frame`: a superposed-epoch analysis.

    Parameters
    ----------
    result : Result
    ids : event ids, rows of `result.events` or a mask, optional
        The events to stack. By default, those with a reliability of 0.5 or more.
    other : cube, Result or path, optional
        A second series, to measure under the same events as `sample` does.
    in_lifetimes : bool
        Measure time in each event's own duration, and not in seconds.
    span : float, optional
        The seconds or lifetimes on each side of the peak. By default, two typical lifetimes and
        any lag. A lag is sought within five typical lifetimes, or further if this is longer.
    offset, offset_in_other, **reading
        For `other`, as in `sample`. Give no lag in the offset, if you want to measure one.
    seed : int
        For the bootstrap.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    Stack

    Notes
    -----
    An event's curve is the mean over its footprint, less the median before and after its life. It
    is weighted by the inverse of its maximum brightness, so that a few bright events do not decide
    the shape. Noise helps to choose the peak, so faint events give a slight spike there. The lag is
    the peak of the two stacks' cross-correlation.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> abs(bc.stack(result, other=result).lag.value) < 0.1
    True
    """
    progress = progress or no_progress
    rng = np.random.default_rng(check("seed", seed, 0, whole=True))
    events = counted_events(result.events, ids).query("max_brightness > 0")
    if events.empty:
        raise InputError("There are no events to stack. Select some.")
    grid = result.grid
    cadence = grid.cadence or 1.0
    durations = events["duration_frames"].to_numpy() * cadence
    scales = durations if in_lifetimes else np.ones(len(events))
    step = 1 / ROWS_IN_LIFETIME if in_lifetimes else cadence
    usual = max(LIFETIMES * np.median(durations / scales), MIN_FRAMES * step)
    if span is not None:
        span = check("span", in_unit("span", span, None if in_lifetimes else "s"), step, MAX_SPAN)
    reach = span or usual
    if other is not None:
        reach = max(reach, WIDER * usual)
    step *= np.ceil(reach / step / MAX_ROWS)
    times = np.arange(-(rows := round(reach / step)) * FINER, rows * FINER + 1) * step / FINER

    part = copy.copy(result)
    part.events = events
    own = _as_detected(result)
    # The data stay on the result's own pixels, whatever the headers say of rotation.
    samplers = [make_sampler(part, own, (0, 0), False, None, False, False, progress, {})]
    if other is not None:
        if isinstance(other, Result) and not reading:
            other = _as_detected(other)
        given = offset, offset_in_other, None, True, False, progress, reading
        samplers.append(make_sampler(part, other, *given))
        if samplers[1].other.is_map:
            raise InputError("The second observation is one image. Give a series.")
    when = peak_times(events, grid)[:, None] + np.outer(scales, times)
    window = reach * scales + cadence
    curves = np.array([_curves(replace(each, window=window), when, progress) for each in samplers])
    # Both stacks are of the same events, so that their difference is no matter of selection.
    seen = np.isfinite(curves[:, :, len(times) // 2]).all(axis=0)
    if other is not None and not seen.any():
        raise InputError(f"{samplers[1].other.title} covers none of these events. Give another.")
    curves = curves[:, seen]
    stacks = _bootstrap(curves, 1 / events["max_brightness"].to_numpy()[seen], rng)

    table = pd.DataFrame({"time": times})
    counts = np.isfinite(curves).sum(axis=1)
    for prefix, means, count in zip(("", "other_"), stacks, counts, strict=False):
        band = pd.DataFrame(means[1:]).quantile([0.025, 0.975]).to_numpy()
        low, high = np.where(count >= MIN_EVENTS, band, np.nan)
        columns = {"mean": means[0], "low": low, "high": high, "events": count}
        table = table.join(pd.DataFrame(columns).add_prefix(prefix))
    table = table[::FINER].reset_index(drop=True)
    unit = "lifetimes" if in_lifetimes else "frames" if grid.seconds is None else "s"
    table.attrs = {"time_unit": unit, "unit": own.unit}
    if other is None:
        return Stack(table, int(seen.sum()), None, "")
    table.attrs["other_unit"] = samplers[1].other.unit
    # Far from the peak, a short series leaves few events, whose noise would pass for a response.
    stacks = stacks * (counts >= counts.max() / 5)[:, None]
    lag = _lag(stacks, step / FINER, unit, int(seen.sum()), reach - usual / 2)
    shown = span or usual + (abs(lag.value) if isinstance(lag, Estimate) else 0)
    table = table[table["time"].abs() < shown + step / 2].reset_index(drop=True)
    return Stack(table, int(seen.sum()), lag, samplers[1].other.title, samplers[1].other.doubts)


def _as_detected(result: Result) -> Other:
    """Return a result's observation, in the unit of its own tables."""
    frames = frames_of(result)
    return Other(frames, frames.scale * frames.rate, frames.unit, np.empty(0))


def _curves(sampler: Sampler, when: np.ndarray, progress: Progress) -> np.ndarray:
    """Return each event's light above its background at some times, or NaN where there is none."""
    sampled = sampler.measure(progress)[1].dropna()
    quiet = sampled[sampled["phase"] != DURING].groupby("event_id")["mean"].median()
    seconds = sampled["seconds"].to_numpy()
    excess = (sampled["mean"] - sampled["event_id"].map(quiet)).to_numpy()
    curves = np.full(when.shape, np.nan)
    for event_id, rows in sampled.groupby("event_id").indices.items():
        row = sampler.result.events.index.get_loc(event_id)
        curves[row] = np.interp(when[row], seconds[rows], excess[rows], np.nan, np.nan)
    return curves


def _bootstrap(curves: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return weighted means by observation, resampling and time. The first resampling is none."""
    filled = np.nan_to_num(curves)
    known = np.isfinite(curves).astype(float)
    means = []
    for done in range(BOOTSTRAP + 1):
        checkpoint()
        drawn = rng.integers(len(weights), size=len(weights)) if done else np.arange(len(weights))
        used = weights * np.bincount(drawn, minlength=len(weights))
        with np.errstate(invalid="ignore"):
            means.append(used @ filled / (used @ known))
    return np.stack(means, axis=1)


def _lag(
    stacks: np.ndarray, step: float, unit: str, count: int, most: float
) -> Estimate | NotEnough:
    """Measure the second stack's lag behind the first, in each resampling, up to `most`."""
    if count < MIN_EVENTS:
        return NotEnough(f"a lag needs {MIN_EVENTS}, and there are {count}")
    first, second = np.nan_to_num(stacks)
    correlations = signal.fftconvolve(second, first[:, ::-1], "same", axes=1)
    best = correlations[0].argmax()
    response = correlations[:, best] / np.maximum((first**2).sum(axis=1), 1e-300)
    if response[0] <= MIN_RESPONSE * response[1:].std():
        return NotEnough(f"they do not brighten it clearly within {number(most)} {unit}")
    if abs(best - first.shape[1] // 2) * step > most:  # Part of its rise or fall is cut off.
        return NotEnough(f"the lag is over {number(most)} {unit} (give a longer span in Python)")
    tops = correlations[:, 1:-1].argmax(axis=1) + 1
    before, at, after = (correlations[np.arange(len(tops)), tops + side] for side in (-1, 0, 1))
    between = (before - after) / np.minimum(2 * (before - 2 * at + after), -1e-300)
    lags = (tops + between.clip(-1, 1) - first.shape[1] // 2) * step
    low, high = np.quantile(lags[1:], [0.025, 0.975]).tolist()
    return Estimate(float(lags[0]), low, high, unit)
