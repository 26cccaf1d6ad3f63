"""What the figures and the movie share: Matplotlib, captions, and a frame with contours."""

import io
import threading
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib import colormaps, patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from ..cube import Mask
from ..errors import SettingsError
from ..layers import layer, limb
from ..readers.instruments import INSTRUMENT_TABLES
from ..results.contours import outlines
from ..results.result import Result
from ..selection import describe_counted
from .color_tables import MISSING, RAMPS, STRETCHES, color_table
from .event_colors import CASING, LIMB, MASK_COLORS, Coloring
from .look import LAYER_NAMES, Look, Window, within_image

RENDERING = threading.RLock()  # Matplotlib's text layout is not safe on two threads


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


def colormap(look: Look, levels: int) -> Any:
    """The look's colours with its stretch built in, so that a colour bar runs evenly in value."""
    if look.layer == "mask":
        return ListedColormap(MASK_COLORS).with_extremes(bad=MISSING)
    if look.color_map in RAMPS or look.color_map in INSTRUMENT_TABLES:
        table: Any = ListedColormap(color_table(look.color_map))
    elif look.color_map in colormaps:
        table = colormaps[look.color_map]
    else:
        raise SettingsError(
            f"There is no colour map {look.color_map!r}. Choose one of Matplotlib's, or from: "
            f"{', '.join([*RAMPS, *INSTRUMENT_TABLES])}."
        )
    stretched = table(STRETCHES[look.stretch](np.linspace(0, 1, levels)))
    return ListedColormap(stretched).with_extremes(bad=MISSING)


def add_color_legend(panel: Any, look: Look, coloring: Coloring) -> None:
    """What the events' colours mean, below a panel."""
    if look.color_by is None or not coloring.keys:
        return
    handles = [Patch(color=color, label=plain(label) or " ") for label, color in coloring.keys]
    heading = Patch(color="none", label=plain(look.result.column(look.color_by).title))
    close = {"columnspacing": 0, "handletextpad": 0} if coloring.ramp else {"columnspacing": 1.2}
    if coloring.ramp:  # each label follows its colour, so the lower end goes with the heading
        heading.set_label(f"{heading.get_label()}:  {handles[0].get_label()} ")
        handles[-1].set_label(f" {handles[-1].get_label()}")
        handles[0].set_label(" ")
    panel.legend(
        handles=[heading, *handles],
        loc="outside lower center",
        ncols=len(handles) + 1,
        frameon=False,
        **close,
    )


class FrameView:
    """A frame on a pair of axes, in solar coordinates where they are known, with contours.

    `window` is (x0, x1, y0, y1) in cube indices.
    """

    def __init__(
        self,
        ax: Any,
        look: Look,
        events: pd.DataFrame | None,
        limits: tuple[float, float],
        window: Window | None = None,
    ) -> None:
        self.ax, self.look, self.result, grid = ax, look, look.result, look.result.grid
        x0, x1, y0, y1 = within_image(look.result, window)
        self.corners = np.array([[x0, y0], [x1, y0], [x0, y1], [x1, y1]])
        self.placing = Affine2D()
        placed = self.placing + ax.transData
        is_mask = look.layer == "mask"
        self.image = ax.imshow(
            np.zeros(grid.shape[1:], np.float32),
            origin="lower",
            cmap=colormap(look, 16_384),  # enough for the steep start of a log stretch
            norm=Normalize(*((-0.5, len(MASK_COLORS) - 0.5) if is_mask else limits)),
            transform=placed,
            interpolation="nearest" if is_mask else "auto",
            interpolation_stage="data",
        )
        ax.set_facecolor(MISSING)  # the corners that a rolled image leaves
        cased = [patheffects.withStroke(linewidth=2.2, foreground=CASING, capstyle="projecting")]
        style = {"lw": 1.1, "transform": placed, "path_effects": cased}
        self.ids = pd.Index([]) if events is None else events.index
        self.coloring = look.coloring(self.ids)
        palette = () if events is None else self.coloring.palette
        self.lines = [ax.plot([], [], color=color, **style)[0] for color in palette]
        self.limb = ax.plot([], [], color=LIMB, **style) if look.limb else []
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
        self.image.set_data(layer(self.result, self.look.layer, t))
        for line in self.limb:
            line.set_data(*limb(self.result, t)[::-1])
        if self.lines:
            pieces = outlines(self.result.label_frame(t))
            colors = pd.Series(self.coloring.index, self.ids).reindex(pieces.label).to_numpy()
            for number, line in enumerate(self.lines):
                line.set_data(*pieces.path(colors == number))

    def add_keys(self) -> None:
        """The colour bar, and the legend of the contours."""
        look, panel = self.look, self.ax.figure
        label = "Brightness" if look.layer == "data" else LAYER_NAMES[look.layer]
        if look.layer not in ("significance", "mask") and self.result.run["brightness_unit"]:
            label += f" ({self.result.run['brightness_unit']})"
        colors = ScalarMappable(self.image.norm, colormap(look, 512))
        bar = panel.colorbar(colors, cax=self.ax.inset_axes((1.03, 0, 0.04, 1)), label=plain(label))
        if look.layer == "mask":
            bar.set_ticks(list(Mask), labels=[c.name.lower().replace("_", " ") for c in Mask])
            bar.ax.set_ylim(top=max(Mask) + 0.5)
        add_color_legend(panel, look, self.coloring)


def caption(result: Result, events: pd.DataFrame) -> str:
    """What is shown, so that a figure cannot be taken for another's."""
    name = str(result.meta.get("name", "Array"))[:70]
    if result.meta.get("synthetic") and "synthetic" not in name.lower():
        name += " (synthetic)"
    return f"{plain(name)}\n{describe_counted(result.events, events.index)}"
