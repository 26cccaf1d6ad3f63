"""Cut-outs that the browser keeps and loops by its own clock."""

from typing import Any

import param

from .hooks import STATIC, Component, static


class Clips(Component):
    """`spec` says which to show and which come next. The browser asks for those that it lacks."""

    spec = param.String()

    _bundle = STATIC / "clips.js"
    _stylesheets = [static("style.css"), static("clips.css")]  # noqa: RUF012

    def tell(self, **message: Any) -> None:
        """Send `clips`, or a command: `toggle` or `step`."""
        self._send_msg(message)
