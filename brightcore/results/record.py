"""Define the part of a result that is plain data: all that its file holds, but the cube."""

import hashlib
import threading
from dataclasses import InitVar, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._utils.limits import MAX_NUMBER, check
from .._utils.version import __version__
from ..columns import BRIGHTNESS, Column, describe
from ..errors import InputError
from ..grid import Grid
from ..preparation.decisions import Decisions
from ..readers.observer import located_grid
from ..settings import Settings
from .completeness import Completeness
from .interior import interior_frames, is_too_short, peak_indices
from .labels import Labels
from .samples import Samples


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """Holds the fields of a `Result`, which describes them."""

    events: pd.DataFrame
    tracks: pd.DataFrame
    fragments: pd.DataFrame
    runs: Labels
    grid: Grid
    valid_pixels: np.ndarray
    settings: Settings
    meta: dict[str, Any]
    run: dict[str, Any]
    cube: InitVar[xr.DataArray | None] = None
    path: Path | None = None
    completeness: Completeness | None = None
    probe: tuple[np.ndarray, ...] | None = None  # format 1: flat indices, and the values there
    samples: dict[str, Samples] = None  # type: ignore[assignment]  # None becomes {}
    interior_pixels: np.ndarray | None = None
    drift: np.ndarray | None = None
    checksums: np.ndarray | None = None
    decisions: Decisions | None = None
    view: str = ""

    def __post_init__(self, cube: xr.DataArray | None) -> None:
        self.samples = self.samples or {}
        # pandas hands this on to the tables' rows and masks, so another run can refuse them.
        self.events.attrs = self.tracks.attrs = self.fragments.attrs = {"run_id": self.run_id}
        self._cube = cube
        self._lock = threading.RLock()  # viewers share one result, and must share one cube

    @property
    def source(self) -> dict[str, Any]:
        """This records the observation's files and reading options. It is empty for an array."""
        return self.meta.get("source") or {}

    @cached_property
    def run_id(self) -> str:
        """This hash is equal for two results if they have the same source, ids and voxels."""
        digest = hashlib.sha256(str(self.source.get("checksum")).encode())
        corner = [*self.grid.frame[:1], *self.grid.y[:1], *self.grid.x[:1], *self.grid.shape]
        for array in (corner, self.runs.start, self.runs.length, self.runs.event_id):
            digest.update(np.asarray(array, "<i8").tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def interior_sizes(self) -> np.ndarray:
        """These are `interior_pixels`, or an estimate that ignores masks if none were stored.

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
        """This is the column `peak_inside`, or an estimate that agrees with `interior_sizes`."""
        if "peak_inside" in self.events:
            return self.events["peak_inside"].to_numpy(bool)
        _, ny, nx = self.grid.shape
        t, y, x = peak_indices(self.events, self.grid)
        return (self.interior_sizes[t] > 0) & (y > 0) & (y < ny - 1) & (x > 0) & (x < nx - 1)

    @cached_property
    def located_grid(self) -> Grid:
        """This is `grid`, with the instrument's usual place if it has no observer."""
        return located_grid(self.grid, self.meta.get("instrument"))

    @property
    def provenance(self) -> dict[str, Any]:
        """An exported table gives these facts about where it came from."""
        return {
            "source": str(self.meta.get("name", "")),
            "checksum": self.source.get("checksum", ""),
            "synthetic": bool(self.meta.get("synthetic", False)),
            "run_id": self.run_id,
            "brightcore": __version__,
        }

    def column(self, name: str, table: str = "events") -> Column:
        """Return a column's label, unit and meaning."""
        for samples in self.samples.values():
            if name in samples.columns:
                return samples.columns[name]
        if own := self.run.get("columns", {}).get(name):
            unit = own["unit"].replace(BRIGHTNESS, self.run["brightness_unit"])
            return Column(own["label"], unit, own["meaning"])
        column = describe(name, self.run["brightness_unit"], table)
        if name.startswith("fluence") and not self.grid.cadence:  # It is summed over frames.
            return replace(column, unit=f"{self.run['brightness_unit']} frame".strip())
        return column


def frame_index(result: Record, frame: int) -> int:
    """Return the cube's index for a source frame number."""
    numbers = result.grid.frame
    check("frame", frame, -MAX_NUMBER, MAX_NUMBER, error=InputError)
    if frame < 0 or frame not in numbers:
        raise InputError(
            f"There is no frame {frame}. Give one from {numbers[numbers >= 0].min()} to "
            f"{numbers.max()}."
        )
    return int(np.argmax(numbers == frame))
