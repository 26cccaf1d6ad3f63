"""Sampling, on magnetograms that sunpy paints and on the real AIA pair."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import solar_scenes as scenes
import sunpy.map
from observations import write_frames
from scipy.ndimage import map_coordinates
from solar_scenes import CENTRE, MEANS, at_start, earth, image, orbiter, painted, uniform

import brightcore as bc

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def middles(result):
    """The middle of each event's outline, as a result whose events lie there."""
    union = [(result.labels.values == each).any(axis=0) for each in result.events.index]
    y, x = np.array([np.argwhere(each).mean(axis=0) for each in union]).T
    return union, y, x


def place_of(result, middles, maps):
    _, y, x = middles
    frames = result.events["peak_frame"]
    points = [
        maps[t].pixel_to_world(i * u.pix, j * u.pix) for t, i, j in zip(frames, x, y, strict=True)
    ]
    fixed = [point.heliographic_stonyhurst for point in points]
    events = pd.DataFrame(
        {
            "lon_deg": [each.lon.deg for each in fixed],
            "lat_deg": [each.lat.deg for each in fixed],
            "time": result.grid.time[frames],
        }
    )
    return at_start(events)


def lifetimes(result):
    return [
        (result.events[k].values + side) * 10
        for k, side in (("first_frame", -0.5), ("last_frame", 0.5))
    ]


@pytest.mark.parametrize(
    ("observer", "centre", "scale", "roll"),
    [
        (earth(0), CENTRE, 0.5, 180.0),
        (earth(0), CENTRE, 2.0, -35.0),
        (earth(5 * 3600), (345, -200), 0.6, 0.0),
        (earth(-20 * 3600), (130, -200), 0.6, 90.0),
        (orbiter(0), (-1020, -770), 1.5, 20.0),
    ],
    ids=["upside down", "coarse", "five hours later", "a day before", "from elsewhere"],
)
def test_a_map_is_read_at_the_same_place_on_the_sun(
    result, middles, maps, observer, centre, scale, roll
):
    for axis, truth in enumerate(place_of(result, middles, maps)):
        source = painted(lambda *place, i=axis: place[i], observer, centre, scale, roll)
        table = bc.sample(result, source)
        # sunpy leaves out that a nearer observer sees a later Sun.
        truth += (
            (axis == 0) * 13.12 * (1 - observer.radius / earth(0).radius).to_value("") * 498 / 86400
        )
        assert table["mean_during"].values == pytest.approx(truth, abs=0.006 * max(scale, 1))
        assert "mean_before" not in table


def test_without_rotation_a_later_map_is_read_where_the_event_was(result):
    later = painted(lambda lon, lat: lon, earth(3600), CENTRE, 0.6)
    moved = bc.sample(result, later, rotation=False) - bc.sample(result, later)
    days = (3600 - 10 * result.events["peak_frame"].values) / 86400
    assert moved["mean_during"].values == pytest.approx(-13.12 * days, rel=0.01)


def test_finer_pixels_all_count(result, middles):
    """A chequerboard of twice the sign averages out only if each of its pixels is met."""
    board = 100.0 * (np.indices((700, 700)).sum(axis=0) % 2) - 70
    table = bc.sample(result, image(board, earth(200), CENTRE, 0.1, 30, bunit="G"))
    assert table["mean_during"].values == pytest.approx(-20, abs=1)
    assert table["unsigned_during"].values == pytest.approx(50, abs=0.5)
    assert table[["min_during", "max_during"]].values.tolist() == [[-70, 30]] * 5


def test_its_own_cube_gives_the_plain_means(result, middles):
    table, data = bc.sample(result, result, rotation=False), result.cube.values
    for (event_id, event), outline in zip(result.events.iterrows(), middles[0], strict=True):
        first, stop = event.first_frame, event.last_frame + 1
        parts = (max(2 * first - stop, 0), first), (first, stop), (stop, 2 * stop - first)
        truth = [data[slice(*part)][:, outline].mean(dtype=float) for part in parts]
        assert table.loc[event_id, MEANS].tolist() == pytest.approx(truth)
        assert table.loc[event_id, "max_during"] == data[first:stop][:, outline].max()


