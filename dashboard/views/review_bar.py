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
from .common import Row, icon_button
from .missed_marks import probe_controls


def verdict_buttons(judge: Callable[..., None], given: str | None, **more: Any) -> Row:
    """Return a button for each verdict, which calls `judge(verdict)`. The `given` one is lit."""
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


class ReviewBar(ReviewView):
    """Edits the focused event's verdict, tags and note, and shows those of other reviewers."""

    watches = ("focus", "probe", "selected")

    def __init__(self, reviewing: Reviewing) -> None:
        self._served = served()
        # If this returns controls, they replace those of the focused event. A page uses it
        # while the verdict keys act on something else, such as the ticked events.
        self.instead: Callable[[], Row] = list
        super().__init__(reviewing, "review")

    def switch(self, _: View) -> Row:
        """Return the header's button that shows or hides the bar."""
        read_only = ui.text("Read-only", "badge") if self.reviewing.library.read_only else None
        look = "" if self.reviewing.active else "solid"
        return [read_only, ui.toggle(self.reviewing, "active", "Verdicts", look=look)]

    def shortcuts(self, browser: Browser | None = None) -> list[Shortcut]:
        """Return the keys for reviewing."""
        reviewing = self.reviewing
        words = "Real, artefact or unsure, then the next event"

        def judge(verdict: str) -> None:
            reviewing.judge(verdict, browser.painted if browser else None)

        return [
            Shortcut("v", "Verdicts", lambda: setattr(reviewing, "active", not reviewing.active)),
            *(Shortcut(v[0], words, partial(judge, v)) for v in VERDICTS),
            Shortcut("Backspace", "Undo your last verdict", reviewing.undo),
        ]

    def draw(self, changed: set[str]) -> None:
        reviewing = self.reviewing
        event_id = self.state.focus
        if not reviewing.active:
            return self.controls.show()
        review = reviewing.review if self.state.focus_row is not None else None
        if review and review.result is not self.state.result:  # the new run's is about to open
            review = None
        opinions = reviewing.seen.opinions
        of_event = list(opinions[opinions["event_id"] == event_id].itertuples()) if review else []
        mine = next((one for one in of_event if one.reviewer == reviewing.reviewer), None)
        look, words = reviewing.outcome
        if reviewing.problem and look != "error":
            look = "" if reviewing.library.read_only else "error"
            words = reviewing.problem
        if own := self.instead():
            others: Row = []
        elif self.state.probe and event_id is None:
            own, others = probe_controls(reviewing, self.controls)
        else:
            own = self._own_controls(mine, no_event=review is None)
            others = self._other_opinions([one for one in of_event if one is not mine])
        self.controls.show(
            [self._name_field(), *own, *self._tools()],
            [
                ui.group(others, "others"),
                ui.text(words, f"outcome {look or 'muted'}", name="saved", title=words),
            ],
        )

    def _name_field(self) -> ui.Item:
        reviewing = self.reviewing
        if reviewing.login:
            return ui.text(reviewing.login, "heading", name="reviewer")
        return ui.field(
            "reviewer",
            reviewing.reviewer or "",
            reviewing.sign,
            remember=True,
            focus=not (reviewing.reviewer or reviewing.problem),
            placeholder="Your name",
            title="Your name",
            size=14,
        )

    def _own_controls(self, mine: Any, *, no_event: bool) -> Row:
        """Return this reviewer's verdict buttons, and the fields for tags and a note."""
        disabled = no_event or self.reviewing.locked
        # The browser sends `about` back with each click or text. So one that arrives late is
        # never applied to the next event.
        about = None if no_event else self.state.subject
        subject = "No event" if no_event else f"Event {self.state.focus}"
        items: Row = [ui.text(subject, "heading fixed subject")]
        given = mine and mine.verdict
        items += verdict_buttons(self.reviewing.judge, given, disabled=disabled, about=about)
        fields: dict[str, dict[str, Any]] = {
            "tags": {"placeholder": "Tags, with commas", "size": 20},
            "note": {"placeholder": "Note", "look": "grow"},
        }
        for name, more in fields.items():
            value = getattr(mine, name, "").replace("\n", " ")
            field = ui.field(
                f"my-{name}",
                value,
                partial(self._save_text, name),
                title=f"Your {name}. Enter saves.",
                about=about,
                draft=self.reviewing.reviewer,
                disabled=disabled,
                **more,
            )
            items.append(field)
        return items

    def _save_text(self, name: str, text: str, about: str = "") -> None:
        """Save tags or a note. `about` is "run id:event id", as it was when the text was typed."""
        run_id, _, event_id = about.partition(":")
        change: dict[str, Any] = {name: text}
        words = f"your {name} on event {event_id}"
        if run_id != self.state.result.run_id:
            self.state.message = f"Not saved: {words} of the run before. It said: {text}"
        else:
            self.reviewing.save(
                lambda review: review.mark(int(event_id), **change),
                words,
                lambda _: self.controls.confirm(f"my-{name}", text, about),
            )

    def _tools(self) -> Row:
        reviewing = self.reviewing
        state = self.state
        events = count(int(state.selected.sum()))
        judge = partial(reviewing.judge_together, state.selected_ids)
        for_selection = [
            ui.button(f"all-{v}", f"Mark {events} {v}", partial(judge, v)) for v in VERDICTS
        ]
        tags = ui.field(
            "all-tags", "", reviewing.tag_selection, placeholder=f"Tag {events}", size=26, once=True
        )
        menu = ui.menu("all", "Whole selection", [*for_selection, tags], look="drop")
        items = [
            menu if state.selected.any() and not reviewing.locked else None,
            ui.button(
                "take-back",
                "Take back",
                reviewing.undo,
                icon="undo",
                title="Undo your last verdict, tag, note or mark (Backspace)",
                disabled=reviewing.locked,
            ),
            ui.toggle(reviewing, "blind", "Blind", disabled=reviewing.library.blind),
        ]
        if self._served:
            link = icon_button(
                "event-link",
                "link",
                None,
                "Copy a link to this event",
                copy=True,
                query=query_of(state, only_event=True),
                disabled=not state.focus,
            )
            items.append(link)
        return items

    def _other_opinions(self, others: list[Any]) -> Row:
        """Return what other reviewers said of the focused event, or a hint if nothing is shown."""
        reviewing = self.reviewing
        if reviewing.locked and not reviewing.problem and not others:
            return [ui.text("Type your name, and press Enter.", "muted")]
        if self.state.focus_row is None:
            words = "Click an event, or press N, to begin. Click the player to mark a missed one."
            return [ui.text(words, "muted")]
        revealed = reviewing.seen.revealed
        if revealed is not None and self.state.focus not in revealed:
            words = "Other reviews are hidden until you give a verdict on this event alone."
            return [ui.text(words, "muted")]
        items: Row = []
        for i, one in enumerate(others):
            tags = one.tags and f"[{one.tags}]"
            words = " ".join(filter(None, (f"{one.reviewer}:", one.verdict, tags, one.note)))
            color = VERDICT_COLORS.get(one.verdict, "transparent")
            items.append(ui.text(words, "swatch", color=color, title=words, name=f"opinion{i}"))
        return items or [ui.text("Nobody else has reviewed this event.", "muted")]
