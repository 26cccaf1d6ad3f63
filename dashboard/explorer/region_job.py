"""Build the cards of the Region job: the light curve and the space-time diagram."""

from functools import cache, partial
from typing import Any

from ..state.result import State
from ..state.workspace import Library
from ..ui import controls as ui
from ..ui.workbench import Workbench
from ..views.common import Row
from ..views.region_curve import RegionCurve
from ..views.second_picker import SecondPicker
from ..views.space_time import SpaceTime


def curve_card(state: State, bench: Workbench, library: Library) -> Any:
    """Build the light curve's card, which offers a second observation from `library`."""

    @cache
    def picker() -> SecondPicker:
        """Build the list of files, which is shown in place of the cards until one is opened."""
        made = SecondPicker(state, library, partial(setattr, bench, "enlarged", None))

        def follow(*_: Any) -> None:
            made.layout.visible = bench.enlarged is made.layout
            if not made.layout.visible:
                made.files.worker.cancel()

        card.append(made.layout)
        bench.param.watch(follow, "enlarged")
        return made

    def choose() -> None:
        bench.enlarged = picker().layout

    def button(_: RegionCurve) -> Row:
        why = "Add a second observation, to compare with this one"
        add = ui.button("add-second", "Compare", choose, icon="folder", title=why)
        return [None if state.second else add]

    card = ui.stack(bench.enlargeable(RegionCurve(state, extra_controls=[button])), look="card")
    return card


def diagram_card(state: State, bench: Workbench) -> Any:
    """Build the card of the space-time diagram."""

    def put_down_line_tool(*_: Any) -> None:
        if state.tool == "line":  # its button goes with the diagram
            state.tool = "pan"

    bench.param.watch(put_down_line_tool, "job")
    return ui.stack(bench.enlargeable(SpaceTime(state)), look="card")
