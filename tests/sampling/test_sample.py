"""Sampling, on magnetograms that sunpy paints and on the real AIA pair."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import solar_scenes as scenes
import sunpy.map
from astropy.table import QTable
from manual import DOCS, follow
from observations import write_frames
from scipy.ndimage import map_coordinates
from solar_scenes import at_start, earth, image, orbiter, painted

import brightcore as bc
from brightcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore")
CENTRE = (300, -200)
MEANS = ["mean_before", "mean_during", "mean_after"]


@pytest.fixture(scope="module")
def maps():
    return scenes.brightenings()


@pytest.fixture(scope="module")
def result(maps):
    return scenes.detected(maps)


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


def uniform(values, seconds, **cards):
    """Frames of one value each, which cover the events."""
    return [
        image(np.full((40, 40), float(value)), earth(second), CENTRE, 2.0, bunit="G", **cards)
        for value, second in zip(values, seconds, strict=True)
    ]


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
    seconds = np.arange(-202, 700, 7.0)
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


def test_a_bare_mask_may_have_the_size_of_the_cube_or_of_the_file(tmp_path):
    data = np.array([m.data for m in scenes.brightenings()])
    data[:, :, :7] = data[:, -3:] = np.nan
    result = bc.detect(bc.open_cube(data))
    whole = np.indices(data.shape[1:])[1] >= 44
    np.save(tmp_path / "mask.npy", whole)
    from_cube = (result.cube[3] > 0) & (result.cube.x >= 44)
    for mask in (whole, whole[:-3, 7:], tmp_path / "mask.npy", from_cube):
        assert bc.sample(result, mask)["class"].tolist() == (result.events["x_px"] > 44).tolist()
    with pytest.raises(bc.InputError, match="is 80 x 60 pixels, and the result's cube 73 x 69"):
        bc.sample(result, whole[:60])


def test_each_class_has_its_own_area_and_density(maps):
    holed = [sunpy.map.Map(m.data.copy(), m.meta) for m in maps]
    for each in holed[:20]:
        each.data[60:70, 2:12] = np.nan
    result = scenes.detected(holed)
    lon, _ = at_start(result.events)
    edges = np.sort(lon)[[1, 3]] + 0.3

    def classes(x, _):
        return np.digitize(x, edges) - 1

    mask = painted(classes, earth(3 * 3600), (325, -200), 0.3, 45, shape=(260, 260))
    added = bc.add_samples(result, mask)
    assert added.events["mask_class"].tolist() == classes(lon, 0).tolist()
    assert added.events.filter(like="share").sum(axis=1).values == pytest.approx(1)
    assert (added.events["mask_share_minus1"] > 0.5).tolist() == (classes(lon, 0) == -1).tolist()

    truth = np.zeros(3)
    for t in (5, 14, 25, 34):
        there = painted(classes, earth(10 * t), CENTRE, 0.5, 10, shape=(72, 80)).data
        truth += np.bincount(1 + there[np.isfinite(holed[t].data)].astype(int)) * 0.25 * 100
    table = bc.class_density(added, "mask")
    assert table["coverage"].values == pytest.approx(truth, rel=0.01)
    assert table["coverage"].sum() == pytest.approx(bc.event_density(result).coverage)
    assert table["events"].tolist() == [2, 2, 1]
    assert table["value"].values == pytest.approx(table["real"].values / truth, rel=0.01)
    assert bc.class_density(result, mask, ids=[1])["events"].sum() == 1


def test_samples_are_saved_exported_and_replaced(result, tmp_path):
    seconds = np.arange(-100, 600, 45)
    added = bc.add_samples(
        result, uniform(seconds, seconds, instrume="HMI_FRONT2", telescop="SDO/HMI")
    )
    added = bc.add_samples(added, np.ones((72, 80), bool), name="net")
    assert "hmi_mean_during" not in result.events
    opened = bc.open_result(added.save(tmp_path / "run.nc"))
    pd.testing.assert_frame_equal(opened.events, added.events)
    assert opened.run_id == result.run_id
    assert opened.column("hmi_mean_after").title == "Mean after, hmi (G)"
    assert opened.samples["net"].coverage == added.samples["net"].coverage
    curve = opened.samples["hmi"].curve(3)
    assert curve["mean"].values == pytest.approx(curve["seconds"].values, abs=0.01)
    assert curve.groupby("phase")["mean"].mean().tolist() == pytest.approx(
        opened.events.loc[3, [f"hmi_{name}" for name in MEANS]].tolist()
    )
    assert opened.to_astropy()["hmi_min_during"].unit == u.G
    again = bc.add_samples(opened, uniform([7], [0])[0], name="hmi").events
    assert "hmi_mean_before" not in again
    assert (again["hmi_mean_during"] == 7).all()


def test_a_mask_may_change_with_time(result):
    later = (np.arange(40) >= 17)[:, None, None] & (np.indices((72, 80))[0] < 71)
    for mask in (later, later.astype(np.uint8)):
        assert bc.sample(result, mask)["class"].tolist() == [0, 0, 1, 1, 1]
    assert bc.class_density(result, later)["coverage"][1] == pytest.approx(230 * 71 * 80 * 0.25)


def test_stored_samples_of_format_1(request):
    result = bc.open_result(request.config.rootpath / "tests" / "data" / "sampled-v1.nc")
    assert result.events["b_mean_during"].tolist() == [-40, -40]
    assert result.column("b_mean_during").title == "Mean during, b (G)"
    assert set(result.samples["b"].curve(2)["mean"]) == {-40}
    assert bc.class_density(result, "west")["events"].tolist() == [1, 1]


def test_the_other_may_be_an_address(result, archive):
    uniform([-2.5], [0])[0].save("b.fits")
    address = archive.put("/b.fits", Path("b.fits").read_bytes())
    assert (bc.sample(result, address)["mean_during"] == -2.5).all()


@pytest.mark.parametrize("mask", [False, True])
def test_a_cached_map_that_could_not_be_checked_says_so(result, archive, mask):
    uniform([3], [0])[0].save("b.fits")
    address = archive.put("/b.fits", Path("b.fits").read_bytes())
    assert not bc.sample(result, address, mask=mask).attrs["notices"]
    archive.offline = True
    (notice,) = bc.sample(result, address, mask=mask).attrs["notices"]
    assert "cached copy" in notice


def test_densities_say_when_the_mask_does_not_cover_the_events(result):
    (notice,) = bc.class_density(result, uniform([1], [3 * 86400])[0]).attrs["notices"]
    assert "does not cover 5 of the 5 events" in notice


def test_a_map_that_was_divided_under_its_old_header_is_not_divided_again(result):
    counts = np.random.default_rng(0).poisson(4000, (160, 160))
    for data in (counts.astype(float), counts / 2.9):
        table = bc.sample(result, image(data, earth(0), CENTRE, 0.5, bunit="DN", exptime=2.9))
        assert table["mean_during"].values == pytest.approx(4000 / 2.9, rel=0.01)
    assert any("read as DN/s, not DN" in notice for notice in table.attrs["notices"])


def test_an_array_is_cut_to_a_region_as_the_error_says(maps):
    result, west = scenes.detected(maps, region="4:76,6:70"), np.indices((72, 80))[1] >= 44
    with pytest.raises(bc.InputError, match=r"np.ix_\(result.grid.y, result.grid.x\)"):
        bc.sample(result, west)
    table = bc.sample(result, west[np.ix_(result.grid.y, result.grid.x)])
    assert table["class"].tolist() == (result.events["x_px"] > 44).tolist()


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


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_the_command_adds_columns_that_export_then_writes(result, tmp_path, capsys):
    saved = result.save(tmp_path / "run.nc", embed_cube=True)
    uniform([-12.5], [0])[0].save(field := tmp_path / "b.fits")
    image(1 - np.eye(99, k=90), earth(0), CENTRE, 1.0, bunit="G").save(tmp_path / "net.fits")
    assert run("sample", saved, field, "--name", "b", "-o", field, "--overwrite") == 1
    assert run("sample", saved, field, "--name", "b", "-o", saved, "--overwrite") == 0
    assert run("sample", saved, tmp_path / "net.fits", "-o", tmp_path / "both.nc") == 0
    assert "Class 1  5 events" in capsys.readouterr().out
    assert run("export", tmp_path / "both.nc", "-o", tmp_path / "events.ecsv") == 0
    table = QTable.read(tmp_path / "events.ecsv")
    assert (table["b_mean_during"] == -12.5 * u.G).all()
    assert table["mask_class"].tolist() == [1] * 5
    assert '"offset": [0.0, 0.0, 0.0]' in table.meta["sampled_b"]
    assert run("export", tmp_path / "both.nc", "-o", tmp_path / "events.csv") == 0
    units = pd.read_csv(tmp_path / "events.csv")[["b_unit", "brightness_unit"]]
    assert units.values.tolist() == [["G", "DN"]] * 5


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


@pytest.mark.parametrize("page", ["sampling.md", "sunpy.md"])
def test_the_manuals_examples_run(result, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save("run.nc", embed_cube=True)
    (tmp_path / "hmi").mkdir()
    for second in (0, 200, 400):
        field = painted(lambda lon, _: 200 * (lon - 19), earth(second), CENTRE, 1.0, bunit="G")
        field.save(f"hmi/{second}.fits")
    field.save("magnetogram.fits")
    printed = follow((DOCS / page).read_text(encoding="utf-8"))
    assert "arcsec⁻² s⁻¹" in printed or (tmp_path / "events.png").exists()


def test_the_manuals_map_of_mu_agrees_with_the_column(result):
    blocks = (DOCS / "regions.md").read_text(encoding="utf-8").split("```")
    recipe = next(block for block in blocks if "rsun_obs" in block).removeprefix("python")
    exec(recipe, names := {"bc": bc, "result": result})
    y, x = result.events[["y_px", "x_px"]].round().astype(int).values.T
    assert np.asarray(names["mu"])[y, x] == pytest.approx(result.events["mu"].values, abs=5e-4)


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
