"""Light curves and densities of regions, against sums that are worked out apart."""

import copy

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from cubes import START, blob, observed
from matplotlib.path import Path
from two_channels import CENTRE, observe

import brightcore as bc
from brightcore.cube import as_cube

SECONDS = np.cumsum([0, *[10] * 9, 20, *[14] * 9])
DWELL = np.gradient(SECONDS.astype(float)) + np.r_[2, np.zeros(19)]  # the median step is 14 s
EXPOSURE = np.r_[[2.0] * 5, 0, [4.0] * 14]
TRIANGLE = {"x_px": [6.2, 27.7, 11.4], "y_px": [5.1, 9.3, 22.6]}


@pytest.fixture(scope="module")
def whole():
    """Rates that tell the pixel and frame apart, with a slit, a hit and a frame not exposed."""
    t, y, x = np.ogrid[:20, :26, :32]
    data = (100.0 + t + y * x / 50) * np.maximum(EXPOSURE, 1)[:, None, None]
    data[:, :, 12], data[8, 10, 10] = np.nan, np.nan
    return as_cube(observed(data, seconds=SECONDS, exposure=EXPOSURE))


@pytest.fixture(scope="module")
def result(whole):
    """Of a cropped cube, with events put where they are known."""
    result = copy.copy(bc.detect(whole[:, 3:, 4:]))
    rows = [(3.2, 10, 9, 0, 1), (9.4, 11, 15, 0, 0.5), (9.6, 12, 11, 0, 0.25), (9, 9, 9, 32, 0)]
    rows += [(12, 20, 28, 0, 1)]
    columns = ["t_frame", "y_px", "x_px", "flags", "reliability"]
    events = pd.DataFrame(rows, pd.RangeIndex(1, 6), columns)
    peaks = {"peak_frame": [3, 9, 10, 9, 12], "peak_y_px": events.y_px, "peak_x_px": events.x_px}
    result.events = events.assign(**peaks, peak_inside=1)
    return result


def in_triangle():
    y, x = np.mgrid[:26, :32]
    corners = np.column_stack(list(TRIANGLE.values()))
    return Path(corners).contains_points(np.column_stack([x.flat, y.flat])).reshape(26, 32)


def triangles():
    x, y = (np.array(each) / 2 for each in TRIANGLE.values())
    yield bc.Region(**TRIANGLE)
    yield bc.Region(x_arcsec=(x + 100) * u.arcsec, y_arcsec=((y - 200) / 60) * u.arcmin)
    yield bc.Region(mask=in_triangle()[3:, 4:])


@pytest.mark.parametrize("region", list(triangles()))
@pytest.mark.parametrize("lazy", [False, True])
def test_a_light_curve_is_the_mean_rate_of_the_valid_pixels(whole, region, lazy):
    cube = whole[2:, 3:, 4:]
    curve = bc.light_curve(cube.chunk(time=3) if lazy else cube, region & bc.Region(frames=(4, 6)))
    values = whole.values[2:, in_triangle()]
    expected = np.nanmean(values, axis=1) / np.where(EXPOSURE, EXPOSURE, np.nan)[2:]
    np.testing.assert_allclose(curve["brightness"], expected, rtol=1e-6)
    assert curve["valid_pixels"].tolist() == list(np.isfinite(values).sum(1) * (EXPOSURE[2:] > 0))
    assert set(curve["pixels"]) == {in_triangle().sum()}
    assert curve["t_frame"][curve["in_period"]].tolist() == [4, 5, 6]
    assert (curve["time"][0], curve.attrs["unit"]) == (START + np.timedelta64(20, "s"), "DN/s")


def test_a_box_is_a_slice_of_the_source_whatever_the_stride(whole):
    curve = bc.light_curve(whole[:4, ::-1, 1::3], bc.Region(x_px=(4, 10), y_px=(20, np.inf)))
    np.testing.assert_allclose(curve["brightness"], whole[:4, 20:, [4, 7]].mean(("y", "x")) / 2)


def test_a_region_in_arcsec_follows_the_pointing():
    data = np.eye(6)[:, None, :].repeat(2, axis=1)  # a feature that the pointing moves
    cube = observed(data, exposure=1).assign_coords(crpix1=("time", np.arange(6.0)))
    assert set(bc.light_curve(cube, bc.Region(x_arcsec=(99.8, 100.2)))["brightness"]) == {1}


@pytest.mark.parametrize("region", list(triangles()))
def test_a_density_is_over_the_regions_own_valid_area_and_time(whole, result, region):
    interior = np.tile(in_triangle(), (20, 1, 1))  # thin gaps hide no event, but where they cross
    interior[5, :, 11:14], interior[4:7, :, 12] = False, False
    coverage = (interior.sum(axis=(1, 2)) * DWELL)[3:10].sum() / 4
    found = bc.event_density(result, region & bc.Region(frames=(3, 9)))
    assert found.unit == "arcsec⁻² s⁻¹"
    assert (found.events, found.real, found.coverage) == (2, 1.5, pytest.approx(coverage))
    assert (found.value, found.error) == pytest.approx((1.5 / coverage, 1.5**0.5 / coverage))
    assert bc.event_density(result, region, ids=[2, 3, 5]).real == 0.75
    assert bc.event_density(result, region).real == 1.5  # without the one of reliability 0.25


