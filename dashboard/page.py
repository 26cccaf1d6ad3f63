"""The page round an app: its template, its keyboard and its address."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import panel as pn
import param
from panel.io.document import unlocked

from . import controls as ui
from .component import Component


class Shortcut(NamedTuple):
    """A key as the browser names it ("n", " ", "ArrowLeft", "Shift+ArrowLeft"), and its action."""

    key: str
    help: str
    action: Callable[[], Any]


class Browser(Component):
    """Listens for shortcuts, and keeps a served page's address and title up to date.

    In a notebook, shortcuts act only while the pointer is over the component's parent.
    """

    keys = param.List()
    query = param.String(None)
    title = param.String()

    _bundle = "page.js"

    def __init__(self) -> None:
        super().__init__(width=0, height=0, margin=0)
        self.shortcuts: dict[str, Shortcut] = {}

    def bind(self, *shortcuts: Shortcut) -> None:
        self.shortcuts |= {shortcut.key: shortcut for shortcut in shortcuts}
        self.keys = list(self.shortcuts)

    def help(self) -> ui.Item:
        """A menu that lists the shortcuts."""
        names = {" ": "Space", "ArrowLeft": "←", "ArrowRight": "→", "Escape": "Esc", "Shift": "⇧"}
        keys: dict[str, list[str]] = {}
        for key, words, _ in self.shortcuts.values():
            parts = (names.get(part, part.capitalize()) for part in key.split("+"))
            keys.setdefault(words, []).append(" ".join(parts))
        rows = [ui.group([ui.text(" / ".join(k), "key"), ui.text(w)]) for w, k in keys.items()]
        return ui.menu("help", "", rows, icon="help", title="Keyboard shortcuts")

    def _handle_msg(self, key: Any) -> None:
        if key in self.shortcuts:
            with unlocked():
                self.shortcuts[key].action()


def query() -> dict[str, str]:
    """The arguments in the current viewer's address."""
    arguments = pn.state.session_args or {}
    return {key: values[-1].decode(errors="replace") for key, values in arguments.items()}


def served() -> bool:
    """Whether this is a page of its own, and not a notebook's cell."""
    return getattr(pn.state.curdoc, "session_context", None) is not None


def page(content: Any, title: str = "brightcore") -> pn.Template:
    """A whole page, light or dark, that loads nothing from anywhere else. Not for notebooks."""
    here = Path(__file__).parent
    template = pn.Template((here / "page.html").read_text(encoding="utf-8"))
    template.add_variable("page_title", title)
    template.add_variable("painting", (here / "painting.js").read_text(encoding="utf-8"))
    template.add_panel("content", content)
    return template
