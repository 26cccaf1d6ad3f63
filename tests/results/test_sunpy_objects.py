"""Places on the Sun, astropy's tables and sunpy's maps, against sunpy's own reading."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import solar_scenes as scenes
import sunpy.map
from astropy.time import Time
from cubes import two_events
from matplotlib.figure import Figure
from observations import blob, write_iris
from scipy.ndimage import gaussian_filter
from sunpy.coordinates import HeliographicCarrington, Helioprojective

import brightcore as bc

pytestmark = pytest.mark.filterwarnings("ignore")
PLACE = ["lon_deg", "lat_deg", "carrington_lon_deg", "mu"]


def by_sunpy(source, x, y):
    point = source.pixel_to_world(x * u.pix, y * u.pix)
    frame = HeliographicCarrington(observer=source.observer_coordinate, obstime=point.obstime)
    fixed = point.heliographic_stonyhurst
    up, sight = fixed.cartesian, source.observer_coordinate.cartesian - fixed.cartesian
    mu = float(up.dot(sight) / (up.norm() * sight.norm()))
    return np.array([fixed.lon.deg, fixed.lat.deg, point.transform_to(frame).lon.deg, mu])


def between_frames(maps, event):
    """What sunpy makes of an event's centroid in the frames on either side of it."""
    t, part = int(event.t_frame), event.t_frame % 1
    ends = (by_sunpy(each, event.x_px, event.y_px) for each in maps[t : t + 2])
    return next(ends) * (1 - part) + next(ends) * part


@pytest.fixture(scope="module", params=[scenes.earth, scenes.orbiter], ids=["earth", "orbiter"])
def seen(request):
    maps = scenes.brightenings(request.param, centre=(700, -450))
    return maps, scenes.detected(maps, region="4:80,6:70", frames="2:40")


def test_the_place_on_the_surface_is_sunpys(seen):
    maps, result = seen
    for _, event in result.events.iterrows():
        assert event[PLACE].tolist() == pytest.approx(between_frames(maps, event), abs=2e-4)


def test_area_is_in_megametres_at_the_events_distance(seen):
    _, result = seen
    pixel = result.to_astropy()["coordinate"].make_3d().distance.to_value("Mm") * np.radians(
        0.5 / 3600
    )
    assert result.events["area_Mm2"].values == pytest.approx(
        result.events["area_px"].values * pixel**2, rel=1e-6
    )
    assert result.to_astropy()["area_Mm2"].unit == u.Mm**2


def test_a_saved_result_keeps_its_moving_observer(seen, tmp_path):
    result = bc.open_result(seen[1].save(tmp_path / "run.nc"))
    for frame in (2, 39):
        ours = result.to_sunpy(frame, labels=True).observer_coordinate
        theirs = seen[0][frame].observer_coordinate
        assert (ours.cartesian - theirs.cartesian).norm() < 5 * u.km


def test_an_observer_that_is_given_replaces_the_headers_motion():
    cube = bc.open_cube(scenes.brightenings(scenes.orbiter)[:4], observer="10,2")
    grid = bc.grid.Grid.from_cube(cube)
    assert np.array(grid.observer_at(grid.time))[1:].T.tolist() == [[10, 2]] * 4


def test_events_off_the_limb_have_no_place_but_still_plot():
    maps = scenes.brightenings(centre=(962, 0), roll=0)
    result = scenes.detected(maps)
    events, limb = result.events, maps[0].rsun_obs.value
    off = np.hypot(events["x_arcsec"], events["y_arcsec"]) > limb
    assert 0 < off.sum() < len(off)
    assert events[PLACE].isna().eq(off, axis=0).all(axis=None)
    axes = Figure().add_subplot(projection=maps[0])
    (line,) = axes.plot_coord(result.to_astropy()["coordinate"], "o")
    drawn = (line.get_transform() - axes.transData).transform(line.get_xydata())
    assert drawn == pytest.approx(events[["x_px", "y_px"]].values, abs=0.05)


def test_events_fall_on_another_observers_map(seen):
    table = seen[1].to_astropy()
    other = scenes.image(np.zeros((9, 9)), scenes.orbiter(-4000), (0, 0), 1.0)
    there = table["coordinate"].transform_to(other.coordinate_frame)
    for row, (_, event) in zip(there, seen[1].events.iterrows(), strict=True):
        point = seen[0][round(event.t_frame)].pixel_to_world(event.x_px * u.pix, event.y_px * u.pix)
        assert point.transform_to(other.coordinate_frame).separation(row) < 0.2 * u.arcsec


