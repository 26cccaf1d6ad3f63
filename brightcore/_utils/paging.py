"""Keeping NumPy's arrays in scratch files once they have had their share of memory.

How many voxels stand out, and how far an event reaches, is known only after the work is done. So
the limit is not in the algorithms, which run unchanged. An allocator (NumPy's NEP 49) maps each
array that no longer fits onto a file, and a watcher hands those files' pages back to the system
whenever the process nears its limit. They come back when they are next used.

What a kernel allocates for itself is not seen here: a kernel is given any array that grows with the
series. All of this needs Linux with glibc.
"""

import ctypes
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

from .jit import jit, stopped
from .scratch import PREFIX, no_room

TINY, SMALL = 2**15, 2**20  # bytes. Tiny arrays get no file, and small ones only as a last resort
HUGE_PAGE, PAGE = 2**21, mmap.PAGESIZE
MIN_PAGED = 2**25  # bytes that may always be in view, so that the work goes on
PAUSE = 500  # microseconds between two looks at the process
READ_AHEAD, BLOCKS_READ = 256, 11  # its least size, in blocks of 512 bytes; a field of getrusage
PATIENCE = 200  # looks that find the disk being read in smaller pieces
SET_HANDLER = 304  # in NumPy's table of C functions
# The state, in 64-bit words: a mutex; the bytes of arrays in memory, and those allowed; the most
# that the process held; whether a file was refused; where the rows in use end; a file's name; and a
# row (address, size) for each file.
HELD, ROOM, HIGHEST, REFUSED, USED, NAME, ROWS, END = 16, 17, 18, 19, 20, 32, 1056, 65536
NAME_BYTES = 8 * (ROWS - NAME) // 2  # the pattern, and then the copy that mkstemp fills in
ACCESS, SHARED = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED
DONTNEED, HUGEPAGE = mmap.MADV_DONTNEED, mmap.MADV_HUGEPAGE
NORMAL, RANDOM = mmap.MADV_NORMAL, mmap.MADV_RANDOM


def _libc(name: str, arguments: int, result: Any = types.int32) -> Any:
    return types.ExternalFunction(name, result(*[types.intp] * arguments))


_malloc, _calloc = _libc("malloc", 1, types.intp), _libc("calloc", 2, types.intp)
_size_of, _free = _libc("malloc_usable_size", 1, types.intp), _libc("free", 1, types.void)
_mmap, _munmap, _madvise = _libc("mmap", 6, types.intp), _libc("munmap", 2), _libc("madvise", 3)
_mkstemp, _unlink, _close = _libc("mkstemp", 1), _libc("unlink", 1), _libc("close", 1)
_fallocate, _pread = _libc("posix_fallocate", 3), _libc("pread", 4, types.intp)
_getrusage, _usleep = _libc("getrusage", 2), _libc("usleep", 1)
_lock, _unlock = _libc("pthread_mutex_lock", 1), _libc("pthread_mutex_unlock", 1)
_memcpy, _trim = _libc("memcpy", 3, types.intp), _libc("malloc_trim", 1)


@contextmanager
def paged(room: int, mark: int, limit: int, folder: Path) -> Iterator[None]:
    """Let new arrays take `room` bytes, and page the rest out when the process holds `mark`.

    Halfway from there to the `limit`, the C library gives back what it has kept for reuse too.
    """
    state, handler, set_handler = _allocator()
    pattern = os.fsencode(folder / f"{PREFIX}XXXXXX\0")[:NAME_BYTES]
    state[NAME:ROWS].view(np.uint8)[: len(pattern)] = list(pattern)
    state[ROOM], state[REFUSED], state[HIGHEST] = state[HELD] + room, 0, 0
    done = np.zeros(1, np.uint8)
    with Path("/proc/self/statm").open("rb") as statm:
        given = state, statm.fileno(), mark, limit
        _watch(*given, done + 1)  # compiled before it is needed
        watcher = threading.Thread(target=_watch, args=(*given, done), daemon=True)
        usual = set_handler(handler)
        try:
            watcher.start()
            yield
        except MemoryError as error:
            if state[REFUSED]:
                raise no_room(OSError(f"it is full, or {folder} may not be written to")) from error
            raise
        finally:
            done[0] = 1
            set_handler(usual)
            watcher.join()


def highest() -> int:
    """The most memory that the watcher has seen."""
    return int(_allocator()[0][HIGHEST])


def stowed(array: np.ndarray) -> np.ndarray:
    """A copy that goes to a file early, to leave the memory for arrays that are in use."""
    state = _allocator()[0]
    room = state[ROOM]
    state[ROOM] = room // 4
    try:
        return array.copy("K")
    finally:
        state[ROOM] = max(room, state[ROOM])


