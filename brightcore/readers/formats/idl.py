"""IDL save files (.sav). The format has no index, so a file is always read whole."""

import struct
import traceback
import zlib

import numpy as np
from scipy.io import readsav

from ..._utils.parallel import watched
from ..._utils.progress import checkpoint
from ..._utils.resources import require_memory
from ...errors import BrightcoreError, InputError
from ..arrays import ArrayPixels, InMemory, Layout, choose_cube
from ..hdus import quietly
from ..input_file import InputFile
from ..memory_limits import require_stored
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import with_side_arrays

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


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    with quietly():
        try:
            size = max(file.local().stat().st_size, _claimed_bytes(file))
            require_memory(2 * size, f"Reading {file.name}", "Save the cube as FITS instead.")
            variables = dict(watched(readsav, str(file.local())))
        except BrightcoreError:
            raise
        except Exception as error:  # SciPy raises plain Exception
            traceback.clear_frames(error.__traceback__)  # and leaves the file open
            raise InputError(
                f"{file.name} is truncated or damaged: it starts as an IDL save file, but cannot "
                "be read. Save or copy it again."
            ) from error
    arrays: dict[str, np.ndarray] = {}
    for name, value in variables.items():
        if isinstance(value, np.recarray) and len(value) == 1:  # a structure
            arrays |= {f"{name}.{tag.lower()}": value[tag][0] for tag in value.dtype.names or ()}
        else:
            arrays[name] = value
    shapes = {k: v.shape for k, v in arrays.items() if np.asarray(v).dtype.kind in "fiu"}
    cube = arrays[choose_cube(shapes, options, file.name)]
    return with_side_arrays(
        LazyCube(ArrayPixels(InMemory(cube), Layout.from_shape(cube.shape, options, file.name))),
        arrays,
    )
