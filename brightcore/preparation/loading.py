"""Open an observation. This is the one place that joins the readers to the preparation."""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from .._utils.budget import BASE, share_out
from .._utils.limits import shown
from .._utils.options import takes_options
from .._utils.progress import Progress, no_progress, stoppable
from .._utils.resources import available_memory
from .._utils.units import has_unit, in_unit
from ..cube import Cube
from ..errors import SettingsError
from ..grid import Grid
from ..provenance import remember
from ..readers.arrays import require_room
from ..readers.discover import describe, find_files, names_files, packed_shape
from ..readers.downloads import Fetched, fetch, place_of, record_of
from ..readers.formats.in_memory import from_memory
from ..readers.input_file import checksum
from ..readers.options import CLEANING, ReadOptions, options_from
from ..readers.reading import Reading
from ..readers.series import LazyCube
from ..readers.steps import apply_steps
from .decisions import inherit
from .planning import plan
from .to_xarray import build

COPIES = 4  # The peak memory of reading, preparing and detecting, in copies of the float32 cube.
SEARCH_COPIES = 16  # The matched search takes this many more, at most.
MAX_HELD = 10**9  # bytes; beyond this, holding a cube gains little and crowds out others


@takes_options(ReadOptions)
@stoppable("Reading")
def open_cube(
    source: Any,
    *,
    prepare: bool = True,
    lazy: bool = False,
    progress: Progress | None = None,
    options: ReadOptions | None = None,
    **changes: Any,
) -> Cube:
    """Read a time series of images, and prepare it for detection.

    Parameters
    ----------
    source : str, path-like, list or array
        A file, a folder, a pattern or a list of files; or data in memory, as `prepare` takes them.
        Files are known by their content: FITS (IRIS slit-jaw files, cubes, 2-D frames), La Palma,
        NumPy, netCDF, HDF5 and IDL save files: plain, compressed, or in a tar or zip archive.
        An http(s) address, or a list of them, is downloaded into a cache, which the environment
        variable BRIGHTCORE_CACHE can move. What sunpy's ``Fido.fetch`` returns is a list of files.
    prepare : bool
        If False, give the data as stored: in DN, with NaN for fill values, and nothing cropped.
    lazy : bool
        Give a Dask-backed array with the same values, whose frames are read on demand.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.
    options : ReadOptions, optional
        The options below as one object, which keywords override. `frames` and `region` count
        from 0 in what is read. They are source coordinates, unless that is a cube cut earlier.

    Returns
    -------
    xarray.DataArray
        float32 (time, y, x) in DN, with NaN for missing data. ``attrs["notices"]`` says what you
        should know about it. Its ``frame``, ``y`` and ``x`` hold source coordinates.

    Raises
    ------
    InputError, SettingsError
        With the cause and the remedy.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brightcore as bc
    >>> import numpy as np
    >>> np.save("cube.npy", bc.simulate(shape=(12, 32, 32)).cube)
    >>> cube = bc.open_cube("cube.npy", frames="2:10", cadence=12 * u.s)
    >>> cube.shape, int(cube.frame[0])
    ((8, 32, 32), 2)
    """
    chosen = options_from(options, changes)
    progress = progress or no_progress
    source = fetch(source, progress)
    return _open(source, lambda _: lazy, prepare, progress, chosen, changes.get("times"))


def _open(
    source: Any,
    is_lazy: Callable[[tuple[int, ...]], bool],
    prepare: bool,
    progress: Progress,
    chosen: ReadOptions,
    times: Any,
) -> Cube:
    """Read a source that needs no download, and record how to make the cube again.

    `is_lazy` decides by the cube's shape. `times` is that option as the caller gave it, since
    `chosen` no longer holds the name of a file of times.
    """
    if not names_files(source):
        series = _with_source_carried(_series(source, chosen, progress), chosen, prepare)
        in_dask = hasattr(source.data if isinstance(source, xr.DataArray) else source, "dask")
        lazy = in_dask or is_lazy(series.shape)
        cube = build(series, chosen, prepare=prepare, lazy=lazy, progress=progress)
        inherit(cube, source)
        return cube
    if (shape := packed_shape(find_files(source), chosen)) and not is_lazy(shape):
        require_room(shape, chosen, 4)
    series = _with_source(_series(source, chosen, progress), chosen, prepare)
    if isinstance(times, str | os.PathLike):
        series.attrs["source"]["times_file"] = str(Path(times).expanduser().absolute())
    cube = build(series, chosen, prepare=prepare, lazy=is_lazy(series.shape), progress=progress)
    remember(cube)
    return cube


