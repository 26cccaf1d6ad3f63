"""What a detector hands to the catalogue."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from ..columns import Flag, check_new_column
from ..errors import InputError
from ._kernels import labelling
from .blocks import Frames

BY_VOXEL = ("index", "value", "excess", "weight", "centres")
BY_EVENT = ("background", "flags", "whole")


@dataclass(frozen=True)
class EventVoxels:
    """The voxels of all events, as a `Detector` finds them. Make it with `from_labels`.

    Examples
    --------
    >>> import brightcore as bc
    >>> simulation = bc.simulate(shape=(30, 64, 64), n_events=10)
    >>> voxels = bc.EventVoxels.from_labels(simulation.labels, simulation.cube)
    """

    # These are by voxel, in raster order. Brightness is in DN at the median exposure.
    index: np.ndarray  # into the flattened cube
    owner: np.ndarray  # its event, counted from 0 in order of the events' first voxels
    value: np.ndarray
    excess: np.ndarray  # above the background
    weight: np.ndarray  # in centroids
    # These have a value for each event.
    background: np.ndarray
    flags: np.ndarray  # those that only the detector can know
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # in the tables' units
    ghosts: int = 0  # the count of detections that were taken for ghosts
    too_short: bool = False  # whether the method misses events because the series is short
    lost_frames: list[int] = field(default_factory=list)  # those that the method could not use
    whole: np.ndarray | None = None  # an event's whole light over that of its voxels
    # For each voxel, this holds its event's (y, x) in that frame, in place of the centroid.
    centres: np.ndarray | None = None
    # For each event that touches a mask, this holds the (t, y, x) of its outline's masked voxels.
    hidden: dict[int, np.ndarray] = field(default_factory=dict)

    def only(self, keep: np.ndarray) -> "EventVoxels":
        # Keep some of the events, numbered anew. The voxels need not be of every event.
        kept, rows, owner = labelling.renumber(self.owner, keep)
        fields = {name: getattr(self, name)[rows] for name in BY_VOXEL}
        fields |= {name: getattr(self, name)[kept] for name in BY_EVENT}
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(self, **fields, owner=owner, columns=columns)

    @classmethod
    def from_labels(cls, labels: ArrayLike, cube: xr.DataArray, **columns: Any) -> "EventVoxels":
        """Take the events of a label array, such as `scipy.ndimage.label` gives.

        A voxel's background is its pixel's median over time. Missing voxels are left out, and the
        events are numbered anew, in order of their first voxel.

        Parameters
        ----------
        labels : array of int or bool
            An array in the cube's shape, with 0 where there is no event. Of a boolean one, each
            connected patch is an event.
        cube : xarray.DataArray
        **columns : array
            More columns for the catalogue, such as `reliability`. Each is indexed by label, as
            `numpy.bincount` gives it, so its first value is not used.
        """
        if not isinstance(cube, xr.DataArray) or getattr(labels, "shape", None) != cube.shape:
            raise InputError("Give one array of labels in the cube's shape, and then self.cube.")
        labels = np.asarray(labels)
        if labels.dtype == bool:
            labels = np.asarray(ndimage.label(labels)[0])
        if labels.dtype.kind not in "iu" or labels.min() < 0:
            raise InputError("Give labels as whole numbers from 0 up, as ndimage.label does.")
        count = int(labels.max())
        for name, values in columns.items():
            if name not in ("reliability", "significance"):
                check_new_column(name)
            if np.ndim(values) != 1 or len(values) <= count:
                raise InputError(f"Give {name} as one value for each label from 0 to {count:,}.")
        if np.any(np.abs(np.asarray(columns.get("reliability", [0]))[1:] - 0.5) > 0.5):
            raise InputError("Give reliability as a probability, from 0 to 1.")
        frames = Frames(cube)
        data = frames.read(0, len(cube)) * frames.scale[:, None, None]
        missing = np.isnan(data)
        index = np.flatnonzero((labels > 0) & ~missing)
        kept, _, owner = labelling.renumber(labels.flat[index] - 1, np.ones(count, bool))

        pixels, pixel_of_voxel = np.unique(index % data[0].size, return_inverse=True)
        medians = np.nanmedian(data.reshape(len(data), -1)[:, pixels], axis=0)
        background = medians[pixel_of_voxel].astype(float)
        value = data.flat[index]
        beside_gap = ndimage.binary_dilation(missing).flat[index]
        return cls(
            index=index,
            owner=owner,
            value=value,
            excess=value - background,
            weight=(value - background).astype(np.float32),
            background=np.bincount(owner, background) / np.bincount(owner),
            flags=(np.bincount(owner, beside_gap) > 0) * Flag.MISSING.value,
            columns={name: np.asarray(values)[kept + 1] for name, values in columns.items()},
        )


def concatenated(several: list[EventVoxels]) -> EventVoxels:
    """Put the matched method's events of several lists into one, which is not in raster order.

    The list is emptied, so that each field's parts can be let go as soon as they are copied.
    """
    first = several[0]
    offsets = np.cumsum([0, *(len(each.flags) for each in several)]).tolist()
    columns = {name: np.concatenate([e.columns[name] for e in several]) for name in first.columns}
    parts = {name: [getattr(each, name) for each in several] for name in (*BY_VOXEL, *BY_EVENT)}
    parts["owner"] = [each.owner + offset for each, offset in zip(several, offsets, strict=False)]
    ghosts = first.ghosts
    several.clear()
    fields: dict[str, Any] = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return EventVoxels(**fields, columns=columns, ghosts=ghosts)


def in_raster_order(several: list[EventVoxels]) -> EventVoxels:
    """Join lists of events, which `concatenated` empties. A voxel stays with its first claimant."""
    fields = vars(concatenated(several))
    order = np.argsort(fields["index"], kind="stable")
    order = order[np.diff(fields["index"][order], prepend=-1) > 0]
    for name in (*BY_VOXEL, "owner"):
        fields[name] = fields[name][order]
    kept, _, owner = labelling.renumber(fields["owner"], np.ones(len(fields["flags"]), bool))
    fields |= {name: fields[name][kept] for name in BY_EVENT}
    fields["columns"] = {name: values[kept] for name, values in fields["columns"].items()}
    fields["owner"] = owner
    return EventVoxels(**fields)
