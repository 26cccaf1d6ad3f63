"""Open the files of the served folder, and share their results between viewers."""

import copy
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

from brightcore._utils.files import PathLike
from brightcore._utils.progress import Progress, no_progress
from brightcore._utils.scratch import no_room, scratch_folder
from brightcore._utils.text import natural_key, refuse_unknown
from brightcore.analysis.sampling.other import Other, open_other
from brightcore.detection import detect, redetect, rerun
from brightcore.errors import BrightcoreError, InputError, OutputError
from brightcore.preparation.loading import open_to_fit
from brightcore.readers import looks_like_observation
from brightcore.readers.discover import is_readable
from brightcore.readers.downloads import refuse_address
from brightcore.readers.input_file import files_of, is_folder
from brightcore.readers.options import ReadOptions
from brightcore.results.completeness import Completeness
from brightcore.results.format_1 import OUTDATED
from brightcore.results.other_readings import PART, reading_of
from brightcore.results.result import Result, open_result
from brightcore.results.result_file import is_result, stored_run_id
from brightcore.settings import Settings
from brightcore.simulation import simulate

from .frame_store import find_cube

T = TypeVar("T")
# The limit on an upload, in MB. The server holds an upload in memory until it is complete.
UPLOAD_LIMIT_MB = 1000
# Most file systems allow 255 bytes. The rest is left for suffixes.
MAX_NAME_BYTES = 200
# The reading options that a viewer may change. None of them names a file.
READING = (*(option.name for option in fields(ReadOptions) if "label" in option.metadata), *PART)

_upload_folders: set[Path] = set()


