"""Measuring whether an event's site brightens periodically, as it does under shock waves."""

import numpy as np
import pandas as pd

from .._utils.jit import jit, stoppable_jit, stopped
from .._utils.parallel import shares, thread_map
from .._utils.progress import Progress
from ..results.interior import peak_indices
from .blocks import Frames

SECONDS = 900.0  # on each side of the event, which is three periods of the five-minute oscillation
MIN_REACH = 60  # frames on each side
MAX_REACH = 200
CYCLES = 2.5  # periods that the light curve must hold
CLIP = 3.0  # times the mean deviation, so that another event or two do not decide


def with_site_periods(events: pd.DataFrame, frames: Frames, progress: Progress) -> pd.DataFrame:
    """Add the strength and the period of the repetition in the light curve round each peak."""
    peaks = peak_indices(events, frames.grid).T.copy()
    ends = events[["first_frame", "last_frame"]].to_numpy()
    spans = np.rint(frames.grid.to_index(ends, 0, 0)[0]).astype(np.int64, order="C")
    cadence = frames.grid.cadence
    reach = [int(np.clip(SECONDS / cadence, MIN_REACH, MAX_REACH)) if cadence else MIN_REACH, 1, 1]
    boxes = np.stack([np.maximum(peaks - reach, 0), np.minimum(peaks + reach + 1, frames.shape)], 1)
    curves = np.full((len(peaks), 2 * reach[0] + 1), np.nan, np.float32)
    for window in frames.windows(0, "Timing", progress):
        _add_curves(window.data, window.start, frames.scale, boxes, curves)
    found = np.full((len(peaks), 2), np.nan)
    thread_map(lambda share: _measure(*share, curves, boxes, spans, found), shares(0, len(peaks)))
    events = events.assign(site_periodicity=found[:, 0], site_period_frames=found[:, 1])
    return events.assign(site_period_s=found[:, 1] * cadence) if cadence else events


@jit
def _add_curves(
    data: np.ndarray, first: int, scale: np.ndarray, boxes: np.ndarray, curves: np.ndarray
) -> None:
    """Write the sum over each box in these frames, which begin at `first`, to its light curve."""
    for e in range(len(boxes)):
        (t0, y0, x0), (t1, y1, x1) = boxes[e]
        for t in range(max(t0, first), min(t1, first + len(data))):
            curves[e, t - t0] = data[t - first, y0:y1, x0:x1].sum() * scale[t]


@stoppable_jit
def _measure(
    first: int,
    stop: int,
    curves: np.ndarray,
    boxes: np.ndarray,
    spans: np.ndarray,
    out: np.ndarray,
    flag: np.ndarray,
) -> None:
    """Write the strength and the period of each event's light curve to `out`."""
    for e in range(first, stop):
        if stopped(flag):
            return
        curve = curves[e, : boxes[e, 1, 0] - boxes[e, 0, 0]].astype(np.float64)
        # The event itself would only dilute the measure. It fades for longer than it is outlined.
        start, end = spans[e] - boxes[e, 0, 0]
        curve[max(start - 1, 0) : end + 2 + (end - start) // 2] = np.nan
        out[e] = _repetition(curve)


@jit
def _repetition(curve: np.ndarray) -> tuple[float, float]:
    """Return the autocorrelation's highest peak after it has fallen to zero, and that lag."""
    n = len(curve)
    known = np.isfinite(curve)
    count = known.sum()
    if count < 6 * CYCLES:
        return np.nan, np.nan
    t = np.where(known, np.arange(n) - np.flatnonzero(known).mean(), 0.0)
    values = np.where(known, curve - curve[known].mean(), 0.0)
    values -= t * (t * values).sum() / (t * t).sum()
    limit = CLIP * np.abs(values).sum() / count
    values = np.minimum(np.maximum(values, -limit), limit)
    values = np.where(known, values - values.sum() / count, 0.0)
    lags = int(count / CYCLES) + 1
    products = np.zeros(lags + 1)
    pairs = np.zeros(lags + 1)
    weights = known.astype(np.float64)
    for i in range(n):
        value = values[i]
        weight = weights[i]
        later = values[i:]
        seen = weights[i:]
        for lag in range(min(lags + 1, n - i)):
            products[lag] += value * later[lag]
            pairs[lag] += weight * seen[lag]
    if not products[0] > 0:
        return 0.0, np.nan
    # Few pairs must not make a strong claim, and the first of equal peaks is the period.
    alike = products / np.maximum(pairs, count / 2) * count / products[0]
    best = 0
    fallen = False
    for lag in range(1, lags):
        fallen |= alike[lag] <= 0
        peaks = fallen and alike[lag - 1] < alike[lag] >= alike[lag + 1]
        if peaks and alike[lag] > (1.2 * alike[best] if best else 0):
            best = lag
    if not best:
        return 0.0, np.nan
    before, top, after = alike[best - 1 : best + 2]
    return min(top, 1.0), best + (before - after) / (2 * (before - 2 * top + after))
