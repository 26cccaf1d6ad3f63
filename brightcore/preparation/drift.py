"""Measure how the whole scene moves through a series, and keep the motion that is significant."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise

import numpy as np
from scipy import fft

from .._utils.images import median_image, shifted
from .._utils.parallel import thread_imap, thread_map
from ..readers.series import interpolate_gaps
from .registration import Tracker, correlation, fine_structure, whole_pixel_shift

WINDOW_PX = 384  # pixels that are followed, along each axis
SIGMAS_PX = (1.0, 2.5)  # of the smoothing. The second lifts a faint scene out of the noise
TRIAL_FRAMES = 48  # the first frames with data, on which the smoothing and the reference are chosen
SHORT_MEMORY = 16  # frames in the running mean, for a steady scene
LONG_MEMORY = 48  # the same, for a scene that changes fast
LAGS = (9, 13, 18)  # frames after which a brightening has faded, and a wave has turned over
GOOD_ERROR_PX = 0.03  # with a smaller error, no wider smoothing is tried
MAX_ERROR_PX = 0.7  # with a larger error, no drift is given
BATCH = 8  # frames that are made ready at once


@dataclass(frozen=True)
class Drift:
    """Holds the scene's shift in each frame, and its error."""

    # px, (frame, 2): y and x from the first frame. All 0 if no motion is significant
    shifts: np.ndarray
    error: float  # px along each axis, root mean square over the frames
    measured: np.ndarray  # whether each frame was measured. The others are interpolated


def follow(frames: Iterable[np.ndarray]) -> Drift | None:
    """Measure the drift in one pass. Return None if the scene has no lasting features."""
    images = _windowed(iter(frames))
    trial: list[np.ndarray] = []
    for image in images:
        trial.append(image)
        if sum(each.size > 0 for each in trial) == TRIAL_FRAMES:
            break
    best = None
    for width in SIGMAS_PX:
        track = _start_track(trial, width)
        if track and (best is None or track.error() < best.error()):
            best = track
        if best and best.error() < GOOD_ERROR_PX:
            break
    if best is None:
        return None
    for detail in thread_imap(partial(fine_structure, width=best.width), images, lambda: BATCH):
        best.add([detail])
    return best.drift() if best.error() < MAX_ERROR_PX else None


