"""Each pixel's mean over time, and the filling of gaps from it."""

import numpy as np
from scipy import ndimage

from .._utils.jit import jit
from .._utils.parallel import shares, thread_map
from .._utils.progress import Progress
from ..errors import InputError
from ..provenance import frame_checksums
from .blocks import Frames, Window, frozen

REACH = 2  # frames on each side from which a missing voxel may be filled


class TimeMean:
    """Each pixel's mean over time at the median exposure, and the count of valid data."""

    def __init__(self, frames: Frames, progress: Progress) -> None:
        self.frames = frames
        nt, ny, nx = frames.shape
        total = np.zeros(ny * nx)
        count = np.zeros(ny * nx, np.int32)
        self.valid_per_frame = np.zeros(nt, np.int64)
        self.checksums = np.zeros(nt, np.uint64)  # taken here to spare a pass through the cube

        def add(window: Window) -> None:
            data = window.data.reshape(len(window.data), -1)
            span = slice(window.start, window.stop)
            counts = thread_map(
                lambda share: accumulate(data, frames.scale[span], *share, total, count),
                shares(0, ny * nx),
            )
            self.valid_per_frame[span] = np.sum(counts, axis=0)
            self.checksums[span] = frame_checksums(window.data)

        for window in frames.windows(0, "Averaging", progress):
            add(window)
        self.count = count.reshape(ny, nx)
        self.has_gaps = bool((count < nt).any())
        if not count.any():
            raise InputError(
                "The cube has no valid data: every value is missing. Check the file, and the "
                "frames and region that were chosen."
            )
        first, last = np.flatnonzero(self.valid_per_frame)[[0, -1]]
        self.span = range(first, last + 1)  # without blank frames at the ends
        sizes = np.abs(total[::7] / np.maximum(count[::7], 1))
        if sizes.any() and not 1e-19 < (typical := np.median(sizes[sizes > 0])) < 1e18:
            raise InputError(  # their squares do not fit in float32
                f"Values of about {typical:.0e} are too {'large' if typical > 1 else 'small'} to "
                "compute with. Pass them through prepare(), which scales them."
            )
        # A pixel that is never valid repeats the nearest that is, as the cube's edges do.
        self.blind = np.flatnonzero(count == 0)
        self.donors = self.blind
        if len(self.blind):
            rows, columns = ndimage.distance_transform_edt(
                self.count == 0, return_distances=False, return_indices=True
            )
            self.donors = (rows.astype(np.int64) * nx + columns).ravel()[self.blind]
        self.mean = self.extend((total / np.maximum(count, 1)).astype(np.float32).reshape(ny, nx))

    def extend(self, image: np.ndarray) -> np.ndarray:
        """Give the pixels that are never valid their donors' values, in place."""
        image.reshape(-1)[self.blind] = image.reshape(-1)[self.donors]
        return image

    def filled(self, window: Window) -> np.ndarray:
        """Return the window at the median exposure, with its gaps filled.

        Its outer REACH frames are filled less well, since their neighbours are not at hand.
        """
        span = slice(window.origin, window.origin + len(window.data))
        scale = self.frames.scale[span]
        if (self.valid_per_frame[span] == self.mean.size).all() and (scale == 1).all():
            return window.data
        data = window.data.reshape(len(scale), -1)
        out = np.empty(data.shape, np.float32)
        seen = self.count.reshape(-1)
        thread_map(
            lambda share: _fill(
                data, scale, self.mean.reshape(-1), seen, self.blind, self.donors, *share, out
            ),
            shares(0, len(scale)),
        )
        return frozen(out.reshape(window.data.shape))


@jit
def accumulate(
    data: np.ndarray, scale: np.ndarray, first: int, stop: int, total: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Add pixels `first` to `stop` to `total` and `count`. Return how many are valid by frame."""
    valid = np.zeros(len(data), np.int64)
    sums = total[first:stop]
    counts = count[first:stop]
    for t in range(len(data)):
        row = data[t, first:stop]
        factor = scale[t]
        n = np.int32(0)
        for i in range(len(row)):
            value = row[i] * factor
            good = abs(value) < np.float32(np.inf)
            sums[i] += value if good else np.float32(0)
            counts[i] += good
            n = np.int32(n + good)
        valid[t] = n
    return valid


@jit
def _fill(
    data: np.ndarray,
    scale: np.ndarray,
    mean: np.ndarray,
    seen: np.ndarray,
    blind: np.ndarray,
    donors: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Interpolate in time across short gaps; longer ones fade into the pixel's mean."""
    nt, size = data.shape
    for t in range(first, stop):
        row = data[t]
        frame = out[t]
        factor = scale[t]
        for i in range(size):
            frame[i] = row[i] * factor
        for i in range(size):
            if abs(frame[i]) < np.float32(np.inf) or seen[i] == 0:
                continue
            total = 0.0
            weight = 0.0
            for side in (-1, 1):
                value = mean[i]
                distance = REACH + 1
                for step in range(1, REACH + 1):
                    u = t + side * step
                    if 0 <= u < nt and np.isfinite(data[u, i] * scale[u]):
                        value = data[u, i] * scale[u]
                        distance = step
                        break
                total += value / distance
                weight += 1 / distance
            frame[i] = total / weight
        for k in range(len(blind)):
            frame[blind[k]] = frame[donors[k]]
