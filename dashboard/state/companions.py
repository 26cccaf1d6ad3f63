"""The other observations in a viewer's work: the second one, and those that were sampled."""

import posixpath
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from brightcore._utils.progress import Progress
from brightcore._utils.text import refuse_unknown
from brightcore.analysis.sampling.tables import without_samples
from brightcore.detection import redetect
from brightcore.errors import BrightcoreError, InputError

from ..filters import LINK_ERRORS
from ..formatting import for_page
from ..ui.memory import read_description
from ..ui.worker import Worker
from .links import linked_view
from .result import Source, State
from .sampling import with_source
from .workspace import Library

MAX_SAMPLES = 20  # in one link, since each reads an observation
# A link may give these options of `add_samples`. None of them names a file.
_OPTIONS = ("offset", "offset_in_other", "window", "rotation")


def open_companions(
    state: State, link: Mapping[str, str], library: Library, progress: Progress
) -> Callable[[], list[str]]:
    """Open a link's second observation and take its samples, on a thread.

    Return a function that gives them to the state, and returns a sentence for each failure.
    Samples that the result's file holds already are not taken again.
    """
    result = sampled = state.result
    second = None
    sources = {}
    problems = []

    def in_library(name: str) -> str:
        return posixpath.normpath(posixpath.join(posixpath.dirname(state.file), name))

    @contextmanager
    def attempt(part: str) -> Iterator[None]:
        try:
            yield
        except (BrightcoreError, *LINK_ERRORS) as error:
            why = for_page(error) if isinstance(error, BrightcoreError) else "The link is damaged."
            problems.append(f"The {part} could not be brought back. {why}")

    if "second" in link:
        with attempt("second observation"):
            second = library.open(in_library(link["second"]), progress, result.settings)
    with attempt("samples"):
        stored = read_description(linked_view({}, result).get("samples", "{}"))
        wanted = read_description(link.get("samples", "{}"))
        if len(wanted) > MAX_SAMPLES:
            raise InputError(f"A link may have {MAX_SAMPLES} at most.")
        for name, options in wanted.items():
            if not options:
                sampled = without_samples(sampled, name)
                continue
            with attempt(f"samples of {name}"):
                is_stored = name in result.samples and options == stored.get(name)
                file = in_library(options.pop("file"))
                refuse_unknown(options, _OPTIONS)
                source = Source(partial(library.open_other, file), file, options)
                if not is_stored:
                    sampled = with_source(sampled, name, source, progress)
                sources[name] = source

    def give() -> list[str]:
        if second:
            with attempt("second observation"):  # Its cube may be lost.
                state.compare_with(second, in_library(link["second"]))
        state.sources = sources
        state.take_samples(sampled, next(reversed(sampled.samples), ""))
        return problems

    return give


def keep_second_in_step(state: State) -> None:
    """Detect again in a second observation that the page opened, whenever the settings change."""
    worker = Worker()

    def follow(*_: Any) -> None:
        worker.cancel()
        second = state.second
        settings = state.result.settings
        if second is None or second.file is None or second.result.path:
            return
        if second.result.settings != settings:
            worker.run(
                lambda progress: redetect(second.result, settings, progress=progress),
                lambda found: setattr(state, "second", replace(second, result=found)),
                state.tell,
            )

    state.param.watch(follow, ["result", "second"])
