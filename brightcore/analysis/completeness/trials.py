"""Planting events in the user's cube, a sparse round at a time, and seeing what comes back."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ...detection.run import detect_planted
from ...results.completeness import MEASURED
from ...results.interior import peak_indices
from ...results.result import Result
from ...selection import is_counted
from ...simulation import plant
from ...simulation.populations import reshape
from .injection_model import InjectionModel, apparent_forms
from .placing import extents, place

# Each round copies the cube and detects in it. So a larger one than this is sampled by tiles.
MAX_VOXELS = 32_000_000
TILES = 6
TILE_VOXELS = 6_000_000
TILE_FRAMES = 120
NEAR = 3.0  # voxels beyond an event's three sigmas, within which a detection counts as its own


def tiles_of(result: Result, rng: np.random.Generator) -> list[xr.DataArray]:
    """Load the cube or, of a huge one, a few tiles that are spread as a Latin hypercube."""
    cube = result.cube.drop_vars("mask", errors="ignore")
    shape = cube.shape
    if math.prod(shape) <= MAX_VOXELS:
        return [cube.compute()]
    frames = min(shape[0], TILE_FRAMES)
    rows = min(shape[1], math.isqrt(TILE_VOXELS // frames))
    size = np.array([frames, rows, min(shape[2], TILE_VOXELS // (frames * rows))])
    places = np.column_stack([rng.permutation(TILES) + rng.random(TILES) for _ in shape]) / TILES
    starts = np.clip(places * shape - size / 2, 0, shape - size).astype(int)
    tiles = (cube[tuple(map(slice, start, start + size))].compute() for start in starts)
    return [tile for tile in tiles if np.isfinite(tile.values).mean() > 0.01]


@dataclass(frozen=True)
class Trial:
    """What stays the same from one round of planting to the next."""

    baselines: list[Result]  # the detection in each tile, with nothing planted
    tiles: list[xr.DataArray]
    fast_rise: bool
    wings: bool
    rng: np.random.Generator

    def run(
        self, number: int, injection: InjectionModel, n: int
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Plant one round. Return its events, and the detections they caused, by `planted_id`."""
        before = self.baselines[number % len(self.baselines)]
        rng = self.rng
        tile = self.tiles[number % len(self.tiles)]
        events = reshape(injection.draw(n, rng), rng, fast_rise=self.fast_rise, wings=self.wings)
        places = place(tile.values, extents(events, np.exp(injection.faintest)), rng)
        events = events[~np.isnan(places[:, 0])]
        places = places[~np.isnan(places[:, 0])]
        events["form_background"] = np.arcsinh(_background_at(tile, places) / injection.noise)
        events["t0"], events["y0"], events["x0"] = before.grid.to_source(*places.T)
        events["t0"] += places[:, 0] - places[:, 0].clip(0, len(tile) - 1)
        simulation = plant(tile, events, seed=int(rng.integers(2**32)), drift=before.drift)
        after = detect_planted(simulation.cube, before)

        ids = number * n + np.arange(1, len(places) + 1)
        # An event that no statistic would count is as good as missed.
        parents = _parents(after, before, simulation.truth, places)
        parents[~is_counted(after.events)] = -1
        caused = after.events[MEASURED[1:]].assign(planted_id=np.append(ids, 0)[parents])
        caused = apparent_forms(after, injection.noise).join(caused).query("planted_id > 0")
        truth = simulation.truth[MEASURED].add_prefix("true_").set_axis(ids)
        planted = events.drop(columns="split").set_axis(ids).join(truth).assign(round=number)
        return planted.rename_axis("planted_id"), caused


def _background_at(tile: xr.DataArray, places: np.ndarray) -> np.ndarray:
    """Return the median brightness over time of the pixel at each place."""
    _, y, x = np.floor(places + 0.5).astype(int).T
    exposure = tile["exposure"].values[:, None] if "exposure" in tile.coords else 1
    return pd.DataFrame(tile.values[:, y, x] / exposure).median().fillna(0).to_numpy(float)


def _peaks(result: Result) -> np.ndarray:
    return peak_indices(result.events, result.grid).T


def _parents(after: Result, before: Result, events: pd.DataFrame, places: np.ndarray) -> np.ndarray:
    """Return, for each detection, the row of the planted event that it shows, or -1."""
    peaks = _peaks(after)
    if not len(places) or not len(peaks):
        return np.full(len(peaks), -1)
    # An event that was there already still peaks where it did, and not twice as brightly.
    _, nearest = KDTree(_peaks(before)).query(peaks, distance_upper_bound=2.5)
    was = np.append(before.events["max_brightness"], -np.inf)[nearest]
    old = after.events["max_brightness"].to_numpy() < 2 * was

    # A long event can come back in pieces, so distances are from its track, in its own widths.
    _, rows = KDTree(places).query(peaks, k=list(range(1, min(len(places), 12) + 1)))
    dt, dy, dx = np.moveaxis(peaks[:, None] - places[rows], -1, 0)
    vy, vx, width, sigma_t, decay = (
        events[name].to_numpy()[rows] for name in ("vy", "vx", "sigma_x", "sigma_t", "decay")
    )
    across = np.hypot(dy - vy * dt, dx - vx * dt) / (3 * width + NEAR)
    along = dt / (3 * np.where(dt > 0, np.maximum(sigma_t, decay), sigma_t) + NEAR)
    remoteness = np.hypot(across, along)
    parent = rows[np.arange(len(rows)), remoteness.argmin(axis=1)]
    return np.where(~old & (remoteness.min(axis=1) <= 1), parent, -1)
