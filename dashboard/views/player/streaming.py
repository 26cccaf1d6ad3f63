"""The server's side of playing and scrubbing. It makes the frames that `reel.js` asks for.

Scrubbing is dragging the slider through the frames.
"""

from collections.abc import Callable
from json import dumps
from typing import Any

from ...state.result import State
from ...ui.reel import Reel, pack_images, pack_overlays
from ...ui.session import Session, acting
from ...ui.worker import Queue
from .image_view import ImageView

MAX_ASKED = 16  # frames of one kind in one request, which limits the work that it can start
IMAGES = 0  # The two kinds of frame have these places in the lists of a message.
OVERLAYS = 1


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
        self._requested: set[int] = set()  # the kinds that the browser has asked for since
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
                "first": images[0].image.id,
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
        if stale := self._requested & ({IMAGES, OVERLAYS} if images else {OVERLAYS}):
            self._requested -= stale
            for kind in stale:
                self._versions[kind] += 1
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
                case ["need", versions, frames]:
                    for kind, send in (OVERLAYS, self._send_overlays), (IMAGES, self._send_images):
                        for t in frames[kind][:MAX_ASKED]:
                            if versions[kind] == self._versions[kind] and 0 <= t < state.n_frames:
                                self._requested.add(kind)
                                send(t)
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

    def _send_overlays(self, t: int) -> None:
        shown = (image.overlays(t) for image in self._images() if image.visible)
        sources = {source.id: data for layers in shown for source, data in layers.items()}
        self.reel.send(
            "overlays", self._versions[OVERLAYS], t, pack_overlays(sources, self._clock(t))
        )

    def _send_images(self, t: int) -> None:
        """Paint a frame's images on a thread and send them, unless they are outdated by then."""
        version = self._versions[IMAGES]
        painters = [pair for image in self._images() if image.visible for pair in image.painters(t)]

        def paint() -> tuple[Any, bytes] | None:
            if version != self._versions[IMAGES]:
                return None
            return pack_images({source: painter() for source, painter in painters})

        def send(packed: tuple[Any, bytes] | None) -> None:
            if packed:
                self.reel.send("images", version, t, packed)

        def fail(why: str) -> None:
            if version == self._versions[IMAGES]:
                self.state.param.update(playing=False, message=why)
                self.outdate(images=True)

        self._queue.run(paint, send, fail)
