"""The choices behind a picture, which the explorer, figures, movies and the report share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .._utils.formatting import as_numbers, categories
from .._utils.limits import MAX_NUMBER, check
from ..analysis.second_channel import SecondChannel
from ..columns import HISTOGRAMS, SCATTERS, leading_column
from ..errors import InputError, SettingsError
from ..layers import LAYERS, OVER_TIME, layer
from ..readers.instruments import instrument_table
from ..results.result import Result
from ..selection import with_columns
from ..statistics import column_bins, needs_log
from .color_tables import STRETCHES, auto_limits
from .event_colors import Coloring, color_events

Window = tuple[float, float, float, float]  # x0, x1, y0, y1, in cube indices
# These keywords are for one image only. The image beside it shares the rest.
_IMAGE_KEYWORDS = {"color_map", "stretch", "limits", "limb", "second", "beside"}
LAYER_NAMES = {
    "data": "Data",
    "mean": "Time mean",
    "maximum": "Time maximum",
    "filtered": "Filtered",
    "significance": "Significance",
    "difference": "Running difference",
    "mask": "Mask",
}


def layer_style(result: Result, name: str) -> dict[str, Any]:
    """Return a layer's default colour map and stretch."""
    if name in ("data", *OVER_TIME):
        return {"color_map": instrument_table(result.meta), "stretch": "sqrt"}
    return {"color_map": "inferno" if name == "significance" else "gray", "stretch": "linear"}


def layer_limits(name: str, image: np.ndarray) -> tuple[float, float] | None:
    """Return a layer's default colour limits, or None for an image with no data."""
    limits = auto_limits(image, symmetric=name in ("filtered", "difference"))
    return (0, limits[1]) if limits and name == "significance" else limits


def moment(result: Result, t: int) -> str:
    """Describe the frame at cube index `t` by its source number and its time."""
    grid = result.grid
    words = f"Frame {grid.frame[t]}" if grid.frame[t] >= 0 else "Gap"
    if grid.time is not None:
        return f"{words}, {np.datetime_as_string(grid.time[t], 's').replace('T', ' ')} UT"
    return words if grid.seconds is None else f"{words}, {grid.seconds[t]:.0f} s"


def within_image(result: Result, window: Window | None) -> Window:
    """Clip a window to the image. Without a window, return the whole image."""
    _, ny, nx = result.grid.shape
    edges = window or (-0.5, nx - 0.5, -0.5, ny - 0.5)
    x0, x1, y0, y1 = (check("window", e, -MAX_NUMBER, MAX_NUMBER, error=InputError) for e in edges)
    x0, x1 = np.clip([x0, x1], -0.5, nx - 0.5)
    y0, y1 = np.clip([y0, y1], -0.5, ny - 0.5)
    if not (x0 < x1 and y0 < y1):
        raise InputError("The window lies outside the image. Zoom to a part of the image.")
    return x0, x1, y0, y1


