"""Colours. All of them read on light and on dark, so the theme is a matter of CSS alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from bokeh import palettes

from brightcore.statistics import FRAGMENT_CLASSES, fragment_class, on_scale

from .formatting import as_numbers, categories, cell, clock, number

INK = "#788291"
GREY = "#8d96a3"
ACCENT = "#3a97dd"
FIT = "#00a878"
MARK = "#f0503c"
# After Okabe and Ito, whose colours stay distinct to colour-blind eyes.
DISTINCT = ("#3fa7ea", "#e69f00", "#d673b0", "#009e73", "#d55e00", "#0072b2", "#c9bd1e", "#8f6fd6")
VERDICT_COLORS = {
    "real": "#009e73",
    "artefact": "#d55e00",
    "unsure": "#c9bd1e",
    "disputed": "#d673b0",
    "unreviewed": "#7fa3c4",
}
RAMP = palettes.Viridis256[70:250:22]


class Coloring(NamedTuple):
    """An index into `palette` for each event, and what the colours mean."""

    index: np.ndarray  # type: ignore[assignment]
    palette: tuple[str, ...]
    labels: tuple[str, ...]  # one for each colour, or the two ends of a ramp
    ramp: bool = False


def color_events(events: pd.DataFrame, name: str | None, *, log: bool = False) -> Coloring:
    """Colour by the paper's classes for n_frag, by category, or along a ramp. NaN is grey."""
    if name not in events:
        return Coloring(np.zeros(len(events), np.uint8), (ACCENT,), ())
    column = events[name]
    values = as_numbers(column)
    ramp = False
    palette: tuple[str, ...]
    labels: tuple[str, ...]
    if name == "n_frag":
        index = np.where(np.isnan(values), np.nan, fragment_class(values))
        palette, labels = DISTINCT[:3], FRAGMENT_CLASSES
    elif (names := categories(column)) is not None:
        palette = tuple(DISTINCT[i] for i in range(min(len(names), len(DISTINCT))))
        if set(names) <= set(VERDICT_COLORS):
            palette = tuple(VERDICT_COLORS[name] for name in names)
        index, labels = values, tuple(map(cell, names))
        if len(names) > len(DISTINCT):
            index, labels = np.minimum(values, len(palette) - 1), (*labels[:7], "others")
    else:
        scaled = on_scale(values, log=log)
        known = scaled[~np.isnan(scaled)]
        ends = np.percentile(known, [1, 99]) if known.size else np.full(2, np.nan)
        index = np.clip((scaled - ends[0]) / (np.ptp(ends) or 1) * len(RAMP), 0, len(RAMP) - 1)
        show = clock if column.dtype.kind == "M" else number
        palette, labels, ramp = RAMP, tuple(map(show, 10**ends if log else ends)), True
    index = np.nan_to_num(index, nan=len(palette)).astype(np.uint8)
    return Coloring(index, (*palette, GREY), labels, ramp)


def _ramp(*stops: str) -> tuple[str, ...]:
    return tuple(palettes.interp_palette(stops, 255))


COLOR_MAPS = {
    "gray": _ramp("#000000", "#ffffff"),
    "heat": _ramp("#000000", "#7a1600", "#dc5a00", "#ffbe5a", "#ffffff"),
    "inferno": palettes.Inferno256[1:],
    "viridis": palettes.Viridis256[1:],
    "cividis": palettes.Cividis256[1:],
    "inverted": _ramp("#ffffff", "#000000"),
    "blue-red": _ramp("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"),
}
