"""The Sun without its events, in any frame: a median over time that moves as the scene does.

At a few key times, the means of the blocks round about are carried along the drift and the flows
to that time, and their median is taken. A frame gets the keys on either side, each carried to it.
The data themselves are never moved, so they keep their noise and their pixels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..._utils.images import median_image
from ..._utils.parallel import thread_map
from ..._utils.progress import Progress
from ..blocks import Frames
from .block_means import Blocks
from .flows import FlowTracker, is_flowing, steadied
from .warping import STEP, Picture, flow_at, no_flow, origins

EPOCH_FRAMES = 100  # about how many a median spans: what shines for half of that is the scene
BLOCK_FRAMES = (6, 3, 2)  # the first in which the flows go less than MAX_PACE
MAX_PACE = 0.9  # px
MIN_BLOCKS = 9  # in a median, so that an event spoils few
# Flows also deform a scene. So its keys are close, and take fewer blocks where all lie on one side.
KEY_BLOCKS = 5
REACH = 8
FEWEST = 10
MARGIN = 4  # px round a key that flows may bring into view


@dataclass(frozen=True)
class Key:
    """The scene at one time, with the flows that carry it to the frames round about."""

    time: float
    picture: Picture
    corner: np.ndarray  # the place of its first pixel
    times: np.ndarray | None = None
    flows: np.ndarray | None = None  # from the key to each of those times

    def image(
        self, t: int, shift: np.ndarray, shape: tuple[int, ...], gaps: bool = False
    ) -> np.ndarray:
        flow = no_flow((1, 1))
        if self.times is not None and self.flows is not None:
            i = int(np.clip(np.searchsorted(self.times, t), 1, len(self.times) - 1))
            share = np.float32((t - self.times[i - 1]) / (self.times[i] - self.times[i - 1]))
            flow = self.flows[i - 1] + share * (self.flows[i] - self.flows[i - 1])
        return self.picture.at(origins(flow, *(-shift - self.corner), *shape), gaps=gaps)


class Scene:
    """The Sun without its events, in DN at the median exposure."""

    def __init__(
        self,
        frames: Frames,
        span: range,
        shifts: np.ndarray,
        progress: Progress,
        *,
        follow_flows: bool = True,
    ) -> None:
        self.shape = frames.shape[1:]
        self.span = span
        self.shifts = shifts
        self.flow_speed = 0.0  # px a frame, of the strongest features
        epochs = max(round(len(span) / EPOCH_FRAMES), 1)

        def blocks_of(length: int) -> Blocks:
            each = max(round(len(span) / epochs / length), min(MIN_BLOCKS, len(span)))
            return Blocks(frames, shifts, span, epochs * each)

        blocks = blocks_of(BLOCK_FRAMES[0])
        means = blocks.means(progress)
        self.keys: list[Key] = []
        for start in range(0, blocks.count, blocks.count // epochs):
            first = list(islice(means, blocks.count // epochs))
            images, corner = blocks.stacked(first, start)
            if follow_flows and is_flowing(images):
                self.keys = []
                break
            time = blocks.times[start : start + len(first)].mean()
            self.keys.append(Key(time, Picture(median_image(images), lasting=True), corner))
        self.moving = not self.keys or bool(shifts.any())
        if not self.keys:
            for length in BLOCK_FRAMES:
                if start or length != BLOCK_FRAMES[0]:  # Otherwise the first means are at hand.
                    blocks = blocks_of(length)
                    means = blocks.means(progress)
                    first = list(islice(means, MIN_BLOCKS))
                tracker = _started(blocks, first)
                pace = tracker.pace()
                if pace < MAX_PACE:
                    break
            self.flow_speed = pace * blocks.count / len(span)
            self.keys = list(_flowing_keys(blocks, chain(first, means), tracker))
        self._times = [key.time for key in self.keys]

    def unknown(self, t: int) -> np.ndarray:
        """Return the pixels of a frame that no median saw, as in a short jump of the pointing."""
        key = self.keys[int(np.abs(np.subtract(self._times, t)).argmin())]
        if np.ptp(self.shifts, axis=0).max() < MARGIN:
            return np.zeros(self.shape, bool)
        return np.isnan(key.image(t, self.shifts[t], self.shape, gaps=True))

    def image(self, t: int) -> np.ndarray:
        t = min(max(t, self.span[0]), self.span[-1])

        def of(key: Key) -> np.ndarray:
            return key.image(t, self.shifts[t], self.shape) if self.moving else key.picture.image

        number, share = divmod(float(np.interp(t, self._times, np.arange(len(self.keys)))), 1)
        early = of(self.keys[int(number)])
        if not share:
            return early
        return early + np.float32(share) * (of(self.keys[int(number) + 1]) - early)


def _started(blocks: Blocks, first: list[np.ndarray]) -> FlowTracker:
    """Return a tracker that has run back to the start, and so knows the scene and its speeds."""
    # In a short series a brightening would outlast half of five blocks, and pass for the scene.
    start, stop = (0, MIN_BLOCKS) if blocks.count == MIN_BLOCKS else (2, 7)
    corners = blocks.corners
    (images, corner) = blocks.stacked(first[start:stop], start)
    (y, x) = corners[4] - corner
    (ny, nx) = first[0].shape
    tracker = FlowTracker(median_image(images)[y : y + ny, x : x + nx].copy())
    for block in range(4, -1, -1):
        tracker.step(first[block], corners[block] - corners[min(block + 1, 4)])
    tracker.flow = -tracker.flow
    return tracker


def _flowing_keys(
    blocks: Blocks, means: Iterator[np.ndarray], tracker: FlowTracker
) -> Iterator[Key]:
    """Yield each key as soon as its blocks are in, so that they can be let go."""
    count = blocks.count
    at = np.linspace(1, count - 2, -(-count // KEY_BLOCKS) + 1).round().astype(int).tolist()
    # The block of each key, and the blocks in whose frames it has a share.
    waiting = list(zip(at, map(range, [0, *at], [*(i + 1 for i in at[1:]), count]), strict=True))
    pictures: dict[int, Picture] = {}
    steps: dict[int, np.ndarray] = {}  # the flow from the block before
    for block, mean in enumerate(means):
        pictures[block] = Picture(mean)
        if block:
            steps[block] = tracker.step(mean, blocks.corners[block] - blocks.corners[block - 1])
        while waiting and block >= min(max(waiting[0][0] + REACH, FEWEST - 1), count - 1):
            key, drawn = waiting.pop(0)
            start = max(min(key - REACH, count - FEWEST), 0)
            pictures = {i: each for i, each in pictures.items() if i >= start}
            steps = {i: each for i, each in steps.items() if i >= start - 2}
            steady = dict(zip(steps, steadied(np.array(list(steps.values()))), strict=True))
            yield _carried(blocks, pictures, steady, tracker.inset, key, drawn)


def _carried(
    blocks: Blocks,
    pictures: dict[int, Picture],
    steps: dict[int, np.ndarray],
    inset: np.ndarray,
    key: int,
    drawn: range,
) -> Key:
    """Return the median of the pictures at the time of `key`, for the frames of blocks `drawn`."""
    corner, size = blocks.bounds(drawn, MARGIN)
    shape = tuple(size.tolist())
    offsets = (corner - blocks.corners).astype(np.float32)[:, :, None, None]
    among_nodes = offsets + inset.astype(np.float32)[:, None, None]

    def carry(places: np.ndarray, start: int, end: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield where these places of one block lie in each block on the way to another."""
        yield start, places
        for block in range(start, end, -1):
            places = places - flow_at(steps[block], places + among_nodes[block])
            yield block - 1, places
        for block in range(start + 1, end + 1):
            guess = places + among_nodes[block]
            places = places + flow_at(steps[block], guess + flow_at(steps[block], guess))
            yield block, places

    def side(end: int) -> dict[int, np.ndarray]:
        way = carry(np.indices(shape, np.float32), key, end)
        return {i: pictures[i].at(places + offsets[i], gaps=True) for i, places in way}

    early, late = thread_map(side, (min(pictures), max(pictures)))
    median = median_image(np.array(list((early | late).values())))
    nodes = STEP * np.indices(no_flow(shape).shape[1:]).astype(np.float32)
    flows = [nodes - list(carry(nodes, block, key))[-1][1] for block in drawn]
    return Key(
        blocks.times[key],
        Picture(median, lasting=True),
        corner,
        blocks.times[drawn],
        np.array(flows),
    )
