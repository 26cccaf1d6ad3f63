"""Whether the data are counts, and whether they vary as counts do."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._utils.advice import MEASURE_NOISE, Remedy, advising
from ..readers.overrides import not_counts
from ..readers.series import LazyCube
from .pixel_statistics import Scatter, scatter_of

# Factors in the noise. Beyond them the Poisson model finds few of the events, or finds noise.
FAR_LESS, FAR_MORE = 2, 3
MAX_GAIN = 25  # photons in a DN. The paper's thresholds are meant for data of 12
FLICKER = 0.1  # of the scene's brightness
_REMEDY = (
    "If events are missed or noise is detected, detect with --noise measured "
    '(noise="measured" in Python).'
)


def _noise_mismatch(scatter: Scatter, attrs: Mapping[Any, Any]) -> tuple[str, bool]:
    """How the data fail to vary as counts do, if they do; and whether their own noise is the cure.

    It is not where neighbours vary together: smoothed data, and a Sun that changes between frames,
    are counts all the same. So are data that an unknown gain explains.
    """
    level, variance, by_tiles = scatter.level, scatter.variance, scatter.tile_variance
    if level <= 0 or variance <= (1e-6 * level) ** 2:  # made without noise
        return "", False
    nominal = level / attrs["gain"] if attrs.get("gain") else level
    least, most = min(level, nominal), max(level, nominal + (attrs.get("read_noise") or 0) ** 2)
    if variance * FAR_LESS**2 < least:
        return (
            f"vary {_times(least / variance)} times less from frame to frame than photon counts "
            "would, as data do that have a pedestal, or were rescaled or smoothed",
            by_tiles * MAX_GAIN < least,
        )
    white = by_tiles < 2 * variance
    if level > 10 and variance > FAR_MORE**2 * most:
        factor = _times(variance / most)
        return f"vary {factor} times more from frame to frame than photon counts would", white
    return "", False


def _times(variances: float) -> str:
    return f"{float(f'{variances**0.5:.2g}'):g}"


def judge_counts(series: LazyCube, scatter: Scatter, *, trusted: bool) -> LazyCube:
    """Decide whether the noise follows from the level. What is `trusted` gets only a notice."""
    said = series.attrs.get("units") == "DN"
    fact, measurable = _noise_mismatch(scatter, series.attrs)
    reason = "" if "counts" in series.attrs else _why_not_counts(scatter, said=said)
    # Without a unit, data that vary too much are no counts whatever the cause.
    unsaid = fact and not said and (measurable or scatter.variance > scatter.level)
    if reason or (unsaid and not trusted):
        series = series.with_origin("unit", f"not counts, a guess: the data {reason or fact}")
        return not_counts(series, f"{reason}, so they are not counts" if reason else fact)
    series = _note_flicker(series, scatter).with_attrs(units="DN", counts=True)
    if not fact:
        return series
    series = series.with_record("noise", level=scatter.level, variance=scatter.variance)
    if trusted or not measurable:
        return series.with_notice(advising(f"The data {fact}.", MEASURE_NOISE, typed=_REMEDY))
    series = series.with_origin("unit", f"DN, but not photon counts: the data {fact}")
    return series.with_attrs(photon_noise=False).with_notice(
        advising(
            f"The data {fact}. Their noise is measured from the data.",
            Remedy("Take them for counts", {"units": "DN"}),
            typed='To take them for counts, give --units DN (units="DN" in Python).',
        )
    )


def doubts_about_noise(cube: xr.DataArray) -> list[str]:
    """A notice for a cube that is about to be taken for counts as it is, unprepared or altered."""
    record = cube.attrs.get("preparation")
    if isinstance(record, dict) and ("noise" in record or cube.chunks):  # said, or slow to read
        return []
    exposure = np.broadcast_to(cube.coords.get("exposure", 1.0), len(cube))
    real = np.flatnonzero(exposure > 0)
    if len(real) < 2:
        return []
    scatter = scatter_of(lambda pair: np.asarray(cube.data[pair]), real, exposure, pairs=3)
    fact, _ = _noise_mismatch(scatter, cube.attrs)
    return [advising(f"The data {fact}.", MEASURE_NOISE, typed=_REMEDY)] if fact else []


def _why_not_counts(scatter: Scatter, *, said: bool) -> str:
    if scatter.mean < 0:
        return "are negative on average"
    if said or scatter.whole_numbers:
        return ""
    if scatter.mean < 0.1 * scatter.variance**0.5:
        return "average to about zero"
    smooth = 0 < scatter.variance < 0.3 * scatter.mean
    return "look normalised" if scatter.mean < 3 and smooth else ""


def _note_flicker(series: LazyCube, scatter: Scatter) -> LazyCube:
    pixels = min(series.shape[1] * series.shape[2], 50_000)
    by_chance = 5 * (2 * max(scatter.variance, scatter.mean) / pixels) ** 0.5
    if scatter.mean <= 1 or scatter.flicker <= max(FLICKER * scatter.mean, by_chance):
        return series
    if scatter.variance == 0 or "exposure_check" in series.attrs.get("preparation", {}):
        return series
    return series.with_notice(
        f"The whole scene's brightness jumps by {scatter.flicker / scatter.mean:.0%} from frame to "
        "frame, and no stated exposure explains that. Such jumps can hide events or pass for them. "
        "Check each frame's exposure."
    )
