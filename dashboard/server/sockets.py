"""The life of a viewer's websocket: its session ends with it, and it ends when the viewer does."""

from typing import Any

from tornado.ioloop import PeriodicCallback

PING_MILLISECONDS = 5_000
MAX_MISSED_PINGS = 5


def manage_sockets(application: Any, ping_milliseconds: int) -> None:
    """Wrap a private method of Bokeh's, the only place where a socket and its session meet."""
    connect = application.new_connection

    def new_connection(protocol: Any, handler: Any, context: Any, session: Any) -> Any:
        connection = connect(protocol, handler, context, session)
        # This takes effect when the socket closes, so a page that is still loading keeps its time.
        session.request_expiration()
        if handler.ws_connection is None:  # it closed while the session was being made
            application.client_lost(connection)
            return connection
        # A message is many small writes, and Nagle's algorithm holds some for 40 ms.
        handler.set_nodelay(True)
        if ping_milliseconds:
            _drop_when_silent(handler, ping_milliseconds)
        return connection

    application.new_connection = new_connection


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
