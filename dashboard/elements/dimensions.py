"""Columns as HoloViews dimensions."""

from collections.abc import Callable, Iterable

import holoviews as hv
import pandas as pd

from brightcore.columns import EVENTS, TWINS, Column

from ..formatting import shown_unit


class _Titled(hv.Dimension):
    """Its label may hold its unit already, which an axis must not then repeat."""

    @property
    def pprint_label(self) -> str:
        return self.label if f"({self.unit})" in self.label else super().pprint_label


def dimension(name: str, column: Column, label: str = "") -> hv.Dimension:
    return _Titled(name, label=label or column.label or name, unit=shown_unit(column) or None)


def dimensions(names: Iterable[str], describe: Callable[[str], Column]) -> list[hv.Dimension]:
    """A dimension for each of a catalogue's columns, and no two with one label.

    HoloViews takes dimensions with equal labels for the same, and would give the area in pixels
    for that in arcsec². The physical column keeps the plain label, whether or not this catalogue
    has it, so that the plots of two results share an axis only if they share its unit.
    """
    names = list(names)
    labels: dict[str, str] = {}
    for name in dict.fromkeys([*TWINS.values(), *EVENTS, *names]):
        column = describe(name)
        taken = {*labels.values(), *names} - {name}
        choices = column.label, column.title, f"{column.title} [{name}]"
        labels[name] = next(label for label in choices if label not in taken)
    return [dimension(name, describe(name), labels[name]) for name in names]


def id_column(events: pd.DataFrame) -> str:
    """The name for a catalogue's index. A survey has an `event_id` too, within each observation."""
    return "catalogue_id" if "event_id" in events else "event_id"


def clock(names: Iterable[str]) -> hv.Dimension:
    """The best of `time`, `seconds` and `t_frame` among these columns."""
    names = set(names)
    if "time" in names:
        return dimension("time", EVENTS["time"])
    if "seconds" in names:
        return dimension("seconds", Column("Time from the first frame", "s", ""))
    return dimension("t_frame", EVENTS["t_frame"])
