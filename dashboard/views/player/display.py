"""How a layer's values become colours, and the controls for that."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import param

from brightcore.cube import Mask
from brightcore.errors import SettingsError
from brightcore.figures.color_tables import STRETCHES
from brightcore.figures.event_colors import MASK_COLORS
from brightcore.figures.look import LAYER_NAMES, layer_limits

from ...colors import COLOR_MAPS, image_palette
from ...formatting import number
from ...ui import controls as ui
from ...ui.imaging import round_ticks, to_bytes
from ..common import Row, tick_label

LAYERS = {label: name for name, label in LAYER_NAMES.items()}
_MASK_NAMES = {code.value: code.name.lower().replace("_", " ") for code in Mask}


def checked_look(look: Any) -> dict[str, Any]:
    """Return a layer's choices from a link. Those that cannot be drawn raise a ValueError."""
    choices = Display("data", **look).choices
    if choices["limits"] and not choices["limits"][0] <= choices["limits"][1]:
        raise ValueError("limits")
    return choices


class Display(param.Parameterized):
    """Holds one layer's stretch, limits and colour map. `unit` is that of the data."""

    stretch: param.Selector[str] = param.Selector(objects=list(STRETCHES), doc="Stretch")
    color_map: param.Selector[str] = param.Selector(objects=list(COLOR_MAPS), doc="Colour map")
    limits = param.NumericTuple(None, length=2, doc="(low, high), or None for the next frame's")

    CHOICES = ("stretch", "color_map", "limits")

    def __init__(self, layer: str, unit: str = "", **params: Any) -> None:
        super().__init__(**params)
        self.layer = layer
        self.unit = "" if layer == "significance" else unit

    @property
    def choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.CHOICES}

    @property
    def palette(self) -> list[str]:
        """Return 256 colours, of which the first is for missing data."""
        return image_palette(self.color_map, self.layer)

    def to_bytes(self, image: np.ndarray) -> np.ndarray:
        """Convert an image to indices into `palette`. Limits that are unset are taken from it."""
        if self.layer == "mask":
            return np.fmax(image + 1, 0).astype(np.uint8)
        if self.limits is None:
            with param.discard_events(self):
                self.limits = layer_limits(self.layer, image)
        low, high = self.limits or (0, 1)
        return to_bytes(image, (low, high), self.stretch)

    def describe(self, value: float) -> str:
        """Write a pixel's value with its unit, or its class in a mask."""
        if not np.isfinite(value):
            return "missing"
        if self.layer == "mask":
            return _MASK_NAMES[int(value)]
        return f"{number(value, 4)} {self.unit}".strip()

    def controls(self, prefix: str = "") -> Row:
        """Return the colour bar, which is linear in value, and its controls.

        `prefix` goes before each control's name, so that one row can hold two colour bars.
        """
        if self.layer == "mask":
            named = zip(_MASK_NAMES.values(), MASK_COLORS, strict=False)
            return [ui.text(name, "swatch", color=color) for name, color in named]
        low, high = self.limits or (np.nan, np.nan)
        levels = to_bytes(np.linspace(0, 1, 48), (0, 1), self.stretch)
        palette = self.palette
        ticks = round_ticks(low, high)
        labels = map(tick_label, ticks)
        places = ((ticks - low) / (high - low)).round(4).tolist()
        auto = partial(setattr, self, "limits", None)
        why = "Take the limits from what is in view"
        return [
            ui.choice(self, "color_map") | {"name": f"{prefix}color_map"},
            ui.choice(self, "stretch") | {"name": f"{prefix}stretch"},
            self._limit_field(f"{prefix}low", low, "Lower limit"),
            ui.ramp((palette[level] for level in levels), labels, places=places),
            self._limit_field(f"{prefix}high", high, "Upper limit"),
            ui.text(self.unit, "muted fixed"),
            ui.button(f"{prefix}auto", "auto", auto, look="small", title=why),
        ]

    def _limit_field(self, name: str, value: float, title: str) -> ui.Item:
        def change(typed: str) -> None:
            try:
                limit = float(typed)
            except ValueError:
                raise SettingsError(f"{typed!r} is not a number. Type one, such as 250.") from None
            low, high = self.limits or (0, 1)
            if name.endswith("high"):
                high = limit
            else:
                if limit >= high:
                    high += limit - low  # until that is typed too
                low = limit
            if not -1e30 < low < high < 1e30:
                raise SettingsError("Type the lower limit first, then a higher one, within ±1e30.")
            self.limits = low, high

        return ui.field(name, f"{value:g}" if self.limits else "", change, title=title, size=5)