def _series(source: Any, options: ReadOptions, progress: Progress) -> LazyCube:
    """Describe files or data in memory as a lazy series, with the options applied."""
    if not names_files(source):
        return apply_steps(from_memory(source, options), options)
    series = describe(find_files(source), options, progress)
    for notice in source.notices if isinstance(source, Fetched) else ():
        series = series.with_notice(notice)
    return apply_steps(series, options)


def read_series(paths: list[Path], options: ReadOptions) -> LazyCube:
    """Describe files as a lazy series that is not prepared, with its `source` on record."""
    return _with_source(_series(paths, options, no_progress), options, prepare=True)


def source_numbers(source: Any, options: ReadOptions) -> tuple[Any, Any, Any]:
    """Return the source coordinates (frame, y, x) of all that `frames` and `region` choose from."""
    series = _series(source, replace(options, frames=None, region=None), no_progress)
    return series.coords["frame"], series.y, series.x


@takes_options(ReadOptions)
def prepare(
    data: Any,
    *,
    progress: Progress | None = None,
    options: ReadOptions | None = None,
    **changes: Any,
) -> Cube:
    """Clean data that are in memory, as `open_cube` cleans a file.

    The input is never altered. Steps that ``attrs["preparation"]`` records are not done again.

    Parameters
    ----------
    data : array_like
        An array or masked array of (time, y, x), a DataArray with its axes in any order, a sunpy
        map sequence, an NDCube or an irispy cube. A Dask-backed array stays lazy.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.
    options : ReadOptions, optional
        The options below as one object, which keywords override. `frames` and `region` are cube
        indices into `data`, and leave out their end.

    Returns
    -------
    xarray.DataArray
        float32 (time, y, x), with NaN for missing data. Its ``mask`` coordinate says why each
        voxel is missing, and ``attrs["preparation"]`` says what each step did.

    References
    ----------
    Humphries, Morgan & Kuridze (2021), "Detecting and Characterising Small-Scale Brightenings in
    Solar Imaging Data", Solar Physics, section 4.

    Examples
    --------
    >>> import brightcore as bc
    >>> cube = bc.prepare(bc.simulate(shape=(12, 32, 32)).cube, despike=False)
    >>> sorted(cube.attrs["preparation"])
    ['crop', 'gaps']
    """
    return open_cube(data, prepare=True, progress=progress, options=options, **changes)


@takes_options(ReadOptions)
@stoppable("Reading")
def info(
    source: Any,
    *,
    progress: Progress | None = None,
    options: ReadOptions | None = None,
    **changes: Any,
) -> Reading:
    """Report what `open_cube` understands of an observation, from where, and how to override it.

    The data are inspected as they are for cleaning, in bounded memory, and are not loaded.

    Parameters
    ----------
    source : str, path-like, list or array
        As for `open_cube`. An address is downloaded whole.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.
    options : ReadOptions, optional
        The options below as one object, which keywords override.

    Returns
    -------
    Reading
        It prints as a table of shape, times, cadence, scale, roll, observer, unit, exposure and
        fill. Each is an item with a `value`, an `origin` and the `options` that override it.

    Examples
    --------
    >>> import brightcore as bc
    >>> reading = bc.info(bc.simulate(shape=(12, 32, 32)).cube.values, cadence=12)
    >>> reading["cadence"].value, reading["cadence"].origin
    ('12 s', "the user's cadence")
    """
    chosen = options_from(options, changes)
    progress = progress or no_progress
    source = fetch(source, progress)
    series = _series(source, chosen, progress)
    if names_files(source):
        series = series.with_attrs(name=series.attrs.get("name") or _title(series))
    # These steps take the longest, and change nothing that is shown.
    quick = replace(
        chosen, mask_slit=False, mask_dust=False, despike=False, align=False, mark_saturation=False
    )
    series = plan(series, quick, progress).series
    coords = series.coords | {"y": series.y, "x": series.x}
    return Reading.from_grid(Grid(coords, series.attrs.get("observer_distance")), series.attrs)


