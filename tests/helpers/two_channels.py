"""One Sun as several channels see it: as cubes, or straight as catalogues."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import brightcore as bc
from brightcore.grid import OBSERVER, Grid
from brightcore.results.labels import Labels

START = np.datetime64("2020-03-04T05:00:00", "ns")
CENTRE = (-200.0, 150.0)


def after(seconds):
    return START + np.round(np.asarray(seconds) * 1e9).astype("m8[ns]")


def coordinates(shape, scale, cadence, roll=0.0, centre=CENTRE, start=0.0):
    frames, height, width = shape
    cos, sin = scale * np.cos(np.radians(roll)), scale * np.sin(np.radians(roll))
    wcs = {"cd11": cos, "cd12": -sin, "cd21": sin, "cd22": cos}
    wcs |= {"crpix1": (width - 1) / 2, "crpix2": (height - 1) / 2}
    wcs |= {"crval1": centre[0], "crval2": centre[1]}
    coords = {name: np.full(frames, value) for name, value in wcs.items()}
    coords |= {"frame": np.arange(frames), "y": np.arange(height), "x": np.arange(width)}
    return coords | {"time": after(start + cadence * np.arange(frames))}


def observe(sun, name, shape, scale, cadence, *, roll=0.0, shift=(0, 0, 0), gain=1.0, seed=0):
    """A cube of the events at `sun`, rows of (x, y, t) from the centre, drawn as Gaussians."""
    frames, height, width = shape
    v, u = np.mgrid[:height, :width] - np.array([height - 1, width - 1])[:, None, None] / 2
    place = (u + 1j * v) * scale * np.exp(1j * np.radians(roll))
    light = np.zeros(shape)
    for x, y, t in np.asarray(sun) + shift:
        curve = np.exp(-0.5 * ((cadence * np.arange(frames) - t) / 26) ** 2)
        light += curve[:, None, None] * np.exp(-0.5 * (np.abs(place - x - 1j * y) / 0.6) ** 2)
    data = np.random.default_rng(seed).poisson(100 + 400 * gain * light).astype(np.float32)
    coords = Grid(coordinates(shape, scale, cadence, roll)).as_coords()
    attrs = {"name": f"Simulated {name}", "channel": name, "units": "DN", "counts": True}
    return xr.DataArray(data, coords, ("time", "y", "x"), attrs=attrs | {"synthetic": True})


def spaced_events(n_side=4, seed=0):
    """Events far enough apart for each to be found alone, in 30 arcsec and 480 s."""
    rng = np.random.default_rng(seed)
    x, y = (np.mgrid[:n_side, :n_side].reshape(2, -1) - (n_side - 1) / 2) * 5.5
    return np.column_stack([x, y, np.full(x.size, 230)]) + rng.uniform(-1, 1, (x.size, 3)) * [
        1,
        1,
        110,
    ]


def catalogue(
    points, name, *, side=60.0, seconds=1200.0, scale=0.25, cadence=10.0, meta=(), **placing
):
    """A result whose events lie at these (x, y, t) from the centre. It has no cube."""
    points = np.asarray(points, float).reshape(-1, 3)
    shape = (round(seconds / cadence) + 1, round(side / scale), round(side / scale))
    meta = {"channel": name, "source": {"checksum": name + str(points.sum())}} | dict(meta)
    events = pd.DataFrame(
        {
            "x_arcsec": points[:, 0] + CENTRE[0],
            "y_arcsec": points[:, 1] + CENTRE[1],
            "time": after(points[:, 2]),
            "flags": 0,
            "max_brightness": 10.0,
            "total_brightness": 100.0,
            "duration_frames": 5,
            "duration_s": 5 * cadence,
        },
        index=pd.RangeIndex(1, len(points) + 1, name="event_id"),
    )
    return bc.Result(
        events=events,
        tracks=pd.DataFrame(),
        fragments=pd.DataFrame(),
        runs=Labels(*np.zeros((3, 0), np.int64), shape),
        grid=Grid(coordinates(shape, scale, cadence, **placing), *map(meta.get, OBSERVER)),
        valid_pixels=np.full(shape[0], shape[1] * shape[2]),
        settings=bc.Settings(),
        meta=meta,
        run={"brightness_unit": meta.get("units", "DN/s"), "notices": []},
    )


def scattered(rng, n, side=60.0, seconds=1200.0):
    return rng.uniform([-side / 2, -side / 2, 0], [side / 2, side / 2, seconds], (n, 3))


OFFSET = (1.8, -1.1, 21.0)


@cache
def detected_pair():
    """Two results: the second coarser, slower, rolled, offset, later, twice as bright and
    without the last three events."""
    sun = spaced_events()
    fine = observe(sun, "1400", (60, 120, 120), 0.25, 8.0)
    coarse = observe(
        sun[:-3], "304", (41, 84, 84), 0.4, 12.0, roll=20, shift=OFFSET, gain=2, seed=1
    )
    return bc.detect(fine), bc.detect(coarse)
