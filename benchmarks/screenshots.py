"""Make the pictures of the explorer in docs/images.

python benchmarks/screenshots.py AIA_304_FOLDER AIA_171_FOLDER
"""

import sys
import tempfile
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

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    library = Library(folder)
    first, second = (bc.detect(bc.open_cube(each), method="matched") for each in sys.argv[1:3])
    library.first = library.save(first, "304.nc")
    library.save(second, "171.nc")
    with serving({"/": partial(explorer_page, library)}) as server:
        viewer = Viewer(launch(playwright), size=(1280, 720)).open(url_of(server))
        page, tiles = viewer.page, viewer.page.locator(".tile")
        page.keyboard.press("3")
        for control in ("add-second", "171.nc", "compare-beside"):
            viewer.control(control).click()
        for tool, ends in {
            "box": [(150, 200), (260, 300)],
            "line": [(205, 265), (345, 280)],
        }.items():
            viewer.control(f"draw-{tool}").click()
            page.wait_for_timeout(1500)
            viewer.drag("player", *ends)
        page.wait_for_timeout(2000)
        page.screenshot(path=ROOT / "docs" / "images" / "region.png")

        page.keyboard.press("x")
        page.keyboard.press("2")
        viewer.type("reviewer", "reviewer-a")
        viewer.choose(viewer.control("order"), "Significance")
        page.wait_for_timeout(2000)
        page.keyboard.press(" ")
        for place in (0, 1, 2, 5):
            tiles.nth(place).locator("input").click()
        page.keyboard.press("r")
        tiles.nth(6).click()
        page.wait_for_timeout(1500)
        page.screenshot(path=ROOT / "docs" / "images" / "review.png")
