"""What the gallery and the close-up share: cut-outs, made on a thread as the browser asks."""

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

SPEEDS = {f"{n} fps": n for n in (2, 4, 8, 15, 30)}
MAX_ASKED = 100


class ClipView(View[State]):
    """A row of controls over looping cut-outs. A subclass's `draw` ends with `present`."""

    speed: param.Selector[int] = param.Selector(default=8, objects=SPEEDS, doc="Frames a second")
    color_map = param.String(doc="A colour map's name; empty for the instrument's own")

    watches = ("result", "events", "selected", "focus", "order", "contours")
    single = False

    def __init__(self, state: State | Result, **params: Any) -> None:
        super().__init__(as_state(state), **params)
        self.body = Clips(sizing_mode="stretch_both", margin=0)
        self.body.on_msg(lambda event: self._gesture(*event.data))
        self.controls = ui.Controls("sheet-bar", on_error=self.state.tell)
        self.worker = Worker(self.show_controls)
        self.shown: dict[str, Any] = {}
        self._failure: tuple[Result, str] | None = None
        self._cutting: tuple[Result | None, set[int]] = None, set()
        self._asked: tuple[list[int], str] = [], ""

    def show_controls(self) -> None:
        raise NotImplementedError

    def use(self, gesture: str, value: Any, run: str = "") -> None:
        """Act on a gesture in the browser."""

    def present(self, shown: list[dict[str, Any]], ahead: Iterable[int], **more: Any) -> None:
        state = self.state
        problem = state.cube_problem
        if self._failure and self._failure[0] is state.result:
            problem = self._failure[1]
        self.shown = {
            "single": self.single,
            "run": state.run_id,
            "shown": shown,
            "ahead": [int(each) for each in ahead],
            "focus": state.focus and int(state.focus),
            "outlines": state.contours,
            "speed": self.speed,
            "palette": image_palette(self.color_map or instrument_table(state.result.meta)),
            **more,
        }
        self.shown["words"] = problem or self.shown.get("words", "")
        self.body.spec = json.dumps(self.shown)
        self.show_controls()

    def playback(self) -> list[ui.Item | None]:
        return [
            *self.worker.controls("stop-cutting", self._stop),
            ui.button("cut-again", "Start again", self._cut, look="solid")
            if self._failure and not self.worker.busy
            else None,
            ui.toggle(self.state, "contours", "Outline", title="Outline the event (C)"),
            ui.choice(self, "speed", look="fixed"),
            *self.more_controls(),
        ]

    def change_speed(self, steps: int) -> None:
        speeds = list(SPEEDS.values())
        self.speed = speeds[min(max(speeds.index(self.speed) + steps, 0), len(speeds) - 1)]

    def _gesture(self, gesture: str, value: Any, run: str = "") -> None:
        with acting():
            if gesture == "need":
                self._asked = value[:MAX_ASKED], run
                self._cut()
            else:
                self.use(gesture, value, run)

    def _cut(self) -> None:
        """Start on what was last asked for, unless some of it is on its way."""
        (ids, run), result = self._asked, self.state.result
        ids = [each for each in ids if each in result.events.index]
        coming = self.worker.busy and self._cutting[0] is result and self._cutting[1] & set(ids)
        if ids and run == result.run_id and not coming and not self.state.cube_problem:
            self._cutting = result, set(ids)
            job = partial(_clips, result, ids, self.single)
            self.worker.run(job, partial(self._send, result), partial(self._fail, result))

    def _send(self, result: Result, clips: list[dict[str, Any]]) -> None:
        self.body.tell(clips=clips, run=result.run_id)
        ids, run = self._asked
        if run == result.run_id:
            self._asked = [each for each in ids if each not in self._cutting[1]], run
        self._cut()
        if self._failure:
            self._failure = None
            self.refresh()

    def _stop(self) -> None:
        self.worker.cancel()
        self._fail(self.state.result, "")

    def _fail(self, result: Result, why: str) -> None:
        self._failure = result, why
        self.refresh()


def _clips(result: Result, ids: list[int], full: bool, progress: Progress) -> list[dict[str, Any]]:
    return [as_clip(result, cut, in_full=full) for cut in cut_outs(result, ids, progress=progress)]
