"""The count of selected events, the quick filters, and a chip for each active filter."""

from functools import partial
from typing import Any

import numpy as np

from brightcore.analysis.regions import Density, Region
from brightcore.analysis.regions.density import coverage, peaks_in
from brightcore.columns import expected_false
from brightcore.errors import BrightcoreError
from brightcore.results.result import Result

from ..filters import Filter, Not, QuickFilter
from ..formatting import count, number
from ..state.catalogue import CatalogueState
from ..state.result import State
from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Worker
from .range_menu import RangeMenu

DOWNLOADS = (("download", "Selection", True), ("download-all", "All events", False))


class FilterBar(View[CatalogueState]):
    """Says what is selected and why. It removes filters, undoes, and downloads the selection.

    Parameters
    ----------
    state : CatalogueState or State
        Views that share a state are linked.
    **params
        First values of its parameters, such as `extra_controls`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"area_px": [4.0, 9.0, 25.0], "n_frag": [1, 1, 3]}, [1, 2, 3])
    >>> state = bc.dashboard.CatalogueState(events)
    >>> bar = bc.dashboard.FilterBar(state)
    >>> state.selection = [3]
    >>> bar.controls.use("clear")  # as a click does
    >>> len(state.selection)
    3
    """

    watches = ("events", "selected", "quick_filters")

    def __init__(self, state: CatalogueState, **params: Any) -> None:
        super().__init__(state, **params)
        self.controls = ui.Controls("filters", on_error=state.tell)
        self._measurer, self._writer = Worker(), Worker(self.refresh)
        self._asked: tuple[Result, Region] | None = None
        self._inside = np.zeros(0, bool)  # for each of that result's events
        self._coverage: float | str | None = None  # of what was asked, or why it is not known
        self._range_menu = RangeMenu(state, self.refresh)
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        chips = [part for test in state.filters for part in (self._invert(test), self._chip(test))]
        untouched = len(state.events) and state.filters in ((), state.opening_filters(state.events))
        hint = ui.text("Drag on any plot to select. Click an event to inspect it.", "muted")
        downloads = [
            ui.button(f"{name}-{fmt}", f"{what} as {fmt.upper()}", partial(self._save, fmt, part))
            for name, what, part in DOWNLOADS
            for fmt in state.export_formats
        ]
        self.controls.show(
            [
                ui.group(self._counts(), "counts"),
                *self._quick_filters(),
                self._range_menu.item(),
                ui.group([*chips, hint if untouched else None], "chips"),
                *self.more_controls(),
                ui.group(self._writer.controls("stop-download"), "late")
                if self._writer.doing
                else None,
                ui.button(
                    "undo",
                    "Undo",
                    state.undo,
                    icon="undo",
                    title="Undo a filter (Z)",
                    disabled=not state.can_undo,
                ),
                ui.button(
                    "clear",
                    "Clear",
                    state.clear,
                    icon="close",
                    title="Clear the filters (X)",
                    disabled=not chips,
                ),
                ui.menu(
                    "download",
                    "Download",
                    downloads,
                    icon="download",
                    title="Download the selection, or all events",
                ),
            ]
        )

    def _counts(self) -> list[ui.Item | None]:
        state = self.state
        chosen, total = int(state.selected.sum()), len(state.events)
        words = f"{chosen:,} of {count(total)}" if chosen < total else count(total)
        judged = state.events.filter(["flags", "reliability"])
        false = round(expected_false(judged[state.selected]) or 0)
        doubt = "Expected among the selected events, by their reliability"
        return [
            ui.text(words if total else "No events were found", "heading", name="count"),
            ui.text(f"about {false:,} false", "muted", name="false", title=doubt)
            if false
            else None,
            self._density(),
        ]

    def _density(self) -> ui.Item | None:
        state = self.state
        shown = partial(ui.text, look="muted", name="density")
        if not (isinstance(state, State) and state.has_density):
            known = state.density()
            return shown(f"{number(known[0])} {known[1]}") if known else None
        try:
            region = state.region()
            covered = self._measure(state, region)
        except BrightcoreError as error:
            return shown("no density", title=str(error))
        if covered is None:
            return shown("density …", title="Measuring the region's valid area")
        if isinstance(covered, str) or not covered:
            return shown("no density", title=covered or "Nothing was observed there and then")
        found = Density.from_coverage(state.result, state.density_ids(), covered, self._inside)
        area = "the region's valid area" if region.has_place else "the whole valid area"
        time = "the period's time" if region.has_period else "the whole time"
        which = "the period" if region.has_period else "the data"
        why = (
            f"{count(found.events, 'event')} peaking inside {which}, each counted as its "
            f"reliability, over {area} and {time}. Poisson error: {number(found.error)}"
        )
        return shown(f"{number(found.value)} {found.unit}{state.density_remark()}", title=why)

    def _measure(self, state: State, region: Region) -> float | str | None:
        """The region's coverage. That of a place may read the cube, so it comes from a thread."""

        def arrived(covered: float | str) -> None:
            self._coverage = covered
            self.refresh()

        if self._asked != (asked := (state.result, region)):
            self._measurer.cancel()
            self._asked, self._inside = None, peaks_in(state.result, region)
            self._coverage = None if region.has_place else coverage(*asked)
            self._asked = asked
            if region.has_place:
                self._measurer.run(partial(coverage, *asked), arrived, arrived)
        return self._coverage

    def words_for(self, test: Filter) -> str:
        """What a filter's chip says."""
        state = self.state
        quick = (quick.label for quick in state.quick_filters if quick.filter == test)
        return next(quick, None) or test.text(lambda n: state.column(n).title, state.events)

    def _chip(self, test: Filter) -> ui.Item:
        words, remove = self.words_for(test), partial(self.state.remove_filter, test)
        title = f"{words}. Click to remove."
        return ui.button(f"chip-{test.key}", words, remove, icon="close", look="chip", title=title)

    def _invert(self, test: Filter) -> ui.Item:
        others = [each.inverted() if each is test else each for each in self.state.filters]
        invert = partial(self.state.set_filters, others)
        more = {"icon": "invert", "look": "invert", "on": isinstance(test, Not)}
        return ui.button(f"invert-{test.key}", "", invert, title="Invert this filter", **more)

    def _quick_filters(self) -> list[ui.Item]:
        state = self.state
        menus: dict[str, list[ui.Item]] = {}
        for quick in state.quick_filters:
            if set(quick.filter.columns) <= set(state.events):
                menus.setdefault(quick.menu, []).append(self._quick(quick))
        loose = menus.pop("", [])
        return [
            ui.menu(name, name, items, look="drop", on=any(item["on"] for item in items))
            for name, items in menus.items()
        ] + loose

    def _quick(self, quick: QuickFilter) -> ui.Item:
        on = quick.filter in self.state.filters
        switch = partial(self.state.remove_filter if on else self.state.add_filter, quick.filter)
        return ui.button(quick.label, quick.label, switch, on=on)

    def _save(self, fmt: str, selected: bool) -> None:
        write = self.state.exporter(fmt, selected=selected)
        save = partial(self.controls.download, f"events.{fmt}")
        self._writer.run(lambda _: write(), save, self.state.tell, stage="Writing")
