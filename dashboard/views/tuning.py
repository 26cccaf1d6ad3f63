"""Detect again with other settings or another preparation, for this viewer alone."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from brightcore import reproduce
from brightcore._utils.text import parse_numbers
from brightcore.errors import BrightcoreError
from brightcore.readers.options import ReadOptions
from brightcore.results.result import Result
from brightcore.settings import Settings

from ..state.rerun import Rerun
from ..state.result import State, as_state
from ..state.workspace import Library, options_of
from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Queue, Worker

_FIRST = (
    "method",  # which decides what the others are
    *("t_high", "t_low", "f_low", "f_high", "min_voxels", "min_frames", "false_alarms", "noise"),
)
_FIRST_STEPS = ("align", "mask_slit", "mask_dust", "despike", "spike_threshold")


def _offered(kind: Any, first: tuple[str, ...]) -> list[dataclasses.Field]:
    labelled = (field for field in dataclasses.fields(kind) if "label" in field.metadata)
    return sorted(
        labelled, key=lambda f: first.index(f.name) if f.name in first else 99 + (f.default is None)
    )


_SETTINGS, _STEPS = _offered(Settings, _FIRST), _offered(ReadOptions, _FIRST_STEPS)


class Tuning(View[State]):
    """The settings and the preparation. A change runs at once, and a newer supersedes an older.

    Results are saved in the library's folder, or else in the working directory.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    library : Library, optional
        Where results are saved, and whether they may be.
    rerun : Rerun, optional
        What runs the changes, if other controls of the page use it too. It brings its library.
    **params
        First values of its parameters, such as `visible`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> bc.dashboard.Tuning(state).change(t_high=12)  # in a notebook, this runs on a thread
    >>> state.result.settings.t_high == 12
    True
    """

    watches = ("result",)

    def __init__(
        self,
        state: State | Result,
        *,
        library: Library | None = None,
        rerun: Rerun | None = None,
        **params: Any,
    ) -> None:
        super().__init__(as_state(state), **params)
        self._rerun = rerun or Rerun(self.state, library)
        self._library, self._say = self._rerun.library, self._rerun.say
        self.worker, self._saver, self._writer = self._rerun.worker, Queue(), Worker()
        self._recipes: dict[str, str] = {}
        self._saving_now, self._name = False, "tuned.nc"
        self._last: tuple[Any, Any] = None, None  # the last request to save, and its outcome
        self.status = ui.Controls("tuning", on_error=self._failed)
        self.form = ui.Controls("scroll", on_error=self._failed, sizing_mode="stretch_both")
        self.start(ui.stack(self.status, self.form, min_height=380))
        self._rerun.param.watch(lambda _: self.refresh(), "changed")

    def draw(self, changed: set[str]) -> None:
        result, rerun = self.state.result, self._rerun
        if "result" in changed:  # the code may name a folder, which is listed for that
            self._recipes = {}
            self._writer.run(lambda _: _recipes(result), self._take_recipes, self._failed)
        method, fixed = rerun.wanted["method"], rerun.fixed()
        fields = [self._setting(f, fixed) for f in _SETTINGS if method in f.metadata["methods"]]
        self.form.show(
            [ui.group(fields + (self._preparation(fixed) if rerun.may_read else []), "form")],
            *(
                [
                    ui.text(code, "code wrap", name=f"code-{name}"),
                    ui.button(f"copy-{name}", f"Copy {name}", None, icon="copy", copy=code),
                ]
                for name, code in self._recipes.items()
                if code
            ),
        )
        self._show_status()

    def _take_recipes(self, recipes: dict[str, str]) -> None:
        self._recipes = recipes
        self.refresh()

    def change(self, **settings: Any) -> None:
        """Detect again. Settings that are at odds are kept, to be mended by the next change."""
        self._rerun.change(**settings)

    def _failed(self, why: str) -> None:
        self._say(why, bad=True)

    def _save(self) -> None:
        state, library, name = self.state, self._library, self._name
        result, sampled, completeness = state.result, state.sampled, state.completeness
        request = result.run_id, options_of(result), sampled.samples, completeness, name
        if self._saving_now:  # a double click
            return

        def write() -> tuple[Result, str]:
            if request == self._last[0] and Path(str(self._last[1][0].path)).exists():
                return self._last[1]  # or a slow double click would be told that it had failed
            saved = library.save(sampled, name, completeness)
            try:
                for take_along in state.on_save:
                    take_along(saved)
            except BrightcoreError as error:
                return saved, f"Its reviews could not be copied. {error}"
            return saved, ""

        def written(outcome: tuple[Result, str]) -> None:
            saved, trouble = outcome
            file = Path(str(saved.path)).relative_to(library.folder).as_posix()
            # Those who review a file together must not be parted by one of them saving a copy.
            held = state.opened.path if state.opened.run_id == result.run_id else None
            if held and held != saved.path and not library.is_upload(held):
                then = f"This page stays with {held.name}."
            elif state.result is result:
                state.opened, state.file = saved, file
                then = "Your reviews now go beside it. Others can join you by this page's link."
            else:
                then = ""
            self._last = request, outcome
            finish(f"Saved as {file}. {trouble or then}".strip(), bool(trouble))

        def finish(note: str, bad: bool = True) -> None:
            self._saving_now = False
            self._say(note, bad=bad)

        self._saving_now = True
        self._say("Saving…")
        self._saver.run(write, written, finish)

    def _show_status(self) -> None:
        state, rerun = self.state, self._rerun
        note = state.cube_problem or rerun.note or "Changes apply to your view only."
        bad = state.cube_problem or (rerun.bad and rerun.note)
        look = "error wrap" if bad else "strong" if rerun.note else "muted"
        running = self.worker.controls("stop-tuning", rerun.stop)
        self.status.show(
            [
                *(running or [ui.text(note, look, name="outcome", title=note)]),
                ui.gap(),
                *self.more_controls(),
                ui.button(
                    "reset",
                    "Reset",
                    rerun.reset,
                    icon="undo",
                    title="Go back to the settings, preparation and part that it was opened with",
                    disabled=rerun.wanted == options_of(state.opened),
                ),
                *self._saving(),
            ]
        )

    def _saving(self) -> list[ui.Item]:
        if self._library.read_only:
            return []
        rename = partial(setattr, self, "_name")
        return [
            ui.field("name", self._name, rename, title="File name", size=14),
            ui.button("save", "Save result", self._save, look="solid", disabled=self._saving_now),
        ]

    def _preparation(self, fixed: dict[str, str]) -> list[ui.Item]:
        """A reason that holds for most of the steps is given once, in place of the usual words."""
        shared = fixed.get("crop", "")
        words = shared or "A change here reads the observation again."
        heading = [ui.text("Preparation", "heading fixed"), ui.text(words, "muted wrap")]
        steps = [self._setting(field, fixed, say_why=not shared) for field in _STEPS]
        return [ui.group(heading, "whole", name="preparation"), *steps]

    def _setting(
        self, field: dataclasses.Field, fixed: dict[str, str], *, say_why: bool = False
    ) -> ui.Item:
        name, value, about = field.name, self._rerun.wanted[field.name], field.metadata
        more = {"title": about["label"], "disabled": name in fixed}
        options: dict[Any, str] = {None: "auto"} if field.default is None else {}
        options |= {each: each for each in about.get("choices", about.get("menu", ()))}
        if isinstance(field.default, bool):
            options = {False: "no", True: "yes"}
        if len(options) > 1:
            control = ui.select(
                name, value, options, lambda v: self.change(**{name: v}), look="boxed", **more
            )
        else:
            values = value if isinstance(value, tuple) else [] if value is None else [value]
            control = ui.field(
                name,
                ", ".join(f"{each:.12g}" for each in values),
                lambda typed: self.change(**{name: _parse(typed, field)}),
                placeholder=options.get(None),
                **more,
            )
        label = ui.group([ui.text(about["label"], "strong"), ui.text(name, "muted")])
        words = fixed[name] if say_why and name in fixed else about["help"]
        return ui.group(
            [control, label, ui.text(words, "muted wrap")], "setting", name=f"{name}-row"
        )


def _recipes(result: Result) -> dict[str, str]:
    return {"command": reproduce.command(result), "Python": reproduce.python_call(result)}


def _parse(typed: str, field: dataclasses.Field) -> Any:
    """One number, or several for the axes; or None, where that is the default."""
    if field.default is None and not typed.strip():
        return None
    numbers = parse_numbers(typed, field.metadata["label"], "Give a number.")
    return numbers if len(numbers) > 1 else numbers[0]
