"""The served folder, and the results that its viewers share."""

import os
import tempfile
import threading
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from brightcore.detection import detect, redetect
from brightcore.errors import BrightcoreError, InputError, OutputError
from brightcore.files import PathLike
from brightcore.memory import open_to_fit
from brightcore.readers import looks_like_observation
from brightcore.result import Result
from brightcore.runtime import Progress, silent
from brightcore.simulation import simulate
from brightcore.storage import is_result, open_result

UPLOAD_LIMIT_MB = 1000


class Library:
    """Opens what lies under one folder, and nothing else. Viewers of one file share one result.

    Parameters
    ----------
    folder
    reading, detection
        Keywords for `open_cube` and `detect`, used for every observation.
    read_only
        Refuse uploads, saving and reviewing.
    reviews
        The SQLite file of reviews or its folder, if not beside each result.
    blind
        Hide others' verdicts from every viewer, until they give their own.
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        reading: Mapping[str, Any] | None = None,
        detection: Mapping[str, Any] | None = None,
        read_only: bool = False,
        reviews: PathLike | None = None,
        blind: bool = False,
    ) -> None:
        self.folder = Path(folder).resolve()
        self.reading, self.detection = dict(reading or {}), dict(detection or {})
        self.read_only, self.reviews, self.blind = read_only, reviews, blind
        self.first: Result | None = None  # what a new viewer sees
        self.first_path: Path | None = None  # the result file that it was tuned from, if any
        self._open: weakref.WeakValueDictionary[Any, Result] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    @classmethod
    def of(
        cls, source: PathLike | None = None, *, progress: Progress = silent, **options: Any
    ) -> "Library":
        """The library for an observation, a result, a folder of either, or (None) the demo."""
        if source is None:
            library = cls(Path.cwd(), **options)
            progress("Simulating", 0, 1)
            library.first = detect(simulate(seed=1).cube, progress=progress, **library.detection)
            return library
        path = Path(source).expanduser().absolute()
        library = cls(path if path.is_dir() else path.parent, **options)
        if not path.is_dir():
            library.first = library._load(path, progress)
            if library.detection and is_result(path):
                library.first_path = path
                library.first = redetect(library.first, progress=progress, **library.detection)
        elif not any(map(is_result, path.glob("*.nc"))):
            with suppress(BrightcoreError):  # not one series, so the viewer picks a file
                library.first = library._load(path, progress)
        return library

    def resolve(self, name: str, *, exists: bool = True) -> Path:
        """The path for a name relative to the folder. Neither `..` nor a link leads outside."""
        try:
            path = (self.folder / name).resolve()
            inside = path.is_relative_to(self.folder)
            found = inside and path.exists()
        except (OSError, ValueError, RuntimeError):
            inside = found = False
        if not inside or (exists and not found):
            raise InputError(f"{name} is not in the served folder. Choose a name within it.")
        return path

    def listing(self, name: str = "") -> list[Path]:
        """A folder's visible entries that stay within the library, folders first."""
        entries = []
        with suppress(OSError):
            for entry in self.resolve(name).iterdir():
                with suppress(InputError):
                    if not entry.name.startswith(".") and self.resolve(str(entry)):
                        entries.append(entry)
        return sorted(entries, key=lambda entry: (not entry.is_dir(), entry.name.lower()))

    @staticmethod
    def kind(path: Path) -> str:
        """folder, result, observation, or nothing that can be opened."""
        if path.is_dir():
            return "folder"
        if not path.is_file():
            return ""
        return "result" if is_result(path) else "observation" * looks_like_observation(path)

    def open(self, name: str, progress: Progress = silent) -> Result:
        """Open a result, or detect in an observation or a folder of frames."""
        path = self.resolve(name)
        for entry in path.iterdir() if path.is_dir() else ():
            self.resolve(str(entry.relative_to(self.folder)))
        return self._load(path, progress)

    def _load(self, path: Path, progress: Progress) -> Result:
        files = [path, *path.iterdir()] if path.is_dir() else [path]
        stamps = [(s.st_mtime_ns, s.st_size) for s in (f.stat() for f in files if f.exists())]
        key = (path.resolve(), *sorted(stamps))
        if (result := self._open.get(key)) is not None:
            return result
        with self._lock:  # two viewers who ask at once must not make two cubes
            if (result := self._open.get(key)) is None:
                result = self._open[key] = self._read(path, progress)
            return result

    def _read(self, path: Path, progress: Progress) -> Result:
        if not is_result(path):
            cube = open_to_fit(path, progress=progress, **self.reading)
            return detect(cube, progress=progress, **self.detection)
        result = open_result(path)
        progress("Finding the cube", 0, 1)
        with suppress(BrightcoreError):  # the catalogue can be shown without it
            _ = result.cube
        return result

    def upload(self, files: Mapping[str, bytes], progress: Progress = silent) -> Result:
        """Open dropped files: one cube or result, or a series of frames.

        They are kept in a temporary folder for as long as anyone is looking at them.
        """
        if self.read_only:
            raise OutputError("This server is read-only. Open a file from its folder instead.")
        scratch = tempfile.TemporaryDirectory(prefix="brightcore-upload-")
        folder = Path(scratch.name, "upload")
        try:
            folder.mkdir()
            for name, content in files.items():
                path = folder / (PureWindowsPath(name).name.lstrip(".") or "file")
                path.write_bytes(content)
            result = self._read(path if len(files) == 1 else folder, progress)
        except BaseException as error:
            scratch.cleanup()
            if isinstance(error, BrightcoreError):
                raise type(error)(str(error).replace(f"{folder}{os.sep}", "")) from error
            raise
        weakref.finalize(result, scratch.cleanup)
        return result

    @staticmethod
    def can_find_cube(result: Result) -> bool:
        """Whether the cube lies in files that will outlast the server."""
        paths = result.run.get("found_at") or (result.meta.get("source") or {}).get("paths") or []
        lasting = (Path(p).exists() and "brightcore-upload-" not in p for p in paths)
        return bool(paths) and all(lasting)
