"""Asking a server for a file, and receiving it whole. No other module uses the network."""

import gzip
import re
import shutil
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import Future, wait
from email.message import Message
from functools import partial
from http.client import responses
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote, urlsplit

import requests
import urllib3

from .._utils.progress import REPEAT_SECONDS, R, checkpoint
from ..errors import InputError

CONNECT_SECONDS, SILENT_SECONDS = 10, 60  # an archive may take long to prepare a file
MAX_NAME = 150
_GZIP = b"\x1f\x8b"
_LOGIN = "If it needs a login, put that in ~/.netrc, or download the file yourself."
_REMEDIES = {401: _LOGIN, 403: _LOGIN, 404: "Check the address.", 410: "Check the address."}


class Unreachable(InputError):
    """The server has not said what it holds."""


def _aside(work: Callable[[], R], meanwhile: Callable[[], object]) -> R:
    """Work on a daemon thread, so that a stopped process does not wait for a socket."""
    future: Future[R] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while wait([future], REPEAT_SECONDS).not_done:
        meanwhile()
    return future.result()


def ask(session: requests.Session, method: str, address: str) -> requests.Response:
    """The answer's headers. The libraries' errors are not passed on: they quote the address."""
    request = partial(
        session.request,
        method,
        address,
        headers={"Accept-Encoding": "identity"},
        timeout=(CONNECT_SECONDS, SILENT_SECONDS),
        stream=method == "GET",  # closing an unread stream would cost the next frame a handshake
    )
    try:
        return _aside(request, checkpoint)
    except requests.exceptions.SSLError:
        raise Unreachable(
            "no secure connection could be made. If the server's certificate is a private one, "
            "name its file in REQUESTS_CA_BUNDLE."
        ) from None
    except requests.Timeout:
        raise Unreachable("the server did not answer in time. Try again later.") from None
    except requests.ConnectionError:
        raise Unreachable(
            "the server could not be reached. Check the address and the network."
        ) from None
    except requests.TooManyRedirects:
        raise InputError(f"it redirects without end. {_LOGIN}") from None
    except (OSError, ValueError, urllib3.exceptions.HTTPError):
        raise InputError(
            "it is not a valid http(s) address, or redirects to one that is not. "
            "In a password, write / as %2F and # as %23."
        ) from None


def require_file(answer: requests.Response) -> None:
    if (status := answer.status_code) != 200:
        said = f"the server answered {status} {responses.get(status, '')}".strip()
        if status >= 500 or status == 429:
            raise Unreachable(f"{said}. Try again later.")
        raise InputError(f"{said}. {_REMEDIES.get(status, 'Check the address.')}")


def size_of(answer: requests.Response) -> int:
    """0 if it is not stated."""
    stated = answer.headers.get("Content-Length", "")
    return int(stated) if stated.isdecimal() else 0


def version_of(answer: requests.Response) -> list[str | None] | None:
    """What differs once the file has changed; None if the server gives nothing that must."""
    tag, modified, now = map(answer.headers.get, ("ETag", "Last-Modified", "Date"))
    # A file that changed in this very second may do so again, and keep its date.
    known = answer.status_code == 200 and (tag or modified not in (None, now))
    return [tag, modified, answer.headers.get("Content-Length")] if known else None


def name_of(answer: requests.Response) -> str:
    """The file's name on the server, made harmless on any file system."""
    header = Message()
    header["Content-Disposition"] = answer.headers.get("Content-Disposition", "")
    paths = [unquote(urlsplit(each.url).path) for each in (answer, *answer.history[:1])]
    names = [PureWindowsPath(text).name for text in (header.get_filename() or "", *paths)]
    names = [re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)[-MAX_NAME:] for name in names]
    names = [name.strip(".") for name in names if name.strip(".")]
    return next((name for name in names if "." in name), names[0] if names else "download")


def receive(answer: requests.Response, path: Path, report: Callable[[int], object]) -> None:
    """Write the body to `path`, or raise. `report` gets the count of bytes so far."""
    gzipped = answer.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip")
    stop, done = threading.Event(), 0

    def copy() -> None:
        nonlocal done
        with answer, path.open("wb") as file:
            for piece in answer.raw.stream(2**16, decode_content=not gzipped):
                if stop.is_set():
                    return
                done += file.write(piece)
        if gzipped:
            _undo_encoding(path)

    try:
        _aside(copy, lambda: report(done))
    except urllib3.exceptions.TimeoutError:
        raise InputError(f"the server stalled after {done:,} bytes. Try again.") from None
    except (urllib3.exceptions.HTTPError, EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("the transfer was cut short or damaged. Try again.") from None
    finally:
        stop.set()
    report(done)
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError("the server sent an empty file. Check the address.")
    if re.match(rb"(\xef\xbb\xbf)?\s*<[!?a-zA-Z]", head):
        raise InputError(
            f"the server sent a web page, not data. Give the address of the file itself. {_LOGIN}"
        )


def _undo_encoding(path: Path) -> None:
    """Leave the bytes that the server has. Many call a .gz file's own packing an encoding."""
    with gzip.open(path) as plain:
        if path.suffix.lower() in (".gz", ".tgz") and plain.peek(2)[:2] != _GZIP:
            return
        with (decoded := path.with_name(".decoded")).open("wb") as file:
            shutil.copyfileobj(plain, file)
    decoded.replace(path)
