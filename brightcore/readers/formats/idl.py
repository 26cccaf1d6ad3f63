"""IDL save files (.sav), with plain arrays, SolarSoft's `index` and `data`, or arrays of maps.

The format has no table of contents, so a file is always read whole.
"""

import re
import struct
import zlib
from collections.abc import Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from ..._utils.progress import checkpoint
from ..._utils.quiet import quietly
from ..._utils.resources import require_memory
from ..arrays import (
    ArrayPixels,
    InMemory,
    Layout,
    Scaling,
    Shapes,
    choose_cube,
    is_cube,
    require_stored,
    several_steps,
)
from ..frames import Frame, described, from_frames
from ..headers import Header
from ..input_file import InputFile
from ..instruments import share_of_earths_distance
from ..options import NO_OPTIONS, ReadOptions
from ..series import LazyCube
from . import Format
from .data_arrays import with_side_arrays

_VARIABLE, _END, _HEAP = 2, 6, 16  # kinds of record
_COMPRESSED, _ARRAY_OR_STRUCTURE, _SIZES_IN_32_BITS = 6, 4 | 32, 8
_OF_AN_INDEX = {"DATE_OBS", "DATE_D$OBS", "T_OBS", "EXPTIME", "CDELT1"}
_MAP_TAGS = {
    "TIME": "DATE-OBS",
    "DUR": "EXPTIME",
    "DX": "CDELT1",
    "DY": "CDELT2",
    "XC": "XCEN",
    "YC": "YCEN",
    "XUNITS": "CUNIT1",
    "YUNITS": "CUNIT2",
    "ROLL_ANGLE": "CROTA2",
    "RSUN": "RSUN_OBS",
    "UNITS": "BUNIT",
}
_TIME_IN_ID = re.compile(
    r"\d\d?-[A-Z]{3}-\d+|\d{4}[-/]\d\d[-/]\d\dT?|\d\d?:\d\d[:\d.]*( UT)?", re.I
)


def _claimed_bytes(file: InputFile) -> int:
    """Add up the variables' sizes. SciPy believes any size, and follows a loop for ever."""
    total, start, end = 0, 4, file.local().stat().st_size
    with file.open() as stream:
        while True:
            checkpoint()
            stream.seek(start)
            kind, low, high = struct.unpack(">iII", stream.read(12))
            if kind == _END:
                return total
            following = low + (high << 32)
            if not start < following <= end:
                raise ValueError("a record lies outside the file")
            if kind in (_VARIABLE, _HEAP):
                body = stream.read(4100)[4:]
                if file.head[3] == _COMPRESSED:
                    body = zlib.decompressobj().decompress(body, 4096)
                size = _array_bytes(body, kind)
                require_stored(size, following - start, f"A variable in {file.name}")
                total += size
            start = following


def _array_bytes(record: bytes, kind: int) -> int:
    """Return a variable's size, which follows its name or place, its type and its flags."""
    length = int.from_bytes(record[:4]) if kind == _VARIABLE else 4
    flags, form, _, size, count = struct.unpack_from(
        ">4x5i", record + bytes(24), 4 + length + -length % 4
    )
    return max(size, count) if flags & _ARRAY_OR_STRUCTURE and form == _SIZES_IN_32_BITS else 0


def _variables(file: InputFile) -> dict[str, Any]:
    """Read all the variables, if there is memory for them."""
    from scipy.io import readsav  # It is slow to import, and every format's module is loaded.

    with file.decoding("saved IDL"), quietly():
        size = max(file.local().stat().st_size, _claimed_bytes(file))
        require_memory(2 * size, f"Reading {file.name}", "Save the cube as FITS instead.")
        return dict(readsav(str(file.local())))


