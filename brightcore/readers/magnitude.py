"""Bringing very large or small values into the range in which float32 can square and sum them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .series import LARGEST, LazyCube

_USUAL = 1e-15, 1e12
_ROWS = 64  # of a frame, that are looked at
# Powers of two by which a sample is scaled, until float32 sees it. Together they span float64.
_PROBES = (0, -200, 200, -400, 400, -600, 600, -800, 800, -1000, 1000)


def typical_power(series: LazyCube) -> tuple[int, float]:
    """The power of ten of a typical value, or 0 if that needs no scaling; and any absurd value."""
    count, height, _ = series.shape
    band = series.cut(slice(max(0, (height - _ROWS) // 2), (height + _ROWS) // 2), slice(None))
    for sample, frame in ((band, count // 2), (series, 0), (series, count - 1)):
        seen = [(0, 0.0, 0.0)]
        for exponent in _PROBES:
            values = _scaled(sample, exponent).read_stored(slice(frame, frame + 1)).ravel()
            values = values[:: values.size // 20_000 | 1]
            # Each value counts once, or a common fill value such as -1e30 would be typical.
            distinct = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
            if distinct.size:
                power = math.log10(distinct[(distinct.size - 1) // 2]) - exponent * math.log10(2)
                extreme = float(values[np.abs(values) == distinct[-1]][0])
                seen.append((distinct.size, power, extreme if not exponent else 0.0))
            if distinct.size > 2 or (not exponent and np.isnan(values).all()):
                break
        size, power, extreme = max(seen, key=lambda each: each[0])
        if size and math.log10(_USUAL[0]) <= power <= math.log10(_USUAL[1]):
            return 0, extreme if abs(extreme) >= LARGEST else 0.0
        if size:
            return max(-300, min(300, math.floor(power))), 0.0
    return 0, 0.0


def _scaled(series: LazyCube, exponent: int) -> LazyCube:
    """A power of two changes no digit, so the fill value is still recognised."""
    if not exponent:
        return series
    factor = 2.0**exponent
    stored: Any = series.pixels  # as the readers give them, they can be scaled before float32
    pixels = stored.scaled(factor)
    return replace(series, pixels=pixels, fill=series.fill * factor, floor=series.floor * factor)


def in_units_of(series: LazyCube, power: int) -> LazyCube:
    """The same series, divided by ten to this power."""
    exponent = -round(power / math.log10(2))
    rest = 10.0**-power / 2.0**exponent
    return replace(_scaled(series, exponent), factors=np.full(series.pixels.shape[0], rest))
