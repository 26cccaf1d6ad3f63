"""The Sun without its events, in any frame: a median over time that moves as the scene does.

At a few key times, the means of the blocks round about are carried along the drift and the flows
to that time, and their median is taken. A frame gets the keys on either side, each carried to it.
The data themselves are never moved, so they keep their noise and their pixels.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.images import median_image
from ..._utils.parallel import thread_map
from .block_means import Blocks, Part
from .flows import FlowTracker, is_flowing, node_inset, steadied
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
    """The Sun without its events, in DN at the median exposure.

    A scene that is `like` another takes its flows, and draws its own medians along them.
    """

    def __init__(
        self, part: Part, span: range, *, follow_flows: bool = True, like: "Scene | None" = None
    ) -> None:
        self.shape = part.data.shape[1:]
        self.span = span
        self.shifts = part.shifts
        self.flow_speed: float = like.flow_speed if like else 0.0  # px a frame
        self.steps: list[np.ndarray] = []  # the flow into each block from the one before
        epochs = max(round(len(span) / EPOCH_FRAMES), 1)

        def blocks_of(length: int) -> Blocks:
            each = max(round(len(span) / epochs / length), min(MIN_BLOCKS, len(span)))
            return Blocks(part, span, epochs * each)

        def still(epoch: range) -> Key:
            images, corner = blocks.stacked(epoch)
            return Key(blocks.times[epoch].mean(), Picture(median_image(images)), corner)

        if like and like.steps:
            blocks = Blocks(part, span, len(like.steps))
        else:
            blocks = blocks_of(BLOCK_FRAMES[0])
        each = blocks.count // epochs
        stretches = [range(start, start + each) for start in range(0, blocks.count, each)]
        steps = iter(like.steps) if like and like.steps else None
        if follow_flows and not like and any(is_flowing(blocks.stacked(s)[0]) for s in stretches):
            tracker = _started(blocks)
            for length in BLOCK_FRAMES[1:]:
                if tracker.pace() >= MAX_PACE:
                    blocks = blocks_of(length)
                    tracker = _started(blocks)
            self.flow_speed = tracker.pace() * blocks.count / len(span)
            steps = _tracked(blocks, tracker)
        self.keys = self._flowing_keys(blocks, steps) if steps else thread_map(still, stretches)
        self.moving = bool(self.steps) or bool(self.shifts.any())
        self._times = [key.time for key in self.keys]

    def _flowing_keys(self, blocks: Blocks, steps: Iterator[np.ndarray]) -> list[Key]:
        """Draw each key on another thread, as soon as the flows round it are known."""
        count = blocks.count
        pictures = [Picture(mean) for mean in blocks.means]
        at = np.linspace(1, count - 2, -(-count // KEY_BLOCKS) + 1).round().astype(int).tolist()
        # These are the blocks in whose frames each key has a share.
        drawn = map(range, [0, *at], [*(i + 1 for i in at[1:]), count])

        def ready() -> Iterator[tuple[int, range, range]]:
            for key, served in zip(at, drawn, strict=True):
                stop = min(max(key + REACH + 1, FEWEST), count)
                while len(self.steps) < stop:
                    self.steps.append(next(steps))
                yield key, range(max(min(key - REACH, count - FEWEST), 0), stop), served

        return thread_map(lambda job: _carried(blocks, pictures, self.steps, *job), ready())

    def cube(self) -> np.ndarray:
        """Draw the scene in every frame, or once if it is the same in all."""
        count = len(self.shifts) if self.moving or len(self.keys) > 1 else 1
        cube = np.empty((count, *self.shape), np.float32)
        thread_map(lambda t: np.copyto(cube[t], self.image(t)), range(count))
        return cube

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


def _started(blocks: Blocks) -> FlowTracker:
    """Return a tracker that has run back to the start, and so knows the scene and its speeds."""
    # In a short series a brightening would outlast half of five blocks, and pass for the scene.
    images, corner = blocks.stacked(
        range(MIN_BLOCKS) if blocks.count == MIN_BLOCKS else range(2, 7)
    )
    corners = blocks.corners
    y, x = corners[4] - corner
    ny, nx = blocks.shape
    tracker = FlowTracker(median_image(images)[y : y + ny, x : x + nx].copy())
    for block in range(4, -1, -1):
        tracker.step(blocks.means[block], corners[block] - corners[min(block + 1, 4)])
    tracker.flow = -tracker.flow
    return tracker


def _tracked(blocks: Blocks, tracker: FlowTracker) -> Iterator[np.ndarray]:
    """Yield the flow into each block from the one before. That into the first is never used."""
    yield tracker.flow
    for block in range(1, blocks.count):
        yield tracker.step(blocks.means[block], blocks.corners[block] - blocks.corners[block - 1])


def _carried(
    blocks: Blocks,
    pictures: list[Picture],
    measured: list[np.ndarray],
    key: int,
    used: range,
    drawn: range,
) -> Key:
    """Return the median of the `used` pictures at the time of `key`, for the blocks `drawn`."""
    first = max(used.start - 2, 1)
    steps = dict(enumerate(steadied(np.array(measured[first : used.stop])), first))
    corner, size = blocks.bounds(drawn, MARGIN)
    shape = tuple(size.tolist())
    offsets = (corner - blocks.corners).astype(np.float32)[:, :, None, None]
    among_nodes = offsets + node_inset(blocks.shape).astype(np.float32)[:, None, None]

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

    early, late = map(side, (used[0], used[-1]))
    median = median_image(np.array(list((early | late).values())))
    nodes = STEP * np.indices(no_flow(shape).shape[1:]).astype(np.float32)
    flows = [nodes - list(carry(nodes, block, key))[-1][1] for block in drawn]
    return Key(
        blocks.times[key],
        Picture(median),
        corner,
        blocks.times[drawn],
        np.array(flows),
    )