def _arrays(variables: dict[str, Any]) -> dict[str, Any]:
    """Return the variables, with the tags of each single structure as name.tag."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.recarray) and len(value) == 1:
            arrays |= {f"{name}.{tag.lower()}": value[tag][0] for tag in value.dtype.names or ()}
        else:
            arrays[name] = value
    return arrays


def _shapes(arrays: dict[str, Any]) -> Shapes:
    """Return the shapes of the arrays that hold numbers."""
    return {k: v.shape for k, v in arrays.items() if np.asarray(v).dtype.kind in "fiu"}


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    variables = _variables(file)
    arrays = _arrays(variables)
    shapes = _shapes(arrays)
    maps = {name: each for name, each in maps_in(variables).items() if len(each) > 1}
    if options.dataset or not any(map(is_cube, shapes.values())):
        shapes |= {name: (len(each), *each["DATA"][0].shape) for name, each in maps.items()}
    name = choose_cube(shapes, options, file.name)
    if name in maps:
        frames = [_map(f"{name}[{i}]", each, options) for i, each in enumerate(maps[name])]
        series = from_frames(frames, options, file.name)
    else:
        layout = Layout.from_shape(shapes[name], options, file.name)
        series = _with_index(name, arrays[name], layout, variables, options)
    return with_side_arrays(series, arrays).with_origin("shape", f"{name}, {shapes[name]}")


def _map(name: str, record: Any, options: ReadOptions) -> Frame:
    return Frame.in_memory(name, map_header(record), record["DATA"], options)


def _with_index(
    name: str, cube: np.ndarray, layout: Layout, variables: dict[str, Any], options: ReadOptions
) -> LazyCube:
    """Describe a cube by the headers that SolarSoft's readers give beside it."""
    pixels, count = ArrayPixels(InMemory(cube), layout), layout.shape[0]
    indexes = indexes_in(variables)
    fitting = [key for key, index in indexes.items() if len(index) == count]
    if key := index_for(name, fitting):
        images = layout.cut(cube, range(count), slice(None), slice(None))
        headers = (Header(_plain(record)) for record in indexes[key])
        frames = [
            Frame.in_memory(f"{name}[{i}]", header, image, NO_OPTIONS)
            for i, (header, image) in enumerate(zip(headers, images, strict=True))
        ]
        series = from_frames(frames, options, f"{key} with {name}")
        origins = {item: f"{key}: {text}" for item, text in series.attrs["origins"].items()}
        return series.with_attrs(origins=origins)
    if not indexes:
        return LazyCube(pixels)
    if [len(index) for index in indexes.values()] == [1]:
        header = Header(_plain(*next(iter(indexes.values()))))
        pixels = replace(pixels, scaling=Scaling(blanks=tuple(header.missing_values)))
        return described(pixels, header)
    sizes = ", ".join(f"{key} ({len(index)})" for key, index in indexes.items())
    return LazyCube(pixels).with_notice(
        f"No single index goes with the {count} frames of {name}, so the times and exposures in "
        f"these were not used: {sizes}. Save one index with its data, or give times and exposure."
    )


def _read_step(file: InputFile, options: ReadOptions) -> Frame:
    """Describe the file as one time step: a map, or an image with or without its index."""
    variables = _variables(file)
    if maps := [record for each in maps_in(variables).values() for record in each]:
        if len(maps) > 1:
            raise several_steps(file.name)
        return replace(_map(file.name, maps[0], options), file=file)
    arrays = _arrays(variables)
    data = arrays[choose_cube(_shapes(arrays), options, file.name, single=True)]
    records = [record for index in indexes_in(variables).values() for record in index]
    if len(records) > 1:
        raise several_steps(file.name)
    header = Header(_plain(records[0]) if records else {})
    return replace(Frame.in_memory(file.name, header, data, options), file=file)


def _tags(value: Any) -> set[str]:
    return set(value.dtype.names or ()) if isinstance(value, np.recarray) else set()


def maps_in(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the arrays of structures in which each holds an image."""
    found = {name: value.ravel() for name, value in variables.items() if "DATA" in _tags(value)}
    return {name: maps for name, maps in found.items() if np.ndim(maps["DATA"][0]) == 2}


def indexes_in(variables: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return the arrays of structures that hold FITS headers."""
    return {name: value.ravel() for name, value in variables.items() if _tags(value) & _OF_AN_INDEX}


def index_for(data: str, fitting: list[str]) -> str | None:
    """Return the index that is named as the data are, such as index_171 for data_171."""

    def likeness(index: str) -> float:
        return SequenceMatcher(None, data.replace("data", "index"), index).ratio()

    best = [index for index in fitting if likeness(index) == max(map(likeness, fitting))]
    return best[0] if len(best) == 1 else None


def _plain(record: Any) -> dict[str, Any]:
    """Return a structure as cards. IDL's tags cannot hold a hyphen, so SolarSoft writes _D$."""
    checkpoint()
    cards = {}
    for tag in record.dtype.names:
        value = record[tag]
        if isinstance(value, bytes):
            value = value.decode("latin-1")
        elif isinstance(value, np.float32):
            value = float(str(value))  # 0.6, not 0.6000000238
        elif tag == "HISTORY":
            value = [line.decode("latin-1") for line in np.ravel(value) if isinstance(line, bytes)]
        cards[tag.replace("_D$", "-")] = value
    return cards


def map_header(record: Any) -> Header:
    """Return the header that says what a SolarSoft map's tags do."""
    tags = _plain(record)
    name = " ".join(_TIME_IN_ID.sub("", str(tags.get("ID", ""))).split())
    instrument, _, channel = name.rpartition(" ")
    if not re.fullmatch(r"\d{2,5}(\.\d+)?", channel):
        instrument, channel = name, ""
    header = Header({"TELESCOP": instrument, "WAVELNTH": channel})
    known = dict(_MAP_TAGS)
    if share_of_earths_distance(name) is None:  # at the Earth, L0 may be Carrington's longitude
        known |= {"L0": "HGLN_OBS", "B0": "HGLT_OBS"}
    for tag, key in known.items():
        if isinstance(tags.get(tag), str | int | float | np.number):
            header.set(key, tags[tag], f"the maps' {tag}")
    return header


FORMAT = Format(
    name="IDL save",
    suffixes=(".sav",),
    priority=40,
    recognise=lambda file: file.head.startswith((b"SR\x00\x04", b"SR\x00\x06")),
    read=_read,
    read_step=_read_step,
)
