"""The check of every request and socket, on servers in this process."""

import asyncio
import html
import json
import re
import threading
from contextlib import contextmanager
from http.cookies import SimpleCookie
from urllib.parse import parse_qs, quote, urlencode, urlsplit

import panel as pn
import pytest
from bokeh.util.token import get_token_payload
from brightcore.dashboard.server import logins
from brightcore.dashboard.server.auth import Access, login_cookie
from brightcore.dashboard.server.gate import Gate
from brightcore.dashboard.server.run import free_port, url_of
from browsing import serving
from tornado.httpclient import AsyncHTTPClient, HTTPClientError, HTTPRequest
from tornado.web import create_signed_value
from tornado.websocket import websocket_connect

SECRET = "s" * 64
PASSWORDS = {"a": "one", "Zoë 李": "twö", "b": "three"}


class Visitor:
    """One browser's cookies, and its requests to one server."""

    def __init__(self, url, cookies=()):
        self.url, self.cookies = url, dict(cookies)

    @property
    def headers(self):
        return {"Cookie": "; ".join(f"{name}={value}" for name, value in self.cookies.items())}

    async def get(self, path="", **options):
        options |= {"headers": self.headers, "follow_redirects": False, "raise_error": False}
        answer = await AsyncHTTPClient().fetch(self.url + path, request_timeout=60, **options)
        for line in answer.headers.get_list("Set-Cookie"):
            self.cookies |= {name: got.coded_value for name, got in SimpleCookie(line).items()}
        return answer

    async def log_in(self, name, password=None, **more):
        form = urlencode({"username": name, "password": password or PASSWORDS[name], **more})
        return await self.get("login", method="POST", body=form)

    async def is_in(self):
        return {200: True, 302: False}[(await self.get("metadata")).code]

    async def token(self, path=""):
        return re.search(r'"token":\s*"([^"]+)"', (await self.get(path)).body.decode())[1]

    async def connect(self, token=None, path="ws"):
        request = HTTPRequest(f"ws{self.url[4:]}{path}", headers=self.headers)
        socket = await websocket_connect(request, subprotocols=token and ["bokeh", token])
        assert "ACK" in await socket.read_message()
        return socket


async def closed_by_server(socket):
    async with asyncio.timeout(30):
        while await socket.read_message() is not None:
            pass
    socket.close()


@pytest.fixture
def file(tmp_path):
    (tmp_path / "passwords.json").write_text(json.dumps(PASSWORDS))
    return tmp_path / "passwords.json"


@contextmanager
def site(file, users=None, **options):
    def page():
        if users is not None:
            users.append(pn.state.user)
        return pn.Column()

    access = Access(prefix="/bc", passwords=file)
    routes = {"/": page, "/validate": page}
    with serving(routes, access=access, cookie_secret=SECRET, **options) as server:
        yield url_of(server)


@pytest.fixture
def url(file):
    with site(file) as url:
        yield url


def test_every_route_needs_a_login_and_a_cookie_of_panels_is_none(url):
    async def story():
        member = Visitor(url)
        await member.log_in("a")
        stranger = Visitor(url, {"user": create_signed_value(SECRET, "user", "a").decode()})
        for app in ("", "validate/"):
            for path in (app, f"{app}metadata", f"{app}autoload.js?bokeh-autoload-element=1"):
                assert (await member.get(path)).code == 200
                assert (await stranger.get(path)).headers["Location"].startswith("/bc/login?")
            with pytest.raises(HTTPClientError, match="403"):
                await stranger.connect(await member.token(app), f"{app}ws")
        assert (await member.get("static/js/bokeh.min.js")).code == 200
        files = "static/js/bokeh.min.js", "static/extensions/panel/panel.min.js"
        for path in (*files, "components/a/b/c/d", "no-such-page"):
            assert (await stranger.get(path)).code == 302
        assert (await stranger.get(method="HEAD")).code == 302

    asyncio.run(story())


def test_without_the_gate_nobody_gets_in(file, monkeypatch):
    monkeypatch.setattr(Gate, "find_handler", lambda *_, **__: None)
    with site(file) as url:
        assert not asyncio.run(Visitor(url).is_in())


@pytest.mark.parametrize("now", [{"b": "three"}, {"a": "new", "b": "three"}, {}])
def test_a_removed_name_or_changed_password_is_out_and_its_socket_closed(url, file, now):
    async def story():
        a, b = Visitor(url), Visitor(url)
        await a.log_in("a"), await b.log_in("b")
        token = await a.token()
        socket = await a.connect(token)
        file.write_text(json.dumps(now))
        await closed_by_server(socket)  # though nobody has asked the server for anything
        assert not await a.is_in()
        assert b"Your login has ended" in (await a.get("login")).body
        with pytest.raises(HTTPClientError, match="403"):
            await a.connect(token)
        assert await b.is_in() == ("b" in now)

    asyncio.run(story())


def test_a_name_that_is_added_can_log_in(url, file):
    async def story():
        await (c := Visitor(url)).log_in("c", "four")
        assert not await c.is_in()
        file.write_text('{"c": "four"}')
        await c.log_in("c", "four")
        assert await c.is_in()

    asyncio.run(story())


