"""The tables for two matched channels."""

import numpy as np
import pandas as pd

from ..columns import Flag
from .chance import Chance
from .matches import MATCHED, NOT_COVERED, NOT_SEEN
from .offsets import Offset
from .points import Channel, Reach

MANY_CUT = 0.25  # of the pairs: enough to move their median lag


def measure(
    a: Channel,
    b: Channel,
    i: np.ndarray,
    j: np.ndarray,
    shift: Offset,
    reach: Reach,
    chance: Chance,
    *,
    overlap: bool,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Their pairs, their row of the summary, and each event's state in the other channel."""
    dx, dy, lag = (b.points[j] - a.points[i] - [*shift.value[:2], 0]).T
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
            "max_ratio": _ratio(
                *(c.events["max_brightness"].to_numpy()[k] for c, k in ((a, i), (b, j)))
            ),
            "total_ratio": _ratio(_integral(a)[i], _integral(b)[j]),
        }
    )
    states = [_states(a, b, i, shift.value), _states(b, a, j, -shift.value)]
    units = [each.result.run["brightness_unit"] or "unknown" for each in (a, b)]
    row = {
        "channel_a": a.name,
        "channel_b": b.name,
        "overlap": overlap,
        "events_a": int((states[0]["state"] != NOT_COVERED).sum()),
        "events_b": int((states[1]["state"] != NOT_COVERED).sum()),
        "matches": len(pairs),
        "chance": chance.mean,
        "chance_spread": chance.spread,
        "offset": shift.source,
    }
    for name, value, error in zip(("dx_arcsec", "dy_arcsec", "lag_s"), *shift[:2], strict=True):
        row[f"offset_{name}"] = np.nan if shift.source == "unknown" else value
        row[f"offset_{name}_err"] = error
    for name in ("separation_arcsec", "lag_s", "max_ratio", "total_ratio"):
        known = pairs[name].dropna()
        row[f"median_{name}"] = known.median() if len(known) else np.nan
    row["ratio_unit"] = "" if units[0] == units[1] else f"{units[1]} per {units[0]}"
    row |= {"radius_arcsec": reach.radius, "window_s": reach.window}
    return pairs, pd.DataFrame([row]), pd.concat(states)


def _integral(channel: Channel) -> np.ndarray:
    """Brightness integrated over area and time: a plain sum grows with finer pixels and frames."""
    events = channel.events
    step = events["duration_s"] / events["duration_frames"]
    return (events["total_brightness"] * step).to_numpy() * channel.grid.pixel_area


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(b, a, out=np.full(len(a), np.nan), where=(a > 0) & (b > 0))


def _states(own: Channel, other: Channel, matched: np.ndarray, shift: np.ndarray) -> pd.DataFrame:
    state = np.where(other.covers(own.points + shift), NOT_SEEN, NOT_COVERED).astype(object)
    state[matched] = MATCHED
    columns = {"channel": own.name, "event_id": own.events.index, "other": other.name}
    return pd.DataFrame(columns | {"state": state})


def cautions(a: Channel, b: Channel, shift: Offset, search: Reach) -> list[str]:
    both, notices = f"{a.name} and {b.name}", []
    if empty := [each.name for each in (a, b) if not len(each.events)]:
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
    units = [each.result.run["brightness_unit"] or "unknown" for each in (a, b)]
    if units[0] != units[1]:
        notices.append(
            f"{both} differ in brightness unit, so their ratios are in {units[1]} per {units[0]}."
        )
    steps = np.array([[(c.grid.pixel_area or 0) ** 0.5, c.grid.cadence] for c in (a, b)])
    if (steps.max(axis=0) > 1.05 * steps.min(axis=0)).any():
        notices.append(
            f"{both} differ in pixel scale or cadence, so detection takes in different shares of "
            "an event's light. Trust max_ratio over total_ratio."
        )
    if synthetic := [each.name for each in (a, b) if each.result.meta.get("synthetic")]:
        notices.append(f"The data of {' and '.join(synthetic)} are synthetic, at least in part.")
    return notices


def cut_short(a: Channel, b: Channel, i: np.ndarray, j: np.ndarray) -> list[str]:
    """A notice if many pairs run into an end of a series, which then sets their centroids."""
    ends = Flag.FIRST_FRAME.value | Flag.LAST_FRAME.value
    cut = (a.events["flags"].to_numpy()[i] | b.events["flags"].to_numpy()[j]) & ends != 0
    if cut.sum() <= MANY_CUT * len(cut):
        return []
    return [
        f"{cut.sum():,} of the {len(cut):,} pairs of {a.name} and {b.name} are cut short by the "
        "first or last frame, so the lag partly reflects when each series starts and ends. For "
        "a lag on the Sun, use the pairs whose events have neither flag."
    ]
