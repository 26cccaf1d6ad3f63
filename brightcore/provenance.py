"""Telling whether a cube is still as `open_cube` or `simulate` made it.

A cube's attributes say how it was made, but xarray carries them through cuts and arithmetic. So
each cube that is made leaves its fingerprint here. They are kept out of the attributes, which are
the same whether a cube is lazy or not.
"""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from ._utils.files import to_json
from ._utils.jit import jit
from ._utils.parallel import shares, thread_map
from .grid import Grid

# These change no event, and can differ when the same data are read again from another place.
REMARKS = ("name", "notices", "advice", "preparation", "origins")

_made: dict[bytes, set[bytes]] = {}  # the values that were made under each description


def remember(cube: xr.DataArray) -> xr.DataArray:
    """Note that the cube's attributes make this very cube again, and return it."""
    _made.setdefault(_description(cube), set()).add(_values(cube))
    return cube


def alteration(cube: xr.DataArray) -> str:
    """What differs from the cube as it was made, or "" if nothing does. Nothing lazy is read."""
    if (known := _made.get(_description(cube))) is None:
        return "shape, coordinates or attributes"
    return "" if _values(cube) in known else "values or chunks"


def _description(cube: xr.DataArray) -> bytes:
    attrs: dict[str, Any] = {str(k): v for k, v in cube.attrs.items() if k not in REMARKS}
    if isinstance(source := attrs.get("source"), dict):
        attrs["source"] = source.get("checksum"), source.get("options")
    try:
        digest = hashlib.sha256(json.dumps(json.loads(to_json(attrs)), sort_keys=True).encode())
    except (TypeError, ValueError):  # no cube is made with such attributes
        return b""
    for name, values in Grid.from_cube(cube).coords.items():
        plain = values if values.dtype.kind in "Mm" else values.astype(float)
        digest.update(f"{name} {plain.dtype} {len(plain)}".encode() + plain.tobytes())
    return digest.digest()


def _values(cube: xr.DataArray) -> bytes:
    if cube.chunks is not None:
        return str(cube.data.name).encode()  # Dask gives the outcome of any operation a new name
    data = cube.values

    def frames(share: tuple[int, int]) -> bytes:
        flat = (np.ascontiguousarray(frame).reshape(-1) for frame in data[slice(*share)])
        return np.array([_hash(_words(frame)) for frame in flat], np.uint64).tobytes()

    return hashlib.sha256(b"".join(thread_map(frames, shares(0, len(data))))).digest()


def _words(frame: np.ndarray) -> np.ndarray:
    words = frame.view(np.uint32)
    words.flags.writeable = False  # so that the kernel is compiled for one type only
    return words


@jit
def _hash(words: np.ndarray) -> np.uint64:
    """Each value is mixed with its place. SHA-256 would take as long as detection itself."""
    total = np.uint64(0)
    for i in range(len(words)):
        mixed = (np.uint64(i) << np.uint64(32) | words[i]) * np.uint64(0x9E3779B97F4A7C15)
        total += (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return total
