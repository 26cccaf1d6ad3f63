"""netCDF files, classic and HDF5, with axes named in any order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from ..errors import BrightcoreError, InputError
from .arrays import ArrayPixels, choose_cube
from .hdus import quietly
from .memory import from_data_array
from .options import ReadOptions
from .series import Series
from .stored import StoredFile
from .variables import SIDE_NAMES, with_side_arrays

_HDF5 = b"\x89HDF\r\n\x1a\n"


def recognise(file: StoredFile) -> bool:
    return file.head.startswith((_HDF5, b"CDF\x01", b"CDF\x02"))


@contextmanager
def _opened(file: StoredFile) -> Iterator[xr.Dataset]:
    keywords: dict[str, Any] = {"engine": "scipy"}
    if file.head.startswith(_HDF5):
        keywords = {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        with (
            quietly(),
            xr.open_dataset(file.local(), cache=False, decode_timedelta=True, **keywords) as data,
        ):
            yield data
    except BrightcoreError:
        raise
    except Exception as error:  # each library below xarray has errors of its own
        raise InputError(
            f"{file.name} is truncated or damaged: it starts as a netCDF file, but cannot be "
            "read. Save or copy it again."
        ) from error


@dataclass(frozen=True)
class _Variable:
    file: StoredFile
    name: str

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        with _opened(self.file) as dataset:
            yield dataset.variables[self.name]


def is_result(file: StoredFile) -> bool:
    with _opened(file) as dataset:
        return _is_result(dataset)


def _is_result(dataset: xr.Dataset) -> bool:
    return str(dataset.attrs.get("format")).startswith("brightcore")


def read(file: StoredFile, options: ReadOptions) -> Series:
    with _opened(file) as dataset:
        if _is_result(dataset):
            raise InputError(
                f"{file.name} is a brightcore result, not an observation. "
                "Open it with `brightcore serve`, or with open_result() in Python."
            )
        shapes = {str(name): variable.shape for name, variable in dataset.data_vars.items()}
        name = choose_cube(shapes, options, file.name)
        array = dataset[name].assign_attrs(dataset.attrs | dataset[name].attrs)
        series = from_data_array(array, options, file.name)
        side = {k: dataset[k].values for k in shapes if k.lower() in SIDE_NAMES and k != name}

    def from_file(pixels: Any, variable: str) -> ArrayPixels:
        return replace(pixels, open=_Variable(file, variable), slow=True)

    marks = series.marks and from_file(series.marks, "mask")
    series = replace(series, pixels=from_file(series.pixels, name), marks=marks)
    return with_side_arrays(series, {k: v for k, v in side.items() if k not in series.coords})
