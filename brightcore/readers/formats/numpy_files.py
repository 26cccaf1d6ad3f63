"""NumPy .npy and .npz files. Nothing is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..._utils.limits import MAX_FRAMES
from ...errors import BrightcoreError, InputError
from ..arrays import (
    ArrayPixels,
    Layout,
    Mapped,
    choose_cube,
    choose_images,
    is_cube,
    require_numbers,
)
from ..frames import Frame, is_image
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import SIDE_NAMES, as_header, with_side_arrays

Shapes = dict[str, tuple[int, ...]]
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
    if not file.head.startswith(b"PK\x03\x04"):
        return file.head.startswith(npy.MAGIC_PREFIX)
    if b".npy" not in file.head[:300]:
        return False
    with suppress(*_DAMAGE, RuntimeError):  # `read` reports the damage
        shapes = _contents(file)[1].values()
        with zipfile.ZipFile(file.local()) as archive:
            others = not all(name.endswith(".npy") for name in archive.namelist())
        if not any(map(is_cube, shapes)) and (others or sum(map(is_image, shapes)) > 2):
            return False  # an archive of frames
    return True


def shape_of(file: InputFile) -> tuple[int, ...] | None:
    """Of the array in a .npy file. None for .npz, or for a damaged one."""
    with suppress(*_DAMAGE):
        return _header(io.BytesIO(file.head))[0]
    return None


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    pixels, origin, small = _pixels(file, options, choose_cube, Layout.from_shape)
    return with_side_arrays(LazyCube(pixels), small).with_origin("shape", origin)


def stack(file: InputFile, options: ReadOptions) -> Frame:
    """The file as one time step."""
    pixels, _, small = _pixels(file, options, choose_images, Layout.of_image)
    return Frame(file.name, as_header(small, file.name), pixels, file)


def _contents(file: InputFile) -> tuple[dict[str, zipfile.ZipInfo], Shapes, dict[str, np.ndarray]]:
    """The members of a .npz file, their shapes, and the values of its times and exposures."""
    with zipfile.ZipFile(file.local()) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX")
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
    return members, shapes, small


def _pixels(
    file: InputFile,
    options: ReadOptions,
    choose: Callable[[Shapes, ReadOptions, str], str],
    lay_out: Callable[[tuple[int, ...], ReadOptions, str], Layout],
) -> tuple[ArrayPixels, str, dict[str, np.ndarray]]:
    """The chosen array, its name and shape, and the small arrays beside it."""
    holder, start, name, small = file, 0, "the array", dict[str, np.ndarray]()
    with _failures(file):
        if not file.head.startswith(npy.MAGIC_PREFIX):
            members, shapes, small = _contents(file)
            chosen = members[name := choose(shapes, options, file.name)]
            if chosen.compress_type == zipfile.ZIP_STORED:
                start = _data_offset(file, chosen)
            else:
                holder = file.part(chosen.filename)
        with holder.local().open("rb") as stream:
            stream.seek(start)
            shape, fortran, dtype = _header(stream)
            offset = stream.tell()
    require_numbers(dtype, file.name)
    layout = lay_out(shape, options, file.name)
    numbers = Mapped(holder, offset, dtype, shape, "F" if fortran else "C")
    return ArrayPixels(numbers, layout), f"{name}, {shape}", small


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