@dataclass(frozen=True, eq=False)
class Look:
    """The options for drawing a result. `figures.figure` describes each among its keywords."""

    result: Result
    events: pd.DataFrame  # the whole catalogue, with the extra columns
    layer: str
    color_map: str
    stretch: str
    limits: tuple[float, float] | None = None
    limb: bool = False
    contours: bool = True
    trails: bool = False
    event_map: bool = False
    line: Any = None
    outline: Any = None
    second: SecondChannel | None = None
    beside: "Look | None" = None
    color_by: str | None = "n_frag"
    histograms: Sequence[Any] | None = None
    scatters: Sequence[Any] | None = None

    @classmethod
    def from_keywords(
        cls, result: Result, *, layer: str = "data", extra: pd.DataFrame | None = None, **more: Any
    ) -> "Look":
        """Check a user's keywords, and fill in the layer's defaults."""
        known = ["extra", *(field.name for field in fields(cls)[2:])]
        for name in more:
            _require_known("keyword", name, known)
        _require_known("layer", layer, LAYERS)
        events = with_columns(result.events, extra)
        if isinstance(more.get("second"), Result):
            more["second"] = SecondChannel(more["second"])
        if more.get("beside") is not None:
            shared = {name: more[name] for name in more.keys() - _IMAGE_KEYWORDS}
            more["beside"] = cls.from_keywords(result, extra=extra, **shared | more["beside"])
        shown = more["second"].result if more.get("second") else result
        look = cls(result, events, layer, **layer_style(shown, layer) | more)
        _require_known("stretch", look.stretch, STRETCHES)
        if look.color_by is not None:
            _require_known("column", look.color_by, events)
        limits = look.limits
        if limits is not None and not (
            np.shape(limits) == (2,) and -1e30 < limits[0] <= limits[1] < 1e30
        ):
            raise SettingsError("The limits are two numbers within ±1e30. Give the lower first.")
        return look

    def image(self, t: int) -> np.ndarray:
        """Return the layer in the frame at cube index `t`, on the result's pixels."""
        if self.second is None:
            return layer(self.result, self.layer, t)
        grid = self.result.grid
        whole = slice(0, grid.shape[1]), slice(0, grid.shape[2]), 1
        return self.second.image(grid, t, self.layer, whole, layer)

    def limits_over(self, frames: Iterable[int]) -> tuple[float, float]:
        """Return the colour limits that were given, or else choose them from these frames."""
        limits = self.limits
        if limits is None:
            images = (self.image(t).ravel() for t in frames)
            sample = np.concatenate([image[:: image.size // 200_000 | 1] for image in images])
            limits = layer_limits(self.layer, sample)
        low, high = limits or (0, 1)
        return low, high if high > low else low + 1

    def coloring(self, ids: pd.Index) -> Coloring:
        """Return these events' colours, on the scale of the whole catalogue."""
        log = self.color_by is not None and self.result.column(self.color_by).log
        coloring = color_events(self.events, self.color_by, log=log)
        return coloring._replace(index=coloring.index[self.events.index.get_indexer(ids)])

    def histogram_axes(self, count: int | None = None) -> list[tuple[str, bool, bool]]:
        """Return each histogram's column, and whether its bins and its counts are logarithmic."""
        usual = [self._papers(name) for name in HISTOGRAMS[:count]]
        given = [(each,) if isinstance(each, str) else each for each in self.histograms or usual]
        return [(name, self._is_log(name, log[:1]), any(log[1:])) for name, *log in given]

    def scatter_axes(self) -> list[tuple[str, str, bool, bool]]:
        """Return each scatter plot's x and y columns, and whether each is logarithmic."""
        usual = [[self._papers(name) for name in pair] for pair in SCATTERS]
        return [
            (x, y, self._is_log(x, log[:1]), self._is_log(y, log[1:]))
            for x, y, *log in self.scatters or usual
        ]

    def _papers(self, name: str) -> str:
        """Return a default column. The paper's figures keep its total brightness."""
        return name if name == "total_brightness" else leading_column(name, self.events)

    def _is_log(self, name: str, chosen: list[Any]) -> bool:
        """Return whether a column's axis is logarithmic. `chosen` may hold the user's choice."""
        _require_known("column", name, self.events)
        usual = self.result.column(name).log or needs_log(name, self.events[name])
        wanted = chosen[0] if chosen else usual
        return bool(wanted) and self.is_amount(name)

    def is_amount(self, name: str) -> bool:
        """Return whether a column is a quantity with a mean, unlike a category or a date."""
        return self.events[name].dtype.kind in "iufm"

    def bin_edges(self, name: str, *, log: bool) -> np.ndarray:
        """Return a histogram's bins, which fit the whole catalogue whatever is selected."""
        if names := categories(self.events[name]):
            return np.arange(len(names) + 1) - 0.5
        step = self.result.grid.cadence if name == "duration_s" else None
        return column_bins(name, as_numbers(self.events[name]), log=log, step=step)


def _require_known(kind: str, name: str, known: Any) -> None:
    if name not in known:
        raise SettingsError(f"There is no {kind} {name!r}. Choose from: {', '.join(known)}.")
