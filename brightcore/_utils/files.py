"""Write files whole or not at all, and read text however it was saved."""

import io
import json
import os
import select
import sqlite3
import stat
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

import charset_normalizer
from platformdirs import PlatformDirs
from platformdirs.unix import Unix

from ..errors import InputError, OutputError
from .limits import MAX_PIPE_SECONDS, MAX_TEXT_BYTES
from .scratch import scratch_in

PathLike = str | os.PathLike[str]
SQLITE_START = b"SQLite format 3\0"
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
# macOS gets the folders of Unix, since that is where its users' reviews are stored.
USER_FOLDERS = (PlatformDirs if os.name == "nt" else Unix)("brightcore", False, opinion=False)
_REPLACING = threading.Lock()


def check_writable(path: PathLike, *, overwrite: bool, keep: Iterable[PathLike] = ()) -> Path:
    """Refuse a bad destination now, before any long work is done for it.

    Not even `overwrite` lets it be one of the files to `keep`, or anyone's reviews.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        raise OutputError(f"{path} is a folder. Give a file name.")
    refuse_to_replace(keep, [path])
    if path.exists() and not overwrite:
        raise OutputError(
            f"{path} exists already. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    if not path.parent.is_dir():
        raise OutputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise OutputError(f"The folder {path.parent} is read-only. Choose another.")
    return path


@contextmanager
def atomic(path: PathLike, *, overwrite: bool, keep: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and move it to `path` on success."""
    path = check_writable(path, overwrite=overwrite, keep=keep)
    try:
        with scratch_in(path.parent) as folder:
            yield (scratch := folder.path / f"part{path.suffix}")
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            with _REPLACING:  # another viewer may have taken the name meanwhile
                scratch.replace(check_writable(path, overwrite=overwrite))
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(
            f"Could not write {path}: {error.strerror or error}. Check the folder and its space."
        ) from error


def to_json(value: Any) -> str:
    """Return JSON in plain ASCII. NumPy values become numbers, and other objects their text."""
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def decode_text(data: bytes) -> str:
    """Decode text as editors and spreadsheets save it: in Unicode, or in Windows' code page."""
    match = charset_normalizer.from_bytes(data, cp_isolation=ENCODINGS, threshold=1.0).best()
    text = str(match or "")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike) -> str:
    """Return the text of a file or of a pipe, within the limit on its size."""
    try:
        path = Path(path).expanduser()
        if os.name == "posix" and (path.is_fifo() or path.is_char_device()):
            data = _read_pipe(path)
        else:
            with open_bytes(path) as file:
                data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES:,} bytes. Is it the file?")
    return decode_text(data)


def _read_pipe(path: Path) -> bytes:
    """Read a pipe within a time limit, since it may never end, or have no writer."""
    data = bytearray()
    deadline = time.monotonic() + MAX_PIPE_SECONDS
    with io.FileIO(os.open(path, os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        while (left := deadline - time.monotonic()) > 0 and select.select([pipe], [], [], left)[0]:
            piece = pipe.read(2**20)
            data += piece or b""
            if piece == b"" or len(data) > MAX_TEXT_BYTES:
                return bytes(data)
    raise InputError(f"{path} did not end within {MAX_PIPE_SECONDS} s. Save its text to a file.")


def refuse_to_replace(inputs: Iterable[PathLike], outputs: Iterable[PathLike]) -> None:
    """Refuse an output that is an input under any name, or a database, even with --overwrite."""
    read = set(map(_identity, inputs))
    for path in outputs:
        if _identity(path) in read:
            raise OutputError(f"{path} is an input, and would be lost. Choose another name.")
        if is_sqlite(path):
            raise OutputError(
                f"{path} holds reviews or another database, which would be lost. "
                "Choose another name."
            )


def _identity(path: PathLike) -> object:
    """Return a key that is equal for all links to a file, and for all spellings of its name."""
    path = os.path.expanduser(path)  # noqa: PTH111 (never raises)
    try:
        status = Path(path).stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def sqlite_uri(path: PurePath, query: str) -> str:
    """Return the URI of an absolute path. SQLite refuses a host, so //server/share is all path."""
    name = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{name if name.startswith('/') else '/' + name}?{query}"


def is_sqlite(path: PathLike) -> bool:
    """Return whether a file is an SQLite database. This takes no lock, and waits for none.

    SQLite is asked, since on POSIX closing a file in any other way drops this process's locks.
    """
    try:
        path = Path(path).expanduser().absolute()
        if not path.is_file() or path.stat().st_size < len(SQLITE_START):
            return False
        with closing(sqlite3.connect(sqlite_uri(path, "mode=ro&immutable=1"), uri=True)) as db:
            db.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError as error:  # as it seems, halfway through another's write
        return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_CORRUPT
    except (OSError, ValueError):
        return False
    return True


def may_be_reviews(path: PathLike) -> bool:
    """Return whether a file may hold reviews, so that only SQLite may open it.

    An empty file may: a file of reviews is empty until its first save has ended.
    """
    status = Path(path).stat()
    return stat.S_ISREG(status.st_mode) and (not status.st_size or is_sqlite(path))


def open_bytes(path: Path) -> io.BufferedReader | io.BytesIO:
    """Open a file that could be anything. A database gives only its signature: see `is_sqlite`."""
    if may_be_reviews(path):
        return io.BytesIO(SQLITE_START[: path.stat().st_size])
    return path.open("rb")
