"""Frequency distributions and fair densities, against populations whose truth is known."""

import copy
from functools import cache

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import QTable
from cubes import observed
from scipy import stats
from typer.testing import CliRunner

import brightcore as bc
from brightcore.analysis.completeness import Completeness
from brightcore.cli import app
from brightcore.statistics import NotEnough

SHAPE = (40, 64, 64)
N_TRUE = 20_000
FLOOR, CEILING = 10, 10_000


@cache
def detected():
    cube = bc.simulate(shape=SHAPE, n_events=12).cube.values
    return bc.detect(observed(cube, exposure=np.full(SHAPE[0], 2.0)))


def seen(amplitude, rng):
    """A toy detector. It is less keen east of x = 32, reads 30 % low, and scatters by 15 %."""
    n = len(amplitude)
    t, y, x = (rng.integers(1, side - 1, n) for side in SHAPE)
    peak = 0.7 * amplitude * rng.lognormal(0, 0.15, n)
    size = rng.lognormal(3, 0.3, n)
    chance = stats.norm.cdf(np.log(amplitude / np.where(x < 32, 80, 40)) / 0.3)
    table = {"true_max_brightness": amplitude, "true_total_brightness": amplitude * size}
    table |= {"max_brightness": peak, "total_brightness": peak * size}
    return pd.DataFrame(table).assign(t0=t, y0=y, x0=x, recovered=rng.random(n) < chance)


def toy(seed, alpha=2.0):
    """A result whose catalogue and planted events both come from the toy detector."""
    rng = np.random.default_rng(seed)
    law = stats.truncpareto(alpha - 1, CEILING / FLOOR, scale=FLOOR)
    found = seen(law.rvs(N_TRUE, rng), rng).query("recovered")
    result = copy.copy(detected())
    places = {"t_frame": found.t0, "y_px": found.y0, "x_px": found.x0}
    places |= {"peak_frame": found.t0, "peak_y_px": found.y0, "peak_x_px": found.x0}
    events = found[["max_brightness", "total_brightness"]].assign(**places, flags=0, peak_inside=1)
    result.events = events.assign(
        fluence=found.total_brightness * result.grid.cadence, reliability=1.0, angle_deg=found.y0
    )
    planted = seen(np.exp(rng.uniform(np.log(FLOOR), np.log(3000), 4000)), rng)
    planted = planted.assign(weight=1.0, round=np.arange(4000) % 24)
    result.completeness = Completeness(planted, NotEnough("toy"), {}, {}, [])
    return result, law


def area_and_time(result):
    """In Mm² s, from the definitions alone."""
    km = (result.grid.observer_distance - 6.8e8) / 1000 * np.radians(1 / 3600)
    return result.coverage * (km / 1000) ** 2


def test_without_completeness_it_is_a_weighted_histogram_that_says_so():
    result = detected()
    events = result.reliable_events.query("peak_inside == 1")
    edges = np.geomspace(1e3, 1e6, 7)
    found = bc.frequency_distribution(result, "fluence", bins=edges * u.DN)
    table = found.table
    assert table["count"].tolist() == np.histogram(events.fluence, edges)[0].tolist()
    real = np.histogram(events.fluence, edges, weights=events.reliability)[0]
    assert table["rate"].to_numpy() == pytest.approx(
        real / np.diff(edges) / area_and_time(result), 1e-3
    )
    assert table["corrected_count"].isna().all() and not table["corrected"].any()
    assert "These are detections" in repr(found) and "Mm⁻² s⁻¹ DN⁻¹" in repr(found)


@pytest.mark.parametrize("alpha", [1.6, 2.3])
def test_counts_are_corrected_down_to_half_and_marked_below(alpha):
    result, law = toy(0, alpha)
    edges = np.geomspace(10, 640, 10)
    table = bc.frequency_distribution(result, "max_brightness", bins=edges).table
    assert table.loc[:2, ["corrected_count", "rate", "rate_err"]].isna().all(axis=None)
    ratios = table["corrected_count"] / (N_TRUE * np.diff(law.cdf(edges)))
    assert ratios[4:].between(0.8, 1.2).all()
    assert (table["count"] / table["corrected_count"])[4] < 0.8


def test_the_intervals_hold_the_truth():
    hits = []
    for seed in range(12):
        result, law = toy(seed)
        found = bc.frequency_distribution(result, "max_brightness", limits=(70, 2000))
        light = N_TRUE * law.expect(lb=70, ub=2000) / area_and_time(result)
        hits.append(
            [
                found.slope.low < 2 < found.slope.high,
                found.integral.low < light < found.integral.high,
            ]
        )
    assert (np.sum(hits, axis=0) >= 10).all()
    assert found.slope.high - found.slope.low < 0.3 and found.integral.high < 1.2 * light


def test_a_column_that_is_not_planted_is_counted_above_a_brightness():
    result, law = toy(1)
    found = bc.frequency_distribution(result, "angle_deg", bins=[0, 31.5, 64])
    limit = float(found.table.attrs["brighter_than"].split()[0])
    assert 70 < limit < 110
    assert found.table["corrected_count"].to_numpy() == pytest.approx(
        N_TRUE * law.sf(limit) / 2, 0.12
    )


