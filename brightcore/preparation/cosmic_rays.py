"""Cosmic rays: sharp in space, and without a past or a future.

The narrowest real event (Gaussian widths of 0.5 px and 1 frame) shows, in every frame of its life,
at least 60 % of its light in an adjacent frame, and 37 % in the next of a chain of three. A cosmic
ray shows none. Those are ratios, so they hold however bright the event is.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.jit import jit, stoppable_jit, stopped
from .._utils.parallel import shares, thread_map
from ..cube import Mask
from ..readers.series import LazyCube
from .pixel_statistics import Scatter

HALO = 3  # frames on each side that give a pixel's background
FIRST_LINK, SECOND_LINK = 0.33, 0.1
REACH = 3  # pixels that an event may move in a frame
FLICKER = 0.08
_SIDE = 4 * REACH + 3  # of a patch that holds two such moves


@dataclass(frozen=True, eq=False)
class CosmicRays:
    exposure: np.ndarray
    # The variance is `variance` up to `level`, and grows by `slope` for each DN above it.
    variance: float
    level: float
    slope: float
    threshold: float
    ringing: bool  # whether a value far below zero can only be an artefact

    @classmethod
    def from_cube(cls, series: LazyCube, scatter: Scatter, threshold: float) -> "CosmicRays":
        floor = 0.25 if scatter.whole_numbers else (1e-4 * scatter.mean) ** 2
        variance = max(scatter.variance, floor, 1e-36)
        slope = variance / max(scatter.level, variance**0.5)
        counts = bool(series.attrs.get("counts", True))
        if counts and "gain" in series.attrs:
            slope = 1 / series.attrs["gain"]
        exposure = np.nan_to_num(series.coords.get("exposure", np.ones(len(series))), nan=1.0)
        return cls(exposure.astype(np.float32), variance, scatter.level, slope, threshold, counts)

    def mask(self, data: np.ndarray, mask: np.ndarray, frames: slice, wanted: slice) -> None:
        """Mask the `wanted` part of a block, which holds `frames` of the series."""
        noise = (float(self.variance), float(self.level), float(self.slope))

        def search(share: tuple[int, int]) -> list[np.ndarray]:
            found = []
            for t in range(*share):
                scales = self.exposure[frames][t] / self.exposure[frames]
                rises = _rises(data, scales, t, noise, self.threshold)
                places = np.flatnonzero(rises)
                found.append(_rays(data, scales, t, places, noise, self.threshold, self.ringing))
            return found

        # Every frame is judged against unaltered neighbours, so the blocking does not matter.
        found = [
            f for share in thread_map(search, shares(wanted.start, wanted.stop)) for f in share
        ]
        for image, marks, places in zip(data[wanted], mask[wanted], found, strict=True):
            image.ravel()[places] = np.nan
            marks.ravel()[places] = Mask.COSMIC_RAY


Noise = tuple[float, float, float]


@jit
def _rises(
    data: np.ndarray, scales: np.ndarray, t: int, noise: Noise, threshold: float
) -> np.ndarray:
    """The quick test that nearly all pixels fail: is it well above an adjacent frame?"""
    before, after = (t - 1 if t else t + 1) % len(data), (t + 1 if t + 1 < len(data) else t - 1)
    now, past, future = data[t].ravel(), data[before].ravel(), data[after].ravel()
    past_scale, future_scale = scales[before], scales[after]
    variance, level = np.float32(noise[0] * threshold**2), np.float32(noise[1])
    slope, zero = np.float32(noise[2] * threshold**2), np.float32(0)
    rises = np.empty(len(now), np.bool_)
    for i in range(len(now)):
        a, b = past[i] * past_scale, future[i] * future_scale
        base = a if (a < b) | (b != b) else b
        base = base if base == base else level
        rise, above = now[i] - base, base - level
        rises[i] = (rise > 0) & (rise * rise > variance + slope * (above if above > 0 else zero))
    return rises


@jit
def _insert(work: np.ndarray, count: int, value: float) -> int:
    """Add a value to a sorted list, unless it is missing."""
    if value != value:
        return count
    place = count
    while place and work[place - 1] > value:
        work[place] = work[place - 1]
        place -= 1
    work[place] = value
    return count + 1


@jit
def _background(
    data: np.ndarray, scales: np.ndarray, t: int, y: int, x: int, work: np.ndarray
) -> tuple[float, float]:
    """The median of a pixel in the frames around, and their scatter. NaN if it is unknown."""
    frames, height, width = data.shape
    if not (0 <= y < height and 0 <= x < width):
        return np.nan, np.nan
    count = np.int64(0)
    for k in range(max(t - HALO, 0), min(t + HALO + 1, frames)):
        if k != t:
            count = _insert(work, count, data[k, y, x] * scales[k])
    seen = count
    if not seen:  # the edge of a raster, which no frame nearby covers: use a ring in this frame
        for j in range(y - 3, y + 4, 3):
            for i in range(x - 3, x + 4, 3):
                if 0 <= j < height and 0 <= i < width and (j != y or i != x):
                    count = _insert(work, count, data[t, j, i])
    if not count:
        return np.nan, np.nan
    median = (work[(count - 1) // 2] + work[count // 2]) / 2.0
    if seen < 3:
        return median, abs(median) * (0.3 if seen else 1.0)
    return median, (work[count - 2] - work[1]) / 1.3 if seen > 3 else work[1] - work[0]


@jit
def _excess(
    data: np.ndarray, scales: np.ndarray, t: int, y: int, x: int, work: np.ndarray
) -> float:
    """How far a pixel stands above its background. NaN if it is missing, or outside the image."""
    background, _ = _background(data, scales, t, y, x, work)
    return data[t, y, x] - background if background == background else np.nan


@jit
def _sigma(background: float, noise: Noise) -> float:
    """The noise at a level. Bright solar features also flicker, by a few per cent."""
    above = max(background - noise[1], 0.0)
    return np.sqrt(noise[0] + noise[2] * above + (FLICKER * above) ** 2)


@jit
def _is_narrow(
    data: np.ndarray, scales: np.ndarray, t: int, y: int, x: int, limit: float, work: np.ndarray
) -> bool:
    """Whether the excess is below `limit` at two pixels' distance on both sides, along x or y."""
    for dy in range(0, 3, 2):
        one = _excess(data, scales, t, y + dy, x + 2 - dy, work)
        other = _excess(data, scales, t, y - dy, x - 2 + dy, work)
        if not (one > limit or other > limit):
            return True
    return False


