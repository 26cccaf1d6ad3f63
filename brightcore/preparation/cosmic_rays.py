"""Despike: find cosmic rays, which are sharp in space and appear in one frame only.

The narrowest real event (Gaussian widths of 0.5 px and 1 frame) shows, in every frame of its life,
at least 60 % of its light in an adjacent frame, and 37 % in the next of a chain of three. A cosmic
ray shows none. Those are ratios, so they hold however bright the event is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.jit import jit, stoppable_jit, stopped
from .._utils.parallel import thread_map
from ..cube import Mask
from ..readers.series import LazyCube
from .pixel_statistics import Scatter, exposures

HALO_FRAMES = 3  # frames on each side that give a pixel's background
# The shares of its light that a real event must show in the next frame of a chain, and in the one
# after. They lie well below the 60 % and 37 % above, to allow for noise.
FIRST_LINK = 0.33
SECOND_LINK = 0.1
REACH_PX = 3  # pixels that an event may move in a frame
# Each side of the peak of a Gaussian with a sigma of 1 px holds over 0.85 of its height. A
# particle's track leaves under 0.3 on one side. This share, less twice the noise, parts the two.
RESOLVED = 0.5
NEIGHBOURS = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
FLICKER = 0.08  # the share of their brightness by which bright solar features vary
_SIDE = 4 * REACH_PX + 3  # px: the side of a patch that holds two such moves each way


class _Search(NamedTuple):
    """Holds the frame that a kernel searches, among its neighbours in time."""

    data: np.ndarray  # a block of frames
    scales: np.ndarray  # the factors that take each of them to the exposure of frame `t`
    t: int  # the frame that is searched
    work: np.ndarray  # a buffer for a median of up to eight values


class _Model(NamedTuple):
    """Holds the noise model and the threshold by which cosmic rays are found."""

    # The variance is `variance` up to `level`, and grows by `slope` for each DN above it.
    variance: float
    level: float
    slope: float
    threshold: float  # in sigma
    ringing: bool  # whether a value far below zero can only be an artefact


@dataclass(frozen=True, eq=False)
class CosmicRays:
    """Masks the cosmic rays in a series with these exposures."""

    exposure: np.ndarray
    model: _Model

    @classmethod
    def from_cube(cls, series: LazyCube, scatter: Scatter, threshold: float) -> "CosmicRays":
        """Make the noise model from the measured scatter, and from the gain if that is known."""
        floor = 0.25 if scatter.whole_numbers else (1e-4 * scatter.mean) ** 2
        variance = max(scatter.variance, floor, 1e-36)
        slope = variance / max(scatter.level, variance**0.5)
        counts = bool(series.attrs.get("counts", True))
        if counts and "gain" in series.attrs:
            slope = 1 / series.attrs["gain"]
        exposure = np.nan_to_num(exposures(series), nan=1.0).astype(np.float32)
        return cls(exposure, _Model(variance, scatter.level, float(slope), threshold, counts))

    def mask(self, data: np.ndarray, mask: np.ndarray, frames: slice, wanted: slice) -> None:
        """Mask the cosmic rays in the `wanted` part of a block of the series' `frames`."""
        exposure = self.exposure[frames]

        def find(t: int) -> np.ndarray:
            search = _Search(data, exposure[t] / exposure, t, np.empty(8))
            return _find_hits(search, np.flatnonzero(_candidates(search, self.model)), self.model)

        # Every frame is judged against unaltered neighbours, so the blocking does not matter.
        found = thread_map(find, range(wanted.start, wanted.stop))
        for image, marks, places in zip(data[wanted], mask[wanted], found, strict=True):
            image.ravel()[places] = np.nan
            marks.ravel()[places] = Mask.COSMIC_RAY


@jit
def _candidates(search: _Search, model: _Model) -> np.ndarray:
    """Flag the pixels that lie well above an adjacent frame. This quick test leaves very few."""
    data, scales, t, _ = search
    before = (t - 1 if t else t + 1) % len(data)
    after = t + 1 if t + 1 < len(data) else t - 1
    now = data[t].ravel()
    past = data[before].ravel()
    future = data[after].ravel()
    past_scale = scales[before]
    future_scale = scales[after]
    variance = np.float32(model.variance * model.threshold**2)
    level = np.float32(model.level)
    slope = np.float32(model.slope * model.threshold**2)
    zero = np.float32(0)
    rises = np.empty(len(now), np.bool_)
    for i in range(len(now)):
        a = past[i] * past_scale
        b = future[i] * future_scale
        base = a if (a < b) | (b != b) else b
        base = base if base == base else level
        rise = now[i] - base
        above = base - level
        rises[i] = (rise > 0) & (rise * rise > variance + slope * (above if above > 0 else zero))
    return rises


@jit
def _insert_sorted(work: np.ndarray, count: int, value: float) -> int:
    """Insert a value into the `count` sorted ones, unless it is NaN. Return the new count."""
    if value != value:
        return count
    place = count
    while place and work[place - 1] > value:
        work[place] = work[place - 1]
        place -= 1
    work[place] = value
    return count + 1


