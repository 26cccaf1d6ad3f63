"""Detect again with other settings, for this viewer alone."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from brightcore import reproduce
from brightcore._utils.text import parse_numbers
from brightcore.detection import redetect
from brightcore.errors import BrightcoreError
from brightcore.results.result import Result
from brightcore.settings import Settings

from ..formatting import count
from ..state.result import State, as_state
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Queue, Worker

_FIRST = (
    "method",  # which decides what the others are
    *("t_high", "t_low", "f_low", "f_high", "min_voxels", "min_frames", "false_alarms", "noise"),
)
_FIELDS = sorted(
    dataclasses.fields(Settings), key=lambda f: _FIRST.index(f.name) if f.name in _FIRST else 99
)


class Tuning(View[State]):
    """The detection settings. A change runs at once, and a newer one supersedes an older.

    Results are saved in the library's folder, or else in the working directory.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    library : Library, optional
        Where results are saved, and whether they may be.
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
        self, state: State | Result, *, library: Library | None = None, **params: Any
    ) -> None:
        super().__init__(as_state(state), **params)
        self._library = library or Library(Path.cwd())
        self.worker, self._saver, self._writer = Worker(self._show_status), Queue(), Worker()
        self._recipes: dict[str, str] = {}
        self._saving_now = False
        self._last: tuple[Any, Any] = None, None  # the last request to save, and its outcome
        self._note, self._bad, self._name = "", False, "tuned.nc"
        self._mine: Result | None = None  # the last result that this view made
        self.status = ui.Controls("tuning", on_error=self._failed)
        self.form = ui.Controls("scroll", on_error=self._failed, sizing_mode="stretch_both")
        self.start(ui.stack(self.status, self.form, min_height=380))

    def draw(self, changed: set[str]) -> None:
        result = self.state.result
        if "result" in changed and result is not self._mine:
            self._wanted, self._note = dataclasses.asdict(result.settings), ""
            self.worker.cancel()
        if "result" in changed:  # the code may name a folder, which is listed for that
            self._recipes = {}
            self._writer.run(lambda _: _recipes(result), self._take_recipes, self._failed)
        method = self._wanted["method"]
        fields = [self._setting(f) for f in _FIELDS if method in f.metadata["methods"]]
        self.form.show(
            [ui.group(fields, "form")],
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
        self._wanted |= settings
        self.refresh()
        self.worker.cancel()
        result, wanted = self.state.result, dataclasses.asdict(Settings(**self._wanted))
        if wanted == dataclasses.asdict(result.settings):
            return self._say("")
        self.worker.run(
            lambda progress: redetect(result, progress=progress, **wanted),
            partial(self._found, result),
            self._failed,
            stage="Starting",
        )

    def _found(self, before: Result, result: Result) -> None:
        if self.state.result is before:  # or else another file was opened meanwhile
            old, new = len(before.events), len(result.events)
            change = f"{new - old:+,}".replace("-", "\N{MINUS SIGN}") if new != old else "no change"
            self._note, self._bad = f"{old:,} → {count(new)} ({change})", False
            self._mine = result
            self.state.show(result, tuned=True)

    def _failed(self, why: str) -> None:
        self._say(why, bad=True)

    def _say(self, note: str, *, bad: bool = False) -> None:
        self._note, self._bad = note, bad
        self._show_status()

    def _stop(self) -> None:
        self.change(**dataclasses.asdict(self.state.result.settings))

    def _save(self) -> None:
        state, library, name = self.state, self._library, self._name
        result, completeness = state.result, state.completeness
        request = result.run_id, result.settings, completeness, name
        if self._saving_now:  # a double click
            return

        def write() -> tuple[Result, str]:
            if request == self._last[0] and Path(str(self._last[1][0].path)).exists():
                return self._last[1]  # or a slow double click would be told that it had failed
            saved = library.save(result, name, completeness)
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
        state = self.state
        original = dataclasses.asdict(state.opened.settings)
        note = state.cube_problem or self._note or "Changes apply to your view only."
        bad = state.cube_problem or (self._bad and self._note)
        look = "error wrap" if bad else "strong" if self._note else "muted"
        running = self.worker.controls("stop-tuning", self._stop)
        self.status.show(
            [
                *(running or [ui.text(note, look, name="outcome", title=note)]),
                ui.gap(),
                *self.more_controls(),
                ui.button(
                    "reset",
                    "Reset",
                    partial(self.change, **original),
                    icon="undo",
                    title="Go back to the settings that it was opened with",
                    disabled=self._wanted == original,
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

    def _setting(self, field: dataclasses.Field) -> ui.Item:
        name, value, about = field.name, self._wanted[field.name], field.metadata
        more = {"title": about["label"], "disabled": bool(self.state.cube_problem)}
        if "choices" in about or isinstance(field.default, bool):
            options = {c: c for c in about.get("choices", ())} or {False: "no", True: "yes"}
            control = ui.select(
                name, value, options, lambda v: self.change(**{name: v}), look="boxed", **more
            )
        else:
            shown = ", ".join(f"{v:.12g}" for v in (value if isinstance(value, tuple) else [value]))
            control = ui.field(
                name, shown, lambda v: self.change(**{name: _parse(v, about)}), **more
            )
        label = ui.group([ui.text(about["label"], "strong"), ui.text(name, "muted")])
        return ui.group(
            [control, label, ui.text(about["help"], "muted wrap")], "setting", name=f"{name}-row"
        )


def _recipes(result: Result) -> dict[str, str]:
    return {"command": reproduce.command(result), "Python": reproduce.python_call(result)}


def _parse(typed: str, about: Any) -> Any:
    """One number, or several for the axes."""
    numbers = parse_numbers(typed, about["label"], "Give a number.")
    return numbers if len(numbers) > 1 else numbers[0]
