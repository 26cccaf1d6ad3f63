"""Keep the memory of the whole process within a limit, by choosing how much is worked on at once.

Nothing is paged out. A run reads its cube in windows, and searches it in parts whose size depends
on the cube's shape alone. The limit decides the windows, and how many parts are in hand at once.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import psutil

from ..errors import SettingsError
from .boxes import search_bytes
from .progress import Progress, R, no_progress, run_stoppably
from .resources import available_memory, thread_cap, thread_count

# These are in bytes.
BASE = 400 * 10**6  # Python, the libraries and the compiled code
SHARED = 300 * 10**6  # the compiler, and a file that is being read
EACH_PIXEL = 60  # of a frame: once for reading, and once for each thread's own images
MIN_ROOM = 70 * 10**6  # for a window of frames
USUAL_ROOM = 2200 * 10**6  # for the parts in hand, if no limit is given


@dataclass
class _Budget:
    """Holds a memory limit and its shares, in bytes."""

    size: int
    stack: ExitStack  # undoes what `share_out` began
    room: int = 0  # for windows, once the cube's shape is known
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


def _held() -> int:
    """Return the bytes that the process holds, or will once its libraries are loaded."""
    return max(psutil.Process().memory_info().rss, BASE)


def require_budget(size: int, what: str, remedy: str = "read less of the cube") -> None:
    """Refuse to go on if `size` more bytes would exceed the limit. `what` names their use."""
    if (budget := _budget.get()) and (needed := _held() + size) > budget.size:
        raise SettingsError(
            f"{what} needs at least {math.ceil(needed / 5e7) * 50}MB of memory, with the "
            f"{_held() / 1e6:.0f}MB that Python holds, and the limit is {budget.size / 1e6:.0f}MB. "
            f"Raise the limit, or {remedy}."
        )


def allow_for_unpacking(size: int) -> None:
    """Reserve the bytes that decompressing even one frame takes. Call it before `share_out`."""
    if (budget := _budget.get()) and size > max(budget.unpacking, SHARED // 2):
        budget.unpacking = size
        # This cannot wait for `share_out`, since opening the file reads a frame.
        what = "Reading the file's compressed chunks"
        require_budget(size + SHARED, what, "store the cube in smaller chunks")


def share_out(shape: tuple[int, ...]) -> None:
    """Divide any limit between threads and windows, or refuse it if it is too low for the cube."""
    if (budget := _budget.get()) is None or budget.room:
        return
    images = EACH_PIXEL * math.prod(shape[1:])
    shared = max(SHARED, budget.unpacking + SHARED // 2) + images
    what = f"A run on {shape[0]:,} frames of {shape[2]} x {shape[1]} pixels"
    require_budget(max(shared + images + MIN_ROOM, search_bytes(shape) + MIN_ROOM), what)
    spare = budget.size - _held() - shared
    threads = max(min(thread_count(), spare // 3 // images), 1)
    budget.stack.callback(thread_cap.reset, thread_cap.set(threads))
    budget.room = max(spare - threads * images, MIN_ROOM)


def voxels_within(most: int, copies: int) -> int:
    """Return `most`, or fewer voxels if so many float32 `copies` would not fit under the limit."""
    budget = _budget.get()
    return min(most, budget.room // (4 * copies)) if budget and budget.room else most


def is_limited() -> bool:
    """Return whether the user has given a limit."""
    return _budget.get() is not None


def jobs_at_once(size: int, reserve: float = 0) -> int:
    """Return how many jobs of `size` bytes fit side by side, beside a reserve. It is 1 or more."""
    budget = _budget.get()
    room = min(budget.size - _held() - reserve if budget else USUAL_ROOM, available_memory())
    return max(int(room // size), 1)
