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
_NOT_FINITE = np.uint32(0x7F800000)  # the bits that are set in a float32 infinity or NaN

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
    return hashlib.sha256(frame_checksums(cube.values).tobytes()).digest()


def frame_checksums(data: np.ndarray) -> np.ndarray:
    """Return a 64-bit checksum of each float32 frame. Results store these, so never change them."""

    def of_share(share: tuple[int, int]) -> np.ndarray:
        return np.array([_hash_frame(frame) for frame in data[slice(*share)]], np.uint64)

    return np.concatenate(thread_map(of_share, shares(0, len(data))))


def _hash_frame(frame: np.ndarray) -> np.uint64:
    words = np.ascontiguousarray(frame).reshape(-1).view(np.uint32)
    words.flags.writeable = False  # so that the kernel is compiled for one type only
    return _hash(words)


@jit
def _hash(words: np.ndarray) -> np.uint64:
    """Hash the bits of float32 values, each mixed with its position.

    SHA-256 would take as long as detection. Infinity and every kind of NaN count as the same.
    """
    total = np.uint64(0)
    for i in range(len(words)):
        word = _NOT_FINITE if words[i] & _NOT_FINITE == _NOT_FINITE else words[i]
        mixed = (np.uint64(i) << np.uint64(32) | word) * np.uint64(0x9E3779B97F4A7C15)
        total += (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return total