@jit
def _brightest(
    patch: np.ndarray, y: int, x: int, reach: int, sign: float
) -> tuple[float, int, int]:
    """The 2 x 2 block within reach that holds the most light, and its first pixel.

    Such a block holds about the same light wherever a narrow event falls on the pixel grid.
    """
    best, best_y, best_x = -np.inf, y, x
    for j in range(max(y - reach, 0), min(y + reach + 1, _SIDE - 1)):
        for i in range(max(x - reach, 0), min(x + reach + 1, _SIDE - 1)):
            light = sign * (patch[j, i] + patch[j, i + 1] + patch[j + 1, i] + patch[j + 1, i + 1])
            if light > best and (j - y) ** 2 + (i - x) ** 2 <= reach * reach + 1:
                best, best_y, best_x = light, j, i
    return best, best_y, best_x


@jit
def _has_history(
    data: np.ndarray, scales: np.ndarray, t: int, y: int, x: int, sigma: float, work: np.ndarray
) -> bool:
    """Whether the light at a pixel belongs to a chain of three frames, or has only moved."""
    # The two nearest frames on each side that saw this pixel: a slit may have hidden it.
    chain = np.full(5, -1)
    chain[2] = t
    for step in (-1, 1):
        link = 2 + step
        for k in range(t + step, t + step * (HALO + 1), step):
            if 0 <= k < len(data) and 0 <= link < 5 and data[k, y, x] == data[k, y, x]:
                chain[link] = k
                link += step
    middle = _SIDE // 2
    patches = np.zeros((5, _SIDE, _SIDE))
    for j in range(_SIDE):
        for i in range(_SIDE):
            row, column = y + j - middle, x + i - middle
            background, _ = _background(data, scales, t, row, column, work)
            for link in range(5):
                if chain[link] >= 0 and background == background:
                    value = data[chain[link], row, column] * scales[chain[link]] - background
                    patches[link, j, i] = value if value == value else 0.0

    own, peak = patches[2], patches[2, middle, middle]
    light, block_y, block_x = -np.inf, middle, middle
    for j in range(middle - 1, middle + 1):
        for i in range(middle - 1, middle + 1):
            block = own[j, i] + own[j, i + 1] + own[j + 1, i] + own[j + 1, i + 1]
            if block > light:
                light, block_y, block_x = block, j, i
    if _brightest(own, block_y, block_x, np.int64(REACH), -1.0)[0] > 0.5 * light:
        return True  # a steady point that jittered, and left a hole behind

    # What is sharper than any real event gets less room, or a storm of hits would support itself.
    cross = own[middle - 1, middle] + own[middle + 1, middle]
    cross += own[middle, middle - 1] + own[middle, middle + 1]
    reach = 1 if cross + 6 * sigma < 0.2 * peak else REACH
    for step in (-1, 1):
        first, next_y, next_x = _brightest(patches[2 + step], block_y, block_x, reach, 1.0)
        if first > FIRST_LINK * light:
            if chain[2 - step] < 0 and chain[2 + 2 * step] < 0:
                return True
            behind = _brightest(patches[2 - step], block_y, block_x, reach, 1.0)[0]
            beyond = _brightest(patches[2 + 2 * step], next_y, next_x, reach, 1.0)[0]
            if max(behind, beyond) > SECOND_LINK * light:
                return True
    return False