@pytest.mark.parametrize("lag", [0, 50])
def test_the_phases_go_by_real_time(result, lag):
    seconds = np.arange(-202.5, 700, 7.0)
    other = uniform(-seconds, seconds)
    table = bc.sample(result, other, window=1 * u.min, offset=(0, 0, lag))
    for row, start, end in zip(table[MEANS].values, *np.add(lifetimes(result), lag), strict=True):
        edges = (start - 60, start), (start, end), (end, end + 60)
        assert row == pytest.approx(
            [-seconds[(seconds >= a) & (seconds < b)].mean() for a, b in edges], abs=3.6
        )
    assert table.attrs["unit"] == "G"


def test_a_slow_series_gives_the_frames_on_either_side(result):
    table = bc.sample(result, uniform([1, 2, 3, 4], [-800, -80, 640, 1360]))
    start, end = lifetimes(result)
    nearest = np.where((start + end) / 2 < 280, 2, 3)
    assert set(nearest) == {2, 3}
    assert table[MEANS].values.tolist() == [[2, each, 3] for each in nearest]
    assert table["time_apart"].values == pytest.approx(
        nearest * 720 - 1520 - (start + end) / 2, abs=0.01
    )


def test_light_reaches_a_nearer_observer_sooner(result):
    seconds = np.arange(-600, 200, 10.0)
    other = [
        image(np.full((30, 30), s), orbiter(s), (-1020, -770), 9.0, bunit="m/s") for s in seconds
    ]
    sooner = ((earth(200).radius - orbiter(-200).radius) / 299_792_458).to_value("m")
    table = bc.sample(result, other)
    assert table["mean_during"].values == pytest.approx(
        np.mean(lifetimes(result), 0) - sooner, abs=5.1
    )


def test_an_offset_is_where_the_other_shows_it_minus_where_the_result_does(result):
    true = painted(lambda lon, lat: 100 * lon + 37 * lat, earth(0), CENTRE, 0.6)
    wrong = true.shift_reference_coord(3 * u.arcsec, -2 * u.arcsec)
    mended = bc.sample(result, wrong, offset=[3, -2] * u.arcsec)["mean_during"]
    assert mended.values == pytest.approx(bc.sample(result, true)["mean_during"].values, abs=0.3)
    assert (abs(bc.sample(result, wrong)["mean_during"] - mended) > 10).all()


def test_what_is_not_covered_is_nan(result):
    events = result.events
    gap = np.r_[0:111:10, 230:400:10]
    missed = bc.sample(result, uniform(gap * 0 + 5, gap))
    assert missed["mean_during"].isna().tolist() == events["t_frame"].between(12, 22).tolist()
    assert missed[missed["mean_during"].isna()].isna().all(axis=None)
    assert "2 where it was not observing" in missed.attrs["notices"][0]

    half = image(np.full((80, 40), 5.5), earth(0), (CENTRE[0] + 25, CENTRE[1]), 1.0, bunit="G")
    assert (
        bc.sample(result, half)["mean_during"].notna().tolist()
        == (events["x_arcsec"] > 305).tolist()
    )
    for other in (uniform([5], [3 * 86400])[0], uniform([5, 5], [9000, 9010])):
        assert bc.sample(result, other)["mean_during"].isna().all()
    behind = sunpy.map.Map(
        np.ones((99, 99)) / 3,
        image(np.ones((99, 99)), earth(0), (0, 0), 30).meta | {"hgln_obs": 170},
    )
    assert bc.sample(result, behind)["mean_during"].isna().all()


def test_signed_files_are_taken_as_they_are(result, tmp_path):
    """Cleaning would take the zeros for padding, -500 for fill, and divide by the exposure."""
    lon, lat = at_start(result.events)

    def field(x, y):
        return -500.0 * (np.hypot(x - lon[0], y - lat[0]) < 0.4)

    for second in range(-45, 500, 45):
        source = painted(field, earth(second), CENTRE, 0.7, bunit="Mx/cm2", exptime=4.0)
        source.save(tmp_path / f"m{second}.fits")
    for other in (
        tmp_path,
        bc.open_cube(tmp_path),
        bc.open_cube(tmp_path, prepare=False, lazy=True),
    ):
        table = bc.sample(result, other)
        assert table[MEANS].values.tolist() == [[-500] * 3] + [[0] * 3] * 4
        assert table["unsigned_after"].tolist() == [500, 0, 0, 0, 0]


