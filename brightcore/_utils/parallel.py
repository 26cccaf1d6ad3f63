"""Work on threads, which can be stopped."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .progress import BEAT, R, Stopped, checkpoint, scopes, stop_flag
from .resources import thread_count

T = TypeVar("T")
GRACE = 0.5  # seconds that a stopped run waits for a thread that is deep in a library's code


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map a function over items on threads, keeping their order.

    The caller only waits, so it hears Ctrl-C and its checks. Then, or on an error, the items not
    yet begun are dropped, and the others end at their next `checkpoint`.
    """
    items = list(items)
    workers = min(thread_count(), len(items))
    if not items or (workers == 1 and stop_flag.get() is not None):  # somebody is watching already
        return [function(item) for item in _checked(items)]
    flag, queue = np.zeros(1, np.uint8), enumerate(items)
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}

    def work() -> None:
        stop_flag.set(flag)
        scopes.set(())
        for i, item in queue:
            try:
                checkpoint()
                results[i] = function(item)
            except BaseException as error:
                if not (flag[0] and isinstance(error, Stopped)):
                    errors[i], flag[0] = error, 1
                return

    pool = ThreadPoolExecutor(workers)
    tasks: list[Future[None]] = []
    try:
        checkpoint()
        tasks += (pool.submit(copy_context().run, work) for _ in range(workers))
        while wait(tasks, BEAT or 0.001).not_done:
            checkpoint()
    except BaseException:
        flag[0] = 1
        wait(tasks, GRACE)
        raise
    finally:
        pool.shutdown(wait=False)
    if errors:
        raise errors.pop(min(errors))
    return results


def _checked(items: list[T]) -> Iterator[T]:
    for item in items:
        checkpoint()
        yield item


def watched(function: Callable[..., R], *args: Any) -> R:
    """Make one long call on a thread, as `thread_map` would."""
    return thread_map(lambda given: function(*given), [args])[0]


def shares(start: int, stop: int, per_thread: int = 1) -> list[tuple[int, int]]:
    """Cut a range into nearly equal (start, stop) pieces for `thread_map`."""
    pieces = max(1, min(thread_count() * per_thread, stop - start))
    return list(pairwise(start + (stop - start) * i // pieces for i in range(pieces + 1)))