def _start_track(images: list[np.ndarray], width: float) -> "_Track | None":
    """Choose a reference image, and register the first frames. Return None if nothing lasts."""
    details = thread_map(partial(fine_structure, width=width), images)
    usable = [detail for detail in details if detail is not None]
    if len(usable) < 2:
        return None
    track = _Track(Tracker(usable[0], 1, SHORT_MEMORY), width)
    frames = track.add(details[: TRIAL_FRAMES // 2])
    if len(frames) >= max(min(len(usable), TRIAL_FRAMES // 2) / 2, 2):
        short_lag = _correlation_at_lag(frames, 1)
        long_lag = min(_correlation_at_lag(frames, lag) for lag in LAGS)
        if long_lag > max(short_lag / 2, 0.1):
            # Again, from a median: the first frame alone may have been full of brightenings.
            scene = median_image(np.array(frames[:SHORT_MEMORY]))
            track = _Track(Tracker(scene, SHORT_MEMORY, SHORT_MEMORY), width)
            track.error_factor = max(short_lag / long_lag, 1)
            track.add(details)
            return track
    # The scene changes too fast for one frame to be the reference: the tracker would follow its
    # waves. Start from a long mean instead, if the early and the late frames show the same scene.
    part = max(3 * len(usable) // 8, 1)
    early = _mean(usable[:part])
    late = _mean(usable[-part:])
    shift = whole_pixel_shift(early, late, 3)
    if shift is None or correlation(early, shifted(late, shift)) < 0.4:
        return None
    long_lag = float(
        np.mean([correlation(early, shifted(each, shift)) for each in usable[-part::2]])
    )
    count = min(len(usable), TRIAL_FRAMES // 2) if np.abs(shift).max() > 2 else len(usable)
    track = _Track(Tracker(_mean(usable[:count]), count, LONG_MEMORY), width)
    track.error_factor = max(abs(_correlation_at_lag(usable, 1)) ** 0.5 / max(long_lag, 0.05), 1)
    return track if len(track.add(details)) > len(usable) / 2 else None


def _mean(images: list[np.ndarray]) -> np.ndarray:
    """Return each pixel's mean over the images, ignoring NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(images, axis=0) / np.isfinite(images).sum(axis=0, dtype=np.float32)


def _correlation_at_lag(frames: list[np.ndarray], lag: int) -> float:
    """Return the mean correlation of a few pairs of frames that are `lag` apart."""
    pairs = list(zip(frames, frames[min(lag, len(frames) - 1) :], strict=False))
    return float(np.mean([correlation(*pair) for pair in pairs[:: len(pairs) // 4 + 1]]))


class _Track:
    """Collects the shifts and errors that a `Tracker` measures, frame after frame."""

    def __init__(self, tracker: Tracker, width: float) -> None:
        self._tracker = tracker
        self.width = width
        self._frames = 0
        self._placed: dict[int, np.ndarray] = {}  # the shift, and below it the tiles' errors
        # Where the scene changes, the tiles agree too well, since their reference was built with
        # the same shifts. So their errors are multiplied by this factor, which grows with the
        # ratio of the correlation at a short lag to that at a long one.
        self.error_factor = 1.0

    def add(self, details: list[np.ndarray | None]) -> list[np.ndarray]:
        """Register more frames. Return those that could be placed, shifted onto the reference."""
        tracker = self._tracker
        registered = []
        for detail in details:
            if detail is not None and tracker.place(detail):
                self._placed[self._frames] = np.vstack([tracker.shift, tracker.errors])
                registered.append(tracker.registered)
            self._frames += 1
        return registered

    def error(self) -> float:
        """Return the root mean square error of the shifts so far, in pixels along each axis."""
        errors = np.array(list(self._placed.values()))[:, 1:]
        return self.error_factor * float(np.sqrt((errors**2).sum(axis=1).mean()))

    def drift(self) -> Drift:
        """Interpolate over the frames that were not placed, and keep the significant motion."""
        measured = np.isin(np.arange(self._frames), list(self._placed))
        track = np.zeros((self._frames, *self._placed[min(self._placed)].shape))
        track[measured] = list(self._placed.values())
        track[:, 1:] *= self.error_factor
        track = np.apply_along_axis(interpolate_gaps, 0, track, measured)
        shifts, variances = zip(
            *(_significant_motion(track[..., axis]) for axis in range(2)), strict=True
        )
        return Drift(np.stack(shifts, axis=1), float(np.sqrt(np.mean(variances))), measured)


def _significant_motion(track: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the significant shifts along one axis, and the mean variance of their errors.

    Waves and noise can pass for motion, but they differ from tile to tile. `track` is (frame, 1 +
    tile): the shift, then each tile's part in its error. It is split into a linear trend and
    octaves of frequency. A band that exceeds its error is kept, with the gain of a Wiener filter.
    """
    n = len(track)
    ramp = np.arange(n) - (n - 1) / 2
    trend = np.outer(ramp, ramp @ track / (ramp @ ramp))
    spectrum = fft.dct(track - trend, axis=0, norm="ortho")
    bands = [(trend, 1)]
    for low, high in pairwise([1, *(2 ** np.arange(3, np.log2(n) - 0.5).astype(int)), n]):
        inside = (np.arange(n) >= low) & (np.arange(n) < high)
        bands.append((fft.idct(spectrum * inside[:, None], axis=0, norm="ortho"), high - low))
    shift = np.zeros(n)
    errors = np.zeros_like(track[:, 1:])
    dropped_variance = 0.0
    for band, terms in bands:
        signal = (band[:, 0] ** 2).mean()
        noise = (band[:, 1:] ** 2).sum(axis=1).mean()
        chance = noise * (1.5 + 5 / terms**0.5 + 8 / terms)  # which errors alone hardly reach
        gain = 1 - noise / signal if signal > chance else 0.0
        shift = shift + gain * band[:, 0]
        errors = errors + gain**0.5 * band[:, 1:]
        dropped_variance += 0 if gain else 2 * max(signal - noise, noise / terms)
    return shift - shift[0], float(
        ((errors - errors[0]) ** 2).sum(axis=1).mean() + dropped_variance
    )


def _windowed(frames: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the part of each frame that is followed. It is empty for a frame without data."""
    for first in frames:
        if np.isfinite(first).any():
            window = _best_window(first)
            for frame in chain([first], frames):
                yield frame[window].copy() if np.isfinite(frame[window]).any() else np.empty((0, 0))
        else:
            yield np.empty((0, 0))


def _best_window(image: np.ndarray) -> tuple[slice, slice]:
    """Return the window of a large image that has the most structure."""
    starts = [
        np.linspace(0, max(n - WINDOW_PX, 0), 1 + -(-2 * max(n - WINDOW_PX, 0) // WINDOW_PX))
        for n in image.shape
    ]
    windows = [
        (slice(int(y), int(y) + WINDOW_PX), slice(int(x), int(x) + WINDOW_PX))
        for y in starts[0]
        for x in starts[1]
    ]

    def structure(window: tuple[slice, slice]) -> float:
        with np.errstate(invalid="ignore", over="ignore"):
            return float(np.median(np.nan_to_num(np.abs(np.diff(image[window][::4, ::4])))))

    return windows[0] if len(windows) == 1 else max(windows, key=structure)
