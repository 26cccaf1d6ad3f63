"""NumPy .npy and .npz files. Nothing is ever unpickled."""

import io
import math
import struct
import zipfile
from contextlib import suppress
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._utils.limits import MAX_FRAMES
from ...errors import InputError
from ..arrays import ArrayPixels, Layout, Mapped, Shapes, choose_cube, is_cube, require_numbers
from ..frames import Frame, is_image
from ..input_file import InputFile
from ..options import NO_OPTIONS, ReadOptions
from ..series import LazyCube
from . import Contents, Format, Kind
from .data_arrays import SIDE_NAMES, side_header, with_side_arrays

_MAX_SIDE_BYTES = 200 * MAX_FRAMES  # of an array of times: 50 characters for each frame


def _recognise(file: InputFile) -> bool:
    """Tell whether a file is one array, or a .npz file that is not just an archive of frames."""
    if not (file.head.startswith(b"PK\x03\x04") and b".npy" in file.head[:300]):
        return file.head.startswith(npy.MAGIC_PREFIX)
    with suppress(InputError), file.decoding("NumPy"), zipfile.ZipFile(file.local()) as archive:
        shapes = _contents(archive)[0].values()
        only_arrays = all(name.endswith(".npy") for name in archive.namelist())
        return any(map(is_cube, shapes)) or (only_arrays and sum(map(is_image, shapes)) < 3)
    return True  # `_read` reports the damage.


def _classify(file: InputFile) -> Contents:
    """Look at the shape of a .npy file. A .npz file, or a damaged one, passes for a cube."""
    try:
        with file.decoding("NumPy"):
            shape = _header(io.BytesIO(file.head))[0]
    except InputError:
        return Contents(Kind.CUBE)
    if is_image(shape):
        return Contents(Kind.FRAMES, frames=[_read_step(file, NO_OPTIONS)])
    return Contents(Kind.CUBE if is_cube(shape) else Kind.UNKNOWN)


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    pixels, origin, side = _chosen(file, options, single=False)
    return with_side_arrays(LazyCube(pixels), side).with_origin("shape", origin)


def _read_step(file: InputFile, options: ReadOptions) -> Frame:
    pixels, _, side = _chosen(file, options, single=True)
    return Frame(file.name, side_header(side, file.name), pixels, file)


def _contents(archive: zipfile.ZipFile) -> tuple[Shapes, dict]:
    """Return the shapes in a .npz file, and the values of its times and exposures."""
    shapes = {}
    side = {}
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        if name == member or name.startswith("__MACOSX"):
            continue
        with archive.open(member) as stream:
            shape, _, dtype = _header(stream)
            shapes[name] = shape
            small = len(shape) < 2 and math.prod(shape) * dtype.itemsize < _MAX_SIDE_BYTES
            if name.lower() in SIDE_NAMES and small and not dtype.hasobject:
                stream.seek(0)
                side[name] = npy.read_array(stream)
    return shapes, side


def _chosen(
    file: InputFile, options: ReadOptions, *, single: bool
) -> tuple[ArrayPixels, str, dict]:
    """Return the array to read, its name and shape, and the small arrays beside it."""
    compressed = ""
    start = 0
    name = "the array"
    side: dict = {}
    with file.decoding("NumPy"):
        if not file.head.startswith(npy.MAGIC_PREFIX):
            with file.open() as stream, zipfile.ZipFile(stream) as archive:
                shapes, side = _contents(archive)
                name = choose_cube(shapes, options, file.name, single=single)
                member = archive.getinfo(f"{name}.npy")
                if member.compress_type == zipfile.ZIP_STORED:
                    # Its bytes follow a record of 30 bytes, its name and an extra field.
                    stream.seek(member.header_offset + 26)
                    start = member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))
                else:
                    compressed = member.filename
        with file.local(member=compressed).open("rb") as stream:
            stream.seek(start)
            shape, fortran, dtype = _header(stream)
            offset = stream.tell()
    require_numbers(dtype, file.name)
    lay_out = Layout.of_image if single else Layout.from_shape
    layout = lay_out(shape, options, file.name)
    numbers = Mapped(file, offset, dtype, shape, "F" if fortran else "C", compressed)
    return ArrayPixels(numbers, layout), f"{name}, {shape}", side


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran order, and its type."""
    if npy.read_magic(stream) == (1, 0):
        return npy.read_array_header_1_0(stream)
    return npy.read_array_header_2_0(stream)


FORMAT = Format("NumPy", (".npy", ".npz"), 20, _recognise, _read, _read_step, _classify)
