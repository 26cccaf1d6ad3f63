"""A second observation laid over the player's image, to blink or to blend."""

from collections.abc import Callable

import numpy as np
from bokeh import models

from brightcore.figures.look import layer_style

from ...formatting import number
from ...state.result import State
from ...state.second_channel import SecondChannel
from ...ui import plots
from ...ui.imaging import Crop
from .display import Display

_CLEAR = "#00000000"


class SecondImage:
    """The same layer as the image beneath, in its own colours. `restyled` asks for a `draw`."""

    def __init__(self, plot: models.Plot, restyled: Callable[[], None]) -> None:
        self._mapper = models.LinearColorMapper(palette=[_CLEAR], low=-0.5, high=255.5)
        self.source = plots.image(plot, "second", self._mapper)
        self._glyph, self._restyled = plot.renderers[-1].glyph, restyled
        self._displays: dict[str, Display] = {}
        self._second: SecondChannel | None = None
        self.display: Display | None = None
        self.unit = ""
        self.on_draw: Callable[[], None] = lambda: None

    def draw(
        self,
        state: State,
        second: SecondChannel | None,
        layer: str,
        crop: Crop,
        put: Callable[..., None],
    ) -> None:
        if second is None:
            self.display = None
            return plots.put(self.source)
        self._values = second.image(state.grid, state.frame, layer, crop, state.frames.get)
        if second is not self._second:
            self._second, self._displays = second, {}
        if layer not in self._displays:
            self._displays[layer] = Display(layer, **layer_style(second.result, layer))
            self._displays[layer].param.watch(lambda *_: self._restyled(), list(Display.CHOICES))
        self.display = self._displays[layer]
        plain = layer in ("significance", "mask")
        self.unit = "" if plain else second.result.column("max_brightness").unit
        image = self.display.to_bytes(self._values)
        put(self.source, image=[image], **crop.placement(image))
        self.on_draw()

    def show(self, opacity: float, *, blended: bool) -> None:
        """Blended, its gaps are clear. In a blink they are dark, or the first would pass for it."""
        self._glyph.global_alpha = opacity
        if self.display:
            missing, *colors = self.display.palette
            self._mapper.palette = [_CLEAR if blended else missing, *colors]

    def describe(self, crop: Crop, y: int, x: int) -> str:
        value = crop.value_at(self._values, y, x)
        return f"{number(value, 4)} {self.unit}".strip() if np.isfinite(value) else "missing"
