"""The explorer's speed in headless Chromium, from the action to the drawn result.

    python benchmarks/explorer.py [speed | baseline | memory]

The baseline is the same scatter plots and histograms under `hv.link_selections`. Catalogues of
3,000 and 100,000 events are the demo's, resampled with jitter. The server is a process of its own.
"""

import copy
import multiprocessing
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from browsing import Viewer, launch

SIZES = (3_000, 100_000)
SCATTER = "scatter:fluence:area_arcsec2"

# Times the last mouse or key action, and the end of the frame in which each plot last painted.
STOPWATCH = """() => {
  window.painted = new Map()
  for (const kind of ["pointerup", "keydown"])
    addEventListener(kind, (event) => { window.acted = event.timeStamp; painted.clear() }, true)
  const after = new MessageChannel()
  after.port1.onmessage = ({data}) => painted.set(data, performance.now())
  for (const view of plotViews())
    view.repainted.connect(() => after.port2.postMessage(view.model.id))
}"""
SETTLED = """(plots) => {
  const last = Math.max(...painted.values())
  return painted.size >= plots && performance.now() - last > 400 && last - acted
}"""
COUNT_FRAMES = """() => {
  const view = plotView("player"), source = view.model.renderers[0].data_source
  let last = source.data
  window.shown = []
  view.repainted.connect(() => {
    if (source.data !== last) shown.push(performance.now())
    last = source.data
  })
}"""
# Viewers who load the page and its whole document, but spare the time of drawing it.
CONNECT = """async (count) => {
  window.sockets = []
  while (sockets.length < count) {
    const token = (await (await fetch("/")).text()).match(/"token":"([^"]+)"/)[1]
    const socket = new WebSocket(`ws://${location.host}/ws`, ["bokeh", token])
    sockets.push(socket)
    await new Promise((done) => { socket.onmessage = ({data}) => {
      if (`${data}`.includes('"ACK"'))
        for (const part of ['{"msgid":"1","msgtype":"PULL-DOC-REQ"}', "{}", "{}"]) socket.send(part)
      if (`${data}`.includes("PULL-DOC-REPLY")) done()
    }})
  }
}"""


def enlarged(result: Any, size: int) -> Any:
    rng = np.random.default_rng(0)
    events = result.events.iloc[np.arange(size) % len(result.events)].copy()
    events.index = np.arange(1, size + 1)
    for name in ("area_arcsec2", "fluence", "max_brightness", "speed_km_s"):
        events[name] *= rng.lognormal(0, 0.15, size)
    larger = copy.copy(result)
    larger.events = events.rename_axis("event_id")
    return larger


def plain_page(events: Any) -> Any:
    import holoviews as hv
    import panel as pn

    hv.extension("bokeh")
    pairs = [("duration_s", "area_arcsec2"), ("duration_s", "fluence")]
    pairs += [("area_arcsec2", "fluence"), ("volume_vox", "max_brightness")]
    counted = ["speed_km_s", "area_arcsec2", "fluence", "duration_s", "n_frag"]
    data, size = hv.Dataset(events[sorted({*counted, *sum(pairs, ())})]), {"width": 280}
    plots = [
        hv.Points(data, list(pair)).opts(logx=True, logy=True, active_tools=["box_select"], **size)
        for pair in pairs
    ]
    plots += [hv.operation.histogram(data, dimension=name).opts(**size) for name in counted]
    return pn.panel(hv.link_selections(hv.Layout(plots).cols(5).opts(shared_axes=False)))


def serve(ports: Any) -> None:
    from brightcore.dashboard.explorer.entry import explorer_page
    from brightcore.dashboard.server.run import make_server, run
    from brightcore.dashboard.state.workspace import Library

    demo = Library.from_source()
    routes = {"/": partial(explorer_page, demo)}
    for size in SIZES:
        library = Library(demo.folder)
        library.first = enlarged(demo.first, size)
        routes[f"/{size}"] = partial(explorer_page, library)
        routes[f"/plain{size}"] = partial(plain_page, library.first.events)
    server = make_server(routes, port=0)
    ports.put(server.port)
    run(server)


@contextmanager
def server_process() -> Any:
    context = multiprocessing.get_context("spawn")
    ports = context.Queue()
    process = context.Process(target=serve, args=[ports], daemon=True)
    process.start()
    try:
        yield f"http://localhost:{ports.get(timeout=300)}", psutil.Process(process.pid)
    finally:
        process.terminate()


