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

MAX_ENTRIES = 300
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
        self._received, self._refused = received, refused
        self.files: dict[str, list[bytes]] = {}
        self._ended = False  # what is still on its way is ignored

    def on_remove(self, name: str) -> None:
        self.files.pop(name, None)

    def on_chunk(self, name: str, chunk: bytes, *, first: bool) -> None:
        if first and not self._ended:
            self.files[name] = []
        if name not in self.files:
            return
        self.files[name].append(chunk)
        if sum(len(c) for chunks in self.files.values() for c in chunks) > UPLOAD_LIMIT_MB * 1e6:
            self.files, self._ended = {}, True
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
    """A file browser and a drop zone. `opened(result, name)` gets each result that it opens.

    The name is relative to the library, or None for an upload. A failure changes nothing.
    `as_other` opens an observation or a single image for sampling, and detects nothing.
    `settings` gives those to detect with, in place of the library's.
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
        self.library, self._opened, self._as_other = library, opened, as_other
        self._settings = settings
        self.worker, self._lister = Worker(self._show_status), Worker()
        self._has_series = False
        self._here, self._problem = Path(), ""
        self.status = ui.Controls()
        self.files = ui.Controls("scroll files", sizing_mode="stretch_both", on_error=self.fail)
        self.layout = ui.stack(self.status, self.files, min_height=380)
        if not library.read_only:
            self.dropper = _Dropper(self._received, self._refused)
            self.layout.append(self.dropper)
        self.browse(Path())

    def browse(self, folder: Path) -> None:
        """List a folder, given relative to the library."""
        self._problem = ""
        self._lister.run(lambda _: self._rows(folder), partial(self._listed, folder), self.fail)

    def _rows(self, folder: Path) -> tuple[list[list[ui.Item]], int]:
        """A row for each entry, and how many of them are observations."""
        entries = self.library.listing(str(folder))
        rows: list[list[ui.Item]] = []
        kinds = {entry: self.library.kind(entry) for entry in entries[:MAX_ENTRIES]}
        for entry, kind in kinds.items():
            name = folder / entry.name
            if kind == "folder":
                rows.append(
                    [ui.button(str(name), entry.name, partial(self.browse, name), icon=kind)]
                )
            elif kind:
                about = ui.text(f"{kind}, {entry.stat().st_size / 1e6:,.1f} MB", "muted")
                action = partial(self.open, name.as_posix())
                rows.append([ui.button(str(name), entry.name, action, icon="file"), about])
        if len(entries) > MAX_ENTRIES:
            rows.append([ui.text(f"and {len(entries) - MAX_ENTRIES:,} more", "muted")])
        return rows, list(kinds.values()).count("observation")

    def _listed(self, folder: Path, listed: tuple[list[list[ui.Item]], int]) -> None:
        rows, observations = listed
        self._here, self._has_series = folder, observations > 1
        self.files.show(*rows or [[ui.text("There is no observation or result here.", "muted")]])
        self._show_status()

    def open(self, name: str) -> None:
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
        self.dropper.files = {}
        self.layout[-1] = self.dropper = _Dropper(self._received, self._refused)

    def fail(self, why: str) -> None:
        self._problem = why
        self._show_status()

    def _show_status(self) -> None:
        here = self._here
        series = partial(self.open, here.as_posix())
        self.status.show(
            [
                ui.button(
                    "up",
                    "",
                    partial(self.browse, here.parent),
                    icon="left",
                    title="Up one folder",
                    disabled=here == Path(),
                ),
                ui.text(Path(self.library.folder.name, here).as_posix(), "heading"),
                ui.gap(),
                *self.worker.controls("stop-opening"),
                ui.button("series", "Open these as one series", series, look="solid")
                if self._has_series
                else None,
            ],
            *([[ui.text(self._problem, "error wrap", name="problem")]] if self._problem else []),
        )

    def __panel__(self) -> Viewable:
        return self.layout
