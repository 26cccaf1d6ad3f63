"""All that the server takes from the private parts of Bokeh, Panel and Tornado.

Check each at every upgrade. Each says what it gains, and tests/dashboard/server holds it.
"""

from typing import Any

import panel as pn
from panel.io.server import Server
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import PeriodicCallback
from tornado.routing import Router

PING_MILLISECONDS = 5_000
MAX_MISSED_PINGS = 5
ZLIB_HEADER = b"\x78\x01"  # at its quickest level


def application_of(server: Server) -> Any:
    """Bokeh's Tornado application, for the gate to pass requests to."""
    return server._tornado


def put_in_front(server: Server, router: Router) -> None:
    """Send every request to `router`. Bokeh has no hook that comes before all of its routes."""
    server._http.request_callback = router


class RedirectUnderPrefix:
    """For an OAuth handler: where the provider sends people back to.

    Panel's versions disagree on whether that address holds the prefix.
    """

    request: HTTPServerRequest
    prefix: str

    @property
    def _redirect_uri(self) -> str:
        own = f"{self.request.protocol}://{self.request.host}{self.prefix}"
        return pn.config.oauth_redirect_uri or own


def manage_sockets(application: Any, ping_milliseconds: int) -> None:
    """End a session with its websocket, and a websocket when its viewer has gone.

    The method that this wraps is the only place where a socket and its session meet.
    """
    connect = application.new_connection

    def new_connection(protocol: Any, handler: Any, context: Any, session: Any) -> Any:
        connection = connect(protocol, handler, context, session)
        _close_only_once(application, handler, connection)
        # This takes effect when the socket closes, so a page that is still loading keeps its time.
        session.request_expiration()
        if handler.ws_connection is None:  # it closed while the session was being made
            application.client_lost(connection)
            return connection
        # A message is many small writes, and Nagle's algorithm holds some for 40 ms.
        handler.set_nodelay(True)
        _compress_only_once(handler.ws_connection)
        if ping_milliseconds:
            _drop_when_silent(handler, ping_milliseconds)
        return connection

    application.new_connection = new_connection


def _close_only_once(application: Any, handler: Any, connection: Any) -> None:
    """Bokeh drops a connection whose ping fails, and then logs an error when its socket closes."""
    close = handler.on_close
    handler.on_close = lambda: close() if connection in application._clients else None


def _compress_only_once(socket: Any) -> None:
    """Send the player's frames as they are. To deflate them again costs as much as to pack them."""
    write = socket.write_message

    def write_message(message: Any, binary: bool = False) -> Any:
        compressor = socket._compressor
        if binary and message[:2] == ZLIB_HEADER:
            socket._compressor = None  # each message says for itself whether it is compressed
        try:
            return write(message, binary=binary)
        finally:
            socket._compressor = compressor

    socket.write_message = write_message


def _drop_when_silent(handler: Any, ping_milliseconds: int) -> None:
    """Close a socket that has stopped answering Bokeh's pings, as a sleeping laptop's does.

    Tornado's own timeout would also cut off a slow download, behind which a ping must wait.
    """
    stream = handler.ws_connection.stream
    last, missed = None, 0

    def check() -> None:
        nonlocal last, missed
        # The count is private to Tornado. While data queue up, it grows only if they are taken.
        signs = handler.latest_pong, stream.writing() and stream._total_write_done_index
        last, missed = signs, missed + 1 if signs == last else 0
        if stream.closed() or missed >= MAX_MISSED_PINGS:
            stream.close()
            checks.stop()

    checks = PeriodicCallback(check, ping_milliseconds)
    checks.start()
