"""A notice's button, a part and a switch, one after the other on one page."""

import re

import numpy as np
import pytest
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from browsing import serving
from observations import write_frames
from playwright.sync_api import expect

import brightcore as bc


@pytest.mark.slow
def test_advice_a_part_and_a_switch_give_the_catalogue_of_the_same_options(new_viewer, tmp_path):
    data = bc.simulate(seed=2, shape=(30, 64, 80), n_events=25).cube.values
    folder = write_frames(tmp_path / "aia", data, each={"CRVAL1": 10.0 + np.arange(30) % 2})
    with serving({"/": Site.from_source(folder).page}) as server:
        viewer = new_viewer(size=(1280, 720)).open(url_of(server))
        viewer.control("details").click()
        viewer.control("remedy-Align the frames").click()
        expect(viewer.control("message")).to_contain_text("→")

        viewer.control("box").first.click()
        expect(viewer.control("box").first).to_have_attribute("aria-pressed", "true")
        viewer.drag("player", (19.5, 9.5), (69.5, 49.5))
        viewer.control("detect-here").click()
        expect(viewer.control("message")).to_contain_text("only in x 20 to 69, y 10 to 49 px")

        viewer.control("tab-Tuning").click()
        expect(viewer.control("despike")).to_be_enabled()
        viewer.choose(viewer.control("despike"), "no")
        expect(viewer.control("code-command")).to_contain_text("--no-despike")
        expect(viewer.control("message")).to_have_count(0)
        viewer.control("save").click()
        expect(viewer.control("outcome")).to_contain_text("Saved as")
        cube = bc.open_cube(folder, region="20:70,10:50", despike=False, align=True)
        expected = bc.detect(cube).events
        assert len(expected)
        assert bc.open_result(folder / "tuned.nc").events.equals(expected)

        viewer.control("detect-whole").click()
        expect(viewer.page).to_have_url(re.compile("file=tuned.nc&tune=.*region.*null"))
        expect(viewer.control("part")).to_have_count(0)
