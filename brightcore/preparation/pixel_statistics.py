"""A bounded sample of a series, and what it says of the values: fill, noise and units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..readers.overrides import not_counts
from ..readers.series import LazyCube

BLOCK_VOXELS = 16_000_000  # 64 MB of float32
_FILL_VALUES = (-200.0, -32768.0, -9999.0)


def block_length(series: LazyCube) -> int:
    return max(1, BLOCK_VOXELS // (series.shape[1] * series.shape[2]))


def blocks(series: LazyCube) -> Iterator[slice]:
    step = block_length(series)
    return (slice(t, min(t + step, len(series))) for t in range(0, len(series), step))


def spread_frames(series: LazyCube, most: int) -> np.ndarray:
    """Evenly spread frames that are not blank, and that fit in two blocks."""
    real = np.flatnonzero(series.stored >= 0)
    count = min(len(real), most, max(3, 2 * block_length(series)))
    return real[np.linspace(0, len(real) - 1, count).round().astype(int)]


def _thinned(block: np.ndarray, most: int = 200_000) -> np.ndarray:
    """Some of the finite values. An odd step avoids always meeting the same columns."""
    values = block.ravel()[:: (block.size // most) | 1]
    return values[np.isfinite(values)].astype(float)


def without_fill(series: LazyCube) -> LazyCube:
    """Recognise a conventional fill value in data that have lost their header."""
    if series.floor > -np.inf or not np.isnan(series.fill):
        return series
    values = _thinned(series.read(spread_frames(series, 3)))
    lowest = float(values.min(initial=0))
    equal = int((values == lowest).sum())
    near = int((values < lowest / 2).sum()) - equal
    if lowest not in _FILL_VALUES or equal < max(5, 20 * near) or series.factors is not None:
        return series
    return replace(series, fill=lowest).with_notice(
        f"The value {lowest:g} was taken to stand for missing data."
    )


@dataclass(frozen=True)
class Scatter:
    """The frame-to-frame variance of the darker half of the scene, and its level."""

    level: float
    variance: float
    mean: float  # of the whole scene
    whole_numbers: bool


def measure_scatter(series: LazyCube) -> Scatter:
    real = np.flatnonzero(series.stored >= 0)
    exposure = series.coords.get("exposure", np.ones(len(series)))
    found = []
    whole = True
    for first in np.unique(np.linspace(0, max(len(real) - 2, 0), 7).astype(int)):
        pair = real[[first, min(first + 1, len(real) - 1)]]
        frames = series.read(pair).reshape(2, -1)
        step = (frames.shape[1] // 50_000) | 1
        a, b = frames[:, ::step].astype(float)
        # The darker half is chosen by the pixel next door, or it would be the quieter half too.
        beside = np.roll(frames, 1, axis=1)[:, ::step].sum(axis=0, dtype=float)
        valid = np.isfinite(a + b + beside)
        if not valid.any():
            continue
        whole &= bool((a[valid] % 1 == 0).all())
        ratio = exposure[pair[0]] / exposure[pair[1]]
        a, b = a[valid], b[valid] * ratio
        levels = (a + b) / 2
        dark = beside[valid] <= np.median(beside[valid])
        squares = (a - b)[dark] ** 2
        squares = squares[squares <= 20 * np.quantile(squares, 0.8)]  # without cosmic rays
        found.append((np.median(levels[dark]), squares.mean() / (1 + ratio), levels.mean()))
    level, variance, mean = np.median(found, axis=0).tolist() if found else (0.0, 0.0, 0.0)
    return Scatter(level, variance, mean, whole)


def judge_counts(series: LazyCube, scatter: Scatter) -> LazyCube:
    """Decide whether the data are counts, whose noise follows from their level."""
    if "counts" in series.attrs:
        return series
    said = series.attrs.get("units") == "DN"
    if scatter.mean < 0:
        return not_counts(series, "are negative on average, so they are not counts")
    if not said and scatter.mean < 0.1 * scatter.variance**0.5 and not scatter.whole_numbers:
        return not_counts(series, "average to about zero, so they are not counts")
    smooth = 0 < scatter.variance < 0.3 * scatter.mean
    if not said and not scatter.whole_numbers and scatter.mean < 3 and smooth:
        return not_counts(series, "look normalised, so they are not counts")
    excess = (scatter.variance / max(scatter.level, 1)) ** 0.5
    if "gain" not in series.attrs and scatter.level > 10 and excess > 3:
        fact = f"vary {excess:.0f} times more from frame to frame than photon counts would"
        if not said:
            return not_counts(series, fact)
        series = series.with_notice(
            f'The data {fact}. If noise is detected, give gain, or detect with noise="measured".'
        )
    return series.with_attrs(units="DN", counts=True)
