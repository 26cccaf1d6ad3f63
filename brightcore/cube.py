"""The form in which every stage takes a cube. docs/reading.md lists its coordinates."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from ._utils.limits import MAX_FRAMES, MAX_SIDE, check
from .errors import InputError

DIMS = ("time", "y", "x")
_AXIS_NAMES = {
    "time": {"time", "times", "t", "nt", "frame", "frames", "date"},
    "y": {"y", "ny", "row", "rows", "lat", "latitude", "solar_y", "hplt"},
    "x": {"x", "nx", "col", "cols", "column", "columns", "lon", "longitude", "solar_x", "hpln"},
}
_SECONDS = {"s": 1, "sec": 1, "second": 1, "ms": 1e-3, "min": 60, "minute": 60, "h": 3600}
_SECONDS |= {"hour": 3600, "seconds": 1, "minutes": 60, "hours": 3600}


class Mask(IntEnum):
    """Why a voxel is missing or marked.

    Saturated voxels keep their value, unless only long exposures saturate.
    """

    VALID = 0
    NO_DATA = 1
    DROPPED_FRAME = 2
    SLIT = 3
    DUST = 4
    COSMIC_RAY = 5
    SATURATED = 6


def as_cube(data: Any) -> xr.DataArray:
    """View an array as a float32 (time, y, x) DataArray, without cleaning or altering it."""
    if not isinstance(data, xr.DataArray):
        if not hasattr(data, "shape") and not isinstance(data, list | tuple):
            raise InputError(
                f"Expected an array of (time, y, x), not a {type(data).__name__}. "
                "Read files with open_cube(), and convert other objects with prepare()."
            )
        data = xr.DataArray(_plain_array(data))
    if data.ndim != 3:
        what = "is a single image" if data.ndim == 2 else f"has {data.ndim} axes"
        raise InputError(f"The data {what}. Give a time series of images, as (time, y, x).")
    if data.dtype.kind not in "fiub":
        raise InputError(f"The data are of type {data.dtype}. Give real numbers.")
    if 0 in data.shape:
        raise InputError(f"The cube is empty: its shape is {data.shape}. Check how it was cut.")
    cube = _name_axes(data).transpose(*DIMS)
    for (axis, length), most in zip(
        cube.sizes.items(), (MAX_FRAMES, MAX_SIDE, MAX_SIDE), strict=True
    ):
        check(f"The cube's length along {axis}", length, 1, most, error=InputError)
    if cube.dtype != np.float32:
        cube = cube.astype(np.float32)
    return _standard_coords(cube)


def _plain_array(data: Any) -> Any:
    if hasattr(data, "dask"):
        return data
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "fiub":
        return np.ma.filled(data.astype(np.float32), np.nan)
    try:
        return np.asarray(data)
    except ValueError as error:
        raise InputError("The frames differ in shape. Give frames of one size.") from error


def _name_axes(data: xr.DataArray) -> xr.DataArray:
    """Known names decide; the other axes take what is left, in (time, y, x) order."""
    known = {
        dim: axis
        for axis, names in _AXIS_NAMES.items()
        for dim in data.dims
        if str(dim).lower() in names
    }
    if len(set(known.values())) < len(known):
        raise InputError(f"The axes {data.dims} are ambiguous. Name them time, y and x.")
    left = iter(axis for axis in DIMS if axis not in known.values())
    for dim in data.dims:
        axis = known.get(dim) or next(left)
        if dim != axis:
            data = data.swap_dims({dim: axis}) if axis in data.coords else data.rename({dim: axis})
    return data


def _standard_coords(cube: xr.DataArray) -> xr.DataArray:
    coords: dict[str, Any] = _angular_axes(cube)
    for axis in ("y", "x"):
        if not _is_pixel_axis(cube, axis):
            coords[axis] = np.arange(cube.sizes[axis])
    if "frame" not in cube.coords:
        coords["frame"] = ("time", np.arange(cube.sizes["time"]))
    if "time" in cube.coords and cube.time.dtype.kind not in "Mm":
        seconds = _SECONDS.get(str(cube.time.attrs.get("units", "")).strip().lower())
        if seconds and cube.time.dtype.kind in "fiu":
            nanoseconds = np.round(cube.time.values.astype(float) * seconds * 1e9)
            coords["time"] = nanoseconds.astype("timedelta64[ns]")
        else:
            cube = cube.drop_vars("time")  # bare numbers could be frames, seconds or anything
    cube = cube.assign_coords(coords) if coords else cube
    if "time" in cube.coords:
        times = cube.time.values
        if np.isnat(times).any() or (np.diff(times) <= np.timedelta64(0, "s")).any():
            raise InputError(
                "The times are missing, repeated or out of order. Sort the frames by time and "
                "remove duplicates."
            )
    return cube


def _in_arcsec(cube: xr.DataArray, axis: str) -> bool:
    return axis in cube.coords and str(cube[axis].attrs.get("units", "")).startswith("arcsec")


def _is_pixel_axis(cube: xr.DataArray, axis: str) -> bool:
    if axis not in cube.coords or cube[axis].dtype.kind not in "iu" or _in_arcsec(cube, axis):
        return False
    steps = np.diff(cube[axis].values.astype(np.int64))
    if len(steps) and (steps[0] == 0 or (steps != steps[0]).any()):
        raise InputError(f"The pixels are unevenly spaced along {axis}. Give a regular grid.")
    return True


def _angular_axes(cube: xr.DataArray) -> dict[str, Any]:
    """Turn x and y axes in arcsec into a scale and a pointing."""
    if not (_in_arcsec(cube, "x") and _in_arcsec(cube, "y")) or min(cube.shape[1:]) < 2:
        return {}
    wcs = {"cd12": 0.0, "cd21": 0.0}
    for number, axis in enumerate("xy", 1):
        values = cube[axis].values.astype(float)
        step = (values[-1] - values[0]) / (len(values) - 1)
        if step == 0 or not np.allclose(np.diff(values), step, rtol=1e-2):
            raise InputError(f"The pixels are unevenly spaced along {axis}. Give a regular grid.")
        wcs[f"cd{number}{number}"] = step
        wcs[f"crpix{number}"] = (len(values) - 1) / 2
        wcs[f"crval{number}"] = (values[0] + values[-1]) / 2
    return {name: ("time", np.full(cube.sizes["time"], value)) for name, value in wcs.items()}
