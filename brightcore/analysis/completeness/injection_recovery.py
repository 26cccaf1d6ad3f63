"""Measuring completeness by injection and recovery: plant events, detect them, and fit."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from ..._utils.limits import MAX_EVENTS, check
from ..._utils.progress import Progress, no_progress, stoppable
from ...detection import detect
from ...errors import InputError
from ...results.completeness import JACKKNIFE_GROUPS, MEASURED, Completeness
from ...results.format_1 import require_own_pixels
from ...results.result import Result
from ...selection import event_weights
from ...simulation.populations import reshape
from ...surface import km_per_arcsec
from .injection_model import FORM, MIN_EVENTS, InjectionModel, apparent_forms
from .placing import extents, room_for
from .population import correct
from .trials import Trial, tiles_of

MAX_ROUNDS = 120  # Each round is one detection, so this bounds the time for a small cube.


@stoppable("Planting events")
def measure_completeness(
    result: Result,
    *,
    seed: int = 0,
    n_events: int | None = None,
    fast_rise: bool = False,
    wings: bool = False,
    progress: Progress | None = None,
) -> Completeness:
    """Find what a detection misses, by planting events in copies of its own cube.

    This is injection and recovery. The events are round moving Gaussians with the catalogue's
    sizes, durations and speeds. They are planted a few at a time and detected with the result's
    settings, so it takes as long as 10 to 30 detections. Of a cube above 32 million voxels,
    six parts are used.

    Parameters
    ----------
    result : Result
        Of either method. It is not altered.
    seed : int
        For the events' forms and places.
    n_events : int, optional
        How many to plant: by default 6 for each event in the catalogue, from 1,500 to 5,000.
        A small cube takes fewer, since there are at most 120 rounds.
    fast_rise, wings : bool
        Plant those shapes of `simulate`, to see how much the answer depends on the shape.
    progress : callable, optional
        Called as progress(stage, done, total). If it raises, the work is abandoned.

    Returns
    -------
    Completeness

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 64, 64), n_events=10).cube)
    >>> completeness = bc.measure_completeness(result, n_events=100)
    >>> completeness.curve("max_brightness", bins=3).columns.tolist()
    ['low', 'high', 'true', 'n', 'recovered', 'error', 'bias']
    """
    if n_events is None:
        n_events = min(max(6 * len(result.events), 1500), 5000)
    check("seed", seed, 0, whole=True)
    check("n_events", n_events, 100, MAX_EVENTS, whole=True)
    report = progress or no_progress
    rng = np.random.default_rng(seed)
    report("Planting events", 0, JACKKNIFE_GROUPS)
    require_own_pixels(result.cube)
    tiles = tiles_of(result, rng)
    if not tiles:
        raise InputError(
            "Almost all of the cube is missing. Crop it to the data, and detect again."
        )
    whole = tiles[0].shape == result.grid.shape
    baselines = [result] if whole else [detect(tile, result.settings) for tile in tiles]
    noise = _estimate_noise(tiles[0])
    catalogue = _real_part(apparent_forms(result, noise), result)
    injection = InjectionModel.from_catalogue(catalogue, noise)

    valid = np.mean([baseline.summary["valid_fraction"] for baseline in baselines])
    sample = reshape(injection.draw(1000, rng), rng, fast_rise=fast_rise, wings=wings)
    room = max(valid * room_for(tiles[0].shape, extents(sample, np.exp(injection.faintest))), 1)
    n_rounds = int(np.clip(math.ceil(n_events / room), JACKKNIFE_GROUPS, MAX_ROUNDS))
    n_pilots = n_rounds // JACKKNIFE_GROUPS
    per_round = math.ceil(min(n_events / n_rounds, room))
    trial = Trial(baselines, tiles, fast_rise, wings, rng)

    def run(numbers: range, injection: InjectionModel) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Run some rounds, and return the planted events and the detections that they caused."""
        rounds = []
        for number in numbers:
            report("Planting events", number, n_pilots + n_rounds + 1)
            rounds.append(trial.run(number, injection, per_round))
        planted, caused = zip(*rounds, strict=True)
        return pd.concat(planted), pd.concat(caused, ignore_index=True)

    # The first rounds serve only to learn how true forms differ from measured ones.
    injection = injection.calibrated(*run(range(n_pilots), injection))
    planted, caused = run(range(n_pilots, n_pilots + n_rounds), injection)
    if planted.empty:
        raise InputError("No event could be planted: too little is valid. Use a larger cube.")
    fit, weights = correct(catalogue, planted, caused, injection)
    report("Planting events", n_pilots + n_rounds + 1, n_pilots + n_rounds + 1)

    notices = []
    if not whole:
        notices.append(f"The cube is large, so events were planted in {len(tiles)} parts of it.")
    if "reliability" not in result.events:
        notices.append(
            "The catalogue is from an earlier release, and may hold false events that today's "
            "detection would leave out. Detect again before you trust this."
        )
    if len(catalogue) < MIN_EVENTS:
        notices.append("The catalogue is too small to copy, so the events are of a usual size.")
    options = {"seed": int(seed), "n_events": int(n_events), "fast_rise": fast_rise, "wings": wings}
    outcomes = _outcomes(planted, caused, weights)
    return Completeness(outcomes, fit, _scales(result), options, notices, result.run_id)


