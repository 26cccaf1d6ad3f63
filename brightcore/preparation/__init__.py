"""Cleaning a cube for detection: margins, bad frames, slit, dust, cosmic rays and drift."""

from typing import Any

import xarray as xr

from ..runtime import Progress

__all__ = ["prepare"]


def prepare(data: Any, *, progress: Progress | None = None, **options: Any) -> xr.DataArray:
    """Clean data that are in memory, as `open_cube` cleans a file.

    This follows section 4 of Humphries, Morgan & Kuridze (2021). The input is never altered.
    Steps that ``attrs["preparation"]`` records as done are not done again.

    Parameters
    ----------
    data
        An array or masked array of (time, y, x), a DataArray with its axes in any order, a sunpy
        map sequence or an irispy cube. A Dask-backed array stays lazy.
    progress
        Called as ``progress(stage, done, total)``.
    **options
        As for `open_cube`. ``align=True`` removes drift and jitter.

    Returns
    -------
    xarray.DataArray
        float32 (time, y, x), with NaN for missing data. Its ``mask`` coordinate says why each
        voxel is missing, and ``attrs["preparation"]`` says what each step did.
    """
    from ..readers.opening import open_cube  # the readers build on this package

    return open_cube(data, prepare=True, progress=progress, **options)
