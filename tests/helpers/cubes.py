"""Small cubes with known contents, built without the package's simulator."""

import numpy as np
import xarray as xr

START = np.datetime64("2021-10-01T06:00:00", "ns")


def blob(shape, t, y, x, amplitude, sigma_t=2.0, sigma=1.5, vy=0.0, vx=0.0):
    ts, ys, xs = np.ogrid[: shape[0], : shape[1], : shape[2]]
    r2 = (ys - y - vy * (ts - t)) ** 2 + (xs - x - vx * (ts - t)) ** 2
    return amplitude * np.exp(-0.5 * (((ts - t) / sigma_t) ** 2 + r2 / sigma**2))


def noisy(shape, level=100.0, seed=0):
    return np.random.default_rng(seed).poisson(level, shape).astype(np.float32)


def observed(data, *, seconds=None, exposure=2.0, scale=0.5, roll=0.0, **attrs):
    """The data with times, an exposure and a pointing: pixel (0, 0) is at (100", -200")."""
    n = len(data)
    seconds = np.arange(n) * 10.0 if seconds is None else np.asarray(seconds)
    cos, sin = scale * np.cos(np.radians(roll)), scale * np.sin(np.radians(roll))
    constants = {"cd11": cos, "cd12": -sin, "cd21": sin, "cd22": cos, "exposure": exposure}
    constants |= {"crpix1": 0.0, "crpix2": 0.0, "crval1": 100.0, "crval2": -200.0}
    coords = {name: ("time", np.broadcast_to(v, n).copy()) for name, v in constants.items()}
    coords["time"] = START + (seconds * 1e9).astype("timedelta64[ns]")
    attrs = {"observer_distance": 1.5e11, **attrs}
    return xr.DataArray(np.float32(data), dims=("time", "y", "x"), coords=coords, attrs=attrs)


def two_events(shape=(30, 40, 48), seed=0):
    light = blob(shape, 12, 14, 15, 300, vx=0.5) + blob(shape, 18, 27, 34, 200)
    return np.float32(noisy(shape, seed=seed) + light)
