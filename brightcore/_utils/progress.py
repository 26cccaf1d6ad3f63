"""Progress reports, and stopping a run.

A long run works on a thread of its own, while its caller waits and passes on the reports. So the
caller hears Ctrl-C, or an error from `progress`, at once. It then sets the run's flag. The work
ends at its next `checkpoint`, between two blocks, or where a kernel reads that flag.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import SettingsError
from .limits import shown

P = ParamSpec("P")
R = TypeVar("R")

# It is called as progress(stage, done, total), and again with the same values during a long step.
# It may raise, to abandon the work.
Progress = Callable[[str, int, int], None]

REPEAT_SECONDS = 0.2  # The latest report is repeated this often, so that `progress` can raise.
GRACE_SECONDS = 0.5  # A stopped run is given this long to end, before its caller leaves it.

_NEVER_SET = np.zeros(1, np.uint8)
stop_flag: ContextVar[np.ndarray] = ContextVar("stop_flag", default=_NEVER_SET)


class Stopped(BaseException):
    """Ends a stopped run's work. It is no Exception, which a reader would take for a bad file."""


def checkpoint() -> None:
    """End the work here if the run was stopped. It is cheap enough for any loop in Python."""
    if stop_flag.get()[0]:
        raise Stopped


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing. Any report is a place to stop, though."""
    checkpoint()


def run_stoppably(
    work: Callable[[Progress], R], progress: Progress = no_progress, stage: str = ""
) -> R:
    """Return `work(report)`, run on a thread. Each report reaches `progress` on this thread."""
    if stop_flag.get() is not _NEVER_SET:  # This is part of a larger run.
        return work(progress)
    flag = np.zeros(1, np.uint8)
    reports: SimpleQueue[Any] = SimpleQueue()

    def report(*step: Any) -> None:
        checkpoint()
        reports.put(step)

    context = copy_context()
    context.run(stop_flag.set, flag)
    pool = ThreadPoolExecutor(1)
    tasks = []
    latest = (stage, 0, 1)
    try:  # Ctrl-C may come at any moment from the start of the work.
        tasks.append(pool.submit(context.run, work, report))
        pool.shutdown(wait=False)
        tasks[0].add_done_callback(lambda _: reports.put(None))
        while True:
            with suppress(Empty):
                latest = reports.get(timeout=REPEAT_SECONDS)
            if latest is None:
                break
            progress(*latest)
    except BaseException:
        flag[0] = 1
        wait(tasks, GRACE_SECONDS)
        tasks.clear()  # The task's error holds the run's arrays, and a notebook keeps tracebacks.
        raise
    return tasks[0].result()


def stoppable(stage: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Run a function that has a `progress` keyword by `run_stoppably`, beginning at `stage`."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def run(*args: Any, progress: Any = None, **keywords: Any) -> R:
            if not callable(progress := progress or no_progress):
                raise SettingsError(f"progress is {shown(progress)}. Give a function, or None.")

            def work(report: Progress) -> R:
                return function(*args, progress=report, **keywords)  # type: ignore[arg-type]

            return run_stoppably(work, progress, stage)

        return run  # type: ignore[return-value]

    return decorate
