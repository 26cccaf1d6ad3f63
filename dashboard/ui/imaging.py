"""Cropping, reducing and scaling a frame of floats to the bytes that a screen shows."""

from typing import NamedTuple

import numpy as np

from brightcore.analysis.binning import block_means
from brightcore.figures.color_tables import STRETCHES
from brightcore.grid import Grid

Window = tuple[float, float, float, float]  # x0, x1, y0, y1
SLIGHT_ROLL = 0.1  # the sine of the largest roll, about 6°, at which the axes show solar x and y


class Crop(NamedTuple):
    """The part of a frame to send, and the side of the block of pixels that is sent as one."""

    rows: slice
    columns: slice
    step: int

    def placement(self, image: np.ndarray) -> dict[str, list[float]]:
        """Return where Bokeh draws the reduced image, with pixel centres at whole numbers."""
        height, width = (n * self.step for n in image.shape)
        corner = {"x": [self.columns.start - 0.5], "y": [self.rows.start - 0.5]}
        return {**corner, "dw": [width], "dh": [height]}

    def value_at(self, image: np.ndarray, y: int, x: int) -> float:
        """Return what the reduced image shows at a pixel of the frame."""
        at = (y - self.rows.start) // self.step, (x - self.columns.start) // self.step
        return float(image[tuple(np.clip(at, 0, np.array(image.shape) - 1))])


def crop_for(shape: tuple[int, ...], window: Window, screen: tuple[int, int]) -> Crop:
    """Choose the part in view, at about the screen's resolution, with a margin to pan into."""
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
    """Average an image in blocks, so that no small event falls between samples.

    The `codes` of a mask cannot be averaged, so the highest stands for the block.
    """
    if not codes or step == 1:
        return block_means(image, step)
    for _ in range(2):  # once for the rows, and once for the columns
        highest = np.zeros(image[::step].shape, np.float32)
        for first in range(step):
            rows = image[first::step]
            np.fmax(highest[: len(rows)], rows, out=highest[: len(rows)])
        image = highest.T
    return np.ascontiguousarray(image)


def on_even_steps(rows: np.ndarray, begins: np.ndarray, ends: np.ndarray, most: int) -> np.ndarray:
    """Resample rows that each reach from `begins` to `ends` onto even steps, for an image.

    There are at most `most` steps. A step takes the mean of the rows centred in it, or else the row
    that it lies in, or is NaN.
    """
    widths = ends - begins
    if len(rows) <= most and np.allclose(widths, (ends[-1] - begins[0]) / len(rows), rtol=1e-4):
        return rows
    edges = np.linspace(begins[0], ends[-1], most + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    first = np.searchsorted(begins + widths / 2, edges)
    under = np.searchsorted(ends, middles)
    steps = np.where((begins[under] <= middles)[:, None], rows[under], np.nan)
    for step in np.flatnonzero(np.diff(first)):
        steps[step] = (
            np.ma.masked_invalid(rows[first[step] : first[step + 1]]).mean(0).filled(np.nan)
        )
    return steps


def clip_segment(xs: np.ndarray, ys: np.ndarray, window: Window) -> np.ndarray | None:
    """Return the xs and ys of the part of a segment that lies in a window, or None."""
    ends = np.array([xs, ys], float)
    limits = np.reshape(window, (2, 2))
    start = ends[:, :1]
    step = np.diff(ends)
    crossings = np.sort((limits - start) / np.where(step == 0, 1e-30, step))
    first = max(crossings[:, 0].max(), 0)
    last = min(crossings[:, 1].min(), 1)
    return start + step * [first, last] if first < last and step.any() else None


def to_bytes(image: np.ndarray, limits: tuple[float, float], stretch: str) -> np.ndarray:
    """Scale an image to levels 1 to 255 between the limits, with 0 where it is missing."""
    low, high = limits
    level = STRETCHES[stretch](np.clip((image - low) / ((high - low) or 1.0), 0, 1)) * 254 + 1.5
    return np.fmax(level, 0).astype(np.uint8)


def round_ticks(low: float, high: float, most: int = 4) -> np.ndarray:
    """Return round values between two limits, clear of both."""
    rough = (high - low) / most
    if not 0 < rough < np.inf:
        return np.empty(0)
    unit = 10 ** np.floor(np.log10(rough))
    step = unit * next(size for size in (1, 2, 5, 10) if size * unit * 1.2 >= rough)
    clear = (high - low) / 12
    # Adding 0 turns -0.0 into 0.0.
    return np.arange(np.ceil((low + clear) / step), np.floor((high - clear) / step) + 1) * step + 0


def image_axes(grid: Grid, t: int, window: Window) -> tuple[str, list[tuple[float, float]]]:
    """Return the label of a window's axes, and for x and y the value at index 0 and the step.

    The image is not turned, so under a slight roll solar x is true along the bottom edge and solar
    y along the left, where their ticks are. Under a greater one, the axes only measure distance.
    """
    if not grid.has_scale:
        _, y, x = grid.to_source(0, [0, 1], [0, 1])
        return "px", [(x[0], x[1] - x[0]), (y[0], y[1] - y[0])]
    west, north = grid.to_arcsec_offset(t, [0, 1], [1, 0])
    roll = np.degrees(np.arctan2(north[0], west[0]))
    distances = [(0.0, step) for step in np.hypot(west, north)]
    if not grid.has_pointing:
        return "arcsec", distances
    if abs(np.sin(np.radians(roll))) > SLIGHT_ROLL:
        return f"arcsec from the corner, rolled {roll:.0f}°", distances
    x0, x1, y0, y1 = window
    lon, lat = grid.to_solar(t, [y0, y0, y1], [x0, x1, x0])
    across = (lon[1] - lon[0]) / (x1 - x0)
    up = (lat[2] - lat[0]) / (y1 - y0)
    rolled = f" at the edges, rolled {roll:.1f}°" if abs(roll) >= 0.05 else ""
    return f"solar x, y (arcsec){rolled}", [(lon[0] - x0 * across, across), (lat[0] - y0 * up, up)]


def fit_window(window: Window, screen: tuple[int, int]) -> Window:
    """Return the smallest window that holds this one and has square pixels on the screen."""
    x0, x1, y0, y1 = window
    scale = max((x1 - x0) / screen[0], (y1 - y0) / screen[1]) / 2
    x = (x0 + x1) / 2
    y = (y0 + y1) / 2
    dx = scale * screen[0]
    dy = scale * screen[1]
    return x - dx, x + dx, y - dy, y + dy
