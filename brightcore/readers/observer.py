"""Where the observer was: metres from the Sun, and Stonyhurst longitude and latitude."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.quiet import import_sunpy, offline
from ..grid import OBSERVER, SOLAR_RADIUS, Grid, Triple
from .headers import Header
from .instruments import share_of_earths_distance
from .series import LazyCube

NAMES = ("observer_lon", "observer_lat", "observer_distance")
# The keywords for each frame of reference, best first.
_KEYWORDS = {
    "HGS": ("HGLN_OBS", "HGLT_OBS"),
    "HGC": ("CRLN_OBS", "CRLT_OBS"),
    **{name: tuple(f"{name}{axis}_OBS" for axis in "XYZ") for name in ("HEQ", "HCI", "HAE", "HEE")},
    "GEO": ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z"),
}
_FRAMES = {
    "HEQ": "heliographic_stonyhurst",
    "HCI": "heliocentricinertial",
    "HAE": "heliocentricmeanecliptic",
    "HEE": "heliocentricearthecliptic",
    "GEO": "itrs",
}
# Degrees that the Sun turns, at Carrington's rate, while light travels a metre.
_TURN_PER_METRE = 14.1844 / 86_400 / 299_792_458

Place = tuple[float, float, float | None]


def with_observer(series: LazyCube, header: Header, time: np.datetime64 | None) -> LazyCube:
    """By the header of the middle frame, which was taken at `time`."""
    radius, angle = header.number("RSUN_REF"), header.number("RSUN_OBS")
    if radius is None and angle:
        radius = (header.number("DSUN_OBS") or 0) * math.sin(math.radians(angle / 3600))
    if abs((radius or 0) / SOLAR_RADIUS - 1) < 0.02:  # else it is in other units
        series = series.with_attrs(solar_radius=radius)
    return _located(series, header, time)


def with_motion(series: LazyCube, headers: Sequence[Header]) -> LazyCube:
    """By the first, middle and last frames' headers. Solar Orbiter moves 0.3 degrees an hour."""
    times = [header.mid_time() for header in headers]
    if "observer_motion" in series.attrs or any(time is None for time in times):
        return series
    bare = replace(series, attrs={}, coords={})
    ends = (_located(bare, headers[i], times[i]).attrs for i in (0, 2))
    places = [next(ends), series.attrs, next(ends)]
    if not all(name in place for place in places for name in OBSERVER):
        return series
    return _moving(series, times, [[place[name] for name in OBSERVER] for place in places])


def _moving(series: LazyCube, times: Any, places: Any) -> LazyCube:
    """Three places, kept as changes from the middle one so that this can be replaced."""
    changes = np.subtract(places, places[1], dtype=float)
    changes[:, 1] = (changes[:, 1] + 180) % 360 - 180
    times, rows = np.unique(np.array(times, "M8[ms]"), return_index=True)
    motion = [[str(time), *row] for time, row in zip(times, changes[rows].tolist(), strict=True)]
    return series.with_attrs(observer_motion=motion) if changes.any() else series


def _located(series: LazyCube, header: Header, time: np.datetime64 | None) -> LazyCube:
    distance, key = header.number("DSUN_OBS") or 0, "DSUN_OBS"
    radius_key = header.first_number("RSUN_OBS", "RSUN_ARC", "SOLAR-R", "SOLAR_R")
    radius = header.number(radius_key) or 0
    if distance <= SOLAR_RADIUS and 900 < radius < 4000:  # in arcsec, not in pixels
        distance, key = SOLAR_RADIUS / math.sin(math.radians(radius / 3600)), radius_key
    known = distance if distance > SOLAR_RADIUS else None
    if known:
        series = series.with_attrs(observer_distance=known)
        series = series.with_origin("observer", header.origin(key))
    for frame in sorted(_KEYWORDS, key=lambda name: name != header.instrument.observer):
        values = [header.number(keyword) for keyword in _KEYWORDS[frame]]
        if None not in values and (place := _stonyhurst(frame, values, known, time)):
            if frame == "HGC" and re.search("SDO|HMI", header.instrument.name):
                place = (_with_light_time(place[0], known or 0), *place[1:])
            if key != "DSUN_OBS" and place[2] != known:  # better than the apparent radius
                series = series.with_attrs(observer_distance=place[2]).with_origin("observer", "")
            return _placed(series, place, header.origin(*_KEYWORDS[frame]))
    return with_earth(series, f"{header.instrument.name} {header.text('OBSRVTRY')}", time)


