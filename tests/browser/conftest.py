"""A browser for each test module, and viewers whose pages must stay free of faults."""

import logging
import os
import subprocess

import pytest
from browsing import PATIENCE, Viewer, launch
from playwright.sync_api import Error, Keyboard, Locator, Page, expect, sync_playwright

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")  # Playwright holds this thread's event loop while it is open
def browser():
    with sync_playwright() as playwright:
        try:
            chromium = launch(playwright)
        except (Error, subprocess.TimeoutExpired) as error:
            why = (
                "BROWSER TESTS NOT RUN: no Chromium or Chrome is on PATH, and Playwright could "
                f"not install or start its own ({str(error).splitlines()[0]})"
            )
            (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
        yield chromium
        chromium.close()


@pytest.fixture(autouse=True)
def only_as_a_person_can(monkeypatch):
    """These set values by script. They pass on a page in which nobody can type."""
    for name in ("fill", "select_option", "set_input_files", "dispatch_event"):
        for owner in (Locator, Page):
            monkeypatch.delattr(owner, name)
    monkeypatch.delattr(Keyboard, "insert_text")


@pytest.fixture
def new_viewer(browser, faults):
    """Makes viewers, and closes them after the test."""
    made = []

    def make(**options):
        made.append(Viewer(browser, **options))
        faults.append(made[-1])
        return made[-1]

    yield make
    for viewer in made:
        viewer.close()


@pytest.fixture(autouse=True)
def faults(caplog):
    """Fails a test on a script error, a request that leaves the machine, or a server error."""
    viewers = []
    yield viewers
    found = [fault for viewer in viewers for fault in viewer.faults]
    for record in caplog.get_records("setup") + caplog.get_records("call"):
        if record.levelno >= logging.ERROR and "ClosedError" not in repr(record.exc_info):
            found.append(logging.Formatter().format(record))
    assert not found, "\n".join(found)
