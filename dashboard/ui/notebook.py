"""Making a notebook ready for the views."""

import sys
from typing import Any

import panel as pn

from .hooks import extension_loaded
from .session import served

_loaded_by: list[str | None] = []  # the cell whose output holds the scripts, and its last run


def load_scripts() -> None:
    """In a kernel, put Panel's scripts in the notebook itself, so that no network is needed.

    It is done once, and again whenever that cell runs, since running it clears its output. A
    notebook that has called `panel.extension` itself is left as it is.
    """
    shell: Any = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if not hasattr(shell, "kernel") or served():
        return
    request = shell.kernel.get_parent()
    if request.get("msg_type") != "execute_request":
        return
    cell = request["metadata"].get("cellId")
    run = request["msg_id"]
    again = _loaded_by and cell and cell == _loaded_by[0] and run != _loaded_by[1]
    if again or not extension_loaded():
        _loaded_by[:] = cell, run
        pn.extension(inline=True)
