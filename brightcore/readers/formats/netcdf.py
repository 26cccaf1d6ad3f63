"""netCDF files, classic and HDF5, with axes named in any order."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import h5py
import xarray as xr

from ..._utils.netcdf_tables import stored_format
from ...errors import BrightcoreError, InputError
from ..arrays import ArrayPixels, choose_cube
from ..hdus import quietly
from ..input_file import InputFile
from ..memory_limits import require_stored
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import SIDE_NAMES, with_side_arrays
from .in_memory import from_data_array

_HDF5 = b"\x89HDF\r\n\x1a\n"


def recognise(file: InputFile) -> bool:
    return file.head.startswith((_HDF5, b"CDF\x01", b"CDF\x02"))


@contextmanager
def _opened(file: InputFile) -> Iterator[xr.Dataset]:
    keywords: dict[str, Any] = {"engine": "scipy"}
    if file.head.startswith(_HDF5):
        keywords = {"engine": "h5netcdf", "phony_dims": "sort"}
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
    name: str

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        with _opened(self.file) as dataset:
            yield dataset.variables[self.name]


def is_our_output(file: InputFile) -> bool:
    """Whether it is a result, a survey's catalogue or a file of matches."""
    if not file.head.startswith(_HDF5):
        return False
    with _failures(file), h5py.File(file.local(), "r") as stored:
        return stored_format(stored).startswith("brightcore")


def _check_stored(file: InputFile, names: Collection[str] = ()) -> None:
    """HDF5 lets a tiny file declare any array. xarray loads axes and text as it opens one."""
    if not file.head.startswith(_HDF5):
        return
    with _failures(file), h5py.File(file.local(), "r") as stored:
        for name, array in stored.items():
            if not isinstance(array, h5py.Dataset) or array.is_virtual or array.external:
                continue
            bare = "not a netCDF variable" in str(array.attrs.get("NAME"))  # only a dimension
            if name in names or array.dtype.kind in "OS" or (array.is_scale and not bare):
                claimed = math.prod(array.shape or ()) * array.dtype.itemsize
                require_stored(claimed, array.id.get_storage_size(), f"{name} in {file.name}")


def read(file: InputFile, options: ReadOptions) -> LazyCube:
    if is_our_output(file):
        raise InputError(
            f"{file.name} is a brightcore result, not an observation. "
            "Open it with `brightcore serve`, or with open_result() in Python."
        )
    _check_stored(file)
    with _opened(file) as dataset:
        shapes = {str(name): variable.shape for name, variable in dataset.data_vars.items()}
        name = choose_cube(shapes, options, file.name)
        _check_stored(file, [name])
        array = dataset[name].assign_attrs(dataset.attrs | dataset[name].attrs)
        series = from_data_array(array, options, file.name)
        small = (k for k, shape in shapes.items() if shape in ((), (len(series),)))
        side = {k: dataset[k].values for k in small if k.lower() in SIDE_NAMES}

    def from_file(pixels: Any, variable: str) -> ArrayPixels:
        return replace(pixels, open=_Variable(file, variable), slow=True)

    marks = series.marks and from_file(series.marks, "mask")
    series = replace(series, pixels=from_file(series.pixels, name), marks=marks)
    return with_side_arrays(series, {k: v for k, v in side.items() if k not in series.coords})
