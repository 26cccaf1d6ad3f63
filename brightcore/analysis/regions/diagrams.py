"""Space-time diagrams: the light along a path in every frame, and speeds from their slopes."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from ..._utils.csv import iso_times
from ..._utils.limits import MAX_SIDE, check, shown
from ..._utils.progress import Progress, checkpoint, no_progress, stoppable
from ..._utils.units import in_unit
from ...errors import InputError, SettingsError
from ...grid import Grid, Pair
from ...results.result import Result
from ...selection import counted_events
from ...surface import km_per_arcsec
from .region import corners, numbers
from .series import frames_of, read_boxes, time_axes

# These two keep a diagram within memory.
MAX_SAMPLES = 2_000_000  # in one frame: the length times the width
MAX_CELLS = 250_000_000  # of a diagram, which is 1 GB
MIN_VALID = 0.5  # of the width; with less, a cell is missing
MARGIN = 5.0  # pixels by which an event's path runs on at each end
MIN_BENT = 8  # frames, and pixels of travel, from which a path may bend
# A diagram's distances, the most physical last, with the unit to plot in and the factor to it.
DISTANCES = {
    "distance_px": ("px", 1),
    "distance_arcsec": ("arcsec", 1),
    "distance_km": ("Mm", 1e-3),
}


def known_distances(image: xr.DataArray) -> list[str]:
    """Return the names of the distances that a diagram has. The last is the one to plot."""
    return [name for name in DISTANCES if name in image.coords]


@dataclass(frozen=True, eq=False, repr=False)
class SpaceTime:
    """The light along a path, against time. `space_time` makes one.

    Attributes
    ----------
    image : xarray.DataArray
        Brightness as (t_frame, distance_px), in ``attrs["units"]``. Where they are known, it has
        `seconds`, `time`, `distance_arcsec` and `distance_km` too. `x_px` and `y_px` are the path.
    tracks : pandas.DataFrame
        A row for each frame in which an event has a pixel on the path's width. It gives the
        event's centroid in the image's coordinates, and `offset_px`, how far that is from the path.
    drift : numpy.ndarray or None
        How far the Sun has moved across each frame, as x + iy in source pixels.

    Examples
    --------
    >>> import brightcore as bc
    >>> cube = bc.simulate(shape=(12, 32, 32)).cube
    >>> diagram = bc.space_time(cube, x_px=(0, 30), y_px=(5, 5))
    >>> speed, unit = diagram.speed(seconds=(20, 70), distance_km=(1000, 2000))
    >>> round(speed), unit
    (20, 'km/s')
    """

    image: xr.DataArray
    tracks: pd.DataFrame
    drift: np.ndarray | None = None

    def speed(self, **points: ArrayLike) -> tuple[float, str]:
        """Return the speed of the slope between two points, and its unit.

        Give the two times as `t_frame` or `seconds`, and the two distances as `distance_px`,
        `distance_arcsec` or `distance_km`. The speed is negative towards the path's start. It is
        in km/s, or else arcsec/s, px/s or px/frame, as far as the cube's scale and times are known.
        It is measured in the plane of the sky, with a result's drift along the path taken out.
        """
        clocks = [name for name in ("t_frame", "seconds") if name in self.image.coords]
        rulers = known_distances(self.image)
        given = [points.keys() & clocks, points.keys() & rulers]
        if len(points) != 2 or not all(given):
            raise SettingsError(
                f"Give two times as {' or '.join(clocks)}, and two distances as "
                f"{' or '.join(rulers)}."
            )
        (clock,), (ruler,) = given
        timed = "seconds" in clocks
        best = rulers[-1] if timed else rulers[0]
        duration = self._difference(clock, points[clock], clocks[-1])
        if not duration:
            raise SettingsError("Both points are at the same time. Give two that differ.")
        unit = f"{best.removeprefix('distance_')}/{'s' if timed else 'frame'}"
        distance = self._difference(ruler, points[ruler], best)
        if self.drift is not None and self.image.sizes["distance_px"] > 1:
            # The path's mean direction between the points, in pixels for each unit of distance.
            ends = numbers(ruler, points[ruler])
            axis = self.image[ruler].values
            first, last = np.searchsorted(axis, np.sort(ends)).clip(1, len(axis) - 1)
            part = self.image.isel(distance_px=[first - 1, last])
            chord = np.diff(part["x_px"].values + 1j * part["y_px"].values)[0]
            length, span = (np.diff(part[name].values)[0] for name in ("distance_px", best))
            moved = np.diff(np.interp(numbers(clock, points[clock]), self.image[clock], self.drift))
            distance -= float((moved[0] * chord.conjugate()).real * span / length**2)
        return distance / duration, unit

    def to_fits(self) -> bytes:
        """Return a FITS file: the image with time across, and the tables FRAMES, PATH, TRACKS."""
        from astropy.io import fits  # slow to import
        from astropy.table import Table

        image = fits.PrimaryHDU(self.image.values.T)
        image.header["BUNIT"] = ascii(self.image.attrs["units"])[1:-1]
        image.header["WIDTH"] = self.image.attrs["width_px"], "across the path, in source pixels"
        hdus = fits.HDUList([image])
        coords = self.image.coords
        frames, path = (
            pd.DataFrame({name: axis.values for name, axis in coords.items() if dim in axis.dims})
            for dim in self.image.dims
        )
        for name, table in {"FRAMES": frames, "PATH": path, "TRACKS": self.tracks}.items():
            columns = {k: iso_times(v) if k == "time" else v.to_numpy() for k, v in table.items()}
            hdus.append(fits.BinTableHDU(Table(columns), name=name))
        hdus.writeto(file := io.BytesIO())
        return file.getvalue()

    def _difference(self, name: str, value: ArrayLike, wanted: str) -> float:
        """Return the step between two values of coordinate `name`, in coordinate `wanted`."""
        ends = numbers(name, value)
        order = np.argsort(self.image[name].values)
        # The outermost cells reach half a step outwards.
        axis, other = (
            np.pad(self.image[each].values[order], 1, "reflect", reflect_type="odd")
            for each in (name, wanted)
        )
        low, high = axis[:2].mean(), axis[-2:].mean()
        if len(ends) != 2 or ends.min() < low or ends.max() > high:
            raise SettingsError(
                f"{name} is {shown(value)}. Give two numbers from {low:g} to {high:g}."
            )
        return float(np.diff(np.interp(ends, axis, other))[0])

    def __repr__(self) -> str:
        frames, steps = self.image.shape
        events = self.tracks["event_id"].nunique()
        return f"Space-time diagram of {frames:,} frames by {steps:,} steps, with {events:,} events"


@stoppable("Reading")
def space_time(
    source: Any,
    *,
    x_px: ArrayLike | None = None,
    y_px: ArrayLike | None = None,
    event: int | None = None,
    width_px: float | None = None,
    progress: Progress | None = None,
) -> SpaceTime:
    """Measure the light along a line, a polyline or an event's own path, in every frame.

    Parameters
    ----------
    source : Result or cube
        A cube has no events.
    x_px, y_px : sequence of float, optional
        The path's two or more corners, in source pixels. Distance counts from the first.
    event : int, optional
        In their place, an event's id. The path is a smooth curve through its centroids, in the
        direction of its motion, and runs on for 5 pixels at each end.
    width_px : float, optional
        The brightness is the mean across this many source pixels. By default, one of the cube's.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. If it raises, the work is abandoned.

    Returns
    -------
    SpaceTime

    Notes
    -----
    The path is sampled at every pixel's length by bilinear interpolation. A cell is NaN where more
    than half of its width is missing or outside the image. Rows are the frames as they were taken,
    so plot against `seconds` or `time` where the cadence is uneven.

    An event's own path is the long axis of its centroids, and bends as a parabola if the event
    lasts 8 frames and travels 8 pixels. One that hardly moves gives a path in no particular
    direction. One that turns back or splits needs a path of your own.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> bc.space_time(result, x_px=(10, 40), y_px=(10, 50), width_px=3).image.shape
    (30, 51)
    >>> 1 in bc.space_time(result, event=1).tracks["event_id"].values
    True
    """
    if event is not None:
        if x_px is not None or y_px is not None or not isinstance(source, Result):
            raise SettingsError("Give a result and one of its events, or else x_px and y_px.")
        x_px, y_px = event_path(source, event)
    path = _Path(*corners("px", x_px, y_px, 2))
    frames = frames_of(source)
    grid = frames.grid
    step = float(np.abs(np.diff(grid.to_source(0, [0, 1], [0, 1])[1:])).min())
    width = step if width_px is None else in_unit("width_px", width_px, ("pix", ""))
    width = check("width_px", width, 0.01, MAX_SIDE)
    n_along = int(path.along[-1] / step + 1e-9) + 1
    n_across = max(round(width / step), 1)
    shorter = "Give a shorter or narrower path, or fewer frames."
    check("The path's length times its width", n_along * n_across, 1, MAX_SAMPLES, remedy=shorter)
    check("The diagram's size", n_along * grid.shape[0], 1, MAX_CELLS, remedy=shorter)

    distance = step * np.arange(n_along)
    across = (np.arange(n_across) - (n_across - 1) / 2) * width / n_across
    _, y, x = grid.to_index(0, *path.points(distance, across))
    pixels, weights = _bilinear_weights(y, x, grid.shape[1:])
    if not len(pixels):
        raise InputError(
            f"The path lies outside the image, whose source pixels are x {grid.x.min()} to "
            f"{grid.x.max()} and y {grid.y.min()} to {grid.y.max()}."
        )
    light = np.full((grid.shape[0], n_along), np.nan, np.float32)
    rows, columns = np.unravel_index(pixels, grid.shape[1:])
    box = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    in_box = rows - rows.min(), columns - columns.min()
    wanted = ((t, box, in_box) for t in range(len(light)))
    for t, image, rate, used in read_boxes(source, frames, wanted, progress or no_progress):
        values = image[used].astype(float) * rate
        valid = np.isfinite(values)
        share = weights @ valid
        total = weights @ np.where(valid, values, 0)
        np.divide(total, share, out=light[t], where=share >= MIN_VALID - 1e-9)

    y_line, x_line = (each[:, 0] for each in path.points(distance, np.zeros(1)))
    along = path.distances(grid, distance) | {"x_px": x_line, "y_px": y_line}
    coords = {name: ("t_frame", axis) for name, axis in time_axes(grid).items()}
    coords |= {name: ("distance_px", axis) for name, axis in along.items()}
    attrs = {"units": frames.unit, "width_px": width}
    diagram = xr.DataArray(light, coords, ("t_frame", "distance_px"), "brightness", attrs)
    drift = None
    if isinstance(source, Result) and source.drift is not None:
        _, dy, dx = grid.to_source(0, *source.drift.T)
        drift = dx - grid.x[0] + 1j * (dy - grid.y[0])
    return SpaceTime(diagram, _tracks_on(source, grid, path, pixels), drift)


class _Path:
    """A polyline in source pixels, each point as x + iy."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        points = x + 1j * y
        self.corners = points[np.append(True, np.diff(points) != 0)]
        sides = np.diff(self.corners)
        self.lengths = np.abs(sides)
        self.along = np.append(0, np.cumsum(self.lengths))
        if not len(sides):
            raise SettingsError("The path has no length. Give two corners that differ.")
        self.directions = sides / self.lengths

    def _side(self, distance: np.ndarray) -> np.ndarray:
        """Return the index of the segment in which each distance falls."""
        return np.searchsorted(self.along[1:-1], distance, side="right")

    def points(self, distance: np.ndarray, across: np.ndarray) -> Pair:
        """Return the y and x at each distance along the path and each step across it."""
        side = self._side(distance)[:, None]
        steps = distance[:, None] - self.along[side] + 1j * across
        points = self.corners[side] + steps * self.directions[side]
        return points.imag, points.real

    def distances(self, grid: Grid, distance: np.ndarray) -> dict[str, np.ndarray]:
        """Convert distances in pixels to every unit that is known. Pixels need not be square."""
        known = {"distance_px": distance}
        if grid.has_scale:
            _, y, x = grid.to_index(0, self.corners.imag, self.corners.real)
            middle = grid.shape[0] // 2
            sides = np.hypot(*grid.to_arcsec_offset(middle, np.diff(y), np.diff(x)))
            side = self._side(distance)
            share = (distance - self.along[side]) / self.lengths[side]
            known["distance_arcsec"] = np.append(0, np.cumsum(sides))[side] + share * sides[side]
            if grid.observer_distance:
                scale = km_per_arcsec(grid, middle, y.mean(), x.mean())
                known["distance_km"] = known["distance_arcsec"] * scale
        return known

    def nearest(self, x: np.ndarray, y: np.ndarray) -> Pair:
        """Return each point's distance along the path, even beyond its ends, and from it."""
        distance = np.zeros(len(x))
        offset = np.full(len(x), np.inf)
        for i, length in enumerate(self.lengths):
            checkpoint()
            local = (x + 1j * y - self.corners[i]) / self.directions[i]
            gap = np.abs(local - local.real.clip(0, length))
            # A mover that leaves by an end must not seem to stop there.
            reach = -np.inf if i == 0 else 0, np.inf if i == len(self.lengths) - 1 else length
            nearer = gap < offset
            distance[nearer] = self.along[i] + local.real.clip(*reach)[nearer]
            offset[nearer] = gap[nearer]
        return distance, offset


