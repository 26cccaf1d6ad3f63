"""From a frame of floats to the bytes that a screen shows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Window = tuple[float, float, float, float]  # x0, x1, y0, y1

STRETCHES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda v: v,
    "sqrt": np.sqrt,
    "log": lambda v: np.log1p(v * 1000) / float(np.log(1001)),
    "asinh": lambda v: np.arcsinh(v * 10) / float(np.arcsinh(10)),
}


class Crop(NamedTuple):
    """The part of a frame to send, and how many of its pixels make one."""

    rows: slice
    columns: slice
    step: int

    def placement(self, image: np.ndarray) -> dict[str, list[float]]:
        """Where Bokeh draws the reduced image, with pixel centres at whole numbers."""
        height, width = (n * self.step for n in image.shape)
        corner = {"x": [self.columns.start - 0.5], "y": [self.rows.start - 0.5]}
        return {**corner, "dw": [width], "dh": [height]}


def crop_for(shape: tuple[int, ...], window: Window, screen: tuple[int, int]) -> Crop:
    """What is in view at about the screen's resolution, with a margin to pan into."""
    x0, x1, y0, y1 = window
    step = max(1, int(max((x1 - x0) / screen[0], (y1 - y0) / screen[1]) + 0.4))
    step = min(step, max(shape))
    if shape[0] * shape[1] <= 1.2 * screen[0] * screen[1] * step**2:
        return Crop(slice(0, shape[0]), slice(0, shape[1]), step)

    def span(low: float, high: float, length: int) -> slice:
        margin = (high - low) / 6 + 1
        start = int(np.clip(low - margin, 0, length - 1)) // step * step
        return slice(start, int(np.clip(high + margin + 1, start + 1, length)))

    return Crop(span(y0, y1, shape[0]), span(x0, x1, shape[1]), step)


def reduce(image: np.ndarray, step: int, *, codes: bool = False) -> np.ndarray:
    """The mean of each block's valid pixels, so that no small event falls between samples.

    Codes cannot be averaged, so the highest stands for the block.
    """
    if step == 1:
        return image
    shape = image[::step, ::step].shape
    total, count = np.zeros(shape, np.float32), np.zeros(shape, np.uint16)
    valid = np.isfinite(image)
    image = np.where(valid, image, np.float32(0))
    for j, i in np.ndindex(step, step):
        part = image[j::step, i::step]
        place = np.s_[: part.shape[0], : part.shape[1]]
        (np.maximum if codes else np.add)(total[place], part, out=total[place])
        count[place] += valid[j::step, i::step]
    return total if codes else np.divide(total, count, out=total * np.nan, where=count > 0)


def to_bytes(image: np.ndarray, limits: tuple[float, float], stretch: str) -> np.ndarray:
    """Levels 1 to 255 between the limits, and 0 where the image is missing."""
    low, high = limits
    level = STRETCHES[stretch](np.clip((image - low) / ((high - low) or 1.0), 0, 1)) * 254 + 1.5
    return np.fmax(level, 0).astype(np.uint8)


def auto_limits(image: np.ndarray, *, symmetric: bool) -> tuple[float, float] | None:
    """Limits that leave out the extremes; None for a frame with no data."""
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return None
    low, high = np.percentile(sample, [0.5, 99.9])
    if symmetric:
        high = max(abs(low), abs(high)) or 1
        low = -high
    elif low < 0 < np.median(sample) and -low < high / 2:  # noise below zero, in faint counts
        low = 0
    short = float(f"{low:.3g}"), float(f"{high:.3g}")
    faithful = np.allclose(short, (low, high), rtol=0, atol=(high - low) / 50)
    return short if faithful else (float(low), float(high))


def fit_window(window: Window, screen: tuple[int, int]) -> Window:
    """The smallest window that holds this one and has square pixels on the screen."""
    x0, x1, y0, y1 = window
    scale = max((x1 - x0) / screen[0], (y1 - y0) / screen[1]) / 2
    x, y, dx, dy = (x0 + x1) / 2, (y0 + y1) / 2, scale * screen[0], scale * screen[1]
    return x - dx, x + dx, y - dy, y + dy
