"""Between an observer's sky and the solar surface, which rotates.

sunpy gives the Carrington frame and the law of rotation. The rest is in plain arrays, tested
against sunpy, because it is called for every frame. Lengths are in meters.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ._utils.quiet import import_sunpy, offline
from ._utils.units import AU
from .grid import ARCSEC, Grid, Triple

LIGHT_SPEED = 299_792_458.0  # m/s
DAY = np.timedelta64(86_400, "s")
MAX_KNOTS = 4000  # of the Carrington frame's turning, of which one a day gives 0.0001 degrees


def observer_axes(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Rows of an observer's west, north, and the way to it, in Stonyhurst x, y and z."""
    lon, lat = np.radians(lon), np.radians(lat)
    west = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], -1)
    out = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return np.stack([west, np.cross(out, west), out], -2)


def along_ray(x: ArrayLike, y: ArrayLike, distance: ArrayLike, radius: float) -> Triple:
    """Where a line of sight meets the Sun: the point in the observer's axes, mu, and how far.

    Off the limb, mu is 0, and the point is where the line passes nearest to the Sun.
    """
    lon, lat = np.asarray(x) * ARCSEC, np.asarray(y) * ARCSEC
    ray = np.stack([np.cos(lat) * np.sin(lon), np.sin(lat), -np.cos(lat) * np.cos(lon)], -1)
    miss = np.asarray(distance) * np.hypot(ray[..., 0], ray[..., 1])
    mu = np.sqrt(np.maximum(1 - (miss / radius) ** 2, 0))
    path = -ray[..., 2] * distance - radius * mu
    point = path[..., None] * ray
    point[..., 2] += distance
    return point, mu, path


def km_per_arcsec(grid: Grid, t: ArrayLike, y: ArrayLike, x: ArrayLike) -> np.ndarray:
    """Return the scale on the solar surface at some cube indices, for a known distance.

    Off the limb it is that where the line of sight passes nearest to the Sun. Without a pointing
    it is that at the centre of the disc.
    """
    distance: ArrayLike = grid.observer_distance or np.nan
    if grid.has_observer and grid.time is not None:
        distance = grid.observer_at(grid.time_at(t))[0]
    place = grid.to_solar(t, y, x) if grid.has_pointing else np.zeros((2, *np.shape(x)))
    return along_ray(place[0], place[1], distance, grid.solar_radius)[2] * ARCSEC / 1000


def on_sky(point: np.ndarray, distance: ArrayLike) -> tuple[np.ndarray, ...]:
    """The way back: x and y in arcsec, mu (negative behind the limb), and how far."""
    x, y, z = np.moveaxis(point, -1, 0)
    across, depth = x**2 + y**2, distance - z
    length = np.sqrt(across + depth**2)
    mu = (z * depth - across) / (np.sqrt(across + z**2) * length)
    return np.arctan2(x, depth) / ARCSEC, np.arcsin(y / length) / ARCSEC, mu, length


def to_stonyhurst(grid: Grid, time: ArrayLike, x: ArrayLike, y: ArrayLike) -> Triple:
    """As `along_ray`, for a cube's observer at these times, with the point in Stonyhurst axes."""
    distance, lon, lat = grid.observer_at(time)
    point, mu, path = along_ray(x, y, distance, grid.solar_radius)
    return np.einsum("...i,...ij->...j", point, observer_axes(lon, lat)), mu, path


def from_stonyhurst(grid: Grid, time: ArrayLike, point: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `on_sky`, for a cube's observer at these times."""
    distance, lon, lat = grid.observer_at(time)
    return on_sky(np.einsum("...j,...ij->...i", point, observer_axes(lon, lat)), distance)


def heliographic(grid: Grid, time: np.ndarray, x: ArrayLike, y: ArrayLike) -> dict[str, np.ndarray]:
    """The catalogue's columns for the place on the surface. They are NaN off the disc."""
    point, mu, _ = to_stonyhurst(grid, time, x, y)
    point[mu == 0], mu[mu == 0] = np.nan, np.nan
    lon = np.degrees(np.arctan2(point[:, 1], point[:, 0]))
    return {
        "lon_deg": lon,
        "lat_deg": np.degrees(np.arctan2(point[:, 2], np.hypot(point[:, 0], point[:, 1]))),
        "carrington_lon_deg": (lon + _carrington_offset(grid, time)) % 360,
        "mu": mu,
    }


def _carrington_offset(grid: Grid, time: np.ndarray) -> np.ndarray:
    assert grid.time is not None
    days = (grid.time[-1] - grid.time[0]) / DAY
    steps = np.linspace(0, days, min(int(days) + 2, MAX_KNOTS))
    knots = grid.time[0] + (steps * 86_400e9).astype("m8[ns]")
    offsets = _carrington_of_zero(tuple(knots.astype(str)), tuple(grid.observer_at(knots)[0]))
    return np.interp((time - grid.time[0]) / DAY, steps, offsets)


@lru_cache(64)
def _carrington_of_zero(times: tuple[str, ...], distances: tuple[float, ...]) -> np.ndarray:
    """The Carrington longitude of Stonyhurst's zero, unwrapped. Light's travel time counts."""
    import astropy.units as u

    frames = import_sunpy("coordinates")
    zero = np.zeros(len(times)) * u.deg
    with offline():
        observer = frames.HeliographicStonyhurst(zero, zero, distances * u.m, obstime=list(times))
        frame = frames.HeliographicCarrington(observer=observer, obstime=observer.obstime)
        return np.unwrap(observer.transform_to(frame).lon.deg, period=360)


def rotation_rates(point: np.ndarray, time: ArrayLike) -> np.ndarray:
    """The degrees a day by which points' Stonyhurst longitudes grow at about this date.

    The law is that of small magnetic features (Howard, Harvey & Forgach 1990), as in sunpy.
    """
    latitudes, rates, carrington = _rotation_law()
    noon = np.asarray(time).astype("M8[D]") + DAY / 2
    days = tuple((noon + side * DAY / 2).astype(str) for side in (-1, 1))
    earth = carrington + np.diff(_carrington_of_zero(days, (AU, AU)))[0]
    sine = point[..., 2] / np.linalg.norm(point, axis=-1)
    return np.interp(np.abs(sine), latitudes, rates) - earth


@lru_cache(1)
def _rotation_law() -> tuple[np.ndarray, np.ndarray, float]:
    """Sines of latitude, the sidereal degrees a day there, and those of the Carrington frame."""
    import_sunpy("coordinates")
    import astropy.units as u
    from sunpy.sun import constants, models

    sines = np.linspace(0, 1, 1001)
    turned = models.differential_rotation(1 * u.day, np.arcsin(sines) * u.rad, model="howard")
    return sines, turned.deg, float(constants.sidereal_rotation_rate.to_value("deg/day"))


def rotated(point: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Stonyhurst points, turned westwards."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    x, y, z = np.moveaxis(point, -1, 0)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], -1)
