"""Write netCDF-4 so that HDF5 never sees a write fail, since that would crash the process."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from .progress import checkpoint, run_stoppably

BLOCK_VOXELS = 4_000_000  # read at once: 16 MB of float32


def write_netcdf(
    dataset: xr.Dataset,
    path: Path,
    encoding: dict[Any, Any] | None = None,
    cubes: dict[str, Any] | None = None,
) -> None:
    """Write a dataset, then arrays of (time, y, x) that may be lazy and larger than memory."""
    failures: list[OSError] = []

    def write() -> None:
        with path.open("wb+", buffering=0) as raw, _UnfailingFile(raw, failures) as file:
            dataset.to_netcdf(file, engine="h5netcdf", encoding=encoding)
            if cubes and not failures:
                _append(file, cubes, failures)

    # Ctrl-C is raised in the main thread only. There it could land in a write, and fail that.
    run_stoppably(lambda _: write())
    if failures:
        raise failures[0]


def _append(file: Any, cubes: dict[str, Any], failures: list[OSError]) -> None:
    """Add the cubes to a written file, a frame at a time. Stop at the first failed write."""
    with h5netcdf.File(file, "r+") as stored:
        for name, data in cubes.items():
            stored.create_variable(
                name,
                ("time", "y", "x"),
                data.dtype,
                fillvalue=data.dtype.type(np.nan) if data.dtype.kind == "f" else None,
                chunks=(1, *data.shape[1:]),
                compression="gzip",
                compression_opts=1,
            )
        for frames in _blocks(next(iter(cubes.values()))):
            for name, data in cubes.items():
                for t, frame in enumerate(np.asarray(data[frames]), frames.start):
                    checkpoint()
                    if failures:
                        return
                    stored[name][t] = frame


def _blocks(data: Any) -> Iterator[slice]:
    """Return slices of frames to read. Those of a lazy cube follow its chunks, unless too large."""
    nt, ny, nx = data.shape
    step = max(1, BLOCK_VOXELS // (ny * nx))
    if hasattr(data, "dask"):
        step = min(max(data.chunks[0]), 8 * step)
    return (slice(start, start + step) for start in range(0, nt, step))


class _UnfailingFile(io.RawIOBase):
    """Wraps a file so that a failed write is noted in `failures`, and not raised.

    From then on, it keeps what is written in memory, for HDF5 to read back as it closes the file.
    """

    def __init__(self, raw: io.FileIO, failures: list[OSError]) -> None:
        self._raw = raw
        self._failures = failures
        self._unwritten: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def readable(self) -> bool:
        return True

    writable = seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        self._position = origin + offset
        return self._position

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            self._raw.seek(self._position)
            while rest and not self._failures:
                rest = rest[self._raw.write(rest) :]
        except OSError as error:
            self._failures.append(error)
        if rest:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        into = memoryview(buffer).cast("B")
        start = self._position
        self._raw.seek(start)
        into[:] = self._raw.read(len(into)).ljust(len(into), b"\0")
        for offset, data in self._unwritten:
            low = max(offset, start)
            high = min(offset + len(data), start + len(into))
            if low < high:
                into[low - start : high - start] = data[low - offset : high - offset]
        count = max(0, min(len(into), self._size - start))
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._raw.truncate(self._size)
        except OSError as error:
            self._failures.append(error)
        return self._size
