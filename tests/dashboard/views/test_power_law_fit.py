"""Power-law fits on histograms, and completeness, without a browser."""

import asyncio
import copy
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brightcore.dashboard import CatalogueState, Explorer, Histogram, State
from brightcore.dashboard.explorer import slopes as completeness_views
from brightcore.dashboard.filters import Range, Values
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.views import power_law_fit
from brightcore.dashboard.views.power_law_fit import PowerLaw
from explorer_data import small_result
from shown import layer, shown

import brightcore as bc
from brightcore.analysis.completeness import Completeness, CorrectedFit
from brightcore.figures import figure
from brightcore.powerlaws import NotEnough, fit_column
from brightcore.results.completeness import MEASURED


@pytest.fixture
def two_laws():
    quantiles = (np.arange(300) + 0.5) / 300
    energy = np.concatenate([quantiles ** (-1 / (slope - 1)) for slope in (2, 3.5)])
    return CatalogueState(pd.DataFrame({"energy": energy, "kind": np.repeat(["a", "b"], 300)}))


def fitted(histogram):
    fit = PowerLaw(histogram)
    histogram.power_law = True
    return fit


def test_the_fit_follows_the_selection(two_laws):
    histogram = Histogram(two_laws, "energy")
    fit = PowerLaw(histogram)
    histogram.controls.use("power-law")
    for kind, slope in (("a", 2), ("b", 3.5)):
        two_laws.add_filter(Values("kind", [kind]))
        assert fit.outcome.alpha == pytest.approx(slope, abs=0.03)
        assert shown(histogram.controls, "note").startswith(f"slope {fit.outcome.alpha:.2f} ± ")
        line = 10 ** np.array(layer(histogram, "curve")["y"][:-1])
        assert line[1:6] == pytest.approx(histogram.counts[1:6], abs=2)

    histogram.controls.use("power-law")
    assert layer(histogram, "curve")["y"] == []
    assert not histogram.log
    assert not histogram.log_counts


def test_too_few_events_or_a_category_give_no_number(two_laws):
    histogram = Histogram(two_laws, "energy")
    two_laws.selection = range(20)
    fitted(histogram)
    assert shown(histogram.controls, "note") == "not enough"
    assert layer(histogram, "curve")["y"] == [pytest.approx(np.nan, nan_ok=True)]
    histogram.column = "kind"
    assert shown(histogram.controls, "note") == "no fit"


def test_a_duration_in_seconds_is_fitted_as_whole_frames():
    result = copy.copy(small_result())
    result.events = pd.concat([result.events] * 3, ignore_index=True)
    fit = fitted(Histogram(State(result), "duration_s")).outcome
    assert fit.step == 10
    assert fit == fit_column(result, "duration_s")


def test_a_slow_fit_leaves_the_loop_free_and_never_shows_for_other_events(two_laws, monkeypatch):
    entered, release = threading.Event(), threading.Event()

    def slow(values, **_):
        entered.set()
        assert release.wait(30)
        return NotEnough(f"there are {len(values)}")

    async def session():
        fit, seen = fitted(Histogram(two_laws, "energy")), []
        fit.param.watch(lambda event: seen.append(event.new), "outcome")
        await asyncio.to_thread(entered.wait)
        two_laws.selection = range(7)
        assert shown(fit.histogram.controls, "note") == "fitting…"
        release.set()
        while fit.outcome is None:
            await asyncio.sleep(0.01)
        return seen

    monkeypatch.setattr(power_law_fit, "fit_power_law", slow)
    assert asyncio.run(asyncio.wait_for(session(), 60)) == [NotEnough("there are 7")]


def known_completeness():
    """Every event between 100 and 200 comes back as it was, and no other."""
    true = np.linspace(20, 260, 1600)
    found = (true > 100) & (true < 200)
    planted = pd.DataFrame({"recovered": found, "weight": 1.0}).rename_axis("planted_id")
    for name in MEASURED:
        planted[f"true_{name}"], planted[name] = true, np.where(found, true, np.nan)
    fit = CorrectedFit(2.31, 0.05, 2.21, 2.41, 100, 300, 400, 1.9, 0.5)
    return Completeness(planted, fit, {"fluence": ("total_brightness", 10)}, {}, [])


def test_a_stored_completeness_shades_at_once_and_goes_with_its_result():
    result = copy.copy(small_result())
    result.completeness = known_completeness()
    explorer = Explorer(result)
    header, slopes = explorer.header.controls, explorer.tabs["Slopes"]
    explorer.tabs.active = "Slopes"
    assert shown(header, "corrected") == "Corrected slope 2.31 (95 %: 2.21 to 2.41)"
    assert shown(slopes.controls, "corrected-fit") == str(result.completeness.fit)
    corners = 10 ** np.array(layer(slopes.histogram, "shade")["x"])
    assert corners[[3, 4]] == pytest.approx([100, 200], rel=0.15)
    assert corners[[0, -1]] == pytest.approx(slopes.histogram.edges[[0, -1]])
    assert max(layer(slopes.curves[0], "recovered")["y"]) == 100

    explorer.state.add_filter(Range("n_frag", 1, 1))
    assert explorer.state.completeness is result.completeness
    explorer.tabs["Tuning"].change(t_high=12)
    assert shown(header, "completeness") == "Measure completeness"
    assert layer(slopes.histogram, "shade")["x"] == []
    assert not slopes.curves[0].layout.visible


def test_a_viewers_completeness_is_saved_but_not_shared(tmp_path, monkeypatch):
    measured = known_completeness()
    monkeypatch.setattr(completeness_views, "measure_completeness", lambda *_, **__: measured)
    explorer = Explorer(small_result(), library=Library(tmp_path))
    explorer.header.controls.use("completeness")
    assert explorer.tabs.active == "Slopes"
    assert layer(explorer.histograms[2], "shade")["x"]

    explorer.tabs["Tuning"].status.use("save")
    assert bc.open_result(tmp_path / "tuned.nc").completeness.fit == measured.fit
    assert small_result().completeness is None
    assert State(small_result()).completeness is None


def test_the_screens_choices_and_a_slopes_warning_reach_the_figures(monkeypatch):
    known = known_completeness()
    known = replace(known, fit=replace(known.fit, p_value=0.05))
    explorer = Explorer(State(small_result(), completeness=known))
    assert shown(explorer.header.controls, "corrected").endswith("2.41), doubtful fit")
    explorer.player.screen.layer = "mean"
    explorer.player.screen.display.param.update(color_map="inverted", limits=(10, 90))
    explorer.histograms[0].param.update(column="time")
    explorer.histograms[1].controls.use("power-law")

    drawn = {}

    def keep(result, fmt, names, **chosen):
        drawn[names] = figure(result, names, **chosen)
        return b""

    monkeypatch.setattr("brightcore.figures.figure_bytes", keep)
    for name in ("detections", "histograms", "power_law", "completeness"):
        explorer.filter_bar.controls.use(f"{name}.png")
    image = drawn["detections"].axes[0].images[0]
    assert (image.get_clim(), image.to_rgba(10.0)) == ((10, 90), (1, 1, 1, 1))
    np.testing.assert_array_equal(image.get_array(), explorer.state.image("mean", 0))
    assert drawn["histograms"].axes[0].get_xlabel() == "Time (UT)"
    title = drawn["power_law"].axes[0].get_title("left").replace("\n", " ")
    assert str(explorer.measuring.fits[1].outcome).startswith(f"{title} The sample is ")
    assert "is doubtful" in drawn["completeness"].get_supxlabel().replace("\n", " ")
    assert drawn["completeness"].axes[0].lines[1].get_ydata().max() == 100
