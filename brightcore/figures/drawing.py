"""Drawing that the figures and the movie share: colours, captions, and a frame with contours."""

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
DARK_EDGE = [patheffects.withStroke(linewidth=2.2, foreground=CASING, capstyle="projecting")]


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook shows, although pyplot keeps no reference to it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with RENDERING:
            self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plain(text: str) -> str:
    """Escape text, so that Matplotlib does not read it as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def colormap(look: Look, levels: int) -> Any:
    """Return the look's colour map with its stretch built in, so that a colour bar is linear."""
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
    """Add a legend of the events' colours below a panel."""
    if look.color_by is None or not coloring.keys:
        return
    handles = [Patch(color=color, label=plain(label) or " ") for label, color in coloring.keys]
    heading = Patch(color="none", label=plain(look.result.column(look.color_by).title))
    spacing = {"columnspacing": 1.2}
    if coloring.ramp:
        spacing = {"columnspacing": 0, "handletextpad": 0}
        # A label follows its colour, so the label of the ramp's lower end joins the heading.
        heading.set_label(f"{heading.get_label()}:  {handles[0].get_label()} ")
        handles[-1].set_label(f" {handles[-1].get_label()}")
        handles[0].set_label(" ")
    panel.legend(
        handles=[heading, *handles],
        loc="outside lower center",
        ncols=len(handles) + 1,
        frameon=False,
        **spacing,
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
        self.ax = ax
        self.look = look
        self.result = look.result
        grid = look.result.grid
        x0, x1, y0, y1 = within_image(look.result, window)
        self.corners = np.array([[x0, y0], [x1, y0], [x0, y1], [x1, y1]])
        self.index_to_axes = Affine2D()
        transform = self.index_to_axes + ax.transData
        is_mask = look.layer == "mask"
        self.image = ax.imshow(
            np.zeros(grid.shape[1:], np.float32),
            origin="lower",
            cmap=colormap(look, 16_384),  # enough for the steep start of a log stretch
            norm=Normalize(*((-0.5, len(MASK_COLORS) - 0.5) if is_mask else limits)),
            transform=transform,
            interpolation="nearest" if is_mask else "auto",
            interpolation_stage="data",
        )
        ax.set_facecolor(MISSING)  # the corners that a rolled image leaves
        style = {"lw": 1.1, "transform": transform, "path_effects": DARK_EDGE}
        self.ids = pd.Index([]) if events is None else events.index
        self.coloring = look.coloring(self.ids)
        palette = () if events is None else self.coloring.palette
        self.lines = [ax.plot([], [], color=color, **style)[0] for color in palette]
        self.limb = ax.plot([], [], color=LIMB, **style) if look.limb else []
        label = "{} (arcsec)" if grid.has_scale else "{} (px)"
        if grid.has_pointing:
            label = f"Solar {label}"
        ax.set(xlabel=label.format("x"), ylabel=label.format("y"))

    def matrix(self, t: int) -> np.ndarray:
        """Return the affine matrix from cube indices (x, y, 1) to the axes, in frame `t`."""
        grid = self.result.grid
        x, y = self.corners[:3].T
        position: Any
        if not grid.has_scale:
            position = reversed(grid.to_source(t, y, x)[1:])
        elif grid.has_pointing:
            position = grid.to_solar(t, y, x)
        else:
            position = grid.to_arcsec_offset(t, y, x)
        return np.array([*position, np.ones(3)]) @ np.linalg.inv([x, y, np.ones(3)])

    def set_pointing(self, t: int) -> None:
        """Place the image and set the axes' limits by the pointing of frame `t`."""
        self.index_to_axes.set_matrix(self.matrix(t))
        x, y = self.index_to_axes.transform(self.corners).T
        self.ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

    def show(self, t: int) -> None:
        """Draw the image, the limb and the contours of frame `t`."""
        self.image.set_data(layer(self.result, self.look.layer, t))
        for line in self.limb:
            line.set_data(*limb(self.result, t)[::-1])
        if self.lines:
            pieces = outlines(self.result.label_frame(t))
            colors = pd.Series(self.coloring.index, self.ids).reindex(pieces.label).to_numpy()
            for number, line in enumerate(self.lines):
                line.set_data(*pieces.path(colors == number))

    def add_legends(self) -> None:
        """Add the colour bar, and the legend of the contours."""
        look = self.look
        panel = self.ax.figure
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
    """Return a title that names the observation and says which events are shown."""
    name = str(result.meta.get("name", "Array"))[:70]
    if result.meta.get("synthetic") and "synthetic" not in name.lower():
        name += " (synthetic)"
    return f"{plain(name)}\n{describe_counted(result.events, events.index)}"
