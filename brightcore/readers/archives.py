"""Unpack the files of a tar or zip archive to a scratch folder.

They are stored there by number. No name in an archive is ever used as a path, and no link is made.
"""

import tarfile
import zipfile
from collections.abc import Generator
from contextlib import closing
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import Any

from .._utils.limits import MAX_MEMBERS, MAX_UNPACKING, check
from .._utils.progress import Progress, checkpoint, no_progress
from .._utils.scratch import Scratch, scratch_folder
from .._utils.text import as_text, natural_key
from ..errors import InputError
from .input_file import InputFile, copy_out

_REMEDY = "If that is right, unpack it yourself, and give the folder."


def is_archive(file: InputFile) -> bool:
    """Return whether a file is a tar or zip archive. A spreadsheet, which is a zip file, is not."""
    document = file.head[30:].startswith((b"[Content_Types].xml", b"mimetype"))
    return (file.head.startswith(b"PK\x03\x04") and not document) or file.head[257:262] == b"ustar"


class _Member(InputFile):
    """An unpacked file. The scratch folder lasts as long as any of its files is in use."""

    def __init__(
        self, archive: InputFile, folder: Scratch, number: int, name: str, member: str | None = None
    ) -> None:
        self._archive = archive
        self._number = number
        self._name = name
        self._part = partial(_Member, archive, folder, number, name)
        super().__init__(folder.path / str(number), member=member)

    def __reduce__(self) -> tuple[Any, ...]:
        return _again, (self._archive, self._number, self.member)

    @property
    def name(self) -> str:
        return self._name

    @property
    def source(self) -> Path:
        return self._archive.path

    def part(self, member: Any) -> InputFile:
        return self._part(member)


def unpack(archive: InputFile, progress: Progress) -> list[InputFile]:
    """Return an archive's files in the order of their names, without the hidden ones."""
    names = {}
    total = 0
    most = max(MAX_UNPACKING * archive.stamp[0], 10**8)
    limit = partial(check, low=0, remedy=_REMEDY, error=InputError)
    folder = scratch_folder("archive")
    try:
        with archive.failures(), closing(_entries(archive)) as entries:
            for number, (name, size, stream) in enumerate(entries):
                checkpoint()
                total += size  # Neither library gives more bytes than an entry declares.
                limit(f"{archive.name}: its count of files", number + 1, high=MAX_MEMBERS)
                limit(f"{archive.name}: its unpacked size in bytes", total, high=most)
                if stream and not PurePosixPath(name).name.startswith("."):
                    for _ in copy_out(stream, folder.path / str(number)):
                        progress("Unpacking", total, max(total + 1, archive.stamp[0]))
                    names[number] = as_text(name).removeprefix("./")
    except BaseException:
        folder.cleanup()
        raise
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
def _unpacked(archive: InputFile) -> dict[int, Any]:
    """Return an archive's files by number. A worker unpacks it once, for all its tasks."""
    archive.check_unchanged()
    return {int(file.path.name): file for file in unpack(archive, no_progress)}


@lru_cache(maxsize=4)
def _again(archive: InputFile, number: int, member: str | None) -> InputFile:
    return _unpacked(archive)[number].part(member)
