"""The tables and the notices for two matched channels."""

import numpy as np
import pandas as pd

from ...columns import Flag
from ...selection import is_counted
from ..viewpoints import SAME_SKY_DEG
from .matches import MATCHED, NOT_COVERED, NOT_SEEN
from .offsets import Offset
from .points import Channel, Reach

MANY_CUT = 0.25  # This share of pairs cut short is enough to move their median lag.


def tabulate(
    a: Channel,
    b: Channel,
    i: np.ndarray,
    j: np.ndarray,
    shift: Offset,
    reach: Reach,
    chance: tuple[float, float],
    *,
    overlap: bool,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return their pairs, their row of the summary, and each event's state in the other channel."""
    dx, dy, lag = (b.points[j] - a.points[i] - [*shift.value[:2], 0]).T
    peak_a, peak_b = (each.events["max_brightness"].to_numpy() for each in (a, b))
    pairs = pd.DataFrame(
        {
            "channel_a": a.name,
            "event_a": a.events.index[i],
            "channel_b": b.name,
            "event_b": b.events.index[j],
            "separation_arcsec": np.hypot(dx, dy),
            "dx_arcsec": dx,
            "dy_arcsec": dy,
            "lag_s": lag,
            "max_ratio": _ratio(peak_a[i], peak_b[j]),
            "total_ratio": _ratio(_integral(a)[i], _integral(b)[j]),
        }
    )
    states = [_states(a, b, i, shift.value), _states(b, a, j, -shift.value)]
    mean, spread = chance
    row = {
        "channel_a": a.name,
        "channel_b": b.name,
        "overlap": overlap,
        "events_a": states[0]["state"].ne(NOT_COVERED).sum(),
        "events_b": states[1]["state"].ne(NOT_COVERED).sum(),
        "matches": len(pairs),
        "chance": mean,
        "chance_spread": spread,
        "offset": shift.source,
    }
    for axis, name in enumerate(("dx_arcsec", "dy_arcsec", "lag_s")):
        row[f"offset_{name}"] = np.nan if shift.source == "unknown" else shift.value[axis]
        row[f"offset_{name}_err"] = shift.error[axis]
    reliable = pairs[is_counted(a.events)[i] & is_counted(b.events)[j]]
    row["reliable_matches"] = len(reliable)
    for name in ("separation_arcsec", "lag_s", "max_ratio", "total_ratio"):
        row[f"median_{name}"] = reliable[name].dropna().median()
    row["ratio_unit"] = _ratio_unit(a, b)
    row |= {"radius_arcsec": reach.radius, "window_s": reach.window}
    located = a.grid.has_observer and b.grid.has_observer
    row["observers_apart_deg"] = 0.0 if located else np.nan
    if b.view:
        row["observers_apart_deg"] = b.view.angle
    return pairs, pd.DataFrame([row]), pd.concat(states)


def _integral(channel: Channel) -> np.ndarray:
    """Integrate each event's brightness over area and time, so that sampling does not matter."""
    events = channel.events
    step = events["duration_s"] / events["duration_frames"]
    return (events["total_brightness"] * step).to_numpy() * channel.pixel_area


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return b / a, or NaN unless both are positive."""
    return np.divide(b, a, out=np.full(len(a), np.nan), where=(a > 0) & (b > 0))


def _ratio_unit(a: Channel, b: Channel) -> str:
    """Return the unit of b's brightness over a's, which is empty if they share one."""
    below, above = (each.result.run["brightness_unit"] or "unknown" for each in (a, b))
    return "" if above == below else f"{above} per {below}"


def _states(own: Channel, other: Channel, matched: np.ndarray, shift: np.ndarray) -> pd.DataFrame:
    """Return a table of whether the other channel saw, missed or did not cover each event."""
    state = np.where(other.covers(own.points + shift), NOT_SEEN, NOT_COVERED).astype(object)
    state[matched] = MATCHED
    states = pd.Series(state, own.events.index).reindex(own.ids, fill_value=NOT_COVERED).to_numpy()
    return pd.DataFrame(
        {"channel": own.name, "event_id": own.ids, "other": other.name, "state": states}
    )


def observer_notices(a: Channel, b: Channel) -> list[str]:
    """Say what was done about two points of view, or what was assumed about an unknown one."""
    if b.view is None:
        unknown = [each.name for each in (a, b) if not each.grid.has_observer]
        instruments = {each.result.meta.get("instrument") for each in (a, b)}
        if not unknown or (len(instruments) == 1 and not any(map(_left_the_earth, (a, b)))):
            return []
        return [
            f"The observer's position is not known for {' or '.join(unknown)}, so {a.name} and "
            f"{b.name} were taken to share one point of view. If they do not, the matches mean "
            "nothing: detect again, if need be with --observer (observer= in Python)."
        ]
    notice = (
        f"The observers of {a.name} and {b.name} were {b.view.angle:.3g}° apart, so events were "
        f"matched on the solar surface, with light travel time ({-b.view.delay:+.0f} s for "
        f"{b.name}) taken out. Separations and offsets are as {a.name} sees them."
    )
    if len(b.points):
        raised = b.view.points(b.own(b.points), height=1e6)
        parallax = np.median(np.nan_to_num(np.hypot(*(raised - b.points).T[:2])))
        notice += (
            f" Each 1,000 km of height moves an event by {parallax:.2g} arcsec: the offset takes "
            "up the usual height, and radius must allow for the rest."
        )
    hidden = sum(len(each.ids) - len(each.events) for each in (a, b))
    if hidden:
        notice += f" {hidden:,} event(s) off or behind either limb count as not covered."
    return [notice]


def _left_the_earth(channel: Channel) -> bool:
    """Return whether the observer is known to be away from the Sun-Earth line in longitude."""
    grid = channel.grid
    return grid.has_observer and abs(((grid.observer_lon or 0) + 180) % 360 - 180) > SAME_SKY_DEG


def data_notices(a: Channel, b: Channel, shift: Offset, search: Reach) -> list[str]:
    """Warn of what makes the matches or their ratios hard to interpret."""
    both = f"{a.name} and {b.name}"
    notices = []
    if empty := [each.name for each in (a, b) if each.ids.empty]:
        notices.append(f"There are no events in {' or '.join(empty)}, so nothing can match.")
    if shift.source == "unknown":
        notices.append(
            f"The offset between {both} could not be estimated: too few events coincide at any "
            f"offset within {search.radius:g} arcsec and {search.window:g} s. They were matched "
            "by their headers' pointing, with no lag. Give offset if you know it, or raise "
            "max_offset or max_lag."
        )
    if len(a.points) and np.array_equal(a.points, b.points):
        notices.append(f"{both} hold the very same events, so they confirm nothing.")
    if unit := _ratio_unit(a, b):
        notices.append(f"{both} differ in brightness unit, so their ratios are in {unit}.")
    steps = np.array([[c.pixel_area**0.5, c.grid.cadence] for c in (a, b)])
    if (steps.max(axis=0) > 1.05 * steps.min(axis=0)).any():
        notices.append(
            f"{both} differ in pixel scale or cadence, so detection takes in different shares of "
            "an event's light. Trust max_ratio over total_ratio."
        )
    if synthetic := [each.name for each in (a, b) if each.result.meta.get("synthetic")]:
        notices.append(f"The data of {' and '.join(synthetic)} are synthetic, at least in part.")
    return notices


def cut_short_notices(a: Channel, b: Channel, i: np.ndarray, j: np.ndarray) -> list[str]:
    """Warn if many pairs run into an end of a series, which then sets their centroids."""
    ends = Flag.FIRST_FRAME.value | Flag.LAST_FRAME.value
    cut = (a.events["flags"].to_numpy()[i] | b.events["flags"].to_numpy()[j]) & ends != 0
    if cut.sum() <= MANY_CUT * len(cut):
        return []
    return [
        f"{cut.sum():,} of the {len(cut):,} pairs of {a.name} and {b.name} are cut short by the "
        "first or last frame, so the lag partly reflects when each series starts and ends. For "
        "a lag on the Sun, use the pairs whose events have neither flag."
    ]
