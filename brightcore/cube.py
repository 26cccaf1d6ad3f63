"""Define the cube: the form in which every stage takes a series of images.

It is a float32 DataArray of (time, y, x). docs/formats.md lists its coordinates.
"""

import json
from enum import IntEnum
from typing import Any, cast

import numpy as np
import xarray as xr

from ._utils.files import to_json
from ._utils.limits import MAX_FRAMES, MAX_SIDE, check
from ._utils.netcdf_times import CF_TIME
from ._utils.units import COUNTS, as_duration, seconds_in
from .errors import InputError

__all__ = ["DIMS", "Cube", "Mask", "as_cube"]

DIMS = ("time", "y", "x")
_AXIS_NAMES = {
    "time": {"time", "times", "t", "nt", "frame", "frames", "date"},
    "y": {"y", "ny", "row", "rows", "lat", "latitude", "solar_y", "hplt"},
    "x": {"x", "nx", "col", "cols", "column", "columns", "lon", "longitude", "solar_x", "hpln"},
}
_JSON_NAMES = "brightcore_json"  # in a netCDF file, this attribute lists those that are JSON text


class Mask(IntEnum):
    """These codes say why a voxel is missing or marked.

    Saturated voxels keep their value, unless only long exposures saturate.

    Examples
    --------
    >>> import brightcore as bc
    >>> data = bc.simulate(shape=(12, 32, 32), n_events=0).cube
    >>> data[3, 10, 10] = float("nan")
    >>> bc.cube.Mask(int(bc.prepare(data).mask[3, 10, 10])).name
    'NO_DATA'
    """

    VALID = 0
    NO_DATA = 1
    DROPPED_FRAME = 2
    SLIT = 3
    DUST = 4
    COSMIC_RAY = 5
    SATURATED = 6


class Cube(xr.DataArray):
    """This DataArray differs only in `to_netcdf`, which can store nested and boolean attributes.

    `open_cube`, `prepare`, `simulate` and `plant` give one. Slicing, arithmetic and `compute` keep
    the class. What xarray builds anew (`where`, `astype`, NumPy's functions, a Dataset) is a plain
    DataArray: save that as ``Cube(array).to_netcdf(path)``.

    Notes
    -----
    Its attributes, where known, are `name`, `instrument`, `channel`, `units`, `counts`, `gain`,
    `read_noise`, `saturation`, `missing_values`, `observer_distance`, `observer_lon`,
    `observer_lat`, `observer_motion`, `solar_radius`, `synthetic`, `notices`, their `advice`,
    `origins` (as `info` shows them), `preparation` and `source`.

    - `source` holds the paths, the options with which `open_cube` makes the same cube again, and a
      SHA-256 of the contents. Beyond 64 MB, that covers the sizes and evenly spread samples.
    - `photon_noise` is False for data in DN that do not vary as counts do.
    - `other_pixels` holds the notice on the cube of an old result that saw other pixels.

    In a saved cube, the attribute `brightcore_json` lists those that are JSON text. `open_cube`
    does the steps of the preparation that are not on record, so a simulated cube, or one made with
    a step switched off, needs ``prepare=False`` to give the saved values.

    Examples
    --------
    >>> import brightcore as bc
    >>> cube = bc.prepare(bc.simulate(shape=(12, 32, 32)).cube)
    >>> cube.to_netcdf("cube.nc")
    >>> bc.open_cube("cube.nc").attrs["preparation"] == cube.attrs["preparation"]
    True
    """

    __slots__ = ()

    def to_netcdf(self, *args: Any, **keywords: Any) -> Any:
        """Save as `xarray.DataArray.to_netcdf` does, with JSON text for what netCDF cannot hold.

        Dates are whole microseconds, with any nanoseconds that are left in `time_ns`.
        """
        plain = decoded(self).copy(deep=False)
        if "time" in plain.dims and plain["time"].dtype.kind == "M":
            times = plain["time"].values.astype("M8[ns]")
            whole = times.astype("M8[us]").astype("M8[ns]")
            stored = xr.Variable("time", whole, plain["time"].attrs, CF_TIME | {"dtype": "int64"})
            plain = plain.assign_coords(time=stored)
            if (rest := (times - whole).astype(np.int16)).any():
                plain = plain.assign_coords(time_ns=("time", rest))
        attrs = plain.attrs
        texts = {name: to_json(value) for name, value in attrs.items() if _needs_json(value)}
        plain.attrs = attrs | texts | {_JSON_NAMES: to_json(list(texts))}
        return xr.DataArray.to_netcdf(plain, *args, **keywords)


def savable(array: xr.DataArray) -> Cube:
    """Return the same data as a `Cube`. Its constructor would copy the mask, which is large."""
    cube = array.copy(deep=False)
    cube.__class__ = Cube
    return cast(Cube, cube)


