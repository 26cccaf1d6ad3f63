"""Get at a file's bytes, whether it is plain, compressed, or in a tar or zip archive.

An archive's files are unpacked to a scratch folder, and stored there by number. No name in an
archive is ever used as a path, and no link is made.
"""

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
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from .._utils.files import open_bytes
from .._utils.limits import MAX_MEMBERS, MAX_UNPACKING, check
from .._utils.progress import Progress, checkpoint, no_progress
from .._utils.scratch import Scratch, no_room, scratch_folder
from .._utils.text import as_text, natural_key
from ..errors import BrightcoreError, InputError, OutputError

HEAD_BYTES = 8192
MEGABYTE = 2**20
_REMEDY = "If that is right, unpack it yourself, and give the folder."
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


def stamp_of(path: Path) -> tuple[int, int]:
    """Return a file's size and the time of its last change."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class InputFile:
    """This is a file to be read, or the folder of a Zarr store.

    A compressed one is unpacked once, when its `local` path is first needed.
    """

    def __init__(self, path: Path, stamp: tuple[int, int] | None = None, name: str = "") -> None:
        self.path = path
        self.name = name or path.name
        self.source = path  # the file that the user has: this one, or the archive that holds it
        self.head = b""  # the first of the plain bytes
        self._unpacker: Callable[..., Any] = nullcontext
        self._unpacked: dict[str, Scratch] = {}
        self._lock = threading.Lock()
        with self.failures():
            self.stamp = stamp or stamp_of(path)
        if is_store(path):
            return
        self.head = self._read_head()
        for signature, unpacker in _UNPACKERS.items():
            if self.head.startswith(signature):
                self._unpacker = unpacker
                self.head = self._read_head()
                break

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.path, self.stamp)

    @property
    def compressed(self) -> bool:
        return self._unpacker is not nullcontext

    def _read_head(self) -> bytes:
        with self.stream() as file:
            return file.read(HEAD_BYTES)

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
        with self.failures(), open_bytes(self.path) as packed, self._unpacker(packed) as file:
            yield file

    def check_unchanged(self) -> None:
        """Refuse a file that has changed, since its frames may be read long after it is opened."""
        with self.failures():
            if stamp_of(self.path) != self.stamp:
                raise InputError(f"{self.path} has changed since it was opened. Open it again.")

    def local(self, progress: Progress = no_progress, member: str = "") -> Path:
        """Return the path of the plain bytes, or of those of a `member` of this zip file."""
        self.check_unchanged()
        if not (self.compressed or member):
            return self.path
        with self._lock:
            if member not in self._unpacked:
                self._unpacked[member] = self._unpack(member, progress)
        return self._unpacked[member].path / "plain"

    def open(self) -> IO[bytes]:
        """Open the `local` file. Unlike a `stream`, it is quick to seek in."""
        return self.local().open("rb")

    def _unpack(self, member: str, progress: Progress) -> Scratch:
        with (
            _filling("unpacked") as folder,
            self.failures(),
            self.path.open("rb") as packed,
            self._unpacker(packed) as plain,
            zipfile.ZipFile(plain).open(member) if member else plain as stream,
        ):
            for _ in _copy_out(stream, folder.path / "plain"):
                progress("Unpacking", packed.tell(), self.stamp[0])
        return folder


def truncated(name: str, promised: int, held: int) -> InputError:
    """Return the error for a file that holds fewer bytes than its header promises."""
    return InputError(
        f"{name} is truncated: its header promises {promised:,} bytes, and it holds {held:,}. "
        "Download or copy it again."
    )


@contextmanager
def _filling(purpose: str) -> Iterator[Scratch]:
    """Make a scratch folder, and remove it at once if it cannot be filled."""
    folder = scratch_folder(purpose)
    try:
        yield folder
    except BaseException:
        folder.cleanup()
        raise


def _copy_out(stream: Any, path: Path) -> Iterator[None]:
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


@lru_cache(maxsize=4)
def _shared(path: Path, stamp: tuple[int, int]) -> InputFile:
    """Open a file once in a worker process, so that it is unpacked once for all its tasks."""
    return InputFile(path, stamp)


def checksum(paths: Sequence[Path]) -> str:
    """Return the SHA-256 of the files. Beyond 64 MB in all, it covers evenly spread samples."""
    paths = [file for path in paths for file in files_of(path)]
    sizes = [path.stat().st_size for path in paths]
    is_small = sum(sizes) <= 64 * MEGABYTE
    share = max(256 * 1024, 64 * MEGABYTE // len(paths))
    piece = 32 * 1024
    digest = hashlib.sha256()
    for path, size in zip(paths, sizes, strict=True):
        digest.update(size.to_bytes(8, "little"))
        with open_bytes(path) as file:
            if size <= share or is_small:
                digest.update(hashlib.file_digest(file, "sha256").digest())
                continue
            for start in np.linspace(0, size - piece, share // piece).astype(np.int64):
                file.seek(int(start))
                digest.update(file.read(piece))
    return digest.hexdigest()


# Archives


def is_archive(file: InputFile) -> bool:
    """Return whether a file is a tar or zip archive. A spreadsheet, which is a zip file, is not."""
    document = file.head[30:].startswith((b"[Content_Types].xml", b"mimetype"))
    return (file.head.startswith(b"PK\x03\x04") and not document) or file.head[257:262] == b"ustar"


class _Member(InputFile):
    """This is an unpacked file. Its scratch folder lasts as long as any of its files is in use."""

    def __init__(self, archive: InputFile, folder: Scratch, number: str, name: str) -> None:
        super().__init__(folder.path / number, name=name)
        self.source = archive.path
        self._archive = archive
        self._folder = folder

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_member, (self._archive, self.path.name)


def unpack(archive: InputFile, progress: Progress) -> list[InputFile]:
    """Return an archive's files in the order of their names, without the hidden ones."""
    names = {}
    total = 0
    most = max(MAX_UNPACKING * archive.stamp[0], 10**8)
    limit = partial(check, low=0, remedy=_REMEDY, error=InputError)
    with _filling("archive") as folder, archive.failures(), closing(_entries(archive)) as entries:
        for number, (name, size, stream) in enumerate(entries):
            checkpoint()
            total += size  # Neither library gives more bytes than an entry declares.
            limit(f"{archive.name}: its count of files", number + 1, high=MAX_MEMBERS)
            limit(f"{archive.name}: its unpacked size in bytes", total, high=most)
            if stream and not PurePosixPath(name).name.startswith("."):
                for _ in _copy_out(stream, folder.path / str(number)):
                    progress("Unpacking", total, max(total + 1, archive.stamp[0]))
                names[str(number)] = as_text(name).removeprefix("./")
    files = [_Member(archive, folder, *each) for each in names.items()]
    return sorted(files, key=lambda file: natural_key(file.name))