@jit
def _background(search: _Search, y: int, x: int) -> tuple[float, float]:
    """Return a pixel's median in the frames before and after, and its scatter there.

    Both are NaN outside the image, or if there are no data to judge by.
    """
    data, scales, t, work = search
    frames, height, width = data.shape
    if not (0 <= y < height and 0 <= x < width):
        return np.nan, np.nan
    count = np.int64(0)
    for k in range(max(t - HALO_FRAMES, 0), min(t + HALO_FRAMES + 1, frames)):
        if k != t:
            count = _insert_sorted(work, count, data[k, y, x] * scales[k])
    seen = count
    if not seen:  # the edge of a raster, which no frame nearby covers: use a ring in this frame
        for j in range(y - 3, y + 4, 3):
            for i in range(x - 3, x + 4, 3):
                if 0 <= j < height and 0 <= i < width and (j != y or i != x):
                    count = _insert_sorted(work, count, data[t, j, i])
    if not count:
        return np.nan, np.nan
    median = (work[(count - 1) // 2] + work[count // 2]) / 2.0
    if seen < 3:
        return median, abs(median) * (0.3 if seen else 1.0)
    if seen == 3:
        return median, work[1] - work[0]
    return median, (work[count - 2] - work[1]) / 1.3


@jit
def _excess(search: _Search, y: int, x: int) -> float:
    """Return a pixel's value above its background, or NaN if it is missing or outside the image."""
    background, _ = _background(search, y, x)
    return search.data[search.t, y, x] - background if background == background else np.nan


@jit
def _sigma(background: float, model: _Model) -> float:
    """Return the noise at a background level, with the flicker of bright solar features."""
    above = max(background - model.level, 0.0)
    return np.sqrt(model.variance + model.slope * above + (FLICKER * above) ** 2)


@jit
def _is_narrow(search: _Search, y: int, x: int, limit: float) -> bool:
    """Return whether the excess is at most `limit` two pixels away on both sides, in x or in y."""
    for dy in range(0, 3, 2):
        one = _excess(search, y + dy, x + 2 - dy)
        other = _excess(search, y - dy, x - 2 + dy)
        if not (one > limit or other > limit):
            return True
    return False


@jit
def thinnest_side(ring: np.ndarray) -> float:
    """Return the least light on any side of a peak, from that of its eight NEIGHBOURS.

    A side is three neighbours in a row, or twice the two that lie across a track. Missing ones do
    not count.
    """
    least = np.inf
    for k in range(len(ring)):
        for light in (ring[k - 2] + ring[k - 1] + ring[k], 2 * (ring[k - 4] + ring[k])):
            least = light if light < least else least
    return least


@jit
def _is_resolved(search: _Search, y: int, x: int, least: float) -> bool:
    """Return whether each side of a peak holds at least `least`, as round a real flash."""
    ring = np.array([_excess(search, y + dy, x + dx) for dy, dx in NEIGHBOURS])
    return not np.isnan(ring).any() and thinnest_side(ring) >= least


@jit
def _brightest_block(
    patch: np.ndarray, y: int, x: int, reach: int, sign: float
) -> tuple[float, int, int]:
    """Return the light and the first pixel (y, x) of the brightest 2 x 2 block within reach.

    Such a block holds about the same light wherever a narrow event falls on the pixel grid. With a
    `sign` of -1, the darkest block is found. The patch is square.
    """
    best = -np.inf
    best_y = y
    best_x = x
    for j in range(max(y - reach, 0), min(y + reach + 1, len(patch) - 1)):
        for i in range(max(x - reach, 0), min(x + reach + 1, len(patch) - 1)):
            light = sign * (patch[j, i] + patch[j, i + 1] + patch[j + 1, i] + patch[j + 1, i + 1])
            if light > best and (j - y) ** 2 + (i - x) ** 2 <= reach * reach + 1:
                best = light
                best_y = j
                best_x = i
    return best, best_y, best_x


@jit
def _has_history(search: _Search, y: int, x: int, sigma: float) -> bool:
    """Return whether a pixel's light belongs to a chain of three frames, or has only moved."""
    data, scales, t, _ = search
    # The two nearest frames on each side that saw this pixel: a slit may have hidden it.
    chain = np.full(5, -1)
    chain[2] = t
    for step in (-1, 1):
        link = 2 + step
        for k in range(t + step, t + step * (HALO_FRAMES + 1), step):
            if 0 <= k < len(data) and 0 <= link < 5 and data[k, y, x] == data[k, y, x]:
                chain[link] = k
                link += step
    middle = _SIDE // 2
    patches = np.zeros((5, _SIDE, _SIDE))
    for j in range(_SIDE):
        for i in range(_SIDE):
            row = y + j - middle
            column = x + i - middle
            background, _ = _background(search, row, column)
            for link in range(5):
                if chain[link] >= 0 and background == background:
                    value = data[chain[link], row, column] * scales[chain[link]] - background
                    patches[link, j, i] = value if value == value else 0.0

    own = patches[2]
    peak = own[middle, middle]
    # The patch is cut just beyond the peak, so that only the four blocks that hold it are in reach.
    cut = own[: middle + 2, : middle + 2].copy()
    light, block_y, block_x = _brightest_block(cut, middle, middle, np.int64(1), 1.0)
    if _brightest_block(own, block_y, block_x, np.int64(REACH_PX), -1.0)[0] > 0.5 * light:
        return True  # a steady point that jittered, and left a hole behind

    # A peak that is sharper than any real event may move only one pixel. Otherwise, in a particle
    # storm, unrelated hits in successive frames would pass for one moving event.
    cross = own[middle - 1, middle] + own[middle + 1, middle]
    cross += own[middle, middle - 1] + own[middle, middle + 1]
    reach = 1 if cross + 6 * sigma < 0.2 * peak else REACH_PX
    for step in (-1, 1):
        first, next_y, next_x = _brightest_block(patches[2 + step], block_y, block_x, reach, 1.0)
        if first > FIRST_LINK * light:
            if chain[2 - step] < 0 and chain[2 + 2 * step] < 0:
                return True
            behind = _brightest_block(patches[2 - step], block_y, block_x, reach, 1.0)[0]
            beyond = _brightest_block(patches[2 + 2 * step], next_y, next_x, reach, 1.0)[0]
            if max(behind, beyond) > SECOND_LINK * light:
                return True
    return False


@jit
def _lasts(search: _Search, y: int, x: int, excess: float) -> bool:
    """Return whether an adjacent frame shows a good part of the excess in the same pixel."""
    data, scales, t, _ = search
    needed = data[t, y, x] - (1 - FIRST_LINK) * excess
    before = t > 0 and data[t - 1, y, x] * scales[t - 1] > needed
    return before or (t + 1 < len(data) and data[t + 1, y, x] * scales[t + 1] > needed)


@stoppable_jit
def _find_hits(
    search: _Search, candidates: np.ndarray, model: _Model, flag: np.ndarray
) -> np.ndarray:
    """Return the flat indices of a frame's cosmic rays, with their tracks and their ringing.

    A candidate is a hit if it has ringing: strongly negative pixels beside it, which resampling a
    spike leaves. It is also one if it is a sharp local peak that no other frame shows.
    """
    image = search.data[search.t]
    height, width = image.shape
    hits = []
    for place in candidates:
        if stopped(flag):
            break
        y, x = divmod(place, width)
        background, scatter = _background(search, y, x)
        excess = image[y, x] - background
        sigma = _sigma(background, model)
        if not excess > model.threshold * max(sigma, scatter):
            continue
        lasts = _lasts(search, y, x, excess)
        has_ringing = False
        has_sharp_edge = False
        is_peak = True
        for j in range(max(y - 1, 0), min(y + 2, height)):
            for i in range(max(x - 1, 0), min(x + 2, width)):
                negative = model.ringing and image[j, i] < -5 * sigma
                if negative or not lasts:
                    beside = _excess(search, j, i)
                    has_ringing |= negative and beside < -5 * sigma
                    has_sharp_edge |= (j == y or i == x) and beside + 2 * sigma < 0.15 * excess
                    is_peak &= not 0.7 * beside > excess
        if has_ringing or (
            is_peak
            and not lasts
            and (has_sharp_edge or _is_narrow(search, y, x, 0.25 * excess - sigma))
            and not _is_resolved(search, y, x, RESOLVED * excess - 2 * sigma)
            and not _has_history(search, y, x, sigma)
        ):
            hits.append(y * width + x)

    # Grow each hit along its track, for as long as the pixels are short-lived too. Also take the
    # pixels round it that were disturbed when the image was resampled.
    state = np.zeros(height * width if hits else 0, np.uint8)  # 1: disturbed, 2: hit
    for place in hits:
        state[place] = 2
    disturbed = hits.copy()
    while hits and not stopped(flag):
        y, x = divmod(hits.pop(), width)
        source = _excess(search, y, x)
        for j in range(max(y - 2, 0), min(y + 3, height)):
            for i in range(max(x - 2, 0), min(x + 3, width)):
                place = j * width + i
                adjacent = max(abs(j - y), abs(i - x)) == 1
                background, scatter = _background(search, j, i)
                excess = image[j, i] - background
                significance = excess / max(_sigma(background, model), scatter)
                if state[place] == 2 or not abs(significance) > 2.5:
                    continue
                if not state[place] and (adjacent or abs(excess) < 0.05 * source):
                    state[place] = 1
                    disturbed.append(place)
                if not adjacent or significance < 4 or _lasts(search, j, i, excess):
                    continue
                plateau = significance > 3 * model.threshold
                if plateau or _is_narrow(search, j, i, 0.4 * excess):
                    state[place] = 2
                    hits.append(place)
    return np.array(disturbed, np.int64)
