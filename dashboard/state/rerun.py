"""Detect again for one viewer, with other settings, other preparation, or part of the cube."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import param

from brightcore._utils.advice import Remedy
from brightcore._utils.progress import Progress
from brightcore._utils.text import refuse_unknown
from brightcore.analysis.regions import Region
from brightcore.analysis.regions.parts import options_for
from brightcore.errors import BrightcoreError, InputError
from brightcore.results.other_readings import PART, fixed_options, whole_options
from brightcore.results.result import Result
from brightcore.settings import Settings, with_method

from ..filters import Ids, Reliable
from ..formatting import count
from ..ui.worker import Worker
from .result import State
from .workspace import READING, Library, options_of, same_reading, settings_in


class Rerun(param.Parameterized):
    """Run detection on a thread whenever a control asks. A newer request cancels an older one.

    `wanted` holds the requested value of every setting and of each option in `READING`. `note`
    describes the outcome of the last request, and `bad` is True if it failed. `refused` says
    why a setting was not taken, until another is. `then` is called when the run under way ends.
    """

    changed = param.Event(doc="Fires when the wishes, the progress or the note have changed.")

    def __init__(self, state: State, library: Library | None = None) -> None:
        super().__init__()
        self.state = state
        self.library = library or Library(Path.cwd())
        self.may_read = not state.keeps_cube
        self.worker = Worker(partial(self.param.trigger, "changed"))
        self.wanted = options_of(state.result)
        self.note = ""
        self.bad = False
        self.refused = ""
        self.then: Callable[[], None] | None = None
        self._own_result: Result | None = None  # the last result that was made here
        # The region that the cube was cut to. It is None while a new cut is being shown.
        self._region: Region | None = Region()
        self._withdraw = lambda: None  # removes the message about the last run
        state.param.watch(self._follow_state, "result")
        state.param.watch(lambda *_: self._withdraw(), ["filters", "focus", "line", "playing"])

    def _follow_state(self, *_: Any) -> None:
        """Drop the pending request if something else has changed the displayed result."""
        self._withdraw()
        if self.state.result is not self._own_result:
            self.note = ""
            self._region = Region()
            self.stop()

    def say(self, note: str, bad: bool = False) -> None:
        self.note = note
        self.bad = bad
        self.param.trigger("changed")

    def refuse(self, why: str) -> None:
        """Say why a setting was not taken."""
        self.refused = why
        self.say(why, bad=True)

    def stop(self) -> None:
        """Cancel the run, and return to the options of the displayed result."""
        self.wanted = options_of(self.state.result)
        self.then = None
        self.worker.cancel()

    def fixed(self) -> dict[str, str]:
        """Return the options that cannot be changed now, each with the reason."""
        if self.state.cube_problem:
            return dict.fromkeys(self.wanted, self.state.cube_problem)
        if not self.may_read:
            return dict.fromkeys(READING, "The true events belong to the cube as it is.")
        return fixed_options(self.state.opened)

    def change(self, *, announce: bool = False, **options: Any) -> None:
        """Detect again with some options changed.

        Conflicting settings raise an error but stay in `wanted`, so that the next change can
        resolve the conflict. With `announce`, the outcome also becomes the state's message.
        """
        refuse_unknown(options, self._offered(self.wanted))
        self.wanted = wanted = self.wanted | with_method(options)
        self.refused = ""
        self.then = None
        self.worker.cancel()
        settings_in(wanted)  # raises if the settings conflict
        if wanted == options_of(self.state.result):
            return self.say("")
        job = partial(self.library.tune, self.state.opened, wanted, self.state.result)
        self._start(job, announce)

    def _offered(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return those of these options that the viewer may change."""
        return {k: v for k, v in options.items() if self.may_read or k not in READING}

    def reset(self) -> None:
        """Return to the options with which the result was opened."""
        self.change(**self._offered(options_of(self.state.opened)))

    # A part

    @property
    def is_part(self) -> bool:
        """Return whether the displayed result covers only part of its observation."""
        now = options_of(self.state.result)
        return any(now[name] != value for name, value in whole_options(self.state.result).items())

    @property
    def can_narrow(self) -> bool:
        """Return whether the filters select a region that the cube has not been cut to yet."""
        if self._region is None or "region" in self.fixed():
            return False
        try:
            return self.state.region() not in (Region(), self._region)
        except BrightcoreError:
            return False

    def detect_here(self) -> None:
        """Detect only in the box and the frames round the region that the filters choose."""
        region = self.state.region()
        opened = self.state.opened
        result = self.state.result
        settings = self._valid_settings()
        now = options_of(result)
        # Saving can embed the cube, and the part must be counted in what will be cut.
        basis = opened if same_reading(options_of(opened), now) else result

        def job(progress: Progress) -> Result:
            if not (part := options_for(basis, region, settings)):
                raise InputError(
                    "Detection takes a box of pixels and a run of frames, and the smallest that "
                    "hold this region are all that is on show. The filters select in it already."
                )
            return self.library.tune(opened, now | vars(settings) | part, result, progress)

        self.wanted = now | vars(settings)
        self._start(job, True, region)

    def detect_in_whole(self) -> None:
        self._apply(whole_options(self.state.result))

    # Advice

    def blocks(self, remedy: Remedy) -> bool:
        """Return whether a remedy needs an option that cannot be changed here."""
        fixed = self.fixed()
        return any(name in fixed or name not in self.wanted for name in remedy.options)

    def would_help(self, remedy: Remedy) -> bool:
        """Return whether following a remedy would change anything."""
        now = options_of(self.state.result)
        return not remedy.options or now | remedy.options != now

    def follow(self, remedy: Remedy) -> None:
        """Apply the filters and options that a notice recommends."""
        if remedy.min_reliability is not None:
            self.state.add_filter(Reliable())
        if remedy.without_event is not None:
            self.state.add_filter(Ids((remedy.without_event,)).inverted())
        if remedy.options:
            self._apply(remedy.options)

    # Running

    def _valid_settings(self) -> Settings:
        """Return the requested settings, or the displayed result's if those conflict."""
        try:
            return settings_in(self.wanted)
        except BrightcoreError:
            return self.state.result.settings

    def _apply(self, options: dict[str, Any]) -> None:
        self.change(announce=True, **vars(self._valid_settings()) | options)

    def _start(
        self, job: Callable[[Progress], Result], announce: bool, region: Region | None = None
    ) -> None:
        def failed(why: str) -> None:
            then = self.then
            self.stop()
            self.refuse(why)
            if announce:
                self._withdraw = self.state.tell(why)
            if then:
                then()

        self.worker.run(job, partial(self._found, announce, region), failed, stage="Starting")

    def _found(self, announce: bool, region: Region | None, result: Result) -> None:
        """Show a new result, and report how the number of events has changed."""
        state = self.state
        old = len(state.result.events)
        new = len(result.events)
        change = f"{new - old:+,}".replace("-", "\N{MINUS SIGN}") if new != old else "no change"
        before = options_of(state.result)
        self.wanted = options_of(result)
        self.refused = ""
        self._own_result = result
        if any(before[name] != self.wanted[name] for name in PART):
            self._region = None if region else Region()
        earlier_message = state.message
        old_in_region = region.holds(state.result).sum() if region else 0
        state.show(result, tuned=True)
        if self._region is None:  # only now, since showing can move the filters with the scene
            self._region = state.region()
        self.say(f"{old:,} → {count(new)} ({change})")
        if announce:
            message = f"{self.note}."
            if region:
                message += f" The last run had {old_in_region:,} in the region. "
                message += _describe_part(result, region)
            if state.message != earlier_message:  # a view has remarked on the new result
                message += f" {state.message}"
            self._withdraw = state.tell(message.rstrip())
        if then := self.then:
            self.then = None
            then()


def extent(result: Result) -> str:
    """Describe the range of source pixels and frames that was searched."""
    x = result.grid.x
    y = result.grid.y
    frame = result.grid.frame
    return f"x {x[0]} to {x[-1]}, y {y[0]} to {y[-1]} px, frames {frame[0]} to {frame[-1]}"


def _describe_part(result: Result, region: Region) -> str:
    """Explain which part of the cube was searched, and why its events can differ."""
    upright = (p.unit == "px" and len({*p.x}) == len({*p.y}) == 2 for p in region.polygons)
    exact = all(upright) and not region.holes
    box = "" if exact else ": the smallest box round the region, in which the filters still select"
    return (
        f"Detected only in {extent(result)}{box}. The noise and the background are the part's "
        "own, so its events can differ from those of the whole."
    )
