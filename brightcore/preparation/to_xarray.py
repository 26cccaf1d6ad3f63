"""Turn a LazyCube into a DataArray: in memory, or as Dask tasks that run the same code."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._utils.parallel import shares, thread_map
from .._utils.progress import Progress
from ..cube import DIMS, Cube, savable
from ..readers.arrays import ArrayPixels, InMemory, Layout, require_room
from ..readers.options import ReadOptions
from ..readers.series import LazyCube
from .cleaning import Cleaner
from .decisions import KEY, MISSING, Decisions, pack, unpack
from .pixel_statistics import block_length, blocks
from .planning import plan

# A function of (start, stop) that returns those frames' parts: the data, and the mask if any.
Fetch = Callable[[int, int], tuple[np.ndarray, ...]]
_DTYPES = (np.float32, np.uint8)  # of the data, and of the mask


def build(
    series: LazyCube, options: ReadOptions, *, prepare: bool, lazy: bool, progress: Progress
) -> Cube:
    """Check that a series fits in memory, prepare it if that is asked, and return its cube."""
    if not lazy:
        keep_copy = series.pixels.slow and prepare
        # The bytes for each voxel: the cube, its mask, and a decompressed copy of the source.
        require_room(series.shape, options, 4 + (1 if prepare else 0) + (4 if keep_copy else 0))
        if keep_copy:
            series = in_memory(series, progress)
    cleaned = plan(series, options, progress) if prepare else series
    return assemble(cleaned, lazy=lazy, progress=progress)


def assemble(source: Cleaner | LazyCube, *, lazy: bool, progress: Progress) -> Cube:
    """Return the cube of a cleaner's frames with their mask, or of a series as it is."""
    series = source.series if isinstance(source, Cleaner) else source
    # Only a cube that files give can be made again.
    decisions = Decisions.from_series(series) if "paths" in series.attrs.get("source", {}) else None
    if isinstance(source, Cleaner):
        if decisions and source.shifts is not None:
            decisions.shifts = source.shifts
        fetch = replace(source, decisions=decisions).block
        cube = from_blocks(series, fetch, 2, "Cleaning", lazy=lazy, progress=progress)
    else:
        if decisions:
            decisions.masks.fill(pack(np.zeros(series.shape[1:], np.uint8)))
        read = partial(read_frames, series)
        cube = from_blocks(series, read, 1, "Reading", lazy=lazy, progress=progress)
    cube.encoding[KEY] = decisions
    return cube


def from_blocks(
    series: LazyCube, fetch: Fetch, parts: int, stage: str, *, lazy: bool, progress: Progress
) -> Cube:
    """Return the cube of what `fetch` gives, in as many `parts`, with the series' coordinates."""
    if lazy:
        data, *mask = _lazy_parts(series, fetch, parts)
    else:
        data, *mask = _load_parts(series, fetch, parts, stage, progress)
    coords: dict[str, Any] = {name: ("time", np.array(v)) for name, v in series.coords.items()}
    coords |= {"y": series.y, "x": series.x}
    if mask:
        coords["mask"] = DIMS, mask[0]
    attrs = series.attrs | {"notices": series.attrs.get("notices", [])}
    # Through a Dataset, because DataArray() would copy the mask and name itself after a Dask key.
    cube = xr.Dataset({"cube": (DIMS, data, attrs)}, coords)["cube"]
    cube.name = None
    return savable(cube)


def read_frames(
    series: LazyCube, start: int, stop: int, *, stored: bool = False
) -> tuple[np.ndarray]:
    """Read frames without cleaning them, on several threads if they are slow to decompress."""
    read = series.read_stored if stored else series.read
    if not series.pixels.slow or stop - start == 1:
        return (read(slice(start, stop)),)
    return (np.concatenate(thread_map(lambda share: read(slice(*share)), shares(start, stop))),)


def _load_parts(
    series: LazyCube, fetch: Fetch, parts: int, stage: str, progress: Progress
) -> list[np.ndarray]:
    """Read all frames into one array for each part, a block at a time."""
    progress(stage, 0, len(series))
    arrays = [np.empty(series.shape, dtype) for dtype in _DTYPES[:parts]]
    for frames in blocks(series):
        for array, piece in zip(arrays, fetch(frames.start, frames.stop), strict=True):
            array[frames] = piece
        progress(stage, frames.stop, len(series))
    return arrays


