"""Describe what the screen shows, as the keywords of a figure or as part of a link."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from brightcore._utils.limits import check
from brightcore.figures.look import Look, within_image

from ..colors import image_palette
from ..filters import LINK_ERRORS
from ..state.catalogue import Order
from ..state.links import as_json
from ..ui.workbench import Workbench
from ..views.histogram import Histogram
from ..views.player.image_view import ImageView
from ..views.scatter import Scatter

# These parameters of each kind of plot define its axes.
_AXES = {"histograms": ("column", "log", "log_counts"), "scatters": ("x", "y", "log_x", "log_y")}


class OnScreen:
    """Read and restore the display choices of the image and of the plots beside it."""

    def __init__(
        self,
        image: ImageView,
        histograms: list[Histogram],
        scatters: list[Scatter],
        bench: Workbench,
    ) -> None:
        self.state = image.state
        self._image = image
        self._bench = bench
        self._plots: dict[str, list[Any]] = {"histograms": histograms, "scatters": scatters}
        self._default_axes = self._axes()

    def watch(self, action: Callable[..., None]) -> None:
        """Call `action` whenever a choice changes."""
        self.state.param.watch(action, ["window", "color_by", "order"])
        self._bench.param.watch(action, "job")
        self._image.param.watch(action, ["layer", "looks", "limb"])
        for kind, names in _AXES.items():
            for plot in self._plots[kind]:
                plot.param.watch(action, list(names))

    def _axes(self) -> dict[str, list[list[Any]]]:
        return {
            kind: [[getattr(plot, name) for name in names] for plot in self._plots[kind]]
            for kind, names in _AXES.items()
        }

    def _added_columns(self) -> Any:
        """Return the columns that the state has and the result lacks, such as verdicts."""
        return self.state.events.drop(columns=self.state.sampled.events.columns)

    def keywords(self) -> dict[str, Any]:
        """Return the choices as keywords for `figure`, `write_movie` and `write_report`."""
        state = self.state
        image = self._image
        return {
            "extra": self._added_columns(),
            "layer": image.layer,
            "limb": image.limb,
            **image.display.choices,
            "color_by": state.color_by if state.color_by in state.events else None,
            **self._axes(),
        }

    def link(self) -> str:
        """Return the choices that differ from a new page's, as JSON."""
        state = self.state
        image = self._image
        chosen = {
            kind: axes for kind, axes in self._axes().items() if axes != self._default_axes[kind]
        }
        view: dict[str, Any] = {"limb": True} if image.limb else {}
        if image.layer != "data" or "data" in image.looks:
            view |= {"layer": image.layer, **image.display.choices}
        if state.color_by != "n_frag":
            view["color_by"] = state.color_by
        if self._bench.job != self._bench.first_job:
            view["job"] = self._bench.job
        if state.order != Order():
            view["order"] = state.order
        if state.window:
            view["window"] = [round(float(edge), 2) for edge in state.window]
        return as_json(view | chosen)

    def restore(self, text: str) -> None:
        """Apply the JSON from `link`. If it does not fit this result, only show a message."""
        try:
            view = dict(json.loads(text))
            window = view.pop("window", None)
            job = view.pop("job", self._bench.job)
            order = Order(*view.pop("order", ()))
            hash(order)  # raises unless it can be a key of the state's cache
            if order.seed is not None:
                check("seed", order.seed, 0, whole=True)
            look = Look.from_keywords(self.state.sampled, extra=self._added_columns(), **view)
            # These two calls raise if the colour map is unknown or the window is not usable.
            image_palette(look.color_map)
            within_image(self.state.result, window)
            if window is not None and not min(np.diff(window)[::2]) > 1e-3:
                raise ValueError("window")
            axes: dict[str, Any] = {
                "histograms": look.histogram_axes(),
                "scatters": look.scatter_axes(),
            }
            self._bench.choose(job)
        except LINK_ERRORS:
            words = "The link's axes, colours and zoom could not be applied to this result."
            return self.state.tell(f"{self.state.message} {words}".strip())
        self.state.param.update(
            window=window and tuple(window), color_by=look.color_by, order=order
        )
        if "layer" in view:
            style = {"color_map": look.color_map, "stretch": look.stretch, "limits": look.limits}
            self._image.param.update(layer=look.layer, looks={look.layer: style})
        self._image.limb = bool(look.limb)
        for kind in view.keys() & _AXES:
            for plot, values in zip(self._plots[kind], axes[kind], strict=False):
                plot.param.update(dict(zip(_AXES[kind], values, strict=True)))