class Library:
    """Open the files under one folder, and no others. Viewers of one file share one result.

    Parameters
    ----------
    folder : path
    reading, detection : dict, optional
        Keywords for `open_cube` and `detect`, used for every observation.
    read_only : bool
        Refuse uploads, saving and reviewing.
    reviews : path, optional
        The SQLite file of reviews or its folder, if not beside each result.
    blind : bool
        Hide others' verdicts from every viewer, until they give their own.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard.library import Library
    >>> result = bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube)
    >>> library = Library(".")
    >>> saved = library.save(result, "run.nc")
    >>> library.open("run.nc").run_id == result.run_id
    True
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
        self.reading = dict(reading or {})
        self.detection = dict(detection or {})
        self.read_only = read_only
        self.reviews = reviews
        self.blind = blind
        self.first: Result | None = None  # what a new viewer sees
        # Links name a folder of frames as ".", since a saved result could change how it opens.
        self.first_name = ""
        # These are weak, so that a result is freed when its last viewer has left.
        self._open = weakref.WeakValueDictionary[Any, Result]()
        self._locks = weakref.WeakValueDictionary[Any, Any]()
        self._origins = weakref.WeakKeyDictionary[Result, Result]()
        self._first_file: tuple[Path, Any] | None = None  # its result file, and that file's stamp

    @classmethod
    def from_source(
        cls,
        source: PathLike | list[Path] | None = None,
        *,
        progress: Progress = no_progress,
        **options: Any,
    ) -> "Library":
        """Make the library for an observation, a result, a folder of either, or (None) the demo.

        A list holds a series' frames, or a download. The current folder is then served, so that
        viewers neither see the cache nor save into it. A library fetches no address itself.
        """
        refuse_address(source)
        if source is None or isinstance(source, list):
            library = cls(Path.cwd(), **options)
            if source is None:
                progress("Simulating", 0, 1)
                cube = simulate(seed=1).cube
                library.first = detect(cube, progress=progress, **library.detection)
            elif not source[1:] and is_result(source[0]):
                library._load_first(Path(source[0]).absolute(), progress)
            else:
                library.first = library._detect(source, progress)
            return library
        path = Path(source).expanduser().absolute()
        library = cls(path if is_folder(path) else path.parent, **options)
        if not is_folder(path):
            library._load_first(path, progress)
            return library
        # Reading options are for an observation. Without them, a result spares a detection.
        entries = [] if library.reading else library.listing()
        results = [p for p in entries if p.suffix == ".nc" and is_result(p)]
        with suppress(BrightcoreError):  # not one series, so the viewer picks a file
            if not results:
                library.first = library._load(path, progress)
                library.first_name = "."
            elif not results[1:]:
                library._load_first(results[0], progress)
                library.first_name = results[0].name
        return library

    def _load_first(self, path: Path, progress: Progress) -> None:
        """Load what new viewers see. A stored result is detected again if settings were given."""
        stamp = file_stamp(path)
        first = origin = self._load(path, progress)
        if origin.path and self.detection:
            first = redetect(origin, progress=progress, **self.detection)
            self._origins[first] = origin
        self.first = first
        self._first_file = (path, stamp) if origin.path else None

    def newest_first(self, progress: Progress = no_progress) -> Result | None:
        """Return the result that a new viewer sees, read again if its file has been replaced."""
        if self._first_file and file_stamp(self._first_file[0]) not in (self._first_file[1], None):
            with suppress(BrightcoreError):  # half copied, say. The page then tells of the change.
                self._load_first(self._first_file[0], progress)
        return self.first

    def origin_of(self, result: Result) -> Result:
        """Return the result as it was read, before any tuning by the server's flags."""
        return self._origins.get(result, result)

    def resolve(self, name: str, *, exists: bool = True) -> Path:
        """Return the path of a name in the folder. Neither `..` nor a symlink may lead outside."""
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
        """Return a folder's visible entries that lie within the library, with folders first."""
        entries = []
        with suppress(OSError):
            for entry in self.resolve(name).iterdir():
                with suppress(InputError):
                    if not entry.name.startswith(".") and self.resolve(str(entry)):
                        entries.append(entry)
        return sorted(
            entries, key=lambda path: (not is_folder(path), natural_key(path.name.lower()))
        )

    @staticmethod
    def kind(path: Path) -> str:
        """Return "folder", "result" or "observation", or "" for a file that cannot be opened."""
        if is_folder(path):
            return "folder"
        if not is_readable(path):
            return ""
        if is_result(path):
            return "result"
        return "observation" if looks_like_observation(path) else ""

    def open(
        self, name: str, progress: Progress = no_progress, settings: Settings | None = None
    ) -> Result:
        """Open a result, or detect in an observation, with the library's settings or these."""
        return self._load(self._resolve_contents(name), progress, settings)

    def open_other(self, name: str, progress: Progress = no_progress) -> Other:
        """Open a result's cube, an observation or a single image, to be sampled."""
        return open_other(self._resolve_contents(name), None, progress)

    def _resolve_contents(self, name: str) -> Path:
        """Resolve a name. If it is a folder, check that none of its entries leads outside."""
        path = self.resolve(name)
        for entry in path.iterdir() if is_folder(path) else files_of(path):
            self.resolve(str(entry.relative_to(self.folder)))
        return path

    def _load(self, path: Path, progress: Progress, settings: Settings | None = None) -> Result:
        """Return the shared result for a path, and read it only if no viewer has it open."""
        files: Iterable[Path] = files_of(path)
        if is_folder(path):
            files = filter(looks_like_observation, path.iterdir())
        settings = None if is_result(path) else settings or Settings(**self.detection)
        key = (path.resolve(), settings, *sorted(filter(None, map(file_stamp, files))))
        # Two viewers who ask at once must not make two cubes.
        with self._locks.setdefault(key, threading.RLock()):
            if (result := self._open.get(key)) is None:
                result = self._open[key] = self._read(path, progress, settings)
            else:
                find_cube(result)  # it may have come back
            return result

    def _detect(
        self, files: Path | list[Path], progress: Progress, settings: Settings | None = None
    ) -> Result:
        cube = open_to_fit(files, progress=progress, **self.reading)
        return detect(cube, settings or Settings(**self.detection), progress=progress)

    def _read(self, path: Path, progress: Progress, settings: Settings | None = None) -> Result:
        if not is_result(path):
            return self._detect(path, progress, settings)
        result = open_result(path)
        progress("Finding the cube", 0, 1)
        find_cube(result)  # the catalogue can be shown without it
        return result

    def tune(
        self, opened: Result, options: Mapping[str, Any], shown: Result, progress: Progress
    ) -> Result:
        """Detect again in `opened` with some options changed, for one viewer.

        The cube of the result that is `shown` is used again if it is the one that is wanted.
        """
        refuse_unknown(options, options_of(opened))
        wanted = options_of(opened) | dict(options)
        if wanted == options_of(opened):  # It has its stored samples and completeness.
            return opened
        if same_reading(wanted, options_of(shown)) and OUTDATED not in shown.meta:
            return redetect(shown, progress=progress, **vars(settings_in(wanted)))
        rules = {name: self.reading.get(name) for name in ("memory", "max_gigabytes")}
        return rerun(opened, progress=progress, **rules, **wanted)

    def upload(
        self,
        files: Mapping[str, bytes],
        progress: Progress = no_progress,
        settings: Settings | None = None,
    ) -> Result:
        """Open dropped files: one cube or result, or a series of frames.

        They are kept in a temporary folder for as long as anyone is looking at them.
        """
        return self._upload(files, partial(self._read, progress=progress, settings=settings))

    def upload_other(self, files: Mapping[str, bytes], progress: Progress = no_progress) -> Other:
        """Open dropped files as an observation to be sampled."""
        return self._upload(files, lambda path: open_other(path, None, progress))

    def _upload(self, files: Mapping[str, bytes], read: Callable[[Path], T]) -> T:
        """Write dropped files to a temporary folder, and open them with `read`."""
        if self.read_only:
            raise OutputError("This server is read-only. Open a file from its folder instead.")
        scratch = scratch_folder("upload")
        _upload_folders.update((scratch.path, scratch.path.resolve()))
        folder = scratch.path / "upload"
        try:
            folder.mkdir()
            for name, content in files.items():
                path = folder / (PureWindowsPath(name).name.lstrip(".") or "file")
                if path.exists():
                    raise InputError(f"Two of the files are called {path.name}. Rename one.")
                path.write_bytes(content)
            result = read(path if len(files) == 1 else folder)
        except BaseException as error:
            scratch.cleanup()
            if isinstance(error, BrightcoreError):
                raise type(error)(str(error).replace(f"{folder}{os.sep}", "")) from error
            if isinstance(error, OSError):
                raise no_room(error) from error
            raise
        weakref.finalize(result, lambda: scratch.cleanup())  # the folder lasts as long as this
        return result

    def save(
        self,
        result: Result,
        name: str,
        completeness: Completeness | None = None,
        *,
        view: str = "",
        over: Path | None = None,
    ) -> Result:
        """Save a result under a new name in the folder. Return a copy, since viewers share it.

        The copy may replace the file `over`, if that holds the same run.
        """
        if self.read_only:
            raise OutputError("This server is read-only, so nothing can be saved.")
        name = name.strip()
        if not name.replace("\\", "/").rpartition("/")[2].strip("."):
            raise OutputError(f"“{name}” is no file name. Give one such as tuned.nc.")
        if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
            raise OutputError(f"A name may have {MAX_NAME_BYTES} bytes at most. Shorten it.")
        name = name if name.endswith(".nc") else f"{name}.nc"
        path = self.resolve(name, exists=False)
        again = bool(over and path == over.resolve() and stored_run_id(path) == result.run_id)
        if path.exists() and not again:
            raise OutputError(f"{name} exists already. Choose another name.")
        saved = copy.copy(result)
        saved.completeness = completeness
        saved.view = view
        saved.path = path if again else saved.path  # so that what others have added to it stays
        if not self.can_find_cube(result):
            saved.run = saved.run | {"embedded": True}  # as it will be when it is opened again
        saved.save(path, overwrite=again)
        return saved

    @staticmethod
    def is_upload(path: PathLike) -> bool:
        """Return whether a file was uploaded, and so is temporary."""
        return any(folder in _upload_folders for folder in Path(path).parents)

    @staticmethod
    def can_find_cube(result: Result) -> bool:
        """Return whether the cube lies in files that will outlast the server."""
        paths = result.run.get("found_at") or (result.meta.get("source") or {}).get("paths") or []
        lasting = (Path(p).exists() and not Library.is_upload(p) for p in paths)
        return bool(paths) and all(lasting)


def options_of(result: Result) -> dict[str, Any]:
    """Return the options that a viewer may change, with their values for this result.

    They are the detection settings and the reading options in `READING`.
    """
    reading = reading_of(result)
    return vars(result.settings) | {name: reading[name] for name in READING}


def same_reading(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Return whether two sets of a viewer's options give the same cube."""
    return all(first[name] == second[name] for name in READING)


def settings_in(options: Mapping[str, Any]) -> Settings:
    """Build the detection settings from a viewer's options, leaving out the reading options."""
    return Settings(**{name: value for name, value in options.items() if name not in READING})


def file_stamp(path: Path) -> tuple[int, int, int] | None:
    """Return a value that changes when a file is written or replaced, or None if it is absent."""
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size, status.st_ino
    return None
