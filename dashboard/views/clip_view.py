"""The base of the gallery and the close-up. It makes cut-outs when the browser asks for them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import param

from brightcore._utils.progress import Progress
from brightcore.analysis.regions import cut_outs
from brightcore.readers.instruments import instrument_table
from brightcore.results.result import Result

from ..colors import image_palette
from ..state.result import State, as_state
from ..ui import controls as ui
from ..ui.clips import Clips
from ..ui.session import acting
from ..ui.view import View
from ..ui.worker import Worker
from .clip_drawing import as_clip
from .common import Row

SPEEDS = {f"{n} fps": n for n in (2, 4, 8, 15, 30)}
MAX_ASKED = 100  # events in one request: enough for the gallery's largest page


class ClipView(View[State]):
    """A row of controls over looping cut-outs. A subclass's `draw` ends with `present`."""

    speed: param.Selector[int] = param.Selector(default=8, objects=SPEEDS, doc="Frames a second")
    background = param.Boolean(
        True, doc="Keep the background. Off, it is subtracted, and the rest smoothed"
    )

    watches = ("result", "events", "selected", "focus", "order", "contours", "data_look")
    single = False  # True for one large cut-out with axes, False for a page of tiles

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        self.body = Clips(sizing_mode="stretch_both", margin=0)
        self.body.on_msg(lambda event: self._gesture(*event.data))
        self.controls = ui.Controls("sheet-bar", on_error=self.state.tell)
        self.worker = Worker(self.show_controls)
        self.shown: dict[str, Any] = {}
        self._failure: tuple[Result, str] | None = None  # the result, and the reason
        # Each of these holds event ids, under the id of their run.
        self._request: dict[str, list[int]] = {}
        self._in_progress: dict[str, list[int]] = {}

    def show_controls(self) -> None:
        """Show the row of controls."""
        raise NotImplementedError

    def use(self, gesture: str, value: Any, run: str = "") -> None:
        """Act on a gesture in the browser."""

    def present(
        self, shown: list[dict[str, Any]], ahead: Iterable[int], words: str = "", **more: Any
    ) -> None:
        """Tell the browser which events to show, and which to fetch `ahead` of being shown."""
        state = self.state
        problem = state.cube_problem
        if self._failure and self._failure[0] is state.result:
            problem = self._failure[1]
        color_map = state.data_look.get("color_map") or instrument_table(state.result.meta)
        self.shown = {
            "single": self.single,
            "run": state.run_id,
            "shown": shown,
            "ahead": [int(each) for each in ahead],
            "focus": state.focus and int(state.focus),
            "outlines": state.contours,
            "background": self.background,
            "speed": self.speed,
            "palette": image_palette(color_map),
            "words": problem or words,
            **more,
        }
        self.body.spec = json.dumps(self.shown)
        self.show_controls()

    def playback_controls(self) -> Row:
        restart = ui.button("cut-again", "Start again", self._cut, look="solid")
        return [
            *self.worker.controls("stop-cutting", self._stop),
            restart if self._failure and not self.worker.busy else None,
            ui.toggle(self, "background", "Background"),
            ui.toggle(self.state, "contours", "Outline", title="Outline the event (C)"),
            ui.choice(self, "speed", look="fixed"),
            *self.more_controls(),
        ]

    def _gesture(self, gesture: str, value: Any, run: str = "") -> None:
        with acting():
            if gesture == "need":
                self._request = {run: value[:MAX_ASKED]}
                self._cut()
            else:
                self.use(gesture, value, run)

    def _cut(self) -> None:
        """Start making the requested cut-outs on a thread, unless some of them are being made."""
        result = self.state.result
        run = result.run_id
        ids = [each for each in self._request.get(run, ()) if each in result.events.index]
        coming = self.worker.busy and set(ids).intersection(self._in_progress.get(run, ()))

        def make(progress: Progress) -> list[dict[str, Any]]:
            cuts = cut_outs(result, ids, progress=progress)
            return [as_clip(result, cut, in_full=self.single) for cut in cuts]

        def send(clips: list[dict[str, Any]]) -> None:
            """Send the cut-outs to the browser, and start on those that it still lacks."""
            self.body.tell(clips=clips, run=run)
            self._request[run] = [each for each in self._request.get(run, ()) if each not in ids]
            self._cut()
            if self._failure:
                self._failure = None
                self.refresh()

        if ids and not coming and not self.state.cube_problem:
            self._in_progress = {run: ids}
            self.worker.run(make, send, partial(self._fail, result))

    def _stop(self) -> None:
        self.worker.cancel()
        self._fail(self.state.result, "")

    def _fail(self, result: Result, why: str) -> None:
        self._failure = result, why
        self.refresh()