def _real_part(catalogue: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Keep as many of the reliable events of each brightness as are expected to be real."""
    shares = event_weights(result.events).reindex(catalogue.index, fill_value=0)
    order = catalogue["max_brightness"].sort_values(ascending=False, kind="stable").index
    kept = np.diff(np.floor(shares[order].cumsum().to_numpy() + 0.5), prepend=0) > 0
    return catalogue[catalogue.index.isin(order[kept])]


def _estimate_noise(cube: xr.DataArray) -> float:
    """Estimate a voxel's noise roughly, as the median absolute difference between frames."""
    data = cube.values[:, :: max(cube.shape[1] // 64, 1), :: max(cube.shape[2] // 64, 1)]
    if "exposure" in cube.coords:
        data = data / cube["exposure"].values[:, None, None]
    steps = np.abs(np.diff(np.where(np.isfinite(data), data, np.nan), axis=0))
    steps = steps[steps > 0]
    return float(np.median(steps)) if steps.size else 1.0


def _outcomes(planted: pd.DataFrame, caused: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """Return a row for each planted event, with the brightest detection that it caused."""
    pieces = caused["planted_id"].value_counts().reindex(planted.index, fill_value=0)
    brightest = caused.sort_values("max_brightness").drop_duplicates("planted_id", keep="last")
    table = planted.drop(columns=FORM).assign(recovered=pieces > 0, pieces=pieces, weight=weights)
    table = table.join(brightest.set_index("planted_id")[MEASURED].astype(float))
    table["round"] -= table["round"].min()
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="planted_id"))


def _scales(result: Result) -> dict[str, tuple[str, float]]:
    """Return, for each physical column, its twin in pixels or frames and the factor between."""
    grid = result.grid
    scales = {}
    if "fluence" in (events := result.events) and len(events):
        factor = (events["fluence"] / events["total_brightness"]).median()
        scales["fluence"] = ("total_brightness", float(factor))
    if grid.cadence:
        scales["duration_s"] = ("duration_frames", grid.cadence)
    if grid.pixel_area:
        scales["area_arcsec2"] = ("area_px", grid.pixel_area)
    if grid.pixel_area and grid.observer_distance:
        middle = (np.array(grid.shape) - 1) / 2
        km = grid.pixel_area**0.5 * float(km_per_arcsec(grid, *middle))
        scales["area_Mm2"] = ("area_px", (km / 1000) ** 2)
        if grid.cadence:
            scales["speed_km_s"] = ("speed_px_frame", km / grid.cadence)
    return scales
