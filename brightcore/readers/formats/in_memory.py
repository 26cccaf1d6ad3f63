"""Data in memory: arrays, sunpy maps, NDCubes and irispy cubes, known by what they offer.

astropy's times and WCS are slow to import, so they are imported only where they are used.
"""

from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ..._utils.quiet import offline
from ..._utils.units import seconds_in
from ...cube import masked, stacked, unit_of
from ...errors import InputError
from ...grid import POINTING, SLIT
from .. import pointing, time_axis
from ..arrays import (
    ArrayPixels,
    InMemory,
    Layout,
    Scaling,
    choose_cube,
    require_numbers,
    single_image,
)
from ..frames import Frame, Joined, described, from_frames, layout_of
from ..headers import Header, read_cards
from ..options import ReadOptions
from ..pointing import WCS_CARD
from ..series import LazyCube
from ..times import SECOND, iso_utc, parse_stamp, to_utc
from . import iris
from .data_arrays import ARRAY, from_data_array

_ITS_WCS = "the object's WCS"
_ON_THE_SKY = ("helioprojective.lon", "helioprojective.lat")


def from_memory(data: Any, options: ReadOptions) -> LazyCube:
    """Describe any kind of data in memory."""
    if isinstance(data, xr.Dataset):
        shapes = {str(name): variable.shape for name, variable in data.data_vars.items()}
        data = data[choose_cube(shapes, options, "The dataset")]
    if isinstance(data, xr.DataArray):
        return from_data_array(data, options, ARRAY)
    maps = getattr(data, "maps", data.data if hasattr(type(data), "cube_like_shape") else data)
    if isinstance(maps, list | tuple) and maps and all(hasattr(m, "meta") for m in maps):
        axis = getattr(data, "_common_axis", None)  # of an NDCubeSequence
        if axis is None and np.ndim(maps[0].data) > 2 and (wcs := _own_wcs(maps[0])):
            axis = _axes(wcs)[0]
        if axis is not None and np.ndim(maps[0].data) > 2:
            return _from_cubes(maps, axis, options)
        return from_maps(list(maps), options)
    if hasattr(data, "meta") and hasattr(data, "data"):
        return from_ndcube(data, options)
    return _from_array(data, options)


def _from_array(data: Any, options: ReadOptions) -> LazyCube:
    """Describe an array, a Quantity or a list of frames."""
    unit, data = unit_of(data), stacked(data)
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise InputError(
            f"A {type(data).__name__} is not a time series of images. Give an array of "
            "(time, y, x), or read files with open_cube()."
        )
    require_numbers(data.dtype, ARRAY)
    layout = Layout.from_shape(tuple(data.shape), options, ARRAY)
    series = LazyCube(ArrayPixels(InMemory(data), layout))
    if unit:
        return series.with_attrs(units=unit).with_origin("unit", f"the array's unit: {unit}")
    return series


def _pixels(item: Any) -> Any:
    """Return an object's data, with its mask."""
    return masked(item.data, getattr(item, "mask", None))


def _own_wcs(item: Any) -> Any:
    """Return an object's WCS, or None for a map, whose header is quicker to read."""
    wcs = None if hasattr(type(item), "fits_header") else getattr(item, "wcs", None)
    return getattr(wcs, "low_level_wcs", wcs)


def _uncut(wcs: Any) -> Any:
    """Return the WCS that a slice was cut from, which keeps the dates and the observer."""
    while hasattr(wcs, "_wcs"):
        wcs = wcs._wcs
    return wcs


def _is_plain(wcs: Any) -> bool:
    """Tell whether a header can say all that this WCS does."""
    from astropy.wcs import WCS

    return isinstance(wcs, WCS) and not any(kind.endswith("-TAB") for kind in wcs.wcs.ctype)


