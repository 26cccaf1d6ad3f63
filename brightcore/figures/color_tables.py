"""How an image's values become colours, alike on a screen and on paper."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from .._utils.quiet import import_sunpy
from ..readers.instruments import INSTRUMENT_TABLES

# Opaque and dark, so that no page shines through; and bluish, so that it is not taken for faint.
MISSING = "#16202c"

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
    """Colours that run evenly through some others."""
    return _resampled(np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T, count)


def _resampled(channels: np.ndarray, count: int) -> tuple[str, ...]:
    known, wanted = np.linspace(0, 1, channels.shape[1]), np.linspace(0, 1, count)
    rgb = np.array([np.interp(wanted, known, each) for each in channels]).round().astype(np.uint8)
    return tuple(f"#{color.tobytes().hex()}" for color in rgb.T)


@cache
def color_table(name: str) -> tuple[str, ...]:
    """The 255 colours of one of `RAMPS` or `INSTRUMENT_TABLES`."""
    if name in RAMPS:
        return blend(RAMPS[name])
    colormap = import_sunpy("visualization.colormaps").cmlist[INSTRUMENT_TABLES[name]]
    return _resampled(colormap(np.arange(colormap.N))[:, :3].T * 255, 255)


def auto_limits(image: np.ndarray, *, symmetric: bool) -> tuple[float, float] | None:
    """Limits that leave out the extremes; None for a frame with no data."""
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return None
    low, high = np.percentile(sample, [0.5, 99.9])
    if symmetric:
        high = max(abs(low), abs(high)) or 1
        low = -high
    elif low < 0 < np.median(sample) and -low < high / 2:  # noise below zero, in faint counts
        low = 0
    short = float(f"{low:.3g}"), float(f"{high:.3g}")
    faithful = np.allclose(short, (low, high), rtol=0, atol=(high - low) / 50)
    return short if faithful else (float(low), float(high))
