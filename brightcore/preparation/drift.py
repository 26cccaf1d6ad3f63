"""How the whole scene moves through a series, as far as the data prove it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np
from scipy import fft

from .._utils.images import median_image, shifted
from .._utils.parallel import thread_map
from ..readers.series import interpolate_gaps
from .registration import Tracker, correlation, fine_structure, whole_shift

MAX_SIDE = 384  # pixels that are followed, along each axis
WIDTHS = (1.0, 2.5)  # of the smoothing. The second lifts a faint scene out of the noise
TRIAL = 48  # frames on which the way to follow is chosen
SHORT_MEMORY, LONG_MEMORY = 16, 48  # frames in the running mean
LAGS = (9, 13, 18)  # frames after which a brightening has faded, and a wave has turned over
PRECISE, HOPELESS = 0.03, 0.7  # px
BATCH = 8  # frames that are made ready at once


@dataclass(frozen=True)
class Drift:
    shifts: np.ndarray  # (frame, 2): y and x from the first frame. All 0 if no motion is proven
    error: float  # px along each axis, root mean square over the frames
    measured: np.ndarray  # for each frame. The others are interpolated


def follow(frames: Iterable[np.ndarray]) -> Drift | None:
    """Measure the drift in one pass. None if the scene has no lasting features to follow."""
    images = _windowed(iter(frames))
    trial: list[np.ndarray] = []
    while sum(image.size > 0 for image in trial) < TRIAL and (more := list(islice(images, 1))):
        trial += more
    best = None
    for width in WIDTHS:
        track = _begin(trial, width)
        if track and (best is None or track.error() < best.error()):
            best = track
        if best and best.error() < PRECISE:
            break
    if best is None:
        return None
    while batch := list(islice(images, BATCH)):
        best.add(thread_map(partial(fine_structure, width=best.width), batch))
    return best.drift() if best.error() < HOPELESS else None


def _begin(images: list[np.ndarray], width: float) -> "_Track | None":
    """Follow the first frames, if something in them lasts."""
    details = thread_map(partial(fine_structure, width=width), images)
    usable = [detail for detail in details if detail is not None]
    if len(usable) < 2:
        return None
    track = _Track(Tracker(usable[0], 1, SHORT_MEMORY), width)
    frames = track.add(details[: TRIAL // 2])
    if len(frames) >= max(min(len(usable), TRIAL // 2) / 2, 2):
        near, far = _alike(frames, 1), min(_alike(frames, lag) for lag in LAGS)
        if far > max(near / 2, 0.1):
            # Again, from a median: the first frame alone may have been full of brightenings.
            scene = median_image(np.array(frames[:SHORT_MEMORY]))
            track = _Track(Tracker(scene, SHORT_MEMORY, SHORT_MEMORY), width)
            track.doubt = max(near / far, 1)
            track.add(details)
            return track
    # One frame is no guide to a scene that changes so fast: the tracker would ride its waves.
    part = max(3 * len(usable) // 8, 1)
    early, late = _mean(usable[:part]), _mean(usable[-part:])
    shift = whole_shift(early, late, 3)
    if shift is None or correlation(early, shifted(late, shift)) < 0.4:
        return None
    far = float(np.mean([correlation(early, shifted(each, shift)) for each in usable[-part::2]]))
    count = min(len(usable), TRIAL // 2) if np.abs(shift).max() > 2 else len(usable)
    track = _Track(Tracker(_mean(usable[:count]), count, LONG_MEMORY), width)
    track.doubt = max(abs(_alike(usable, 1)) ** 0.5 / max(far, 0.05), 1)
    return track if len(track.add(details)) > len(usable) / 2 else None


def _mean(images: list[np.ndarray]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(images, axis=0) / np.isfinite(images).sum(axis=0, dtype=np.float32)


def _alike(frames: list[np.ndarray], lag: int) -> float:
    pairs = list(zip(frames, frames[min(lag, len(frames) - 1) :], strict=False))
    return float(np.mean([correlation(*pair) for pair in pairs[:: len(pairs) // 4 + 1]]))


class _Track:
    def __init__(self, tracker: Tracker, width: float) -> None:
        self._tracker, self.width, self._frames = tracker, width, 0
        self._placed: dict[int, np.ndarray] = {}  # the shift, and below it the tiles' errors
        # The tiles agree too well where the scene changes, since all were led by the same shifts.
        # Their errors are raised as far as what is seen exceeds what lasts.
        self.doubt = 1.0

    def add(self, details: list[np.ndarray | None]) -> list[np.ndarray]:
        """Follow some more frames. Returns those that were placed, moved back."""
        tracker, registered = self._tracker, []
        for detail in details:
            if detail is not None and tracker.place(detail):
                self._placed[self._frames] = np.vstack([tracker.shift, tracker.errors])
                registered.append(tracker.registered)
            self._frames += 1
        return registered

    def error(self) -> float:
        errors = np.array(list(self._placed.values()))[:, 1:]
        return self.doubt * float(np.sqrt((errors**2).sum(axis=1).mean()))

    def drift(self) -> Drift:
        measured = np.isin(np.arange(self._frames), list(self._placed))
        track = np.zeros((self._frames, *self._placed[min(self._placed)].shape))
        track[measured] = list(self._placed.values())
        track[:, 1:] *= self.doubt
        track = np.apply_along_axis(interpolate_gaps, 0, track, measured)
        shifts, variances = zip(*(_proven(track[..., axis]) for axis in range(2)), strict=True)
        return Drift(np.stack(shifts, axis=1), float(np.sqrt(np.mean(variances))), measured)


def _proven(track: np.ndarray) -> tuple[np.ndarray, float]:
    """Keep the steady drift, and each octave of the rest, as far as it exceeds its own error.

    Waves and noise pass for motion, but each tile then has its own. `track` is (frame, 1 + tile).
    Returns the shifts from the first frame, and the mean variance of their errors.
    """
    n = len(track)
    ramp = np.arange(n) - (n - 1) / 2
    trend = np.outer(ramp, ramp @ track / (ramp @ ramp))
    spectrum = fft.dct(track - trend, axis=0, norm="ortho")
    bands = [(trend, 1)]
    for low, high in pairwise([1, *(2 ** np.arange(3, np.log2(n) - 0.5).astype(int)), n]):
        inside = (np.arange(n) >= low) & (np.arange(n) < high)
        bands.append((fft.idct(spectrum * inside[:, None], axis=0, norm="ortho"), high - low))
    shift, errors, left = np.zeros(n), np.zeros_like(track[:, 1:]), 0.0
    for band, terms in bands:
        signal, noise = (band[:, 0] ** 2).mean(), (band[:, 1:] ** 2).sum(axis=1).mean()
        chance = noise * (1.5 + 5 / terms**0.5 + 8 / terms)  # which errors alone hardly reach
        gain = 1 - noise / signal if signal > chance else 0.0
        shift, errors = shift + gain * band[:, 0], errors + gain**0.5 * band[:, 1:]
        left += 0 if gain else 2 * max(signal - noise, noise / terms)
    return shift - shift[0], float(((errors - errors[0]) ** 2).sum(axis=1).mean() + left)


def _windowed(frames: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The part of each frame that is followed. It is empty for a frame without data."""
    for first in frames:
        if np.isfinite(first).any():
            window = _liveliest(first)
            for frame in chain([first], frames):
                yield frame[window].copy() if np.isfinite(frame[window]).any() else np.empty((0, 0))
        else:
            yield np.empty((0, 0))


def _liveliest(image: np.ndarray) -> tuple[slice, slice]:
    """The part of a large image that has the most structure."""
    starts = [
        np.linspace(0, max(n - MAX_SIDE, 0), 1 + -(-2 * max(n - MAX_SIDE, 0) // MAX_SIDE))
        for n in image.shape
    ]
    windows = [
        (slice(int(y), int(y) + MAX_SIDE), slice(int(x), int(x) + MAX_SIDE))
        for y in starts[0]
        for x in starts[1]
    ]

    def structure(window: tuple[slice, slice]) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            return float(np.median(np.nan_to_num(np.abs(np.diff(image[window][::4, ::4])))))

    return max(windows, key=structure) if windows[1:] else windows[0]
