"""Register each frame against a running mean of the frames before it.

The shift is found by gradients (Lucas & Kanade 1981), on the fine structure of the logarithm of the
brightness, and without the pixels whose light has changed. Its error comes from a jackknife over
tiles of the image.
"""

import numpy as np
from scipy import fft, ndimage

from .._utils.images import gaussian_blur, mad_std, shifted
from .._utils.jit import jit
from .._utils.progress import checkpoint

TILES = 6  # along each axis, at most
MIN_TILE_PX = 16  # the least side of a tile, in an image that is large enough for two
MAX_ERROR_PX = 0.7  # a frame whose shift has a larger error is not placed
MIN_PIXELS = 256  # valid ones, that a frame needs to be registered
JUMP_SIGMAS = 5.0  # by which the cross-correlation's peak must stand out, for a jump to be believed


def fine_structure(image: np.ndarray, width: float) -> np.ndarray | None:
    """Return the band-passed logarithm of an image, or None if the image is blank or flat.

    The filter is a difference of Gaussians, with sigmas of `width` and 3 `width` pixels. Missing
    pixels and stripes are NaN.
    """
    sample = image.reshape(-1)[:: image.size // 2000 | 1]
    sample = np.sort(sample[np.isfinite(sample)]).astype(float)
    if len(sample) * (image.size // 2000 | 1) < MIN_PIXELS or not sample[-1] > sample[0]:
        return None
    median = sample[len(sample) // 2]
    floor = min(0.0, 2 * sample[len(sample) // 50] - median)
    level = median - floor or sample.mean() - floor
    if not level > 0:
        return None
    levels = _made_positive(np.ascontiguousarray(image), float(floor), float(level))
    np.log(levels, out=levels)
    levels[:, _stripes(levels)] = np.nan
    levels[_stripes(levels.T)] = np.nan
    detail = gaussian_blur(levels, width) - gaussian_blur(levels, 3 * width)
    detail[~np.isfinite(levels)] = np.nan
    return detail


def _stripes(image: np.ndarray) -> np.ndarray:
    """Flag columns that are dark or bright along their length, as a slit is. They do not drift."""
    rows = image[:: max(1, len(image) // 32)]
    contrast = _contrast(np.ascontiguousarray(rows))
    profile = np.abs(np.sort(contrast.T, axis=1)[:, len(rows) // 2])
    marked = profile > max(5 * mad_std(profile), mad_std(contrast, 1000))
    return ndimage.binary_dilation(marked) if marked.any() else marked


@jit
def _made_positive(image: np.ndarray, floor: float, level: float) -> np.ndarray:
    """Return (image - floor) / level, clipped at 0 and raised by 0.5, to take its logarithm."""
    flat = image.reshape(-1)
    out = np.empty(image.size, np.float32)
    for i in range(len(out)):
        share = np.float32((flat[i] - floor) / level)
        out[i] = (np.float32(0) if share < 0 else share) + np.float32(0.5)
    return out.reshape(image.shape)


@jit
def _contrast(rows: np.ndarray) -> np.ndarray:
    """Return the lesser of each pixel's steps to the pixels six to its left and right, or 0."""
    out = np.empty_like(rows)
    n = rows.shape[1]
    around = np.arange(-6, n + 6) % n
    for y in range(len(rows)):
        row = rows[y][around]
        line = out[y]
        for x in range(n):
            left = row[x + 6] - row[x]
            right = row[x + 6] - row[x + 12]
            step = left if abs(left) < abs(right) else right
            line[x] = step if abs(step) < np.inf else 0
    return out


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return the correlation of two registered images' fine structure.

    The values are clipped first, so that brightenings do not dominate it.
    """
    step = max(round((first.size / 5000) ** 0.5), 2)
    a, b = (image[::step, ::step].ravel() for image in (first, second))
    both = np.isfinite(a + b)
    if both.sum() < MIN_PIXELS / 4:
        return 0.0
    a = _clipped(a[both])
    b = _clipped(b[both])
    return float((a * b).sum() / max(np.sqrt((a * a).sum() * (b * b).sum()), 1e-30))


def _clipped(detail: np.ndarray) -> np.ndarray:
    """Clip the outliers softly, put zero for NaN, and subtract the mean."""
    filled = np.where(np.isfinite(detail), detail, 0)
    contrast = max(mad_std(detail), 0.1 * float(np.abs(filled).mean()), 1e-12)
    clipped = np.tanh(filled / np.float32(4 * contrast))
    return clipped - clipped.mean()


class Tracker:
    """Measures the shift of each frame's `fine_structure` in turn, against a running mean.

    The running mean starts as `mean`, which counts as so many `frames`. It reaches back about
    `memory` frames.
    """

    def __init__(self, mean: np.ndarray, frames: int, memory: int) -> None:
        self._mean = mean.copy()
        self._count = np.isfinite(mean) * np.float32(frames)
        self._frames = frames
        self._memory = memory
        self._tiles = np.clip(np.array(mean.shape) // MIN_TILE_PX, 2, TILES)
        self._corner = np.zeros(2)  # how far the mean has been moved on, to stay in view
        self._recent_correlation = 1.0  # the correlation of recent frames with the mean
        self.shift = np.zeros(2)
        # Each tile's part in the error of the shift, and of the mean's own place.
        self.errors, self._inherited = np.zeros((2, self._tiles.prod(), 2))
        self.registered = mean

    def place(self, detail: np.ndarray) -> bool:
        """Measure a frame's `shift` and `errors`. Return False if it does not show the scene."""
        checkpoint()
        found = self._refined(detail, self.shift - self._corner)
        doubtful = found is None or found[0] < 0.7 * self._recent_correlation
        if doubtful and (jump := whole_pixel_shift(self._mean, detail, JUMP_SIGMAS)) is not None:
            other = self._refined(detail, jump)
            if other and (found is None or other[0] > found[0]):
                found = other
        if found is None:
            self._add_to_mean(
                shifted(detail, self.shift - self._corner)
            )  # the scene may be a new one
            return False
        similarity, shift, pulls, self.registered = found
        self._recent_correlation += (similarity - self._recent_correlation) / 3
        self._frames += 1
        self.shift = self._corner + shift
        self.errors = self._inherited + pulls
        self._inherited = self._inherited + pulls / min(self._frames, self._memory)
        self._add_to_mean(self.registered)
        if np.abs(shift).max() > 4:  # move the mean along with the scene, to keep them overlapping
            step = np.rint(shift)
            self._mean = shifted(self._mean, -step)
            self._corner = self._corner + step
            self._count = np.nan_to_num(shifted(self._count, -step))
        return True

    def _add_to_mean(self, registered: np.ndarray) -> None:
        """Add a frame that was shifted onto the running mean to that mean."""
        _update_mean(self._mean.ravel(), self._count.ravel(), registered.ravel(), self._memory)

    def _refined(
        self, detail: np.ndarray, start: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
        """Refine a shift by Gauss-Newton steps. Return None if they find no good one.

        Otherwise return the correlation with the mean, the shift, each tile's part in its error,
        and the frame shifted back.
        """
        shift = start.astype(float)
        steep = 4 * mad_std(self._mean[::5, 1:] - self._mean[::5, :-1], 1000)
        for _ in range(8):
            moved = shifted(detail, shift)
            noise = mad_std(moved[::5] - self._mean[::5], 1000)
            sums = _tile_sums(self._mean, moved, *self._tiles, noise, steep)
            curvatures = sums[:, [[0, 1], [1, 2]]]
            pulls = sums[:, 3:5, None]
            # Leaving pixels out makes the pull less stiff than the curvature says.
            curvatures *= np.clip(sums[:, 5].sum() / max(sums[:, [0, 2]].sum(), 1e-30), 0.4, 1)
            curvature = curvatures.sum(axis=0)
            flattest, sharpest = np.linalg.eigvalsh(curvature - curvatures).T
            if not (flattest > 0.02 * np.abs(sharpest)).all():  # stripes, or one feature alone
                return None
            step = np.linalg.solve(curvature, pulls.sum(axis=0))
            # The jackknife: how far the shift would change if each tile were left out.
            pulls = np.linalg.solve(curvature - curvatures, pulls - curvatures @ step)[..., 0]
            error = np.sqrt((pulls**2).sum() / 2)
            shift += np.clip(step[:, 0], -1, 1)
            if np.abs(step).max() < max(0.05, error):
                if error > MAX_ERROR_PX or np.abs(shift - start).max() > 3:
                    return None
                moved = shifted(detail, shift)
                return correlation(self._mean, moved), shift, pulls, moved
        return None


def whole_pixel_shift(
    first: np.ndarray, second: np.ndarray, min_sigmas: float
) -> np.ndarray | None:
    """Return the shift between two images at the peak of their cross-correlation.

    It is in whole pixels, up to a third of the image. Return None if the peak is not `min_sigmas`
    high.
    """
    reach = np.array(first.shape) // 3
    size = [fft.next_fast_len(int(n), real=True) for n in first.shape + reach]
    a, b = (fft.rfft2(_clipped(image), size) for image in (first, second))
    products = np.roll(fft.irfft2(a.conj() * b, size), reach, axis=(0, 1))
    products = products[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    if not products.max() > min_sigmas * mad_std(products):
        return None
    return np.array(np.unravel_index(products.argmax(), products.shape)) - reach


@jit
def _update_mean(mean: np.ndarray, count: np.ndarray, image: np.ndarray, memory: int) -> None:
    """Update each pixel's running mean and count in place, unless the image has NaN there."""
    for i in range(len(mean)):
        seen = image[i] == image[i]
        n = min(count[i] + np.float32(1), np.float32(memory))
        new = image[i] if n < 1.5 else mean[i] + (image[i] - mean[i]) / n
        mean[i] = new if seen else mean[i]
        count[i] = n if seen else count[i]


@jit
def _tile_sums(
    mean: np.ndarray, image: np.ndarray, down: int, across: int, noise: float, steep: float
) -> np.ndarray:
    """Return each tile's sums for the normal equations of the shift.

    They are the curvature (yy, xy, xx), the pull or right-hand side (y, x), and the pull's
    stiffness: how fast it changes with the shift.

    The two images share no noise, so the product of their slopes holds the scene's alone. Slopes
    count up to `steep`. A pixel does not count if it differs by more than the noise and a move of a
    pixel explain (Tukey's biweight). Every other row is enough, since both images are smooth.
    """
    ny, nx = mean.shape
    sums = np.zeros((down * across, 6))
    columns = np.zeros((6, nx), np.float32)
    zero = np.float32(0)
    half = np.float32(0.5)
    one = np.float32(1)
    allowed = np.float32(25 * noise**2 + 1e-20)
    steepest = np.float32(steep**2 + 1e-20)
    yy, xy, xx, py, px, stiff = columns
    for band in range(down):
        columns[:] = 0
        for y in range(max(band * ny // down, 3) | 1, min((band + 1) * ny // down, ny - 3), 2):
            a = mean[y]
            above = mean[y - 1]
            below = mean[y + 1]
            b = image[y]
            over = image[y - 1]
            under = image[y + 1]
            for i in range(nx - 6):
                x = i + 3
                gy = half * (below[x] - above[x])
                gx = half * (a[x + 1] - a[x - 1])
                hy = half * (under[x] - over[x])
                hx = half * (b[x + 1] - b[x - 1])
                change = a[x] - b[x]
                slope = gy * gy + gx * gx
                u = change * change / (allowed + np.float32(4) * slope)
                good = u + zero * (hy + hx) < one
                scale = (one - u) / np.sqrt(one + slope / steepest)
                wy = gy * scale
                wx = gx * scale
                yy[x] += (one - u) * wy * hy if good else zero
                xy[x] += (one - u) * half * (wy * hx + wx * hy) if good else zero
                xx[x] += (one - u) * wx * hx if good else zero
                py[x] += (one - u) * wy * change if good else zero
                px[x] += (one - u) * wx * change if good else zero
                stiff[x] += (one - np.float32(5) * u) * (wy * hy + wx * hx) if good else zero
        for k in range(6):
            for x in range(nx):
                sums[band * across + x * across // nx, k] += columns[k, x]
    return sums
