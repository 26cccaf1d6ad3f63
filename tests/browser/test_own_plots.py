"""Users' HoloViews plots in a served explorer, with a real mouse."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from brightcore.dashboard import elements
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from browsing import serving
from explorer_data import small_cube, small_result
from matplotlib.path import Path as Polygon
from own_plots import assert_shows
from playwright.sync_api import expect

APP = Path(__file__).parents[2] / "apps" / "own_plot.py"
HOSTILE = "<img src=x onerror=throw(1)>"


@pytest.fixture
def address(tmp_path, monkeypatch):
    """The example app, with a movie too. Each plot is named for its tab."""
    library = Library(tmp_path)
    library.first = small_result()
    monkeypatch.setattr("panel.state.as_cached", lambda *_, **__: library)
    example = runpy.run_path(str(APP))["extend"]

    def extend(explorer):
        add = explorer.add_plot
        explorer.add_plot = lambda tab, plot: add(tab, plot.opts(backend_opts={"plot.name": tab}))
        explorer.add_plot(HOSTILE, elements.movie(small_result()))
        example(explorer)

    with serving({"/": partial(explorer_page, library, extend=extend)}) as server:
        yield url_of(server)


def test_the_selection_goes_both_ways_and_a_movie_has_its_slider(address, new_viewer):
    events = small_result().events
    viewer, other = (new_viewer(color_scheme="dark").open(address, 12) for _ in range(2))
    page, chips = viewer.page, viewer.page.locator('[data-name^="chip-"]')

    def expect_selected(chosen):
        assert 2 < len(chosen) < len(events)
        expect(viewer.control("count")).to_have_text(f"{len(chosen)} of {len(events)} events")
        viewer.until(lambda: assert_shows(viewer, chosen, "Contrast"))

    def draw(*shape):
        """Drag through fractions of the plot, whose axes are logarithmic."""
        x0, x1, y0, y1 = np.log10(viewer.ranges("Contrast"))
        corners = np.array(shape) * [x1 - x0, y1 - y0] + [x0, y0]
        viewer.drag("Contrast", *10**corners)
        if len(shape) == 2:
            corners = corners[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
        places = np.log10(events[["background", "max_brightness"]])
        return events[Polygon(corners).contains_points(places)]

    viewer.control("next-histograms").click()
    expect(viewer.control("column").nth(3).locator(":checked")).to_have_text("Fragments")
    viewer.drag("histogram:n_frag", (0.7, 1), (1.4, 1))
    whole = events.query("n_frag == 1")
    expect_selected(whole)

    boxed = draw((0.02, 0.02), (0.55, 0.98))
    expect_selected(boxed.query("n_frag == 1"))
    expect(chips.last).to_have_text(
        f"{len(boxed)} events from Maximum brightness against Background"
    )
    chips.nth(1).click()
    expect_selected(boxed)

    page.locator(".bk-tool-icon-lasso-select").click()
    lassoed = draw((0.02, 0.02), (0.98, 0.02), (0.98, 0.98))
    assert len(lassoed.index.difference(boxed.index))  # some are taken from among the grey
    expect_selected(lassoed)
    expect(chips).to_have_count(2)
    assert_shows(other, events, "Contrast")
    ids = ",".join(map(str, lassoed.index))
    page.wait_for_function("(ids) => location.search.includes(`[${ids}]`)", arg=ids)
    other.open(page.url, 12).until(lambda: assert_shows(other, lassoed, "Contrast"))
    other.close()

    viewer.control("clear").click()
    viewer.until(lambda: assert_shows(viewer, events, "Contrast"))

    page.get_by_role("button", name=HOSTILE).click()
    page.locator(".noUi-handle").hover()
    page.mouse.down()
    page.mouse.move(1440, 800, steps=3)
    page.mouse.up()
    shown = """(name) => {
      const {model, frame} = plotView(name), [image] = model.renderers[0].data_source.data.image
      return [model.title.text, image[0], frame.bbox.width / frame.bbox.height]
    }"""

    def at_the_end():
        title, pixel, shape = page.evaluate(shown, HOSTILE)
        x0, x1, y0, y1 = viewer.ranges(HOSTILE)
        assert title.startswith("Frame 46") and pixel == small_cube().values[-1, 0, 0]
        assert (x1 - x0) / (y1 - y0) == pytest.approx(shape, rel=0.01)

    viewer.until(at_the_end)


def test_the_manuals_view_of_stock_widgets_selects_in_a_served_page(tmp_path, new_viewer):
    page = (APP.parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[-1].partition("explorer = bc.")[0], names)
    library = Library(tmp_path)
    library.first = small_result()
    total = small_result().events.nlargest(3, "max_brightness")["total_brightness"].sum()
    with serving({"/": partial(explorer_page, library, extend=names["extend"])}) as server:
        viewer = new_viewer().open(url_of(server), 2)
        for _ in range(5):
            viewer.page.get_by_role("button", name="Brightest three").click()
            expect(viewer.control("count")).to_have_text(
                f"3 of {len(small_result().events)} events"
            )
            expect(viewer.page.get_by_text(f"Total brightness: {total:.0f}")).to_be_visible()
            viewer.control("clear").click()
            expect(viewer.control("count")).not_to_have_text(
                f"3 of {len(small_result().events)} events"
            )