def _entries(archive: InputFile) -> Generator[Any]:
    """Yield each entry's name and size, and a stream of its bytes if it is a regular file."""
    if archive.head.startswith(b"PK"):
        try:
            with zipfile.ZipFile(archive.local()) as zipped:
                for item in zipped.infolist():
                    with zipped.open(item) as stream:
                        yield item.filename, item.file_size, not item.is_dir() and stream
        except RuntimeError as error:
            raise InputError(
                f"{archive.name} is encrypted, or packed in an unknown way. Unpack it yourself, "
                "and give the folder."
            ) from error
        return
    with archive.stream() as plain, tarfile.open(fileobj=plain, mode="r:") as tar:
        for entry in tar:
            yield entry.name, entry.size, entry.isreg() and tar.extractfile(entry)
        # tarfile takes a cut or damage between two files for the end, which is two blocks of zeros.
        if plain.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError
        plain.read(2**20)  # gzip checks its sum at the end.


@lru_cache(maxsize=4)
def _shared_members(archive: InputFile) -> dict[str, InputFile]:
    """Return an archive's files by number. A worker unpacks it once, for all its tasks."""
    archive.check_unchanged()
    return {file.path.name: file for file in unpack(archive, no_progress)}


def _shared_member(archive: InputFile, number: str) -> InputFile:
    return _shared_members(archive)[number]
