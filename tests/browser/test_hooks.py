"""Each hook into BokehJS still finds what it reaches for. Without one, a page only gets slower."""

from brightcore.dashboard import Player
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.ui import controls as ui
from brightcore.dashboard.ui.page import page
from browsing import serving
from explorer_data import small_result

PARTS = """() => {
  const view = plotView("player")
  return {
    built: view._was_built === true,
    layout: typeof view.compute_layout === "function",
    followed: view.parent.sizes instanceof ResizeObserver && view.canvas_view.bbox.width > 0,
    newModels: view.model.document._new_models instanceof Set,
  }
}"""


def test_every_hook_into_bokehjs_is_reached(new_viewer):
    with serving({"/": lambda: page(ui.stack(Player(small_result())))}) as server:
        viewer = new_viewer().open(url_of(server), plots=1)
        calls = viewer.page.evaluate("brightcoreHooks")
        assert calls and all(calls.values()), calls
        parts = viewer.page.evaluate(PARTS)
        assert all(parts.values()), parts
