"""Dividing work among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import pairwise
from typing import TypeVar

from .progress import R, checkpoint
from .resources import thread_count

T = TypeVar("T")


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map a function over items on threads, keeping their order.

    After an error, or once the run is stopped, the items that have not begun are dropped.
    """

    def run(item: T) -> R:
        checkpoint()
        return function(item)

    items = list(items)
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return list(map(run, items))
    context = copy_context()  # It holds the stop flag and the memory limit.
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda item: context.copy().run(run, item), items))


def shares(start: int, stop: int, per_thread: int = 1) -> list[tuple[int, int]]:
    """Cut a range into nearly equal (start, stop) pieces for `thread_map`."""
    pieces = max(1, min(thread_count() * per_thread, stop - start))
    return list(pairwise(start + (stop - start) * i // pieces for i in range(pieces + 1)))