@cache
def _allocator() -> tuple[np.ndarray, object, Any]:
    """The state, the handler, and the function that makes a handler this context's."""
    word, words = types.intp, types.CPointer(types.intp)
    signatures: dict[Any, Any] = {
        _on_malloc: word(words, word),
        _on_calloc: word(words, word, word),
        _on_realloc: word(words, word, word),
        _on_free: types.void(words, word, word),
    }
    hooks: list[Any] = []
    for function, signature in signatures.items():
        try:
            hooks.append(numba.cfunc(signature, cache=True)(function))
        except (RuntimeError, OSError):  # nowhere to cache it
            hooks.append(numba.cfunc(signature)(function))

    def python(name: Any, result: Any, *arguments: Any) -> Any:
        where: Any = (name, ctypes.pythonapi) if isinstance(name, str) else name
        return ctypes.PYFUNCTYPE(result, *arguments)(where)

    pointer, thing = ctypes.c_void_p, ctypes.py_object
    # NumPy's PyDataMem_Handler: a name of 127 bytes, a version, the state and the four functions.
    state, layout = np.zeros(END, np.int64), np.zeros(21, np.int64)
    layout.view(np.uint8)[[*range(11), 127]] = [*b"mem_handler", 1]
    layout[16:] = [state.ctypes.data, *(hook.address for hook in hooks)]
    at = layout.ctypes.data
    handler = python("PyCapsule_New", thing, pointer, pointer, pointer)(at, at, None)
    python("Py_IncRef", None, thing)((state, layout, hooks))  # arrays can outlive this module
    numpy: Any = np
    table = python("PyCapsule_GetPointer", pointer, thing, pointer)(
        numpy._core.multiarray._ARRAY_API, None
    )
    return state, handler, python((pointer * 512).from_address(table)[SET_HANDLER], thing, thing)


def _on_malloc(state: Any, size: int) -> int:
    return _take(numba.carray(state, END), size, False)


def _on_calloc(state: Any, count: int, size: int) -> int:
    return _take(numba.carray(state, END), count * size, True)


def _on_realloc(state: Any, old: int, size: int) -> int:
    words = numba.carray(state, END)
    new = _take(words, size, False)
    if new and old:
        row = _row_of(words, old)
        _memcpy(new, old, min(size, words[row + 1] if row else _size_of(old)))
        _give_back(words, old)
    return new


def _on_free(state: Any, address: int, _: int) -> None:
    if address:
        _give_back(numba.carray(state, END), address)


@jit
def _take(state: np.ndarray, size: int, zeroed: bool) -> int:
    _lock(state.ctypes.data)
    if size < TINY or state[HELD] + size <= state[ROOM] * (1.0 if size < SMALL else 0.85):
        address = _calloc(size, 1) if zeroed else _malloc(size)
        state[HELD] += _size_of(address)
        if address and size >= 2 * HUGE_PAGE:  # as NumPy's own allocator does
            _madvise(address - address % PAGE + PAGE, size - PAGE, HUGEPAGE)
    else:
        address = _mapped(state, size)
        state[REFUSED] |= address == 0
    _unlock(state.ctypes.data)
    return address


@jit
def _mapped(state: np.ndarray, size: int) -> int:
    """The address of a new file of zeros, which has no name and goes with its mapping; or 0."""
    row, name = ROWS, np.intp(state.ctypes.data) + 8 * NAME + NAME_BYTES
    while row < END and state[row]:
        row += 2
    _memcpy(name, name - NAME_BYTES, NAME_BYTES)
    file = _mkstemp(name) if row < END else -1
    if file < 0:
        return 0
    _unlink(name)
    # Its space is taken now: to find none later would be a crash.
    address = -1 if _fallocate(file, 0, size) else _mmap(0, size, ACCESS, SHARED, file, 0)
    _close(file)
    if address == -1:
        return 0
    # With reading ahead, one touch can bring in 2 MB, and many outrun the watcher.
    _madvise(address, size, RANDOM)
    state[row], state[row + 1], state[USED] = address, size, max(state[USED], row + 2)
    return address


@jit
def _row_of(state: np.ndarray, address: int) -> int:
    """0 for an array in memory."""
    for row in range(ROWS, 0 if address % PAGE else state[USED], 2):
        if state[row] == address:
            return row
    return 0


@jit
def _give_back(state: np.ndarray, address: int) -> None:
    _lock(state.ctypes.data)
    row = _row_of(state, address)
    if row:
        _munmap(address, state[row + 1])
        state[row] = 0
    else:
        state[HELD] -= _size_of(address)
        _free(address)
    _unlock(state.ctypes.data)


@jit
def _watch(state: np.ndarray, statm: int, mark: int, limit: int, done: np.ndarray) -> None:
    """It is compiled so that it never waits for the GIL."""
    text, usage = np.zeros(128, np.uint8), np.zeros(32, np.int64)
    least = blocks = small_reads = 0
    while not stopped(done):
        resident = _resident(statm, text)
        least, state[HIGHEST] = min(least, resident), max(state[HIGHEST], resident)
        if resident > max(mark, least + MIN_PAGED):
            _advise(state, DONTNEED)
            if _resident(statm, text) > (mark + limit) // 2:
                _trim(0)
            least = min(_resident(statm, text), resident)
        # Where the system has no room to cache the files, it must read ahead after all.
        _getrusage(0, usage.ctypes.data)
        small_reads += 0 < usage[BLOCKS_READ] - blocks < READ_AHEAD
        blocks = usage[BLOCKS_READ]
        if small_reads > PATIENCE:
            _advise(state, NORMAL)
            small_reads = 0
        _usleep(PAUSE)


@jit
def _advise(state: np.ndarray, advice: int) -> None:
    # Under the lock, since DONTNEED would erase whatever took a freed file's place.
    _lock(state.ctypes.data)
    for row in range(ROWS, state[USED], 2):
        if state[row]:
            _madvise(state[row], state[row + 1], advice)
    _unlock(state.ctypes.data)


@jit
def _resident(statm: int, text: np.ndarray) -> int:
    """In bytes. The file's second number gives it in pages."""
    pages = spaces = 0
    for i in range(_pread(statm, text.ctypes.data, len(text), 0)):
        if text[i] == ord(" "):
            spaces += 1
        elif spaces == 1:
            pages = 10 * pages + text[i] - ord("0")
    return pages * PAGE
