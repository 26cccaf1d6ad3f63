"""The check of every request, before Panel sees it.

Panel's own `authorize_callback` is not enough: it is not asked about static files or /metadata,
nor about a websocket that is already open.
"""

from typing import Any
from urllib.parse import quote

from tornado.httputil import HTTPServerRequest
from tornado.ioloop import PeriodicCallback
from tornado.iostream import IOStream
from tornado.routing import Router
from tornado.web import Application, RequestHandler, create_signed_value

from .logins import LOGGED_OUT, TEMPLATE, Login, Logins

MAX_ADDRESS = 50_000  # characters; a page's websocket must repeat the address in its headers
MAX_OAUTH_TARGET = 2_000  # characters; Panel keeps it in a cookie, and browsers drop one over 4 kB
RECHECK_MILLISECONDS = 1_000  # how soon a change in the password file takes effect


class Gate(Router):
    """A route that answers the requests that are refused, and leaves the others to Panel."""

    def __init__(self, application: Application, prefix: str, logins: Logins | None) -> None:
        self._application = application
        self._prefix = prefix
        self._logins = logins
        self._public = {"/favicon.ico", f"{prefix}/alive", f"{prefix}/login", f"{prefix}/logout"}
        self._sockets: dict[IOStream, Login] = {}
        if logins:
            PeriodicCallback(lambda: self._recheck(logins), RECHECK_MILLISECONDS).start()

    def find_handler(self, request: HTTPServerRequest, **_: Any) -> Any:
        refusal = self._check(request)
        if not refusal:
            return None
        request.uri = request.path[:100]  # for the log
        refusal["prefix"] = self._prefix
        return self._application.get_handler_delegate(request, _Refusal, refusal)

    def _check(self, request: HTTPServerRequest) -> dict[str, Any]:
        """Return the arguments of a `_Refusal`, or no arguments if the request may pass."""
        target = request.uri or ""
        if (size := len(target)) > MAX_ADDRESS:
            problem = f"This address has {size:,} characters, and the limit is {MAX_ADDRESS:,}."
            return {"status": 414, "problem": f"{problem} Ask for the link again."}
        logins = self._logins
        if not logins or request.path in self._public:
            return {}
        given = request.arguments
        if logins.access.oauth and "state" in given and ("code" in given or "error" in given):
            return {"location": f"{self._prefix}/login?{request.query}"}  # back from the provider
        is_socket = "Upgrade" in request.headers
        login = logins.find(request)
        if not login and is_socket:
            return {"status": 403, "problem": "Log in first."}
        if not login:
            return {"location": f"{self._prefix}/{_way_to_log_in(request, target, logins)}"}
        if not logins.access.allows(login.name):
            problem = f"{login.name} is not allowed here. Ask whoever runs the server."
            return {"status": 403, "problem": problem, "form": "logout"}
        # Panel's own check, and `pn.state.user`, take the name from this cookie.
        signed_name = create_signed_value(logins.secret, "user", login.name)
        request.cookies["user"] = signed_name.decode()  # type: ignore[assignment]
        if is_socket:
            self._sockets[request.connection.stream] = login  # type: ignore[union-attr]
        return {}

    async def _recheck(self, logins: Logins) -> None:
        """Read the password file again, and close each websocket whose login has ended."""
        await logins.reread()
        for stream, login in list(self._sockets.items()):
            if stream.closed() or not logins.is_valid(login):
                stream.close()  # a websocket's polite close would take messages for 5 s more
                del self._sockets[stream]


def _way_to_log_in(request: HTTPServerRequest, target: str, logins: Logins) -> str:
    """Return the page, with its query, to which a visitor with no login is sent."""
    page = "login"
    if logins.access.oauth:
        if len(target) > MAX_OAUTH_TARGET:
            target = request.path
        if logins.cookie_in(request) == LOGGED_OUT:
            page = "logout"  # or the provider would log a reloading page in again, unasked
    return f"{page}?next={quote(target, safe='/[],:=')}"


class _Refusal(RequestHandler):
    """The answer to a refused request: a redirect to `location`, or a page that says why."""

    def initialize(self, **answer: Any) -> None:
        self._answer = answer

    def prepare(self) -> None:
        self.set_header("Cache-Control", "no-store")
        if "location" in self._answer:
            self.redirect(self._answer["location"])
        else:
            self.set_status(self._answer["status"])
            self.finish(TEMPLATE.render(self._answer))
