"""Build the cards of the Region job: the light curve and the space-time diagram."""

from functools import cache, partial
from typing import Any

from ..state.result import State
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.workbench import Workbench
from ..views.region_curve import RegionCurve
from ..views.second_picker import SecondPicker
from ..views.space_time import SpaceTime


def curve_card(state: State, bench: Workbench, library: Library) -> Any:
    """Build the light curve's card, which offers a second observation from `library`."""
    curve = RegionCurve(state)
    card = ui.stack(curve, look="card")
    _offer_second(curve, card, bench, library)
    bench.enlargeable(curve)
    return card


def diagram_card(state: State, bench: Workbench) -> Any:
    """Build the card of the space-time diagram."""

    def put_down_line_tool(*_: Any) -> None:
        if state.tool == "line":  # its button goes with the diagram
            state.tool = "pan"

    bench.param.watch(put_down_line_tool, "job")
    return ui.stack(bench.enlargeable(SpaceTime(state)), look="card")


def _offer_second(curve: RegionCurve, card: ui.Stack, bench: Workbench, library: Library) -> None:
    """Add a button that shows a list of files in place of the cards, until one is opened."""

    @cache
    def picker() -> SecondPicker:
        made = SecondPicker(curve.state, library, partial(setattr, bench, "enlarged", None))

        def follow(*_: Any) -> None:
            made.layout.visible = bench.enlarged is made.layout
            if not made.layout.visible:
                made.files.worker.cancel()

        card.append(made.layout)
        bench.param.watch(follow, "enlarged")
        return made

    def choose() -> None:
        bench.enlarged = picker().layout

    def button(_: RegionCurve) -> list[ui.Item | None]:
        why = "Add a second observation, to compare with this one"
        add = ui.button("add-second", "Compare", choose, icon="folder", title=why)
        return [None if curve.state.second else add]

    curve.extra_controls = [*curve.extra_controls, button]
