"""The controls for the order in which events are listed and judged."""

import re
from functools import partial

from brightcore._utils.limits import check

from ..state.catalogue import CatalogueState, Order
from ..ui import controls as ui

_RANDOM = ("random",)  # which no column can be named


def order_controls(state: CatalogueState) -> list[ui.Item | None]:
    order = state.order

    def begin(order: Order) -> None:
        state.param.update(order=order, focus=None)  # a sample must start from its first event

    def choose(key: str | tuple[str] | None) -> None:
        begin(Order(seed=0) if isinstance(key, tuple) else Order(key, key is not None))

    def reseed(typed: str) -> None:
        seed = int(typed) if re.fullmatch(r"\s*\d{1,30}\s*", typed) else typed
        begin(Order(seed=check("The seed", seed, 0, whole=True)))

    options = {None: "Event id", _RANDOM: "Random"} | state.choices()
    chosen = order.column if order.seed is None else _RANDOM
    why = "The order of the table, the gallery, and next and previous"
    flip = partial(begin, order._replace(descending=not order.descending))
    return [
        ui.text("Order", "muted fixed"),
        ui.select("order", chosen, options, choose, title=why),
        ui.button("descending", "▼" if order.descending else "▲", flip, title="Reverse the order")
        if order.seed is None
        else ui.field("order-seed", str(order.seed), reseed, title="Seed", size=3),
    ]
