"""Labelled arrays: xarray's DataArrays, and the times and exposures saved beside a cube."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.quiet import quietly
from ..._utils.units import AU, as_duration, seconds_in
from ...cube import DIMS, as_cube, decoded, unit_of
from ...errors import InputError
from ...grid import ARCSEC, COORDS, POINTING, SOLAR_RADIUS
from ..arrays import (
    ArrayPixels,
    InMemory,
    Layout,
    Scaling,
    require_numbers,
    several_steps,
)
from ..headers import Header
from ..options import ReadOptions
from ..pointing import ARCSEC_IN, Y_REVERSED, angle_unit
from ..series import LazyCube
from ..times import in_seconds, parse_stamp, stored_rounding_fault, to_utc

ARRAY = "The array"
_FILL_NAMES = ("_FillValue", "missing_value", "BLANK")
_VALID = {"valid_range": (-1, 1), "valid_min": (-1,), "valid_max": (1,)}  # and the ends they set
_PACKING = {"scale_factor", "add_offset", "_Unsigned"}
# These attributes describe the stored numbers, and are not true of the cube.
_OF_STORAGE = (*_FILL_NAMES, *_VALID, "files", "channel_option")
# Without a _FillValue, netCDF marks missing data with a number at one end of the type's range.
_INSIDE_DEFAULT_FILL = {
    "i2": (-32_766, np.inf),
    "u2": (-np.inf, 65_534),
    "i4": (-2_147_483_646, np.inf),
    "u4": (-np.inf, 4_294_967_294),
}
# The coordinate or the attribute that gives each item of the reading.
_ITEM_SOURCES = {
    "times": "time",
    "scale": "cd11",
    "roll": "cd11",
    "exposure": "exposure",
    "unit": "units",
    "observer": "observer_distance",
    "fill": "missing_values",
}
# Others' attributes may happen to have the names of ours, so these are kept only if they fit.
_ATTR_RANGES = {
    "solar_radius": (0.98 * SOLAR_RADIUS, 1.02 * SOLAR_RADIUS),
    "observer_lon": (-360, 360),
    "observer_lat": (-90, 90),
    "read_noise": (0, np.inf),
} | dict.fromkeys(("gain", "saturation", "observer_distance"), (1e-300, np.inf))
_ATTR_TYPES = {"counts": int, "name": str} | dict.fromkeys(("notices", "missing_values"), list)
_ATTR_TYPES |= dict.fromkeys(("preparation", "source", "origins", "advice"), dict)
_METRES_IN = {"cm": 0.01, "m": 1.0, "km": 1e3, "Mm": 1e6, "solRad": SOLAR_RADIUS}
_TIME_NAMES = ("time", "times", "date_obs")
_EXPOSURE_NAMES = ("exposure", "exptime", "exptimes", "exposure_time")
SIDE_NAMES = _TIME_NAMES + _EXPOSURE_NAMES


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
    coords: dict[Any, Any] = {}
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
    if name == ARRAY and array.name is not None:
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
        clock = clocks[min(clocks)]
        if fault := stored_rounding_fault(clock):
            series = series.with_notice(f"Give times or cadence, since {fault}.")
        else:
            series = with_side_arrays(series, {"time": with_unit(clock)})
    # A cube that brightcore made still knows where its facts first came from.
    series = series.with_attrs(origins=attrs.get("origins", _origins(series)))
    if scaling.valid and array.attrs.keys() & _VALID:
        low, high = scaling.valid
        return series.with_notice(f"Values outside {low:g} to {high:g} are stated to be invalid.")
    return series


def with_unit(variable: xr.Variable) -> np.ndarray:
    """Return a variable's values, as durations if it has a unit of time."""
    seconds = seconds_in(variable.attrs.get("units"))
    if seconds and variable.dtype.kind in "fiu":
        return as_duration(variable.values.astype(float) * seconds)
    return variable.values


def is_as_stored(data: Any) -> bool:
    """Tell whether a DataArray may still hold packed, filled or invalid numbers from a file."""
    if not isinstance(data, xr.DataArray) or "origins" in data.attrs:  # Our readers have set that.
        return False
    marked = data.attrs.keys() & {*_FILL_NAMES, *_VALID}
    return bool(marked) or "source" in data.encoding or _is_packed(data)


