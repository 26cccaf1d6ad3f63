"""Detecting again for one viewer: with other settings, prepared otherwise, or in a part."""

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
from .workspace import READING, Library, options_of, settings_in


class Rerun(param.Parameterized):
    """Runs on a thread whatever any control asks for. A newer request supersedes an older.

    `wanted` holds every setting and each of `READING`. `note` says what came of the last request,
    and `bad` whether it failed.
    """

    changed = param.Event(doc="Fires when the wishes, the progress or the note have changed.")

    def __init__(self, state: State, library: Library | None = None) -> None:
        super().__init__()
        self.state, self.library = state, library or Library(Path.cwd())
        # The validation app's truth is that of one cube.
        self.may_read = not getattr(state, "keeps_cube", False)
        self.worker = Worker(partial(self.param.trigger, "changed"))
        self.wanted, self.note, self.bad = options_of(state.result), "", False
        self._mine: Result | None = None  # the last result that was made here
        self._region: Region | None = Region()  # that it was cut to; None while that is shown
        self._told = ""  # the last message that was given here
        state.param.watch(self._follow_state, "result")
        state.param.watch(self._take_back, ["filters", "focus", "line", "playing"])

    def _take_back(self, *_: Any) -> None:
        """What came of a run has been read once the viewer goes on."""
        if self.state.message == self._told:
            self.state.message = ""

    def _follow_state(self, *_: Any) -> None:
        self._take_back()
        if self.state.result is not self._mine:
            self.note, self._region = "", Region()
            self.stop()

    def say(self, note: str, bad: bool = False) -> None:
        self.note, self.bad = note, bad
        self.param.trigger("changed")

    def _tell(self, message: str) -> None:
        self.state.message = self._told = message

    def stop(self) -> None:
        self.wanted = options_of(self.state.result)
        self.worker.cancel()

    def fixed(self) -> dict[str, str]:
        """The options that cannot be changed now, each with the reason."""
        if self.state.cube_problem:
            return dict.fromkeys(self.wanted, self.state.cube_problem)
        if not self.may_read:
            return dict.fromkeys(READING, "The true events belong to the cube as it is.")
        return fixed_options(self.state.opened)

    def change(self, *, aloud: bool = False, **options: Any) -> None:
        """Detect again. Settings that are at odds are kept, to be mended by the next change.

        With `aloud`, the outcome is also the state's message.
        """
        refuse_unknown(options, [name for name in self.wanted if self._is_offered(name)])
        self.wanted = wanted = self.wanted | with_method(options)
        self.worker.cancel()
        settings_in(wanted)
        if wanted == options_of(self.state.result):
            return self.say("")
        state = self.state
        self._start(partial(self.library.tune, state.opened, wanted, state.result), aloud)

    def _is_offered(self, name: str) -> bool:
        return self.may_read or name not in READING

    def reset(self) -> None:
        self.change(
            **{k: v for k, v in options_of(self.state.opened).items() if self._is_offered(k)}
        )

    # A part

    @property
    def is_part(self) -> bool:
        now = options_of(self.state.result)
        return any(now[name] != value for name, value in whole_options(self.state.result).items())

    @property
    def can_narrow(self) -> bool:
        """Whether the filters choose a region that has not been detected in yet."""
        if self._region is None or "region" in self.fixed():
            return False
        try:
            return self.state.region() not in (Region(), self._region)
        except BrightcoreError:
            return False

    def detect_here(self) -> None:
        """Detect only in the box and the frames round the region that the filters choose."""
        state, region = self.state, self.state.region()
        opened, result, settings = state.opened, state.result, self._sound_settings()
        now = options_of(result)
        # Saving can embed the cube, and the part must be counted in what will be cut.
        basis = opened if all(options_of(opened)[name] == now[name] for name in READING) else result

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
        """Whether a remedy cannot be followed here."""
        fixed = self.fixed()
        return any(name in fixed or name not in self.wanted for name in remedy.options)

    def would_help(self, remedy: Remedy) -> bool:
        """Whether it would change anything."""
        now = options_of(self.state.result)
        return not remedy.options or now | remedy.options != now

    def follow(self, remedy: Remedy) -> None:
        if remedy.min_reliability is not None:
            self.state.add_filter(Reliable())
        if remedy.without_event is not None:
            self.state.add_filter(Ids((remedy.without_event,)).inverted())
        if remedy.options:
            self._apply(remedy.options)

    # Running

    def _sound_settings(self) -> Settings:
        """Those that are wanted, unless they were left at odds in a tab that is out of sight."""
        try:
            return settings_in(self.wanted)
        except BrightcoreError:
            return self.state.result.settings

    def _apply(self, options: dict[str, Any]) -> None:
        self.change(aloud=True, **vars(self._sound_settings()) | options)

    def _start(
        self, job: Callable[[Progress], Result], aloud: bool, region: Region | None = None
    ) -> None:
        def failed(why: str) -> None:
            self.stop()
            self.say(why, bad=True)
            if aloud:
                self._tell(why)

        self.worker.run(job, partial(self._found, aloud, region), failed, stage="Starting")

    def _found(self, aloud: bool, region: Region | None, result: Result) -> None:
        state = self.state
        old, new = len(state.result.events), len(result.events)
        change = f"{new - old:+,}".replace("-", "\N{MINUS SIGN}") if new != old else "no change"
        before, self.wanted, self._mine = options_of(state.result), options_of(result), result
        if any(before[name] != self.wanted[name] for name in PART):
            self._region = None if region else Region()
        earlier, there = state.message, region.holds(state.result).sum() if region else 0
        state.show(result, tuned=True)
        if self._region is None:  # only now, since showing can move the filters with the scene
            self._region = state.region()
        self.say(f"{old:,} → {count(new)} ({change})")
        if aloud:  # views may have had something to say of the new result
            more = state.message if state.message != earlier else ""
            where = (
                f"The last run had {there:,} in the region. {_where(result, region)}"
                if region
                else ""
            )
            self._tell(" ".join(filter(None, [f"{self.note}.", where, more])))


def extent(result: Result) -> str:
    """The source pixels and frames that were searched."""
    x, y, frame = result.grid.x, result.grid.y, result.grid.frame
    return f"x {x[0]} to {x[-1]}, y {y[0]} to {y[-1]} px, frames {frame[0]} to {frame[-1]}"


def _where(result: Result, region: Region) -> str:
    upright = (p.unit == "px" and len({*p.x}) == len({*p.y}) == 2 for p in region.polygons)
    exact = all(upright) and not region.holes
    box = "" if exact else ": the smallest box round the region, in which the filters still select"
    return (
        f"Detected only in {extent(result)}{box}. The noise and the background are the part's "
        "own, so its events can differ from those of the whole."
    )
