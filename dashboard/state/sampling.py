"""Sample other observations at one viewer's events, and again after each new detection."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from brightcore._utils.progress import Progress
from brightcore.analysis.sampling import add_samples
from brightcore.analysis.sampling.other import Other, open_other
from brightcore.analysis.sampling.tables import default_name
from brightcore.results.result import Result

from ..ui.worker import Worker
from .result import State


@dataclass(frozen=True)
class Source:
    """A source is an observation to sample, with the options for sampling it."""

    other: Other
    options: dict[str, Any] = field(default_factory=dict)  # for `add_samples`


class Sampling:
    """Sample observations on a thread, and add their columns to a state.

    `sources` holds the observations whose columns the state has. `redraw` is called whenever the
    progress or `problem` changes.
    """

    def __init__(self, state: State, redraw: Callable[[], Any]) -> None:
        self.state = state
        self._redraw = redraw
        self.worker = Worker(redraw)
        self.problem = ""
        self.sources: dict[str, Source] = {}
        state.param.watch(self._follow, "result")

    def add(self, other: Other) -> None:
        """Sample another observation, under a name that is free."""
        self._run(lambda _: {self._free_name(other): Source(other)})

    def add_second(self) -> None:
        """Sample the observation that plays beside the first, with its offset."""
        if (second := self.state.second) is None:
            return
        # Sampling takes an offset in the result's view. The panel shows which one was used.
        apart = second.offset_is_own and second.is_apart(self.state.grid)
        offset = (0, 0, 0) if apart else (*second.offset, second.lag)

        def opened(progress: Progress) -> dict[str, Source]:
            other = open_other(second.result, None, progress)
            return {self._free_name(other): Source(other, {"offset": offset})}

        self._run(opened)

    def change(self, name: str, **options: Any) -> None:
        """Sample one observation again, with other options."""
        old = self.sources[name]
        self._run(lambda _: {name: replace(old, options=old.options | options)})

    def _free_name(self, other: Other) -> str:
        """Return a name for an observation's columns that is not in use yet."""
        first = default_name(other)[:27]  # with a number, it must fit the limit of 30 characters
        names = (first if n == 1 else f"{first}_{n}" for n in count(1))
        return next(
            name for name in names if name not in {*self.sources, *self.state.sampled.samples}
        )

    def _follow(self, *_: Any) -> None:
        """Sample again after tuning, or forget the sources if another result has been opened."""
        self.worker.cancel()
        self.problem = ""
        if not self.state.tuned:
            self.sources = {}
        self.state.resampled = set(self.sources)
        if self.sources:
            self._run(lambda _: {})

    def _run(self, wanted: Callable[[Progress], dict[str, Source]]) -> None:
        """Sample the sources that `wanted` returns, and any that the result lacks."""
        before = self.state.sampled
        lacking = {k: v for k, v in self.sources.items() if k not in before.samples}

        def work(progress: Progress) -> tuple[Result, dict[str, Source]]:
            result = before
            sources = lacking | wanted(progress)
            for name, each in sources.items():
                result = add_samples(
                    result, each.other, name=name, progress=progress, **each.options
                )
            return result, sources

        def done(outcome: tuple[Result, dict[str, Source]]) -> None:
            result, sources = outcome
            self.sources |= sources
            self.state.resampled = set(self.sources)
            self.state.take_samples(result, list(sources)[-1])

        self.problem = ""
        self.worker.run(work, done, self.fail, stage="Sampling")

    def stop(self) -> None:
        self.worker.cancel()
        self.fail("Sampling was stopped.")

    def fail(self, why: str) -> None:
        self.problem = why
        if self.sources.keys() - self.state.sampled.samples.keys():
            self.state.tell(f"The sampled columns are empty for this run. {why}")
        self._redraw()
