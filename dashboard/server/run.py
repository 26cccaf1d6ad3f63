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
from tornado.web import RequestHandler
from tornado.websocket import WebSocketClosedError

from brightcore.errors import SettingsError

from .auth import EVERYWHERE, LOOPBACK, Access
from .gate import Gate
from .hooks import PING_MILLISECONDS, application_of, manage_sockets, skip_unset_properties
from .logins import Logins

DEFAULT_PORT = 5006  # Panel's
# In bytes. Past these, Tornado hangs up or says only "400". The first is above any browser's
# longest address, so that the gate can say what is wrong. Only the login form sends a body.
HTTP_LIMITS = {"max_header_size": 2_500_000, "max_body_size": 100_000}


class Alive(RequestHandler):
    """The route that tells a page that the server is up. It needs no login, and says no more."""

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
    """Make a server that builds a page for each viewer. Start it with `run`.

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
    settings["extra_patterns"] = [("/alive", Alive), *(logins.routes() if logins else [])]
    # Panel takes plain functions only.
    pages = {path: (lambda build=build: build()) for path, build in routes.items()}
    server = get_server(pages, port=port, **settings)
    application = application_of(server)
    # Tornado tries added routes before the application's own, here for every host and path.
    application.add_handlers(".*", [(".*", Gate(application, access.path, logins))])
    manage_sockets(application, settings["keep_alive_milliseconds"])
    skip_unset_properties()
    return server


def free_port(wanted: int | None, address: str = LOOPBACK) -> int:
    """Return a port to listen on. A port that was asked for by its number must be free."""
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
    """Return the address of a server's home page."""
    return url_at(server.address, server.port, server.prefix)


def url_at(address: str | None, port: int | None, prefix: str) -> str:
    host = "localhost" if address in (LOOPBACK, EVERYWHERE) else address
    return f"http://{host}:{port}{prefix}/"


def open_browser(url: str) -> None:
    """Open a page in the user's browser, on a thread, since a text-mode browser would block."""
    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Drop the warnings that come when a viewer closes the page while a frame is on its way."""
    closed = record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError)
    return not closed and "connection was closed" not in record.getMessage()


def run(server: Server, *, browser: bool = False) -> None:
    """Serve until interrupted."""
    for name in ("asyncio", "bokeh.server.views.ws", "panel.io.document"):
        logging.getLogger(name).addFilter(_is_worth_logging)
    gc.freeze()  # so that no viewer waits while the collector walks the imported libraries
    gc.set_threshold(20_000)  # a page is many small objects, and few of them are garbage
    server.start()
    if browser:
        open_browser(url_of(server))
    try:
        server.io_loop.start()
    finally:
        server.stop()
