import asyncio
import gc
import socket
import weakref
from functools import partial

import panel as pn
import pytest
from brightcore.dashboard.access import Access
from brightcore.dashboard.app import explorer_page
from brightcore.dashboard.library import Library
from brightcore.dashboard.server import url_of
from browsing import serving
from explorer_data import small_result
from tornado.httpclient import AsyncHTTPClient, HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from brightcore.cli import main


def test_it_listens_on_loopback_and_refuses_foreign_websockets():
    async def connect(port):
        request = HTTPRequest(f"ws://127.0.0.1:{port}/ws", headers={"Origin": "http://localhost:1"})
        with pytest.raises(HTTPClientError, match="403"):
            await websocket_connect(request)

    with serving({"/": pn.Column}) as server:
        assert {s.getsockname()[0] for s in server._http._sockets.values()} == {"127.0.0.1"}
        asyncio.run(connect(server.port))


def test_alive_needs_no_login_and_makes_no_session(tmp_path):
    async def ask(url):
        return await AsyncHTTPClient().fetch(url, follow_redirects=False)

    (tmp_path / "passwords.json").write_text('{"a": "b"}')
    access = Access(prefix="/bc", passwords=tmp_path / "passwords.json")
    with serving({"/": pn.Column}, access=access) as server:
        answer = asyncio.run(ask(f"{url_of(server)}alive"))
        assert (answer.code, answer.headers["Cache-Control"]) == (204, "no-store")
        assert set(answer.headers) <= {"Date", "Cache-Control", "Connection"}
        assert not server.get_sessions()


def test_viewers_share_the_result_and_leave_nothing_behind(tmp_path):
    library = Library(tmp_path)
    library.first = small_result()
    states, shared = [], []

    def note(explorer):
        states.append(weakref.ref(explorer.state))
        shared.append(explorer.state.result is library.first)

    async def come_and_go(url):
        for _ in range(6):  # on a busy machine, so brief a session can end before it is built
            if len(states) < 2:
                await AsyncHTTPClient().fetch(url, request_timeout=60)
                await asyncio.sleep(0.3)
        for _ in range(100):
            await asyncio.sleep(0.3)
            gc.collect()
            if len(states) >= 2 and not any(state() for state in states):
                return

    brief = {"unused_session_lifetime_milliseconds": 500, "check_unused_sessions_milliseconds": 200}
    with serving({"/": partial(explorer_page, library, extend=note)}, **brief) as server:
        asyncio.run(come_and_go(url_of(server)))
        assert len(shared) >= 2 and all(shared)
        assert not any(state() for state in states)


def test_a_port_in_use_and_a_missing_file_get_short_messages(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for arguments in (["--port", str(port)], [str(tmp_path / "gone.fits"), "--port", "0"]):
            with pytest.raises(SystemExit, match="1"):
                main(["serve", "--no-browser", *arguments])
    said = capsys.readouterr().err
    assert f"Port {port} is in use" in said and "gone.fits" in said
