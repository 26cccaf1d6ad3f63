"""Decide whether the data are counts, and whether their noise is that of photons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._utils.advice import MEASURE_NOISE, Remedy, advising
from ..readers.brightness import not_counts
from ..readers.series import LazyCube
from .pixel_statistics import Scatter, scatter_of

# The factors by which the noise may be less or more than that of photon counts. Beyond them the
# Poisson model finds few of the events, or finds noise.
FAR_LESS = 2
FAR_MORE = 3
MIN_LEVEL = 10  # DN. Fainter data may vary by their read noise alone.
MAX_GAIN = 25  # photons in a DN. The paper's thresholds are meant for data of 12
MAX_FLICKER = 0.1  # a jump of the whole scene by more than this share gets a notice
_REMEDY = (
    "If events are missed or noise is detected, detect with --noise measured "
    '(noise="measured" in Python).'
)


def _noise_mismatch(scatter: Scatter, attrs: Mapping[Any, Any]) -> tuple[str, bool]:
    """Say how the noise differs from that of counts ("" if not), and whether to measure it instead.

    Measuring is no cure where neighbouring pixels vary together: smoothed data, and a Sun that
    changes between frames, are counts all the same. So are data that an unknown gain explains.
    """
    level = scatter.level
    variance = scatter.variance
    if variance <= (1e-6 * level) ** 2:  # made without noise
        return "", False
    nominal = level / attrs["gain"] if attrs.get("gain") else level
    least = min(level, nominal)
    most = max(level, nominal + (attrs.get("read_noise") or 0) ** 2)
    if variance * FAR_LESS**2 < least:
        return (
            f"vary {_sigma_ratio_text(least / variance)} times less from frame to frame than "
            "photon counts would, as data do that have a pedestal, or were rescaled or smoothed",
            scatter.tile_variance * MAX_GAIN < least,
        )
    white = scatter.tile_variance < 2 * variance
    if variance > FAR_MORE**2 * max(most, MIN_LEVEL):
        factor = _sigma_ratio_text(variance / max(most, 1))
        return f"vary {factor} times more from frame to frame than photon counts would", white
    return "", False


def _sigma_ratio_text(variance_ratio: float) -> str:
    """Write a ratio of variances as a ratio of standard deviations, to two digits."""
    return f"{float(f'{variance_ratio**0.5:.2g}'):g}"


def judge_counts(series: LazyCube, scatter: Scatter, *, trusted: bool) -> LazyCube:
    """Record whether the series holds counts, and whether its noise follows from their level.

    If the user gave the unit or the gain, it is `trusted`: noise that does not fit gets only a
    notice.
    """
    stated_as_dn = series.attrs.get("units") == "DN"
    mismatch, measurable = _noise_mismatch(scatter, series.attrs)
    reason = "" if "counts" in series.attrs else _why_not_counts(scatter, stated_as_dn=stated_as_dn)
    # Without a unit, data that vary too much are no counts whatever the cause.
    unlike_counts = (
        mismatch and not stated_as_dn and (measurable or scatter.variance > scatter.level)
    )
    if reason or (unlike_counts and not trusted):
        series = series.with_origin("unit", f"not counts, a guess: the data {reason or mismatch}")
        return not_counts(series, f"{reason}, so they are not counts" if reason else mismatch)
    series = _note_flicker(series, scatter).with_attrs(units="DN", counts=True)
    if not mismatch:
        return series
    series = series.with_record("noise", level=scatter.level, variance=scatter.variance)
    if trusted or not measurable:
        return series.with_notice(advising(f"The data {mismatch}.", MEASURE_NOISE, typed=_REMEDY))
    series = series.with_origin("unit", f"DN, but not photon counts: the data {mismatch}")
    return series.with_attrs(photon_noise=False).with_notice(
        advising(
            f"The data {mismatch}. Their noise is measured from the data.",
            Remedy("Take them for counts", {"units": "DN"}),
            typed='To take them for counts, give --units DN (units="DN" in Python).',
        )
    )


def doubts_about_noise(cube: xr.DataArray) -> list[str]:
    """Return a notice if a cube that will be taken for counts does not vary as counts do.

    It is for cubes that were never prepared, or were altered since.
    """
    record = cube.attrs.get("preparation")
    # The preparation has given this notice already, or the cube is lazy and so slow to read.
    if isinstance(record, dict) and ("noise" in record or cube.chunks):
        return []
    exposure = np.broadcast_to(cube.coords.get("exposure", 1.0), len(cube))
    real = np.flatnonzero(exposure > 0)
    if len(real) < 2:
        return []
    scatter = scatter_of(lambda pair: np.asarray(cube.data[pair]), real, exposure, pairs=3)
    mismatch, _ = _noise_mismatch(scatter, cube.attrs)
    return [advising(f"The data {mismatch}.", MEASURE_NOISE, typed=_REMEDY)] if mismatch else []


def _why_not_counts(scatter: Scatter, *, stated_as_dn: bool) -> str:
    """Return why the values cannot be counts, or "" if they can."""
    if scatter.mean < 0:
        return "are negative on average"
    if stated_as_dn or scatter.whole_numbers:
        return ""
    if scatter.mean < 0.1 * scatter.variance**0.5:
        return "average to about zero"
    smooth = 0 < scatter.variance < 0.3 * scatter.mean
    return "look normalised" if scatter.mean < 3 and smooth else ""


def _note_flicker(series: LazyCube, scatter: Scatter) -> LazyCube:
    """Add a notice if the whole scene's brightness jumps between frames, beyond its noise."""
    pixels = min(series.shape[1] * series.shape[2], 50_000)
    by_chance = 5 * (2 * max(scatter.variance, scatter.mean) / pixels) ** 0.5
    if scatter.mean <= 1 or scatter.flicker <= max(MAX_FLICKER * scatter.mean, by_chance):
        return series
    if scatter.variance == 0 or "exposure_check" in series.attrs.get("preparation", {}):
        return series
    return series.with_notice(
        f"The whole scene's brightness jumps by {scatter.flicker / scatter.mean:.0%} from frame to "
        "frame, and no stated exposure explains that. Such jumps can hide events or pass for them. "
        "Check each frame's exposure."
    )
