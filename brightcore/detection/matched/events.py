"""From the voxels that stand out to measured events, in one level of the pyramid."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress
from ...columns import Flag
from ...preparation.cosmic_rays import RESOLVED
from ...settings import Settings
from .._kernels import background, labelling
from ..event_voxels import EventVoxels
from ..motion import first_greatest
from . import apertures, outlines, photometry
from .basins import Basins
from .filters import OUTLINE, WHITE_VARIANCE, threshold
from .photometry import (
    BACKGROUND,
    BESIDE_PEAK,
    BETWEEN,
    LEVERAGE,
    NOISE_KEPT,
    PEAK,
    QUIET,
    SIDE,
    TOTAL,
    VOXELS,
)
from .reliability import judge
from .residual import Residual
from .search import Candidates, Search

WAVE_REACH = np.array([4.0, 2.2])  # of an aperture among waves, in time and in space
# These stand in place of an event's number. Foreign light is a particle's, or that of a steady
# feature which passed by further than PASSING_PX.
FOREIGN, DROPPED = -2, -1
PASSING_PX = 8
# The coarsest filter passes about this share of the variance of a background that varies slowly.
SLOW_SHARE = 0.1
SLOW_SLACK = 1.4  # By chance, that filter's variance may exceed the finest one's by this factor.
QUIET_SLACK = 4.0  # A background's sigma is under this many times its median change across events.
WINGS = 0.03  # of the total: the error from light beyond the aperture, which noise does not show
SLOW_PX = 1.2  # the distance over which such a background changes by its own size


class Found(NamedTuple):
    """A level's events, and all the voxels that stood out round them and round what was dropped."""

    voxels: EventVoxels
    flat: np.ndarray
    excess: np.ndarray  # NaN far outside an outline
    owner: np.ndarray  # an event's number, FOREIGN or DROPPED


def find_events(
    search: Search,
    candidates: Candidates,
    settings: Settings,
    progress: Progress,
    *,
    has_hits: bool = True,
) -> Found:
    """Divide the candidates among events, judge them, and measure their light and outlines."""
    residual = search.residual
    flat = candidates.peaks.flat
    basins, reliability, ghost = judge(search, candidates, threshold(settings.false_alarms))
    count = len(ghost)
    progress("Measuring", 0, count)
    sums, excess, at_gap, travel = _photometry(search, basins)
    peak = np.fmax.reduceat(excess, basins.starts[:-1]).astype(float)
    level = np.where(peak > 0, apertures.OUTLINE_LEVEL * (peak + sums[:, BETWEEN]), np.inf)
    noise = residual.law.sigma(sums[:, BACKGROUND])
    # A particle hit is thin, and leaves nothing in the frames on either side.
    alone = sums[:, BESIDE_PEAK] < np.minimum(0.35 * sums[:, PEAK], 0.1 * sums[:, PEAK] + 3 * noise)
    hit = has_hits & alone & (sums[:, SIDE] < RESOLVED * sums[:, PEAK] - 2 * noise)
    ghost |= hit

    inside = np.zeros(len(excess), bool)
    centres = np.empty((len(excess), 5), np.float32)
    given = basins.where, basins.starts, excess, basins.light, level, inside, centres
    thread_map(lambda share: outlines.trace(*share, *given), shares(0, count))
    # `own` holds the outlines' voxels in raster order, as positions among the basins' members.
    own = np.flatnonzero(inside)
    own = own[np.argsort(basins.members[own], kind="stable")]
    owner = basins.whose[own].astype(np.int32)
    least = level + 2 * noise * sums[:, NOISE_KEPT]
    solid = outlines.without_specks(
        flat[basins.members[own]], owner, excess[own], least, residual.shape
    )
    kept, chosen, owner = labelling.renumber(
        np.where(solid, owner, -1), ~ghost | settings.keep_ghosts
    )
    own = own[chosen]
    index = flat[basins.members[own]]

    light = excess[own].astype(float)
    outlined = np.bincount(owner, light, len(kept))
    total = np.maximum(sums[kept, TOTAL], outlined)
    ratios = candidates.peaks.noise[basins.members[basins.tops[kept]]].astype(float)
    outline = outlines.Outlines(basins.where[own], owner, light, centres[own])
    errors, variances = _errors(residual, outline, sums[kept], level[kept], total, ratios)
    at_gap = np.bincount(owner, at_gap[own], len(kept)) > 0
    voxels = EventVoxels(
        index=index,
        owner=owner,
        value=residual.data_under(index),
        excess=light,
        weight=light.astype(np.float32),
        background=sums[kept, BACKGROUND],
        flags=at_gap * Flag.MISSING.value | ghost[kept] * Flag.GHOST.value,
        columns={
            "significance": basins.significance[kept],
            "reliability": (reliability * ~ghost)[kept],
            **errors,
        },
        ghosts=int(ghost.sum()),
        whole=total / outlined,
        centres=np.column_stack([outline.centres[:, :2], variances]).astype(np.float32),
    )
    number = np.full(count, DROPPED)
    number[kept] = np.arange(len(kept))
    number[hit | (ghost & (travel > PASSING_PX))] = FOREIGN
    return Found(voxels, flat[basins.members], excess, number[basins.whose])


