"""Write netCDF-4 so that HDF5 never sees a write fail, since that would crash the process."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from .progress import Progress, checkpoint, run_stoppably

BLOCK_VOXELS = 4_000_000  # read at once: 16 MB of float32


def write_netcdf(
    dataset: xr.Dataset,
    path: Path,
    encoding: dict[Any, Any] | None = None,
    cubes: dict[str, Any] | None = None,
) -> None:
    """Write a dataset, then arrays of (time, y, x) that may be lazy and larger than memory."""

    def write(_: Progress) -> None:
        with _UnfailingFile(path) as file, h5netcdf.File(file, "w") as stored:
            # `to_netcdf` would import dask.distributed, which takes longer than the writing.
            dataset.dump_to_store(xr.backends.H5NetCDFStore(stored), encoding=encoding)
            if cubes and not file.failures:
                _add_cubes(stored, cubes, file.failures)
        if file.failures:
            raise file.failures[0]

    # Ctrl-C is raised in the main thread only. There it could land in a write, and fail that.
    run_stoppably(write)


def _add_cubes(stored: h5netcdf.File, cubes: dict[str, Any], failures: list[OSError]) -> None:
    """Add the cubes to a file, a frame at a time. Stop at the first failed write."""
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


class _UnfailingFile(io.FileIO):
    """This new file notes a failed write in `failures`, and does not raise it.

    From then on, it keeps what is written in memory, for HDF5 to read back as it closes the file.
    The position may be wrong after that, but h5py seeks before every read and write.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "wb+")
        self.failures: list[OSError] = []
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start = self.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failures:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failures.append(error)
        if rest:
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        into = memoryview(buffer).cast("B")
        into[:] = self.read(len(into)).ljust(len(into), b"\0")
        for offset, data in self._unwritten:
            low = max(offset, start)
            high = min(offset + len(data), start + len(into))
            if low < high:
                into[low - start : high - start] = data[low - offset : high - offset]
        return len(into)

    def truncate(self, size: Any = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failures.append(error)
        return size
