"""Choose a second observation from the served folder."""

from collections.abc import Callable

from panel.viewable import Viewable, Viewer

from brightcore.results.result import Result

from ..state.result import State
from ..state.workspace import Library
from ..ui import controls as ui
from .file_browser import FileBrowser


class SecondPicker(Viewer):
    """What it opens becomes the state's `second`. `close` is called then, or to cancel."""

    def __init__(self, state: State, library: Library, close: Callable[[], None]) -> None:
        super().__init__()

        def opened(result: Result, _: str | None) -> None:
            state.compare_with(result)
            close()

        self.files = FileBrowser(library, opened)
        self.controls = ui.Controls()
        self.controls.show(
            [
                ui.text("Add a second observation", "heading fixed"),
                ui.text("It is placed on the first by its own pointing and times.", "muted"),
                ui.gap(),
                ui.button("cancel-second", "Cancel", close, look="solid"),
            ]
        )
        self.layout = ui.stack(self.controls, self.files)

    def __panel__(self) -> Viewable:
        return self.layout
