"""These colours are legible on light and dark pages, so that CSS alone can change the theme."""

from bokeh import palettes

from brightcore.errors import SettingsError
from brightcore.figures.color_tables import MISSING, RAMPS, color_table
from brightcore.figures.event_colors import (
    ACCENT,
    DISTINCT,
    FOCUS,
    GREY,
    MASK_COLORS,
    RAMP,
    VERDICT_COLORS,
    Coloring,
    color_events,
)
from brightcore.readers.instruments import INSTRUMENT_TABLES

__all__ = [
    "ACCENT",
    "DISTINCT",
    "FOCUS",
    "GREY",
    "RAMP",
    "VERDICT_COLORS",
    "Coloring",
    "color_events",
]

INK = "#788291"  # text and ticks on plots
FIT = "#00a878"  # fitted curves
MARK = "#f0503c"  # markers that must stand out, such as a histogram's mean

# The perceptually uniform colour maps. Matplotlib has them under the same names.
_UNIFORM = {name: getattr(palettes, name)(256)[1:] for name in ("inferno", "viridis", "cividis")}
COLOR_MAPS = (*RAMPS, *_UNIFORM, *INSTRUMENT_TABLES)


def image_palette(color_map: str, layer: str = "data") -> list[str]:
    """Return the 256 colours of an image. The first one is for missing data."""
    if color_map not in COLOR_MAPS:
        raise SettingsError(f"There is no colour map {color_map!r}. Choose from {COLOR_MAPS}.")
    if layer == "mask":
        return [MISSING, *MASK_COLORS, *[MISSING] * (255 - len(MASK_COLORS))]
    return [MISSING, *(_UNIFORM.get(color_map) or color_table(color_map))]
