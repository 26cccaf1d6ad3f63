"""Convert filters on position and time to a `Region` of the observation."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from brightcore._utils.limits import MAX_SECONDS
from brightcore._utils.units import as_duration
from brightcore.analysis.regions import Region

from .. import filters

# A polygon in one of these pairs of columns is a region of the image.
PLANES = ({"x_px", "y_px"}, {"x_arcsec", "y_arcsec"})
# These columns say where an event is, and those in TIMES say when.
PLACES = frozenset().union(
    *PLANES,
    ("peak_x_px", "peak_y_px", "lon_deg", "lat_deg", "carrington_lon_deg", "mu"),
    ("slit_distance_px", "slit_distance_arcsec", "slit_frames"),
)
TIMES = frozenset(("t_frame", "time", "first_frame", "last_frame", "peak_frame"))


def region_of(tests: Iterable[filters.Filter]) -> Region:
    """Return the intersection of the filters on the centroid's position and time.

    All other filters are ignored.
    """
    region = Region()
    for test in tests:
        region &= _region(test)
    return region


def not_narrowed(
    tests: Iterable[filters.Filter], label: filters.Namer, places: Collection[str] = PLACES
) -> str:
    """Return a remark on the filters that reduce a density's count but not its area or time."""
    read = dict.fromkeys(name for test in tests for name in test.columns)
    parts = [
        f"{what} not narrowed by {' or '.join(dict.fromkeys(labels))}"
        for what, columns in (("area", places), ("time", TIMES))
        if (labels := [label(name) for name in read if name in columns])
    ]
    return f" ({'; '.join(parts)})" if parts else ""


def _region(test: filters.Filter) -> Region:
    """Return the region that one filter selects. It is unlimited for any other kind of filter."""
    limits: dict[str, Any] = {}
    match test:
        case filters.Not() if (inner := _region(test.test)) != Region():
            return ~inner
        case filters.Active():
            limits = {"frames": (test.first, test.last)}
        case filters.Region(log_x=False, log_y=False) if set(test.columns) in PLANES:
            limits = {test.x: test.xs, test.y: test.ys}
        case filters.Range(column="time"):
            seconds = np.clip([test.low, test.high], -MAX_SECONDS, MAX_SECONDS)
            limits = {"time": np.datetime64(0, "ns") + as_duration(seconds)}
        case filters.Range(column="t_frame" | "x_px" | "y_px" | "x_arcsec" | "y_arcsec"):
            limits = {test.column: (test.low, test.high)}
    return Region(**limits)
