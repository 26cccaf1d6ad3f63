"""Playing and selecting over 20 Mbit/s with an 80 ms round trip, beside the same on loopback.

    python benchmarks/remote.py [RESULT.nc]

The cubes are the paper's, and 150 frames of 1,100 x 1,100; or else the result that is given. It
counts the frames that the browser has painted.
"""

import multiprocessing
import sys
from functools import partial
from typing import Any

import numpy as np
from explorer import COUNT_FRAMES, SCATTER, STOPWATCH, Viewer, enlarged, launch, report, selections
from playwright.sync_api import sync_playwright
from relay import relay


def serve(ports: Any, files: list[str]) -> None:
    from brightcore.dashboard.explorer.entry import explorer_page
    from brightcore.dashboard.server.auth import Access
    from brightcore.dashboard.server.run import free_port, make_server, run
    from brightcore.dashboard.state.workspace import Library

    import brightcore as bc

    libraries = {"given": Library.from_source(files[0])} if files else {}
    if not files:
        libraries = {name: Library.from_source() for name in ("paper", "large", "3000")}
        libraries["large"].first = bc.detect(bc.simulate(shape=(150, 1100, 1100)).cube)
        libraries["3000"].first = enlarged(libraries["paper"].first, 3000)
    routes = {f"/{name}": partial(explorer_page, each) for name, each in libraries.items()}
    far = free_port(0)
    server = make_server(routes, port=0, access=Access(origins=[f"localhost:{far}"]))
    frames = {name: each.first.grid.shape[0] for name, each in libraries.items()}
    ports.put((server.port, far, frames))
    run(server)


def play(viewer: Viewer, name: str, frames: int) -> None:
    page = viewer.page
    page.evaluate(STOPWATCH)
    page.evaluate(COUNT_FRAMES)
    viewer.choose(viewer.control("speed"), "60 fps")
    page.wait_for_timeout(500)
    page.keyboard.press(" ")
    page.wait_for_function("(n) => shown.length > n", arg=2 * frames, polling=500)
    page.keyboard.press(" ")
    page.wait_for_timeout(1500)
    shown, paused = np.array(page.evaluate("shown")), page.evaluate("acted")
    for words, times in {
        "first pass": shown[:frames],
        "looped": shown[frames : 2 * frames],
    }.items():
        report(f"{name}, {words}", (frames - 1) / np.ptp(times) * 1000, "fps")
    report(f"{name}, exact pixels after a pause", shown[-1] - paused, "ms")


def main() -> None:
    context = multiprocessing.get_context("spawn")
    ports = context.Queue()
    server = context.Process(target=serve, args=[ports, sys.argv[1:]], daemon=True)
    server.start()
    near, far, cubes = ports.get(timeout=900)
    with relay(far, near) as slow, sync_playwright() as playwright:
        browser = launch(playwright)
        for link, url in {"loopback": f"http://localhost:{near}", "slow link": slow}.items():
            for name, frames in cubes.items():
                viewer = Viewer(browser)
                viewer.page.set_default_timeout(300_000)
                viewer.open(f"{url}/{name}")
                if name == "3000":
                    report(f"{link}: selection", selections(viewer, SCATTER, 11, 7), "ms")
                else:
                    play(viewer, f"{link}: {name}", frames)
                assert not viewer.faults, viewer.faults
                viewer.close()


if __name__ == "__main__":
    main()