def _is_packed(array: xr.DataArray) -> bool:
    variables = [array.variable, *array.coords.variables.values()]
    return any(
        _PACKING & v.attrs.keys() or " since " in str(v.attrs.get("units")) for v in variables
    )


def _cf_decoded(array: xr.DataArray, name: str) -> xr.DataArray:
    """Let xarray unpack the values and the times, if the array was opened without decoding."""
    if not _is_packed(array):
        return array
    try:
        with quietly():
            dataset = xr.decode_cf(array.to_dataset(name=ARRAY), decode_timedelta=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} has attributes that xarray cannot decode: {error}") from error
    return dataset[ARRAY].rename(array.name)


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
    for key, sides in _VALID.items():
        kind = np.asarray(array.attrs.get(key)).dtype
        if kind.kind != "f" and kind.itemsize < 8 and stored.kind == "f" and not encoding:
            continue  # This is the range of packed integers that the array no longer holds.
        for side, value in zip(sides, _stated(array, key), strict=False):
            if kind.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
                value %= 256**stored.itemsize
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
    """Return where each item of the reading came from, for an array that does not say."""
    return {
        item: "the array's " + ("coordinates" if name in series.coords else "attributes")
        for item, name in _ITEM_SOURCES.items()
        if name in series.coords | series.attrs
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
    """Return a deep copy of the attributes, in types that a result file can hold."""

    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    try:
        copied = json.loads(json.dumps({str(k): v for k, v in attrs.items()}, default=plain))
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(f"The attributes cannot be stored: {error}. Leave those out.") from None
    return {key: value for key, value in copied.items() if _means_the_same(key, value)}


def _means_the_same(key: str, value: Any) -> bool:
    """Tell whether an attribute can mean what a cube's attribute of this name does."""
    if key in _ATTR_RANGES:
        low, high = _ATTR_RANGES[key]
        return isinstance(value, int | float) and low <= value <= high
    if key == "observer_motion":
        return isinstance(value, list) and all(isinstance(r, list) and len(r) == 4 for r in value)
    return key not in _OF_STORAGE and isinstance(value, _ATTR_TYPES.get(key, object))


def with_side_arrays(series: LazyCube, arrays: Mapping[str, np.ndarray]) -> LazyCube:
    """Add times and exposures that cannot be misread. Bare times could be in any unit."""
    for name, values in arrays.items():
        values = np.asarray(values)
        if name.lower() not in SIDE_NAMES or values.shape not in ((), (len(series),)):
            continue
        if name.lower() in _EXPOSURE_NAMES:
            if values.dtype.kind in "fium":
                series = series.with_coords(exposure=np.full(len(series), in_seconds(values)))
                series = series.with_origin("exposure", f"the array {name}")
        elif values.ndim and (found := _as_times(values)) is not None:
            series = series.with_coords(time=found[0]).with_origin("times", f"the array {name}")
            series = series.with_notice(found[1])
        else:
            series = series.with_notice(
                f"The values of {name!r} have no unit, so they were not used. Give times or "
                "cadence to get durations and speeds."
            )
    return series


def side_header(arrays: Mapping[str, np.ndarray], file: str) -> Header:
    """Return a header with the time and the exposure saved beside one time step."""
    header = Header({})
    for name, values in arrays.items():
        values = np.ravel(values)
        if values.size > 1 and name.lower() in _TIME_NAMES:
            raise several_steps(file)
        if values.size == 1 and name.lower() in _TIME_NAMES:
            header.set("DATE-AVG", str(values.astype(str)[0]), f"the array {name}")
        elif values.size == 1 and values.dtype.kind in "fium":
            header.set("EXPTIME", float(in_seconds(values)[0]), f"the array {name}")
    return header


def _as_times(values: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Return dates, durations or text as times with any notice, and bare numbers as None."""
    if values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[ns]"), ""
    try:
        return to_utc([parse_stamp(value) for value in values])
    except ValueError:
        return None
