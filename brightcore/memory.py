"""Deciding whether a cube is held in memory or read piece by piece."""

import re
from importlib.util import find_spec
from typing import Any

import xarray as xr

from .errors import SettingsError
from .limits import MAX_MEMORY, check, shown
from .resources import available_memory
from .runtime import stoppable

COPIES = 4  # of the float32 cube, at the peak of reading, preparing and detecting in memory
LARGEST_HELD = 2 * 10**9  # bytes; beyond this, holding a cube gains little and crowds out others
BASE = 400 * 10**6  # bytes that Python and the libraries take before any data


def parse_size(text: str) -> int:
    """Bytes in a size such as 2GB, 1.5 GiB or 800M."""
    written = text.lower() if isinstance(text, str) else ""
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?\s*", written)
    if not match:
        raise SettingsError(
            f"{shown(text)} is not an amount of memory. Give one such as 2GB or 800MB."
        )
    size = float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1)
    return int(check("memory, in bytes,", size, 1, MAX_MEMORY))


def is_large(cube_bytes: int, budget: int | None = None) -> bool:
    """Whether a cube should stay on disk, given that Dask is there to do it."""
    if budget is not None:
        return cube_bytes * COPIES > budget - BASE
    too_large = cube_bytes > min(LARGEST_HELD, available_memory() / COPIES)
    return too_large and find_spec("dask") is not None


@stoppable("Reading")
def open_to_fit(source: Any, *, memory: str | None = None, **options: Any) -> xr.DataArray:
    """`open_cube`, lazily if the cube would not fit in `memory` or in the machine's."""
    from .readers import estimate_bytes, open_cube

    budget = None if memory is None else parse_size(memory)
    reading = {k: v for k, v in options.items() if k not in ("progress", "prepare", "lazy")}
    options["lazy"] = is_large(estimate_bytes(source, **reading), budget)
    return open_cube(source, **options)
