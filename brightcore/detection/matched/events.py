"""From the filter bank's peaks to measured events."""

import numpy as np

from ...columns import Flag
from ...runtime import Progress
from ...settings import Settings
from .. import regions, surroundings
from ..found import Found
from . import apertures, errors, photometry, watershed
from .bank import WHITE, FilterBank, Peaks, threshold
from .photometry import BACKGROUND, BESIDE_PEAK, LEVERAGE, NOISE_KEPT, PEAK, TOTAL, VOXELS

LEAST_PROMINENCE = 4.0  # noise levels by which the fainter of two events rises above the pass
RESOLVED = 2.4  # squared radius of the outline, in px, from which a flash is no particle's track


def find_peaks(bank: FilterBank, peaks: Peaks, settings: Settings, progress: Progress) -> Found:
    frames, quiet = bank.frames, bank.quiet
    shape = frames.shape
    listed, links = regions.link(peaks.index, *shape[1:])
    prominence = LEAST_PROMINENCE * WHITE[0] * np.sqrt(bank.correlation)
    owner, significance = watershed.divide(
        listed,
        links,
        peaks.height,
        peaks.significance,
        shape,
        threshold(settings.false_alarms),
        prominence,
    )
    del links
    used = np.flatnonzero(owner >= 0)
    listed, owner, n = np.take(listed, used, axis=0), owner[used], len(significance)
    members, starts = regions.group_by(owner, n)
    where, height = np.take(listed, members, axis=0), peaks.height[used[members]]

    # Undo the transform's root, so that the outline is at 30 % of the light itself.
    sizes, pixel = np.diff(starts), tuple(where[starts[:-1], 1:].T)
    noise = np.sqrt(quiet.read + quiet.photon * quiet.brightness(quiet.typical[pixel]), dtype=float)
    light = height * (1 + np.maximum(height, 0) * np.repeat(quiet.photon / (4 * noise), sizes))
    # A wider aperture gathers more of the wings and more noise, which only a strong event bears.
    reach = np.interp(significance, [8, 25], [2.0, 3.0])
    tubes, boxes = apertures.fit(where, light, starts, reach, shape)
    contrast = np.maximum(np.maximum.reduceat(light, starts[:-1]), 1)
    epochs = quiet.at(tubes[:, apertures.T]).round().astype(np.int64)

    sums, excess = np.zeros((n, 7)), np.full(len(members), np.nan)
    at_gap = np.zeros(len(members), bool)
    given = tubes, boxes, quiet.images, epochs, contrast, listed
    given += regions.row_starts(listed, *shape[:2]), owner, where, starts

    def measure(*part: object) -> None:
        photometry.measure(*part, frames.scale, *given, sums, excess)
        surroundings.beside_gaps(*part, frames.scale, where, starts, at_gap)

    everything = np.ones(len(listed), bool)
    covering = regions.extents(listed, everything, members, starts)[0]
    covering = np.stack([np.minimum(covering, boxes)[:, 0], np.maximum(covering, boxes)[:, 1]], 1)
    frames.visit(regions.padded(covering, 1, shape), measure, "Measuring", progress)

    peak = np.fmax.reduceat(excess, starts[:-1])
    level = apertures.OUTLINE_LEVEL * peak
    noise = np.sqrt(quiet.read + quiet.photon * quiet.brightness(sums[:, BACKGROUND]))
    # A particle hit is thin, and leaves nothing in the frames on either side.
    alone = sums[:, BESIDE_PEAK] < np.minimum(0.35 * sums[:, PEAK], 0.1 * sums[:, PEAK] + 3 * noise)
    spike = alone & (tubes[:, apertures.NARROWEST] < RESOLVED)

    rank = np.empty(len(members), np.int32)  # of each listed voxel among the members
    rank[members] = np.arange(len(members))
    inside = np.flatnonzero((excess > np.repeat(np.where(peak > 0, level, np.inf), sizes))[rank])
    least = level + 2 * noise * sums[:, NOISE_KEPT]
    index = peaks.index[used[inside]]
    solid = _without_specks(index, owner[inside], excess[rank[inside]], least, shape)
    kept, chosen, number = regions.renumber(
        np.where(solid, owner[inside], -1), ~spike | settings.keep_ghosts
    )
    inside = inside[chosen]
    excess, at_gap = excess[rank[inside]], at_gap[rank[inside]]

    sums, noise, peak = sums[kept], noise[kept], peak[kept]
    core = np.bincount(number, excess, len(kept))
    total = np.maximum(sums[:, TOTAL], core)
    order, first = regions.group_by(number, len(kept))
    lit_noise = np.sqrt(bank.correlation * (noise**2 + quiet.photon * level[kept]))
    motion = errors.of_motion(listed[inside[order]], excess[order], first, level[kept], lit_noise)
    slow = noise**2 * bank.slow_variance[pixel][kept]
    peak_variance = (noise**2 + quiet.photon * peak) * sums[:, NOISE_KEPT] ** 2 + noise**2 / 10
    white = noise**2 * (sums[:, VOXELS] + sums[:, LEVERAGE]) + quiet.photon * total
    at_gap = np.bincount(number, at_gap, len(kept)) > 0
    return Found(
        index=index[chosen],
        owner=number,
        value=peaks.value[used[inside]],
        excess=excess,
        weight=excess.astype(np.float32),
        background=sums[:, BACKGROUND],
        flags=at_gap * Flag.MISSING.value | spike[kept] * Flag.GHOST.value,
        columns={
            "significance": significance[kept],
            "max_brightness_err": np.sqrt(peak_variance + slow) * frames.rate,
            "total_brightness_err": frames.rate
            * np.sqrt(white * bank.correlation + slow * sums[:, VOXELS] ** 2),
            **dict(zip(errors.NAMES, motion.T, strict=True)),
        },
        ghosts=int(spike.sum()),
        whole=total / core,
    )


def _without_specks(
    index: np.ndarray,
    owner: np.ndarray,
    excess: np.ndarray,
    least: np.ndarray,
    shape: tuple[int, int, int],
) -> np.ndarray:
    """Which voxels lie in a frame's main fragment, or in one that noise cannot have made."""
    where, links = regions.link(index, *shape[1:])
    members, starts = regions.components(links, owner, regions.IN_FRAME)
    whose, t = owner[members[starts[:-1]]], where[members[starts[:-1]], 0]
    order = np.lexsort((-np.add.reduceat(excess[members], starts[:-1]), t, whose))
    keep = np.maximum.reduceat(excess[members], starts[:-1]) > least[whose]
    keep[order] |= np.diff(whose[order].astype(np.int64) * shape[0] + t[order], prepend=-1) > 0
    solid = np.empty(len(index), bool)
    solid[members] = np.repeat(keep, np.diff(starts))
    return solid
