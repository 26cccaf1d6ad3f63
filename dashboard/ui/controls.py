"""Rows of small native controls, as one model.

The explorer has some eighty buttons and menus. As separate widgets each would be laid out by
Bokeh, and every change of a label would lay out the whole page again. Here a view describes its
controls as data, and the browser patches the ones that differ. All text is set as text.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import param

from brightcore.errors import BrightcoreError

from ..formatting import for_page
from .hooks import STATIC, Component, Stack
from .session import acting

Item = dict[str, Any]


class Controls(Component):
    """Rows of items, made by the functions of this module.

    `on_error` is given the message when an item's action raises a BrightcoreError, and a field
    then goes back to the value that is in force. If `on_error` returns a function, as `state.tell`
    does, the viewer's next action here calls it to remove the message.
    """

    spec = param.String("[]", doc="The rows as JSON: one string syncs far faster than a tree.")

    _bundle = STATIC / "controls.js"

    def __init__(
        self, look: str = "", *, on_error: Callable[[str], Any] | None = None, **params: Any
    ) -> None:
        defaults = {"margin": 0, "sizing_mode": "stretch_width", "css_classes": look.split()}
        super().__init__(**defaults | params)
        self._actions: dict[str, Item] = {}
        self._report_error = on_error
        self._withdraw: Any = None
        self.rows: list[list[Item]] = []

    def show(self, *rows: Iterable[Item | None]) -> None:  # type: ignore[override]
        """Replace all the rows. An item that is None is left out."""
        self._actions = {}
        self.rows = [self._take_actions(row) for row in rows]
        self.spec = json.dumps(self.rows, default=lambda value: value.item())

    def _take_actions(self, items: Iterable[Item | None]) -> list[Item]:
        """Store the items' actions by name, and return the items without them, fit for JSON."""
        plain = []
        for item in filter(None, items):
            if item.get("action"):
                self._actions[item["name"]] = item
            plain.append({k: v for k, v in item.items() if k != "action" and v is not None})
            if "items" in item:
                plain[-1]["items"] = self._take_actions(item["items"])
        return plain

    def use(self, name: str, *value: Any) -> None:
        """Do what the control of this name does."""
        if item := self._actions.get(name):
            if self._withdraw and item["kind"] != "pulse":
                self._withdraw()
            try:
                item["action"](*value)
            except BrightcoreError as error:
                self._send_msg({"refused": name})
                if self._report_error is None:
                    raise
                self._withdraw = self._report_error(for_page(error))

    def download(self, filename: str, content: bytes) -> None:
        """Have the browser save a file."""
        self._send_msg({"filename": filename, "content": content})

    def confirm(self, name: str, text: str, about: str) -> None:
        """Tell the browser that the text of a field with a `draft` is saved."""
        self._send_msg({"saved": [name, text, about]})

    def _handle_msg(self, data: Any) -> None:
        with acting():
            self.use(*data)


def text(label: str, look: str = "", **more: Any) -> Item:
    """Describe a piece of text. `look` is a class in style.css, such as muted or badge."""
    return {"kind": "text", "label": label, "look": look, **more}


def gap() -> Item:
    """Describe a gap that pushes the items after it to the right."""
    return text("", "gap")


def group(items: Iterable[Item | None], look: str = "", **more: Any) -> Item:
    """Describe a set of items that stay together."""
    return {"kind": "group", "items": items, "look": look, **more}


def spare(*phrases: str) -> Item:
    """Describe phrases that can be spared. Those that do not fit are hidden whole."""
    return group(map(text, phrases), "spare muted", title=" ".join(phrases))


def button(name: str, label: str, action: Callable[[], Any] | None, **more: Any) -> Item:
    """Describe a button. It takes `icon`, `title`, `on`, `disabled`, `look` and text to `copy`.

    With `commits`, the text in all visible fields is sent first.
    """
    return {"kind": "button", "name": name, "label": label, "action": action, **more}


def link(name: str, label: str, href: str, **more: Any) -> Item:
    """Describe a link to one of our addresses. It opens in a new tab, unless `same_tab`."""
    return {"kind": "link", "name": name, "label": label, "href": href, **more}


def menu(name: str, label: str, items: Iterable[Item | None], **more: Any) -> Item:
    """Describe a button that drops down more items."""
    return {"kind": "menu", "name": name, "label": label, "items": items, **more}


def field(name: str, value: str, action: Callable[[str], Any], **more: Any) -> Item:
    """Describe a line of text to edit. It takes `title`, `placeholder` and `size` (in characters).

    With `once` it empties itself after sending. With `remember` the browser keeps its last value.
    With `focus` it takes the keyboard when it appears, unless the browser has a value for it.
    `about` is sent after the text, as it was when the text was typed. The browser keeps text until
    it is sent; with `draft` (whose it is), until `Controls.confirm` says that it is saved.
    """
    return {"kind": "field", "name": name, "value": value, "action": action, **more}


def select(
    name: str, value: Any, options: Mapping[Any, str], action: Callable[[Any], Any], **more: Any
) -> Item:
    """Describe a drop-down list of the keys of `options`, shown by their labels."""
    keys = list(options)
    return {
        "kind": "select",
        "name": name,
        "value": keys.index(value) if value in options else -1,
        "options": list(options.values()),
        "action": lambda index: action(keys[index]),
        **more,
    }


def toggle(owner: param.Parameterized, name: str, label: str = "", **more: Any) -> Item:
    """Describe a button that switches a Boolean parameter, with its doc as the tooltip."""
    on = bool(getattr(owner, name))
    more = {"title": owner.param[name].doc, "on": on, **more}
    return button(name, label, partial(setattr, owner, name, not on), **more)


def choice(
    owner: param.Parameterized, name: str, options: Mapping[Any, str] | None = None, **more: Any
) -> Item:
    """Describe a drop-down list that sets a parameter, to one of its objects or of `options`."""
    if options is None:
        options = {value: label for label, value in owner.param[name].get_range().items()}
    more = {"title": owner.param[name].doc, **more}
    return select(name, getattr(owner, name), options, partial(setattr, owner, name), **more)


def ramp(colors: Iterable[str], labels: Iterable[str] = (), **more: Any) -> Item:
    """Describe a colour bar, with each label at one of `places`, from 0 to 1."""
    return {"kind": "ramp", "colors": list(colors), "labels": list(labels), **more}


def progress(stage: str, fraction: float | None) -> Item:
    """Describe a progress bar. With no `fraction`, it only shows that work is going on."""
    return {"kind": "progress", "label": stage, "value": fraction}


def stack(*parts: Any, row: bool = False, grow: float = 1, look: str = "", **params: Any) -> Stack:
    """Make a column or row that takes a share `grow` of the space. `look` may be card or spaced."""
    classes = ["row", *look.split()] if row else look.split()
    params = {"sizing_mode": "stretch_both", "margin": 0, "css_classes": classes, **params}
    return Stack(objects=list(parts), styles={"--grow": str(grow)}, **params)
