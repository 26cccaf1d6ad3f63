"""Compile hot loops with Numba, cache them on disk, and let the long ones be stopped."""

import hashlib
import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import intrinsic

from .progress import checkpoint, stop_flag


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop, cached on disk where there is somewhere to write.

    Kernels release the GIL and run on our own threads: Numba's `parallel=True` can abort the
    process when two threads enter it. There is no fast-math, so that results do not depend on
    how the work was divided.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    _NOTICE.ours.add(function)
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        _NOTICE.cached = False
    except AttributeError:  # NUMBA_DISABLE_JIT
        pass
    else:
        # Numba itself would notice a change only in this function's file.
        compiled._cache._cache_file._source_stamp = _source_digest()
        save = compiled._cache.save_overload

        def save_if_possible(*args: Any) -> None:
            try:
                save(*args)
            except OSError:  # a full disk or quota, which Numba would let end the run
                _NOTICE.say(NO_CACHE)

        compiled._cache.save_overload = save_if_possible
    return compiled


@cache
def _source_digest() -> str:
    """Hash the core's source, since a kernel compiles in functions and constants from any file."""
    files = sorted(Path(__file__).parents[1].rglob("[a-z_]*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def stoppable_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that can run for very long. Callers leave out its last argument, `flag`.

    It returns anything of the right type once `stopped(flag)`, and nobody sees that value. It
    must not raise instead, since Numba would leak its arrays.
    """
    compiled = jit(function)

    @wraps(function)
    def run(*args: Any) -> Any:
        value = compiled(*args, stop_flag.get())
        checkpoint()
        return value

    return run


def _stopped(typing: Any, flag: Any) -> Any:
    """Read the flag atomically, since the compiler would move a plain read out of the loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(array.data, "monotonic", 1)

    return numba.uint8(flag), generate


stopped: Any = intrinsic(_stopped)
COMPILING = "compiling for this machine. Each part is done once, and then cached."
NO_CACHE = (
    "the compiled code cannot be cached, so each start compiles it again. Set NUMBA_CACHE_DIR to "
    "a folder that you can write to."
)


class _CompilationNotice(event.Listener):
    """Says once why the first run is slow. Loading from the cache raises no such event."""

    def __init__(self) -> None:
        self.cached = True
        self.ours: set[Callable[..., Any]] = set()  # Numba reports other packages' functions too
        self._unsaid = {COMPILING: threading.Lock(), NO_CACHE: threading.Lock()}

    def say(self, notice: str) -> None:
        """Print a notice once. Its lock is never released, so only the first thread gets it."""
        if self._unsaid[notice].acquire(blocking=False):
            print(f"brightcore: {notice}", file=sys.stderr)

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func in self.ours:
            self.say(COMPILING if self.cached else NO_CACHE)

    def on_end(self, compilation: Any) -> None:
        pass


_NOTICE = _CompilationNotice()
event.register("numba:compile", _NOTICE)
