"""IDL save files (.sav). The format has no index, so a file is always read whole."""

import traceback

import numpy as np

from ..errors import InputError
from .arrays import ArrayPixels, InMemory, Layout, choose_cube
from .hdus import quietly
from .limits import require_memory
from .options import ReadOptions
from .series import Series
from .stored import StoredFile
from .variables import with_side_arrays


def recognise(file: StoredFile) -> bool:
    return file.head.startswith((b"SR\x00\x04", b"SR\x00\x06"))


def read(file: StoredFile, options: ReadOptions) -> Series:
    from scipy.io import readsav

    require_memory(
        2 * file.local().stat().st_size, f"Reading {file.name}", "Save the cube as FITS instead."
    )
    with quietly():
        try:
            variables = dict(readsav(str(file.local())))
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
        Series(ArrayPixels(InMemory(cube), Layout.of(cube.shape, options, file.name))), arrays
    )
