"""A row of plots that the viewer can add to, remove from, reorder and resize."""

from collections.abc import Callable
from functools import partial
from typing import Any

import param

from ..state.catalogue import CatalogueState
from ..ui import controls as ui
from ..ui.view import View
from .common import icon_button

MAX_PLOTS = 12  # in one row, since every selection redraws them all
WIDTHS = {1: "Narrow", 2: "Wide", 3: "Widest"}  # in units of the least that can be read


class PlotRow(View[CatalogueState]):
    """Shows as many of its plots as have room to be read. The others wait to the right.

    `make(number)` builds a plot. A new page has those from 0 to `count` - 1. The row is kept as
    `label`, and each plot as the label and its number. `plots` lists those that are in the row.
    """

    places: param.Parameter[tuple[tuple[int, int], ...]] = param.Parameter(
        (), doc="The number and the width of each plot, from the left"
    )
    tall = param.Boolean(doc="Give these plots more height")

    kept = ("places", "tall")
    watches = ("events",)

    def __init__(
        self,
        state: CatalogueState,
        label: str,
        make: Callable[[int], Any],
        count: int,
        look: str = "",
    ) -> None:
        super().__init__(state, places=tuple((number, 1) for number in range(count)))
        self.kept_as = f"{label}s"
        self._label = label
        self._make = make
        self._look = look
        self._made: dict[int, Any] = {}
        self.plots: list[Any] = []
        self.controls = ui.Controls("strip", sizing_mode="stretch_height", width=24)
        self._row = ui.stack(row=True, look="fitted")
        self.start(ui.stack(self._row, self.controls, row=True))

    def accept(self, name: str, value: Any) -> Any:
        if name == "places":
            widths = dict(value)
            if not (widths.keys() <= set(range(MAX_PLOTS)) and {*widths.values()} <= {*WIDTHS}):
                raise ValueError(name)
            return tuple((int(number), int(width)) for number, width in widths.items())
        return value

    def reads(self) -> set[str | None]:
        return set()

    def draw(self, changed: set[str]) -> None:
        if "places" in changed:
            self._arrange()
        looks = {"tall": self.tall, "bare": not self.places, self._look: self._look}
        self.layout.css_classes = ["row", self.kept_as, *filter(looks.get, looks)]
        entries = [self._entry(number, width) for number, width in self.places]
        entries.append(ui.toggle(self, "tall", "Taller"))
        free = set(range(MAX_PLOTS)) - dict(self.places).keys()
        add = partial(self._show_first, min(free, default=0))
        turn = partial(setattr, self, "places", self.places[1:] + self.places[:1])
        name = self.kept_as
        self.controls.show(
            [icon_button(f"add-{name}", "add", add, "Add a plot", disabled=not free)],
            [ui.menu(name, "", entries, icon="list", title="Choose, resize or remove plots")],
            [icon_button(f"next-{name}", "right", turn, "Move along to the next plot")],
        )

    def _arrange(self) -> None:
        """Lay out the plots. One that is removed keeps its choices, in case it is added again."""
        widths = dict(self.places)
        for number, width in self.places:
            if number not in self._made:
                plot = self._made[number] = self._make(number)
                self.state.memory.keep(f"{self._label} {number + 1}", plot)
                plot.param.watch(lambda *_: self.refresh(), _column_parameters(plot))
            layout = self._made[number].layout
            layout.styles = layout.styles | {"--grow": str(width)}
        for number, plot in self._made.items():
            plot.visible = number in widths
        self.plots[:] = [self._made[number] for number in widths]
        self._row[:] = [plot.layout for plot in self.plots]

    def _entry(self, number: int, width: int) -> ui.Item:
        """Return a plot's line in the menu."""
        plot = self._made[number]
        labels = (self.state.column(getattr(plot, name)).label for name in _column_parameters(plot))
        show = partial(self._show_first, number)
        resize = partial(self._resize, number)
        return ui.group(
            [
                ui.button(f"show-{number}", " against ".join(labels), show, title="Show it first"),
                ui.gap(),
                ui.select(f"width-{number}", width, WIDTHS, resize, look="boxed", title="Width"),
                icon_button(f"remove-{number}", "close", partial(resize, 0), "Remove this plot"),
            ]
        )

    def _show_first(self, number: int) -> None:
        self.places = tuple(({number: 1} | dict(self.places)).items())

    def _resize(self, number: int, width: int) -> None:
        """Set a plot's width. A width of 0 removes it."""
        widths = dict(self.places) | {number: width}
        self.places = tuple(place for place in widths.items() if place[1])


def _column_parameters(plot: View) -> list[str]:
    return [name for name in ("column", "y", "x") if name in plot.param]
