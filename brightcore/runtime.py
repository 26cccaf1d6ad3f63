"""Compiled kernels, the threads that run them, progress reports, and stopping."""

import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from .errors import SettingsError
from .limits import shown
from .resources import thread_count

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

# Called as progress(stage, done, total), and again with the same values during a long step.
# It may raise, to abandon the work.
Progress = Callable[[str, int, int], None]

BEAT = 0.2  # seconds between two questions whether to go on
GRACE = 0.5  # seconds that a stopped run waits for a thread that is deep in a library's code


@dataclass
class _Scope:
    check: Callable[[], object]
    due: float


class _Stopped(BaseException):
    """Carries a check's error to its scope, past handlers that would take it for a bad file."""


_scopes: ContextVar[tuple[_Scope, ...]] = ContextVar("scopes", default=())
_flag: ContextVar[np.ndarray | None] = ContextVar("flag", default=None)  # on `spread`'s threads


@contextmanager
def cancellable(check: Callable[[], object]) -> Iterator[None]:
    """Call `check` every BEAT while the core works in this block. Its error ends the block."""
    scope = _Scope(check, time.monotonic() + BEAT)
    token = _scopes.set((*_scopes.get(), scope))
    try:
        yield
    except (_Stopped, KeyboardInterrupt) as stop:
        traceback.clear_frames(stop.__traceback__)  # or whoever keeps the error keeps the arrays
        if stop.args and stop.args[0] is check:
            raise stop.args[1] from None
        raise
    finally:
        _scopes.reset(token)


def checkpoint() -> None:
    """Stop here if the work was cancelled. It is cheap enough for any loop in Python."""
    if (flag := _flag.get()) is not None and flag[0]:
        raise _Stopped
    for scope in _scopes.get():
        if (now := time.monotonic()) >= scope.due:
            scope.due = now + BEAT
            try:
                scope.check()
            except Exception as error:
                raise _Stopped(scope.check, error) from None


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing. Any report is a place to stop, though."""
    checkpoint()


def stoppable(stage: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function's `progress` keyword its check, by repeating the latest report."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def run(*args: P.args, **keywords: P.kwargs) -> R:
            progress: Any = keywords.get("progress") or silent
            if not callable(progress):
                raise SettingsError(f"progress is {shown(progress)}. Give a function, or None.")
            latest: tuple[Any, ...] = (stage, 0, 1)

            def repeat() -> None:
                if progress is not silent:
                    progress(*latest)

            def report(*step: Any) -> None:
                nonlocal latest
                latest = step
                try:
                    repeat()
                except Exception as error:
                    raise _Stopped(repeat, error) from None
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


def spread(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map a function over items on threads, keeping their order.

    The caller only waits, so it hears Ctrl-C and its checks. Then, or on an error, the items not
    yet begun are dropped, and the others end at their next `checkpoint`.
    """
    items = list(items)
    workers = min(thread_count(), len(items))
    if not items or (workers == 1 and _flag.get() is not None):  # somebody is watching already
        return [function(item) for item in _checked(items)]
    flag, queue = np.zeros(1, np.uint8), enumerate(items)
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}

    def work() -> None:
        _flag.set(flag)
        _scopes.set(())
        for i, item in queue:
            try:
                checkpoint()
                results[i] = function(item)
            except BaseException as error:
                if not (flag[0] and isinstance(error, _Stopped)):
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
    """Make one long call on a thread, as `spread` would."""
    return spread(lambda given: function(*given), [args])[0]


def shares(start: int, stop: int, per_thread: int = 1) -> list[tuple[int, int]]:
    """Cut a range into nearly equal (start, stop) pieces for `spread`."""
    pieces = max(1, min(thread_count() * per_thread, stop - start))
    return list(pairwise(start + (stop - start) * i // pieces for i in range(pieces + 1)))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop, cached on disk where there is somewhere to write.

    Kernels release the GIL and run on our own threads: Numba's `parallel=True` can abort the
    process when two threads enter it. There is no fast-math, so that results do not depend on
    how the work was divided.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        _NOTICE.cached = False
    except AttributeError:  # NUMBA_DISABLE_JIT
        pass
    else:
        save = compiled._cache.save_overload

        def save_if_possible(*args: Any) -> None:
            try:
                save(*args)
            except OSError:  # a full disk or quota, which Numba would let end the run
                _NOTICE.say(NO_CACHE)

        compiled._cache.save_overload = save_if_possible
    return compiled


def long_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that can be stopped. Callers leave out its last argument, `flag`.

    It returns anything of the right type once `stopped(flag)`, and nobody sees that value. It
    must not raise instead, since Numba would leak its arrays.
    """
    compiled = kernel(function)

    @wraps(function)
    def run(*args: Any) -> Any:
        if (flag := _flag.get()) is None:
            return watched(run, *args)
        value = compiled(*args, flag)
        checkpoint()
        return value

    return run


def _stopped(typing: Any, flag: Any) -> Any:
    """Read the flag anew each time: the compiler would lift a plain read out of the loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(array.data, "monotonic", 1)

    return numba.uint8(flag), generate


stopped: Any = intrinsic(_stopped)

COMPILING = "compiling for this machine. It is done once, and then cached."
NO_CACHE = (
    "the compiled code cannot be cached, so each start compiles it again. Set NUMBA_CACHE_DIR to "
    "a folder that you can write to."
)


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow. Loading from the cache raises no such event."""

    def __init__(self) -> None:
        self.cached = True
        self._unsaid = {COMPILING: threading.Lock(), NO_CACHE: threading.Lock()}

    def say(self, notice: str) -> None:
        if self._unsaid[notice].acquire(blocking=False):
            print(f"brightcore: {notice}", file=sys.stderr)

    def on_start(self, compilation: Any) -> None:
        if (compilation.data["dispatcher"].py_func.__module__ or "").startswith("brightcore."):
            self.say(COMPILING if self.cached else NO_CACHE)

    def on_end(self, compilation: Any) -> None:
        pass


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)
