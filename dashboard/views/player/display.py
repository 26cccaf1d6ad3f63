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

from ...colors import COLOR_MAPS, image_palette
from ...formatting import number
from ...ui import controls as ui
from ...ui.imaging import round_ticks, to_bytes

LAYERS = {label: name for name, label in LAYER_NAMES.items()}


class Display(param.Parameterized):
    """One layer's stretch, limits and colour map."""

    stretch: param.Selector[str] = param.Selector(objects=list(STRETCHES), doc="Stretch")
    color_map: param.Selector[str] = param.Selector(objects=list(COLOR_MAPS), doc="Colour map")
    limits: param.Parameter[tuple[float, float] | None] = param.Parameter(
        None, doc="(low, high), or None to take them from the next frame"
    )

    CHOICES = ("stretch", "color_map", "limits")

    def __init__(self, layer: str, **params: Any) -> None:
        super().__init__(**params)
        self.layer = layer

    @property
    def choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.CHOICES}

    @property
    def palette(self) -> list[str]:
        """256 colours, of which the first is for missing data."""
        return image_palette(self.color_map, self.layer)

    def to_bytes(self, image: np.ndarray) -> np.ndarray:
        if self.layer == "mask":
            return np.fmax(image + 1, 0).astype(np.uint8)
        if self.limits is None:
            with param.discard_events(self):
                self.limits = layer_limits(self.layer, image)
        return to_bytes(image, self.limits or (0, 1), self.stretch)

    def controls(self, unit: str, prefix: str = "") -> list[ui.Item]:
        """The colour bar, which runs evenly in value. `prefix` sets its controls' names apart."""
        if self.layer == "mask":
            names = (code.name.lower().replace("_", " ") for code in Mask)
            return [ui.text(n, "swatch", color=c) for n, c in zip(names, MASK_COLORS, strict=False)]
        low, high = self.limits or (np.nan, np.nan)
        levels = to_bytes(np.linspace(0, 1, 48), (0, 1), self.stretch)
        palette, ticks = self.palette, round_ticks(low, high)
        labels = [f"{tick:,.10g}" if 1e-3 <= abs(tick) < 1e7 else number(tick) for tick in ticks]
        places = ((ticks - low) / (high - low)).round(4).tolist()
        items = [
            ui.choice(self, "color_map"),
            ui.choice(self, "stretch"),
            self._limit("low", low, "Lower limit"),
            ui.ramp((palette[level] for level in levels), labels, places=places),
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
        return [
            item | {"name": prefix + item["name"]} if "name" in item else item for item in items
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
