"""The hooks into BokehJS and Panel whose effect shows only in a browser."""

import threading
from functools import partial

import panel as pn
from brightcore.dashboard import Player
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.ui import controls as ui
from brightcore.dashboard.ui.page import page
from brightcore.dashboard.ui.session import Session
from browsing import PATIENCE, serving
from explorer_data import small_result
from playwright.sync_api import expect

PARTS = """() => {
  const view = plotView("player")
  return {
    built: view._was_built === true,
    layout: typeof view.compute_layout === "function",
    followed: view.parent.sizes instanceof ResizeObserver && view.canvas_view.bbox.width > 0,
  }
}"""


def test_every_hook_into_bokehjs_is_reached(new_viewer):
    with serving({"/": lambda: page(ui.stack(Player(small_result())))}) as server:
        viewer = new_viewer().open(url_of(server), plots=1)
        calls = viewer.page.evaluate("brightcoreHooks")
        assert calls and all(calls.values()), calls
        parts = viewer.page.evaluate(PARTS)
        assert all(parts.values()), parts


def test_a_part_that_is_added_while_the_page_is_being_built_is_shown(new_viewer):
    def app():
        inner, outer = ui.stack(Player(small_result())), ui.stack(ui.Controls())
        late = ui.Controls()
        late.show([ui.text("Here", name="late")])

        def show():
            outer[:] = [inner]
            Session().later(lambda: inner.append(late))

        pn.state.onload(show)
        return page(outer)

    with serving({"/": app}) as server:
        viewer = new_viewer()
        viewer.page.goto(url_of(server))
        expect(viewer.control("late")).to_be_visible(timeout=20_000)


def test_a_result_that_opens_while_the_page_is_getting_ready_is_shown(new_viewer, tmp_path):
    library, pulled, viewer = Library(tmp_path), threading.Event(), new_viewer()
    library.newest_first = lambda progress: pulled.wait(PATIENCE) and small_result()

    def slow_line(socket):
        """The request for the document gets through. The word that it is ready does not."""
        server, frames = socket.connect_to_server(), []

        def forward(frame):
            frames.append(frame)
            if len(frames) <= 3:  # the header, metadata and content of one message
                server.send(frame)
            else:
                pulled.set()

        socket.on_message(forward)

    viewer.page.route_web_socket("**/ws", slow_line)
    with serving({"/": partial(explorer_page, library)}) as server:
        viewer.page.goto(url_of(server))
        expect(viewer.control("count")).to_have_text(f"{len(small_result().events)} events")
