"""`open_cube`, `prepare` and `info`: the one place that joins readers to preparation."""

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
from ..readers.addresses import place_of, record_of
from ..readers.discover import describe, find_files, names_files, packed_shape
from ..readers.fetching import Fetched, fetch
from ..readers.formats.in_memory import from_memory
from ..readers.input_file import checksum
from ..readers.memory_limits import require_room
from ..readers.options import CLEANING, ReadOptions, options_from
from ..readers.overrides import apply_overrides
from ..readers.reading import Reading
from ..readers.series import LazyCube
from .planning import plan
from .to_xarray import build

COPIES = 4  # of the float32 cube, at the peak of reading, preparing and detecting in memory
MAX_HELD = 2 * 10**9  # bytes; beyond this, holding a cube gains little and crowds out others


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
    chosen, progress = options_from(options, changes), progress or no_progress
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
    """`is_lazy` decides by the cube's shape. `times` is that option as it was given."""
    if not _is_on_disk(source):
        series = _with_source_carried(_series(source, chosen, progress), chosen, prepare)
        in_dask = hasattr(source.data if isinstance(source, xr.DataArray) else source, "dask")
        lazy = in_dask or is_lazy(series.shape)
        return build(series, chosen, prepare=prepare, lazy=lazy, progress=progress)
    if (shape := packed_shape(find_files(source), chosen)) and not is_lazy(shape):
        require_room(shape, chosen, 4)
    series = _with_source(_series(source, chosen, progress), chosen, prepare)
    if isinstance(times, str | os.PathLike):
        series.attrs["source"]["times_file"] = str(Path(times).expanduser().absolute())
    cube = build(series, chosen, prepare=prepare, lazy=is_lazy(series.shape), progress=progress)
    remember(cube)
    return cube


def _is_on_disk(source: Any) -> bool:
    return isinstance(source, os.PathLike | str | list | tuple) and names_files(source)


def _series(source: Any, options: ReadOptions, progress: Progress) -> LazyCube:
    if not _is_on_disk(source):
        return apply_overrides(from_memory(source, options), options)
    series = describe(find_files(source), options, progress)
    for notice in source.notices if isinstance(source, Fetched) else ():
        series = series.with_notice(notice)
    return apply_overrides(series, options)


def source_numbers(source: Any, options: ReadOptions) -> tuple[Any, Any, Any]:
    """The source coordinates (frame, y, x) of all that `frames` and `region` choose from."""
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
    """What `open_cube` understands of an observation, from where, and how to override it.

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
    chosen, progress = options_from(options, changes), progress or no_progress
    source = fetch(source, progress)
    series = _series(source, chosen, progress)
    if _is_on_disk(source):
        series = series.with_attrs(name=series.attrs.get("name") or _title(series))
    # These steps take the longest, and change nothing that is shown.
    quick = replace(chosen, mask_slit=False, mask_dust=False, despike=False, align=False)
    series = plan(series, replace(quick, mark_saturation=False), progress).series
    coords = series.coords | {"y": series.y, "x": series.x}
    return Reading.from_grid(Grid(coords, series.attrs.get("observer_distance")), series.attrs)


def parse_size(text: str) -> int:
    """Bytes in a size such as 2GB, 1.5 GiB or 800M, or in a Quantity."""
    from dask.utils import parse_bytes  # Importing Dask takes a while.

    if has_unit(text):
        text = f"{in_unit('memory', text, 'byte')}B"
    with suppress(ValueError, OverflowError):
        # A bare number is refused: whoever writes 2 does not mean bytes.
        if isinstance(text, str) and re.search(r"\d *[a-zA-Z]+ *$", text) and parse_bytes(text) > 0:
            return parse_bytes(text)
    raise SettingsError(f"{shown(text)} is not an amount of memory. Give one such as 2GB or 800MB.")


def is_large(cube_bytes: int, budget: int | None = None) -> bool:
    """Whether a cube should stay on disk."""
    if budget is not None:
        return cube_bytes * COPIES > budget - BASE
    return cube_bytes > min(MAX_HELD, available_memory() / COPIES)


@stoppable("Reading")
def open_to_fit(source: Any, *, memory: str | None = None, **options: Any) -> xr.DataArray:
    """`open_cube`, lazily if the cube would not fit in `memory` or in the machine's.

    It fetches no address, so it may be given what a page or a stored result names.
    """
    budget = None if memory is None else parse_size(memory)
    prepare, progress = options.pop("prepare", True), options.pop("progress", None) or no_progress
    options.pop("lazy", None)

    def is_lazy(shape: tuple[int, ...]) -> bool:
        share_out(shape)  # as soon as the shape is known
        return is_large(4 * math.prod(shape), budget)

    chosen = options_from(options.pop("options", None), options)
    return _open(source, is_lazy, prepare, progress, chosen, options.get("times"))


def _with_source(series: LazyCube, options: ReadOptions, prepare: bool) -> LazyCube:
    """Record how to make this cube again."""
    attrs = dict(series.attrs)
    paths = list(dict.fromkeys(file.source for file in attrs.pop("files")))
    attrs.pop("simulation", None)  # a saved cube may have been altered since it was simulated
    again = options.changed() | ({} if prepare else {"prepare": False})
    again.pop("max_gigabytes", None)
    if channel := attrs.pop("channel_option", None):
        again["channel"] = channel
    attrs["source"] = {**record_of(paths), "checksum": checksum(paths), "options": again}
    return replace(series, attrs={"name": _title(series)} | attrs)


def _title(series: LazyCube) -> str:
    attrs, times = series.attrs, series.coords.get("time")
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
