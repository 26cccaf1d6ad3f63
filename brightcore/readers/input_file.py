"""A file's bytes, whether or not they are compressed."""

import bz2
import gzip
import hashlib
import lzma
import os
import tarfile
import threading
import traceback
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.files import open_bytes
from .._utils.progress import Progress, no_progress
from .._utils.scratch import Scratch, no_room, scratch_folder
from ..errors import BrightcoreError, InputError, OutputError

HEAD_BYTES = 8192
MEGABYTE = 2**20
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


def is_store(path: Path) -> bool:
    """Tell whether a path is the folder of a Zarr store, which counts as one file."""
    marks = (path / name for name in ("zarr.json", ".zgroup", ".zarray"))
    return any(map(os.path.isfile, marks))


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder that is not a Zarr store."""
    return path.is_dir() and not is_store(path)


def files_of(path: Path) -> list[Path]:
    """Return the files that hold an observation's bytes: itself, or all those in a Zarr store."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if is_store(path) else [path]


class InputFile:
    """A file to be read, or a `member` of a zip file, or the folder of a Zarr store.

    A compressed one is unpacked once, when its `local` path is first needed.
    """

    def __init__(
        self, path: Path, stamp: tuple[int, int] | None = None, member: str | None = None
    ) -> None:
        self.path = path
        self.member = member
        self.head = b""
        self._unpacker: Callable[..., Any] | None = None
        self._unpacked: Scratch | None = None
        self._lock = threading.Lock()
        with self.failures():
            self.stamp = stamp or self._stamp()
            if is_store(path):
                return
            with open_bytes(path) as file:
                start = file.read(8)
        self._unpacker = next((u for m, u in _UNPACKERS.items() if start.startswith(m)), None)
        if member is not None:
            self._unpacker = partial(_member, member)
        with self.stream() as file:
            self.head = file.read(HEAD_BYTES)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.path, self.stamp, self.member)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def source(self) -> Path:
        """Return the file that the user has: this one, or the archive that holds it."""
        return self.path

    def part(self, member: str) -> "InputFile":
        """Return a member of this zip file."""
        return InputFile(self.path, member=member)

    @property
    def compressed(self) -> bool:
        return self._unpacker is not None

    def _stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def failures(self) -> Iterator[None]:
        """Turn the errors of the disk and of unpacking into messages for the user."""
        try:
            yield
        except OutputError:
            raise
        except FileNotFoundError:
            raise InputError(f"{self.path} does not exist. Check the path.") from None
        except PermissionError:
            raise InputError(f"{self.path} may not be read. Check its permissions.") from None
        except _DAMAGE as error:
            if getattr(error, "errno", None):
                raise InputError(f"Could not read {self.path}: {error}. Check the disk.") from error
            raise InputError(
                f"{self.name} is truncated or damaged: it cannot be unpacked. Download it again."
            ) from error

    @contextmanager
    def decoding(self, kind: str) -> Iterator[None]:
        """Report any error of the library that reads this `kind` of file as damage to the file."""
        try:
            yield
        except (BrightcoreError, MemoryError):
            raise
        except Exception as error:  # The libraries meet damage with errors of many kinds.
            traceback.clear_frames(error.__traceback__)  # SciPy leaves the file open.
            raise InputError(
                f"{self.name} is truncated or damaged: it starts as a {kind} file, but cannot be "
                "read. Download, save or copy it again."
            ) from error

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """Open the plain bytes, from the start."""
        unpacker = self._unpacker or nullcontext
        with self.failures(), open_bytes(self.path) as packed, unpacker(packed) as file:
            yield file

    def check_unchanged(self) -> None:
        """Refuse a file that has changed, since its frames may be read long after it is opened."""
        with self.failures():
            if self._stamp() != self.stamp:
                raise InputError(f"{self.path} has changed since it was opened. Open it again.")

    def local(self, progress: Progress = no_progress) -> Path:
        """Return the path of the plain bytes."""
        self.check_unchanged()
        if self._unpacker is None:
            return self.path
        with self._lock:
            if self._unpacked is None:
                self._unpacked = self._unpack(self._unpacker, progress)
        return self._unpacked.path / "plain"

    def _unpack(self, unpacker: Callable[..., Any], progress: Progress) -> Scratch:
        folder = scratch_folder("unpacked")
        try:
            with self.failures(), self.path.open("rb") as packed, unpacker(packed) as file:
                for _ in copy_out(file, folder.path / "plain"):
                    progress("Unpacking", packed.tell(), self.stamp[0])
        except BaseException:
            folder.cleanup()
            raise
        return folder


def truncated(name: str, promised: int, held: int) -> InputError:
    """Return the error for a file that holds fewer bytes than its header promises."""
    return InputError(
        f"{name} is truncated: its header promises {promised:,} bytes, and it holds {held:,}. "
        "Download or copy it again."
    )


def copy_out(stream: Any, path: Path) -> Iterator[None]:
    """Write a stream to a scratch file, pausing after each piece."""
    _append(path, b"")
    while piece := stream.read(16 * MEGABYTE):
        _append(path, piece)
        yield


def _append(path: Path, piece: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(piece)
    except OSError as error:
        raise no_room(error) from error


@contextmanager
def _member(name: str, packed: Any) -> Iterator[Any]:
    with zipfile.ZipFile(packed) as archive, archive.open(name) as file:
        yield file


@lru_cache(maxsize=4)
def _shared(path: Path, stamp: tuple[int, int], member: str | None) -> InputFile:
    """Open a file once in a worker process, so that it is unpacked once for all its tasks."""
    return InputFile(path, stamp, member)


def checksum(paths: Sequence[Path]) -> str:
    """Return the SHA-256 of the files. Beyond 64 MB in all, it covers evenly spread samples."""
    paths = [file for path in paths for file in files_of(path)]
    sizes = [path.stat().st_size for path in paths]
    share = max(256 * 1024, 64 * MEGABYTE // len(paths))
    piece = 32 * 1024
    digest = hashlib.sha256()
    for path, size in zip(paths, sizes, strict=True):
        digest.update(size.to_bytes(8, "little"))
        with open_bytes(path) as file:
            if size <= share or sum(sizes) <= 64 * MEGABYTE:
                digest.update(hashlib.file_digest(file, "sha256").digest())
                continue
            for start in np.linspace(0, size - piece, share // piece).astype(np.int64):
                file.seek(int(start))
                digest.update(file.read(piece))
    return digest.hexdigest()
