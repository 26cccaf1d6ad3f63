"""Open a file from the served folder, or one that is dropped in."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from panel.viewable import Viewable, Viewer

from brightcore._utils.progress import Progress
from brightcore.settings import Settings

from ..state.workspace import UPLOAD_LIMIT_MB, Library
from ..ui import controls as ui
from ..ui.hooks import ChunkDropper
from ..ui.worker import Worker
from .common import Row, icon_button

MAX_ENTRIES = 300  # files listed of one folder; each has to be examined to find its kind
_DROPPER_STYLE = """
.filepond--root { font: 12px Helvetica, Arial, sans-serif; margin: 0; height: 68px !important; }
.filepond--root, .filepond--panel-root, .bk-input { background: none !important; }
.filepond--drop-label { color: var(--bc-text) !important; background: #8d96a31f !important; }
.filepond--drop-label { border: 1px dashed #8d96a380; border-radius: 6px; font-size: 16px; }
.filepond--drop-label label { font-size: 12px; }
.filepond--credits { display: none; }
"""


class _Dropper(ChunkDropper):
    """Gathers the chunks of dropped files, up to the limit on uploads."""

    def __init__(self, received: Callable[..., None], refused: Callable[[str], None]) -> None:
        super().__init__(
            multiple=True,
            max_total_file_size=f"{UPLOAD_LIMIT_MB}MB",
            previews=[],
            chunk_size=4_000_000,
            sizing_mode="stretch_width",
            height=68,
            margin=(4, 0),
            stylesheets=[_DROPPER_STYLE],
        )
        self._received = received
        self._refused = refused
        self.files: dict[str, list[bytes]] = {}
        self._ended = False  # once set, chunks that still arrive are ignored

    def on_remove(self, name: str) -> None:
        self.files.pop(name, None)

    def on_chunk(self, name: str, chunk: bytes, *, first: bool) -> None:
        if first and not self._ended:
            self.files[name] = []
        if name not in self.files:
            return
        self.files[name].append(chunk)
        if sum(len(c) for chunks in self.files.values() for c in chunks) > UPLOAD_LIMIT_MB * 1e6:
            self.files = {}
            self._ended = True
            self._refused(f"Uploads are limited to {UPLOAD_LIMIT_MB} MB. Use the served folder.")

    def on_complete(self, count: int) -> None:
        if self._ended:
            return
        self._ended = True
        if len(self.files) == count:
            self._received(self.files)
        else:
            self._refused(
                f"Only {len(self.files)} of the {count} files arrived, so none was opened. They "
                f"need different names, and may hold {UPLOAD_LIMIT_MB} MB in all."
            )


class FileBrowser(Viewer):
    """A file browser with a drop zone. It calls `opened(result, name)` for each file it opens.

    The name is relative to the library, or None for an upload. A failure changes nothing. With
    `as_other`, it opens an observation or a single image for sampling, and detects nothing.
    `settings` returns the settings to detect with, or None for those of the library.
    """

    def __init__(
        self,
        library: Library,
        opened: Callable[[Any, str | None], None],
        *,
        as_other: bool = False,
        settings: Callable[[], Settings | None] = lambda: None,
    ) -> None:
        super().__init__()
        self.library = library
        self._opened = opened
        self._as_other = as_other
        self._settings = settings
        self.worker = Worker(self._show_status)
        self._lister = Worker()
        self._observations = 0  # in the folder on show
        self._folder = Path()
        self._problem = ""
        self.status = ui.Controls()
        self.files = ui.Controls("scroll files", sizing_mode="stretch_both", on_error=self.fail)
        self.layout = ui.stack(self.status, self.files, min_height=380)
        if not library.read_only:
            self.dropper = _Dropper(self._received, self._refused)
            self.layout.append(self.dropper)
        self.browse(Path())

    def browse(self, folder: Path) -> None:
        """List a folder, given relative to the library."""

        def show(listed: tuple[list[Row], int]) -> None:
            rows, self._observations = listed
            self._folder = folder
            self.files.show(
                *rows or [[ui.text("There is no observation or result here.", "muted")]]
            )
            self._show_status()

        self._problem = ""
        self._lister.run(lambda _: self._list_folder(folder), show, self.fail)

    def _list_folder(self, folder: Path) -> tuple[list[Row], int]:
        """Return a row of controls for each entry of a folder, and the number of observations."""
        entries = self.library.listing(str(folder))
        rows: list[Row] = []
        kinds = {entry: self.library.kind(entry) for entry in entries[:MAX_ENTRIES]}
        for entry, kind in kinds.items():
            name = folder / entry.name
            button = partial(ui.button, str(name), entry.name)
            if kind == "folder":
                rows.append([button(partial(self.browse, name), icon=kind)])
            elif kind:
                about = ui.text(f"{kind}, {entry.stat().st_size / 1e6:,.1f} MB", "muted")
                rows.append([button(partial(self.open, name.as_posix()), icon="file"), about])
        if len(entries) > MAX_ENTRIES:
            rows.append([ui.text(f"and {len(entries) - MAX_ENTRIES:,} more", "muted")])
        return rows, list(kinds.values()).count("observation")

    def open(self, name: str) -> None:
        """Open a file, or a folder as one series, given relative to the library."""
        detect = partial(self.library.open, settings=self._settings())
        self._start(partial(self.library.open_other if self._as_other else detect, name), name)

    def _start(self, job: Callable[[Progress], Any], name: str | None) -> None:
        self._problem = ""
        self.worker.run(job, lambda result: self._opened(result, name), self.fail, stage="Opening")

    def _received(self, files: dict[str, list[bytes]]) -> None:
        self._renew_dropper()
        detect = partial(self.library.upload, settings=self._settings())
        upload: Callable[..., Any] = self.library.upload_other if self._as_other else detect
        self._start(lambda report: upload({k: b"".join(v) for k, v in files.items()}, report), None)

    def _refused(self, why: str) -> None:
        self._renew_dropper()
        self.fail(why)

    def _renew_dropper(self) -> None:
        """Replace the drop zone with an empty one, since each takes only one upload."""
        self.dropper.files = {}
        self.layout[-1] = self.dropper = _Dropper(self._received, self._refused)

    def fail(self, why: str) -> None:
        """Show why something could not be listed or opened."""
        self._problem = why
        self._show_status()

    def _show_status(self) -> None:
        folder = self._folder
        go_up = partial(self.browse, folder.parent)
        open_series = partial(self.open, folder.as_posix())
        series = ui.button("series", "Open these as one series", open_series, look="solid")
        self.status.show(
            [
                icon_button("up", "left", go_up, "Up one folder", disabled=folder == Path()),
                ui.text(Path(self.library.folder.name, folder).as_posix(), "heading"),
                ui.gap(),
                *self.worker.controls("stop-opening"),
                series if self._observations > 1 else None,
            ],
            *([[ui.text(self._problem, "error wrap", name="problem")]] if self._problem else []),
        )

    def __panel__(self) -> Viewable:
        return self.layout
