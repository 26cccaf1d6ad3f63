"""Keep the label cube in compact form, by run-length encoding along x."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Labels:
    """Holds the label cube as runs along x. All positions are cube indices.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> result.runs.frames(0, 2).shape
    (2, 64, 64)
    """

    start: np.ndarray  # index into the flattened cube, increasing
    length: np.ndarray
    event_id: np.ndarray
    shape: tuple[int, int, int]

    @classmethod
    def from_voxels(
        cls, index: np.ndarray, event_id: np.ndarray, shape: tuple[int, int, int]
    ) -> "Labels":
        """Encode voxels that are given in raster order."""
        new = np.ones(len(index), bool)
        new[1:] = (np.diff(index) != 1) | (np.diff(event_id) != 0) | (index[1:] % shape[2] == 0)
        first = np.flatnonzero(new)
        lengths = np.diff(first, append=len(index))
        return cls(index[first], lengths.astype(np.int32), event_id[first].astype(np.int32), shape)

    def voxels(self, start: int = 0, stop: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return each voxel's flat index and event id, in the frames that `frames` would give."""
        size = self.shape[1] * self.shape[2]
        stop = self.shape[0] if stop is None else stop
        runs = slice(*np.searchsorted(self.start, [start * size, stop * size]))
        lengths = self.length[runs]
        shifts = self.start[runs] - (np.cumsum(lengths) - lengths)
        index = np.repeat(shifts, lengths) + np.arange(lengths.sum())
        return index, np.repeat(self.event_id[runs], lengths)

    def frames(self, start: int, stop: int) -> np.ndarray:
        """Return the label cube from cube index `start` up to, but without, `stop`."""
        labels = np.zeros((stop - start, *self.shape[1:]), np.int32)
        index, event_id = self.voxels(start, stop)
        labels.reshape(-1)[index - start * self.shape[1] * self.shape[2]] = event_id
        return labels

    def block(self, block_info: Any) -> np.ndarray:
        """Return the frames of one chunk, as Dask's `map_blocks` asks for them."""
        return self.frames(*block_info[None]["array-location"][0])
