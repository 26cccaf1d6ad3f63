"""Each frame's shift against a running mean of the frames before it.

The shift is found by gradients (Lucas & Kanade 1981), on the fine structure of the logarithm of the
brightness, and without the pixels whose light has changed. Each tile of the image keeps its own
account of it, and their scatter is the error.
"""

import numpy as np
from scipy import fft, ndimage

from .._utils.images import blurred, robust_scatter, shifted
from .._utils.jit import jit
from .._utils.progress import checkpoint

TILES = 6  # along each axis, at most
MIN_TILE = 16  # px
MAX_ERROR = 0.7  # px: a frame that is placed worse than this is not placed
MIN_PIXELS = 256
CLEAR = 5.0  # deviations by which a jump must beat the fits that chance gives


def fine_structure(image: np.ndarray, width: float) -> np.ndarray | None:
    """What is followed of an image, with NaN where it is not to be trusted. None if nothing is."""
    some = image.reshape(-1)[:: image.size // 2000 | 1]
    some = np.sort(some[np.isfinite(some)]).astype(float)
    if len(some) * (image.size // 2000 | 1) < MIN_PIXELS or not some[-1] > some[0]:
        return None
    middle = some[len(some) // 2]
    floor = min(0.0, 2 * some[len(some) // 50] - middle)
    level = middle - floor or some.mean() - floor
    if not level > 0:
        return None
    levels = _lifted(np.ascontiguousarray(image), float(floor), float(level))
    np.log(levels, out=levels)
    levels[:, _stripes(levels)] = np.nan
    levels[_stripes(levels.T)] = np.nan
    detail = blurred(levels, width) - blurred(levels, 3 * width)
    detail[~np.isfinite(levels)] = np.nan
    return detail


def _stripes(image: np.ndarray) -> np.ndarray:
    """Columns that are dark or bright along their length: a slit, which stays as the Sun moves."""
    rows = image[:: max(1, len(image) // 32)]
    contrast = _contrast(np.ascontiguousarray(rows))
    profile = np.abs(np.sort(contrast.T, axis=1)[:, len(rows) // 2])
    marked = profile > max(5 * robust_scatter(profile), robust_scatter(contrast, 1000))
    return ndimage.binary_dilation(marked) if marked.any() else marked


@jit
def _lifted(image: np.ndarray, floor: float, level: float) -> np.ndarray:
    """In units of the level, and well above zero."""
    flat, out = image.reshape(-1), np.empty(image.size, np.float32)
    for i in range(len(out)):
        share = np.float32((flat[i] - floor) / level)
        out[i] = (np.float32(0) if share < 0 else share) + np.float32(0.5)
    return out.reshape(image.shape)


@jit
def _contrast(rows: np.ndarray) -> np.ndarray:
    """The lesser of each pixel's steps from those six to its left and right; 0 if unknown."""
    out, n = np.empty_like(rows), rows.shape[1]
    around = np.arange(-6, n + 6) % n
    for y in range(len(rows)):
        row, line = rows[y][around], out[y]
        for x in range(n):
            left, right = row[x + 6] - row[x], row[x + 6] - row[x + 12]
            step = left if abs(left) < abs(right) else right
            line[x] = step if abs(step) < np.inf else 0
    return out


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of two registered images' fine structure, clipped so that brightenings do not rule it."""
    step = max(round((first.size / 5000) ** 0.5), 2)
    a, b = (image[::step, ::step].ravel() for image in (first, second))
    both = np.isfinite(a + b)
    if both.sum() < MIN_PIXELS / 4:
        return 0.0
    a, b = _clipped(a[both]), _clipped(b[both])
    return float((a * b).sum() / max(np.sqrt((a * a).sum() * (b * b).sum()), 1e-30))


def _clipped(detail: np.ndarray) -> np.ndarray:
    filled = np.where(np.isfinite(detail), detail, 0)
    contrast = max(robust_scatter(detail), 0.1 * float(np.abs(filled).mean()), 1e-12)
    clipped = np.tanh(filled / np.float32(4 * contrast))
    return clipped - clipped.mean()


class Tracker:
    """Is given each frame's `fine_structure` in turn.

    It starts from the `mean` of some `frames`, and its own reaches back about `memory` frames.
    """

    def __init__(self, mean: np.ndarray, frames: int, memory: int) -> None:
        self._mean, self._count = mean.copy(), np.isfinite(mean) * np.float32(frames)
        self._frames, self._memory = frames, memory
        self._tiles = np.clip(np.array(mean.shape) // MIN_TILE, 2, TILES)
        self._corner = np.zeros(2)  # how far the mean has been moved on, to stay in view
        self._usual = 1.0  # the correlation of recent frames with the mean
        self.shift = np.zeros(2)
        # Each tile's part in the error of the shift, and of the mean's own place.
        self.errors, self._inherited = np.zeros((2, self._tiles.prod(), 2))
        self.registered = mean

    def place(self, detail: np.ndarray) -> bool:
        """Measure a frame's `shift` and `errors`. False if it does not show the mean's scene."""
        checkpoint()
        found = self._refined(detail, self.shift - self._corner)
        doubtful = found is None or found[0] < 0.7 * self._usual
        if doubtful and (jump := whole_shift(self._mean, detail, CLEAR)) is not None:
            other = self._refined(detail, jump)
            found = other if other and (found is None or other[0] > found[0]) else found
        if found is None:
            self._learn(shifted(detail, self.shift - self._corner))  # the scene may be a new one
            return False
        alike, shift, pulls, self.registered = found
        self._usual += (alike - self._usual) / 3
        self._frames += 1
        self.shift, self.errors = self._corner + shift, self._inherited + pulls
        self._inherited = self._inherited + pulls / min(self._frames, self._memory)
        self._learn(self.registered)
        if np.abs(shift).max() > 4:
            step = np.rint(shift)
            self._mean, self._corner = shifted(self._mean, -step), self._corner + step
            self._count = np.nan_to_num(shifted(self._count, -step))
        return True

    def _learn(self, registered: np.ndarray) -> None:
        _average(self._mean.ravel(), self._count.ravel(), registered.ravel(), self._memory)

    def _refined(
        self, detail: np.ndarray, start: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray] | None:
        """The correlation, the shift, each tile's pull on it, and the frame moved back by it."""
        shift = start.astype(float)
        steep = 4 * robust_scatter(self._mean[::5, 1:] - self._mean[::5, :-1], 1000)
        for _ in range(8):
            moved = shifted(detail, shift)
            noise = robust_scatter(moved[::5] - self._mean[::5], 1000)
            sums = _tile_sums(self._mean, moved, *self._tiles, noise, steep)
            curvatures, pulls = sums[:, [[0, 1], [1, 2]]], sums[:, 3:5, None]
            # Leaving pixels out makes the pull less stiff than the curvature says.
            curvatures *= np.clip(sums[:, 5].sum() / max(sums[:, [0, 2]].sum(), 1e-30), 0.4, 1)
            curvature = curvatures.sum(axis=0)
            flattest, sharpest = np.linalg.eigvalsh(curvature - curvatures).T
            if not (flattest > 0.02 * np.abs(sharpest)).all():  # stripes, or one feature alone
                return None
            step = np.linalg.solve(curvature, pulls.sum(axis=0))
            pulls = np.linalg.solve(curvature - curvatures, pulls - curvatures @ step)[..., 0]
            error = np.sqrt((pulls**2).sum() / 2)
            shift += np.clip(step[:, 0], -1, 1)
            if np.abs(step).max() < max(0.05, error):
                if error > MAX_ERROR or np.abs(shift - start).max() > 3:
                    return None
                moved = shifted(detail, shift)
                return correlation(self._mean, moved), shift, pulls, moved
        return None


def whole_shift(first: np.ndarray, second: np.ndarray, clear: float) -> np.ndarray | None:
    """To the nearest pixel, up to a third of the image, if it stands out by `clear` deviations."""
    reach = np.array(first.shape) // 3
    size = [fft.next_fast_len(int(n), real=True) for n in first.shape + reach]
    a, b = (fft.rfft2(_clipped(image), size) for image in (first, second))
    products = np.roll(fft.irfft2(a.conj() * b, size), reach, axis=(0, 1))
    products = products[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    if not products.max() > clear * robust_scatter(products):
        return None
    return np.array(np.unravel_index(products.argmax(), products.shape)) - reach


@jit
def _average(mean: np.ndarray, count: np.ndarray, image: np.ndarray, memory: int) -> None:
    for i in range(len(mean)):
        seen, n = image[i] == image[i], min(count[i] + np.float32(1), np.float32(memory))
        new = image[i] if n < 1.5 else mean[i] + (image[i] - mean[i]) / n
        mean[i], count[i] = new if seen else mean[i], n if seen else count[i]


@jit
def _tile_sums(
    mean: np.ndarray, image: np.ndarray, down: int, across: int, noise: float, steep: float
) -> np.ndarray:
    """For each tile: the curvature (yy, xy, xx), the pull (y, x), and the pull's stiffness.

    The two images share no noise, so the product of their slopes holds the scene's alone. Slopes
    count up to `steep`. A pixel does not count if it differs by more than the noise and a move of
    a pixel explain. Every other row is enough, since both are smooth.
    """
    ny, nx = mean.shape
    sums, columns = np.zeros((down * across, 6)), np.zeros((6, nx), np.float32)
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    allowed, steepest = np.float32(25 * noise**2 + 1e-20), np.float32(steep**2 + 1e-20)
    yy, xy, xx, py, px, stiff = columns
    for band in range(down):
        columns[:] = 0
        for y in range(max(band * ny // down, 3) | 1, min((band + 1) * ny // down, ny - 3), 2):
            a, above, below = mean[y], mean[y - 1], mean[y + 1]
            b, over, under = image[y], image[y - 1], image[y + 1]
            for i in range(nx - 6):
                x = i + 3
                gy, gx = half * (below[x] - above[x]), half * (a[x + 1] - a[x - 1])
                hy, hx = half * (under[x] - over[x]), half * (b[x + 1] - b[x - 1])
                change, slope = a[x] - b[x], gy * gy + gx * gx
                u = change * change / (allowed + np.float32(4) * slope)
                good = u + zero * (hy + hx) < one
                scale = (one - u) / np.sqrt(one + slope / steepest)
                wy, wx = gy * scale, gx * scale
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
