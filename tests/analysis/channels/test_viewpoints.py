"""Two observers in different places. sunpy says what each of them sees."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.constants import c
from astropy.coordinates import SkyCoord
from astropy.io import fits
from brightcore.dashboard import Explorer, add_channels
from brightcore.dashboard.state.frame_store import FrameStore
from brightcore.dashboard.ui.imaging import Crop
from observations import blob, counts
from sunpy.coordinates import HeliographicStonyhurst, Helioprojective
from two_channels import CENTRE, START, catalogue, coordinates

import brightcore as bc
from brightcore.analysis.viewpoints import Reprojection
from brightcore.grid import OBSERVER, Grid

WHEN = str(START)
EARTH, ORBITER = (1.48e11, 0.0, -7.2), (4.9e10, 55.0, 4.0)


def on_the_sun(lon, lat, radius=6.957e8):
    return SkyCoord(
        lon * u.deg, lat * u.deg, radius * u.m, frame=HeliographicStonyhurst(obstime=WHEN)
    )


def seen_by(observer, places, seconds=0.0):
    """Rows of (x, y, t), for light that leaves the places at these seconds."""
    distance, lon, lat = observer
    frame = Helioprojective(observer=on_the_sun(lon, lat, distance), obstime=WHEN)
    seen = places.transform_to(frame)
    arrival = seconds + (seen.distance / c).to_value(u.s)
    return np.column_stack([seen.Tx.arcsec, seen.Ty.arcsec, arrival])


def observed(observer, points, name, centre=None, side=400.0, **more):
    centre = np.median(points[:, :2], axis=0) if centre is None else centre
    meta = dict(zip(OBSERVER, observer, strict=True)) | more.pop("meta", {})
    points = points - [*CENTRE, 0]
    return catalogue(points, name, side=side, scale=0.5, meta=meta, centre=centre, **more)


def active_region(seed, n=150):
    rng = np.random.default_rng(seed)
    return on_the_sun(rng.uniform(22, 28, n), rng.uniform(12, 18, n)), rng.uniform(0, 650, n)


def test_positions_and_delays_agree_with_sunpy():
    rng = np.random.default_rng(0)
    places = on_the_sun(rng.uniform(-10, 65, 50), rng.uniform(-45, 45, 50))
    view = Reprojection.between(Grid({}, *EARTH), Grid({}, *ORBITER))
    a, b = seen_by(EARTH, places), seen_by(ORBITER, places)
    np.testing.assert_allclose(view.points(a), b, atol=1e-4)
    np.testing.assert_allclose(view.back.points(b), a, atol=1e-4)
    behind = seen_by(EARTH, on_the_sun([-50], [0]))
    assert np.isnan(view.points(np.vstack([behind, [1100, 0, 0]]))).all()


@pytest.mark.parametrize("order", [1, -1])
def test_events_are_matched_on_the_surface_with_light_travel_time(order, tmp_path):
    places, seconds = active_region(1)
    a = observed(EARTH, seen_by(EARTH, places, seconds), "earth")
    b = observed(ORBITER, seen_by(ORBITER, places[:100], seconds[:100] + 9), "orbiter")
    matches = bc.open_matches(bc.match([a, b][::order]).save(tmp_path / "matches.nc"))
    pairs, row = matches.counterparts("earth", "orbiter"), matches.summary.iloc[0]
    assert pairs.counterpart.to_dict() == {k: k for k in range(1, 101)}
    assert matches.offset("earth", "orbiter") == pytest.approx([0, 0, 9], abs=0.01)
    assert pairs.lag_s.to_numpy() == pytest.approx(9, abs=0.01)
    assert pairs.total_ratio.to_numpy() == pytest.approx((ORBITER[0] / EARTH[0]) ** 2)
    assert (matches.seen_in("earth")["orbiter"][100:] == "no").all()
    apart = on_the_sun(*EARTH[1:]).separation(on_the_sun(*ORBITER[1:]))
    assert row.observers_apart_deg == pytest.approx(apart.deg)
    assert "on the solar surface" in matches.notices[0] and "° apart" in repr(matches)


def test_unrelated_events_match_as_often_as_chance_says():
    found, expected = 0, 0
    for seed in range(3):
        a, b = (
            observed(observer, seen_by(observer, *active_region(2 * seed + k, 900)), str(k))
            for k, observer in enumerate((ORBITER, EARTH))
        )
        row = bc.match(a, b, offset=(0, 0)).summary.iloc[0]
        found, expected = found + row.matches, expected + row.chance
    assert found > 100 and found == pytest.approx(expected, abs=3 * expected**0.5)


def test_only_what_the_other_could_see_counts_as_not_seen():
    places = on_the_sun(np.array([20, 25, -60, 25, 25]), np.array([0, 5, 0, 60, 0]))
    # The orbiter's last frame shows the Sun of 1,040 s. The last event is after that.
    points = seen_by(EARTH, places, np.array([100, 100, 100, 100, 1100]))
    points = np.vstack([points, [1000, 0, 600]])
    a = observed(EARTH, points, "earth", (0, 0), side=2400, seconds=2000)
    b = observed(ORBITER, seen_by(ORBITER, places[:1], 100), "orbiter", side=1200)
    states = bc.match(a, b, offset=(0, 0)).seen_in("earth")["orbiter"]
    assert states.tolist() == ["yes", "no", *["not covered"] * 4]


def test_observers_on_one_line_match_off_the_limb_too():
    l1 = (0.99 * EARTH[0], 0.0, EARTH[2])
    above = on_the_sun(np.array([90.0]), np.array([0.0]), 8e8)
    a, b = (observed(each, seen_by(each, above), str(each[0])) for each in (EARTH, l1))
    assert bc.match(a, b, offset=(0, 0)).pairs.separation_arcsec[0] < 0.1


@pytest.mark.parametrize(
    ("observer", "placing", "message"),
    [
        ((1.47e11, 125.0, 0.0), {"centre": (100, 100)}, "° apart, and their fields do not overlap"),
        (ORBITER, {"centre": (3400, 0)}, "field of b is off the limb"),
        (ORBITER, {"start": 900}, "do not overlap in time, with 330 s of light travel"),
        ((4.9e10, None, None), {}, "longitude and latitude are not known for b"),
    ],
)
def test_what_cannot_be_compared_is_refused_by_name(observer, placing, message):
    places, seconds = active_region(0, 5)
    a = observed(EARTH, seen_by(EARTH, places, seconds), "a")
    with pytest.raises(bc.InputError, match=message):
        bc.match(a, observed(observer, seen_by(ORBITER, places, seconds), "b", **placing))


def test_an_unknown_observer_is_said_to_be_assumed():
    points = seen_by(ORBITER, *active_region(0, 5))
    matches = bc.match(observed(ORBITER, points, "a"), observed([None] * 3, points + 0.1, "b"))
    assert "position is not known for b" in matches.notices[0]


def test_an_offset_is_not_carried_into_another_view():
    sun = active_region(0, 20)
    observers = {"a": EARTH, "b": ORBITER, "c": EARTH}
    results = [observed(at, seen_by(at, *sun), name) for name, at in observers.items()]
    assert bc.match(results, offset=[(0, 0), (0, 0)]).summary.matches.tolist() == [20] * 3
    with pytest.raises(bc.SettingsError, match="b looks from elsewhere"):
        bc.match(results, offset=[(1, 0), (0, 0)])


@cache
def detected(observer, error=0.0):
    """One event at (25, 15) degrees, in the middle frame. `error` is that of the pointing."""
    x, y, arrival = seen_by(observer, on_the_sun(25, 15))[0]
    shape = (21, 41, 41)
    place = coordinates(shape, 0.5, 10, centre=(x - 2 + error, y + 1.5), start=arrival - 100)
    cube = bc.prepare(counts(shape, 100 + blob(shape, 10, 17, 24, 900)), crop=False)
    cube = cube.assign_coords(Grid(place).as_coords())
    return bc.detect(cube.assign_attrs(zip(OBSERVER, observer, strict=True)))


def test_sunpy_places_the_label_cube(tmp_path):
    result = bc.open_result(detected(ORBITER).save(tmp_path / "run.nc"))
    bc.export.write_labels(result, tmp_path / "labels.fits")
    labels, header = fits.getdata(tmp_path / "labels.fits", header=True)
    place = sunpy.map.Map(labels[10], header).pixel_to_world(24 * u.pix, 17 * u.pix)
    place = place.heliographic_stonyhurst
    assert (place.lon.deg, place.lat.deg) == pytest.approx((25, 15), abs=1e-3)


@pytest.mark.parametrize("shown", [0, 1])
def test_the_second_channel_shows_the_event_at_the_same_place_and_time(shown):
    results = detected(EARTH, error=3.0), detected(ORBITER)
    explorer = Explorer(results[shown])
    add_channels(explorer, bc.match(results, offset=(-3, 0)))
    whole = Crop(slice(0, 41), slice(0, 41), 1)
    second, grid = explorer.state.second, results[shown].grid
    image, contours = (
        second.image(grid, 10, "data", whole, FrameStore().get),
        second.contours(grid, 10),
    )
    assert second.frame(grid, 10) == 10
    assert np.argwhere(image > 600).mean(axis=0) == pytest.approx([17, 24], abs=0.7)
    assert [np.nanmean(contours.y), np.nanmean(contours.x)] == pytest.approx([17, 24], abs=1.5)
