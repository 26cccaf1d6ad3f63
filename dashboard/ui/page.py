"""The page around an app: its template, its keyboard, its address and its connection."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import panel as pn
import param

from . import controls as ui
from .hooks import STATIC, Component, static
from .session import acting, served
from .worker import Worker

_JSON_PARAMETERS = (param.Boolean, param.Integer, param.String, param.Selector, param.Dict)


class Shortcut(NamedTuple):
    """A key as the browser names it ("n", " ", "ArrowLeft", "Shift+ArrowLeft"), and its action."""

    key: str
    help: str
    action: Callable[[], Any]


class Browser(Component):
    """An invisible component that connects an app to the browser around it.

    It listens for shortcuts, says when the server is gone, and restores the view after a reload.
    In a notebook, shortcuts act only while the pointer is over the component's parent.
    """

    keys = param.List()
    query = param.String(None)
    title = param.String()
    subject = param.String(doc="What is on show. Each key comes with the last that was painted.")
    cookie = param.String(doc="NAME=VALUE, for the browser to send with later requests.")
    kept = param.String(doc="The parameters given to `keep`, as JSON.")

    _bundle = STATIC / "page.js"

    def __init__(self) -> None:
        super().__init__(width=0, height=0, margin=0)
        self.shortcuts: dict[str, Shortcut] = {}
        self.painted: str | None = None  # the `subject` on screen, while a key is being acted on
        self.on_restore: Callable[[dict[str, Any]], bool] = lambda kept: True
        self._owners: dict[str, tuple[param.Parameterized, tuple[str, ...]]] = {}

    def bind(self, *shortcuts: Shortcut) -> None:
        """Add keyboard shortcuts, which replace any on the same keys."""
        self.shortcuts |= {shortcut.key: shortcut for shortcut in shortcuts}
        self.keys = list(self.shortcuts)

    def keep(self, label: str, owner: param.Parameterized, *names: str) -> None:
        """Have a reload bring back these parameters: by default, all the owner's plain ones."""
        if served():
            plain = [n for n in owner.param if isinstance(owner.param[n], _JSON_PARAMETERS)]
            names = names or tuple(name for name in plain if name not in ("name", "visible"))
            self._owners[label] = owner, names
            owner.param.watch(self._store, list(names))
            self._store()

    def _store(self, *_: Any) -> None:
        """Send the kept parameters to the browser, which holds them across a reload."""
        values = {
            label: {name: getattr(owner, name) for name in names}
            for label, (owner, names) in self._owners.items()
        }
        self.kept = json.dumps(values, default=lambda value: value.item())

    def _restore(self, text: str) -> None:
        """Set the kept parameters from the browser's copy, if `on_restore` agrees."""
        if self.on_restore(kept := json.loads(text)):
            for label, (owner, names) in self._owners.items():
                values = kept.get(label, {})
                with suppress(ValueError, KeyError):  # kept by another version
                    owner.param.update({name: values[name] for name in names})

    def help(self) -> ui.Item:
        """Return a menu that lists the shortcuts."""
        names = {" ": "Space", "ArrowLeft": "←", "ArrowRight": "→", "Escape": "Esc", "Shift": "⇧"}
        keys: dict[str, list[str]] = {}
        for key, words, _ in self.shortcuts.values():
            parts = (names.get(part, part.capitalize()) for part in key.split("+"))
            keys.setdefault(words, []).append(" ".join(parts))
        rows = [ui.group([ui.text(" / ".join(k), "key"), ui.text(w)]) for w, k in keys.items()]
        return ui.menu("help", "", rows, icon="help", title="Keyboard shortcuts")

    def _handle_msg(self, message: Any) -> None:
        with acting():
            match message:
                case ["ping"]:
                    self._send_msg("pong")
                case ["restore", text]:
                    self._restore(text)
                case ["key", key, painted] if key in self.shortcuts:
                    self.painted = painted
                    try:
                        self.shortcuts[key].action()
                    finally:
                        self.painted = None


class Opening:
    """A page that shows a job's progress at first, and then the app that the job made ready.

    With `stopped`, a button stops the job and calls it.
    """

    def __init__(self, stopped: Callable[[], None] | None = None) -> None:
        self.status = ui.Controls("header")
        self.layout = ui.stack(self.status)
        self.worker = Worker(self._show_progress)
        self._stopped = stopped
        self.say()

    def say(self, *items: ui.Item | None) -> None:
        """Show these items in the header."""
        self.status.show([ui.text("brightcore", "brand"), *items])

    def show(self, *parts: Any) -> None:
        """Replace the whole content, the header too."""
        self.layout[:] = list(parts)

    def _show_progress(self) -> None:
        if self._stopped:
            self.say(*self.worker.controls("stop-link", self._stop))
        else:
            self.say(self.worker.progress_bar())

    def _stop(self) -> None:
        self.worker.cancel()
        if self._stopped:
            self._stopped()


def app_size(*, height: int, min_width: int) -> dict[str, Any]:
    """Return the size keywords of an app. It fills a served page, but needs a height in a cell."""
    if served():
        return {}
    return {"sizing_mode": "stretch_width", "height": height, "min_width": min_width}


def query() -> dict[str, str]:
    """Return the query arguments in the current viewer's address."""
    arguments = pn.state.session_args or {}
    return {key: values[-1].decode(errors="replace") for key, values in arguments.items()}


def page(content: Any, title: str = "brightcore", min_width: int = 560) -> pn.Template:
    """Make a served page, light or dark, that loads nothing from other hosts."""
    template = pn.Template(static("page.html"))
    template.add_variable("page_title", title)
    template.add_variable("min_width", min_width)
    template.add_panel("content", content)
    return template
