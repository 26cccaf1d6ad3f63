"""Make the light and dark pictures of the explorer in docs/images."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from playwright.sync_api import expect, sync_playwright

import brightcore as bc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from browsing import Viewer, launch, serving  # noqa: E402

SCATTER = "scatter:total_brightness:area_arcsec2"

library = Library(ROOT)
library.first = bc.detect(bc.simulate(seed=1, splitting=0.3).cube)
events = library.first.events
star = events[events["flags"] == 0].total_brightness.idxmax()

with serving({"/": partial(explorer_page, library)}) as server, sync_playwright() as playwright:
    viewer = Viewer(launch(playwright)).open(url_of(server))
    page = viewer.page
    viewer.drag(SCATTER, viewer.within(SCATTER, 0.35, 0.5), viewer.within(SCATTER, 0.99, 0.99))
    expect(viewer.control("count")).to_contain_text(" of ", timeout=30_000)
    viewer.click(SCATTER, *np.log10(list(events.loc[star, ["area_arcsec2", "total_brightness"]])))
    expect(viewer.control("why")).to_contain_text("brightest voxel", timeout=30_000)
    viewer.wait_drawn(19)
    page.mouse.move(700, 50)
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    for name in ("explorer.png", "explorer-dark.png"):
        page.wait_for_timeout(1500)
        page.screenshot(path=ROOT / "docs" / "images" / name)
        page.evaluate("document.dispatchEvent(new Event('brightcore:theme'))")
    assert not viewer.faults, viewer.faults
