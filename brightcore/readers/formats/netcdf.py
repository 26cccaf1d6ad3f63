"""netCDF and HDF5 files and Zarr stores, read through xarray, with the array in any group."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import h5py
import xarray as xr

from ..._utils.budget import allow_for_unpacking
from ..._utils.netcdf_tables import text_attribute
from ..._utils.progress import checkpoint
from ..._utils.quiet import quietly
from ...errors import InputError
from ...grid import OBSERVER
from ..arrays import Shapes, choose_cube, is_cube, require_stored, several_steps
from ..frames import Frame
from ..headers import Header
from ..input_file import InputFile, is_store
from ..options import ReadOptions
from ..pointing import Pointing
from ..series import LazyCube
from . import Contents, Format, Kind
from .data_arrays import SIDE_NAMES, from_data_array, side_header, with_side_arrays, with_unit

_HDF5 = b"\x89HDF\r\n\x1a\n"
# A time step keeps these attributes of a cube, which its header has no keywords for.
_FACTS = (*OBSERVER, "instrument", "channel", "gain", "read_noise", "saturation", "counts")


@contextmanager
def _opened(file: InputFile, group: str = "") -> Iterator[xr.Dataset]:
    """Open a group without reading its arrays."""
    keywords: dict[str, Any] = {"engine": "scipy"}
    if file.head.startswith(_HDF5):
        keywords = {"engine": "h5netcdf", "phony_dims": "sort", "group": group or None}
    elif is_store(file.path):
        keywords = {"engine": "zarr", "group": group or None}
    with file.decoding(FORMAT.name):
        with quietly():
            dataset = xr.open_dataset(file.local(), cache=False, decode_timedelta=True, **keywords)
        with dataset:
            yield dataset


@contextmanager
def _variable(file: InputFile, group: str, name: str) -> Iterator[xr.Variable]:
    with _opened(file, group) as dataset:
        yield dataset.variables[name]


def _classify(file: InputFile) -> Contents:
    """Tell an observation from a result, a survey's catalogue or a file of matches."""
    if file.head.startswith(_HDF5):
        with file.decoding(FORMAT.name), h5py.File(file.local(), "r") as stored:
            if text_attribute(stored, "format").startswith("brightcore"):
                return Contents(Kind.OUR_OUTPUT)
    return Contents(Kind.CUBE)


def _check_stored(file: InputFile, group: str = "", wanted: str = "") -> None:
    """Refuse an array that a tiny HDF5 file only declares. xarray loads axes and text at once."""
    if not file.head.startswith(_HDF5):
        return
    with file.decoding(FORMAT.name), h5py.File(file.local(), "r") as stored:
        for name, array in stored[group or "/"].items():
            if not isinstance(array, h5py.Dataset) or array.is_virtual or array.external:
                continue
            bare = "not a netCDF variable" in str(array.attrs.get("NAME"))  # only a dimension
            if name == wanted or array.dtype.kind in "OS" or (array.is_scale and not bare):
                claimed = math.prod(array.shape or ()) * array.dtype.itemsize
                require_stored(claimed, array.id.get_storage_size(), f"{name} in {file.name}")
            if name == wanted and array.chunks and array.id.get_create_plist().get_nfilters():
                allow_for_unpacking(2 * math.prod(array.chunks) * array.dtype.itemsize)


