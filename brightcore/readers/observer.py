"""Where the observer was: metres from the Sun, and Stonyhurst longitude and latitude."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.quiet import import_sunpy, offline
from .._utils.text import parse_numbers
from ..errors import SettingsError
from ..grid import ARCSEC, OBSERVER, SOLAR_RADIUS, Grid, Triple
from .headers import Header
from .instruments import share_of_earths_distance
from .options import ReadOptions, given_in
from .series import LazyCube

# Each frame of reference, best first: sunpy's name for it, and its keywords.
_FRAMES = {
    "HGS": ("heliographic_stonyhurst", "HGLN_OBS HGLT_OBS"),
    "HGC": ("heliographic_carrington", "CRLN_OBS CRLT_OBS"),
    "HEQ": ("heliographic_stonyhurst", "HEQX_OBS HEQY_OBS HEQZ_OBS"),
    "HCI": ("heliocentricinertial", "HCIX_OBS HCIY_OBS HCIZ_OBS"),
    "HAE": ("heliocentricmeanecliptic", "HAEX_OBS HAEY_OBS HAEZ_OBS"),
    "HEE": ("heliocentricearthecliptic", "HEEX_OBS HEEY_OBS HEEZ_OBS"),
    "GEO": ("itrs", "OBSGEO-X OBSGEO-Y OBSGEO-Z"),
}
# Degrees that the Sun turns, at Carrington's rate, while light travels a metre.
_TURN_PER_METRE = 14.1844 / 86_400 / 299_792_458
DISTANCE, LON, LAT = OBSERVER


def set_observer(series: LazyCube, options: ReadOptions) -> LazyCube:
    """Place the observer by the options, or else by the headers, or else by the instrument."""
    attrs = dict(series.attrs)
    origin = attrs["origins"].get("observer", "")
    names = str(attrs.get("instrument", ""))
    dates = series.dates
    if views := series.viewpoints:
        places, origins = zip(*(_stated(*view) for view in views), strict=True)
        middle = len(views) // 2
        header, time = views[middle]
        attrs |= places[middle] | _solar_radius(header)
        origin = origins[middle] or origin
        names += f" {header.text('OBSRVTRY')}"
        times = [each.mid_time() for each, _ in views]
        if middle and None not in times and all(len(place) == 3 for place in places):
            attrs |= _motion(times, [[place[key] for key in OBSERVER] for place in places])
        if not len(dates) and time is not None:
            dates = np.array([time])
    if options.observer or options.start_time or options.times or options.cadence:
        attrs.pop("observer_motion", None)

    share = None if LON in attrs else share_of_earths_distance(names)
    if options.observer == "earth":
        if not len(dates):
            raise SettingsError("The Earth's place depends on the date. Give start_time or times.")
        attrs |= _near_earth(dates, 1, None)
    elif options.observer:
        lon, attrs[LAT] = parse_numbers(options.observer)
        attrs[LON] = math.remainder(lon, 360)
    elif share and len(dates):
        attrs |= _near_earth(dates, share, attrs.get(DISTANCE))
        table = "the instrument's table: " + ("at the Earth" if share == 1 else "near L1")
        origin = _and_distance(table, origin)
    if given := given_in(options, "observer", "observer_distance"):
        partly = origin and len(given) == 1 and options.observer != "earth"
        origin = f"the user's {' and '.join(given)}" + (f"; otherwise {origin}" if partly else "")
    return replace(series, attrs=attrs, viewpoints=()).with_origin("observer", origin)


def _and_distance(origin: str, of_distance: str) -> str:
    return f"{origin}; distance from {of_distance}" if of_distance else origin


def _solar_radius(header: Header) -> dict[str, float]:
    """Return the attribute of the Sun's radius, if the header gives one in metres."""
    apparent = math.sin((header.number("RSUN_OBS") or 0) * ARCSEC)
    radius = header.number("RSUN_REF") or apparent * (header.number("DSUN_OBS") or 0)
    return {"solar_radius": radius} if abs(radius / SOLAR_RADIUS - 1) < 0.02 else {}


