"""From addresses, and from what sunpy's `Fido.fetch` returns, to local files.

`fetch` is the only way to the network. Give it what a caller of a public function or a command
passed, and never what was read from a file or came from a page. All that lies below it takes paths.
"""

from collections import Counter, UserList
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._utils.progress import Progress, no_progress
from .._utils.text import brief_list, natural_key
from ..errors import InputError
from .addresses import HIDDEN, is_address, refuse_address, without_secrets


class Fetched(list[Any]):
    """Local files, and what to know of how they came."""

    def __init__(self, files: Iterable[Any] = (), notices: Iterable[str] = ()) -> None:
        super().__init__(files)
        self.notices = list(notices)


def fetch(source: Any, progress: Progress = no_progress) -> Any:
    """The source as a list of files if it names downloads, and else as it is."""
    items = source if isinstance(source, list | tuple) else [source]
    if not any(is_address(item) or _is_from_fido(item) for item in items):
        return source
    parts = [_from_fido(item) if _is_from_fido(item) else Fetched([item]) for item in items]
    files = [file for part in parts for file in part]
    notices = [notice for part in parts for notice in part.notices]
    if addresses := list(filter(is_address, files)):
        for address in addresses:
            if not address.strip().lower().startswith(("http://", "https://")):
                refuse_address(address)
            if f"={HIDDEN}" in address:
                raise InputError(
                    f"A secret in {without_secrets(address)} was not stored. "
                    f"Put your own in place of {HIDDEN}."
                )

        from .downloads import download  # requests is slow to import

        paths, unchecked = download(map(str.strip, addresses), progress)
        files = [paths[file.strip()] if is_address(file) else file for file in files]
        notices += unchecked
    return Fetched(files, notices)


def _is_from_fido(item: Any) -> bool:
    """A `parfive.Results`, known without importing parfive."""
    return isinstance(item, UserList) and hasattr(item, "errors")


def _from_fido(results: Any) -> Fetched:
    if failed := [without_secrets(str(error.url)) for error in results.errors]:
        raise InputError(
            f"{len(failed)} of {len(failed) + len(results)} downloads failed: "
            f"{brief_list(failed, 2)}. Try those again with files = Fido.fetch(files), or give "
            "sorted(files) to do without them."
        )
    if not results:
        raise InputError("Fido.fetch gave no files. Check that the search found some.")
    counts = Counter(map(Path, results))
    shared = [path.name for path, count in counts.items() if count > 1]
    notice = (
        f"Several downloads were saved under one name, so frames may be missing: "
        f"{brief_list(shared)}. Give Fido.fetch a path that tells them apart."
    )
    # They come in the order in which they were finished.
    return Fetched(sorted(counts, key=natural_key), [notice] if shared else [])
