"""How an image's values become colours, alike on a screen and on paper."""

import builtins
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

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

# Each instrument's table, as the function of sunpy's that makes it, and its argument.
INSTRUMENT_TABLES: dict[str, tuple[Any, ...]] = {
    **{f"IRIS {n}": ("iris_sji", str(n)) for n in (1330, 1400, 2796, 2832)},
    **{f"AIA {n}": ("aia", n) for n in (94, 131, 171, 193, 211, 304, 335, 1600, 1700, 4500)},
    "EUI 174": ("aia", 171),
    "EUI 304": ("aia", 304),
    "EUI 1216": ("solohri_lya1216",),
}


def instrument_table(meta: Mapping[str, Any]) -> str:
    """The name of an observation's own colour table, or "gray" if it has none."""
    names = (f"{word} {meta.get('channel')}" for word in str(meta.get("instrument")).split())
    return next((name for name in names if name in INSTRUMENT_TABLES), "gray")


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
    from astropy.units import angstrom

    function, *arguments = INSTRUMENT_TABLES[name]
    if function == "aia":
        arguments = [arguments[0] * angstrom]
    try:
        make = getattr(_sunpys_tables(), f"{function}_color_table")
        segments = make(*arguments)
        channels = np.array([segments[color] for color in ("red", "green", "blue")])[..., 1]
    except (ImportError, OSError, AttributeError, TypeError):  # a later sunpy must not cost a page
        return color_table("gray")
    return _resampled(channels * 255, 255)


@cache
def _sunpys_tables() -> Any:
    """sunpy's module of tables, run on its own, with each table left as plain numbers.

    Importing it in the usual way takes seconds and needs Matplotlib, which it only uses to wrap
    those numbers. The stand-in is seen by this copy of the module and by nothing else.
    """
    plain = SimpleNamespace(LinearSegmentedColormap=lambda name, segments: segments)

    def importer(name: str, *arguments: Any) -> Any:
        if name.startswith("matplotlib"):
            return SimpleNamespace(colors=plain, **vars(plain))
        return builtins.__import__(name, *arguments)

    sunpy: Any = importlib.util.find_spec("sunpy")
    path = Path(sunpy.origin).parent / "visualization" / "colormaps" / "color_tables.py"
    spec: Any = importlib.util.spec_from_file_location("sunpy_color_tables", path)
    module = importlib.util.module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": importer}
    spec.loader.exec_module(module)
    return module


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