def _header(item: Any) -> Header:
    """Return an object's header, with the unit and WCS that arithmetic and slicing have left."""
    from astropy.wcs import WCS

    values, comments = read_cards(item.meta if hasattr(item.meta, "keys") else {})
    wcs = _own_wcs(item)
    whole = _uncut(wcs)
    if isinstance(whole, WCS) and any(whole.wcs.ctype):
        dates = {"DATE-OBS": whole.wcs.dateobs, "DATE-BEG": whole.wcs.datebeg}
        with offline():
            own, _ = read_cards(whole.to_header() if _is_plain(whole) else dates)
        own |= {"DATEREF": whole.wcs.dateref} if whole.wcs.dateref else {}  # which it may leave out
        # The header's dates are as good as those that astropy took from it.
        values = own | {k: v for k, v in values.items() if not WCS_CARD.fullmatch(k)}
        values |= {k: v for k, v in own.items() if "REF" in k or k.endswith("_OBS")}
        if not _is_plain(wcs):
            values = {k: v for k, v in values.items() if not WCS_CARD.fullmatch(k)}
    header = Header(values | {"KEYCOMMENTS": comments})
    if not hasattr(type(item), "fits_header") and (unit := str(getattr(item, "unit", "") or "")):
        header.set("BUNIT", unit, "the object's unit")
    return header


def from_maps(maps: list[Any], options: ReadOptions, *, alone: bool = False) -> LazyCube:
    """Describe a sequence of sunpy maps, or of other images with a header."""
    frames = []
    for number, item in enumerate(maps):
        header = _header(item)
        if item.data.dtype == np.uint8 and "/" in header.unit:  # No rate is stored in bytes.
            header.mark_as_stretched()
        frame = Frame.in_memory(f"frame {number}", header, _pixels(item), options)
        if (wcs := _own_wcs(item)) is not None and not _is_plain(wcs):
            frame = _with_own_wcs(frame, wcs)
        frames.append(frame)
    series = from_frames(frames, options, "The sequence", alone=alone)
    return iris.with_limits(series) if iris.is_slit_jaw(frames[0].header) else series


def _with_own_wcs(frame: Frame, wcs: Any) -> Frame:
    """Place a slice of a cube, which keeps its time among the axes that were dropped."""
    _add_observer(frame.header, wcs)
    dropped = getattr(wcs, "dropped_world_dimensions", {})
    if "time" in (kinds := list(dropped.get("world_axis_physical_types", ()))):
        value, unit = (dropped[key][kinds.index("time")] for key in ("value", "world_axis_units"))
        times = _dated(np.ravel(value), unit, _uncut(wcs), frame.header).times
        if times is not None and times.dtype.kind == "M":
            frame.header.set("DATE-AVG", f"{times[0]}Z", _ITS_WCS)
    return replace(frame, known=_pointing(wcs, frame.pixels.layout))


def from_ndcube(cube: Any, options: ReadOptions) -> LazyCube:
    """Describe an NDCube, an irispy cube, or any NDData with a FITS header as its metadata."""
    name, data = f"The {type(cube).__name__}", _pixels(cube)
    if np.ndim(data) == 2:
        raise single_image(name)
    require_numbers(data.dtype, name)
    header, wcs = _header(cube), _own_wcs(cube)
    iris.refuse_spectra(header, name)
    extra: Any = getattr(cube, "extra_coords", None)
    offered = (extra.keys() or ()) if extra is not None else ()
    from_iris = "exposure time" in offered and "STARTOBS" in header.values
    by_header = wcs is None or _is_plain(wcs) or from_iris
    where = None
    if by_header:
        layout = layout_of(header, data.shape, options, name)
    else:
        layout = Layout.from_shape(data.shape, options, name, *_axes(wcs))
        where = _pointing(wcs, layout)
        _add_observer(header, wcs)
    pixels = ArrayPixels(InMemory(data), layout, Scaling(blanks=tuple(header.missing_values)))
    if from_iris:
        series = _from_irispy(cube, described(pixels, header, when=iris.NO_AXIS), header)
    else:
        when = _extra_times(cube, layout) or (None if by_header else _times(wcs, layout, header))
        series = described(pixels, header, where, when)
        if wcs is None and _was_cut(header, data.shape):
            series = series.without_coords(*POINTING).with_notice(
                "The data have another shape than their header says, so their pointing is not "
                "known, and their times may be shifted. Give the whole cube, and cut it with "
                "frames and region."
            )
    return series.with_origin("shape", f"the object, {data.shape}")


