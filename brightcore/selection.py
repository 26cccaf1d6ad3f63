"""Decide which events are meant: those that a caller names, or those that count by default.

Every ``ids`` argument goes through `chosen_rows`, and every statistic through `event_weights`.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .columns import expected_false, real_shares
from .errors import InputError

__all__ = ["MIN_RELIABILITY", "event_weights"]

Ids: TypeAlias = int | Iterable[int] | Iterable[bool] | pd.DataFrame

MIN_RELIABILITY = 0.5  # from which an event is more likely to be real than false
RELIABLE = f"a reliability of {MIN_RELIABILITY} or more"
# Together, these tell one run's event from another's that has the same id.
CENTROID = ["t_frame", "y_px", "x_px"]
OTHER_RUN = (
    "These rows are of another run, whose ids mean other events. Take them from this "
    "catalogue's own events."
)


def event_weights(events: pd.DataFrame, ids: Ids | None = None) -> pd.Series:
    """Return the events that count in a statistic, each with its weight in a rate.

    An event counts if it is no ghost and its reliability is 0.5 or more, or is not known. It then
    counts once in a mean, a histogram or a fit. In a density it counts as its reliability, so that
    the sum is the number of real events.

    Parameters
    ----------
    events : pandas.DataFrame
        A catalogue.
    ids : event ids, rows of the catalogue, or a boolean mask, optional
        Count exactly these events, however reliable they are.

    Returns
    -------
    pandas.Series
        The weights, indexed by the ids of the events that count.

    Examples
    --------
    >>> import brightcore as bc
    >>> import pandas as pd
    >>> events = pd.DataFrame({"flags": 0, "reliability": [0.9, 0.2, 0.6]}, index=[1, 2, 3])
    >>> bc.selection.event_weights(events).to_dict()
    {1: 0.9, 3: 0.6}
    >>> bc.selection.event_weights(events, ids=[2]).to_dict()
    {2: 0.2}
    """
    weights = pd.Series(real_shares(events), events.index, name="weight")
    if ids is None:
        return weights[weights.to_numpy() >= MIN_RELIABILITY]
    return weights.iloc[np.sort(chosen_rows(events, ids))]


def counted_events(events: pd.DataFrame, ids: Ids | None = None) -> pd.DataFrame:
    """Return the rows that `event_weights` counts, in the catalogue's order."""
    return events.loc[event_weights(events, ids).index]


def is_counted(events: pd.DataFrame, ids: Ids | None = None) -> np.ndarray:
    """Return, for each row, whether `event_weights` counts it."""
    return events.index.isin(event_weights(events, ids).index)


def describe_counted(events: pd.DataFrame, ids: Ids | None = None) -> str:
    """Say which events a number is made of, and how many of them are expected to be false."""
    counted = is_counted(events, ids)
    count = int(counted.sum())
    words = f"{len(events):,} event{'s' * (len(events) != 1)}"
    if count < len(events):
        words = f"{count:,} of {words}"
    false = expected_false(events[counted])
    if false is not None and count and (counted == is_counted(events)).all():
        words += f" (reliability {MIN_RELIABILITY} or more)"
    if false and round(false):
        words += f", about {false:,.0f} of them false"
    return words


def chosen_rows(events: pd.DataFrame, ids: Ids) -> np.ndarray:
    """Return the positions of the events that a caller names, each once and in the order given.

    They can be named by ids, by a boolean mask, or by rows of the events, tracks or fragments.
    What was taken from another run is refused.
    """
    given: Any = ids
    _refuse_other_run(events, given)
    if hasattr(given, "colnames"):  # an astropy table
        names = [name for name in given.colnames if name in ("event_id", *CENTROID, "frame")]
        given = given[names].to_pandas()
    if isinstance(given, pd.Series) and given.dtype.kind != "b":
        if given.name in events.columns:
            raise InputError(
                f"These are values of {given.name}, not events. Compare them to make a mask, as "
                "in `values > 0`, or give their index."
            )
        if given.index.isin(events.columns).any():  # one row
            given = given.to_frame().T.infer_objects()
    if isinstance(given, pd.DataFrame):
        rows = _positions(events, given.get(events.index.name, given.index))
        _refuse_other_values(events.iloc[rows], given)
        return pd.unique(rows)

    listed = np.asarray(given)
    if listed.dtype == object and isinstance(given, Iterable):  # such as a set or a generator
        listed = np.array(list(given))
    if listed.dtype != bool:
        if listed.size == len(events) > 2 and np.isin(listed, (0, 1)).all():
            raise InputError("Zeros and ones could be ids or a mask. Give a mask as booleans.")
        return pd.unique(_positions(events, np.atleast_1d(listed)))
    if isinstance(given, pd.Series) and given.index.name and given.index.name == events.index.name:
        return np.sort(_positions(events, given.index)[listed])  # it may be sorted, or a part
    if listed.shape != (len(events),):
        raise InputError(
            f"The mask has {listed.size:,} value(s) for {len(events):,} events. Give one for each."
        )
    return np.flatnonzero(listed)


def with_columns(events: pd.DataFrame, extra: pd.DataFrame | None) -> pd.DataFrame:
    """Return the catalogue with more columns, which are indexed by the same run's event ids."""
    _refuse_other_run(events, extra)
    return events if extra is None else events.assign(**extra.reindex(events.index))


def _refuse_other_run(events: pd.DataFrame, given: Any) -> None:
    """Refuse a table or a mask that was made from another run's tables, which name their run."""
    own = events.attrs.get("run_id")
    if own and getattr(given, "attrs", {}).get("run_id", own) != own:
        raise InputError(OTHER_RUN)


def _refuse_other_values(own: pd.DataFrame, given: pd.DataFrame) -> None:
    """Check rows that no longer name their run, as after a merge or a trip through a file."""
    if "run_id" in own.attrs and "run_id" in given.attrs:
        return
    if "frame" in given:  # a track's values are not its event's
        return
    shared = own.select_dtypes("number").columns.intersection(given.select_dtypes("number").columns)
    for name in [each for each in CENTROID if each in shared] or shared:
        ours, theirs = (table[name].to_numpy(float, na_value=np.nan) for table in (own, given))
        if not np.allclose(ours, theirs, rtol=1e-4, atol=0.01, equal_nan=True):
            raise InputError(OTHER_RUN)


def _positions(events: pd.DataFrame, ids: Any) -> np.ndarray:
    """Return the position of each id, and refuse whatever is not an id of the catalogue."""
    ids = np.asarray(ids)
    if ids.ndim != 1 or (ids.size and ids.dtype.kind not in "iu"):
        raise InputError("Give events as whole-number ids, rows of the catalogue, or a mask.")
    rows = events.index.get_indexer(ids)
    if (rows < 0).any():
        raise InputError(f"There is no event {ids[rows < 0][0]}. Give ids from this catalogue.")
    return rows