def in_memory(series: LazyCube, progress: Progress) -> LazyCube:
    """Return the same series from a copy in memory, so that it is decompressed only once."""
    fetch = partial(read_frames, series, stored=True)
    (data,) = _load_parts(series, fetch, 1, "Reading", progress)
    layout = Layout.plain(data.shape)
    loaded = replace(
        series,
        pixels=ArrayPixels(InMemory(data), layout),
        marks=series.marks and ArrayPixels(InMemory(series.read_marks(slice(None))), layout),
        factors=None if series.factors is None else series.factors[series.stored],
        numbers={"y": series.y, "x": series.x},
        rows=range(0),  # so that it takes the new pixels whole
    )
    return loaded.blanked(series.stored < 0)


@dataclass(eq=False)
class _Frames:
    """Shows the data or the mask as the array that Dask wants: a shape, a type and slicing."""

    fetch: Fetch
    series: LazyCube
    part: int  # 0 for the data, and 1 for the mask
    fetched: np.ndarray  # whether each frame has been cleaned or checked
    # Data and mask are made together. Whichever was not asked for waits here for a while.
    spare: dict[tuple[int, int, int], np.ndarray] = field(default_factory=dict)
    ndim = 3

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spare": {}}

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.series.shape

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(_DTYPES[self.part])

    def __getitem__(self, index: Any) -> np.ndarray:
        when, *where = index if isinstance(index, tuple) else (index,)
        frames = np.arange(self.shape[0])[when]
        if not frames.size:
            return np.empty((0, *self.shape[1:]), self.dtype)[:, *where]
        start = int(frames.min())
        stop = int(frames.max()) + 1
        block = self.spare.pop((self.part, start, stop), None)
        if block is None:
            pieces = dict(enumerate(self.fetch(start, stop)))
            self.fetched[start:stop] = True
            block = pieces.pop(self.part)
            for old in list(self.spare)[:-1]:
                self.spare.pop(old, None)
            self.spare.update({(part, start, stop): piece for part, piece in pieces.items()})
        return block[slice(None, None, when.step) if frames.ndim else 0, *where]


def read_box(data: Any, frames: slice, rows: slice, columns: slice) -> np.ndarray:
    """Return a box of a lazy cube's Dask array, without reading whole frames if that can be done.

    Cleaning, checksums and shifts need whole frames. But a frame that was fetched once has its mask
    on record, and the readers refuse a file that has changed since. They cannot tell that of a Zarr
    store, which is among the `slow` formats.
    """
    own = data.dask.get(f"original-{data.name}")  # what `from_array` got, if it made this array
    if not isinstance(own, _Frames):
        return np.asarray(data[frames, rows, columns])
    # `fetch` is a method of the Cleaner or the Replay that holds the record.
    decisions = getattr(getattr(own.fetch, "__self__", None), "decisions", None)
    is_known = own.fetched[frames].all() and not own.series.pixels.slow
    if not (is_known and decisions) or decisions.shifts.any():
        return own[frames, rows, columns]
    block = own.series.cut(rows, columns).read(frames)
    for image, packed in zip(block, decisions.masks[frames], strict=True):
        image[unpack(packed).reshape(own.shape[1:])[rows, columns] >= MISSING] = np.nan
    return block


def _lazy_parts(series: LazyCube, fetch: Fetch, parts: int) -> list[Any]:
    """Return a Dask array for each part, which reads its frames on demand."""
    import dask.array  # It is slow to import, and most cubes do without it.

    spare: dict[Any, np.ndarray] = {}
    fetched = np.zeros(len(series), bool)
    return [
        dask.array.from_array(
            _Frames(fetch, series, part, fetched, spare),
            chunks=(block_length(series), -1, -1),
            name=f"{name}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0, 0, 0), _DTYPES[part]),
        )
        for part, name in enumerate(("cube", "mask")[:parts])
    ]
