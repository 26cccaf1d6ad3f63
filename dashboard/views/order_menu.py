"""The controls for the order in which events are listed and judged."""

import re
from functools import partial
from typing import Any

from brightcore._utils.limits import check

from ..state.catalogue import CatalogueState, Order
from ..ui import controls as ui
from .common import Row

_RANDOM = ("random",)  # a tuple, so that it cannot equal a column's name


def order_controls(state: CatalogueState) -> Row:
    """Return the menu of orders, with a button that reverses the order or a field for its seed."""
    order = state.order

    def set_order(order: Order) -> None:
        state.param.update(order=order, focus=None)  # a sample must start from its first event

    def choose(key: str | tuple[str] | None) -> None:
        set_order(Order(seed=0) if isinstance(key, tuple) else Order(key, key is not None))

    def reseed(typed: str) -> None:
        seed = int(typed) if re.fullmatch(r"\s*\d{1,30}\s*", typed) else typed
        set_order(Order(seed=check("The seed", seed, 0, whole=True)))

    options = {None: "Event id", _RANDOM: "Random"} | state.choices()
    tooltip = "The order of the table, the gallery, and next and previous"
    if order.seed is None:
        reverse = partial(set_order, order._replace(descending=not order.descending))
        arrow = "▼" if order.descending else "▲"
        chosen: Any = order.column
        detail = ui.button("descending", arrow, reverse, title="Reverse the order")
    else:
        chosen = _RANDOM
        detail = ui.field("order-seed", str(order.seed), reseed, title="Seed", size=3)
    menu = ui.select("order", chosen, options, choose, title=tooltip)
    return [ui.text("Order", "muted fixed"), menu, detail]
