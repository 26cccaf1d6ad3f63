"""From a path, a folder, a pattern or a list to one LazyCube."""

import glob
import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._utils.files import PathLike
from .._utils.options import takes_options
from .._utils.progress import Progress, no_progress
from .._utils.text import brief_list, natural_key
from ..errors import BrightcoreError, InputError, SettingsError
from .arrays import ArrayPixels, InMemory, Layout, SeveralPlanes, is_cube
from .downloads import place_of, refuse_address
from .formats import Contents, Kind, all_formats, format_of
from .formats.fits_files import is_fits, primary_header, stated_shape
from .formats.iris import is_spectra
from .frames import Frame, Joined, channel_of, choose_channel, from_files
from .headers import Header
from .input_file import InputFile, is_archive, is_folder, is_store, unpack
from .options import ReadOptions, options_from
from .series import LazyCube
from .steps import select
from .time_axis import time_axes


def names_files(source: Any) -> bool:
    """Tell whether a source is one or more paths, and not data in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def find_files(source: Any) -> list[Path]:
    """Return the files that a source names, each once. A list keeps its order."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items or not all(str(item).strip() for item in items):
        raise InputError("No file was given. Give a file, a folder, a pattern or a list of files.")
    found: list[Path] = []
    for item in items:
        refuse_address(item)
        path = Path(os.path.abspath(Path(item).expanduser()))  # noqa: PTH100 (keeps links)
        if os.path.lexists(path):
            found += _files_in(path)
        elif not glob.has_magic(str(item)):
            raise InputError(f"{path} does not exist. Check the path.")
        elif matches := _matches(path):
            found += [file for match in matches for file in _files_in(match)]
        else:
            raise InputError(f"No file matches {item}. Check the folder and the pattern.")
    if not found:
        raise InputError(f"There are no files in {items[0]}. Give the folder that holds them.")
    return list(dict.fromkeys(found))


def _files_in(path: Path) -> list[Path]:
    """Return the files in a folder, in the order of their names; or else the file itself."""
    if not is_folder(path):
        return [path]
    try:
        shown = (each for each in path.iterdir() if not each.name.startswith("."))
        return sorted(filter(is_readable, shown), key=natural_key)
    except OSError as error:
        raise InputError(f"Cannot list {path}: {error.strerror}. Check its permissions.") from None


def is_readable(path: Path) -> bool:
    """Tell whether a path is a regular file or a Zarr store, and not a pipe or another folder."""
    return path.is_file() or is_store(path)


def _matches(pattern: Path) -> list[Path]:
    """Expand a pattern. Brackets are taken literally where that finds something."""
    base = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(base))
    for attempt in (rest.replace("[", "[[]"), rest):
        if names := glob.glob(attempt, root_dir=base, recursive=True):  # noqa: PTH207
            return sorted((base / name for name in names), key=natural_key)
    return []


def classify(file: InputFile) -> Contents:
    """Tell what one file among many holds. Only headers are read."""
    if known := format_of(file):
        return known.classify(file)
    return Contents(Kind.ARCHIVE if is_archive(file) else Kind.UNKNOWN)


def _format_names() -> str:
    *others, last = (each.name for each in all_formats())
    return f"{', '.join(others)} or {last}"


def describe(paths: Sequence[Path], options: ReadOptions, progress: Progress) -> LazyCube:
    """Describe the cube in these files, without reading it. attrs["files"] has those it uses."""
    if len(paths) > 1:
        place = os.path.commonpath(list(map(place_of, paths)))
        return _from_many(map(InputFile, paths), len(paths), place, options, progress)
    if not is_readable(paths[0]) and paths[0].exists():
        raise InputError(f"{paths[0]} is not a regular file. Save the data to a file first.")
    file = InputFile(paths[0])
    if is_archive(file) and format_of(file) is None:
        return _from_archives([file], file.name, options, progress)
    return _from_one(file, options, progress)


def _from_archives(
    archives: list[InputFile], place: str, options: ReadOptions, progress: Progress
) -> LazyCube:
    """Describe the cube in archives, or in the one of their files that `dataset` names."""
    files = [file for archive in archives for file in unpack(archive, progress)]
    named = [f for f in files if options.dataset in (f.name, f.name.rpartition("/")[2])]
    if named:
        files, options = named, replace(options, dataset=None)
    if len(files) == 1:
        return _from_one(files[0], options, progress)
    return _from_many(files, len(files), place, options, progress)


def _from_one(file: InputFile, options: ReadOptions, progress: Progress) -> LazyCube:
    """Describe the cube in one file."""
    reader = format_of(file)
    if reader is None:
        if not file.head:
            raise InputError(f"{file.name} is empty. Download or copy it again.")
        raise InputError(f"{file.name} is not a {_format_names()} file. {_hint(file.head)}")
    file.local(progress)
    series = reader.read(file, options)
    channel = series.attrs.get("channel")
    # Among frames, the channel has been chosen already.
    if options.channel and not isinstance(series.pixels, Joined):
        if channel:
            label = f"{series.attrs.get('instrument', '')} {channel}".strip()
            choose_channel([label], options, file.name)
        else:
            series = series.with_attrs(channel=options.channel)
    return replace(series, attrs={"files": [file] * len(series)} | series.attrs)


