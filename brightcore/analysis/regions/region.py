"""A part of the image and of the time: which pixels, frames and events lie in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.limits import MAX_NUMBER, MAX_SPAN, check, shown
from ..._utils.progress import checkpoint
from ..._utils.units import in_unit
from ...errors import InputError, SettingsError
from ...grid import Grid, Pair
from ...results.result import Result
from ...statistics import inside_polygon

ROWS = 256  # of pixels that are tested at once, which bounds the memory and the wait for a stop
ANYWHERE = (-np.inf, np.inf)


class Polygon(NamedTuple):
    """The corners of a place. Those of a box may be at infinity."""

    unit: str  # px or arcsec, as the columns end
    x: tuple[float, ...]
    y: tuple[float, ...]
    is_box: bool = False


class Patch(NamedTuple):
    """The pixels of one frame that lie in a region: `image[box][inside]`."""

    box: tuple[slice, slice]
    inside: np.ndarray


def numbers(name: str, value: Any) -> np.ndarray:
    """Return an argument as a row of floats, in the unit that its name ends with."""
    unit = {"px": ("pix", ""), "arcsec": "arcsec", "km": "km", "seconds": "s"}
    plain = in_unit(name, value, unit.get(name.rpartition("_")[2]))  # type: ignore[arg-type]
    try:
        row = np.asarray(plain, float)
    except (TypeError, ValueError, OverflowError):
        row = np.array(np.nan)
    if row.ndim != 1 or np.isnan(row).any():
        raise SettingsError(f"{name} is {shown(value)}. Give a list of numbers.")
    return row


def checked_offset(offset: Any) -> np.ndarray:
    """Check an `offset` argument, and return its x and y in arcsec and its lag in seconds."""
    parts = list(offset) if np.iterable(offset) else []
    if isinstance(offset, str) or len(parts) not in (2, 3):
        raise SettingsError("offset is x and y in arcsec, and may have a lag in seconds too.")
    shift = np.append(numbers("offset_arcsec", parts[:2]), numbers("lag_seconds", parts[2:] or [0]))
    for each in shift:
        check("Each part of the offset", each, -MAX_SPAN, MAX_SPAN)
    return shift


def corners(unit: str, x: Any, y: Any, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Check the x and y of at least `fewest` corners, and return them as arrays."""
    xs = numbers(f"x_{unit}", x)
    ys = numbers(f"y_{unit}", y)
    if not fewest <= len(xs) == len(ys) or np.abs([xs, ys]).max() > MAX_NUMBER:
        raise SettingsError(
            f"x_{unit} and y_{unit} must hold the same count of finite numbers, {fewest} or more."
        )
    return xs, ys


def _ends(name: str, value: Any) -> tuple[Any, Any]:
    """Check the two ends of a range, and return them as numbers or as times in UT."""
    if name == "time":
        try:
            given = [getattr(getattr(end, "utc", None), "datetime64", end) for end in value]
            # A bare number would be taken for nanoseconds since 1970.
            dates = [pd.NaT if np.asarray(end).dtype.kind in "fiub" else end for end in given]
            ends = pd.to_datetime(dates, utc=True, format="ISO8601").to_numpy("M8[us]")
        except (TypeError, ValueError):
            ends = np.array([])
    else:
        ends = numbers(name, value)
    if len(ends) != 2 or not ends[0] <= ends[1]:
        kind = "UT, such as '2021-10-01T06:00'" if name == "time" else "numbers"
        raise SettingsError(f"{name} is {shown(value)}. Give two {kind}, the lower first.")
    return ends[0], ends[1]