def _shapes(file: InputFile, options: ReadOptions) -> Shapes:
    """Return each array's shape by its path. Groups are searched if the top has no cube."""
    if _classify(file).kind is Kind.OUR_OUTPUT:
        raise InputError(
            f"{file.name} is a brightcore result, not an observation. "
            "Open it with `brightcore serve` (open_result() in Python)."
        )
    if is_store(file.path) and not find_spec("zarr"):
        raise InputError(f"{file.name} is a Zarr store. To read it, run: pip install zarr")
    _check_stored(file)
    try:
        with _opened(file) as dataset:
            shapes = {str(name): variable.shape for name, variable in dataset.data_vars.items()}
    except InputError as error:
        if not is_store(file.path):
            raise
        raise InputError(
            f"{file.name} is damaged, or is not a Zarr group with named dimensions, as xarray "
            "writes one. Convert it (give zarr.open(path) to prepare() in Python)."
        ) from error
    if not options.dataset and any(map(is_cube, shapes.values())):
        return shapes

    def note(path: str, item: Any) -> None:
        checkpoint()
        if "/" in path and getattr(item, "shape", None):
            shapes[path] = item.shape

    with file.decoding(FORMAT.name), quietly():
        if file.head.startswith(_HDF5):
            with h5py.File(file.local(), "r") as stored:
                stored.visititems(note)
        elif is_store(file.path):
            import zarr

            for member in zarr.open_group(file.path, mode="r").members(None):
                note(*member)
    return shapes


def _describe(
    file: InputFile, options: ReadOptions, *, single: bool
) -> tuple[LazyCube, dict[str, Any]]:
    """Return the chosen array, and the times and exposures in its group and those above it."""
    path = choose_cube(_shapes(file, options), options, file.name, single=single)
    *groups, name = path.split("/")
    attrs: dict[str, Any] = {}
    side = {}
    for depth in range(len(groups) + 1):
        group = "/".join(groups[:depth])
        _check_stored(file, group, name)
        with _opened(file, group) as dataset:
            attrs |= dataset.attrs
            for key, variable in dataset.variables.items():
                if str(key).lower() in SIDE_NAMES and variable.ndim < 2:
                    side[str(key)] = with_unit(variable)
            if depth == len(groups):
                array = dataset[name].assign_attrs(attrs | dataset[name].attrs)
                if not is_store(file.path):
                    array.encoding["source"] = file.name  # SciPy's engine leaves this out.
                series = from_data_array(array, options, file.name, single=single)
    if single and array.sizes.get("time", 1) > 1:
        raise several_steps(file.name)

    def from_file(pixels: Any, variable: str) -> Any:
        return replace(pixels, open=partial(_variable, file, group, variable), slow=True)

    marks = series.marks and from_file(series.marks, "mask")
    series = replace(series, pixels=from_file(series.pixels, name), marks=marks)
    series.attrs["origins"].setdefault("shape", f"{path}, {array.shape}")
    return series, {key: side[key] for key in side if single or key not in array.coords}


def _read(file: InputFile, options: ReadOptions) -> LazyCube:
    series, side = _describe(file, options, single=False)
    return with_side_arrays(series, {key: side[key] for key in side if key not in series.coords})


def _read_step(file: InputFile, options: ReadOptions) -> Frame:
    step, side = _describe(file, options, single=True)
    attrs = step.attrs
    header = Header(attrs | {"BUNIT": attrs.get("units")} | side_header(side, file.name).values)
    coords = dict(step.coords)
    # A frame numbers its pixels from 0, whatever its file does.
    for n, numbers in (("1", step.x), ("2", step.y)):
        stride = numbers[1] - numbers[0]
        for key in {f"cd1{n}", f"cd2{n}"} & coords.keys():
            coords[key] = coords[key] * stride
        if f"crpix{n}" in coords:
            coords[f"crpix{n}"] = (coords[f"crpix{n}"] - numbers[0]) / stride
    origins = {item: attrs["origins"][item] for item in {"scale", "roll"} & attrs["origins"].keys()}
    where = Pointing(coords, origins) if origins else None
    header.notice = " ".join(attrs.get("notices", ()))
    facts = {key: attrs[key] for key in _FACTS if key in attrs}
    pixels: Any = step.pixels
    return Frame(file.name, header, pixels, file, where, facts)


FORMAT = Format(
    name="netCDF/HDF5/Zarr",
    suffixes=(".nc", ".nc4", ".zarr"),
    priority=30,
    recognise=lambda f: f.head.startswith((_HDF5, b"CDF\x01", b"CDF\x02")) or is_store(f.path),
    read=_read,
    read_step=_read_step,
    classify=_classify,
)
