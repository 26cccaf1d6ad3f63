"""Fill that no header declares, found from the pixels so that every kind of input is alike."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._utils.advice import Remedy, advising
from .._utils.progress import Progress, checkpoint
from ..readers.series import LazyCube
from . import patches
from .corrections import as_stored, corrected
from .pixel_statistics import blocks, spread_frames

FRAMES_GLANCED_AT, FRAMES_SEARCHED = 64, 8
MIN_FILL = 32  # pixels of a frame: fewer may be a dark spot
MAX_SENTINEL = -99  # as in -200, -999 and -32768


def without_sentinel(series: LazyCube) -> LazyCube:
    """Recognise a common value far below the rest, in data that have lost their header."""
    if series.floor > -np.inf or not np.isnan(series.fill):
        return series
    block = as_stored(series).read(spread_frames(series, 3))
    values = block.ravel()[:: (block.size // 200_000) | 1]  # an odd step meets every column
    values = values[np.isfinite(values)].astype(float)
    lowest = float(values.min(initial=0))
    equal = int((values == lowest).sum())
    near = int((values < lowest / 2).sum()) - equal
    if lowest > MAX_SENTINEL or equal < max(5, 20 * near):
        return series
    series = _shown(replace(series, fill=lowest), [lowest], "a guess: it lies far below the rest")
    return series.with_notice(f"The value {lowest:g} was taken to stand for missing data.")


def _shown(series: LazyCube, values: list[float], origin: str) -> LazyCube:
    """Add to what `brightcore info` says of the fill that the headers declare."""
    earlier = series.attrs.get("origins", {}).get("fill")
    series = series.with_attrs(missing_values=[*series.attrs.get("missing_values", []), *values])
    return series.with_origin("fill", f"{earlier}; {origin}" if earlier else origin)


@dataclass(frozen=True, eq=False)
class _Patches:
    """Puts NaN for the fill in an image."""

    fixed: np.ndarray  # fill in every frame
    moving: bool  # whether each frame is searched too
    sky: np.ndarray  # never fill
    fringe: int
    saturation: float

    def __call__(self, image: np.ndarray) -> None:
        checkpoint()
        value = patches.repeated_value(image, self.saturation) if self.moving else None
        if value is not None:
            away = patches.departure(image, value)
            found = patches.find(away, self.sky)[0] if (away > 0).any() else away == 0
            image[patches.widened(found, self.fringe)] = np.nan
        image[self.fixed] = np.nan


def without_patches(series: LazyCube, progress: Progress) -> LazyCube:
    """Mask the patches of one value that rotating, shifting or padding leaves, and their fringe.

    Single frames show fill that moves. The sum of all frames shows fill beside data so faint that
    they hold zeros of their own, and tells it from a dark sky in which something happens.
    """
    stored, saturation = as_stored(series), series.attrs.get("saturation", np.inf)
    sample = stored.read(spread_frames(series, FRAMES_GLANCED_AT))
    own = [patches.repeated_value(image, saturation) for image in sample]
    marked = [(image, value) for image, value in zip(sample, own, strict=True) if value is not None]
    if not marked:
        return series
    usual = Counter(value for _, value in marked).most_common(1)[0][0]
    searched = [
        patches.departure(*pair) for pair in marked[:: (len(marked) - 1) // FRAMES_SEARCHED + 1]
    ]
    nowhere = np.zeros(series.shape[1:], bool)
    glimpse = _summed(sample, nowhere.shape, usual, saturation)
    # A frame of one value is lost, if the others show a picture.
    blank = sum(not (np.abs(image - value) > 0).any() for image, value in marked)
    patchy = any(patches.find(image, nowhere)[0].any() for image in (*searched, glimpse))
    if not patchy and not (blank and len(marked) < len(sample) / 2):
        return series

    total = _summed(_every_frame(stored, progress), nowhere.shape, usual, saturation)
    sky = patches.speckled(patches.without_ringing(total))
    found, fringes = zip(*(patches.find(image, sky) for image in searched), strict=True)
    lasting = patches.without_ringing(total, 0.1)
    strays = (_strays(each, image, lasting) for each, image in zip(found, searched, strict=True))
    moving = bool(blank) or any(strays)
    fixed, fringe = patches.find(total, sky | (np.all(found, axis=0) & moving))
    if max(np.count_nonzero(each | fixed) for each in found) < MIN_FILL and not blank:
        return series
    share = (np.mean([each | fixed for each in found]) * len(marked) + blank) / len(sample)
    widths = [*fringe, *np.concatenate(fringes)] or [0]
    width = int(np.quantile(widths, 0.75, method="higher"))
    fixed = patches.widened(fixed, width)
    if width:  # fill that is just outside the frame leaves a fringe too
        fixed |= np.pad(nowhere[width:-width, width:-width], width, constant_values=True)
    declared = series.fill
    series = corrected(series, _Patches(fixed, moving, sky, width, saturation))

    constant = all(value == usual for _, value in marked)
    what = f"the value {usual:g}" if constant else "one value in each frame"
    beside = f", with {width} px of fringe" if width else ""
    series = series.with_record(
        "fill", value=usual if constant else None, moving=moving, fringe_px=width
    )
    series = _shown(series, [usual] if constant else [], f"patches of {what}{beside}, in the data")
    other_fill = -1e30 if np.isnan(declared) else float(declared)  # giving any ends this search
    return series.with_notice(
        advising(
            f"Patches of {what} cover about {100 * share:.2g} % of the data, as rotating or "
            f"padding leaves them. They count as missing{beside}.",
            Remedy("Keep them as data", {"fill_value": other_fill}),
            typed="If they are data, give a --fill-value (fill_value= in Python) that does not "
            "occur.",
        )
    )


def _strays(found: np.ndarray, away: np.ndarray, total: np.ndarray) -> bool:
    """Whether a frame's fill passes what is fill in all, by more than the data's own zeros do."""
    edge = patches.widened(found & (total == 0), 1) & (total > 0)
    inside = patches.widened(found, patches.PLATEAU) & ~found & (total > 0)
    by_chance = (away[inside] == 0).mean() if inside.any() else 0
    return bool((found & (total > 0)).sum() > 3 * by_chance * edge.sum())


def _every_frame(series: LazyCube, progress: Progress) -> Iterator[np.ndarray]:
    for frames in blocks(series):
        yield from series.read(frames)
        progress("Finding the fill", frames.stop, len(series))


def _summed(
    images: Iterable[np.ndarray], shape: tuple[int, ...], usual: float, saturation: float
) -> np.ndarray:
    """Each pixel's mean departure from its frames' fill. NaN where it is always missing."""
    total, count = np.zeros(shape), np.zeros(shape, np.int32)
    for image in images:
        checkpoint()
        value = patches.repeated_value(image, saturation)
        departure = patches.departure(image, usual if value is None else value)
        total += np.fmax(departure, 0)
        count += departure == departure
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
