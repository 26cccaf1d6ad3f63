"""What the page says is saved, is; and what is not, is kept and said."""

import re
import signal
import sqlite3
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from brightcore.dashboard.server.routes import Site
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state import frame_store, workspace
from browsing import PATIENCE, server_process, serving
from playwright.sync_api import expect
from reviewed import detected, said

import brightcore as bc


@pytest.fixture
def run(tmp_path):
    return detected(tmp_path / "run.nc", method="bandpass").path


@pytest.fixture
def url(run):
    with serving({"/": Site.from_source(run).page}) as server:
        yield url_of(server)


def reviewer(new_viewer, url, name="reviewer-a", event=1):
    viewer = new_viewer().open(f"{url}?event={event}")
    viewer.sign(name)
    expect(viewer.control("real")).to_be_enabled()
    return viewer


def verdicts(path):
    return {event: words[0] for (event, _), words in said(bc.open_review(path)).items()}


@pytest.mark.slow
def test_a_dead_server_is_named_and_the_page_comes_back_as_it_was(new_viewer, run):
    with server_process(run.parent, "run.nc") as (url, server):
        viewer = reviewer(new_viewer, url, event=2)
        page = viewer.page
        viewer.control("Fragments").click()
        viewer.control("Unfragmented").click()
        viewer.choose(viewer.control("layer"), "Filtered")
        viewer.type("high", "77")
        page.mouse.move(*viewer.at("player", 40, 50))
        page.mouse.wheel(0, -300)
        expect(viewer.control("fit")).to_be_enabled()
        viewer.control("tab-Tuning").click()
        viewer.type("t_high", "8")
        expect(viewer.control("outcome")).to_contain_text("→")
        page.keyboard.press("n")
        viewer.type("my-note", "first thoughts")
        expect(viewer.control("saved")).to_contain_text("Saved: your note")
        viewer.control("tab-Review").click()
        expect(viewer.control("progress")).to_be_visible()
        page.wait_for_timeout(300)
        address, zoom, count = (
            page.url,
            viewer.ranges("player"),
            viewer.control("count").inner_text(),
        )
        server.kill()

    expect(viewer.control("connection")).to_contain_text("connection to the server is lost")
    expect(viewer.control("saved")).to_have_count(0)
    page.keyboard.press("r")
    viewer.type("my-note", "a long and careful note")
    viewer.type("selection-name", "half typ", then=None)

    with server_process(run.parent, "run.nc", port=urlsplit(url).port):
        expect(viewer.control("saved")).to_contain_text("Saved: your note")
        expect(viewer.control("connection")).to_have_count(0)
        expect(viewer.control("selection-name")).to_have_value("half typ")
        expect(viewer.control("high")).to_have_value("77")
        assert (page.url, viewer.control("count").inner_text()) == (address, count)
        viewer.wait_drawn()
        assert viewer.ranges("player") == pytest.approx(zoom, abs=1)
        viewer.close()
    viewer.faults[:] = [fault for fault in viewer.faults if "ERR_" not in fault]  # from asking
    tuned = bc.open_review(
        bc.redetect(bc.open_result(run), t_high=8), path=bc.open_review(run).path
    )
    assert list(said(tuned).values()) == [("", "", "a long and careful note")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot suspend by a signal")
@pytest.mark.slow
def test_a_server_that_falls_silent_is_named_and_no_key_lands_on_an_unseen_event(new_viewer, run):
    with server_process(run.parent, "run.nc") as (url, server):
        viewer = reviewer(new_viewer, url)
        viewer.page.keyboard.press("r")
        viewer.wait_for_event(2)
        server.send_signal(signal.SIGSTOP)  # the socket stays open, as over a dead tunnel
        viewer.page.keyboard.type("anr")
        expect(viewer.control("connection")).to_contain_text("Waiting for the server")
        expect(viewer.control("saved")).to_have_count(0)
        server.send_signal(signal.SIGCONT)
        expect(viewer.control("saved")).to_contain_text("was ignored")
        expect(viewer.control("connection")).to_have_count(0)
        viewer.wait_for_event(3)
        viewer.type("my-note", "all before this is written")
        expect(viewer.control("saved")).to_have_text("Saved: your note on event 3")
        viewer.close()
    assert verdicts(run) == {1: "real", 2: "artefact", 3: ""}


@pytest.mark.slow
def test_a_locked_file_holds_up_nobody_and_loses_nothing(new_viewer, run, url):
    bc.open_review(run, reviewer="reviewer-b").mark(5, "real")
    a = reviewer(new_viewer, url)
    with closing(sqlite3.connect(bc.open_review(run).path, isolation_level=None)) as db:
        db.execute("BEGIN EXCLUSIVE")
        a.page.keyboard.press("r")
        expect(a.control("saved")).to_have_text("Saving…")
        a.page.keyboard.press("n")
        b = new_viewer().open(f'{url}?filters=[["values","verdict",["real"]]]')
        b.control("tab-Open").click()
        expect(b.control("run.nc")).to_be_visible()
        expect(a.control("title")).to_have_text("Event 2")
        expect(a.control("saved")).to_have_text("Saving…")
    expect(a.control("saved")).to_have_text("Saved: event 1 is real")
    expect(a.control("title")).to_have_text("Event 2")
    expect(b.control("count")).to_contain_text("2 of")


@pytest.mark.slow
def test_a_saved_copy_takes_the_reviews_along_and_diverts_none(new_viewer, run, url):
    a, b = reviewer(new_viewer, url), reviewer(new_viewer, url, "reviewer-b", event=7)
    a.control("real").click()
    a.wait_for_event(2)
    b.control("tab-Tuning").click()
    for name, words in ((".", "no file name"), ("run", "exists"), ("copy", "go to run.nc")):
        b.type("name", name)
        b.control("save").click()
        expect(b.control("outcome")).to_contain_text(words)
    for viewer, event in ((a, 2), (b, 7)):
        viewer.control("artefact").click()
        expect(viewer.control("saved")).to_have_text(f"Saved: event {event} is artefact")
    assert verdicts(run) == {1: "real", 2: "artefact", 7: "artefact"}
    assert verdicts(run.with_name("copy.nc")) == {1: "real"}


@pytest.mark.slow
def test_blind_outlasts_a_reload_and_nothing_of_others_is_ever_sent(new_viewer, run, url):
    bc.open_review(run, reviewer="reviewer-b").mark(1, "real", note="the secret")
    a = reviewer(new_viewer, url)
    expect(a.control("opinion0")).to_contain_text("the secret")
    a.control("blind").click()
    expect(a.control("opinion0")).to_have_count(0)
    received = []
    a.page.on("websocket", lambda ws: ws.on("framereceived", lambda f: received.append(str(f))))
    a.page.reload()
    expect(a.page.get_by_text("hidden until you give a verdict")).to_be_visible()
    expect(a.control("blind")).to_have_attribute("aria-pressed", "true")
    assert received and not any("the secret" in frame for frame in received)


@pytest.mark.slow
def test_a_verdict_saves_a_restored_note_and_hides_no_refusal(new_viewer, run, url):
    viewer = reviewer(new_viewer, url)
    viewer.type("my-note", "a draft", then=None)
    viewer.page.reload()
    expect(viewer.control("my-note")).to_have_value("a draft")
    viewer.control("real").click()
    expect(viewer.control("saved")).to_have_text("Saved: your note on event 1")
    viewer.type("my-tags", "x" * 41)
    viewer.control("unsure").click()
    expect(viewer.control("saved")).to_have_text("Saved: event 2 is unsure")
    expect(viewer.control("message")).to_contain_text("Not saved: your tags on event 2")
    assert list(said(bc.open_review(run)).values()) == [("real", "", "a draft"), ("unsure", "", "")]


@pytest.mark.slow
def test_an_overwritten_result_is_named_and_a_reload_shows_the_new_one(new_viewer, run, url):
    viewer = new_viewer().open(url)
    new = detected(run, t_high=16)
    expect(viewer.control("message")).to_contain_text("run.nc has been replaced")
    viewer.page.reload()
    expect(viewer.control("count")).to_have_text(f"{len(new.events)} events")


@pytest.mark.slow
def test_a_run_ends_on_stop_on_reset_and_when_its_viewer_leaves(new_viewer, url, monkeypatch):
    ended = threading.Semaphore(0)

    def endless(result, progress, **settings):
        try:
            while settings["t_low"] < 1 and not threading.Event().wait(0.02):
                progress("Growing", 1, 2)
        finally:
            ended.release()
        return result

    monkeypatch.setattr(workspace, "redetect", endless)
    viewer = new_viewer().open(url)
    viewer.control("tab-Tuning").click()
    for end in (viewer.control("stop-tuning").click, viewer.control("reset").click, viewer.close):
        expect(viewer.control("t_low")).to_have_value("7")
        viewer.type("t_low", "0.5")
        expect(viewer.page.get_by_text("Growing").first).to_be_visible()
        assert not ended.acquire(blocking=False)
        end()
        assert ended.acquire(timeout=20)  # well before an idle session would expire by itself


@pytest.mark.slow
def test_a_slow_frame_holds_up_nobody_and_takes_no_verdict(new_viewer, run, url, monkeypatch):
    a, b = reviewer(new_viewer, url), new_viewer().open(url)
    a.choose(a.control("layer"), "Filtered")
    expect(a.control("low")).to_have_value(re.compile("^-"))
    disk, layer = threading.Event(), frame_store.layer

    def slowly(result, name, t):
        assert name == "data" or disk.wait(PATIENCE)
        return layer(result, name, t)

    monkeypatch.setattr(frame_store, "layer", slowly)
    a.page.keyboard.press("p")
    b.page.keyboard.press("End")
    expect(b.control("clock")).to_contain_text("frame 29")
    expect(a.control("title")).not_to_have_text("Event 1")
    a.page.wait_for_timeout(300)
    a.page.keyboard.press("r")
    expect(a.control("saved")).to_contain_text("was ignored")
    disk.set()
    a.wait_for_event(last := bc.open_result(run).events.index[-1])
    a.page.keyboard.press("a")
    expect(a.control("saved")).to_have_text(f"Saved: event {last} is artefact")
    a.page.keyboard.press("Home")
    a.page.keyboard.press(" ")
    expect(a.control("clock")).to_contain_text("frame 2")
