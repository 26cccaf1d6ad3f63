"""The shifts of an aligned run that stored neither them nor a pointing, fitted to its numbers.

Its sample of values fixes one frame, and its tracks each frame that holds an event. The others get
today's measurement, with the correction that their neighbours needed.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.progress import checkpoint
from ..grid import SHIFTS
from ..preparation.cleaning import Cleaner
from ..preparation.fourier_shift import moved_back
from ..readers.series import interpolate_gaps
from .record import Record

MARGIN = 16  # pixels round an event that are shifted with it
TRACKS = 3  # in a frame
STEP = 0.02  # pixels, for the derivatives
# Takes the values at some pixels, along its last axis, and says how far they are from the run's.
Misfit = Callable[[np.ndarray], np.ndarray]
Clue = tuple[np.ndarray, np.ndarray, Misfit]


def of_the_sample(result: Record, cleaner: Cleaner) -> np.ndarray:
    """Shifts for all frames, of which only that of the sampled frame is right."""
    shifts = np.zeros((len(cleaner.series), 2))
    if (probe := result.probe) is not None:
        t, y, x = np.unravel_index(probe.index, result.grid.shape)
        known = np.isfinite(probe.value)
        if t[0] and known.any():
            clue = y[known], x[known], lambda values: values - probe.value[known]
            shifts[t[0]] = _best(result, cleaner, t[0], [clue], np.zeros(2))[0]
    return shifts


def fit(result: Record, cleaner: Cleaner, today: xr.DataArray | None) -> tuple[np.ndarray, str]:
    """Each frame's shift in pixels, and a sentence on how far to trust them."""
    grid = result.grid
    guess = np.zeros((grid.shape[0], 2))
    if today is not None and SHIFTS[0] in today.coords:
        real = today["frame"].values >= 0
        numbers = grid.to_source(np.arange(len(guess)), 0, 0)[0]
        for axis, name in enumerate(SHIFTS):
            guess[:, axis] = np.interp(numbers, today["frame"][real], today[name][real])
    shifts, fixed = np.zeros_like(guess), np.arange(len(guess)) == 0
    exact = result.settings.method == "bandpass"  # the other's tracks depend on its quiet Sun
    for number, tracks in result.tracks.groupby("frame"):
        checkpoint()
        if t := int(np.flatnonzero(grid.frame == number)[0]):
            clues = _clues(result, t, tracks.nlargest(TRACKS, "max_brightness"), exact=exact)
            shifts[t], gain = _best(result, cleaner, t, clues, guess[t])
            fixed[t] = exact or (gain > 3 and np.hypot(*(shifts[t] - guess[t])) > 1)
    if result.probe is not None:
        t = result.probe.frame(grid.shape)
        shifts[t], fixed[t] = of_the_sample(result, cleaner)[t], True
    shifts = guess + np.column_stack([interpolate_gaps(each, fixed) for each in (shifts - guess).T])
    return shifts, (
        f" The run did not store its shifts: those of {fixed.sum()} of the {len(fixed)} frames "
        "were fitted to its numbers, and the rest measured again."
    )


def _clues(result: Record, t: int, tracks: pd.DataFrame, *, exact: bool) -> list[Clue]:
    grid, labels = result.grid, result.runs.frames(t, t + 1)[0]
    per_second = result.meta.get("counts", True) and grid.exposure is not None
    seconds = grid.exposure[t] if per_second else 1.0  # type: ignore[index]

    def clue(track: pd.Series) -> Clue:
        y, x = np.nonzero(labels == track["event_id"])
        _, middle_y, middle_x = grid.to_index(0, track["y_px"], track["x_px"])
        arms = np.array([y - middle_y, x - middle_x], float)
        arms /= np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1)
        background = result.events["background"][track["event_id"]]

        def misfit(values: np.ndarray) -> np.ndarray:
            excess = values / seconds - background
            weights = np.maximum(excess + background * exact, 0)
            total = (excess.sum(axis=-1) - track["total_brightness"]) / len(y) ** 0.5
            peak = excess.max(axis=-1) - track["max_brightness"]
            return np.stack([*(weights @ arms.T).T, peak, total * exact], axis=-1)

        return y, x, misfit

    return [clue(track) for _, track in tracks.iterrows()]


def _best(
    result: Record, cleaner: Cleaner, t: int, clues: list[Clue], guess: np.ndarray
) -> tuple[np.ndarray, float]:
    """The shift of frame `t` that fits best, and how many times better than the guess it does."""
    series, grid = cleaner.series, result.grid
    reach = int(result.meta["preparation"]["align"]["largest_px"]) + 1
    image = cleaner.block(t, t + 1)[0][0]
    clues = [
        (np.searchsorted(series.y, grid.y[y]), np.searchsorted(series.x, grid.x[x]), misfit)
        for y, x, misfit in clues
    ]

    def misfits(shift: np.ndarray) -> np.ndarray:
        parts = []
        for y, x, misfit in clues:
            top, left = (max(each.min() - reach - MARGIN, 0) for each in (y, x))
            part = image[top : y.max() + reach + MARGIN, left : x.max() + reach + MARGIN]
            moved, _ = moved_back(part, np.zeros(part.shape, np.uint8), shift)
            parts.append(misfit(np.nan_to_num(moved[y - top, x - left]).astype(float)))
        return np.concatenate(parts)

    whole = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    padded = np.pad(np.nan_to_num(image), reach)
    costs = [
        sum(np.abs(misfit(padded[y + dy + reach, x + dx + reach])).sum() for y, x, misfit in clues)
        for dy, dx in whole
    ]
    found = [_refined(misfits, start) for start in (guess, *whole[np.argsort(costs)[:5]])]
    cost, shift = min(found, key=lambda each: each[0])
    return shift, float(np.abs(misfits(guess)).sum() / max(cost, 1e-30))


def _refined(misfits: Misfit, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Gauss-Newton steps. SciPy's would be too small to move an image."""
    shift = start.astype(float)
    for _ in range(6):
        here = misfits(shift)
        slopes = np.column_stack([(misfits(shift + STEP * way) - here) / STEP for way in np.eye(2)])
        step = np.linalg.lstsq(slopes, -here)[0].clip(-0.5, 0.5)
        shift = shift + step
        if np.abs(step).max() < 1e-4:
            break
    return float(np.abs(misfits(shift)).sum()), shift
