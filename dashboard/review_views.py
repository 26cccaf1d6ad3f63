"""The bar for giving verdicts, and the panel of progress and agreement."""

from functools import partial
from typing import Any

import numpy as np

from brightcore.result import Result
from brightcore.reviews import VERDICTS, Review
from brightcore.reviews.agreement import Status
from brightcore.reviews.carrying import Carried

from . import controls as ui
from .address import query_of
from .colors import VERDICT_COLORS
from .page import Browser, Shortcut, served
from .review_file import unsaved_reviews
from .reviewing import Reviewing
from .text import count, number
from .view import View

MOST_PAIRS = 30


class _ReviewView(View):
    def __init__(self, reviewing: Reviewing, look: str, **layout: Any) -> None:
        super().__init__(reviewing.state)
        self.reviewing = reviewing
        self.controls = ui.Controls(look, **layout)
        reviewing.param.watch(self._changed, ["changed", "outcome", "active"])
        self.start(self.controls)

    @property
    def locked(self) -> bool:
        return bool(self.reviewing.problem) or not self.reviewing.reviewer


class ReviewBar(_ReviewView):
    """The focused event's verdict, tags and note, with what others have said of it."""

    watches = ("focus", "selected")

    def __init__(self, reviewing: Reviewing) -> None:
        self._served = served()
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
        self.controls.show(
            [self._name(), *self._own(mine, idle=review is None), *self._tools()],
            [
                ui.group(self._others([one for one in said if one is not mine], mine), "others"),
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
        for verdict in VERDICTS:
            items.append(
                ui.button(
                    verdict,
                    f"{verdict.capitalize()} ({verdict[0].upper()})",
                    partial(self.reviewing.judge, verdict),
                    look=f"solid verdict {verdict}",
                    on=bool(mine and mine.verdict == verdict),
                    disabled=disabled,
                    about=about,
                )
            )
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
            return [ui.text("Click an event, or press N, to begin.", "muted")]
        if reviewing.review and reviewing.review.blind and not (mine and mine.verdict):
            return [ui.text("Other reviews are hidden until you give a verdict.", "muted")]
        items: list[ui.Item] = []
        for one in others:
            tags = one.tags and f"[{one.tags}]"
            words = " ".join(filter(None, (f"{one.reviewer}:", one.verdict, tags, one.note)))
            color = VERDICT_COLORS.get(one.verdict, "transparent")
            items.append(
                ui.text(words, "swatch", color=color, title=words, name="opinion" + str(len(items)))
            )
        return items or [ui.text("Nobody else has reviewed this event.", "muted")]


class ReviewPanel(_ReviewView):
    """Progress, agreement, named selections, and carrying over from another run."""

    watches = ("selected",)

    def __init__(self, reviewing: Reviewing) -> None:
        self._carried: tuple[Result, Carried] | None = None
        super().__init__(reviewing, "scroll status", sizing_mode="stretch_both")

    def draw(self, changed: set[str]) -> None:
        reviewing, review = self.reviewing, self.reviewing.review
        if review is None:
            return self.controls.show([ui.text(reviewing.problem, "error wrap")])
        status = Status.of(reviewing.seen.opinions, review.result.events.index)
        seen = " (blind: only what you have judged)" if review.blind else ""
        shares = [(VERDICT_COLORS[name], n) for name, n in status.events.items()]
        where = f"Kept in {review.path.name}"
        if review.path == unsaved_reviews():
            where = f"Kept in {review.path}, until the result is saved"
        export = partial(self.controls.download, "reviews.csv")
        self.controls.show(
            [
                ui.text(
                    f"{status.reviewed:,} of {count(status.total)} reviewed{seen}",
                    "heading",
                    name="progress",
                ),
                ui.gap(),
                *(
                    ui.text(f"{n:,} {name}", "swatch", color=VERDICT_COLORS[name])
                    for name, n in status.events.items()
                ),
            ],
            [ui.ramp(_stops(shares), look="shares")],
            *self._carrying(review),
            [
                ui.group(
                    [self._reviewers(status), self._agreement(status), self._saved()], "sections"
                )
            ],
            [
                ui.text(where, "muted", name="kept-in", title=str(review.path)),
                ui.gap(),
                ui.button(
                    "reviews-csv",
                    "Reviews as CSV",
                    partial(reviewing.download, export),
                    icon="download",
                ),
            ],
        )

    def _reviewers(self, status: Any) -> ui.Item:
        rows = [
            (name, *(f"{n:,}" for n in tally)) for name, *tally in status.reviewers.itertuples()
        ]
        return _section("Reviewers", _table(("", *VERDICTS), rows) or ui.text("None yet.", "muted"))

    def _agreement(self, status: Any) -> ui.Item:
        words = dict(status.rows()).get("Agreement", "No event has two verdicts yet.")
        rows = (
            [
                (f"{one} and {other}", f"{events:,}", f"{agree:.0%}", number(round(kappa, 2)))
                for one, other, events, agree, kappa in status.pairs.nlargest(
                    MOST_PAIRS, "events"
                ).to_numpy()
            ]
            if len(status.pairs)
            else []
        )
        table = _table(("", "events", "agree", "kappa"), rows)
        return _section("Agreement", ui.text(words, "wrap", name="agreement"), table)

    def _saved(self) -> ui.Item:
        reviewing, state = self.reviewing, self.state

        def keep(name: str, ids: Any) -> None:
            words = f"the selection {name}" + " is withdrawn" * (ids is None)
            reviewing.save(lambda review: review.save_selection(name, ids), words)

        rows = [
            ui.group(
                [
                    ui.button(
                        f"use:{name}",
                        name,
                        partial(setattr, state, "selection", ids),
                        look="shrink",
                    ),
                    ui.text(count(len(ids)), "muted fixed"),
                    ui.gap(),
                    ui.button(
                        f"drop:{name}",
                        "",
                        partial(keep, name, None),
                        icon="close",
                        look="small",
                        title="Withdraw, for everyone",
                        disabled=self.locked,
                    ),
                ]
            )
            for name, ids in reviewing.seen.selections.items()
        ]
        name = ui.field(
            "selection-name",
            "",
            lambda name: keep(name, state.selected_ids),
            placeholder=f"Save {count(int(state.selected.sum()))} as…",
            title="A name for the selection. Enter saves it for everyone.",
            size=24,
            once=True,
            disabled=bool(reviewing.problem),
        )
        return _section("Saved selections", *rows, name)

    def _carrying(self, review: Review) -> list[list[ui.Item | None]]:
        if self._carried and self._carried[0] is review.result:
            carried = self._carried[1]
            report = partial(self.controls.download, "carried.csv", carried.to_csv())
            return [
                [
                    ui.text(f"Reviews: {carried}", "strong wrap", name="carried"),
                    ui.gap(),
                    None if review.blind else ui.button("fates", "Report", report, icon="download"),
                ]
            ]
        runs = self.reviewing.seen.other_runs.head(8)
        if runs.empty or self.reviewing.problem:
            return []
        choices = [
            ui.button(
                f"carry:{run.Index}",
                f"{count(run.events)} of the run with {run.settings}",
                partial(self._carry, run.Index),
            )
            for run in runs.itertuples()
        ]
        words = (
            "Another run on this observation has reviews. They can go to the events that overlap."
        )
        return [[ui.text(words), ui.gap(), ui.menu("carry", "Carry over", choices, look="drop")]]

    def _carry(self, run_id: str) -> None:
        def report(carried: tuple[Result, Carried]) -> None:
            self._carried = carried
            self.refresh()

        self.reviewing.save(lambda r: (r.result, r.carry(run_id)), "reviews carried over", report)


def _stops(shares: list[tuple[str, int]]) -> list[str]:
    """The stops of a gradient with hard edges, as a stacked bar."""
    sizes = np.array([n for _, n in shares])
    ends = np.cumsum(sizes) * 100 / max(sizes.sum(), 1)
    return [f"{color} 0 {end:.2f}%" for (color, _), end in zip(shares, ends, strict=True)]


def _section(title: str, *items: ui.Item | None) -> ui.Item:
    return ui.group([ui.text(title, "strong"), *items], "section")


def _table(headings: tuple[str, ...], rows: list[Any]) -> ui.Item | None:
    cells = [ui.text(cell, title=cell) for row in rows for cell in row]
    return ui.group([*(ui.text(h, "muted") for h in headings), *cells], "tally") if rows else None
