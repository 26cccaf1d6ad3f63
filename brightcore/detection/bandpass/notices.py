"""What a user must be told about a run of the band-pass."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ..._utils.advice import ALIGN, MATCHED, Remedy, advising
from ...columns import Flag
from ...grid import Grid
from ...preparation.counts import doubts_about_noise
from ...settings import Settings
from ..notices import MANY, false_events
from .reliability import MatchedPeaks
from .rescaling import PAPER_CADENCE, PAPER_SCALE, coarseness, in_effect, is_unlike

FAR_MORE = 5  # If the matched method finds this many times the events, the user is told.


def about_noise(cube: xr.DataArray, settings: Settings, run: Mapping[str, Any]) -> Iterator[str]:
    """Yield doubts about a noise model that the user did not choose."""
    if settings.noise != "auto":
        return
    # Without photon noise, reading has given the reason already.
    if run["noise_model"] == "measured" and cube.attrs.get("photon_noise", True):
        yield "The data are not counts, so their noise was measured from them."
    if run["noise_model"] == "poisson" and run["altered"]:  # `open_cube` has checked any other.
        yield from doubts_about_noise(cube)


def about_band(settings: Settings, grid: Grid) -> Iterator[str]:
    """Yield what the cube's length, cadence and scale mean for the filter."""
    used = in_effect(settings, grid)
    if grid.shape[0] < (length := used.per_axis("kernel_length")[0]):
        yield (
            f"The series ({grid.shape[0]} frames) is shorter than the filter ({length}), "
            "so its ends affect every frame."
        )
    known = [f"{grid.cadence:.3g} s"] if grid.cadence else []
    known += [f"{grid.pixel_area**0.5:.3g} arcsec"] if grid.pixel_area else []
    steps = " and ".join(known)
    if settings.rescale and not known:
        yield "The settings could not be carried over, since neither cadence nor scale is known."
    elif settings.rescale:
        low = used.per_axis("f_low")
        high = used.per_axis("f_high")
        yield (
            f"The settings were carried to steps of {steps}: a band of {low[0]:.3g} to "
            f"{high[0]:.3g} in time and {low[1]:.3g} to {high[1]:.3g} in space, and cores of "
            f"{used.min_voxels} voxels in {used.min_frames} frames."
        )
    elif is_unlike(coarseness(grid)) and not {"f_low", "f_high"} & settings.changed().keys():
        yield advising(
            f"The band and the size cuts are in frames and pixels, and were made for steps of "
            f"{PAPER_CADENCE:.2g} s and {PAPER_SCALE:.3g} arcsec. With {steps} they "
            "pick other events, with other durations and areas.",
            Remedy("Carry them to these steps", {"rescale": True}),
            MATCHED,
            typed="The setting rescale carries them over; the matched method needs no such help.",
        )


def about_reliability(events: pd.DataFrame, peaks: MatchedPeaks | None) -> Iterator[str]:
    """Yield what the matched search says of the band-pass's events, and of those that it lacks."""
    events = events[events["flags"] & Flag.GHOST.value == 0]
    if events["reliability"].isna().any():
        yield "Reliability could not be measured: the series is too short, or too large for memory."
    elif (false := false_events(events)) and peaks and peaks.motion:
        yield advising(
            f"The scene moves ({peaks.motion}), and the band-pass takes light that moved for "
            f"events. {false_events(events, 'false')} The matched method follows the scene. "
            "Aligning removes a drift or jitter, but not flows.",
            MATCHED,
            ALIGN,
        )
    elif false:
        yield false
    if peaks and peaks.count >= max(FAR_MORE * len(events), MANY):
        yield advising(
            f"The band-pass finds {len(events):,} event(s) where the matched method would find "
            f"about {peaks.count:,} reliable ones. They are too faint, short or wide for it.",
            MATCHED,
        )
