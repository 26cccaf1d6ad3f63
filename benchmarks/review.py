"""How long a verdict takes to be saved, and to show on another viewer's page.

    python benchmarks/review.py

The baseline is the key that moves to the next event with no verdict. The server is a process of
its own, and both viewers are in headless Chromium.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import brightcore as bc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from browsing import Viewer, launch

ROUNDS = 12


def wait_for(viewer: Viewer, name: str, start: str) -> float:
    """The time at which a control's text starts so."""
    viewer.page.wait_for_function(
        "([el, start]) => el.textContent.startsWith(start)",
        arg=[viewer.page.locator(f'[data-name="{name}"]').element_handle(), start],
    )
    return time.perf_counter()


def measure(first: Viewer, second: Viewer) -> dict[str, list[float]]:
    first.sign("reviewer-a")
    second.control("tab-Review").click()
    times: dict[str, list[float]] = {"next event": [], "saved": [], "seen by another": []}
    for number in range(ROUNDS):
        time.sleep(0.7 + number / 37)  # out of step with the polling
        start = time.perf_counter()
        first.page.keyboard.press("n")
        times["next event"].append(wait_for(first, "title", f"Event {2 * number + 2}") - start)
        time.sleep(0.7)
        start = time.perf_counter()
        first.page.keyboard.press("r")
        saved = wait_for(first, "saved", f"Saved: event {2 * number + 2} ")
        times["saved"].append(saved - start)
        times["seen by another"].append(wait_for(second, "progress", f"{number + 1} of") - start)
    return times


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        result = bc.detect(bc.simulate(seed=1).cube)
        path = result.save(Path(folder, "run.nc"), embed_cube=True)
        command = [sys.executable, "-m", "brightcore", "serve", str(path), "--no-browser"]
        with subprocess.Popen([*command, "--port=0"], stdout=subprocess.PIPE, text=True) as server:
            try:
                found = (re.search(r"http\S+", line) for line in server.stdout or ())
                url, browser = next(filter(None, found))[0], launch(playwright)
                times = measure(Viewer(browser).open(f"{url}?event=1"), Viewer(browser).open(url))
            finally:
                server.terminate()
    print(f"{len(result.events)} events; from the key to:\n{'':16} median   worst   ratio")
    for name, values in times.items():
        ratio = median(values) / median(times["next event"])
        print(f"{name:16} {median(values):5.2f} s {max(values):5.2f} s {ratio:7.1f}")


if __name__ == "__main__":
    main()
