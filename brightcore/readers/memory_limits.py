"""Refusing, at once, what is too large to be true or to fit in memory."""

import math

from .._utils.limits import MAX_FRAMES, MAX_PACKING, MAX_PIXELS, MAX_SIDE, MAX_VOXELS, check
from .._utils.resources import READ_LESS, require_memory
from ..errors import InputError
from .options import ReadOptions


def require_shape(shape: tuple[int, ...], name: str) -> None:
    """Check a cube's (frames, rows, columns), before anything is made for each of them."""
    sizes = {
        "count of frames": (shape[0], MAX_FRAMES),
        "longer side": (max(shape[1:]), MAX_SIDE),
        "count of pixels in a frame": (math.prod(shape[1:]), MAX_PIXELS),
        "count of voxels": (math.prod(shape), MAX_VOXELS),
    }
    for what, (size, most) in sizes.items():
        require_count(f"{name}: its {what}", size, most)


def require_stored(claimed: int, stored: int, name: str) -> None:
    """Refuse a large array that the file only declares."""
    require_count(f"{name}: its size in bytes", claimed, max(MAX_PACKING * stored, 10**8))


def require_count(what: str, count: int, most: int) -> None:
    remedy = "Its header may be damaged: save or download it again."
    check(what, count, 0, most, remedy=remedy, error=InputError)


def require_room(shape: tuple[int, ...], options: ReadOptions, bytes_per_voxel: int) -> None:
    """Check a cube that is about to be loaded against the stated limit and the machine."""
    voxels = math.prod(shape)
    cube = f"A cube of {shape[0]} frames of {shape[2]} x {shape[1]} pixels"
    if options.max_gigabytes is not None and 4 * voxels > options.max_gigabytes * 1e9:
        raise InputError(
            f"{cube} takes {4 * voxels / 1e9:.3g} GB, and max_gigabytes is "
            f"{options.max_gigabytes:g}. {READ_LESS}"
        )
    require_memory(voxels * bytes_per_voxel, cube)
