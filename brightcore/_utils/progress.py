"""Progress reports, and stopping a run."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import SettingsError
from .limits import shown

P = ParamSpec("P")
R = TypeVar("R")

# Called as progress(stage, done, total), and again with the same values during a long step.
# It may raise, to abandon the work.
Progress = Callable[[str, int, int], None]

BEAT = 0.2  # seconds between two questions whether to go on


@dataclass
class _Scope:
    check: Callable[[], object]
    due: float


class Stopped(BaseException):
    """Carries a check's error to its scope, past handlers that would take it for a bad file."""


scopes: ContextVar[tuple[_Scope, ...]] = ContextVar("scopes", default=())
stop_flag: ContextVar[np.ndarray | None] = ContextVar("flag", default=None)  # set by thread_map


@contextmanager
def cancellable(check: Callable[[], object]) -> Iterator[None]:
    """Call `check` every BEAT while the core works in this block. Its error ends the block."""
    scope = _Scope(check, time.monotonic() + BEAT)
    token = scopes.set((*scopes.get(), scope))
    try:
        yield
    except (Stopped, KeyboardInterrupt) as stop:
        traceback.clear_frames(stop.__traceback__)  # or whoever keeps the error keeps the arrays
        if stop.args and stop.args[0] is check:
            raise stop.args[1] from None
        raise
    finally:
        scopes.reset(token)


def checkpoint() -> None:
    """Stop here if the work was cancelled. It is cheap enough for any loop in Python."""
    if (flag := stop_flag.get()) is not None and flag[0]:
        raise Stopped
    for scope in scopes.get():
        if (now := time.monotonic()) >= scope.due:
            scope.due = now + BEAT
            try:
                scope.check()
            except Exception as error:
                raise Stopped(scope.check, error) from None


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing. Any report is a place to stop, though."""
    checkpoint()


def stoppable(stage: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function's `progress` keyword its check, by repeating the latest report."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def run(*args: P.args, **keywords: P.kwargs) -> R:
            progress: Any = keywords.get("progress") or no_progress
            if not callable(progress):
                raise SettingsError(f"progress is {shown(progress)}. Give a function, or None.")
            latest: tuple[Any, ...] = (stage, 0, 1)

            def repeat() -> None:
                if progress is not no_progress:
                    progress(*latest)

            def report(*step: Any) -> None:
                nonlocal latest
                latest = step
                try:
                    repeat()
                except Exception as error:
                    raise Stopped(repeat, error) from None
                checkpoint()

            keywords["progress"] = report
            with cancellable(repeat):
                return function(*args, **keywords)

        return run

    return decorate


@contextmanager
def holding(lock: Any) -> Iterator[None]:
    """Hold a lock, and stay stoppable while another run has it."""
    while not lock.acquire(timeout=BEAT):
        checkpoint()
    try:
        yield
    finally:
        lock.release()
