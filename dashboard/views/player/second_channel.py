"""The player's row for a second observation: beside the first, blinking with it, or overlaid."""

from __future__ import annotations

from functools import partial

import param

from brightcore.analysis.second_channel import SecondChannel

from ...state.result import State
from ...ui import controls as ui
from ...ui.view import View
from ..common import Row, icon_button
from .image_view import ImageView

BLINK_MS = 600  # how long a blink shows each observation
_MODES = {
    "beside": "Side by side, with one zoom",
    "blink": "Show the two in turn",
    "overlay": "Blend the second over the first",
}


class Comparison(View[State]):
    """Shows how a second observation is paired with the first, and lays it over `screen`.

    The row is empty while there is no second observation.
    """

    mode: param.Selector[str] = param.Selector(objects=list(_MODES), doc="How it is shown")
    opacity = param.Integer(50, bounds=(0, 100), doc="Opacity of the overlay, in per cent")

    kept = ("mode", "opacity")
    kept_as = "comparison"
    watches = ("result", "frame", "second")

    def __init__(self, screen: ImageView) -> None:
        super().__init__(screen.state)
        self._screen = screen
        self._blinks = 0
        self._caveats: list[str] = []
        self.controls = ui.Controls(on_error=self.state.tell)
        screen.on_draw = self.refresh
        self.start(self.controls)

    def draw(self, changed: set[str]) -> None:
        state = self.state
        second = state.second
        if changed & {"second", "result"}:
            self._caveats = second.caveats(state.grid) if second else []
        over = None if self.mode == "beside" else second
        if self._screen.laid_over is not over:
            self._screen.laid_over = over
        if second is None:
            return self.controls.show()
        modes = (
            ui.button(
                f"compare-{mode}",
                mode.capitalize(),
                partial(setattr, self, "mode", mode),
                on=self.mode == mode,
                title=tooltip,
            )
            for mode, tooltip in _MODES.items()
        )
        name = second.name
        when = self._time_difference(second)
        if self.mode == "blink" and self._blinks % 2:
            name = str(state.result.meta.get("name", "First result"))
            when = ""
        remove = partial(setattr, state, "second", None)
        caveats = ui.text(" ".join(self._caveats), "remark wrap", name="pairing")
        self.controls.show(
            [
                *modes,
                ui.text(f"\xa0{name}", "strong", name="second-name", title=name),
                ui.text(
                    when, "muted fixed", name="second-time", title="Its time minus the first's"
                ),
                ui.gap(),
                *self._lay_over(),
                icon_button("remove-second", "close", remove, f"Remove {second.name}"),
            ],
            *([[caveats]] if self._caveats else []),
        )

    def _time_difference(self, second: SecondChannel) -> str:
        """Return the time of the second observation's frame minus that of the first's, as text."""
        grid = self.state.grid
        t = self.state.frame
        if (own_t := second.frame(grid, t)) is None:
            return "not observing now"
        if (seconds := second.seconds(grid)) is None or grid.seconds is None:
            return ""
        return f"{seconds[own_t] - grid.seconds[t]:+z.0f} s"

    def _lay_over(self) -> Row:
        """Set the colours and the opacity of the image on top, if any, and return their controls.

        In a blend, missing data are transparent. In a blink they are dark, or the first observation
        would show through and be taken for the second.
        """
        if (display := self._screen.second_display) is None:
            return []
        glyph = self._screen.over.glyph
        colors = ui.group(display.controls("second-"), "colors")
        menu = ui.menu("second-colors", "Colours", [colors], look="drop")
        if self.mode == "blink":
            glyph.global_alpha = 1 - self._blinks % 2
            glyph.color_mapper.palette = display.palette
            pulse = {"value": self._blinks, "interval": BLINK_MS, "action": self._blink}
            return [menu, {"kind": "pulse", "name": "blink", **pulse}]
        glyph.global_alpha = self.opacity / 100
        glyph.color_mapper.palette = ["#00000000", *display.palette[1:]]
        slider = {"value": self.opacity, "max": 100, "action": partial(setattr, self, "opacity")}
        return [{"kind": "slider", "name": "opacity", "title": "Opacity", **slider}, menu]

    def _blink(self, count: int) -> None:
        """Show the other observation. The browser calls this every `BLINK_MS`."""
        self._blinks = count + 1
        self.refresh()
