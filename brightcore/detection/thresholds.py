"""From the band-pass's candidate voxels to events: cores, size cuts, growing and ghosts."""

import numpy as np

from ..columns import Flag
from ..runtime import Progress
from ..settings import Settings
from . import regions, surroundings
from .bandpass import BandPass, Candidates
from .found import Found

# The filter's gain is at most about 1, so a real brightening's unfiltered excess exceeds its
# filtered signal. An echo or a static point has only what noise and a neighbour's wings give it.
LEAST_EXCESS_RATIO = 0.75
LEAST_EXCESS_SIGMAS = 3.0


def find_events(
    bandpass: BandPass, candidates: Candidates, settings: Settings, progress: Progress
) -> Found:
    frames = bandpass.scene.frames
    ny = frames.shape[1]
    voxels = candidates.above(settings.t_low)
    where, owner, boxes = _grown_cores(voxels, frames.shape, settings)
    members, starts = regions.group_by(owner, len(boxes))
    own = np.take(where, members, axis=0)
    rows = regions.row_starts(voxels.index, frames.shape)
    filtered, significance = voxels.filtered[members], voxels.significance[members]
    sums, background = np.zeros((len(boxes), 3)), np.zeros(len(boxes))
    at_gap = np.zeros(len(members), bool)

    def measure(*part: object) -> None:
        surroundings.backgrounds(*part, frames.scale, boxes, where, rows, ny, background)
        surroundings.excesses(*part, frames.scale, boxes, own, starts, filtered, significance, sums)
        if bandpass.scene.has_gaps:
            surroundings.beside_gaps(*part, frames.scale, own, starts, filtered, at_gap)

    # One voxel more, to see the neighbours of those at a box's rim.
    frames.visit(regions.padded(boxes, 1, frames.shape), measure, "Measuring", progress)
    excess, signal, variance = sums.T
    ghost = (excess < LEAST_EXCESS_RATIO * signal) | (
        excess < LEAST_EXCESS_SIGMAS * np.sqrt(variance) / bandpass.noise_gain
    )
    kept, chosen, number = regions.renumber(owner, ~ghost | settings.keep_ghosts)
    at_gap = np.logical_or.reduceat(at_gap, starts[:-1])
    value = voxels.value[chosen]
    return Found(
        index=voxels.index[chosen],
        owner=number,
        value=value,
        excess=value - background[owner[chosen]],
        weight=value,
        background=background[kept],
        flags=(at_gap * Flag.MISSING.value | ghost * Flag.GHOST.value)[kept],
        columns={"significance": _greatest(significance, starts)[kept]},
        ghosts=int(ghost.sum()),
    )


def _greatest(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(values, starts[:-1]).astype(float)


def _grown_cores(
    voxels: Candidates, shape: tuple[int, int, int], settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each voxel's (t, y, x) and core, and each core's box with its margin.

    Filled voxels join their neighbours, so that a dropped frame or the slit does not cut an event
    in two. They do not count towards the size cuts, and belong to no event.
    """
    where, links = regions.link(voxels.index, *shape[1:])
    valid = np.isfinite(voxels.value)
    high = (voxels.significance > np.float32(settings.t_high)).astype(np.int32) - 1
    members, starts = regions.components(links, high, regions.FACES)
    boxes, volumes = regions.extents(where, valid, members, starts)
    durations = boxes[:, 1, 0] - boxes[:, 0, 0]
    cores = np.flatnonzero((volumes >= settings.min_voxels) & (durations >= settings.min_frames))
    boxes = regions.padded(boxes[cores], settings.margin, shape)
    number = np.full(len(volumes), -1, np.int32)
    number[cores] = np.arange(len(cores))
    high[members] = np.repeat(number, np.diff(starts))
    owner = regions.grow(where, links, *regions.group_by(high, len(cores)), boxes)
    owner[~valid] = -1
    return where, owner, boxes
