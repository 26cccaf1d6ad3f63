"""The work on a cube that does not depend on the settings, which all its runs share."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .._utils.progress import Progress
from ..preparation.drift import Drift, follow
from .blocks import Frames
from .interior import Interior
from .time_mean import TimeMean

T = TypeVar("T")


class CubeCache:
    """A cube, its frames, and what was derived from them. A race only repeats work."""

    def __init__(self, cube: xr.DataArray, like: "CubeCache | None" = None) -> None:
        """A cube that is `like` another, but for planted events, takes its drift and its flows."""
        self.cube = cube
        self.cluster: Any = None  # where a large cube's parts are searched, if not here
        self.like = like
        self.frames = Frames(cube)
        self._kept: dict[str, Any] = {}

    def once(self, name: str, make: Callable[[], T]) -> T:
        """Return what `make` gives, and call it only the first time for each name."""
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def has(self, name: str) -> bool:
        return name in self._kept

    def time_mean(self, progress: Progress) -> TimeMean:
        return self.once("time mean", lambda: TimeMean(self.frames, progress))

    def drift(self, progress: Progress) -> Drift | None:
        """Return the scene's own drift, or None if it has no lasting features."""
        if self.like:
            return self.like.drift(progress)
        images = self.frames.images("Following the scene", progress)
        return self.once("drift", lambda: follow(images))

    def shifts(self, progress: Progress) -> np.ndarray:
        """Return the scene's (y, x) shift in each frame, which is 0 if it was not measured."""
        if self.has("shifts"):
            return self._kept["shifts"]
        drift = self.drift(progress)
        return drift.shifts if drift else np.zeros((self.frames.shape[0], 2))

    def interior(self, progress: Progress) -> Interior:
        if self.like:
            return self.like.interior(progress)
        # A time mean that is at hand can spare a pass through the cube.
        has_gaps = getattr(self._kept.get("time mean"), "has_gaps", True)
        return self.once("interior", lambda: Interior(self.frames, progress, has_gaps=has_gaps))
