"""Describe the columns of a catalogue as HoloViews dimensions."""

from collections.abc import Callable, Container, Iterable
from typing import Any

import holoviews as hv
import pandas as pd

from brightcore.columns import EVENTS, TWINS, Column


class _Dimension(hv.Dimension):
    """This dimension does not repeat the unit in an axis title if its label has it already."""

    @property
    def pprint_label(self) -> str:
        return self.label if f"({self.unit})" in self.label else super().pprint_label


def dimension(name: str, column: Column, label: str = "") -> hv.Dimension:
    return _Dimension(name, label=label or column.label or name, unit=column.shown_unit or None)


def dimensions(names: Iterable[str], describe: Callable[[str], Column]) -> list[hv.Dimension]:
    """Return a dimension for each of these columns, each with a different label.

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
    """Return the column name for a catalogue's index.

    A survey already has a column `event_id`, which counts within each observation.
    """
    return "catalogue_id" if "event_id" in events else "event_id"


def time_dimension(names: Container[Any]) -> hv.Dimension:
    """Return the dimension of `time`, or else `seconds`, if it is in `names`, or else `t_frame`."""
    if "time" in names:
        return dimension("time", EVENTS["time"])
    if "seconds" in names:
        return dimension("seconds", Column("Time from the first frame", "s", ""))
    return dimension("t_frame", EVENTS["t_frame"])
