"""An observation's frames one after another, with their times."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from ..._utils.progress import Progress, checkpoint
from ...cube import as_cube
from ...detection.blocks import Frames
from ...detection.detector import detector_of
from ...grid import Grid
from ...preparation.pixel_statistics import BLOCK_VOXELS
from ...preparation.to_xarray import read_box
from ...results.result import Result

T = TypeVar("T")
Box = tuple[slice, slice]  # rows and columns, in cube indices


def frames_of(source: Any) -> Frames:
    """Return the frames of a result or of a cube."""
    return (
        detector_of(source).cache.frames if isinstance(source, Result) else Frames(as_cube(source))
    )


def hull(parts: Iterable[slice]) -> slice:
    """Return the shortest slice that holds all the parts. If all are empty, it holds one pixel."""
    used = [part for part in parts if part.stop] or [slice(0, 1)]
    return slice(min(part.start for part in used), max(part.stop for part in used))


def read_boxes(
    source: Any, frames: Frames, wanted: Iterable[tuple[int, Box, T]], progress: Progress
) -> Iterator[tuple[int, np.ndarray, float, T]]:
    """Read boxes of a source's frames. Each of `wanted` is (t, box, label), in order of time.

    Yield t, the box's pixels, the factor to the tables' unit (NaN with no exposure), and the label.
    A lazy cube is read once, a block of frames at a time, and only within that block's boxes.
    """
    count, height, width = frames.shape
    step = max(BLOCK_VOXELS // (height * width), 1)
    for _, group in groupby(wanted, lambda each: each[0] // step):
        times, boxes, labels = zip(*group, strict=True)
        progress("Reading", times[0], count)
        rows, columns = map(hull, zip(*boxes, strict=True))
        if frames.lazy:
            cube = source.cube if isinstance(source, Result) else as_cube(source)
            block = read_box(cube.data, slice(times[0], times[-1] + 1), rows, columns)
        else:
            block = frames.read(times[0], times[-1] + 1)[:, rows, columns]
        for t, (y, x), label in zip(times, boxes, labels, strict=True):
            checkpoint()
            image = block[t - times[0], y.start - rows.start :, x.start - columns.start :]
            image = image[: y.stop - y.start, : x.stop - x.start]
            yield t, image, float(frames.scale[t]) * frames.rate, label


def time_axes(grid: Grid) -> dict[str, np.ndarray]:
    """Return each frame's source number and, where known, its seconds from the first and its UT."""
    t_frame = grid.to_source(np.arange(grid.shape[0]), 0, 0)[0]
    axes = {"t_frame": t_frame, "seconds": grid.seconds, "time": grid.time}
    return {name: axis for name, axis in axes.items() if axis is not None}
