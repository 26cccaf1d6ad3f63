"""Turn addresses, and what sunpy's `Fido.fetch` returns, into local files.

`fetch` is the only way to the network. Give it what a caller of a public function or a command
passed, and never what was read from a file or came from a page. All that lies below it takes paths.

In the cache, each version of a file has its own folder, named by a hash of its address and its
bytes. So a new version disturbs no result that uses the old one, and two processes need no lock.
"""

import filecmp
import hashlib
import json
import os
import re
import shutil
import threading
from collections import Counter, UserList
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from email.message import Message
from functools import partial
from http.client import responses
from pathlib import Path, PureWindowsPath
from typing import Any
from urllib.parse import unquote, urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter
from requests.exceptions import SSLError

from .._utils.files import USER_FOLDERS, atomic
from .._utils.progress import REPEAT_SECONDS, Progress, checkpoint, no_progress, run_stoppably
from .._utils.scratch import locked, scratch_in
from .._utils.text import brief_list, natural_key
from ..errors import InputError, OutputError
from .input_file import stamp_of

TIMEOUTS = (10, 60)  # s, to connect and then for each answer. An archive may prepare a file first.
MAX_PAUSE = 120  # s. Most rate limits count the requests in a minute.
MAX_PAUSES = 3  # for one request
_SECRET = re.compile(
    r"([?&;](?:[\w.-]*(?:token|secret|passw(?:or)?d|pwd|signature|credentials?|session(?:_?id)?"
    r"|key(?:_?id)?|jwt|ticket|auth|authorization)|pass|sig|user(?:name)?|login)=)[^&;]*",
    re.IGNORECASE,
)
_LOGIN = "If it needs a login, put that in ~/.netrc, or download the file yourself."
# The libraries' own messages are never passed on, since they quote the address with its secrets.
_CAUSES: dict[type[Exception], str] = {
    InputError: "",  # This one is ours, and speaks for itself.
    SSLError: "no secure connection could be made. If the server's certificate "
    "is a private one, name its file in REQUESTS_CA_BUNDLE.",
    requests.Timeout: "the server did not answer in time. Try again later.",
    requests.ConnectionError: "the server could not be reached. Check the address and the network.",
    requests.TooManyRedirects: f"it redirects without end. {_LOGIN}",
    ValueError: "it is not a valid http(s) address, or redirects to one that is not. In a "
    "password, write / as %2F and # as %23.",
    urllib3.exceptions.HTTPError: "the transfer stalled or was cut short. Try again.",
}


# Addresses


def is_address(item: Any) -> bool:
    """Return whether an item is an address of any scheme. A `Path` is always a local file."""
    return isinstance(item, str) and bool(re.match(r"\s*[a-zA-Z][\w+]+://", item))


def refuse_address(item: Any) -> None:
    """Raise an InputError if an item is an address."""
    if is_address(item):
        raise InputError(
            f"{without_secrets(item)} is an address that is not fetched here. "
            "Download the file, and give its path."
        )


def _without_login(address: str) -> str:
    """Remove the login and the fragment.

    A password with a bare / or # looks like a port that is no number. Then all before the last @
    is removed.
    """
    bad_port = r"(?=(?:[^/?#]*@)?[^/?#@\[]*:(?!\d*(?:[/?#]|$))[^/?#@]*(?:[/?#]|$))"
    login = rf"^([^:]*://)(?:{bad_port}.*|[^/?#]*)@"
    return re.sub(login, r"\1", address.strip()).partition("#")[0]


def without_secrets(address: str) -> str:
    """Return an address as it may be shown and stored. Most of a query stays: it names the data."""
    return _SECRET.sub(r"\1REDACTED", _without_login(address))


def cache_folder() -> Path:
    """Return the folder that holds the downloads."""
    folder = os.environ.get("BRIGHTCORE_CACHE") or USER_FOLDERS.user_cache_path / "downloads"
    return Path(os.path.abspath(Path(folder).expanduser()))  # noqa: PTH100 (keeps links)


def _address_file(path: Path) -> Path:
    return path.parent / f".{path.name}.address"


def address_of(path: Path) -> str | None:
    """Return where a file was downloaded from, without secrets, or None for any other file."""
    with suppress(OSError, ValueError):
        return _address_file(path).read_text("utf-8")
    return None


def record_of(paths: list[Path]) -> dict[str, list[str]]:
    """Return a source's `paths` and, if any is a download, its `addresses`."""
    record = {"paths": list(map(str, paths))}
    if any(map(address_of, paths)):
        record["addresses"] = [address_of(path) or str(path) for path in paths]
    return record


def place_of(path: Path) -> Path:
    """Return where the user knows a file to be. For a download that is /host/folder/name."""
    if (address := address_of(path)) is None:
        return path
    parts = urlsplit(address)
    return Path(path.anchor, parts.hostname or "", *parts.path.split("/")[:-1], path.name)


