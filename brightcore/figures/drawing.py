"""Drawing that the figures and the movie share: colours, captions, and a frame with contours."""

import io
import threading
from collections.abc import Sequence
from typing import Any

import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib import colormaps, patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from ..cube import Mask
from ..errors import SettingsError
from ..layers import limb
from ..readers.instruments import INSTRUMENT_TABLES
from ..results.contours import outlines
from ..results.result import Result
from ..selection import describe_counted
from .color_tables import MISSING, RAMPS, STRETCHES, color_table
from .event_colors import CASING, LIMB, LINE, MASK_COLORS, SECOND_COLOR, TRAIL_FRAMES, Coloring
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
    """A frame on a pair of axes, in solar coordinates where they are known, with the look's marks.

    Without `events` it is bare. Its colour limits suit the `frames`, which like `window`
    (x0, x1, y0, y1) are in cube indices. `artists` lists all that lies within the axes.
    """

    def __init__(
        self,
        ax: Any,
        look: Look,
        events: pd.DataFrame | None,
        frames: Sequence[int],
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
            norm=Normalize(
                *((-0.5, len(MASK_COLORS) - 0.5) if is_mask else look.limits_over(frames))
            ),
            transform=transform,
            interpolation="nearest" if is_mask else "auto",
            interpolation_stage="data",
        )
        ax.set_facecolor(MISSING)  # the corners that a rolled image leaves
        style = {"lw": 1.1, "transform": transform, "path_effects": DARK_EDGE}
        self.ids = pd.Index([]) if events is None else events.index
        self.coloring = look.coloring(self.ids)
        self._colors = pd.Series(np.array(self.coloring.palette)[self.coloring.index], self.ids)
        palette = (SECOND_COLOR,) if look.second else self.coloring.palette
        outlined = look.contours and events is not None
        self.lines = [ax.plot([], [], color=color, **style)[0] for color in palette if outlined]
        self.limb = ax.plot([], [], color=LIMB, **style) if look.limb else []
        self._trails = ax.add_collection(LineCollection([], **style))
        self._centroids = ax.scatter([], [], 10, lw=0, transform=transform, zorder=3)
        self._tracks = self._place(self.result.tracks, "frame")
        if events is not None:
            if look.event_map and not look.second:
                at = self._place(events.reset_index(), "t_frame")
                ax.scatter(at.x, at.y, 14, self._colors, ec=CASING, lw=0.4, transform=transform)
            if look.line is not None:
                _, y, x = grid.to_index(0, *look.line[::-1])
                ax.plot(x, y, ".-", c=LINE, markevery=[0], **style)
            if look.outline is not None:
                _, y, x = grid.to_index(0, *look.outline[::-1])
                ax.plot([*x, x[0]], [*y, y[0]], "w--", **style)
        self.artists = [self.image, *ax.lines, *ax.collections]
        label = "{} (arcsec)" if grid.has_scale else "{} (px)"
        if grid.has_pointing:
            label = f"Solar {label}"
        ax.set(xlabel=label.format("x"), ylabel=label.format("y"))

    def _place(self, table: pd.DataFrame, frame: str) -> pd.DataFrame:
        """Return the rows of the shown events, with their `t`, `y` and `x` in cube indices."""
        table = table[table["event_id"].isin(self.ids)]
        t, y, x = self.result.grid.to_index(table[frame], table["y_px"], table["x_px"])
        return table.assign(t=np.rint(t), y=y, x=x)

    def matrix(self, t: int) -> np.ndarray:
        """Return the affine matrix from cube indices (x, y, 1) to the axes, in frame `t`."""
        grid = self.result.grid
        x, y = self.corners[:3].T
        if grid.has_pointing:
            position = grid.to_solar(t, y, x)
        elif grid.has_scale:
            position = grid.to_arcsec_offset(t, y, x)
        else:
            position = grid.to_source(t, y, x)[1:][::-1]
        return np.array([*position, np.ones(3)]) @ np.linalg.inv([x, y, np.ones(3)])

    def set_pointing(self, t: int) -> None:
        """Place the image and set the axes' limits by the pointing of frame `t`."""
        self.index_to_axes.set_matrix(self.matrix(t))
        x, y = self.index_to_axes.transform(self.corners).T
        self.ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

    def show(self, t: int) -> None:
        """Draw the image, the limb, the contours and the trails of frame `t`."""
        look = self.look
        self.image.set_data(look.image(t))
        for line in self.limb:
            line.set_data(*limb(self.result, t)[::-1])
        if self.lines and look.second:
            pieces = look.second.contours(self.result.grid, t)
            reliable = np.isin(pieces.label, look.second.result.reliable_events.index)
            self.lines[0].set_data(*pieces.path(reliable))
        elif self.lines:
            pieces = outlines(self.result.label_frame(t))
            colors = pd.Series(self.coloring.index, self.ids).reindex(pieces.label).to_numpy()
            for number, line in enumerate(self.lines):
                line.set_data(*pieces.path(colors == number))
        if look.trails and not look.second:
            recent = self._tracks[self._tracks.t.between(t - TRAIL_FRAMES, t)]
            now = recent[recent.t == t]
            trails = [recent.loc[recent.event_id == each, ["x", "y"]] for each in now.event_id]
            colors = self._colors[now.event_id].to_numpy()
            self._trails.set(segments=trails, color=colors)
            self._centroids.set(offsets=now[["x", "y"]], facecolor=colors)

    def add_color_bar(self) -> None:
        """Add the colour bar, and the name of a second observation."""
        look = self.look
        label = "Brightness" if look.layer == "data" else LAYER_NAMES[look.layer]
        unit = (look.second or self).result.run["brightness_unit"]
        if unit and look.layer not in ("significance", "mask"):
            label += f" ({unit})"
        if look.second:
            self.ax.set_title(plain(look.second.name), fontsize=10)
        colors = ScalarMappable(self.image.norm, colormap(look, 512))
        bar = self.ax.figure.colorbar(
            colors, cax=self.ax.inset_axes((1.03, 0, 0.04, 1)), label=plain(label)
        )
        if look.layer == "mask":
            bar.set_ticks(list(Mask), labels=[c.name.lower().replace("_", " ") for c in Mask])
            bar.ax.set_ylim(top=max(Mask) + 0.5)


def frame_pair(
    panel: Any, look: Look, events: pd.DataFrame, frames: Sequence[int], window: Window | None
) -> list[FrameView]:
    """Lay out the look and the one `beside` it, or else the look twice: bare, and with marks."""
    left, right = panel.subplots(1, 2)
    views = [
        FrameView(left, look, events if look.beside else None, frames, window),
        FrameView(right, look.beside or look, events, frames, window),
    ]
    for view in views if look.beside else views[1:]:
        view.add_color_bar()
    if look.contours or look.trails or look.event_map:
        add_color_legend(panel, look, views[1].coloring)
    return views


def caption(result: Result, events: pd.DataFrame) -> str:
    """Return a title that names the observation and says which events are shown."""
    name = str(result.meta.get("name", "Array"))[:70]
    if result.meta.get("synthetic") and "synthetic" not in name.lower():
        name += " (synthetic)"
    return f"{plain(name)}\n{describe_counted(result.events, events.index)}"
