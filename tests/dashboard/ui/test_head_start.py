"""A first visit gets its scripts before the server turns to building its app."""

import time

import panel as pn
import pytest
from brightcore.dashboard.ui import page
from brightcore.dashboard.ui.hooks import static


def test_only_a_browser_without_the_scripts_is_waited_for(monkeypatch):
    monkeypatch.setattr(page, "served", lambda: True)
    begun, start = [], time.monotonic()
    page.Opening().worker.run(lambda _: time.monotonic(), begun.append, pytest.fail)
    assert begun[0] - start > 0.9 * page.HEAD_START_SECONDS

    assert f'"{page.VISITED_COOKIE}=' in static("page.html")
    monkeypatch.setattr(type(pn.state), "cookies", {page.VISITED_COOKIE: "1"})
    monkeypatch.setattr(page.Worker, "hold_back", lambda *_: pytest.fail("It waited."))
    page.Opening()
