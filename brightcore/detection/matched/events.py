"""From the filter bank's peaks to measured events."""

import numpy as np

from ..._utils.parallel import shares, thread_map
from ..._utils.progress import Progress
from ...columns import Flag
from ...settings import Settings
from .._kernels import background, labelling
from ..event_voxels import EventVoxels
from ..motion import first_greatest
from . import apertures, outlines, photometry
from .bank import Candidates, FilterBank
from .basins import Basins
from .filters import OUTLINE, WIDTHS, threshold
from .photometry import BACKGROUND, BESIDE_PEAK, BETWEEN, LEVERAGE, NOISE_KEPT, PEAK, TOTAL, VOXELS
from .reliability import judge

WAVE_REACH = np.array([4.0, 2.2])  # of an aperture among waves, in time and in space
RESOLVED = 2.4  # squared radius of the outline, in px, from which a flash is no particle's track


def find_peaks(
    bank: FilterBank, candidates: Candidates, settings: Settings, progress: Progress
) -> EventVoxels:
    peaks = candidates.peaks
    basins, trust, ghost = judge(bank, candidates, threshold(settings.false_alarms), progress)
    starts, n = basins.starts, len(basins.significance)
    tubes, sums, excess, at_gap = _photometry(bank, basins, progress)
    peak = np.fmax.reduceat(excess, starts[:-1]).astype(float)
    level = np.where(peak > 0, apertures.OUTLINE_LEVEL * (peak + sums[:, BETWEEN]), np.inf)
    noise = bank.quiet.noise(sums[:, BACKGROUND])
    # A particle hit is thin, and leaves nothing in the frames on either side.
    alone = sums[:, BESIDE_PEAK] < np.minimum(0.35 * sums[:, PEAK], 0.1 * sums[:, PEAK] + 3 * noise)
    ghost |= alone & (tubes[:, apertures.NARROWEST] < RESOLVED)

    inside, centres = np.zeros(len(excess), bool), np.empty((len(excess), 5), np.float32)
    given = basins.where, starts, excess, basins.light, level, inside, centres
    thread_map(lambda share: outlines.trace(*share, *given), shares(0, n))
    slots = np.full(len(peaks.index), -1, np.int32)
    slots[basins.members[inside]] = np.flatnonzero(inside)
    source = np.flatnonzero(slots >= 0)  # in raster order
    own, owner = slots[source], basins.owner[source]
    minimum = level + 2 * noise * sums[:, NOISE_KEPT]
    solid = outlines.without_specks(
        peaks.index[source], owner, excess[own], minimum, bank.frames.shape
    )
    kept, chosen, owner = labelling.renumber(
        np.where(solid, owner, -1), ~ghost | settings.keep_ghosts
    )
    own, source = own[chosen], source[chosen]

    excess, centres = excess[own].astype(float), np.take(centres, own, axis=0)
    core = np.bincount(owner, excess, len(kept))
    total = np.maximum(sums[kept, TOTAL], core)
    errors = _errors(
        bank,
        np.take(basins.where, own, axis=0),
        owner,
        excess,
        centres,
        sums[kept],
        level[kept],
        total,
    )
    at_gap = np.bincount(owner, at_gap[own], len(kept)) > 0
    return EventVoxels(
        index=peaks.index[source],
        owner=owner,
        value=peaks.value[source],
        excess=excess,
        weight=excess.astype(np.float32),
        background=sums[kept, BACKGROUND],
        flags=at_gap * Flag.MISSING.value | ghost[kept] * Flag.GHOST.value,
        columns={
            "significance": basins.significance[kept],
            "reliability": (trust * ~ghost)[kept],
            **errors,
        },
        ghosts=int(ghost.sum()),
        whole=total / core,
        centres=centres[:, :2],
    )


