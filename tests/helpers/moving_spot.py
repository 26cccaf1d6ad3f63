"""A spot of known speed, in a cropped cube with a gap in time and a dark patch."""

from functools import cache

import numpy as np
import xarray as xr
from two_channels import after, coordinates

import brightcore as bc
from brightcore.grid import ARCSEC, Grid

DISTANCE = 1.5e11
SECONDS = 10.0 * np.r_[0:24, 34:40]
PIXELS_A_SECOND = 0.08
SPEED = PIXELS_A_SECOND * 0.5 * (DISTANCE - 6.5e8) * ARCSEC / 1000  # km/s, on the near surface
ROW = 40  # in source pixels, as is `spot_x`


def spot_x(seconds):
    return 30 + PIXELS_A_SECOND * seconds


@cache
def spot_result():
    """Frame 8 lacks the source's rows up to 29. The cube starts at frame 2, y 10 and x 20."""
    y, x = np.mgrid[:64, :90]
    seconds = SECONDS[:, None, None]
    spot = np.exp(-((x - spot_x(seconds)) ** 2 + (y - ROW) ** 2) / 6 - ((seconds - 130) / 50) ** 2)
    data = np.random.default_rng(0).poisson(100 + 2000 * spot).astype(np.float32)
    data[8, :30] = np.nan
    coords = Grid(coordinates(data.shape, 0.5, 10.0) | {"time": after(SECONDS)}).as_coords()
    attrs = {"name": "Spot", "units": "DN", "observer_distance": DISTANCE}
    return bc.detect(xr.DataArray(data, coords, ("time", "y", "x"), attrs=attrs)[2:, 10:, 20:])
