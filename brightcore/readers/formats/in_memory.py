"""Data that are in memory already: arrays, and xarray's objects."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.quiet import quietly
from ..._utils.units import AU, as_duration, seconds_in
from ...cube import DIMS, as_cube, decoded, stacked, unit_of
from ...errors import InputError
from ...grid import ARCSEC, COORDS, POINTING, SOLAR_RADIUS
from ..arrays import ArrayPixels, InMemory, Layout, Scaling, choose_cube, require_numbers
from ..options import ReadOptions
from ..pointing import ARCSEC_IN, Y_REVERSED, angle_unit
from ..series import LazyCube
from ..side_arrays import with_side_arrays
from ..times import in_seconds
from .data_objects import from_cubes, from_maps, from_ndcube

_NAME = "The array"
_FILL_NAMES = ("_FillValue", "missing_value", "BLANK")
_PACKING = {"scale_factor", "add_offset", "_Unsigned"}
# These attributes describe the stored numbers, and are not true of the cube.
_OF_STORAGE = (*_FILL_NAMES, "valid_range", "valid_min", "valid_max", "files", "channel_option")
# Without a _FillValue, netCDF marks missing data with a number at one end of the type's range.
_INSIDE_DEFAULT_FILL = {
    "i2": (-32_766, np.inf),
    "u2": (-np.inf, 65_534),
    "i4": (-2_147_483_646, np.inf),
    "u4": (-np.inf, 4_294_967_294),
}
_METRES_IN = {"cm": 0.01, "m": 1.0, "km": 1e3, "Mm": 1e6, "solRad": SOLAR_RADIUS}


def from_memory(data: Any, options: ReadOptions) -> LazyCube:
    if isinstance(data, xr.Dataset):
        shapes = {str(name): variable.shape for name, variable in data.data_vars.items()}
        data = data[choose_cube(shapes, options, "The dataset")]
    if isinstance(data, xr.DataArray):
        return from_data_array(data, options, _NAME)
    maps = getattr(data, "maps", data.data if hasattr(type(data), "cube_like_shape") else data)
    if isinstance(maps, list | tuple) and maps and all(hasattr(m, "meta") for m in maps):
        if getattr(data, "_common_axis", None) is not None and np.ndim(maps[0].data) > 2:
            return from_cubes(list(maps), options)
        return from_maps(list(maps), options)
    if hasattr(data, "meta") and hasattr(data, "data"):
        return from_ndcube(data, options)
    return _from_array(data, options)


def _from_array(data: Any, options: ReadOptions) -> LazyCube:
    unit, data = unit_of(data), stacked(data)
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise InputError(
            f"A {type(data).__name__} is not a time series of images. Give an array of "
            "(time, y, x), or read files with open_cube()."
        )
    require_numbers(data.dtype, _NAME)
    layout = Layout.from_shape(tuple(data.shape), options, _NAME)
    series = LazyCube(ArrayPixels(InMemory(data), layout))
    if unit:
        return series.with_attrs(units=unit).with_origin("unit", f"the array's unit: {unit}")
    return series


def from_data_array(
    array: xr.DataArray, options: ReadOptions, name: str, *, single: bool = False
) -> LazyCube:
    """Describe a DataArray by its axes, coordinates and attributes. It may be a `single` step."""
    require_numbers(array.dtype, name)
    array = _cf_decoded(decoded(array), name)
    dims = [*["step"][:single], *array.dims]
    layout = _layout(array, dims, options, name)
    t, y, x = (dims[axis] for axis in layout.axes)
    attrs = _plain_attrs(array.attrs)
    every = slice(layout.first, None, layout.stride)
    coords = {}
    clocks = {}
    for key, coord in array.coords.variables.items():
        if coord.dims == (t,):
            if key not in ("exposure", "frame") and (key in ("time", t) or coord.dtype.kind == "M"):
                clocks[coord.dtype.kind not in "Mm", key != "time"] = coord[every]
            if key == "frame" or key not in ("time", t):
                coords[key] = ("time", coord.values[every])
        elif key in COORDS[4:] and coord.size == 1:
            coords[key] = ("time", np.full(layout.shape[0], coord.values.ravel()))
        elif coord.dims in ((y,), (x,)) and key in (y, x, "y", "x"):
            axis = "y" if coord.dims == (y,) else "x"
            coords[axis] = (axis, coord.values, dict(coord.attrs))
    in_arcsec, notice = _in_arcsec(coords, f"{y} {x}", attrs, options)

    # A stand-in without data brings the coordinates into the standard form. The times are kept
    # aside, since they may still be out of order.
    empty = np.broadcast_to(np.float32(0), layout.shape)
    shell = as_cube(xr.DataArray(empty, coords | in_arcsec, DIMS))
    along = {str(k): v.values for k, v in shell.coords.items() if v.dims == ("time",)}
    if "exposure" in along:
        along["exposure"] = in_seconds(along["exposure"])
    if in_arcsec and "cd22" in along:
        along[Y_REVERSED] = along["cd22"] < 0

    blanks = _stated(array, *_FILL_NAMES)
    if blanks:
        attrs["missing_values"] = list(blanks)
    if unit := unit_of(array.variable._data):
        attrs["units"] = unit
    if name == _NAME and array.name is not None:
        attrs.setdefault("name", str(array.name))
    mask = array.coords.get("mask")
    marks = None
    if mask is not None and mask.dims == array.dims and mask.dtype == np.uint8:
        marks = ArrayPixels(InMemory(mask.variable), layout)
    scaling = Scaling(blanks=blanks, valid=_valid_range(array))
    pixels = ArrayPixels(InMemory(array.variable), layout, scaling)
    numbers = {"y": shell.y.values, "x": shell.x.values}
    series = LazyCube(pixels, along, attrs, numbers=numbers, marks=marks)
    if notice:
        series = series.without_coords(*POINTING).with_notice(notice)
    if clocks:
        series = with_side_arrays(series, {"time": with_unit(clocks[min(clocks)])})
    # A cube that brightcore made still knows where its facts first came from.
    return series.with_attrs(origins=attrs.get("origins", _origins(series)))


def with_unit(variable: xr.Variable) -> np.ndarray:
    """Return a variable's values, as durations if it has a unit of time."""
    seconds = seconds_in(variable.attrs.get("units"))
    if seconds and variable.dtype.kind in "fiu":
        return as_duration(variable.values.astype(float) * seconds)
    return variable.values


