"""All that a page takes from Panel's private parts. Check each at every upgrade.

Each says what it gains, and has a test in tests/dashboard/ui/test_hooks.py or in a browser. Those
into BokehJS are in static/hooks.js, and the server's in server/hooks.py.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.models import ImportedStyleSheet
from panel.custom import Children, JSComponent
from panel.layout.base import ListLike

STATIC = Path(__file__).parent / "static"


@cache
def static(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


class Component(JSComponent):
    """The base of our own small components."""

    _stylesheets = [static("style.css")]  # noqa: RUF012

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        # Drops Panel's linked stylesheets, which a notebook would fetch from a CDN.
        props = super()._process_param_change(params)
        if "stylesheets" in props:
            props["stylesheets"] = [
                sheet for sheet in props["stylesheets"] if not isinstance(sheet, ImportedStyleSheet)
            ]
        return props

    def _update_properties(self, *events: Any, doc: Any) -> dict[str, Any]:
        # Panel would look up the theme's files on disk at every change.
        return self._process_param_change({event.name: event.new for event in events})

    @property
    def _linked_properties(self) -> tuple[str, ...]:
        # Gestures come as messages, so nothing has to be watched for changes from the browser.
        return ()

    def _update_model(
        self, events: Any, msg: dict[str, Any], root: Any, model: Any, doc: Any, comm: Any
    ) -> None:
        # A selection changes a dozen specs, and Panel would search each for models and children.
        if msg.keys() == {"spec"}:
            model.data.spec = msg["spec"]
        else:
            with _sent_while_loading(doc):
                super()._update_model(events, msg, root, model, doc, comm)


@contextmanager
def _sent_while_loading(doc: Any) -> Iterator[None]:
    """Until a page says that it is ready, Panel 1.9 drops the changes that it held.

    A browser that has the document already would never get them. Panel leaves our hold alone.
    """
    ours = doc.session_context and not pn.state.loaded and not doc.callbacks.hold_value
    if ours:
        doc.hold()
    try:
        yield
    finally:
        if ours:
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
        # Panel would search all the descendants again at each level. They tag themselves.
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
    """Whether `panel.extension` has run, so that megabytes of scripts go into one cell only."""
    return pn.extension._loaded
