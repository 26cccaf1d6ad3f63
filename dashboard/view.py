"""What every view shares: drawing on a change of state, and work off the event loop."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import panel as pn
import param
from panel.io.document import unlocked
from panel.io.state import set_curdoc

from brightcore.errors import BrightcoreError

from .notebook import load_scripts

log = logging.getLogger(__name__)


class View(pn.viewable.Viewer):
    """A view of a state. It builds its models once, and `draw` updates their data.

    A subclass names the state's parameters in `watches`, and ends its `__init__` with `start`.
    """

    visible = param.Boolean(True, doc="A hidden view puts off drawing until it is shown.")
    extra_controls = param.List(doc="Functions of this view that return more control items.")

    watches: ClassVar[tuple[str, ...]] = ()

    def __init__(self, state: Any, **params: Any) -> None:
        super().__init__(**params)
        load_scripts()
        self.state = state
        self._stale: set[str] = set()

    def start(self, layout: pn.viewable.Viewable) -> None:
        self.layout = layout
        own = [name for name in self.param if name != "name"]
        shared = [name for name in self.watches if name in self.state.param]
        self.param.watch(self._changed, own)
        self._watcher = self.state.param.watch(self._changed, shared)
        self.refresh(*own, *shared)

    def close(self) -> None:
        """Stop following the state."""
        self.state.param.unwatch(self._watcher)

    def draw(self, changed: set[str]) -> None:
        """Bring the models up to date, given the names of the parameters that changed."""
        raise NotImplementedError

    def reads(self) -> set[str | None] | None:
        """The columns of `set_columns` on which it depends. None is all of them."""
        return None

    def refresh(self, *changed: str) -> None:
        self._stale.update(changed)
        if "visible" in changed:
            self.layout.visible = self.visible
        if self.visible:
            stale, self._stale = self._stale, set()
            self.draw(stale)
            pn.io.push_notebook(self.layout)

    def more_controls(self) -> list[Any]:
        return [item for make in self.extra_controls for item in make(self)]

    def _changed(self, *events: param.parameterized.Event) -> None:
        changed = {event.name: event for event in events}
        # A verdict changes a few columns, and twenty viewers must not redraw every plot for it.
        altered, reads = self.state.altered if "events" in changed else None, self.reads()
        if altered and reads is not None and not altered & reads:
            del changed["events"]
            if (rows := changed.get("selected")) and np.array_equal(rows.old, rows.new):
                del changed["selected"]
        if changed:
            self.refresh(*changed)

    def __panel__(self) -> pn.viewable.Viewable:
        return self.layout


def batched(action: Callable[[Any], None]) -> Callable[[Any], None]:
    """Wrap a Bokeh event handler, so that all it changes reaches the browser as one message."""

    def handler(event: Any) -> None:
        with unlocked():
            action(event)

    return handler


def scheduler() -> Callable[[Callable[[], Any]], None]:
    """A function that any thread can call to run something in the current viewer's session."""
    doc = pn.state.curdoc

    def run(action: Callable[[], Any]) -> None:
        with set_curdoc(doc), unlocked():
            action()

    def in_session(action: Callable[[], Any]) -> None:
        if doc.session_context is not None:  # or else the viewer has left
            doc.add_next_tick_callback(partial(run, action))

    if doc is not None and doc.session_context is not None:
        return in_session
    try:
        return asyncio.get_running_loop().call_soon_threadsafe  # type: ignore[return-value]
    except RuntimeError:
        return _at_once


def _at_once(action: Callable[[], Any]) -> None:
    action()


class Superseded(Exception):
    """A newer request has taken this one's place."""


class Worker:
    """Runs one slow job at a time on a thread. A newer job supersedes an older one.

    `report` is given the progress as (text, fraction), or None when there is nothing to wait for.
    """

    def __init__(self, report: Callable[[tuple[str, float] | None], None]) -> None:
        self._report = report
        self._latest: object = None
        self._turn = threading.Lock()

    def cancel(self) -> None:
        self._latest = None
        self._report(None)

    def run(
        self, job: Callable[..., Any], done: Callable[[Any], None], failed: Callable[[str], None]
    ) -> None:
        """Call `job(progress)` on a thread, then `done(value)` or `failed(why)` in the session."""
        ticket = self._latest = object()
        later = scheduler()
        shown = [0.0]

        def if_latest(action: Callable[[Any], None], value: Any, *, last: bool = False) -> None:
            if self._latest is ticket:
                if last:
                    self.cancel()
                action(value)

        def progress(stage: str, step: int, steps: int) -> None:
            if self._latest is not ticket:
                raise Superseded
            if time.monotonic() > shown[0]:
                shown[0] = time.monotonic() + 0.2
                later(partial(if_latest, self._report, (stage, step / max(steps, 1))))

        def work() -> None:
            try:
                with self._turn:
                    progress("Starting", 0, 1)
                    outcome = done, job(progress)
            except Superseded:
                return
            except BrightcoreError as error:
                outcome = failed, str(error)
            except Exception as error:
                log.exception("A job failed")
                outcome = failed, f"That failed unexpectedly: {type(error).__name__}: {error}"
            later(partial(if_latest, *outcome, last=True))

        if later is _at_once:  # a script, with no event loop to keep free or to come back to
            work()
        else:
            threading.Thread(target=work, daemon=True).start()
