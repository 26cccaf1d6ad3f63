"""A sheet of events, each at its peak above its light curve."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..readers.instruments import instrument_table
from ..results.contours import outlines
from .charts import Subject
from .drawing import DARK_EDGE, colormap, plain
from .event_colors import ACCENT, FOCUS

COLUMNS = 6


def gallery(panel: Any, subject: Subject) -> str:
    """Draw each event at its peak, with its outline, and its light curve below."""
    result = subject.result
    look = subject.look
    cuts = subject.cut_outs
    if not cuts:
        raise InputError("This figure shows events, and none is selected. Select some.")
    table = look.color_map if look.layer == "data" else instrument_table(result.meta)
    colors = colormap(replace(look, layer="data", color_map=table, stretch="linear"), 256)
    rows = math.ceil(len(cuts) / COLUMNS)
    cells = panel.add_gridspec(2 * rows, COLUMNS, height_ratios=[3, 1] * rows)
    for number, cut in enumerate(cuts):
        row, column = divmod(number, COLUMNS)
        ax, below = (panel.add_subplot(cells[2 * row + i, column]) for i in (0, 1))
        low, high = cut.limits
        ax.imshow(cut.images[cut.peak], colors, vmin=low, vmax=high, origin="lower")
        edge = outlines(cut.inside[cut.peak].astype(np.uint8)).path()
        ax.plot(*edge, color=FOCUS, lw=0.9, path_effects=DARK_EDGE)
        text_style = {
            "color": "w",
            "fontsize": 8,
            "transform": ax.transAxes,
            "path_effects": DARK_EDGE,
        }
        ax.text(0.04, 0.96, str(cut.event_id), va="top", weight="bold", **text_style)
        ax.text(0.96, 0.04, cut.width(result), ha="right", **text_style)
        ax.set(xticks=[], yticks=[])
        when = cut.elapsed()[0]
        during = cut.light_curve["during"].to_numpy()
        below.axvspan(*when[during][[0, -1]], color=ACCENT, alpha=0.18, lw=0)
        below.plot(when, cut.light_curve["brightness"], color="k", lw=0.9)
        below.tick_params(labelsize=7, length=2, pad=1)
        below.locator_params(nbins=3)
        below.spines[["top", "right"]].set_visible(False)
    which = "" if subject.gallery else "the brightest "
    time = "seconds" if result.grid.seconds is not None else "frames"
    unit = f" ({cuts[0].unit})" if cuts[0].unit else ""
    panel.supxlabel(
        f"Each at its peak, on its own colour scale. Below: its pixels' mean{plain(unit)}, "
        f"against {time} from its start",
        fontsize=10,
    )
    return f"{subject.caption}; {which}{len(cuts)} are shown"