@pytest.mark.parametrize(("content", "why"), [('{"a": ', "not JSON"), (None, "Cannot read")])
def test_a_broken_file_lets_nobody_new_in_and_says_why_once(url, file, caplog, content, why):
    async def story():
        a, b = Visitor(url), Visitor(url)
        await a.log_in("a")
        file.write_text(content) if content else file.unlink()
        refusal = await b.log_in("b")
        await b.log_in("b", str(file))  # which Panel's own form takes while the file is missing
        assert refusal.code == 503 and str(file) not in refusal.body.decode()
        assert await a.is_in() and not await b.is_in()
        assert caplog.text.count(why) == 1
        file.write_text(json.dumps(PASSWORDS))
        await b.log_in("b")
        assert await b.is_in()

    asyncio.run(story())


def test_a_disk_that_hangs_does_not_stop_the_server(url, monkeypatch):
    reading, released = threading.Event(), threading.Event()

    def hang(*_, **__):
        reading.set()
        released.wait(60)
        return PASSWORDS

    async def story():
        await (a := Visitor(url)).log_in("a")
        monkeypatch.setattr(logins, "read_passwords", hang)
        attempt = asyncio.create_task(Visitor(url).log_in("b"))
        assert await asyncio.to_thread(reading.wait, 30)
        assert await a.is_in()
        released.set()
        assert (await attempt).code == 302

    try:
        asyncio.run(story())
    finally:
        released.set()


def test_a_login_holds_on_its_own_server_alone_though_the_secret_is_shared(url, file):
    async def story(other_url):
        await (here := Visitor(url)).log_in("a")
        [login] = here.cookies.values()
        there = Visitor(other_url, here.cookies)
        there.cookies[login_cookie(urlsplit(other_url).port)] = login
        assert not await there.is_in()
        await there.log_in("b")
        here.cookies |= there.cookies  # a browser shares them between a host's ports
        assert await here.is_in() and await there.is_in()

    with site(file) as other_url:
        asyncio.run(story(other_url))


def test_a_login_outlasts_a_restart_with_the_same_secret_and_file(file, tmp_path, monkeypatch):
    (other := tmp_path / "other.json").write_text(json.dumps(PASSWORDS))
    port = free_port(0)
    monkeypatch.setattr("brightcore.dashboard.server.run.free_port", lambda *_: port)
    with site(file) as url:
        asyncio.run((a := Visitor(url)).log_in("a"))
    with site(file):
        assert asyncio.run(a.is_in())
    with site(other):
        assert not asyncio.run(a.is_in())


def test_logging_out_ends_that_browsers_login_and_no_other(url):
    async def story():
        here, elsewhere = Visitor(url), Visitor(url)
        await here.log_in("a"), await elsewhere.log_in("a")
        socket, copy = await here.connect(await here.token()), Visitor(url, here.cookies)
        await here.get("logout")
        await closed_by_server(socket)
        assert not await here.is_in() and not await copy.is_in() and await elsewhere.is_in()

    asyncio.run(story())


def test_the_user_is_the_checked_name_whatever_else_the_browser_sends(file):
    users = []

    async def story(url):
        a, zoe = Visitor(url), Visitor(url)
        await a.log_in("a")
        await zoe.log_in("Zoe\u0308  李", "twö")
        zoe.cookies["user"] = create_signed_value(SECRET, "user", "a").decode()
        token = await a.token("?bokeh-session-id=chosen")
        for not_hers in ("?bokeh-session-id=chosen", f"?bokeh-token={token}"):
            assert (await zoe.get(not_hers)).code == 403
        request = HTTPRequest(f"ws{url[4:]}ws", headers=zoe.headers)
        socket = await websocket_connect(request, subprotocols=["bokeh", token])
        assert await socket.read_message() is None
        socket.close()
        await zoe.get()

    with site(file, users) as url:
        asyncio.run(story(url))
    assert users == ["a", "Zoë 李"]


def test_a_server_with_no_login_takes_no_name_from_anothers_cookie():
    users, cookies = [], {"user": create_signed_value(SECRET, "user", "a").decode()}
    with site(None, users) as url:
        asyncio.run(Visitor(url, cookies).get())
    assert users == [None]


def test_a_session_gets_the_pages_own_cookies_but_not_the_login(url):
    async def story():
        await (a := Visitor(url, {"taste": "dark"})).log_in("a")
        assert set(get_token_payload(await a.token())["cookies"]) == {"taste", "user"}

    asyncio.run(story())


def test_the_target_survives_a_wrong_password_and_is_always_ours(url):
    link = '/bc/validate?filters=[{"a":1}]&file=a%26b+c.nc&long=' + "x" * 12_000

    def target_in(page):
        return html.unescape(re.search(r'name="next" value="([^"]*)"', page.body.decode())[1])

    async def story():
        a = Visitor(url)
        to_login = (await a.get(link.removeprefix("/bc/"))).headers["Location"]
        assert parse_qs(urlsplit(to_login).query) == {"next": [link]}
        form = await a.get(to_login.removeprefix("/bc/"))
        again = await a.log_in("a", "wrong", next=target_in(form))
        assert b"is wrong" in again.body
        assert (await a.log_in("a", next=target_in(again))).headers["Location"] == link
        for bad in ("//localhost:1", "http://localhost:1/bc/", "/bcd", "/bc/logout", "/bc/\n"):
            assert target_in(await a.get(f"login?next={quote(bad)}")) == "/bc/"

    asyncio.run(story())


def test_with_no_prefix_the_target_cannot_be_another_host(file):
    async def story(url):
        for bad in ("//localhost:1", "///localhost:1", "/\\localhost:1", "/\t/localhost:1", "?a"):
            assert (await Visitor(url).log_in("a", next=bad)).headers["Location"] == "/"

    with serving({"/": pn.Column}, access=Access(passwords=file)) as server:
        asyncio.run(story(url_of(server)))
