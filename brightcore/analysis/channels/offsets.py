"""The residual offset and the typical lag between two channels, from their events alone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .points import Reach, closest_first, near

MIN_PAIRS = 5  # in a peak, and at separate places, before an offset is believed
FALSE_ALARM = 1e-3  # the chance that unrelated channels pass, with every offset tried allowed for
LEAD = 1.5  # the least ratio of the peak's excess to that of the next highest
MAX_CELLS = 40  # of the histogram, on each side of zero, which bounds its size
MAX_EVENTS = 20_000  # more add nothing to the estimate, and their pairs would fill the memory


class Offset(NamedTuple):
    """The second channel's position and time minus the first's, as (dx, dy, lag)."""

    value: np.ndarray
    source: str  # "fitted", "given", "chained" or "unknown"
    error: np.ndarray = np.full(3, np.nan)  # Only a fit has one.


def fit_offset(a: np.ndarray, b: np.ndarray, reach: Reach, search: Reach) -> Offset:
    """Estimate the offset from the peak in the histogram of differences between events.

    True pairs gather at one difference of position and time, and unrelated ones spread out. A
    search always finds a highest peak, and matching there would inflate the count. So the offset is
    zero and "unknown" unless the peak is beyond what the search could find by chance.
    """
    a = a[:: len(a) // MAX_EVENTS + 1]
    extent = search.sides + reach.sides
    i, j = near(a, b, extent)
    differences = b[j] - a[i]
    centre = _find_peak(differences, reach, extent)
    unknown = Offset(np.zeros(3), "unknown")
    if centre is None:
        return unknown
    for _ in range(6):
        close = np.flatnonzero(reach.holds(differences - centre))
        kept = close[closest_first(i[close], j[close], differences[close] - centre, reach)]
        # One burst in each channel makes a peak too, wherever the two happen to be.
        if _count_places(a[i[kept]], reach) < MIN_PAIRS:
            return unknown
        centre = np.median(differences[kept], axis=0)
    if (np.abs(centre) > search.sides).any():  # the flank of a peak that lies beyond the search
        return unknown
    # For a Gaussian, sigma is 1.4826 MAD, and the error of the median is 1.2533 sigma / sqrt(n).
    scatter = 1.4826 * np.median(np.abs(differences[kept] - centre), axis=0)
    return Offset(centre, "fitted", 1.2533 * scatter / np.sqrt(len(kept)))


def _count_places(points: np.ndarray, reach: Reach) -> int:
    """Count the separate places among some points, up to `MIN_PAIRS`."""
    count = 0
    while len(points) and count < MIN_PAIRS:
        points = points[np.hypot(*(points[:, :2] - points[0, :2]).T) > 2 * reach.radius]
        count += 1
    return count


def _find_peak(differences: np.ndarray, reach: Reach, extent: np.ndarray) -> np.ndarray | None:
    """Return the centre of a significant peak among the differences, or None.

    A narrow peak is tried first, and then a wide one. Its significance is the Poisson probability
    of its count, times the number of places that were tried.
    """
    cells = 2 * np.minimum(np.ceil(2 * extent / reach.sides), MAX_CELLS).astype(int)
    counts = np.histogramdd(differences, cells, [(-side, side) for side in extent])[0]
    for width in (2, 4):
        sums = ndimage.correlate(counts, np.ones([width] * 3), mode="constant")
        peak = np.unravel_index(sums.argmax(), sums.shape)
        box = tuple(slice(max(at - width // 2, 0), at + width // 2) for at in peak)
        expected = _background(counts, box, width)
        height = sums[peak]
        # What remains is the highest of the other peaks.
        sums[tuple(slice(max(at - width - 2, 0), at + width + 3) for at in peak[:2])] = 0
        if (
            height >= MIN_PAIRS
            and special.gammainc(height, expected) * 2 * sums.size < FALSE_ALARM
            and height - expected >= LEAD * (sums.max() - expected)
        ):
            corners = np.array([[part.start, part.stop] for part in box])
            low, high = (corners * (2 * extent / cells)[:, None] - extent[:, None]).T
            inside = ((differences >= low - 1e-9) & (differences <= high + 1e-9)).all(axis=1)
            return np.median(differences[inside], axis=0)
    return None


def _background(counts: np.ndarray, box: tuple[slice, ...], width: int) -> float:
    """Return the pairs to expect in a box by chance: the most that its surroundings suggest."""
    xs, ys, lags = box
    height = counts[box].sum()
    area = counts[xs, ys, 0].size
    wider = tuple(slice(max(part.start - 2 * width, 0), part.stop + 2 * width) for part in box[:2])
    estimates = [
        (layer.sum() - height + 1) * area / max(layer[..., 0].size - area, 1)
        for layer in (counts[:, :, lags], counts[(*wider, lags)])
    ]
    # Sites that brighten again and again pile up at one offset, but at every lag alike.
    same_place = counts[xs, ys].sum() - height
    same_lag = counts[:, :, lags].sum() - height
    neither = counts.sum() - height - same_place - same_lag
    return max(*estimates, same_place * same_lag / max(neither, 1))