# Lists of files


class Fetched(list[Any]):
    """Local files, with notices of their download, and why each missing address failed."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self.failures: dict[str, str] = {}


class _Retry(urllib3.Retry):
    """Waits as Retry-After asks, but gives up at once if that is longer than MAX_PAUSE."""

    def parse_retry_after(self, retry_after: str) -> float:
        seconds = 1.0  # if the server's words cannot be read
        with suppress(urllib3.exceptions.InvalidHeader):
            seconds = super().parse_retry_after(retry_after)
        if seconds > MAX_PAUSE:
            raise _Busy(f"the server asks for a pause of {seconds:,.0f} s. Try again then.")
        return seconds


class _Busy(InputError):
    """The server stays busy for longer than we wait."""


class _Refused(InputError):
    """The server says that it does not offer the file, so no cached copy may stand in for it."""


def fetch(source: Any, progress: Progress = no_progress, *, keep_going: bool = False) -> Any:
    """Return a source as `Fetched` files if it names downloads, and else as it is.

    A download that fails raises an InputError. With `keep_going`, it is listed in `failures`.
    """
    items = source if isinstance(source, list | tuple) else [source]
    if not any(is_address(item) or _is_from_fido(item) for item in items):
        return source
    for address in filter(is_address, items):
        if not re.match(r"(?i)\s*https?:", address):
            refuse_address(address)
        if "=REDACTED" in address:
            raise InputError(
                f"A secret in {without_secrets(address)} was not stored. "
                "Put your own in place of REDACTED."
            )
    with requests.Session() as session:
        retry = _Retry(MAX_PAUSES, connect=0, read=False, other=0)
        for scheme in "http://", "https://":
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        session.headers["Accept-Encoding"] = "identity"
        work = partial(_fetch_all, session, items, keep_going)
        return run_stoppably(work, progress, "Downloading")


def _fetch_all(session: Any, items: Any, keep_going: bool, progress: Progress) -> Fetched:
    """Return the files of all items, in their order."""
    files = Fetched()
    unchecked = []
    down: dict[str, str] = {}  # No cached file waits again for one of these servers.

    def report(done: int, size: int) -> None:
        progress("Downloading", number * size + done, len(items) * size)

    for number, item in enumerate(items):  # noqa: B007 (`report` reads it)
        report(0, 1)
        if is_address(item):
            shown = without_secrets(item)
            server = shown.split("/")[2]
            path, version = _cached(item)
            cause = path and down.get(server)
            try:
                if not cause:
                    path = _on_daemon(partial(_newest, session, item, path, version, report))
            except tuple(_CAUSES) as error:
                cause = next(
                    _CAUSES[kind] or str(error) for kind in _CAUSES if isinstance(error, kind)
                )
                if isinstance(error, requests.ConnectionError | requests.Timeout | _Busy):
                    down[server] = cause
                if path and isinstance(error, _Refused):
                    cause += f" An earlier download is at {path}."
                    path = None
            except OSError as error:
                raise OutputError(
                    f"Could not keep {shown} in {cache_folder()}: {error.strerror or error}. "
                    "Make room there, or set BRIGHTCORE_CACHE to another folder."
                ) from None
            if not path:
                files.failures[shown] = f"Could not download {shown}: {cause}"
            else:
                files.append(path)
                if cause:
                    unchecked.append(shown)
                    why = cause
        elif _is_from_fido(item):
            _add_from_fido(files, item)
        else:
            files.append(item)
        if files.failures and not keep_going:
            break
    if unchecked:
        files.notices.append(
            f"Used the cached copy of {brief_list(unchecked, 1)}, which may be out of date: {why}"
        )
    if not files or (files.failures and not keep_going):
        none = "Fido.fetch gave no files. Check that the search found some."
        raise InputError(min(files.failures.values(), default=none))
    return files


def _is_from_fido(item: Any) -> bool:
    """Return whether an item is a `parfive.Results`, without importing parfive."""
    return isinstance(item, UserList) and hasattr(item, "errors")


def _add_from_fido(files: Fetched, results: Any) -> None:
    """Add Fido's files by name, since they come in the order in which they were finished."""
    for error in results.errors:
        shown = without_secrets(str(error.url))
        files.failures[shown] = (
            f"{len(results.errors)} of Fido's downloads failed, such as {shown}. Try those again "
            "with files = Fido.fetch(files), or give sorted(files) to do without them."
        )
    counts = Counter(map(Path, results))
    files += sorted(counts, key=natural_key)
    if shared := [path.name for path in counts if counts[path] > 1]:
        files.notices.append(
            "Several downloads were saved under one name, so frames may be missing: "
            f"{brief_list(shared)}. Give Fido.fetch a path that tells them apart."
        )


# One file


