"""The server's side of playing and scrubbing. It makes the frames that `reel.js` asks for.

Scrubbing is dragging the slider through the frames.
"""

from collections.abc import Callable
from functools import partial
from json import dumps
from typing import Any

from ...state.result import State
from ...ui.reel import Reel, pack_images, pack_overlays
from ...ui.session import Session, acting
from ...ui.worker import Queue
from .image_view import ImageView

MAX_ASKED = 16  # frames of one kind in one request, which limits the work that it can start


class Stream:
    """Sends frames to the browser while it plays or scrubs, and makes `state.frame` follow it.

    When the browser stops, the image views draw the exact frame again. `images()` returns those
    views, and `clock(t)` returns a frame's time as text.

    Two players of one state would each move it by their own clock. So the first stream to report a
    frame becomes the state's `timekeeper`, and the others follow `state.frame` as any view does.
    """

    def __init__(
        self, state: State, images: Callable[[], list[ImageView]], clock: Callable[[int], str]
    ) -> None:
        self.state = state
        self._images = images
        self._clock = clock
        self.reel = Reel()
        self.reel.on_msg(lambda event: self.hear(*event.data))
        self.has_browser = not Session().is_script
        self._queue = Queue()
        self._options: dict[str, Any] = {}
        self._versions = [0, 0]  # of the images and of the overlays
        self._requested = [False, False]  # whether the browser has asked for any at these versions
        # A jump tells the browser to go on from another frame. This is (jumps so far, that frame).
        self._jump = 0, 0
        self._last_frame = state.frame
        self._was_playing = False
        self._scrubbing = False
        state.param.watch(self._state_changed, ["frame", "playing", "timekeeper"])

    @property
    def _is_playing(self) -> bool:
        return self.state.playing and self.state.timekeeper in (None, self)

    def update(self, **options: Any) -> None:
        """Send the browser everything that it needs to play. The options are `speed` and `loop`."""
        self._options |= options
        images = self._images()
        playing = self._is_playing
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
        # This must follow the message above, or the browser could paint over the exact frame.
        for image in images:
            image.on_change = self.outdate
            image.stream(self._scrubbing or (playing and self.has_browser))

    def outdate(self, *, images: bool) -> None:
        """Make the browser forget its stored overlays, and with `images` its images too."""
        stale = [images and self._requested[0], self._requested[1]]
        if any(stale):
            self._versions = [n + old for n, old in zip(self._versions, stale, strict=True)]
            self._requested = [self._requested[0] and not images, False]
            self.update()

    def seek(self, frame: int) -> None:
        """Go to a frame, which ends any scrubbing."""
        for image in self._images() if self.has_browser else ():
            image.stream(True)  # forces a redraw, even if no "scrub" message has arrived
        self.state.seek(frame)
        self._scrubbing = False
        self._jump_here()

    def _state_changed(self, *_: Any) -> None:
        state = self.state
        if not state.playing:
            state.timekeeper = None
        if self._is_playing != self._was_playing or (
            self._is_playing and state.frame != self._last_frame
        ):
            self._jump_here()

    def _jump_here(self) -> None:
        self._last_frame = self.state.frame
        self._was_playing = self._is_playing
        self._jump = self._jump[0] + 1, self._last_frame
        self.update()

    def hear(self, *message: Any) -> None:
        """Act on a message from the browser.

        "need" asks for frames, "at" reports the frame that is shown, "rounded" asks for the exact
        frame, "end" says that playing has reached the end, and "scrub" starts scrubbing. Each
        carries the versions or the count of jumps that the browser knew. If those have changed, it
        is ignored.
        """
        state = self.state
        with acting():
            match message:
                case ["need", versions, [images, overlays]]:
                    if versions[1] == self._versions[1]:
                        for t in self._valid_frames(overlays):
                            self._send_overlays(t)
                    if versions[0] == self._versions[0]:
                        for t in self._valid_frames(images):
                            self._send_images(t)
                case ["at", int(t), jump]:
                    if jump == self._jump[0] and (self._is_playing or self._scrubbing):
                        self._keep_time()
                        self._last_frame = t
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

    def _valid_frames(self, frames: list[int]) -> list[int]:
        return [t for t in frames[:MAX_ASKED] if 0 <= t < self.state.n_frames]

    def _send_overlays(self, t: int) -> None:
        self._requested[1] = True
        shown = (image.overlays(t) for image in self._images() if image.visible)
        sources = {source.id: data for layers in shown for source, data in layers.items()}
        self.reel.send("overlays", self._versions[1], t, pack_overlays(sources, self._clock(t)))

    def _send_images(self, t: int) -> None:
        """Paint a frame's images on a thread and send them, unless they are outdated by then."""
        version = self._versions[0]
        self._requested[0] = True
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
