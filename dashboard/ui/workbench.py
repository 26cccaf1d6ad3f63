"""The cards of an app, laid out for one job at a time. static/layout.css gives each its place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import panel as pn
import param
from panel.viewable import Viewable, Viewer

from brightcore.errors import SettingsError

from . import controls as ui
from .hooks import Stack
from .page import Shortcut
from .session import served
from .view import View


class Job(NamedTuple):
    """One layout of an app: its button's label and tooltip, and the cards that it shows."""

    label: str
    about: str
    cards: Sequence[str]


class Workbench(Viewer):
    """A grid that shows the cards of one job.

    A card is built when a job first shows it, and its views are not drawn while it is hidden.
    """

    job = param.String(doc="The job on show. Change it with `choose`.")
    enlarged: param.Parameter[Viewable | None] = param.Parameter(
        None, doc="The part that has the room to itself"
    )
    roomy = param.Boolean(doc="Give the first card more of the width")

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        super().__init__()
        self._jobs = jobs
        self.cards: dict[str, Callable[[], Any]] = {}  # what builds each
        self._cards: dict[str, Viewable] = {}
        self._hidden: list[Viewable] = []
        self._resting: list[View] = []
        self.layout = ui.stack(sizing_mode="stretch_both" if served() else "stretch_width")

    def shows(self, card: str) -> bool:
        return card in self._cards and self._cards[card] not in self._hidden

    def switch(self, *_: Any) -> list[ui.Item | None]:
        """Return the buttons that choose the job."""
        buttons = [
            ui.button(
                f"job-{name}",
                job.label,
                partial(self.choose, name),
                on=name == self.job,
                title=f"{job.about} ({number})",
            )
            for number, (name, job) in enumerate(self._jobs.items(), 1)
        ]
        return [ui.group(buttons, "jobs")]

    def shortcuts(self) -> list[Shortcut]:
        """Return a number key for each job, and Escape to undo an enlargement."""
        labels = ", ".join(job.label for job in self._jobs.values())
        numbers = [
            Shortcut(str(number), labels, partial(self.choose, name))
            for number, name in enumerate(self._jobs, 1)
        ]
        shrink = partial(setattr, self, "enlarged", None)
        return [*numbers, Shortcut("Escape", "Show all the panels again", shrink)]

    def accept(self, name: str, value: Any) -> Any:
        if name == "job" and value not in self._jobs:
            raise ValueError(value)
        return value

    def choose(self, job: str) -> None:
        if job not in self._jobs:
            raise SettingsError(f"There is no job {job!r}. Choose from: {', '.join(self._jobs)}.")
        self.param.update(job=job, enlarged=None)

    def enlargeable(self, owner: Any, part: Any = None, look: str = "") -> Any:
        """Give a view, or tabs, a button that enlarges it, or else the `part` that holds it."""
        part = pn.panel(owner if part is None else part)

        def button(_: Any) -> list[ui.Item]:
            on = self.enlarged is part
            act = partial(setattr, self, "enlarged", None if on else part)
            title = "Show all the panels again (Esc)" if on else "Enlarge"
            icon = "shrink" if on else "enlarge"
            return [
                ui.button("enlarge", "", act, title=title, icon=icon, look=f"small {look}", on=on)
            ]

        def redraw(event: param.parameterized.Event) -> None:
            if part is event.old or part is event.new:
                owner.param.trigger("extra_controls")

        owner.extra_controls = [*owner.extra_controls, button]
        self.param.watch(redraw, "enlarged")
        return owner

    @param.depends("job", "enlarged", "roomy", watch=True)
    def _arrange(self) -> None:
        """Show the job's cards, or the enlarged part alone, and hide everything else."""
        names = self._jobs[self.job].cards
        for name in names:
            if name not in self._cards:
                card = self._cards[name] = pn.panel(self.cards[name]())
                card.styles = card.styles | {"grid-area": f"var(--only, {name})"}
        shown = [self._cards[name] for name in names]
        path = next(filter(None, (_path(card, self.enlarged) for card in shown)), [])
        shown = path[:1] or shown
        hidden = [card for card in self._cards.values() if card not in shown]
        hidden += [part for box in path[:-1] for part in box if part not in path]
        for part in [*self._hidden, *hidden]:
            part.visible = part not in hidden
        resting = [view for part in hidden for view in _views(part)]
        for view in [*self._resting, *resting]:
            view.rest(view in resting)
        self._hidden = hidden
        self._resting = resting
        looks = ["bench", "alone" if len(shown) == 1 else self.job]
        looks += ["roomy"] * self.roomy + ["cell"] * (self.layout.sizing_mode != "stretch_both")
        self.layout.css_classes = looks
        if len(self.layout) != len(self._cards):
            self.layout[:] = list(self._cards.values())

    def __panel__(self) -> Viewable:
        return self.layout


def _path(part: Any, wanted: Any) -> list[Any]:
    """Return the nested layouts from `part` down to `wanted`, both included, or else []."""
    if part is wanted:
        return [part]
    inner = (_path(each, wanted) for each in part) if isinstance(part, Stack) else ()
    return next(([part, *path] for path in inner if path), [])


def _views(part: Any) -> Iterator[View]:
    """Yield every view within a layout."""
    if view := View.laid_out_in(part):
        yield view
    for each in part if isinstance(part, Stack) else ():
        yield from _views(each)
