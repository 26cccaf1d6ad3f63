"""Short movies of single events, which the browser stores and loops without the server."""

from typing import Any

import param

from .hooks import STATIC, Component, static


class Clips(Component):
    """The component that shows the clips.

    `spec` says which to show and which come next. The browser asks for those that it lacks.
    """

    spec = param.String()

    _bundle = STATIC / "clips.js"
    _stylesheets = [static("style.css"), static("clips.css")]  # noqa: RUF012

    def tell(self, **message: Any) -> None:
        """Send the browser `clips`, or a command: `toggle` or `step`."""
        self._send_msg(message)
