"""Pairing a result with the observation to sample: what is refused, and what is assumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SettingsError
from ...grid import Grid, Pair
from ...readers.times import SECOND
from ...results.record import Record
from ..pairing import Pairing, pair_grids


class Coalignment(NamedTuple):
    """How the other observation lies on a result, in space and in time."""

    pairing: Pairing
    lag: float  # seconds
    seconds: np.ndarray | None  # of the other's frames, on the result's clock; None if undated
    notices: list[str]


def clock(grid: Grid) -> np.ndarray:
    """Return each frame's seconds from the first, or its index if there are no times."""
    return np.arange(grid.shape[0], dtype=float) if grid.seconds is None else grid.seconds


def spans(seconds: np.ndarray) -> Pair:
    """Return when each frame's share of the time begins, and when it ends."""
    found = Grid({"time": np.round(seconds * 1e9).astype("m8[ns]")}).frame_spans
    assert found is not None
    return seconds[0] + found[0], seconds[0] + found[1]


def coalign(
    result: Record, other: Grid, offset: np.ndarray, *, rotation: bool, in_other: bool
) -> Coalignment:
    """Pair the two by solar position and UT where both have them. `offset` is (dx, dy, lag)."""
    own = result.located_grid
    dx, dy, lag = offset.tolist()
    pairing = replace(pair_grids(own, other, (dx, dy), in_other=in_other), rotation=rotation)
    notices = []
    if pairing.by_pixel:
        if dx or dy:
            raise SettingsError("An offset in arcsec needs a pointing in both observations.")
        _require_same_pixels(result, other)
        notices.append("Without a pointing in both, the two were paired pixel by pixel.")
    elif not pairing.on_surface:
        notices.append("Without UT in both, solar rotation was not allowed for.")
    elif not (own.has_observer and other.has_observer):
        which = "each"
        place = "the Earth"
        if own.has_observer or other.has_observer:
            which = "one"
            place = "one place"
        notices.append(
            f"The observer of {which} is not known, so both were taken to look from {place}. If "
            "they do not, read them with --observer (observer= in Python)."
        )
    seconds = pairing.seconds
    if seconds is None and other.shape[0] > 1:
        seconds = _seconds_without_ut(own, other, notices)
    return Coalignment(pairing, lag, None if seconds is None else seconds - lag, notices)


def _require_same_pixels(result: Record, other: Grid) -> None:
    """Refuse an image that has neither the size of the result's cube nor that of its file.

    One that was cut from a cube keeps that cube's pixel numbers, so it may have any size.
    """
    own = result.grid
    sides = other.shape[1:]
    crop = result.meta.get("preparation", {}).get("crop", {})
    file_sides = own.y[-1] + 1 + crop.get("top", 0), own.x[-1] + 1 + crop.get("right", 0)
    if other.y[0] or other.x[0] or sides in (own.shape[1:], file_sides):
        return
    lacking = "The other observation" if own.has_pointing else "The result"
    raise InputError(
        f"{lacking} has no pointing, so the two can only be paired pixel by pixel. But the other "
        f"is {sides[1]} x {sides[0]} pixels, and the result's cube {own.shape[2]} x "
        f"{own.shape[1]}. If it has the pixels of the result's file, cut it with "
        "[np.ix_(result.grid.y, result.grid.x)]. If it is an image that has lost its header, give "
        "pixel_scale and center. If it is a heliographic map, such as a SHARP in CEA, first use "
        "sunpy's reproject_to."
    )


def _seconds_without_ut(own: Grid, other: Grid, notices: list[str]) -> np.ndarray:
    """Return the other's frame times on the result's clock, and add a notice of how."""
    if own.time is None and other.time is None and own.cadence and other.cadence:
        notices.append("Without UT, the two were paired by the time since each one's start.")
        return (other.coords["time"] - own.coords["time"][0]) / SECOND
    if other.shape[0] != own.shape[0]:
        raise InputError(
            f"{'The result' if own.time is None else 'The other observation'} has no UT, and "
            f"the two have {own.shape[0]} and {other.shape[0]} frames, so they cannot be paired "
            "in time. Give start_time and cadence, or times."
        )
    notices.append("Without UT in both, the two were paired frame by frame.")
    return clock(own)
