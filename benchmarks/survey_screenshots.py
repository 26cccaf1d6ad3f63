"""Make the pictures of the survey app and of two channels in docs/images, from simulations."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.explorer.matched_channels import add_channels
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
from brightcore.dashboard.survey.layout import survey_page
from playwright.sync_api import expect, sync_playwright

import brightcore as bc
from brightcore.analysis.channels import match
from brightcore.analysis.surveys import Survey, run_survey

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from browsing import Viewer, launch, serving  # noqa: E402
from manual import DOCS, shrink  # noqa: E402
from observations import write_iris  # noqa: E402


def simulated_survey(folder: Path) -> Survey:
    for month in range(10):
        day = np.datetime64("2014-01-12") + 34 * month
        for channel, count, slope in ((1400, 6000, 1.8), (1330, 4000, 2.1)):
            options = {"shape": (80, 220, 220), "slopes": (slope, 3, 2.5), "seed": channel + month}
            n_events = int(count * (1 + 0.4 * np.sin(month / 1.7)))
            cube = bc.simulate("powerlaw", n_events=n_events, **options).cube
            header = {"TWAVE1": channel, "STARTOBS": f"{day}T05:06:07", "SYNTHETI": True}
            write_iris(folder / f"{day}_{channel}.fits", cube.values, header=header)
    return run_survey(folder, folder / "survey")


def simulated_channels() -> list[bc.Result]:
    """The second has two thirds of the first's events, dimmer, later and displaced."""
    first = bc.simulate(seed=2, shape=(100, 340, 220))
    events, rng = first.truth.sample(frac=0.66, random_state=0), np.random.default_rng(0)
    events["t0"] += rng.normal(1.5, 0.6, len(events))
    events["amplitude"] *= rng.lognormal(-0.2, 0.2, len(events))
    second = bc.plant(bc.simulate(seed=2, shape=(100, 340, 220), n_events=0).cube, events)
    results = []
    for name, simulation, center in (("1400", first, "-200,150"), ("1330", second, "-198.8,149.3")):
        cube = bc.prepare(simulation.cube, center=center, start_time="2014-01-12T05:06:07")
        results.append(bc.detect(cube.assign_attrs(channel=name, name=f"Simulated {name}")))
    return results


def shoot(viewer: Viewer, name: str) -> None:
    viewer.page.mouse.move(700, 20)
    viewer.page.wait_for_timeout(3000)
    viewer.page.screenshot(path=DOCS / "images" / name)
    shrink(DOCS / "images" / name)
    assert not viewer.faults, viewer.faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        library, results = Library(scratch), simulated_channels()
        library.first, matches = results[0], match(results)
        routes = {
            "/": partial(survey_page, simulated_survey(Path(scratch)), None),
            "/channels": partial(
                explorer_page, library, extend=partial(add_channels, matches=matches)
            ),
        }
        with serving(routes) as server, sync_playwright() as playwright:
            viewer = Viewer(launch(playwright)).open(url_of(server), 6)
            expect(viewer.control("slopes")).to_be_visible(timeout=60_000)
            viewer.page.locator("tbody tr").nth(5).click()
            shoot(viewer, "survey.png")

            paired = results[0].events.loc[matches.pairs["event_a"]].query("30 < t_frame < 70")
            viewer.open(f"{url_of(server)}channels?event={paired['total_brightness'].idxmax()}")
            for control in ("tab-Channels", "Seen in", "Seen in 1330"):
                viewer.control(control).click()
            shoot(viewer, "channels.png")
