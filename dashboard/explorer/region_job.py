"""The cards of the Region job."""

from typing import Any

from ..state.result import State
from ..ui import controls as ui
from ..ui.workbench import Workbench
from ..views.player.transport import Player


def curve_card(state: State, player: Player, bench: Workbench) -> Any:
    return ui.stack(look="card")


def diagram_card(state: State, player: Player, bench: Workbench) -> Any:
    return ui.stack(look="card")
