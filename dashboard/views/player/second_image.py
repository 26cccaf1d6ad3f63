"""A second observation laid over the player's image, to blink or to blend."""

from collections.abc import Callable

from bokeh import models

from brightcore.analysis.second_channel import SecondChannel

from ...state.result import State
from ...ui import plots
from ...ui.imaging import Crop
from .display import Display, layer_unit, pixel_text

_CLEAR = "#00000000"


class SecondImage:
    """Draws the same layer as the image beneath it, with colours of its own."""

    def __init__(self, plot: models.Plot) -> None:
        self._mapper = models.LinearColorMapper(palette=[_CLEAR], low=-0.5, high=255.5)
        self.source = plots.image(plot, "second", self._mapper)
        self._glyph = plot.renderers[-1].glyph
        self.display: Display | None = None
        self.unit = ""
        self.on_draw: Callable[[], None] = lambda: None

    def draw(
        self,
        state: State,
        second: SecondChannel | None,
        display: Display | None,
        crop: Crop,
        put: Callable[..., None],
    ) -> None:
        self.display = display
        if second is None or display is None:
            return plots.put(self.source)
        layer = display.layer
        self._values = second.image(state.grid, state.frame, layer, crop, state.frames.get)
        self.unit = layer_unit(second.result, layer)
        image = display.to_bytes(self._values)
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