def test_a_long_event_keeps_to_its_place_on_the_turning_sun():
    """With a fixed pointing it crosses 16 pixels, and its outline must not be that streak."""
    scene = [
        painted(
            lambda x, y: np.hypot(x - 19, y + 18.5), earth(300 * t), CENTRE, 0.5, shape=(60, 90)
        )
        for t in range(30)
    ]
    rng, glow = np.random.default_rng(0), np.exp(-0.5 * ((np.arange(30) - 15) / 5) ** 2)
    maps = [
        sunpy.map.Map(rng.poisson(200 + 3000 * lit * np.exp(-0.5 * (m.data / 0.1) ** 2)), m.meta)
        for m, lit in zip(scene, glow, strict=True)
    ]
    result = bc.detect(bc.open_cube(maps), f_low=0.02, keep_ghosts=True)
    event = result.events["volume_vox"].idxmax()
    assert np.ptp(result.tracks.query("event_id == @event")["x_px"]) > 16
    following, fixed = (bc.sample(result, scene, rotation=r).loc[event] for r in (True, False))
    assert following["max_during"] < 0.4 < 0.8 < fixed["max_during"]


def test_counts_are_divided_by_each_exposure(tmp_path):
    data = scenes.brightenings()
    result = bc.detect(bc.open_cube(write_frames(tmp_path / "a", np.array([m.data for m in data]))))
    exposure = np.tile([0.5, 2.0], 20)
    counts = np.random.default_rng(0).poisson(4000 * exposure[:, None, None], scenes.SHAPE)
    folder = write_frames(tmp_path / "b", counts.astype("f4"), each={"EXPTIME": exposure})
    table = bc.sample(result, folder)
    assert table[MEANS].values == pytest.approx(4000, rel=0.01)
    assert table.attrs["unit"] == "DN/s"


def test_a_map_that_was_divided_under_its_old_header_is_not_divided_again(result):
    counts = np.random.default_rng(0).poisson(4000, (160, 160))
    for data in (counts.astype(float), counts / 2.9):
        table = bc.sample(result, image(data, earth(0), CENTRE, 0.5, bunit="DN", exptime=2.9))
        assert table["mean_during"].values == pytest.approx(4000 / 2.9, rel=0.01)
    assert any("read as DN/s, not DN" in notice for notice in table.attrs["notices"])


def test_a_result_without_events_has_an_empty_table(result):
    empty = bc.redetect(result, t_high=1e5)
    assert bc.sample(empty, result).shape == (0, 10)
    assert bc.class_density(empty, np.ones((72, 80), int))["events"].tolist() == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "=1+1"}, "letters, digits"),
        ({"name": "brightness"}, "kept for the result's own"),
        ({"offset": (1,)}, "x and y in arcsec"),
        ({"offset": (1, np.inf)}, "Each part"),
        ({"offset": (1 * u.km, 0)}, "cannot be in km"),
        ({"window": -3}, "window"),
        ({"mask": True}, "whole numbers"),
        ({"windw": 3}, "no reading option"),
    ],
)
def test_bad_options_are_refused(result, options, message):
    with pytest.raises(bc.BrightcoreError, match=message):
        bc.sample(result, result.cube, **options)


