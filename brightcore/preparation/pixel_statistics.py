"""Sample a series in bounded memory, and measure how much its values scatter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..readers.series import LazyCube

BLOCK_VOXELS = 16_000_000  # 64 MB of float32
TILE_PX = 6  # the side of a tile: wider than interpolation spreads the noise


def block_length(series: LazyCube) -> int:
    """Return how many frames are read at once."""
    return max(1, BLOCK_VOXELS // (series.shape[1] * series.shape[2]))


def blocks(series: LazyCube) -> Iterator[slice]:
    """Return the slices of frames in which to go through a whole series."""
    step = block_length(series)
    return (slice(t, min(t + step, len(series))) for t in range(0, len(series), step))


def spread_frames(series: LazyCube, most: int) -> np.ndarray:
    """Return the indices of evenly spread frames that are not blank.

    There are no more than `most`. Beyond three, there are no more than fit in two blocks.
    """
    real = np.flatnonzero(series.stored >= 0)
    count = min(len(real), most, max(3, 2 * block_length(series)))
    return real[np.linspace(0, len(real) - 1, count).round().astype(int)]


def thinned(values: np.ndarray, count: int) -> np.ndarray:
    """Return roughly `count` of an array's values, evenly spread, or all if it has fewer.

    The step is odd, so that it does not keep meeting the same columns of an image of even width.
    """
    return values.ravel()[:: (values.size // count) | 1]


def pixel_steps(series: LazyCube) -> list[int]:
    """Return how many source pixels one of the series' pixels spans, along y and along x."""
    return [int(axis[1] - axis[0]) if len(axis) > 1 else 1 for axis in (series.y, series.x)]


def exposures(series: LazyCube) -> np.ndarray:
    """Return each frame's exposure in seconds, or ones if it is not known."""
    return series.coords.get("exposure", np.ones(len(series)))


@dataclass(frozen=True)
class Scatter:
    """Holds the frame-to-frame variance of the darker half of the scene, and that half's level."""

    whole_numbers: bool = True
    level: float = 0.0
    variance: float = 0.0
    mean: float = 0.0  # of the whole scene
    # The variance again, from the sums of tiles. It is greater if neighbours vary together.
    tile_variance: float = 0.0
    flicker: float = 0.0  # the change of the mean from one frame to the next


def measure_scatter(series: LazyCube) -> Scatter:
    """Measure the scatter of a series, in the frames that are not blank."""
    return scatter_of(series.read, np.flatnonzero(series.stored >= 0), exposures(series))


def scatter_of(
    read: Callable[[np.ndarray], np.ndarray], real: np.ndarray, exposure: np.ndarray, pairs: int = 7
) -> Scatter:
    """Measure the scatter in some pairs of successive `real` frames, and take the median.

    `read` returns the frames at the indices that it is given. The second frame of a pair is scaled
    to the exposure of the first.
    """
    found = []
    whole = True
    for first in np.unique(np.linspace(0, max(len(real) - 2, 0), pairs).astype(int)):
        pair = real[[first, min(first + 1, len(real) - 1)]]
        images = read(pair)
        frames = images.reshape(2, -1)
        step = (frames.shape[1] // 50_000) | 1
        a, b = frames[:, ::step].astype(float)
        # The darker half is chosen by the pixel next door, or it would be the quieter half too.
        with np.errstate(invalid="ignore"):
            beside = np.roll(frames, 1, axis=1)[:, ::step].sum(axis=0, dtype=float)
            valid = np.isfinite(a + b + beside)
        if not valid.any():
            continue
        whole &= bool((a[valid] % 1 == 0).all())
        ratio = exposure[pair[0]] / exposure[pair[1]]
        a = a[valid]
        b = b[valid] * ratio
        levels = (a + b) / 2
        dark = beside[valid] <= np.median(beside[valid])
        variance = _mean_square((a - b)[dark]) / (1 + ratio)
        tiles = _tile_differences(images, ratio)
        by_tiles = _mean_square(tiles) / (1 + ratio) if len(tiles) >= 8 else variance
        flicker = abs((a - b).mean())
        found.append((np.median(levels[dark]), variance, levels.mean(), by_tiles, flicker))
    if not found:
        return Scatter()
    return Scatter(whole, *np.median(found, axis=0).tolist())


def _mean_square(differences: np.ndarray) -> float:
    """Return the mean square without its outliers, such as cosmic rays."""
    squares = differences**2
    return squares[squares <= 20 * np.quantile(squares, 0.8)].mean()


def _tile_differences(images: np.ndarray, ratio: float) -> np.ndarray:
    """Return the differences between two images in the sums of their darker tiles.

    They are scaled so that in white noise they vary as the differences of single pixels do.
    """
    rows, columns = (side // TILE_PX for side in images.shape[1:])
    tiles = images[:, : rows * TILE_PX, : columns * TILE_PX].reshape(
        2, rows, TILE_PX, columns, TILE_PX
    )
    with np.errstate(invalid="ignore"):
        a, b = tiles[:, :: rows * columns // 2000 + 1].sum(axis=(2, 4), dtype=float) / TILE_PX
        valid = np.isfinite(a + b)
    a = a[valid]
    b = b[valid] * ratio
    return (a - b)[a + b <= np.median(a + b)] if len(a) else a
