"""Scratch files for a lazy cube. Reading them back is far quicker than preparing it again."""

import io
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.resources import is_in_memory
from .._utils.scratch import no_room
from ..errors import OutputError

MAX_IN_MEMORY = 4_000_000  # values, for which no real file is made


def _folder() -> Path:
    """Return a temporary folder whose files do not themselves take memory, if there is one."""
    folder = Path(tempfile.gettempdir())
    return Path("/var/tmp") if is_in_memory(folder) and Path("/var/tmp").is_dir() else folder


def has_room(size: int) -> bool:
    """Return whether the temporary folder (TMPDIR) has space to spare for so many bytes."""
    return shutil.disk_usage(_folder()).free > 4 * size


@contextmanager
def scratch_file(values: int) -> Iterator["ScratchFile"]:
    """Open a file for so many values. It has no name, and goes when it is closed."""
    file: Any = io.BytesIO()
    try:
        if values > MAX_IN_MEMORY:
            file = tempfile.TemporaryFile(buffering=0, dir=_folder())  # noqa: SIM115
    except OSError as error:
        raise no_room(error) from error
    with file:
        yield ScratchFile(file)


class ScratchFile:
    """Holds float32 values, at positions that are counted in values. One thread may use it."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def write(self, at: int, data: np.ndarray) -> None:
        try:
            self._file.seek(4 * at)
            rest = np.ascontiguousarray(data, np.float32).data.cast("B")
            while rest:  # `tofile` can miss that its last bytes were not written
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise no_room(error) from error

    def read(self, at: int, shape: tuple[int, ...]) -> np.ndarray:
        data = np.empty(shape, np.float32)
        self._file.seek(4 * at)
        rest = data.data.cast("B")
        while count := self._file.readinto(rest):
            rest = rest[count:]
        return data


class DiskCache:
    """A file that holds the cube's first frames, as far as they were read in order."""

    def __init__(self, file: ScratchFile, shape: tuple[int, int, int]) -> None:
        self._file = file
        self._frame = shape[1:]
        self._frames = 0

    def holds(self, stop: int) -> bool:
        return stop <= self._frames

    def keep(self, start: int, data: np.ndarray) -> None:
        if start == self._frames:
            with suppress(OutputError):  # The disk is full, so the rest is read from the cube.
                self._file.write(start * data[0].size, data)
                self._frames += len(data)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._file.read(start * math.prod(self._frame), (stop - start, *self._frame))
