"""The band-pass's speeds in an image that moves, measured on aligned frames as the paper's are.

The filter's outline runs ahead of whatever moves, by up to as much again. So subtracting the drift
from the centroids would leave much of it in the speeds.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._utils.progress import Progress
from ...preparation.fourier_shift import shift_back
from ...settings import Settings
from ..blocks import Frames
from ..catalogue import tabulate
from ..event_voxels import EventVoxels
from ..time_mean import TimeMean
from .events import find_events
from .filter import BandPass


def aligned_speeds(
    voxels: EventVoxels,
    cube: xr.DataArray,
    drift: np.ndarray,
    settings: Settings,
    progress: Progress,
) -> dict[str, np.ndarray]:
    """Return the events' columns of motion. They are NaN for an event that only the drift made."""
    frames = Frames(cube.copy(data=_aligned(cube.data, drift)))
    # An event that only just passed the size cuts must not fail them here.
    settings = settings.replace(min_voxels=1, min_frames=2, keep_ghosts=True)
    with frames.cached_on_disk():
        bandpass = BandPass(TimeMean(frames, progress), settings, progress)
        candidates = bandpass.candidates(settings.t_low, progress)
        aligned = find_events(bandpass, candidates, settings, progress)
    events = tabulate(aligned, frames, 0 * drift)["events"]
    speeds = events.filter(regex="speed|path_length|^v[xy]_|direction")
    speeds = speeds.reindex(_twins(voxels, aligned, drift, frames.shape))
    return {name: speeds[name].to_numpy() for name in speeds}


def _aligned(data: Any, drift: np.ndarray) -> np.ndarray:
    """Return a copy of the frames in which the Sun stands still. A Dask array stays lazy."""
    if hasattr(data, "dask"):
        data = data.rechunk({1: -1, 2: -1})
        return data.map_blocks(
            lambda block, block_info: _aligned(
                block, drift[slice(*block_info[0]["array-location"][0])]
            ),
            meta=data,
        )
    data = np.where(np.isfinite(data), data, np.float32(np.nan))
    shift_back(data, np.zeros(data.shape, np.uint8), drift)
    return data


def _twins(
    voxels: EventVoxels, aligned: EventVoxels, drift: np.ndarray, shape: tuple[int, int, int]
) -> pd.Series:
    """Return, for each event, the id of the aligned event that holds most of its light."""
    t, *place = np.unravel_index(aligned.index, shape)
    y, x = np.rint(place + drift[t].T).astype(int)
    in_image = np.ravel_multi_index((t, y, x), shape, mode="clip")
    _, own, other = np.intersect1d(voxels.index, in_image, return_indices=True)
    shared = pd.Series(voxels.excess[own]).groupby([voxels.owner[own], aligned.owner[other] + 1])
    pairs = shared.sum().sort_values(kind="stable").index.to_frame(index=False)
    return pairs.groupby(0)[1].last().reindex(range(len(voxels.flags)))
