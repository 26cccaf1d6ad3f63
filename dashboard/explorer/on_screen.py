"""Turn the choices that the views keep into the keywords of a figure, a movie or a report."""

from typing import Any

import numpy as np

from ..ui.tabs import Tabs
from ..views.histogram import Histogram
from ..views.player.image_view import ImageView
from ..views.player.transport import Player
from ..views.scatter import Scatter
from .slopes import SLOPE_PLOT

# The state keeps these under the names of the keywords.
_MARKS = ("window", "contours", "trails", "event_map", "line")


class OnScreen:
    """Describe what a player and the plots beside it show. The lists of plots may change."""

    def __init__(
        self, player: Player, histograms: list[Histogram], scatters: list[Scatter], tabs: Tabs
    ) -> None:
        self.state = player.state
        self._player = player
        self._histograms = histograms
        self._scatters = scatters
        self._tabs = tabs

    def keywords(self, name: str = "report") -> dict[str, Any]:
        """Return the keywords for a "movie", a "report", or else a figure."""
        state = self.state
        chosen = {mark: getattr(state, mark) for mark in _MARKS} | {
            "ids": state.selected_ids,
            "extra": state.events.drop(columns=state.sampled.events.columns),
            "color_by": state.color_by if state.color_by in state.events else None,
            "beside": self._beside(),
            "outline": state.outline(),
            **_image_keywords(self._player.screen),
        }
        if name == "movie":
            return chosen | {"fps": self._player.speed, "frames": self._period()}
        chosen["frame"] = round(float(state.grid.to_source(state.frame, 0, 0)[0]))
        histograms = [*self._histograms, *self._sample_plots(Histogram)]
        scatters = [*self._scatters, *self._sample_plots(Scatter)]
        chosen["histograms"] = [(each.column, each.log, each.log_counts) for each in histograms]
        chosen["scatters"] = [(each.x, each.y, each.log_x, each.log_y) for each in scatters]
        if name == "report":
            return chosen
        fitted = [each.column for each in self._histograms if each.power_law]
        in_slopes = str(state.memory.values(SLOPE_PLOT).get("column"))
        return chosen | {
            "event": state.focus,
            "completeness": state.completeness,
            "zooms": [each.zoom for each in scatters],
            "histogram_fits": self._amounts(*fitted),
            "power_laws": self._amounts(in_slopes, *fitted),
        }

    def _sample_plots(self, kind: type) -> list[Any]:
        """Return the Sample tab's plots of one kind, if that tab is open."""
        plots = self._tabs["Sample"].plots if self._tabs.active == "Sample" else []
        return [plot for plot in plots if isinstance(plot, kind)]

    def _amounts(self, *columns: Any) -> list[str]:
        """Return each of these columns once, if a figure can fit a power law to it."""
        known = self.state.sampled.events.select_dtypes("number").columns.drop("flags")
        return [name for name in dict.fromkeys(columns) if name in known]

    def _beside(self) -> dict[str, Any] | None:
        """Describe the other image. An observation that is laid over the first goes beside it."""
        screen = self._player.screen
        if over := screen.second_display:
            return {"second": screen.laid_over, "layer": screen.layer, **over.choices}
        if (beside := self._player.beside) and beside.visible:
            return {"second": beside.second_channel, **_image_keywords(beside)}
        return None

    def _period(self) -> tuple[int, int] | None:
        """Return the first and last source frames of the period that the filters choose, if any."""
        grid = self.state.grid
        if not (region := self.state.region()).has_period:
            return None
        frames = grid.frame[region.during(grid, np.arange(grid.shape[0])) & (grid.frame >= 0)]
        return (int(frames[0]), int(frames[-1])) if frames.size else None


def _image_keywords(image: ImageView) -> dict[str, Any]:
    return {"layer": image.layer, "limb": image.limb, **image.display.choices}