def _hint(head: bytes) -> str:
    """Return advice on a file that is in no known format."""
    if head.startswith(b"SIMPLE"):
        return "It is a header saved as text. Give the FITS file that it came from."
    if head.startswith((b"PK", b"7z\xbc\xaf", b"Rar!")) or head[257:262] == b"ustar":
        return "It is an archive that is empty, nested or of another kind. Unpack it yourself."
    if re.match(rb"\s*<(!doctype|html|\?xml)", head, re.IGNORECASE):
        return "It is a web page, so the download probably failed. Download it again."
    return "Give an observation in one of those formats."


def _from_many(
    files: Iterable[InputFile], count: int, place: str, options: ReadOptions, progress: Progress
) -> LazyCube:
    """Describe the one observation among several files, and name those that are not used."""
    found = {}
    for file in files:
        found[file] = classify(file)
        progress("Reading headers", len(found), count)

    cubes = {file: each.header for file, each in found.items() if each.kind is Kind.CUBE}
    frames = [frame for each in found.values() for frame in each.frames]
    # An archive within an archive is not unpacked.
    archives = [f for f, each in found.items() if each.kind is Kind.ARCHIVE and f.source == f.path]
    # Beside FITS frames or a cube, an image or two from NumPy are a flat field or a mask.
    from_fits = [frame for frame in frames if frame.header.values]
    if len(from_fits) > 1 or (cubes and len(frames) < 3):
        frames = from_fits
    if len(frames) > 1 and len(cubes) > len(frames) and options.plane is not None:
        frames = []
    if len(frames) > 1 or (frames and not cubes):
        series = from_files(frames, options, place)
        used = {frame.file for frame in frames}
    elif cubes:
        series = _from_cubes(cubes, options, place, progress)
        used = set(cubes)
    elif archives:
        series = _from_archives(archives, place, options, progress)
        used = set(archives)
    else:
        kinds = [f"{f.name}: {each.kind.value.partition(',')[0]}" for f, each in found.items()]
        raise InputError(
            f"None of the files in {place} is an observation ({brief_list(kinds)}). "
            f"Give images in {_format_names()} files."
        )
    if strays := [file.name for file in found if file not in used]:
        return series.with_notice(f"Passed over {len(strays)} other file(s): {brief_list(strays)}.")
    return series


def _from_cubes(
    cubes: dict[InputFile, Header], options: ReadOptions, place: str, progress: Progress
) -> LazyCube:
    """Describe the one cube that is wanted, or else a series with a time step in each file."""
    channels = list(map(channel_of, cubes.values()))
    files = list(cubes)
    if len(set(channels) - {"unnamed"}) > 1 or (options.channel and len(set(channels)) > 1):
        channel = choose_channel(channels, options, place)
        files = [file for file in files if channel_of(cubes[file]) == channel]
    first = files[0]
    if len(files) == 1:
        return _from_one(first, options, progress)
    readers = {format_of(file) for file in files}
    read_step = getattr(readers.pop(), "read_step", None)
    if (
        read_step
        and not readers
        and _is_one_step(read_step, first, cubes[first], options, len(files))
    ):
        frames = []
        for file in files:
            frames.append(read_step(file, options))
            progress("Reading headers", len(frames), len(files))
        return from_files(frames, options, place)
    remedy = "Give one of them, or run `brightcore survey` on the folder."
    if first.source != first.path:
        remedy = "Choose one with --dataset (dataset= in Python)."
    raise SettingsError(
        f"{place} holds several cubes: {brief_list([file.name for file in files], 8)}. {remedy}"
    )


def _is_one_step(
    read_step: Callable[[InputFile, ReadOptions], Frame],
    file: InputFile,
    header: Header,
    options: ReadOptions,
    count: int,
) -> bool:
    """Tell whether a file, among `count` of them, holds one time's images and not a series."""
    lengths = [header.number(f"NAXIS{n}") or 1 for n in time_axes(header, 9)]
    if max(lengths, default=1) > 1 or (header.number("CADENCE") and not header.text("CTYPE3")):
        return False
    try:
        read_step(file, options)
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
    """Return a compressed FITS cube's shape from its header. Unpacking could take minutes."""
    if len(paths) > 1 or options.dataset or not paths[0].is_file():
        return None
    file = InputFile(paths[0])
    if not (file.compressed and is_fits(file)):
        return None
    header = primary_header(file)
    shape = stated_shape(header)[2:]
    if header.number("NAXIS") != 3 or not is_cube(shape) or time_axes(header, 2):
        return None
    outline = LazyCube(ArrayPixels(InMemory(None), Layout.from_shape(shape, options, file.name)))
    return select(outline, options).shape


@takes_options(ReadOptions)
def estimate_bytes(source: Any, *, options: ReadOptions | None = None, **changes: Any) -> int:
    """Return the size as float32, before cropping, of the cube that `open_cube` would read.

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
    """Tell whether a file starts as one that `open_cube` reads, or a folder holds such a file.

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
        if is_folder(path):
            return any(looks_like_observation(file) for file in find_files(path))
        if not is_readable(path):
            return False
        file = InputFile(path)
        if is_fits(file):  # by its first header alone, since a folder may hold thousands
            return not is_spectra(primary_header(file))
        return classify(file).kind in (Kind.CUBE, Kind.FRAMES, Kind.ARCHIVE)
    except (BrightcoreError, OSError):
        return False
