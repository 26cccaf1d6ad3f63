"""Make the pictures of the explorer in docs/images.

python benchmarks/screenshots.py DATA

DATA holds the folders iris, aia171 and aia304. README.md, beside this file, says which files.
"""

import runpy
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from playwright.sync_api import expect, sync_playwright

import brightcore as bc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from browsing import Viewer, launch, serving  # noqa: E402
from manual import DOCS, IRIS, follow, shrink, tutorial  # noqa: E402

SCATTER = "scatter:fluence:area_arcsec2"
DATA = Path(sys.argv[1]).resolve()


def shoot(viewer: Viewer, name: str) -> None:
    viewer.page.mouse.move(700, 50)
    viewer.page.wait_for_timeout(2000)
    viewer.page.screenshot(path=DOCS / "images" / name)
    if name != "explorer.png":  # the front page's, whose smooth corona would show bands
        shrink(DOCS / "images" / name)
    assert not viewer.faults, viewer.faults


def explore(result: bc.Result, name: str, *, box: bool = False, dark: bool = False) -> None:
    """The tutorial's steps: draw a box, and click a clear event."""
    library = Library(ROOT)
    library.first = result
    whole = result.events.query("flags == 0 and reliability >= 0.5 and duration_frames >= 7")
    star = whole.loc[whole["total_brightness" if box else "significance"].idxmax()]
    with serving({"/": partial(explorer_page, library)}) as server, sync_playwright() as playwright:
        viewer = Viewer(launch(playwright), color_scheme="dark" if dark else "light")
        viewer.open(url_of(server) + ("" if box else f"?event={star.name}"))
        expect(viewer.control("count")).to_contain_text(" of ", timeout=30_000)
        if box:
            corners = viewer.within(SCATTER, 0.35, 0.5), viewer.within(SCATTER, 0.99, 0.99)
            viewer.drag(SCATTER, *corners)
            viewer.page.wait_for_timeout(2000)
            viewer.click(SCATTER, *np.log10(list(star[["area_arcsec2", "fluence"]])))
        expect(viewer.control("why")).to_contain_text("brightest voxel", timeout=30_000)
        shoot(viewer, name)


first, second, iris = (
    bc.detect(bc.open_cube(DATA / each)) for each in ("aia304", "aia171", f"iris/{IRIS}")
)
explore(second, "explorer.png")
explore(iris, "explorer-dark.png", dark=True)
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    follow(tutorial()[0])
    explore(bc.open_result("run.nc"), "tutorial-explorer.png", box=True)

library = Library(ROOT)
library.first = second
with patch("panel.state.as_cached", return_value=library):
    example = runpy.run_path(str(ROOT / "apps" / "own_plot.py"))["extend"]
own_page = partial(explorer_page, library, extend=example)
with serving({"/": own_page}) as server, sync_playwright() as playwright:
    viewer = Viewer(launch(playwright)).open(url_of(server), 12)
    viewer.page.mouse.move(1000, 700)
    viewer.page.mouse.down()
    viewer.page.mouse.move(1380, 790, steps=8)
    viewer.page.mouse.up()
    expect(viewer.control("count")).to_contain_text(" of ", timeout=30_000)
    shoot(viewer, "own-plot.png")

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    library = Library(folder)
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
        shoot(viewer, "region.png")

        page.keyboard.press("x")
        viewer.control("job-heating").click()
        viewer.control("completeness").click()
        viewer.control("corrected").wait_for(timeout=600_000)
        viewer.control("job-heating").click()
        page.wait_for_timeout(5000)
        shoot(viewer, "heating.png")

        page.keyboard.press("2")
        viewer.type("reviewer", "reviewer-a")
        viewer.choose(viewer.control("order"), "Significance")
        page.wait_for_timeout(2000)
        page.keyboard.press(" ")
        for place in (0, 1, 2, 5):
            tiles.nth(place).locator("input").click()
        page.keyboard.press("r")
        tiles.nth(6).click()
        shoot(viewer, "review.png")
