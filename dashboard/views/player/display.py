"""How a layer's values become colours, and the controls for that."""

from __future__ import annotations

from typing import Any

import numpy as np
import param

from brightcore.cube import Mask
from brightcore.errors import SettingsError

from ...colors import COLOR_MAPS, DISTINCT
from ...formatting import number
from ...ui import controls as ui
from ...ui.imaging import STRETCHES, auto_limits, to_bytes

LAYERS = {
    "Data": "data",
    "Filtered": "filtered",
    "Significance": "significance",
    "Running difference": "difference",
    "Mask": "mask",
}
_MISSING = "#8d96a344"
_MASK_COLORS = ("#14171c", *DISTINCT)


class Display(param.Parameterized):
    """One layer's stretch, limits and colour map."""

    stretch: param.Selector[str] = param.Selector(objects=list(STRETCHES), doc="Stretch")
    color_map: param.Selector[str] = param.Selector(objects=list(COLOR_MAPS), doc="Colour map")
    limits: param.Parameter[tuple[float, float] | None] = param.Parameter(
        None, doc="(low, high), or None to take them from the next frame"
    )

    CHOICES = ("stretch", "color_map", "limits")

    def __init__(self, layer: str, **params: Any) -> None:
        look = {"data": {"stretch": "sqrt"}, "significance": {"color_map": "inferno"}}
        super().__init__(**look.get(layer, {}) | params)
        self.layer = layer

    @property
    def palette(self) -> list[str]:
        """256 colours, of which the first is for missing data."""
        if self.layer == "mask":
            return [_MISSING, *_MASK_COLORS, *[_MISSING] * (255 - len(_MASK_COLORS))]
        return [_MISSING, *COLOR_MAPS[self.color_map]]

    def to_bytes(self, image: np.ndarray) -> np.ndarray:
        if self.layer == "mask":
            return np.fmax(image + 1, 0).astype(np.uint8)
        if self.limits is None:
            limits = auto_limits(image, symmetric=self.layer in ("filtered", "difference"))
            with param.discard_events(self):
                self.limits = (0, limits[1]) if limits and self.layer == "significance" else limits
        return to_bytes(image, self.limits or (0, 1), self.stretch)

    def controls(self, unit: str) -> list[ui.Item]:
        """The colour bar, which runs evenly in value from one limit to the other."""
        if self.layer == "mask":
            names = (code.name.lower().replace("_", " ") for code in Mask)
            return [
                ui.text(n, "swatch", color=c) for n, c in zip(names, _MASK_COLORS, strict=False)
            ]
        low, high = self.limits or (np.nan, np.nan)
        levels = to_bytes(np.linspace(0, 1, 48), (0, 1), self.stretch)
        palette = COLOR_MAPS[self.color_map]
        labels = [number(low + (high - low) * part / 6) for part in (1, 3, 5)]
        return [
            ui.choice(self, "color_map"),
            ui.choice(self, "stretch"),
            self._limit("low", low, "Lower limit"),
            ui.ramp((palette[level - 1] for level in levels), labels if self.limits else ()),
            self._limit("high", high, "Upper limit"),
            ui.text(unit, "muted fixed"),
            ui.button(
                "auto",
                "auto",
                lambda: self.param.update(limits=None),
                look="small",
                title="Take the limits from what is in view",
            ),
        ]

    def _limit(self, name: str, value: float, title: str) -> ui.Item:
        def change(typed: str) -> None:
            limits = dict(zip(("low", "high"), self.limits or (0, 1), strict=True))
            try:
                limits[name] = float(typed)
            except ValueError:
                raise SettingsError(f"{typed!r} is not a number. Type one, such as 250.") from None
            if not -1e30 < limits["low"] < limits["high"] < 1e30:
                raise SettingsError("The lower limit must be below the upper, and within ±1e30.")
            self.limits = limits["low"], limits["high"]

        return ui.field(name, f"{value:g}" if self.limits else "", change, title=title, size=5)
