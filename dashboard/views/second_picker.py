"""Choose a second observation from the served folder."""

from collections.abc import Callable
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
    """A file browser that makes the opened file the state's `second` observation.

    `close` is called after that, or when the viewer cancels. An observation is detected with the
    settings of the first result, and again whenever those change. A saved result is used as it is.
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

        def match_settings(*_: Any) -> None:
            self._worker.cancel()
            second = state.second
            settings = state.result.settings
            if second and second is self._detected and second.result.settings != settings:
                self._worker.run(
                    lambda progress: redetect(second.result, settings, progress=progress),
                    show,
                    state.tell,
                )

        state.param.watch(match_settings, ["result", "second"])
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
