"""Driving served pages with a real mouse. The browser tests and the benchmarks share this."""

import asyncio
import logging
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit
from weakref import WeakSet

from playwright.sync_api import Error

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
# A stray request is recorded as a fault, and goes nowhere.
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*"]
# Seconds for which a test waits. It only ends a hang, so it must suit the slowest, busiest machine.
PATIENCE = 120

HELPERS = """
window.plotViews = () => [...Bokeh.index.all_views()].filter((view) => view.model.type == "Plot"
  || view.model.type == "Figure")
window.plotView = (name) => plotViews().find((view) => view.model.name == name)
window.layer = (name) => {
  const source = Bokeh.documents.flatMap((doc) => [...doc.all_models])
    .find((model) => model.name == name)
  const plain = (v) => ArrayBuffer.isView(v) || Array.isArray(v) ? Array.from(v, plain) : v
  const entries = source.data instanceof Map ? [...source.data] : Object.entries(source.data)
  return Object.fromEntries(entries.map(([key, column]) => [key, plain(column)]))
}
// Drawn: every plot has painted at its place, and the server has made the pixels square.
window.drawn = (count) => {
  if (!window.Bokeh?.index) return false
  const views = plotViews().filter((view) => view.el.isConnected && view.el.offsetParent)
  if (views.length < count || !views.every((view) => view._render_count > 0)) return false
  const player = plotView("player")
  if (!player) return true
  const {x_range: x, y_range: y} = player.model, {width, height} = player.frame.bbox
  return Math.abs(((x.end - x.start) / width) / ((y.end - y.start) / height) - 1) < 0.01
}
"""