def report(what: str, value: float, unit: str, note: str = "") -> None:
    print(f"{what:<52}{value:>9,.{0 if value > 20 else 1}f} {unit:<4} {note}", flush=True)


def latency(viewer: Viewer, plots: int) -> float:
    return viewer.page.wait_for_function(SETTLED, arg=plots, polling=200).json_value()


def selections(viewer: Viewer, plot: str, plots: int, repeats: int) -> float:
    viewer.page.evaluate(STOPWATCH)
    times = []
    for i in range(repeats):
        corners = viewer.within(plot, 0.3 + i / 50, 0.1), viewer.within(plot, 0.8, 0.7 + i / 50)
        viewer.drag(plot, *corners, release=False)
        viewer.page.wait_for_timeout(150)
        viewer.page.mouse.up()
        times.append(latency(viewer, plots))
    return median(times)


def speed(browser: Any, url: str, server: psutil.Process) -> None:
    loads = []
    for _ in range(7):
        viewer, start = Viewer(browser), time.perf_counter()
        viewer.open(url)
        loads.append(time.perf_counter() - start)
        viewer.close()
    report("New page, with an empty cache", median(loads) * 1000, "ms", "target 2,000")

    viewer = Viewer(browser)
    for size, target in zip(SIZES, (70, 300), strict=True):
        took = selections(viewer.open(f"{url}/{size}"), SCATTER, 11, 11)
        report(f"Selection, {size:,} events", took, "ms", f"target {target}")

    page = viewer.open(url).page
    page.evaluate(STOPWATCH)
    page.evaluate(COUNT_FRAMES)
    viewer.choose(viewer.control("speed"), "60 fps")
    page.keyboard.press(" ")
    page.wait_for_timeout(4000)
    page.keyboard.press(" ")
    page.wait_for_timeout(600)
    shown, paused = np.array(page.evaluate("shown")), page.evaluate("acted")
    rate = (len(shown) - 1) / np.ptp(shown) * 1000
    report("Playback with contours, asked for 60", rate, "fps", "target 25")
    report("Exact pixels after the pause", max(shown[-1] - paused, 0), "ms")

    viewer.control("tab-Tuning").click()
    times = []
    for threshold in (0.01, 0.05, 0.005, 0.1, 0.002):
        viewer.type("false_alarms", str(threshold), then=None)
        page.wait_for_timeout(300)
        page.keyboard.press("Enter")
        times.append(latency(viewer, 6))
    report("Threshold change", median(times), "ms", "target 500")
    assert not viewer.faults, viewer.faults
    viewer.close()


def baseline(browser: Any, url: str, server: psutil.Process) -> None:
    for size in SIZES:
        viewer = Viewer(browser)
        viewer.page.set_default_timeout(240_000)
        viewer.open(f"{url}/plain{size}", plots=9).page.evaluate("plotViews()[2].model.name = 'it'")
        report(
            f"Selection with link_selections, {size:,} events", selections(viewer, "it", 9, 1), "ms"
        )
        viewer.close()


def memory(browser: Any, url: str, server: psutil.Process) -> None:
    viewer = Viewer(browser).open(url)

    def visit(viewers: int) -> float:
        viewer.page.evaluate(CONNECT, viewers)
        used = server.memory_info().rss / 1e6
        viewer.page.evaluate("sockets.forEach((socket) => socket.close())")
        return used

    one = server.memory_info().rss / 1e6
    report("Server with 1 viewer", one, "MB")
    first = visit(10)
    report("Each of 10 more viewers", (first - one) / 10, "MB", "the cube is 59 MB")
    for seen in range(20, 51, 10):
        viewer.page.wait_for_timeout(12_000)  # sessions are dropped soon after they close
        report(f"Server with 10 viewers, of {seen} so far", visit(10), "MB", f"first: {first:.0f}")
    viewer.close()


if __name__ == "__main__":
    parts = {"speed": speed, "baseline": baseline, "memory": memory}
    with server_process() as (address, process), sync_playwright() as playwright:
        chromium = launch(playwright)
        for name in sys.argv[1:] or parts:
            parts[name](chromium, address, process)
