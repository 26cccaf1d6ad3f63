"""The player: one or two images, a toolbar, and the controls that play and step through frames."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import param

from brightcore.results.result import Result

from ...state.result import State, as_state
from ...ui import controls as ui
from ...ui.view import View
from ..common import Row, icon_button
from .image_view import ImageView
from .second_channel import Comparison
from .streaming import Stream

SPEEDS = {f"{n} fps": n for n in (2, 5, 10, 15, 20, 30, 60)}
_TOOLS = {
    "pan": "Drag to pan. Scroll to zoom.",
    "box": "Drag a box to select the events whose centroids lie in it",
    "lasso": "Draw round the events to select",
}


class Player(View[State]):
    """Plays the cube with its events outlined. Click an event, or any pixel, to inspect it.

    The browser plays and scrubs by its own clock, from frames that it asks for ahead and keeps.
    Those are slightly rounded. A pause is immediate, and brings the exact frame.

    Parameters
    ----------
    state : State or Result
        Views that share a state are linked. A result gets a state of its own.
    **params
        First values of its parameters, such as `speed` and `side_by_side`.

    Examples
    --------
    >>> import brightcore as bc
    >>> state = bc.dashboard.State(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    >>> player = bc.dashboard.Player(state, speed=20)
    >>> state.seek(5)  # a cube index; the clock shows the source frame
    >>> player.toggle_play()
    >>> state.playing
    True
    """

    speed: param.Selector[int] = param.Selector(
        default=10, objects=SPEEDS, doc="Frames a second ([ and ])"
    )
    loop = param.Boolean(True, doc="Start again at the end (L)")
    side_by_side = param.Boolean(doc="Show a second layer beside this one, with one zoom (S)")

    kept = ("speed", "loop", "side_by_side")
    kept_as = "player"
    watches = (
        *("result", "events", "frame", "playing", "color_by"),
        *("contours", "trails", "event_map", "extra_outlines", "tool", "second"),
    )

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        self.screen = ImageView(self.state)
        self.beside: ImageView | None = None
        self.comparison = Comparison(self.screen)
        self.comparison.param.watch(lambda _: self.refresh("second"), "mode")
        self.screen.param.watch(self._share_look, "looks")
        self._images = ui.stack(self.screen, row=True)
        self.stream = Stream(self.state, self._image_views, self._clock)
        self.toolbar = ui.Controls("toolbar")
        self.transport = ui.Controls("transport")
        rows = self.toolbar, self.comparison, self._images, self.transport, self.stream.reel
        self.start(ui.stack(*rows, min_height=640))

    def _share_look(self, *_: Any) -> None:
        """Give the data's colour map and stretch to the state, for other views to use."""
        look = self.screen.looks.get("data", {})
        self.state.data_look = {name: look[name] for name in look.keys() - {"limits"}}

    def reads(self) -> set[str | None]:
        return {self.state.color_by}

    def draw(self, changed: set[str]) -> None:
        if changed & {"side_by_side", "second", "tool"}:
            self._arrange()
            self.stream.outdate(images=True)
        if changed - {"frame", "playing"}:
            self.toolbar.show(self._toolbar_items())
            self.stream.update(speed=self.speed, loop=self.loop)
        self.transport.show(self._transport_items())

    def _image_views(self) -> list[ImageView]:
        return [self.screen, self.beside] if self.beside else [self.screen]

    def _arrange(self) -> None:
        """Show or hide the image beside the main one. It is built when it is first needed."""
        second = self.state.second if self.comparison.mode == "beside" else None
        wanted = self.side_by_side or second is not None
        if wanted and self.beside is None:
            self.beside = ImageView(self.state, like=self.screen, layer="filtered")
            self._images.append(self.beside)
        if self.beside:
            if self.beside.second_channel is not second:
                self.beside.param.update(
                    second_channel=second, layer="data" if second else "filtered"
                )
            self.beside.visible = wanted

    def toggle_play(self) -> None:
        state = self.state
        rewind = not state.playing and state.frame == state.n_frames - 1
        state.param.update(playing=not state.playing, frame=0 if rewind else state.frame)

    def press_play(self) -> None:
        """Play or pause, as the button does. Other players of the same state follow this one."""
        with param.parameterized.batch_call_watchers(self.state):
            self.state.timekeeper = self.stream
            self.toggle_play()

    def _toolbar_items(self) -> Row:
        state = self.state
        coloring = state.coloring
        if coloring.ramp:
            low, high = (ui.text(label, "muted fixed") for label in coloring.labels)
            legend = [low, ui.ramp(coloring.palette[:-1], look="short"), high]
        else:
            named = zip(coloring.labels, coloring.palette, strict=False)
            legend = [ui.text(label, "swatch", color=color) for label, color in named]
        extras = (e for e in state.extra_outlines if e.label not in ("", *coloring.labels))
        legend += [ui.text(e.label, "swatch", color=e.color) for e in extras]
        choices = {None: "One colour"} | state.choices()
        pick = partial(setattr, state, "tool")
        return [
            ui.toggle(state, "contours", "Contours"),
            ui.toggle(state, "trails", "Trails"),
            ui.toggle(state, "event_map", "Map"),
            ui.choice(state, "color_by", choices, title="Colour the events by"),
            ui.group(legend, "legend"),
            ui.gap(),
            *(
                icon_button(tool, tool, partial(pick, tool), tooltip, on=state.tool == tool)
                for tool, tooltip in _TOOLS.items()
            ),
            ui.toggle(self, "side_by_side", icon="split"),
            *self.more_controls(),
        ]

    def _transport_items(self) -> Row:
        state = self.state
        return [
            icon_button("back", "back", partial(state.step, -1), "Previous frame (←)"),
            icon_button(
                "play",
                "pause" if state.playing else "play",
                self.press_play,
                state.param.playing.doc,
                look="primary",
                on=state.playing,
            ),
            icon_button("forward", "forward", partial(state.step, 1), "Next frame (→)"),
            {
                "kind": "slider",
                "name": "frame",
                "title": "Frame",
                "scrubs": True,
                "value": state.frame,
                "max": state.n_frames - 1,
                "action": self.stream.seek,
            },
            ui.text(self._clock(state.frame), "clock", name="clock"),
            ui.choice(self, "speed", look="fixed"),
            ui.toggle(self, "loop", icon="loop"),
        ]

    def _clock(self, t: int) -> str:
        """Return a frame's time and its source frame number, as text."""
        grid = self.state.grid
        frame = f"frame {grid.frame[t]}" if grid.frame[t] >= 0 else "gap"
        if grid.time is not None:
            return f"{np.datetime_as_string(grid.time[t], 's').replace('T', ' ')} UT · {frame}"
        return frame if grid.seconds is None else f"{grid.seconds[t]:,.1f} s · {frame}"
