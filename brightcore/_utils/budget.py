"""Keep the memory of the whole process within a limit, and share it out for a run."""

import ctypes
import math
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from ..errors import OutputError, SettingsError
from .progress import Progress, R, no_progress, run_stoppably
from .resources import is_in_memory, thread_cap, thread_count

# Bytes that are not NumPy's arrays, and so cannot be paged out:
BASE = 400 * 10**6  # Python, the libraries and the compiled code
SHARED = 300 * 10**6  # the compiler, and a file that is being read
EACH_THREAD = 20 * 10**6  # pages that a thread brings in between two checks of the memory
EACH_PIXEL = 60  # of a frame: once for reading, and once for each thread's own images

MIN_ROOM = 50 * 10**6  # bytes for arrays, at least
MAX_SHARE = 0.7  # of the limit for arrays, at most
CAN_PAGE = platform.system() == "Linux" and platform.libc_ver()[0] == "glibc"


@dataclass
class _Budget:
    """Holds a memory limit and its shares, in bytes."""

    size: int
    stack: ExitStack  # undoes what `share_out` began
    room: int = 0  # for arrays in memory, once the cube's shape is known
    unpacking: int = 0  # what a library takes for itself to read any part of the file


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def memory_limit(size: int | None) -> Iterator[None]:
    """Keep the process within `size` bytes, from the time that `share_out` is given a shape."""
    with ExitStack() as stack:
        if size is not None:
            stack.callback(_budget.reset, _budget.set(_Budget(size, stack)))
        yield


def run_within(
    size: int | None, work: Callable[[Progress], R], progress: Progress = no_progress
) -> R:
    """Run several steps under one limit. They share a thread, since the limit is kept for it."""

    def limited(report: Progress) -> R:
        with memory_limit(size):
            return work(report)

    return run_stoppably(limited, progress, "Reading")


def allow_for_unpacking(size: int) -> None:
    """Reserve the bytes that decompressing even one frame takes. Call it before `share_out`."""
    if (budget := _budget.get()) is None or size <= max(budget.unpacking, SHARED // 2):
        return
    budget.unpacking = size
    held = max(psutil.Process().memory_info().rss, BASE)
    # This cannot wait for `share_out`, since opening the file reads a frame.
    if (needed := held + size + SHARED) > budget.size:
        raise SettingsError(
            f"The file's compressed chunks are so large that a run needs about "
            f"{needed / 1e6:.0f}MB of memory, and the limit is {budget.size / 1e6:.0f}MB. "
            "Raise the limit, or store the cube in smaller chunks."
        )


def share_out(shape: tuple[int, ...]) -> None:
    """Divide any limit between threads and arrays for a cube of this shape, and start paging.

    If the limit is too low, raise an error that says what the run would need.
    """
    if (budget := _budget.get()) is None or budget.room:
        return
    if CAN_PAGE:
        ctypes.CDLL(None).malloc_trim(0)  # what earlier work has freed
    images = EACH_PIXEL * math.prod(shape[1:])
    shared = max(SHARED, budget.unpacking + SHARED // 2) + images
    per_thread = EACH_THREAD + images
    held = max(psutil.Process().memory_info().rss, BASE)
    spare = budget.size - held - shared
    if spare < per_thread + MIN_ROOM:
        needed = math.ceil((held + shared + per_thread + MIN_ROOM) / 5e7) * 50
        raise SettingsError(
            f"A run on frames of {shape[2]} x {shape[1]} pixels needs at least {needed}MB of "
            f"memory, with the {held / 1e6:.0f}MB that Python holds, and the limit is "
            f"{budget.size / 1e6:.0f}MB. Raise the limit, or read a smaller region."
        )
    threads = max(min(thread_count(), spare // 3 // per_thread), 1)
    budget.stack.callback(thread_cap.reset, thread_cap.set(threads))
    budget.room = min(spare - threads * per_thread, int(MAX_SHARE * budget.size))
    if CAN_PAGE:
        from .paging import paged  # it cannot be imported elsewhere

        mark = held + budget.room
        budget.stack.enter_context(paged(budget.room, mark, budget.size, _folder_on_disk()))


def voxels_within(most: int, copies: int) -> int:
    """Return `most`, or fewer voxels if so many float32 `copies` would not fit under the limit."""
    budget = _budget.get()
    return min(most, budget.room // (4 * copies)) if budget and budget.room else most


def is_paging() -> bool:
    """Return whether a limit is in force that moves arrays to disk."""
    return CAN_PAGE and bool((budget := _budget.get()) and budget.room)


def overrun() -> list[str]:
    """Return a notice if the process has gone over its limit, or cannot be kept within it."""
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
    """Return an array that is seldom used in a form that, under a limit, goes to disk first."""
    if not is_paging():
        return array
    from .paging import stowed

    return stowed(array)


def _folder_on_disk() -> Path:
    """Return a temporary folder whose files do not themselves take memory."""
    for folder in (Path(tempfile.gettempdir()), Path("/var/tmp")):
        if folder.is_dir() and not is_in_memory(folder):
            return folder
    raise OutputError(
        "A memory limit needs scratch files, and the temporary folder is itself in memory. Set "
        "TMPDIR to a folder on a disk."
    )
