"""Find dust on the detector. It keeps its place beside the slit, and so moves with a raster."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._utils.progress import checkpoint
from ..cube import Mask
from ..readers.series import LazyCube
from .patches import EIGHT_NEIGHBOURS
from .pixel_statistics import exposures, pixel_steps, spread_frames

COARSE = 4  # the surroundings are judged on every fourth pixel
SURROUNDINGS = 11  # coarse pixels: over twice the size of the largest speck
# Shares of the surroundings' brightness. A pixel below BLACK is dust. One below GREY could be a
# dark part of the Sun, and is dust only if a raster shows that place brighter in other frames.
BLACK = 0.12
GREY = 0.55
FIXED_PATTERN_DN = 0.4  # the detector's fixed-pattern noise, which no average removes


@dataclass(frozen=True, eq=False)
class Dust:
    """Masks the dusty pixels in a block of frames."""

    specks: np.ndarray  # (y, x) of each dusty pixel, on the detector
    corners: np.ndarray  # (y, x) of each frame's first pixel, on the detector

    def __call__(self, data: np.ndarray, mask: np.ndarray, frames: slice) -> None:
        for image, marks, corner in zip(data, mask, self.corners[frames], strict=True):
            places = self.specks - corner
            y, x = places[((places >= 0) & (places < image.shape)).all(axis=1)].T
            marks[y, x] = np.where(np.isnan(image[y, x]), marks[y, x], Mask.DUST)
            image[y, x] = np.nan


def find_dust(series: LazyCube) -> tuple[LazyCube, Dust]:
    """Find what stays dark in a time average on the detector's grid, and put it on record."""
    corners = _corners(series)
    frames = spread_frames(series, 24)
    exposure = exposures(series)[frames]
    images = series.read(frames)
    images *= (np.median(exposure) / exposure).astype(np.float32)[:, None, None]
    size = corners.max(axis=0) + series.shape[1:]
    average, counts = _detector_average(images, corners[frames], size)
    valid = np.isfinite(average)
    specks = np.zeros_like(valid)
    if valid.any():
        coarse = np.where(valid, average, np.median(average[valid]))[::COARSE, ::COARSE]
        surroundings = ndimage.median_filter(coarse, SURROUNDINGS)
        surroundings = surroundings.repeat(COARSE, 0).repeat(COARSE, 1)[: size[0], : size[1]]
        average = np.where(valid, average, surroundings)
        error = np.hypot(_pixel_noise(images) / np.sqrt(np.maximum(counts, 1)), FIXED_PATTERN_DN)
        grey = np.zeros_like(valid)
        for image, noise in ((average, error), (ndimage.uniform_filter(average, 3), error / 3)):
            checkpoint()
            significant = surroundings - np.maximum(image, 0) > 5 * noise  # dust is never negative
            specks |= significant & (image < BLACK * surroundings)
            grey |= significant & (image < GREY * surroundings)
        if corners.any():
            specks[grey] |= _dims_the_sun(np.argwhere(grey), images, corners[frames])
        dim = average < 0.6 * surroundings
        # A column that is dark along most of its length is the slit, which has its own option.
        slit = dim.sum(axis=0) > np.maximum(0.6 * valid.sum(axis=0), 20)
        # Grow each speck into its dim rim, and then by one more pixel.
        specks = ndimage.binary_dilation(
            specks & ~slit, EIGHT_NEIGHBOURS, iterations=2, mask=dim & ~slit
        )
        specks = ndimage.binary_dilation(specks, EIGHT_NEIGHBOURS)
    record = {"specks": int(ndimage.label(specks)[1]), "pixels": int(specks.sum())}
    return series.with_record("dust", **record), Dust(np.argwhere(specks), corners)


def _corners(series: LazyCube) -> np.ndarray:
    """Return each frame's first pixel (y, x) on the detector, from the slit's place in it."""
    slit = np.stack([series.coords.get(f"slit_{a}", np.zeros(len(series))) for a in "yx"], axis=1)
    moves = np.round((slit - slit[0]) / pixel_steps(series)).astype(int)
    corners = moves.max(axis=0) - moves
    return corners if corners.max() < 4096 else 0 * corners  # beyond any detector: a bad table


def _detector_average(
    images: np.ndarray, corners: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each detector pixel's interquartile mean over the images, and its number of values."""
    average = np.empty(size, np.float32)
    counts = np.empty(size, int)
    band = 64  # rows at a time, since a wide raster makes the detector's grid large
    for top in range(0, size[0], band):
        checkpoint()
        stack = np.full((min(band, size[0] - top), size[1], len(images)), np.nan, np.float32)
        for k, (image, (y, x)) in enumerate(zip(images, corners, strict=True)):
            piece = image[max(top - y, 0) : max(top + band - y, 0)]
            stack[max(y - top, 0) :][: len(piece), x : x + image.shape[1], k] = piece
        average[top : top + band], counts[top : top + band] = _interquartile_mean(stack)
    return np.where(counts >= min(3, len(images)), average, np.nan), counts


def _interquartile_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the interquartile mean along the last axis, and the number of values.

    NaN is left out. The mean of no values is 0.
    """
    values = np.sort(values, axis=-1)
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    ranks = np.arange(values.shape[-1])
    middle = (ranks >= count // 4) & (ranks < count - count // 4)
    kept = count - 2 * (count // 4)
    return np.where(middle, values, 0).sum(axis=-1) / np.maximum(kept[..., 0], 1), count[..., 0]


def _pixel_noise(images: np.ndarray) -> float:
    """Estimate the noise of one pixel from the differences between adjacent ones."""
    differences = np.abs(np.diff(images[:3, ::3], axis=-1))
    differences = differences[np.isfinite(differences)]
    return 1.2 * float(np.median(differences)) if differences.size else 0.0


def _dims_the_sun(pixels: np.ndarray, images: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Flag the detector pixels that show the Sun darker than other raster positions show it."""
    seen, usual = np.full((2, len(pixels), len(images)), np.nan, np.float32)
    for k, corner in enumerate(corners):
        checkpoint()
        places = pixels - corner
        inside = ((places >= 0) & (places < images.shape[1:])).all(axis=1)
        values = images[:, *places[inside].T].T
        elsewhere = (corners != corner).any(axis=1)
        seen[inside, k] = values[:, k]
        usual[inside, k] = _interquartile_mean(values[:, elsewhere])[0]
    return _interquartile_mean(seen)[0] < 0.6 * _interquartile_mean(usual)[0]
