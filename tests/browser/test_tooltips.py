"""What the pointer names is what a click takes."""

from functools import partial

import pandas as pd
from brightcore.dashboard import CatalogueState, Scatter
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.ui import controls as ui
from brightcore.dashboard.ui.page import page
from browsing import serving
from playwright.sync_api import expect


def test_of_overlapping_points_the_nearest_is_named_and_clicked(new_viewer):
    # Events 2 and 3 overlap, 4 and 5 coincide, and 1 and 6 set the range.
    x = [0, 500, 501.5, 700, 700, 1000]
    events = pd.DataFrame({"x_px": x, "y_px": [0, 5, 5, 5, 5, 10]}, range(1, 7), dtype=float)
    state, plot = CatalogueState(events), "scatter:y_px:x_px"
    with serving({"/": lambda: page(ui.stack(Scatter(state, "x_px", "y_px")))}) as server:
        viewer = new_viewer().open(url_of(server), plots=1)
        for place, event in ((501.7, 3), (499.8, 2), (700, 4)):
            viewer.page.mouse.move(*viewer.at(plot, place, 5), steps=3)
            expect(viewer.page.locator(".bk-tooltip-content")).to_have_text(f"Event {event}")
            viewer.click(plot, place, 5)
            viewer.until(partial(assert_focus, state, event))
            viewer.page.wait_for_timeout(400)  # or the next click would make a double one


def assert_focus(state, event):
    assert state.focus == event
