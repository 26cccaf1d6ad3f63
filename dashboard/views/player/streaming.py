"""The server's side of playing and scrubbing: it makes the frames that the browser asks for."""

from collections.abc import Callable
from functools import partial
from json import dumps
from typing import Any

from ...state.result import State
from ...ui.reel import Reel, pack_images, pack_overlays
from ...ui.session import Session, acting
from ...ui.worker import Queue
from .image_view import ImageView

MAX_ASKED = 16  # frames of one kind in one request


class Stream:
    """While it runs, the images leave their frames to the browser, and `state.frame` follows it.

    When it stops they draw the exact frame again. `images()` gives them all, and `clock(t)`
    a frame's time in words.

    Two clocks on one state would pull it to and fro. So the first stream to report a frame keeps
    the time, and the others' images follow `state.frame` as any view does.
    """

    def __init__(
        self, state: State, images: Callable[[], list[ImageView]], clock: Callable[[int], str]
    ) -> None:
        self.state, self._images, self._clock = state, images, clock
        self.reel = Reel()
        self.reel.on_msg(lambda event: self.hear(*event.data))
        self.has_browser = not Session().is_script
        self._queue = Queue()
        self._options: dict[str, Any] = {}
        self._versions = [0, 0]  # of the images and of the overlays
        self._given = [False, False]  # whether the browser has asked for any at these versions
        self._jump = 0, 0  # how often the server has said where to go on from, and where
        self._at, self._playing = state.frame, False
        self._scrubbing = False
        state.param.watch(self._moved, ["frame", "playing", "timekeeper"])

    @property
    def _plays(self) -> bool:
        return self.state.playing and self.state.timekeeper in (None, self)

    def update(self, **options: Any) -> None:
        """Tell the browser all that it plays by. The options are `speed` and `loop`."""
        self._options |= options
        images, playing = self._images(), self._plays
        self.reel.spec = dumps(
            {
                "playing": playing,
                "frames": self.state.n_frames,
                "versions": self._versions,
                "jump": self._jump,
                "first": images[0].source_id,
                "plots": [image.plot.id for image in images],
                **self._options,
            }
        )
        # After the browser has been told to stop, or it could paint over the exact frame.
        for image in images:
            image.on_change = self.outdate
            image.stream(self._scrubbing or (playing and self.has_browser))

    def outdate(self, *, images: bool) -> None:
        """Have the browser forget its overlays, and perhaps its images too."""
        stale = [images and self._given[0], self._given[1]]
        if any(stale):
            self._versions = [n + old for n, old in zip(self._versions, stale, strict=True)]
            self._given = [self._given[0] and not images, False]
            self.update()

    def seek(self, frame: int) -> None:
        """Go to a frame, which ends any scrubbing."""
        for image in self._images() if self.has_browser else ():
            image.stream(True)  # so that it is drawn anew, even if the scrub was not heard of
        self.state.seek(frame)
        self._scrubbing = False
        self._jump_here()

    def _moved(self, *_: Any) -> None:
        state = self.state
        if not state.playing:
            state.timekeeper = None
        if self._plays != self._playing or (self._plays and state.frame != self._at):
            self._jump_here()

    def _jump_here(self) -> None:
        self._at, self._playing = self.state.frame, self._plays
        self._jump = self._jump[0] + 1, self._at
        self.update()

    def hear(self, *message: Any) -> None:
        """Act on what the browser says. What it said before it heard of a jump is out of date."""
        state = self.state
        with acting():
            match message:
                case ["need", versions, [images, overlays]]:
                    for t in self._asked(overlays) if versions[1] == self._versions[1] else ():
                        self._send_overlays(t)
                    for t in self._asked(images) if versions[0] == self._versions[0] else ():
                        self._send_images(t)
                case ["at", int(t), jump]:
                    if jump == self._jump[0] and (self._plays or self._scrubbing):
                        self._keep_time()
                        self._at = t
                        state.seek(t)
                    self.reel.acknowledge()
                case ["rounded", jump] if jump == self._jump[0] and not state.playing:
                    self.seek(state.frame)
                case ["end", jump] if jump == self._jump[0]:
                    state.playing = False
                case ["scrub", jump] if jump == self._jump[0]:
                    self._scrubbing = True
                    self._keep_time()
                    self.update()

    def _keep_time(self) -> None:
        if self.state.playing:
            self.state.timekeeper = self

    def _asked(self, frames: list[int]) -> list[int]:
        return [t for t in frames[:MAX_ASKED] if 0 <= t < self.state.n_frames]

    def _send_overlays(self, t: int) -> None:
        self._given[1] = True
        shown = (image.overlays(t) for image in self._images() if image.visible)
        sources = {source.id: data for layers in shown for source, data in layers.items()}
        self.reel.send("overlays", self._versions[1], t, pack_overlays(sources, self._clock(t)))

    def _send_images(self, t: int) -> None:
        version, self._given[0] = self._versions[0], True
        painters = [pair for image in self._images() if image.visible for pair in image.painters()]

        def paint() -> tuple[Any, bytes] | None:
            if version != self._versions[0]:
                return None
            return pack_images({source.id: painter(t) for source, painter in painters})

        def send(packed: tuple[Any, bytes] | None) -> None:
            if packed:
                self.reel.send("images", version, t, packed)

        self._queue.run(paint, send, partial(self._fail, version))

    def _fail(self, version: int, why: str) -> None:
        if version == self._versions[0]:
            self.state.param.update(playing=False, message=why)
            self.outdate(images=True)
