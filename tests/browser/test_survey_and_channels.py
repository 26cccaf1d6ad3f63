"""The survey app and the second channel, under a real mouse."""

import copy

import numpy as np
import pytest
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from browsing import HELPERS, serving
from playwright.sync_api import expect
from small_surveys import survey_of, unlike_results
from two_channels import detected_pair

from brightcore.analysis.channels import match

SCATTER = "scatter:fluence:area_arcsec2"


@pytest.mark.slow
def test_from_a_survey_to_one_event_in_the_explorer(new_viewer, tmp_path):
    survey = survey_of(unlike_results(), tmp_path)
    name, result = list(unlike_results().items())[1]
    with serving({"/": Site.from_source(tmp_path).page}) as server:
        viewer = new_viewer().open(url_of(server), 6)
        expect(viewer.control("slopes")).to_contain_text("of 2")
        slopes = survey.compare(bootstrap=0)["slope"].dropna().tolist()
        viewer.until(lambda: np.testing.assert_allclose(viewer.layer("slopes.marks")["y"], slopes))
        assert 10 ** viewer.layer("density.marks")["y"][1] == pytest.approx(result.density()[0])

        viewer.drag(
            "density",
            (1.5, viewer.within("density", 0, 0.02)[1]),
            (2.5, viewer.within("density", 0, 0.99)[1]),
        )
        expect(viewer.control("count")).to_have_text(
            f"{len(result.events)} of {len(survey.events)} events"
        )
        expect(viewer.page.locator("tbody tr:has(input:checked)")).to_contain_text(name)

        event = result.events["fluence"].idxmax()
        viewer.click(
            SCATTER, *np.log10(list(result.events.loc[event, ["area_arcsec2", "fluence"]]))
        )
        expect(viewer.control("observation")).to_have_text(name)
        viewer.context.add_init_script(HELPERS)
        with viewer.context.expect_page() as opened:
            viewer.control("open-event").click()
        explorer = opened.value
        expect(explorer.locator('[data-name="title"]:visible')).to_have_text(f"Event {event}")
        expect(explorer.locator('[data-name="count"]')).to_have_text(f"{len(result.events)} events")
        explorer.close()


@pytest.mark.slow
def test_a_second_channel_shares_time_and_zoom_and_filters(new_viewer, tmp_path):
    fine, coarse = map(copy.copy, detected_pair())
    matches = match([r.save(tmp_path / f"{r.run_id}.nc", embed_cube=True) for r in (fine, coarse)])
    pairs = matches.counterparts(fine, coarse)
    event = int(pairs.index[5])
    with serving({"/": Site.from_source(matches.save(tmp_path / "matches.nc")).page}) as server:
        viewer = new_viewer().open(f"{url_of(server)}?event={event}", 12)
        viewer.control("tab-Channels").click()
        expect(viewer.control("counterpart")).to_contain_text(
            f"event {pairs.counterpart[event]} of 304"
        )

        # Through another scale, a roll and an offset, the counterpart lies on the event.
        place = fine.events.loc[event, ["x_px", "y_px"]].to_numpy(float)
        lines = viewer.layer("beside.contours")
        outline = np.array([lines["xs"][0], lines["ys"][0]], float).T
        around = outline[np.hypot(*(outline - place).T) < 9]
        assert (around.min(axis=0) + around.max(axis=0)) / 2 == pytest.approx(place, abs=1.5)

        before = viewer.ranges("player")
        viewer.page.mouse.move(*viewer.at("beside", *place))
        viewer.page.mouse.wheel(0, -300)

        def zoomed_together():
            assert before != viewer.ranges("player") == pytest.approx(viewer.ranges("beside"))

        viewer.until(zoomed_together)
        viewer.control("Seen in").click()
        viewer.control("Not seen in 304").click()
        expect(viewer.control("count")).to_have_text("3 of 16 events")