@jit
def _lasts(data: np.ndarray, scales: np.ndarray, t: int, y: int, x: int, excess: float) -> bool:
    """Whether an adjacent frame shows a good part of the excess in the very same pixel."""
    needed = data[t, y, x] - (1 - FIRST_LINK) * excess
    before = t > 0 and data[t - 1, y, x] * scales[t - 1] > needed
    return before or (t + 1 < len(data) and data[t + 1, y, x] * scales[t + 1] > needed)


@stoppable_jit
def _rays(
    data: np.ndarray,
    scales: np.ndarray,
    t: int,
    places: np.ndarray,
    noise: Noise,
    threshold: float,
    ringing: bool,
    flag: np.ndarray,
) -> np.ndarray:
    """The flat indices of a frame's cosmic rays, with their tracks and their ringing."""
    height, width = data.shape[1:]
    work = np.empty(8)
    hits = []
    for place in places:
        if stopped(flag):
            break
        y, x = divmod(place, width)
        background, scatter = _background(data, scales, t, y, x, work)
        excess, sigma = data[t, y, x] - background, _sigma(background, noise)
        if not excess > threshold * max(sigma, scatter):
            continue
        lasts = _lasts(data, scales, t, y, x, excess)
        rings, cliff, top = False, False, True
        for j in range(max(y - 1, 0), min(y + 2, height)):
            for i in range(max(x - 1, 0), min(x + 2, width)):
                negative = ringing and data[t, j, i] < -5 * sigma
                if negative or not lasts:
                    beside = _excess(data, scales, t, j, i, work)
                    rings |= negative and beside < -5 * sigma
                    cliff |= (j == y or i == x) and beside + 2 * sigma < 0.15 * excess
                    top &= not 0.7 * beside > excess
        if rings or (
            top
            and not lasts
            and (cliff or _is_narrow(data, scales, t, y, x, 0.25 * excess - sigma, work))
            and not _has_history(data, scales, t, y, x, sigma, work)
        ):
            hits.append(y * width + x)

    # Follow each track while it is as short-lived, and take what the warp spread around it.
    state = np.zeros(height * width if hits else 0, np.uint8)  # 1: disturbed, 2: hit
    for place in hits:
        state[place] = 2
    disturbed = hits.copy()
    while hits and not stopped(flag):
        y, x = divmod(hits.pop(), width)
        source = _excess(data, scales, t, y, x, work)
        for j in range(max(y - 2, 0), min(y + 3, height)):
            for i in range(max(x - 2, 0), min(x + 3, width)):
                place, adjacent = j * width + i, max(abs(j - y), abs(i - x)) == 1
                background, scatter = _background(data, scales, t, j, i, work)
                excess = data[t, j, i] - background
                size = excess / max(_sigma(background, noise), scatter)
                if state[place] == 2 or not abs(size) > 2.5:
                    continue
                if not state[place] and (adjacent or abs(excess) < 0.05 * source):
                    state[place] = 1
                    disturbed.append(place)
                if not adjacent or size < 4 or _lasts(data, scales, t, j, i, excess):
                    continue
                plateau = size > 3 * threshold
                if plateau or _is_narrow(data, scales, t, j, i, 0.4 * excess, work):
                    state[place] = 2
                    hits.append(place)
    return np.array(disturbed, np.int64)
