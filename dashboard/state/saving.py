"""Save a viewer's whole piece of work: the run, its samples, completeness, reviews and view."""

from pathlib import Path
from typing import Any

from brightcore.errors import BrightcoreError
from brightcore.results.result import Result

from ..ui.worker import Queue
from .links import DROPPED, as_query, view_fields
from .rerun import Rerun
from .workspace import options_of


class Saving:
    """Save what the page asks for, once it is ready, and move the page to the new file.

    A file that a page saved can be saved again under its name, as long as the run is the same.
    """

    def __init__(self, rerun: Rerun) -> None:
        self.state = rerun.state
        self._rerun = rerun
        self._queue = Queue()
        self.typed_name: str | None = None
        self.busy = False
        self._awaits_samples = False
        self.state.param.watch(self._sampled, "sampling")

    @property
    def _own_file(self) -> Path | None:
        """Return the opened file, if a page saved it and it holds the run on show."""
        opened = self.state.opened
        is_own = opened.view and opened.run_id == self.state.run_id and self.state.file != DROPPED
        return opened.path if is_own else None

    @property
    def name(self) -> str:
        """Return the name to save under."""
        if self.typed_name is not None:
            return self.typed_name
        return (self.state.file or self._own_file.name) if self._own_file else "tuned.nc"

    def save(self) -> None:
        rerun = self._rerun
        if rerun.refused or not (
            rerun.worker.busy or rerun.wanted == options_of(self.state.result)
        ):
            why = rerun.refused or "The settings conflict."
            rerun.say(f"Nothing was saved, since a setting was refused. {why}", bad=True)
            rerun.refused = ""  # The form has gone back to the run on show.
        elif rerun.worker.busy:
            rerun.then = self.save
        elif self.state.sampling:
            self._awaits_samples = True
            rerun.say("Saving when the samples are taken…")
        elif not self.busy:
            self._write()

    def _sampled(self, *_: Any) -> None:
        if self._awaits_samples and not self.state.sampling:
            self._awaits_samples = False
            self.save()

    def _write(self) -> None:
        state = self.state
        library = self._rerun.library
        name = self.name.strip()
        result = state.result
        sampled = state.sampled
        fields: dict[str, Any] = {"completeness": state.completeness, "over": self._own_file}
        view = view_fields(state, name)
        fields["view"] = as_query(view | {"show": view["show"] or "{}"})

        def write() -> tuple[Result, bool, str]:
            saved = library.save(sampled, name, **fields)
            try:
                shared = [copy_reviews(saved) for copy_reviews in state.on_save]
            except BrightcoreError as error:
                return saved, True, f"Its reviews could not be copied. {error}"
            return saved, any(shared), ""

        def written(outcome: tuple[Result, bool, str]) -> None:
            saved, is_shared, trouble = outcome
            file = Path(str(saved.path)).relative_to(library.folder).as_posix()
            remark = self._move_to(saved, file, is_shared) if state.result is result else ""
            finish(f"Saved as {file}. {trouble or remark}".strip(), bool(trouble))

        def finish(note: str, bad: bool = True) -> None:
            self.busy = False
            self._rerun.say(note, bad=bad)

        self.busy = True
        self._rerun.say("Saving…")
        self._queue.run(write, written, finish)

    def _move_to(self, saved: Result, file: str, is_shared: bool) -> str:
        """Make the saved file the page's own, and return a remark on where the reviews go."""
        state = self.state
        old = state.opened.path
        if state.opened.run_id != saved.run_id:
            state.reviewed = ""
        elif is_shared and old and old != saved.path and not self._rerun.library.is_upload(old):
            # Viewers who review one file together must stay together when one saves a copy.
            state.reviewed = state.reviewed or state.file or old.name
        state.opened = saved
        state.file = file
        if state.reviewed:
            return f"Your verdicts still go to {state.reviewed}, which others review too."
        return "Your reviews go beside it. Others can join you by this page's link."
