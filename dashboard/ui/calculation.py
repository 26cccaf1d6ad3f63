"""A value that a view computes on a thread, and that is never older than what was asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from brightcore._utils.progress import Progress

from . import controls as ui
from .worker import Worker

T = TypeVar("T")


class Calculation(Generic[T]):
    """`value` is None from the moment of a new question until its answer has come.

    `problem` says why there is none. `redraw` is called whenever either changes.
    """

    def __init__(self, redraw: Callable[[], Any]) -> None:
        self.value: T | None = None
        self.problem = ""
        self._redraw, self._worker = redraw, Worker(redraw)
        self._question: Any = None
        self._stopped = False

    def ask(self, question: tuple[Any, ...], job: Callable[[Progress], T]) -> None:
        """Run `job`, unless `question` equals the last one."""
        if question != self._question:
            self._take(question)
            self._worker.run(job, self._end, partial(self._end, None))

    def clear(self) -> None:
        if self._question is not None:
            self._take(None)

    def _take(self, question: Any) -> None:
        self._question, self.value, self.problem, self._stopped = question, None, "", False
        self._worker.cancel()

    def _end(self, value: T | None, problem: str = "") -> None:
        self.value, self.problem = value, problem
        self._redraw()

    def _stop(self) -> None:
        self.problem, self._stopped = "Stopped.", True
        self._worker.cancel()

    def _restart(self) -> None:
        self._question = None
        self._redraw()

    def controls(self, name: str) -> list[ui.Item | None]:
        """The progress and a button that stops it, or else one that starts it again."""
        if self._stopped:
            return [ui.button(f"restart-{name}", "Start again", self._restart, look="solid")]
        return self._worker.controls(f"stop-{name}", self._stop)
