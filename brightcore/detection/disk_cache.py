"""A scratch copy of a lazy cube. Reading it back is far quicker than preparing it again."""

import math
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.budget import is_paging
from .._utils.resources import is_in_memory
from .._utils.scratch import no_room

MAX_IN_MEMORY = 64_000_000  # voxels, which is 256 MB


def has_room(size: int) -> bool:
    """Return whether the temporary folder (TMPDIR) has space to spare, and is not itself memory."""
    folder = Path(tempfile.gettempdir())
    return not is_in_memory(folder) and shutil.disk_usage(folder).free > 3 * size


def mapped(file: Any, voxels: int) -> np.ndarray:
    """Return an array in a scratch file. Its space is taken now: a full disk later would crash."""
    if is_paging():  # any array then gets a file if it needs one, and its pages are watched
        return np.empty(voxels, np.float32)
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, 4 * voxels)
        else:
            for start in range(0, voxels, 2**20):
                file.write(bytes(4 * min(2**20, voxels - start)))
            file.flush()
        return np.memmap(file, np.float32, "r+", shape=voxels)
    except OSError as error:
        raise no_room(error) from error


def scratch_array(shape: tuple[int, ...]) -> np.ndarray:
    """Return an empty float32 array. A large one lies in an unnamed file, if there is room."""
    voxels = math.prod(shape)
    if voxels <= MAX_IN_MEMORY or not has_room(4 * voxels):
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile() as file:  # The mapping outlasts it.
        return np.asarray(mapped(file, voxels)).reshape(shape)


class DiskCache:
    """A file that holds the cube's first frames, as far as they were read in order."""

    def __init__(self, file: Any, shape: tuple[int, int, int]) -> None:
        self._file = file
        self._shape = shape
        self._frames = 0

    def holds(self, stop: int) -> bool:
        return stop <= self._frames

    def keep(self, start: int, data: np.ndarray) -> None:
        if start != self._frames:
            return
        try:
            self._file.seek(start * data[0].nbytes)
            rest = np.ascontiguousarray(data).data.cast("B")
            while rest:  # `tofile` can miss that its last bytes were not written
                rest = rest[self._file.write(rest) :]
        except OSError:  # the disk has filled up: the rest is read from the cube each time
            return
        self._frames += len(data)

    def read(self, start: int, stop: int) -> np.ndarray:
        size = self._shape[1] * self._shape[2]
        self._file.seek(4 * start * size)
        return np.fromfile(self._file, np.float32, (stop - start) * size).reshape(
            -1, *self._shape[1:]
        )
