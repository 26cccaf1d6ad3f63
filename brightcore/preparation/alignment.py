"""Following the scene through a series, and holding it still."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.signal import savgol_filter

from .._utils.parallel import thread_map
from .._utils.progress import Progress
from ..readers.series import interpolate_gaps
from .cleaning import Cleaner
from .pixel_statistics import block_length
from .registration import Match, View, match, view
from .timing import without_jumps_note

MAX_SIDE = 384  # pixels that are tracked, along each axis
MAX_LAG = 32  # frames between key frames
# Over fewer frames than this a brightening is still there, and could pass for the scene. Such a
# match counts only if it is strong, and the scene is not made of bright points.
SHORT_LAG, STRONG = 12, 0.6
Matcher = Callable[[int, int], Match | None]


def aligned(cleaner: Cleaner, progress: Progress) -> Cleaner:
    """Measure each frame's shift from the first, and carry the pointing along with the image."""
    series = cleaner.series
    shifts, errors = _follow(cleaner, progress)
    measured = np.isfinite(errors)
    if measured.sum() < 2:
        series = series.with_record("align", aligned=False).with_notice(
            "The frames were not aligned: the scene has no lasting features to follow."
        )
        return replace(cleaner, series=series)
    error = float(np.median(errors[measured]))
    shifts = np.stack(
        [_steadied(interpolate_gaps(shift, measured), error) for shift in shifts.T], axis=1
    )
    lost = int((~measured & (series.stored >= 0)).sum())
    largest = round(float(np.hypot(*shifts.T).max()), 2)
    series = series.with_record(
        "align", aligned=True, largest_px=largest, error_px=round(error, 3), unmeasured_frames=lost
    )
    series = without_jumps_note(series)
    if lost:
        series = series.with_notice(
            f"The shift of {lost} frame(s) could not be measured, and was interpolated."
        )
    if error > 0.1:
        series = series.with_notice(
            f"The scene is faint or changes fast, so the alignment is good only to {error:.2f} px."
        )
    in_source = shifts * [axis[1] - axis[0] for axis in (series.y, series.x)]
    moved = {"shift_y": in_source[:, 0], "shift_x": in_source[:, 1]}
    for name, shift in (
        ("crpix1", "shift_x"),
        ("crpix2", "shift_y"),
        ("slit_x", "shift_x"),
        ("slit_y", "shift_y"),
    ):
        if name in series.coords:
            moved[name] = series.coords[name] - moved[shift]
    return replace(cleaner, series=series.with_coords(**moved), shifts=shifts)


def _steadied(shift: np.ndarray, error: float) -> np.ndarray:
    """Keep the jitter about the smooth drift only as far as it exceeds the measurement's noise."""
    if len(shift) >= 8:
        drift = savgol_filter(shift, min(len(shift), 21), 2)
        noise = error**2 / 2  # the other half is the key frame's, and does not jitter
        jitter = float(np.var(shift - drift))
        shift = drift + (shift - drift) * max(0, 1 - noise / max(jitter, 1e-12))
    return shift - shift[0]


