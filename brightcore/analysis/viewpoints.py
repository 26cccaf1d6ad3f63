"""What one observer sees of a point on the solar surface that another sees at the same moment.

Matching compares events in this way. To compare different moments, see `pairing`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..grid import ARCSEC, SOLAR_RADIUS, Grid, Triple
from ..surface import LIGHT_SPEED, along_ray, observer_axes, on_sky

# Observers within this angle and this fraction of their distance count as one. Orbits round the
# Earth stay within both, and the offset takes up what parallax is left.
SAME_ANGLE_DEG = 0.1
SAME_DISTANCE = 0.005
# Within this angle between observers depth hardly matters, so points off the limb can be placed.
SAME_SKY_DEG = 1.0
MIN_MU = 0.1  # Nearer to the limb, a pixel is over ten times as long as it is wide.


@dataclass(frozen=True, eq=False)
class Reprojection:
    """The transformation from one observer's helioprojective coordinates to another's."""

    rotation_matrix: np.ndarray  # from the first one's axes to the second's
    distances: tuple[float, float]

    @classmethod
    def between(cls, source: Grid, target: Grid) -> "Reprojection | None":
        """Return the transformation, or None if the two share a place or either is unknown."""
        if not (source.has_observer and target.has_observer):
            return None
        distances = float(source.observer_distance or 0), float(target.observer_distance or 0)
        axes = [observer_axes(g.observer_lon or 0, g.observer_lat or 0) for g in (source, target)]
        found = cls(axes[1] @ axes[0].T, distances)
        same = found.angle < SAME_ANGLE_DEG and abs(np.log(found.zoom)) < SAME_DISTANCE
        return None if same else found

    @property
    def angle(self) -> float:
        """Return the angle between the observers, in degrees, as seen from the Sun."""
        return float(np.degrees(np.arccos(np.clip(self.rotation_matrix[2, 2], -1, 1))))

    @property
    def zoom(self) -> float:
        """Return how much larger a length looks to the second, apart from foreshortening."""
        return self.distances[0] / self.distances[1]

    @property
    def back(self) -> "Reprojection":
        return Reprojection(self.rotation_matrix.T, self.distances[::-1])

    def __call__(self, x: ArrayLike, y: ArrayLike, height: float = 0.0) -> Triple:
        """Return the second's x and y in arcsec, and the seconds by which it sees a point later.

        `height` is in meters above the surface. Unless the observers are almost in line, all three
        are NaN for a point that is off the limb, or that either cannot see well.
        """
        point, mu, path = along_ray(x, y, self.distances[0], SOLAR_RADIUS + height)
        x, y, other_mu, length = on_sky(point @ self.rotation_matrix.T, self.distances[1])
        visible = (np.minimum(mu, other_mu) >= MIN_MU) | (self.angle < SAME_SKY_DEG)
        known = np.where(visible, 1, np.nan)
        return known * x, known * y, known * (length - path) / LIGHT_SPEED

    def points(self, points: np.ndarray, height: float = 0.0) -> np.ndarray:
        """Transform rows of (x, y, t), in arcsec and seconds."""
        x, y, delay = self(points[:, 0], points[:, 1], height)
        return np.column_stack([x, y, points[:, 2] + delay])

    @property
    def delay(self) -> float:
        """Return the seconds by which the second sees the Sun later, to within 2.3 s."""
        return (self.distances[1] - self.distances[0]) / LIGHT_SPEED

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """Return the largest factor by which a small step from each point is lengthened."""
        steps = [self.points(points + step) - self.points(points) for step in np.eye(3)[:2] / 100]
        jacobian = 100 * np.stack(steps, axis=1)[..., :2]
        return np.linalg.norm(np.nan_to_num(jacobian), 2, axis=(1, 2))


def on_disc(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return whether each position, in arcsec, is on the disc and clear of the limb."""
    miss = (grid.observer_distance or 0) * np.sin(np.hypot(x, y) * ARCSEC)
    return miss <= SOLAR_RADIUS * np.sqrt(1 - MIN_MU**2)
