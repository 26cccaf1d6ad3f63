"""A viewer's session, and work that is done outside it.

Views may be changed only within their session: on the event loop, or on the one thread at a time
that Bokeh lends it. Whatever can wait for a disk, a database or a calculation runs on a thread of
its own, and hands its outcome back with `Session.later`.
"""

import asyncio
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import panel as pn
from panel.io.document import unlocked
from panel.io.state import set_curdoc

_notebook_turn = threading.RLock()  # a kernel may take gestures on a thread of their own


def served() -> bool:
    """Tell whether the code runs for a served page, and not in a notebook or a script."""
    return getattr(pn.state.curdoc, "session_context", None) is not None


@contextmanager
def acting() -> Iterator[None]:
    """Enclose one action of a viewer. No other runs meanwhile, and its changes go out together."""
    with nullcontext() if served() else _notebook_turn, unlocked():
        yield


class Session:
    """A handle on the place where it was made: a served page, a notebook, or a script."""

    def __init__(self) -> None:
        self._doc = pn.state.curdoc if served() else None
        try:
            self._loop: asyncio.AbstractEventLoop | None = asyncio.get_running_loop()
        except RuntimeError:  # a script, or one of Bokeh's threads
            self._loop = None

    @property
    def is_script(self) -> bool:
        """True if there is no event loop to keep free, so that work is done without threads."""
        return self._doc is None and self._loop is None

    @property
    def ended(self) -> bool:
        """True once the viewer has left."""
        closed = self._loop is not None and self._loop.is_closed()
        return closed or (self._doc is not None and self._doc.session_context is None)

    def later(self, action: Callable[[], Any]) -> None:
        """Run something in the session, unless it has ended. Any thread may ask."""
        if self._loop is None:
            self._enter(action)
        elif not self.ended:
            self._loop.call_soon_threadsafe(self._enter, action)

    def _enter(self, action: Callable[[], Any]) -> None:
        def run() -> None:
            with set_curdoc(self._doc) if self._doc else nullcontext(), acting():
                action()

        if self._doc is None:
            run()
        elif not self.ended:
            self._doc.add_next_tick_callback(run)
