"""Columns that a plain function measures, one event at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._utils.progress import Progress
from ..columns import Column, check_new_column
from ..grid import Grid
from ._kernels import labelling
from .blocks import Frames
from .event_voxels import EventVoxels


@dataclass
class Event:
    """One event, as a function with `measurement` is given it.

    Attributes
    ----------
    t, y, x : numpy.ndarray
        The cube indices of its voxels.
    brightness : numpy.ndarray
        Each voxel's brightness above the background, in the tables' unit.
    row : dict
        Its values in the catalogue, with those of earlier measurements.
    grid : Grid
        The cube's times and solar positions.
    """

    t: np.ndarray
    y: np.ndarray
    x: np.ndarray
    brightness: np.ndarray
    row: dict[str, Any]
    grid: Grid

    @cached_property
    def image(self) -> np.ndarray:
        """The brightness in the event's bounding box (t, y, x), with 0 outside its outline."""
        inside = tuple(axis - axis.min() for axis in (self.t, self.y, self.x))
        box = np.zeros([axis.max() + 1 for axis in inside])
        box[inside] = self.brightness
        return box


Measure = Callable[[Event], float]
MEASUREMENTS: dict[str, tuple[Column, Measure]] = {}


def measurement(name: str, *, unit: str = "", help: str = "") -> Callable[[Measure], Measure]:
    """Return a decorator that makes a function of one `Event` a column of every later catalogue.

    The column is saved with the result, and reaches the exports and the explorer's menus.

    Parameters
    ----------
    name : str
        The column's name. A second measurement of the same name replaces the first.
    unit : str
        A unit as astropy writes it, or "{brightness}" for the tables' unit of brightness.
    help : str
        A sentence that says what the column is.

    Examples
    --------
    >>> import brightcore as bc
    >>> def faintest(event):
    ...     return event.brightness.min()
    >>> decorator = bc.measurement("faintest", unit="{brightness}", help="The faintest voxel.")

    Now ``decorator(faintest)``, or the same written with ``@``, adds the column.
    """
    check_new_column(name)

    def register(function: Measure) -> Measure:
        label = name.replace("_", " ").capitalize()
        MEASUREMENTS[name] = Column(label, str(unit), help), function
        return function

    return register


def with_measurements(
    events: pd.DataFrame, voxels: EventVoxels, frames: Frames, progress: Progress
) -> pd.DataFrame:
    """Return the catalogue with a column for each registered measurement."""
    if not MEASUREMENTS:
        return events
    members, starts = labelling.group_by(voxels.owner, len(events))
    rows = events.reset_index().to_dict("records")
    for number, row in enumerate(rows):
        progress("Measuring more", number, len(rows))
        own = members[starts[number] : starts[number + 1]]
        t, y, x = np.unravel_index(voxels.index[own], frames.shape)
        event = Event(t, y, x, voxels.excess[own] * frames.rate, row, frames.grid)
        for name, (_, measure) in MEASUREMENTS.items():
            try:
                row[name] = float(measure(event))
            except Exception as error:
                error.add_note(
                    f"While measuring {name} of event {number + 1}. Return a number, or NaN."
                )
                raise
    return events.assign(**{name: np.array([row[name] for row in rows]) for name in MEASUREMENTS})
