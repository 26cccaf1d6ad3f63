"""How a layer's values become colours, and the controls for that."""

from __future__ import annotations

from typing import Any

import numpy as np
import param

from brightcore.cube import Mask
from brightcore.errors import SettingsError
from brightcore.figures.color_tables import STRETCHES
from brightcore.figures.event_colors import MASK_COLORS
from brightcore.figures.look import LAYER_NAMES, layer_limits
from brightcore.results.result import Result

from ...colors import COLOR_MAPS, image_palette
from ...formatting import number
from ...ui import controls as ui
from ...ui.imaging import round_ticks, to_bytes
from ..common import tick_label

LAYERS = {label: name for name, label in LAYER_NAMES.items()}


def layer_unit(result: Result, layer: str) -> str:
    """Return the unit of a layer's values."""
    return "" if layer in ("significance", "mask") else result.column("max_brightness").unit


def pixel_text(value: float, unit: str) -> str:
    """Write a pixel's value with its unit, for the readout."""
    return f"{number(value, 4)} {unit}".strip() if np.isfinite(value) else "missing"


def checked_look(look: Any) -> dict[str, Any]:
    """Return a layer's choices from a link. Those that cannot be drawn raise a ValueError."""
    choices = Display("data", **look).choices
    if choices["limits"] and not choices["limits"][0] <= choices["limits"][1]:
        raise ValueError("limits")
    return choices


class Display(param.Parameterized):
    """Holds one layer's stretch, limits and colour map."""

    stretch: param.Selector[str] = param.Selector(objects=list(STRETCHES), doc="Stretch")
    color_map: param.Selector[str] = param.Selector(objects=list(COLOR_MAPS), doc="Colour map")
    limits = param.NumericTuple(None, length=2, doc="(low, high), or None for the next frame's")

    CHOICES = ("stretch", "color_map", "limits")

    def __init__(self, layer: str, **params: Any) -> None:
        super().__init__(**params)
        self.layer = layer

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

    def controls(self, unit: str, prefix: str = "") -> list[ui.Item]:
        """Return the colour bar, which is linear in value, and its controls.

        `prefix` goes before each control's name, so that one row can hold two colour bars.
        """
        if self.layer == "mask":
            names = (code.name.lower().replace("_", " ") for code in Mask)
            return [ui.text(n, "swatch", color=c) for n, c in zip(names, MASK_COLORS, strict=False)]
        low, high = self.limits or (np.nan, np.nan)
        levels = to_bytes(np.linspace(0, 1, 48), (0, 1), self.stretch)
        palette = self.palette
        ticks = round_ticks(low, high)
        labels = map(tick_label, ticks)
        places = ((ticks - low) / (high - low)).round(4).tolist()
        items = [
            ui.choice(self, "color_map"),
            ui.choice(self, "stretch"),
            self._limit_field("low", low, "Lower limit"),
            ui.ramp((palette[level] for level in levels), labels, places=places),
            self._limit_field("high", high, "Upper limit"),
            ui.text(unit, "muted fixed"),
            ui.button(
                "auto",
                "auto",
                lambda: self.param.update(limits=None),
                look="small",
                title="Take the limits from what is in view",
            ),
        ]
        return [
            item | {"name": prefix + item["name"]} if "name" in item else item for item in items
        ]

    def _limit_field(self, name: str, value: float, title: str) -> ui.Item:
        def change(typed: str) -> None:
            limits = dict(zip(("low", "high"), self.limits or (0, 1), strict=True))
            width = limits["high"] - limits["low"]
            try:
                limits[name] = float(typed)
            except ValueError:
                raise SettingsError(f"{typed!r} is not a number. Type one, such as 250.") from None
            if name == "low" and limits["low"] >= limits["high"]:
                limits["high"] = limits["low"] + width  # until that is typed too
            if not -1e30 < limits["low"] < limits["high"] < 1e30:
                raise SettingsError("Type the lower limit first, then a higher one, within ±1e30.")
            self.limits = limits["low"], limits["high"]

        return ui.field(name, f"{value:g}" if self.limits else "", change, title=title, size=5)
