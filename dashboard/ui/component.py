"""The base of our own small components, and the container that lays them out."""

from functools import cache
from pathlib import Path
from typing import Any

from bokeh.models import ImportedStyleSheet
from panel.custom import Children, JSComponent
from panel.layout.base import ListLike

STATIC = Path(__file__).parent / "static"


@cache
def static(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


class Component(JSComponent):
    """A component without Panel's linked stylesheets, which a notebook would fetch from a CDN."""

    _stylesheets = [static("style.css")]  # noqa: RUF012

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        props = super()._process_param_change(params)
        if "stylesheets" in props:
            props["stylesheets"] = [
                sheet for sheet in props["stylesheets"] if not isinstance(sheet, ImportedStyleSheet)
            ]
        return props

    def _update_properties(self, *events: Any, doc: Any) -> dict[str, Any]:
        # Panel would look up the theme's files on disk at every change.
        return self._process_param_change({event.name: event.new for event in events})


class Stack(Component, ListLike):  # type: ignore[misc]
    """A column or row whose parts lay themselves out.

    In Panel's own layouts each part that changes size lays out every plot on the page, so the
    time grows with the square of their number.
    """

    objects = Children()

    _bundle = STATIC / "stack.js"
    _stylesheets = [static("layout.css")]  # noqa: RUF012

    @classmethod
    def _patch_datamodel_ref(cls, props: Any, ref: str, **newer: Any) -> None:
        # Panel would search all the descendants again at each level. They tag themselves.
        if (tag := f"__ref:{ref}") not in props.tags:
            props.tags = [*props.tags, tag]