def _on_daemon(work: Callable[[Path], Path]) -> Path:
    """Return `work(scratch_folder)`. On a daemon thread, it cannot hold up a stopped process."""
    future: Future[Path] = Future()

    def run() -> None:
        try:
            future.set_result(work(scratch.path))
        except BaseException as error:
            future.set_exception(error)

    (cache_folder() / "index").mkdir(parents=True, exist_ok=True)
    with scratch_in(cache_folder()) as scratch:
        threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
        while wait([future], REPEAT_SECONDS).not_done:
            checkpoint()
    return future.result()


def _index(address: str) -> Path:
    """Return the record of an address's latest download. Its secrets count, and are not stored."""
    return cache_folder() / "index" / f"{_hash(_without_login(address))[:32]}.json"


def _cached(address: str) -> tuple[Any, Any]:
    """Return the latest download, if nobody has changed it since, and its version on the server."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        entry = json.loads(_index(address).read_bytes())
        path = cache_folder() / entry["file"]
        if stamp_of(path) == tuple(entry["stamp"]) and address_of(path):
            return path, entry["version"]
    return None, None


def _newest(
    session: Any, address: str, kept: Any, version: Any, report: Callable, scratch: Path
) -> Path:
    """Return the `kept` copy if the server still has that `version`, and else download the file."""
    ask = partial(session.request, url=address.strip(), timeout=TIMEOUTS)
    # Versions are compared here: If-Modified-Since would miss a file replaced by an older one.
    if version and _version(ask("HEAD")) == version:
        return kept
    with ask("GET", stream=True) as answer:
        if version and _version(answer) == version:  # Some servers refuse HEAD.
            return kept
        status = answer.status_code
        said = f"the server answered {status} {responses.get(status, '')}."
        if status in (429, 503):
            raise _Busy(f"{said} Try again later.")
        if status >= 500:
            raise InputError(f"{said} Try again later.")
        if status != 200:
            raise _Refused(f"{said} Check the address. {_LOGIN}")
        size = answer.raw.length_remaining or 0
        if size > shutil.disk_usage(scratch).free:
            raise OSError(f"it has {size:,} bytes, more than are free")
        name = _file_name(answer)
        part = scratch / "part"
        digest = hashlib.sha256()
        with part.open("wb") as file:
            # Many servers call a .gz file's own packing an encoding.
            for piece in answer.raw.stream(2**16, decode_content=not name.endswith("gz")):
                file.write(piece)
                digest.update(piece)
                report(file.tell(), max(size or file.tell() + 10**7, file.tell()))
            file.flush()
            os.fsync(file.fileno())

    # An error page is empty, markup, JSON, or text that starts differently from the cached copy.
    head = _head(part)
    other_text = kept and b"\0" not in head and head[:4] != _head(kept)[:4]
    if other_text or re.match(rb'(\xef\xbb\xbf)?\s*(<[!?a-zA-Z]|\{\s*"|\Z)', head):
        raise InputError(
            "the server sent a web page, a message or an empty file, not data. Give the address "
            f"of the file itself. {_LOGIN}"
        )

    shown = without_secrets(address)
    folder = _hash(f"{shown} {digest.hexdigest()}")[:16]
    path = cache_folder() / folder / name
    path.parent.mkdir(exist_ok=True)
    with atomic(_address_file(path), overwrite=True) as note:
        note.write_text(shown, "utf-8", "replace")
    with locked(path.parent):
        if not (path.exists() and filecmp.cmp(part, path, shallow=False)):  # It may be in use.
            part.replace(path)
    # With no length and no chunks, a cut looks like the end, so such a file is always fetched anew.
    version = (size or answer.raw.chunked) and _version(answer)
    with atomic(_index(address), overwrite=True) as record:
        entry = {"file": f"{folder}/{name}", "stamp": stamp_of(path), "version": version}
        record.write_text(json.dumps(entry))
    return path


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**20)


def _hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()


def _version(answer: requests.Response) -> str | None:
    """Return a hash that changes with the file, or None if the server gives nothing that must.

    It covers the address after redirects, since a tag holds for one resource only (RFC 9110, 8.8).
    A file that changed in this very second may do so again and keep its date, so that is no help.
    """
    tag, modified, now, size = map(
        answer.headers.get, ("ETag", "Last-Modified", "Date", "Content-Length")
    )
    if answer.status_code == 200 and (tag or modified not in (None, now)):
        return _hash(f"{_without_login(answer.url)} {tag} {modified} {size}")
    return None


def _file_name(answer: requests.Response) -> str:
    """Return the file's name on the server, made harmless on any file system."""
    header = Message()
    header["Content-Disposition"] = answer.headers.get("Content-Disposition", "")
    paths = [unquote(urlsplit(each.url).path) for each in (answer, *answer.history[:1])]
    names = [
        re.sub(r"(?a)[^\w.+-]", "_", PureWindowsPath(text).name)[-150:].strip(".")
        for text in (header.get_filename(""), *paths)
    ]
    return max(names, key=lambda name: ("." in name, bool(name))) or "download"
