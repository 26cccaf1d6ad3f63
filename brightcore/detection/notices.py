"""What a user must be told about a run of any method, before trusting its numbers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.advice import Remedy, advising
from .._utils.progress import no_progress
from ..columns import Flag, expected_false
from ..grid import Grid
from ..selection import RELIABLE, counted_events
from ..settings import Settings
from .detector import Detector

CROWDED = 0.05  # From this share of the valid voxels in events, many of them merge.
DOUBTFUL = 0.1  # From this share of false events, the user is told their number.
RULING = 0.3  # From this share of all the brightness, one event decides every mean.
MANY = 10  # Fewer events than this say little about the whole.


def notices_of(detector: Detector, events: pd.DataFrame, run: Mapping[str, Any]) -> Iterator[str]:
    """Yield the notices of a run, with those of its method."""
    settings = detector.settings
    frames = detector.cache.frames
    valid = detector.cache.time_mean(no_progress).valid_per_frame
    if unused := settings.unused():
        restored = {name: getattr(Settings, name) for name in unused}
        defaults = Remedy("Restore their defaults", restored | {"method": settings.method})
        yield advising(f"The {settings.method} method does not use {', '.join(unused)}.", defaults)
    yield from detector.notices(events, run)
    if (covered := events["volume_vox"].sum() / valid.sum()) > CROWDED:
        advice, remedies = detector.against_crowding
        crowded = f"Events cover {covered:.0%} of the data, so many will have merged."
        yield advising(f"{crowded} {advice}", *remedies)
    if np.isnan(frames.scale[valid == 0]).any():
        yield "Frames without an exposure time were treated as missing."
    yield from _missing_observer(frames.grid)
    if run["too_short"]:
        yield (
            "There is no density, since the series is too short for its events: many of them "
            "pass for the background. Use a longer series."
        )
    yield from _ruling_event(counted_events(events))


def false_events(events: pd.DataFrame, cause: str = "the background's own variation") -> str:
    """Say how many events are expected to be false, or return "" if they are few."""
    events = events[events["flags"] & Flag.GHOST.value == 0]
    false = expected_false(events)
    if false is None or false < max(DOUBTFUL * len(events), 1):
        return ""
    return (
        f"About {false:,.0f} of the {len(events):,} events are expected to be {cause}. "
        f"By default, statistics use the {len(counted_events(events)):,} with {RELIABLE}."
    )


def _ruling_event(events: pd.DataFrame) -> Iterator[str]:
    """Name an event that is so bright that it decides every mean."""
    brightness = events["total_brightness"].clip(lower=0)
    if len(events) >= MANY and brightness.max() > RULING * brightness.sum():
        top = brightness.idxmax()
        steady = ", never rises and falls," if events.at[top, "flags"] & Flag.STEADY else ""
        yield advising(
            f"Event {top} holds {brightness[top] / brightness.sum():.0%} of all the brightness"
            f"{steady} and rules every mean and sum. Use medians, or leave it out.",
            Remedy(f"Leave out event {top}", without_event=int(top)),
        )


def _missing_observer(grid: Grid) -> Iterator[str]:
    """Say why a cube that has a scale lacks some columns."""
    lacking = []
    if grid.has_scale and not grid.observer_distance:
        lacking.append("columns in km or Mm²")
    if grid.has_pointing and grid.time is not None and not grid.has_observer:
        lacking.append("heliographic positions")
    if lacking:
        option = "observer_distance" if grid.time is None else 'observer="earth"'
        flag = "--observer-distance" if grid.time is None else "--observer earth"
        yield (
            f"The observer's position is not known, so there are no {', or '.join(lacking)}. "
            f"Give it, as with {flag} ({option} in Python)."
        )
