"""The panel of a review's progress, its agreement and its named selections."""

from functools import partial
from typing import Any

import numpy as np

from brightcore.results.result import Result
from brightcore.reviews import VERDICTS, Review
from brightcore.reviews.agreement import Status
from brightcore.reviews.carry_over import Carried
from brightcore.reviews.purity import Purity

from ..colors import VERDICT_COLORS
from ..formatting import count, number
from ..state.catalogue import Order
from ..state.review_file import Snapshot, unsaved_reviews
from ..state.reviewing import Reviewing
from ..ui import controls as ui
from .common import icon_button
from .missed_marks import marks_found, marks_menu
from .review_bar import ReviewView

MAX_PAIRS = 30  # pairs of reviewers in the table of agreement; those with most events are listed


class ReviewPanel(ReviewView):
    """Shows a review's progress, purity, agreement and saved selections.

    It also offers to carry reviews over from another run on the same observation.
    """

    watches = ("selected", "order")

    def __init__(self, reviewing: Reviewing) -> None:
        self._carried: tuple[Result, Carried] | None = None
        self._purity: tuple[tuple[Snapshot, int], Purity] | None = None
        super().__init__(reviewing, "scroll status", sizing_mode="stretch_both")

    def draw(self, changed: set[str]) -> None:
        reviewing = self.reviewing
        review = self.reviewing.review
        if review is None:
            return self.controls.show([ui.text(reviewing.problem, "error wrap")])
        status = Status.from_opinions(reviewing.seen.opinions, review.result.events.index)
        blind_note = " (blind: only what you have judged)" if review.blind else ""
        shares = [(VERDICT_COLORS[name], n) for name, n in status.events.items()]
        where = f"Kept in {review.path.name}"
        if review.path == unsaved_reviews():
            where = f"Kept in {review.path}, until the result is saved"
        export = partial(self.controls.download, "reviews.csv")
        self.controls.show(
            [
                ui.text(
                    f"{status.reviewed:,} of {count(status.total)} reviewed{blind_note}",
                    "heading",
                    name="progress",
                ),
                ui.gap(),
                *(
                    ui.text(f"{n:,} {name}", "swatch", color=VERDICT_COLORS[name])
                    for name, n in status.events.items()
                ),
            ],
            [ui.ramp(_gradient_stops(shares), look="shares")],
            self._purity_row(review),
            *self._marks_row(),
            *self._carry_over(review),
            [
                ui.group(
                    [self._reviewers(status), self._agreement(status), self._saved_selections()],
                    "sections",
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

    def _purity_row(self, review: Review) -> list[ui.Item | None]:
        seen = self.reviewing.seen
        key = seen, self.state.order.seed or 0
        if self._purity is None or self._purity[0] != key:  # a selection does not change it
            verdicts = seen.columns["verdict"]
            self._purity = key, Purity.from_verdicts(review.result, verdicts, seed=key[1])
        purity = self._purity[1]
        tooltip = (
            "The share of the whole catalogue that is real, from the verdicts on a random sample"
        )
        words = ui.text(f"Purity: {purity}", "wrap", name="purity", title=tooltip)
        if not (purity.real or purity.artefact):
            words = ui.text("Verdicts on a random sample give the catalogue's purity.", "muted")
        start = partial(self.state.param.update, order=Order(seed=0), focus=None)
        shuffle = ui.button("sample", "Use a random order", start, look="solid")
        return [words, ui.gap(), shuffle if self.state.order.seed is None else None]

    def _marks_row(self) -> list[list[ui.Item | None]]:
        """Return a row about the marks on missed events, or no row if there are no marks."""
        if not (found := marks_found(self.reviewing, "wrap")):
            return []
        save = partial(self.controls.download, "missed.csv")
        export = partial(self.reviewing.download, save, missed=True)
        button = ui.button("missed-csv", "Marks as CSV", export, icon="download")
        return [[*found, ui.gap(), marks_menu(self.reviewing), button]]

    def _reviewers(self, status: Status) -> ui.Item:
        rows = [
            (name, *(f"{n:,}" for n in tally)) for name, *tally in status.reviewers.itertuples()
        ]
        return _section("Reviewers", _table(("", *VERDICTS), rows) or ui.text("None yet.", "muted"))

    def _agreement(self, status: Status) -> ui.Item:
        words = dict(status.rows()).get("Agreement", "No event has two verdicts yet.")
        rows = []
        if len(status.pairs):
            pairs = status.pairs.nlargest(MAX_PAIRS, "events").to_numpy()
            rows = [
                (f"{one} and {other}", f"{events:,}", f"{agree:.0%}", number(round(kappa, 2)))
                for one, other, events, agree, kappa in pairs
            ]
        table = _table(("", "events", "agree", "kappa"), rows)
        return _section("Agreement", ui.text(words, "wrap", name="agreement"), table)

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
                        disabled=self.locked,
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

    def _carry_over(self, review: Review) -> list[list[ui.Item | None]]:
        """Return a row that offers another run's reviews or reports on carrying them, or no row."""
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


def _gradient_stops(shares: list[tuple[str, int]]) -> list[str]:
    """Return the stops of a CSS gradient that draws (colour, count) pairs as a stacked bar."""
    sizes = np.array([n for _, n in shares])
    ends = np.cumsum(sizes) * 100 / max(sizes.sum(), 1)
    return [f"{color} 0 {end:.2f}%" for (color, _), end in zip(shares, ends, strict=True)]


def _section(title: str, *items: ui.Item | None) -> ui.Item:
    return ui.group([ui.text(title, "strong"), *items], "section")


def _table(headings: tuple[str, ...], rows: list[Any]) -> ui.Item | None:
    cells = [ui.text(cell, title=cell) for row in rows for cell in row]
    return ui.group([*(ui.text(h, "muted") for h in headings), *cells], "tally") if rows else None
