"""The player's row for a second observation: beside the first, blinking with it, or overlaid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import param

from ...state.result import State
from ...state.second_channel import SecondChannel
from ...ui import controls as ui
from ...ui.view import View
from .image_view import ImageView

BLINK_MS = 600
_MODES = {
    "beside": "Side by side, with one zoom",
    "blink": "Show the two in turn",
    "overlay": "Blend the second over the first",
}


class Comparison(View[State]):
    """Says how the two are paired, and lays the second over `screen`. Empty without one."""

    channel: param.Parameter[SecondChannel | None] = param.Parameter(None, doc="The second")
    mode: param.Selector[str] = param.Selector(objects=list(_MODES), doc="How it is shown")
    opacity = param.Integer(50, bounds=(0, 100), doc="Opacity of the overlay, in per cent")

    watches = ("result", "frame")

    def __init__(self, screen: ImageView, remove: Callable[[], None]) -> None:
        super().__init__(screen.state)
        self._screen, self._remove = screen, remove
        self._blinks = 0
        self._caveats: list[str] = []
        self.controls = ui.Controls(on_error=self.state.tell)
        screen.second_image.on_draw = self.refresh
        self.start(self.controls)

    @property
    def beside(self) -> SecondChannel | None:
        """The second observation, if it needs an image of its own."""
        return self.channel if self.mode == "beside" else None

    def draw(self, changed: set[str]) -> None:
        second = self.channel
        if changed & {"channel", "result"}:
            self._caveats = second.caveats(self.state.grid) if second else []
        if self._screen.laid_over is not (over := None if self.beside else second):
            self._screen.laid_over = over
        if second is None:
            return self.controls.show()
        blended, lit = self.mode == "overlay", self._blinks % 2 == 0
        self._screen.second_image.show(self.opacity / 100 if blended else int(lit), blended=blended)
        modes = (
            ui.button(
                f"compare-{mode}",
                mode.capitalize(),
                partial(setattr, self, "mode", mode),
                on=self.mode == mode,
                title=why,
            )
            for mode, why in _MODES.items()
        )
        name, when = second.name, self._when(second)
        if self.mode == "blink" and not lit:
            name, when = str(self.state.result.meta.get("name", "First result")), ""
        caveats = ui.text(" ".join(self._caveats), "remark wrap", name="pairing")
        self.controls.show(
            [
                *modes,
                ui.text(f"\xa0{name}", "strong", name="second-name", title=name),
                ui.text(
                    when, "muted fixed", name="second-time", title="Its time minus the first's"
                ),
                ui.gap(),
                *self._mode_controls(),
                ui.button(
                    "remove-second", "", self._remove, icon="close", title=f"Remove {second.name}"
                ),
            ],
            *([[caveats]] if self._caveats else []),
        )

    def _when(self, second: SecondChannel) -> str:
        grid, t = self.state.grid, self.state.frame
        if (own_t := second.frame(grid, t)) is None:
            return "not observing now"
        if (seconds := second.seconds(grid)) is None or grid.seconds is None:
            return ""
        return f"{seconds[own_t] - grid.seconds[t]:+z.0f} s"

    def _mode_controls(self) -> list[ui.Item | None]:
        image = self._screen.second_image
        if self.mode == "beside" or image.display is None:
            return []
        colors = ui.group(image.display.controls(image.unit, "second-"), "colors")
        menu = ui.menu("second-colors", "Colours", [colors], look="drop")
        if self.mode == "blink":
            pulse = {"value": self._blinks, "interval": BLINK_MS, "action": self._blink}
            return [menu, {"kind": "pulse", "name": "blink", **pulse}]
        slider = {"value": self.opacity, "max": 100, "action": partial(setattr, self, "opacity")}
        return [{"kind": "slider", "name": "opacity", "title": "Opacity", **slider}, menu]

    def _blink(self, count: int) -> None:
        self._blinks = count + 1
        self.refresh()
