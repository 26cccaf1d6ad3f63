"""What a user must be told about a run, before trusting its numbers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._utils.advice import ALIGN, MATCHED, MEASURE_NOISE, Remedy, advising
from .._utils.progress import no_progress
from ..columns import Flag, expected_false
from ..grid import Grid
from ..results.interior import is_too_short
from ..selection import RELIABLE, counted_events
from ..settings import PER_AXIS, Settings
from .bandpass.rescaling import PAPER_CADENCE, PAPER_SCALE, coarseness, in_effect, is_unlike
from .cache import DetectionCache

CROWDED = 0.05  # of the valid voxels in events
DOUBTFUL = 0.1  # of the events expected to be false
RULING = 0.3  # of all the brightness, in one event
UNSURE = 0.2  # of the total brightness
MANY, FAR_MORE = 10, 5  # events; times as many


def notices_of(cache: DetectionCache, settings: Settings, events: pd.DataFrame) -> Iterator[str]:
    frames, valid = cache.frames, cache.time_mean(no_progress).valid_per_frame
    if unused := settings.unused():
        restored = {name: getattr(Settings, name) for name in unused}
        defaults = Remedy("Restore their defaults", restored | {"method": settings.method})
        yield advising(f"The {settings.method} method does not use {', '.join(unused)}.", defaults)
    if settings.method == "bandpass":
        yield from _of_the_filter(cache, settings)
    if (covered := events["volume_vox"].sum() / valid.sum()) > CROWDED:
        crowded = f"Events cover {covered:.0%} of the data, so many will have merged."
        if settings.method == "matched":
            fewer = Remedy("Raise the threshold", {"false_alarms": settings.false_alarms / 100})
            yield advising(f"{crowded} Lower false_alarms.", fewer)
        else:
            higher = {"t_high": 1.5 * settings.t_high, "t_low": 1.5 * settings.t_low}
            yield advising(
                f"{crowded} Raise the thresholds, or check the noise model.",
                Remedy("Raise the thresholds", higher),
                MEASURE_NOISE,
            )
    if np.isnan(frames.scale[valid == 0]).any():
        yield "Frames without an exposure time were treated as missing."
    yield from _of_the_observer(frames.grid)
    yield from _of_reliability(cache, settings, events[events["flags"] & Flag.GHOST.value == 0])
    events = counted_events(events)
    if is_too_short(events, frames.grid, valid):
        yield (
            "There is no density, since so many events are brightest in the first or last frame. "
            "Those that peak in between then pass for the background. Use a longer series."
        )
    if settings.method == "matched" and cache.bank(no_progress).waves and len(events):
        error = (events["total_brightness_err"] / events["total_brightness"]).median()
        if error > UNSURE:
            yield (
                f"The background varies by so much that an event's total brightness is typically "
                f"off by {error:.0%} or more. Its median holds, but sums and means come out high."
            )
    brightness = events["total_brightness"].clip(lower=0)
    if len(events) >= MANY and brightness.max() > RULING * brightness.sum():
        top = brightness.idxmax()
        steady = ", never rises and falls," if events.at[top, "flags"] & Flag.STEADY else ""
        yield advising(
            f"Event {top} holds {brightness[top] / brightness.sum():.0%} of all the brightness"
            f"{steady} and rules every mean and sum. Use medians, or leave it out.",
            Remedy(f"Leave out event {top}", without_event=int(top)),
        )


def _of_the_observer(grid: Grid) -> Iterator[str]:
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


def _of_the_filter(cache: DetectionCache, settings: Settings) -> Iterator[str]:
    grid, used = cache.frames.grid, in_effect(settings, cache.frames.grid)
    measured = settings.noise == "auto" and cache.detector(settings).noise_model == "measured"
    if measured and cache.frames.meta.get("photon_noise", True):  # or else reading has said why
        yield "The data are not counts, so their noise was measured from them."
    if grid.shape[0] < (length := used.per_axis("kernel_length")[0]):
        yield (
            f"The series ({grid.shape[0]} frames) is shorter than the filter ({length}), "
            "so its ends affect every frame."
        )
    known = [f"{grid.cadence:.3g} s"] if grid.cadence else []
    known += [f"{grid.pixel_area**0.5:.3g} arcsec"] if grid.pixel_area else []
    if settings.rescale:
        t, y = (
            f"{low:.3g} to {high:.3g}"
            for low, high in [*zip(*map(used.per_axis, PER_AXIS[:2]), strict=True)][:2]
        )
        yield (
            f"The settings were carried to steps of {' and '.join(known)}: a band of {t} in time "
            f"and {y} in space, and cores of {used.min_voxels} voxels in {used.min_frames} frames."
            if known
            else "The settings could not be carried over, since neither cadence nor scale is known."
        )
    elif is_unlike(coarseness(grid)) and not {"f_low", "f_high"} & settings.changed().keys():
        yield advising(
            f"The band and the size cuts are in frames and pixels, and were made for steps of "
            f"{PAPER_CADENCE:.2g} s and {PAPER_SCALE:.3g} arcsec. With {' and '.join(known)} they "
            "pick other events, with other durations and areas.",
            Remedy("Carry them to these steps", {"rescale": True}),
            MATCHED,
            typed="The setting rescale carries them over; the matched method needs no such help.",
        )


def _of_reliability(
    cache: DetectionCache, settings: Settings, events: pd.DataFrame
) -> Iterator[str]:
    false, verdict = expected_false(events), cache.verdict
    if false is None:
        yield "Reliability could not be measured: the series is too short, or too large for memory."
    elif false >= max(DOUBTFUL * len(events), 1):
        count = f"About {false:,.0f} of the {len(events):,} events are expected to be"
        used = f"By default, statistics use the {len(counted_events(events)):,} with {RELIABLE}."
        if settings.method == "bandpass" and verdict and verdict.motion:
            yield advising(
                f"The scene moves ({verdict.motion}), and the band-pass takes light that moved for "
                f"events. {count} false. {used} The matched method follows the scene. Aligning "
                "removes a drift or jitter, but not flows.",
                *(MATCHED, ALIGN),
            )
        else:
            yield f"{count} the background's own variation. {used}"
    if (
        settings.method == "bandpass"
        and verdict
        and verdict.count >= max(FAR_MORE * len(events), MANY)
    ):
        yield advising(
            f"The band-pass finds {len(events):,} event(s) where the matched method would find "
            f"about {verdict.count:,} reliable ones. They are too faint, short or wide for it.",
            MATCHED,
        )
