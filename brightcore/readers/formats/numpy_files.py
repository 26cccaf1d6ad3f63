"""NumPy .npy and .npz files. Nothing is ever unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._utils.limits import MAX_FRAMES
from ...errors import BrightcoreError, InputError
from ..arrays import ArrayPixels, Layout, Mapped, choose_cube, require_numbers
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import SIDE_NAMES, with_side_arrays

_DAMAGE = (
    ValueError,
    TypeError,
    SyntaxError,
    TokenError,
    RecursionError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


def recognise(file: InputFile) -> bool:
    zipped = file.head.startswith(b"PK\x03\x04") and b".npy" in file.head[:300]
    return zipped or file.head.startswith(npy.MAGIC_PREFIX)


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    with _failures(file):
        if file.head.startswith(npy.MAGIC_PREFIX):
            return _mapped(file, 0, options)
        with zipfile.ZipFile(file.local()) as archive:
            members = {
                member.filename.removesuffix(".npy"): member
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }
            shapes, small = {}, {}
            for name, member in members.items():
                with archive.open(member) as stream:
                    shapes[name], _, dtype = _header(stream)
                    short = (
                        len(shapes[name]) < 2
                        and math.prod(shapes[name]) * dtype.itemsize < 200 * MAX_FRAMES
                    )
                    if name.lower() in SIDE_NAMES and short and not dtype.hasobject:
                        stream.seek(0)
                        small[name] = npy.read_array(stream)
            chosen = members[choose_cube(shapes, options, file.name)]
        if chosen.compress_type == zipfile.ZIP_STORED:
            series = _mapped(file, _data_offset(file, chosen), options)
        else:
            series = _mapped(InputFile(file.path, member=chosen.filename), 0, options)
    return with_side_arrays(series, small)


@contextmanager
def _failures(file: InputFile) -> Iterator[None]:
    try:
        yield
    except BrightcoreError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{file.name} is truncated or damaged: NumPy cannot read it. Save or copy it again."
        ) from error


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    short = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(stream)


def _data_offset(file: InputFile, member: zipfile.ZipInfo) -> int:
    """A member's bytes follow its 30-byte record, its name and its extra field."""
    with file.local().open("rb") as stream:
        stream.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))


def _mapped(file: InputFile, start: int, options: ReadOptions) -> LazyCube:
    with file.local().open("rb") as stream:
        stream.seek(start)
        shape, fortran, dtype = _header(stream)
        offset = stream.tell()
    require_numbers(dtype, file.name)
    layout = Layout.from_shape(shape, options, file.name)
    return LazyCube(
        ArrayPixels(Mapped(file, offset, dtype, shape, "F" if fortran else "C"), layout)
    )
