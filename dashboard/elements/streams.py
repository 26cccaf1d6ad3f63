"""These HoloViews streams and maps follow a viewer's state."""

import logging
import weakref
from typing import Any

import holoviews as hv
import pandas as pd
import param
from holoviews.core.spaces import get_nested_streams

from ..state.catalogue import CatalogueState
from ..state.result import State


def report_failure(error: Exception) -> str:
    """Log an error in a user's plot, and return a message for the page."""
    logging.getLogger(__name__).error("A plot could not be drawn", exc_info=error)
    return f"Your plot could not be drawn. {type(error).__name__}: {str(error)[:300]}"


class Following(hv.streams.Stream):
    """This stream fires when one of the named parameters of a state changes.

    HoloViews keeps a register of streams, through which its own `Params` would keep every viewer's
    explorer alive. This one holds the state weakly, so its plot must hold it.
    """

    changes = param.Integer(0, constant=True)

    def __init__(self, state: CatalogueState, names: list[str], **params: Any) -> None:
        super().__init__(**params)
        self.state = weakref.proxy(state)
        state.param.watch(self._changed, names)

    def _changed(self, *changes: Any) -> None:
        # HoloViews takes longer over a frame than the player leaves it.
        if isinstance(self.state, State) and self.state.only_plays(changes):
            return
        try:
            self.event(changes=self.changes + 1)
        except Exception as error:  # or the views that come after it would keep the old selection
            self.state.tell(report_failure(error))


class Selected(Following):
    """This stream follows the selection. `picking.py` links its plots back to the state."""

    def __init__(self, state: CatalogueState, *, others: bool) -> None:
        super().__init__(state, ["events", "selected"], linked=True)
        self._others = others

    def events(self) -> pd.DataFrame:
        return self.state.events[self.state.selected != self._others]


class DynamicMap(hv.DynamicMap):
    """This map is up to date whenever it is drawn, and so are the maps that are made from it.

    HoloViews starts a plot from the last frame that it worked out. That is an old selection, if
    the state has changed while the plot was not on show. Options go by the class's name.
    """

    _changes_seen = 0

    @property
    def last(self) -> Any:
        changes = sum(s.changes for s in get_nested_streams(self) if isinstance(s, Following))
        if len(self) and changes != self._changes_seen:
            self._changes_seen = changes
            return self[self.last_key]
        return super().last

    def __mul__(self, other: Any, reverse: bool = False) -> Any:
        return _as_own_map(super().__mul__(other, reverse))

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, hv.HoloMap):
            return _as_own_map(other.__mul__(self))
        return super().__rmul__(other)


def _as_own_map(product: Any) -> Any:
    """Convert an overlay of two maps to our `DynamicMap`.

    HoloViews returns its own class, which could be stale and would cache 500 frames.
    """
    if isinstance(product, DynamicMap) or not isinstance(product, hv.DynamicMap):
        return product
    return DynamicMap(product.callback, kdims=product.kdims, streams=product.streams, cache_size=1)
