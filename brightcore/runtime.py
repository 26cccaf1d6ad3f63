"""Compiled kernels, the threads that run them, and progress reports."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numba
from numba.core import event

T = TypeVar("T")
R = TypeVar("R")

# Called as progress(stage, done, total). It may raise, to abandon the work.
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop, cached on disk.

    Kernels release the GIL and run on our own threads: Numba's `parallel=True` can abort the
    process when two threads enter it. There is no fast-math, so that results do not depend on
    how the work was divided.
    """
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)


def thread_count() -> int:
    """The cores that this process may use, or BRIGHTCORE_THREADS."""
    asked = os.environ.get("BRIGHTCORE_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)  # memory bandwidth is used up by then


def spread(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map a function over items on threads, keeping their order."""
    items = list(items)
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def shares(start: int, stop: int, per_thread: int = 1) -> list[tuple[int, int]]:
    """Cut a range into nearly equal (start, stop) pieces for `spread`."""
    pieces = max(1, min(thread_count() * per_thread, stop - start))
    return list(pairwise(start + (stop - start) * i // pieces for i in range(pieces + 1)))


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow. Loading from the cache raises no such event."""

    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("brightcore.") and self._unsaid.acquire(blocking=False):
            print(
                "brightcore: compiling for this machine. It is done once, and then cached.",
                file=sys.stderr,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
