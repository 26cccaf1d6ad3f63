"""IDL save files (.sav). The format has no index, so a file is always read whole."""

import struct
import traceback
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.io import readsav

from ..._utils.progress import checkpoint
from ..._utils.quiet import quietly
from ..._utils.resources import require_memory
from ...errors import BrightcoreError, InputError
from ..arrays import (
    ArrayPixels,
    InMemory,
    Layout,
    Scaling,
    choose_cube,
    choose_images,
    is_cube,
    several_steps,
)
from ..frames import Frame, from_frames
from ..header_cubes import described, observed
from ..headers import Header
from ..input_file import InputFile
from ..memory_limits import require_stored
from ..options import NO_OPTIONS, ReadOptions
from ..series import LazyCube
from ..side_arrays import with_side_arrays
from . import solarsoft

_VARIABLE, _END, _HEAP = 2, 6, 16  # kinds of record
_COMPRESSED, _ARRAY_OR_STRUCTURE, _SIZES_IN_32_BITS = 6, 4 | 32, 8


def recognise(file: InputFile) -> bool:
    return file.head.startswith((b"SR\x00\x04", b"SR\x00\x06"))


def _claimed_bytes(file: InputFile) -> int:
    """Walk the records before SciPy does: it believes any size, and follows a loop for ever."""
    total, start, end = 0, 4, file.local().stat().st_size
    with file.local().open("rb") as stream:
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
    """After a variable's name, or its place on the heap: its type, its flags and its sizes."""
    length = int.from_bytes(record[:4]) if kind == _VARIABLE else 4
    flags, form, _, size, count = struct.unpack_from(
        ">4x5i", record + bytes(24), 4 + length + -length % 4
    )
    return max(size, count) if flags & _ARRAY_OR_STRUCTURE and form == _SIZES_IN_32_BITS else 0


def _variables(file: InputFile) -> dict[str, Any]:
    with quietly():
        try:
            size = max(file.local().stat().st_size, _claimed_bytes(file))
            require_memory(2 * size, f"Reading {file.name}", "Save the cube as FITS instead.")
            return dict(readsav(str(file.local())))
        except BrightcoreError:
            raise
        except Exception as error:  # SciPy raises plain Exception
            traceback.clear_frames(error.__traceback__)  # and leaves the file open
            raise InputError(
                f"{file.name} is truncated or damaged: it starts as an IDL save file, but cannot "
                "be read. Save or copy it again."
            ) from error


def _arrays(variables: dict[str, Any]) -> dict[str, Any]:
    """With the tags of each single structure, as name.tag."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.recarray) and len(value) == 1:
            arrays |= {f"{name}.{tag.lower()}": value[tag][0] for tag in value.dtype.names or ()}
        else:
            arrays[name] = value
    return arrays


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    variables = _variables(file)
    arrays = _arrays(variables)
    shapes = {k: v.shape for k, v in arrays.items() if np.asarray(v).dtype.kind in "fiu"}
    maps = {name: each for name, each in solarsoft.maps_in(variables).items() if len(each) > 1}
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
    return Frame.in_memory(name, solarsoft.map_header(record), record["DATA"], options)


def _with_index(
    name: str, cube: np.ndarray, layout: Layout, variables: dict[str, Any], options: ReadOptions
) -> LazyCube:
    """The cube, with the headers that SolarSoft's readers give beside it."""
    pixels, count = ArrayPixels(InMemory(cube), layout), layout.shape[0]
    indexes = solarsoft.indexes_in(variables)
    fitting = [key for key, index in indexes.items() if len(index) == count]
    if key := solarsoft.index_for(name, fitting):
        images = layout.cut(cube, range(count), slice(None), slice(None))
        headers = map(solarsoft.index_header, indexes[key])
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
        header = solarsoft.index_header(*next(iter(indexes.values())))
        pixels = replace(pixels, scaling=Scaling(blanks=tuple(header.missing_values)))
        return observed(described(pixels, header), header)
    sizes = ", ".join(f"{key} ({len(index)})" for key, index in indexes.items())
    return LazyCube(pixels).with_notice(
        f"No single index goes with the {count} frames of {name}, so the times and exposures in "
        f"these were not used: {sizes}. Save one index with its data, or give times and exposure."
    )


def stack(file: InputFile, options: ReadOptions) -> Frame:
    """The file as one time step: a map, or an image with or without its index."""
    variables = _variables(file)
    if maps := [record for each in solarsoft.maps_in(variables).values() for record in each]:
        if len(maps) > 1:
            raise several_steps(file.name)
        return replace(_map(file.name, maps[0], options), file=file)
    arrays = {k: v for k, v in _arrays(variables).items() if np.asarray(v).dtype.kind in "fiu"}
    data = arrays[choose_images({k: v.shape for k, v in arrays.items()}, options, file.name)]
    records = [record for index in solarsoft.indexes_in(variables).values() for record in index]
    if len(records) > 1:
        raise several_steps(file.name)
    header = solarsoft.index_header(records[0]) if records else Header({})
    return replace(Frame.in_memory(file.name, header, data, options), file=file)
