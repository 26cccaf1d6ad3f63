"""The colours of events. Each means the same on a screen and on paper."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.formatting import as_numbers, categories, cell, clock, number
from ..statistics import FRAGMENT_CLASSES, fragment_class, on_scale
from .color_tables import blend

GREY = "#8d96a3"
ACCENT = "#3a97dd"
CASING = "#000000b0"  # a dark edge under every outline, so that it shows on any colour table
FOCUS = "#4dff6a"  # the event in focus; green, since red is lost in the instruments' tables
LINE = "#ffffff"  # the space-time diagram's path
SECOND_COLOR = "#c4b0ff"  # for a second observation's outlines; no event of the first has it
TRAIL_FRAMES = 12  # how far back a trail goes; longer ones crowd the image
LIMB = "#ffffff"
# After Okabe and Ito, whose colours stay distinct to colour-blind eyes.
DISTINCT = ("#3fa7ea", "#e69f00", "#d673b0", "#009e73", "#d55e00", "#0072b2", "#c9bd1e", "#8f6fd6")
VERDICT_COLORS = {
    "real": "#009e73",
    "artefact": "#d55e00",
    "unsure": "#c9bd1e",
    "disputed": "#d673b0",
    "unreviewed": "#7fa3c4",
}
RAMP = blend(("#4f63d2", "#1fa6a0", "#6cc84f", "#e3d826"), 9)
MASK_COLORS = ("#000000", *DISTINCT)  # for the codes of `Mask`


class Coloring(NamedTuple):
    """The colours of some events, as an index into `palette`, with the legend's labels."""

    index: np.ndarray  # type: ignore[assignment]
    palette: tuple[str, ...]
    labels: tuple[str, ...]  # one for each colour, or the two ends of a ramp
    ramp: bool = False

    @property
    def keys(self) -> list[tuple[str, str]]:
        """Return each legend entry's label and colour. A ramp has labels at its ends only."""
        labels = self.labels
        if self.ramp:
            labels = (labels[0], *[""] * (len(RAMP) - 2), labels[1])
        return list(zip(labels, self.palette, strict=False))


def color_events(events: pd.DataFrame, name: str | None, *, log: bool = False) -> Coloring:
    """Colour events by a column: by category, along a ramp, or by the paper's n_frag classes.

    A missing value is grey.
    """
    if name not in events:
        return Coloring(np.zeros(len(events), np.uint8), (ACCENT,), ())
    column = events[name]
    values = as_numbers(column)
    palette: tuple[str, ...]
    labels: tuple[str, ...]
    if name == "n_frag":
        index = np.where(np.isnan(values), np.nan, fragment_class(values))
        palette = DISTINCT[:3]
        labels = FRAGMENT_CLASSES
    elif (names := categories(column)) is not None:
        palette = DISTINCT[: len(names)]
        if set(names) <= set(VERDICT_COLORS):
            palette = tuple(VERDICT_COLORS[name] for name in names)
        index = np.minimum(values, len(palette) - 1)
        labels = tuple(map(cell, names))
        if len(names) > len(DISTINCT):
            labels = (*labels[:7], "others")
    else:
        scaled = on_scale(values, log=log)
        known = scaled[~np.isnan(scaled)]
        ends = np.percentile(known, [1, 99]) if known.size else np.full(2, np.nan)
        index = np.clip((scaled - ends[0]) / (np.ptp(ends) or 1) * len(RAMP), 0, len(RAMP) - 1)
        show = clock if column.dtype.kind == "M" else number
        palette = RAMP
        labels = tuple(map(show, 10**ends if log else ends))
    index = np.nan_to_num(index, nan=len(palette)).astype(np.uint8)
    return Coloring(index, (*palette, GREY), labels, ramp=palette is RAMP)
