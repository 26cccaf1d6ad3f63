"""Data that are in memory already. Other packages' objects are known by what they offer."""

import json
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.units import as_duration, seconds_in
from ...cube import DIMS, as_cube, decoded
from ...errors import InputError
from ...grid import COORDS, POINTING
from ..arrays import ArrayPixels, InMemory, Layout, choose_cube, require_numbers, single_image
from ..hdus import quietly
from ..headers import Header, frame_coords
from ..options import ReadOptions
from ..series import LazyCube
from ..side_arrays import with_side_arrays
from ..times import SECOND, in_seconds
from . import iris
from .fits_frames import channel_of, choose_channel

_NAME = "The array"


def from_memory(data: Any, options: ReadOptions) -> LazyCube:
    if isinstance(data, xr.Dataset):
        shapes = {str(name): variable.shape for name, variable in data.data_vars.items()}
        data = data[choose_cube(shapes, options, "The dataset")]
    if isinstance(data, xr.DataArray):
        return from_data_array(data, options, _NAME)
    maps = getattr(data, "maps", data)
    if isinstance(maps, list | tuple) and maps and all(hasattr(m, "meta") for m in maps):
        return _from_maps(list(maps), options)
    if hasattr(data, "meta") and hasattr(data, "data"):
        return _from_ndcube(data, options)
    return _from_array(data, options)


def _from_array(data: Any, options: ReadOptions) -> LazyCube:
    attrs = {"units": str(data.unit)} if str(getattr(data, "unit", "")) else {}
    if hasattr(data, "unit"):
        data = data.value
    if isinstance(data, list | tuple):
        if len({np.shape(frame) for frame in data}) > 1:
            raise InputError("The frames differ in shape. Give frames of one size.")
        data = np.ma.stack(data) if any(np.ma.is_masked(f) for f in data) else np.asarray(data)
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise InputError(
            f"A {type(data).__name__} is not a time series of images. Give an array of "
            "(time, y, x), or read files with open_cube()."
        )
    require_numbers(data.dtype, _NAME)
    layout = Layout.from_shape(tuple(data.shape), options, _NAME)
    return LazyCube(ArrayPixels(InMemory(data), layout), attrs=attrs)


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
    if "name" not in attrs and name == _NAME and array.name is not None:
        attrs["name"] = str(array.name)
    mask = array.coords.get("mask")
    marks = None
    if mask is not None and mask.dims == array.dims and mask.dtype == np.uint8:
        marks = ArrayPixels(InMemory(mask.variable), layout)
    series = LazyCube(
        ArrayPixels(InMemory(array.variable), layout),
        coords,
        attrs,
        numbers={"y": shell.y.values, "x": shell.x.values},
        marks=marks,
    )
    if times is None:
        return series
    unit = seconds_in(times.attrs.get("units"))
    if unit and times.dtype.kind in "fiu":
        return series.with_coords(time=as_duration(times.values * unit))
    return with_side_arrays(series, {"time": times.values})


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
    if key in ("gain", "saturation", "observer_distance", "read_noise"):
        return isinstance(value, int | float) and (value > 0 or (key, value) == ("read_noise", 0))
    kinds = {"notices": list, "preparation": dict, "source": dict, "counts": int, "name": str}
    return key != "files" and isinstance(value, kinds.get(key, object))


def _masked(item: Any) -> Any:
    mask = getattr(item, "mask", None)
    return item.data if mask is None else np.ma.masked_array(item.data, mask)


def _from_maps(maps: list[Any], options: ReadOptions) -> LazyCube:
    """sunpy maps, by their FITS keywords."""
    headers = [Header(item.meta) for item in maps]
    channel = choose_channel([channel_of(header) for header in headers], options, "The sequence")
    kept = [i for i, header in enumerate(headers) if channel_of(header) == channel]
    headers = [headers[i] for i in kept]
    series = _from_array([_masked(maps[i]) for i in kept], options)
    series = series.with_coords(**frame_coords(headers, series.shape[1:]))
    times = [header.mid_time() for header in headers]
    if all(time is not None for time in times):
        series = series.with_coords(time=np.array(times))
    floor = iris.FLOOR if headers[0].instrument.name == "IRIS SJI" else -np.inf
    return replace(series, floor=floor).with_attrs(**headers[0].facts())


def _gives_mid_exposure(cube: Any) -> bool:
    """Before 0.8, irispy gave the start of each exposure. Nothing in a cube says which it has."""
    if not any(kind.__module__.startswith("irispy.") for kind in type(cube).__mro__):
        return False
    return tuple(map(int, version("irispy-lmsal").split(".")[:2])) >= (0, 8)


def _from_ndcube(cube: Any, options: ReadOptions) -> LazyCube:
    """An irispy cube, or any NDData with a FITS header as its metadata."""
    if np.ndim(cube.data) == 2:
        raise single_image(f"The {type(cube).__name__}")
    header = Header(cube.meta or {})
    iris.refuse_spectra(header, f"The {type(cube).__name__}")
    series = _from_array(_masked(cube), options)
    wcs = header.wcs(series.shape[1:])
    series = series.with_attrs(**header.facts())
    series = series.with_coords(**{k: np.full(len(series), v) for k, v in wcs.items()})
    extra: Any = getattr(cube, "extra_coords", None)
    offered = (extra.keys() or ()) if extra is not None else ()
    if "exposure time" not in offered:
        return series
    if getattr(cube, "scaled", True) is False:
        raise InputError("The irispy cube holds unscaled numbers. Read it with memmap=False.")

    def column(name: str) -> np.ndarray:
        return np.asarray(extra[name].wcs.pixel_to_world_values(np.arange(len(series))), float)

    names = {"exposure time": "EXPTIMES", "xcenix": "XCENIX", "ycenix": "YCENIX"}
    names |= {"slit x position": "SLTPX1IX", "slit y position": "SLTPX2IX"}
    with quietly():
        columns = {key: column(name) for name, key in names.items() if name in offered}
        frames = np.arange(len(series))
        starts = cube.wcs.pixel_to_world(0 * frames, 0 * frames, frames)[-1]
        times = np.array(starts.utc.isot, "datetime64[ns]")
    columns["TIME"] = (times - header.time("STARTOBS")) / SECOND
    if _gives_mid_exposure(cube):
        columns["TIME"] -= columns["EXPTIMES"] / 2
    series = iris.with_columns(replace(series, floor=iris.FLOOR), header, columns)
    if series.shape[1:] != (header.number("NAXIS2"), header.number("NAXIS1")):
        return series.without_coords(*POINTING, "slit_x", "slit_y").with_notice(
            "The cube was cut from its file, so its pointing and slit are not known. "
            "Give the whole cube, and cut it with region."
        )
    return series
