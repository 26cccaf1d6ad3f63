"""A sample of a cube's values, by which a result knows it again."""

from collections.abc import Callable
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
    def from_frames(
        cls, read: Callable[[int], np.ndarray], labels: Labels, valid: np.ndarray
    ) -> "CubeFingerprint":
        """Sample the frame with the most events, or else with the most `valid` pixels."""
        size = labels.shape[1] * labels.shape[2]
        t = int((np.bincount(labels.start // size) if len(labels.start) else valid).argmax())
        inside = labels.voxels(t, t + 1)[0]
        index = inside[:: len(inside) // 250 + 1] if len(inside) else np.arange(0)
        index = np.append(index, t * size + np.linspace(0, size - 1, len(index) or 250).astype(int))
        return cls(index, read(t).reshape(-1)[index % size])

    def frame(self, shape: tuple[int, ...]) -> int:
        """The cube index of the frame that was sampled."""
        return int(self.index[0]) // (shape[1] * shape[2])

    def matches(self, cube: xr.DataArray) -> bool:
        return self.is_in(np.asarray(cube.data[self.frame(cube.shape)]))

    def is_in(self, image: np.ndarray) -> bool:
        """Whether this image of its frame has the sample's values."""
        # Not exactly: alignment rounds differently between machines, and masks may be refined.
        values = image.reshape(-1)[self.index % image.size]
        missing = ~np.isfinite(values) & ~np.isfinite(self.value)
        return bool((np.isclose(values, self.value, 1e-3, 0) | missing).mean() >= 0.9)
