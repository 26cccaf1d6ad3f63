"""SST "La Palma" cubes (.icube, .fcube): 512 bytes of text, and then the raw numbers."""

import re

import numpy as np

from ...errors import InputError
from ..arrays import ArrayPixels, Layout, Mapped
from ..input_file import InputFile
from ..options import ReadOptions
from ..series import LazyCube
from . import Format

HEADER_BYTES = 512
_IDL_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2"}


def _fields(file: InputFile) -> dict[str, str]:
    text = file.head[:HEADER_BYTES].decode("latin-1").lower()
    return dict(re.findall(r"(\w+)\s*=\s*(\w+)", text))


def _recognise(file: InputFile) -> bool:
    return {"datatype", "nx", "ny"} <= _fields(file).keys()


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    fields = _fields(file)
    try:
        shape = (int(fields.get("nt", 1)), int(fields["ny"]), int(fields["nx"]))
        order = ">" if fields.get("endian", "l").startswith("b") else "<"
        dtype = np.dtype(order + _IDL_TYPES[int(fields["datatype"])])
        stokes = int(fields.get("ns", 1))
    except (KeyError, ValueError):
        raise InputError(
            f"The La Palma header of {file.name} has a size or a datatype that cannot be read. "
            "Write the cube again, as 16-bit integers or 32-bit floats."
        ) from None
    if stokes > 1 and options.planes is None:
        raise InputError(
            f"{file.name} interleaves {stokes} Stokes parameters. Give the number of images for "
            "each time step (wavelengths times Stokes) with --planes, and choose with --plane."
        )
    layout = Layout.from_shape(shape, options, file.name)
    series = LazyCube(ArrayPixels(Mapped(file, HEADER_BYTES, dtype, shape), layout))
    if options.planes is None:
        return series.with_notice(
            "A La Palma cube does not say whether it interleaves wavelengths. Each image was "
            "taken as one time step; if that is wrong, give planes and plane."
        )
    return series


FORMAT = Format("La Palma", (".icube", ".fcube"), 90, _recognise, _read)