def test_the_table_has_units_and_can_be_sorted_and_cut(seen):
    result = seen[1]
    table = result.to_astropy()
    assert isinstance(table["time"], Time)
    assert table["event_id"].tolist() == result.events.index.tolist()
    assert (table["speed_km_s"].unit, table["max_brightness"].unit) == (u.km / u.s, u.DN)
    assert table["duration_frames"].unit is None
    table.sort("x_px")
    back = table[1:3]
    events = result.events.sort_values("x_px")[1:3]
    assert back["coordinate"].Tx.arcsec == pytest.approx(events["x_arcsec"].values)
    assert abs(back["coordinate"].obstime - Time(events["time"].values)).max() < 1 * u.ms
    assert len(result.to_astropy("tracks")["coordinate"]) == len(result.tracks)


def test_a_result_without_a_place_gives_a_table_but_no_map():
    result = bc.detect(two_events())
    assert not {"time", "coordinate", "mu"} & set(result.to_astropy().colnames)
    with pytest.raises(bc.InputError, match="lacks a pointing"):
        result.to_sunpy(3)


def test_no_events_make_an_empty_table():
    result = bc.detect(bc.open_cube(scenes.brightenings()[:12]), t_high=1e5)
    table = result.to_astropy()
    assert len(table) == 0
    assert {"coordinate", *PLACE} <= set(table.colnames)


@pytest.mark.parametrize("frame", [1, 40, -1, 2.5, "3"])
def test_a_frame_that_the_cube_lacks_is_refused(seen, frame):
    with pytest.raises(bc.InputError, match=r"from 2 to 39|must be a number"):
        seen[1].to_sunpy(frame)


def test_a_map_is_the_sources_frame_cut(seen):
    maps, result = seen
    made = result.to_sunpy(14)
    assert np.array_equal(made.data, maps[14].data[6:70, 4:80])
    corner = made.pixel_to_world(75 * u.pix, 0 * u.pix)
    assert u.Quantity(maps[14].world_to_pixel(corner)).value == pytest.approx([79, 6], abs=1e-3)
    assert result.to_sunpy(14, labels=True).data[50 - 6, 60 - 4] == 2
    made.data[:] = 0
    assert result.cube[12].min() > 0


@pytest.mark.parametrize(
    "reading", [{}, {"region": "40:420,30:330", "frames": "3:24", "align": True}]
)
def test_real_aia_is_placed_as_sunpy_places_its_files(real_data, reading):
    result = bc.detect(bc.open_cube(real_data / "aia171", **reading))
    maps = sunpy.map.Map(sorted((real_data / "aia171").glob("*.fits")))
    grid, tracks = result.grid, result.to_astropy("tracks")
    shifts = np.array([grid.coords.get(k, 0 * grid.frame) for k in ("shift_x", "shift_y")])
    assert shifts.any() == bool(reading)
    for t in (0, 9, len(grid.frame) - 1):
        source, made = maps[grid.frame[t]], result.to_sunpy(grid.frame[t])
        assert abs(made.reference_date - source.reference_date) < 0.02 * u.s
        assert abs(made.date - source.date) < 0.02 * u.s
        assert made.exposure_time == source.exposure_time
        assert made.observer_coordinate.separation(source.observer_coordinate) < 0.1 * u.arcsec
        rows = tracks[tracks["frame"] == grid.frame[t]]
        pixels = np.array([rows["x_px"].value, rows["y_px"].value])
        assert u.Quantity(source.world_to_pixel(rows["coordinate"])).value == pytest.approx(
            pixels + shifts[:, t, None], abs=0.01
        )
        corner = [[grid.x[0]], [grid.y[0]]]
        assert u.Quantity(made.world_to_pixel(rows["coordinate"])).value == pytest.approx(
            pixels - corner, abs=0.01
        )
    events = result.events
    assert events["mu"].isna().any()
    on_disc = events[events["mu"] > 0.1]
    assert len(on_disc) > 3
    for _, event in on_disc.iterrows():
        source = maps[round(event.t_frame)]
        point = Helioprojective(event.x_arcsec * u.arcsec, event.y_arcsec * u.arcsec)
        x, y = source.wcs.world_to_pixel_values(point.Tx.deg, point.Ty.deg)
        assert event[PLACE].tolist() == pytest.approx(by_sunpy(source, x, y), abs=0.005)


