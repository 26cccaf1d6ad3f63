"""Choose a second observation from the served folder."""

from collections.abc import Callable
from functools import partial
from typing import Any

from panel.viewable import Viewable, Viewer

from brightcore.detection import redetect
from brightcore.results.result import Result

from ..state.result import State
from ..state.second_channel import SecondChannel
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.worker import Worker
from .file_browser import FileBrowser


class SecondPicker(Viewer):
    """What it opens becomes the state's `second`. `close` is called then, or to cancel.

    An observation is detected with the settings on show, and again whenever those change.
    """

    def __init__(self, state: State, library: Library, close: Callable[[], None]) -> None:
        super().__init__()

        self._worker = Worker()
        self._detected: SecondChannel | None = None

        def show(result: Result) -> None:
            state.compare_with(result)
            self._detected = None if result.path else state.second

        def opened(result: Result, _: str | None) -> None:
            show(result)
            close()

        def follow(*_: Any) -> None:
            self._worker.cancel()
            second, settings = state.second, state.result.settings
            if second and second is self._detected and second.result.settings != settings:
                again = partial(redetect, second.result, settings)
                self._worker.run(lambda progress: again(progress=progress), show, state.tell)

        state.param.watch(follow, ["result", "second"])
        self.files = FileBrowser(library, opened, settings=lambda: state.result.settings)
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
