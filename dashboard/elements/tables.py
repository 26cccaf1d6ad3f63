"""Give the catalogue, the selected events and an event's light curve as HoloViews objects."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from brightcore.analysis.regions.series import time_axes
from brightcore.columns import Column
from brightcore.errors import InputError, SettingsError
from brightcore.results.result import Result
from brightcore.selection import counted_events, with_columns

from ..state.catalogue import CatalogueState
from ..state.checks import checked
from .backends import matplotlib_time_options, styled
from .dimensions import dimension, dimensions, id_column, time_dimension
from .streams import DynamicMap, Selected


def dataset(result: Result | CatalogueState, *, extra: pd.DataFrame | None = None) -> hv.Dataset:
    """Return the catalogue, with a row for each event and a dimension for each column.

    Parameters
    ----------
    result : Result or State
        A state gives all its events as they are now, with the columns that were added to it.
    extra : pandas.DataFrame, optional
        More columns, indexed by event id.

    Returns
    -------
    holoviews.Dataset
        It holds a copy. `event_id` is a value dimension like the rest, so ``.to`` groups by
        nothing unless it is asked to.

    Examples
    --------
    >>> import brightcore as bc
    >>> import holoviews as hv
    >>> from brightcore.dashboard import elements
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> scatter = elements.dataset(result).to(hv.Scatter, "duration_s", "area_arcsec2")
    >>> [each.pprint_label for each in scatter.dimensions()]
    ['Duration (s)', 'Area (arcsec²)']
    """
    events = checked(result, Result, CatalogueState).events
    return _dataset(with_columns(events, extra), result.column)


def _dataset(
    events: pd.DataFrame, describe: Callable[[str], Column], whole: pd.DataFrame | None = None
) -> hv.Dataset:
    """Wrap events in a Dataset. Axes and bins span `whole`, so any later selection fits them."""
    table = events.reset_index(names=id_column(events))
    known = dimensions(table.columns, describe)
    for each in known:
        if whole is not None and each.name in whole and whole[each.name].dtype.kind in "fiuM":
            each.soft_range = _padded_range(whole[each.name].to_numpy())
    return hv.Dataset(table, [], known)


def _padded_range(values: np.ndarray) -> tuple[Any, Any]:
    """Return the range of some values with a 5 % margin, which HoloViews would not add.

    A positive range stays positive, so that it suits a logarithmic axis.
    """
    if not (values := values[np.isfinite(values)]).size:
        return None, None
    low = values.min()
    high = values.max()
    margin = (high - low) / 20
    positive = values.dtype.kind != "M" and low > 0
    return low - (min(margin, low / 5) if positive else margin), high + margin


def selection(state: CatalogueState, *, others: bool = False) -> hv.DynamicMap:
    """Return the selected events, for plots that are linked to the explorer both ways.

    ``.apply(function)`` makes a plot of them, which is drawn again whenever the selection or the
    result changes. Points, scatter plots and histograms get a box and a lasso, which filter the
    explorer by the ids of the events that they enclose.

    Parameters
    ----------
    state : State or CatalogueState
        Such as ``explorer.state``.
    others : bool
        Give the events that are not selected, to draw in grey beneath those that are.

    Returns
    -------
    holoviews.DynamicMap
        Of a `dataset`.

    Examples
    --------
    >>> import brightcore as bc
    >>> import holoviews as hv
    >>> from brightcore.dashboard import State, elements
    >>> state = State(bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube))
    >>> selected = elements.selection(state)
    >>> plot = selected.apply(lambda events: events.to(hv.Points, ["x_px", "y_px"]))
    >>> state.selection = [1, 3]
    >>> plot[()]["event_id"].tolist()
    [1, 3]
    """
    stream = Selected(checked(state, CatalogueState), others=others)
    return DynamicMap(
        lambda **_: _dataset(stream.events(), state.column, state.events),
        streams=[stream],
        cache_size=1,
    )


def light_curve(result: Result, event_id: int, column: str = "total_brightness") -> hv.Curve:
    """Plot an event's brightness above its background, in each frame in which it is seen.

    It comes from ``result.tracks``, and so needs no cube.

    Parameters
    ----------
    result : Result
    event_id : int
    column : str
        Another of the tracks' columns, such as "max_brightness" or "area_px".

    Returns
    -------
    holoviews.Curve
        Against UT, or else seconds, or else the source's frame numbers.

    Examples
    --------
    >>> import brightcore as bc
    >>> from brightcore.dashboard import elements
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> both = elements.light_curve(result, 1) * elements.light_curve(result, 2)
    >>> [curve.label for curve in both]
    ['Event 1', 'Event 2']
    """
    tracks = checked(result, Result).tracks
    if len(ids := counted_events(result.events, event_id).index) != 1:
        raise InputError("A light curve is of one event. Give one id, and overlay curves with *.")
    known = [name for name in tracks if name not in ("event_id", "frame", "time")]
    if column not in known:
        raise SettingsError(f"There is no column {column!r}. Choose from: {', '.join(known)}.")
    track = tracks[tracks["event_id"] == ids[0]]
    t = np.rint(result.grid.to_index(track["frame"], 0, 0)[0]).astype(int)
    track = track.assign(**{name: axis[t] for name, axis in time_axes(result.grid).items()})
    # Labelled apart from the catalogue's column, which is another quantity and not for one axis.
    about = result.column(column, "tracks")
    values = [
        dimension(column, about, f"{about.label} in the frame"),
        dimension("frame", Column("Frame", "", "")),
    ]
    curve = hv.Curve(track, time_dimension(track), values, label=f"Event {ids[0]}")
    size = {"width": 480, "height": 300, "tools": ["hover"]}
    paper = {"marker": ".", "ylabel": dimension(column, about).pprint_label}  # which fits the axis
    return styled(curve, bokeh=size, matplotlib=paper | matplotlib_time_options(curve.kdims[0]))
