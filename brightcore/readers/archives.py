"""The files in a tar or zip archive, unpacked to a scratch folder.

They are stored there by number. No name in an archive is ever used as a path.
"""

import shutil
import tarfile
import zipfile
from collections.abc import Generator
from contextlib import closing
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .._utils.limits import MAX_MEMBERS, MAX_UNPACKING, check
from .._utils.progress import Progress, checkpoint, no_progress
from .._utils.scratch import scratch_folder
from .._utils.text import as_text, natural_key
from ..errors import InputError
from .input_file import InputFile, copy_out

_REMEDY = "If that is right, unpack it yourself, and give the folder."

# Each entry's name and size, and its bytes if it is a regular file.
_Entries = Generator[tuple[str, int, IO[bytes] | None], None, None]


def is_archive(file: InputFile) -> bool:
    document = file.head[30:].startswith((b"[Content_Types].xml", b"mimetype"))  # a spreadsheet
    return (file.head.startswith(b"PK\x03\x04") and not document) or file.head[257:262] == b"ustar"


class _Unpacked:
    """The scratch folder lasts as long as any of its files is in use."""

    def __init__(self, archive: InputFile, progress: Progress) -> None:
        self.archive, self.names, self.folder = archive, list[str](), scratch_folder("archive")
        try:
            self._fill(progress)
        except BaseException:
            self.folder.cleanup()
            raise

    def _fill(self, progress: Progress) -> None:
        name, total = self.archive.name, 0
        most = max(MAX_UNPACKING * self.archive.stamp[0], 10**8)
        free = shutil.disk_usage(self.folder.path).free
        read = _zip_entries if self.archive.head.startswith(b"PK") else _tar_entries
        with self.archive.failures(), closing(read(self.archive)) as entries:
            for count, (path, size, stream) in enumerate(entries, 1):
                checkpoint()
                total += size
                for what, value, limit, remedy in (
                    ("count of files", count, MAX_MEMBERS, _REMEDY),
                    ("unpacked size in bytes", total, most, _REMEDY),
                    ("unpacked size in bytes", total, free, "Set TMPDIR to a folder with room."),
                ):
                    check(f"{name}: its {what}", value, 0, limit, remedy=remedy, error=InputError)
                if stream is not None and not PurePosixPath(path).name.startswith("."):
                    for _ in copy_out(stream, self.folder.path / str(len(self.names))):
                        progress("Unpacking", total, max(total + 1, self.archive.stamp[0]))
                    self.names.append(as_text(path))


def _zip_entries(archive: InputFile) -> _Entries:
    with zipfile.ZipFile(archive.local()) as packed:
        for entry in packed.infolist():
            try:
                stream = packed.open(entry)
            except RuntimeError as error:  # a password, or a method that Python lacks
                why = "is encrypted" if entry.flag_bits & 1 else "is packed in an unknown way"
                raise InputError(
                    f"{archive.name} {why}. Unpack it yourself, and give the folder."
                ) from error
            with stream:
                yield entry.filename, entry.file_size, None if entry.is_dir() else stream


def _tar_entries(archive: InputFile) -> _Entries:
    with archive.stream() as plain, tarfile.open(fileobj=plain, mode="r:") as packed:
        for entry in packed:
            yield entry.name, entry.size, packed.extractfile(entry) if entry.isreg() else None
        # tarfile takes a cut or damage between two files for the end, which is two blocks of zeros.
        if plain.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError
        plain.read(2**20)  # gzip checks its sum at the end


class _Member(InputFile):
    def __init__(self, unpacked: _Unpacked, number: int, member: str | None = None) -> None:
        self._from, self._number = unpacked, number
        super().__init__(unpacked.folder.path / str(number), member=member)

    def __reduce__(self) -> tuple[Any, ...]:
        archive = self._from.archive
        return _again, (archive.path, archive.stamp, self._number, self.member)

    @property
    def name(self) -> str:
        return self._from.names[self._number].removeprefix("./")

    @property
    def source(self) -> Path:
        return self._from.archive.path

    def part(self, member: str) -> InputFile:
        return _Member(self._from, self._number, member)


def unpack(archive: InputFile, progress: Progress) -> list[InputFile]:
    """The archive's files, in the order of their names."""
    unpacked = _Unpacked(archive, progress)
    files = [_Member(unpacked, number) for number in range(len(unpacked.names))]
    return sorted(files, key=lambda file: natural_key(file.name))


@lru_cache(maxsize=4)
def _shared(path: Path, stamp: tuple[int, int]) -> _Unpacked:
    """A worker process unpacks an archive once, however many tasks read from it."""
    archive = InputFile(path, stamp)
    archive.check_unchanged()
    return _Unpacked(archive, no_progress)


@lru_cache(maxsize=4)
def _again(path: Path, stamp: tuple[int, int], number: int, member: str | None) -> InputFile:
    return _Member(_shared(path, stamp), number, member)
