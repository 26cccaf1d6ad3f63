"""Build the explorer's page for a new viewer, from the link that they opened."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn

from brightcore._utils.progress import Progress
from brightcore.errors import InputError
from brightcore.results.result import Result
from brightcore.results.result_file import stored_run_id

from ..state.links import DROPPED, linked_options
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
        explorer.follow(link if linked else {}, opening.worker, partial(opening.show, explorer))

    def state_of(opened: Result, name: str | None, tuned: Result | None = None) -> State:
        state = State(opened)
        state.file = DROPPED if name is None else name
        if tuned is not None:
            state.show(tuned, tuned=True)
            state.message = ""  # it would compare with a run that this viewer never saw
        return state

    def follow_link(progress: Progress) -> State | None:
        """Open the linked file, and detect again if the link has other settings."""
        name = link.get("file", library.first_name)
        if name == DROPPED:
            raise InputError(
                "This page showed a dropped file, which no link can open. Drop it again."
            )
        is_first = name == library.first_name
        opened = library.newest_first(progress) if is_first else library.open(name, progress)
        if opened is None:
            if link:
                raise InputError("This link names no file. Choose one below.")
            return None
        changes = linked_options(link, opened, library)
        tuned = library.tune(opened, changes, opened, progress) if changes else None
        state = state_of(opened, name, tuned)
        if "reviews" in link and stored_run_id(library.resolve(link["reviews"])) == opened.run_id:
            state.reviewed = link["reviews"]
        return state

    def start_afresh(problem: str = "") -> None:
        """Ignore the link, and show the library's first result or else a list of files."""
        if library.first is not None:
            state = state_of(library.first, library.first_name)
            state.message = problem
            show(state, linked=False)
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
    opens_files = link.keys() & {"file", "tune", "second", "samples"}
    if opens_files or (first and (first.view or linked_options(link, first, library))):
        pn.state.onload(start)  # so that a mere request, with no browser, starts no detection
    else:
        Session().later(start)  # the browser loads its scripts meanwhile
    return page(opening.layout)