def _cf_decoded(array: xr.DataArray, name: str) -> xr.DataArray:
    """Let xarray unpack the values and the times, if the array was opened without decoding."""
    variables = [array.variable, *array.coords.variables.values()]
    if not any(
        _PACKING & v.attrs.keys() or " since " in str(v.attrs.get("units")) for v in variables
    ):
        return array
    try:
        with quietly():
            dataset = xr.decode_cf(array.to_dataset(name=_NAME), decode_timedelta=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} has attributes that xarray cannot decode: {error}") from error
    return dataset[_NAME].rename(array.name)


def _valid_range(array: xr.DataArray) -> tuple[float, float] | None:
    """Return the range of valid values by netCDF's conventions, which xarray does not apply."""
    encoding = array.encoding
    stored = np.dtype(encoding.get("dtype", array.dtype))
    scale = float(encoding.get("scale_factor", 1))
    zero = float(encoding.get("add_offset", 0))
    margin = 0.5 * (stored.kind != "f")  # so that rounding in the unpacking changes nothing
    low, high = -np.inf, np.inf
    is_netcdf = "source" in encoding and "phony_dim" not in str(array.dims)
    if is_netcdf and "_FillValue" not in encoding | array.attrs and "_Unsigned" not in encoding:
        low, high = _INSIDE_DEFAULT_FILL.get(stored.str[1:], (low, high))
    limits = sorted([(low - margin) * scale + zero, (high + margin) * scale + zero])
    for key, sides in (("valid_range", (-1, 1)), ("valid_min", (-1,)), ("valid_max", (1,))):
        kind = np.asarray(array.attrs.get(key)).dtype
        if kind.kind != "f" and kind.itemsize < 8 and stored.kind == "f" and not encoding:
            continue  # This is the range of packed integers that the array no longer holds.
        for side, value in zip(sides, _stated(array, key), strict=False):
            if kind.kind != "f" or stored.kind == "f":
                value = (value + side * margin) * scale + zero
                side *= int(np.sign(scale))
            limits[side > 0] = (max, min)[side > 0](limits[side > 0], value)
    return (limits[0], limits[1]) if np.isfinite(limits).any() else None


