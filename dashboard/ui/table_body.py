"""The cells of a table.

It is here, and not with its view, since Panel serves a script only from below its module's folder.
"""

import param

from .hooks import STATIC, Component


class TableBody(Component):
    """One page of a table's cells. Clicks come back as ids, never as row positions."""

    spec = param.String()

    _bundle = STATIC / "table.js"
