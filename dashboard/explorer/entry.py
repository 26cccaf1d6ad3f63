"""Build the explorer's page for a new viewer, from the link that they opened."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from brightcore._utils.progress import Progress
from brightcore.errors import InputError
from brightcore.results.result import Result

from ..state.links import lacks_columns, linked_options, restore
from ..state.result import State
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.page import Browser, Opening, page, query
from ..ui.session import Session
from ..views.file_browser import FileBrowser
from ..views.header import log_out_link
from .layout import Explorer


def explorer_page(library: Library, *, extend: Callable[[Explorer], Any] | None = None) -> Any:
    """Build one viewer's page. `extend(explorer)` may add to it before the link is applied.

    The `frame` in a link is a source frame.

    Parameters
    ----------
    library : Library
        What the viewer sees first, and may open.
    extend : callable, optional
        Called with each `Explorer`.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard.app import explorer_page
    >>> from brightcore.dashboard.library import Library
    >>> page = explorer_page(Library("."))  # in a script for `panel serve`: page.servable()
    """
    pn.extension("filedropper")
    link = query()

    def show(state: State, *, linked: bool = True) -> None:
        explorer = Explorer(state, library=library)
        if extend:
            extend(explorer)
        if linked and lacks_columns(state, link):  # the reviews' columns are on their way
            explorer.reviewing.when_read(partial(restore, state, link))
        else:
            restore(state, link if linked else {})
        if linked and "view" in link:  # which may name the reviews' columns too
            explorer.reviewing.when_read(partial(explorer.on_screen.restore, link["view"]))
        opening.show(explorer)

    def state_of(opened: Result, name: str | None, tuned: Result | None = None) -> State:
        state = State(opened)
        state.file = name or ""
        if tuned is not None:
            state.show(tuned, tuned=True)
        return state

    def follow_link(progress: Progress) -> State | None:
        """Open the linked file, and detect again if the link has other settings."""
        name = link.get("file", library.first_name)
        is_first = name == library.first_name
        opened = library.newest_first(progress) if is_first else library.open(name, progress)
        if opened is None:
            if link:
                raise InputError("This link names no file. Choose one below.")
            return None
        changes = linked_options(link, opened, library)
        tuned = library.tune(opened, changes, opened, progress) if changes else None
        return state_of(opened, name, tuned)

    def start_afresh(problem: str = "") -> None:
        """Ignore the link, and show the library's first result or else a list of files."""
        if library.first is not None:
            show(State(library.first, message=problem), linked=False)
        else:
            files = FileBrowser(library, lambda *opened: show(state_of(*opened), linked=False))
            files.fail(problem)
            hint = ui.text("Choose an observation or a result", "muted")
            opening.say(hint, ui.gap(), log_out_link())
            card = ui.stack(files, look="card", max_width=760, max_height=560)
            opening.show(opening.status, card, Browser())

    def start() -> None:
        opening.worker.run(
            follow_link, lambda state: show(state) if state else start_afresh(), start_afresh
        )

    opening = Opening(partial(start_afresh, "The link was not followed, since you stopped it."))
    first = library.first
    if link.keys() & {"file", "tune"} or (first and linked_options(link, first, library)):
        pn.state.onload(start)  # so that a mere request, with no browser, starts no detection
    else:
        Session().later(start)  # the browser loads its scripts meanwhile
    return page(opening.layout)
