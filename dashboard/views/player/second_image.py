"""A second observation laid over the player's image, to blink or to blend."""

from collections.abc import Callable

from bokeh import models

from brightcore.figures.look import layer_style

from ...state.result import State
from ...state.second_channel import SecondChannel
from ...ui import plots
from ...ui.imaging import Crop
from .display import Display, layer_unit, pixel_text

_CLEAR = "#00000000"


class SecondImage:
    """Draws the same layer as the image beneath it, with colours of its own.

    `restyled` is called when the viewer changes those colours. It must lead to a new `draw`.
    """

    def __init__(self, plot: models.Plot, restyled: Callable[[], None]) -> None:
        self._mapper = models.LinearColorMapper(palette=[_CLEAR], low=-0.5, high=255.5)
        self.source = plots.image(plot, "second", self._mapper)
        self._glyph = plot.renderers[-1].glyph
        self._restyled = restyled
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
            self._second = second
            self._displays = {}
        if layer not in self._displays:
            self._displays[layer] = Display(layer, **layer_style(second.result, layer))
            self._displays[layer].param.watch(lambda *_: self._restyled(), list(Display.CHOICES))
        self.display = self._displays[layer]
        self.unit = layer_unit(second.result, layer)
        image = self.display.to_bytes(self._values)
        put(self.source, image=[image], **crop.placement(image))
        self.on_draw()

    def show(self, opacity: float, *, blended: bool) -> None:
        """Set the opacity, and the colour of missing data.

        In a blend, missing data are transparent. In a blink they are dark, or the first observation
        would show through and be taken for the second.
        """
        self._glyph.global_alpha = opacity
        if self.display:
            missing, *colors = self.display.palette
            self._mapper.palette = [_CLEAR if blended else missing, *colors]

    def describe(self, crop: Crop, y: int, x: int) -> str:
        """Return the value at a pixel of the first observation's cube, as text."""
        return pixel_text(crop.value_at(self._values, y, x), self.unit)
