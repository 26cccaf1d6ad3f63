"""The bar for giving verdicts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from brightcore.reviews import VERDICTS

from ..colors import VERDICT_COLORS
from ..formatting import count
from ..state.links import query_of
from ..state.result import State
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from ..ui.page import Browser, Shortcut
from ..ui.session import served
from ..ui.view import View
from .missed_marks import probe_controls


def verdict_buttons(judge: Callable[..., None], given: str | None, **more: Any) -> list[ui.Item]:
    return [
        ui.button(
            verdict,
            f"{verdict.capitalize()} ({verdict[0].upper()})",
            partial(judge, verdict),
            look=f"solid verdict {verdict}",
            on=verdict == given,
            **more,
        )
        for verdict in VERDICTS
    ]


class ReviewView(View[State]):
    """A view that follows the reviews as well as the state."""

    def __init__(self, reviewing: Reviewing, look: str, **layout: Any) -> None:
        super().__init__(reviewing.state)
        self.reviewing = reviewing
        self.controls = ui.Controls(look, **layout)
        reviewing.param.watch(self._changed, ["changed", "outcome", "active"])
        self.start(self.controls)

    @property
    def locked(self) -> bool:
        return bool(self.reviewing.problem) or not self.reviewing.reviewer


class ReviewBar(ReviewView):
    """The focused event's verdict, tags and note, with what others have said of it."""

    watches = ("focus", "probe", "selected")

    def __init__(self, reviewing: Reviewing) -> None:
        self._served = served()
        # Controls that take the place of the focused event's, when the keys are not about it.
        self.instead: Callable[[], list[ui.Item]] = list
        super().__init__(reviewing, "review")

    def switch(self, _: View) -> list[ui.Item | None]:
        """The header's button that shows the bar."""
        read_only = ui.text("Read-only", "badge") if self.reviewing.library.read_only else None
        look = "" if self.reviewing.active else "solid"
        return [read_only, ui.toggle(self.reviewing, "active", "Review", look=look)]

    def shortcuts(self, browser: Browser | None = None) -> list[Shortcut]:
        reviewing, words = self.reviewing, "Real, artefact or unsure, then the next event"

        def judge(verdict: str) -> None:
            reviewing.judge(verdict, browser.painted if browser else None)

        return [
            Shortcut("v", "Review", lambda: setattr(reviewing, "active", not reviewing.active)),
            *(Shortcut(v[0], words, partial(judge, v)) for v in VERDICTS),
            Shortcut("Backspace", "Undo your last verdict", reviewing.undo),
        ]

    def draw(self, changed: set[str]) -> None:
        reviewing, event_id = self.reviewing, self.state.focus
        if not reviewing.active:
            return self.controls.show()
        review = reviewing.review if self.state.focus_row is not None else None
        if review and review.result is not self.state.result:  # the new run's is about to open
            review = None
        opinions = reviewing.seen.opinions
        said = list(opinions[opinions["event_id"] == event_id].itertuples()) if review else []
        mine = next((one for one in said if one.reviewer == reviewing.reviewer), None)
        look, words = reviewing.outcome
        if reviewing.problem and look != "error":
            look, words = "" if reviewing.library.read_only else "error", reviewing.problem
        if own := self.instead():
            others: list[ui.Item] = []
        elif self.state.probe and event_id is None:
            own, others = probe_controls(reviewing, self.controls, locked=self.locked)
        else:
            own = self._own(mine, idle=review is None)
            others = self._others([one for one in said if one is not mine], mine)
        self.controls.show(
            [self._name(), *own, *self._tools()],
            [
                ui.group(others, "others"),
                ui.text(words, f"outcome {look or 'muted'}", name="saved", title=words),
            ],
        )

    def _name(self) -> ui.Item:
        reviewing = self.reviewing
        if reviewing.login:
            return ui.text(reviewing.login, "heading", name="reviewer")
        more = {"placeholder": "Your name", "title": "Your name", "size": 14}
        look = "" if reviewing.reviewer else "wanted"
        name = reviewing.reviewer or ""
        return ui.field("reviewer", name, reviewing.sign, remember=True, look=look, **more)

    def _own(self, mine: Any, *, idle: bool) -> list[ui.Item]:
        disabled, event_id = idle or self.locked, self.state.focus
        # `about` comes back with a click or a text, which so never reaches the next event.
        about = None if idle else self.state.subject
        items = [ui.text("No event" if idle else f"Event {event_id}", "heading fixed subject")]
        judge, given = self.reviewing.judge, mine and mine.verdict
        items += verdict_buttons(judge, given, disabled=disabled, about=about)
        fields: dict[str, dict[str, Any]] = {
            "tags": {"placeholder": "Tags, with commas", "size": 20},
            "note": {"placeholder": "Note", "look": "grow"},
        }
        for name, more in fields.items():
            value = getattr(mine, name, "").replace("\n", " ")
            write, title = partial(self._write, name), f"Your {name}. Enter saves."
            own = {"about": about, "draft": self.reviewing.reviewer, "disabled": disabled}
            items.append(ui.field(f"my-{name}", value, write, title=title, **own, **more))
        return items

    def _write(self, name: str, text: str, about: str = "") -> None:
        run_id, _, event_id = about.partition(":")
        words = f"your {name} on event {event_id}"
        if run_id != self.state.result.run_id:
            self.state.message = f"Not saved: {words} of the run before. It said: {text}"
        else:
            self.reviewing.save(
                lambda review: review.mark(int(event_id), **{name: text}),
                words,
                lambda _: self.controls.confirm(f"my-{name}", text, about),
            )

    def _tools(self) -> list[ui.Item | None]:
        reviewing, state = self.reviewing, self.state
        whole = count(int(state.selected.sum()))
        every = [
            ui.button(f"all-{v}", f"Mark {whole} {v}", partial(reviewing.judge_selection, v))
            for v in VERDICTS
        ]
        more = {"placeholder": f"Tag {whole}", "size": 26, "once": True}
        every.append(ui.field("all-tags", "", reviewing.tag_selection, **more))
        idle = self.locked or not state.selected.any()
        link = {"icon": "link", "title": "Copy a link to this event", "disabled": not state.focus}
        return [
            None if idle else ui.menu("all", "Whole selection", every, look="drop"),
            ui.button(
                "take-back",
                "Take back",
                reviewing.undo,
                icon="undo",
                title="Undo your last verdict, tag or note (Backspace)",
                disabled=self.locked,
            ),
            ui.toggle(reviewing, "blind", "Blind", disabled=reviewing.library.blind),
            ui.button(
                "event-link", "", None, copy=True, query=query_of(state, only_event=True), **link
            )
            if self._served
            else None,
        ]

    def _others(self, others: list[Any], mine: Any) -> list[ui.Item]:
        reviewing = self.reviewing
        if self.locked and not reviewing.problem and not others:
            return [ui.text("Type your name, and press Enter.", "muted")]
        if self.state.focus_row is None:
            words = "Click an event, or press N, to begin. Click the player to mark a missed one."
            return [ui.text(words, "muted")]
        if reviewing.review and reviewing.review.blind and not (mine and mine.verdict):
            return [ui.text("Other reviews are hidden until you give a verdict.", "muted")]
        items: list[ui.Item] = []
        for one in others:
            tags = one.tags and f"[{one.tags}]"
            words = " ".join(filter(None, (f"{one.reviewer}:", one.verdict, tags, one.note)))
            color = VERDICT_COLORS.get(one.verdict, "transparent")
            items.append(
                ui.text(words, "swatch", color=color, title=words, name=f"opinion{len(items)}")
            )
        return items or [ui.text("Nobody else has reviewed this event.", "muted")]
