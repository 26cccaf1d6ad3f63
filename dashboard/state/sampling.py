"""Sample other observations at one viewer's events, and again after each new detection."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from brightcore._utils.progress import Progress
from brightcore.analysis.sampling import add_samples
from brightcore.analysis.sampling.other import Other, open_other
from brightcore.analysis.sampling.tables import default_name, without_samples
from brightcore.results.result import Result

from ..ui.worker import Worker
from .result import Source, State


class Sampling:
    """Sample observations on a thread, and add their columns to a state.

    `redraw` is called whenever the progress or `problem` changes.
    """

    def __init__(self, state: State, redraw: Callable[[], Any]) -> None:
        self.state = state
        self._redraw = redraw
        self.worker = Worker(redraw)
        self.problem = ""
        state.param.watch(self._follow, ["result", "completeness"])

    def add(self, other: Other, file: str | None = None) -> None:
        """Sample another observation, under a name that is free."""
        self._run(lambda _: {self._free_name(other): Source(lambda _: other, file, {})})

    def add_second(self) -> None:
        """Sample the observation that plays beside the first, with its offset."""
        if (second := self.state.second) is None:
            return
        options = {"offset": (*second.offset, second.lag), "offset_in_other": second.offset_is_own}
        # Matched channels lie beside each other.
        file = second.file or (second.result.path.name if second.result.path else None)
        source = Source(partial(open_other, second.result, None), file, options)
        self._run(lambda progress: {self._free_name(source.open(progress)): source})

    def change(self, name: str, **options: Any) -> None:
        """Sample one observation again, with other options."""
        old = self.state.sources[name]
        self._run(lambda _: {name: old._replace(options=old.options | options)})

    def remove(self, name: str) -> None:
        """Remove one observation's columns, and the filters on them."""
        state = self.state
        rest = without_samples(state.sampled, name)
        state.sources = {key: each for key, each in state.sources.items() if key != name}
        state.take_samples(rest, next(reversed(rest.samples), ""))

    def _free_name(self, other: Other) -> str:
        """Return a name for an observation's columns that is not in use yet."""
        first = default_name(other)[:27]  # with a number, it must fit the limit of 30 characters
        names = (first if n == 1 else f"{first}_{n}" for n in count(1))
        taken = {*self.state.sources, *self.state.sampled.samples}
        return next(name for name in names if name not in taken)

    def _follow(self, *_: Any) -> None:
        """Sample again after tuning, or to learn the classes of newly planted events."""
        self.worker.cancel()
        self.problem = ""
        if sources := self.state.sources:
            self._run(lambda _: sources)
        else:
            self.state.sampling = False

    def _run(self, wanted: Callable[[Progress], dict[str, Source]]) -> None:
        """Sample the sources that `wanted` returns, and any that the result lacks."""
        state = self.state
        before = state.with_completeness
        lacking = {k: v for k, v in state.sources.items() if k not in before.samples}

        def work(progress: Progress) -> tuple[Result, dict[str, Source]]:
            result = before
            sources = lacking | wanted(progress)
            for name, source in sources.items():
                result = with_source(result, name, source, progress)
            return result, sources

        def done(outcome: tuple[Result, dict[str, Source]]) -> None:
            result, sources = outcome
            state.sources = state.sources | sources
            state.take_samples(result, list(sources)[-1])
            state.sampling = False

        self.problem = ""
        state.sampling = True
        self.worker.run(work, done, self._failed, stage="Sampling")

    def stop(self) -> None:
        self.worker.cancel()
        self._failed("Sampling was stopped.")

    def _failed(self, why: str) -> None:
        self.fail(why)
        self.state.sampling = False

    def fail(self, why: str) -> None:
        self.problem = why
        if self.state.sources.keys() - self.state.sampled.samples.keys():
            self.state.tell(f"The sampled columns are empty for this run. {why}")
        self._redraw()


def with_source(result: Result, name: str, source: Source, progress: Progress) -> Result:
    """Return a copy of a result, with the samples of a source under this name."""
    return add_samples(
        result, source.open(progress), name=name, progress=progress, **source.options
    )
