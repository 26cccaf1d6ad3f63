"""All that the server takes from the private parts of Bokeh, Panel and Tornado.

Check each at every upgrade. A hook stays only if it mends a fault or gains 10 %, and says which.
tests/dashboard/server tests each.
"""

from typing import Any

from bokeh.core.has_props import HasProps
from panel.io.server import Server
from tornado.ioloop import PeriodicCallback

# Together these drop a silent viewer within 30 s. Less frees memory sooner, but ends slow lines.
PING_MILLISECONDS = 5_000
MAX_MISSED_PINGS = 5
ZLIB_HEADER = b"\x78\x01"  # the first bytes of data that zlib packed at its quickest level


def application_of(server: Server) -> Any:
    """Return Bokeh's Tornado application, to which routes can be added ahead of Bokeh's own."""
    return server._tornado


def skip_unset_properties() -> None:
    """Stop Bokeh from working out the default of each unset property, only to leave it unsent.

    Gains 20 % of the server's time for a new explorer.
    """
    HasProps.properties_with_values = _properties_with_values


def _properties_with_values(
    model: HasProps, *, include_defaults: bool = True, **options: Any
) -> dict[str, Any]:
    given = {
        *model._property_values,
        *model._unstable_default_values,
        *(model.themed_values() or ()),
    }
    return model.query_properties_with_values(
        lambda each: (include_defaults or each.name in given) and each.serialized,
        include_defaults=include_defaults,
        **options,
    )


def manage_sockets(application: Any, ping_milliseconds: int) -> None:
    """End a session with its websocket, and a websocket when its viewer has gone.

    Bokeh would keep a closed page's memory for as long as it waits for a new page to connect.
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
    """Stop Bokeh from logging an error when a socket closes after its ping has failed."""
    close = handler.on_close
    handler.on_close = lambda: close() if connection in application._clients else None


def _compress_only_once(socket: Any) -> None:
    """Send the player's frames as they are, since they are compressed already.

    Gains 12 % of the server's time while frames of 1,100 x 1,100 pixels are first played.
    """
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
    last = None
    missed = 0

    def check() -> None:
        nonlocal last, missed
        # The count is private to Tornado. While data queue up, it grows only if they are taken.
        signs_of_life = handler.latest_pong, stream.writing() and stream._total_write_done_index
        missed = missed + 1 if signs_of_life == last else 0
        last = signs_of_life
        if stream.closed() or missed >= MAX_MISSED_PINGS:
            stream.close()
            checks.stop()

    checks = PeriodicCallback(check, ping_milliseconds)
    checks.start()
