"""The cache of downloads.

Each version of a file has its own folder, named by a hash of its address and its bytes. So a new
version disturbs no result or process that uses the old one, and two processes need no lock.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from .._utils.files import atomic
from .._utils.progress import Progress
from .._utils.scratch import scratch_in
from .._utils.text import brief_list
from ..errors import InputError, OutputError
from . import transfer
from .addresses import CACHE_VARIABLE, address_file, cache_folder, without_login, without_secrets

Report = Callable[[int, int], None]  # bytes so far, and in all


def download(addresses: Iterable[str], progress: Progress) -> tuple[dict[str, Path], list[str]]:
    """Each address's file in the cache, and a notice if some could not be checked."""
    wanted = list(dict.fromkeys(addresses))
    paths, unchecked = {}, []
    down: dict[str, str] = {}  # servers, and why. No further frame waits for one of them.

    def report(number: int, done: int, size: int) -> None:
        progress("Downloading", number * size + done, len(wanted) * size)

    with requests.Session() as session:
        for number, address in enumerate(wanted):
            report(number, 0, 1)
            shown, (kept, version) = without_secrets(address), _cached(address)
            if kept and urlsplit(shown).netloc in down:
                paths[address] = kept
                unchecked.append(shown)
                continue
            try:
                paths[address] = _newest(session, address, kept, version, partial(report, number))
            except InputError as error:
                if not (kept and isinstance(error, transfer.Unreachable)):
                    copy = f" An earlier download is at {kept}." if kept else ""
                    raise InputError(f"Could not download {shown}: {error}{copy}") from None
                down[urlsplit(shown).netloc] = str(error).partition(". ")[0]
                paths[address] = kept
                unchecked.append(shown)
            except OSError as error:
                raise OutputError(
                    f"Could not keep {shown} in {cache_folder()}: "
                    f"{_reason(error)}. Make room there, or set {CACHE_VARIABLE} to another folder."
                ) from None
    notice = (
        f"Used the cached copy of {brief_list(unchecked, 1)}, which may be out of date: "
        f"{', '.join(dict.fromkeys(down.values()))}."
    )
    return paths, [notice] if unchecked else []


def _reason(error: BaseException) -> str:
    error = error.__cause__ or error  # `atomic` has words of its own
    return str(getattr(error, "strerror", None) or error)


def _entry(address: str) -> Path:
    """The record of an address's latest download. Its whole query counts, and is not stored."""
    key = hashlib.sha256(os.fsencode(without_login(address))).hexdigest()[:32]
    return cache_folder() / "index" / f"{key}.json"


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _cached(address: str) -> tuple[Path | None, Any]:
    """The latest download if nobody has changed it since, and its version on the server."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        entry = json.loads(_entry(address).read_bytes())
        path = cache_folder() / entry["file"]
        if _stamp(path) == entry["stamp"] and address_file(path).exists():
            return path, entry["version"]
    return None, None


def _newest(
    session: requests.Session, address: str, kept: Path | None, version: Any, report: Report
) -> Path:
    # Versions are compared here: If-Modified-Since would miss a file replaced by an older one.
    if kept and version:
        with transfer.ask(session, "HEAD", address) as answer:
            if transfer.version_of(answer) == version:
                return kept
    answer = transfer.ask(session, "GET", address)
    try:
        transfer.require_file(answer)
        if kept and version and transfer.version_of(answer) == version:  # it refuses HEAD
            answer.close()
            return kept
        _make_room(size := transfer.size_of(answer))
        scratch = scratch_in(cache_folder())
    except BaseException:
        answer.close()  # later, that is left to the thread that reads it
        raise
    with scratch:
        (part := scratch.path / "file" / transfer.name_of(answer)).parent.mkdir()
        transfer.receive(answer, part, lambda done: report(done, max(size or done + 10**7, done)))
        path = _keep(part, without_secrets(address))
    # With no length and no chunks, a cut looks like the end. The readers refuse what is left, and
    # it must then be fetched again.
    version = transfer.version_of(answer) if size or answer.raw.chunked else None
    entry = {"file": f"{path.parent.name}/{path.name}", "stamp": _stamp(path), "version": version}
    with atomic(_entry(address), overwrite=True) as record:
        record.write_text(json.dumps(entry))
    return path


def _make_room(size: int) -> None:
    (cache_folder() / "index").mkdir(parents=True, exist_ok=True)
    if size > (free := shutil.disk_usage(cache_folder()).free):
        raise OSError(f"it has {size / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _keep(part: Path, shown: str) -> Path:
    """Move a whole download to its place. A like file there stays, since it may be being read."""
    digest = _digest(part)
    folder = hashlib.sha256(os.fsencode(f"{shown} {digest}")).hexdigest()[:16]
    path = cache_folder() / folder / part.name
    address_file(part).write_text(shown, encoding="utf-8", errors="replace")
    with part.open("rb+") as file:
        os.fsync(file.fileno())
    try:
        part.parent.rename(path.parent)  # which only one of two processes can do
    except OSError:
        address_file(part).replace(address_file(path))
        if not (path.is_file() and _digest(path) == digest):
            part.replace(path)
    return path
