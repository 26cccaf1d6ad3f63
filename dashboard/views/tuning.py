"""Detect again with other settings or another preparation, for this viewer alone."""

import dataclasses
from functools import partial
from typing import Any

from brightcore import reproduce
from brightcore._utils.text import parse_numbers
from brightcore.readers.options import ReadOptions
from brightcore.results.result import Result
from brightcore.settings import Settings

from ..state.rerun import Rerun
from ..state.result import State, as_state
from ..state.saving import Saving
from ..state.workspace import Library, options_of
from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Worker
from .common import Row

# The settings and the preparation steps that come first in the form, in this order.
_FIRST_SETTINGS = (
    "method",  # which decides what the others are
    *("t_high", "t_low", "f_low", "f_high", "min_voxels", "min_frames", "false_alarms", "noise"),
)
_FIRST_STEPS = ("align", "mask_slit", "mask_dust", "despike", "spike_threshold")


def _form_fields(kind: Any, first: tuple[str, ...]) -> list[dataclasses.Field]:
    """Return the fields of a dataclass that have a label, in the order of the form.

    Those named in `first` lead, and those that default to None come last.
    """
    labelled = (field for field in dataclasses.fields(kind) if "label" in field.metadata)
    return sorted(
        labelled, key=lambda f: first.index(f.name) if f.name in first else 99 + (f.default is None)
    )


_SETTINGS = _form_fields(Settings, _FIRST_SETTINGS)
_STEPS = _form_fields(ReadOptions, _FIRST_STEPS)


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
        self._saving = Saving(self._rerun)
        self._failed = partial(self._rerun.say, bad=True)
        self._writer = Worker()
        self._code: dict[str, str] = {}
        self.status = ui.Controls("tuning", on_error=self._failed)
        self.form = ui.Controls("scroll", on_error=self._rerun.refuse, sizing_mode="stretch_both")
        self.start(ui.stack(self.status, self.form, min_height=380))
        self._rerun.param.watch(lambda _: self.refresh(), "changed")

    def draw(self, changed: set[str]) -> None:
        result = self.state.result
        rerun = self._rerun
        if "result" in changed:  # on a thread, since writing the code may list a folder
            self._code = {}
            self._writer.run(lambda _: _reproducing_code(result), self._show_code, self._failed)
        method = rerun.wanted["method"]
        fixed = rerun.fixed()
        fields = [self._setting(f, fixed) for f in _SETTINGS if method in f.metadata["methods"]]
        self.form.show(
            [ui.group(fields + (self._preparation(fixed) if rerun.may_read else []), "form")],
            *(
                [
                    ui.text(code, "code wrap", name=f"code-{name}"),
                    ui.button(f"copy-{name}", f"Copy {name}", None, icon="copy", copy=code),
                ]
                for name, code in self._code.items()
                if code
            ),
        )
        self._show_status()

    def _show_code(self, recipes: dict[str, str]) -> None:
        self._code = recipes
        self.refresh()

    def change(self, **settings: Any) -> None:
        """Detect again with these settings.

        Settings that conflict with each other are kept, so that the next change can correct them.
        """
        self._rerun.change(**settings)

    def _show_status(self) -> None:
        state = self.state
        rerun = self._rerun
        note = state.cube_problem or rerun.note or "Changes apply to your view only."
        if state.cube_problem or (rerun.bad and rerun.note):
            look = "error wrap"
        else:
            look = "strong" if rerun.note else "muted"
        running = rerun.worker.controls("stop-tuning", rerun.stop)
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
                *self._save_controls(),
            ]
        )

    def _save_controls(self) -> Row:
        if self._rerun.library.read_only:
            return []
        saving = self._saving
        rename = partial(setattr, saving, "typed_name")
        more = {"look": "solid", "disabled": saving.busy, "commits": True}
        return [
            ui.field("name", saving.name, rename, title="File name", size=14),
            ui.button("save", "Save result", saving.save, **more),
        ]

    def _preparation(self, fixed: dict[str, str]) -> Row:
        """Return the form's part for the preparation.

        `fixed` gives the reason for each option that cannot be changed. A reason that applies to
        most steps is shown once, in the heading.
        """
        shared = fixed.get("crop", "")
        words = shared or "A change here reads the observation again."
        heading = [ui.text("Preparation", "heading fixed"), ui.text(words, "muted wrap")]
        steps = [self._setting(field, fixed, say_why=not shared) for field in _STEPS]
        return [ui.group(heading, "whole", name="preparation"), *steps]

    def _setting(
        self, field: dataclasses.Field, fixed: dict[str, str], *, say_why: bool = False
    ) -> ui.Item:
        """Return one row of the form: a menu or a text field, with its label and its help."""
        name = field.name
        value = self._rerun.wanted[name]
        metadata = field.metadata
        more = {"title": metadata["label"], "disabled": name in fixed}
        options: dict[Any, str] = {None: "auto"} if field.default is None else {}
        options |= {each: each for each in metadata.get("choices", metadata.get("menu", ()))}
        if isinstance(field.default, bool):
            options = {False: "no", True: "yes"}
        if len(options) > 1:
            control = ui.select(
                name, value, options, lambda v: self.change(**{name: v}), look="boxed", **more
            )
        else:
            values = value if isinstance(value, tuple) else [value]
            control = ui.field(
                name,
                ", ".join(f"{each:.12g}" for each in values if each is not None),
                lambda typed: self.change(**{name: _parse(typed, field)}),
                placeholder=options.get(None),
                **more,
            )
        label = ui.group([ui.text(metadata["label"], "strong"), ui.text(name, "muted")])
        words = fixed[name] if say_why and name in fixed else metadata["help"]
        return ui.group(
            [control, label, ui.text(words, "muted wrap")], "setting", name=f"{name}-row"
        )


def _reproducing_code(result: Result) -> dict[str, str]:
    """Return a command and a Python call that each make this result again."""
    return {"command": reproduce.command(result), "Python": reproduce.python_call(result)}


def _parse(typed: str, field: dataclasses.Field) -> Any:
    """Read one number, or one for each axis. An empty text gives None, if that is the default."""
    if field.default is None and not typed.strip():
        return None
    numbers = parse_numbers(typed, field.metadata["label"], "Give a number.")
    return numbers if len(numbers) > 1 else numbers[0]
