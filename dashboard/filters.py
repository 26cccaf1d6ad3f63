"""Filters select events. Each is an immutable value, so it can be undone or put in a link."""

import json
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
import pandas as pd

from brightcore.columns import Flag, flag_names
from brightcore.errors import InputError
from brightcore.selection import MIN_RELIABILITY, is_counted
from brightcore.statistics import inside_polygon, on_scale

from .formatting import as_numbers, clock, count, number

Namer = Callable[[str], str]  # gives the label of a column, from its name
MAX_FILTERS = 100  # in one link, since each filter costs a pass over the catalogue
TOO_LONG = "too-long"  # stands in a link for filters that do not fit
# Python raises these when it parses or applies the text of a damaged link.
LINK_ERRORS = (ValueError, TypeError, LookupError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Filter:
    """A filter is a test that each event passes or fails."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Return the names of the columns that the filter reads."""
        return ()

    @property
    def key(self) -> str:
        """Return the filter's identity. A new filter replaces the one with the same key."""
        return ":".join((type(self).__name__, *self.columns))

    @property
    def names_events(self) -> bool:
        """Return whether the filter holds event ids, which are valid in one detection run only."""
        return False

    def inverted(self) -> "Filter":
        """Return the filter that keeps exactly the other events."""
        return Not(self)

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        """Return a Boolean for each row of `events`, which is True if the event is kept."""
        raise NotImplementedError

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        """Describe the filter in a few words, for its chip in the filter bar."""
        raise NotImplementedError


@dataclass(frozen=True)
class Range(Filter):
    """Keep the events with low <= column <= high.

    Parameters
    ----------
    column : str
    low, high : float
        Both ends are included. They are in the column's units, so frames and pixels are source
        coordinates. Times are in seconds since 1970.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> bc.dashboard.filters.Range("n_frag", 1, 2).passes(pd.DataFrame({"n_frag": [1, 2, 3]}))
    array([ True,  True, False])
    """

    column: str
    low: float = -np.inf
    high: float = np.inf

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        values = as_numbers(events[self.column])
        return (values >= self.low) & (values <= self.high)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        show = clock if events[self.column].dtype.kind == "M" else number
        if np.isinf(self.low):
            return f"{label(self.column)} ≤ {show(self.high)}"
        if np.isinf(self.high):
            return f"{label(self.column)} ≥ {show(self.low)}"
        return f"{label(self.column)} {show(self.low)} to {show(self.high)}"


@dataclass(frozen=True)
class Reliable(Filter):
    """Keep the events that statistics count by default. A `Range` of reliability replaces it."""

    columns = ("reliability",)
    key = Range("reliability").key

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return is_counted(events)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"Reliability of {MIN_RELIABILITY} or more"


@dataclass(frozen=True)
class Values(Filter):
    """Keep the events that have one of these values in a categorical or Boolean column."""

    column: str
    values: tuple[Any, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(self.values))

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return events[self.column].isin(self.values).to_numpy(bool)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"{label(self.column)}: {', '.join(map(str, self.values)) or 'none'}"


@dataclass(frozen=True)
class Region(Filter):
    """Keep the events inside a polygon in the plane of two columns.

    On a logarithmic axis, the corners are given as log10 of the values.
    """

    x: str
    y: str
    xs: tuple[float, ...]
    ys: tuple[float, ...]
    log_x: bool = False
    log_y: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "xs", tuple(map(float, self.xs)))
        object.__setattr__(self, "ys", tuple(map(float, self.ys)))

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.x, self.y)

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        x = on_scale(as_numbers(events[self.x]), log=self.log_x)
        y = on_scale(as_numbers(events[self.y]), log=self.log_y)
        return inside_polygon(x, y, self.xs, self.ys)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        if self.columns == ("x_px", "y_px"):
            return "Region of the image"
        return f"Region of {label(self.y)} against {label(self.x)}"


@dataclass(frozen=True)
class Active(Filter):
    """Keep the events that are present in any source frame from `first` to `last`."""

    first: int
    last: int

    columns = ("first_frame", "last_frame")

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return ((events.last_frame >= self.first) & (events.first_frame <= self.last)).to_numpy()

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"Active in frames {self.first} to {self.last}"


@dataclass(frozen=True)
class Flags(Filter):
    """Keep the events that have any of these flag bits, or none of them if not `present`."""

    bits: int
    present: bool = True

    columns = ("flags",)

    @property
    def key(self) -> str:
        return f"Flags:{self.bits}"

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return ((events["flags"].to_numpy(int) & int(self.bits)) != 0) == self.present

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"{'Flagged' if self.present else 'Not flagged'}: {flag_names(self.bits)}"


@dataclass(frozen=True)
class Ids(Filter):
    """Keep the events with these ids, which are valid in one detection run only."""

    ids: tuple[int, ...]

    names_events = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", tuple(sorted(set(map(int, self.ids)))))

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return events.index.isin(self.ids)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return count(len(self.ids), "chosen event")


