"""The Region job, under a real mouse."""

import copy

import numpy as np
import pytest
from brightcore.dashboard.formatting import seconds
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from browsing import serving
from moving_spot import ROW, SPEED, spot_result
from playwright.sync_api import expect
from two_channels import START

EPOCH = float(seconds(START))


@pytest.mark.slow
def test_a_box_a_line_a_slope_and_a_second_observation(new_viewer, tmp_path):
    result, explorers = spot_result(), []
    copy.copy(result).save(tmp_path / "second.nc", embed_cube=True)
    site = Site.from_source(copy.copy(result).save(tmp_path / "first.nc", embed_cube=True))

    def in_region_job(explorer):
        explorer.job = "region"
        explorers.append(explorer)

    def take_up(name):
        viewer.control(name).click()
        expect(viewer.control(name)).to_have_attribute("aria-pressed", "true")

    with serving({"/": lambda: site.page(in_region_job)}) as server:
        viewer = new_viewer(size=(1280, 720)).open(url_of(server), 4)
        state = explorers[0].state
        take_up("draw-box")
        viewer.drag("player", (9.5, 24.5), (39.5, 34.5))
        expect(viewer.control("region")).to_have_text("300 px")
        expected = result.cube.values[:, 25:35, 10:40].mean((1, 2))
        assert viewer.layer("region-curve.first")["y"] == pytest.approx(expected)

        take_up("draw-line")
        viewer.drag("player", (5, ROW - 10), (45, ROW - 10))
        expect(viewer.control("slope-speed")).to_contain_text("Drag")
        assert np.array(state.line) == pytest.approx(np.array([[25, 65], [ROW, ROW]]), abs=0.2)
        assert len(state.filters) == 2 and state.window is None
        viewer.drag("space-time", (EPOCH + 40, 1000), (EPOCH + 340, 1000 + 300 * SPEED))
        expect(viewer.control("slope-speed")).to_contain_text("km/s")
        speed = float(viewer.control("slope-speed").inner_text().split()[1])
        assert speed == pytest.approx(SPEED, rel=0.02)
        dots = viewer.layer("space-time.events")
        viewer.click("space-time", dots["x"][3], dots["y"][3])
        expect(viewer.control("event-path")).to_be_enabled()
        assert state.focus == dots["event_id"][3]

        viewer.control("add-second").click()
        viewer.control("second.nc").click()
        expect(viewer.control("second-curve")).to_contain_text("DN")
        assert viewer.layer("region-curve.second")["y"] == pytest.approx(expected)
        take_up("compare-blink")
        for words in ("", "+0 s", ""):  # which is said only while the second is on show
            viewer.until(lambda words=words: _says(viewer, words))
        viewer.control("remove-second").click()
        expect(viewer.control("add-second")).to_be_visible()


def _says(viewer, words):
    assert viewer.page.locator('[data-name="second-time"]').text_content() == words
