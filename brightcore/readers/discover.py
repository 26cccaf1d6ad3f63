"""From a path, a folder, a pattern or a list to one series."""

import glob
import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from .._utils.files import PathLike
from .._utils.progress import Progress, no_progress
from .._utils.text import brief_list
from ..errors import BrightcoreError, InputError, SettingsError
from .arrays import ArrayPixels, InMemory, Layout, is_cube
from .formats import fits_cube, idl, la_palma, netcdf, numpy_files
from .formats.fits_frames import Frame, channel_of, choose_channel, frames_in, from_frames
from .formats.iris import is_spectra
from .hdus import is_fits, primary_header, scan
from .input_file import InputFile
from .options import ReadOptions
from .overrides import select
from .series import LazyCube


class Reader(Protocol):
    """A module that knows one format."""

    def recognise(self, file: InputFile) -> bool: ...

    def read(self, file: InputFile, options: ReadOptions) -> LazyCube: ...


READERS: list[Reader] = [fits_cube, numpy_files, netcdf, idl, la_palma]
_FORMATS = "FITS, La Palma, NumPy, netCDF or IDL save"


def names_files(source: Any) -> bool:
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def find_files(source: Any) -> list[Path]:
    """The files that a source names, each once. A list keeps its order."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items or not all(str(item).strip() for item in items):
        raise InputError("No file was given. Give a file, a folder, a pattern or a list of files.")
    found: list[Path] = []
    for item in items:
        if re.match(r"\w{2,}://", str(item)):
            raise InputError(f"{item} is an address. Download the file, and give its path.")
        path = Path(os.path.abspath(Path(item).expanduser()))  # noqa: PTH100 (keeps links)
        if os.path.lexists(path):
            found += _files_in(path) if path.is_dir() else [path]
        elif not glob.has_magic(str(item)):
            raise InputError(f"{path} does not exist. Check the path.")
        elif matches := _matches(path):
            found += [
                f for match in matches for f in (_files_in(match) if match.is_dir() else [match])
            ]
        else:
            raise InputError(f"No file matches {item}. Check the folder and the pattern.")
    if not found:
        raise InputError(f"There are no files in {items[0]}. Give the folder that holds them.")
    return list(dict.fromkeys(found))


def _by_name(paths: Any) -> list[Path]:
    """In the order that people count: frame_2 before frame_10."""
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p)))


def _files_in(folder: Path) -> list[Path]:
    try:
        return _by_name(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    except OSError as error:
        raise InputError(
            f"Cannot list {folder}: {error.strerror}. Check its permissions."
        ) from None


def _matches(pattern: Path) -> list[Path]:
    """Brackets are taken literally where that finds something, as they are common in names."""
    base = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(base))
    for attempt in (rest.replace("[", "[[]"), rest):
        if names := glob.glob(attempt, root_dir=base, recursive=True):  # noqa: PTH207
            return _by_name(base / name for name in names)
    return []


def reader_of(file: InputFile) -> Reader | None:
    return next((reader for reader in READERS if reader.recognise(file)), None)


def describe(paths: Sequence[Path], options: ReadOptions, progress: Progress) -> LazyCube:
    """The series in these files, with those that it uses as attrs["files"]. No frame is read."""
    if len(paths) > 1:
        return _from_many(paths, options, progress)
    if not paths[0].is_file() and paths[0].exists():
        raise InputError(f"{paths[0]} is not a regular file. Save the data to a file first.")
    return _from_one(InputFile(paths[0]), options, progress)


def _from_one(file: InputFile, options: ReadOptions, progress: Progress) -> LazyCube:
    if not file.head:
        raise InputError(f"{file.name} is empty. Download or copy it again.")
    reader = reader_of(file)
    if reader is None:
        raise InputError(f"{file.name} is not a {_FORMATS} file. {_hint(file.head)}")
    file.local(progress)
    series = reader.read(file, options)
    channel = series.attrs.get("channel")
    if options.channel and channel:
        label = f"{series.attrs.get('instrument', '')} {channel}".strip()
        choose_channel([label], options, file.name)
    elif options.channel:
        series = series.with_attrs(channel=options.channel)
    return replace(series, attrs={"files": [file.path] * len(series)} | series.attrs)


def _hint(head: bytes) -> str:
    if head.startswith(b"SIMPLE"):
        return "It is a header saved as text. Give the FITS file that it came from."
    if head.startswith(b"PK") or head[257:262] == b"ustar":
        return "It is an archive. Unpack it, and give the folder."
    if re.match(rb"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        return "It is a web page, so the download probably failed. Download it again."
    return "Give an observation in one of those formats."


def _from_many(paths: Sequence[Path], options: ReadOptions, progress: Progress) -> LazyCube:
    frames: list[Frame] = []
    cubes: list[tuple[InputFile, str]] = []
    strays: list[str] = []
    for done, path in enumerate(paths, 1):
        file = InputFile(path)
        reader = reader_of(file)
        if is_fits(file):
            header = primary_header(file)
            sides = [int(header.number(f"NAXIS{axis}") or 0) for axis in range(1, 6)]
            images = (
                [] if is_cube(tuple(sides)) or is_spectra(header) else scan(file, unpack=False)[1]
            )
            solid = [h for image, h in images if is_cube(image.shape)]
            if is_cube(tuple(sides)) or solid:
                cubes.append((file, channel_of([*solid, header][0])))
            elif found := frames_in(images):
                frames += found
            else:
                strays.append(file.name)
        elif reader is not None and not (reader is netcdf and netcdf.is_result(file)):
            cubes.append((file, "unnamed"))
        else:
            strays.append(file.name)
        progress("Reading headers", done, len(paths))

    place = str(os.path.commonpath(paths))
    if len(frames) > 1 or (frames and not cubes):
        series = from_frames(frames, options, place)
        strays += [file.name for file, _ in cubes]
    elif cubes:
        series = _from_one(_one_cube(cubes, options, place), options, progress)
        strays += [image.file.name for image, _ in frames]
    else:
        raise InputError(
            f"None of the files in {place} is an observation ({brief_list(strays)}). "
            f"Give images in {_FORMATS} files."
        )
    if strays:
        return series.with_notice(f"Passed over {len(strays)} other file(s): {brief_list(strays)}.")
    return series


def _one_cube(cubes: list[tuple[InputFile, str]], options: ReadOptions, place: str) -> InputFile:
    channels = [channel for _, channel in cubes]
    if len(set(channels) - {"unnamed"}) > 1 or (options.channel and len(set(channels)) > 1):
        wanted = choose_channel(channels, options, place)
        cubes = [cube for cube in cubes if cube[1] == wanted]
    if len(cubes) > 1:
        raise SettingsError(
            f"{place} holds several cubes: {brief_list([file.name for file, _ in cubes], 8)}. "
            "Give one of them, or run `brightcore survey` on the folder."
        )
    return cubes[0][0]


def packed_shape(paths: list[Path], options: ReadOptions) -> tuple[int, int, int] | None:
    """The shape of a compressed FITS cube, from its first header: unpacking could take minutes."""
    if len(paths) > 1 or options.dataset or not paths[0].is_file():
        return None
    file = InputFile(paths[0])
    if not (file.compressed and is_fits(file)):
        return None
    header = primary_header(file)
    shape = tuple(int(header.number(f"NAXIS{axis}") or 0) for axis in (3, 2, 1))
    if header.number("NAXIS") != 3 or not is_cube(shape) or header.text("CTYPE1").upper() == "TIME":
        return None
    outline = LazyCube(ArrayPixels(InMemory(None), Layout.from_shape(shape, options, file.name)))
    return select(outline, options).shape


def estimate_bytes(source: Any, **options: Any) -> int:
    """The size as float32, before cropping, of the cube that `open_cube` would read.

    Only headers are read, except in IDL save files and compressed files other than FITS cubes.
    """
    chosen = ReadOptions.from_keywords({k: v for k, v in options.items() if k != "prepare"})
    paths = find_files(source)
    shape = (
        packed_shape(paths, chosen) or select(describe(paths, chosen, no_progress), chosen).shape
    )
    return 4 * math.prod(shape)


def looks_like_observation(path: PathLike) -> bool:
    """Whether a file starts as one that `open_cube` reads, or a folder holds such a file.

    A single FITS frame counts. IRIS rasters and brightcore's own results do not. A file that
    passes may still prove to be damaged.
    """
    path = Path(path)
    try:
        if path.is_dir():
            return any(looks_like_observation(file) for file in find_files(path))
        if not path.is_file():
            return False
        file = InputFile(path)
        reader = reader_of(file)
        if is_fits(file):
            return not is_spectra(primary_header(file))
        return reader is not None and not (reader is netcdf and netcdf.is_result(file))
    except (BrightcoreError, OSError):
        return False
