"""The explorer as a page: what each new viewer gets, given the address that they came by."""

from collections.abc import Callable
from typing import Any

import panel as pn

from brightcore.detection import redetect
from brightcore.errors import InputError
from brightcore.result import Result
from brightcore.runtime import Progress

from . import controls as ui
from .address import restore, tuned_settings
from .explorer import Explorer
from .header import log_out_link
from .library import Library
from .opener import Opener
from .page import page, query
from .state import State
from .view import Worker, scheduler


def explorer_page(library: Library, *, extend: Callable[[Explorer], Any] | None = None) -> Any:
    """Build one viewer's page. `extend(explorer)` may add to it before the link is applied."""
    pn.extension("filedropper")
    link, holder = query(), ui.stack()

    def show(state: State, *, linked: bool = True) -> None:
        explorer = Explorer(state, library=library)
        if extend:
            extend(explorer)
        restore(state, link if linked else {})
        holder[:] = [explorer]

    def state_of(opened: Result, name: str | None, tuned: Result | None = None) -> State:
        state = State(opened)
        state.file = name or ""
        if tuned is not None:
            state.show(tuned, tuned=True)
        return state

    def follow_link(progress: Progress) -> State:
        opened = library.open(link["file"], progress) if "file" in link else library.first
        if opened is None:
            raise InputError("This link names no file. Choose one below.")
        changes = tuned_settings(link)
        opened.settings.replace(**changes)  # so that a link passes nothing but settings
        tuned = redetect(opened, progress=progress, **changes) if changes else None
        return state_of(opened, link.get("file"), tuned)

    def start_afresh(problem: str = "") -> None:
        if library.first is not None:
            show(State(library.first, message=problem), linked=not problem)
        else:
            opener = Opener(library, lambda *opened: show(state_of(*opened), linked=False))
            opener.fail(problem)
            hint = ui.text("Choose an observation or a result", "muted")
            status.show([brand, hint, ui.gap(), log_out_link()])
            holder[:] = [status, ui.stack(opener, look="card", max_width=760, max_height=560)]

    status, brand = ui.Controls("header"), ui.text("brightcore", "brand")
    status.show([brand])
    holder.append(status)
    if link.keys() & {"file", "tune"}:
        worker = Worker(lambda doing: status.show([brand, ui.progress(doing)]))
        pn.state.onload(lambda: worker.run(follow_link, show, start_afresh))
    else:
        scheduler()(start_afresh)  # the browser loads its scripts meanwhile
    return page(holder)
