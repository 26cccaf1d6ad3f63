"""A cube's frames, block by block: the only code that knows whether the cube is in memory."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from .._utils.boxes import Box, shape_of
from .._utils.budget import is_limited, require_budget, voxels_within
from .._utils.limits import MAX_LISTED, check
from .._utils.parallel import shares, thread_imap, thread_map
from .._utils.progress import Progress, checkpoint
from .._utils.resources import available_memory
from ..grid import Grid
from ..preparation.slit import slit_columns
from .disk_cache import DiskCache, ScratchFile, has_room, scratch_file

BLOCK_VOXELS = 32_000_000  # in a window, which is 128 MB
PLAYER_FRAMES = 16  # of a lazy cube, which are read together while it plays
MAX_KEPT = 5_000_000  # listed voxels that a result may hold on to, to make tuning quick
RUN = 64  # boxes that are visited in one call
LISTED_BYTES = 60  # about what later stages add for each listed voxel

# visit(data, origin, first, stop) is called for the boxes first to stop, which `data` covers.
Visit = Callable[[np.ndarray, np.ndarray, int, int], object]
Parts = list[tuple[np.ndarray, ...]]


def frozen(array: np.ndarray) -> np.ndarray:
    """Return a read-only, contiguous view, so that kernels compile for one type only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def evenly_spread(frames: np.ndarray, count: int) -> np.ndarray:
    """Pick the middle frame of each of `count` equal parts. With too few, some are repeated."""
    return frames[(np.arange(count) * 2 + 1) * len(frames) // (2 * count)]


def _read(data: Any, start: int, stop: int) -> np.ndarray:
    piece = data[start:stop]
    if hasattr(piece, "dask") and is_limited():  # a file's pages count while a chunk is read
        piece = piece.compute(num_workers=1)
    return _finite(np.asarray(piece))


def _finite(data: np.ndarray) -> np.ndarray:
    """Return frozen frames in which NaN is the only mark of missing data. It seldom copies."""
    if any(np.isinf(frame).any() for frame in data):
        data = np.where(np.isinf(data), np.float32(np.nan), data)
    return frozen(data)


def require_room(listed: int) -> None:
    """Refuse to go on if this many listed voxels would not fit in memory."""
    if listed > 1_000_000:  # fewer are not worth asking the system about
        require_budget(listed * LISTED_BYTES, f"A list of {listed:,} bright voxels")
        room = min(available_memory() // LISTED_BYTES, MAX_LISTED)
        remedy = "More do not fit in memory. Raise t_low, or read fewer frames or a region."
        check("The count of voxels above the threshold", listed, 0, room, remedy=remedy)


@dataclass
class Window:
    """The frames `start` to `stop`, which lie inside `data`. That begins at frame `origin`."""

    start: int
    stop: int
    origin: int
    data: np.ndarray


class Frames:
    """A cube's frames, with the factor that brings each to the median exposure."""

    def __init__(self, cube: xr.DataArray) -> None:
        self.grid = Grid.from_cube(cube)
        self.meta = cube.attrs
        self.shape = self.grid.shape
        self.slit_columns = slit_columns(cube)
        self.lazy = cube.chunks is not None
        self._data = cube.data if self.lazy else _finite(cube.values)
        self._seams = np.cumsum(cube.chunks[0]) if cube.chunks else np.arange(len(cube)) + 1
        self._local = threading.local()
        self._recent = lru_cache(3)(partial(_read, self._data))
        # `scale` brings a frame to the median exposure, and `rate` then to DN/s.
        self.scale = np.ones(len(cube), np.float32)
        self.rate = 1.0
        self.unit = str(self.meta.get("units") or ("DN" if self.counts else ""))
        exposure = self.grid.exposure
        if self.counts and exposure is not None and (exposed := exposure > 0).any():
            median = float(np.median(exposure[exposed]))
            # Without an exposure a frame has no rate: NaN makes all its voxels missing.
            self.scale = (median / np.where(exposed, exposure, np.nan)).astype(np.float32)
            self.rate = 1 / median
            self.unit += "/s"

    @property
    def counts(self) -> bool:
        return bool(self.meta.get("counts", True))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return frames `start` to `stop` as they are, each at its own exposure."""
        stop = min(stop, self.shape[0])
        if self._disk_cache and self._disk_cache.holds(stop):
            return frozen(self._disk_cache.read(start, stop))
        data = _read(self._data, start, stop) if self.lazy else self._data[start:stop]
        if self._disk_cache:
            self._disk_cache.keep(start, data)
        return data

    @contextmanager
    def cached_on_disk(self) -> Iterator[None]:
        """Let the passes of one run share one reading of a lazy cube."""
        if not self.lazy or self._disk_cache or not has_room(4 * int(np.prod(self.shape))):
            yield
            return
        with scratch_file(math.prod(self.shape)) as file:
            self._local.disk_cache = DiskCache(file, self.shape)
            try:
                yield
            finally:
                self._local.disk_cache = None

    @property
    def _disk_cache(self) -> DiskCache | None:
        # Viewers of the same cube each have their own.
        return getattr(self._local, "disk_cache", None)

    def frame(self, t: int) -> np.ndarray:
        """Return one frame for a player. Its neighbours are read with it, since they come next."""
        if not self.lazy:
            return self._data[t]
        chunk = int(np.searchsorted(self._seams, t, side="right"))
        start = max(int(self._seams[chunk - 1]) if chunk else 0, t - t % PLAYER_FRAMES)
        stop = min(int(self._seams[chunk]), t - t % PLAYER_FRAMES + PLAYER_FRAMES)
        return self._recent(start, stop)[t - start]

    def window(self, start: int, stop: int, halo: int) -> Window:
        """Return frames `start` to `stop`, with up to `halo` more on each side."""
        origin = max(start - halo, 0)
        return Window(start, stop, origin, self.read(origin, stop + halo))

    def windows(self, halo: int, stage: str, progress: Progress) -> Iterator[Window]:
        """Walk through the cube, reading each frame once. A window lasts until the next."""
        nt, ny, nx = self.shape
        step = max(voxels_within(BLOCK_VOXELS, 24) // (ny * nx), halo, 1)
        if self.lazy:  # small chunks are how the user asks for a small footprint
            step = min(step, 4 * int(np.diff(self._seams, prepend=0).max()))
        start = 0
        read = 0
        held = np.empty((0, ny, nx), np.float32)
        while start < nt:
            progress(stage, start, nt)
            wanted = min(max(read + step, start + halo + 1), nt)
            within = self._seams[(self._seams > start + halo) & (self._seams <= wanted)]
            end = int(within[-1]) if len(within) and within[-1] > read else wanted
            origin = max(start - halo, 0)
            stop = end - halo if end < nt else nt
            if (
                not self.lazy
                or origin == read
                or (self._disk_cache and self._disk_cache.holds(end))
            ):
                held = held[:0].copy()  # so that two windows are never held at once
                held = self.read(origin, end)
            else:
                held = np.concatenate([held[len(held) - (read - origin) :], self.read(read, end)])
            window = Window(start, stop, origin, frozen(held))
            yield window
            window.data = held[:0].copy()
            start = stop
            read = end
        progress(stage, nt, nt)

    def each(self, stage: str, progress: Progress) -> Iterator[tuple[np.ndarray, np.floating]]:
        """Yield each frame in turn, with the factor that brings it to the median exposure."""
        for window in self.windows(0, stage, progress):
            for t in range(window.start, window.stop):
                checkpoint()
                yield window.data[t - window.origin], self.scale[t]

    def images(self, stage: str, progress: Progress) -> Iterator[np.ndarray]:
        """Yield each frame in turn, at the median exposure."""
        return (image * scale for image, scale in self.each(stage, progress))

    def box(self, box: Box) -> np.ndarray:
        """Return the data in a box. Of a lazy cube, no more is read than has to be."""
        times, *area = box
        if self.lazy and not self._disk_cache:
            return _read(self._data[:, *area], times.start, times.stop)
        return frozen(self.read(times.start, times.stop)[:, *area])

    def boxes(self, boxes: Sequence[Box], progress: Progress) -> Iterator[np.ndarray]:
        """Yield the data in each box. For several, a lazy cube is first sorted into a file."""
        if not self.lazy or len(boxes) == 1:
            yield from map(self.box, boxes)
            return
        shapes = list(map(shape_of, boxes))
        offsets = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        with scratch_file(offsets[-1]) as file:
            for window in self.windows(0, "Dividing the cube", progress):
                for (times, *area), at in zip(boxes, offsets, strict=False):
                    first = max(times.start, window.start)
                    if first < times.stop and times.start < window.stop:
                        piece = window.data[first - window.start : times.stop - window.start, *area]
                        file.write(at + (first - times.start) * piece[0].size, piece)
            for at, shape in zip(offsets, shapes, strict=False):
                yield frozen(file.read(at, shape))

    def gather(
        self, scan: Callable[[Window], Parts], halo: int, progress: Progress
    ) -> list[np.ndarray]:
        """Scan each window, and join the pieces of each column that the scans give."""
        columns: list[list[np.ndarray]] = []
        for window in self.windows(halo, "Filtering", progress):
            # Joined at once, so that the small pieces' memory serves the next window.
            pieces = [np.concatenate(column) for column in zip(*scan(window), strict=True)]
            columns = columns or [[] for _ in pieces]
            for column, piece in zip(columns, pieces, strict=True):
                column.append(piece)
            require_room(sum(map(len, columns[0])))
        joined = []
        while columns:
            checkpoint()
            column = columns.pop(0)
            joined.append(np.concatenate(column) if column[1:] else column[0])
        return joined

    def visit(self, boxes: np.ndarray, visit: Visit, stage: str, progress: Progress) -> None:
        """Show `visit` the data in each box, given as (low or high corner, axis) indices."""
        if not len(boxes):
            return
        if self.lazy:
            return self._visit_cutouts(boxes, visit, stage, progress)
        progress(stage, 0, len(boxes))
        origin = np.zeros(3, np.int64)
        thread_map(lambda share: visit(self._data, origin, *share), shares(0, len(boxes), 4))
        progress(stage, len(boxes), len(boxes))

    def _visit_cutouts(
        self, boxes: np.ndarray, visit: Visit, stage: str, progress: Progress
    ) -> None:
        """Visit the boxes window by window. One that spans several is put together in a file."""
        low = boxes[:, 0]
        high = boxes[:, 1]
        sizes = (high - low).prod(axis=1)
        offsets = (np.cumsum(sizes) - sizes).tolist()

        def finish(task: tuple[np.ndarray, np.ndarray, int, int]) -> None:
            visit(frozen(task[0]), task[1].copy(), *task[2:])

        def tasks(window: Window, file: ScratchFile) -> Iterator[tuple[Any, ...]]:
            start = window.start
            stop = window.stop
            inside = (low[:, 0] >= start) & (high[:, 0] <= stop)
            runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
            for first, end in runs.tolist():
                for i in range(first, end, RUN):
                    yield window.data, np.array([start, 0, 0]), i, min(i + RUN, end)
            for i in np.flatnonzero((low[:, 0] < stop) & (high[:, 0] > start) & ~inside).tolist():
                (t0, y0, x0), (t1, y1, x1) = boxes[i].tolist()
                piece = window.data[max(t0 - start, 0) : t1 - start, y0:y1, x0:x1]
                file.write(offsets[i] + max(start - t0, 0) * piece[0].size, piece)
                if t1 <= stop:
                    yield file.read(offsets[i], tuple(high[i] - low[i])), low[i], i, i + 1

        with scratch_file(sizes.sum()) as file:
            for window in self.windows(0, stage, progress):
                for _ in thread_imap(finish, tasks(window, file), lambda: RUN):
                    pass