def _needs_json(value: Any) -> bool:
    """Return whether netCDF would refuse an attribute's value, or give it back changed."""
    if isinstance(value, str):
        return not value.isprintable()  # a file's name need not be valid Unicode
    if isinstance(value, int):
        return isinstance(value, bool) or abs(value) >= 2**63
    return not isinstance(value, float | np.number | np.ndarray)


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Undo the encoding of attributes and times by `Cube.to_netcdf`. Other arrays are unchanged."""
    if _JSON_NAMES not in array.attrs:
        return array
    array = array.copy(deep=False)
    # NumPy's float64 would widen the float32 arithmetic that Python's float leaves alone.
    attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in array.attrs.items()}
    try:
        for name in json.loads(attrs.pop(_JSON_NAMES)):
            if isinstance(attrs.get(name), str):
                attrs[name] = json.loads(attrs[name])
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"The cube's attributes are damaged ({error}). Save the cube again."
        ) from None
    array.attrs = attrs
    if "time_ns" in array.coords and "time" in array.coords and array["time"].dtype.kind == "M":
        exact = array["time"].values + array["time_ns"].values.astype("m8[ns]")
        array = array.drop_vars("time_ns").assign_coords(time=array["time"].copy(data=exact))
    return array


def as_cube(data: Any) -> xr.DataArray:
    """View an array as a float32 (time, y, x) DataArray, without cleaning or altering it.

    Parameters
    ----------
    data : array_like or xarray.DataArray
        A DataArray's axes are known by their names. A Quantity must be in counts.

    Returns
    -------
    xarray.DataArray
        Its ``frame``, ``y`` and ``x`` are source coordinates, which count from 0 if it had none.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.cube.as_cube([[[1, 2, 3]], [[4, 5, 6]]]).dims
    ('time', 'y', 'x')
    """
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
    for axis, length in cube.sizes.items():
        most = MAX_FRAMES if axis == "time" else MAX_SIDE
        check(f"The cube's length along {axis}", length, 1, most, error=InputError)
    if cube.dtype != np.float32:
        cube = cube.astype(np.float32)
    return _standard_coords(decoded(cube))


def masked(data: Any, mask: Any = None) -> Any:
    """Return the plain numbers of an array, a Quantity or astropy's Masked, with their mask.

    `mask` adds to any mask of their own. The result is a NumPy masked array if anything is masked,
    but a Dask array gets NaN instead.
    """
    if hasattr(data, "unmasked"):
        mask = data.mask if mask is None else data.mask | mask
        data = data.unmasked
    if isinstance(data, np.ndarray) and hasattr(data, "unit"):
        data = data.view(np.ndarray)
    if mask is None or not (hasattr(mask, "dask") or np.any(mask)):
        return data
    if hasattr(data, "dask"):
        import dask.array

        return dask.array.where(mask, np.nan, data)
    return np.ma.masked_array(data, np.broadcast_to(np.asarray(mask, bool), np.shape(data)))


def stacked(frames: Any) -> Any:
    """Stack a list of frames into one array that keeps their masks. Other data go to `masked`."""
    if not isinstance(frames, list | tuple):
        return masked(frames)
    frames = [masked(frame) for frame in frames]
    try:
        return np.ma.stack(frames) if any(map(np.ma.is_masked, frames)) else np.asarray(frames)
    except ValueError as error:
        raise InputError("The frames differ in shape. Give frames of one size.") from error


def unit_of(data: Any) -> str:
    """Return the unit of a Quantity or of a list of them, or "" if there is none."""
    items = data if isinstance(data, list | tuple) else [data]
    units = {str(getattr(item, "unit", None) or "") for item in items}
    if len(units) > 1:
        raise InputError(f"The frames differ in unit: {sorted(units)}. Convert them to one.")
    return units.pop() if units else ""


def _plain_array(data: Any) -> Any:
    """Return data as a NumPy or Dask array without a unit, with NaN where they were masked."""
    if hasattr(data, "dask"):
        import dask.array

        if isinstance(data._meta, np.ma.MaskedArray):
            return dask.array.ma.filled(data.astype(np.float32), np.nan)
        return data
    if unit_of(data) not in (*COUNTS, "ph", ""):
        raise InputError(
            "The data have a unit that is not counts. Pass them through prepare(), which reads it."
        )
    data = stacked(data)
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "fiub":
        return np.ma.filled(_checked_magnitude(data).astype(np.float32), np.nan)
    return _checked_magnitude(np.asarray(data))


def _checked_magnitude(data: Any) -> Any:
    """Return the data, unless their squares would overflow or vanish in detection's float32."""
    if data.ndim == 3 and data.dtype.kind == "f" and data.size:
        sample = np.abs(np.ma.compressed(data[len(data) // 2, :: data.shape[1] // 64 + 1]))
        sample = np.unique(sample[np.isfinite(sample) & (sample > 0)])
        # The limits are about the square roots of the least and the most that float32 holds.
        if sample.size and not 1e-19 < (typical := float(sample[(sample.size - 1) // 2])) < 1e18:
            raise InputError(
                f"Values of about {typical:.0e} are too {'large' if typical > 1 else 'small'} to "
                "compute with. Pass them through prepare(), which scales them."
            )
    return data


def _name_axes(data: xr.DataArray) -> xr.DataArray:
    """Name the axes time, y and x. Those with unknown names take what is left, in that order."""
    known = {
        dim: axis
        for axis, names in _AXIS_NAMES.items()
        for dim in data.dims
        if str(dim).lower() in names
    }
    if len(set(known.values())) < len(known):
        raise InputError(f"The axes {data.dims} are ambiguous. Name them time, y and x.")
    unclaimed = (axis for axis in DIMS if axis not in known.values())
    for dim in data.dims:
        axis = known.get(dim) or next(unclaimed)
        if dim != axis:
            data = data.swap_dims({dim: axis}) if axis in data.coords else data.rename({dim: axis})
    return data


def _standard_coords(cube: xr.DataArray) -> xr.DataArray:
    """Give a cube whole pixel and frame numbers, and any times as dates or durations, in order."""
    coords: dict[str, Any] = _angular_axes(cube)
    for axis in ("y", "x"):
        if not _is_pixel_axis(cube, axis):
            coords = _resampled_coords(cube, axis) | coords | {axis: np.arange(cube.sizes[axis])}
    if "frame" not in cube.coords:
        coords["frame"] = ("time", np.arange(cube.sizes["time"]))
    if "time" in cube.coords and cube.time.dtype.kind not in "Mm":
        seconds = seconds_in(cube.time.attrs.get("units"))
        if seconds and cube.time.dtype.kind in "fiu":
            coords["time"] = as_duration(cube.time.values.astype(float) * seconds)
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
    """Return whether an axis holds whole pixel numbers. Refuse them if they are uneven."""
    if axis not in cube.coords or cube[axis].dtype.kind not in "iu" or _in_arcsec(cube, axis):
        return False
    steps = np.diff(cube[axis].values.astype(np.int64))
    if len(steps) and (steps[0] == 0 or (steps != steps[0]).any()):
        raise InputError(f"The pixels are unevenly spaced along {axis}. Give a regular grid.")
    return True


def _evenly_spaced(cube: xr.DataArray, axis: str) -> tuple[np.ndarray, float]:
    """Return an axis's values and the step between them. Refuse them if they are uneven."""
    values = cube[axis].values.astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1)
    if step == 0 or not np.allclose(np.diff(values), step, rtol=1e-2):
        raise InputError(f"The pixels are unevenly spaced along {axis}. Give a regular grid.")
    return values, step


def _resampled_coords(cube: xr.DataArray, axis: str) -> dict[str, Any]:
    """Return the scale, pointing, slit and shift along an axis that was resampled, in its pixels.

    xarray's `coarsen` and `interp` leave fractions of the old pixels as the coordinate, and the
    other coordinates still refer to those old pixels.
    """
    if axis not in cube.coords or cube[axis].dtype.kind != "f" or cube.sizes[axis] < 2:
        return {}
    n = "1" if axis == "x" else "2"
    places = [name for name in (f"crpix{n}", f"slit_{axis}") if name in cube.coords]
    scales = [name for name in (f"cd1{n}", f"cd2{n}") if name in cube.coords]
    if not scales or cube[axis].attrs.get("units", "pix") not in ("pix", "px", "pixel", "pixels"):
        return {}
    values, step = _evenly_spaced(cube, axis)
    known = cube.coords.variables
    moved = {name: (known[name] - values[0]) / step for name in places}
    moved |= {name: known[name] / step for name in [f"shift_{axis}"] if name in known}
    return moved | {name: known[name] * step for name in scales}


def _angular_axes(cube: xr.DataArray) -> dict[str, Any]:
    """Turn x and y axes in arcsec into a scale and a pointing."""
    if not (_in_arcsec(cube, "x") and _in_arcsec(cube, "y")) or min(cube.shape[1:]) < 2:
        return {}
    wcs = {"cd12": 0.0, "cd21": 0.0}
    for number, axis in enumerate("xy", 1):
        values, step = _evenly_spaced(cube, axis)
        wcs[f"cd{number}{number}"] = step
        wcs[f"crpix{number}"] = (len(values) - 1) / 2
        wcs[f"crval{number}"] = (values[0] + values[-1]) / 2
    return {name: ("time", np.full(cube.sizes["time"], value)) for name, value in wcs.items()}