def test_real_aia_171_under_the_events_of_304(real_data):
    result = bc.detect(bc.open_cube(real_data / "aia304"))
    maps = sunpy.map.Map(sorted((real_data / "aia171").glob("*.fits")))
    table = bc.sample(result, bc.open_cube(real_data / "aia171", prepare=False))
    seconds = np.array([(m.reference_date - maps[0].reference_date).sec for m in maps])
    seconds += (maps[0].reference_date.datetime64 - result.grid.time[0]) / np.timedelta64(1, "s")
    begins, ends = result.grid.frame_spans
    ratios = []
    for event_id, event in result.events[result.events["flags"] & bc.Flag.EDGE == 0][
        ::4
    ].iterrows():
        y, x = np.nonzero((result.labels.values == event_id).any(axis=0))
        points = result.to_sunpy(event.peak_frame).wcs.pixel_to_world_values(x, y)
        during = (seconds >= begins[event.first_frame]) & (seconds < ends[event.last_frame])
        values = [
            map_coordinates(
                m.data / m.exposure_time.value, m.wcs.world_to_pixel_values(*points)[::-1], order=1
            )
            for m in (maps[i] for i in np.flatnonzero(during))
        ]
        ratios.append(table.loc[event_id, "mean_during"] / np.mean(values))
    assert len(ratios) > 10
    assert ratios == pytest.approx(np.ones(len(ratios)), abs=0.02)


def test_saturation_is_marked_whatever_the_exposure(tmp_path):
    data = np.array([m.data for m in scenes.brightenings()])
    result = bc.detect(bc.open_cube(write_frames(tmp_path / "a", data)))
    exposure = np.tile([1.0, 1.5], 20)
    counts = np.random.default_rng(0).poisson(1000 * exposure[:, None, None], data.shape)
    for event, value in ((2, 2000), (3, 1999)):
        t, y, x = result.events.loc[event, ["peak_frame", "peak_y_px", "peak_x_px"]].astype(int)
        counts[t, y, x] = value
    files = write_frames(tmp_path / "b", counts.astype("f4"), each={"EXPTIME": exposure})
    table = bc.sample(result, files, saturation=2000, despike=False)
    assert table["saturated"].tolist() == (table.index == 2).tolist()
    assert any("saturates under 1 of" in notice for notice in table.attrs["notices"])
    assert "saturated" not in bc.sample(result, np.full(data.shape[1:], 1e6 + 0.5))


@pytest.mark.parametrize("factor", [2, 3])
def test_a_binned_cube_keeps_its_place_on_the_sun(result, factor):
    binned = result.cube[:, 4:, 7:].coarsen(x=factor, y=factor, boundary="trim").mean()
    coarse = bc.detect(binned, method="matched").events.nlargest(5, "total_brightness")
    place = ["x_arcsec", "y_arcsec"]
    assert coarse.sort_values("t_frame")[place].values == pytest.approx(
        result.events[place].values, abs=0.15
    )
    assert (coarse["area_arcsec2"] / coarse["area_px"]).values == pytest.approx(0.25 * factor**2)
    ramp = (0 * result.cube + result.cube.x).assign_attrs(result.cube.attrs)
    fine, rough = (
        bc.sample(result, each)["mean_during"].values
        for each in (ramp, ramp.coarsen(x=factor, y=factor, boundary="trim").mean())
    )
    assert rough == pytest.approx(fine, abs=0.3)


def test_only_what_is_said_to_be_counts_is_divided_and_only_once(tmp_path):
    data = np.array([m.data for m in scenes.brightenings()])
    result, rng = (
        bc.detect(bc.open_cube(write_frames(tmp_path / "a", data))),
        np.random.default_rng(0),
    )
    speeds = rng.normal(3000, 40, data.shape).astype("f4")
    unnamed = write_frames(tmp_path / "b", speeds, TELESCOP="GONG", INSTRUME=None, EXPTIME=20)
    for other in (unnamed, bc.open_cube(unnamed)):
        table = bc.sample(result, other)
        assert table["mean_during"].values == pytest.approx(3000, rel=0.01)
        assert any("states no unit" in notice for notice in table.attrs["notices"])

    exposure = np.tile([0.5, 2.0], 20)
    counts = rng.poisson(4000 * exposure[:, None, None], data.shape).astype("f4")
    cube = bc.open_cube(write_frames(tmp_path / "c", counts, each={"EXPTIME": exposure}))
    rates = (cube / cube.exposure).assign_attrs(cube.attrs)
    for other, options in ((cube[2:], {}), (rates, {}), (rates, {"units": "DN/s"})):
        table = bc.sample(result, other, **options)
        assert table["mean_during"].values == pytest.approx(4000, rel=0.01)
