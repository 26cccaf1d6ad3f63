"""The Judge job with real clicks and keys, and the page at a tablet's size."""

import re
from functools import partial

import numpy as np
import pytest
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.views import clip_view
from browsing import serving
from playwright.sync_api import expect
from reviewed import detected, said

import brightcore as bc

GREYS = """(canvas) => [...canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
  .data].filter((_, i) => i % 4 == 0)"""
# To poll a loop could miss the same images at every turn.
WATCH = """(movie) => {
  window.seen = new Set()
  new MutationObserver(() => seen.add(movie.dataset.image)).observe(movie, {attributes: true})
}"""

LOSE_CARDS = """() => [...Bokeh.index.all_views()]
  .find((view) => view.model.css_classes?.includes("bench")).child_views.at(-1).el.remove()"""


@pytest.mark.slow
def test_gallery_close_up_and_reflow(new_viewer, tmp_path, monkeypatch):
    library = Library(tmp_path)
    result = library.first = detected(tmp_path / "run.nc")
    order = list(result.events.area_px.sort_values(ascending=False, kind="stable").index)
    with serving({"/": partial(explorer_page, library)}) as server:
        viewer = new_viewer(size=(1280, 720)).open(f"{url_of(server)}?file=run.nc")
        page, keys, tiles = viewer.page, viewer.page.keyboard, viewer.page.locator(".tile")
        for _ in range(2):
            page.locator('th[data-column="area_arcsec2"]').click()
        keys.press("2")
        expect(viewer.control("reviewer")).to_be_focused()
        keys.type("Ada\n")
        expect(tiles.locator(".strong")).to_have_text([str(event) for event in order[:24]])

        # It loops, and paused it shows the peak, the right way up.
        (cut,) = bc.cut_outs(result, order[0])
        movie = tiles.first.locator(".movie")
        movie.evaluate(WATCH)
        page.wait_for_function("(id) => [1, 2].every((i) => seen.has(`${id}:${i}`))", arg=order[0])
        keys.press(" ")
        expect(movie).to_have_attribute("data-image", f"{order[0]}:{cut.peak}")

        def is_painted(cut):
            painted = np.reshape(movie.locator("canvas").evaluate(GREYS), cut.images.shape[1:])
            true = np.interp(cut.images[cut.peak], cut.limits, (0, 255))[::-1]
            np.testing.assert_allclose(painted[np.isfinite(true)], true[np.isfinite(true)], atol=2)

        is_painted(cut.without_background())
        viewer.control("background").click()
        viewer.until(partial(is_painted, cut))

        tiles.nth(0).locator("input").click()
        tiles.nth(2).click(modifiers=["Shift"])
        keys.press("a")
        expect(tiles.locator(".said:visible")).to_have_text(["artefact"] * 3)

        tiles.nth(3).dblclick()
        movie = viewer.control("clip-movie")
        expect(movie).to_have_attribute("data-image", re.compile(f"^{order[3]}:"))
        assert movie.bounding_box()["width"] >= 400
        keys.press("c")
        expect(movie.locator("svg")).to_be_hidden()

        # The next ones are in the browser already: nothing more can be cut out from here on.
        viewer.until(lambda: assert_held(viewer, order[6]))
        monkeypatch.setattr(clip_view.ClipView, "_cut", lambda view: None)
        for event in order[3:7]:
            viewer.wait_for_event(event)
            expect(movie).to_have_attribute("data-image", re.compile(f"^{event}:"))
            keys.press("r")
        viewer.wait_for_event(order[7])
        keys.press("r")  # whose pictures never came
        expect(viewer.control("saved")).to_contain_text("before the next event was drawn")
        keys.press("p")
        expect(movie).to_have_attribute("data-image", re.compile(f"^{order[6]}:"))
        verdicts = {event: one[0] for (event, _), one in said(bc.open_review(result)).items()}
        assert verdicts == dict(zip(order, ["artefact"] * 3 + ["real"] * 4, strict=False))

        page.set_viewport_size({"width": 768, "height": 1024})
        viewer.control("job-explore").click()
        viewer.wait_drawn()

        def fits():
            boxes = page.evaluate("plotViews().map(v => v.el.getBoundingClientRect())")
            assert all(box["right"] <= 768 and box["width"] > 120 for box in boxes)
            assert page.evaluate("document.documentElement.scrollWidth") <= 768

        viewer.until(fits)
        viewer.control("enlarge").nth(1).click()
        expect(viewer.control("enlarge")).to_have_count(1)
        expect(viewer.control("play")).to_have_count(0)
        keys.press("Escape")
        expect(viewer.control("play")).to_have_count(1)

        # A reload brings the close-up back. If it were missing, a key would judge nothing.
        monkeypatch.undo()
        keys.press("2")
        page.wait_for_url(re.compile("judge"))
        page.reload()
        expect(movie).to_have_attribute("data-image", re.compile(f"^{order[6]}:"))
        page.evaluate(LOSE_CARDS)
        keys.press("a")
        expect(viewer.control("saved")).to_contain_text("ignored")


def assert_held(viewer, event):
    held = "[...Bokeh.index.all_views()].flatMap((v) => v.clips ? [[...v.clips.keys()]] : [])"
    assert any(key.endswith(f":{event}") for key in viewer.page.evaluate(held)[-1])