def test_the_parts_add_up_to_the_whole(result):
    assert bc.event_density(result).value == pytest.approx(result.density()[0])
    every = result.events.index
    cut = START + np.timedelta64(101, "s")  # frame 9.55, between events 2 and 3
    parts = [
        bc.event_density(result, bc.Region(x_px=side, time=period), ids=every)
        for side in [(-np.inf, 15), (15, 99)]
        for period in [("2021-01-01", Time(cut)), (cut, "2022-01-01T00:00Z")]
    ]
    assert [part.real for part in parts] == [1, 0.25, 0.5, 1]
    assert sum(part.coverage for part in parts) == pytest.approx(1 / result.density(1)[0])
    brief = bc.event_density(result, bc.Region(t_frame=(9, 9.25)))
    assert brief.coverage == pytest.approx(DWELL[9] * 21 * 26 / 4)


@pytest.mark.parametrize("part", [*triangles(), bc.Region(t_frame=(8.6, 9.2))])
def test_all_but_a_part_is_the_rest(result, part):
    box = bc.Region(x_px=(8, 30), frames=(2, 15))
    inside, rest, both = (bc.event_density(result, r) for r in (box & part, box & ~part, box))
    assert np.add(inside[3:6], rest[3:6]) == pytest.approx(both[3:6])
    assert inside.real and rest.real
    with pytest.raises(bc.SettingsError, match="alone"):
        _ = ~box


@pytest.mark.parametrize("where", [{"frames": (0, 0)}, {"x_px": (0, 3)}, {"frames": (40, 50)}])
def test_where_nothing_was_observed_there_is_no_density(result, where):
    assert np.isnan(bc.event_density(result, bc.Region(**where))[:2]).all()


def test_a_cube_is_read_for_the_first_region_alone_and_can_be_stopped(whole, tmp_path):
    whole = whole.copy()
    whole[:, 8:14, 8:14] = np.nan
    made = bc.detect(whole)
    result, reports = bc.open_result(made.save(tmp_path / "run.nc", embed_cube=True)), []
    region = bc.Region(**TRIANGLE)
    with pytest.raises(ZeroDivisionError):
        bc.event_density(result, region, progress=lambda _, done, n: 1 / (n - done))
    assert bc.event_density(result, region).coverage == bc.event_density(made, region).coverage
    bc.event_density(result, bc.Region(x_px=(0, 9)), progress=lambda *step: reports.append(step))
    assert ("Measuring the coverage", 0, 20) not in reports


def test_a_second_observation_is_measured_at_the_same_place():
    """It is coarser, slower, rolled and displaced. Only the first event is in the box."""
    sun, shift = [(3, -2, 100), (-4, 4, 220)], (2.5, -1.5, 0)
    first = observe(sun, "a", (40, 60, 60), 0.25, 8.0)
    second = observe(sun, "b", (27, 60, 60), 0.4, 12.0, roll=30, shift=shift)
    mask = np.zeros((60, 60), bool)
    mask[14:30, 34:50] = True
    on_sky = {"x_arcsec": np.add(CENTRE[0], (1, 5)), "y_arcsec": np.add(CENTRE[1], (-4, 0))}
    for place in ({"x_px": (33.5, 49.5), "y_px": (13.5, 29.5)}, {"mask": mask}, on_sky):
        region = bc.Region(**place, frames=(3, 6))
        curve = bc.light_curve(first, region, other=second, offset=shift)
        light = 400 * 2 * np.pi * 0.6**2 / 16 * np.exp(-0.5 * ((curve["seconds"] - 100) / 26) ** 2)
        np.testing.assert_allclose(curve["brightness"], 100 + light, atol=4)
        assert curve["pixels"][0] == pytest.approx(16 / 0.4**2, abs=3)
        assert curve["seconds"][curve["in_period"]].tolist() == [24, 36, 48]


def test_a_second_observer_sees_the_place_elsewhere():
    """The centre of the first one's disc is 30° east of the second's."""
    far, radius = 1.5e11, 6.957e8
    x = -np.degrees(np.arctan2(radius / 2, far - radius * 0.75**0.5)) * 3600
    views = []
    for lon, centre in ((0, 0), (30, x + 4)):
        light = blob((2, 41, 41), 0, 20, 12 if lon else 20, 1, sigma_t=1e9)
        cube = observed(light, exposure=1, observer_lon=lon, observer_lat=0)
        at = {"crpix1": 20, "crpix2": 20, "crval1": centre, "crval2": 0}
        views.append(cube.assign_coords({k: ("time", [float(v)] * 2) for k, v in at.items()}))
    curve = bc.light_curve(views[0], bc.Region(x_px=(12.5, 27.5)), other=views[1])
    assert curve["pixels"][0] == 13 * 41  # 15 columns, foreshortened
    assert curve["brightness"][0] * 13 * 41 == pytest.approx(2 * np.pi * 1.5**2, rel=1e-3)


@pytest.mark.parametrize(
    ("where", "why"),
    [
        ({"x_px": (9, 3)}, "lower first"),
        ({"x_px": 3}, "list of numbers"),
        ({"x_px": (1, 2, 3)}, "same count"),
        ({"x_px": (1, 2) * u.arcsec}, "cannot be in arcsec"),
        ({"x_px": (50, 60)}, "holds no pixel"),
        ({"y_arcsec": (0, 1)}, "no pointing"),
        ({"time": (0, 100)}, "Give two UT"),
        ({"time": ("2021-10-01", "2021-10-02")}, "no UT"),
        ({"mask": np.ones((3, 3))}, "True and False"),
        ({"mask": np.ones((3, 3), bool)}, "shape"),
    ],
)
def test_a_region_that_cannot_be_meant_is_refused(where, why):
    with pytest.raises(bc.BrightcoreError, match=why):
        bc.light_curve(np.ones((3, 4, 5)), bc.Region(**where))
