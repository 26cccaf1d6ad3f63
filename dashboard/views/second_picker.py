"""Choose a second observation from the served folder."""

from collections.abc import Callable

from brightcore.results.result import Result

from ..state.result import State
from ..state.workspace import Library
from ..ui import controls as ui
from .file_browser import FileBrowser


class SecondPicker:
    """A file browser that makes the opened file the state's `second` observation.

    `close` is called after that, or when the viewer cancels. An observation is detected with the
    settings of the first result. A saved result is used as it is.
    """

    def __init__(self, state: State, library: Library, close: Callable[[], None]) -> None:
        def opened(result: Result, name: str | None) -> None:
            state.compare_with(result, name or "")
            close()

        self.files = FileBrowser(library, opened, settings=lambda: state.result.settings)
        controls = ui.Controls()
        controls.show(
            [
                ui.text("Add a second observation", "heading fixed"),
                ui.text("It is placed on the first by its own pointing and times.", "muted"),
                ui.gap(),
                ui.button("cancel-second", "Cancel", close, look="solid"),
            ]
        )
        self.layout = ui.stack(controls, self.files)
