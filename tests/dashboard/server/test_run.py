import asyncio
import gc
import re
import secrets
import socket
import threading
import weakref
from functools import partial

import panel as pn
import pytest
from brightcore.dashboard.explorer.entry import explorer_page
from brightcore.dashboard.server.auth import Access
from brightcore.dashboard.server.gate import MAX_ADDRESS
from brightcore.dashboard.server.run import url_of
from brightcore.dashboard.state.workspace import Library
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
        assert not {"Server", "Set-Cookie"} & set(answer.headers)
        assert not server.get_sessions()


def test_the_prefix_gets_its_closing_slash():
    async def ask(url):
        return await AsyncHTTPClient().fetch(url[:-1] + "?event=3", request_timeout=60)

    with serving({"/": pn.Column}, access=Access(prefix="/bc")) as server:
        assert asyncio.run(ask(url_of(server))).effective_url == f"{url_of(server)}?event=3"


@pytest.mark.parametrize("length", [60_000, 2_000_000])  # the second is a browser's longest
def test_an_absurd_address_is_told_the_limit(length):
    async def ask(url):
        return await AsyncHTTPClient().fetch(f"{url}?{'x' * length}", raise_error=False)

    with serving({"/": pn.Column}) as server:
        answer = asyncio.run(ask(url_of(server)))
        assert answer.code == 414 and b"the limit is" in answer.body
        assert not server.get_sessions()


async def load(server, query=""):
    """Ask for the page, as a browser does. Gives the token with which to connect."""
    page = await AsyncHTTPClient().fetch(url_of(server) + query, request_timeout=60)
    return re.search(r'"token":\s*"([^"]+)"', page.body.decode())[1]


async def connect(server, token):
    socket_ = await websocket_connect(f"ws{url_of(server)[4:]}ws", subprotocols=["bokeh", token])
    assert "ACK" in await socket_.read_message()
    return socket_


async def read_all(socket_):
    while await socket_.read_message() is not None:
        pass


async def leave(socket_):
    socket_.close()
    await read_all(socket_)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.02)


def test_a_socket_that_closes_after_a_failed_ping_is_no_error(caplog):
    async def story(server):
        socket_ = await connect(server, await load(server))
        (connection,) = server._tornado._clients
        handler = connection._socket
        server.io_loop.add_callback(server._tornado.client_lost, connection)  # as the ping does
        await until(lambda: not server._tornado._clients)
        await leave(socket_)
        await until(lambda: handler._on_close_called)

    with serving({"/": pn.Column}) as server:
        asyncio.run(story(server))
        asyncio.run(load(server))  # by now the closing has been dealt with
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_a_page_with_the_longest_address_can_connect():
    async def story(server):
        token = await load(server, "?a=" + secrets.token_urlsafe(MAX_ADDRESS)[: MAX_ADDRESS - 4])
        await leave(await connect(server, token))

    with serving({"/": pn.Column}) as server:
        asyncio.run(story(server))


def test_a_session_ends_with_its_socket_while_one_that_has_yet_to_connect_stays():
    destroyed = threading.Event()

    def page():
        pn.state.on_session_destroyed(lambda _: destroyed.set())
        return pn.Column()

    async def story(server):
        await load(server)
        [slow] = server.get_sessions()
        socket_ = await connect(server, await load(server))
        [connection] = server._tornado._clients
        inner = connection._socket.ws_connection.stream.socket
        assert inner.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        await leave(socket_)
        await until(destroyed.is_set)
        assert server.get_sessions() == [slow]

    with serving({"/": page}) as server:
        asyncio.run(story(server))


def test_a_viewer_who_stops_answering_is_dropped_and_one_who_answers_is_not():
    async def story(server):
        awake = await connect(server, await load(server))
        reading = asyncio.create_task(read_all(awake))
        [kept] = server.get_sessions()
        asleep = await connect(server, await load(server))  # it reads no further, so no pings
        await until(lambda: len(server.get_sessions()) == 1)
        assert server.get_sessions() == [kept]
        awake.close()
        await asyncio.gather(reading, leave(asleep))

    with serving({"/": pn.Column}, keep_alive_milliseconds=400) as server:
        asyncio.run(story(server))


def test_a_viewer_is_kept_while_pings_wait_behind_a_download():
    async def story(server):
        socket_ = await connect(server, await load(server))
        [connection] = server._tornado._clients

        def send():
            for _ in range(600):
                connection._socket.ws_connection.write_message(bytes(100_000), binary=True)

        server.io_loop.add_callback(send)
        for _ in range(600):  # for twice as long as silence is borne
            assert await socket_.read_message() is not None
            await asyncio.sleep(0.007)
        await leave(socket_)

    with serving({"/": pn.Column}, keep_alive_milliseconds=400) as server:
        asyncio.run(story(server))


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