def test_an_energy_gives_a_heating_rate(tmp_path):
    result, _ = toy(2)
    light = bc.frequency_distribution(result, limits=(3e4, 3e5))
    energetic = bc.add_energy(result, 2e12 * u.J / u.DN)
    heat = bc.frequency_distribution(energetic, "energy_erg", limits=(6e16 * u.J, 6e24))
    assert heat.integral.value == pytest.approx(light.integral.value * 2e19 / 1e16)
    assert heat.slope.value == pytest.approx(light.slope.value)
    assert "Heating rate" in repr(heat) and heat.integral.unit == "erg cm⁻² s⁻¹"
    assert "energy_erg" not in result.events

    run = str(copy.copy(detected()).save(tmp_path / "run.nc", embed_cube=True))
    CliRunner().invoke(
        app, ["export", run, "--calibration", "2e19 erg/DN", "-o", str(tmp_path / "e.ecsv")]
    )
    table = QTable.read(tmp_path / "e.ecsv")
    assert u.allclose(table["energy_erg_err"], table["fluence_err"] * 2e19 * u.erg / u.DN)
    for name, column in {"frequency": "rate_unit", "stack": "time_unit", "waits": "unit"}.items():
        CliRunner().invoke(
            app, ["export", run, "--table", name, "-o", str(tmp_path / f"{name}.csv")]
        )
        assert "s" in pd.read_csv(tmp_path / f"{name}.csv")[column][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": "time"}, "not a numeric column"),
        ({"bins": [3, 2, 1]}, "must rise"),
        ({"bins": [1, 2] * u.km}, "cannot be in km"),
        ({"limits": (5, 1)}, "lower first"),
        ({"column": "max_brightness", "limits": (15, None)}, "too many events are missed"),
    ],
)
def test_what_cannot_be_counted_is_refused(options, words):
    with pytest.raises(bc.SettingsError, match=words):
        bc.frequency_distribution(toy(0)[0], **options)


@pytest.mark.parametrize("calibration", [2e19, "2e19 erg", 3 * u.W / u.DN, "-1 erg/DN", "much"])
def test_a_calibration_needs_its_unit(calibration):
    with pytest.raises(bc.SettingsError, match="calibration"):
        bc.add_energy(detected(), calibration)


def test_an_empty_selection_has_no_slope_and_no_integral():
    for result in (detected(), toy(0)[0]):
        found = bc.frequency_distribution(result, ids=[])
        assert not (found.slope or found.integral or found.table["count"].any())
        assert bc.figures.frequency_figure(found)._repr_png_()


def test_places_that_hide_more_events_have_the_same_density():
    result, law = toy(3)
    halves = bc.Region(x_px=(0, 32)), bc.Region(x_px=(32, 64))
    east, west = (bc.event_density(result, half) for half in halves)
    true = N_TRUE * law.sf(east.limit) / result.coverage
    assert east.limit == west.limit and "corrected" in repr(east)
    assert [east.value, west.value] == pytest.approx([true, true], 0.12)
    assert np.isnan(bc.event_density(result, halves[0], limit=30).value)

    result.completeness = None
    east, west = (bc.event_density(result, half) for half in halves)
    assert east.value < 0.6 * west.value and "cannot be compared" in repr(east)


def test_classes_use_their_own_planted_events_also_from_a_file(tmp_path):
    west = np.indices(SHAPE[1:])[1] >= 32
    result = copy.copy(detected())
    assert "cannot be compared" in bc.class_density(result, west).attrs["notices"][-1]
    result.completeness = toy(4)[0].completeness
    planted = result.completeness.planted.rename_axis("planted_id")
    object.__setattr__(
        result.completeness,
        "planted",
        planted.assign(area_px=1.0, volume_vox=1.0, duration_frames=1.0, speed_px_frame=0.0),
    )
    sampled = bc.open_result(bc.add_samples(result, west, name="side").save(tmp_path / "run.nc"))
    (members,) = sampled.samples["side"].planted.values()
    assert members["1"] == planted.index[planted.x0 >= 32].tolist()
    table = bc.class_density(sampled, "side")
    region = bc.event_density(sampled, bc.Region(mask=west), limit=table["limit"][1])
    assert table["limit"].nunique() == 1 and table["value"][1] == pytest.approx(region.value)
    assert repr(sampled.samples["side"]).startswith("Samples of Array give the columns side_")


def test_the_figure_overlays_distributions_of_one_unit():
    both = {f"Slope {a}": bc.frequency_distribution(toy(0, a)[0]) for a in (1.6, 2.3)}
    (ax,) = bc.figures.frequency_figure(both).axes
    assert [text.get_text()[:9] for text in ax.get_legend().texts] == list(both)
    drawn = ax.containers[1].lines[0].get_ydata()
    rates = both["Slope 2.3"].table["rate"]
    np.testing.assert_array_equal(np.array(drawn, float), rates.where(rates > 0))
    both["Peaks"] = bc.frequency_distribution(toy(0)[0], "max_brightness")
    with pytest.raises(bc.InputError, match="one unit"):
        bc.figures.frequency_figure(both)
