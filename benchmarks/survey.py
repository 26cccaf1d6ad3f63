"""The survey app at a million events in headless Chromium, from the action to the drawn result.

    python benchmarks/survey.py

The baseline is the same app at 50,000 events. Each of the 200 observations is one simulated
result, resampled with jitter. The server is a process of its own.
"""

import multiprocessing
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from explorer import SCATTER, STOPWATCH, enlarged, latency, selections
from playwright.sync_api import expect, sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from browsing import Viewer, launch

SIZES, OBSERVATIONS, PLOTS = (50_000, 1_000_000), 200, 6


def serve(folder: str, ports: Any) -> None:
    from brightcore.dashboard.server.run import make_server, run
    from brightcore.dashboard.survey.layout import survey_page

    import brightcore as bc
    from brightcore.analysis.surveys import combining, open_survey
    from brightcore.analysis.surveys.folder import save_survey

    result, routes = bc.detect(bc.simulate(shape=(60, 200, 200)).cube), {}
    record = {"folder": folder, "reading": {}, "detection": {}, "passed_over": {}}
    for size in SIZES:
        larger, each = enlarged(result, size), size // OBSERVATIONS
        row = combining.describe(larger) | {"events": each, "file": "", "same_as": ""}
        rows = {f"run {i}": row | {"channel": f"channel {i % 4}"} for i in range(OBSERVATIONS)}
        tables = {name: larger.events[i * each :][:each] for i, name in enumerate(rows)}
        path = Path(folder, str(size))
        save_survey(
            combining.assemble(path, rows, tables, record | {"failures": {}, "unchanged": []})
        )
        routes[f"/{size}"] = partial(survey_page, open_survey(path), None)
    server = make_server(routes, port=0)
    ports.put(server.port)
    run(server)


def measure(viewer: Viewer, url: str) -> dict[str, float]:
    def slopes_since(start: float) -> float:
        expect(viewer.control("slopes")).to_be_visible(timeout=120_000)
        return (time.perf_counter() - start) * 1000

    start = time.perf_counter()
    viewer.open(url, PLOTS)
    times = {"New page": (time.perf_counter() - start) * 1000, "All slopes": slopes_since(start)}
    # The slopes, which come later, are not waited for.
    times["Choosing observations"] = selections(viewer, "density", PLOTS - 1, 3)
    viewer.page.keyboard.press("x")
    viewer.page.wait_for_timeout(1000)
    times["Selecting events, while slopes are fitted"] = selections(viewer, SCATTER, PLOTS - 1, 3)
    slopes_since(start)
    viewer.page.evaluate(STOPWATCH)
    marks = viewer.layer("density.marks")
    viewer.click("density", marks["x"][7], marks["y"][7])
    times["Focusing an observation"] = latency(viewer, 2)
    assert not viewer.faults, viewer.faults
    viewer.close()
    return times


if __name__ == "__main__":
    context = multiprocessing.get_context("spawn")
    ports = context.Queue()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        server = context.Process(target=serve, args=[scratch, ports], daemon=True)
        server.start()
        try:
            address, browser = f"http://localhost:{ports.get(timeout=300)}", launch(playwright)
            Viewer(browser).open(f"{address}/{SIZES[0]}", PLOTS).close()  # to warm the server
            small, large = (measure(Viewer(browser), f"{address}/{size}") for size in SIZES)
        finally:
            server.terminate()
    print(f"{'ms':<44}{SIZES[0]:>10,}{SIZES[1]:>12,}{'ratio':>8}")
    for what, base in small.items():
        print(f"{what:<44}{base:>10,.0f}{large[what]:>12,.0f}{np.divide(large[what], base):>8.1f}")
