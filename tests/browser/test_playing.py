"""The browser plays by its own clock: what it paints, and what a pause and a selection do to it."""

import threading
import time
from functools import partial

import numpy as np
import pytest
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state import frame_store
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.ui import plots
from brightcore.dashboard.ui.reel import rounding_step
from brightcore.dashboard.ui.session import Session
from brightcore.dashboard.views.player.streaming import Stream
from browsing import PATIENCE, serving
from explorer_data import small_cube, small_result
from playwright.sync_api import expect

from brightcore._utils.progress import checkpoint
from brightcore.results.contours import outlines

RECORD = """(clock) => {
  window.painted = []
  plotView("player").repainted.connect(() => {
    const {kind, ids, xs} = layer("player.contours")
    const [image] = plotView("player").model.renderers[0].data_source.data.image
    const frame = +clock.textContent.split("frame ")[1]
    painted.push({frame, kind, ids, xs, row: [...image.slice(0, 160)]})
  })
}"""


def test_playing_scrubbing_and_pausing(new_viewer, tmp_path, monkeypatch):
    library, explorers = Library(tmp_path), []
    result = library.first = small_result()
    with serving(
        {
            "/": partial(
                explorer_page, library, extend=lambda e: explorers.extend([e, Session().later])
            )
        }
    ) as server:
        viewer = new_viewer().open(url_of(server))
        page, clock, state = viewer.page, viewer.control("clock"), explorers[0].state

        later = explorers[1]

        def levels(frame):
            return explorers[0].player.screen.display.to_bytes(small_cube().values[frame - 7])

        def is_exact():
            frame = int(clock.inner_text().split("frame ")[1])
            assert (state.frame + 7, state.playing) == (frame, False)
            # Not as lists: in CI, pytest would spend minutes on their difference at each miss.
            assert np.array_equal(viewer.layer("player.image")["image"][0], levels(frame).ravel())

        def paints(count):
            page.evaluate("painted.length = 0")
            frames = "(count) => new Set(painted.map(({frame}) => frame)).size >= count"
            page.wait_for_function(frames, arg=count, polling=100)
            return page.evaluate("painted")

        clock.evaluate(RECORD)
        viewer.choose(viewer.control("speed"), "30 fps")
        page.keyboard.press(" ")
        expect(viewer.control("play")).to_have_attribute("aria-pressed", "true")
        for shown in paints(40):
            true = levels(shown["frame"])
            assert abs(shown["row"] - true[0].astype(int)).max() <= rounding_step(true) / 2
            edges = outlines(result.label_frame(shown["frame"] - 7))
            xs = np.array([x for line in shown["xs"] for x in line], float)
            assert sorted(xs[np.isfinite(xs)]) == sorted(edges.x.ravel())

        # A slow browser plays more slowly, and leaves no frame out.
        devtools = page.context.new_cdp_session(page)
        devtools.send("Emulation.setCPUThrottlingRate", {"rate": 6})
        steps = np.diff([shown["frame"] for shown in paints(12)]) % 40
        devtools.send("Emulation.setCPUThrottlingRate", {"rate": 1})
        assert set(steps) <= {0, 1}

        # Reports of the frame do not pile up before a busy server, where a pause would queue.
        heard, hear = [], Stream.hear
        monkeypatch.setattr(Stream, "hear", lambda *given: heard.append(given[1]) or hear(*given))
        busy, released = threading.Event(), threading.Event()
        later(lambda: busy.set() or released.wait(PATIENCE))
        assert busy.wait(PATIENCE)
        heard.clear()
        began = time.monotonic()
        paints(30)
        page.keyboard.press(" ")
        retries = (time.monotonic() - began) // 2  # the browser's patience lasts two seconds
        released.set()
        viewer.until(is_exact)
        assert 0 < heard.count("at") <= 3 + retries
        page.keyboard.press(" ")

        # Once it has looped, it needs no more images: not even for a new selection.
        paints(3)
        monkeypatch.setattr(Stream, "_send_images", lambda *_: None)
        viewer.control("Fragments").click()
        viewer.control("Unfragmented").click()
        expect(viewer.control("count")).to_contain_text(" of ")
        for shown in paints(20)[3:]:
            chosen = {
                i
                for k, ids in zip(shown["kind"], shown["ids"], strict=True)
                if k == "selected"
                for i in ids
            }
            assert chosen == set(result.label_frame(shown["frame"] - 7).ravel()) & set(
                state.selected_ids
            )

        page.keyboard.press(" ")
        stopped = clock.inner_text()
        viewer.until(is_exact)
        assert clock.inner_text() == stopped

        box = viewer.control("frame").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 12)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"], box["y"] + 12, steps=5)
        expect(clock).to_contain_text("frame 46")
        page.mouse.up()
        viewer.until(is_exact)

        # A touch that the system takes over ends a scrub, though no finger is lifted.
        def touch(kind, *shares):
            points = [
                {"x": box["x"] + share * box["width"], "y": box["y"] + 12} for share in shares
            ]
            devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        touch("touchStart", 0.98)
        for share in (0.8, 0.6, 0.4):
            touch("touchMove", share)
        expect(clock).to_contain_text("frame 2")
        touch("touchCancel")
        viewer.until(is_exact)

        # An exact frame that is lost on its way is asked for again.
        with monkeypatch.context() as patch:
            patch.setattr(plots, "resend", lambda *_, **__: None)
            page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 12)
            page.mouse.down()
            page.mouse.move(box["x"], box["y"] + 12, steps=3)
            expect(clock).to_contain_text("frame 7")
            page.mouse.up()
            page.wait_for_timeout(500)
            with pytest.raises(AssertionError):
                is_exact()
        viewer.until(is_exact)

        # A tool that is picked in mid-drag waits for the drag to end.
        viewer.drag("player", (60, 60), (80, 60), release=False)
        later(partial(setattr, state, "tool", "box"))
        expect(viewer.control("box")).to_have_attribute("aria-pressed", "true")
        page.mouse.up()
        expect(viewer.control("fit")).to_be_enabled()
        viewer.drag("player", (20, 20), (60, 60))
        expect(page.locator(".chip", has_text="Region")).to_be_visible()

        # A tool is in hand before the server has heard of it.
        viewer.control("pan").click()
        expect(viewer.control("pan")).to_have_attribute("aria-pressed", "true")
        page.keyboard.press("x")
        expect(page.locator(".chip")).to_have_text(["Reliability of 0.5 or more"])
        busy, released = threading.Event(), threading.Event()
        later(lambda: busy.set() or released.wait(PATIENCE))
        assert busy.wait(PATIENCE)
        viewer.control("box").click()
        viewer.drag("player", (20, 20), (60, 60))
        released.set()
        expect(page.locator(".chip", has_text="Region")).to_be_visible()

        # A layer that takes long shows that, and can be stopped.
        ended = threading.Event()

        def endless(*_):
            try:
                while not ended.wait(0.02):
                    checkpoint()
            finally:
                ended.set()

        monkeypatch.setattr(frame_store, "layer", endless)
        viewer.choose(viewer.control("layer"), "Filtered")
        viewer.control("stop-layer").click()
        expect(viewer.control("readout")).to_contain_text("Axes")
        assert ended.wait(PATIENCE)
        assert state.waiting == 0
