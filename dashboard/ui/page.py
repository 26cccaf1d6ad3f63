"""The page around an app: its template, its keyboard, its address and its connection."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import panel as pn
import param

from . import controls as ui
from .hooks import STATIC, Component, static
from .session import Session, acting, served
from .worker import Worker

# A server can send nothing while it builds an app. In this time a nearby browser fetches its
# scripts, which it then runs during the build. A browser with this cookie has them already.
HEAD_START_SECONDS = 0.2
VISITED_COOKIE = "brightcore-visited"  # set by static/page.html


class Shortcut(NamedTuple):
    """A key as the browser names it ("n", " ", "ArrowLeft", "Shift+ArrowLeft"), and its action."""

    key: str
    help: str
    action: Callable[[], Any]


class Browser(Component):
    """A component that connects an app to the browser around it.

    It listens for shortcuts, says when the server is gone, and writes the page's address.
    In a notebook, shortcuts act only while the pointer is over the component's parent.
    """

    keys = param.List()
    query = param.String(None)
    title = param.String()
    subject = param.String(doc="What is on show. Each key comes with the last that was painted.")
    window = param.String(doc="The load of a notebook's page that last showed it. See page.js.")
    cookie = param.String(doc="NAME=VALUE, for the browser to send with later requests.")

    _bundle = STATIC / "page.js"

    def __init__(self) -> None:
        super().__init__(sizing_mode="stretch_width", margin=0, css_classes=["notice"])
        self.shortcuts: dict[str, Shortcut] = {}
        self.painted: str | None = None  # the `subject` on screen, while a key is being acted on

    def bind(self, *shortcuts: Shortcut) -> None:
        """Add keyboard shortcuts, which replace any on the same keys."""
        self.shortcuts |= {shortcut.key: shortcut for shortcut in shortcuts}
        self.keys = list(self.shortcuts)

    def _greet(self, window: str) -> None:
        self.window = window
        self._send_msg("pong")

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
                case ["hello", made_for, window] if self.window in (made_for, window):
                    # An answer now would drop the plots' sizes, which may share this message.
                    Session().later(partial(self._greet, window))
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
        if served() and VISITED_COOKIE not in pn.state.cookies:
            self.worker.hold_back(HEAD_START_SECONDS)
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
