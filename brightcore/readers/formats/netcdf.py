"""netCDF files, classic and HDF5, with axes named in any order, in any group."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import h5py
import xarray as xr

from ..._utils.budget import allow_for_unpacking
from ..._utils.netcdf_tables import stored_format
from ..._utils.progress import checkpoint
from ..._utils.quiet import quietly
from ..._utils.units import as_duration, seconds_in
from ...errors import BrightcoreError, InputError
from ..arrays import (
    ArrayPixels,
    choose_cube,
    choose_images,
    is_cube,
    several_steps,
)
from ..frames import Frame
from ..headers import Header
from ..input_file import InputFile
from ..memory_limits import require_stored
from ..options import ReadOptions
from ..pointing import Pointing
from ..series import LazyCube
from ..side_arrays import SIDE_NAMES, as_header, with_side_arrays
from .in_memory import from_data_array

_HDF5 = b"\x89HDF\r\n\x1a\n"


def recognise(file: InputFile) -> bool:
    return file.head.startswith((_HDF5, b"CDF\x01", b"CDF\x02"))


@contextmanager
def _opened(file: InputFile, group: str = "") -> Iterator[xr.Dataset]:
    keywords: dict[str, Any] = {"engine": "scipy"}
    if file.head.startswith(_HDF5):
        keywords = {"engine": "h5netcdf", "phony_dims": "sort", "group": group or None}
    with (
        _failures(file),
        quietly(),
        xr.open_dataset(file.local(), cache=False, decode_timedelta=True, **keywords) as data,
    ):
        yield data


@contextmanager
def _failures(file: InputFile) -> Iterator[None]:
    try:
        yield
    except BrightcoreError:
        raise
    except Exception as error:  # each library below xarray has errors of its own
        raise InputError(
            f"{file.name} is truncated or damaged: it starts as a netCDF file, but cannot be "
            "read. Save or copy it again."
        ) from error


@dataclass(frozen=True)
class _Variable:
    file: InputFile
    path: str  # through any groups

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        group, _, name = self.path.rpartition("/")
        with _opened(self.file, group) as dataset:
            yield dataset.variables[name]


def is_our_output(file: InputFile) -> bool:
    """Whether it is a result, a survey's catalogue or a file of matches."""
    if not file.head.startswith(_HDF5):
        return False
    with _failures(file), h5py.File(file.local(), "r") as stored:
        return stored_format(stored).startswith("brightcore")


def _check_stored(file: InputFile, group: str = "", names: Collection[str] = ()) -> None:
    """HDF5 lets a tiny file declare any array. xarray loads axes and text as it opens one."""
    if not file.head.startswith(_HDF5):
        return
    with _failures(file), h5py.File(file.local(), "r") as stored:
        for name, array in stored[group or "/"].items():
            if not isinstance(array, h5py.Dataset) or array.is_virtual or array.external:
                continue
            bare = "not a netCDF variable" in str(array.attrs.get("NAME"))  # only a dimension
            if name in names or array.dtype.kind in "OS" or (array.is_scale and not bare):
                claimed = math.prod(array.shape or ()) * array.dtype.itemsize
                require_stored(claimed, array.id.get_storage_size(), f"{name} in {file.name}")
            if name in names and array.chunks and array.id.get_create_plist().get_nfilters():
                allow_for_unpacking(2 * math.prod(array.chunks) * array.dtype.itemsize)


def _shapes(file: InputFile, options: ReadOptions) -> dict[str, tuple[int, ...]]:
    """Of each array, by its path. Groups are looked into if the top has none that will do."""
    if is_our_output(file):
        raise InputError(
            f"{file.name} is a brightcore result, not an observation. "
            "Open it with `brightcore serve`, or with open_result() in Python."
        )
    _check_stored(file)
    with _opened(file) as dataset:
        shapes = {str(name): variable.shape for name, variable in dataset.data_vars.items()}
    if file.head.startswith(_HDF5) and (options.dataset or not any(map(is_cube, shapes.values()))):

        def note(path: str, item: Any) -> None:
            checkpoint()
            if "/" in path and isinstance(item, h5py.Dataset) and item.shape:
                shapes[path] = item.shape

        with _failures(file), h5py.File(file.local(), "r") as stored:
            stored.visititems(note)
    return shapes


def _beside(file: InputFile, path: str, count: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes, and the times and exposures, of an array's group and of those above it."""
    attrs: dict[str, Any] = {}
    side = {}
    groups = path.split("/")[:-1]
    for group in ("/".join(groups[:depth]) for depth in range(len(groups) + 1)):
        _check_stored(file, group)
        with _opened(file, group) as dataset:
            attrs |= dataset.attrs
            for name, variable in dataset.variables.items():
                if str(name).lower() in SIDE_NAMES and variable.shape in ((), (count,)):
                    seconds = seconds_in(variable.attrs.get("units"))
                    timed = seconds and variable.dtype.kind in "fiu"
                    side[str(name)] = (
                        as_duration(variable.values * seconds) if timed else variable.values
                    )
    return attrs, side


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    path = choose_cube(_shapes(file, options), options, file.name)
    group, _, name = path.rpartition("/")
    _check_stored(file, group, [name])
    attrs = _beside(file, path, 0)[0]
    with _opened(file, group) as dataset:
        array = dataset[name].assign_attrs(attrs | dataset[name].attrs)
        array.encoding["source"] = file.name
        series = from_data_array(array, options, file.name)

    def from_file(pixels: Any, variable: str) -> ArrayPixels:
        return replace(pixels, open=_Variable(file, f"{group}/{variable}"), slow=True)

    marks = series.marks and from_file(series.marks, "mask")
    series = replace(series, pixels=from_file(series.pixels, name), marks=marks)
    side = _beside(file, path, len(series))[1]
    known = {*series.coords, *map(str, array.coords)}
    series = with_side_arrays(series, {k: v for k, v in side.items() if k not in known})
    if "shape" in series.attrs["origins"]:
        return series
    return series.with_origin("shape", f"{path}, {array.shape}")


def stack(file: InputFile, options: ReadOptions) -> Frame:
    """The file as one time step."""
    shapes = _shapes(file, options)
    path = choose_images(shapes, options, file.name)
    group, _, name = path.rpartition("/")
    _check_stored(file, group, [name])
    attrs, side = _beside(file, path, 1)
    with _opened(file, group) as dataset:
        array = dataset[name]
        if array.sizes.get("time", 1) > 1:
            raise several_steps(file.name)
        array.encoding["source"] = file.name
        step = from_data_array(array, options, file.name, single=True)
    cards = attrs | array.attrs | {"BUNIT": array.attrs.get("units")}
    header = Header(cards | as_header(side, file.name).values)
    pixels = replace(step.pixels, open=_Variable(file, path), slow=True)
    return Frame(file.name, header, pixels, file, Pointing(step.coords))
