"""The player, `sample` and `light_curve` all find the place to which sunpy rotates the Sun."""

import numpy as np
import pytest
import solar_scenes as scenes
from brightcore.dashboard.ui.imaging import Crop
from solar_scenes import CADENCE, CENTRE, PLACES, SHAPE, earth, painted

import brightcore as bc
from brightcore.analysis.pairing import pair_grids
from brightcore.analysis.second_channel import SecondChannel

pytestmark = pytest.mark.filterwarnings("ignore")

LAG = 3600.0  # seconds, in which the Sun turns by 17 pixels
WHOLE = Crop(slice(0, SHAPE[1]), slice(0, SHAPE[2]), 1)
HALF_PIXEL = 0.025  # degrees, along a diagonal


def longitudes(seconds, centre=CENTRE, roll=10.0, shape=SHAPE[1:]):
    """A map, by sunpy, whose values are the longitude that each place had at the start."""
    return painted(lambda lon, _: lon, earth(seconds), centre, 0.5, roll, shape, bunit="G")


@pytest.fixture(scope="module")
def first():
    return scenes.detected(scenes.brightenings())


@pytest.fixture(scope="module")
def later():
    """The same pointing, an hour later."""
    return scenes.detected(scenes.brightenings(lambda seconds: earth(seconds + LAG)))


def test_an_offset_in_the_others_view_is_sampled(first, later):
    plain, own = (bc.sample(first, later, offset=(x, 0, LAG))["mean_during"] for x in (0, 1))
    sampled = bc.add_samples(first, later, name="b", offset=(1, 0, LAG), offset_in_other=True)
    np.testing.assert_allclose(sampled.events["b_mean_during"], own, rtol=0.02)
    assert not np.allclose(plain, own, rtol=0.02)
    assert sampled.samples["b"].source["offset"] == [1, 0, LAG]


def test_the_player_shows_the_place_that_sample_measures(first, later):
    t, y, x = PLACES[2]
    there = longitudes(CADENCE * t + LAG)
    shown = SecondChannel(later, lag=LAG).image(first.grid, t, "data", WHOLE, lambda *_: there.data)
    truth = longitudes(CADENCE * t).data
    assert np.isfinite(shown[5:-5, :55]).all() and np.isnan(shown[:, -10:]).all()
    assert np.nanmax(abs(shown - truth)) < HALF_PIXEL
    event = first.label_frame(t)[y, x]
    measured = bc.sample(first, there, offset=(0, 0, LAG)).loc[event, "mean_during"]
    assert shown[y, x] == pytest.approx(measured, abs=HALF_PIXEL)


def test_the_second_ones_outlines_are_rotated_back(first, later):
    t, y, x = PLACES[2]
    found = SecondChannel(later, lag=LAG).contours(first.grid, t)
    near = np.hypot(found.y - y, found.x - x + 17) < 9
    row, column = (round(np.ptp(v[near]) / 2 + v[near].min()) for v in (found.y, found.x))
    assert longitudes(CADENCE * t).data[row, column] == pytest.approx(
        longitudes(CADENCE * t + LAG).data[y, x], abs=2 * HALF_PIXEL
    )


def test_a_light_curve_follows_the_sun_after_the_first_has_ended(first):
    other = bc.open_cube([longitudes(k * LAG, shape=(90, 160)) for k in (1, 2, 3)], prepare=False)
    region = bc.Region(x_px=(9.5, 29.5), y_px=(19.5, 49.5))
    curve = bc.light_curve(first, region, other=other)
    truth = longitudes(CADENCE * (SHAPE[0] - 1)).data[20:50, 10:30].mean()
    assert curve["brightness"].values == pytest.approx(truth, abs=HALF_PIXEL)


@pytest.mark.parametrize("in_other", [False, True])
def test_the_inverse_leads_back(first, in_other):
    other = scenes.detected(scenes.brightenings(scenes.orbiter, (-1020, -770), 1.5))
    pairing = pair_grids(first.grid, other.grid, (3, -2), in_other=in_other)
    y, x = np.array([[5.0, 60], [70, 8]])
    back = pairing.inverse.transform(30, *pairing.transform(2, y, x, 30), 2)
    np.testing.assert_allclose(back, [y, x], atol=1e-6)
