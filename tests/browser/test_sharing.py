"""`brightcore serve` as a real process, with logins. Everything stays within 127.0.0.0/8."""

import asyncio
import json
import os
import re
import select
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlencode, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect
from reviewed import detected, said
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from brightcore.reviews import open_review

HOSTILE = "<img src=x onerror=throw(1)>"


@contextmanager
def serve(folder, *flags, source="run.nc", **environment):
    command = [sys.executable, "-m", "brightcore", "serve", source, "--no-browser", "--port", "0"]
    with subprocess.Popen(
        [*command, *flags],
        cwd=folder,
        env=os.environ | environment | {"PYTHONIOENCODING": "utf-8"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            line = next(line for line in process.stdout if line.startswith("Serving"))
            yield re.search(r"http\S+", line)[0], process
        finally:
            process.kill()


@contextmanager
def running(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    with server:
        try:
            yield server
        finally:
            server.shutdown()


class Relay(socketserver.BaseRequestHandler):
    """The least that a reverse proxy does: another address for the same bytes."""

    def handle(self):
        with socket.create_connection(self.server.target) as inner, suppress(OSError):
            other = {self.request: inner, inner: self.request}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)


def handshake(url, **headers):
    """The status with which the server answers a websocket."""
    outcome = []

    async def connect():
        try:
            socket_ = await websocket_connect(HTTPRequest(f"ws{url[4:]}ws", headers=headers))
            socket_.close()
            await socket_.read_message()
            outcome.append(101)
        except HTTPClientError as refusal:
            outcome.append(refusal.code)

    # Playwright holds this thread's event loop.
    (thread := threading.Thread(target=asyncio.run, args=[connect()])).start()
    thread.join()
    return outcome[0]


def log_in(viewer, name, password):
    viewer.page.get_by_label("Name").click()
    viewer.page.keyboard.type(name)
    viewer.page.keyboard.press("Tab")
    viewer.page.keyboard.type(password)
    viewer.page.keyboard.press("Enter")


def cookies_of(viewer):
    return "; ".join(f"{c['name']}={c['value']}" for c in viewer.context.cookies())


@pytest.mark.slow
def test_two_reviewers_behind_a_proxy_and_a_login_and_then_the_server_is_killed(
    new_viewer, tmp_path
):
    result = detected(tmp_path / "run.nc")
    (tmp_path / "passwords.json").write_text(json.dumps({"reviewer-a": "one", HOSTILE: "two"}))
    with running(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)) as relay:
        origin = f"http://127.0.0.1:{relay.server_address[1]}"
        flags = "--passwords", "passwords.json", "--prefix", "/sun/bc", "--origin", origin
        with serve(tmp_path, *flags) as (direct, server):
            relay.target, url = ("127.0.0.1", urlsplit(direct).port), f"{origin}/sun/bc/"
            a, b = new_viewer(permissions=["clipboard-read", "clipboard-write"]), new_viewer()
            for page in ("", "/", "/metadata", "/autoload.js?bokeh-autoload-element=1"):
                assert urlsplit(a.page.request.get(url[:-1] + page).url).path == "/sun/bc/login"
            assert handshake(url, Origin=origin) == 403
            a.page.goto(f"{url}?event=3")
            log_in(a, "reviewer-a", "two")
            expect(a.page.get_by_role("alert")).to_contain_text("wrong")
            a.page.get_by_label("Password").click()  # the name is still there
            a.page.keyboard.type("one\n")
            a.wait_drawn()
            assert "event=3" in a.page.url
            assert handshake(url, Origin="http://localhost:1", Cookie=cookies_of(a)) == 403
            expect(a.control("reviewer")).to_have_text("reviewer-a")

            a.control("event-link").click()
            b.page.goto(a.page.evaluate("navigator.clipboard.readText()"))
            log_in(b, HOSTILE, "two")
            b.wait_drawn()
            b.control("my-note").click()
            b.page.keyboard.type(f"={HOSTILE}")
            b.control("artefact").click()  # the note is saved as the field is left
            expect(a.control("opinion0")).to_have_text(f"{HOSTILE}: artefact ={HOSTILE}")
            b.control("tab-Review").click()
            a.page.keyboard.press("r")
            expect(b.control("agreement")).to_contain_text("0% of 1")
            with b.page.expect_download() as download:
                b.control("reviews-csv").click()
            assert pd.read_csv(download.value.path()).note[0] == f"'={HOSTILE}"

            a.control("figures").click()
            with a.page.expect_download() as download:
                a.control("fragments.pdf").click()
            assert download.value.path().read_bytes().startswith(b"%PDF")

            for event, key in ((4, "u"), (5, "a")):
                a.wait_for_event(event)
                a.page.keyboard.press(key)
            expect(a.control("saved")).to_have_text("Saved: event 5 is artefact")
            assert a.faults == b.faults == []
            server.kill()
            server.wait()
            for viewer in (a, b):
                viewer.page.close()
                viewer.faults.clear()  # of the lost connection
    mine = {event: v[0] for (event, who), v in said(open_review(result)).items() if who != HOSTILE}
    assert mine == {3: "real", 4: "unsure", 5: "artefact"}


@pytest.mark.slow
def test_every_app_can_be_logged_out_of_and_a_restart_keeps_the_link(new_viewer, tmp_path):
    detected(tmp_path / "run.nc")
    (tmp_path / "passwords.json").write_text(json.dumps({"Zoë 李": "twö"}))
    flags, viewer = ["--passwords", "passwords.json", "--prefix", "/bc"], new_viewer()
    with serve(tmp_path, *flags) as (url, _):
        viewer.page.goto(f"{url}validate")
        log_in(viewer, "Zoë 李", "twö")
        viewer.control("logout").click()
        viewer.page.get_by_role("button", name="Log in").click()
        log_in(viewer, "Zoë 李", "twö")
        viewer.wait_drawn()
        viewer.page.goto("about:blank")
    with serve(tmp_path, *flags, "--port", str(urlsplit(url).port), source="."):
        viewer.page.goto(f"{url}?file=run.nc&event=2")
        log_in(viewer, "Zoë 李", "twö")
        viewer.wait_drawn()
        assert "event=2" in viewer.page.url
        expect(viewer.control("reviewer")).to_have_text("Zoë 李")
        viewer.page.goto(url)  # the choice of a file
        viewer.control("logout").click()
        expect(viewer.page.get_by_text("You are logged out")).to_be_visible()
        viewer.page.goto(url)
        expect(viewer.page.get_by_label("Password")).to_be_visible()


class Provider(BaseHTTPRequestHandler):
    """An OAuth provider at which everyone is logged in already, as `server.user`."""

    def do_GET(self):
        query = {k: v[0] for k, v in parse_qs(urlsplit(self.path).query).items()}
        if "redirect_uri" not in query:
            return self.answer({"email": self.server.user})
        self.server.redirect_uri = query["redirect_uri"]
        self.send_response(302)
        back = urlencode({"code": "granted", "state": query["state"]})
        self.send_header("Location", f"{query['redirect_uri']}?{back}")
        self.end_headers()

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        good = form["client_secret"] == ["secret"] and form["code"] == ["granted"]
        self.answer({"access_token": "token"} if good else {"error": "refused"})

    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no loopback address but 127.0.0.1")
@pytest.mark.slow
def test_oauth_lets_in_those_allowed_to_a_read_only_server_on_another_address(new_viewer, tmp_path):
    open_review(detected(tmp_path / "run.nc"), reviewer="reviewer-a").mark(1, "real")
    with running(ThreadingHTTPServer(("127.0.0.1", 0), Provider)) as provider:
        at = f"http://127.0.0.1:{provider.server_port}"
        environment = {f"PANEL_OAUTH_{part}_URL": at for part in ("AUTHORIZE", "TOKEN", "USER")}
        environment |= {"PANEL_OAUTH_KEY": "key", "PANEL_OAUTH_SECRET": "secret"}
        flags = "--address 127.0.0.2 --prefix bc --oauth generic --allow *@example.org --read-only"
        with serve(tmp_path, *flags.split(), **environment) as (url, _):
            assert url.startswith("http://127.0.0.2:")
            stranger, colleague = new_viewer(), new_viewer()
            provider.user = "someone@example.net"
            refusal = stranger.page.request.get(url)
            assert refusal.status == 403 and "someone@example.net" in refusal.text()
            assert handshake(url, Cookie=cookies_of(stranger)) == 403
            for page in ("validate", "metadata", "autoload.js?bokeh-autoload-element=1"):
                assert stranger.page.request.get(url + page).status == 403

            provider.user = "reviewer-b@example.org"
            colleague.open(f"{url}?event=1")
            expect(colleague.control("reviewer")).to_have_text(provider.user)
            expect(colleague.control("opinion0")).to_have_text("reviewer-a: real")
            colleague.page.keyboard.press("a")
            expect(colleague.control("saved")).to_contain_text("Not saved")
            assert provider.redirect_uri == url.rstrip("/")

            colleague.control("logout").click()
            expect(colleague.page.get_by_text("You are logged out")).to_be_visible()
            colleague.page.goto(f"{url}?event=2")  # the provider would still let them in
            colleague.page.get_by_role("button", name="Log in").click()
            colleague.wait_drawn()
            assert "event=2" in colleague.page.url
            colleague.page.close()

            failure = stranger.page.request.get(f"{url}?code=granted&state=stale")
            assert failure.status == 401 and "through generic failed" in failure.text()
    assert len(open_review(tmp_path / "run.nc").history()) == 1