def parse_size(text: str) -> int:
    """Return the bytes in a size such as 2GB, 1.5 GiB or 800M, or in a Quantity."""
    from dask.utils import parse_bytes  # Importing Dask takes a while.

    if has_unit(text):
        text = f"{in_unit('memory', text, 'byte')}B"
    with suppress(ValueError, OverflowError):
        # A bare number is refused: whoever writes 2 does not mean bytes.
        if isinstance(text, str) and re.search(r"\d *[a-zA-Z]+ *$", text) and parse_bytes(text) > 0:
            return parse_bytes(text)
    raise SettingsError(f"{shown(text)} is not an amount of memory. Give one such as 2GB or 800MB.")


def is_large(cube_bytes: int, budget: int | None = None) -> bool:
    """Return whether a cube should stay on disk, given a `budget` in bytes or the free memory."""
    if budget is not None:
        return cube_bytes * (COPIES + SEARCH_COPIES) > budget - BASE
    return cube_bytes > min(MAX_HELD, available_memory() / COPIES)


@stoppable("Reading")
def open_to_fit(source: Any, *, memory: str | None = None, **options: Any) -> xr.DataArray:
    """Open a cube as `open_cube` does, lazily if it would not fit in `memory` or the machine's.

    It fetches no address, so it may be given what a page or a stored result names.
    """
    budget = None if memory is None else parse_size(memory)
    prepare = options.pop("prepare", True)
    progress = options.pop("progress", None) or no_progress
    options.pop("lazy", None)

    def is_lazy(shape: tuple[int, ...]) -> bool:
        share_out(shape)  # as soon as the shape is known
        return is_large(4 * math.prod(shape), budget)

    chosen = options_from(options.pop("options", None), options)
    return _open(source, is_lazy, prepare, progress, chosen, options.get("times"))


def _with_source(series: LazyCube, options: ReadOptions, prepare: bool) -> LazyCube:
    """Record the files, their checksum and the options that make this cube again."""
    attrs = dict(series.attrs)
    paths = list(dict.fromkeys(file.source for file in attrs.pop("files")))
    attrs.pop("simulation", None)  # a saved cube may have been altered since it was simulated
    recorded = _options_to_record(options)
    if not prepare:
        recorded["prepare"] = False
    if channel := attrs.pop("channel_option", None):
        recorded["channel"] = channel
    attrs["source"] = {**record_of(paths), "checksum": checksum(paths), "options": recorded}
    return replace(series, attrs={"name": _title(series)} | attrs)


def _options_to_record(options: ReadOptions) -> dict[str, Any]:
    """Return the options that differ from their defaults, and that can change a cube."""
    changed = options.changed()
    changed.pop("max_gigabytes", None)
    return changed


def _title(series: LazyCube) -> str:
    """Name a series by its instrument, channel and start, or else by its file or folder."""
    attrs = series.attrs
    times = series.coords.get("time")
    if "instrument" in attrs and times is not None and times.dtype.kind == "M":
        start = str(times[0].astype("datetime64[m]")).replace("T", " ")
        parts = attrs["instrument"], attrs.get("channel"), start
        return " ".join(str(part) for part in parts if part)
    first, *others = dict.fromkeys(file.source for file in attrs["files"])
    return place_of(first).parent.name if others else first.name


def _with_source_carried(series: LazyCube, options: ReadOptions, prepare: bool) -> LazyCube:
    """Keep the source of a cube that was read earlier, if one reading can make the new cube."""
    attrs = dict(series.attrs)
    source = attrs.pop("source", {})
    before = dict(source.get("options", {}))
    now = _options_to_record(options)
    if source and prepare and now.keys() <= CLEANING:
        if not before.pop("prepare", True):
            reading = {k: v for k, v in before.items() if k not in CLEANING}
            attrs["source"] = source | {"options": reading | now}
        elif all(now.get(k) is False for k in CLEANING if before.get(k) is False):
            # Every other step was done then, or is left out again.
            if options.align:
                before["align"] = True
            attrs["source"] = source | {"options": before}
    if "source" not in attrs and source.get("paths"):
        # Even if the source is dropped, no writer may replace its files.
        attrs["derived_from"] = source["paths"]
    return replace(series, attrs=attrs)
