"""The check of every request, before Panel or Bokeh sees it. What is not listed needs a login."""

from collections.abc import Awaitable
from typing import Any
from urllib.parse import quote

from bokeh.util.token import get_token_payload
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.ioloop import PeriodicCallback
from tornado.iostream import IOStream
from tornado.routing import Router
from tornado.web import Application, RequestHandler

from .logins import LOGGED_OUT, TEMPLATE, Login, Logins

MAX_ADDRESS = 50_000  # characters
MAX_HEADERS = 200_000  # a websocket's headers repeat the address of its page
MAX_OAUTH_TARGET = 2_000  # Panel keeps it in a cookie, and browsers drop those over 4 kB
# Past these Tornado hangs up or says only "400". The first is above any browser's longest address.
HTTP_LIMITS = {"max_header_size": 2_500_000, "max_body_size": 100_000}
RECHECK_MILLISECONDS = 1_000


class Gate(Router):
    """Stands between Tornado's HTTP server and Bokeh's application."""

    def __init__(self, application: Application, prefix: str, logins: Logins | None) -> None:
        self._application, self._prefix, self._logins = application, prefix, logins
        self._open = {"/favicon.ico", *(f"{prefix}/{to}" for to in ("alive", "login", "logout"))}
        self._sockets: dict[IOStream, Login] = {}
        self._rechecks = PeriodicCallback(self._recheck_sockets, RECHECK_MILLISECONDS)

    def find_handler(self, request: HTTPServerRequest, **_: Any) -> HTTPMessageDelegate:
        return _Waiting(self, request)

    async def route(self, request: HTTPServerRequest) -> HTTPMessageDelegate:
        refusal = _check_size(request)
        if not refusal and self._logins and request.path not in self._open:
            refusal = await self._check_login(request, self._logins)
        if not refusal:
            return self._application.find_handler(request)
        request.uri = request.path[:100]  # for the log
        answer = {"prefix": self._prefix, **refusal}
        return self._application.get_handler_delegate(request, _Refusal, answer)

    async def _check_login(self, request: HTTPServerRequest, logins: Logins) -> dict[str, Any]:
        """The arguments of a `_Refusal`, or none if the request may pass."""
        is_socket = "Upgrade" in request.headers
        given = request.arguments
        from_provider = "state" in given and ("code" in given or "error" in given)
        if logins.access.oauth and from_provider and not is_socket:
            return {"status": 302, "location": f"{self._prefix}/login?{request.query}"}
        await logins.refresh()
        login = logins.find(request)
        if login is None and is_socket:
            return {"status": 403, "problem": "Log in first."}
        if login is None:
            return {"status": 302, "location": self._way_in(request, logins)}
        if not logins.access.allows(login.name):
            problem = f"{login.name} is not allowed here. Ask whoever runs the server."
            return {"status": 403, "problem": problem, "form": "logout"}
        if _owner_of_token(request, logins) not in (None, login.name):
            return {"status": 403, "problem": "This page was opened under another name. Reload it."}
        _name_the_user(request, logins.sign("user", login.name))
        if is_socket:
            self._sockets[request.connection.stream] = login  # type: ignore[union-attr]
            if not self._rechecks.is_running():
                self._rechecks.start()
        return {}

    def _way_in(self, request: HTTPServerRequest, logins: Logins) -> str:
        target, page = request.uri or "", "login"
        if logins.access.oauth:
            if len(target) > MAX_OAUTH_TARGET:
                target = request.path
            if logins.cookie_of(request) == LOGGED_OUT:
                page = "logout"  # or the provider would log a reloading page in again, unasked
        return f"{self._prefix}/{page}?next={quote(target, safe='/[],:=')}"

    async def _recheck_sockets(self) -> None:
        assert self._logins is not None
        await self._logins.refresh()
        for stream, login in list(self._sockets.items()):
            if stream.closed() or not self._logins.holds(login):
                stream.close()  # outright, since a polite close takes messages for 5 s more
                del self._sockets[stream]
        if not self._sockets:
            self._rechecks.stop()


def _check_size(request: HTTPServerRequest) -> dict[str, Any]:
    if (size := len(request.uri or "")) > MAX_ADDRESS:
        problem = f"This address has {size:,} characters, and the limit is {MAX_ADDRESS:,}."
        return {"status": 414, "problem": f"{problem} Ask for the link again."}
    if (size := sum(len(k) + len(v) for k, v in request.headers.get_all())) > MAX_HEADERS:
        problem = f"The headers have {size:,} characters, and the limit is {MAX_HEADERS:,}."
        return {"status": 431, "problem": f"{problem} Clear this site's cookies."}
    return {}


def _owner_of_token(request: HTTPServerRequest, logins: Logins) -> str | None:
    """For whom a websocket's page was made: "" if for nobody, and None if it names no page."""
    if "Sec-WebSocket-Protocol" not in request.headers:
        return None
    token = request.headers["Sec-WebSocket-Protocol"].rpartition(",")[2].strip()
    try:
        return logins.verify("user", get_token_payload(token)["cookies"]["user"])
    except Exception:  # a token can be malformed in as many ways as it has layers
        return ""


def _name_the_user(request: HTTPServerRequest, signed_name: str) -> None:
    """Make `pn.state.user` the checked name, in a session that is nobody else's."""
    request.cookies["user"] = signed_name  # type: ignore[assignment]
    request.arguments.pop("bokeh-session-id", None)
    request.arguments.pop("bokeh-token", None)
    request.headers.pop("Bokeh-Session-Id", None)


class _Waiting(HTTPMessageDelegate):
    """Holds a request while the gate decides. Tornado's own routing cannot wait for a file."""

    def __init__(self, gate: Gate, request: HTTPServerRequest) -> None:
        self._gate, self._request = gate, request
        self._next = HTTPMessageDelegate()

    async def headers_received(self, start_line: Any, headers: Any) -> None:
        self._next = await self._gate.route(self._request)
        if pending := self._next.headers_received(start_line, headers):
            await pending

    def data_received(self, chunk: bytes) -> Awaitable[None] | None:
        return self._next.data_received(chunk)

    def finish(self) -> None:
        self._next.finish()

    def on_connection_close(self) -> None:
        self._next.on_connection_close()


class _Refusal(RequestHandler):
    """The same answer to every method: the way to the login, or a page that says what is wrong."""

    def initialize(self, status: int, location: str = "", **fields: str) -> None:
        self._answer = status, location, fields

    def prepare(self) -> None:
        status, location, fields = self._answer
        self.set_header("Cache-Control", "no-store")
        if location:
            self.redirect(location, status=status)
        else:
            self.set_status(status)
            self.finish(TEMPLATE.render(**fields))
