"""Say where the files of a result's observation may be, now that it may have moved."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from ..readers.downloads import cache_folder
from .record import Record

REVIEWS_SUFFIX = ".reviews.sqlite"


def places(result: Record) -> Iterator[list[Path]]:
    """Yield each list of paths at which the observation may be, the likeliest first."""
    recorded = result.source.get("paths", [])
    names = [PureWindowsPath(path) for path in recorded]  # it splits on either slash
    nested = [Path(name.parent.name, name.name) for name in names]
    own = [result.path, result.path.resolve()] if result.path else []  # it may be a link
    for file in dict.fromkeys(own):
        for relative in ([name.name for name in names], nested, result.run.get("relative_paths")):
            paths = [Path(os.path.normpath(file.parent / path)) for path in relative or []]
            if paths != [file]:  # a result may have its observation's name
                yield paths
    yield list(map(Path, recorded))
    # A download has the same place in every cache.
    downloads = zip(result.source.get("addresses", []), recorded, nested, strict=False)
    yield [Path(path) if url == path else cache_folder() / name for url, path, name in downloads]


def present_places(result: Record) -> Iterator[list[Path]]:
    """Yield those of the `places` at which all the files exist."""
    return (paths for paths in places(result) if paths and all(map(os.path.exists, paths)))


def relative_paths(result: Record, folder: Path) -> list[str]:
    """Return the observation's paths as seen from a folder, so that the two can move together."""

    def relative(path: Path) -> str:
        # Either may be named through a link. The shorter way leaves the fewest folders.
        real = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
        return Path(min(os.path.relpath(path, folder), real, key=len)).as_posix()

    paths = result.run.get("found_at") or next(present_places(result), result.source.get("paths"))
    with suppress(ValueError):  # on another drive
        return [relative(Path(path)) for path in paths or []]
    return []


def files_of(result: Record, *, itself: bool = True) -> list[Path]:
    """List what nothing written from a result may replace: its inputs, reviews and own file."""
    inputs = [path for paths in places(result) for path in paths]
    inputs += map(Path, [*result.run.get("found_at", []), *result.meta.get("derived_from", [])])
    if times := result.source.get("times_file"):
        folders = {path.parent for path in [*inputs, result.path] if path}  # it may have moved too
        inputs += [Path(times), *(folder / PureWindowsPath(times).name for folder in folders)]
    files = list(filter(os.path.lexists, inputs))
    if result.path:
        files.append(result.path.with_suffix(REVIEWS_SUFFIX))
        if itself:
            files.append(result.path)
    return files
