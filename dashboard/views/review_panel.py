"""The panel of a review's progress, its agreement and its named selections."""

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from brightcore.results.result import Result
from brightcore.reviews import Review
from brightcore.reviews.agreement import Status
from brightcore.reviews.carry_over import CARRIED, Carried
from brightcore.reviews.fields import DISPUTED, UNREVIEWED
from brightcore.reviews.purity import Purity, purities

from ..colors import ACCENT, VERDICT_COLORS
from ..formatting import count, number
from ..state.catalogue import Order
from ..state.review_file import Snapshot, unsaved_reviews
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from .common import Row, icon_button
from .missed_marks import marks_found, marks_menu
from .review_bar import ReviewView

MAX_PAIRS = 30  # pairs of reviewers in the table of agreement; those with most events are listed
TRACK = "var(--line)"  # the colour of a bar's empty part
COLORS = VERDICT_COLORS | {UNREVIEWED: TRACK}


class ReviewPanel(ReviewView):
    """Shows a review's progress, purity, agreement and saved selections.

    It also offers to carry reviews over from another run on the same observation.
    """

    watches = ("selected", "order")

    def __init__(self, reviewing: Reviewing) -> None:
        self._carried: tuple[Result, Carried] | None = None
        self._summary = lru_cache(1)(_summary)  # a change of the selection does not alter it
        super().__init__(reviewing, "scroll status", sizing_mode="stretch_both")

    def draw(self, changed: set[str]) -> None:
        reviewing = self.reviewing
        review = reviewing.review
        if review is None:
            return self.controls.show([ui.text(reviewing.problem, "error wrap")])
        status, found = self._summary(reviewing.seen, self.state.order.seed or 0)
        figures = [_progress(status, review.blind), *map(self._purity, found), _agreement(status)]
        details = [_reviewers(status), _pairs(status), self._saved_selections()]
        where = f"Kept in {review.path.name}"
        if review.path == unsaved_reviews():
            where = f"Kept in {review.path}, until the result is saved"
        export = partial(self.controls.download, "reviews.csv")
        self.controls.show(
            *self._carry_over(review),
            [ui.group(figures, "sections")],
            [ui.group(details, "sections")],
            *self._marks_row(),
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

    def _purity(self, purity: Purity) -> ui.Item:
        """Return a purity, with its interval drawn on a scale from 0 to 1."""
        start = partial(self.state.param.update, order=Order(seed=0), focus=None)
        shuffle = ui.button("sample", "Use a random order", start, look="solid")
        return _section(
            "Purity",
            *_figure(purity.value, purity.low, purity.high),
            ui.text(str(purity), "wrap", name="purity"),
            ui.group([shuffle]) if self.state.order.seed is None else None,
        )

    def _marks_row(self) -> list[Row]:
        """Return a row about the marks on missed events, or no row if there are no marks."""
        if not (found := marks_found(self.reviewing, "wrap")):
            return []
        save = partial(self.controls.download, "missed.csv")
        export = partial(self.reviewing.download, save, missed=True)
        button = ui.button("missed-csv", "Marks as CSV", export, icon="download")
        return [[*found, ui.gap(), marks_menu(self.reviewing), button]]

    def _saved_selections(self) -> ui.Item:
        reviewing = self.reviewing
        state = self.state

        def save(name: str, ids: Any) -> None:
            """Save a selection under a name. With None for `ids`, withdraw it."""
            words = f"the selection {name} is withdrawn" if ids is None else f"the selection {name}"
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
                    icon_button(
                        f"drop:{name}",
                        "close",
                        partial(save, name, None),
                        "Withdraw, for everyone",
                        look="small",
                        disabled=reviewing.locked,
                    ),
                ]
            )
            for name, ids in reviewing.seen.selections.items()
        ]
        name = ui.field(
            "selection-name",
            "",
            lambda name: save(name, state.selected_ids),
            placeholder=f"Save {count(int(state.selected.sum()))} as…",
            title="A name for the selection. Enter saves it for everyone.",
            size=24,
            once=True,
            disabled=bool(reviewing.problem),
        )
        return _section("Saved selections", *rows, name)

    def _carry_over(self, review: Review) -> list[Row]:
        """Return a row that offers other runs' reviews and reports on carrying them, or no row."""
        runs = self.reviewing.seen.other_runs.query("events > 0").head(8)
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
        if (self.reviewing.seen.history["how"] == CARRIED).any():
            words = "Reviews have been carried over. Carrying them again adds only what is new."
        report = None
        if self._carried and self._carried[0] is review.result:
            carried = self._carried[1]
            words = f"Reviews: {carried}"
            save = partial(self.controls.download, "carried.csv", carried.to_csv())
            report = None if review.blind else ui.button("fates", "Report", save, icon="download")
        menu = ui.menu("carry", "Carry over", choices, look="drop")
        return [[ui.text(words, "strong wrap", name="carried"), ui.gap(), report, menu]]

    def _carry(self, run_id: str) -> None:
        def report(carried: tuple[Result, Carried]) -> None:
            self._carried = carried
            self.refresh()

        self.reviewing.save(lambda r: (r.result, r.carry(run_id)), "reviews carried over", report)


