"""An observation's frames one after another, with their times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._utils.progress import Progress
from ...cube import as_cube
from ...detection.blocks import Frames
from ...detection.detector import detector_of
from ...grid import Grid
from ...results.result import Result


def frames_of(source: Any) -> Frames:
    """Return the frames of a result or of a cube."""
    return (
        detector_of(source).cache.frames if isinstance(source, Result) else Frames(as_cube(source))
    )


def images(frames: Frames, progress: Progress) -> Iterator[tuple[np.ndarray, float]]:
    """Yield each frame, and the factor to the tables' unit, which is NaN with no exposure."""
    for image, scale in frames.each("Reading", progress):
        yield image, float(scale) * frames.rate


def time_axes(grid: Grid) -> dict[str, np.ndarray]:
    """Return each frame's source number and, where known, its seconds from the first and its UT."""
    t_frame = grid.to_source(np.arange(grid.shape[0]), 0, 0)[0]
    axes = {"t_frame": t_frame, "seconds": grid.seconds, "time": grid.time}
    return {name: axis for name, axis in axes.items() if axis is not None}
