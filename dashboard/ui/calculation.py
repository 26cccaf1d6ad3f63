"""A value that a view computes on a thread, and that always belongs to the latest inputs."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from brightcore._utils.progress import Progress

from . import controls as ui
from .worker import Worker

T = TypeVar("T")


class Calculation(Generic[T]):
    """The result of one slow job at a time.

    `value` is None from the moment that the inputs change until the new result has come. If the
    job fails or is stopped, `problem` says why. `redraw` is called whenever either changes.
    """

    def __init__(self, redraw: Callable[[], Any]) -> None:
        self.value: T | None = None
        self.problem = ""
        self._redraw = redraw
        self._worker = Worker(redraw)
        self._question: Any = None
        self._stopped = False

    def ask(self, question: tuple[Any, ...], job: Callable[[Progress], T]) -> None:
        """Run `job`, unless `question`, which lists its inputs, equals the last one."""
        if question != self._question:
            self._reset(question)
            self._worker.run(job, self._end, partial(self._end, None))

    def clear(self) -> None:
        if self._question is not None:
            self._reset(None)

    def _reset(self, question: Any) -> None:
        self._question = question
        self.value = None
        self.problem = ""
        self._stopped = False
        self._worker.cancel()

    def _end(self, value: T | None, problem: str = "") -> None:
        self.value = value
        self.problem = problem
        self._redraw()

    def _stop(self) -> None:
        self.problem = "Stopped."
        self._stopped = True
        self._worker.cancel()

    def _restart(self) -> None:
        self._question = None
        self._redraw()

    def controls(self, name: str) -> list[ui.Item | None]:
        """Return a progress bar and a Stop button, or after a stop a button to start again."""
        if self._stopped:
            return [ui.button(f"restart-{name}", "Start again", self._restart, look="solid")]
        return self._worker.controls(f"stop-{name}", self._stop)
