"""The count of selected events, the quick filters, and a chip for each active filter."""

from functools import partial
from typing import Any

from brightcore.analysis.regions import Density, Region
from brightcore.analysis.regions.density import coverage, peaks_in
from brightcore.columns import expected_false
from brightcore.errors import BrightcoreError
from brightcore.results.result import Result

from ..filters import Filter, Not
from ..formatting import count, for_page, number
from ..state.catalogue import CatalogueState
from ..state.result import State
from ..ui import controls as ui
from ..ui.view import View
from ..ui.worker import Worker
from .common import Row, filter_button, icon_button
from .range_menu import RangeMenu

CHIP_ROOM = 52  # characters that fit in the bar at 1280 px; more get a row of their own
# Each download has a control's name, a label, and whether it holds only the selected events.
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
        self._measurer = Worker()
        self._writer = Worker(self.refresh)
        self._measured_for: tuple[Result, Region] | None = None
        # The region's valid area times its duration, or why that is unknown, or None while waiting.
        self._coverage: float | str | None = None
        self._range_menu = RangeMenu(state, self.refresh)
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        if "events" in changed:
            self._reliability = state.events.filter(["flags", "reliability"])
        chips = [self._chip(test) for test in state.filters]
        crowded = sum(len(self.words_for(test)) for test in state.filters) > CHIP_ROOM
        untouched = len(state.events) and state.filters in ((), state.opening_filters(state.events))
        hint = ui.spare("Drag on any plot to select.", "Click an event to inspect it.")
        downloads = [
            ui.button(f"{name}-{fmt}", f"{what} as {fmt.upper()}", partial(self._save, fmt, part))
            for name, what, part in DOWNLOADS
            for fmt in state.export_formats
        ]
        writing = self._writer.controls("stop-download")
        self.controls.show(
            [
                ui.group(self._counts(), "counts"),
                *self._quick_filters(),
                self._range_menu.item(),
                ui.group([] if crowded else [*chips, hint if untouched else None], "chips"),
                *self.more_controls(),
                ui.group(writing, "late") if writing else None,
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
            ],
            *[[ui.group(chips, "chips")]] * crowded,
        )

    def _counts(self) -> Row:
        state = self.state
        chosen = int(state.selected.sum())
        total = len(state.events)
        words = f"{chosen:,} of {count(total)}" if chosen < total else count(total)
        n_false = round(expected_false(self._reliability[state.selected]) or 0)
        tooltip = "Expected among the selected events, by their reliability"
        false = ui.text(f"about {n_false:,} false", "muted", name="false", title=tooltip)
        return [
            ui.text(words if total else "No events were found", "heading", name="count"),
            false if n_false else None,
            self._density(),
        ]

    def _density(self) -> ui.Item | None:
        """Return a text with the selected events' density, or the reason why there is none."""
        state = self.state
        shown = partial(ui.text, look="muted", name="density")
        if not (isinstance(state, State) and state.has_density):
            known = state.density()
            return shown(f"{number(known[0])} {known[1]}") if known else None
        try:
            region = state.region()
            covered = self._measure_coverage(state, region)
        except BrightcoreError as error:
            return shown("no density", title=for_page(error))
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
            f"reliability, over {area} and {time}. Poisson error: {number(found.error)}. "
            "It counts detections, so it cannot be compared between places or periods."
        )
        remark = " detected" * (region != Region()) + state.density_remark()
        return shown(f"{number(found.value)} {found.unit}{remark}", title=why)

    def _measure_coverage(self, state: State, region: Region) -> float | str | None:
        """Return the region's coverage, or why it is unknown, or None while it is being measured.

        A region with limits in space may need the cube to be read, so it is measured on a thread.
        """

        def arrived(covered: float | str) -> None:
            self._coverage = covered
            self.refresh()

        asked = state.result, region
        if self._measured_for != asked:
            self._inside = peaks_in(*asked)  # which refuses a region that does not suit the result
            self._measured_for = asked
            self._coverage = None
            if region.has_place:
                self._measurer.run(partial(coverage, *asked), arrived, arrived)
            else:
                self._measurer.cancel()
                self._coverage = coverage(*asked)
        return self._coverage

    def words_for(self, test: Filter) -> str:
        """Return the text on a filter's chip."""
        state = self.state
        quick = (quick.label for quick in state.quick_filters if quick.filter == test)
        return next(quick, None) or test.text(lambda n: state.column(n).title, state.events)

    def _chip(self, test: Filter) -> ui.Item:
        """Return a button that inverts a filter, and one that names and removes it."""
        state = self.state
        words = self.words_for(test)
        inverted = [each.inverted() if each is test else each for each in state.filters]
        invert = icon_button(
            f"invert-{test.key}",
            "invert",
            partial(state.set_filters, inverted),
            "Invert this filter",
            look="invert",
            on=isinstance(test, Not),
        )
        remove = partial(state.remove_filter, test)
        title = f"{words}. Click to remove."
        chip = ui.button(f"chip-{test.key}", words, remove, icon="close", look="chip", title=title)
        return ui.group([invert, chip], "fixed", name=test.key)

    def _quick_filters(self) -> list[ui.Item]:
        """Return the quick filters that suit this catalogue: menus first, then buttons."""
        state = self.state
        menus: dict[str, list[ui.Item]] = {}
        for quick in state.quick_filters:
            if state.choices().keys() >= set(quick.filter.columns):
                button = filter_button(state, quick.filter, quick.label, quick.label)
                menus.setdefault(quick.menu, []).append(button)
        loose = menus.pop("", [])
        return [
            ui.menu(name, f"By {name.lower()}", items, look="drop", on=any(i["on"] for i in items))
            for name, items in menus.items()
        ] + loose

    def _save(self, fmt: str, selected: bool) -> None:
        write = self.state.exporter(fmt, selected=selected)
        save = partial(self.controls.download, f"events.{fmt}")
        self._writer.run(lambda _: write(), save, self.state.tell, stage="Writing")
