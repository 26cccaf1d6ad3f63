"""Find fill values that no header declares.

Fill stands for missing data. It is found from the pixels, so every kind of input is treated alike.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._utils.advice import Remedy, advising
from .._utils.progress import Progress, checkpoint
from ..readers.series import LazyCube
from . import patches
from .corrections import as_stored, corrected
from .pixel_statistics import blocks, spread_frames, thinned

FRAMES_GLANCED_AT = 64  # frames that get the quick test for a repeated value, at most
FRAMES_SEARCHED = 8  # those of them that get the slow search for patches, at most
MIN_FILL = 32  # pixels of a frame: fewer may be a dark spot
MAX_SENTINEL = -99  # the highest value that can stand for missing data, as -200, -999 and -32768 do


def without_sentinel(series: LazyCube) -> LazyCube:
    """Mask a common value far below the rest, such as -200, in data that have lost their header."""
    if series.floor > -np.inf or not np.isnan(series.fill):
        return series
    block = as_stored(series).read(spread_frames(series, 3))
    values = thinned(block, 200_000)
    values = values[np.isfinite(values)].astype(float)
    lowest = float(values.min(initial=0))
    equal = int((values == lowest).sum())
    near = int((values < lowest / 2).sum()) - equal
    if lowest > MAX_SENTINEL or equal < max(5, 20 * near):
        return series
    series = _record_fill(
        replace(series, fill=lowest), [lowest], "a guess: it lies far below the rest"
    )
    return series.with_notice(f"The value {lowest:g} was taken to stand for missing data.")


def _record_fill(series: LazyCube, values: list[float], origin: str) -> LazyCube:
    """Add fill values, and how they were found, to what `brightcore info` shows."""
    earlier = series.attrs.get("origins", {}).get("fill")
    series = series.with_attrs(missing_values=[*series.attrs.get("missing_values", []), *values])
    return series.with_origin("fill", f"{earlier}; {origin}" if earlier else origin)


@dataclass(frozen=True, eq=False)
class _Patches:
    """Replaces the patches of fill in an image with NaN."""

    fixed: np.ndarray  # the pixels that are fill in every frame
    moving: bool  # whether each frame is searched too
    sky: np.ndarray  # the pixels that are dark sky, and never fill
    fringe: int  # px
    saturation: float

    def __call__(self, image: np.ndarray) -> None:
        checkpoint()
        value = patches.repeated_value(image, self.saturation) if self.moving else None
        if value is not None:
            departures = patches.departure(image, value)
            found = departures == 0
            if (departures > 0).any():  # otherwise the whole frame is fill
                found = patches.find_fill(departures, self.sky)[0]
            image[patches.dilated(found, self.fringe)] = np.nan
        image[self.fixed] = np.nan


def without_patches(series: LazyCube, progress: Progress) -> LazyCube:
    """Mask the patches of one value that rotating, shifting or padding leaves, and their fringe.

    Single frames show fill that moves. The sum of all frames shows fill beside data so faint that
    they hold zeros of their own, and tells it from a dark sky in which something happens.
    """
    stored = as_stored(series)
    saturation = series.attrs.get("saturation", np.inf)
    sample = stored.read(spread_frames(series, FRAMES_GLANCED_AT))
    suspects = [
        (image, value)
        for image in sample
        if (value := patches.repeated_value(image, saturation)) is not None
    ]
    if not suspects:
        return series
    usual = Counter(value for _, value in suspects).most_common(1)[0][0]
    searched = [
        patches.departure(*pair) for pair in suspects[:: (len(suspects) - 1) // FRAMES_SEARCHED + 1]
    ]
    nowhere = np.zeros(series.shape[1:], bool)
    sample_mean = _mean_departure(sample, nowhere.shape, usual, saturation)
    # A frame that holds one value alone is a lost frame, if most others show a picture.
    blank = sum(not (np.abs(image - value) > 0).any() for image, value in suspects)
    patchy = any(patches.find_fill(image, nowhere)[0].any() for image in (*searched, sample_mean))
    if not patchy and not (blank and len(suspects) < len(sample) / 2):
        return series

    mean_departure = _mean_departure(
        _every_frame(stored, progress), nowhere.shape, usual, saturation
    )
    sky = patches.speckled(patches.without_ringing(mean_departure))
    found, fringes = zip(*(patches.find_fill(image, sky) for image in searched), strict=True)
    lasting = patches.without_ringing(mean_departure, 0.1)
    moves = (
        _exceeds_fixed_fill(each, image, lasting)
        for each, image in zip(found, searched, strict=True)
    )
    moving = bool(blank) or any(moves)
    fixed, fringe = patches.find_fill(mean_departure, sky | (np.all(found, axis=0) & moving))
    if max(np.count_nonzero(each | fixed) for each in found) < MIN_FILL and not blank:
        return series
    share = (np.mean([each | fixed for each in found]) * len(suspects) + blank) / len(sample)
    widths = [*fringe, *np.concatenate(fringes)] or [0]
    width = int(np.quantile(widths, 0.75, method="higher"))
    fixed = patches.dilated(fixed, width)
    if width:  # fill that is just outside the frame leaves a fringe too
        fixed |= np.pad(nowhere[width:-width, width:-width], width, constant_values=True)
    declared = series.fill
    series = corrected(series, _Patches(fixed, moving, sky, width, saturation))

    constant = all(value == usual for _, value in suspects)
    what = f"the value {usual:g}" if constant else "one value in each frame"
    beside = f", with {width} px of fringe" if width else ""
    series = series.with_record(
        "fill", value=usual if constant else None, moving=moving, fringe_px=width
    )
    series = _record_fill(
        series, [usual] if constant else [], f"patches of {what}{beside}, in the data"
    )
    # Any `fill_value` turns this search off, so the remedy gives one that masks nothing more.
    other_fill = -1e30 if np.isnan(declared) else float(declared)
    return series.with_notice(
        advising(
            f"Patches of {what} cover about {100 * share:.2g} % of the data, as rotating or "
            f"padding leaves them. They count as missing{beside}.",
            Remedy("Keep them as data", {"fill_value": other_fill}),
            typed="If they are data, give a --fill-value (fill_value= in Python) that does not "
            "occur.",
        )
    )


def _exceeds_fixed_fill(
    found: np.ndarray, departures: np.ndarray, mean_departure: np.ndarray
) -> bool:
    """Return whether a frame's fill reaches beyond the fixed fill, by more than chance explains.

    `mean_departure` is over all frames, and is 0 on the fixed fill. Faint data hold zeros of their
    own, which join a patch by chance.
    """
    edge = patches.dilated(found & (mean_departure == 0), 1) & (mean_departure > 0)
    inside = patches.dilated(found, patches.PLATEAU) & ~found & (mean_departure > 0)
    by_chance = (departures[inside] == 0).mean() if inside.any() else 0
    return bool((found & (mean_departure > 0)).sum() > 3 * by_chance * edge.sum())


def _every_frame(series: LazyCube, progress: Progress) -> Iterator[np.ndarray]:
    for frames in blocks(series):
        yield from series.read(frames)
        progress("Finding the fill", frames.stop, len(series))


def _mean_departure(
    images: Iterable[np.ndarray], shape: tuple[int, ...], usual: float, saturation: float
) -> np.ndarray:
    """Return each pixel's mean departure from its frames' fill, or NaN if it is always missing."""
    total = np.zeros(shape)
    count = np.zeros(shape, np.int32)
    for image in images:
        checkpoint()
        value = patches.repeated_value(image, saturation)
        departure = patches.departure(image, usual if value is None else value)
        total += np.fmax(departure, 0)
        count += departure == departure
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
