"""Real gestures on the explorer's fits and completeness, and on the validation app."""

from functools import partial

import numpy as np
import pytest
from brightcore.dashboard.explorer import slopes
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.routes import link_to_validation
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.validation.layout import validation_page
from browsing import serving
from playwright.sync_api import expect

import brightcore as bc
from brightcore.powerlaws import fit_column

PEAKS = "scatter:true_max_brightness:true_area_px"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("served"))
    library.first = bc.detect(bc.simulate(shape=(40, 128, 128), n_events=120).cube, t_high=8)
    routes = {
        "/": partial(explorer_page, library, extend=link_to_validation),
        "/validate": partial(validation_page, library),
    }
    with serving(routes) as server:
        yield url_of(server), library.first


@pytest.mark.slow
def test_a_histogram_is_fitted_and_shaded(site, new_viewer, monkeypatch):
    url, result = site
    fewer = partial(slopes.measure_completeness, n_events=100)
    monkeypatch.setattr(slopes, "measure_completeness", fewer)
    viewer, plot = new_viewer().open(url), "histogram:fluence"
    expect(viewer.control("validate")).to_have_attribute(
        "href", "validate?tune=%7B%22method%22:%22bandpass%22,%22t_high%22:8.0%7D"
    )

    fit, note = fit_column(result, "fluence"), viewer.control("note").nth(2)
    viewer.control("power-law").nth(2).click()
    expect(note).to_have_text(f"slope {fit.alpha:.2f} ± {fit.alpha_error:.2f}")
    viewer.drag(plot, viewer.within(plot, 0.8, 0.5), viewer.within(plot, 0.95, 0.5))
    expect(note).to_have_text("not enough")

    viewer.control("completeness").click()
    expect(viewer.control("corrected")).to_contain_text("Corrected slope")
    expect(viewer.control("corrected-fit")).to_contain_text("Not enough events")
    assert viewer.layer(f"{plot}.shade")["x"]
    assert result.completeness is None


@pytest.mark.slow
def test_missed_events_are_selected_found_in_the_player_and_swept(site, new_viewer):
    simulation = bc.simulate(seed=4, shape=(40, 96, 96))
    scored = bc.score(bc.detect(simulation.cube, method="bandpass"), simulation)
    missed = scored.truth.query("event_id == 0")
    viewer = new_viewer().open(f"{site[0]}validate?size=small&seed=4&frame=20", plots=11)
    expect(viewer.control("recall")).to_have_text(f"{scored.recall:.1f} %")

    viewer.control("Missed").click()
    expect(viewer.control("count")).to_contain_text(f"{len(missed)} of ")
    peaks = np.sort(np.log10(missed["max_brightness"]))
    gap = np.diff(peaks).argmax()
    left, bottom = viewer.within(PEAKS, 0.01, 0.01)
    viewer.drag(PEAKS, (left, bottom), (viewer.within(PEAKS, 0.99, 0)[0], peaks[gap:][:2].mean()))
    expect(viewer.control("count")).to_contain_text(f"{gap + 1} of ")
    faint = missed.nsmallest(gap + 1, "max_brightness").sort_index()
    assert viewer.layer("player.map-selected")["x"] == pytest.approx(list(faint["x_px"]))

    event = faint.iloc[0]
    viewer.click("player", event["x_px"], event["y_px"])
    expect(viewer.control("facts")).to_contain_text(
        f"missed · true peak {event.max_brightness:.4g}"
    )
    expect(viewer.control("clock")).to_contain_text(f"frame {round(event['t_frame'])}")
    expect(viewer.control("why")).to_contain_text("Not detected")

    viewer.control("tab-Sweep").click()
    viewer.control("table-1").click()
    expect(viewer.control("where")).to_contain_text("1 to 7 of 7")
    rows = bc.sweep(simulation)
    viewer.wait_drawn(8)
    viewer.click("scatter:precision:tp", *rows.loc[4, ["tp", "precision"]])
    expect(viewer.control("use-row")).to_have_text("Use row 5")
    viewer.control("use-row").click()
    expect(viewer.control("tp")).to_have_text(f"{rows.loc[4, 'tp']:.1f} %")