@dataclass(frozen=True)
class Picked(Filter):
    """Keep the events that were selected on a user's own plot. Each plot has one such filter."""

    plot: str
    ids: tuple[int, ...]

    names_events = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", Ids(self.ids).ids)

    @property
    def key(self) -> str:
        return f"Picked:{self.plot}"

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return events.index.isin(self.ids)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"{count(len(self.ids))} from {self.plot}"


@dataclass(frozen=True)
class Tagged(Filter):
    """Keep the events to which a reviewer has given this tag."""

    tag: str

    columns = ("tags",)

    @property
    def key(self) -> str:
        return f"Tagged:{self.tag}"

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        lists = [tags for tags in events["tags"].unique() if self.tag in str(tags).split(", ")]
        return events["tags"].isin(lists).to_numpy()

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"Tag: {self.tag}"


@dataclass(frozen=True)
class Not(Filter):
    """Keep the events that fail another filter, including those with a missing value.

    It has the same key as that filter, and so replaces it.
    """

    test: Filter

    @property
    def columns(self) -> tuple[str, ...]:
        return self.test.columns

    @property
    def key(self) -> str:
        return self.test.key

    @property
    def names_events(self) -> bool:
        return self.test.names_events

    def inverted(self) -> Filter:
        return self.test

    def passes(self, events: pd.DataFrame) -> np.ndarray:
        return ~self.test.passes(events)

    def text(self, label: Namer, events: pd.DataFrame) -> str:
        return f"All but: {self.test.text(label, events)}"


class QuickFilter(NamedTuple):
    """A quick filter has a button, which is shown if the catalogue has the filter's columns."""

    label: str
    filter: Filter
    menu: str = ""  # the drop-down that holds it, if it has no button of its own


QUICK_FILTERS = (
    QuickFilter("Unfragmented", Range("n_frag", 1, 1), "Fragments"),
    QuickFilter("1 to 2 fragments", Range("n_frag", 1, 2), "Fragments"),
    QuickFilter("3 to 4 fragments", Range("n_frag", 3, 4), "Fragments"),
    QuickFilter("5 or more fragments", Range("n_frag", 5), "Fragments"),
    QuickFilter(f"Reliability of {MIN_RELIABILITY} or more", Reliable(), "Flags"),
    QuickFilter("Reliability of 0.9 or more", Range("reliability", 0.9), "Flags"),
    QuickFilter("No flags", Flags(sum(Flag), False), "Flags"),
    *(QuickFilter(f"Flagged: {flag_names(flag)}", Flags(int(flag)), "Flags") for flag in Flag),
)

_FILTER_CLASSES = {
    kind.__name__.lower(): kind
    for kind in (Range, Reliable, Values, Region, Active, Flags, Ids, Picked, Tagged)
}


def encode(test: Filter) -> list[Any]:
    """Convert a filter to a list of plain values, for JSON."""
    if isinstance(test, Not):
        return ["not", encode(test.test)]
    return [type(test).__name__.lower(), *astuple(test)]


def decode(plain: list[Any]) -> Filter:
    """Rebuild a filter from the output of `encode`. Anything else raises one of `LINK_ERRORS`."""
    if plain[0] == "not":
        (inner,) = plain[1:]
        return decode(inner).inverted()
    test = _FILTER_CLASSES[plain[0]](*plain[1:])
    for field in fields(test):
        value = getattr(test, field.name)
        kind = field.type
        if get_origin(kind) is tuple:
            fits = all(_has_type(each, get_args(kind)[0]) for each in value)
        else:
            fits = _has_type(value, kind)
        if not fits:
            raise ValueError(field.name)
    if isinstance(test, Region) and not 3 <= len(test.xs) == len(test.ys):
        raise ValueError("corners")
    return test


def _has_type(value: Any, kind: Any) -> bool:
    """Return whether a value from a link suits a field of this type."""
    # Larger numbers would overflow in the plots. 2**53 is the limit of JavaScript's integers.
    if kind is float:
        return isinstance(value, int | float) and (abs(value) < 1e100 or abs(value) == np.inf)
    if kind is int:
        return isinstance(value, int) and abs(value) < 2**53
    return isinstance(value, (str, int, float) if kind is Any else kind)


def decode_all(text: str) -> list[Filter]:
    """Return the filters in the JSON text of a link, or raise InputError."""
    if text == TOO_LONG:
        raise InputError("They were too long for a link.")
    try:
        filters = list(map(decode, json.loads(text)))
    except LINK_ERRORS:
        raise InputError("They are damaged.") from None
    if len(filters) > MAX_FILTERS:
        raise InputError(f"A link may have {MAX_FILTERS} at most.")
    return filters