def _follow(cleaner: Cleaner, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Chain key frames, and place each frame by the keys on either side.

    Errors then add up only from key to key. Returns each frame's shift, and its error: NaN where it
    could not be measured.
    """
    series = cleaner.series
    shifts, errors = np.zeros((len(series), 2)), np.full(len(series), np.nan)
    usable = np.flatnonzero(series.stored >= 0).tolist()
    step = min(block_length(series), 8)
    window = _liveliest(cleaner.block(usable[0], usable[0] + 1)[0][0])

    @lru_cache(maxsize=3 + 2 * MAX_LAG // step)
    def batch(number: int) -> list[View | None]:
        data, _ = cleaner.block(number * step, min((number + 1) * step, len(series)))
        return thread_map(view, data[:, *window])

    def seen(i: int) -> View | None:
        return batch(usable[i] // step)[usable[i] % step]

    def compare(i: int, j: int) -> Match | None:
        first, second = seen(i), seen(j)
        return None if first is None or second is None else match(first, second)

    key, longest = 0, MAX_LAG
    while key < len(usable) - 1:
        progress("Aligning", key, len(usable))
        link = None if seen(key) is None else _next_key(compare, key, len(usable), longest)
        if link is None:  # start afresh from the next frame, as if nothing had moved
            shifts[usable[key + 1]] = shifts[usable[key]]
            key, longest = key + 1, SHORT_LAG
            continue
        end, found = link
        shifts[usable[end]] = shifts[usable[key]] + found.shift
        errors[[usable[key], usable[end]]] = found.error

        between = range(key + 1, end)
        for i in between:  # read on this thread, and match on all of them
            seen(i)
        keys = {key: shifts[usable[key]], end: shifts[usable[end]]}
        for i, placed in zip(
            between, thread_map(partial(_place, compare, keys), between), strict=True
        ):
            shifts[usable[i]], errors[usable[i]] = placed
        key, longest = end, MAX_LAG
    progress("Aligning", len(usable), len(usable))
    return shifts, errors


def _place(compare: Matcher, keys: dict[int, np.ndarray], i: int) -> tuple[np.ndarray, float]:
    """A frame's shift and its error, from the key frames on each side and their shifts."""
    far, near = sorted(keys, key=lambda key: -abs(key - i))
    # The further key shares no brightening with the frame. Half-way both count, so that a changing
    # scene leaves no step there.
    weight = max(2 * abs(near - i) / abs(far - near) - 0.5, 0)
    by_far = compare(far, i)
    by_near = compare(near, i) if by_far is None or weight else None
    if by_far is None:
        if by_near is None or (by_near.spotty and by_near.correlation < STRONG):
            return np.zeros(2), np.nan
        return keys[near] + by_near.shift, by_near.error
    shift = keys[far] + by_far.shift
    if by_near is not None:
        shift += weight * np.clip(keys[near] + by_near.shift - shift, -1, 1)
    return shift, by_far.error


def _next_key(compare: Matcher, key: int, count: int, longest: int) -> tuple[int, Match] | None:
    """The furthest frame that still shows the key frame's scene well."""
    left = count - 1 - key
    longest = left if left < 1.5 * longest else longest  # no short stretch at the end
    lags = sorted({max(longest >> halvings, 1) for halvings in range(6)}, reverse=True)
    fallback = None
    for lag in lags:
        found = compare(key, key + lag)
        lasting = lag >= min(SHORT_LAG, count - 1)
        if found is not None and found.correlation >= STRONG and (lasting or not found.spotty):
            return key + lag, found
        if found is not None and fallback is None and lasting:
            # A weak match may be chance, unless the way through a third frame ends at it too.
            legs = compare(key, key + lag // 2), compare(key + lag // 2, key + lag)
            if (
                legs[0]
                and legs[1]
                and np.abs(legs[0].shift + legs[1].shift - found.shift).max() < 1
            ):
                fallback = key + lag, found
        if fallback and lag // 2 < SHORT_LAG:
            return fallback
    return fallback


def _liveliest(image: np.ndarray) -> tuple[slice, slice]:
    """The part of a large image that has the most structure."""
    starts = [
        np.linspace(0, max(n - MAX_SIDE, 0), 1 + -(-2 * max(n - MAX_SIDE, 0) // MAX_SIDE))
        for n in image.shape
    ]
    windows = [
        (slice(int(y), int(y) + MAX_SIDE), slice(int(x), int(x) + MAX_SIDE))
        for y in starts[0]
        for x in starts[1]
    ]

    def structure(window: tuple[slice, slice]) -> float:
        return float(np.median(np.nan_to_num(np.abs(np.diff(image[window][::4, ::4])))))

    return max(windows, key=structure)