def _reach(bank: FilterBank, basins: Basins) -> np.ndarray:
    """By how much each aperture is to exceed the outline, in time and in space."""
    if bank.waves is None:
        # A wider aperture gathers more wings and more noise, which only a strong event bears.
        return np.interp(basins.significance, [8, 25], [2.0, 3.0])[:, None] * np.ones(2)
    # Waves add up across an aperture, and cancel along it. They also hide an event's lower parts,
    # so that its outline is drawn at a higher level than usual.
    level = np.clip(OUTLINE / basins.plain_significance, apertures.OUTLINE_LEVEL, 0.55)
    hidden = np.log(apertures.OUTLINE_LEVEL) / np.log(level)
    return WAVE_REACH * hidden[:, None] ** [1, 0.5]


def _photometry(bank: FilterBank, basins: Basins, progress: Progress) -> tuple[np.ndarray, ...]:
    frames, quiet = bank.frames, bank.quiet
    where, starts, shape = basins.where, basins.starts, frames.shape
    clear = apertures.QUIET_FRAMES if bank.waves is None else apertures.WAVE_FRAMES
    tubes, boxes = apertures.fit(where, basins.light, starts, _reach(bank, basins), shape, clear)
    contrast = np.maximum(np.maximum.reduceat(basins.light, starts[:-1]), 1)
    sums, excess = np.zeros((len(boxes), 8)), np.full(len(where), np.nan, np.float32)
    at_gap = np.zeros(len(where), bool)
    rows = labelling.row_starts(basins.peaks.index, shape)
    given = tubes, boxes, contrast, shape[1], basins.listed, rows, basins.owner

    def measure(data: np.ndarray, origin: np.ndarray, first: int, stop: int) -> None:
        part, room = (
            (data, origin, first, stop, frames.scale),
            background.room_for(boxes[first:stop]),
        )
        photometry.measure(*part, *given, where, basins.light, starts, room, sums, excess)
        if bank.time_mean.has_gaps:
            background.beside_gaps(*part, basins.listed, basins.members, starts, excess, at_gap)

    frames.visit(
        labelling.padded(boxes, 1, shape), measure, "Measuring", progress, quiet.departures
    )
    brightest = basins.members[first_greatest(excess, basins.whose, starts[:-1])]
    sums[:, BACKGROUND] += basins.peaks.quiet[brightest]
    return tubes, sums, excess, at_gap


def _errors(
    bank: FilterBank,
    where: np.ndarray,
    owner: np.ndarray,
    excess: np.ndarray,
    centres: np.ndarray,
    sums: np.ndarray,
    level: np.ndarray,
    total: np.ndarray,
) -> dict[str, np.ndarray]:
    order, starts = labelling.group_by(owner, len(sums))
    photon, plain = bank.quiet.photon, bank.quiet.noise(sums[:, BACKGROUND]) ** 2
    correlation, slow = bank.calibration().variances(
        sums[:, BACKGROUND], *where[order[starts[:-1]], 1:].T
    )
    slow = slow * plain
    peak = (plain + photon * level / apertures.OUTLINE_LEVEL) * sums[:, NOISE_KEPT] ** 2
    peak += plain / (2 * apertures.QUIET_FRAMES) + slow
    white = plain * (sums[:, VOXELS] + sums[:, LEVERAGE]) + photon * total
    noise = np.sqrt(correlation * (plain + photon * level))
    # A sharp peak falls between the samples, so the level is uncertain even without noise.
    level_error = np.sqrt(apertures.OUTLINE_LEVEL**2 * peak + slow + (0.15 * level) ** 2)
    tilt = np.sqrt(slow) / WIDTHS[-1][1]  # what passes the widest filter varies over its width
    motion = outlines.errors(
        np.take(where, order, 0),
        excess[order],
        np.take(centres, order, 0),
        starts,
        level,
        noise,
        level_error,
        tilt,
    )
    whole = white * correlation + slow * sums[:, VOXELS] ** 2
    return {
        **dict(zip(outlines.ERRORS, motion.T, strict=True)),
        "max_brightness_err": np.sqrt(peak) * bank.frames.rate,
        "total_brightness_err": np.sqrt(whole) * bank.frames.rate,
    }
