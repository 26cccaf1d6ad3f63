"""A sample of a cube's values, by which a result knows it again."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .labels import Labels


@dataclass(frozen=True)
class CubeFingerprint:
    """Sample values of the cube. The checksum alone would miss a cube altered after reading."""

    index: np.ndarray
    value: np.ndarray

    @classmethod
    def from_cube(cls, cube: xr.DataArray, labels: Labels, valid: np.ndarray) -> "CubeFingerprint":
        """From the frame with the most events, or else with the most `valid` pixels."""
        size = cube.shape[1] * cube.shape[2]
        t = int((np.bincount(labels.start // size) if len(labels.start) else valid).argmax())
        inside = labels.voxels(t, t + 1)[0]
        index = inside[:: len(inside) // 250 + 1] if len(inside) else np.arange(0)
        index = np.append(index, t * size + np.linspace(0, size - 1, len(index) or 250).astype(int))
        return cls(index, _sample(cube, index))

    def frame(self, shape: tuple[int, ...]) -> int:
        """The cube index of the frame that was sampled."""
        return int(self.index[0]) // (shape[1] * shape[2])

    def matches(self, cube: xr.DataArray) -> bool:
        return self.is_in(np.asarray(cube.data[self.frame(cube.shape)]))

    def is_in(self, image: np.ndarray) -> bool:
        """Whether this image of its frame has the sample's values."""
        # Not exactly: alignment rounds differently between machines, and masks may be refined.
        values = image.reshape(-1)[self.index % image.size]
        return bool(np.isclose(values, self.value, 1e-3, 0, equal_nan=True).mean() >= 0.9)


def _sample(cube: xr.DataArray, index: np.ndarray) -> np.ndarray:
    t, pixels = np.divmod(index, cube.shape[1] * cube.shape[2])
    return np.asarray(cube.data[int(t[0])]).reshape(-1)[pixels]
