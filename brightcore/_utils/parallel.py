"""Dividing work among threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import pairwise
from typing import Any, TypeVar

from .progress import R, checkpoint
from .resources import thread_count

T = TypeVar("T")


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map a function over items on threads, keeping their order.

    A generator of items runs on the caller's thread, while the others work on what it has given.
    """
    most = len(items) if isinstance(items, Sized) else 10**9
    return list(thread_imap(function, items, lambda: most))


def thread_imap(
    function: Callable[[T], R], items: Iterable[T], at_once: Callable[[], int]
) -> Iterator[R]:
    """Yield the values of `thread_map` as they come, with at most `at_once()` items in hand.

    After an error, or once the run is stopped, the items that have not begun are dropped.
    """

    def run(item: T) -> R:
        checkpoint()
        return function(item)

    if min(thread_count(), at_once()) <= 1:
        yield from map(run, items)
        return
    context = copy_context()  # It holds the stop flag and the memory limit.
    with ThreadPoolExecutor(thread_count()) as pool:
        yield from in_order(pool, lambda item: context.copy().run(run, item), items, at_once)


def in_order(
    executor: Any, function: Callable[[T], R], items: Iterable[T], at_once: Callable[[], int]
) -> Iterator[R]:
    """Map a function as `executor.map` does, but take an item only when there is room for it."""
    pending: deque = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            del item  # It may be large.
            while len(pending) >= at_once():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def shares(start: int, stop: int, per_thread: int = 1) -> list[tuple[int, int]]:
    """Cut a range into nearly equal (start, stop) pieces for `thread_map`."""
    pieces = max(1, min(thread_count() * per_thread, stop - start))
    return list(pairwise(start + (stop - start) * i // pieces for i in range(pieces + 1)))
