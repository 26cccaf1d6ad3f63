"""A small result for the dashboard's tests, with what trips views up."""

import copy
from functools import cache

import numpy as np

import brightcore as bc

START = np.datetime64("2024-03-01T12:00:00", "ns")


@cache
def small_cube():
    """Source numbers that differ from cube indices on every axis, with UT and a pointing."""
    cube = bc.simulate(seed=3, shape=(40, 128, 160), splitting=0.5).cube
    wcs = {"cd11": 0.5, "cd22": 0.5, "cd12": 0.0, "cd21": 0.0}
    wcs |= {"crpix1": 200.0, "crpix2": 100.0, "crval1": 300.0, "crval2": -200.0}
    return cube.assign_coords(
        time=START + np.arange(40) * np.timedelta64(10, "s"),
        frame=("time", np.arange(40) + 7),
        y=np.arange(128) + 100,
        x=np.arange(160) + 200,
        **{name: ("time", np.full(40, value)) for name, value in wcs.items()},
    )


@cache
def small_result():
    """Events 2, 3 and 4 have a total brightness that has no place on a log axis."""
    result = copy.copy(bc.detect(small_cube()))
    result.events = result.events.copy()
    for name in ("total_brightness", "fluence"):
        result.events.loc[[2, 3, 4], name] = [np.nan, 0, -50]
    return result