def test_real_iris_is_placed_as_irispy_places_it(real_data):
    from irispy.io.sji import read_sji_lvl2

    (path,) = real_data.glob("iris/*2021*1400*")
    result, theirs = bc.detect(bc.open_cube(path)), read_sji_lvl2(path)
    wcs = theirs.fits_wcs if hasattr(theirs, "fits_wcs") else theirs.basic_wcs
    made = result.to_sunpy(10)
    ours = made.pixel_to_world(100 * u.pix, 200 * u.pix)
    point = wcs[10].pixel_to_world(result.grid.x[100], result.grid.y[200])
    assert np.hypot(ours.Tx - point.Tx, ours.Ty - point.Ty) < 0.003 * u.arcsec
    assert np.array_equal(made.data, result.cube.values[10], equal_nan=True)
    assert result.events["slit_distance_arcsec"].between(0, 170).all()


def test_the_least_distance_from_a_slit_that_moves(tmp_path):
    shape, slit = (40, 64, 96), 30 + 0.5 * np.arange(40)
    light = 300 + blob(shape, 10, 12, 70, 900) + blob(shape, 28, 50, 20, 900)
    light += blob(shape, 20, 32, 40, 2000, sigma=4)
    light *= 1 - 0.5 * np.exp(-0.5 * (np.arange(96) - slit[:, None, None]) ** 2)
    data = np.random.default_rng(0).poisson(light).astype(float)
    path = write_iris(tmp_path / "sji.fits", data, SLTPX1IX=slit + 1)
    result = bc.detect(bc.open_cube(path, region="8:96,0:64"), method="matched")
    events = result.events.sort_values("y_px")
    for event_id, event in events.iloc[[0, -1]].iterrows():
        t, _, x = np.nonzero(result.labels.values == event_id)
        to_the_rim = np.abs(x + 8 - slit[t]).min() - 0.5
        assert event.slit_distance_px == pytest.approx(to_the_rim, abs=0.2)
        assert event.slit_distance_px > 10
    assert events["slit_distance_px"].iloc[1] == 0  # which the mask cuts in two
    assert events["slit_frames"].tolist() == [0, events["duration_frames"].iloc[1], 0]
    unmasked = bc.detect(bc.open_cube(path, mask_slit=False), method="matched").events
    assert unmasked.loc[unmasked["total_brightness"].idxmax(), "slit_distance_px"] == 0
    assert events["slit_distance_arcsec"].values == pytest.approx(
        events["slit_distance_px"].values * 0.16635
    )


@pytest.mark.parametrize("embed", [False, True])
@pytest.mark.parametrize("align", [False, True])
def test_a_saved_result_keeps_its_slit_for_tuning(tmp_path, align, embed):
    shape, slit = (30, 64, 96), 30 + 0.5 * np.arange(30)
    rng = np.random.default_rng(0)
    scene = 300 + 2000 * np.abs(gaussian_filter(rng.normal(size=shape[1:]), 2))
    light = np.array([np.roll(scene, t // 6, axis=1) for t in range(30)])
    light += blob(shape, 10, 12, 70, 2000) + blob(shape, 20, 50, 20, 2000)
    light *= 1 - 0.5 * np.exp(-0.5 * (np.arange(96) - slit[:, None, None]) ** 2)
    path = write_iris(tmp_path / "sji.fits", rng.poisson(light).astype(float), SLTPX1IX=slit + 1)
    cube = bc.open_cube(path, align=align)
    assert ("shift_x" in cube.coords) == align
    opened = bc.open_result(bc.detect(cube).save(tmp_path / "run.nc", embed_cube=embed))
    assert set(opened.cube.coords) == set(cube.coords)
    tuned, fresh = bc.redetect(opened, t_high=10).events, bc.detect(cube, t_high=10).events
    assert len(fresh["slit_distance_px"]) >= 2
    pd.testing.assert_frame_equal(tuned, fresh)