def _from_cubes(cubes: Any, axis: int, options: ReadOptions) -> LazyCube:
    """Join the cubes of an NDCubeSequence in time."""
    parts = [from_ndcube(cube, options) for cube in cubes]
    traits = {
        (p.shape[1:], *map(p.attrs.get, ("units", "channel")), *sorted(p.coords)) for p in parts
    }
    if len(traits) > 1:
        raise InputError(
            "The cubes of the sequence differ in size, unit, channel or coordinates, so they "
            "cannot be joined in time. Give one of them."
        )
    first = parts[0]
    stored: Any = first.pixels
    if stored.layout.axes[0] != axis:
        raise InputError("The sequence's common axis is not time. Give one of its cubes.")
    frames = tuple((part.pixels, t) for part in parts for t in range(len(part)))
    coords = {name: np.concatenate([part.coords[name] for part in parts]) for name in first.coords}
    pixels = Joined(frames, (len(frames), *first.shape[1:]))
    views = tuple(parts[i].viewpoints[0] for i in (0, len(parts) // 2, -1))
    series = replace(first, pixels=pixels, coords=coords, viewpoints=views, rows=range(0))
    return series.with_origin("shape", f"{len(parts)} cubes, joined in time")


def _was_cut(header: Header, shape: tuple[int, ...]) -> bool:
    """Tell whether the data have another shape than their header states."""
    stated = [header.number(f"NAXIS{n}") for n in range(len(shape), 0, -1)]
    return any(said not in (None, length) for said, length in zip(stated, shape, strict=True))


def _world_axes(wcs: Any, *kinds: str) -> list[int]:
    """Return the first world axis of each of these physical types that the WCS has."""
    types = [str(kind).replace(" ", ".") for kind in wcs.world_axis_physical_types]
    found = (next((i for i, each in enumerate(types) if kind in each), None) for kind in kinds)
    return [axis for axis in found if axis is not None]


def _axes(wcs: Any) -> tuple[int | None, list[int]]:
    """Return the array's axis of time, and its two on the sky, as far as the WCS tells."""
    depends = wcs.axis_correlation_matrix[:, ::-1]
    timed, sky = (
        depends[_world_axes(wcs, *kinds)].any(axis=0) for kinds in (["time"], _ON_THE_SKY)
    )
    times = np.flatnonzero(timed & ~sky if (timed & ~sky).any() else timed).tolist()
    return next(iter(times), None), [a for a in np.flatnonzero(sky).tolist() if a not in times[:1]]


def _world(wcs: Any, layout: Layout, *place: Any) -> list[np.ndarray]:
    """Return the world values at a cube's (t, y, x)."""
    pixels = np.broadcast_arrays(*layout.positions(*place)[::-1])[: wcs.pixel_n_dim]
    with offline():
        values = wcs.pixel_to_world_values(*(pixel.ravel().astype(float) for pixel in pixels))
    values = values if wcs.world_n_dim > 1 else [values]
    return [np.reshape(each, pixels[0].shape) for each in values]


def _pointing(wcs: Any, layout: Layout) -> pointing.Pointing:
    """Fit a tangent plane to any WCS that has helioprojective axes."""
    axes = _world_axes(wcs, *_ON_THE_SKY)
    units = [pointing.angle_unit(wcs.world_axis_units[axis]) for axis in axes]
    if len(axes) < 2 or None in units:
        return pointing.Pointing(origins={"scale": f"{_ITS_WCS} has no helioprojective axes"})

    def to_sky(*place: np.ndarray) -> list[np.ndarray]:
        world = _world(wcs, layout, *place)
        return [world[a] * pointing.ARCSEC_IN[str(u)] for a, u in zip(axes, units, strict=True)]

    return pointing.fitted(to_sky, layout.shape, _ITS_WCS)


def _at_zero(wcs: Any) -> list[Any]:
    """Return the objects for world values of 0, such as the reference time and the observer."""
    from astropy.wcs.wcsapi.high_level_api import values_to_high_level_objects

    with offline():
        return values_to_high_level_objects(*[0.0] * wcs.world_n_dim, low_level_wcs=wcs)


def _add_observer(header: Header, wcs: Any) -> None:
    """Copy the observer from a WCS into a header that has none."""
    for each in _at_zero(wcs) if header.number("HGLN_OBS") is None else ():
        observer: Any = getattr(each, "observer", None)
        if hasattr(observer, "lon"):
            header.set("HGLN_OBS", float(observer.lon.deg), _ITS_WCS)
            header.set("HGLT_OBS", float(observer.lat.deg), _ITS_WCS)
            header.set("DSUN_OBS", float(observer.radius.to_value("m")), _ITS_WCS)


def _times(wcs: Any, layout: Layout, header: Header) -> time_axis.Timing | None:
    """Return the times in the middle of each frame, if the WCS has any."""
    if not (axes := _world_axes(wcs, "time")):
        return None
    count, height, width = layout.shape
    values = _world(wcs, layout, np.arange(count), (height - 1) / 2, (width - 1) / 2)[axes[0]]
    return _dated(values, wcs.world_axis_units[axes[0]], wcs, header)


def _dated(values: np.ndarray, unit: str, wcs: Any, header: Header) -> time_axis.Timing:
    """Return times from an axis's values. astropy's Time objects take them all for seconds."""
    from astropy.time import Time

    seconds = values * (seconds_in(unit or header.text("TIMEUNIT")) or 1)
    zero = next((each for each in _at_zero(wcs) if isinstance(each, Time)), None)
    reference = (parse_stamp(zero), "its reference") if zero is not None and zero.mjd > 1 else None
    return time_axis.from_offsets(seconds, reference, header, _ITS_WCS)


def _extra_times(cube: Any, layout: Layout) -> time_axis.Timing | None:
    """Return the times that an NDCube keeps in a table beside its WCS."""
    from astropy.time import Time

    extra = getattr(cube, "extra_coords", None)
    if extra is None or extra.wcs is None or "time" not in extra.wcs.world_axis_physical_types:
        return None
    with offline():
        times = cube.axis_world_coords("time", wcs=extra)[0]
    if not isinstance(times, Time) or times.shape != layout.shape[:1]:
        return None
    utc, leap = to_utc([parse_stamp(text) for text in iso_utc(times)])
    return time_axis.Timing(utc, "the object's extra_coords", (leap,))


def _gives_mid_exposure(cube: Any) -> bool:
    """Tell whether irispy is 0.8 or later. Before that, it gave the start of each exposure."""
    if not any(kind.__module__.startswith("irispy.") for kind in type(cube).__mro__):
        return False
    return tuple(map(int, version("irispy-lmsal").split(".")[:2])) >= (0, 8)


def _from_irispy(cube: Any, series: LazyCube, header: Header) -> LazyCube:
    """Add each frame's time, exposure, pointing and slit, as irispy gives them."""
    if getattr(cube, "scaled", True) is False:
        raise InputError("The irispy cube holds unscaled numbers. Read it with memmap=False.")
    extra, frames = cube.extra_coords, np.arange(len(series))
    names = {"exposure time": "EXPTIMES", "xcenix": "XCENIX", "ycenix": "YCENIX"}
    names |= {"slit x position": "SLTPX1IX", "slit y position": "SLTPX2IX"}
    with offline():
        columns = {
            key: np.asarray(extra[name].wcs.pixel_to_world_values(frames), float)
            for name, key in names.items()
            if name in tuple(extra.keys())
        }
        starts = cube.wcs.pixel_to_world(0 * frames, 0 * frames, frames)[-1]
        times = np.array(starts.utc.isot, "datetime64[ns]")
    start = header.stamp("STARTOBS")
    columns["TIME"] = (times - (start.utc if start else times[0])) / SECOND
    if _gives_mid_exposure(cube):
        columns["TIME"] -= columns["EXPTIMES"] / 2
    series = iris.with_columns(iris.with_limits(series), header, columns)
    if series.shape[1:] == (header.number("NAXIS2"), header.number("NAXIS1")):
        return series
    series = series.without_coords(*POINTING, *SLIT)
    return series.with_notice(
        "The cube was cut from its file, so its pointing and slit are not known. "
        "Give the whole cube, and cut it with region."
    )
