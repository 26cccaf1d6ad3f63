"""The web server. It listens on loopback by default, and takes only its own pages' websockets."""

import errno
import gc
import logging
import socket
import threading
import webbrowser
from collections.abc import Callable, Mapping
from typing import Any

from panel.io.server import Server, get_server
from tornado.web import RedirectHandler, RequestHandler
from tornado.websocket import WebSocketClosedError

from brightcore.errors import SettingsError

from .auth import EVERYWHERE, LOOPBACK, Access
from .gate import HTTP_LIMITS, Gate
from .hooks import PING_MILLISECONDS, application_of, manage_sockets, put_in_front
from .logins import Logins

DEFAULT_PORT = 5006


class Alive(RequestHandler):
    """Tells a page that the server is there. It needs no login, so it says nothing else."""

    def get(self) -> None:
        self.set_status(204)
        self.set_header("Cache-Control", "no-store")
        self.clear_header("Server")

    head = get


def make_server(
    routes: Mapping[str, Callable[[], Any]],
    *,
    port: int | None = None,
    access: Access | None = None,
    **options: Any,
) -> Server:
    """Bind a server that builds a page for each viewer. Start it with `run`.

    Parameters
    ----------
    routes
        Paths such as "/", and the functions that build their pages.
    port
        None takes 5006 if that is free, and else any free port, as 0 does.
    access
        Another address, a prefix or a login.
    **options
        For Panel's `get_server`. They override ours.
    """
    access = access or Access()
    port = free_port(port, access.address)
    settings = {
        **access.server_options(port),
        "title": "brightcore",
        "location": False,
        "http_server_kwargs": dict(HTTP_LIMITS),
        "websocket_compression_level": 1,  # the scatter plots' pictures shrink twentyfold
        "keep_alive_milliseconds": PING_MILLISECONDS,
        "unused_session_lifetime_milliseconds": 120_000,  # for a page that has yet to connect
        "check_unused_sessions_milliseconds": 250,
        **options,
    }
    logins = Logins(access, port, settings["cookie_secret"]) if access.has_login else None
    own_routes = [("/alive", Alive), *(logins.routes() if logins else [])]
    settings["extra_patterns"] = [*own_routes, *settings.get("extra_patterns", [])]
    # Panel takes plain functions only.
    pages = {path: (lambda build=build: build()) for path, build in routes.items()}
    server = get_server(pages, port=port, **settings)
    application = application_of(server)
    put_in_front(server, Gate(application, access.path, logins))
    manage_sockets(application, settings["keep_alive_milliseconds"])
    if access.path:  # a page's links are relative, so it needs the closing slash
        to_slash = {"url": f"{access.path}/", "permanent": False}
        application.add_handlers(".*", [(access.path, RedirectHandler, to_slash)])
    return server


def free_port(wanted: int | None, address: str = LOOPBACK) -> int:
    """The port to listen on. One that was asked for by number must be free."""
    with socket.socket() as probe:
        if hasattr(socket, "SO_REUSEPORT"):  # as the server will, except on Windows
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((address, DEFAULT_PORT if wanted is None else wanted))
        except OSError as error:
            if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
                raise SettingsError(
                    f"{address} is not an address of this machine. Give another with --address."
                ) from error
            if wanted is None:
                return free_port(0, address)
            why = "is in use" if error.errno == errno.EADDRINUSE else "cannot be used"
            raise SettingsError(f"Port {wanted} {why}. Choose another with --port.") from error
        return probe.getsockname()[1]


def url_of(server: Server) -> str:
    return url_at(server.address, server.port, server.prefix)


def url_at(address: str | None, port: int | None, prefix: str) -> str:
    host = "localhost" if address in (LOOPBACK, EVERYWHERE) else address
    return f"http://{host}:{port}{prefix}/"


def open_browser(url: str) -> None:
    """On a thread, since a text-mode browser would not return."""
    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _is_news(record: logging.LogRecord) -> bool:
    """A viewer who closes the page while a frame is on its way is no cause for a warning."""
    closed = record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError)
    return not closed and "connection was closed" not in record.getMessage()


def run(server: Server, *, browser: bool = False) -> None:
    """Serve until interrupted."""
    for name in ("asyncio", "bokeh.server.views.ws", "panel.io.document"):
        logging.getLogger(name).addFilter(_is_news)
    gc.freeze()  # so that no viewer waits while the collector walks the imported libraries
    gc.set_threshold(20_000)  # a page is many small objects, and few of them are garbage
    server.start()
    if browser:
        open_browser(url_of(server))
    try:
        server.io_loop.start()
    finally:
        server.stop()