@dataclass(frozen=True, init=False)
class Region:
    """A box, a polygon or a mask, and a period. What is not given is not limited.

    A pixel belongs to it by its centre, and an event by its centroid. A region in pixels stays on
    those pixels. One in arcsec stays on the sky, by each frame's own pointing. ``a & b`` is what
    two regions have in common, and ``~a`` all but a place, or all but a period.

    Parameters
    ----------
    x_px, y_px : sequence of float, optional
        Source pixels. Two numbers are the sides of a box, the upper one left out as in a slice.
        Three or more in each are the corners of a polygon.
    x_arcsec, y_arcsec : sequence of float or Quantity, optional
        The same, in helioprojective coordinates.
    mask : numpy.ndarray of bool, optional
        In the shape of one frame of the cube, so in cube indices.
    frames : (int, int), optional
        The first and the last source frame, both whole.
    t_frame : (float, float), optional
        The same as instants, like the column: frame 3 lasts from 2.5 to 3.5.
    time : (start, end), optional
        UT, as ISO text, datetimes or astropy times.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> left = bc.Region(x_px=(0, 32)) & bc.Region(frames=(0, 29))
    >>> result.events[left.holds(result)].equals(result.events.query("x_px < 32"))
    True
    """

    polygons: tuple[Polygon, ...]
    periods: tuple[tuple[str, Any, Any], ...]
    masks: tuple[tuple[tuple[int, ...], bytes], ...] = field(repr=False)  # bytes can be hashed
    holes: tuple["Region", ...]

    def __init__(
        self,
        *,
        x_px: ArrayLike | None = None,
        y_px: ArrayLike | None = None,
        x_arcsec: ArrayLike | None = None,
        y_arcsec: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        frames: ArrayLike | None = None,
        t_frame: ArrayLike | None = None,
        time: Any = None,
    ) -> None:
        places = {"px": (x_px, y_px), "arcsec": (x_arcsec, y_arcsec)}
        times = {"frames": frames, "t_frame": t_frame, "time": time}
        vars(self).update(
            polygons=tuple(
                _polygon(unit, x, y)
                for unit, (x, y) in places.items()
                if x is not None or y is not None
            ),
            periods=tuple((k, *_ends(k, ends)) for k, ends in times.items() if ends is not None),
            masks=() if mask is None else (_frozen_mask(mask),),
            holes=(),
        )

    def __and__(self, other: "Region") -> "Region":
        both = Region()
        vars(both).update({name: own + vars(other)[name] for name, own in vars(self).items()})
        return both

    def __invert__(self) -> "Region":
        if self.has_place == self.has_period:
            raise SettingsError("Invert a place or a period alone, and join them with &.")
        rest = Region()
        vars(rest).update(holes=(self,))
        return rest

    @property
    def has_place(self) -> bool:
        return bool(self.polygons or self.masks) or any(hole.has_place for hole in self.holes)

    @property
    def has_period(self) -> bool:
        return bool(self.periods) or any(hole.has_period for hole in self.holes)

    @property
    def place(self) -> "Region":
        """Return the same place, at all times."""
        place = Region()
        holes = tuple(hole for hole in self.holes if hole.has_place)
        vars(place).update(polygons=self.polygons, masks=self.masks, holes=holes)
        return place

    def holds(self, result: Result) -> np.ndarray:
        """Return whether each event's centroid lies in the place and the period."""
        events = result.events
        grid = result.grid
        t, y, x = grid.to_index(events["t_frame"], events["y_px"], events["x_px"])
        return self.during(grid, t) & self.covers(grid, t, y, x)

    def during(self, grid: Grid, t: np.ndarray) -> np.ndarray:
        """Return whether each time, a fractional cube index, lies in the period."""
        inside = np.zeros(len(t), bool)
        for start, stop in self.intervals(grid):
            inside |= (t >= start) & (t < stop)
        return inside

    def covers(self, grid: Grid, t: ArrayLike, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return whether each point, in cube indices, lies in the place, whatever the period."""
        inside = np.ones(len(x), bool)
        for polygon in self._polygons(grid):
            inside &= inside_polygon(*_in_unit_of(polygon, grid, t, y, x), polygon.x, polygon.y)
        for mask in self._masks(grid):
            rows, columns = (np.floor(index + 0.5).astype(int) for index in (y, x))
            inside &= mask[rows.clip(0, mask.shape[0] - 1), columns.clip(0, mask.shape[1] - 1)]
        for hole in self.holes:
            if hole.has_place:
                inside &= ~hole.covers(grid, t, y, x)
        return inside

    def intervals(self, grid: Grid) -> list[tuple[float, float]]:
        """Return the period's parts in cube indices. Frame i lasts from i - 0.5 to i + 0.5."""
        indices = np.arange(grid.shape[0])
        start = -0.5
        stop = len(indices) - 0.5
        for name, low, high in self.periods:
            axis = grid.to_source(indices, 0, 0)[0]
            if name == "time":
                if grid.time is None:
                    raise InputError("The frames have no UT. Choose frames (frames= in Python).")
                first = grid.time[0].astype("M8[us]")  # nanoseconds span only 292 years
                axis, low, high = (
                    (each - first) / np.timedelta64(1, "s") for each in (grid.time, low, high)
                )
            if name == "frames":
                chosen = indices[(axis >= low) & (axis <= high)]
                ends = (chosen[0] - 0.5, chosen[-1] + 0.5) if len(chosen) else (0, 0)
            elif (np.diff(axis) <= 0).any():
                raise InputError(
                    "The frames are not in the source's order. Choose times (time= in Python)."
                )
            else:  # the first and last frames reach half a step outwards
                wider = np.pad(axis, 1, "reflect", reflect_type="odd")
                ends = tuple(np.interp([low, high], wider, np.arange(-1, len(axis) + 1)))
            start = max(start, float(ends[0]))
            stop = min(stop, float(ends[1]))
        parts = [(start, stop)] if start < stop else []
        for a, b in (gap for hole in self.holes if hole.has_period for gap in hole.intervals(grid)):
            cut = (part for t0, t1 in parts for part in ((t0, min(t1, a)), (max(t0, b), t1)))
            parts = [(t0, t1) for t0, t1 in cut if t0 < t1]
        return parts

    def patches(self, grid: Grid) -> Iterator[Patch]:
        """Yield the region's pixels in each frame."""
        polygons = self._polygons(grid)
        masks = self._masks(grid)
        holes = [hole.patches(grid) for hole in self.holes if hole.has_place]
        drawn: list[Any] | None = None
        for t in range(grid.shape[0]):
            checkpoint()
            outlines = [_in_pixels(polygon, grid, t) for polygon in polygons]
            if outlines != drawn:
                drawn = outlines
                patch = _patch(grid, outlines, masks)
            inside = patch.inside
            for hole in map(next, holes):
                free = np.ones(grid.shape[1:], bool)
                free[hole.box] = ~hole.inside
                inside = inside & free[patch.box]
            yield Patch(patch.box, inside)

    def _polygons(self, grid: Grid) -> list[Polygon]:
        """Return the polygons, with the sides of boxes clipped to just outside the image."""
        nt, ny, nx = grid.shape
        around = np.arange(nt)[:, None], [-2, -2, ny + 1, ny + 1], [-2, nx + 1, -2, nx + 1]
        polygons = []
        for polygon in self.polygons:
            if polygon.unit == "arcsec" and not grid.has_pointing:
                raise InputError("The cube has no pointing. Give the region as x_px and y_px.")
            if polygon.is_box:
                x, y = _in_unit_of(polygon, grid, *around)
                polygon = polygon._replace(
                    x=tuple(np.clip(polygon.x, x.min(), x.max())),
                    y=tuple(np.clip(polygon.y, y.min(), y.max())),
                )
            polygons.append(polygon)
        return polygons

    def _masks(self, grid: Grid) -> list[np.ndarray]:
        for shape, _ in self.masks:
            if shape != grid.shape[1:]:
                raise InputError(
                    f"The mask's shape is {shape}, and a frame's is {grid.shape[1:]}. "
                    "Crop the mask as the cube is cropped."
                )
        return [np.frombuffer(data, bool).reshape(shape) for shape, data in self.masks]


def as_region(region: Region | None) -> Region:
    """Check a `region` argument. None stands for everything."""
    if not isinstance(region, Region | None):
        raise InputError(f"Expected a Region, not a {type(region).__name__}. Use bc.Region(...).")
    return region or Region()


def _polygon(unit: str, x: Any, y: Any) -> Polygon:
    """Make a polygon from three or more corners, or a box from two ranges."""
    x, y = (ANYWHERE if side is None else side for side in (x, y))
    if max(len(numbers(f"x_{unit}", x)), len(numbers(f"y_{unit}", y))) > 2:
        xs, ys = corners(unit, x, y, 3)
        return Polygon(unit, tuple(xs.tolist()), tuple(ys.tolist()))
    x0, x1 = map(float, _ends(f"x_{unit}", x))
    y0, y1 = map(float, _ends(f"y_{unit}", y))
    return Polygon(unit, (x0, x1, x1, x0), (y0, y0, y1, y1), is_box=True)


def _frozen_mask(mask: Any) -> tuple[tuple[int, ...], bytes]:
    """Return a mask's shape and bytes, which can be hashed and compared."""
    if getattr(mask, "dims", None) == ("x", "y"):
        mask = mask.T
    mask = np.asarray(np.ma.filled(mask, False))
    if mask.dtype != bool or mask.ndim != 2:
        raise InputError("The mask must be an image of True and False, such as `image > 100`.")
    return mask.shape, mask.tobytes()


def _in_unit_of(polygon: Polygon, grid: Grid, t: ArrayLike, y: ArrayLike, x: ArrayLike) -> Pair:
    """Convert cube indices to x and y in a polygon's unit."""
    if polygon.unit == "arcsec":
        return grid.to_solar(t, y, x)
    _, y, x = grid.to_source(t, y, x)
    return x, y


def _in_pixels(polygon: Polygon, grid: Grid, t: int) -> tuple[tuple[float, ...], ...]:
    """Return a polygon's x and y in source pixels, by the pointing of frame `t`."""
    if polygon.unit == "px":
        return polygon.x, polygon.y
    _, y, x = grid.to_source(t, *grid.from_solar(t, polygon.x, polygon.y))
    return tuple(x), tuple(y)


def _patch(grid: Grid, outlines: list[Any], masks: list[np.ndarray]) -> Patch:
    """Return the pixels that lie inside all the outlines and all the masks."""
    rows = np.ones(grid.shape[1], bool)
    columns = np.ones(grid.shape[2], bool)
    for xs, ys in outlines:
        rows &= (grid.y >= min(ys)) & (grid.y <= max(ys))
        columns &= (grid.x >= min(xs)) & (grid.x <= max(xs))
    for mask in masks:
        rows &= mask.any(axis=1)
        columns &= mask.any(axis=0)
    box = span(rows), span(columns)
    y, x = grid.y[box[0]], grid.x[box[1]]
    inside = np.ones((len(y), len(x)), bool)
    for mask in masks:
        inside &= mask[box]
    for start in range(0, len(y), ROWS):
        checkpoint()
        part = inside[start : start + ROWS]
        for outline in outlines:
            points = np.tile(x, len(part)), np.repeat(y[start : start + ROWS], len(x))
            part &= inside_polygon(*points, *outline).reshape(part.shape)
    return Patch(box, inside)


def span(chosen: np.ndarray) -> slice:
    """Return the slice from the first True to the last."""
    where = np.flatnonzero(chosen)
    return slice(int(where[0]), int(where[-1]) + 1) if len(where) else slice(0, 0)
