"""Make the pictures of the validation app and of the explorer's slopes in docs/images."""

import sys
from functools import partial
from pathlib import Path

from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.routes import link_to_validation
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.validation.layout import validation_page
from playwright.sync_api import expect, sync_playwright

import brightcore as bc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from browsing import Viewer, launch, serving  # noqa: E402
from manual import DOCS, shrink  # noqa: E402

library = Library(ROOT)
library.first = bc.detect(bc.simulate("powerlaw").cube)
routes = {
    "/": partial(explorer_page, library, extend=link_to_validation),
    "/validate": validation_page,
}


def picture(viewer: Viewer, name: str) -> None:
    viewer.page.mouse.move(900, 50)
    viewer.page.wait_for_timeout(1500)
    viewer.page.screenshot(path=DOCS / "images" / name)
    shrink(DOCS / "images" / name)


with serving(routes) as server, sync_playwright() as playwright:
    viewer = Viewer(launch(playwright))
    viewer.open(f"{url_of(server)}validate?frame=50", plots=11)
    picture(viewer, "validation.png")

    viewer.open(f"{url_of(server)}?frame=50")
    viewer.control("power-law").nth(2).click()
    viewer.control("completeness").click()
    expect(viewer.control("fit-max_brightness")).to_contain_text("Slope", timeout=600_000)
    picture(viewer, "slopes.png")
    assert not viewer.faults, viewer.faults
