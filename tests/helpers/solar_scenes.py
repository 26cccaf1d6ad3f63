"""Observations whose headers, and whose views of the Sun, sunpy makes."""

import astropy.units as u
import numpy as np
import sunpy.map
from astropy.coordinates import SkyCoord
from astropy.time import Time
from observations import blob
from sunpy.coordinates import frames, get_earth, propagate_with_solar_surface

import brightcore as bc

START = Time("2022-03-26T08:00:00")
CENTRE = (300, -200)  # arcsec
MEANS = ["mean_before", "mean_during", "mean_after"]
SHAPE, CADENCE = (40, 72, 80), 10.0
PLACES = [(8, 15, 20), (14, 50, 60), (20, 30, 40), (26, 56, 18), (31, 14, 64)]  # t, y, x


def earth(seconds):
    return get_earth(START + seconds * u.s)


def orbiter(seconds):
    """Near perihelion, and faster still than Solar Orbiter."""
    hours = seconds / 3600
    place = (40 + 2 * hours) * u.deg, (-3 + 0.3 * hours) * u.deg, (0.32 - 0.002 * hours) * u.AU
    return frames.HeliographicStonyhurst(*place, obstime=START + seconds * u.s)


def image(data, observer, centre, scale, roll=0.0, **cards):
    middle = SkyCoord(*centre * u.arcsec, frame="helioprojective", observer=observer,
                      obstime=observer.obstime)  # fmt: skip
    header = sunpy.map.make_fitswcs_header(
        data, middle, scale=[scale, scale] * u.arcsec / u.pix, rotation_angle=roll * u.deg
    )
    return sunpy.map.Map(data, header | cards)


def brightenings(observer=earth, centre=CENTRE, scale=0.5, roll=10.0):
    """Maps with an event at each of `PLACES`."""
    light = 200 + sum(blob(SHAPE, *place, 900) for place in PLACES)
    data = np.random.default_rng(0).poisson(light).astype(np.float32)
    return [
        image(frame, observer(CADENCE * t), centre, scale, roll, bunit="DN", rsun_ref=6.96e8)
        for t, frame in enumerate(data)
    ]


def detected(maps, **reading):
    result = bc.detect(bc.open_cube(maps, **reading))
    assert len(result.events) == len(PLACES)
    return result


def painted(field, observer, centre, scale, roll=0.0, shape=(140, 150), **cards):
    """A map of `field(lon, lat)`, which is in degrees as they were at `START`, and turns."""
    blank = image(np.zeros(shape), observer, centre, scale, roll, rsun_ref=6.96e8)
    then = frames.HeliographicStonyhurst(obstime=START, rsun=6.96e8 * u.m)
    with propagate_with_solar_surface():
        place = sunpy.map.all_coordinates_from_map(blank).transform_to(then)
    return sunpy.map.Map(np.asarray(field(place.lon.deg, place.lat.deg), float), blank.meta | cards)


def at_start(events):
    """Each event's longitude and latitude as they were at `START`, by sunpy."""
    now = frames.HeliographicStonyhurst(
        events["lon_deg"].values * u.deg,
        events["lat_deg"].values * u.deg,
        6.96e8 * u.m,
        obstime=Time(events["time"].values),
    )
    with propagate_with_solar_surface():
        then = now.transform_to(frames.HeliographicStonyhurst(obstime=START))
    return then.lon.deg, then.lat.deg


def uniform(values, seconds, **cards):
    """Frames of one value each, which cover the events."""
    return [
        image(np.full((40, 40), float(value)), earth(second), CENTRE, 2.0, bunit="G", **cards)
        for value, second in zip(values, seconds, strict=True)
    ]
