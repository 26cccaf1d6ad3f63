"""Prepare HoloViews to draw in a script or a notebook, without a call of `hv.extension`."""

import sys
from importlib import import_module
from typing import Any

import holoviews as hv
import panel as pn
from holoviews.core.dimension import LabelledData
from holoviews.plotting.util import initialize_dynamic

from ..formatting import clock
from ..ui.notebook import load_scripts


def load_backends() -> None:
    """Load the backends for Bokeh and Matplotlib. Keep the user's choice."""
    chosen = hv.Store.current_backend if hv.Store.renderers else "bokeh"
    import_module("holoviews.plotting.bokeh")
    import_module("holoviews.plotting.mpl")
    hv.Store.set_current_backend(chosen)
    # A notebook that has called `hv.extension` is left as it is.
    if "ipykernel" in sys.modules and not getattr(hv.extension, "_loaded", False):
        hv.Store.set_display_hook("html+js", LabelledData, _display)


def _display(plot: Any) -> Any:
    """Show a plot with the scripts that the views use, which need no network.

    `hv.extension` would put a second copy of them in the notebook, or fetch them from a CDN.
    """
    initialize_dynamic(plot)
    drawn = hv.Store.registry[hv.Store.current_backend]
    if any(kind not in drawn for kind in plot.traverse(type, [hv.Element])):
        return None  # a Dataset, which is shown as text
    load_scripts()
    return pn.panel(plot, widget_location="bottom_left")._repr_mimebundle_()


def styled(element: Any, *, bokeh: dict[str, Any], matplotlib: dict[str, Any], **both: Any) -> Any:
    """Set an element's options for each backend, and return it. `both` applies to both."""
    element.opts(backend="bokeh", **both, **bokeh)
    return element.opts(backend="matplotlib", **both, **matplotlib)


def matplotlib_time_options(axis: hv.Dimension) -> dict[str, Any]:
    """Return Matplotlib's options for a plot against time, with labels that do not overlap."""
    options: dict[str, Any] = {"aspect": 1.6, "fig_size": 160}
    if axis.name == "time":
        options |= {"xformatter": lambda days: clock(round(days * 86_400)), "xrotation": 30}
        options["hooks"] = [_limit_time_ticks]
    return options


def _limit_time_ticks(drawn: Any, _: Any) -> None:
    from matplotlib.dates import AutoDateLocator

    drawn.handles["axis"].xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
