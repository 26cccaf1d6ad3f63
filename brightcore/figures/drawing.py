"""What the figures and the movie share: Matplotlib, captions, and a frame with contours."""

import io
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._utils.limits import MAX_NUMBER, check
from ..errors import BrightcoreError, InputError
from ..layers import layer
from ..results.contours import outlines
from ..results.result import Result
from ..statistics import FRAGMENT_CLASSES, fragment_class

INSTALL = 'Install the extra: pip install "brightcore[figures]"'

try:
    import matplotlib.figure
    from matplotlib import colormaps
    from matplotlib.colors import PowerNorm
    from matplotlib.transforms import Affine2D
except ImportError as error:
    raise BrightcoreError(f"Figures and movies need Matplotlib. {INSTALL}") from error

CONTOURS = ("#ffe119", "#2ee06a", "#3fa7ff")  # the paper's, for the classes of fragmentation
RENDERING = threading.RLock()  # Matplotlib's text layout is not safe on two threads

Window = tuple[float, float, float, float]


class Figure(matplotlib.figure.Figure):
    """A figure that pyplot does not hold on to, and that a notebook still shows."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with RENDERING:
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def frame_index(result: Result, frame: int) -> int:
    """The cube's index for a source frame number."""
    numbers = result.grid.frame
    check("frame", frame, -MAX_NUMBER, MAX_NUMBER, error=InputError)
    if frame < 0 or frame not in numbers:
        raise InputError(
            f"There is no frame {frame}. Give one from {numbers[numbers >= 0].min()} to "
            f"{numbers.max()}."
        )
    return int(np.argmax(numbers == frame))


def brightness_limits(result: Result, frames: Iterable[int]) -> tuple[float, float]:
    """Limits for the grey scale that leave out the extremes of these frames."""
    images = (layer(result, "data", t).ravel() for t in frames)
    sample = np.concatenate([image[:: image.size // 100_000 | 1] for image in images])
    if not (sample := sample[np.isfinite(sample)]).size:
        return 0.0, 1.0
    low, high = np.percentile(sample, [0.5, 99.9]).tolist()
    return low, high if high > low else low + 1


class FrameView:
    """A frame on a pair of axes, in solar coordinates where they are known, with contours.

    `window` is (x0, x1, y0, y1) in cube indices.
    """

    def __init__(
        self,
        ax: Any,
        result: Result,
        events: pd.DataFrame | None,
        limits: tuple[float, float],
        window: Window | None = None,
    ) -> None:
        self.ax, self.result, grid = ax, result, result.grid
        _, ny, nx = grid.shape
        edges = window or (-0.5, nx - 0.5, -0.5, ny - 0.5)
        x0, x1, y0, y1 = (
            check("window", e, -MAX_NUMBER, MAX_NUMBER, error=InputError) for e in edges
        )
        x0, x1 = np.clip([x0, x1], -0.5, nx - 0.5)
        y0, y1 = np.clip([y0, y1], -0.5, ny - 0.5)
        if not (x0 < x1 and y0 < y1):
            raise InputError("The window lies outside the image. Zoom to a part of the image.")
        self.corners = np.array([[x0, y0], [x1, y0], [x0, y1], [x1, y1]])
        self.placing = Affine2D()
        placed = self.placing + ax.transData
        self.image = ax.imshow(
            np.zeros((ny, nx), np.float32),
            origin="lower",
            cmap=colormaps["gray"].with_extremes(bad="#4d2f38"),
            norm=PowerNorm(0.5, *limits, clip=False),
            transform=placed,
            interpolation_stage="data",
        )
        self.lines, self.classes = [], pd.Series(dtype=int)
        if events is not None:
            self.classes = pd.Series(fragment_class(events["n_frag"]), events.index)
            for color, label in zip(CONTOURS, FRAGMENT_CLASSES, strict=True):
                self.lines += ax.plot([], [], color=color, lw=1, label=label, transform=placed)
        label = "{} (arcsec)" if grid.has_scale else "{} (px)"
        if grid.has_pointing:
            label = f"Solar {label}"
        ax.set(xlabel=label.format("x"), ylabel=label.format("y"))

    def place(self, t: int) -> np.ndarray:
        """The matrix from cube indices (x, y, 1) to the axes' coordinates in a frame."""
        grid, (x, y) = self.result.grid, self.corners[:3].T
        there: Any = reversed(grid.to_source(t, y, x)[1:])
        if grid.has_scale:  # with no pointing, from the first pixel
            there = (grid.to_solar if grid.has_pointing else grid.to_arcsec_offset)(t, y, x)
        return np.array([*there, np.ones(3)]) @ np.linalg.inv([x, y, np.ones(3)])

    def aim(self, t: int) -> None:
        """Set the axes by a frame's pointing."""
        self.placing.set_matrix(self.place(t))
        x, y = self.placing.transform(self.corners).T
        self.ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

    def show(self, t: int) -> None:
        # Without the floor, the square root would mark the darkest pixels as missing.
        self.image.set_data(np.maximum(layer(self.result, "data", t), self.image.norm.vmin))
        if self.lines:
            pieces = outlines(self.result.label_frame(t))
            classes = self.classes.reindex(pieces.label).to_numpy()
            for number, line in enumerate(self.lines):
                line.set_data(*pieces.path(classes == number))

    def add_keys(self) -> None:
        """The colour bar, and the legend of the contours."""
        unit = self.result.run["brightness_unit"]
        bar = self.ax.inset_axes((1.03, 0, 0.04, 1))
        self.ax.figure.colorbar(
            self.image, cax=bar, label=plain(f"Brightness ({unit})" if unit else "Brightness")
        )
        legend = self.ax.figure.legend(
            handles=self.lines, loc="outside lower center", ncols=3, frameon=False, fontsize=9
        )
        for line, text in zip(legend.get_lines(), legend.get_texts(), strict=True):
            line.set_linewidth(3)
            text.set_text(f"{text.get_text()} fragments")


def moment(result: Result, t: int) -> str:
    """A frame's number and time."""
    grid = result.grid
    words = f"Frame {grid.frame[t]}" if grid.frame[t] >= 0 else "Gap"
    if grid.time is not None:
        return f"{words}, {np.datetime_as_string(grid.time[t], 's').replace('T', ' ')} UT"
    return words if grid.seconds is None else f"{words}, {grid.seconds[t]:.0f} s"


def caption(result: Result, events: pd.DataFrame) -> str:
    """What is shown, so that a figure cannot be taken for another's."""
    name, total = str(result.meta.get("name", "Array"))[:70], len(result.events)
    if result.meta.get("synthetic") and "synthetic" not in name.lower():
        name += " (synthetic)"
    part = "" if len(events) == total else f"{len(events):,} of "
    return plain(f"{name}: {part}{total:,} {'event' if total == 1 else 'events'}")