def _with_light_time(lon: float, distance: float) -> float:
    """Correct SDO's longitude if its CRLN_OBS lacks light's travel time, as it did until 2020.

    The Sun turns 0.08 degrees in that time, and SDO is never 0.02 degrees from the Earth.
    """
    turn = (distance - SOLAR_RADIUS) * _TURN_PER_METRE
    if abs(abs(lon) - turn) < turn / 2:
        return lon - math.copysign(turn, lon)
    return lon


def with_earth(series: LazyCube, names: str, time: np.datetime64 | None) -> LazyCube:
    """Place an instrument that is known to be at the Earth, or between it and the Sun."""
    share = share_of_earths_distance(names)
    if share is None or time is None:
        return series
    where = "at the Earth" if share == 1 else "near L1"
    return at_earth(series, time, f"the instrument's table: {where}", share)


def at_earth(series: LazyCube, time: np.datetime64, origin: str, share: float = 1) -> LazyCube:
    """Place the observer at this share of the way from the Sun to the Earth."""
    dates = _dates(series)
    times = [dates[0], time, dates[-1]] if len(dates) else [time] * 3
    places = np.column_stack(earth_at(times)) * [share, 1, 1]
    distance, lon, lat = places[1].tolist()
    return _moving(_placed(series, (lon, lat, distance), origin), times, places)


def _placed(series: LazyCube, place: Place, origin: str) -> LazyCube:
    """A distance that is known already stays."""
    found = {name: value for name, value in zip(NAMES, place, strict=True) if value is not None}
    if "observer_distance" in series.attrs:
        found.pop("observer_distance", None)
        if (earlier := series.attrs.get("origins", {}).get("observer")) and earlier != origin:
            origin = f"{origin}; distance from {earlier}"
    return series.with_attrs(**found).with_origin("observer", origin)


def _stonyhurst(frame: str, values: Any, distance: float | None, time: Any) -> Place | None:
    if len(values) == 2 and abs(values[1]) > 90:
        return None
    if frame == "HGS":
        lon, lat = values
        return lon - 360 * round(lon / 360), lat, distance
    if time is None or (frame == "HGC" and not distance):
        return None
    if len(values) == 3 and (SOLAR_RADIUS < math.hypot(*values) < 1e14) == (frame == "GEO"):
        return None  # a placeholder, or not in metres

    import astropy.units as u
    from astropy.coordinates import SkyCoord

    stonyhurst = import_sunpy("coordinates").HeliographicStonyhurst
    with offline():
        if frame == "HGC":
            place = *(values * u.deg), distance * u.m
            how = {"frame": "heliographic_carrington", "observer": "self"}
        else:
            place = values * u.m
            how = {"frame": _FRAMES[frame], "representation_type": "cartesian"}
        found = SkyCoord(*place, obstime=str(time), **how)
        found = found.transform_to(stonyhurst(obstime=str(time))).spherical
    lon = float(found.lon.wrap_at(180 * u.deg).deg)
    return lon, float(found.lat.deg), float(found.distance.to_value("m"))


def located_grid(grid: Grid, instrument: object) -> Grid:
    """The first release kept only the distance. Most instruments' places are known all the same."""
    share = share_of_earths_distance(str(instrument))
    if grid.has_observer or grid.time is None or share is None:
        return grid
    place = earth_midway(grid.time)
    place["observer_distance"] = grid.observer_distance or share * place["observer_distance"]
    return replace(grid, **place)


def earth_midway(times: np.ndarray) -> dict[str, Any]:
    """The Earth at the middle one of these times, as a grid's observer."""
    earth = earth_at(times[[len(times) // 2]])
    return {name: float(value[0]) for name, value in zip(OBSERVER, earth, strict=True)}


def earth_at(times: Any) -> Triple:
    """The Earth's distance, longitude and latitude."""
    with offline():
        earth = import_sunpy("coordinates").get_earth(np.asarray(times, "M8[ns]").astype(str))
    return earth.radius.to_value("m"), np.zeros(earth.shape), earth.lat.deg


def _dates(series: LazyCube) -> np.ndarray:
    times = series.coords.get("time")
    if times is None or times.dtype.kind != "M":
        return np.empty(0, "M8[ns]")
    return np.sort(times[~np.isnat(times)])


def middle_time(series: LazyCube) -> np.datetime64 | None:
    times = _dates(series)
    return times[len(times) // 2] if len(times) else None
