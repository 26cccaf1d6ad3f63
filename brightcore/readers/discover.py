"""From a path, a folder, a pattern or a list to one LazyCube."""

import glob
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, Protocol

from .._utils.files import PathLike
from .._utils.options import takes_options
from .._utils.progress import Progress, no_progress
from .._utils.text import brief_list, natural_key
from ..errors import BrightcoreError, InputError, SettingsError
from .addresses import place_of, refuse_address
from .archives import is_archive, unpack
from .arrays import ArrayPixels, InMemory, Layout, SeveralPlanes, is_cube
from .formats import fits_cube, idl, la_palma, netcdf, numpy_files
from .formats.fits_frames import frames_in
from .formats.iris import is_spectra
from .frames import Frame, from_files, is_image, of_frames
from .hdus import is_fits, primary_header, scan
from .headers import Header
from .input_file import InputFile
from .options import NO_OPTIONS, ReadOptions, options_from
from .overrides import select
from .series import LazyCube
from .time_axis import time_axes
from .unlike import channel_of, choose_channel


class Reader(Protocol):
    """A module that knows one format. With a function `stack`, a file may be one time step."""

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
        refuse_address(item)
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


def _files_in(folder: Path) -> list[Path]:
    try:
        files = (p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
        return sorted(files, key=natural_key)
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
            return sorted((base / name for name in names), key=natural_key)
    return []


def _reader_of(file: InputFile) -> Reader | None:
    if file.head[257:262] == b"ustar":  # its first name could start as any format does
        return None
    return next((reader for reader in READERS if reader.recognise(file)), None)


class Kind(Enum):
    """What a file holds, in words for a message."""

    CUBE = "a cube"
    FRAMES = "2-D frames"
    SPECTRA = "spectra, not images"
    NO_IMAGE = "FITS without an image"
    ARCHIVE = "an archive, which a survey does not unpack"
    OUR_OUTPUT = "written by brightcore"
    UNKNOWN = "not an observation"


@dataclass(frozen=True)
class Contents:
    kind: Kind
    header: Header = field(default_factory=lambda: Header({}))  # of the cube, or the first frame
    frames: Sequence[Frame] = ()


def classify(file: InputFile) -> Contents:
    """What one file among many holds. Only headers are read."""
    if not is_fits(file):
        reader = _reader_of(file)
        if reader is netcdf and netcdf.is_our_output(file):
            return Contents(Kind.OUR_OUTPUT)
        if reader is numpy_files and (shape := numpy_files.shape_of(file)) is not None:
            if is_image(shape):
                return Contents(Kind.FRAMES, frames=[numpy_files.stack(file, NO_OPTIONS)])
            return Contents(Kind.CUBE if is_cube(shape) else Kind.UNKNOWN)
        return Contents(Kind.CUBE if reader else Kind.ARCHIVE if is_archive(file) else Kind.UNKNOWN)
    primary = primary_header(file)
    if is_spectra(primary):
        return Contents(Kind.SPECTRA)
    if is_cube(tuple(int(primary.number(f"NAXIS{axis}") or 0) for axis in range(1, 6))):
        return Contents(Kind.CUBE, primary)
    images = scan(file, unpack=False)[1]
    if cubes := [header for image, header in images if is_cube(image.shape)]:
        return Contents(Kind.CUBE, cubes[0])
    frames = frames_in(images)
    return Contents(Kind.FRAMES, frames[0].header, frames) if frames else Contents(Kind.NO_IMAGE)


def describe(paths: Sequence[Path], options: ReadOptions, progress: Progress) -> LazyCube:
    """The cube in these files, with those that it uses as attrs["files"]. No frame is read."""
    if len(paths) > 1:
        files = (InputFile(path) for path in paths)
        place = os.path.commonpath(list(map(place_of, paths)))
        return _from_many(files, len(paths), place, options, progress)
    if not paths[0].is_file() and paths[0].exists():
        raise InputError(f"{paths[0]} is not a regular file. Save the data to a file first.")
    file = InputFile(paths[0])
    if is_archive(file) and _reader_of(file) is None:
        return _from_archives([file], file.name, options, progress)
    return _from_one(file, options, progress)


def _from_archives(
    archives: list[InputFile], place: str, options: ReadOptions, progress: Progress
) -> LazyCube:
    """`dataset` may name one of their files. An archive within an archive is passed over."""
    files = [file for archive in archives for file in unpack(archive, progress)]
    named = [f for f in files if options.dataset in (f.name, f.name.rpartition("/")[2])]
    if named:
        files, options = named, replace(options, dataset=None)
    if len(files) == 1:
        return _from_one(files[0], options, progress)
    return _from_many(files, len(files), place, options, progress, packed=True)


def _from_one(file: InputFile, options: ReadOptions, progress: Progress) -> LazyCube:
    if not file.head:
        raise InputError(f"{file.name} is empty. Download or copy it again.")
    reader = _reader_of(file)
    if reader is None:
        raise InputError(f"{file.name} is not a {_FORMATS} file. {_hint(file.head)}")
    file.local(progress)
    series = reader.read(file, options)
    channel = series.attrs.get("channel")
    if options.channel and not of_frames(series):  # among frames it has been chosen already
        if channel:
            label = f"{series.attrs.get('instrument', '')} {channel}".strip()
            choose_channel([label], options, file.name)
        else:
            series = series.with_attrs(channel=options.channel)
    return replace(series, attrs={"files": [file] * len(series)} | series.attrs)


def _hint(head: bytes) -> str:
    if head.startswith(b"SIMPLE"):
        return "It is a header saved as text. Give the FITS file that it came from."
    if head.startswith((b"PK", b"7z\xbc\xaf", b"Rar!")) or head[257:262] == b"ustar":
        return "It is an archive that is empty, nested or of another kind. Unpack it yourself."
    if re.match(rb"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        return "It is a web page, so the download probably failed. Download it again."
    return "Give an observation in one of those formats."


def _from_many(
    files: Iterable[InputFile],
    count: int,
    place: str,
    options: ReadOptions,
    progress: Progress,
    *,
    packed: bool = False,
) -> LazyCube:
    found: dict[Kind, list[tuple[InputFile, Contents]]] = defaultdict(list)
    names = []
    for done, file in enumerate(files, 1):
        contents = classify(file)
        found[contents.kind].append((file, contents))
        names.append((file, contents.kind))
        progress("Reading headers", done, count)

    cubes = found[Kind.CUBE]
    frames = [frame for _, contents in found[Kind.FRAMES] for frame in contents.frames]
    # Beside FITS frames or a cube, an image or two from NumPy are a flat field or a mask.
    from_fits = [frame for frame in frames if frame.header.values]
    if len(from_fits) > 1 or (cubes and len(frames) < 3):
        frames = from_fits
    if len(frames) > 1 and len(cubes) > len(frames) and options.plane is not None:
        frames = []
    if len(frames) > 1 or (frames and not cubes):
        series, used = from_files(frames, options, place), {frame.file for frame in frames}
    elif cubes:
        series, used = _from_cubes(cubes, options, place, progress), {file for file, _ in cubes}
    elif found[Kind.ARCHIVE] and not packed:
        used = {file for file, _ in found[Kind.ARCHIVE]}
        series = _from_archives([f for f, _ in found[Kind.ARCHIVE]], place, options, progress)
    else:
        kinds = [f"{file.name}: {kind.value.partition(',')[0]}" for file, kind in names]
        raise InputError(
            f"None of the files in {place} is an observation ({brief_list(kinds)}). "
            f"Give images in {_FORMATS} files."
        )
    if strays := [file.name for file, _ in names if file not in used]:
        return series.with_notice(f"Passed over {len(strays)} other file(s): {brief_list(strays)}.")
    return series


def _from_cubes(
    cubes: list[tuple[InputFile, Contents]], options: ReadOptions, place: str, progress: Progress
) -> LazyCube:
    """The one cube that is wanted, or else a series with a time step in each file."""
    channels = [channel_of(contents.header) for _, contents in cubes]
    wanted = cubes
    if len(set(channels) - {"unnamed"}) > 1 or (options.channel and len(set(channels)) > 1):
        channel = choose_channel(channels, options, place)
        wanted = [cube for cube, each in zip(cubes, channels, strict=True) if each == channel]
    if len(wanted) == 1:
        return _from_one(wanted[0][0], options, progress)
    files = [file for file, _ in wanted]
    readers = {_reader_of(file) for file in files}
    stack = getattr(readers.pop(), "stack", None)
    if stack and not readers and _is_one_step(stack, *wanted[0], options, len(files)):
        frames = []
        for done, file in enumerate(files, 1):
            frames.append(stack(file, options))
            progress("Reading headers", done, len(files))
        return from_files(frames, options, place)
    remedy = "Give one of them, or run `brightcore survey` on the folder."
    if files[0].source != files[0].path:
        remedy = "Choose one with --dataset (dataset= in Python)."
    raise SettingsError(
        f"{place} holds several cubes: {brief_list([file.name for file in files], 8)}. {remedy}"
    )


def _is_one_step(
    stack: Callable[[InputFile, ReadOptions], Frame],
    file: InputFile,
    contents: Contents,
    options: ReadOptions,
    count: int,
) -> bool:
    """Whether a file, among `count` of them, holds one time's images and not a series itself."""
    header = contents.header
    lengths = [header.number(f"NAXIS{n}") or 1 for n in time_axes(header, 9)]
    if max(lengths, default=1) > 1 or (header.number("CADENCE") and not header.text("CTYPE3")):
        return False
    try:
        stack(file, options)
    except SeveralPlanes as error:
        if header.text("CTYPE3") or options.plane is not None:
            raise
        if error.count < count:
            raise SettingsError(
                f"{error} If instead each of the {count} files is a time series, give one of "
                "them, or run `brightcore survey` on their folder."
            ) from None
        return False
    except (InputError, SettingsError):
        return False
    return True


def packed_shape(paths: list[Path], options: ReadOptions) -> tuple[int, int, int] | None:
    """The shape of a compressed FITS cube, from its first header: unpacking could take minutes."""
    if len(paths) > 1 or options.dataset or not paths[0].is_file():
        return None
    file = InputFile(paths[0])
    if not (file.compressed and is_fits(file)):
        return None
    header = primary_header(file)
    shape = tuple(int(header.number(f"NAXIS{axis}") or 0) for axis in (3, 2, 1))
    if header.number("NAXIS") != 3 or not is_cube(shape) or time_axes(header, 2):
        return None
    outline = LazyCube(ArrayPixels(InMemory(None), Layout.from_shape(shape, options, file.name)))
    return select(outline, options).shape


@takes_options(ReadOptions)
def estimate_bytes(source: Any, *, options: ReadOptions | None = None, **changes: Any) -> int:
    """The size as float32, before cropping, of the cube that `open_cube` would read.

    Only headers are read, except in IDL save files, archives and compressed files other than FITS
    cubes.

    Parameters
    ----------
    source : str, path-like or list
        A file, a folder, a pattern or a list of files.
    options : ReadOptions, optional
        The options as one object, which keywords override. `frames` and `region` are source
        coordinates, and leave out their end.

    Returns
    -------
    int
        Bytes.

    Examples
    --------
    >>> import brightcore as bc
    >>> import numpy as np
    >>> np.save("cube.npy", np.ones((10, 20, 30)))
    >>> bc.readers.estimate_bytes("cube.npy", frames="0:5")
    12000
    """
    changes.pop("prepare", None)  # so that the keywords of `open_cube` can be passed as they are
    chosen = options_from(options, changes)
    paths = find_files(source)
    shape = (
        packed_shape(paths, chosen) or select(describe(paths, chosen, no_progress), chosen).shape
    )
    return 4 * math.prod(shape)


def looks_like_observation(path: PathLike) -> bool:
    """Whether a file starts as one that `open_cube` reads, or a folder holds such a file.

    A single frame counts, and so does an archive. IRIS rasters and brightcore's own results do
    not. A file that passes may still prove to be damaged.

    Parameters
    ----------
    path : str or path-like
        A file or a folder.

    Returns
    -------
    bool

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.readers.looks_like_observation("absent.fits")
    False
    """
    path = Path(path)
    try:
        if path.is_dir():
            return any(looks_like_observation(file) for file in find_files(path))
        if not path.is_file():
            return False
        file = InputFile(path)
        if is_fits(file):  # by its first header alone, since a folder may hold thousands
            return not is_spectra(primary_header(file))
        return classify(file).kind in (Kind.CUBE, Kind.FRAMES, Kind.ARCHIVE)
    except (BrightcoreError, OSError):
        return False
