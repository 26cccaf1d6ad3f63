"""Record what the preparation decided, so that `replay` can repeat it without deciding again.

A cube that was read from files carries its `Decisions` in ``cube.encoding``. xarray keeps that
through cuts, copies and pickling, and does not write it to a file.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.parallel import thread_map
from ..provenance import frame_checksums
from ..readers.series import LazyCube

KEY = "brightcore_decisions"  # in a cube's encoding
MISSING = 128  # added to the mask's code where the value is NaN: a saturated pixel may keep its own
PER_FRAME = ("frame", "factors", "shifts", "masks", "checksums")


@dataclass(eq=False)
class Decisions:
    """Holds all that turns the values in a file into a prepared cube.

    A frame is (stored value - `pedestal`) * its factor, with NaN under its mask, and then shifted.
    The masks are filled in as the frames are cleaned, which for a lazy cube is during detection.
    """

    frame: np.ndarray  # the source number of each frame, or -1 for a blank one
    y: np.ndarray  # the source numbers of the rows that the crop kept
    x: np.ndarray
    pedestal: float  # DN
    factors: np.ndarray
    shifts: np.ndarray  # px: (y, x) of the scene in each frame
    masks: np.ndarray  # each frame's mask before its shift, as `pack` gives it, or None so far
    checksums: np.ndarray  # of each frame before its shift, in an aligned cube

    def __deepcopy__(self, memo: Any) -> "Decisions":
        return self  # the copy of a lazy cube shares the tasks that fill in the masks

    @classmethod
    def from_series(cls, series: LazyCube) -> "Decisions":
        """Take the frames, crop, pedestal and factors of a series."""
        count = len(series)
        return cls(
            series.coords["frame"],
            series.y,
            series.x,
            getattr(series.pixels, "pedestal", 0.0),
            np.ones(count) if series.factors is None else series.factors[series.stored],
            np.zeros((count, 2)),
            np.full(count, None),
            np.zeros(count, np.uint64),
        )

    def record(self, frames: slice, data: np.ndarray, mask: np.ndarray) -> None:
        """Keep the masks of some cleaned frames, which have not been shifted yet."""
        if self.shifts.any():
            self.checksums[frames] = frame_checksums(data)
        self.masks[frames] = thread_map(
            lambda t: pack(mask[t] | np.isnan(data[t]) * np.uint8(MISSING)), range(len(data))
        )


def pack(image: np.ndarray) -> bytes:
    """Compress an image of codes, by run-length encoding and then zlib."""
    codes = image.ravel()
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    lengths = np.diff(starts, append=codes.size)
    return zlib.compress(np.array([lengths, codes[starts]], "<u4").tobytes(), 1)


def unpack(packed: bytes) -> np.ndarray:
    """Return the flattened image that `pack` was given."""
    lengths, codes = np.frombuffer(zlib.decompress(packed), "<u4").reshape(2, -1)
    return np.repeat(codes.astype(np.uint8), lengths)


def locate(numbers: Any, wanted: Any) -> np.ndarray:
    """Return the index of each wanted number, or -1. One that recurs is matched in its order."""

    def keys(values: Any) -> pd.MultiIndex:
        column = pd.Series(np.asarray(values))
        return pd.MultiIndex.from_arrays([column, column.groupby(column).cumcount()])

    return keys(numbers).get_indexer(keys(wanted))


def decisions_of(cube: xr.DataArray) -> Decisions | None:
    """Return the decisions for the frames of a cube that was read through, if it carries any."""
    if (made := cube.encoding.get(KEY)) is None:
        return None
    frames = locate(made.frame, cube["frame"])
    if cube.chunks and not made.masks[frames].all():  # Dask's workers were other processes
        cube.max().compute(scheduler="synchronous")
    if not made.masks[frames].all():
        return None
    return replace(made, **{name: getattr(made, name)[frames] for name in PER_FRAME})


def inherit(cube: xr.DataArray, source: Any) -> None:
    """Add the decisions of a cube in memory to those of the `cube` that was prepared from it."""
    own = cube.encoding.get(KEY)
    earlier = getattr(source, "encoding", {}).get(KEY)
    if own and earlier:
        own.pedestal = own.pedestal + earlier.pedestal
        own.factors *= earlier.factors[locate(earlier.frame, own.frame)]
        if earlier.shifts.any():  # nothing is masked after a shift
            cube.encoding[KEY] = earlier