def _summary(seen: Snapshot, seed: int) -> tuple[Status, list[Purity]]:
    result = seen.source.result
    status = Status.from_history(seen.history, result.events.index)
    return status, purities(result, seen.columns["verdict"], seed)


def _progress(status: Status, blind: bool) -> ui.Item:
    """Return the present verdicts, and what is left to do."""
    counts = status.events.items()
    return _section(
        "Events reviewed (blind: only what you have judged)" if blind else "Events reviewed",
        ui.text(f"{status.reviewed:,} of {status.total:,}", "figure", name="progress"),
        _verdict_bar(counts),
        ui.group((ui.text(f"{n:,} {v}", "swatch", color=COLORS[v]) for v, n in counts), "flow"),
    )


def _agreement(status: Status) -> ui.Item:
    words = dict(status.rows()).get("Agreement", "No event has two verdicts yet")
    if status.compared:
        words += f". Disputes that are still open: {status.events[DISPUTED]:,}"
    figure = _figure(status.agreement, 0, status.agreement)
    return _section("Agreement", *figure, ui.text(f"{words}.", "wrap", name="agreement"))


def _reviewers(status: Status) -> ui.Item:
    """Return a bar of each reviewer's verdicts. The busiest one's fills the width."""
    most = status.reviewers.sum(axis=1).max()
    rows = (
        (
            name,
            _verdict_bar([*tally.items(), (UNREVIEWED, most - tally.sum())]),
            ", ".join(f"{n:,} {verdict}" for verdict, n in tally.items()),
        )
        for name, tally in status.reviewers.iterrows()
    )
    return _section("Reviewers", _chart(rows))


def _pairs(status: Status) -> ui.Item:
    """Return a bar of the agreement of each two reviewers."""
    pairs = status.pairs.sort_values("events", ascending=False)[:MAX_PAIRS].to_numpy()
    rows = (
        (
            f"{one} and {other}",
            _bar([(ACCENT, agree), (TRACK, 1 - agree)]),
            f"{agree:.0%} of {events:,}, kappa {number(round(kappa, 2))}",
        )
        for one, other, events, agree, kappa in pairs
    )
    return _section("Agreement of each pair", _chart(rows))


def _figure(value: float, low: float, high: float) -> Row:
    """Return a share as a large number, over a scale that is filled from low to high."""
    if np.isnan(value):
        return [ui.text("Not known", "figure muted")]
    ticks = [0, 0.25, 0.5, 0.75, 1]
    parts = [
        (TRACK, low),
        (ACCENT, value - low),
        ("currentColor", 0.008),
        (ACCENT, high - value),
        (TRACK, 1 - high),
    ]
    return [ui.text(f"{value:.2f}", "figure"), _bar(parts, labels=map(str, ticks), places=ticks)]


def _bar(parts: list[tuple[str, Any]], **more: Any) -> ui.Item:
    """Return (colour, size) pairs as a stacked bar, which is drawn as a CSS gradient."""
    colors, sizes = zip(*parts, strict=True)
    ends = np.cumsum(sizes) / (sum(sizes) or 1)
    stops = [f"{color} 0 {end:.2%}" for color, end in zip(colors, ends, strict=True)]
    return ui.ramp(stops, look="shares", **more)


def _verdict_bar(counts: Iterable[tuple[str, int]]) -> ui.Item:
    return _bar([(COLORS[name], n) for name, n in counts])


def _chart(rows: Iterable[tuple[str, ui.Item, str]]) -> ui.Item:
    """Return rows of a label, a bar and its numbers."""
    cells = [
        cell
        for label, bar, numbers in rows
        for cell in (ui.text(label, title=label), bar, ui.text(numbers))
    ]
    return ui.group(cells, "bars") if cells else ui.text("None yet.", "muted")


def _section(title: str, *items: ui.Item | None) -> ui.Item:
    return ui.group([ui.text(title, "strong"), *items], "section")
