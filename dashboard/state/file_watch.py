"""Notice when the file of the displayed result has changed."""

from functools import partial
from typing import Any

from brightcore.results.result_file import stored_run_id

from ..ui.session import Session
from ..ui.worker import poll
from .result import State
from .workspace import Library, file_stamp


class FileWatch:
    """Tell a viewer when the file of the displayed result is replaced or removed."""

    def __init__(self, state: State, library: Library) -> None:
        self._state = state
        self._library = library
        self._session = Session()
        self._last_stamp: Any = None
        poll(self.look, 1.0)  # seconds

    def look(self) -> None:
        """Check the file once. This runs on a thread."""
        result = self._library.origin_of(self._state.opened)
        if not (path := result.path):
            return
        stamp = result.run_id, path, file_stamp(path)
        if stamp == self._last_stamp:
            return
        self._last_stamp = stamp
        if (stored := stored_run_id(path)) != result.run_id:
            if stored:
                words = f"{path.name} has been replaced by another run. Reload to see the new one."
            else:
                words = f"{path.name} has been moved, removed or damaged."
            words += " This page shows the run that it opened, and verdicts given here are on that."
            self._session.later(partial(self._state.tell, words))
