"""The keyboard shortcuts of a page with a player."""

from functools import partial
from typing import Any

from ...state.result import State
from ...ui.page import Shortcut
from ..common import step_speed
from .transport import Player


def shortcuts(state: State, player: Player) -> list[Shortcut]:
    """Return the keys that control the player and the selection."""

    def walk(step: int) -> None:
        first = state.focus is None
        state.walk(step)
        state.inspecting = first and state.focus is not None

    def toggle(owner: Any, name: str) -> Any:
        return lambda: setattr(owner, name, not getattr(owner, name))

    def pair(keys: tuple[str, str], words: str, action: Any, size: int = 1) -> list[Shortcut]:
        """Return two keys that call `action` with a step backward and a step forward."""
        steps = zip(keys, (-size, size), strict=True)
        return [Shortcut(key, words, partial(action, step)) for key, step in steps]

    return [
        Shortcut(" ", "Play or pause", player.press_play),
        *pair(("ArrowLeft", "ArrowRight"), "Step a frame", state.step),
        *pair(("Shift+ArrowLeft", "Shift+ArrowRight"), "Step ten frames", state.step, 10),
        Shortcut("Home", "First or last frame", partial(state.seek, 0)),
        Shortcut("End", "First or last frame", lambda: state.seek(state.n_frames)),
        *pair(("[", "]"), "Slower or faster", partial(step_speed, player)),
        Shortcut("l", "Loop", toggle(player, "loop")),
        Shortcut("c", "Contours", toggle(state, "contours")),
        Shortcut("t", "Centroids and trails", toggle(state, "trails")),
        Shortcut("m", "Map of all events", toggle(state, "event_map")),
        Shortcut("s", "Side by side", toggle(player, "side_by_side")),
        Shortcut("f", "Show the whole frame", partial(setattr, state, "window", None)),
        *pair(("p", "n"), "Previous or next selected event", walk),
        Shortcut("z", "Undo a filter", state.undo),
        Shortcut("x", "Clear the filters", state.clear),
    ]
