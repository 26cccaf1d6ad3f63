"""The way in: `open_cube`, and two quick questions about a file."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..errors import BrightcoreError
from ..files import PathLike
from ..fingerprints import remember
from ..preparation.building import build
from ..runtime import Progress, silent, stoppable
from . import netcdf
from .arrays import ArrayPixels, InMemory, Layout, is_cube
from .hdus import is_fits, primary_header
from .iris import is_spectra
from .limits import require_room
from .memory import from_memory
from .metadata import select, settle
from .options import CLEANING, ReadOptions
from .series import Series
from .sources import describe, find_files, names_files, reader_of
from .stored import StoredFile, checksum


@stoppable("Reading")
def open_cube(
    source: Any,
    *,
    prepare: bool = True,
    lazy: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read a time series of images, and prepare it for detection.

    Parameters
    ----------
    source
        A file, a folder, a pattern or a list of files; or data in memory, as `prepare` takes them.
        Files are known by their content: FITS (IRIS slit-jaw files, cubes, 2-D frames), La Palma,
        NumPy, netCDF and IDL save files, plain or compressed.
    prepare
        If False, give the data as stored: in DN, with NaN for fill values, and nothing cropped.
    lazy
        Give a Dask-backed array with the same values, whose frames are read on demand.
    progress
        Called as ``progress(stage, done, total)``.
    **options
        What to read (``frames="10:50"``, ``region="100:300,50:250"``, ``channel``, ``dataset``),
        metadata (``cadence``, ``pixel_scale``, ``gain``, ...) and switches (``despike=False``,
        ``align=True``, ...). `brightcore.readers.options.ReadOptions` lists them all.

    Returns
    -------
    xarray.DataArray
        float32 (time, y, x) in DN, with NaN for missing data. ``attrs["notices"]`` says what you
        should know about it.

    Raises
    ------
    InputError, SettingsError
        With the cause and the remedy.
    """
    chosen, progress = ReadOptions.of(options), progress or silent
    if isinstance(source, os.PathLike | str | list | tuple) and names_files(source):
        paths = find_files(source)
        if not lazy and (shape := _packed_shape(paths, chosen)):
            require_room(shape, chosen, 4)
        series = _with_source(settle(describe(paths, chosen, progress), chosen), chosen, prepare)
        if isinstance(times := options.get("times"), str | os.PathLike):
            series.attrs["source"]["times_file"] = str(Path(times).expanduser().absolute())
        return remember(build(series, chosen, prepare=prepare, lazy=lazy, progress=progress))
    series = _with_source_carried(settle(from_memory(source, chosen), chosen), chosen, prepare)
    lazy = lazy or hasattr(source.data if isinstance(source, xr.DataArray) else source, "dask")
    return build(series, chosen, prepare=prepare, lazy=lazy, progress=progress)


def _with_source(series: Series, options: ReadOptions, prepare: bool) -> Series:
    """Record how to make this cube again."""
    attrs = dict(series.attrs)
    paths = list(dict.fromkeys(attrs.pop("files")))
    again = options.changed() | ({} if prepare else {"prepare": False})
    again.pop("max_gigabytes", None)
    attrs["source"] = {
        "paths": list(map(str, paths)),
        "checksum": checksum(paths),
        "options": again,
    }
    times = series.coords.get("time")
    title = paths[0].name if len(paths) == 1 else paths[0].parent.name
    if "instrument" in attrs and times is not None and times.dtype.kind == "M":
        start = str(times[0].astype("datetime64[m]")).replace("T", " ")
        title = " ".join(
            str(part) for part in (attrs["instrument"], attrs.get("channel"), start) if part
        )
    return replace(series, attrs={"name": title} | attrs)


def _with_source_carried(series: Series, options: ReadOptions, prepare: bool) -> Series:
    """Keep the source of a cube that was read earlier, if one reading can make the new cube."""
    attrs = dict(series.attrs)
    source = attrs.pop("source", {})
    # Even if the source is dropped, no writer may replace its files.
    dropped = {"derived_from": source["paths"]} if source.get("paths") else {}
    before, now = dict(source.get("options", {})), options.changed()
    now.pop("max_gigabytes", None)
    if not source or not prepare or not now.keys() <= CLEANING:
        return replace(series, attrs=attrs | dropped)
    if not before.pop("prepare", True):
        attrs["source"] = source | {
            "options": {k: v for k, v in before.items() if k not in CLEANING} | now
        }
    elif all(now.get(k) is False for k in CLEANING if before.get(k) is False):
        # Every other step was done then, or is left out again.
        attrs["source"] = source | {"options": before | ({"align": True} if options.align else {})}
    return replace(series, attrs=attrs if "source" in attrs else attrs | dropped)


def _packed_shape(paths: list[Path], options: ReadOptions) -> tuple[int, int, int] | None:
    """The shape of a compressed FITS cube, from its first header: unpacking could take minutes."""
    if len(paths) > 1 or options.dataset or not paths[0].is_file():
        return None
    file = StoredFile(paths[0])
    if not (file.compressed and is_fits(file)):
        return None
    header = primary_header(file)
    shape = tuple(int(header.number(f"NAXIS{axis}") or 0) for axis in (3, 2, 1))
    if header.number("NAXIS") != 3 or not is_cube(shape) or header.text("CTYPE1").upper() == "TIME":
        return None
    outline = Series(ArrayPixels(InMemory(None), Layout.of(shape, options, file.name)))
    return select(outline, options).shape


def estimate_bytes(source: Any, **options: Any) -> int:
    """The size as float32, before cropping, of the cube that `open_cube` would read.

    Only headers are read, except in IDL save files and compressed files other than FITS cubes.
    """
    chosen = ReadOptions.of({k: v for k, v in options.items() if k != "prepare"})
    paths = find_files(source)
    shape = _packed_shape(paths, chosen) or select(describe(paths, chosen, silent), chosen).shape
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
        file = StoredFile(path)
        reader = reader_of(file)
        if is_fits(file):
            return not is_spectra(primary_header(file))
        return reader is not None and not (reader is netcdf and netcdf.is_result(file))
    except (BrightcoreError, OSError):
        return False
