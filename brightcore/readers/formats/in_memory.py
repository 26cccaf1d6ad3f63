"""Data that are in memory already: arrays, and xarray's objects."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.units import as_duration, seconds_in
from ...cube import DIMS, as_cube, decoded, stacked, unit_of
from ...errors import InputError
from ...grid import COORDS, SOLAR_RADIUS
from ..arrays import ArrayPixels, InMemory, Layout, Scaling, choose_cube, require_numbers
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import with_side_arrays
from ..times import in_seconds
from .data_objects import from_maps, from_ndcube

_NAME = "The array"
_FILL_NAMES = ("_FillValue", "missing_value", "BLANK")


def from_memory(data: Any, options: ReadOptions) -> LazyCube:
    if isinstance(data, xr.Dataset):
        shapes = {str(name): variable.shape for name, variable in data.data_vars.items()}
        data = data[choose_cube(shapes, options, "The dataset")]
    if isinstance(data, xr.DataArray):
        return from_data_array(data, options, _NAME)
    maps = getattr(data, "maps", data.data if hasattr(type(data), "cube_like_shape") else data)
    if isinstance(maps, list | tuple) and maps and all(hasattr(m, "meta") for m in maps):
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


def from_data_array(array: xr.DataArray, options: ReadOptions, name: str) -> LazyCube:
    require_numbers(array.dtype, name)
    array = decoded(array)
    dims = list(array.dims)
    clocks = [dim for dim in dims if dim in array.coords and array[dim].dtype.kind in "Mm"]
    named = [dims.index(dim) for dim in dims if dim in clocks or str(dim).lower() in ("time", "t")]
    layout = _layout(array, options, name, named[0] if named else None)
    t, y, x = (dims[axis] for axis in layout.axes)

    # A stand-in without data gets its coordinates into the standard form. Times are kept aside,
    # since they may still be out of order.
    along = {k: v.variable for k, v in array.coords.items() if v.dims in ((t,), (y,), (x,))}
    if layout.stride > 1:
        every = slice(layout.first, None, layout.stride)
        along = {k: v[every] if v.dims == (t,) else v for k, v in along.items()}
    on_time = [k for k, v in along.items() if v.dims == (t,) and k not in ("exposure", "frame")]
    names = [k for k in on_time if k in ("time", t) or along[k].dtype.kind == "M"]
    names.sort(key=lambda k: (along[k].dtype.kind not in "Mm", k != "time"))
    times = along[names[0]] if names else None
    along = {k: v for k, v in along.items() if k == "frame" or k not in ("time", t)}
    empty = np.broadcast_to(np.float32(0), layout.shape)
    standard = dict(zip((t, y, x), DIMS, strict=True))
    shell = as_cube(
        xr.DataArray(
            empty,
            {
                k if k == "frame" else standard.get(k, k): (standard[v.dims[0]], v.values, v.attrs)
                for k, v in along.items()
            },
            DIMS,
        )
    )
    coords = {str(k): v.values for k, v in shell.coords.items() if v.dims == ("time",)}
    for key in COORDS[4:]:
        if key in array.coords and not array[key].dims:
            coords[key] = np.full(layout.shape[0], array[key].values)
    if "exposure" in coords:
        coords["exposure"] = in_seconds(coords["exposure"])

    attrs = _plain_attrs(array.attrs)
    if unit := unit_of(array.variable._data):
        attrs["units"] = unit
    if "name" not in attrs and name == _NAME and array.name is not None:
        attrs["name"] = str(array.name)
    mask = array.coords.get("mask")
    marks = None
    if mask is not None and mask.dims == array.dims and mask.dtype == np.uint8:
        marks = ArrayPixels(InMemory(mask.variable), layout)
    series = LazyCube(
        ArrayPixels(InMemory(array.variable), layout, Scaling(blanks=_declared_fill(array))),
        coords,
        attrs,
        numbers={"y": shell.y.values, "x": shell.x.values},
        marks=marks,
    )
    if blanks := _declared_fill(array):
        series = series.with_attrs(missing_values=list(blanks))
    if times is not None:
        seconds = seconds_in(times.attrs.get("units")) if times.dtype.kind in "fiu" else None
        values = as_duration(times.values * seconds) if seconds else times.values
        series = with_side_arrays(series, {"time": values})
    # A cube that brightcore made still knows where its facts first came from.
    return series.with_attrs(origins=attrs.get("origins", _origins(series)))


def _declared_fill(array: xr.DataArray) -> tuple[float, ...]:
    """xarray leaves these in the attributes only where it has not applied them."""
    stated = [np.ravel(array.attrs.get(key, ())) for key in _FILL_NAMES]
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


def _layout(array: xr.DataArray, options: ReadOptions, name: str, time_axis: int | None) -> Layout:
    """Axis names decide the order of the three axes that are kept."""
    layout = Layout.from_shape(array.shape, options, name, time_axis)
    if options.axes:
        return layout
    known = [a for a, dim in enumerate(array.dims) if str(dim).lower() in ("x", "y")]
    if array.ndim > 3 and len(known) == 2 and not set(known) <= set(layout.axes):
        # Move the image axes to the end, where Layout expects them.
        order = [a for a in range(array.ndim) if a not in known] + known
        timed = None if time_axis is None else order.index(time_axis)
        moved = Layout.from_shape(tuple(array.shape[a] for a in order), options, name, timed)
        t, y, x = (order[a] for a in moved.axes)
        fixed = tuple(moved.fixed[order.index(a)] for a in range(array.ndim))
        layout = replace(moved, axes=(t, y, x), fixed=fixed)
    kept = sorted(layout.axes)
    labels = ["time" if axis == time_axis else array.dims[axis] for axis in kept]
    probe = as_cube(xr.DataArray(np.zeros((2, 3, 4), np.float32), dims=labels))
    t, y, x = (kept[length - 2] for length in probe.shape)
    shape = (array.shape[t] // layout.stride, array.shape[y], array.shape[x])
    return replace(layout, axes=(t, y, x), shape=shape)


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
    return key not in ("files", "channel_option", *_FILL_NAMES) and isinstance(
        value, kinds.get(key, object)
    )