def _reach(search: Search, basins: Basins) -> np.ndarray:
    """Return by how much each aperture is to exceed the outline, in time and in space."""
    if search.waves is None:
        # A wider aperture gathers more wings and more noise, which only a strong event bears.
        return np.interp(basins.significance, [8, 25], [2.0, 3.0])[:, None] * np.ones(2)
    # Waves add up across an aperture, and cancel along it. They also hide an event's lower parts,
    # so that its outline is drawn at a higher level than usual.
    level = np.clip(OUTLINE / basins.plain_significance, apertures.OUTLINE_LEVEL, 0.55)
    hidden = np.log(apertures.OUTLINE_LEVEL) / np.log(level)
    return WAVE_REACH * hidden[:, None] ** [1, 0.5]


def _photometry(search: Search, basins: Basins) -> tuple[np.ndarray, ...]:
    """Return the sums, each voxel's excess and whether it touches a gap, and each path's length."""
    residual = search.residual
    where = basins.where
    starts = basins.starts
    clear = apertures.QUIET_FRAMES if search.waves is None else apertures.WAVE_FRAMES
    tubes, boxes = apertures.fit(
        where, basins.light, starts, _reach(search, basins), residual.shape, clear
    )
    contrast = np.maximum(basins.light[basins.tops], 1)
    sums = np.zeros((len(boxes), SIDE + 1))
    excess = np.full(len(where), np.nan, np.float32)
    at_gap = np.zeros(len(where), bool)
    rows = labelling.row_starts(basins.peaks.flat, residual.shape)
    others = basins.listed, rows, basins.owner
    unscaled = np.ones(residual.shape[0], np.float32)

    def measure(share: tuple[int, int]) -> None:
        part = residual.values, np.zeros(3, np.int64), *share, unscaled
        buffer = background.room_for(boxes[slice(*share)])
        own = where, basins.light, starts
        photometry.measure(*part, tubes, boxes, contrast, others, own, buffer, sums, excess)
        if residual.has_gaps:
            background.beside_gaps(*part, basins.listed, basins.members, starts, excess, at_gap)

    thread_map(measure, shares(0, len(boxes), 4))
    brightest = where[first_greatest(excess, basins.whose, starts[:-1])]
    sums[:, BACKGROUND] += residual.scene_under(*brightest.T)
    speed = np.hypot(tubes[:, apertures.VY], tubes[:, apertures.VX])
    return sums, excess, at_gap, speed * np.ptp(basins.extents[:, :, 0], axis=0)


def _errors(
    residual: Residual,
    outline: outlines.Outlines,
    sums: np.ndarray,
    level: np.ndarray,
    total: np.ndarray,
    ratios: np.ndarray,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the events' columns of errors, and the variance of each voxel's frame's centre.

    They rest on the noise that the filters measured at each event. `ratios` holds that of the
    finest and of the coarsest filter, over white noise. What the coarsest has more of varies
    slowly, and does not average out over an event.
    """
    photon = residual.law.photon
    pixel = residual.law.sigma(sums[:, BACKGROUND]) ** 2
    fast, coarse = ratios.T**2
    slow = np.maximum(coarse - SLOW_SLACK * np.minimum(fast, 2), 0) * pixel
    slow *= WHITE_VARIANCE[2] / SLOW_SHARE
    peak = (fast * pixel + photon * level / apertures.OUTLINE_LEVEL) * sums[:, NOISE_KEPT] ** 2
    peak += pixel / (2 * apertures.QUIET_FRAMES) + slow
    whole = fast * pixel * (sums[:, VOXELS] + sums[:, LEVERAGE]) + photon * total
    # Crowded, bright events ring in the coarsest filter, though the frames round them are quiet.
    shown = pd.Series(sums[:, QUIET] ** 2 / np.where(slow, slow, np.nan)).dropna().median()
    whole += np.fmin(QUIET_SLACK**2 * shown, 1) * slow * sums[:, VOXELS] ** 2 + (WINGS * total) ** 2
    noise = np.sqrt(fast * pixel + photon * level)
    # A sharp peak falls between the samples, so the level is uncertain even without noise.
    level_error = np.sqrt(apertures.OUTLINE_LEVEL**2 * peak + slow + (0.15 * level) ** 2)
    tilt = np.sqrt(slow) / SLOW_PX
    motion, variances = outlines.errors(outline, level, noise, level_error, tilt)
    columns = dict(zip(outlines.ERRORS, motion.T, strict=True))
    columns["max_brightness_err"] = np.sqrt(peak)
    columns["total_brightness_err"] = np.sqrt(whole)
    return columns, variances
