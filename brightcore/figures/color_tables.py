"""Colour tables, stretches and limits, which the pages and the figures share."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from .._utils.quiet import import_sunpy
from ..readers.instruments import INSTRUMENT_TABLES

# The colour of missing data. It is opaque, so that the page does not show through, and bluish, so
# that it is not mistaken for faint data.
MISSING = "#16202c"

# Each maps 0 to 1 onto 0 to 1. The constants are the defaults of astropy's stretches.
STRETCHES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda v: v,
    "sqrt": np.sqrt,
    "log": lambda v: np.log1p(v * 1000) / float(np.log(1001)),
    "asinh": lambda v: np.arcsinh(v * 10) / float(np.arcsinh(10)),
}

RAMPS = {
    "gray": ("#000000", "#ffffff"),
    "heat": ("#000000", "#7a1600", "#dc5a00", "#ffbe5a", "#ffffff"),
    "inverted": ("#ffffff", "#000000"),
    "blue-red": ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"),
}


def blend(stops: Sequence[str], count: int = 255) -> tuple[str, ...]:
    """Interpolate `count` colours evenly through some others, all written as #rrggbb."""
    return _resampled(np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T, count)


def _resampled(channels: np.ndarray, count: int) -> tuple[str, ...]:
    """Interpolate rows of red, green and blue, from 0 to 255, to `count` colours."""
    known = np.linspace(0, 1, channels.shape[1])
    wanted = np.linspace(0, 1, count)
    rgb = np.array([np.interp(wanted, known, each) for each in channels]).round().astype(np.uint8)
    return tuple(f"#{color.tobytes().hex()}" for color in rgb.T)


@cache
def color_table(name: str) -> tuple[str, ...]:
    """Return the 255 colours of one of `RAMPS` or `INSTRUMENT_TABLES`."""
    if name in RAMPS:
        return blend(RAMPS[name])
    colormap = import_sunpy("visualization.colormaps").cmlist[INSTRUMENT_TABLES[name]]
    return _resampled(colormap(np.arange(colormap.N))[:, :3].T * 255, 255)


def auto_limits(image: np.ndarray, *, symmetric: bool) -> tuple[float, float] | None:
    """Return colour limits from the percentiles 0.5 and 99.9, or None if there are no data.

    They are rounded to three digits, unless that would visibly change the range.
    """
    # An odd stride is less likely to sample the same few columns in every row.
    sample = image.ravel()[:: image.size // 200_000 | 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return None
    low, high = np.percentile(sample, [0.5, 99.9])
    if symmetric:
        high = max(abs(low), abs(high)) or 1
        low = -high
    elif low < 0 < np.median(sample) and -low < high / 2:  # noise below zero, in faint counts
        low = 0
    rounded = float(f"{low:.3g}"), float(f"{high:.3g}")
    is_close = np.allclose(rounded, (low, high), rtol=0, atol=(high - low) / 50)
    return rounded if is_close else (float(low), float(high))
