"""The part of a result that is plain data: all that its file holds, apart from the cube."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._utils.limits import MAX_NUMBER, check
from .._utils.version import __version__
from ..columns import BRIGHTNESS, Column, describe
from ..errors import InputError
from ..grid import Grid
from ..readers.observer import located_grid
from ..settings import Settings
from .completeness import Completeness
from .fingerprint import CubeFingerprint
from .interior import interior_frames, is_too_short, peak_indices
from .labels import Labels
from .samples import Samples


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """`Result` describes the fields."""

    events: pd.DataFrame
    tracks: pd.DataFrame
    fragments: pd.DataFrame
    runs: Labels
    grid: Grid
    valid_pixels: np.ndarray
    settings: Settings
    meta: dict[str, Any]
    run: dict[str, Any]
    path: Path | None = None
    completeness: Completeness | None = None
    probe: CubeFingerprint | None = None
    samples: dict[str, Samples] = field(default_factory=dict)
    interior_pixels: np.ndarray | None = None
    drift: np.ndarray | None = None

    @cached_property
    def run_id(self) -> str:
        """Equal for two results if they have the same source, ids and voxels."""
        return self._digest()

    def _digest(self) -> str:
        digest = hashlib.sha256(str(self.meta.get("source", {}).get("checksum")).encode())
        corner = [*self.grid.frame[:1], *self.grid.y[:1], *self.grid.x[:1], *self.grid.shape]
        for array in (corner, self.runs.start, self.runs.length, self.runs.event_id):
            digest.update(np.asarray(array, "<i8").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def interior_sizes(self) -> np.ndarray:
        """`interior_pixels`, or an estimate without the borders of masks if none were stored.

        A series that is too short for its events has no interior.
        """
        if self.run.get("too_short") or is_too_short(self.events, self.grid, self.valid_pixels):
            return np.zeros_like(self.valid_pixels)
        if self.interior_pixels is not None:
            return self.interior_pixels
        _, ny, nx = self.grid.shape
        frames = interior_frames(self.valid_pixels, self.grid)
        return self.valid_pixels * frames * (1 - 2 / ny) * (1 - 2 / nx)

    @property
    def peaks_inside(self) -> np.ndarray:
        """The column `peak_inside`, or else what agrees with the estimated `interior_sizes`."""
        if "peak_inside" in self.events:
            return self.events["peak_inside"].to_numpy(bool)
        _, ny, nx = self.grid.shape
        t, y, x = peak_indices(self.events, self.grid)
        return (self.interior_sizes[t] > 0) & (y > 0) & (y < ny - 1) & (x > 0) & (x < nx - 1)

    @cached_property
    def located_grid(self) -> Grid:
        """`grid`, with the instrument's usual place if it has no observer."""
        return located_grid(self.grid, self.meta.get("instrument"))

    @property
    def provenance(self) -> dict[str, Any]:
        """What an exported table says of where it came from."""
        return {
            "source": str(self.meta.get("name", "")),
            "checksum": (self.meta.get("source") or {}).get("checksum", ""),
            "synthetic": bool(self.meta.get("synthetic", False)),
            "run_id": self.run_id,
            "brightcore": __version__,
        }

    def column(self, name: str, table: str = "events") -> Column:
        """A column's label, unit and meaning."""
        for samples in self.samples.values():
            if name in samples.columns:
                return samples.columns[name]
        if own := self.run.get("columns", {}).get(name):
            unit = own["unit"].replace(BRIGHTNESS, self.run["brightness_unit"])
            return Column(own["label"], unit, own["meaning"])
        return describe(name, self.run["brightness_unit"], table)


def frame_index(result: Record, frame: int) -> int:
    """The cube's index for a source frame number."""
    numbers = result.grid.frame
    check("frame", frame, -MAX_NUMBER, MAX_NUMBER, error=InputError)
    if frame < 0 or frame not in numbers:
        raise InputError(
            f"There is no frame {frame}. Give one from {numbers[numbers >= 0].min()} to "
            f"{numbers.max()}."
        )
    return int(np.argmax(numbers == frame))
