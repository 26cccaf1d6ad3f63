"""The unit and the size of the values, and their conversion to counts."""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._utils.units import seconds_in
from .options import ReadOptions
from .series import LARGEST, LazyCube

NOISE_IS_MEASURED = "They are used as they are, and their noise is measured from the data."
_USUAL_POWERS = -15, 12  # of ten. Within these, float32 can square typical values and sum them.
_ROWS = 64  # of a frame, from which the typical size is taken
_SAMPLES = 20_000  # values; enough for a median
_COUNTS = r"dn(?:_\w+|s)?|adus?|cts?|cnts?|counts?|ph|phot|photons?|electrons?|e-|data ?numbers?"
_POWER = r" ?(?:\^|\*\*)?"
_PIXEL = rf"(?:(?:/| per | |\.|\*) ?(?:ccd)?(?:pixels?|pix|px)(?![a-z])(?:{_POWER}-?[12])?)"
_UNIT = re.compile(
    rf"(?:(?P<times>\d+\.?\d*(?:e[-+]?\d+)?) ?)?(?:corrected |calibrated |raw )?(?:{_COUNTS})"
    rf"(?:(?: ?/ ?| per )(?P<per>[a-z]+)|[ .*]+(?P<inverse>[a-z]+){_POWER}-1)?"
)
# Brackets, and powers as Unicode, TeX and IDL write them.
_PLAIN = str.maketrans("⁻¹²·\N{MINUS SIGN}", "-12 -", "[]{}$")


class Counts(NamedTuple):
    """A stored 1 is `factor` counts, or counts a second if it is a `rate`."""

    factor: float
    rate: bool


def counts_in(unit: str) -> Counts | None:
    """Return what a unit means in counts, however it is spelled, or None if it is another."""
    text = " ".join(re.sub("![uen]", "", unit[:200].lower()).translate(_PLAIN).split())
    text = re.sub(r"/ ?\((\w+)[ *.]+(\w+)\)", r"/\1/\2", text).replace("(", "").replace(")", "")
    text = " ".join(re.sub(_PIXEL, " ", text).split())
    if text == "cps":
        return Counts(1.0, True)
    if (found := _UNIT.fullmatch(text)) is None or not (factor := float(found["times"] or 1)):
        return None
    if time := found["per"] or found["inverse"]:
        seconds = seconds_in(time)
        return Counts(factor / seconds, True) if seconds else None
    return Counts(factor, False)


def convert_to_counts(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Bring the values to DN if their unit allows, and else mark them as not being counts."""
    unit = str(options.units or series.attrs.get("units") or "").strip()
    sizes, extreme = _sample(series)
    power = math.log10(sizes[(sizes.size - 1) // 2]) if sizes.size else 0
    if not _USUAL_POWERS[0] <= power <= _USUAL_POWERS[1]:
        return _rescaled(series, int(np.clip(math.floor(power), -300, 300)), unit)
    if LARGEST <= abs(extreme) <= float(np.finfo(np.float32).max):
        series = series.with_notice(f"The value {extreme:g} was taken to stand for missing data.")
        series = series.with_missing_value(extreme)
        series = series.with_origin("fill", "a guess: it is far too large to be data")
    counts = counts_in(unit)
    if counts is None:
        if not unit or not series.attrs.get("counts", True):
            return series  # Without a unit, the preparation judges by the data.
        return not_counts(
            series, "are not counts" if options.units else f"are in {unit}, not counts"
        )
    factors = np.full(series.pixels.shape[0], counts.factor)
    if counts.rate:
        if "exposure" not in series.coords:
            series = series.with_attrs(units="DN/s" if counts.factor == 1 else unit)
            return not_counts(series, "are in DN/s, and the exposure is unknown")
        factors[series.stored] *= series.coords["exposure"]
        origin = series.attrs["origins"].get("unit", unit)
        series = series.with_origin("unit", f"{origin}, multiplied by the exposure")
        series = series.with_record("units", read_as="DN/s", multiplied_by="exposure")
    if counts != (1, False):
        series = replace(series, factors=factors)
    if options.units or counts.rate:
        series = series.with_attrs(counts=True)
    return series.with_attrs(units="DN")


def not_counts(series: LazyCube, reason: str) -> LazyCube:
    """Mark data as calibrated already, so that they are not divided by the exposure again."""
    attrs = {k: v for k, v in series.attrs.items() if k != "units" or v != "DN"}
    dropped = np.isnan(series.coords.get("exposure", np.zeros(len(series))))
    series = replace(series, attrs=attrs | {"counts": False}).blanked(dropped)
    return series.without_coords("exposure").with_notice(f"The data {reason}. {NOISE_IS_MEASURED}")


def _sample(series: LazyCube) -> tuple[np.ndarray, float]:
    """Return the distinct sizes of some stored values, in order, and the most extreme value.

    Each counts once, or a common fill value such as -1e30 would be typical.
    """
    count, height, _ = series.shape
    band = series.cut(slice(max(0, (height - _ROWS) // 2), (height + _ROWS) // 2), slice(None))
    stored: Any = series.pixels  # As the formats give them, they can be read as float64.
    for part, frame in ((band, count // 2), (series, 0), (series, count - 1)):
        values = stored.read(series.stored[[frame]], *part.window, float).ravel()
        values = values[:: values.size // _SAMPLES | 1]
        is_fill = np.isclose(values, series.fill, rtol=1e-7, atol=0)
        values = values[np.isfinite(values) & (values != 0) & ~is_fill]
        if values.size:
            return np.unique(np.abs(values)), float(values[np.abs(values).argmax()])
    return values, 0.0


def _rescaled(series: LazyCube, power: int, unit: str) -> LazyCube:
    """Divide the values by ten to this power, which goes into their unit."""
    # The most of it is a power of two, which changes no digit. So the fill value is still known.
    factor = 2.0 ** -round(power / math.log10(2))
    unit = f"1e{power} {unit.removesuffix('other')}".strip()
    stored: Any = series.pixels
    series = replace(
        series,
        pixels=stored.scaled(factor),
        fill=series.fill * factor,
        floor=series.floor * factor,
        factors=np.full(stored.shape[0], 10.0**-power / factor),
        attrs={k: v for k, v in series.attrs.items() if k not in ("gain", "saturation")},
    ).with_attrs(units=unit)
    series = series.with_origin("unit", f"the values' size: they were divided by 1e{power}")
    size = "large" if power > 0 else "small"
    return not_counts(series, f"are too {size} to compute with, so they are in units of {unit}")
