"""A limit on the memory of the whole process, and how a run shares it out."""

import ctypes
import math
import platform
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from ..errors import OutputError, SettingsError
from .resources import is_in_memory, thread_cap, thread_count

# Bytes that are not NumPy's arrays, and so cannot be paged out:
BASE = 400 * 10**6  # Python, the libraries and the compiled code
SHARED = 300 * 10**6, 60  # the compiler and a file being read; and more for each pixel of a frame
EACH_THREAD = 20 * 10**6, 60  # pages that come in between two looks; and the kernels' own images
MIN_ROOM = 50 * 10**6  # for arrays
MAX_SHARE = 0.7  # of the limit, for arrays
CAN_PAGE = platform.system() == "Linux" and platform.libc_ver()[0] == "glibc"


@dataclass
class _Budget:
    size: int
    stack: ExitStack = field(default_factory=ExitStack)
    room: int = 0  # for arrays in memory, once the cube's shape is known
    unpacking: int = 0  # what a library takes for itself to read any part of the file


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def memory_limit(size: int | None) -> Iterator[None]:
    """Keep the process within `size` bytes, from the time that `share_out` is given a shape."""
    if size is None:
        yield
        return
    budget = _Budget(size)
    token = _budget.set(budget)
    try:
        with budget.stack:
            yield
    finally:
        _budget.reset(token)


def allow_for_unpacking(size: int) -> None:
    """Before `share_out`: reading even one frame of the file takes so many bytes."""
    if (budget := _budget.get()) is None or size <= max(budget.unpacking, SHARED[0] // 2):
        return
    budget.unpacking = size
    held = max(psutil.Process().memory_info().rss, BASE)
    if (needed := held + size + SHARED[0]) > budget.size:  # now, since opening reads a frame
        raise SettingsError(
            f"The file's compressed chunks are so large that a run needs about "
            f"{needed / 1e6:.0f}MB of memory, and the limit is {budget.size / 1e6:.0f}MB. "
            "Raise the limit, or store the cube in smaller chunks."
        )


def share_out(shape: tuple[int, ...]) -> None:
    """Begin to keep any limit for a cube of this shape, or say what it would need."""
    if (budget := _budget.get()) is None or budget.room:
        return
    if CAN_PAGE:
        ctypes.CDLL(None).malloc_trim(0)  # what earlier work has freed
    pixels = math.prod(shape[1:])
    shared, each = (fixed + more * pixels for fixed, more in (SHARED, EACH_THREAD))
    shared = max(shared, budget.unpacking + SHARED[1] * pixels + SHARED[0] // 2)
    held = max(psutil.Process().memory_info().rss, BASE)
    spare = budget.size - held - shared
    if spare < each + MIN_ROOM:
        needed = math.ceil((held + shared + each + MIN_ROOM) / 5e7) * 50
        raise SettingsError(
            f"A run on frames of {shape[2]} x {shape[1]} pixels needs at least {needed}MB of "
            f"memory, with the {held / 1e6:.0f}MB that Python holds, and the limit is "
            f"{budget.size / 1e6:.0f}MB. Raise the limit, or read a smaller region."
        )
    threads = max(min(thread_count(), spare // 3 // each), 1)
    budget.stack.callback(thread_cap.reset, thread_cap.set(threads))
    budget.room = min(spare - threads * each, int(MAX_SHARE * budget.size))
    if CAN_PAGE:
        from .paging import paged  # it cannot be imported elsewhere

        mark = held + budget.room
        budget.stack.enter_context(paged(budget.room, mark, budget.size, _folder_on_disk()))


def voxels_within(most: int, copies: int) -> int:
    """`most`, or fewer if so many float32 `copies` would not stay in memory under the limit."""
    budget = _budget.get()
    return min(most, budget.room // (4 * copies)) if budget and budget.room else most


def is_paging() -> bool:
    return CAN_PAGE and bool((budget := _budget.get()) and budget.room)


def overrun() -> list[str]:
    """A notice, if the process has gone over its limit."""
    if (budget := _budget.get()) is None:
        return []
    if not is_paging():
        return ["On this system, the memory limit only decides how the cube is read."]
    from .paging import highest

    if highest() <= budget.size:
        return []
    return [
        f"The run took {highest() / 1e6:.0f}MB of memory, more than its limit of "
        f"{budget.size / 1e6:.0f}MB. Its results are not affected."
    ]


def set_aside(array: np.ndarray) -> np.ndarray:
    """For an array that is kept long and seldom used: under a limit, it is the first to go."""
    if not is_paging():
        return array
    from .paging import stowed

    return stowed(array)


def _folder_on_disk() -> Path:
    for folder in (Path(tempfile.gettempdir()), Path("/var/tmp")):
        if folder.is_dir() and not is_in_memory(folder):
            return folder
    raise OutputError(
        "A memory limit needs scratch files, and the temporary folder is itself in memory. Set "
        "TMPDIR to a folder on a disk."
    )
