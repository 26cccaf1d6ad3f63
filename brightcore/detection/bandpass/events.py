"""From the band-pass's candidate voxels to events: cores, size cuts, growing and ghosts."""

import math

import numpy as np

from ..._utils.limits import MAX_BOXED, MAX_COVER, check
from ..._utils.progress import Progress
from ...columns import Flag
from ...settings import Settings
from .._kernels import labelling
from .._kernels.background import backgrounds, beside_gaps, excesses, room_for
from ..event_voxels import EventVoxels
from .filter import BandPass, Candidates

# The filter's gain is at most about 1, so a real brightening's unfiltered excess exceeds its
# filtered signal. An echo or a static point has only what noise and a neighbour's wings give it.
MIN_EXCESS_RATIO = 0.75
MIN_EXCESS_SIGMAS = 3.0
# The box of an event that crosses the field can be the whole cube. Above this many voxels, the
# background is taken near the event's peak, and any gap in the cube flags it.
MAX_BOX = 32_000_000
NEAR_PEAK_PX = 40


def find_events(
    bandpass: BandPass, candidates: Candidates, settings: Settings, progress: Progress
) -> EventVoxels:
    """Grow the cores into events, and drop or flag the ghosts among them."""
    voxels = candidates.above(settings.t_low)
    owner, background, sums, at_gap = _measured_regions(bandpass, voxels, settings, progress)
    excess, signal, variance, significance = sums.T
    ghost = (excess < MIN_EXCESS_RATIO * signal) | (
        excess < MIN_EXCESS_SIGMAS * np.sqrt(variance) / bandpass.noise_gain
    )
    kept, chosen, owner = labelling.renumber(owner, ~ghost | settings.keep_ghosts)
    value = voxels.value[chosen]
    background = background[kept]
    return EventVoxels(
        index=voxels.index[chosen],
        owner=owner,
        value=value,
        excess=value - background[owner],
        weight=value,
        background=background,
        flags=(at_gap * Flag.MISSING.value | ghost * Flag.GHOST.value)[kept],
        columns={"significance": significance[kept]},
        ghosts=int(ghost.sum()),
    )


def _measured_regions(
    bandpass: BandPass, voxels: Candidates, settings: Settings, progress: Progress
) -> tuple[np.ndarray, ...]:
    """Return each voxel's region, and each region's background, `excesses` and gap contact."""
    frames = bandpass.time_mean.frames
    where, owner, boxes = _grown_cores(voxels, frames.shape, settings)
    measured = owner.copy()
    is_vast = (boxes[:, 1] - boxes[:, 0]).prod(axis=1) > MAX_BOX
    for region in np.flatnonzero(is_vast):
        own = np.flatnonzero(owner == region)
        peak = where[own[voxels.significance[own].argmax()], 1:]
        box = boxes[region]
        box[:, 1:] = box[:, 1:].clip(peak - NEAR_PEAK_PX, peak + NEAR_PEAK_PX + 1)
        measured[own[((where[own] < box[0]) | (where[own] >= box[1])).any(axis=1)]] = -1
    members, starts = labelling.group_by(measured, len(boxes))
    del measured
    rows = labelling.row_starts(voxels.index, frames.shape)
    grouped = (where, members, starts)
    sums = np.zeros((len(boxes), 4))
    background = np.zeros(len(boxes))
    at_gap = np.zeros(len(members), bool)
    everywhere = np.empty(0, np.float32)

    def measure(data: np.ndarray, origin: np.ndarray, first: int, stop: int) -> None:
        part = (data, origin, first, stop, frames.scale)
        room = room_for(boxes[first:stop])
        backgrounds(*part, boxes, where, rows, frames.shape[1], room, background)
        excesses(*part, boxes, *grouped, voxels.filtered, voxels.significance, sums)
        if bandpass.time_mean.has_gaps:
            beside_gaps(*part, *grouped, everywhere, at_gap)

    # One voxel more, to see the neighbours of those at a box's rim.
    frames.visit(labelling.padded(boxes, 1, frames.shape), measure, "Measuring", progress)
    at_gap = np.logical_or.reduceat(at_gap, starts[:-1]) | (is_vast & bandpass.time_mean.has_gaps)
    return owner, background, sums, at_gap


def _grown_cores(
    voxels: Candidates, shape: tuple[int, int, int], settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each voxel's (t, y, x) and core, and each core's box with its margin.

    Filled voxels join their neighbours, so that a dropped frame or the slit does not cut an event
    in two. They do not count towards the size cuts, and belong to no event.
    """
    where, links = labelling.link(voxels.index, *shape[1:])
    valid = np.isfinite(voxels.value)
    high = (voxels.significance > np.float32(settings.t_high)).astype(np.int32) - 1
    members, starts = labelling.components(links, high, labelling.FACES)
    boxes, volumes = labelling.extents(where, valid, members, starts)
    durations = boxes[:, 1, 0] - boxes[:, 0, 0]
    cores = np.flatnonzero((volumes >= settings.min_voxels) & (durations >= settings.min_frames))
    boxes = labelling.padded(boxes[cores], settings.margin, shape)
    check(  # each box is flooded and sorted, so wide ones round many cores take days
        f"With margin {settings.margin:,}, the count of voxels in {len(cores):,} events' boxes",
        int((boxes[:, 1] - boxes[:, 0]).prod(axis=1, dtype=float).sum()),
        0,
        max(MAX_COVER * math.prod(shape), MAX_BOXED),
        remedy="Lower margin, or raise t_high or min_voxels.",
    )
    number = np.full(len(volumes), -1, np.int32)
    number[cores] = np.arange(len(cores))
    high[members] = np.repeat(number, np.diff(starts))
    del members
    owner = labelling.grow(where, links, *labelling.group_by(high, len(cores)), boxes)
    owner[~valid] = -1
    return where, owner, boxes