def launch(playwright):
    """A Chromium or Chrome on PATH, or else Playwright's own, installed if need be."""
    for path in filter(None, map(shutil.which, BROWSERS)):
        try:
            return playwright.chromium.launch(executable_path=path, args=OFFLINE)
        except Error:
            continue
    try:
        return playwright.chromium.launch(args=OFFLINE)
    except Error:
        install = [sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"]
        subprocess.run(install, check=False, timeout=600)
        return playwright.chromium.launch(args=OFFLINE)


UNCLOSED = WeakSet()  # viewers


@contextmanager
def serving(routes, **options):
    """Serve pages from a thread of this process, on a free port. Yields the Bokeh server."""
    from brightcore.dashboard.server.run import make_server

    started, servers = threading.Event(), []

    def run():
        asyncio.set_event_loop(loop := asyncio.new_event_loop())
        try:
            servers.append(make_server(routes, port=0, **options))
            servers[0].start()
        finally:
            started.set()
        loop.run_forever()
        servers[0].stop()
        loop.run_until_complete(servers[0]._http.close_all_connections())
        for task in asyncio.all_tasks(loop):
            task.cancel()
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    started.wait()
    try:
        yield servers[0]
    finally:
        for viewer in list(UNCLOSED):  # or they would try to connect again, and report it
            if not viewer.page.is_closed() and f":{servers[0].port}" in viewer.page.url:
                with suppress(Exception):  # Playwright may have stopped first
                    viewer.close()
        logging.disable(logging.ERROR)  # Bokeh complains of sockets that are still closing
        servers[0].io_loop.add_callback(servers[0].io_loop.stop)
        thread.join(20)
        logging.disable(logging.NOTSET)


@contextmanager
def server_process(folder, *arguments, port=0, **environment):
    """`brightcore serve` as people run it. Yields its address and the process."""
    command = [sys.executable, "-m", "brightcore", "serve", "--no-browser", f"--port={port}"]
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": "utf-8", "XDG_DATA_HOME": str(folder)} | environment,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            line = next(line for line in process.stdout if line.startswith("Serving"))
            yield re.search(r"http\S+", line)[0], process
        finally:
            process.kill()


class Viewer:
    """One person's page. `faults` gathers script errors, and requests that leave the machine."""

    def __init__(self, browser, *, size=(1440, 900), **options):
        self.context = browser.new_context(
            viewport={"width": size[0], "height": size[1]}, **options
        )
        self.page = page = self.context.new_page()
        self.faults = []
        UNCLOSED.add(self)
        page.set_default_timeout(1000 * PATIENCE)
        page.add_init_script(HELPERS)
        page.on("pageerror", lambda error: self.faults.append(f"{error}\n{error.stack}"))
        page.on("console", self._logged)
        page.on("request", lambda request: self._check(request.url))
        page.on("websocket", lambda socket: self._check(socket.url))

    def _logged(self, note):
        # When the server is gone, the notice takes room from the plots, which report their sizes.
        if note.type == "error" and "not connected so cannot send" not in note.text:
            self.faults.append(note.text)

    def _check(self, url):
        if urlsplit(url).hostname not in (None, "localhost", "127.0.0.1", "127.0.0.2"):
            self.faults.append(f"A request left the machine: {url}")

    def open(self, url, plots=11):
        self.page.goto(url)
        self.wait_drawn(plots)
        return self

    def wait_drawn(self, plots=11):
        self.page.wait_for_function("(count) => drawn(count)", arg=plots, polling=25)

    def close(self):
        if self in UNCLOSED:
            UNCLOSED.remove(self)
            self.context.close()

    def control(self, name):
        return self.page.locator(f'[data-name="{name}"]:visible')

    def type(self, name, text, then="Enter"):
        """Click a field, and type over what it holds."""
        self.control(name).click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.type(text)
        if then:
            self.page.keyboard.press(then)

    def choose(self, select, label):
        """Open a drop-down, and go to an option with the arrow keys."""
        select.wait_for()
        place = select.locator("option").all_text_contents().index(label)
        select.click()
        for key in ("Home", *["ArrowDown"] * place, "Enter"):
            self.page.keyboard.press(key)

    def sign(self, name):
        self.page.keyboard.press("v")
        self.type("reviewer", name)

    def wait_for_event(self, event_id):
        """Wait until an event is on screen, as a reviewer would before judging it."""
        self.page.wait_for_function(
            """(id) => Bokeh.documents.some((doc) => [...doc.all_models].some(
              (model) => String(model.subject).endsWith(`:${id}`)))""",
            arg=int(event_id),
        )
        for _ in range(3):
            self.page.evaluate("new Promise(requestAnimationFrame)")

    def layer(self, name):
        """The data that the browser holds for a plot's layer, such as "player.contours"."""
        return self.page.evaluate("(name) => layer(name)", name)

    def ranges(self, plot):
        return self.page.evaluate(
            """(name) => {
              const {x_range: x, y_range: y} = plotView(name).model
              return [x.start, x.end, y.start, y.end]
            }""",
            plot,
        )

    def at(self, plot, x, y):
        """The place on the page of a point in a plot's own coordinates."""
        return self.page.evaluate(
            """([name, x, y]) => {
              const view = plotView(name), {left, top} = view.canvas_view.el.getBoundingClientRect()
              return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)]
            }""",
            [plot, float(x), float(y)],
        )

    def within(self, plot, across, up):
        """A plot's own coordinates at fractions of its width and height."""
        x0, x1, y0, y1 = self.ranges(plot)
        return x0 + across * (x1 - x0), y0 + up * (y1 - y0)

    def drag(self, plot, *points, release=True, linger_ms=0):
        first, *rest = (self.at(plot, *point) for point in points)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        if linger_ms:
            self.page.wait_for_timeout(linger_ms)
        for place in rest:
            self.page.mouse.move(*place, steps=3)
        if release:
            self.page.mouse.up()

    def click(self, plot, x, y, **how):
        self.page.evaluate("new Promise((go) => requestIdleCallback(go, {timeout: 2000}))")
        x0, x1, y0, y1 = self.ranges(plot)
        assert (x - x0) * (x - x1) <= 0, f"x = {x} is outside {plot}, at {x0} to {x1}"
        assert (y - y0) * (y - y1) <= 0, f"y = {y} is outside {plot}, at {y0} to {y1}"
        self.page.mouse.click(*self.at(plot, x, y), **how)

    def until(self, check):
        """Repeat a function of assertions until it passes."""
        deadline = time.monotonic() + PATIENCE
        while True:
            last = time.monotonic() > deadline  # before the check, so one slow miss is not the end
            try:
                return check()
            except (AssertionError, IndexError):
                if last:
                    raise
                self.page.wait_for_timeout(40)
