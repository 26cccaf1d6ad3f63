"""Tell whether a cube is still as `open_cube` or `simulate` made it.

A cube's attributes say how it was made, but xarray carries them through cuts and arithmetic. So
each cube that is made leaves its fingerprint here. Fingerprints are kept out of the attributes,
which are the same whether a cube is lazy or not.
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

_made: dict[bytes, set[bytes]] = {}  # for each hash of a description, the hashes of its values


def remember(cube: xr.DataArray) -> xr.DataArray:
    """Note that the cube's attributes make this very cube again, and return it."""
    _made.setdefault(_description_hash(cube), set()).add(_values_hash(cube))
    return cube


def alteration(cube: xr.DataArray) -> str:
    """Say what differs from the cube as it was made, or return "". Nothing lazy is read."""
    if (known := _made.get(_description_hash(cube))) is None:
        return "shape, coordinates or attributes"
    return "" if _values_hash(cube) in known else "values or chunks"


def _description_hash(cube: xr.DataArray) -> bytes:
    """Hash a cube's coordinates, and those of its attributes that can change an event."""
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


def _values_hash(cube: xr.DataArray) -> bytes:
    """Hash a cube's values. A lazy cube gives the name of its Dask array instead."""
    if cube.chunks is not None:
        return str(cube.data.name).encode()  # Dask gives the outcome of any operation a new name
    data = cube.values

    def hash_frames(share: tuple[int, int]) -> bytes:
        return np.array([_hash_frame(frame) for frame in data[slice(*share)]], np.uint64).tobytes()

    return hashlib.sha256(b"".join(thread_map(hash_frames, shares(0, len(data))))).digest()


def _hash_frame(frame: np.ndarray) -> np.uint64:
    words = np.ascontiguousarray(frame).reshape(-1).view(np.uint32)
    words.flags.writeable = False  # so that the kernel is compiled for one type only
    return _hash(words)


@jit
def _hash(words: np.ndarray) -> np.uint64:
    """Hash 32-bit words, each mixed with its position. SHA-256 would take as long as detection."""
    total = np.uint64(0)
    for i in range(len(words)):
        mixed = (np.uint64(i) << np.uint64(32) | words[i]) * np.uint64(0x9E3779B97F4A7C15)
        total += (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return total
