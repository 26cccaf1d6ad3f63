"""Sampling a magnetogram and a mask in the page, with a real mouse and keyboard."""

import re

import numpy as np
import pytest
import solar_scenes as scenes
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from browsing import serving
from playwright.sync_api import expect

import brightcore as bc


@pytest.mark.filterwarnings("ignore")
def test_a_magnetogram_and_a_mask_become_columns(new_viewer, tmp_path):
    result, explorers = scenes.detected(scenes.brightenings()), []
    (tmp_path / "hmi").mkdir()
    ramp = np.indices((90, 90))[1] - 44.5  # one gauss for each arcsec to the west
    for second in range(-90, 500, 25):
        field = scenes.image(ramp - second, scenes.earth(second), (300, -200), 1.0, bunit="G")
        field.save(tmp_path / "hmi" / f"{second}.fits")
    np.save(tmp_path / "net.npy", np.indices(scenes.SHAPE[1:])[1] > 50)
    site = Site.from_source(result.save(tmp_path / "run.nc", embed_cube=True))

    with serving({"/": lambda: site.page(explorers.append)}) as server:
        viewer = new_viewer().open(url_of(server))
        state = explorers[0].state
        for name in ("tab-Sample", "add-sample"):
            viewer.control(name).click()
        with viewer.page.expect_file_chooser() as chooser:
            viewer.page.get_by_text("Browse", exact=True).click()
        chooser.value.set_files(list((tmp_path / "hmi").iterdir()))  # more than are sent at once
        expect(viewer.control("covers")).to_have_text("covers 5 of 5 events")
        first = state.events["other_mean_during"]
        assert first.values == pytest.approx(bc.sample(result, tmp_path / "hmi")["mean_during"])

        viewer.type("sample-offset", "3 east")
        expect(viewer.control("sample-problem")).to_contain_text("Give numbers")
        viewer.type("sample-offset", "3,0")
        expect(viewer.control("sample-offset")).to_have_value("3, 0, 0")
        assert (state.events["other_mean_during"] - first).values == pytest.approx(3, abs=0.02)

        viewer.control("tab-Inspector").click()
        viewer.control("right").click()
        expect(viewer.control("title")).to_have_text("Event 1")
        curve = state.samples.curve(1)["mean"].values
        assert len(curve) > 2
        assert viewer.layer("inspector:sampled.points")["y"] == pytest.approx(curve)

        viewer.control("tab-Sample").click()
        viewer.control("add-sample").click()
        viewer.control("net.npy").click()
        expect(viewer.control("class-1")).to_be_visible()
        expect(viewer.control("density")).not_to_contain_text("narrowed")
        viewer.control("class-1").click()
        expect(viewer.control("class-1")).to_have_attribute("aria-pressed", "true")
        expect(viewer.control("class-0")).to_contain_text("3 events")
        assert (state.selection["x_px"] > 50).tolist() == [True, True]
        expect(viewer.control("density")).to_contain_text("(area not narrowed by Class, mask)")
        viewer.control("figures").click()
        with viewer.page.expect_download() as download:
            viewer.control("report.html").click()
        report = download.value.path().read_text("utf-8")
        value, remark = viewer.control("density").inner_text().split(" ", 1)
        (stated,) = re.findall(
            rf">(\S+) ± \S+ [^<]*{re.escape(remark[remark.index('(') :])}<", report
        )
        assert float(stated) == float(value)
        assert all(
            text in report for text in ("\nClass, mask: 1<", "hold 2 of 5 events", ">mask: net.npy")
        )

        viewer.control("tab-Tuning").click()
        viewer.control("save").click()
        expect(viewer.control("outcome")).to_contain_text("Saved as tuned.nc")
    saved = bc.open_result(tmp_path / "tuned.nc")
    assert saved.events.equals(state.events[saved.events.columns])
    assert saved.samples["other"].source["offset"] == [3, 0, 0]
    assert not site.library.first.samples
