"""Refusing, at once, what would not fit in memory."""

import math

from ..errors import InputError
from ..resources import available_memory
from .options import ReadOptions

_REMEDY = (
    "Read a piece with --frames or --region (frames= and region= in Python), or read it on "
    "demand with lazy=True."
)


def require_memory(size: int, what: str, remedy: str = _REMEDY) -> None:
    if size > (available := available_memory()):
        raise InputError(
            f"{what} needs {size / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is free. "
            + remedy
        )


def require_room(shape: tuple[int, ...], options: ReadOptions, bytes_per_voxel: int) -> None:
    """Check a cube that is about to be loaded against the stated limit and the machine."""
    voxels = math.prod(shape)
    cube = f"A cube of {shape[0]} frames of {shape[2]} x {shape[1]} pixels"
    if options.max_gigabytes is not None and 4 * voxels > options.max_gigabytes * 1e9:
        raise InputError(
            f"{cube} takes {4 * voxels / 1e9:.3g} GB, and max_gigabytes is "
            f"{options.max_gigabytes:g}. {_REMEDY}"
        )
    require_memory(voxels * bytes_per_voxel, cube)
