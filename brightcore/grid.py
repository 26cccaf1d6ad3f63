"""Describe where and when each voxel of a cube lies, without its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ._utils.units import as_duration, in_unit
from .cube import as_cube

ARCSEC = np.pi / 648_000  # radians in an arcsec
SOLAR_RADIUS = 6.957e8  # m, the IAU's nominal value
# The names of a cube's coordinates. Those of the scale and the pointing follow FITS WCS, but are
# in arcsec, and in source pixels that count from 0.
SCALE = ("cd11", "cd12", "cd21", "cd22")
POINTING = ("crpix1", "crpix2", "crval1", "crval2")
SHIFTS = ("shift_y", "shift_x")
SLIT = ("slit_x", "slit_y")
COORDS = ("frame", "y", "x", "time", "exposure", *SCALE, *POINTING, *SHIFTS, *SLIT)
OBSERVER = ("observer_distance", "observer_lon", "observer_lat")
LONG_GAP = 3  # a step of more than this many cadences is time that nobody observed
_PIXELS = ("pix", "")

Pair = tuple[np.ndarray, np.ndarray]
Triple = tuple[np.ndarray, np.ndarray, np.ndarray]


def _floats(name: str, value: ArrayLike, unit: str | tuple[str, ...] = _PIXELS) -> np.ndarray:
    """Return numbers or a Quantity as a float array in `unit`. `name` is for the error message."""
    return np.asarray(in_unit(name, value, unit), float)


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds a cube's coordinates. Arguments `t`, `y` and `x` are cube indices, whole or not.

    Cube indices count from 0 in the array as it is. Source coordinates (`t_frame`, `y_px`, `x_px`,
    and the values of `frame`, `y` and `x`) count from 0 in the file, whatever was cropped since.

    Parameters
    ----------
    coords : dict
        The cube's coordinates by name, each along one axis.
    observer_distance : float, optional
        From the Sun, in meters.
    observer_lon, observer_lat : float, optional
        Stonyhurst, in degrees. The three hold for the middle of the series.
    observer_motion : list, optional
        Rows of an ISO time, and what to add to those three then, in their order.
    solar_radius : float
        In meters. It is the header's, where that gives one.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.grid import Grid
    >>> cube = bc.simulate(shape=(12, 32, 32)).cube[2:, 10:, 20:]
    >>> [float(each) for each in Grid.from_cube(cube).to_source(0, 0, 1)]
    [2.0, 10.0, 21.0]
    """

    coords: dict[str, np.ndarray]
    observer_distance: float | None = None
    observer_lon: float | None = None
    observer_lat: float | None = None
    observer_motion: Sequence[Sequence[Any]] | None = None
    solar_radius: float = SOLAR_RADIUS

    @classmethod
    def from_attrs(cls, coords: dict[str, np.ndarray], attrs: Mapping[Any, Any]) -> "Grid":
        """Make a grid from coordinates, with the observer that a cube's attributes give."""
        known = {k: attrs[k] for k in (*OBSERVER, "observer_motion", "solar_radius") if k in attrs}
        return cls(coords, **known)

    @classmethod
    def from_cube(cls, cube: xr.DataArray) -> "Grid":
        cube = as_cube(cube)
        coords = {}
        for name in COORDS:
            if name in cube.coords:
                length = cube.sizes[name if name in ("y", "x") else "time"]
                coords[name] = np.broadcast_to(cube.coords.variables[name].values, length).copy()
        if "time" in coords:
            coords["time"] = coords["time"].astype(f"{coords['time'].dtype.kind}8[ns]")
        return cls.from_attrs(coords, cube.attrs)

    def as_coords(self) -> dict[str, tuple[str, np.ndarray]]:
        """Return the coordinates in the form that xarray takes."""
        return {k: (k if k in ("y", "x") else "time", v) for k, v in self.coords.items()}

    @property
    def frame(self) -> np.ndarray:
        return self.coords["frame"]

    @property
    def y(self) -> np.ndarray:
        return self.coords["y"]

    @property
    def x(self) -> np.ndarray:
        return self.coords["x"]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.frame), len(self.y), len(self.x)

    @property
    def exposure(self) -> np.ndarray | None:
        return self.coords.get("exposure")

    @property
    def time(self) -> np.ndarray | None:
        """This is the UT of each frame, or None if it is not known."""
        times = self.coords.get("time")
        return times if times is not None and times.dtype.kind == "M" else None

    @cached_property
    def seconds(self) -> np.ndarray | None:
        """These are the seconds since the first frame, or None without times or a cadence."""
        times = self.coords.get("time")
        return None if times is None else (times - times[0]) / np.timedelta64(1, "s")

    @cached_property
    def cadence(self) -> float | None:
        """This is the median step between frames, in seconds."""
        if self.seconds is None or len(self.seconds) < 2:
            return None
        return float(np.median(np.diff(self.seconds)))

    @cached_property
    def frame_spans(self) -> Pair | None:
        """These are the seconds at which each frame's share of the time begins, and ends.

        A share reaches halfway to the next frame, but only half a cadence into a long gap.
        """
        if self.seconds is None or self.cadence is None:
            return None
        steps = np.diff(self.seconds)
        steps = np.where(steps > LONG_GAP * self.cadence, self.cadence, steps)
        halves = np.concatenate([[self.cadence], steps, [self.cadence]]) / 2
        return self.seconds - halves[:-1], self.seconds + halves[1:]

    @property
    def has_scale(self) -> bool:
        return all(name in self.coords for name in SCALE)

    @property
    def has_pointing(self) -> bool:
        return self.has_scale and all(name in self.coords for name in POINTING)

    @cached_property
    def pixel_area(self) -> float | None:
        """This is the area of one of the cube's pixels, in square arcsec."""
        if not self.has_scale:
            return None
        a, b, c, d = (self.coords[name] for name in SCALE)
        return float(np.median(np.abs(a * d - b * c)) * abs(self._step("x") * self._step("y")))

    def coverage(self, pixels: np.ndarray) -> float:
        """Return the area times the time of a count of pixels in each frame.

        It is in square arcsec and seconds, or in pixels and frames where those are not known.
        """
        dwell = 1.0 if self.frame_spans is None else self.frame_spans[1] - self.frame_spans[0]
        return float((pixels * dwell).sum()) * (self.pixel_area or 1.0)

    @property
    def km_per_arcsec(self) -> float | None:
        """This is the scale at the Sun's centre. Events are nearer: see `surface.km_per_arcsec`."""
        return self.observer_distance * ARCSEC / 1000 if self.observer_distance else None

    @property
    def has_observer(self) -> bool:
        return None not in (self.observer_distance, self.observer_lon, self.observer_lat)

    def observer_at(self, time: ArrayLike) -> Triple:
        """Return the observer's distance (m), longitude and latitude (degrees) at times in UT."""
        time = np.asarray(time, "M8[ns]")
        place = np.array([getattr(self, name) for name in OBSERVER], float)
        rows = self.observer_motion or [["2000-01-01", 0, 0, 0]]
        known = np.array([row[0] for row in rows], "M8[ns]")
        asked, known = ((each - known[0]) / np.timedelta64(1, "s") for each in (time, known))
        changes = np.array([row[1:] for row in rows], float).T
        distance, lon, lat = (place[i] + np.interp(asked, known, changes[i]) for i in range(3))
        return distance, lon, lat

    def _step(self, axis: str) -> int:
        """Return how many source pixels one of the cube's pixels spans along an axis."""
        values = self.coords[axis]
        return int(values[1]) - int(values[0]) if len(values) > 1 else 1

    def _at(self, t: ArrayLike, names: Sequence[str]) -> list[np.ndarray]:
        """Interpolate coordinates that have a value for each frame to the cube indices `t`."""
        frames = np.arange(len(self.frame))
        return [np.interp(_floats("t", t, ""), frames, self.coords[name]) for name in names]

    def to_source(self, t: ArrayLike, y: ArrayLike, x: ArrayLike) -> Triple:
        """Convert cube indices to frame and pixel numbers in the source."""
        real = np.flatnonzero(self.frame >= 0)
        return (
            np.interp(_floats("t", t, ""), real, self.frame[real]),
            self.y[0] + _floats("y", y) * self._step("y"),
            self.x[0] + _floats("x", x) * self._step("x"),
        )

    def to_index(self, t_frame: ArrayLike, y_px: ArrayLike, x_px: ArrayLike) -> Triple:
        """Convert source coordinates to cube indices. A frame outside gives the nearer end."""
        real = np.flatnonzero(self.frame >= 0)
        real = real[np.argsort(self.frame[real], kind="stable")]
        return (
            np.interp(_floats("t_frame", t_frame, ""), self.frame[real], real),
            (_floats("y_px", y_px) - self.y[0]) / self._step("y"),
            (_floats("x_px", x_px) - self.x[0]) / self._step("x"),
        )

    def time_at(self, t: ArrayLike) -> np.ndarray:
        """Return the UT at a fractional frame index."""
        assert self.time is not None and self.seconds is not None
        seconds = np.interp(_floats("t", t, ""), np.arange(len(self.seconds)), self.seconds)
        return self.time[0] + as_duration(seconds)

    def to_arcsec_offset(self, t: ArrayLike, dy: ArrayLike, dx: ArrayLike) -> Pair:
        """Convert a displacement in the cube's pixels to arcsec towards solar west and north."""
        a, b, c, d = self._at(t, SCALE)
        u = _floats("dx", dx) * self._step("x")
        v = _floats("dy", dy) * self._step("y")
        return a * u + b * v, c * u + d * v

    def to_solar(self, t: ArrayLike, y: ArrayLike, x: ArrayLike) -> Pair:
        """Convert cube indices to helioprojective (x, y) in arcsec, by each frame's pointing."""
        _, y_px, x_px = self.to_source(t, y, x)
        a, b, c, d, crpix1, crpix2, lon, lat = self._at(t, SCALE + POINTING)
        u = x_px - crpix1
        v = y_px - crpix2
        # xi and eta are the standard coordinates of the gnomonic (TAN) projection, in radians.
        xi = (a * u + b * v) * ARCSEC
        eta = (c * u + d * v) * ARCSEC
        lat = lat * ARCSEC
        depth = np.cos(lat) - eta * np.sin(lat)
        return (
            lon + np.arctan2(xi, depth) / ARCSEC,
            np.arctan2(np.sin(lat) + eta * np.cos(lat), np.hypot(xi, depth)) / ARCSEC,
        )

    def from_solar(self, t: ArrayLike, x_arcsec: ArrayLike, y_arcsec: ArrayLike) -> Pair:
        """Convert helioprojective (x, y) in arcsec to cube indices (y, x)."""
        a, b, c, d, crpix1, crpix2, lon0, lat0 = self._at(t, SCALE + POINTING)
        lon = (_floats("x_arcsec", x_arcsec, "arcsec") - lon0) * ARCSEC
        lat = _floats("y_arcsec", y_arcsec, "arcsec") * ARCSEC
        lat0 = lat0 * ARCSEC
        depth = (np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)) * ARCSEC
        xi = np.cos(lat) * np.sin(lon) / depth
        eta = (np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)) / depth
        det = a * d - b * c
        x_px = crpix1 + (d * xi - b * eta) / det
        y_px = crpix2 + (a * eta - c * xi) / det
        return self.to_index(0, y_px, x_px)[1:]