def _near_earth(dates: np.ndarray, share: float, distance: float | None) -> dict[str, Any]:
    """Return the attributes of an observer at this share of the way from the Sun to the Earth."""
    times = dates[[0, len(dates) // 2, -1]]
    places = np.column_stack(earth_at(times)) * [share, 1, 1]
    place = dict(zip(OBSERVER, places[1].tolist(), strict=True))
    return place | {DISTANCE: distance or place[DISTANCE]} | _motion(times, places)


def _motion(times: Any, places: Any) -> dict[str, Any]:
    """Return the attribute that holds three places, as changes from the middle one.

    So the middle one can be replaced. Solar Orbiter moves by 0.3 degrees in an hour.
    """
    changes = np.subtract(places, places[1], dtype=float)
    changes[:, 1] = (changes[:, 1] + 180) % 360 - 180
    times, rows = np.unique(np.array(times, "M8[ms]"), return_index=True)
    motion = [[str(time), *row] for time, row in zip(times, changes[rows].tolist(), strict=True)]
    return {"observer_motion": motion} if changes.any() else {}


def _stated(header: Header, time: np.datetime64 | None) -> tuple[dict[str, float], str]:
    """Return as much of the place as a header gives at this time, and the keywords that give it."""
    distance = header.number("DSUN_OBS") or 0
    exact = distance > SOLAR_RADIUS
    key = "DSUN_OBS"
    if not exact:
        key = header.first_number("RSUN_OBS", "RSUN_ARC", "SOLAR-R", "SOLAR_R")
        radius = header.number(key) or 0
        in_arcsec = 900 < radius < 4000  # and not in pixels
        distance = SOLAR_RADIUS / math.sin(radius * ARCSEC) if in_arcsec else 0
    place = {DISTANCE: distance} if distance else {}
    origin = header.origin(key) if distance else ""
    for frame in sorted(_FRAMES, key=lambda name: name != header.instrument.observer):
        keys = _FRAMES[frame][1].split()
        values = [header.number(key) for key in keys]
        if None in values or not (found := _stonyhurst(frame, values, distance, time)):
            continue
        if frame == "HGC" and re.search("SDO|HMI", header.instrument.name):
            found[LON] = _with_light_time(found[LON], distance)
        if len(keys) == 3 and not exact:  # A vector is better than the apparent radius.
            return found, header.origin(*keys)
        return found | place, _and_distance(header.origin(*keys), origin)
    return place, origin


def _with_light_time(lon: float, distance: float) -> float:
    """Correct SDO's longitude if its CRLN_OBS lacks light's travel time, as it did until 2020.

    The Sun turns 0.08 degrees in that time, and SDO is never 0.02 degrees from the Earth.
    """
    turn = (distance - SOLAR_RADIUS) * _TURN_PER_METRE
    if abs(abs(lon) - turn) < turn / 2:
        return lon - math.copysign(turn, lon)
    return lon


def _stonyhurst(frame: str, values: Any, distance: float, time: Any) -> dict[str, float]:
    """Convert a place to Stonyhurst coordinates. Return nothing if it cannot be a real one."""
    if len(values) == 2 and abs(values[1]) > 90:
        return {}
    if frame == "HGS":
        return {LON: math.remainder(values[0], 360), LAT: values[1]}
    if time is None or (frame == "HGC" and not distance):
        return {}
    if len(values) == 3 and (SOLAR_RADIUS < math.hypot(*values) < 1e14) == (frame == "GEO"):
        return {}  # It is a placeholder, or is not in metres.

    import astropy.units as u
    from astropy.coordinates import SkyCoord

    stonyhurst = import_sunpy("coordinates").HeliographicStonyhurst
    how = {"frame": _FRAMES[frame][0], "obstime": str(time)}
    with offline():
        if frame == "HGC":
            place = SkyCoord(*values * u.deg, distance * u.m, observer="self", **how)
        else:
            place = SkyCoord(*values * u.m, representation_type="cartesian", **how)
        found = place.transform_to(stonyhurst(obstime=str(time))).spherical
    numbers = found.distance.to_value("m"), found.lon.wrap_at("180d").deg, found.lat.deg
    return dict(zip(OBSERVER, map(float, numbers), strict=True))


def located_grid(grid: Grid, instrument: object) -> Grid:
    """Add the instrument's known place to a grid of the first release, which kept no angles."""
    share = share_of_earths_distance(str(instrument))
    if grid.has_observer or grid.time is None or share is None:
        return grid
    place = earth_midway(grid.time)
    place[DISTANCE] = grid.observer_distance or share * place[DISTANCE]
    return replace(grid, **place)


def earth_midway(times: np.ndarray) -> dict[str, Any]:
    """Return the Earth's place at the middle one of these times, as a grid's observer."""
    return dict(zip(OBSERVER, map(float, earth_at(times[len(times) // 2])), strict=True))


def earth_at(times: Any) -> Triple:
    """Return the Earth's distance, longitude and latitude."""
    with offline():
        earth = import_sunpy("coordinates").get_earth(np.asarray(times, "M8[ns]").astype(str))
    return earth.radius.to_value("m"), np.zeros(earth.shape), earth.lat.deg