def _bilinear_weights(
    y: np.ndarray, x: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, Any]:
    """Return the flat indices of the pixels used, and a matrix that gives each row's mean."""
    y = y[..., None].round(9)  # so that a line along a row does not touch the next
    x = x[..., None].round(9)
    rows = np.floor(y) + np.array([0, 0, 1, 1])
    columns = np.floor(x) + np.array([0, 1, 0, 1])
    weight = (1 - np.abs(rows - y)) * (1 - np.abs(columns - x))
    used = (weight > 0) & (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    pixels, which = np.unique((rows * shape[1] + columns)[used].astype(int), return_inverse=True)
    cells = weight[used] / y.shape[1], (np.nonzero(used)[0], which)
    return pixels, sparse.csr_array(cells, shape=(len(y), len(pixels)))


def _tracks_on(source: Any, grid: Grid, path: _Path, pixels: np.ndarray) -> pd.DataFrame:
    """Return `SpaceTime.tracks`: each event's centroid in the frames where it touches the path."""
    on = pd.DataFrame({name: np.zeros(0, int) for name in ("event_id", "frame", "x_px", "y_px")})
    if isinstance(source, Result):
        runs = source.runs
        t, first = np.divmod(runs.start, grid.shape[1] * grid.shape[2])
        met = np.searchsorted(pixels, first + runs.length) > np.searchsorted(pixels, first)
        touching = pd.DataFrame({"event_id": runs.event_id[met], "frame": grid.frame[t[met]]})
        on = source.tracks[on.columns].merge(touching.drop_duplicates())
    t = np.rint(grid.to_index(on["frame"], 0, 0)[0]).astype(int)
    distance, offset = path.nearest(on["x_px"].to_numpy(), on["y_px"].to_numpy())
    columns = {name: axis[t] for name, axis in time_axes(grid).items()}
    columns |= path.distances(grid, distance) | {"offset_px": offset}
    return on[["event_id"]].assign(**columns)


def event_path(result: Result, event: int) -> Pair:
    """Return the x and y of a smooth path through an event's centroids.

    A line that joined the centroids would be lengthened by their noise, and give too high a speed.
    """
    if len(ids := counted_events(result.events, event).index) != 1:
        raise SettingsError("A diagram follows one event. Give one id.")
    track = result.tracks[result.tracks["event_id"] == ids[0]]
    points = (track["x_px"] + 1j * track["y_px"]).to_numpy()
    weight = track["area_px"].to_numpy(float)  # brightness can be negative
    centre = np.average(points, weights=weight)
    # The principal axis: squaring x + iy doubles its angle, so opposite directions add up.
    direction = np.exp(0.5j * np.angle((weight * (points - centre) ** 2).sum()))
    local = (points - centre) / direction
    if (weight * local.real * track["frame"]).sum() < 0:
        direction = -direction
        local = -local
    u = np.linspace(local.real.min(), local.real.max(), 17)
    v = np.zeros(len(u))
    slopes = np.zeros(2)
    if min(len(np.unique(local.real.round(1))), u[-1] - u[0]) >= MIN_BENT:
        bend = np.polynomial.Polynomial.fit(local.real, local.imag, 2, w=np.sqrt(weight))
        v = bend(u)
        slopes = bend.deriv()(u[[0, -1]])
    curve = u + 1j * v
    onwards = MARGIN * (1 + 1j * slopes) / np.hypot(1, slopes)
    path = centre + direction * np.r_[curve[0] - onwards[0], curve, curve[-1] + onwards[1]]
    return path.real, path.imag
