"""Dust on the detector. It keeps its place beside the slit, and so moves with a raster."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..cube import Mask
from ..readers.series import Series
from .sample import spread_frames

COARSE = 4  # the surroundings are judged on every fourth pixel
SURROUNDINGS = 11  # coarse pixels: over twice the size of the largest speck
# Dust is darker than this share of its surroundings. A raster smears the Sun's own dark features,
# but without one they must be told apart by depth.
DEPTH_MOVING, DEPTH_STILL = 0.4, 0.15
FIXED_PATTERN = 0.4  # DN: the detector's own, which no average removes
_ALL_ROUND = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class Dust:
    specks: np.ndarray  # (y, x) of each dusty pixel, on the detector
    corners: np.ndarray  # (y, x) of each frame's first pixel, on the detector

    def __call__(self, data: np.ndarray, mask: np.ndarray, frames: slice) -> None:
        for image, marks, corner in zip(data, mask, self.corners[frames], strict=True):
            places = self.specks - corner
            y, x = places[((places >= 0) & (places < image.shape)).all(axis=1)].T
            marks[y, x] = np.where(np.isnan(image[y, x]), marks[y, x], Mask.DUST)
            image[y, x] = np.nan


def find_dust(series: Series) -> tuple[Series, Dust]:
    """Find what stays dark in a time average taken on the detector."""
    slit = np.stack([series.coords.get(f"slit_{a}", np.zeros(len(series))) for a in "yx"], axis=1)
    steps = [axis[1] - axis[0] if len(axis) > 1 else 1 for axis in (series.y, series.x)]
    moves = np.round((slit - slit[0]) / steps).astype(int)
    corners = moves.max(axis=0) - moves
    if corners.max() > 4096:  # further than any detector: the table is wrong
        corners[:] = 0
    average, error = _detector_average(series, corners)
    valid = np.isfinite(average)
    specks = np.zeros_like(valid)
    if valid.any():
        coarse = np.where(valid, average, np.median(average[valid]))[::COARSE, ::COARSE]
        around = ndimage.median_filter(coarse, SURROUNDINGS)
        around = around.repeat(COARSE, 0).repeat(COARSE, 1)[: len(valid), : valid.shape[1]]
        average = np.where(valid, average, around)
        smooth = ndimage.uniform_filter(average, 3)
        moving = corners.max() >= COARSE
        depth = DEPTH_MOVING if moving else DEPTH_STILL
        for image, noise in ((average, error), (smooth, error / 3)):
            drop = around - np.maximum(image, 0)  # dust is black, but not negative
            specks |= (image < depth * around) & (drop > 5 * noise)
        specks = _without_slit(specks & (around > 0), valid)
        rim = average < (0.7 if moving else 0.4) * around
        specks = ndimage.binary_dilation(specks, _ALL_ROUND, iterations=2, mask=rim)
        specks = ndimage.binary_dilation(specks, _ALL_ROUND)
    record = {"specks": int(ndimage.label(specks)[1]), "pixels": int(specks.sum())}
    return series.with_record("dust", **record), Dust(np.argwhere(specks), corners)


def _without_slit(specks: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Columns that are dark along much of their length are the slit, which has its own switch."""
    return specks & (specks.sum(axis=0) < np.maximum(0.3 * valid.sum(axis=0), 24))


def _detector_average(series: Series, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the middle half of each pixel's values, and its error where it is dark."""
    frames = spread_frames(series, 24)
    height, width = series.shape[1:]
    size = corners.max(axis=0) + np.array([height, width])
    exposure = series.coords.get("exposure", np.ones(len(series)))
    average, counts = np.full(size, np.nan, np.float32), np.zeros(size, int)
    scatter = []
    band = 64  # rows at a time, since a wide raster makes the detector's grid large
    images = series.read(frames)
    images *= (np.median(exposure[frames]) / exposure[frames])[:, None, None].astype(np.float32)
    for top in range(0, size[0], band):
        stack = np.full((min(band, size[0] - top), size[1], len(frames)), np.nan, np.float32)
        for k, (image, (y, x)) in enumerate(zip(images, corners[frames], strict=True)):
            piece = image[max(top - y, 0) : max(top + band - y, 0)]
            stack[max(y - top, 0) :][: len(piece), x : x + width, k] = piece
        stack.sort(axis=-1)
        count = np.isfinite(stack).sum(axis=-1, keepdims=True)
        ranks = np.arange(len(frames))
        middle = (ranks >= count // 4) & (ranks < count - count // 4)
        enough = count[..., 0] >= min(3, len(frames))
        mean = np.where(middle, stack, 0).sum(axis=-1) / np.maximum(middle.sum(axis=-1), 1)
        average[top : top + band] = np.where(enough, mean, np.nan)
        counts[top : top + band] = count[..., 0]
    for image in images[:3]:
        differences = np.abs(np.diff(image[::3], axis=1))
        scatter += [np.median(d)] if (d := differences[np.isfinite(differences)]).size else []
    noise = 1.2 * max(float(np.median(scatter or [0])), 0.5)  # of one pixel, a little smoothed
    return average, np.hypot(noise / np.sqrt(np.maximum(counts, 1)), FIXED_PATTERN)
