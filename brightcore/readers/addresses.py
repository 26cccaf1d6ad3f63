"""Addresses, and where their downloads are kept. Nothing here reaches the network."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from .._utils.files import USER_FOLDERS
from ..errors import InputError

CACHE_VARIABLE = "BRIGHTCORE_CACHE"
HIDDEN = "REDACTED"
_SECRET = (
    r"[\w.-]*(token|secret|passw(or)?d|pwd|signature|credentials?|session(_?id)?|key(_?id)?|jwt"
    r"|ticket|auth|authorization)|pass|sig|user(name)?|login"
)


def is_address(item: Any) -> bool:
    """Of any scheme. Only text can be one, so a `Path` is always a local file."""
    return isinstance(item, str) and bool(re.match(r"\s*[a-zA-Z][\w+]+://", item))


def refuse_address(item: Any) -> None:
    if is_address(item):
        raise InputError(
            f"{without_secrets(item)} is an address that is not fetched here. "
            "Download the file, and give its path."
        )


def without_login(address: str) -> str:
    scheme, _, rest = address.strip().partition("://")
    try:
        parts = urlsplit(address.strip())
        _ = parts.port
    except ValueError:  # a password with a bare / or #, so all before the last @ may be secret
        return f"{scheme}://{rest.rpartition('@')[2]}"
    return f"{scheme}://{parts.netloc.rpartition('@')[2]}{rest[len(parts.netloc) :]}".split("#")[0]


def without_secrets(address: str) -> str:
    """The form that may be shown and stored. Most of a query stays, since it names the data."""
    return re.sub(rf"(?i)([?&;](?:{_SECRET})=)[^&;]*", rf"\1{HIDDEN}", without_login(address))


def cache_folder() -> Path:
    folder = os.environ.get(CACHE_VARIABLE) or USER_FOLDERS.user_cache_path / "downloads"
    return Path(os.path.abspath(Path(folder).expanduser()))  # noqa: PTH100 (as `find_files` does)


def address_file(path: Path) -> Path:
    """It lies beside a download, so that whoever reads that can record where it came from."""
    return path.parent / f".{path.name}.address"


def address_of(path: Path) -> str | None:
    """Where a file was downloaded from, without secrets; None for any other file."""
    with suppress(OSError, ValueError):
        return address_file(path).read_text(encoding="utf-8")
    return None


def record_of(paths: list[Path]) -> dict[str, list[str]]:
    """A source's `paths` and, if any is a download, `addresses`. A local file's is its path."""
    names = list(map(str, paths))
    addresses = [address_of(path) or str(path) for path in paths]
    return {"paths": names} | ({} if addresses == names else {"addresses": addresses})


def place_of(path: Path) -> Path:
    """Where the user knows a file to be. For a download that is /host/folder/name."""
    if (address := address_of(path)) is None:
        return path
    parts = urlsplit(address)
    return Path(path.anchor, parts.hostname or "", *parts.path.split("/")[:-1], path.name)
