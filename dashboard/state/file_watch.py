"""Noticing that the file of the result on show has changed."""

from functools import partial
from typing import Any

from brightcore.results.result_file import stored_run_id

from ..ui.session import Session
from ..ui.worker import poll
from .result import State
from .workspace import Library, file_stamp


class FileWatch:
    """Tells a viewer when the file of the result on show is replaced or removed."""

    def __init__(self, state: State, library: Library) -> None:
        self._state, self._library, self._session = state, library, Session()
        self._seen: Any = None
        poll(self.look, 1.0)

    def look(self) -> None:
        result = self._library.origin_of(self._state.opened)
        if not (path := result.path):
            return
        if self._seen == (now := (result.run_id, path, file_stamp(path))):
            return
        self._seen = now
        if (stored := stored_run_id(path)) != result.run_id:
            words = (
                f"{path.name} has been replaced by another run. Reload to see the new one."
                if stored
                else f"{path.name} has been moved, removed or damaged."
            )
            words += " This page shows the run that it opened, and verdicts given here are on that."
            self._session.later(partial(self._state.tell, words))
