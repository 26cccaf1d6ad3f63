"""The shift between two images, by Fourier local correlation tracking.

Tiles under Gaussian windows are cross-correlated by FFT, and enough of them must agree on one
shift. A window that stays put draws a correlation's peak towards zero, so the fraction of a pixel
is found by moving one image back until nothing of the shift remains.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._utils.progress import checkpoint
from .fourier_shift import moved_back

TILE = 32  # pixels
QUORUM = 0.3  # the share of the tiles that must agree
WIDTHS = (1.0, 2.0, 3.5)  # of the smoothing: the least that lifts the scene out of the noise
_MIN_PIXELS = 256


@dataclass(frozen=True)
class View:
    """An image made ready for tracking, with NaN where it is not to be trusted."""

    levels: np.ndarray  # on a square-root scale, which evens out the noise
    detail: np.ndarray  # fine structure, clipped so that brightenings do not dominate
    spotty: bool  # whether that structure is mostly bright points


@dataclass(frozen=True)
class Match:
    shift: np.ndarray  # (y, x) of the scene in the second image
    error: float  # pixels, on each axis
    correlation: float  # of the fine structure
    spotty: bool


def view(image: np.ndarray) -> View | None:
    some = image[np.isfinite(image)][::3]
    if len(some) < _MIN_PIXELS / 3:
        return None
    low, middle = np.quantile(some, [0.02, 0.5])
    floor = min(0.0, 2 * low - middle)
    if not some.max() > some.min():
        return None
    levels = np.sqrt(np.maximum((image - floor) / (some.max() - floor), 0), dtype=np.float32)
    levels[:, _stripes(levels)] = np.nan
    levels[_stripes(levels.T)] = np.nan
    valid = np.isfinite(levels)
    if valid.sum() < _MIN_PIXELS:
        return None
    fine = _smoothed(levels, valid, 1.0)
    detail = fine - _smoothed(levels, valid, 5.0)
    sizes = np.abs(detail[valid][::3])
    contrast = max(1.48 * float(np.median(sizes)), 0.1 * float(sizes.mean()), 1e-12)
    bright, dark = np.quantile(detail[valid][::3], [0.995, 0.005])
    clipped = np.where(valid, np.tanh(detail / (2.5 * contrast)), 0)
    return View(levels, clipped, spotty=bool(bright > -1.6 * dark))


def _smoothed(image: np.ndarray, valid: np.ndarray, width: float) -> np.ndarray:
    parts = (np.where(valid, image, 0), valid.astype(np.float32))
    total, share = (ndimage.gaussian_filter(part, width, truncate=3) for part in parts)
    return total / np.maximum(share, 1e-3)


def _stripes(image: np.ndarray) -> np.ndarray:
    """Columns that are dark or bright along their length: a slit, which stays as the Sun moves."""
    rows = image[:: max(1, len(image) // 96)]
    left, right = (rows - np.roll(rows, step, axis=1) for step in (6, -6))
    contrast = np.nan_to_num(np.where(np.abs(left) < np.abs(right), left, right))
    profile = np.abs(np.median(contrast, axis=0))
    usual = max(7 * np.median(profile), np.median(np.abs(contrast)))
    return ndimage.binary_dilation(profile > usual)


def match(first: View, second: View) -> Match | None:
    """The shift between two images, or None if they share no scene."""
    checkpoint()
    whole = _whole_shift(first.detail, second.detail)
    here = tuple(
        slice(max(-s, 0), n - max(s, 0)) for s, n in zip(whole, first.detail.shape, strict=True)
    )
    there = tuple(slice(part.start + s, part.stop + s) for part, s in zip(here, whole, strict=True))
    a, b = first.detail[here], second.detail[there]
    correlation = float((a * b).sum() / max(np.sqrt((a * a).sum() * (b * b).sum()), 1e-30))
    if correlation < 0.1 or not _tiles_agree(a, b):
        return None
    found = _fraction(first.levels[here], second.levels[there])
    return (
        None
        if found is None
        else Match(whole + found[0], found[1], correlation, first.spotty or second.spotty)
    )


def _whole_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """To the nearest pixel, up to a third of the image."""
    reach = np.array(first.shape) // 3
    size = [fft.next_fast_len(int(n), real=True) for n in first.shape + reach]
    a, b = (fft.rfft2(image - image.mean(), size) for image in (first, second))
    correlation = np.roll(fft.irfft2(a.conj() * b, size), reach, axis=(0, 1))
    correlation = correlation[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    return np.array(np.unravel_index(correlation.argmax(), correlation.shape)) - reach


def _tiles_agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether enough tiles of two registered images have their own peak near zero."""
    side = min(TILE, *(2 * n // 3 for n in first.shape))
    if side < 8:
        return False
    bell = np.exp(-(np.linspace(-1.5, 1.5, side, dtype=np.float32) ** 2) / 2)
    corners = np.ix_(*(np.linspace(0, n - side, -(-n // side)).astype(int) for n in first.shape))
    a, b = (
        sliding_window_view(image, (side, side))[corners].reshape(-1, side, side)
        for image in (first, second)
    )
    used = ((a != 0) & (b != 0)).mean(axis=(1, 2)) > 0.5
    a, b = (
        fft.rfft2((tiles - tiles.mean(axis=(1, 2), keepdims=True)) * np.outer(bell, bell))
        for tiles in (a, b)
    )
    peaks = fft.irfft2(a.conj() * b, (side, side)).reshape(len(a), -1).argmax(axis=1)
    y, x = (np.minimum(lag, side - lag) for lag in np.divmod(peaks, side))
    return bool((used & (np.hypot(y, x) < 2.5)).sum() >= max(QUORUM * used.sum(), 3))


def _fraction(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Newton steps to the correlation's peak, over the pixels that have not changed."""
    shift, marks = np.zeros(2), np.zeros(second.shape, np.uint8)
    widths = list(WIDTHS)
    for attempt in range(12):
        checkpoint()
        moved = moved_back(second, marks, shift)[0]
        if attempt < 2:  # after that the mask stays, or the steps might never settle
            steady = _unchanged(first, moved, slack=0.3 if attempt else 0.8)
        found = _newton_step(first, moved, steady & np.isfinite(moved), widths[0])
        if found is None:
            return None
        step, error, clarity = found
        if clarity < 0.8 and len(widths) > 1:
            widths.pop(0)
            continue
        shift += np.clip(step, -1, 1)
        if attempt and np.abs(step).max() < max(0.02, error):
            return (shift, error) if np.abs(shift).max() < 3 and error < 0.5 else None
    return None


def _unchanged(first: np.ndarray, second: np.ndarray, slack: float) -> np.ndarray:
    """Where two images differ by no more than noise, and a shift of `slack` pixels, explain."""
    valid = np.isfinite(first + second)
    if valid.sum() < _MIN_PIXELS:
        return valid
    a, b = (_smoothed(image, valid, 1.0) for image in (first, second))
    x, y = a[valid][::5], b[valid][::5]
    kept = np.ones(len(x), bool)
    for _ in range(4):  # the images may differ in gain and offset
        gain = x[kept].std() / max(y[kept].std(), 1e-12)
        residual = x - gain * y
        offset = np.median(residual[kept])
        scatter = 1.48 * np.median(np.abs(residual[kept] - offset))
        kept = np.abs(residual - offset) <= 3 * scatter
    slope = np.minimum(np.hypot(*np.gradient(a)), gain * np.hypot(*np.gradient(b)))
    changed = np.abs(a - gain * b - offset) > 4 * scatter + slack * ndimage.maximum_filter(slope, 3)
    return valid & ~ndimage.maximum_filter(changed & valid, 5)


def _newton_step(
    first: np.ndarray, second: np.ndarray, used: np.ndarray, width: float
) -> tuple[np.ndarray, float, float] | None:
    """The step, its standard error, and how well the two images' slopes correlate."""
    inner = ndimage.minimum_filter(used, 3, mode="constant")
    if inner.sum() < _MIN_PIXELS:
        return None
    images = [_smoothed(image, used, width) for image in (first, second)]
    a, b = (np.array([image[inner], *(g[inner] for g in np.gradient(image))]) for image in images)
    for values in (a, b):
        values -= values.mean(axis=1, keepdims=True)
        values /= max(values[0].std(), 1e-12)
    # Noise is not shared, so the product of the two slopes holds only the scene's curvature.
    curvature = np.einsum("in,jn->ij", a[1:], b[1:], dtype=float)
    curvature = (curvature + curvature.T) / 2
    flattest, sharpest = np.linalg.eigvalsh(curvature)
    clarity = float(
        (flattest + sharpest) / max(np.sqrt((a[1:] ** 2).sum() * (b[1:] ** 2).sum()), 1e-30)
    )
    if not flattest > 0.02 * abs(sharpest):  # stripes say nothing of a shift along them
        return (np.zeros(2), np.inf, 0.0) if width < WIDTHS[-1] else None
    y, x = np.nonzero(inner)
    side = int(8 * width)
    patch = y // side * (inner.shape[1] // side + 1) + x // side
    pulls = (a[1:] + b[1:]) / 2 * (a[0] - b[0])
    steps = np.linalg.solve(curvature, [np.bincount(patch, pull) for pull in pulls])
    return steps.sum(axis=1), float(np.sqrt((steps**2).sum() / 2)), clarity
