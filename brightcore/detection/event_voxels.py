"""What a detector hands to the catalogue."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class EventVoxels:
    """Events in order of their first voxel. Brightness is in DN at the median exposure."""

    # For each voxel, in raster order:
    index: np.ndarray
    owner: np.ndarray  # its event, counted from 0
    value: np.ndarray
    excess: np.ndarray  # above the background
    weight: np.ndarray  # in centroids
    # For each event:
    background: np.ndarray
    flags: np.ndarray  # those that only the detector can know
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # in the tables' units
    ghosts: int = 0
    whole: np.ndarray | None = None  # an event's whole light over that of its voxels
    centres: np.ndarray | None = None  # for each voxel, a steadier (y, x) for its whole frame
    # For each event that touches a mask, the (t, y, x) of its outline's masked voxels:
    hidden: dict[int, np.ndarray] = field(default_factory=dict)
