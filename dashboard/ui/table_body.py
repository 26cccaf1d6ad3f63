"""The cells of a table. Panel serves a component's script only from below its module's folder."""

import param

from .hooks import STATIC, Component


class TableBody(Component):
    """One page of cells. Gestures come back as ids, never as row positions."""

    spec = param.String()

    _bundle = STATIC / "table.js"
