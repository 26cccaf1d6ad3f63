"""Make scratch folders that are removed when their process ends, or by a later run.

A process holds a lock in each of its folders. The system releases it however the process ends, so a
folder whose lock is free was left by a process that was killed.
"""

import os
import shutil
import socket
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from ..errors import OutputError

if sys.platform != "win32":
    import fcntl

# A network file system may keep locks to each machine, so each clears only what it left itself.
PREFIX = f".brightcore-{zlib.crc32(os.fsencode(socket.gethostname())):08x}-"
LOCK = "lock"


class Scratch:
    """Owns the folder at `path`.

    The folder is removed by `cleanup()`, after a `with` block, or when this object is collected.
    `owner` is the folder's open lock file, or the locked folder that it lies in.
    """

    def __init__(self, path: Path, owner: "IO[bytes] | Scratch") -> None:
        self.path = path
        self.cleanup = weakref.finalize(self, _remove, path, owner, os.getpid())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup()


# The locked folders of this process, by name.
_held: weakref.WeakValueDictionary[str, Scratch] = weakref.WeakValueDictionary()
# The parent of all `scratch_folder`s, for each temporary folder and process id.
_roots: weakref.WeakValueDictionary[tuple[str, int], Scratch] = weakref.WeakValueDictionary()


def scratch_folder(purpose: str) -> Scratch:
    """Make a folder called brightcore-PURPOSE-..., below the temporary folder (TMPDIR)."""
    try:
        # They share one lock, since a series can have more frames than a process has open files.
        key = tempfile.gettempdir(), os.getpid()
        root = _roots.get(key)
        if root is None or not root.path.is_dir():
            root = _roots[key] = scratch_in(Path(key[0]))
        return Scratch(Path(tempfile.mkdtemp("", f"brightcore-{purpose}-", root.path)), root)
    except OSError as error:
        raise no_room(error) from error


def no_room(error: OSError) -> OutputError:
    """Return the error to raise when a scratch file could not be written."""
    return OutputError(
        f"Could not write a scratch file in {tempfile.tempdir or 'the temporary folder'}: "
        f"{error.strerror or error}. Make room there, or set TMPDIR to another folder."
    )


def scratch_in(parent: Path) -> Scratch:
    """Make a hidden, locked folder in `parent`."""
    clear_abandoned(parent)
    path = Path(tempfile.mkdtemp("", PREFIX, parent))
    try:
        lock = (path / (LOCK if sys.platform == "win32" else "new")).open("wb")
    except OSError:
        path.rmdir()
        raise
    scratch = _held[path.name] = Scratch(path, lock)
    if sys.platform != "win32":
        # It gets its name only once it is held. Where there are no locks, it is never cleared.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            (path / "new").rename(path / LOCK)
    return scratch


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other process is in this block for the folder, where the system has locks."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def clear_abandoned(parent: Path | None = None) -> None:
    """Remove what dead processes left in a folder: by default, the temporary one."""
    with suppress(OSError):
        for path in Path(parent or tempfile.gettempdir()).glob(f"{PREFIX}*"):
            if path.name not in _held and not path.is_symlink() and _is_free(path / LOCK):
                shutil.rmtree(path, ignore_errors=True)


def _is_free(lock: Path) -> bool:
    """Return whether a lock file exists, and no process holds it."""
    try:
        if sys.platform == "win32":
            lock.unlink()  # which fails while it is open
        else:
            with lock.open("rb+") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove(path: Path, owner: IO[bytes] | Scratch, pid: int) -> None:
    if not isinstance(owner, Scratch):
        owner.close()
    if pid == os.getpid():  # a forked child leaves its parent's files alone
        shutil.rmtree(path, ignore_errors=True)
