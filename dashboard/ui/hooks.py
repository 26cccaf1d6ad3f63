"""All that a page takes from Panel's private parts. Check each at every upgrade.

A hook stays only if it mends a fault or gains 10 %, and says which. Each has a test in
tests/dashboard/ui/test_hooks.py or in a browser. Those into BokehJS are in static/hooks.js, and the
server's in server/hooks.py.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import ImportedStyleSheet
from panel.custom import Children, JSComponent
from panel.layout.base import ListLike
from panel.models.esm import ESMEvent

STATIC = Path(__file__).parent / "static"


@cache
def static(name: str) -> str:
    """Return the text of a file in static/."""
    return (STATIC / name).read_text(encoding="utf-8")


class Component(JSComponent):
    """The base of our own small components."""

    _stylesheets = [static("style.css")]  # noqa: RUF012

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        """Drop Panel's linked stylesheets, which a notebook would fetch from a CDN."""
        props = super()._process_param_change(params)
        if "stylesheets" in props:
            props["stylesheets"] = [
                sheet for sheet in props["stylesheets"] if not isinstance(sheet, ImportedStyleSheet)
            ]
        return props

    def _send_msg(self, data: Any) -> None:
        """Send a message also to the models that have been moved to another document.

        This mends a fault. In VS Code and Colab, jupyter_bokeh moves the models to a document of
        its own, while Panel 1.9 would send through the one that they were made for.
        """
        for ref, (model, _) in list(self._models.items()):
            view = pn.state._views.get(ref)  # its Panel object, root, document and comm
            if view and model.document not in (None, view[2]):
                model.document.callbacks.send_event(ESMEvent(model, data))
        super()._send_msg(data)

    def _update_model(
        self, events: Any, msg: dict[str, Any], root: Any, model: Any, doc: Any, comm: Any
    ) -> None:
        """Send a change even while the page is loading.

        Until a page says that it is ready, Panel 1.9 drops the changes that it held, and a browser
        that has the document already would never get them. Panel leaves a hold of ours alone.
        """
        loading = doc.session_context and not pn.state.loaded and not doc.callbacks.hold_value
        if loading:
            doc.hold()
        try:
            super()._update_model(events, msg, root, model, doc, comm)
        finally:
            if loading:
                doc.unhold()


class Stack(Component, ListLike):  # type: ignore[misc]
    """A column or row whose parts lay themselves out.

    In Panel's own layouts each part that changes size lays out every plot on the page, so the
    time grows with the square of their number.
    """

    objects = Children()

    _bundle = STATIC / "hooks.js"
    _stylesheets = [static("layout.css")]  # noqa: RUF012

    @classmethod
    def _patch_datamodel_ref(cls, props: Any, ref: str, **newer: Any) -> None:
        """Tag this model alone. Panel would search all its descendants, which tag themselves.

        Gains 0.25 s of a new explorer: 17 % of the server's time, and 10 % of the viewer's wait.
        """
        if (tag := f"__ref:{ref}") not in props.tags:
            props.tags = [*props.tags, tag]


class ChunkDropper(pn.widgets.FileDropper):
    """A drop zone that hands over each chunk as it comes.

    The stock one checks sizes in the browser only, so the server would hold whatever it was sent.
    hooks.js tells it when a drop is complete, and how many files it had.
    """

    def __init__(self, **params: Any) -> None:
        super().__init__(css_classes=["chunk-dropper"], **params)

    def on_complete(self, count: int) -> None:
        raise NotImplementedError

    def on_chunk(self, name: str, chunk: bytes, *, first: bool) -> None:
        raise NotImplementedError

    def on_remove(self, name: str) -> None:
        raise NotImplementedError

    def _process_event(self, event: Any) -> None:
        data = event.data
        if event.event_name == "delete_event":
            self.on_remove(data["name"])
        elif closing := re.fullmatch(r"\.dropped-(\d{1,9})", data["name"]):
            self.on_complete(int(closing[1]))
        else:
            self.on_chunk(data["name"], bytes(data["data"]), first=data["chunk"] == 1)


def extension_loaded() -> bool:
    """Tell whether `panel.extension` has run, so that its large scripts go into one cell only."""
    return pn.extension._loaded
