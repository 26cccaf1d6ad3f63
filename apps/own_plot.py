"""panel serve apps/own_plot.py --address 127.0.0.1 [--args OBSERVATION | RESULT | FOLDER]

The explorer, with a HoloViews plot of your own. It follows the selection, and a drag on it selects.
"""

import sys

import holoviews as hv
import panel as pn
from brightcore.dashboard import Explorer, elements
from brightcore.dashboard.app import explorer_page
from brightcore.dashboard.library import Library


def contrast(events: hv.Dataset, color: str) -> hv.Scatter:
    scatter = events.to(hv.Scatter, "background", ["max_brightness", "event_id"])
    return scatter.opts(logx=True, logy=True, color=color, size=5, tools=["hover"])


def extend(explorer: Explorer) -> None:
    """Called for each viewer, so each has a plot of their own."""
    others = elements.selection(explorer.state, others=True).apply(contrast, color="#8d96a355")
    selected = elements.selection(explorer.state).apply(contrast, color="#3a97dd")
    explorer.add_plot("Contrast", others * selected)


source = sys.argv[1] if sys.argv[1:] else None
library = pn.state.as_cached("library", Library.from_source, source=source)
explorer_page(library, extend=extend).servable()
