"""Where and when a result's pixels and frames fall in another observation."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, SettingsError
from ...grid import OBSERVER, Grid, Pair
from ...readers.observer import earth_midway
from ...readers.times import SECOND
from ...results.record import Record
from ...surface import LIGHT_SPEED, from_stonyhurst, rotated, rotation_rates, to_stonyhurst
from ..viewpoints import MIN_MU, SAME_SKY, Reprojection


@dataclass(frozen=True, eq=False)
class Pairing:
    """Positions are cube indices. `offset` is in arcsec, in the result's view."""

    own: Grid
    other: Grid
    offset: tuple[float, float]
    lag: float
    rotation: bool
    seconds: np.ndarray | None  # of the other's frames, on the result's clock; None if undated
    by_pixel: bool
    notices: list[str] = field(default_factory=list)

    @property
    def on_surface(self) -> bool:
        return not self.by_pixel and self.own.time is not None and self.other.time is not None

    @cached_property
    def apart(self) -> float:
        """Degrees between the observers."""
        view = Reprojection.between(self.own, self.other) if self.on_surface else None
        return view.angle if view else 0.0

    def carry(self, t: np.ndarray, y: np.ndarray, x: np.ndarray, frame: Any) -> Pair:
        """Where the other's `frame` shows what was at these places. NaN if it cannot see them."""
        own, other = self.own, self.other
        if self.by_pixel:
            return other.to_index(0, *own.to_source(0, y, x)[1:])[1:]
        lon, lat = (np.add(*each) for each in zip(own.to_solar(t, y, x), self.offset, strict=True))
        if self.on_surface:
            assert other.time is not None
            then, now = own.time_at(t), other.time[frame]
            point, mu, _ = to_stonyhurst(own, then, lon, lat)
            if self.rotation:  # nothing says how far away a point off the limb is, so it stays
                days = ((now - then) / SECOND - _delay(own, other)) / 86_400
                point = rotated(point, (mu > 0) * rotation_rates(point, own.time_at(0)) * days)
            lon, lat, other_mu, _ = from_stonyhurst(other, now, point)
            seen = (mu == 0) | (other_mu > 0)
            if self.apart >= SAME_SKY:
                seen = np.minimum(mu, other_mu) >= MIN_MU
            lon, lat = np.where(seen, lon, np.nan), np.where(seen, lat, np.nan)
        return other.from_solar(frame, lon, lat)


def _delay(own: Grid, other: Grid) -> float:
    """The seconds by which the other sees the Sun later, to within 2.3."""
    if not (own.observer_distance and other.observer_distance):
        return 0.0
    return (other.observer_distance - own.observer_distance) / LIGHT_SPEED


def clock(grid: Grid) -> np.ndarray:
    """Each frame's seconds from the first. Frames stand in where there are no times."""
    return np.arange(grid.shape[0], dtype=float) if grid.seconds is None else grid.seconds


def spans(seconds: np.ndarray) -> Pair:
    """When each frame's share of the time begins and ends."""
    found = Grid({"time": np.round(seconds * 1e9).astype("m8[ns]")}).frame_spans
    assert found is not None
    return seconds[0] + found[0], seconds[0] + found[1]


def pair(result: Record, other: Grid, offset: np.ndarray, *, rotation: bool) -> Pairing:
    """By solar position and UT where both have them. `offset` is (dx, dy, lag)."""
    own, notices = result.located_grid, list[str]()
    by_pixel = not (own.has_pointing and other.has_pointing)
    if by_pixel:
        if offset[:2].any():
            raise SettingsError("An offset in arcsec needs a pointing in both observations.")
        other = _numbered(result, other)
        notices.append("Without a pointing in both, the two were paired pixel by pixel.")
    elif own.time is None or other.time is None:
        notices.append("Without UT in both, solar rotation was not allowed for.")
    else:
        own, other = _located(own, other, notices)
    seconds = _seconds(own, other, notices)
    dx, dy, lag = offset.tolist()
    seconds = None if seconds is None else seconds - lag
    return Pairing(own, other, (dx, dy), lag, rotation, seconds, by_pixel, notices)


def _numbered(result: Record, other: Grid) -> Grid:
    """The other, with its pixels numbered as the result's source numbers them."""
    own, sides = result.grid, other.shape[1:]
    if other.y[0] or other.x[0]:  # cut from a cube, whose numbers it keeps
        return other
    if sides == own.shape[1:]:
        return replace(other, coords=other.coords | {"y": own.y, "x": own.x})
    crop = result.meta.get("preparation", {}).get("crop", {})
    if sides == (own.y[-1] + 1 + crop.get("top", 0), own.x[-1] + 1 + crop.get("right", 0)):
        return other
    lacking = "The other observation" if own.has_pointing else "The result"
    raise InputError(
        f"{lacking} has no pointing, so the two can only be paired pixel by pixel. But the other "
        f"is {sides[1]} x {sides[0]} pixels, and the result's cube {own.shape[2]} x "
        f"{own.shape[1]}. If it has the pixels of the result's file, cut it with "
        "[np.ix_(result.grid.y, result.grid.x)]. If it is an image that has lost its header, give "
        "pixel_scale and center. If it is a heliographic map, such as a SHARP in CEA, first use "
        "sunpy's reproject_to."
    )


def _located(own: Grid, other: Grid, notices: list[str]) -> tuple[Grid, Grid]:
    """One that has no observer takes that of the other, or else both take the Earth."""
    if own.has_observer and other.has_observer:
        return own, other
    assert own.time is not None
    known = own if own.has_observer else other
    place = {name: getattr(known, name) for name in (*OBSERVER, "observer_motion")}
    if not known.has_observer:
        place = earth_midway(own.time)
    notices.append(
        f"The observer of {'one' if known.has_observer else 'each'} is not known, so both were "
        f"taken to look from {'one place' if known.has_observer else 'the Earth'}. If they do "
        "not, read them with --observer (observer= in Python)."
    )
    return replace(own, **place), replace(other, **place)


def _seconds(own: Grid, other: Grid, notices: list[str]) -> np.ndarray | None:
    if own.time is not None and other.time is not None:
        return (other.time - own.time[0]) / SECOND - _delay(own, other)
    if other.shape[0] == 1:
        return None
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
