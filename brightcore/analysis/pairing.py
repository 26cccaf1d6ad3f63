"""Where and when the pixels and frames of one observation fall in another.

`sample`, `light_curve` and the player's second observation all use this, so that what is shown is
what is measured.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..grid import OBSERVER, Grid, Pair
from ..readers.observer import earth_midway
from ..readers.times import SECOND
from ..surface import LIGHT_SPEED, from_stonyhurst, rotated, rotation_rates, to_stonyhurst
from .viewpoints import MIN_MU, SAME_SKY_DEG, Reprojection

Offset = tuple[float, float]  # x and y in arcsec


@dataclass(frozen=True, eq=False)
class Pairing:
    """The transformation from one observation's cube indices to another's. See `pair_grids`.

    An offset is where the other shows a feature minus where the first does. `offset` is in the
    first one's view, and `offset_in_other` in the other's. For one observer they act alike.
    """

    own: Grid
    other: Grid
    offset: Offset = (0, 0)
    offset_in_other: Offset = (0, 0)
    rotation: bool = True

    @property
    def by_pixel(self) -> bool:
        """Return whether a pointing is missing, so that only pixel numbers can be compared."""
        return not (self.own.has_pointing and self.other.has_pointing)

    @property
    def on_surface(self) -> bool:
        """Return whether both have the pointing and UT that place a pixel on the solar surface."""
        return not self.by_pixel and self.seconds is not None

    @cached_property
    def apart(self) -> float:
        """Return the angle between the observers in degrees, or 0 if they share a place."""
        view = Reprojection.between(self.own, self.other) if self.on_surface else None
        return view.angle if view else 0.0

    @property
    def delay(self) -> float:
        """Return the seconds by which the other sees the Sun later, to within 2.3 s."""
        if not (self.own.observer_distance and self.other.observer_distance):
            return 0.0
        return (self.other.observer_distance - self.own.observer_distance) / LIGHT_SPEED

    @cached_property
    def seconds(self) -> np.ndarray | None:
        """Return the other's frame times from the first one's start, less `delay`. It needs UT."""
        if self.own.time is None or self.other.time is None:
            return None
        return (self.other.time - self.own.time[0]) / SECOND - self.delay

    @cached_property
    def inverse(self) -> "Pairing":
        """Return the transformation in the opposite direction, on the same solar surface."""
        start = replace(self.other, solar_radius=self.own.solar_radius)
        before, after = np.negative([self.offset_in_other, self.offset])
        return Pairing(start, self.own, before, after, self.rotation)

    def transform(self, t: ArrayLike, y: ArrayLike, x: ArrayLike, frame: ArrayLike) -> Pair:
        """Return the (y, x) at which the other's `frame` shows the Sun that was at (t, y, x).

        They are NaN where it cannot see that place.
        """
        own = self.own
        other = self.other
        if self.by_pixel:
            return other.to_index(0, *own.to_source(0, y, x)[1:])[1:]
        lon, lat = map(np.add, own.to_solar(t, y, x), self.offset)
        if self.on_surface:
            then = own.time_at(t)
            now = other.time_at(frame)
            point, mu, _ = to_stonyhurst(own, then, lon, lat)
            if self.rotation:  # A point off the limb has no known depth, so it is not rotated.
                days = ((now - then) / SECOND - self.delay) / 86_400
                point = rotated(point, (mu > 0) * rotation_rates(point, own.time_at(0)) * days)
            lon, lat, other_mu, _ = from_stonyhurst(other, now, point)
            seen = (mu == 0) | (other_mu > 0)
            if self.apart >= SAME_SKY_DEG:
                seen = np.minimum(mu, other_mu) >= MIN_MU
            lon, lat = np.where(seen, [lon, lat], np.nan)
        return other.from_solar(frame, *map(np.add, (lon, lat), self.offset_in_other))


@lru_cache(16)  # The player asks for every frame, and looking up the Earth's position is slow.
def pair_grids(
    own: Grid, other: Grid, offset: Offset = (0, 0), *, in_other: bool = False
) -> Pairing:
    """Pair two observations, and fill in what their headers lack.

    `in_other` says that `offset` is in the other's view. An observation with no observer takes
    that of its partner, and if neither has one, both take the Earth. Without a pointing, an uncut
    image of the first one's size takes that one's pixel numbers.
    """
    given = Pairing(own, other)
    if given.by_pixel and other.shape[1:] == own.shape[1:] and not (other.y[0] or other.x[0]):
        other = replace(other, coords=other.coords | {"y": own.y, "x": own.x})
    if given.on_surface and not (own.has_observer and other.has_observer):
        known = own if own.has_observer else other
        place = {name: getattr(known, name) for name in (*OBSERVER, "observer_motion")}
        if not known.has_observer:
            place = earth_midway(own.coords["time"])
        own = replace(own, **place)
        other = replace(other, **place)
    return Pairing(own, other, offset_in_other=offset) if in_other else Pairing(own, other, offset)


def in_frame(grid: Grid, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return whether each position, in cube indices, lies on one of the grid's pixels."""
    return (y >= -0.5) & (y < grid.shape[1] - 0.5) & (x >= -0.5) & (x < grid.shape[2] - 0.5)
