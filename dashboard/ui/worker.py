"""Slow work on threads, with its progress and its outcome shown in the session."""

import logging
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from brightcore._utils.progress import Progress, run_stoppably
from brightcore.errors import BrightcoreError

from ..formatting import for_page
from . import controls as ui
from .session import Session

log = logging.getLogger(__name__)
T = TypeVar("T")


class Cancelled(Exception):
    """The job was stopped or superseded, or its viewer has left."""


def _attempt(job: Callable[[], Any]) -> tuple[bool, Any]:
    """Run a job, and return (True, its value) or (False, a message for the viewer)."""
    try:
        return True, job()
    except Cancelled:
        return False, "Stopped."
    except BrightcoreError as error:
        return False, for_page(error)
    except MemoryError:
        return False, "The server ran out of memory. Try a smaller part of the data."
    except Exception as error:
        log.exception("A job failed")
        return False, f"That failed unexpectedly: {type(error).__name__}: {error}"


class Worker:
    """A runner of one slow job at a time, on a thread.

    A newer job, or the viewer's leaving, stops the job.
    `doing` is the job's stage and the fraction done, or None. `redraw` is called as it changes.
    """

    def __init__(self, redraw: Callable[[], Any] = lambda: None) -> None:
        self.doing: tuple[str, float] | None = None
        self._redraw = redraw
        self._latest: object = None
        self._turn = threading.Lock()
        self._withdraw: Any = None  # removes the message of the last failure

    @property
    def busy(self) -> bool:
        return self._latest is not None

    def cancel(self) -> None:
        self._latest = None
        self._report(None)

    def hold_back(self, seconds: float) -> None:
        """Let no job of an idle worker begin for some time."""
        self._turn.acquire()
        threading.Timer(seconds, self._turn.release).start()

    def _report(self, doing: tuple[str, float] | None) -> None:
        self.doing = doing
        self._redraw()

    def progress_bar(self) -> ui.Item | None:
        return ui.progress(*self.doing) if self.doing else None

    def controls(self, name: str, stop: Callable[[], Any] | None = None) -> list[ui.Item | None]:
        """Return a progress bar and a Stop button, or nothing if there is no job."""
        button = ui.button(name, "", stop or self.cancel, icon="close", title="Stop")
        return [self.progress_bar(), button] if self.doing else []

    def run(
        self,
        job: Callable[[Progress], T],
        done: Callable[[T], Any],
        failed: Callable[[str], Any],
        *,
        stage: str = "",
    ) -> None:
        """Call `job(progress)` on a thread, then `done(value)` or `failed(why)` in the session.

        A `stage` is shown at once. Without one, a quick job shows no progress at all. If
        `failed` returns a function, as `state.tell` does, the next job calls it first.
        """
        if self._withdraw:
            self._withdraw()
        self.doing = None
        if stage:
            self._report((stage, 0))
        ticket = self._latest = object()
        session = Session()
        next_report = time.monotonic() + 0.1  # seconds; a quicker job shows no progress

        def check() -> None:
            if self._latest is not ticket or session.ended:
                raise Cancelled

        def report(doing: tuple[str, float]) -> None:
            if self._latest is ticket:
                self._report(doing)

        def progress(stage: str, step: int, steps: int) -> None:
            nonlocal next_report
            check()
            if stage and time.monotonic() > next_report:
                next_report = time.monotonic() + 0.2
                session.later(partial(report, (stage, step / max(steps, 1))))

        def in_turn(progress: Progress) -> Any:
            """Wait until the job before has stopped, and run this one if it is still wanted."""
            with self._turn:
                check()
                return job(progress)

        def finish(succeeded: bool, value: Any) -> None:
            if self._latest is ticket:
                self.cancel()
                if succeeded:  # what cannot be shown is a failure too, and not a blank page
                    succeeded, value = _attempt(partial(done, value))
                if not succeeded:
                    self._withdraw = failed(value)

        def work() -> None:
            session.later(
                partial(finish, *_attempt(partial(run_stoppably, in_turn, progress, stage)))
            )

        if session.is_script:
            work()
        else:
            threading.Thread(target=work, daemon=True).start()


class Queue:
    """A thread for saving, which runs all its jobs in order, even if the viewer leaves."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    def run(
        self, job: Callable[[], T], done: Callable[[T], Any], failed: Callable[[str], Any]
    ) -> None:
        """Call `job()` in its turn, then `done(value)` or `failed(why)` in the session."""
        session = Session()

        def work() -> None:
            succeeded, value = _attempt(job)
            session.later(partial(done if succeeded else failed, value))

        if session.is_script:
            work()
        else:
            self._thread.submit(work)


def poll(look: Callable[[], Any], seconds: float) -> None:
    """Call a method again and again on a thread, while its owner and the session last."""
    session = Session()
    method = weakref.WeakMethod(look)

    def repeat() -> None:
        time.sleep(seconds)
        while not session.ended and (found := method()):
            _attempt(found)
            del found  # so that nothing holds the owner during the sleep
            time.sleep(seconds)

    if not session.is_script:
        threading.Thread(target=repeat, daemon=True).start()
