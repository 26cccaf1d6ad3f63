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
def serve(folder, *flags, **environment):
    command = [sys.executable, "-m", "brightcore", "serve", "run.nc", "--no-browser", "--port", "0"]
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


def log_in(viewer, url, name, password):
    viewer.page.goto(url)
    viewer.page.get_by_label("Name").fill(name)
    viewer.page.get_by_label("Password").fill(password)
    viewer.page.keyboard.press("Enter")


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
            log_in(a, url, "reviewer-a", "two")
            expect(a.page.get_by_role("alert")).to_contain_text("wrong")
            log_in(a, f"{url}?event=3", "reviewer-a", "one")
            a.wait_drawn()
            cookies = "; ".join(f"{c['name']}={c['value']}" for c in a.context.cookies())
            assert handshake(url, Origin="http://localhost:1", Cookie=cookies) == 403
            expect(a.control("reviewer")).to_have_text("reviewer-a")

            a.control("event-link").click()
            log_in(b, a.page.evaluate("navigator.clipboard.readText()"), HOSTILE, "two")
            b.wait_drawn()
            b.control("my-note").fill(f"={HOSTILE}")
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

            a.page.keyboard.type("ua")
            expect(a.control("saved")).to_have_text("Saved: event 5 is artefact")
            assert a.faults == b.faults == []
            server.kill()
            server.wait()
            for viewer in (a, b):
                viewer.page.close()
                viewer.faults.clear()  # of the lost connection
    mine = {event: v[0] for (event, who), v in said(open_review(result)).items() if who != HOSTILE}
    assert mine == {3: "real", 4: "unsure", 5: "artefact"}


class Provider(BaseHTTPRequestHandler):
    """An OAuth provider at which everyone is logged in already, as `server.user`."""

    def do_GET(self):
        query = {k: v[0] for k, v in parse_qs(urlsplit(self.path).query).items()}
        if "redirect_uri" not in query:
            return self.answer({"email": self.server.user})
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
            cookies = "; ".join(f"{c['name']}={c['value']}" for c in stranger.context.cookies())
            assert handshake(url, Cookie=cookies) == 403

            provider.user = "reviewer-b@example.org"
            colleague.open(f"{url}?event=1")
            expect(colleague.control("reviewer")).to_have_text(provider.user)
            expect(colleague.control("opinion0")).to_have_text("reviewer-a: real")
            colleague.page.keyboard.press("a")
            expect(colleague.control("saved")).to_contain_text("Not saved")
            colleague.page.close()
    assert len(open_review(tmp_path / "run.nc").history()) == 1