def _in_arcsec(
    coords: dict[Any, Any], names: str, attrs: dict[str, Any], options: ReadOptions
) -> tuple[dict[str, Any], str]:
    """Return the y and x axes in arcsec, if they are angles or lengths, and any notice.

    Lengths need the observer's distance, which is added to `attrs` if it has to be assumed.
    """
    units = {axis: str(coords[axis][2].get("units", "")) for axis in "yx" if axis in coords}
    if len(units) < 2 or all(re.match("$|pi?x|1$", unit) for unit in units.values()):
        return {}, ""
    said = " and ".join(dict.fromkeys(units.values()))
    notice = ""
    on_surface = re.search(r"\b(lon|lat)|east|north", f"{names} {said}".lower())
    if all(unit in _METRES_IN for unit in units.values()):
        distance = options.observer_distance or attrs.setdefault("observer_distance", AU)
        factors = [_METRES_IN[unit] / distance / ARCSEC for unit in units.values()]
        notice = (
            f"The axes are in {said}. They give the scale, as seen from {distance / AU:.4g} AU, "
            "but no position on the Sun. Give center for that."
        )
    else:
        factors = [ARCSEC_IN.get(angle_unit(unit) or "", 0) for unit in units.values()]
        if not all(factors) or (on_surface and max(factors) >= ARCSEC_IN["deg"]):
            return {}, f"The axes in {said} are no angles on the sky. Give pixel_scale and center."
    return {
        axis: (axis, coords[axis][1].astype(float) * factor, {"units": "arcsec"})
        for axis, factor in zip(units, factors, strict=True)
    }, notice


def _stated(array: xr.DataArray, *keys: str) -> tuple[float, ...]:
    """Return the numbers in these attributes. xarray removes those that it has applied."""
    stated = [np.ravel(array.attrs.get(key, ())) for key in keys]
    return tuple(float(v) for each in stated if each.dtype.kind in "fiu" for v in each if v == v)


def _origins(series: LazyCube) -> dict[str, str]:
    coords = {"times": "time", "scale": "cd11", "roll": "cd11", "exposure": "exposure"}
    attrs = {"unit": "units", "observer": "observer_distance", "fill": "missing_values"}
    found = {
        item: "the array's coordinates" for item, name in coords.items() if name in series.coords
    }
    return found | {
        k: "the array's attributes" for k, name in attrs.items() if name in series.attrs
    }


def _layout(array: xr.DataArray, dims: list[Any], options: ReadOptions, name: str) -> Layout:
    """Choose the three axes to keep, and their order, by their names."""
    names = [str(dim).lower() for dim in dims]
    sky = [axis for axis, dim in enumerate(names) if dim in ("x", "y")]
    if len(dims) > array.ndim:
        time_axis: int | None = 0
        layout = Layout.of_image(array.shape, options, name, [axis - 1 for axis in sky])
    else:
        timed = (
            a
            for a, dim in enumerate(dims)
            if array[dim].dtype.kind in "Mm" or names[a] in ("time", "t")
        )
        time_axis = next(timed, None)
        layout = Layout.from_shape(array.shape, options, name, time_axis, sky)
    if options.axes:
        return layout
    kept = sorted(layout.axes)
    labels = ["time" if axis == time_axis else dims[axis] for axis in kept]
    probe = as_cube(xr.DataArray(np.zeros((2, 3, 4), np.float32), dims=labels))
    t, y, x = (kept[length - 2] for length in probe.shape)
    shape = (1,) * layout.single + array.shape
    return replace(layout, axes=(t, y, x), shape=(shape[t] // layout.stride, shape[y], shape[x]))


def _plain_attrs(attrs: dict[Any, Any]) -> dict[str, Any]:
    """A deep copy, in types that a result file can hold."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    try:
        copied = json.loads(json.dumps({str(k): v for k, v in attrs.items()}, default=plain))
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(f"The attributes cannot be stored: {error}. Leave those out.") from None
    return {key: value for key, value in copied.items() if _means_the_same(key, value)}


def _means_the_same(key: str, value: Any) -> bool:
    """Others' attributes may happen to have the names of ours."""
    if key == "solar_radius":
        return isinstance(value, int | float) and abs(value / SOLAR_RADIUS - 1) < 0.02
    if key == "observer_motion":
        rows = value if isinstance(value, list) else [None]
        return all(isinstance(row, list) and len(row) == 4 for row in rows)
    if key in ("gain", "saturation", "observer_distance", "read_noise"):
        return isinstance(value, int | float) and (value > 0 or (key, value) == ("read_noise", 0))
    if key in ("observer_lon", "observer_lat"):
        return isinstance(value, int | float) and abs(value) <= (360 if key.endswith("lon") else 90)
    kinds = {"notices": list, "preparation": dict, "source": dict, "counts": int, "name": str}
    kinds |= {"origins": dict, "missing_values": list, "advice": dict}
    return key not in _OF_STORAGE and isinstance(value, kinds.get(key, object))
