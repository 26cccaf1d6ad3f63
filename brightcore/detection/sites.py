"""Grouping events into sites on the rotating Sun, with the wait since each site's last event."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._utils.jit import jit
from ..grid import Grid
from ..selection import is_counted
from ..surface import DAY, from_stonyhurst, rotated, rotation_rates, to_stonyhurst

MIN_RADIUS_PX = 2.0  # Noise moves the centroid of the smallest events by up to half of this.


def with_sites(events: pd.DataFrame, grid: Grid, drift: np.ndarray) -> pd.DataFrame:
    """Add each event's site, and its wait since the last reliable event there."""
    counted = is_counted(events)
    times = peak_times(events, grid)
    places = places_on_the_sun(events, grid, drift)
    site, previous = group(places, times, counted, site_radius(events[counted]))
    columns = {"site_id": site + 1}
    frames = np.rint(grid.to_index(events["peak_frame"], 0, 0)[0])
    columns["waiting_time_frames"] = waits(frames, previous)
    if grid.seconds is not None:
        columns["waiting_time_s"] = waits(times, previous)
    return events.assign(**columns)


def site_radius(events: pd.DataFrame) -> float:
    """Return the radius of a site in pixels, which is the size of a typical event."""
    return float(np.fmax(np.sqrt(events["area_px"].median()), MIN_RADIUS_PX))


def peak_times(events: pd.DataFrame, grid: Grid) -> np.ndarray:
    """Return when each event peaks, in seconds from the first frame, or else as a cube index."""
    t = np.rint(grid.to_index(events["peak_frame"], 0, 0)[0])
    return t if grid.seconds is None else grid.seconds[t.astype(int)]


def waits(times: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return the time since each event's `previous` one, or NaN if it has none."""
    return times - np.append(times, np.nan)[previous]


def places_on_the_sun(events: pd.DataFrame, grid: Grid, drift: np.ndarray) -> np.ndarray:
    """Return rows of the (y, x) at which the first frame shows each event's place on the Sun.

    `drift` moves the whole image. The rotation's difference from that at the field's middle comes
    from the headers.
    """
    t, y, x = grid.to_index(events["t_frame"], events["y_px"], events["x_px"])
    shifts = [np.interp(t, np.arange(len(drift)), axis) for axis in drift.T]
    places = np.column_stack([y, x]) - np.column_stack(shifts)
    if len(t) and grid.has_observer and grid.has_pointing and grid.time is not None:
        middle = np.tile(np.subtract(grid.shape[1:], 1) / 2, (len(t), 1))
        days = (grid.time_at(t) - grid.time[0]) / DAY
        places -= _rotation(grid, places, days) - _rotation(grid, middle, days)
    return places


def _rotation(grid: Grid, places: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return rows of the (dy, dx) by which rotation moves the first frame's pixels in some days."""
    start = grid.time_at(0)
    point, mu, _ = to_stonyhurst(grid, start, *grid.to_solar(0, *places.T))
    turned = rotated(point, (mu > 0) * rotation_rates(point, start) * days)
    later = grid.from_solar(0, *from_stonyhurst(grid, start, turned)[:2])
    return np.column_stack(later) - places


def group(
    places: np.ndarray, times: np.ndarray, counted: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's site, from 0, and the row of the last counted event there, or -1.

    In order of time, an event joins the nearest site whose first event lies within `radius`, or
    else begins a new one. So sites cannot chain across a crowded field. Only an event that is
    `counted` begins a site that others can join.
    """
    order = np.argsort(times, kind="stable")
    places = places[order]
    pairs = KDTree(places).query_pairs(radius, output_type="ndarray")
    pairs = pairs[counted[order][pairs[:, 0]]]
    distances = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    first, previous = _join(pairs[np.lexsort((distances, pairs[:, 1]))], counted[order])
    back = np.argsort(order)
    return np.unique(first, return_inverse=True)[1][back], np.append(order, -1)[previous][back]


@jit
def _join(pairs: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first event of each event's site, and the last counted one before it."""
    first = np.arange(len(counted))
    for earlier, later in pairs:
        if first[earlier] == earlier and first[later] == later:
            first[later] = earlier
    latest = np.full(len(counted), -1)
    previous = latest.copy()
    for event in range(len(counted)):
        previous[event] = latest[first[event]]
        if counted[event]:
            latest[first[event]] = event
    return first, previous
