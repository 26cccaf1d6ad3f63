"""Convert between an observer's sky and the solar surface, which rotates.

sunpy gives the Carrington frame and the law of rotation. The rest is in plain arrays, tested
against sunpy, because it is called for every frame. Lengths are in meters, and `x` and `y` on the
sky are helioprojective, in arcsec. mu is the cosine of the angle between the line of sight and the
vertical.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ._utils.quiet import import_sunpy, offline
from ._utils.units import AU
from .grid import ARCSEC, Grid, Triple

LIGHT_SPEED = 299_792_458.0  # m/s
DAY = np.timedelta64(86_400, "s")
# The most times at which sunpy is asked for the Carrington longitude, which is interpolated between
# them. One a day is good to 0.0001 degrees.
MAX_KNOTS = 4000


def observer_axes(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Return an observer's unit vectors as rows: west, north, and from the Sun towards it.

    `lon` and `lat` are Stonyhurst, in degrees. The vectors are in Stonyhurst x, y and z.
    """
    lon = np.radians(lon)
    lat = np.radians(lat)
    west = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], -1)
    out = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return np.stack([west, np.cross(out, west), out], -2)


def along_ray(x: ArrayLike, y: ArrayLike, distance: ArrayLike, radius: float) -> Triple:
    """Return where a line of sight meets the Sun, mu there, and the distance to there.

    The point is in the observer's axes. Off the limb, mu is 0, and the point is where the line
    passes nearest to the Sun.
    """
    lon = np.asarray(x) * ARCSEC
    lat = np.asarray(y) * ARCSEC
    ray = np.stack([np.cos(lat) * np.sin(lon), np.sin(lat), -np.cos(lat) * np.cos(lon)], -1)
    impact_parameter = np.asarray(distance) * np.hypot(ray[..., 0], ray[..., 1])
    mu = np.sqrt(np.maximum(1 - (impact_parameter / radius) ** 2, 0))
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
    """Project points in the observer's axes onto the sky. This is the inverse of `along_ray`.

    Return x and y in arcsec, mu (negative behind the limb), and the distance from the observer.
    """
    x, y, z = np.moveaxis(point, -1, 0)
    across = x**2 + y**2
    depth = distance - z
    length = np.sqrt(across + depth**2)
    mu = (z * depth - across) / (np.sqrt(across + z**2) * length)
    return np.arctan2(x, depth) / ARCSEC, np.arcsin(y / length) / ARCSEC, mu, length


def to_stonyhurst(grid: Grid, time: ArrayLike, x: ArrayLike, y: ArrayLike) -> Triple:
    """Return what `along_ray` does for a cube's observer, with the point in Stonyhurst axes."""
    distance, lon, lat = grid.observer_at(time)
    point, mu, path = along_ray(x, y, distance, grid.solar_radius)
    return np.einsum("...i,...ij->...j", point, observer_axes(lon, lat)), mu, path


def from_stonyhurst(grid: Grid, time: ArrayLike, point: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return what `on_sky` does for Stonyhurst points and a cube's observer at these times."""
    distance, lon, lat = grid.observer_at(time)
    return on_sky(np.einsum("...j,...ij->...i", point, observer_axes(lon, lat)), distance)


def heliographic(grid: Grid, time: np.ndarray, x: ArrayLike, y: ArrayLike) -> dict[str, np.ndarray]:
    """Return the catalogue's columns for the place on the surface. They are NaN off the disc."""
    point, mu, _ = to_stonyhurst(grid, time, x, y)
    point[mu == 0] = np.nan
    mu[mu == 0] = np.nan
    lon = np.degrees(np.arctan2(point[:, 1], point[:, 0]))
    return {
        "lon_deg": lon,
        "lat_deg": np.degrees(np.arctan2(point[:, 2], np.hypot(point[:, 0], point[:, 1]))),
        "carrington_lon_deg": (lon + _carrington_offset(grid, time)) % 360,
        "mu": mu,
    }


def _carrington_offset(grid: Grid, time: np.ndarray) -> np.ndarray:
    """Return the degrees to add to a Stonyhurst longitude for the Carrington one, at some times."""
    assert grid.time is not None
    days = (grid.time[-1] - grid.time[0]) / DAY
    steps = np.linspace(0, days, min(int(days) + 2, MAX_KNOTS))
    knots = grid.time[0] + (steps * 86_400e9).astype("m8[ns]")
    offsets = _carrington_of_zero(tuple(knots.astype(str)), tuple(grid.observer_at(knots)[0]))
    return np.interp((time - grid.time[0]) / DAY, steps, offsets)


@lru_cache(64)
def _carrington_of_zero(times: tuple[str, ...], distances: tuple[float, ...]) -> np.ndarray:
    """Return the Carrington longitude of Stonyhurst's zero at some times, in unwrapped degrees.

    It allows for the light's travel time to an observer at these distances.
    """
    import astropy.units as u

    frames = import_sunpy("coordinates")
    zero = np.zeros(len(times)) * u.deg
    with offline():
        observer = frames.HeliographicStonyhurst(zero, zero, distances * u.m, obstime=list(times))
        frame = frames.HeliographicCarrington(observer=observer, obstime=observer.obstime)
        return np.unwrap(observer.transform_to(frame).lon.deg, period=360)


def rotation_rates(point: np.ndarray, time: ArrayLike) -> np.ndarray:
    """Return the degrees a day by which points' Stonyhurst longitudes grow at about this date.

    The law is that of small magnetic features (Howard, Harvey & Forgach 1990), as in sunpy.
    """
    sines, rates, carrington = _rotation_law()
    noon = np.asarray(time).astype("M8[D]") + DAY / 2
    days = tuple((noon + side * DAY / 2).astype(str) for side in (-1, 1))
    earth = carrington + np.diff(_carrington_of_zero(days, (AU, AU)))[0]
    sine = point[..., 2] / np.linalg.norm(point, axis=-1)
    return np.interp(np.abs(sine), sines, rates) - earth


@lru_cache(1)
def _rotation_law() -> tuple[np.ndarray, np.ndarray, float]:
    """Return sines of latitude, the sidereal degrees a day at each, and the Carrington rate."""
    import_sunpy("coordinates")
    import astropy.units as u
    from sunpy.sun import constants, models

    sines = np.linspace(0, 1, 1001)
    turned = models.differential_rotation(1 * u.day, np.arcsin(sines) * u.rad, model="howard")
    return sines, turned.deg, float(constants.sidereal_rotation_rate.to_value("deg/day"))


def rotated(point: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Rotate Stonyhurst points westwards about the Sun's axis."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    x, y, z = np.moveaxis(point, -1, 0)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], -1)
