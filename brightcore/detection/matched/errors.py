"""Standard errors of the centroid and the fitted velocity, propagated from each voxel's noise."""

import numpy as np

from ...runtime import kernel

NAMES = ("t_frame_err", "y_px_err", "x_px_err", "vy_px_frame_err", "vx_px_frame_err")


@kernel
def of_motion(
    where: np.ndarray, excess: np.ndarray, starts: np.ndarray, level: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """A row of NAMES for each event. Its voxels are those above its `level`."""
    errors = np.full((len(level), 5), np.nan)
    for e in range(len(level)):
        a, b = starts[e], starts[e + 1]
        total, centre, moment = 0.0, np.zeros(3), np.zeros(3)
        for k in range(a, b):
            total += excess[k]
            for axis in range(3):
                centre[axis] += excess[k] * where[k, axis]
        for axis in range(3):
            centre[axis] /= total
        for k in range(a, b):
            for axis in range(3):
                moment[axis] += (
                    excess[k] * (where[k, 0] - centre[0]) * (where[k, axis] - centre[axis])
                )
        moves = where[b - 1, 0] > where[a, 0]
        variance, sigma = np.zeros(5), noise[e]
        for k in range(a, b):
            # Noise also decides whether a voxel near the level counts at all.
            wavering = (0.564 * level[e] + 2 * sigma) * level[e]
            each = sigma**2 + wavering * np.exp(-(excess[k] - level[e]) / sigma)
            age = where[k, 0] - centre[0]
            for axis in range(3):
                offset = where[k, axis] - centre[axis]
                variance[axis] += each * (offset**2 + 1 / 12) / total**2
                if axis and moves:
                    # The outline's pixels blur a track even without noise.
                    astray = (offset - moment[axis] / moment[0] * age) ** 2 + 1 / 12
                    variance[2 + axis] += (
                        (each + GRAIN * level[e] ** 2) * astray * (age / moment[0]) ** 2
                    )
        for i in range(5 if moves else 3):
            errors[e, i] = np.sqrt(variance[i])
    return errors


GRAIN = 0.0
